"""Feasibility-based bound tightening (FBBT) on a program's arrays.

Pyomo's FBBT writes to the user's variables and walks expression trees; the solver needs a pass
at every node that does neither.
"""

from __future__ import annotations

import numpy as np

from pyomo_ppr.maths import intervals
from pyomo_ppr.maths.polynomial import Array
from pyomo_ppr.maths.program import Box, Program

_ROUNDING = 1e-14  # relative allowance for floating-point error in a derived bound
_CROSSING = 1e-7  # bounds that cross by less, relatively, do not prove infeasibility
_HUGE = 1e19  # a derived bound beyond this is as good as none


def term_ranges(program: Program, box: Box) -> Box:
    """Return the box of the variables followed by each term's exact range on it."""
    with np.errstate(all="ignore"):
        low, high = _running_products(_factor_ranges(program, box))[-1]
    n = program.n
    return Box(np.concatenate([box.lower[:n], low]), np.concatenate([box.upper[:n], high]))


def propagate(
    program: Program, box: Box, rounds: int = 20, used: Array | None = None
) -> Box | None:
    """Return tighter bounds on variables and terms, or None if the box holds no feasible point.

    ``box`` may bound the terms too. The rows that tightened something are marked in ``used``.
    """
    n = program.n
    lower, upper = np.full(program.width, -np.inf), np.full(program.width, np.inf)
    lower[: len(box.lower)], upper[: len(box.upper)] = box
    box = Box(lower, upper)
    with np.errstate(all="ignore"):
        for _ in range(rounds):
            before = box.head(n)
            factors = _factor_ranges(program, box)
            prefixes = _running_products(factors)
            low, high = prefixes[-1]
            np.maximum(lower[n:], low, out=lower[n:])
            np.minimum(upper[n:], high, out=upper[n:])
            if not _through_rows(program, box, used):
                return None
            if (lower[n:] > low).any() or (upper[n:] < high).any():
                _through_terms(program, box, factors, prefixes)
            if not _settle(program, box):
                return None
            step = 0.02 * np.minimum(upper[:n] - lower[:n], 1e9)
            if not ((lower[:n] - before.lower > step) | (before.upper - upper[:n] > step)).any():
                break
    return box


def _factor_ranges(program: Program, box: Box) -> list[intervals.Intervals]:
    low = np.append(box.lower[: program.n], 1.0)[program.bases.T]
    high = np.append(box.upper[: program.n], 1.0)[program.bases.T]
    if not program.multilinear:
        low, high = intervals.power((low, high), program.powers.T)
    return list(zip(low, high, strict=True))


def _running_products(factors: list[intervals.Intervals]) -> list[intervals.Intervals]:
    products = [factors[0]]
    for factor in factors[1:]:
        products.append(intervals.times(products[-1], factor))
    return products


def _through_rows(program: Program, box: Box, used: Array | None) -> bool:
    """Bound each entry of each row by the row's side less the other entries."""
    a, columns, rows = program.matrix.data, program.matrix.indices, program.row_of_entry
    count = len(program.rows)
    ends = a * box.lower[columns], a * box.upper[columns]
    sides = (
        (1.0, np.minimum(*ends), program.row_upper),
        (-1.0, -np.maximum(*ends), -program.row_lower),
    )
    for sign, least, limit in sides:
        unbounded = np.isinf(least)
        least[unbounded] = 0.0
        missing = np.bincount(rows, unbounded, count)
        size = np.bincount(rows, np.abs(least), count) + np.abs(limit)
        slack = limit - np.bincount(rows, least, count) + _ROUNDING * size
        violated = (missing == 0) & (slack < -_CROSSING * np.maximum(size, 1.0))
        if violated.any():
            if used is not None:
                used |= violated
            return False
        slack[(missing == 0) & (slack < 0)] = 0.0
        implied = (slack[rows] + least) / (sign * a)
        known = (missing[rows] == unbounded) & (np.abs(implied) < _HUGE)
        rising = sign * a > 0
        caps = known & rising & (implied < box.upper[columns])
        floors = known & ~rising & (implied > box.lower[columns])
        np.minimum.at(box.upper, columns[caps], implied[caps])
        np.maximum.at(box.lower, columns[floors], implied[floors])
        if used is not None:
            used[rows[caps | floors]] = True
    return True


def _through_terms(
    program: Program,
    box: Box,
    factors: list[intervals.Intervals],
    prefixes: list[intervals.Intervals],
) -> None:
    """Bound each factor by its term's range over the range of the other factors."""
    n = program.n
    term = np.minimum(box.lower[n:], box.upper[n:]), np.maximum(box.lower[n:], box.upper[n:])
    suffixes = _running_products(factors[:0:-1])[::-1] if len(factors) > 1 else []
    for k in range(len(factors)):
        others = prefixes[k - 1 : k] + suffixes[k : k + 1] if k else suffixes[:1]
        low, high = intervals.factor_range(term, _running_products(others)[-1]) if others else term
        real = program.bases[:, k] < n
        low, high, base = low[real], high[real], program.bases[real, k]
        if not program.multilinear:
            low, high = _roots(low, high, program.powers[real, k], box.lower[base], box.upper[base])
        low, high = low - _ROUNDING * np.abs(low), high + _ROUNDING * np.abs(high)
        np.maximum.at(box.lower, base, np.where(np.abs(low) < _HUGE, low, -np.inf))
        np.minimum.at(box.upper, base, np.where(np.abs(high) < _HUGE, high, np.inf))


def _roots(
    low: Array, high: Array, power: Array, lower: Array, upper: Array
) -> tuple[Array, Array]:
    """Return the range of x in [lower, upper], given the range of x**power."""
    low, high = (np.sign(end) * np.abs(end) ** (1 / power) for end in (low, high))
    even = power % 2 == 0
    inner, outer = np.maximum(low, 0.0), np.maximum(high, 0.0)
    hole = inner * (1 - _CROSSING)
    return (
        np.where(even, np.where(lower > -hole, inner, -outer), low),
        np.where(even, np.where(upper < hole, -inner, outer), high),
    )


def _settle(program: Program, box: Box) -> bool:
    """Round integer bounds and mend crossings that are only rounding errors."""
    lower, upper = box
    integer = np.flatnonzero(program.integer)
    lower[integer] = np.ceil(lower[integer] - 1e-6)
    upper[integer] = np.floor(upper[integer] + 1e-6)
    crossed = np.flatnonzero(lower > upper)
    if len(crossed):
        high, low = lower[crossed], upper[crossed]
        if (high - low > _CROSSING * np.maximum(1.0, np.minimum(abs(high), abs(low)))).any():
            return False
        lower[crossed], upper[crossed] = low, high
    return True
