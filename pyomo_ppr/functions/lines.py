"""Lines under side · f where that is convex (a tangent) or concave (the chord)."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from pyomo_ppr.functions import mixed
from pyomo_ppr.functions.precision import RELATIVE
from pyomo_ppr.maths.polynomial import Array

if TYPE_CHECKING:
    from pyomo_ppr.functions.base import Function, Pair

# Where a tangent would be vertical, it is taken this share of the interval further in: near enough
# to cut, and far enough for a slope that an LP can hold.
INWARD = 1e-4
# A chord's ends are lowered by this many rounding errors before its slope is taken, so that the
# error at a large end tilts the line and does not shift it at a small end.
TILT = 4


def support(f: Function, side: int, lower: Array, upper: Array, at: Array) -> Pair:
    """Return a line under side · f on intervals within the domain."""
    at = np.fmin(np.fmax(at, lower), upper)
    shape = side * f.curvature(lower, upper)
    slope, intercept = np.zeros(len(at)), np.zeros(len(at))
    for sign, line in ((1, _tangent), (-1, _chord), (0, mixed.support)):
        chosen = shape == sign
        count = np.count_nonzero(chosen)
        if count == len(at) > 0:
            slope, intercept = line(f, side, lower, upper, at)
            break
        if count:
            found = line(f, side, lower[chosen], upper[chosen], at[chosen])
            slope[chosen], intercept[chosen] = found
    failed = ~np.isfinite(slope + intercept)
    if failed.any():
        slope[failed], intercept[failed] = 0.0, level(f, side, lower[failed], upper[failed])
    return slope, intercept


def level(f: Function, side: int, lower: Array, upper: Array) -> Array:
    """Return the height of a level line under side · f, or -inf."""
    low, high = f.image(lower, upper)
    return np.where(low > high, -np.inf, low if side > 0 else -high)


def _tangent(f: Function, side: int, lower: Array, upper: Array, at: Array) -> Pair:
    slope, intercept = _tangent_at(f, side, lower, upper, at)
    failed = ~np.isfinite(intercept)
    for point in f.undefined:  # The formulas there may be those of the pole's other side.
        failed |= at == point
    if failed.any():
        lower, upper, at = lower[failed], upper[failed], at[failed]
        at = np.where(np.isfinite(at), at, np.clip(0.0, lower, upper))
        width = upper - lower
        step = INWARD * np.where(np.isfinite(width), width, 1.0 + np.abs(at))
        at = np.clip(at, lower + step, upper - step)
        slope[failed], intercept[failed] = _tangent_at(f, side, lower, upper, at)
    return slope, intercept


def _tangent_at(f: Function, side: int, lower: Array, upper: Array, at: Array) -> Pair:
    # A slope that is off by a few roundings is the true slope at a point close by, so its error
    # costs no more than that of the product below, however long the interval.
    y, slope = side * f.value(at), side * f.slope(at)
    rise = slope * at
    margin = f.error(at, y) + 2 * RELATIVE * np.abs(rise)
    doubt = f.slope_error(at)
    if doubt is not None:
        margin += doubt * (upper - lower)
    return slope, y - rise - margin


def _chord(f: Function, side: int, lower: Array, upper: Array, at: Array) -> Pair:
    left, right = f.ends(lower, upper)
    left, right, width = side * left, side * right, upper - lower
    steepness = RELATIVE * np.abs((right - left) / width)
    left_margin = f.error(lower, left) + steepness * np.abs(lower)
    right_margin = f.error(upper, right) + steepness * np.abs(upper)
    slope = (right - left - TILT * (right_margin - left_margin)) / width
    intercept = np.minimum(_through(f, lower, left, slope), _through(f, upper, right, slope))
    endless = np.isinf(width)
    if endless.any():
        # The chord to an infinite end has the limit of the slope there.
        rightwards = np.isfinite(lower)
        start, y = np.where(rightwards, lower, upper), np.where(rightwards, left, right)
        final = side * f.slope(np.where(rightwards, upper, lower))
        slope = np.where(endless, final, slope)
        intercept = np.where(endless, _through(f, start, y, final), intercept)
    return slope, intercept


def _through(f: Function, x: Array, y: Array, slope: Array) -> Array:
    """Return the intercept of a line that passes just under a computed point."""
    rise = slope * x
    return y - rise - (f.error(x, y) + RELATIVE * np.abs(rise))
