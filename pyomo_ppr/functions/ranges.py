# cython: wraparound=False
"""The image of an interval under a function, and the preimage of a range, piece by piece."""

from typing import Any

import cython
import numpy as np

from pyomo_ppr.functions import pieces, precision
from pyomo_ppr.functions.scalars import Scalar
from pyomo_ppr.maths.floats import doubles, ints

if not cython.compiled:
    from pyomo_ppr.functions.scalars import place_among
    from pyomo_ppr.maths.floats import clip, divide
    from pyomo_ppr.maths.libm import INFINITY, copysign, fabs, floor, sqrt, tan

HUGE, QUARTER, COUNTABLE = precision.HUGE, pieces.QUARTER, pieces.COUNTABLE
# An inverse is moved out by this share of itself, which covers the rounding of 1/p in y**(1/p).
OUTWARD = 2e-13
SETTLED = 1e-9  # of its size: a search ends once its bracket or its step is this small
MOST_STEPS = 60  # of that search, which halves the exponent before it halves the range
FAR, NEAR = 1e300, 1e-300  # stand for infinity and zero in a geometric mean

Pair = tuple[float, float]


class Ranges:
    """The methods mean what those of `Function` do, for one interval.

    ``image`` and ``preimage`` ask the function itself if it has its ``own``, and are otherwise the
    generic ones. Use it with NumPy's warnings off.
    """

    def __init__(self, scalar: Scalar, own: set[str]) -> None:
        function = scalar.function
        self.scalar, table = scalar, function.pieces
        self._own_image, self._own_preimage = "image" in own, "preimage" in own
        self.start, self.end = function.domain
        self._least, self._most = function.codomain
        self._periodic, self._count = isinstance(table, pieces.Quarters), len(table.trends)
        self._edges, self._inner = doubles(table.edges), doubles(table.edges[1 : self._count])
        self._curvatures, self._trends = ints(table.runs.curvature), ints(table.runs.trend)
        self._run_least, self._run_most = doubles(table.runs.least), doubles(table.runs.most)
        self._holes = doubles(function.undefined)
        self._from_right = doubles([function.limit(p, np.inf) for p in function.undefined])
        self._from_left = doubles([function.limit(p, -np.inf) for p in function.undefined])
        self._monotone = bool(table.trends.all())

    def _run(self, lower: float, upper: float) -> int:
        """Return the place of an interval's first and last piece in the square tables."""
        if self._periodic:
            first, last = quarter(lower, 0), quarter(upper, -1)
            countable = max(fabs(lower), fabs(upper)) <= COUNTABLE
            length = min(max(last - first, 0), 4) if countable else 4 * (lower != upper)
            return (first & 3) * (self._count + 1) + length
        if self._count == 1:
            return 0
        first = place_among(self._inner, self._count - 1, lower, True)
        last = place_among(self._inner, self._count - 1, upper, False)
        return first * self._count + max(first, last)

    def curvature(self, lower: float, upper: float) -> int:
        lower = clip(lower, self.start, self.end)
        return self._curvatures[self._run(lower, clip(upper, lower, self.end))]

    def _is_hole(self, x: float) -> bool:
        for k in range(len(self._holes)):  # noqa: SIM110  (a generator is not compiled)
            if x == self._holes[k]:
                return True
        return False

    def _end(self, x: float, lower: bool) -> float:
        """Return the value at the lower or the upper end, or the limit from inside."""
        for k in range(len(self._holes)):
            if x == self._holes[k]:
                return self._from_right[k] if lower else self._from_left[k]
        return self.scalar.value(x)

    def image(self, lower: float, upper: float) -> Pair:
        if self._own_image:
            low, high = self.scalar.function.image(np.array([lower]), np.array([upper]))
            return low[0].item(), high[0].item()
        return self.generic_image(lower, upper)

    def generic_image(self, lower: float, upper: float) -> Pair:
        lower, upper = max(lower, self.start), min(upper, self.end)
        if lower > upper or (lower == upper and self._is_hole(lower)):
            return INFINITY, -INFINITY
        left, right = self._end(lower, True), self._end(upper, False)
        if left != left or right != right:
            return self._least, self._most
        left_error, right_error = self.scalar.error(lower, left), self.scalar.error(upper, right)
        run = self._run(lower, upper)
        low = min(left - left_error, right - right_error, self._run_least[run], HUGE)
        high = max(left + left_error, right + right_error, self._run_most[run], -HUGE)
        sag = 0.0
        for piece in range(run // self._count, 0 if self._monotone else run % self._count + 1):
            if self._trends[piece * (self._count + 1)] == 0:
                width = min(upper, self._edges[piece + 1]) - max(lower, self._edges[piece])
                sag = max(sag, self.scalar.sag(piece, width))
        return max(low - sag, self._least), min(high + sag, self._most)

    def preimage(self, lower: float, upper: float, low: float, high: float) -> Pair:
        if self._own_preimage:
            start, stop = self.scalar.function.preimage(
                *np.array([[lower], [upper], [low], [high]])
            )
            return start[0].item(), stop[0].item()
        return self.generic_preimage(lower, upper, low, high)

    def generic_preimage(self, lower: float, upper: float, low: float, high: float) -> Pair:
        lower, upper = max(lower, self.start), min(upper, self.end)
        start, stop = INFINITY, -INFINITY
        for piece in range(self._count if low <= high else 0):
            a, b = max(lower, self._edges[piece]), min(upper, self._edges[piece + 1])
            if a < b or (a == b and not self._is_hole(a)):
                first, last = self._on_piece(piece, a, b, low, high)
                start, stop = min(start, first), max(stop, last)
        return start, stop

    def _on_piece(self, piece: int, a: float, b: float, low: float, high: float) -> Pair:
        trend = self._trends[piece * (self._count + 1)]
        sag = 0.0 if trend else self.scalar.sag(piece, b - a)
        at_a = self._outside(a, self._end(a, True), sag, low, high)
        at_b = self._outside(b, self._end(b, False), sag, low, high)
        if at_a != 0 and at_a == at_b:
            return INFINITY, -INFINITY
        start = self._moved(a, b, at_a, low if at_a > 0 else high) if trend and at_a else a
        stop = self._moved(b, a, at_b, low if at_b > 0 else high) if trend and at_b else b
        return start, stop

    def _outside(self, x: float, y: float, sag: float, low: float, high: float) -> int:
        """Return 1 if a value is surely below a range, -1 if surely above it, and otherwise 0."""
        doubt = self.scalar.error(x, y) + sag
        return 1 if y + doubt < low else -1 if y - doubt > high else 0

    def _is_short(self, x: float, y: float, sign: int, target: float) -> bool:
        """Return whether sign · y, the value at x, is proven to be at most sign · target."""
        return sign * y + self.scalar.error(x, y) <= sign * target and not self._is_hole(x)

    def _moved(self, near: float, far: float, sign: int, target: float) -> float:
        """Return the point furthest from an end that is found to be still short of the target."""
        scalar = self.scalar
        # Aim short of the target, so that the check passes whatever the rounding.
        aim = target - 3 * sign * scalar.error(scalar.root, target)
        x = scalar.inverse(aim, min(near, far), max(near, far))
        if x == x:
            x = x if x == scalar.root else x + copysign(OUTWARD * x, near - far)
            x = clip(x, min(near, far), max(near, far))
            if self._is_short(x, scalar.value(x), sign, target):
                return x
        x, last_step = _between(near, far), INFINITY
        for _ in range(MOST_STEPS):
            y = scalar.value(x)
            short = self._is_short(x, y, sign, target)
            near, far = (x, far) if short else (near, x)
            step = divide(target - 2 * sign * scalar.error(x, y) - y, scalar.slope(x))
            if fabs(far - near) <= SETTLED * fabs(x) or (short and fabs(step) <= SETTLED * fabs(x)):
                break
            # Newton's step is taken a hair short, and only while it shrinks fast enough.
            x += step + copysign(SETTLED / 4 * x, near - far)
            if not (min(near, far) < x < max(near, far) and fabs(step) < last_step / 2):
                x = _between(near, far)
            last_step = fabs(step)
        return near


def _between(a: float, b: float) -> float:
    """Return a point that halves a range, by the exponent where that spans magnitudes."""
    if min(a, b) < 0 < max(a, b):
        return 0.0
    small, large = clip(min(fabs(a), fabs(b)), NEAR, FAR), clip(max(fabs(a), fabs(b)), NEAR, FAR)
    if large <= 8 * small:
        return clip(a / 2 + b / 2, -FAR, FAR)
    middle = 1.0 if small < 1e-3 and large > 1e3 else sqrt(small) * sqrt(large)
    return copysign(large / 16 if small == NEAR and 1e-4 < large <= 1e3 else middle, a + b)


def quarter(x: float, at_zero: int) -> int:
    """Return the number of the quarter turn that holds x. Zero is the only float on an edge."""
    if x == 0:
        return at_zero
    x = clip(x, -COUNTABLE, COUNTABLE)
    edge = int(floor(x / QUARTER + 0.5))
    # The tangent is accurate however close the edge is, and its sign tells the side.
    return edge - ((tan(x) < 0) == (edge & 1 == 0))


def each(method: Any, *arguments: Any) -> tuple[Any, Any]:
    """Return the two results of a method for each entry of some arrays."""
    columns = [np.asarray(argument, float).tolist() for argument in arguments]
    found = np.array(list(map(method, *columns)), float).reshape(-1, 2)
    return found[:, 0].copy(), found[:, 1].copy()
