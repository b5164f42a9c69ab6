"""Bound tightening by linear programs."""

from __future__ import annotations

import math
from collections.abc import Iterable

import numpy as np

from pyomo_ppr.backends.lp import LpSession
from pyomo_ppr.maths.clock import Clock
from pyomo_ppr.maths.duality import LinearProgram
from pyomo_ppr.maths.polynomial import Array
from pyomo_ppr.model.box import Box

_TOUCHING = 1e-4  # of a range: a bound that a solution comes this near to has little to gain


def extreme_values(
    lp: LinearProgram,
    columns: Iterable[int],
    clock: Clock | None = None,
    iterations: float = math.inf,
    used: Array | None = None,
    basis: Array | None = None,
    session: LpSession | None = None,
    least_gain: float = _TOUCHING,
) -> Box | None:
    """Minimise and maximise each of the columns; return all bounds, or None if infeasible.

    The work stops after ``iterations`` of the simplex method, or when the clock runs out. The
    rows that prove a bound are marked in ``used``. A bound is left as it is once a point has come
    within the share ``least_gain`` of its range.
    """
    session = session or LpSession(clock or Clock())
    box, width = Box(lp.lower.copy(), lp.upper.copy()), len(lp.cost)
    stop = session.iterations + iterations
    with np.errstate(all="ignore"):
        session.load(lp._replace(cost=np.zeros(width)), basis)
        near = least_gain * np.where(np.isfinite(box.widths), box.widths, 0.0)
        least, most = np.full(width, np.inf), np.full(width, -np.inf)
        for column in columns:
            for sign, side, seen in ((1.0, box.lower, least), (-1.0, box.upper, most)):
                if session.clock.left <= 0 or session.iterations >= stop:
                    return box
                if sign * (seen[column] - side[column]) <= near[column]:
                    continue
                cost = np.zeros(width)
                cost[column] = sign
                session.set_cost(cost)
                # Only the objective changes between solves, so the basis stays primal feasible.
                solved = session.solve(primal=True)
                if solved.bound == math.inf:
                    if used is not None:
                        used |= session.ray != 0
                    return None
                if solved.point is not None:
                    np.minimum(least, solved.point, out=least)
                    np.maximum(most, solved.point, out=most)
                if solved.bound > sign * side[column]:
                    side[column] = sign * solved.bound
                    if used is not None:
                        used |= solved.duals != 0
    return Box(np.minimum(*box), np.maximum(*box))
