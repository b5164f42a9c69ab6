"""Changes of units that bring a linear program within a solver's tolerances.

No bound rests on them: an LP's is proven on the program as it was given.
"""

from __future__ import annotations

import numpy as np

from pyomo_ppr.maths.duality import LinearProgram
from pyomo_ppr.maths.polynomial import Array
from pyomo_ppr.maths.rows import Rows

WIDE = 1e5  # a range beyond this may be a stand-in for no bound at all
HEADROOM = 1e3  # a wide column may outweigh the rest of its rows by this much
THINNEST = 1e-7  # of a row's magnitude: below this, its variation is mostly rounding
_NEARLY_EQUAL = 1e-8  # scaled sides this close are one side, which solvers treat far better
_LEAST_SCALE = 1e-150  # the inverse of a far smaller one overflows, and 0·inf is NaN
_LARGEST_SIDE = 1e15
_LARGEST_COST = 100.0  # after scaling: HiGHS's dual tolerance is then 1e-9 of it


def column_scales(lp: LinearProgram, plain: Array | None, units: Array | None = None) -> Array:
    """Return each column's width, or for a wide one the range that its rows can make use of.

    Only a column that is unbounded, or marked as ``plain``, is taken for narrower than it is.
    ``units`` may give a typical size for the first columns, or NaN. It serves where rows give none.
    """
    widths = lp.upper - lp.lower
    wide = ~np.isfinite(widths) if plain is None else ~np.isfinite(widths) | plain & (widths > WIDE)
    if not wide.any():
        return _invertible(widths)
    rows, sizes = lp.rows, np.abs(lp.rows.values)
    # A column that is constant but for rounding says nothing of how far the others move.
    silent = wide | (widths <= THINNEST * np.abs(lp.lower))
    others = rows.largest(sizes * np.where(silent, 0.0, widths)[rows.columns]).repeat(rows.lengths)
    known = wide[rows.columns] & (others > 0) & (sizes > 0)
    columns, needs = rows.columns[known], np.log(others[known] / sizes[known])
    counts = np.bincount(columns, minlength=len(widths))
    typical = np.exp(np.bincount(columns, needs, len(widths)) / np.maximum(counts, 1))
    if units is not None:
        given = np.flatnonzero(~np.isnan(units) & (counts[: len(units)] == 0))
        typical[given] = units[given]
    usable = np.where(np.isfinite(widths), np.minimum(widths, HEADROOM * typical), typical)
    return _invertible(np.where(wide, usable, widths))


def _invertible(scales: Array) -> Array:
    return np.minimum(np.maximum(scales, _LEAST_SCALE * (scales > 0)), 1 / _LEAST_SCALE)


class Scaling:
    """The change of columns ``z = shift + scale * u``; a column with no scale is a constant."""

    def __init__(self, lp: LinearProgram, scale: Array, shift: Array | None = None) -> None:
        self.scale = scale
        self.shift = np.minimum(np.maximum(lp.lower, 0.0), lp.upper) if shift is None else shift
        self._inverse = np.where(scale > 0, 1 / scale, 0.0)

    def bounds(self, lower: Array, upper: Array) -> tuple[Array, Array]:
        """Return a box in the new columns."""
        return (lower - self.shift) * self._inverse, (upper - self.shift) * self._inverse

    def costs(self, cost: Array) -> tuple[Array, float]:
        """Return the costs of the new columns, and the unit that they are in."""
        scaled = cost * self.scale
        unit = float(np.abs(scaled).max(initial=0.0)) / _LARGEST_COST or 1.0
        return scaled / unit, unit

    def rows(self, rows: Rows, divisors: Array | None = None) -> tuple[Rows, Array]:
        """Return the rows in the new columns, and their divisors: by default the largest entry."""
        row = rows.row_of_entry()
        moved = rows.values * self.shift[rows.columns]
        level = np.bincount(row, moved, rows.size)
        values = rows.values * self.scale[rows.columns]
        if divisors is None:
            divisors = THINNEST * np.bincount(row, np.abs(moved), rows.size) + 1e-100
            np.maximum.at(divisors, row, np.abs(values))
        lower = np.minimum((rows.lower - level) / divisors, _LARGEST_SIDE)
        upper = np.maximum((rows.upper - level) / divisors, -_LARGEST_SIDE)
        equal = upper - lower < _NEARLY_EQUAL
        lower[equal] = upper[equal] = (lower[equal] + upper[equal]) / 2
        return Rows(rows.lengths, rows.columns, values / divisors[row], lower, upper), divisors

    def point(self, u: Array) -> Array:
        return self.shift + self.scale * u
