"""Solve a MILP with Gurobi where its licence covers the model, and otherwise with HiGHS."""

from __future__ import annotations

import logging
import math
import time
from typing import Any, NamedTuple

from pyomo.contrib.solver.common.factory import SolverFactory

# Pyomo 6.11's Gurobi interface warns about a deprecated argument that it passes itself.
_LOG = logging.getLogger("pyomo.repn.plugins.standard_form")
_LOG.addFilter(lambda record: "slack_form" not in record.getMessage())

# The paper turns presolve and heuristics off. On its grids that also halves HiGHS's time.
PLAIN = {
    "gurobi_direct": {"Presolve": 0, "Heuristics": 0},
    "highs": {
        "presolve": "off",
        "mip_heuristic_effort": 0.0,
        "mip_heuristic_run_feasibility_jump": False,
        "mip_heuristic_run_rins": False,
        "mip_heuristic_run_rens": False,
        "mip_heuristic_run_root_reduced_cost": False,
    },
}


class Solved(NamedTuple):
    """``bound`` is the dual bound, which stays valid when the solver stops early."""

    solver: str
    bound: float | None
    has_point: bool
    finished: bool
    seconds: float


def solve(model: Any, time_limit: float | None = None, plain: bool = False) -> Solved:
    """Solve, and load the point if there is one."""
    if SolverFactory("gurobi_direct").available():
        import gurobipy

        try:
            return solve_with("gurobi_direct", model, time_limit, plain)
        except gurobipy.GurobiError as error:
            if error.errno != gurobipy.GRB.Error.SIZE_LIMIT_EXCEEDED:
                raise
    return solve_with("highs", model, time_limit, plain)


def solve_with(name: str, model: Any, time_limit: float | None, plain: bool = False) -> Solved:
    """Solve with "highs" or "gurobi_direct"."""
    start = time.perf_counter()
    results = SolverFactory(name).solve(
        model,
        rel_gap=1e-7,
        time_limit=time_limit,
        solver_options=PLAIN[name] if plain else {},
        load_solutions=False,
        raise_exception_on_nonoptimal_result=False,
    )
    has_point = results.solution_status.name in ("optimal", "feasible")
    if has_point:
        results.solution_loader.load_vars()
    condition, bound = results.termination_condition.name, results.objective_bound
    proven = condition in ("convergenceCriteriaSatisfied", "maxTimeLimit") and bound is not None
    return Solved(
        "HiGHS" if name == "highs" else "Gurobi",
        bound if proven and math.isfinite(bound) else None,
        has_point,
        condition != "maxTimeLimit",
        time.perf_counter() - start,
    )
