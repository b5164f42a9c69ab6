"""Short runs of the global solver on the user's own model: for points, and for a proven bound."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import Any, NamedTuple

from pyomo.common.collections import ComponentMap

from pyomo_ppr.errors import PPRError
from pyomo_ppr.events import State
from pyomo_ppr.maths.clock import Clock, OutOfTimeError
from pyomo_ppr.reading.problem import Problem
from pyomo_ppr.settings import Settings
from pyomo_ppr.solver import engine

# Enough to close most small models, on which a MILP solver's error would otherwise go unseen.
FEW_NODES = 200  # the root and its heuristics find most points


class Point(NamedTuple):
    """A feasible point's minimised objective, and the values of its Vars and BooleanVars."""

    value: float
    values: ComponentMap


class ShortSearch:
    """Reads an untransformed model, which it never changes. If it cannot, it finds nothing."""

    def __init__(self, model: Any, clock: Clock) -> None:
        self.bound = -math.inf  # proven, on the minimised objective
        try:
            self._problem: Problem | None = Problem(model, clock)
        except (PPRError, OutOfTimeError):
            self._problem = None

    def search(
        self,
        clock: Clock,
        start: Iterable[tuple[Any, Any]] = (),
        enough: float = math.inf,
        gap: float = Settings.rel_gap,
        most_nodes: int | None = FEW_NODES,
    ) -> Point | None:
        """Return the best point. With one in hand, stop after ``enough`` work, or at ``gap``.

        It starts from the given (variable, value) pairs, and from the other variables' values.
        """
        problem = self._problem
        if problem is None:
            return None
        if problem.empty:
            self.bound = math.inf
            return None

        def should_stop(state: State) -> bool:
            return clock.work > enough and state.value < math.inf

        try:
            outcome = engine.minimise(
                problem.model,
                Settings(rel_gap=gap, node_limit=most_nodes),
                clock,
                problem.point(start),
                problem.confirm,
                should_stop,
                problem.value,
            )
        except (PPRError, OutOfTimeError):
            return None
        self.bound = max(self.bound, outcome.bound)
        best = outcome.solutions[:1]
        return Point(best[0].value, problem.values(best[0].point)) if best else None
