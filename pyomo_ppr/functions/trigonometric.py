"""The sine, cosine and tangent, whose pieces are the quarters of a turn."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from pyomo_ppr.functions import lines
from pyomo_ppr.functions.base import Function, Pair, register
from pyomo_ppr.functions.pieces import Pieces
from pyomo_ppr.functions.precision import RELATIVE
from pyomo_ppr.maths.intervals import Interval
from pyomo_ppr.maths.polynomial import Array

QUARTER = math.pi / 2
TURN = 2 * math.pi
# Up to here x / QUARTER is off by far less than one, so the quarter that holds x can be told.
COUNTABLE = 1e12


class Quarters(Pieces):
    """The pieces of a function with the period of a turn, tabulated for two turns."""

    def __init__(self, curvatures: list[int], trends: list[int], limits: list[Interval]) -> None:
        """Take the signs on each quarter, and the least and greatest limit at its start."""
        least, most = np.array(limits * 2)[1:].T
        edges = QUARTER * np.arange(9)
        super().__init__(edges, np.array(curvatures * 2), np.array(trends * 2), least, most)

    def run(self, lower: Array, upper: Array) -> tuple[Array, Array]:
        first, last = _quarter(lower, 0), _quarter(upper, -1)
        countable = np.maximum(np.abs(lower), np.abs(upper)) <= COUNTABLE
        length = np.where(countable, np.clip(last - first, 0, 4), 4 * (lower != upper))
        return first % 4, first % 4 + length

    def knots(self, lower: Array, upper: Array) -> Array:
        first, last = _quarter(lower, 0), _quarter(upper, -1)
        inner = QUARTER * (first[:, None] + np.arange(1, np.clip((last - first).max(), 0, 9) + 1))
        knots = np.column_stack([lower, inner, upper])
        return np.clip(knots, lower[:, None], upper[:, None])


def _quarter(x: Array, at_zero: int) -> Array:
    """Return the number of the quarter that holds x. Zero is the only float on an edge."""
    x = np.fmin(np.fmax(x, -COUNTABLE), COUNTABLE)
    edge = np.rint(x / QUARTER).astype(np.int64)
    # The tangent is accurate however close the edge is, and its sign tells the side.
    before = (np.tan(x) < 0) == (edge % 2 == 0)
    return np.where(x == 0, at_zero, edge - before)


def _hull_of_copies(lower: Array, upper: Array, start: Array, stop: Array, period: float) -> Pair:
    """Return the hull of what [lower, upper] shares with [start, stop] + k · period, for all k."""
    size = np.abs(start) + np.abs(stop)
    left_margin = 4 * RELATIVE * (np.abs(lower) + size)
    right_margin = 4 * RELATIVE * (np.abs(upper) + size)
    forth = period * np.ceil((lower - stop - left_margin) / period)
    back = period * np.floor((upper - start + right_margin) / period)
    first = np.fmax(lower, start + forth - RELATIVE * (np.abs(forth) + size))
    last = np.fmin(upper, stop + back + RELATIVE * (np.abs(back) + size))
    empty = (first > last) | (start > stop)
    return np.where(empty, np.inf, first), np.where(empty, -np.inf, last)


def _widened(low: Array, high: Array) -> Pair:
    return low - RELATIVE * np.abs(low), high + RELATIVE * np.abs(high)


class Wave(Function):
    """What the sine and the cosine share."""

    codomain = (-1.0, 1.0)

    def arcs(self, low: Array, high: Array) -> list[Pair]:
        """Return the two intervals of one turn on which the value is in [low, high]."""
        raise NotImplementedError

    def second(self, x: Array) -> Array:
        return -self.value(x)

    def preimage(self, lower: Array, upper: Array, low: Array, high: Array) -> Pair:
        empty = (low > high) | (low > 1) | (high < -1)
        low, high = np.clip(_widened(low, high), -1.0, 1.0)
        one, other = (_hull_of_copies(lower, upper, *arc, TURN) for arc in self.arcs(low, high))
        first, last = np.minimum(one[0], other[0]), np.maximum(one[1], other[1])
        return np.where(empty, np.inf, first), np.where(empty, -np.inf, last)

    def support(self, side: int, lower: Array, upper: Array, at: Array) -> Pair:
        # Only a turn to each side matters: a line that passes under a trough and falls from there
        # on stays under the wave.
        at = np.fmin(np.fmax(np.where(np.isfinite(at), at, 0.0), lower), upper)
        start, stop = np.maximum(lower, at - TURN), np.minimum(upper, at + TURN)
        slope, intercept = lines.support(self, side, start, stop, at)
        failed = ((start > lower) & (slope < 0)) | ((stop < upper) & (slope > 0))
        # A computed edge is off by a share of its size, and the cell at it bends the wrong way.
        crossed = self.curvature(start, stop) == 0
        intercept -= crossed * (RELATIVE * np.maximum(np.abs(start), np.abs(stop))) ** 2
        failed |= (np.abs(at) > COUNTABLE - TURN) & (lower < upper)
        failed |= crossed & (slope * at + intercept < -1.0)
        return np.where(failed, 0.0, slope), np.where(failed, -1.0, intercept)


class Sin(Wave):
    """The sine."""

    name = "sin"
    turns = ()

    @cached_property
    def pieces(self) -> Pieces:
        return Quarters([-1, -1, 1, 1], [1, -1, -1, 1], [(0, 0), (1, 1), (0, 0), (-1, -1)])

    def value(self, x: Array) -> Array:
        return np.sin(x)

    def slope(self, x: Array) -> Array:
        return np.cos(x)

    def arcs(self, low: Array, high: Array) -> list[Pair]:
        start, stop = np.arcsin(low), np.arcsin(high)
        return [(start, stop), (math.pi - stop, math.pi - start)]


class Cos(Wave):
    """The cosine."""

    name = "cos"
    turns = ()

    @cached_property
    def pieces(self) -> Pieces:
        return Quarters([-1, 1, 1, -1], [-1, -1, 1, 1], [(1, 1), (0, 0), (-1, -1), (0, 0)])

    def value(self, x: Array) -> Array:
        return np.cos(x)

    def slope(self, x: Array) -> Array:
        return -np.sin(x)

    def arcs(self, low: Array, high: Array) -> list[Pair]:
        start, stop = np.arccos(high), np.arccos(low)
        return [(start, stop), (-stop, -start)]


class Tan(Function):
    """The tangent. No float is exactly at a pole, but an interval that holds one is unbounded."""

    name = "tan"
    turns = ()

    @cached_property
    def pieces(self) -> Pieces:
        return Quarters([1, -1, 1, -1], [1, 1, 1, 1], [(0, 0), (-math.inf, math.inf)] * 2)

    def value(self, x: Array) -> Array:
        return np.tan(x)

    def slope(self, x: Array) -> Array:
        return 1 + np.tan(x) ** 2

    def second(self, x: Array) -> Array:
        return 2 * np.tan(x) * self.slope(x)

    def preimage(self, lower: Array, upper: Array, low: Array, high: Array) -> Pair:
        start, stop = np.arctan(low), np.where(low > high, -np.inf, np.arctan(high))
        return _hull_of_copies(lower, upper, start, stop, math.pi)

    def support(self, side: int, lower: Array, upper: Array, at: Array) -> Pair:
        slope, intercept = np.zeros(len(at)), np.full(len(at), -np.inf)
        whole = self.trend(lower, upper) != 0
        found = lines.support(self, side, lower[whole], upper[whole], at[whole])
        slope[whole], intercept[whole] = found
        return slope, intercept


register(Sin(), Cos(), Tan())
