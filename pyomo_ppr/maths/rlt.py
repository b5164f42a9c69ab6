"""Rows that are linear rows times a variable (the reformulation-linearisation technique)."""

from __future__ import annotations

from collections import Counter, defaultdict

import numpy as np

from pyomo_ppr.maths import polynomial
from pyomo_ppr.maths.polynomial import Row
from pyomo_ppr.maths.program import Box, Program


def product_rows(program: Program, box: Box) -> list[Row]:
    """Return redundant rows that tighten the relaxation, mostly over products that exist.

    An equation is multiplied by a variable, and an inequality by the variable's distance from
    each of its bounds.
    """
    partners = defaultdict(set)
    for term in program.terms:
        if len(term) == 2:
            partners[term[0]].add(term[1])
            partners[term[1]].add(term[0])
    bounded = np.isfinite(box.upper - box.lower)
    known = {_direction(row.polynomial) for row in program.rows if row.lower == row.upper}
    room = 50 + len(program.terms)  # for new products, each of which costs four rows
    added: set[tuple[int, ...]] = set()
    rows = []
    for p, lower, upper in program.rows if partners else ():
        members = [m[0] for m in p if m]
        if len(members) < 2 or any(len(m) > 1 for m in p):
            continue
        for y, count in sorted(Counter(y for x in members for y in partners.get(x, ())).items()):
            if lower == upper:
                new = {tuple(sorted((x, y))) for x in members if y not in partners.get(x, ())}
                if len(new) > count or len(added | new) > room or not bounded[[y, *members]].all():
                    continue
                product = _times(polynomial.add([p, {(): -lower}]), {(y,): 1.0})
                if _direction(product) not in known:
                    rows.append(Row(product, 0.0, 0.0))
                    added |= new
            elif count == len(members) and bounded[y]:
                distances = [{(y,): 1.0, (): -box.lower[y]}, {(y,): -1.0, (): box.upper[y]}]
                for sign, side in ((1.0, lower), (-1.0, upper)):
                    if np.isfinite(side):
                        slack = polynomial.scale(polynomial.add([p, {(): -side}]), sign)
                        rows += [Row(_times(slack, d), 0.0, np.inf) for d in distances]
    return rows


def _times(p: polynomial.Polynomial, q: polynomial.Polynomial) -> polynomial.Polynomial:
    return polynomial.canonical(polynomial.multiply(p, q))


def _direction(p: polynomial.Polynomial) -> tuple[tuple[polynomial.Monomial, float], ...]:
    items = sorted(p.items())
    return tuple((monomial, c / (items[0][1] or 1.0)) for monomial, c in items)
