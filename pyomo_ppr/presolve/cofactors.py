"""Find a row inside a product, as in q·(a·c - 2) beside a·c >= 2.

Multiplied out, such a product has no bound while q has none. As q times an auxiliary that has the
row's sides for bounds, its sign is plain.
"""

from __future__ import annotations

import math
from collections import defaultdict
from fractions import Fraction
from typing import Any

import numpy as np

from pyomo_ppr.maths.clock import Clock
from pyomo_ppr.maths.polynomial import Monomial, Polynomial, Row
from pyomo_ppr.model.auxiliaries import Sum
from pyomo_ppr.model.model import Model
from pyomo_ppr.presolve.draft import Draft, Reduction, exact, rounded, with_constant_moved

_HIGHEST_DEGREE = 8  # of a term that is taken apart: each of its factors costs a copy of it


def lift_cofactors(model: Model, clock: Clock) -> Reduction | None:
    """Only open ranges need this, and linear rows have the RLT."""
    open_ = set(model.factors[np.isinf(model.box.widths[model.factors])].tolist())
    if not any(len(term) > 2 and not open_.isdisjoint(term) for term in model.terms):
        return None
    rows: dict[frozenset[Monomial], Row] = {}
    for row in model.rows:
        if any(len(monomial) > 1 for monomial in row.polynomial):
            rows[frozenset(filter(None, row.polynomial))] = row
    draft = Draft(model)

    def rewritten(p: Polynomial) -> Polynomial:
        clock.check()
        new = dict(p)
        for q, cofactor in _cofactors(p, open_).items():
            row = rows.get(frozenset(filter(None, cofactor)))
            terms = [tuple(sorted((q, *monomial))) for monomial in cofactor]
            ends = row and len(cofactor) > 1 and _range(cofactor, row)
            if ends and all(term in new for term in terms):
                symbol = draft.add_auxiliary(Sum(cofactor))
                draft.lower[symbol], draft.upper[symbol] = ends
                for term in terms:
                    del new[term]
                new[q, symbol] = 1.0
        return new

    draft.set_polynomials([rewritten(p) for p in draft.polynomials()])
    return draft.finish() if len(draft.auxiliaries) > len(model.auxiliaries) else None


def _cofactors(p: Polynomial, variables: set[int]) -> dict[int, Polynomial]:
    """Return what multiplies each of some variables."""
    found: dict[int, Polynomial] = defaultdict(dict)
    for monomial, c in p.items():
        for q in variables.intersection(monomial) if c and len(monomial) <= _HIGHEST_DEGREE else ():
            place = monomial.index(q)
            found[q][monomial[:place] + monomial[place + 1 :]] = c
    return found


def _range(cofactor: Polynomial, row: Row) -> tuple[float, float] | None:
    """Return the bounds that a row gives the cofactor, if that is a multiple of it."""
    p, lower, upper = with_constant_moved(row)
    if not all(p.values()):
        return None
    ratios = {Fraction(cofactor[monomial]) / Fraction(c) for monomial, c in p.items()}
    if len(ratios) > 1:
        return None
    ratio, constant = ratios.pop(), exact(cofactor.get((), 0))

    def value_at(side: Any) -> Any:
        return side * float(ratio) if abs(side) == math.inf else ratio * exact(side) + constant

    low, high = sorted(map(value_at, (lower, upper)))
    return rounded(low, -1), rounded(high, 1)
