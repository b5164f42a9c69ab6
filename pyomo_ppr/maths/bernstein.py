"""Bernstein control points: the vertices of a polytope around a piece of a polynomial.

On [a, b] and in degree d there are d + 1 points. At point k, x**e takes the mean of the
products of e values out of d - k copies of a and k copies of b. Weighting the points with the
Bernstein polynomials of x reproduces every power up to d, so the points' hull holds the curve.
Degree 1 gives the two ends, and a product of variables takes the tensor product of its axes.
"""

from __future__ import annotations

from functools import lru_cache

import numpy as np

from pyomo_ppr.maths.polynomial import Array


@lru_cache(maxsize=64)
def reduction(degree: int, lower_degree: int) -> Array:
    """Return the matrix that maps weights of ``degree`` to weights of ``lower_degree``.

    With these as d and e, entry (j, k) is C(k, j)·C(d - k, e - j) / C(d, e).
    """
    if lower_degree == degree:
        return np.eye(degree + 1)
    binomials = np.zeros((degree + 1, lower_degree + 1))
    row = [1]  # of Pascal's triangle, in exact integers; floats hold them up to degree 1029
    for k in range(degree + 1):
        binomials[k, : len(row)] = row
        row = [a + b for a, b in zip([0, *row], [*row, 0], strict=True)][: lower_degree + 1]
    return (binomials * binomials[::-1, ::-1] / binomials[-1, -1]).T


def control_values(low: Array, high: Array, degree: int, exponent: int) -> Array:
    """Return x**exponent at the control points of each interval: one row for an interval."""
    j = np.arange(exponent + 1)
    return (low[:, None] ** (exponent - j) * high[:, None] ** j) @ reduction(degree, exponent)


def along_grid(breakpoints: Array, degree: int) -> Array:
    """Return x**degree at the control points of consecutive intervals, which share their ends."""
    if degree == 1:
        return breakpoints
    values = control_values(breakpoints[:-1], breakpoints[1:], degree, degree)
    return np.append(values[:, :-1], values[-1, -1])


def reduction_along_grid(intervals: int, degree: int, lower_degree: int) -> tuple[Array, ...]:
    """Return `reduction` for consecutive intervals, as (source, target, coefficient) entries."""
    matrix = reduction(degree, lower_degree)[:, :-1]
    target, source = np.nonzero(matrix)
    interval = np.arange(intervals)[:, None]
    return (
        np.append(interval * degree + source, intervals * degree),
        np.append(interval * lower_degree + target, intervals * lower_degree),
        np.append(np.tile(matrix[target, source], intervals), 1.0),
    )


@lru_cache(maxsize=32)
def marginal_pattern(axes: tuple[tuple[int, int, int], ...]) -> tuple[Array, Array, Array]:
    """Return the sparse rows that sum a tensor of weights down to a smaller one.

    An axis is (intervals, degree, lower degree); lower degree 0 sums the axis out. The result
    is in compressed rows: starts, positions in the flat tensor, and coefficients.
    """
    source, target, coefficient = np.zeros(1, int), np.zeros(1, int), np.ones(1)
    for intervals, degree, lower_degree in axes:
        s, t, c = reduction_along_grid(intervals, degree, lower_degree)
        source = np.add.outer(source * (intervals * degree + 1), s).ravel()
        target = np.add.outer(target * (intervals * lower_degree + 1), t).ravel()
        coefficient = np.multiply.outer(coefficient, c).ravel()
    order = np.argsort(target, kind="stable")
    return np.append(0, np.cumsum(np.bincount(target))), source[order], coefficient[order]
