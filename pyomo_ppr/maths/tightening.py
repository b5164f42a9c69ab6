"""Bound tightening by linear programs."""

from __future__ import annotations

import time
from collections.abc import Iterable

import numpy as np

from pyomo_ppr.maths.lp import LinearProgram, Status, new_highs, run
from pyomo_ppr.maths.polynomial import Array
from pyomo_ppr.maths.program import Box


def extreme_values(
    lp: LinearProgram, columns: Iterable[int], seconds: float = np.inf, used: Array | None = None
) -> Box | None:
    """Minimise and maximise each of the columns; return all bounds, or None if infeasible.

    The rows that prove a bound are marked in ``used``.
    """
    deadline = time.perf_counter() + seconds
    box = Box(lp.lower.copy(), lp.upper.copy())
    # Only the objective changes between solves, so the primal simplex keeps its basis.
    highs = new_highs(presolve="off", simplex_strategy=4)
    if not lp.load(highs):
        return box
    cost = np.zeros(len(lp.cost))
    highs.changeColsCost(len(cost), np.arange(len(cost)), cost)
    least, most = np.full(len(cost), np.inf), np.full(len(cost), -np.inf)
    for column in columns:
        for sign, side, seen in ((1.0, box.lower, least), (-1.0, box.upper, most)):
            left = deadline - time.perf_counter()
            if left <= 0:
                return box
            if sign * (seen[column] - side[column]) <= 1e-7:
                continue  # an earlier solution touched this bound, so it cannot move
            cost[column] = sign
            highs.changeColCost(column, sign)
            status = run(highs, left)
            if status == Status.kInfeasible:
                if used is not None:
                    used[:] = True
                return None if _infeasible(lp, left) else box
            if status == Status.kOptimal:
                solution = highs.getSolution()
                point, duals = np.array(solution.col_value), np.array(solution.row_dual)
                np.minimum(least, point, out=least)
                np.maximum(most, point, out=most)
                bound = lp.proven_bound(duals, cost)[0]
                bound -= 1e-11 * max(1.0, abs(bound))
                if bound > sign * side[column]:
                    side[column] = sign * bound
                    if used is not None:
                        used |= duals != 0
        cost[column] = 0.0
        highs.changeColCost(column, 0.0)
    return box


def _infeasible(lp: LinearProgram, seconds: float) -> bool:
    """Seek a proof with the dual simplex, which leaves a ray."""
    highs = new_highs(presolve="off")
    lp.load(highs)
    return run(highs, seconds) == Status.kInfeasible and lp.proves_infeasible(highs)
