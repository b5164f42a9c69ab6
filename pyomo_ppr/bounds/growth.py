"""Bounds from growth: where high powers outgrow the rest of a row, its variables are bounded."""

from __future__ import annotations

import math

from pyomo_ppr.bounds.products import HUGE, term_ranges
from pyomo_ppr.maths.polynomial import Polynomial, degrees
from pyomo_ppr.model.box import Box
from pyomo_ppr.model.disjunctions import GLOBAL
from pyomo_ppr.model.model import Model

_SAFETY = 1 + 1e-9  # far more than the rounding of the few powers taken here


def bound_by_growth(model: Model, box: Box, cutoff: float) -> Box:
    """Return the box with the bounds that the rows, and the objective under the cutoff, give.

    Let S be the sum of the leading powers c·x**d of a row's unbounded variables. Each other term
    is at most k·S**θ, and where every θ < 1 (or θ = 1 with Σk < 1), S <= side + Σ k·S**θ bounds S.
    """
    ranges, result = term_ranges(model, box), box.copy()
    sided = [(model.objective, 1, cutoff)]
    for (p, lower, upper), owner in zip(model.rows, model.row_owner, strict=False):
        if owner == GLOBAL and any(len(monomial) > 1 for monomial in p):
            sided += [(p, 1, float(upper)), (p, -1, -float(lower))]
    for p, sign, side in sided:
        if side < math.inf:
            signed = {monomial: sign * float(c) for monomial, c in p.items() if c}
            for v, size in _sizes(signed, side, model, ranges).items():
                result.lower[v], result.upper[v] = max(box.lower[v], -size), min(box.upper[v], size)
    return result


def _sizes(p: Polynomial, side: float, model: Model, ranges: Box) -> dict[int, float]:
    """Return the largest magnitudes that p <= side allows the unbounded variables."""
    lower, upper = ranges.lower.tolist(), ranges.upper.tolist()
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
    room, others = abs(side) + abs(p.get((), 0.0)), []
    for monomial, c in p.items():
        if not monomial or (monomial[0],) * leading.get(monomial[0], (0,))[0] == monomial:
            continue
        column = model.column[monomial]
        least = c * (lower[column] if c > 0 else upper[column])
        if least > -math.inf:
            room += max(-least, 0.0)
        elif (found := _in_leading_powers(degrees(monomial), abs(c), leading, ranges)) is not None:
            others.append(found)
        else:
            return {}
    total = _largest_sum(room, others) if leading else math.inf
    return {v: _SAFETY * (total / c) ** (1 / d) for v, (d, c) in leading.items() if total < HUGE}


def _in_leading_powers(
    powers: dict[int, int], k: float, leading: dict[int, tuple[int, float]], ranges: Box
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
