"""Bounds from growth: where high powers outgrow the rest of a row, its variables are bounded."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from pyomo_ppr.bounds.products import HUGE, term_ranges
from pyomo_ppr.functions.exponential import Exp
from pyomo_ppr.maths.polynomial import Monomial, Polynomial, degrees
from pyomo_ppr.model.auxiliaries import Sum
from pyomo_ppr.model.box import Box
from pyomo_ppr.model.disjunctions import GLOBAL
from pyomo_ppr.model.model import Model

_SAFETY = 1 + 1e-9  # far more than the rounding of the few powers taken here
_LARGEST_SHIFT = 30.0  # of an exponent; powers of a larger one's exponential could underflow


class _Exponential(NamedTuple):
    """exp(rate·term + shift)."""

    term: Monomial
    rate: float
    shift: float


def bound_by_growth(model: Model, box: Box, cutoff: float) -> Box:
    """Return the box with the bounds that the rows, and the objective under the cutoff, give.

    Let S be the sum of the leading powers c·x**d of a row's unbounded variables. Each other term
    is at most k·S**θ, and where every θ < 1 (or θ = 1 with Σk < 1), S <= side + Σ k·S**θ bounds S.
    An exponential such as exp(x/2) counts as a power of a faster one, here exp(x)**0.5.
    """
    ranges, result = term_ranges(model, box), box.copy()
    exponentials = _exponentials(model)
    sided = [(model.objective, 1, cutoff)]
    for (p, lower, upper), owner in zip(model.rows, model.row_owner, strict=False):
        if owner == GLOBAL and any(len(m) > 1 or (m and m[0] in exponentials) for m in p):
            sided += [(p, 1, float(upper)), (p, -1, -float(lower))]
    for p, sign, side in sided:
        if side < math.inf:
            signed = {monomial: sign * float(c) for monomial, c in p.items() if c}
            for v, size in _sizes(signed, side, model, ranges, exponentials).items():
                result.lower[v], result.upper[v] = max(box.lower[v], -size), min(box.upper[v], size)
    return result


def _exponentials(model: Model) -> dict[int, _Exponential]:
    """Return the auxiliaries that are exponentials of a multiple of one term, plus a constant."""
    found = {}
    for symbol, auxiliary in model.auxiliaries.items():
        if (curve := auxiliary.curve()) is not None and isinstance(curve[0], Exp):
            inner = model.auxiliaries.get(curve[1])
            p: Polynomial = inner.polynomial if isinstance(inner, Sum) else {(curve[1],): 1.0}
            terms = [monomial for monomial, c in p.items() if monomial and c]
            if len(terms) == 1 and abs(p.get((), 0.0)) < _LARGEST_SHIFT:
                found[symbol] = _Exponential(terms[0], float(p[terms[0]]), float(p.get((), 0.0)))
    return found


def _sizes(
    p: Polynomial, side: float, model: Model, ranges: Box, exponentials: dict[int, _Exponential]
) -> dict[int, float]:
    """Return the largest magnitudes that p <= side allows the unbounded variables."""
    lower, upper = ranges
    leading: dict[int, tuple[int, float]] = {}
    for monomial, c in p.items():
        if (
            monomial
            and monomial[0] == monomial[-1]
            and upper[monomial[0]] - lower[monomial[0]] == math.inf
        ):
            column = model.column[monomial]
            positive = lower[column] >= 0 if c > 0 else upper[column] <= 0
            if positive and len(monomial) > leading.get(monomial[0], (0, 0.0))[0]:
                leading[monomial[0]] = len(monomial), abs(c)
    fastest: dict[tuple[Monomial, bool], int] = {}
    for v in sorted(leading.keys() & exponentials.keys(), key=lambda v: abs(exponentials[v].rate)):
        fastest[exponentials[v].term, exponentials[v].rate > 0] = v

    def as_powers(monomial: Monomial, k: float) -> tuple[dict[int, float], float]:
        powers: dict[int, float] = {}
        for v, power in degrees(monomial).items():
            base, share, own = v, 1.0, exponentials.get(v)
            if own is not None and v not in leading:
                base = fastest.get((own.term, own.rate > 0), v)
                share = own.rate / exponentials[base].rate
                if base != v and not share * power < 1 / _SAFETY:
                    return {}, math.inf
                k *= np.exp(power * (own.shift - share * exponentials[base].shift))
            powers[base] = powers.get(base, 0) + share * power
        return powers, k

    room, others = abs(side) + abs(p.get((), 0.0)), []
    for monomial, c in p.items():
        if not monomial or (monomial[0],) * leading.get(monomial[0], (0,))[0] == monomial:
            continue
        column = model.column[monomial]
        least = c * (lower[column] if c > 0 else upper[column])
        if least > -math.inf:
            room += max(-least, 0.0)
        elif (
            found := _in_leading_powers(*as_powers(monomial, abs(c)), leading, ranges)
        ) is not None:
            others.append(found)
        else:
            return {}
    total = _largest_sum(room, others) if leading else math.inf
    return {v: _SAFETY * (total / c) ** (1 / d) for v, (d, c) in leading.items() if total < HUGE}


def _in_leading_powers(
    powers: dict[int, float], k: float, leading: dict[int, tuple[int, float]], ranges: Box
) -> tuple[float, float] | None:
    """Return k and θ for a term, by the inequality of the weighted means."""
    shares = {v: a / leading[v][0] for v, a in powers.items() if v in leading}
    theta = math.fsum(shares.values())
    for v, a in powers.items():
        size = max(-ranges.lower[v], ranges.upper[v])
        k *= (shares[v] / theta / leading[v][1]) ** shares[v] if v in leading else size**a
    return (float(k), theta) if k < math.inf and theta <= 1 else None


def _largest_sum(room: float, others: list[tuple[float, float]]) -> float:
    """Return a number beyond which S > room + Σ k·S**θ, whose right side is concave."""
    total = max(room, 1e-6)
    while total < HUGE and total <= _SAFETY * (room + sum(k * total**theta for k, theta in others)):
        total *= 2
    return total
