"""Bounds on the variables that equations determine from a few others (Krawczyk, 1969).

The states of a discretised ODE follow from its parameters, but through implicit equations, which
propagation cannot solve one at a time. The inverse of their Jacobian solves them all together.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse

from pyomo_ppr import parameters
from pyomo_ppr.maths import rounding
from pyomo_ppr.maths.clock import Clock
from pyomo_ppr.maths.polynomial import Array
from pyomo_ppr.model import tolerance
from pyomo_ppr.model.box import Box
from pyomo_ppr.model.disjunctions import GLOBAL
from pyomo_ppr.model.model import Model

_WORK_PER_ENTRY = 0.04  # of the dense inverse, in one step
_SETTLED = 0.9  # of the ranges: a step that leaves more is the last


class IntervalNewton:
    """It is false unless the model has many equations, and only a few variables more.

    Attributes:
        free: Those variables, chosen as the ones that are in the most terms.
    """

    def __init__(self, model: Model) -> None:
        self._model, table = model, model.table
        equal = (model.row_lower == model.row_upper) & (model.row_owner == GLOBAL)
        self.free = self._states = np.zeros(0, int)
        if not parameters.FEWEST_STATES <= equal.sum() <= parameters.MOST_STATES:
            return
        self._matrix, self._sides = model.matrix[equal], model.row_lower[equal]
        pattern = self._jacobian(abs(self._matrix), np.ones(len(table.variables)))
        self._used = np.unique(pattern.indices)
        moving = self._used[model.box.widths[self._used] > 0]
        if not 0 < len(moving) - len(self._sides) <= parameters.MOST_FREE_VARIABLES:
            return
        from scipy.sparse import csgraph  # slow to import, and few models get this far

        weights = pattern[:, moving].tocsr()
        weights.data = (
            1.0 + np.bincount(table.variables, minlength=model.n)[moving][weights.indices]
        )
        if (csgraph.maximum_bipartite_matching(weights, "column") >= 0).all():
            self._states = moving[csgraph.min_weight_full_bipartite_matching(weights)[1]]
            self.free = np.setdiff1d(moving, self._states)

    def __bool__(self) -> bool:
        return len(self.free) > 0

    def _jacobian(self, matrix: sparse.csr_matrix, slopes: Array) -> sparse.csr_matrix:
        n, table = self._model.n, self._model.table
        chain = sparse.csr_matrix(
            (slopes, (table.term_of, table.variables)), (len(table.counts), n)
        )
        return matrix[:, :n] + matrix[:, n:] @ chain

    def tighten(self, box: Box, clock: Clock) -> Box | None:
        """Return the part of a box that can satisfy the equations, if any."""
        box, states = box.copy(), self._states
        inverse = self._inverse(box) if np.isfinite(box.widths[self._used]).all() else None
        if inverse is None:
            return box
        through_terms = np.abs(inverse @ self._matrix[:, self._model.n :])
        for _ in range(parameters.NEWTON_STEPS):
            clock.charge(_WORK_PER_ENTRY * inverse.size)
            before = box.widths[states]
            found = self._step(box, inverse, through_terms)
            box.lower[states] = np.fmax(box.lower[states], found.lower)
            box.upper[states] = np.fmin(box.upper[states], found.upper)
            if (box.lower[states] > box.upper[states]).any():
                return None
            if clock.left <= 0 or not np.nanmean(box.widths[states] / before) < _SETTLED:
                break
        return box

    def _centre(self, box: Box) -> tuple[Array, Array]:
        """Return a point, and how far the equations' variables can be from it."""
        centre, radius, used = np.zeros(self._model.n), np.zeros(self._model.n), self._used
        centre[used] = box.centre()[used]
        radius[used] = np.maximum(box.upper[used] - centre[used], centre[used] - box.lower[used])
        return centre, rounding.up(radius)

    def _inverse(self, box: Box) -> Array | None:
        from scipy.sparse import linalg

        slopes = self._model.table.slopes(self._centre(box)[0])
        try:
            factors = linalg.splu(self._jacobian(self._matrix, slopes)[:, self._states].tocsc())
        except RuntimeError:  # it is singular there
            return None
        return np.asarray(factors.solve(np.eye(len(self._states))))

    def _step(self, box: Box, inverse: Array, through_terms: Array) -> Box:
        """With the equations F(c + d) = F(c) + J·d + remainders = 0, and for any matrix Y,

        d = -Y·F(c) + (I - Y·J)·d - Y·remainders.
        """
        model, table, states = self._model, self._model.table, self._states
        centre, radius = self._centre(box)
        size, outermost = np.abs(centre), model.lift(np.abs(centre) + radius)
        # A term strays from its tangent by no more than it does with all its factors positive.
        linear = np.bincount(table.term_of, table.slopes(size) * radius[table.variables])
        remainders = np.abs(outermost[model.n :] - table.values(size) - linear)
        magnitudes = abs(self._matrix) @ outermost + np.abs(self._sides)
        steps = 2 * (model.width + len(states)) + 4 * int(table.degrees.max(initial=0))
        slack = rounding.error(4 * magnitudes, steps) + tolerance.data_slack(magnitudes.clip(max=1))
        leftover = -(inverse @ self._jacobian(self._matrix, table.slopes(centre)))
        leftover[np.arange(len(states)), states] += 1.0
        reach = np.abs(leftover) @ radius + through_terms @ remainders + np.abs(inverse) @ slack
        middle = centre[states] - inverse @ (self._matrix @ model.lift(centre) - self._sides)
        reach = rounding.up(reach, steps) + rounding.error(np.abs(middle) + outermost[states])
        return Box(middle - reach, middle + reach)
