"""Relax a MILP to one whose numbers a solver can hold, since its answer cannot be checked."""

from __future__ import annotations

import numpy as np

from pyomo_ppr.backends.scaling import Scaling, column_scales
from pyomo_ppr.maths import rounding
from pyomo_ppr.maths.duality import LinearProgram, lower_sum
from pyomo_ppr.maths.polynomial import Array
from pyomo_ppr.maths.rows import Rows

_WIDEST = 1e3  # scaled range of a continuous column: at 1, tolerances would blur small values
_WIDEST_INTEGER = 1e6  # beyond this the integrality tolerance means nothing, so it is dropped
_DWARFED = 1e-7  # an entry with less of its row's largest effect is lost in the tolerances
_SMALLEST_ENTRY, _LARGEST_ENTRY = 1e-8, 1e3
_SMALLEST_COST, _LARGEST_COST = 1e-6, 1e6
_GAPS_PER_UNIT = 100  # the objective's unit, in gaps, so that absolute tolerances are far below one
_DOUBT_IN_UNITS, _DOUBT_IN_RANGE = 1e-5, 1e-9  # taken off a solver's bound


class Conditioned:
    """``lp`` and ``integer`` are a scaled relaxation. Use it with NumPy's warnings off.

    An entry too small to survive beside the others is replaced by its range, on the row's sides.
    """

    def __init__(
        self, lp: LinearProgram, integer: Array, gap: float, plain: Array | None = None
    ) -> None:
        ranges = column_scales(lp, plain)
        widths = lp.upper - lp.lower
        self.integer = integer & (widths > 0) & ((widths <= _WIDEST_INTEGER) | np.isinf(widths))
        scale = np.where(self.integer, 1.0, ranges / np.clip(ranges, 1.0, _WIDEST))
        self._scaling, self.scale = Scaling(lp, scale), scale
        lower, upper = self._scaling.bounds(lp.lower, lp.upper)
        rows = self._rows(lp.rows, ranges, lower, upper)

        cost = lp.cost * scale
        largest = float(np.abs(cost).max(initial=0.0)) or 1.0
        self.unit = min(max(_GAPS_PER_UNIT * gap, largest / _LARGEST_COST), largest)
        small = (np.abs(cost) < _SMALLEST_COST * self.unit) & (cost != 0)
        neglected = np.minimum(cost * lower, cost * upper)[small]
        self._offset = lower_sum(np.concatenate([lp.cost * self._scaling.shift, neglected]))
        spread = float(np.abs(lp.cost) @ ranges)
        self._doubt = _DOUBT_IN_UNITS * self.unit + _DOUBT_IN_RANGE * spread
        self.lp = LinearProgram(np.where(small, 0.0, cost) / self.unit, rows, lower, upper)
        self.usable = bool(np.isfinite(self._offset + self._doubt + rows.values.sum()))

    def _rows(self, given: Rows, ranges: Array, lower: Array, upper: Array) -> Rows:
        columns, shift = given.columns, self._scaling.shift
        sizes = np.abs(given.values) * self._scaling.scale[columns]
        largest = given.largest(sizes)
        divisors = np.where(largest > 0, largest / np.clip(largest, 1.0, _LARGEST_ENTRY), 1.0)
        error = rounding.error(given.totals(np.abs(given.values * shift[columns])), given.lengths)
        given = given._replace(lower=given.lower - error, upper=given.upper + error)
        rows, _ = self._scaling.rows(given, divisors)

        effects = np.abs(given.values) * ranges[columns]
        dwarfed = effects < _DWARFED * given.largest(effects).repeat(given.lengths)
        dropped = dwarfed | (np.abs(rows.values) < _SMALLEST_ENTRY)
        real = dropped & (rows.values != 0)
        ends = np.where(real, [rows.values * lower[columns], rows.values * upper[columns]], 0.0)
        least, most = rows.totals(ends.min(axis=0)), rows.totals(ends.max(axis=0))
        rows = rows._replace(lower=rows.lower - most, upper=rows.upper - least)
        rows = rows.select_entries(~dropped)
        return rows.select(np.isfinite(rows.lower) | np.isfinite(rows.upper))

    def scaled_cutoff(self, cutoff: float) -> float:
        """Return the solver's value at which `bound` reaches the cutoff."""
        return (cutoff + 1.01 * self._doubt - self._offset) / self.unit

    def bound(self, scaled: float) -> float:
        """Return a solver's bound in the given units, less what its tolerances could hide."""
        return self._offset + self.unit * scaled - self._doubt

    def point(self, u: Array) -> Array:
        return self._scaling.point(u)
