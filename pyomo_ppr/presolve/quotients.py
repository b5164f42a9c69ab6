"""Rewrite quotients in the forms that relax best, and bound those that intervals cannot."""

from __future__ import annotations

import math
from fractions import Fraction

from pyomo_ppr.functions.power import Power
from pyomo_ppr.maths.clock import Clock
from pyomo_ppr.maths.polynomial import Polynomial
from pyomo_ppr.model.auxiliaries import Applied, Sum
from pyomo_ppr.model.model import Model
from pyomo_ppr.presolve.draft import Draft, Reduction, is_polynomial, rounded

_MOST_CANCELLATION = 1e3  # of the two parts of a divided quotient, beside its range


def invert_quotients(model: Model, clock: Clock) -> Reduction | None:
    """Write c/x**k as a function of x, which has tangents, and not as a product that equals c.

    So too (a·x + b)/(c·x + d), as a constant plus such a function of its denominator.
    """
    draft, inverses = Draft(model), dict[tuple[int, ...], int]()
    for symbol, auxiliary in model.auxiliaries.items():
        above, below = auxiliary.fraction()
        if below is None:
            continue
        ((monomial, c),) = below.items()
        whole, rest = (
            _divided(above, _expanded(model, below)) if any(above) else (Fraction(0), above)
        )
        if len(set(monomial)) > 1 or any(rest) or not _is_accurate(draft, whole, rest, monomial):
            continue
        inverse = Applied(Power(-len(monomial)), monomial[0])
        if not whole and rest.get((), 0) == c:
            draft.auxiliaries[symbol], inverses[monomial] = inverse, inverses.get(monomial, symbol)
            continue
        if monomial not in inverses:
            inverses[monomial] = draft.add_auxiliary(inverse)
        parts = {(): whole, (inverses[monomial],): Fraction(rest.get((), 0)) / Fraction(c)}
        draft.auxiliaries[symbol] = Sum({m: a for m, a in parts.items() if a})
    return draft.finish() if inverses else None


def _expanded(model: Model, below: Polynomial) -> Polynomial:
    """Return a denominator, multiplied out if it is one sum."""
    ((monomial, c),) = below.items()
    inner = model.auxiliaries.get(monomial[0]) if len(monomial) == 1 else None
    if inner is None or not is_polynomial(inner) or inner.fraction()[1] is not None:
        return {monomial: Fraction(c)}
    return {m: Fraction(c) * Fraction(a) for m, a in inner.fraction()[0].items() if a}


def _divided(above: Polynomial, below: Polynomial) -> tuple[Fraction, Polynomial]:
    """Return k and the remainder of above = k·below + remainder, which cancels one term."""
    leading = next((m for m in below if m), None)
    whole = Fraction(0) if leading is None else Fraction(above.get(leading, 0)) / below[leading]
    rest = {m: Fraction(above.get(m, 0)) - whole * below.get(m, 0) for m in {**above, **below}}
    return whole, {m: c for m, c in rest.items() if c}


def _is_accurate(draft: Draft, whole: Fraction, rest: Polynomial, below: tuple[int, ...]) -> bool:
    """Return whether whole + rest/below varies enough not to be lost in the constant."""
    if not whole or not rest:
        return True
    lower, upper = sorted(abs(end[below[0]]) for end in (draft.lower, draft.upper))
    return upper - lower > upper / _MOST_CANCELLATION or upper == math.inf


def bound_ratios(model: Model, clock: Clock) -> Reduction | None:
    """Bound Σ a·x / Σ b·x, with b·x >= 0, by the least and the greatest a/b, as for x/(x + y)."""
    draft, changed = Draft(model), False
    for symbol, auxiliary in model.auxiliaries.items():
        above, below = auxiliary.fraction()
        if below is None:
            continue
        below = _expanded(model, below)
        if not below or any(draft.lower[v] < 0 for m in {**above, **below} for v in m):
            continue
        if min(below.values()) < 0:
            continue
        ratios = [Fraction(above.get(m, 0)) / b for m, b in below.items()]
        others = [c for m, c in above.items() if m not in below]
        if min(others, default=0) >= 0:
            draft.lower[symbol] = max(draft.lower[symbol], rounded(min(ratios), -1))
        if max(others, default=0) <= 0:
            draft.upper[symbol] = min(draft.upper[symbol], rounded(max(ratios), 1))
        changed = True
    return draft.finish() if changed else None
