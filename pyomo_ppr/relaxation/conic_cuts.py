"""The few eigenvector cuts that carry the whole semidefinite bound.

Cuts at the LP's points approach that bound slowly. The eigenvectors of a conic solver's
multipliers reach it at once, and like any vectors they give valid cuts, however wrong the solver.
"""

from __future__ import annotations

import math

import numpy as np

from pyomo_ppr import parameters
from pyomo_ppr.backends import conic
from pyomo_ppr.maths.clock import Clock
from pyomo_ppr.maths.duality import LinearProgram, prove
from pyomo_ppr.maths.rows import NO_ROWS, Rows
from pyomo_ppr.maths.semidefinite import Matrices, eigenvectors
from pyomo_ppr.model.box import Box
from pyomo_ppr.relaxation.outer import Outer

_NEGLIGIBLE = 1e-7  # of the objective's size: a cut that can add no more to the bound is left out


class ConicProgram:
    """The outer LP on a box with some cuts, and with its matrices of products semidefinite.

    The hulls of groups are left out: they take most of the time, and add little to the matrices.
    """

    def __init__(self, outer: Outer, box: Box, cuts: Rows = NO_ROWS) -> None:
        self._outer, self.given_cuts = outer, cuts
        self._stacks = [] if outer.eigenvectors is None else outer.eigenvectors.all_matrices
        lp, width = outer.program(box, cuts), outer.model.width
        rows = lp.rows.select(lp.rows.totals(lp.rows.columns >= width) == 0)
        self._lp = LinearProgram(lp.cost[:width], rows, lp.lower[:width], lp.upper[:width])

    @property
    def work(self) -> float:
        """About what `solve` will cost."""
        return conic.solve_work(self._lp, self._stacks)

    @property
    def is_practical(self) -> bool:
        """Whether it is neither empty, nor far dearer than its linear part."""
        most = parameters.CONIC_WORK + parameters.CONIC_WORK_FACTOR * conic.solve_work(self._lp, [])
        return bool(self._stacks) and self.work < most

    def solve(self, clock: Clock) -> tuple[float, Rows]:
        """Return a proven bound on the objective, and the cuts that give it to the LP."""
        lp, stacks = self._lp, self._stacks
        units = [stack.units(Box(lp.lower, lp.upper).sizes) for stack in stacks]
        multipliers = conic.solve(lp, list(map(Matrices.divided, stacks, units)), clock)
        if multipliers is None:
            return -math.inf, NO_ROWS
        blocks, weights = [], []
        for stack, own, duals in zip(stacks, units, multipliers.matrices, strict=True):
            values, vectors = eigenvectors(duals)
            chosen, which = np.nonzero(values > 0)
            blocks.append(stack.cuts(chosen, vectors[chosen, which] / own[chosen]))
            weights.append(values[chosen, which])
        cuts, weight = Rows.stack(blocks), np.concatenate(weights)
        whole = lp._replace(rows=Rows.stack([lp.rows, cuts]))
        bound = self._outer.in_full(prove(whole, np.append(multipliers.rows, weight)).bound)
        effect = weight * cuts.largest(np.abs(cuts.values) * multipliers.scale[cuts.columns])
        return bound, cuts.select(effect > _NEGLIGIBLE * multipliers.unit)
