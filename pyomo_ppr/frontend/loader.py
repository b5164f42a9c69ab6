"""Give the points that were found, and their duals, back to the user's model."""

from __future__ import annotations

import logging
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

from pyomo.common.collections import ComponentMap
from pyomo.contrib.solver.common.solution_loader import SolutionLoader
from pyomo.core import BooleanVar, Constraint
from pyomo.core.staleflag import StaleFlagManager

from pyomo_ppr.errors import PPRError
from pyomo_ppr.frontend import duals
from pyomo_ppr.maths.polynomial import Array
from pyomo_ppr.model.model import Model
from pyomo_ppr.reading.problem import Problem

logger = logging.getLogger("pyomo_ppr")


class Prices(NamedTuple):
    """Duals by Constraint, and reduced costs by Var."""

    duals: dict[Any, float]
    reduced_costs: ComponentMap


class Pricer(NamedTuple):
    """What is kept of a `Problem` so that duals can be computed if they are asked for."""

    model: Model
    sign: float
    constraints: list[Any]
    sources: dict[int, Any]
    variables: list[tuple[int, Any]]

    @classmethod
    def of(cls, problem: Problem) -> Pricer:
        branches = problem.statement.outline.branches
        constraints = [c for b in branches for c in b.conditions if c.ctype is Constraint]
        return cls(problem.model, problem.sign, constraints, problem.sources, problem.variables)

    def prices(self, x: Array) -> Prices | None:
        """Return the rates at which the user's objective follows each side and bound."""
        found = duals.multipliers(self.model, x)
        if found is None:
            return None
        rows, columns = ((self.sign * part + 0.0).tolist() for part in found)
        by_row = dict.fromkeys(self.constraints, 0.0)
        for row, constraint in self.sources.items():
            if constraint in by_row:
                by_row[constraint] += rows[row]  # a range with variable sides is two rows
        finite = ((var, columns[j]) for j, var in self.variables if not math.isnan(columns[j]))
        return Prices(by_row, ComponentMap(finite))


class Loader(SolutionLoader):
    """The points, best first. Their ids are their places, and None stands for the best."""

    def __init__(
        self, block: Any, values: list[ComponentMap], points: list[Array], pricer: Pricer | None
    ) -> None:
        self._pyomo_model, self._pool, self._points, self._pricer = block, values, points, pricer
        self._prices: dict[int, Prices | None] = {}
        self._current: int | None = None

    def get_number_of_solutions(self) -> int:
        return len(self._pool)

    def get_solution_ids(self) -> list[Any]:
        return [None] if len(self._pool) == 1 else list(range(len(self._pool)))

    def _set_solution_id(self, solution_id: Any) -> Any:
        if solution_id is not None and solution_id not in range(len(self._pool)):
            raise PPRError(
                f"There is no solution {solution_id!r}. The ids are {self.get_solution_ids()}."
            )
        previous, self._current = self._current, solution_id
        return previous

    def all_values(self) -> ComponentMap:
        """Return the values of the Vars and of the BooleanVars."""
        return self._pool[self._current or 0]

    def get_vars(self, vars_to_load: Sequence[Any] | None = None) -> ComponentMap:
        values = self.all_values()
        if vars_to_load is None:
            vars_to_load = [var for var in values if var.ctype is not BooleanVar]
        return _among(values, vars_to_load)

    def load_vars(self, vars_to_load: Sequence[Any] | None = None) -> None:
        values = _among(self.all_values(), vars_to_load)
        for var, value in values.items():
            var.set_value(value, skip_validation=True)
        # An indicator is set twice, once through its twin, which must not age the rest.
        for var in values:
            var.stale = False
        StaleFlagManager.mark_all_as_stale(delayed=True)

    def get_duals(self, cons_to_load: Sequence[Any] | None = None) -> dict[Any, float]:
        found = self._priced().duals
        if cons_to_load is None:
            return dict(found)
        return {c: found[c] for c in _members(cons_to_load) if c in found}

    def get_reduced_costs(self, vars_to_load: Sequence[Any] | None = None) -> ComponentMap:
        return _among(self._priced().reduced_costs, vars_to_load)

    def _priced(self) -> Prices:
        place = self._current or 0
        if place not in self._prices:
            self._prices[place] = self._pricer and self._pricer.prices(self._points[place])
            if self._prices[place] is None:
                logger.warning(
                    "There are no duals or reduced costs at this point: no multipliers satisfy "
                    "the optimality conditions. It is not a local optimum for its discrete "
                    "choices, or the constraints are degenerate or have no derivative there."
                )
        return self._prices[place] or Prices({}, ComponentMap())


def _members(components: Sequence[Any]) -> list[Any]:
    if hasattr(components, "is_indexed"):
        components = [components]
    return [data for c in components for data in (c.values() if c.is_indexed() else [c])]


def _among(values: ComponentMap, chosen: Sequence[Any] | None) -> ComponentMap:
    keys = values if chosen is None else _members(chosen)
    return ComponentMap((key, values[key]) for key in keys if key in values)


class FirstFormatLoader(Loader):
    """What the loader in a pickle of format 1 opens as."""

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__init__(state["_pyomo_model"], [state["_values"]], [], None)
