"""Lines under side · f on intervals where its curvature changes.

The interval is cut into cells of one curvature each. Over a concave cell the graph is above its
chord, and over a convex one above the two tangents at its ends. So any line under the cells'
ends and the tangents' crossings is valid, and the best of them is near the convex envelope.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from pyomo_ppr.functions.precision import RELATIVE
from pyomo_ppr.maths.polynomial import Array

if TYPE_CHECKING:
    from pyomo_ppr.functions.base import Function, Pair

# Twelve cells to a piece leave under 1% of the gap between its chord and its graph.
EVEN = np.arange(12) / 12
# Cells also shrink towards the point of interest, since a lopsided interval hides its detail there.
_SHRINKING = 3.0 ** -np.arange(1, 13)
AROUND = np.concatenate([-_SHRINKING, [0.0], _SHRINKING])
# An infinite end is examined to this many times the size of the finite numbers in play.
FAR = 100.0
# The search for the hull's edge takes a few steps, and at worst passes one cell in each.
MOST_STEPS = 30
SETTLED = 1e-9  # a smaller change of the slope is rounding among points that nearly coincide


def support(f: Function, side: int, lower: Array, upper: Array, at: Array) -> Pair:
    """Return a line under side · f; its intercept is not finite if none was found."""
    run, runs = f.pieces.run(lower, upper), f.pieces.runs
    pole = (runs.least[run] == -np.inf) | (runs.most[run] == np.inf)
    at = np.where(np.isfinite(at), at, np.clip(0.0, lower, upper))
    start, stop, flattest, steepest = _finite_part(f, side, lower, upper, at)
    x, y = _vertices(f, side, _grid(f, start, stop, at))
    tangent = np.nan_to_num(side * f.slope(at), posinf=0.0, neginf=0.0)
    slope = np.clip(edge_slope(x - at[:, None], y, at >= stop, tangent), flattest, steepest)
    rise = slope[:, None] * x
    intercept = (y - rise - RELATIVE * np.abs(rise)).min(axis=1)
    return slope, np.where(pole | ~(flattest <= steepest), np.nan, intercept)


def edge_slope(x: Array, y: Array, at_right_end: Array, slope: Array) -> Array:
    """Return the slope at x = 0 of the lower hull of each row of points, from a first guess."""
    on_left = np.where(at_right_end[:, None], x < 0, x <= 0)
    left, right = np.where(on_left, y, np.inf), np.where(on_left, np.inf, y)
    rows = np.arange(len(x))
    for _ in range(MOST_STEPS):
        rise = slope[:, None] * x
        i, j = (left - rise).argmin(axis=1), (right - rise).argmin(axis=1)
        previous, slope = slope, (y[rows, j] - y[rows, i]) / (x[rows, j] - x[rows, i])
        slope[~np.isfinite(slope)] = 0.0
        if (np.abs(slope - previous) <= SETTLED * np.abs(slope)).all():
            break
    return slope


def _finite_part(
    f: Function, side: int, lower: Array, upper: Array, at: Array
) -> tuple[Array, Array, Array, Array]:
    """Return finite intervals, and the slopes between which a line stays valid beyond them."""
    flattest, steepest = np.full(len(at), -np.inf), np.full(len(at), np.inf)
    if np.isfinite(upper - lower).all():
        return lower, upper, flattest, steepest
    sizes = np.abs([lower, upper, at])
    size = np.where(np.isfinite(sizes), sizes, 0.0).max(axis=0)
    far = FAR * (1.0 + size + max(map(abs, f.breaks), default=0.0))
    start, stop = np.maximum(lower, -far), np.minimum(upper, far)
    # Past the last break the slope is monotone, so its extremes are at the two ends.
    to_left = np.maximum(side * f.slope(start), side * f.slope(lower))
    to_right = np.minimum(side * f.slope(stop), side * f.slope(upper))
    flattest = np.where(start > lower, to_left + RELATIVE * np.abs(to_left), flattest)
    steepest = np.where(stop < upper, to_right * (1 - RELATIVE * np.sign(to_right)), steepest)
    return start, stop, flattest, steepest


def _grid(f: Function, lower: Array, upper: Array, at: Array) -> Array:
    knots = f.pieces.knots(lower, upper)
    even = knots[:, :-1, None] + np.diff(knots)[:, :, None] * EVEN
    around = at[:, None] + (upper - lower)[:, None] * AROUND
    points = np.hstack([even.reshape(len(at), -1), around, upper[:, None]])
    return np.sort(np.clip(points, lower[:, None], upper[:, None]), axis=1)


def _vertices(f: Function, side: int, grid: Array) -> Pair:
    """Return points, three for each cell, whose lower hull is under side · f."""
    a, b = grid[:, :-1].ravel(), grid[:, 1:].ravel()
    width, middle = b - a, (a + b) / 2
    shape = side * f.curvature(middle, middle)
    left, right = f.ends(a, b)
    for point in f.undefined:  # A cell with no width must not look over a pole at the end.
        left = np.where((a == point) & (width == 0), side * np.inf, left)
        right = np.where((b == point) & (width == 0), side * np.inf, right)
    left, right = side * left - f.error(a, left), side * right - f.error(b, right)
    if not shape.all():
        sag = np.where(shape == 0, f.sag(a, b), 0.0)
        left, right = left - sag, right - sag
    slopes, doubt = side * f.slope(grid.ravel()), f.slope_error(grid.ravel())
    doubt = RELATIVE * np.abs(slopes) + (0.0 if doubt is None else doubt)
    leaving = (slopes - doubt).reshape(grid.shape)[:, :-1].ravel()
    arriving = (slopes + doubt).reshape(grid.shape)[:, 1:].ravel()
    x, y = crossing(a, left, leaving, b, right, arriving)
    convex = (shape > 0) & (width > 0)
    x, y = np.where(convex, x, a), np.where(convex, y, left)
    rows = len(grid)
    xs = np.hstack([part.reshape(rows, -1) for part in (a, x, b)])
    return xs, np.hstack([part.reshape(rows, -1) for part in (left, y, right)])


def crossing(
    a: Array, left: Array, leaving: Array, b: Array, right: Array, arriving: Array
) -> Pair:
    """Return a point under both a line from (a, left) and one to (b, right), where they cross.

    A slope that is not finite stands for a vertical line.
    """
    width = b - a
    reach = (arriving * width - (right - left)) / (arriving - leaving)
    x = np.fmin(np.fmax(a + reach, a), b)
    from_left, from_right = np.isfinite(leaving + left), np.isfinite(arriving + right)
    x = np.where(from_left, np.where(from_right, x, b), a)
    forth, back = leaving * (x - a), arriving * (x - b)
    first = np.where(from_left, left + forth - RELATIVE * np.abs(forth), np.nan)
    second = np.where(from_right, right + back - RELATIVE * np.abs(back), np.nan)
    return x, np.fmin(first, second)
