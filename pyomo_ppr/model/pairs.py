"""Finds s·log(s) and signed powers in a polynomial, which are one function on any range."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping

from pyomo_ppr.functions.base import Function
from pyomo_ppr.functions.entropy import FlooredXLogX, XLogX
from pyomo_ppr.functions.exponential import FlooredLog, Log
from pyomo_ppr.functions.jumps import Sign
from pyomo_ppr.functions.power import Abs, Power, SignedPower
from pyomo_ppr.maths import polynomial
from pyomo_ppr.maths.polynomial import Monomial, Polynomial
from pyomo_ppr.model.auxiliaries import Applied, Auxiliary, Sum

# Coefficients are in proportion if they differ by no more than the roundings of multiplying out.
SAME = 1e-15


def paired(
    p: Polynomial, auxiliaries: Mapping[int, Auxiliary], add_auxiliary: Callable[[Auxiliary], int]
) -> Polynomial:
    """Return ``p``, whose monomials are sorted, with each such pair as one auxiliary."""
    p = polynomial.add(
        {_with_signed_powers(m, auxiliaries, add_auxiliary) if c else m: c} for m, c in p.items()
    )
    pending = list(p)
    while pending:
        monomial = pending.pop()
        for symbol, count in polynomial.degrees(monomial).items():
            partner = _partner(symbol, count, auxiliaries) if p.get(monomial) else None
            found = partner and _multiple(p, monomial, partner[1], auxiliaries)
            if partner and found and found[1].count(symbol) == count:
                c, cofactor, terms = found
                for term in terms:
                    del p[term]
                others = (s for s in cofactor if s != symbol)
                joined = tuple(sorted((*others, add_auxiliary(Applied(*partner)))))
                p[joined] = p.get(joined, 0.0) + c
                pending.append(joined)
                break
    return p


def _with_signed_powers(
    monomial: Monomial,
    auxiliaries: Mapping[int, Auxiliary],
    add_auxiliary: Callable[[Auxiliary], int],
) -> Monomial:
    """Join each sign(s) with the powers of abs(s) and the even powers of s beside it."""
    for symbol in monomial:
        curve = auxiliaries[symbol].curve() if symbol in auxiliaries else None
        if curve is None or curve[0] != Sign():
            continue
        s = curve[1]
        powers = {other: _power_of_magnitude(other, s, auxiliaries) for other in monomial}
        joined = [other for other in monomial if powers[other]]
        exponent = sum(powers[other] for other in joined) + monomial.count(s) // 2 * 2
        joined += [s] * (monomial.count(s) // 2 * 2)
        if exponent > 0:
            whole = s if exponent == 1 else add_auxiliary(Applied(SignedPower(exponent), s))
            rest = _without(monomial, (symbol, *joined))
            return _with_signed_powers(tuple(sorted((*rest, whole))), auxiliaries, add_auxiliary)
    return monomial


def _power_of_magnitude(symbol: int, s: int, auxiliaries: Mapping[int, Auxiliary]) -> float:
    """Return k if the symbol is abs(s)**k, and otherwise 0."""
    curve = auxiliaries[symbol].curve() if symbol in auxiliaries else None
    exponent = 1.0
    if curve is not None and isinstance(power := curve[0], Power) and curve[1] in auxiliaries:
        curve, exponent = auxiliaries[curve[1]].curve(), power.exponent
    return exponent if curve == (Abs(), s) else 0.0


def _partner(
    symbol: int, count: int, auxiliaries: Mapping[int, Auxiliary]
) -> tuple[Function, int] | None:
    """Return f and s such that s · symbol**count is f(s), if f is a function of its own."""
    curve = auxiliaries[symbol].curve() if symbol in auxiliaries else None
    if curve is None:
        return None
    function, argument = curve
    if function == Log() and count == 1:
        return XLogX(), argument
    if function == FlooredLog() and count == 1:
        return FlooredXLogX(), argument
    if function == Abs():
        return SignedPower(1 + count), argument
    inner = auxiliaries[argument].curve() if argument in auxiliaries else None
    if isinstance(function, Power) and inner and inner[0] == Abs():
        exponent = 1 + count * function.exponent
        return (SignedPower(exponent), inner[1]) if exponent > 1 else None
    return None


def _multiple(
    p: Polynomial, monomial: Monomial, s: int, auxiliaries: Mapping[int, Auxiliary]
) -> tuple[float, Monomial, list[Monomial]] | None:
    """Return c, m and the terms of ``p``, this monomial among them, that add up to c·m·s."""
    if monomial.count(s) == 1:
        return p[monomial], _without(monomial, (s,)), [monomial]
    auxiliary = auxiliaries.get(s)
    if not (
        isinstance(auxiliary, Sum) and auxiliary.polynomial and all(auxiliary.polynomial.values())
    ):
        return None
    # The reader multiplies (1 - x)·log(1 - x) out.
    leading = max(auxiliary.polynomial, key=len)
    cofactor = _without(monomial, leading)
    if len(cofactor) + len(leading) != len(monomial):
        return None
    c = p[monomial] / auxiliary.polynomial[leading]
    terms = {tuple(sorted(cofactor + m)): c * a for m, a in auxiliary.polynomial.items()}
    present = all(math.isclose(p.get(m, 0.0), a, rel_tol=SAME) for m, a in terms.items())
    return (c, cofactor, list(terms)) if present else None


def _without(monomial: Monomial, factors: Monomial) -> Monomial:
    rest = list(monomial)
    for factor in factors:
        if factor in rest:
            rest.remove(factor)
    return tuple(rest)
