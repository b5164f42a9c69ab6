"""Scaling of rows and columns to what a solver's tolerances assume."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from scipy import sparse

from pyomo_ppr.maths.polynomial import Array

_SMALLEST, _LARGEST = 1e-8, 1e14  # HiGHS drops entries below 1e-9 and refuses those above 1e15


def row_divisor(
    products: Sequence[float], others: Sequence[tuple[float, float]], side: float
) -> float | None:
    """Return what to divide a row by, or None if no choice fits a solver's range.

    ``products`` are the magnitudes of the coefficients on unit columns, and ``others`` are the
    (coefficient, largest value) magnitudes of the remaining variables. Dividing by the largest
    product would be best for the solver, but it multiplies the feasibility tolerance in the
    user's units. So the divisor stays near the row's ``side`` while the products allow it.
    """
    top = max(products, default=0.0) or max((c for c, _ in others), default=0.0)
    if not top:
        return 1.0
    divisor = min(top, max(side, 1.0, 1e-5 * top))
    vital = [c for c, size in others if c and c * size > 1e-10 * divisor]
    least, most = min(vital, default=top), max([top, *(c for c, _ in others)])
    divisor = max(min(divisor, 1e5 * least), 1e-9 * most)
    if least < _SMALLEST * divisor:
        divisor = least / _SMALLEST
    if math.isfinite(side):
        # In a Disjunct, a side far beyond the row's entries would become a huge big-M value.
        divisor = max(divisor, min(1e-7 * side, min(vital, default=math.inf) / _SMALLEST))
    return divisor if math.isfinite(most) and most < _LARGEST * divisor else None


def row_margin(products: Sequence[float], others: Sequence[tuple[float, float]]) -> float:
    """Return how far to widen a relaxed row whose products dwarf all of its other entries.

    Such a row pins the unit columns to an interval that presolve rounds to a point.
    """
    top = max(products, default=0.0)
    return 1e-8 * top if 0 < sum(c * size for c, size in others if c) < 1e-11 * top else 0.0


class UnitScaling:
    """The change of columns ``z = shift + scale * u`` that takes a box to the unit box.

    A column that is unbounded, or marked ``keep``, is left as it is.
    """

    def __init__(self, lower: Array, upper: Array, keep: Array | None = None) -> None:
        width = upper - lower
        moved = np.isfinite(width) if keep is None else np.isfinite(width) & ~keep
        self.shift, self.scale = np.where(moved, lower, 0.0), np.where(moved, width, 1.0)
        self.lower, self.upper = np.where(moved, 0.0, lower), np.where(moved, 1.0, upper)

    def rows(
        self, matrix: sparse.csr_matrix, lower: Array, upper: Array, slack: Array | float = 0.0
    ) -> tuple[sparse.csr_matrix, Array, Array, Array]:
        """Return the rows in ``u`` with largest entry 1, their sides, and their divisors.

        The sides are widened by ``slack`` and by the rounding error of the shift, so that a
        tiny box is never found infeasible through rounding alone.
        """
        count, columns = matrix.shape[0], matrix.indices
        row = np.repeat(np.arange(count), np.diff(matrix.indptr))
        moved = matrix.data * self.shift[columns]
        level, size = np.bincount(row, moved, count), np.bincount(row, np.abs(moved), count)
        data = matrix.data * self.scale[columns]
        divisor = 1e-7 * size + 1e-100
        np.maximum.at(divisor, row, np.abs(data))
        slack = slack + 1e-14 * size
        divisor = np.maximum(divisor, 10 * slack)
        scaled = sparse.csr_matrix((data / divisor[row], columns, matrix.indptr), matrix.shape)
        sides = (lower - level - slack) / divisor, (upper - level + slack) / divisor
        return scaled, np.minimum(sides[0], 1e15), np.maximum(sides[1], -1e15), divisor
