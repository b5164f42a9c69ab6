"""Find what replaced an expression of the user's."""

from __future__ import annotations

import math
from typing import Any

from pyomo_ppr.maths import polynomial
from pyomo_ppr.maths.polynomial import Monomial, Polynomial
from pyomo_ppr.reading.expressions import ExpressionReader
from pyomo_ppr.reading.symbols import Symbols
from pyomo_ppr.transformations.record import Part


def replacement_of(term: Any, part: Part, functions: str) -> Any:
    """Return the linear expression that stands for ``term`` in a part, or None if none does.

    One reader takes the term and the sources of all that the part holds, so equal ones match.
    """
    reader = ExpressionReader(Symbols(), functions)
    wanted = reader.read(term)
    symbols = reader.symbols
    known: dict[Monomial, Any] = {(): 1.0}
    known.update({(s,): var for s, var in enumerate(symbols.items) if s not in symbols.auxiliaries})
    places: dict[int, int] = {}

    def monomial(sources: list[Any]) -> Monomial:
        for source in sources:
            if id(source) not in places:
                places[id(source)] = reader.algebra.symbol_of(reader.read(source))
        return tuple(sorted(places[id(source)] for source in sources))

    for product in (*part.products, *part.open_terms):
        sources = [factor.source for factor in product.factors]
        key = monomial(sources if product.function is None else [product.source])
        known[key] = product.offset + product.scale * product.var
        known.update({monomial([factor.source]): factor.expression for factor in product.factors})
    total: Any = 0.0
    for terms, replacement in part.gathered:
        group = polynomial.add({monomial(sources): c} for c, sources in terms)
        if (multiple := _multiple(wanted, group)) is not None:
            total = total + multiple * replacement
            wanted = {m: c for m, c in wanted.items() if m not in group}
    if not all(m in known for m in wanted):
        return None
    return sum((c * known[m] for m, c in wanted.items()), total)


def _multiple(p: Polynomial, group: Polynomial) -> Any:
    """Return c if ``p`` holds c times the group, or else None."""
    if not all(monomial in p for monomial in group):
        return None
    first, *rest = (p[monomial] / c for monomial, c in group.items())
    plain = all(isinstance(ratio, float) for ratio in (first, *rest))
    return first if not rest or (plain and all(math.isclose(first, r) for r in rest)) else None
