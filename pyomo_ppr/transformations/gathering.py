"""Make each expression in one variable, such as x·log(x), a single function of it."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from pyomo_ppr.functions.power import Power
from pyomo_ppr.maths import polynomial
from pyomo_ppr.maths.polynomial import Monomial, Polynomial
from pyomo_ppr.model.auxiliaries import Applied, Auxiliary, Quotient
from pyomo_ppr.model.univariate import gather
from pyomo_ppr.reading.forms import pyomo_form
from pyomo_ppr.reading.implications import Bounds
from pyomo_ppr.reading.inference import can_vanish
from pyomo_ppr.reading.scopes import SourceRow
from pyomo_ppr.reading.symbols import Symbols, numeric_auxiliary


class Gathered(NamedTuple):
    """Equal rows, and each (old, new) part of them that changed."""

    rows: list[SourceRow]
    changes: list[tuple[Polynomial, Polynomial]]


def gather_rows(
    symbols: Symbols, rows: Sequence[SourceRow], bounds: Bounds, inverting: bool = False
) -> Gathered:
    """Return the rows with their parts in one variable gathered, which holds within ``bounds``.

    Terms are taken together only if they hold the same functions, as the terms of an expanded
    product do. So each term that the user wrote keeps a relaxation, and a line in `report`, of
    its own. Plain polynomials are left to the formulation. If it is ``inverting``, c/x**k becomes
    a function of x too, which has tangents where the product x**k·r = c would need a grid.
    """
    reached = symbols.auxiliaries_in(row.polynomial for row in rows)
    auxiliaries = {
        s: numeric_auxiliary(symbols.auxiliaries[s]) for s in reached if s not in symbols.kept
    }
    curved: set[int] = set()
    for s, auxiliary in auxiliaries.items():
        if auxiliary.curve() or auxiliary.fraction()[1] or not curved.isdisjoint(auxiliary.parts):
            curved.add(s)

    def add_auxiliary(auxiliary: Auxiliary) -> int:
        curve = auxiliary.curve()
        return symbols.auxiliary(auxiliary, partial(pyomo_form, curve[0]) if curve else None)

    def inverted(p: Polynomial) -> Polynomial:
        terms = []
        for monomial, c in p.items():
            inverse = _as_inverse(symbols, monomial, bounds)
            if inverse is None:
                terms.append({monomial: c})
            else:
                terms.append({(add_auxiliary(inverse[1]),): c * inverse[0]})
        return p if (found := polynomial.add(terms)) == p else found

    groups = [_groups(row.polynomial, curved) for row in rows]
    old = [part for own in groups for part, _ in own]
    new = iter(
        gather(old, auxiliaries, lambda s: bounds.get(s) or symbols.declared(s), add_auxiliary)
    )
    found = Gathered([], [])
    for row, own in zip(rows, groups, strict=True):
        rest, parts = dict(row.polynomial), []
        for (before, factor), after in zip(own, new, strict=False):
            after = inverted(after) if inverting else after
            if after is not before:
                found.changes.append((before, after))
                parts.append(polynomial.scale(after, factor))
                for monomial in before:
                    del rest[monomial]
        found.rows.append(replace(row, polynomial=polynomial.add([rest, *parts])) if parts else row)
    return found


def _as_inverse(
    symbols: Symbols, monomial: Monomial, bounds: Bounds
) -> tuple[float, Applied] | None:
    """Return c and x**-k, if the monomial is one quotient c/x**k in which x cannot be zero."""
    if len(monomial) != 1 or not isinstance(symbols.auxiliaries.get(monomial[0]), Quotient):
        return None
    above, below = numeric_auxiliary(symbols.auxiliaries[monomial[0]]).fraction()
    assert below is not None
    ((factors, c),) = below.items()
    x = factors[0]
    if any(above) or len(set(factors)) > 1 or can_vanish(bounds.get(x) or symbols.declared(x)):
        return None
    return above.get((), 0.0) / c, Applied(Power(-len(factors)), x)


def _groups(p: Polynomial, curved: set[int]) -> list[tuple[Polynomial, object]]:
    """Return numeric parts of ``p``, each with a factor, which keeps a Param's coefficient."""
    groups: dict[object, Polynomial] = defaultdict(dict)
    followed: list[tuple[Polynomial, object]] = []
    for monomial, c in p.items():
        if key := tuple(s for s in monomial if s in curved):
            if isinstance(c, float):
                groups[key][monomial] = c
            else:
                followed.append(({monomial: 1.0}, c))
    return [*((group, 1.0) for group in groups.values()), *followed]
