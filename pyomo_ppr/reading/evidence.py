"""The parts of a model that inferred bounds rest on."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from pyomo_ppr.maths.polynomial import Polynomial
from pyomo_ppr.reading.implications import Choice
from pyomo_ppr.reading.scopes import Scope, SourceRow
from pyomo_ppr.reading.symbols import Symbols

_CONSTANT = -1  # stands for the symbols of a row that has none, and so bears on everything


@dataclass
class Evidence:
    """Rows that tightened a bound, rows that did so only by a function's domain, and logic."""

    rows: list[SourceRow] = field(default_factory=list)
    domains: list[tuple[SourceRow, list[int]]] = field(default_factory=list)  # with the symbols
    disjunctions: list[Any] = field(default_factory=list)


def trace(
    symbols: Symbols,
    rows: Mapping[Scope, Sequence[SourceRow]],
    used: set[SourceRow],
    choices: Sequence[Choice],
    derived: Mapping[Scope, Iterable[int]],
) -> Evidence:
    """Return whatever is connected to the ``derived`` symbols through rows that were ``used``."""
    joined = {scope: choice.scopes[0] for choice in choices for scope in choice.scopes}

    def around(scope: Scope) -> list[Hashable]:
        """A choice is known by its first scope."""
        return [joined[outer] for outer in scope.lineage() if outer in joined]

    found = Evidence()
    links: list[tuple[list[Hashable], list[Any], Any]] = []  # (what it joins, its list, itself)
    for scope, own in rows.items():
        for row in own:
            if row in used:
                members = symbols.reach([row.polynomial], deep=True)
                links.append(([*(members or [_CONSTANT]), *around(scope)], found.rows, row))
            elif members := _under_domains(symbols, row):
                links.append(([*members, *around(scope)], found.domains, (row, members)))
    for disjunction, scopes in choices:
        indicators = [symbols.variable(scope.disjunct.binary_indicator_var) for scope in scopes]
        links.append(([*indicators, *around(scopes[0])], found.disjunctions, disjunction))

    touching = defaultdict(list)
    for place, (members_of_link, _, _) in enumerate(links):
        for member in members_of_link:
            touching[member].append(place)
    pending: list[Hashable] = [_CONSTANT]
    for scope, own_symbols in derived.items():
        pending += [*symbols.reach([{tuple(own_symbols): 1.0}], deep=True), *around(scope)]
    seen: set[int] = set()
    while pending:
        for place in touching.pop(pending.pop(), []):
            if place not in seen:
                seen.add(place)
                joins, destination, item = links[place]
                destination.append(item)
                pending += joins
    return found


def _under_domains(symbols: Symbols, row: SourceRow) -> list[int]:
    """Return the symbols that the row restricts merely by holding a function of them."""
    if symbols.partial.isdisjoint(v for monomial in row.polynomial for v in monomial):
        return []
    restricting: Polynomial = {
        (s,): 1.0
        for s in symbols.reach([row.polynomial], deep=True)
        if s in symbols.partial and symbols.auxiliaries[s].curve()
    }
    return symbols.reach([restricting], deep=True)
