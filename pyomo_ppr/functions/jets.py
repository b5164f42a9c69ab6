"""Interval arithmetic on a value and its first two derivatives, with outward rounding.

A range is an array of two rows, the lower and the upper ends. It holds both the true numbers and
those that floating point computes. A value's range is NaN where some point may have no value.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from pyomo_ppr.functions.base import Function
from pyomo_ppr.functions.precision import HUGE, RELATIVE
from pyomo_ppr.maths.polynomial import Array

# A derivative's formula takes several operations, and its exponent p - 1 is rounded, which costs
# up to 350 units in the last place at the largest floats.
DERIVATIVE_ERROR = 1e-13

_OUTWARD = np.array([[-1.0], [1.0]])


class Jet(NamedTuple):
    """Ranges on each interval, and bounds on the error of a value or a slope computed there."""

    value: Array
    slope: Array
    second: Array
    value_error: Array
    slope_error: Array


def size(r: Array) -> Array:
    """Return the greatest magnitude in a range."""
    return np.maximum(-r[0], r[1])


def variable(lower: Array, upper: Array) -> Jet:
    """Return the jet of x itself."""
    zero = np.zeros((2, len(lower)))
    return Jet(np.array([lower, upper]), zero + 1.0, zero, zero[0], zero[0])


def scaled(u: Jet, factor: float) -> Jet:
    """Return factor · u."""
    if factor == 1:
        return u
    ranges = [factor * (r if factor > 0 else r[::-1]) for r in u[:3]]
    errors = abs(factor) * u.value_error, abs(factor) * u.slope_error
    if abs(math.frexp(factor)[0]) == 0.5:  # Exact, which keeps 1 - x from going below 0 at 1.
        return Jet(ranges[0], ranges[1], ranges[2], *errors)
    return _rounded(_out(ranges[0]), _out(ranges[1]), _out(ranges[2]), *errors)


def shifted(u: Jet, constant: float) -> Jet:
    """Return u + constant."""
    return _rounded(_out(u.value + constant), u.slope, u.second, u.value_error, u.slope_error)


def total(u: Jet, v: Jet) -> Jet:
    """Return u + v."""
    value, slope, second = (_out(a + b) for a, b in zip(u[:3], v[:3], strict=True))
    errors = u.value_error + v.value_error, u.slope_error + v.slope_error
    return _rounded(value, slope, second, *errors)


def product(u: Jet, v: Jet) -> Jet:
    """Return u · v."""
    first, other = _times(u.slope, v.value), _times(u.value, v.slope)
    outer = _out(_times(u.second, v.value) + _times(u.value, v.second))
    second = _out(outer + 2 * _times(u.slope, v.slope))
    u_size, v_size = size(u.value), size(v.value)
    slope_error = (
        _carried(u.slope_error, v_size)
        + _carried(v.value_error, size(u.slope))
        + _carried(v.slope_error, u_size)
        + _carried(u.value_error, size(v.slope))
        + RELATIVE * (size(first) + size(other))
    )
    value_error = u.value_error * v_size + v.value_error * u_size
    return _rounded(_times(u.value, v.value), _out(first + other), second, value_error, slope_error)


def of_function(f: Function, u: Jet) -> Jet:
    """Return f's jet with respect to its own argument, whose values and error are those of u."""
    lower, upper = u.value
    value = np.array(f.image(lower, upper))
    defined = (lower >= f.domain[0]) & (upper <= f.domain[1])
    for point in f.undefined:
        defined &= (point < lower) | (point > upper)
    value[:, ~defined] = np.nan
    # Both derivatives are monotone between these points.
    turns = [np.clip(turn, lower, upper) for turn in f.turns]
    points = np.vstack([f.pieces.knots(lower, upper).T, *turns])
    slopes, seconds = (g(points.ravel()).reshape(points.shape) for g in (f.slope, f.second))
    slope = np.array([slopes.min(axis=0), slopes.max(axis=0)])
    second = np.array([seconds.min(axis=0), seconds.max(axis=0)])
    second = _out(second, DERIVATIVE_ERROR)
    for point in f.kinks:
        second[:, (lower <= point) & (point <= upper)] = _OUTWARD * np.inf
    # Near its own zero a slope's formula may cancel, as if its argument had been rounded.
    cancelled = np.nan_to_num(RELATIVE * np.abs(seconds * points), posinf=0.0).max(axis=0)
    slope = _out(slope, DERIVATIVE_ERROR) + _OUTWARD * cancelled
    value_error = _carried(u.value_error, size(slope)) + f.error(upper, size(value))
    slope_error = _carried(u.value_error, size(second)) + DERIVATIVE_ERROR * size(slope) + cancelled
    return _rounded(value, slope, second, value_error, slope_error)


def chained(outer: Jet, u: Jet) -> Jet:
    """Return the jet of f(u), given that of f from `of_function`."""
    squared = _times(u.slope, u.slope).clip(0.0)
    second = _out(_times(outer.second, squared) + _times(outer.slope, u.second))
    slope_error = _carried(outer.slope_error, size(u.slope))
    slope_error += _carried(u.slope_error, size(outer.slope))
    slope = _times(outer.slope, u.slope)
    return _rounded(outer.value, slope, second, outer.value_error, slope_error)


def _rounded(value: Array, slope: Array, second: Array, error: Array, slope_error: Array) -> Jet:
    """Add the last operation's rounding. No error exceeds the width of a range that holds both."""
    error = np.fmin(error, value[1] - value[0]) + RELATIVE * size(value)
    slope_error = np.fmin(slope_error, slope[1] - slope[0]) + RELATIVE * size(slope)
    return Jet(value, slope, second, error, slope_error)


def _out(r: Array, share: float = RELATIVE) -> Array:
    return r + (share * _OUTWARD) * np.minimum(np.abs(r), HUGE)


def _times(a: Array, b: Array) -> Array:
    """Multiply ranges. An end that is 0 · inf is NaN, which stands for unknown."""
    corners = (a[:, None] * b).reshape(4, -1)
    return _out(np.array([corners.min(axis=0), corners.max(axis=0)]))


def _carried(error: Array, factor: Array) -> Array:
    return np.where(error == 0, 0.0, error * factor)
