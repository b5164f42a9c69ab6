# cython: wraparound=False
"""Mixed-integer rounding (MIR) of a sum of an LP's rows (Nemhauser and Wolsey, 1990).

Measure each column and each row's activity from a bound, so that the sum reads Σ a·x + Σ c·t <= b
with whole x >= 0 and t >= 0. With f the fractional part of b, every such point has

    Σ (floor(a) + max(frac(a) - f, 0) / (1 - f))·x + Σ min(c, 0) / (1 - f)·t <= floor(b).

The weights of the sum may be any numbers. Both b and the cut's side give way by the rounding error.
"""

from typing import Any

import cython

from pyomo_ppr.backends.lasting import LastingLp
from pyomo_ppr.backends.program import RowBuffer
from pyomo_ppr.maths import duality
from pyomo_ppr.maths.floats import ints, new_doubles, new_ints

if not cython.compiled:
    from pyomo_ppr.maths.floats import error, finite
    from pyomo_ppr.maths.libm import INFINITY, fabs, floor, sqrt

CANCELLED, REACH = duality.CANCELLED, duality.REACH
LEAST_FRACTION = 0.02  # of b from a whole number: nearer, the cut is shallow or steep
MOST_DIVISORS = 6  # that are tried on one sum
NEGLIGIBLE = 1e-5  # of a cut's largest entry over a range: a smaller one goes into the side
EQUATION = 1e-7  # of its magnitude: a row whose sides are closer has no slack to speak of


class RowSum:
    """``Σ values·z - Σ weights·activities = 0``, over the listed ``columns`` and ``rows``."""

    def __init__(self, lp: LastingLp, most_rows: int) -> None:
        n, self._lp = lp.program.n, lp
        self.values, self.sizes, self.columns = new_doubles(n), new_doubles(n), new_ints(n)
        self.weights, self.rows = new_doubles(most_rows), new_ints(most_rows)
        self.length = self.count = 0

    def clear(self) -> None:
        for k in range(self.length):
            self.values[self.columns[k]] = self.sizes[self.columns[k]] = 0.0
        self.length = self.count = 0

    def add(self, j: int, value: float) -> None:
        if value != 0:
            if self.sizes[j] == 0:
                self.columns[self.length] = j
                self.length += 1
            self.values[j] += value
            self.sizes[j] += fabs(value)

    def add_row(self, i: int, weight: float) -> None:
        rows = self._lp.program.rows
        self.rows[self.count], self.weights[self.count] = i, weight
        self.count += 1
        for e in range(rows.start[i], rows.start[i + 1]):
            self.add(rows.column[e], weight * rows.value[e])

    def has(self, j: int) -> bool:
        return fabs(self.values[j]) > CANCELLED * self.sizes[j]

    def reach(self, j: int) -> float:
        """Return the magnitude over which an error of a column's entry is charged."""
        lower, upper = fabs(self._lp.program.lower[j]), fabs(self._lp.program.upper[j])
        if finite(lower + upper):
            return max(lower, upper)
        known = lower if finite(lower) else upper if finite(upper) else 0.0
        return REACH * (1 + known + fabs(self._lp.point[j]))


class Mir:
    """Rounds ``total`` at the LP's point. A cut has none but the first ``width`` columns.

    ``activity`` must have the level of each of the LP's first rows, which alone may be summed.
    """

    def __init__(self, lp: LastingLp, integer: Any, width: int, rows: int) -> None:
        self._lp, self.integer, self._width = lp, ints(integer), width
        self.total, self._cut = RowSum(lp, rows + 1), RowSum(lp, rows + 1)
        self.activity, size = new_doubles(rows), lp.program.n + rows + 1
        # Item k is the column or the row `_places[k]`, as `_ends[k] + _signs[k]·t`.
        self._places, self._signs, self._ends = new_ints(size), new_doubles(size), new_doubles(size)
        self._entries, self._distances = new_doubles(size), new_doubles(size)
        self._items, self._side, self._doubt = 0, 0.0, 0.0

    def round_into(self, out: RowBuffer, divide: bool, longest: int) -> float:
        """Write the best cut, with the sum as it is or also divided; return its depth, or 0."""
        if not self._measure():
            return 0.0
        best, depth, tried = 1.0, self._depth(1.0), 0
        for k in range(self._items if divide else 0):
            if self._is_whole(k) and self._distances[k] > LEAST_FRACTION and tried < MOST_DIVISORS:
                tried += 1
                for sign in range(-1, 2, 2):
                    own = self._depth(sign / self._entries[k])
                    if own > depth:
                        best, depth = sign / self._entries[k], own
        multiple = best
        for _ in range(3 if depth > 0 else 0):
            multiple *= 2
            own = self._depth(multiple)
            if own > depth:
                best, depth = multiple, own
        return self._write(out, best, longest) if depth > 0 else 0.0

    def _is_whole(self, k: int) -> bool:
        return self._places[k] < self._width and self.integer[self._places[k]]

    def _measure(self) -> bool:
        """List the items; return whether each has a bound to be measured from."""
        total, program, magnitude = self.total, self._lp.program, 0.0
        self._items, self._side, self._doubt = 0, 0.0, 0.0
        for k in range(total.length):
            j = total.columns[k]
            magnitude += total.sizes[j] * total.reach(j)
            if total.has(j):
                self._item(
                    j, total.values[j], self._lp.point[j], program.lower[j], program.upper[j]
                )
            else:
                self._doubt += fabs(total.values[j]) * total.reach(j)
        for k in range(total.count):
            i, weight = total.rows[k], total.weights[k]
            lower, upper = program.rows.lower[i], program.rows.upper[i]
            magnitude += fabs(weight * (lower if finite(lower) else upper))
            if upper - lower <= EQUATION * min(1.0, fabs(lower) + 0.1):
                self._doubt += fabs(weight) * (upper - lower)
                upper = lower
            self._item(program.n + i, -weight, self.activity[i], lower, upper)
        self._doubt += error(magnitude, 2 * total.count + total.length)
        return finite(self._side + self._doubt)

    def _item(self, place: int, entry: float, value: float, lower: float, upper: float) -> None:
        sign = 1.0 if value - lower <= upper - value else -1.0
        end, k = lower if sign > 0 else upper, self._items
        self._side -= entry * end
        if lower < upper:
            self._places[k], self._signs[k], self._ends[k] = place, sign, end
            self._entries[k], self._distances[k] = sign * entry, sign * (value - end)
            self._items += 1

    def _rounded(self, k: int, multiple: float, fraction: float) -> float:
        entry = multiple * self._entries[k]
        if not self._is_whole(k):
            return min(entry, 0.0) / (1 - fraction)
        return floor(entry) + max(entry - floor(entry) - fraction, 0.0) / (1 - fraction)

    def _depth(self, multiple: float) -> float:
        """Return roughly how far the cut from a multiple of the sum would be from the point."""
        side = multiple * self._side + fabs(multiple) * self._doubt
        fraction, excess, norm = side - floor(side), -floor(side), 1e-3
        if not LEAST_FRACTION < fraction < 1 - LEAST_FRACTION:
            return 0.0
        for k in range(self._items):
            entry = self._rounded(k, multiple, fraction)
            excess += entry * self._distances[k]
            norm += entry * entry if self._is_whole(k) else 0.0
        return excess / sqrt(norm)

    def _write(self, out: RowBuffer, multiple: float, longest: int) -> float:
        cut, program, lp = self._cut, self._lp.program, self._lp
        side = multiple * self._side + fabs(multiple) * self._doubt
        fraction, side, magnitude = side - floor(side), floor(side), fabs(side)
        cut.clear()
        for k in range(self._items):
            entry, place = self._signs[k] * self._rounded(k, multiple, fraction), self._places[k]
            side, magnitude = side + entry * self._ends[k], magnitude + fabs(entry * self._ends[k])
            if place >= program.n:
                cut.add_row(place - program.n, entry)
            else:
                cut.add(place, entry)
                magnitude += fabs(multiple * self._entries[k]) * cut.reach(place) / (1 - fraction)
        largest = level = norm = 0.0
        for k in range(cut.length):
            j = cut.columns[k]
            largest = max(largest, fabs(cut.values[j]) * lp.scale[j])
            magnitude += cut.sizes[j] * cut.reach(j)
        for k in range(cut.length):
            j = cut.columns[k]
            value, width = cut.values[j], program.upper[j] - program.lower[j]
            if not cut.has(j):
                side += fabs(value) * cut.reach(j)
            elif j >= self._width or fabs(value) * width <= NEGLIGIBLE * largest:
                # A handler's own columns mean something else on each box.
                side -= value * (program.lower[j] if value > 0 else program.upper[j])
            else:
                out.add(j, -value)
                level, norm = level + value * lp.point[j], norm + (value * lp.scale[j]) ** 2
        side += error(magnitude, 2 * cut.count + cut.length + self._items)
        if not (level > side and norm > 0 and out.entries - out.start[out.count] <= longest):
            out.abandon()
            return 0.0
        out.close(-side, INFINITY)
        return (level - side) / sqrt(norm)
