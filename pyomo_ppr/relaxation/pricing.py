"""The values of a polynomial at all control points of a box, without listing the points.

The variables are split in two halves, so a point is a pair (a, b) and the values are a matrix
``left @ right.T``. Its rank is small: a term of low degree has a short part in one half or the
other, and all terms with the same short part add up to one outer product.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import lru_cache

import numpy as np

from pyomo_ppr.maths.bernstein import control_values
from pyomo_ppr.maths.groups import point_count
from pyomo_ppr.maths.polynomial import Array, Monomial

_BLOCK = 2**16  # values computed at a time: they stay in the cache


Ends = tuple[Array, Array]  # the lower and the upper bounds of all variables


class _Half:
    """Half of the variables, and the distinct parts that the monomials have in it."""

    def __init__(self, degrees: dict[int, int], monomials: Sequence[Monomial]) -> None:
        self.variables, self.degrees = list(degrees), list(degrees.values())
        parts: dict[Monomial, int] = {}
        self.part_of = np.array(
            [parts.setdefault(tuple(v for v in m if v in degrees), len(parts)) for m in monomials]
        )
        self.count = len(parts)
        self.length = np.array([len(part) for part in parts])[self.part_of]
        self.exponents = [np.array([part.count(v) for part in parts]) for v in degrees]
        self.shape = tuple(d + 1 for d in self.degrees)
        self.places = np.indices(self.shape).reshape(len(self.shape), point_count(self.degrees)).T

    def table(self, box: Ends) -> Array:
        """Return each part's value (columns) at each control point (rows)."""
        table = np.ones((1, self.count))
        for v, degree, exponents in zip(self.variables, self.degrees, self.exponents, strict=True):
            powers = _powers(float(box[0][v]), float(box[1][v]), degree)
            table = (table[:, None, :] * powers[:, exponents]).reshape(-1, self.count)
        return table


@lru_cache(maxsize=1024)
def _powers(lower: float, upper: float, degree: int) -> Array:
    ends = np.array([lower]), np.array([upper])
    return np.array([control_values(*ends, degree, e)[0] for e in range(degree + 1)]).T


class ControlTensor:
    """The control points of one group's monomials. A point is a row (a, b) of indices."""

    def __init__(self, degrees: dict[int, int], monomials: Sequence[Monomial]) -> None:
        items = list(degrees.items())
        sizes = np.cumsum(np.log([d + 1 for d in degrees.values()]))
        cut = int(np.abs(sizes - sizes[-1] / 2).argmin()) + 1
        a, b = self._halves = (
            _Half(dict(items[:cut]), monomials),
            _Half(dict(items[cut:]), monomials),
        )
        self.size = point_count(degrees.values())
        self._by_a = a.length <= b.length
        self._short_a, self._slot_a = np.unique(a.part_of[self._by_a], return_inverse=True)
        self._short_b, self._slot_b = np.unique(b.part_of[~self._by_a], return_inverse=True)
        self._tables = self._left, self._right = np.zeros(0), np.zeros(0)

    def set_box(self, box: Ends) -> None:
        """Move the control points to a box."""
        self._tables = self._halves[0].table(box), self._halves[1].table(box)

    def values(self, points: Array) -> Array:
        """Return each monomial's value (columns) at the given points (rows)."""
        a, b = self._halves
        return (
            self._tables[0][points[:, 0]][:, a.part_of]
            * self._tables[1][points[:, 1]][:, b.part_of]
        )

    def places(self, points: Array) -> Array:
        """Return each variable's control point number (columns) at the given points (rows)."""
        return np.hstack([half.places[points[:, k]] for k, half in enumerate(self._halves)])

    def set_coefficients(self, coefficients: Array) -> None:
        """Choose the polynomial that `descend` and `scan` search."""
        (a, b), (table_a, table_b) = self._halves, self._tables
        for_a, for_b = (
            np.zeros((b.count, len(self._short_a))),
            np.zeros((a.count, len(self._short_b))),
        )
        for_a[b.part_of[self._by_a], self._slot_a] = coefficients[self._by_a]
        for_b[a.part_of[~self._by_a], self._slot_b] = coefficients[~self._by_a]
        self._left = np.hstack([table_a[:, self._short_a], table_a @ for_b])
        self._right = np.hstack([table_b @ for_a, table_b[:, self._short_b]])

    def descend(self, starts: Array) -> tuple[Array, Array]:
        """Improve points by optimising each half in turn; return them and their values."""
        a = starts[:, 0]
        for _ in range(2):
            b = (self._left[a] @ self._right.T).argmin(axis=1)
            values = self._right[b] @ self._left.T
            a = values.argmin(axis=1)
        return np.column_stack([a, b]), values.min(axis=1)

    def scan(
        self, count: int, check: Callable[[], None] = lambda: None
    ) -> tuple[Array, Array, list[Array]]:
        """Visit every point. Return the best few, best first, and their values.

        The third result holds, for each variable, the least value at each of its control points.
        ``check`` is called between blocks, and may raise to end a long scan.
        """
        left, right = self._left, np.ascontiguousarray(self._right.T)
        least_a, least_b = np.empty(len(left)), np.full(right.shape[1], np.inf)
        step = max(16, _BLOCK // right.shape[1])
        for start in range(0, len(left), step):
            check()
            block = left[start : start + step] @ right
            least_a[start : start + step] = block.min(axis=1)
            np.minimum(least_b, block.min(axis=0), out=least_b)
        a = np.argsort(least_a)[:count]
        slices = []
        for half, least in zip(self._halves, (least_a, least_b), strict=True):
            before = 1
            for size in half.shape:
                slices.append(least.reshape(before, size, -1).min(axis=(0, 2)))
                before *= size
        return np.column_stack([a, (left[a] @ right).argmin(axis=1)]), least_a[a], slices


def clip_to_level(values: Array, level: float) -> tuple[float, float]:
    """Return the part of [0, 1] where a curve with these control values can be below ``level``."""
    heights = values.tolist()
    degree = len(heights) - 1
    below = [k for k, height in enumerate(heights) if height <= level]
    crossings = [
        k + (j - k) * (level - heights[k]) / (height - heights[k])
        for k in below
        for j, height in enumerate(heights)
        if height > level
    ]
    places = [*below, *crossings] or [0, degree]
    return min(places) / degree, max(places) / degree
