"""Linear rows times a variable: the reformulation-linearisation technique (RLT)."""

from __future__ import annotations

import itertools
from collections import Counter, defaultdict
from collections.abc import Iterator

import numpy as np

from pyomo_ppr import parameters
from pyomo_ppr.maths import polynomial
from pyomo_ppr.maths.clock import Clock
from pyomo_ppr.maths.polynomial import Monomial, Polynomial, Row
from pyomo_ppr.maths.rows import Rows
from pyomo_ppr.model.model import Model
from pyomo_ppr.presolve.draft import exact, with_constant_moved


def _multipliers(model: Model, equations: bool, clock: Clock) -> Iterator[tuple[int, int]]:
    """Yield each linear row with each variable that enough of the row's own have a product with."""
    pairs = [term for term in model.terms if len(term) == 2]
    if all(x == y for x, y in pairs):
        return  # squares alone have their tangents
    partners: dict[int, set[int]] = defaultdict(set)
    for x, y in pairs:
        partners[x].add(y)
        partners[y].add(x)
    matrix, lengths = model.matrix, np.diff(model.matrix.indptr)
    needed = (lengths + 1) // 2 if equations else lengths
    curved = np.bincount(model.row_of_entry, matrix.indices >= model.n, len(lengths)) > 0
    paired = np.bincount(model.row_of_entry, np.isin(matrix.indices, list(partners)), len(lengths))
    kind = (model.row_lower == model.row_upper) == equations
    for k in np.flatnonzero(kind & ~curved & (lengths > 1) & (paired >= needed)).tolist():
        clock.check()
        members = matrix.indices[matrix.indptr[k] : matrix.indptr[k + 1]].tolist()
        # A multiplier misses few members, so it is a partner of one of those that have the fewest.
        own, spare = sorted((partners[x] for x in members), key=len), int(lengths[k] - needed[k])
        counts = Counter(itertools.chain.from_iterable(own[: spare + 1]))
        for others in own[spare + 1 :]:
            counts.update(counts.keys() & others)
        yield from ((k, y) for y in sorted(counts) if counts[y] >= len(members) - spare)


def _candidates(
    model: Model, equations: bool, clock: Clock
) -> Iterator[tuple[Row, int, list[int]]]:
    """Yield a linear row, a variable to multiply it by, and its own that make new products.

    Up to half of an equation's products may be new, and none of an inequality's.
    """
    for k, y in itertools.islice(_multipliers(model, equations, clock), parameters.MOST_RLT_ROWS):
        clock.check()
        row = with_constant_moved(model.all_rows[k])
        members = [monomial[0] for monomial, c in row.polynomial.items() if c]
        missing = [x for x in members if (min(x, y), max(x, y)) not in model.column]
        if set(members).difference(missing) != {y}:
            yield row._replace(polynomial={(x,): row.polynomial[(x,)] for x in members}), y, missing


def equation_products(model: Model, clock: Clock) -> list[Row]:
    """Return equations times a variable, where most of the products exist already."""
    bounded = np.isfinite(model.box.widths)
    known: set[tuple[tuple[Monomial, float], ...]] | None = None
    room = parameters.SPARE_RLT_PRODUCTS + len(model.terms)  # each new product costs four rows
    added: set[Monomial] = set()
    rows = []
    for (p, side, _), y, missing in _candidates(model, True, clock):
        new = {tuple(sorted((x, y))) for x in missing} - added
        if len(added) + len(new) > room or missing and not bounded[[y, *missing]].all():
            continue
        if known is None:
            known = {_direction(row.polynomial) for row in model.all_rows if row.lower == row.upper}
        product = _times({**p, (): -side}, {(y,): 1})
        if _direction(product) not in known:
            rows.append(Row(product, 0.0, 0.0))
            added |= new
    return rows


def inequality_products(model: Model, clock: Clock) -> Rows:
    """An inequality's slack times a variable's distance from a bound is not negative.

    Only products that exist are used. The rows are for a pool, from which the violated ones enter.
    """
    products = []
    for (p, lower, upper), y, _ in _candidates(model, False, clock):
        distances = [
            {(y,): sign, (): -sign * float(end)}
            for sign, end in ((1, model.box.lower[y]), (-1, model.box.upper[y]))
            if np.isfinite(end)
        ]
        for sign, side in ((1, lower), (-1, upper)):
            if abs(side) < np.inf:
                slack = polynomial.scale({**p, (): -side}, sign)
                products += [_times(slack, distance) for distance in distances]
    rows = []
    for p in products:
        level = -float(p.pop((), 0.0))
        rows.append(([model.column[m] for m in p], list(map(float, p.values())), level, np.inf))
    return Rows.listed(rows)


def _times(p: Polynomial, q: Polynomial) -> Polynomial:
    if any(monomial in p for monomial in q if monomial):
        # Two products fall on one monomial, and may cancel.
        p, q = ({m: exact(c) for m, c in factor.items()} for factor in (p, q))
    return {m: c for m, c in polynomial.canonical(polynomial.multiply(p, q)).items() if c}


def _direction(p: Polynomial) -> tuple[tuple[Monomial, float], ...]:
    items = sorted(p.items())
    return tuple((monomial, float(c / (items[0][1] or 1.0))) for monomial, c in items)
