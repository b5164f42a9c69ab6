"""The sine, cosine and tangent, whose pieces are the quarters of a turn."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from pyomo_ppr.functions.base import Function, Pair, register
from pyomo_ppr.functions.pieces import Pieces, Quarters
from pyomo_ppr.functions.precision import RELATIVE
from pyomo_ppr.maths.polynomial import Array

TURN = 2 * math.pi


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


register(Sin(), Cos(), Tan())
