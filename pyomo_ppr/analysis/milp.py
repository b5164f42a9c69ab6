"""Solve a transformed model with any Pyomo MILP solver, and say what was proven."""

from __future__ import annotations

import math
import time
from collections.abc import Mapping
from typing import Any, NamedTuple

from pyomo.contrib.solver.common.base import LegacySolverWrapper, SolverBase
from pyomo.contrib.solver.common.results import (
    SolutionStatus,
    legacy_termination_condition_map,
)
from pyomo.core import Block, Constraint, Objective, SOSConstraint, Var, maximize, value
from pyomo.core.expr.visitor import identify_variables
from pyomo.gdp import Disjunct
from pyomo.opt import SolverFactory, TerminationCondition
from pyomo.repn import generate_standard_repn

from pyomo_ppr.errors import PPRError

_PROVING = {
    TerminationCondition.optimal: "optimal",
    TerminationCondition.maxTimeLimit: "time limit",
    TerminationCondition.infeasible: "infeasible",
    TerminationCondition.unbounded: "unbounded",
    TerminationCondition.infeasibleOrUnbounded: "infeasible or unbounded",
}
# Pyomo's direct interfaces to these solvers ignore the ``timelimit`` keyword.
_LIMIT_OPTIONS = {"gurobi": "TimeLimit", "cplex": "timelimit", "xpress": "maxtime"}


class Solved(NamedTuple):
    """The status, the dual bound in the objective's units, and whether a point was loaded."""

    status: str
    bound: float | None
    loaded: bool
    seconds: float


def make_solver(solver: Any) -> Any:
    """Return a solver object, given one or its name."""
    made = SolverFactory(solver) if isinstance(solver, str) else solver
    legacy = isinstance(made, LegacySolverWrapper) or not isinstance(made, SolverBase)
    if not hasattr(made, "solve") or not (made.available(False) if legacy else made.available()):
        raise PPRError(f"The solver '{solver}' is not available. Install it, or use 'highs'.")
    return made


def solve(
    model: Any, solver: Any, seconds: float | None, options: Mapping[str, Any], load: bool = True
) -> Solved:
    """Solve with the objective scaled up if it is below the solver's absolute tolerances.

    Without ``load``, the variables get their old values back.
    """
    variables = model.component_data_objects(Var, descend_into=(Block, Disjunct))
    kept = [] if load else [(v, v.value) for v in variables]
    objective = next(model.component_data_objects(Objective, active=True))
    original = objective.expr
    costs = generate_standard_repn(original, quadratic=False).linear_coefs
    factor = max(1.0, 1 / (max(map(abs, costs), default=0.0) or 1.0))
    objective.set_value(factor * original)
    start = time.perf_counter()
    try:
        condition, bound, loaded = _run(model, make_solver(solver), seconds, options, objective)
    finally:
        objective.set_value(original)
    elapsed = time.perf_counter() - start
    status = _PROVING.get(condition, f"failed: {condition}")
    finite = bound is not None and math.isfinite(bound) and abs(bound) < 1e20
    proven = bound / factor if finite and status in ("optimal", "time limit") else None
    if proven is None and status == "optimal" and loaded and _is_continuous(model):
        proven = value(original)  # some solvers report no dual bound for an LP
    for var, old in kept:
        var.set_value(old, skip_validation=True)
    return Solved(status, proven, loaded, elapsed)


def _is_continuous(model: Any) -> bool:
    rows = model.component_data_objects((Constraint, Objective), active=True)
    variables = (v for row in rows for v in identify_variables(row.expr, include_fixed=False))
    sets = model.component_data_objects(SOSConstraint, active=True)
    return next(sets, None) is None and not any(v.is_integer() for v in variables)


def _run(
    model: Any, solver: Any, seconds: float | None, options: Mapping[str, Any], objective: Any
) -> tuple[Any, Any, bool]:
    if getattr(solver, "name", "") in ("scip_direct", "scip_persistent"):
        # SCIP logs while it holds the GIL, and hangs once Pyomo's capturing pipe is full.
        options = {"display/verblevel": 0, **options}
    if isinstance(solver, SolverBase) and not isinstance(solver, LegacySolverWrapper):
        results = solver.solve(
            model,
            time_limit=seconds,
            solver_options=dict(options),
            load_solutions=False,
            raise_exception_on_nonoptimal_result=False,
        )
        loaded = results.solution_status in (SolutionStatus.optimal, SolutionStatus.feasible)
        if loaded:
            results.solution_loader.load_vars()
        condition = legacy_termination_condition_map[results.termination_condition]
        return condition, results.objective_bound, loaded
    options = dict(options)
    family = type(solver).__name__.lower()
    for prefix, option in _LIMIT_OPTIONS.items():
        if seconds is not None and family.startswith(prefix):
            options.setdefault(option, seconds)
    if family.endswith("persistent") and not isinstance(solver, LegacySolverWrapper):
        solver.set_instance(model)
    results = solver.solve(model, load_solutions=False, timelimit=seconds, options=options)
    condition = results.solver.termination_condition
    loaded = len(results.solution) > 0 and len(results.solution(0).variable) > 0
    loaded = loaded and _PROVING.get(condition) in ("optimal", "time limit")
    if loaded:
        results.solver.status = "ok"  # spares the warning about loading an unfinished run
        model.solutions.load_from(results)
    problem = results.problem
    return (
        condition,
        problem.upper_bound if objective.sense == maximize else problem.lower_bound,
        loaded,
    )
