"""Scaling of a relaxed row to what a solver's tolerances assume."""

from __future__ import annotations

import math
from collections.abc import Sequence

_SMALLEST, _LARGEST = 1e-8, 1e14  # HiGHS drops entries below 1e-9 and refuses those above 1e15
_LARGEST_TERM = 1e6  # of a scaled row: its rounding is then a thousandth of the tolerance
_DATA_ERROR = 1e-9  # of a row's terms: a flowsheet's redundant rows agree no better
# Of the products' ranges. With a tenth of it, presolve has lost the best points. It is not round,
# since HiGHS has lost them too where a row's room was exactly its tolerance of 1e-6.
_ROOM = 1.3e-6


def row_divisor(
    products: Sequence[float], others: Sequence[tuple[float, float]], side: float
) -> float | None:
    """Return what to divide a row by, or None if no choice fits a solver's range.

    ``products`` are the magnitudes of the coefficients on unit columns, and ``others`` are the
    (coefficient, largest value) magnitudes of the remaining variables. Dividing by the largest
    product would be best for the solver, but it multiplies the feasibility tolerance in the
    user's units. So the divisor stays near the row's ``side`` while the products allow it.
    """
    top = max(products, default=0.0) or max((c for c, _ in others), default=0.0)
    if not top:
        return 1.0
    divisor = min(top, max(side, 1.0, 1e-5 * top))
    vital = [c for c, size in others if c and c * size > 1e-10 * divisor]
    least, most = min(vital, default=top), max([top, *(c for c, _ in others)])
    divisor = max(min(divisor, 1e5 * least), 1e-9 * most)
    if least < _SMALLEST * divisor:
        divisor = least / _SMALLEST
    if math.isfinite(side):
        # In a Disjunct, a side far beyond the row's entries would become a huge big-M value.
        divisor = max(divisor, min(1e-7 * side, min(vital, default=math.inf) / _SMALLEST))
    return divisor if math.isfinite(most) and most < _LARGEST * divisor else None


def row_margin(products: Sequence[float], others: Sequence[tuple[float, float]]) -> float:
    """Return how far to widen a relaxed row whose products dwarf all of its other entries.

    Such a row pins the unit columns to an interval that presolve rounds to a point.
    """
    top = max(products, default=0.0)
    return 1e-8 * top if 0 < sum(c * size for c, size in others if c) < 1e-11 * top else 0.0


def roomy_row(
    products: Sequence[float], others: Sequence[tuple[float, float]], divisor: float
) -> tuple[float, float]:
    """Return a divisor and a margin with which a row keeps its points when its ranges are slivers.

    ``others`` are (coefficient, least value) magnitudes here. A narrow product would scale them
    up until the rounding of their sum, as it cancels, is past a solver's tolerance.
    """
    size = sum(c * least for c, least in others)
    smallest = min((c for c, _ in others if c), default=math.inf)
    divisor = max(divisor, min(size / _LARGEST_TERM, smallest / _SMALLEST))
    unseen = sum(c for c in products if c < _SMALLEST * divisor)
    return divisor, _ROOM * sum(products) + unseen + _DATA_ERROR * size
