"""Gaussian elimination in exact fractions."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from fractions import Fraction

from pyomo_ppr.maths.clock import Clock

Line = dict[int, Fraction]


def null_vector(rows: Iterable[Line], guess: Mapping[int, Fraction], clock: Clock) -> Line:
    """Return the guess with one entry changed for each independent row, so that all rows vanish."""
    pivots: dict[int, Line] = {}  # each is a sum of free entries and later pivots
    order: dict[int, int] = {}
    for given in sorted(rows, key=len):
        row = {v: c for v, c in given.items() if c}
        while known := [v for v in row if v in pivots]:
            clock.check()
            first = min(known, key=order.__getitem__)
            factor = row.pop(first)
            for v, c in pivots[first].items():
                row[v] = row.get(v, 0) + factor * c
                if not row[v]:
                    del row[v]
        if row:
            # The largest term changes least, relatively.
            pivot = max((abs(c * guess[v]), v) for v, c in row.items())[1]
            divisor, order[pivot] = -row.pop(pivot), len(order)
            pivots[pivot] = {v: c / divisor for v, c in row.items()}
    result = dict(guess)
    for pivot, line in reversed(pivots.items()):
        result[pivot] = sum((c * result[v] for v, c in line.items()), Fraction(0))
    return result
