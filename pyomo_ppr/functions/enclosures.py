"""Polygons that hold a function's graph between breakpoints.

Where the function is convex or concave, the polygon is the triangle of its chord and its two end
tangents. Elsewhere each side of the chord gets such a triangle, from the lines that support the
graph at the ends.
"""

from __future__ import annotations

from typing import Protocol

import numpy as np

from pyomo_ppr.functions.lines import crossing
from pyomo_ppr.functions.precision import RELATIVE
from pyomo_ppr.functions.ranges import each
from pyomo_ppr.maths.polynomial import Array

Pair = tuple[Array, Array]

# A supporting line touches the graph if it is within this many rounding errors of it.
TOUCHING = 16


class Graph(Protocol):
    """The methods of a `Function` from which its polygons follow."""

    def curvature(self, lower: Array, upper: Array) -> Array: ...
    def ends(self, lower: Array, upper: Array) -> Pair: ...
    def error(self, x: Array, y: Array) -> Array: ...
    def slope_error(self, x: Array) -> Array | None: ...
    def support(self, side: int, lower: Array, upper: Array, at: Array) -> Pair: ...


def vertices(f: Graph, a: Array, b: Array) -> Pair:
    """Return the x and y of each interval's polygon, with no more vertices than any one needs."""
    left, right = f.ends(a, b)
    under_x, under_y = _corners(f, 1, a, b, left, right)
    over_x, over_y = _corners(f, -1, a, b, -left, -right)
    shape = f.curvature(a, b)[:, None]
    if shape.all():
        sides = [(np.where(shape > 0, under_x, over_x), np.where(shape > 0, under_y, -over_y))]
    else:
        sides = [(under_x, under_y), (over_x, -over_y)]
    xs, ys = [a[:, None]], [left[:, None]]
    for x, y in sides:
        count = 1 if (x[:, 0] == x[:, 1]).all() else 2
        xs.append(x[:, :count])
        ys.append(y[:, :count])
    return np.hstack([*xs, b[:, None]]), np.hstack([*ys, right[:, None]])


def _corners(f: Graph, side: int, a: Array, b: Array, left: Array, right: Array) -> Pair:
    """Return two vertices under side · f for each interval, which are one where that is enough."""
    leaving, left = _end_line(f, side, a, b, a, left)
    arriving, right = _end_line(f, side, a, b, b, right)
    x, y = each(crossing, a, left, leaving, b, right, arriving)
    xs, ys = np.column_stack([x, x]), np.column_stack([y, y])
    loose = ~np.isfinite(y)
    if loose.any():
        a, b = a[loose], b[loose]
        slope, intercept = f.support(side, a, b, (a + b) / 2)
        xs[loose] = np.column_stack([a, b])
        rise = slope[:, None] * xs[loose]
        ys[loose] = intercept[:, None] + rise - RELATIVE * np.abs(rise)
    return xs, ys


def _end_line(f: Graph, side: int, a: Array, b: Array, at: Array, y: Array) -> Pair:
    """Return the slope and height of the supporting line at an end; NaN if it does not touch."""
    slope, intercept = f.support(side, a, b, at)
    rise = slope * at
    rounding = RELATIVE * (np.abs(rise) + np.abs(intercept))
    height = intercept + rise - rounding
    across = RELATIVE * np.abs(slope * (b - a))
    allowed = TOUCHING * (f.error(at, y) + rounding + across)
    doubt = f.slope_error(at)
    if doubt is not None:
        # A tangent was lowered for the doubt in its slope, which costs nothing at its own point.
        is_tangent = (side * f.curvature(a, b) > 0) & np.isfinite(doubt)
        allowed += np.where(is_tangent, doubt * (b - a), 0.0)
    touches = y - height <= allowed
    return np.where(touches & np.isfinite(height), slope, np.nan), height
