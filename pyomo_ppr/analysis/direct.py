"""Hands a linear model to HiGHS as one matrix, which is far quicker than row by row."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from pyomo.common.errors import InfeasibleConstraintException
from pyomo.repn.plugins.standard_form import LinearStandardFormCompiler, StandardFormFormat

from pyomo_ppr.analysis import solved
from pyomo_ppr.analysis.solved import Request, Solved
from pyomo_ppr.backends import highs as backend
from pyomo_ppr.backends.highs import Status
from pyomo_ppr.maths.duality import LinearProgram
from pyomo_ppr.maths.rows import Rows
from pyomo_ppr.reading.symbols import declared_bounds

_STATUSES = {
    Status.kOptimal: solved.OPTIMAL,
    Status.kModelEmpty: solved.OPTIMAL,
    Status.kTimeLimit: solved.TIME_LIMIT,
    Status.kInterrupt: solved.INTERRUPTED,
    Status.kInfeasible: solved.INFEASIBLE,
    Status.kUnbounded: solved.UNBOUNDED,
    Status.kUnboundedOrInfeasible: solved.EITHER,
}
_OPTIONS = {
    # On about one of these MILPs in 500, presolve cuts off the optimum.
    "presolve": "off",
    # These cost more than they find where every cell of a grid holds a point.
    "mip_heuristic_run_feasibility_jump": False,
    "mip_heuristic_run_root_reduced_cost": False,
    "mip_heuristic_run_rens": False,  # its sub-MIP has crashed the process on a wide MILP
    "mip_allow_restart": False,
    "mip_pscost_minreliable": 2,
    "small_matrix_value": 1e-12,
}
_FEASIBLE = 2  # HiGHS's status of a primal solution


def solve(model: Any, options: Mapping[str, Any], request: Request) -> Solved:
    """Solve, and load the point if there is one."""
    try:
        form = LinearStandardFormCompiler().write(
            model, format=StandardFormFormat.MIXED_STANDARD_FORM
        )
    except InfeasibleConstraintException:
        return Solved(solved.INFEASIBLE)
    integer = np.array([var.is_integer() for var in form.columns], bool)
    gap = {} if request.gap is None else {"mip_rel_gap": request.gap}
    settings = {**_OPTIONS, **gap, **options}
    if request.second_opinion:
        settings["presolve"] = "on" if settings["presolve"] == "off" else "off"
    highs = backend.new_highs(**settings)
    if not backend.load(highs, _program(form), integer):
        return Solved("failed: HiGHS refuses the size of its numbers")
    highs.changeObjectiveOffset(float(form.c_offset[0]))
    for event in (highs.cbMipInterrupt, highs.cbSimplexInterrupt):
        event.subscribe(lambda call: call.interrupt(request.clock.left <= 0))
    ended = backend.run(highs, min(request.clock.left, float(options.get("time_limit", math.inf))))
    status = _STATUSES.get(ended, f"failed: {highs.modelStatusToString(ended).lower()}")
    if status == solved.INTERRUPTED:
        status = solved.TIME_LIMIT  # the caller's clock knows which it was
    info = highs.getInfo()
    loaded = info.primal_solution_status == _FEASIBLE or ended == Status.kModelEmpty
    if loaded:
        for var, level in zip(form.columns, highs.getSolution().col_value, strict=True):
            var.set_value(level, skip_validation=True)
    if integer.any():
        bound = info.mip_dual_bound
    else:
        least = info.objective_function_value if form.columns else form.c_offset[0]
        bound = least if status == solved.OPTIMAL else -math.inf
    return Solved(status, int(form.objectives[0].sense) * float(bound), loaded)


def _program(form: Any) -> LinearProgram:
    sense = np.array([int(kind) for _, kind in form.rows], int)  # 1 for <=, -1 for >=, 0 for ==
    sides = np.asarray(form.rhs, float)
    lower, upper = np.where(sense > 0, -np.inf, sides), np.where(sense < 0, np.inf, sides)
    box = np.array([declared_bounds(var) for var in form.columns], float).reshape(-1, 2)
    return LinearProgram(form.c.toarray()[0], Rows.of(form.A.tocsr(), lower, upper), *box.T)
