"""Rows that say the same thing, such as an equation that was written as two inequalities."""

from __future__ import annotations

import math
from dataclasses import replace
from fractions import Fraction

import numpy as np

from pyomo_ppr.maths.clock import Clock
from pyomo_ppr.maths.polynomial import Row
from pyomo_ppr.maths.rows import Rows
from pyomo_ppr.model.model import Model
from pyomo_ppr.presolve.automorphisms import fingerprint
from pyomo_ppr.presolve.draft import Reduction, exact, with_constant_moved


def merge_duplicate_rows(model: Model, clock: Clock) -> Reduction | None:
    """Give one row the tightest sides of all that are multiples of it."""
    rows = dict(enumerate(model.rows))
    first_with: dict[int, int] = {}
    for k, key in _candidates(model):
        clock.check()
        first = first_with.setdefault(key, k)
        if first != k and (merged := _merged(rows[first], rows[k])) is not None:
            rows[first] = merged
            del rows[k]
    if len(rows) == len(model.rows):
        return None
    return Reduction(model, replace(model, rows=list(rows.values())), np.arange(model.n), {})


def _candidates(model: Model) -> list[tuple[int, int]]:
    """Return the rows that share a hash of their columns and proportions, each with that hash."""
    keys = np.zeros(len(model.all_rows), np.uint64)
    sizes = np.abs(model.matrix.data)
    largest = Rows.of(model.matrix, model.row_lower, model.row_upper).largest(sizes)
    entries = fingerprint(model.matrix.indices, sizes / largest[model.row_of_entry])
    np.add.at(keys, model.row_of_entry, entries)
    keys = keys[: len(model.rows)]
    _, kind, counts = np.unique(keys, return_inverse=True, return_counts=True)
    shared = np.flatnonzero((counts[kind] > 1) & (keys != 0))
    # The row that is kept is the largest, whose tolerance is the strictest.
    shared = shared[np.argsort(-largest[shared], kind="stable")]
    return list(zip(shared.tolist(), keys[shared].tolist(), strict=True))


def _merged(one: Row, other: Row) -> Row | None:
    (p, lower, upper), (q, low, high) = with_constant_moved(one), with_constant_moved(other)
    pivot = next((monomial for monomial, c in p.items() if c and q.get(monomial)), None)
    if pivot is None or p.keys() != q.keys():
        return None
    ratio = exact(p[pivot]) / Fraction(q[pivot])
    if any(c != ratio * exact(q[monomial]) for monomial, c in p.items()):
        return None
    scaled = (ratio * exact(side) if abs(side) < math.inf else ratio * side for side in (low, high))
    low, high = sorted(scaled)
    lower, upper = max(lower, low), min(upper, high)
    # Sides that cross may do so within the tolerance, which propagation is the judge of.
    return Row(p, lower, upper) if lower <= upper else None
