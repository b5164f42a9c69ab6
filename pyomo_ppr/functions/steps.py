"""floor and ceil. Their graphs are closed at each jump, since no row can leave a point out."""

from __future__ import annotations

import numpy as np

from pyomo_ppr.functions.base import Function, Pair, register
from pyomo_ppr.functions.precision import RELATIVE
from pyomo_ppr.maths.polynomial import Array

# A ramp steeper than this, over a sliver of a step at an interval's end, would trouble an LP.
STEEPEST = 1e6


class Steps(Function):
    """What floor and ceil share. Their values are exact."""

    def slope(self, x: Array) -> Array:
        return np.zeros(len(x))

    def second(self, x: Array) -> Array:
        return np.zeros(len(x))

    def error(self, x: Array, y: Array) -> Array:
        return np.zeros(len(x))

    def image(self, lower: Array, upper: Array) -> Pair:
        empty = lower > upper
        low, high = self.value(lower), self.value(upper)
        return np.where(empty, np.inf, low), np.where(empty, -np.inf, high)

    def curvature(self, lower: Array, upper: Array) -> Array:
        return (self.value(lower) == self.value(upper)).astype(int)

    def trend(self, lower: Array, upper: Array) -> Array:
        return np.ones(len(lower), dtype=int)


class Floor(Steps):
    """The greatest integer at or below x."""

    name = "floor"

    def value(self, x: Array) -> Array:
        return np.floor(x)

    def preimage(self, lower: Array, upper: Array, low: Array, high: Array) -> Pair:
        first = np.maximum(np.ceil(low), np.floor(lower))
        last = np.minimum(np.floor(high), np.floor(upper))
        empty = (first > last) | (lower > upper)
        start, stop = np.maximum(lower, first), np.minimum(upper, last + 1)
        return np.where(empty, np.inf, start), np.where(empty, -np.inf, stop)

    def support(self, side: int, lower: Array, upper: Array, at: Array) -> Pair:
        # Each side of the hull has three edges: a level one, the diagonal, and a ramp over the
        # part of a step at one end.
        at = np.fmin(np.fmax(at, lower), upper)
        first, last = np.floor(lower), np.floor(upper)
        if side > 0:
            height, offset, flat = first, -1.0, at <= first + 1
            ramp, on_ramp = 1 / (upper - last), at > last
            corner_x, corner_y = last, last - 1
        else:
            height, offset, flat = last, 0.0, at >= last
            ramp, on_ramp = 1 / (first + 1 - lower), at < first + 1
            corner_x = corner_y = first + 1
        ramp = np.clip(ramp * (1 - RELATIVE), 1.0, STEEPEST)
        rise = ramp * corner_x
        ramp_intercept = corner_y - rise - side * RELATIVE * (np.abs(rise) + np.abs(corner_y))
        on_ramp &= np.isfinite(ramp_intercept)
        flat = (flat | (first == last)) & np.isfinite(height)
        slope = np.where(flat, 0.0, np.where(on_ramp, ramp, 1.0))
        intercept = np.where(flat, height, np.where(on_ramp, ramp_intercept, offset))
        return side * slope, side * intercept

    def enclosure(self, breakpoints: Array) -> Pair:
        points = np.asarray(breakpoints, dtype=float)
        a, b = points[:-1], points[1:]
        first, last = np.floor(a), np.floor(b)
        jump = first < last
        early, late = np.where(jump, first + 1, a), np.where(jump, last, b)
        xs = np.column_stack([a, early, early, late, late, b])
        return xs, np.column_stack([first, first, first + jump, last - jump, last, last])


class Ceil(Steps):
    """The least integer at or above x, which is -floor(-x)."""

    name = "ceil"

    def value(self, x: Array) -> Array:
        return np.ceil(x)

    def preimage(self, lower: Array, upper: Array, low: Array, high: Array) -> Pair:
        start, stop = Floor().preimage(-upper, -lower, -high, -low)
        return -stop, -start

    def support(self, side: int, lower: Array, upper: Array, at: Array) -> Pair:
        slope, intercept = Floor().support(-side, -upper, -lower, -at)
        return -slope, intercept

    def enclosure(self, breakpoints: Array) -> Pair:
        xs, ys = Floor().enclosure(-np.asarray(breakpoints, dtype=float)[::-1])
        return -xs[::-1, ::-1], -ys[::-1, ::-1]


register(Floor(), Ceil())
