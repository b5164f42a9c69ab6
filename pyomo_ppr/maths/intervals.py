"""Interval arithmetic, on scalars or elementwise on arrays. Ends may be infinite."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from pyomo_ppr.maths.polynomial import Polynomial, degrees

Interval = tuple[float, float]
Intervals = tuple[Any, Any]


def times(a: Intervals, b: Intervals) -> Intervals:
    """Return the range of a·b, where 0·inf is 0. Call it with NumPy's warnings off."""
    corners = np.array([a[0] * b[0], a[0] * b[1], a[1] * b[0], a[1] * b[1]])
    corners[np.isnan(corners)] = 0.0
    return corners.min(axis=0), corners.max(axis=0)


def power(a: Intervals, exponent: Any) -> Intervals:
    """Return the range of a**exponent for a positive integer exponent."""
    low, high = a[0] ** exponent, a[1] ** exponent
    touches_zero = (exponent % 2 == 0) & (a[0] < 0) & (a[1] > 0)
    return np.where(touches_zero, 0.0, np.minimum(low, high)), np.maximum(low, high)


def factor_range(product: Intervals, other: Intervals) -> Intervals:
    """Return a range of x, given those of x·y and of y. Call it with NumPy's warnings off."""
    low, high = np.asarray(other[0]), np.asarray(other[1])
    inverse = np.where(high == 0, -np.inf, 1 / high), np.where(low == 0, np.inf, 1 / low)
    lower, upper = times(product, inverse)
    both_vanish = (low <= 0) & (high >= 0) & (product[0] <= 0) & (product[1] >= 0)
    free = both_vanish | ((low < 0) & (high > 0))
    return np.where(free, -np.inf, lower), np.where(free, np.inf, upper)


def product_range(factors: Iterable[tuple[Interval, int]]) -> Interval:
    """Return the exact range of a product of powers of distinct variables."""
    lower = upper = 1.0
    for (a, b), exponent in factors:
        ends = [math.prod([a] * exponent), math.prod([b] * exponent)]
        if exponent % 2 == 0 and a < 0 < b:
            ends.append(0.0)
        corners = [x * y if x and y else 0.0 for x in (lower, upper) for y in ends]
        lower, upper = min(corners), max(corners)
    return lower, upper


def polynomial_range(p: Polynomial, range_of: Callable[[int], Interval]) -> Interval:
    """Return the sum of the ranges of the terms."""
    lower = upper = 0.0
    for monomial, c in p.items():
        factors = [(range_of(v), d) for v, d in degrees(monomial).items()]
        low, high = product_range([((c, c), 1), *factors])
        lower, upper = lower + low, upper + high
    return lower, upper


def uncrossed(interval: Interval) -> Interval:
    """Swap ends that cross by no more than a rounding error."""
    lower, upper = interval
    return (upper, lower) if upper < lower <= upper + 1e-7 * max(1.0, abs(upper)) else interval
