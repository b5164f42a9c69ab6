"""A model as the user's scaling factors and tolerance would have it."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from dataclasses import replace

import numpy as np

from pyomo_ppr.bounds.products import term_ranges
from pyomo_ppr.maths import polynomial
from pyomo_ppr.maths.polynomial import Array, Row
from pyomo_ppr.model.model import Model

_LARGEST_NUMBER = 1e9  # that a factor may bring into a row: past this, rounding sets its tolerance
_UNITS = (1e-15, 1e15)  # a factor beyond these says nothing more of a variable


def scaled(model: Model, units: Array, factors: Mapping[int, float]) -> Model:
    """Return the model with these units, and with some rows multiplied by about their factors.

    The multiplier is a power of two, which changes no point. It tightens all the absolute
    tolerances on the row, so a factor below 1 is left out: LPs and NLPs scale large rows down.
    """
    rows = list(model.rows)
    for k, factor in factors.items():
        p, lower, upper = rows[k]
        largest = max(abs(c) for c in (*p.values(), lower, upper) if math.isfinite(c))
        factor = min(factor, _LARGEST_NUMBER / largest)
        if factor > 1:
            by = 2 ** math.ceil(math.log2(factor))
            rows[k] = Row(polynomial.scale(p, by), by * lower, by * upper)
    return replace(model, rows=rows, units=units.clip(*_UNITS))


def widened(model: Model, share: float, chosen: Iterable[int]) -> Model:
    """Return the model with some rows widened by a share of the least size that they can have."""
    with np.errstate(all="ignore"):
        least = np.abs(term_ranges(model, model.box).clip(np.zeros(model.width)))
    terms = np.abs(model.matrix.data) * least[model.matrix.indices]
    continuous = np.append(~model.integer, model.table.any(~model.integer))
    largest = np.zeros(len(model.all_rows))
    np.maximum.at(largest, model.row_of_entry, terms * continuous[model.matrix.indices])
    counts = np.bincount(model.row_of_entry, minlength=len(largest))
    exact = np.bincount(model.row_of_entry, ~continuous[model.matrix.indices], len(largest)) > 0

    def room(k: int, side: float) -> float:
        """Near a side, the terms add up to it, so one of them has at least its share."""
        size = abs(side) if math.isfinite(side) else 0.0
        return share * max(largest[k], min(size, 1.0), 0.0 if exact[k] else size / counts[k])

    rows = list(model.rows)
    for k in chosen:
        p, lower, upper = rows[k]
        below, above = room(k, model.row_lower[k]), room(k, model.row_upper[k])
        rows[k] = Row(p, lower - below, upper + above)
    return replace(model, rows=rows)
