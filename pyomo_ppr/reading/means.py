"""Bounds on a variable that a row makes a weighted mean, as x·(a + 2b) = a + 6b keeps x in [1, 3].

Intervals take the two uses of a and b apart, and find a huge bound if the weights can be small.
"""

from __future__ import annotations

import math
from collections import defaultdict

from pyomo_ppr.maths import rounding
from pyomo_ppr.maths.intervals import Interval
from pyomo_ppr.maths.polynomial import Array, Monomial, Polynomial, Row
from pyomo_ppr.model.box import Box
from pyomo_ppr.model.model import Model


def narrow_means(model: Model, box: Box, used: Array) -> Box:
    """Return the box with such variables narrowed, and mark the rows that did it in ``used``."""
    box = box.copy()
    for place, row in enumerate(model.rows):
        for x, weights in _weights_by_variable(row.polynomial).items():
            lower, upper = _mean_range(row, x, weights, box)
            lower, upper = max(lower, box.lower[x]), min(upper, box.upper[x])
            if lower <= upper and (lower, upper) != (box.lower[x], box.upper[x]):
                box.lower[x], box.upper[x], used[place] = lower, upper, True
    return box


def _weights_by_variable(p: Polynomial) -> dict[int, Polynomial]:
    """Return what multiplies each variable that can be a mean, since all the products hold it."""
    products = [monomial for monomial, c in p.items() if c and len(monomial) > 1]
    weights: dict[int, Polynomial] = defaultdict(dict)
    for x in set(products[0]).intersection(*products) if products else ():
        for monomial, c in p.items():
            if c and x in monomial:
                at = monomial.index(x)
                weights[x][monomial[:at] + monomial[at + 1 :]] = c
    return {x: own for x, own in weights.items() if not any(x in monomial for monomial in own)}


def _mean_range(row: Row, x: int, weights: Polynomial, box: Box) -> Interval:
    """Read the row as x·Σ w[m]·m = Σ r[m]·m, over monomials m that are not negative."""
    sign = math.copysign(1.0, next(iter(weights.values())))
    rest: dict[Monomial, float] = {m: -sign * c for m, c in row.polynomial.items() if x not in m}
    usable = all(box.lower[v] >= 0 for monomial in (*weights, *rest) for v in monomial)
    usable &= all(sign * w > 0 for w in weights.values())
    if not (usable and any(all(box.lower[v] > 0 for v in monomial) for monomial in weights)):
        return -math.inf, math.inf
    ends = []
    for direction, side in zip((-1, 1), sorted((sign * row.lower, sign * row.upper)), strict=True):
        levels = {**rest, (): rest.get((), 0.0) + side}
        if any(direction * r > 0 for m, r in levels.items() if m not in weights):
            ends.append(direction * math.inf)
        else:
            most = max(direction * levels.get(m, 0.0) / abs(w) for m, w in weights.items())
            ends.append(direction * float(rounding.up(most)))
    return ends[0], ends[1]
