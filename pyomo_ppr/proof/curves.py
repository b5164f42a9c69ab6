"""Bounds and lines of the functions, a little weaker than those that the checker will find."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

from gmpy2 import mpq

from pyomo_ppr.proof import script
from pyomo_ppr.proof.checker.arithmetic import down
from pyomo_ppr.proof.checker.functions import CONCAVE, CONVEX, WAVE, Function, Piece
from pyomo_ppr.proof.checker.system import System

_VALUE_ERROR = 2e-15  # of a value from the C library
_STEP = 1e-6  # of a point's size: the half-width of the chord that stands in for a tangent
_OFF_THE_END = 1e-4  # of a range: how far a tangent stays from an end, where it may be vertical
_SAMPLES = 16  # of a function that is neither convex nor concave, to find its envelope
_STEEPEST = 1e9  # of the tangents that are taken far out
_FAR = 1e15  # stands in for an infinite end in a search
_GAIN = 0.03  # of a range: a smaller gain is not worth a preimage


class Line(NamedTuple):
    """sign·f(x) - slope·x >= level. ``fact`` cites it."""

    slope: float
    level: float
    fact: str


_FORMULAS: dict[str, Callable[[float], float]] = {
    "abs": abs,
    "mean": lambda x: x if x in (0, 1) else (x - 1) / math.log(x),
    "xlogx": lambda x: x and x * math.log(x),
}


class _Rounded:
    """A function in floats, to which the checker's own formulas for a bound apply."""

    least, _by_chords = Function.least, Function._by_chords

    def __init__(self, function: Function) -> None:
        self._function, self._holes = function, function.holes()
        self._shape = [(float(a), float(b), shape) for a, b, shape in function.shape()]
        self._error = 0.0 if function.name in ("abs", "floor") else _VALUE_ERROR
        exponent = float(function.exponent)
        known = function.code or _FORMULAS.get(function.name)
        self.evaluate = known or getattr(math, function.name)
        if function.name == "pow":
            self.evaluate = lambda x: math.pow(x, exponent)
        self._exactly = functools.lru_cache(32)(self._exactly_below)

    def holes(self) -> list[int]:
        return self._holes

    def pieces(self, lower: float, upper: float) -> list[Piece]:
        name = self._function.name
        if name not in ("sin", "cos") or not -1e6 < lower <= upper < min(lower + 12.9, 1e6):
            return self._shape
        turn = math.pi / 2
        return [
            (k * turn, (k + 1) * turn, CONCAVE if (k + (name == "cos")) % 4 < 2 else CONVEX)
            for k in range(int(lower // turn) - 1, int(upper // turn) + 2)
        ]

    def below(self, sign: int, x: float, from_left: bool = False) -> float:
        try:
            level = 0.0 if self._function.code else sign * self.evaluate(x)
        except (ValueError, OverflowError):
            level = 0.0
        if 1e-300 < abs(level) < 1e300:
            return float(level - self._error * abs(level))
        return self._exactly(sign, x, from_left)

    def _exactly_below(self, sign: int, x: float, from_left: bool) -> float:
        return float(down(self._function.below(sign, mpq(x) if math.isfinite(x) else x, from_left)))


class Curve:
    """The function in ``column``, of the column ``argument``."""

    def __init__(self, system: System, column: int) -> None:
        self.column = column
        self.function, self.argument = system.function_of(column)
        self.guards = sorted(system.needs.get(column, []))
        self._rounded = _Rounded(self.function)
        self._evaluate = self._rounded.evaluate
        self._holes = self.function.holes()
        self.image = functools.lru_cache(64)(self._image)
        self.line = functools.lru_cache(64)(self._line)

    def value(self, x: float) -> float:
        """Return f(x), or NaN where there is none."""
        try:
            return float(self._evaluate(x))
        except OverflowError:
            return math.copysign(math.inf, x if self.function.name == "sinh" else 1)
        except (ValueError, ArithmeticError, TypeError):
            return math.nan

    def tame(self, x: float) -> float:
        """Move a point towards 0 until the function's tangent there is of use to an LP."""
        while abs(x) > 1 and abs(self.value(x)) > _STEEPEST * abs(x):
            x /= 2
        return x

    def guard(self, lower: float, upper: float, is_on: Callable[[int], bool]) -> int | None:
        """Return a guard that is 1 and ensures a value on a range, or 0 if none is needed."""
        if self.guards[:1] == [0] or self.function.has_value(lower, upper):
            return 0
        return next(filter(is_on, self.guards), None)

    def _least(self, sign: int, slope: float, lower: float, upper: float, triples: Any) -> float:
        return float(self._rounded.least(sign, slope, lower, upper, triples))  # type: ignore[misc]

    def _image(self, lower: float, upper: float) -> tuple[float, float]:
        return self._least(1, 0.0, lower, upper, ()), -self._least(-1, 0.0, lower, upper, ())

    def pieces(self, lower: float, upper: float) -> list[tuple[float, float, int]]:
        """Return the pieces that meet a range in more than a point."""
        shape = self._rounded.pieces(lower, upper)
        return [piece for piece in shape if piece[0] < upper and piece[1] > lower]

    def is_convex(self, sign: int, lower: float, upper: float) -> bool:
        pole = any(lower < hole < upper for hole in self._holes)
        pieces = self.pieces(lower, upper)
        return not pole and all(sign * shape == CONVEX or b - a < 1e-15 for a, b, shape in pieces)

    def preimage(self, side: int, lower: float, upper: float, floor: float, cap: float) -> float:
        """Return how far an end of the argument can move in, over values outside [floor, cap]."""
        end = lower if side > 0 else upper
        least_gain = _GAIN * (upper - lower if upper - lower < math.inf else 1 + abs(end))
        moved = end
        for start, stop, shape in self.pieces(lower, upper)[::side]:
            near, far = (max(start, lower, -_FAR), min(stop, upper, _FAR))[::side]
            near, far = near + side * 1e-300, far - side * 1e-300  # off a pole at zero
            first = self.value(near)
            if shape == WAVE or floor <= first <= cap:
                break
            rising = not first > cap if first == first else self.value(far) > floor
            moved, crossed = self._last_outside(near, far, rising, floor if rising else cap)
            if crossed:
                break
        if moved == end or abs(moved - end) < least_gain < math.inf and not moved * end <= 0:
            return end
        moved -= side * 1e-11 * abs(moved)
        low, high = self._image(*(end, moved)[::side]) if side * (moved - end) > 0 else (floor, cap)
        return moved if low > cap or high < floor else end

    def _last_outside(self, near: float, far: float, rising: bool, level: float) -> Any:
        """Bisect a monotone piece. Return the last point short of a level, and if it is reached."""
        sign, value = 1 if rising else -1, self.value
        if sign * (value(far) - level) < 0:
            return far, False
        # The bisection is on a scale that is logarithmic far from 0, so it suits any range.
        a, b = math.asinh(near * 1e12), math.asinh(far * 1e12)
        for _ in range(32):
            middle = (a + b) / 2
            x = math.sinh(middle) / 1e12
            if sign * (value(x) - level) < 0:
                a, near = middle, x
            else:
                b = middle
        return near, True

    def _triple(self, x: float, start: float, end: float) -> list[float]:
        """Return three points around x, inside a piece."""
        step = max(_STEP * min(x - start, end - x, 1 + abs(x)), 4 * math.ulp(x))
        return [x - step, x, x + step]

    def _line(self, sign: int, x: float, lower: float, upper: float) -> Line | None:
        """Return a line under sign·f on a range, as high at x as can be found."""
        pieces = self.pieces(lower, upper)
        if not pieces:
            return None
        low, high = max(lower, pieces[0][0]), min(upper, pieces[-1][1])
        x = min(max(x, low), high)
        if self.is_convex(sign, lower, upper) or high - low == math.inf:
            start, end, _ = next(piece for piece in pieces if x <= piece[1])
            margin = _OFF_THE_END * min(high - low, end - start, 1.0)
            x = start + margin if x <= start + 1e-6 * margin else x
            x = end - margin if x >= end - 1e-6 * margin else x
            triples = [self._triple(x, start, end)]
            slope = self._chord(sign, triples[0][0], triples[0][2])
        elif self.is_convex(-sign, lower, upper):
            slope, triples = self._chord(sign, low, high), []
        else:
            slope, triples = self._envelope(sign, x, low, high), []
        if not abs(slope) < 1e12:
            return None
        for start, end, shape in pieces if len(pieces) > len(triples) else ():
            if sign * shape == CONVEX and not any(start < own[1] < end for own in triples):
                touch = self._lowest(sign, slope, max(start, low, -_FAR), min(end, high, _FAR))
                triples.append(self._triple(touch, start, end))
        level = self._least(sign, slope, lower, upper, triples)
        if not math.isfinite(level):
            return None
        # For the rounding of the products with the slope.
        ends = [
            abs(end) for end in (low, high) if abs(end) < math.inf and len(triples) < len(pieces)
        ]
        level -= 1e-14 * (
            abs(level) + abs(slope) * max([abs(x), *ends, *(abs(t[1]) for t in triples)])
        )
        return Line(slope, level, script.fact("line", self.column, sign, slope, triples))

    def _chord(self, sign: int, a: float, b: float) -> float:
        return sign * (self.value(b) - self.value(a)) / (b - a) if b > a else 0.0

    def _envelope(self, sign: int, x: float, low: float, high: float) -> float:
        """Return the slope at x of the convex envelope, from samples."""
        near = 1e-3 * (high - low)
        grid = [low + (high - low) * k / _SAMPLES for k in range(_SAMPLES + 1)]
        hull: list[tuple[float, float]] = []
        for t in sorted({*grid, max(x - near, low), min(x + near, high)}):
            y = sign * self.value(t)
            while len(hull) > 1 and math.isfinite(y):
                (t0, y0), (t1, y1) = hull[-2:]
                if (y1 - y0) * (t - t0) < (y - y0) * (t1 - t0):
                    break
                hull.pop()
            hull += [(t, y)] * math.isfinite(y)
        for (t0, y0), (t1, y1) in zip(hull, hull[1:], strict=False):
            if x <= t1:
                return (y1 - y0) / (t1 - t0)
        return math.nan

    def _lowest(self, sign: int, slope: float, a: float, b: float) -> float:
        """Return about where a convex sign·f(x) - slope·x is least, strictly inside a range."""
        for _ in range(24):
            middle, step = (a + b) / 2, (b - a) / 64
            if self._chord(sign, middle - step, middle + step) > slope:
                b = middle + step
            else:
                a = middle - step
        return (a + b) / 2
