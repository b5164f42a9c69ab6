"""Which side of each function a relaxation needs.

In exp(x) <= t only an underestimate of exp(x) could let a wrong point in. Leaving out a side only
ever weakens a relaxation, so no bound rests on what is found here.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Sequence

import numpy as np
from pyomo.core import Objective, minimize

from pyomo_ppr.maths.polynomial import Monomial, Polynomial
from pyomo_ppr.reading.implications import Bounds
from pyomo_ppr.reading.ranges import exact_range
from pyomo_ppr.reading.scopes import SourceRow
from pyomo_ppr.reading.symbols import Symbols, number

BELOW, ABOVE = 1, -1


def locked_sides(
    symbols: Symbols, rows: Sequence[SourceRow], bounds: Bounds
) -> dict[int, set[int]]:
    """Return, for each auxiliary, whether it must be bounded from `BELOW`, `ABOVE`, or both."""
    locks: dict[int, set[int]] = defaultdict(set)

    def sign(p: Polynomial) -> int:
        lower, upper = exact_range(p, lambda s: bounds.get(s) or symbols.declared(s))
        return 1 if lower >= 0 else -1 if upper <= 0 else 0

    def visit(p: Polynomial, sides: set[int], trend: int = 1) -> None:
        for monomial, c in p.items():
            for symbol in {s for s in monomial if s in symbols.auxiliaries}:
                slope = int(np.sign(number(c))) * sign({_without(monomial, symbol): 1.0}) * trend
                locks[symbol] |= {slope * side for side in sides} if slope else {BELOW, ABOVE}

    for row in rows:
        visit(row.polynomial, _row_sides(row))
    for symbol in reversed(symbols.auxiliaries_in(row.polynomial for row in rows)):
        auxiliary, sides = symbols.auxiliaries[symbol], locks[symbol]
        if symbol in symbols.kept:
            trends = [0] * len(auxiliary.polynomials)
        elif curve := auxiliary.curve():
            lower, upper = (np.array([end]) for end in bounds[curve[1]])
            with np.errstate(all="ignore"):
                trends = [int(curve[0].trend(lower, upper)[0])]
        else:
            numerator, denominator = auxiliary.fraction()
            trends = [1] if denominator is None else [sign(denominator), -sign(numerator)]
        for p, trend in zip(auxiliary.polynomials, trends, strict=True):
            visit(p, sides, trend)
    return locks


def _row_sides(row: SourceRow) -> set[int]:
    if row.component.ctype is Objective:
        return {BELOW if row.component.sense == minimize else ABOVE}
    limits = {BELOW: row.upper, ABOVE: row.lower}
    return {side for side, v in limits.items() if not isinstance(v, float) or math.isfinite(v)}


def _without(monomial: Monomial, symbol: int) -> Monomial:
    place = monomial.index(symbol)
    return monomial[:place] + monomial[place + 1 :]
