# cython: wraparound=False
"""The bounds of a model's columns, with a stack of their changes and the reason for each."""

from typing import Any

import cython
import numpy as np

from pyomo_ppr.maths.floats import doubles, grown, ints, new_doubles, new_ints
from pyomo_ppr.model import box as boxes
from pyomo_ppr.model.box import Box
from pyomo_ppr.model.model import Model

if not cython.compiled:
    from pyomo_ppr.maths.libm import INFINITY, fabs, floor

# A reason is the number of one of the propagator's constraints, or one of these.
DECIDED, BY_LP = -1, -2  # `Conflicts` adds a third
WHOLE, CROSSING = boxes.WHOLE, boxes.CROSSING
HUGE = 1e150  # no bound is taken beyond this, so that products of two cannot overflow
PROGRESS = 0.02  # of a range: a smaller change is no reason for another round of propagation
_FIRST_ROOM = 256


class Domain:
    """Each bound is held as a *cap*: on column j at ``caps[j]``, and on -j at ``caps[width + j]``.

    A local column's bounds are those that hold if its Disjunct is selected. Where they leave no
    value, the indicator becomes 0, and they no longer count.

    Attributes:
        empty: Whether a change has left no point. ``culprit`` is then the reason that did, and
            ``refused`` the cap that it would have set, or -1.
        depth: The number of changes, which marks a state for `undo`. Change k gave the cap
            ``changed[k]`` a new value for ``reasons[k]``; it had been ``old[k]``, since the change
            ``previous[k]``. ``latest`` has each cap's last change, or -1.
        touched: The first ``touches`` entries list the columns that have changed since `forget`.
        least_gain: The share of its range by which a continuous variable's bound must move.
    """

    def __init__(self, model: Model) -> None:
        width = self.width = model.width
        self.n, self.caps = model.n, new_doubles(2 * width, np.inf)
        self.owner = ints(model.column_owner)
        self._integer = ints(np.append(model.integer, np.zeros(width - model.n)))
        self._divides = ints(np.isin(np.arange(width), model.denominators))
        self.changed, self.reasons = new_ints(_FIRST_ROOM), new_ints(_FIRST_ROOM)
        self.previous, self.old = new_ints(_FIRST_ROOM), new_doubles(_FIRST_ROOM)
        self.latest = new_ints(2 * width, -1)
        self.touched, self._is_touched = new_ints(width), new_ints(width)
        self.depth = self.touches = 0
        self.empty = self.progressed = False
        self.culprit = self.refused = -1
        self.least_gain = 0.0

    def lower(self, j: int) -> float:
        return -self.caps[self.width + j]

    def upper(self, j: int) -> float:
        return self.caps[j]

    def is_off(self, indicator: int) -> bool:
        """Return whether an indicator, which may be GLOBAL, is 0."""
        return indicator >= 0 and self.caps[indicator] < 0.5

    def box(self) -> Box:
        """Return a copy of the bounds, with [0, 0] for the columns of a Disjunct that is off."""
        caps, owner = np.asarray(self.caps), np.asarray(self.owner)
        lower, upper = 0.0 - caps[self.width :], caps[: self.width].copy()
        if owner.max(initial=-1) >= 0:
            off = (owner >= 0) & (upper[owner] < 0.5)
            lower[off] = upper[off] = 0.0
        return Box(lower, upper)

    def assign(self, box: Box) -> None:
        """Take any box, of the variables or of all the columns. It can be undone."""
        caps = np.full(2 * self.width, np.inf)
        caps[: len(box.upper)] = box.upper
        caps[self.width : self.width + len(box.lower)] = -box.lower
        self._assign(doubles(caps), ints(np.flatnonzero(caps != np.asarray(self.caps))))

    def _assign(self, caps: Any, different: Any) -> None:
        for k in range(len(different)):
            self._record(different[k], caps[different[k]], DECIDED)

    def settle(self) -> None:
        """Make the present bounds the ones that `undo` stops at."""
        for k in range(self.depth):
            self.latest[self.changed[k]] = -1
        self.depth = 0

    def undo(self, depth: int) -> None:
        """Go back to an earlier state."""
        while self.depth > depth:
            self.depth -= 1
            cap = self.changed[self.depth]
            self.caps[cap], self.latest[cap] = self.old[self.depth], self.previous[self.depth]
            self._touch(cap)
        self.empty = False

    def forget(self) -> None:
        for k in range(self.touches):
            self._is_touched[self.touched[k]] = 0
        self.touches = 0

    def _touch(self, cap: int) -> None:
        j = cap if cap < self.width else cap - self.width
        if not self._is_touched[j]:
            self._is_touched[j], self.touched[self.touches] = 1, j
            self.touches += 1

    def _record(self, cap: int, value: float, reason: int) -> None:
        k = self.depth
        if k == len(self.changed):
            self.changed, self.reasons = grown(self.changed, 2 * k), grown(self.reasons, 2 * k)
            self.previous, self.old = grown(self.previous, 2 * k), grown(self.old, 2 * k)
        self.changed[k], self.reasons[k] = cap, reason
        self.previous[k], self.old[k] = self.latest[cap], self.caps[cap]
        self.caps[cap], self.latest[cap] = value, k
        self.depth += 1
        self._touch(cap)

    def tighten(self, j: int, lower: float, upper: float, reason: int) -> None:
        """Narrow a column's range. An end that is NaN changes nothing."""
        if upper < self.caps[j]:
            self.cap(j, upper, reason)
        if -lower < self.caps[self.width + j]:
            self.cap(self.width + j, -lower, reason)

    def cap(self, cap: int, value: float, reason: int) -> None:
        """Lower a cap, with an integer's rounded."""
        width = self.width
        j = cap if cap < width else cap - width
        if self.empty or self.is_off(self.owner[j]) or not value <= HUGE:
            return
        old, opposite = self.caps[cap], self.caps[cap + width if cap < width else j]
        if self._integer[j]:
            value = floor(value + WHOLE)
        # A quotient's equation also holds at 0/0, so nothing else would rule that out.
        if self._divides[j] and value == 0 and (self._integer[j] or opposite == 0):
            value = -1.0
        overlap = -value - opposite
        if overlap > 0:
            slight = overlap <= CROSSING * max(1.0, min(fabs(value), fabs(opposite)))
            if self._integer[j] or not slight or overlap == INFINITY:
                self.rule_out(self.owner[j], reason, cap)
                return
            value = overlap - opposite  # it keeps as much room as it lacked
        value = max(value, -HUGE)
        span = old + opposite if old + opposite < INFINITY else 1 + fabs(value)
        gain = old - value
        slight = gain < self.least_gain * span and j < self.n and reason != DECIDED
        if not gain > 0 or (slight and value != 0 and not self._integer[j]):
            return
        if j < self.n and gain > PROGRESS * span + 1e-9 * fabs(value) + 1e-12:
            self.progressed = True
        self._record(cap, value, reason)

    def rule_out(self, indicator: int, reason: int, refused: int) -> None:
        """Note that what an indicator owns cannot hold."""
        if indicator >= 0 and self.caps[self.width + indicator] > -0.5:
            self.cap(indicator, 0.0, reason)
        elif not self.empty:
            self.empty, self.culprit, self.refused = True, reason, refused

    def normalise(self, j: int) -> None:
        """Apply to a column whose bounds were assigned what `cap` applies to each change."""
        width = self.width
        lower, upper = -self.caps[width + j], self.caps[j]
        if lower > upper and not self.is_off(self.owner[j]):
            self._record(j, INFINITY, DECIDED)
        if self._integer[j] or self._divides[j] or lower > upper:
            self.cap(j, upper, DECIDED)
            self.cap(width + j, -lower, DECIDED)

    def changes(self) -> tuple[Any, Any]:
        """Return the variables' caps that have changed since `settle`, and their values."""
        caps, values, count = new_ints(self.depth), new_doubles(self.depth), 0
        for k in range(self.depth):
            cap = self.changed[k]
            if self.latest[cap] == k and (cap if cap < self.width else cap - self.width) < self.n:
                caps[count], values[count] = cap, self.caps[cap]
                count += 1
        return np.asarray(caps)[:count].copy(), np.asarray(values)[:count].copy()

    def apply(self, caps: Any, values: Any) -> None:
        """Make the `changes` of another time, as far as they still tighten."""
        for k in range(len(caps)):
            if values[k] < self.caps[caps[k]]:
                self.cap(caps[k], values[k], DECIDED)
