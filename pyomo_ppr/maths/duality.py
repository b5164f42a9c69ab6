"""Linear programs in arrays, and the bounds that any duals prove on them."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from pyomo_ppr.maths import rounding
from pyomo_ppr.maths.polynomial import Array
from pyomo_ppr.maths.rows import Rows

# No float dual makes the slope of a basic column exactly zero, and any other slope towards an
# infinite bound proves nothing. So one that is this small beside the sum that it is left over
# from is charged over a finite distance: this many times the column's largest known value.
CANCELLED, REACH = 1e-11, 1e3


class LinearProgram(NamedTuple):
    """Minimise ``cost @ z`` over ``rows`` and ``lower <= z <= upper``."""

    cost: Array
    rows: Rows
    lower: Array
    upper: Array


class Proof(NamedTuple):
    """``cost @ z >= bound + Σ |slopes| · (distance of z from the end that the slope favours)``.

    Both are on the safe side of every rounding error, that of the program's own numbers included.
    """

    bound: float
    slopes: Array

    def tightened(self, lower: Array, upper: Array, cutoff: float) -> tuple[Array, Array]:
        """Return the part of the proof's box in which the cost can be ``cutoff`` or less."""
        room = cutoff - self.bound + rounding.error(abs(cutoff) + abs(self.bound))
        if not 0 <= room < np.inf:
            return lower, upper
        reach = rounding.up(room / np.abs(self.slopes))
        floor = np.where(self.slopes < 0, upper - reach, -np.inf)
        cap = np.where(self.slopes > 0, lower + reach, np.inf)
        return np.fmax(lower, rounding.down(floor)), np.fmin(upper, rounding.up(cap))


def prove(lp: LinearProgram, duals: Array, point: Array | None = None) -> Proof:
    """Return the Lagrangian bound of any ``duals``, so that no solver tolerance enters it.

    Call it with NumPy's warnings off.
    """
    rows, width = lp.rows, len(lp.cost)
    sides = np.where(duals > 0, rows.lower, rows.upper)
    usable = np.isfinite(sides)
    duals = np.where(usable, duals, 0.0)
    products = rows.values * duals.repeat(rows.lengths)
    slopes = lp.cost - np.bincount(rows.columns, products, width)
    sizes = np.abs(lp.cost) + np.bincount(rows.columns, np.abs(products), width)
    errors = rounding.error(sizes, np.bincount(rows.columns, products != 0, width))
    least, slopes = least_on_box(slopes, errors, sizes, lp.lower, lp.upper, point)
    return Proof(lower_sum(np.concatenate([duals[usable] * sides[usable], least])), slopes)


def least_on_box(
    slopes: Array,
    errors: Array,
    sizes: Array,
    lower: Array,
    upper: Array,
    point: Array | None = None,
) -> tuple[Array, Array]:
    """Return the least of each ``slope * z`` on a box, and the part of each slope that is sure.

    A slope is known to within its ``error``, and is a sum of terms of total magnitude ``size``.
    """
    if not np.isfinite(upper - lower).all():
        finite = (np.where(np.isfinite(end), np.abs(end), 0.0) for end in (lower, upper))
        reach = REACH * (1 + sum(finite) + (0.0 if point is None else np.abs(point)))
        cancelled = np.abs(slopes) <= CANCELLED * sizes
        lower = np.where(cancelled & (lower == -np.inf), -reach, lower)
        upper = np.where(cancelled & (upper == np.inf), reach, upper)
        errors = np.where(cancelled, np.maximum(errors, np.abs(slopes)), errors)
    low, high = slopes - errors, slopes + errors
    at_lower = np.minimum(low * lower, high * lower)
    least = np.minimum(at_lower, np.minimum(low * upper, high * upper))
    return least, np.maximum(low, 0.0) + np.minimum(high, 0.0)


def lower_sum(terms: Array) -> float:
    """Return a number that is not above the sum of rounded products; -inf if one overflowed."""
    magnitude = float(np.abs(terms).sum())
    if not magnitude < np.inf:
        return -np.inf
    return math.fsum(terms[terms != 0].tolist()) - rounding.error(magnitude, 0)
