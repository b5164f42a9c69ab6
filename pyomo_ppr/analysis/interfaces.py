"""One solve through each of Pyomo's solver interfaces, and what its ending means."""

from __future__ import annotations

import re
from typing import Any

from pyomo.contrib.appsi import base as appsi
from pyomo.contrib.solver.common.base import LegacySolverWrapper, SolverBase
from pyomo.contrib.solver.common.results import (
    SolutionStatus,
    legacy_termination_condition_map,
)
from pyomo.core import Objective, maximize
from pyomo.opt import TerminationCondition

from pyomo_ppr.analysis import solved
from pyomo_ppr.analysis.lending import holding, options_of
from pyomo_ppr.analysis.solved import Solved

_STATUSES = {
    TerminationCondition.optimal: solved.OPTIMAL,
    TerminationCondition.maxTimeLimit: solved.TIME_LIMIT,
    TerminationCondition.maxIterations: solved.SOLVER_LIMIT,
    TerminationCondition.maxEvaluations: solved.SOLVER_LIMIT,
    TerminationCondition.feasible: solved.SOLVER_LIMIT,  # GLPK's word for any stop with a point
    TerminationCondition.userInterrupt: solved.INTERRUPTED,
    TerminationCondition.resourceInterrupt: solved.INTERRUPTED,
    TerminationCondition.infeasible: solved.INFEASIBLE,
    TerminationCondition.unbounded: solved.UNBOUNDED,
    TerminationCondition.infeasibleOrUnbounded: solved.EITHER,
}
# The legacy interfaces to Gurobi call these endings errors, and name them only in their message.
_MESSAGES = {
    "terminated by the user": solved.INTERRUPTED,
    "SolutionLimit": solved.SOLVER_LIMIT,
    "Gurobi solve status (16)": solved.SOLVER_LIMIT,  # WorkLimit
    "Gurobi solve status (17)": solved.SOLVER_LIMIT,  # SoftMemLimit
}
# Gurobi's and SCIP's limits whose ending the newer interfaces call "unknown".
_UNNAMED_LIMITS = re.compile(
    "(solution|work|softmem)_?limit|limits/(solutions|bestsol|memory|restarts)", re.IGNORECASE
)


def is_legacy(solver: Any) -> bool:
    """Return whether a solver is called as those of ``pyomo.environ.SolverFactory`` are."""
    wrapped = isinstance(solver, LegacySolverWrapper | appsi.LegacySolverInterface)
    return wrapped or not isinstance(solver, SolverBase | appsi.Solver)


def run(model: Any, solver: Any, seconds: float | None, options: dict[str, Any]) -> Solved:
    """Solve with a borrowed solver, and load the point if there is one."""
    if is_legacy(solver):
        return _run_legacy(model, solver, seconds, options)
    if isinstance(solver, appsi.Solver):
        return _run_appsi(model, solver, seconds, options)
    return _run_new(model, solver, seconds, options)


def legacy_status(results: Any, options: dict[str, Any]) -> str:
    """Return our word for the ending in a legacy results object."""
    message = str(getattr(results.solver, "termination_message", ""))
    named = (status for text, status in _MESSAGES.items() if text in message)
    return next(named, None) or _status(results.solver.termination_condition, options)


def _status(condition: Any, options: dict[str, Any]) -> str:
    limited = any(_UNNAMED_LIMITS.fullmatch(str(name)) for name in options)
    if limited and condition == TerminationCondition.unknown:
        return solved.SOLVER_LIMIT
    return _STATUSES.get(condition, f"failed: {condition}")


def _run_new(model: Any, solver: Any, seconds: float | None, options: dict[str, Any]) -> Solved:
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
    return Solved(_status(condition, options), results.objective_bound, loaded)


def _run_appsi(model: Any, solver: Any, seconds: float | None, options: dict[str, Any]) -> Solved:
    solver.config.time_limit, solver.config.load_solution = seconds, False
    options_of(solver).update(options)
    results = solver.solve(model)
    loaded = results.best_feasible_objective is not None
    if loaded:
        results.solution_loader.load_vars()
    condition = appsi.legacy_termination_condition_map[results.termination_condition]
    return Solved(_status(condition, options), results.best_objective_bound, loaded)


def _run_legacy(model: Any, solver: Any, seconds: float | None, options: dict[str, Any]) -> Solved:
    with holding(solver, model):
        results = solver.solve(model, load_solutions=False, timelimit=seconds, options=options)
    status, problem = legacy_status(results, options), results.problem
    loaded = len(results.solution) > 0 and len(results.solution(0).variable) > 0
    loaded = loaded and status in solved.WITH_A_BOUND
    if loaded:
        results.solver.status = "ok"  # spares the warning about loading an unfinished run
        model.solutions.load_from(results)
        model.solutions.clear()
    is_maximised = objective_of(model).sense == maximize
    return Solved(status, problem.upper_bound if is_maximised else problem.lower_bound, loaded)


def objective_of(model: Any) -> Any:
    """Return the model's active objective."""
    return next(model.component_data_objects(Objective, active=True))
