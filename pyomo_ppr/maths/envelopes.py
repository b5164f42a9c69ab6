"""Linear rows that bound single terms: McCormick's for products of two, tangents for powers."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from pyomo_ppr.maths.polynomial import Array
from pyomo_ppr.maths.program import Box, Program

RowBlock = tuple[sparse.csr_matrix, Array, Array]


def stack(blocks: list[RowBlock], width: int) -> RowBlock:
    """Return blocks of rows one below the other, ``width`` columns wide."""
    matrices = [block[0] for block in blocks]
    ends = np.cumsum([0] + [len(m.data) for m in matrices], dtype=np.int32)
    starts = [m.indptr[:-1] + end for m, end in zip(matrices, ends, strict=False)]
    indptr = np.concatenate([*starts, ends[-1:]])
    data, indices = (np.concatenate([getattr(m, k) for m in matrices]) for k in ("data", "indices"))
    matrix = sparse.csr_matrix((data, indices, indptr), (len(indptr) - 1, width))
    return matrix, np.concatenate([b[1] for b in blocks]), np.concatenate([b[2] for b in blocks])


def at_least(columns: Array, values: Array, level: Array, width: int) -> RowBlock:
    """Return rows ``values · z[columns] >= level``; one with an infinite number is left free."""
    void = ~(np.isfinite(values).all(axis=1) & np.isfinite(level))
    values[void], level[void] = 0.0, -np.inf
    starts = np.arange(0, values.size + 1, values.shape[1], dtype=np.int32)
    matrix = sparse.csr_matrix((values.ravel(), columns.ravel(), starts), (len(level), width))
    return matrix, level, np.full(len(level), np.inf)


class McCormick:
    """For w = x·y and each corner (a, b) of the box, (x - a)·(y - b) has a known sign."""

    def __init__(self, program: Program, terms: Array) -> None:
        self._x, self._y = program.bases[terms, 0], program.bases[terms, 1]
        columns = np.column_stack([program.n + terms, self._x, self._y]).astype(np.int32)
        self._columns, self._width = np.tile(columns, (4, 1)), program.width
        self._sign = np.repeat([1.0, 1.0, -1.0, -1.0], len(terms))

    def rows(self, box: Box) -> RowBlock:
        """Return the four rows of each term."""
        (lower, upper), x, y, sign = box, self._x, self._y, self._sign
        a = np.concatenate([lower[x], upper[x], lower[x], upper[x]])
        b = np.concatenate([lower[y], upper[y], upper[y], lower[y]])
        with np.errstate(invalid="ignore"):
            values, level = np.column_stack([sign, -sign * b, -sign * a]), -sign * a * b
        return at_least(self._columns, values, level, self._width)


class Tangents:
    """For w = x**k where it is convex (or concave), w lies between its tangents and its secant."""

    def __init__(self, program: Program) -> None:
        single = (program.bases[:, 1:] == program.n).all(axis=1)
        self.terms = np.flatnonzero(single)
        self.variables, self._power = program.bases[single, 0], program.powers[single, 0]
        self._columns = np.column_stack([program.n + self.terms, self.variables]).astype(np.int32)
        self._width = program.width

    def curvature(self, box: Box) -> Array:
        """Return 1 where a power is convex on the box, -1 where it is concave, or else NaN."""
        lower, upper = box.lower[self.variables], box.upper[self.variables]
        convex = (self._power % 2 == 0) | (lower >= 0)
        return np.where(convex, 1.0, np.where(upper <= 0, -1.0, np.nan))

    def shortfall(self, box: Box, z: Array) -> Array:
        """Return how far each relaxed power lies on the side that a tangent would cut off."""
        gap = z[self.variables] ** self._power - z[self._columns[:, 0]]
        return np.nan_to_num(self.curvature(box) * gap).clip(0)

    def rows(self, box: Box, points: Array) -> RowBlock:
        """Return the secant, and tangents at both ends and at each row of ``points``."""
        lower, upper, k = box.lower[self.variables], box.upper[self.variables], self._power
        at = np.vstack([lower, lower, upper, np.clip(points, lower, upper)])
        sign = np.tile(self.curvature(box), (len(at), 1))
        with np.errstate(all="ignore"):
            slope = k * at ** (k - 1)
            steps = range(int(k.max(initial=0)))
            slope[0] = sum(
                np.where(j < k, lower**j * upper ** (k - 1 - j).clip(0), 0) for j in steps
            )
            sign[0] *= -1
            values = np.column_stack([sign.ravel(), (-sign * slope).ravel()])
            level = (sign * (at**k - slope * at)).ravel()
        return at_least(np.tile(self._columns, (len(at), 1)), values, level, self._width)
