"""Continuous piecewise linear functions."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pyomo_ppr.functions.base import Function, Pair, register
from pyomo_ppr.functions.pieces import Pieces
from pyomo_ppr.functions.precision import RELATIVE
from pyomo_ppr.functions.scalars import Polyline
from pyomo_ppr.maths.polynomial import Array

_STRAIGHT = 1e-13  # of a slope: a smaller change is the rounding of points on one line


class PositivePart(Function):
    """max(x, 0), whose slope at 0 is taken as 0."""

    name = "positive_part"
    turns = ()
    codomain = (0.0, math.inf)
    breaks = kinks = (0.0,)

    def value(self, x: Array) -> Array:
        return np.maximum(x, 0.0)

    def slope(self, x: Array) -> Array:
        return np.where(x > 0, 1.0, 0.0)

    def second(self, x: Array) -> Array:
        return np.zeros(len(x))


@dataclass(frozen=True)
class PiecewiseLinear(Function):
    """The line through the points (``xs``, ``ys``), with ``xs`` rising.

    ``noise`` is how far from it a value may be that is computed from slopes and intercepts.
    """

    xs: tuple[float, ...]
    ys: tuple[float, ...]
    noise: float = 0.0
    name = "piecewise"

    @property
    def domain(self) -> tuple[float, float]:
        return self.xs[0], self.xs[-1]

    @property
    def breaks(self) -> tuple[float, ...]:
        return self.xs[1:-1]

    kinks = corners = breaks

    @cached_property
    def _points(self) -> Pair:
        return np.array(self.xs), np.array(self.ys)

    @cached_property
    def _slopes(self) -> Array:
        return np.diff(self.ys) / np.diff(self.xs)

    def value(self, x: Array) -> Array:
        return np.interp(x.astype(float), *self._points, left=np.nan, right=np.nan)

    def slope(self, x: Array) -> Array:
        return self._slopes[self._points[0][1:-1].searchsorted(x)]

    def second(self, x: Array) -> Array:
        return np.zeros(len(x))

    def error(self, x: Array, y: Array) -> Array:
        return np.full(len(x), self.noise + RELATIVE * max(map(abs, self.ys)))

    @cached_property
    def pieces(self) -> Pieces:
        # Each half of a segment counts as bent like the corner that it touches.
        xs, slopes = self._points[0], self._slopes
        bends = np.where(np.diff(slopes) < -_STRAIGHT * np.abs(slopes[1:]), -1, 1)
        bends = np.concatenate([bends[:1], bends, bends[-1:]]) if len(bends) else np.ones(2, int)
        edges = np.sort(np.concatenate([xs, (xs[:-1] + xs[1:]) / 2]))
        trends = np.where(slopes < 0, -1, 1).repeat(2)
        inner = edges[1:-1]
        return Pieces(edges, bends.repeat(2)[1:-1], trends, *self._hull_of_ends(inner, inner))

    def scalar(self) -> Polyline:
        return Polyline(self)

    def enclosure(self, breakpoints: Array) -> Pair:
        points = np.asarray(breakpoints, dtype=float)
        return self._vertices(points[:-1], points[1:])

    def _vertices(self, lower: Array, upper: Array) -> Pair:
        """Return a row for each interval: its ends, and the corners between them."""
        xs = self._points[0]
        first, last = xs.searchsorted(lower, "right") - 1, xs.searchsorted(upper, "left")
        places = first[:, None] + np.arange(max((last - first).max(), 1) + 1)
        x = np.clip(xs.take(places, mode="clip"), lower[:, None], upper[:, None])
        return x, self.value(x.ravel()).reshape(x.shape)


register(PositivePart())
