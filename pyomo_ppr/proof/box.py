# cython: wraparound=False
"""The writer's box, in floating point, with a log of the steps that narrowed it.

Each step mirrors one of the checker's, and rounds outwards. So the checker's box always lies
within this one, and whatever follows here follows there.
"""

from typing import Any

import cython
import numpy as np

from pyomo_ppr.backends.program import Program, RowBuffer
from pyomo_ppr.maths.floats import doubles, grown, ints, new_doubles, new_ints

if not cython.compiled:
    from pyomo_ppr.maths.floats import down, error, finite, step_work, up
    from pyomo_ppr.maths.libm import INFINITY, fabs, floor, sqrt

ROW, CONFLICT, PRODUCT, FACTOR, IMAGE, PREIMAGE, BY_LP, KINDS = range(8)  # as in `script`
TINY, HUGE = 1e-100, 1e100  # no bound is kept outside these, so products stay normal doubles
LEAST_GAIN, LP_GAIN = 0.02, 0.1  # of a range: a smaller change is not worth a step of the proof
THINNEST = 1e-10  # of its ends: a narrower range is left alone
CANCELLED = 1e-9  # of its terms: a smaller sum of them may be zero but for rounding
FARTHEST_CORNER = 1e12  # a row at a corner farther out only spoils the LP
FEW_VALUES = 1000.0  # in a range of integers, of which each one that is removed counts
UNBOUNDED = 1e19  # a bound beyond this is none to an LP
VISITS = 12  # of each constraint on average, in one propagation


class Box:
    """``caps[j]`` bounds column j from above, and ``caps[n + j]`` bounds its negative.

    Entry k of the log, of ``count``, gave the cap ``changed[k]`` its ``values[k]`` for
    ``reasons[k]``. ``on_function`` is called with the number of a function to propagate.
    """

    def __init__(self, layout: Any) -> None:
        n = self.n = len(layout.whole)
        self.caps, self._whole = new_doubles(2 * n, np.inf), ints(layout.whole)
        self.rows, self._line = RowBuffer(), RowBuffer()
        self.rows.extend(layout.rows)
        self._guards, self._products = ints(layout.guards), ints(layout.products)
        self._corners = ints(layout.corners)
        self._first_product = self.rows.count
        self._first_function = self._first_product + len(layout.products)
        self._size = self._first_function + len(layout.functions)
        self._watch_start, self._watchers = map(ints, layout.watchers())
        self._queue, self._queued = new_ints(self._size), new_ints(self._size)
        self.reasons, self.changed, self.values = new_ints(64), new_ints(64), new_doubles(64)
        self.slopes, self.tops, self.doubtful = new_doubles(n), new_doubles(n), new_ints(n)
        self._sizes, self._counts = new_doubles(n), new_doubles(n)
        self.count = self._head = self._waiting = 0
        self.work, self.empty = 0.0, False
        self.on_function: Any = None
        for cap, value in enumerate(doubles(layout.caps)):
            self.cap(cap, value, BY_LP, 0.0)
        self.count = 0

    def cap(self, cap: int, value: float, reason: int, gain: float) -> bool:
        """Lower a cap if that gains this share of the range. Return whether it did."""
        j = cap if cap < self.n else cap - self.n
        old, opposite = self.caps[cap], self.caps[cap + self.n if cap < self.n else j]
        if self.empty or not value < HUGE:
            return False
        given = value
        if fabs(value) < TINY:
            value = TINY if value > 0 else 0.0
        value = floor(max(value, -HUGE)) if self._whole[j] else max(value, -HUGE)
        if not value < old:
            return False
        if gain > 0 and value >= -opposite and old < INFINITY and not (value <= 0 < old):
            width = old + opposite if opposite < INFINITY else 1 + fabs(value)
            slight = old - value < gain * width and not (self._whole[j] and width <= FEW_VALUES)
            if slight or width < THINNEST * (fabs(value) + 1e-3):
                return False
        self.caps[cap], self.empty = value, value < -opposite
        self._note(cap, given, reason)
        self.wake(j)
        return True

    def _note(self, cap: int, value: float, reason: int) -> None:
        k = self.count
        if k == len(self.reasons):
            self.reasons, self.changed = grown(self.reasons, 2 * k), grown(self.changed, 2 * k)
            self.values = grown(self.values, 2 * k)
        self.reasons[k], self.changed[k], self.values[k] = reason, cap, value
        self.count += 1

    def wake(self, j: int) -> None:
        """Queue the constraints on a column."""
        for e in range(self._watch_start[j], self._watch_start[j + 1]):
            constraint = self._watchers[e]
            if not self._queued[constraint]:
                self._queue[(self._head + self._waiting) % self._size] = constraint
                self._queued[constraint] = 1
                self._waiting += 1

    def propagate(self) -> bool:
        """Follow the changes, and return whether any point is left."""
        visits = 0
        while self._waiting:
            constraint = self._queue[self._head]
            self._head, self._waiting = (self._head + 1) % self._size, self._waiting - 1
            self._queued[constraint] = 0
            if self.empty or visits > VISITS * self._size:
                continue
            visits += 1
            if constraint < self._first_product:
                self._through_row(constraint, 1)
                self._through_row(constraint, -1)
            elif constraint < self._first_function:
                self._through_product(constraint - self._first_product)
            else:
                self.on_function(constraint - self._first_function)
        self.work += 30 * step_work() * visits
        return not self.empty

    def _through_row(self, i: int, sign: int) -> None:
        rows, n, guard = self.rows, self.n, self._guards[i]
        side = rows.lower[i] if sign > 0 else -rows.upper[i]
        if self.empty or side == -INFINITY or self.caps[guard] < 1:
            return
        first, stop = rows.start[i], rows.start[i + 1]
        most, magnitude, endless = -side, fabs(side), -1
        for e in range(first, stop):
            c = sign * rows.value[e]
            top = fabs(c) * self.caps[rows.column[e] + (0 if c > 0 else n)]
            if top < INFINITY:
                most, magnitude = most + top, magnitude + fabs(top)
            elif endless >= 0:
                return
            else:
                endless = e
        most += error(magnitude, stop - first)
        number, holds = 2 * i + (sign < 0), self.caps[n + guard] <= -1
        if most < 0 and endless < 0:
            self.cap(guard, 0.0, KINDS * number + CONFLICT, 0.0)
        elif holds:
            for e in range(first if endless < 0 else endless, stop if endless < 0 else endless + 1):
                c, j = sign * rows.value[e], rows.column[e]
                top = 0.0 if endless >= 0 else fabs(c) * self.caps[j + (0 if c > 0 else n)]
                value = up((most - top) / fabs(c), 0)
                self.cap(j + (n if c > 0 else 0), value, KINDS * number + ROW, LEAST_GAIN)

    def _multiply(self, a: float, b: float, c: float, d: float) -> None:
        """Put the ends of [a, b]·[c, d] into ``_low`` and ``_high``."""
        ac, ad, bc, bd = _times(a, c), _times(a, d), _times(b, c), _times(b, d)
        self._low, self._high = down(min(ac, ad, bc, bd), 1), up(max(ac, ad, bc, bd), 1)

    def _narrow(self, j: int, reason: int) -> None:
        self.cap(j, self._high, reason, LEAST_GAIN)
        self.cap(self.n + j, -self._low, reason, LEAST_GAIN)

    def _through_product(self, k: int) -> None:
        j, p, q = self._products[3 * k], self._products[3 * k + 1], self._products[3 * k + 2]
        if p == q:
            self._through_square(k)
            return
        caps, n = self.caps, self.n
        self._multiply(-caps[n + p], caps[p], -caps[n + q], caps[q])
        self._narrow(j, KINDS * 2 * k + PRODUCT)
        if -caps[n + j] > self._low or caps[j] < self._high:
            self._divide(j, p, q, KINDS * 2 * k + FACTOR)
            self._divide(j, q, p, KINDS * (2 * k + 1) + FACTOR)

    def _divide(self, j: int, p: int, q: int, reason: int) -> None:
        """Narrow p, where j = p·q."""
        least, most = -self.caps[self.n + j], self.caps[j]
        low, high = -self.caps[self.n + q], self.caps[q]
        if self.empty or (low <= 0 <= high and (least <= 0 <= most or low < 0 < high)):
            return
        if low != 0 or high != 0:
            self._multiply(
                least, most, 1 / high if high else -INFINITY, 1 / low if low else INFINITY
            )
            self._narrow(p, reason)

    def _through_square(self, k: int) -> None:
        j, x, caps, n = self._products[3 * k], self._products[3 * k + 1], self.caps, self.n
        nearest, farthest = max(-caps[n + x], -caps[x], 0.0), max(caps[n + x], caps[x])
        self._multiply(nearest, farthest, nearest, farthest)
        self._narrow(j, KINDS * j + IMAGE)
        if self.empty:
            return
        # Each new end must have a square that is strictly outside the square's bounds.
        outer, inner = up(sqrt(max(caps[j], 0.0)), 1) + TINY, down(sqrt(max(-caps[n + j], 0.0)), 1)
        reason = KINDS * j + PREIMAGE
        self.cap(x, outer, reason, LEAST_GAIN)
        self.cap(n + x, outer, reason, LEAST_GAIN)
        if inner > 0 and caps[n + x] <= inner:
            self.cap(n + x, -inner, reason, LEAST_GAIN)
        if inner > 0 and caps[x] <= inner:
            self.cap(x, -inner, reason, LEAST_GAIN)

    def load(self, program: Program) -> None:
        """Give an LP the bounds, the rows whose guards are 1, and McCormick's rows."""
        caps, n, line = self.caps, self.n, self._line
        for j in range(n):
            program.lower[j] = -caps[n + j] if caps[n + j] < UNBOUNDED else -INFINITY
            program.upper[j] = caps[j] if caps[j] < UNBOUNDED else INFINITY
        for i in range(self.rows.count):
            on = caps[n + self._guards[i]] <= -1
            lower = self.rows.lower[i] if on else -INFINITY
            upper = self.rows.upper[i] if on else INFINITY
            if lower != program.rows.lower[i] or upper != program.rows.upper[i]:
                program.set_sides(i, lower, upper)
        for k in range(len(self._corners) // 4):
            row, j = self._corners[4 * k], self._corners[4 * k + 1]
            first, second = self._corners[4 * k + 2], self._corners[4 * k + 3]
            # The two caps' slacks are a - s·p and b - t·q, whose product is not negative.
            a, s = caps[first], 1.0 if first < n else -1.0
            b, t = caps[second], 1.0 if second < n else -1.0
            line.clear()
            line.add(j, s * t)
            if first % n == second % n:
                line.add(first % n, -s * b - t * a)
            else:
                line.add(first % n, -s * b)
                line.add(second % n, -t * a)
            line.at_least(-a * b if max(fabs(a), fabs(b)) < FARTHEST_CORNER else INFINITY)
            program.overwrite(row, line, 0)
        self.work += step_work() * (2 * n + 5 * len(self._corners))

    def combine(self, program: Program, duals: Any) -> None:
        """Add up multiples of an LP's rows into a form that is not negative, with ``slopes``.

        ``tops`` has the most of each term, and ``most`` that of the form, but for the ``endless``
        terms. A column with no bound whose slope may be zero is ``doubtful``, and counts for 0.
        """
        rows, n = program.rows, self.n
        for j in range(n):
            self.slopes[j] = self._sizes[j] = self._counts[j] = 0.0
        most = magnitude = 0.0
        terms = self.doubts = self.endless = 0
        for i in range(rows.count):
            side = rows.lower[i] if duals[i] > 0 else rows.upper[i]
            if duals[i] == 0 or not finite(side * duals[i]):
                duals[i] = 0.0
                continue
            most, magnitude = most - duals[i] * side, magnitude + fabs(duals[i] * side)
            terms += 1
            for e in range(rows.start[i], rows.start[i + 1]):
                j, term = rows.column[e], duals[i] * rows.value[e]
                self.slopes[j] += term
                self._sizes[j] += fabs(term)
                self._counts[j] += 1
        for j in range(n):
            slope, doubt, top = self.slopes[j], error(self._sizes[j], self._counts[j]), 0.0
            high, low = self.caps[j], -self.caps[n + j]
            self.doubtful[j] = high - low > UNBOUNDED and 0 < self._sizes[j] * CANCELLED >= fabs(
                slope
            )
            if self.doubtful[j]:
                self.doubts += 1
                self.slopes[j] = 0.0
            elif self._sizes[j] > 0:
                self._multiply(slope - doubt, slope + doubt, low, high)
                top, terms = self._high, terms + 1
                # What a tightening divides by must be sure of its sign and of most of its digits.
                self.slopes[j] = slope if fabs(slope) > 1e6 * doubt else 0.0
                self._sizes[j] = doubt
            self.tops[j] = top
            if top < INFINITY:
                most, magnitude = most + top, magnitude + fabs(top)
            else:
                self.endless += 1
        self.most = most + error(magnitude, terms)
        self.work += step_work() * (10 * n + rows.count)

    def implied(self, j: int) -> float:
        """Return the cap that the last combination gives a column, on the side of its slope."""
        own = self.tops[j] == INFINITY
        if self.slopes[j] == 0 or self.endless > own:
            return INFINITY
        value = (self.most if own else self.most - self.tops[j]) / fabs(self.slopes[j])
        return up(value + 2 * fabs(value * self._sizes[j] / self.slopes[j]), 0)

    def conclude(self, target: int, skipped: int) -> None:
        """Narrow the box by the last combination, with any fair gain taken for the target."""
        if self.most < 0 and not self.endless:
            self.cap(0, 0.0, BY_LP, 0.0)
        for j in range(self.n):
            if self.slopes[j] != 0 and j != skipped:
                cap = j + self.n if self.slopes[j] > 0 else j
                self.cap(cap, self.implied(j), BY_LP, LEAST_GAIN if j == target else LP_GAIN)


def _times(a: float, b: float) -> float:
    return a * b if a != 0 and b != 0 else 0.0
