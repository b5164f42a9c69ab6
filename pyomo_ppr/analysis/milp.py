"""Solve a transformed model with any Pyomo MILP solver, and say what it claims."""

from __future__ import annotations

import math
import re
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from pyomo.contrib.solver.common.base import LegacySolverWrapper, SolverBase
from pyomo.contrib.solver.common.results import (
    SolutionStatus,
    legacy_termination_condition_map,
)
from pyomo.core import Binary, Block, Constraint, Objective, SOSConstraint, Var, maximize, value
from pyomo.gdp import Disjunct
from pyomo.opt import SolverFactory, TerminationCondition
from pyomo.repn import generate_standard_repn

from pyomo_ppr.analysis import direct, solved
from pyomo_ppr.analysis.solved import Request, Solved
from pyomo_ppr.backends import highs
from pyomo_ppr.errors import PPRError
from pyomo_ppr.reading.symbols import declared_bounds
from pyomo_ppr.reading.walk import variables_in

_STATUSES = {
    TerminationCondition.optimal: solved.OPTIMAL,
    TerminationCondition.maxTimeLimit: solved.TIME_LIMIT,
    TerminationCondition.userInterrupt: solved.INTERRUPTED,
    TerminationCondition.infeasible: solved.INFEASIBLE,
    TerminationCondition.unbounded: solved.UNBOUNDED,
    TerminationCondition.infeasibleOrUnbounded: solved.EITHER,
}
_WITH_A_BOUND = (solved.OPTIMAL, solved.TIME_LIMIT)
_INFINITE = 1e20  # what solvers report for no bound


class _Family(NamedTuple):
    """A solver's names for its time limit and its gap, and options for a second opinion."""

    time_limit: str | None = None  # given only where Pyomo's interface ignores ``timelimit``
    gap: str | None = None
    careful: Mapping[str, Any] = {}


_FAMILIES = {
    "highs": _Family(None, "mip_rel_gap", {"presolve": "off"}),
    "gurobi": _Family("TimeLimit", "MIPGap", {"Presolve": 0, "NumericFocus": 3}),
    "scip": _Family(None, "limits/gap", {"presolving/maxrounds": 0}),
    "cplex": _Family("timelimit"),
    "xpress": _Family("maxtime"),
}
# These solvers prove bounds on nonlinear models too.
_GLOBAL = re.compile("scip|baron|couenne|maingo|minlp|ppr")
# Under these options a solver's "optimal", "infeasible" or bound is about another problem.
_CHANGING_THE_PROBLEM = re.compile(
    "cutoff|relaxation$|objectivebound|objectivetarget|objstop|bdstop|objectivestop|limitsprimal"
    "|^user(objective|cost|bound)scale|^infinite(bound|cost)|smallmatrixvalue|^nomip|^relax$"
    "|largematrixvalue|numericsinfinity"
)
# A looser tolerance on optimality than any solver's default would let a bound pass the optimum.
_ON_OPTIMALITY, _LOOSEST = re.compile("dualfeas|optimalitytol|kkttolerance"), 1e-6


@dataclass(frozen=True)
class Backend:
    """The user's solver, or its name, and its options. Raises if either cannot be used."""

    solver: Any
    options: Mapping[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if not isinstance(self.options, Mapping):
            raise PPRError(f"solver_options is {self.options!r}. Give a dict of options.")
        self.make()
        for name, setting in self.options.items():
            key = re.sub(r"[\W_]", "", str(name).lower())
            loose = (
                _ON_OPTIMALITY.search(key)
                and isinstance(setting, int | float)
                and setting > _LOOSEST
            )
            if loose or _CHANGING_THE_PROBLEM.search(key):
                raise PPRError(
                    f"With '{name}' in solver_options, the solver's status and bound would not "
                    "be about the relaxation. Leave it out."
                )
            if self._is_direct and not highs.accepts(name, setting):
                raise PPRError(f"HiGHS refuses {name}={setting!r}. Correct it in solver_options.")

    def make(self) -> Any:
        """Return the solver as an object."""
        made = SolverFactory(self.solver) if isinstance(self.solver, str) else self.solver
        legacy = isinstance(made, LegacySolverWrapper) or not isinstance(made, SolverBase)
        if not hasattr(made, "solve") or not (
            made.available(False) if legacy else made.available()
        ):
            raise PPRError(
                f"The solver '{self.solver}' is not available. Install it, or use 'highs'."
            )
        return made

    @property
    def is_linear(self) -> bool:
        """Whether the solver proves bounds on linear models alone."""
        return not _GLOBAL.search(self._label)

    @property
    def _is_direct(self) -> bool:
        return isinstance(self.solver, str) and self.solver == "highs"

    @property
    def _label(self) -> str:
        if isinstance(self.solver, str):
            return self.solver.lower()
        classes = (kind.__name__ for kind in type(self.solver).__mro__)
        return " ".join([str(getattr(self.solver, "name", "")), *classes]).lower()

    @property
    def _family(self) -> _Family:
        return next((f for name, f in _FAMILIES.items() if name in self._label), _Family())

    def solve(self, model: Any, request: Request) -> Solved:
        """Solve, and load the point if there is one. The bound is the solver's word."""
        start = time.perf_counter()
        has_sets = _has_sets(model)
        if request.second_opinion and not self._family.careful and not has_sets:
            return Backend("highs").solve(model, request._replace(second_opinion=False))
        if self._is_direct and has_sets:
            raise PPRError("HiGHS takes no SOS set. Use another encoding, or another solver.")
        with _scaled_objective(model) as factor:
            if self._is_direct:
                answer = direct.solve(model, self.options, request)
            else:
                answer = self._through_pyomo(model, request, has_sets)
        if answer.loaded:
            _snap(model)
        claimed = answer.bound is not None and abs(answer.bound) < _INFINITE
        bound = answer.bound / factor if answer.bound is not None and claimed else None
        bound = bound if answer.status in _WITH_A_BOUND else None
        return answer._replace(bound=bound, seconds=time.perf_counter() - start)

    def _through_pyomo(self, model: Any, request: Request, has_sets: bool) -> Solved:
        solver, family, options = self.make(), self._family, dict(self.options)
        if getattr(solver, "name", "") in ("scip_direct", "scip_persistent"):
            # SCIP logs while it holds the GIL, and hangs once Pyomo's capturing pipe is full.
            options.setdefault("display/verblevel", 0)
        if request.gap is not None and family.gap:
            options.setdefault(family.gap, request.gap)
        if request.second_opinion:
            options.update(family.careful)
        seconds = None if request.clock.left == math.inf else max(request.clock.left, 1e-3)
        highs.release_scheduler()
        try:
            with _as_a_mip(model, has_sets):
                if isinstance(solver, SolverBase) and not isinstance(solver, LegacySolverWrapper):
                    answer = _run(model, solver, seconds, options)
                else:
                    if seconds is not None and family.time_limit:
                        options.setdefault(family.time_limit, seconds)
                    answer = _run_legacy(model, solver, seconds, options)
        finally:
            highs.release_scheduler()
        if has_sets or not self.is_linear or _has_integers(model):
            return answer
        # For an LP, some solvers report no bound, and others the value of an unfinished point.
        finished = answer.status == solved.OPTIMAL and answer.loaded
        return answer._replace(bound=value(objective_of(model)) if finished else None)


def objective_of(model: Any) -> Any:
    """Return the model's active objective."""
    return next(model.component_data_objects(Objective, active=True))


def largest_cost(model: Any) -> float:
    """Return the size of the objective's largest linear coefficient, or 1 if it has none."""
    costs = generate_standard_repn(objective_of(model).expr, quadratic=False).linear_coefs
    return float(max(map(abs, costs), default=0.0)) or 1.0


def require_objective(model: Any, caller: str) -> None:
    """Refuse a model that has not exactly one active objective."""
    if len(list(model.component_data_objects(Objective, active=True))) != 1:
        raise PPRError(f"{caller} needs one active objective on '{model.name}'. Activate just one.")


class Size(NamedTuple):
    """A model's counts of columns and rows, and its free integer variables."""

    columns: int
    rows: int
    discrete: list[Any]


def size_of(model: Any) -> Size:
    """Return the size of a model's active constraints."""
    rows = list(model.component_data_objects(Constraint, active=True))
    columns = {id(v): v for row in rows for v in variables_in(row.expr) if not v.fixed}
    return Size(len(columns), len(rows), [var for var in columns.values() if var.is_integer()])


def _snap(model: Any) -> None:
    """Round integers and clip to bounds, since a root has no value at a solver's -4e-15 for 0."""
    for var in model.component_data_objects(Var, descend_into=(Block, Disjunct)):
        if not (var.fixed or var.value is None or not math.isfinite(var.value)):
            lower, upper = declared_bounds(var)
            level = round(var.value) if var.is_integer() else var.value
            var.set_value(min(max(level, lower), upper), skip_validation=True)


def _has_sets(model: Any) -> bool:
    return next(model.component_data_objects(SOSConstraint, active=True), None) is not None


def _has_integers(model: Any) -> bool:
    rows = model.component_data_objects((Constraint, Objective), active=True)
    return any(v.is_integer() and not v.fixed for row in rows for v in variables_in(row.expr))


@contextmanager
def _scaled_objective(model: Any) -> Iterator[float]:
    """Scale the objective up while it is below the solver's absolute tolerances."""
    objective = objective_of(model)
    original = objective.expr
    factor = max(1.0, 1 / largest_cost(model))
    objective.set_value(factor * original)
    try:
        yield factor
    finally:
        objective.set_value(original)


@contextmanager
def _as_a_mip(model: Any, has_sets: bool) -> Iterator[None]:
    """Add a binary beside SOS sets: with none, gurobi_direct gives its incumbent as the bound."""
    if not has_sets:
        yield
        return
    block = Block(concrete=True)
    block.binary = Var(domain=Binary)
    block.used = Constraint(expr=block.binary >= 0)
    model.add_component("_pyomo_ppr_mip", block)
    try:
        yield
    finally:
        model.del_component(block)


def _run(model: Any, solver: Any, seconds: float | None, options: dict[str, Any]) -> Solved:
    results = solver.solve(
        model,
        time_limit=seconds,
        solver_options=options,
        load_solutions=False,
        raise_exception_on_nonoptimal_result=False,
    )
    loaded = results.solution_status in (SolutionStatus.optimal, SolutionStatus.feasible)
    if loaded:
        results.solution_loader.load_vars()
    condition = legacy_termination_condition_map[results.termination_condition]
    return Solved(_STATUSES.get(condition, f"failed: {condition}"), results.objective_bound, loaded)


def _run_legacy(model: Any, solver: Any, seconds: float | None, options: dict[str, Any]) -> Solved:
    persistent = type(solver).__name__.lower().endswith("persistent")
    if persistent and not isinstance(solver, LegacySolverWrapper):
        solver.set_instance(model)
    results = solver.solve(model, load_solutions=False, timelimit=seconds, options=options)
    condition, problem = results.solver.termination_condition, results.problem
    status = _STATUSES.get(condition, f"failed: {condition}")
    loaded = len(results.solution) > 0 and len(results.solution(0).variable) > 0
    loaded = loaded and status in _WITH_A_BOUND
    if loaded:
        results.solver.status = "ok"  # spares the warning about loading an unfinished run
        model.solutions.load_from(results)
        model.solutions.clear()
    is_maximised = objective_of(model).sense == maximize
    return Solved(status, problem.upper_bound if is_maximised else problem.lower_bound, loaded)
