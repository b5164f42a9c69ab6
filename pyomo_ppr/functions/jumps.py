"""Functions with two values and one jump, at zero. Their graphs are closed there."""

from __future__ import annotations

import numpy as np

from pyomo_ppr.functions.base import Pair, register
from pyomo_ppr.functions.precision import RELATIVE
from pyomo_ppr.functions.steps import STEEPEST, Steps
from pyomo_ppr.maths.polynomial import Array


class Jump(Steps):
    """The low end of the ``codomain`` left of zero, and its high end right of zero."""

    two_valued = True
    breaks = (0.0,)

    def reaches_high(self, upper: Array) -> Array:
        """Return whether an interval that ends here holds the higher value."""
        raise NotImplementedError

    def image(self, lower: Array, upper: Array) -> Pair:
        low, high = self.codomain
        has_low, has_high = lower < 0, self.reaches_high(upper)
        empty = (lower > upper) | ~(has_low | has_high)
        least, most = np.where(has_low, low, high), np.where(has_high, high, low)
        return np.where(empty, np.inf, least), np.where(empty, -np.inf, most)

    def curvature(self, lower: Array, upper: Array) -> Array:
        return np.equal(*self.image(lower, upper)).astype(int)

    def preimage(self, lower: Array, upper: Array, low: Array, high: Array) -> Pair:
        first, second = self.codomain
        left = (lower < 0) & (low <= first) & (first <= high)
        right = self.reaches_high(upper) & (low <= second) & (second <= high)
        empty = (lower > upper) | ~(left | right)
        start = np.where(left, lower, np.maximum(lower, 0.0))
        stop = np.where(right, upper, np.minimum(upper, 0.0))
        return np.where(empty, np.inf, start), np.where(empty, -np.inf, stop)

    def support(self, side: int, lower: Array, upper: Array, at: Array) -> Pair:
        # Each side of the hull is a level line, and a ramp from the jump to one end.
        least, most = self.image(lower, upper)
        level, reach = (least, upper) if side > 0 else (most, -lower)
        width = np.where(np.isinf(upper - lower), reach, upper - lower)
        ramp = np.minimum((most - least) / reach * (1 - RELATIVE), STEEPEST / width)
        sloped = (least < most) & (side * at > 0) & (reach > 0) & np.isfinite(ramp)
        return side * np.where(sloped, ramp, 0.0), np.where(least > most, -np.inf, side * level)

    def enclosure(self, breakpoints: Array) -> Pair:
        points = np.asarray(breakpoints, dtype=float)
        a, b = points[:-1], points[1:]
        least, most = self.image(a, b)
        jump = np.clip(0.0, a, b)
        return np.column_stack([a, jump, jump, b]), np.column_stack([least, least, most, most])


class Heaviside(Jump):
    """The truth of x >= 0, as 1 or 0."""

    name = "heaviside"
    codomain = (0.0, 1.0)

    def value(self, x: Array) -> Array:
        return np.where(np.isnan(x), x, x >= 0)

    def reaches_high(self, upper: Array) -> Array:
        return upper >= 0


class Sign(Jump):
    """x / abs(x), which has no value at 0."""

    name = "signum"
    codomain = (-1.0, 1.0)
    undefined = (0.0,)

    def value(self, x: Array) -> Array:
        return np.where(x == 0, np.nan, np.sign(x))

    def limit(self, point: float, towards: float) -> float:
        return 1.0 if towards > point else -1.0

    def reaches_high(self, upper: Array) -> Array:
        return upper > 0


register(Heaviside(), Sign())
