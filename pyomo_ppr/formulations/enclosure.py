"""The numbers that enclose a function on a grid; `Formulation.enclose` writes them as rows."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pyomo_ppr.functions.base import Function
from pyomo_ppr.maths.intervals import Interval
from pyomo_ppr.maths.polynomial import Array


class Bulges(NamedTuple):
    """The vertices of the intervals' polygons that lie off their chords.

    Vertex j is a ``share[j]`` of the way along ``interval[j]``, and ``height[j]`` above its chord.
    """

    interval: Array
    share: Array
    height: Array


def image(function: Function, span: Interval) -> Interval:
    """Return the function's range on a span, which is crossed if it has no value there."""
    low, high = function.image(np.array(span[:1]), np.array(span[1:]))
    return float(low[0]), float(high[0])


def tangent_side(function: Function, span: Interval, below: bool, above: bool) -> int:
    """Return 1 if tangents from below give all that is needed, -1 if from above, or else 0."""
    curvature = int(function.curvature(np.array(span[:1]), np.array(span[1:]))[0])
    return curvature if not (above if curvature > 0 else below) else 0


def lines(function: Function, breakpoints: Array, side: int) -> tuple[Array, Array]:
    """Return the slopes and intercepts of the lines under (1) or over (-1) the whole graph."""
    points = breakpoints
    if not np.isfinite(function.value(points)).all():
        # A pole has no tangent, so the middle of its interval stands in.
        middles = (points[:-1] + points[1:]) / 2
        points = np.where(np.isfinite(function.value(points)), points, np.r_[middles, middles[-1]])
    lower, upper = (np.full(len(points), end) for end in breakpoints[[0, -1]])
    slopes, intercepts = (function.below if side > 0 else function.above)(lower, upper, points)
    found = np.unique(np.column_stack([slopes, intercepts])[np.isfinite(intercepts)], axis=0)
    return found[:, 0], found[:, 1]


def polygons(function: Function, breakpoints: Array) -> tuple[Array, Bulges]:
    """Return the graph's height at each breakpoint, and the other vertices of its enclosure."""
    xs, ys = function.enclosure(breakpoints)
    heights = np.append(ys[:, 0], ys[-1, -1])
    share = ((xs - xs[:, :1]) / np.diff(breakpoints)[:, None]).clip(0.0, 1.0)
    offset = ys - heights[:-1, None] - share * np.diff(heights)[:, None]
    offset[:, 0] = 0.0
    offset[:, -1] = ys[:, -1] - heights[1:]  # 0, unless the function jumps there
    interval, vertex = np.nonzero(offset)
    return heights, Bulges(interval, share[interval, vertex], offset[interval, vertex])
