# cython: wraparound=False
"""Optimisation-based bound tightening (OBBT): minimise and maximise columns of an LP."""

import math
from collections.abc import Iterable
from typing import Any

import cython
import numpy as np

from pyomo_ppr.backends.lasting import LastingLp
from pyomo_ppr.backends.program import Program
from pyomo_ppr.maths.clock import Clock
from pyomo_ppr.maths.duality import LinearProgram
from pyomo_ppr.maths.floats import ints, new_doubles, new_ints
from pyomo_ppr.maths.polynomial import Array
from pyomo_ppr.model.box import Box

if not cython.compiled:
    from pyomo_ppr.maths.floats import fill, finite
    from pyomo_ppr.maths.libm import INFINITY

_TOUCHING = 1e-4  # of a range: a bound that a solution comes this near to has little to gain


class Obbt:
    """Use it with NumPy's warnings off.

    Attributes:
        columns: The first ``count`` are to be tightened, in their order.
        floors: The proven least of ``columns[k]`` at ``2k``, and of its negative at ``2k + 1``.
        used: If it is not None, the rows that prove a bound are marked in it.
    """

    def __init__(self, lp: LastingLp) -> None:
        n = lp.program.n
        self._lp, self.columns, self.count = lp, new_ints(n), 0
        self.floors, self._enough = new_doubles(2 * n), new_doubles(2 * n)
        self._cost = new_doubles(n)
        self.used: Any = None

    def run(self, least_gain: float, iterations: float) -> bool:
        """Go on until the clock or the simplex ``iterations`` run out; return False if infeasible.

        A bound is left as it is once a point has come within ``least_gain`` of its range.
        """
        lp, program = self._lp, self._lp.program
        for k in range(self.count):
            lower, upper = program.lower[self.columns[k]], program.upper[self.columns[k]]
            near = least_gain * (upper - lower) if finite(upper - lower) else 0.0
            self.floors[2 * k], self.floors[2 * k + 1] = lower, -upper
            self._enough[2 * k], self._enough[2 * k + 1] = lower + near, near - upper
        if lp.finished:
            self._filter(0)
        fill(self._cost, 0.0)
        program.cost, self._cost = self._cost, program.cost
        try:
            return self._optimise(lp.iterations + iterations)
        finally:
            program.cost, self._cost = self._cost, program.cost

    def _optimise(self, last_iteration: float) -> bool:
        lp, program, started = self._lp, self._lp.program, False
        for side in range(2 * self.count):
            if self._enough[side] == INFINITY:
                continue
            if lp.iterations >= last_iteration or lp.clock.left <= 0:
                break
            column = self.columns[side // 2]
            program.cost[column] = -1.0 if side % 2 else 1.0
            bound = lp.solve(0, INFINITY, started)
            program.cost[column], started = 0.0, True
            if bound > self.floors[side]:
                self.floors[side] = bound
                if self.used is not None:
                    self.used |= np.asarray(lp.duals)[: program.rows.count] != 0
            if bound == INFINITY:
                return False
            if lp.finished:
                self._filter(side // 2)
        return True

    def _filter(self, first: int) -> None:
        """Strike out the bounds that the LP's point is near to."""
        for k in range(first, self.count):
            value = self._lp.point[self.columns[k]]
            if value <= self._enough[2 * k]:
                self._enough[2 * k] = INFINITY
            if -value <= self._enough[2 * k + 1]:
                self._enough[2 * k + 1] = INFINITY


def extreme_values(
    lp: LinearProgram,
    columns: Iterable[int],
    clock: Clock | None = None,
    iterations: float = math.inf,
    used: Array | None = None,
) -> Box | None:
    """Run `Obbt` on a program of its own; return all the bounds, or None if it is infeasible."""
    box, chosen = Box(lp.lower.copy(), lp.upper.copy()), list(dict.fromkeys(columns))
    lasting = LastingLp(Program.of(lp), clock or Clock())
    obbt = Obbt(lasting)
    obbt.columns, obbt.count, obbt.used = ints(chosen), len(chosen), used
    with np.errstate(all="ignore"):
        lasting.rescale()
        if not obbt.run(_TOUCHING, iterations):
            return None
    floors = np.asarray(obbt.floors)[: 2 * len(chosen)]
    box.lower[chosen], box.upper[chosen] = floors[::2], -floors[1::2]
    return Box(np.minimum(*box), np.maximum(*box))
