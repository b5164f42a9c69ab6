"""Make each expression in one variable, such as x·log(x), a single function of it."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from pyomo_ppr.maths import polynomial
from pyomo_ppr.maths.polynomial import Polynomial
from pyomo_ppr.model.auxiliaries import Auxiliary
from pyomo_ppr.model.univariate import gather
from pyomo_ppr.reading.forms import pyomo_form
from pyomo_ppr.reading.implications import Bounds
from pyomo_ppr.reading.scopes import SourceRow
from pyomo_ppr.reading.symbols import Symbols, numeric_auxiliary


class Gathered(NamedTuple):
    """Equal rows, and each (old, new) part of them that changed."""

    rows: list[SourceRow]
    changes: list[tuple[Polynomial, Polynomial]]


def gather_rows(symbols: Symbols, rows: Sequence[SourceRow], bounds: Bounds) -> Gathered:
    """Return the rows with their parts in one variable gathered, which holds within ``bounds``.

    Terms are taken together only if they hold the same functions, as the terms of an expanded
    product do. So each term that the user wrote keeps a relaxation, and a line in `report`, of
    its own. Plain polynomials are left to the formulation.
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

    groups = [_groups(row.polynomial, curved) for row in rows]
    old = [part for own in groups for part, _ in own]
    new = iter(
        gather(old, auxiliaries, lambda s: bounds.get(s) or symbols.declared(s), add_auxiliary)
    )
    found = Gathered([], [])
    for row, own in zip(rows, groups, strict=True):
        rest, parts = dict(row.polynomial), []
        for (before, factor), after in zip(own, new, strict=False):
            if after is not before:
                found.changes.append((before, after))
                parts.append(polynomial.scale(after, factor))
                for monomial in before:
                    del rest[monomial]
        found.rows.append(replace(row, polynomial=polynomial.add([rest, *parts])) if parts else row)
    return found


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
