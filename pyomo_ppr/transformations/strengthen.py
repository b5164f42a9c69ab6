"""strengthen=True: the solver's cuts on each scope, as rows over its terms."""

from __future__ import annotations

import math
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from pyomo.core import Objective

from pyomo_ppr.maths import polynomial
from pyomo_ppr.maths.clock import Clock
from pyomo_ppr.maths.intervals import Interval, uncrossed
from pyomo_ppr.maths.polynomial import Monomial, Polynomial, Row
from pyomo_ppr.model.auxiliaries import Rename
from pyomo_ppr.model.box import Box
from pyomo_ppr.model.digest import digest
from pyomo_ppr.model.model import Model
from pyomo_ppr.reading.implications import Bounds
from pyomo_ppr.reading.scopes import Scope, SourceRow
from pyomo_ppr.reading.symbols import Symbols, numeric_auxiliary
from pyomo_ppr.relaxation.strengthening import Cuts, find_cuts
from pyomo_ppr.transformations.content import Content
from pyomo_ppr.transformations.open_terms import can_be_gridded

SECONDS = 10.0  # for all the scopes of one call
_UNASKED_WORK = 5e6  # for the cuts that come with a cutoff: a few seconds
_WIDEST_UNASKED = 1e7  # range of a variable that those cuts bring in; 1e10 often stands for none


@dataclass
class Strengthening:
    """The number of rows that were added, by kind, and the cuts of each model that was met."""

    counts: Counter[str] = field(default_factory=Counter)
    known: dict[str, Cuts] = field(default_factory=dict)  # by a digest of the model


class Additions(NamedTuple):
    """One scope's new rows, the new terms and factors in them, and what they rest on."""

    rows: Sequence[tuple[str, Row]] = ()
    monomials: Sequence[Monomial] = ()
    factors: Sequence[tuple[int, Interval]] = ()
    premises: Sequence[SourceRow] = ()
    members: Sequence[int] = ()  # the symbols whose bounds were used


class Strengthener:
    """Finds each scope's additions. What ``earlier`` calls found for the same model is reused.

    The cuts were ``asked`` for, or come with a cutoff.
    """

    def __init__(
        self,
        symbols: Symbols,
        rows: Mapping[Scope, Sequence[SourceRow]],
        earlier: Sequence[Strengthening],
        asked: bool,
    ) -> None:
        self._symbols = symbols
        self._inferred: Bounds = {}
        self._clock = Clock(SECONDS) if asked else Clock(budget=_UNASKED_WORK)
        self._widest = math.inf if asked else _WIDEST_UNASKED
        self._earlier = {key: cuts for old in earlier for key, cuts in old.known.items()}
        self._linear = {s: [row for row in own if self._is_linear(row)] for s, own in rows.items()}
        self._by_first: dict[tuple[Scope, int], list[SourceRow]] = defaultdict(list)
        for scope, own in self._linear.items():
            for row in own:
                if members := polynomial.variables_of([row.polynomial]):
                    self._by_first[scope, members[0]].append(row)
        self.record = Strengthening()

    def _is_linear(self, row: SourceRow) -> bool:
        auxiliaries = self._symbols.auxiliaries
        plain = all(len(m) < 2 and (not m or m[0] not in auxiliaries) for m in row.polynomial)
        return plain and not row.has_product

    def additions(self, content: Content, inferred: Bounds) -> Additions:
        """Return a scope's cuts, on the ``inferred`` bounds in place of the declared ones."""
        self._inferred = inferred
        if not (content.monomials or content.curves):
            return Additions()
        sources = self._sources(content)
        constraints = [row for row in sources if row.component.ctype is not Objective]
        members, model = self._model(content, sources, constraints)
        key = digest(model)
        cuts = self._earlier.get(key) or self.record.known.get(key)
        if cuts is None and self._clock.left <= 0:
            return Additions()
        cuts = self.record.known[key] = cuts or find_cuts(model, self._clock)

        symbols, factors = self._symbols, set(content.factors)
        columns = factors | {curve.symbol for curve in content.curves}
        rows = []
        for kind, own in cuts.rows.items():
            for p, lower, upper in own:
                p = polynomial.renamed(p, members.__getitem__)
                usable = (factors if len(m) > 1 else columns for m in p)
                pairs = zip(p, usable, strict=True)
                bounded = all(s in known or self._is_bounded(s) for m, known in pairs for s in m)
                if bounded and all(self._has_grid(m, content) for m in p if len(m) > 1):
                    rows.append((kind, Row(p, lower, upper)))
        terms = {m: None for _, row in rows for m in row.polynomial if len(m) > 1}
        monomials = sorted(terms.keys() - content.monomials)
        new = sorted({s for m in monomials for s in m} - factors)
        used = {s for _, row in rows for m in row.polynomial for s in m}
        return Additions(
            rows,
            monomials,
            [(s, self._range(s)) for s in new],
            [constraints[place] for place in sorted(cuts.premises)],
            symbols.reach([{(*used, *factors): 1.0}]) if rows else [],
        )

    def _has_grid(self, monomial: Monomial, content: Content) -> bool:
        """Return whether a product is on a grid, or can be put on one."""
        if not content.open:
            return True
        bounds = {s: content.bounds.get(s) or self._range(s) for s in monomial}
        return can_be_gridded(monomial, bounds)

    def _is_bounded(self, symbol: int) -> bool:
        lower, upper = self._range(symbol)
        return 0 <= upper - lower < self._widest

    def _range(self, symbol: int) -> Interval:
        return self._inferred.get(symbol) or uncrossed(self._symbols.declared(symbol))

    def _sources(self, content: Content) -> list[SourceRow]:
        """Return the rewritten rows, the linear ones, and the outer ones among the factors."""
        scope, *around = content.scope.lineage()
        factors = set(content.factors)
        outer = [
            row
            for outer in around
            for first in content.factors
            for row in self._by_first.get((outer, first), ())
            if factors.issuperset(polynomial.variables_of([row.polynomial]))
        ]
        rewritten = {id(row.component) for row in content.rows}
        own = [row for row in self._linear[scope] if id(row.component) not in rewritten]
        return [*content.rows, *own, *outer]

    def _model(
        self, content: Content, sources: list[SourceRow], constraints: list[SourceRow]
    ) -> tuple[list[int], Model]:
        """Return the symbols that are the model's variables, and the model; kept nodes are free."""
        symbols = self._symbols
        members = symbols.reach((row.polynomial for row in sources), closed=symbols.kept)
        place = {symbol: k for k, symbol in enumerate(members)}.__getitem__
        rows = [
            Row(_renamed(p, place), *sides) for p, *sides in map(SourceRow.numeric, constraints)
        ]
        goals = [row for row in sources if row.component.ctype is Objective]
        objective: Polynomial = {}
        if len(goals) == 1:
            sign = float(goals[0].component.sense)
            objective = polynomial.scale(_renamed(goals[0].numeric().polynomial, place), sign)
        auxiliaries = {
            place(s): numeric_auxiliary(symbols.auxiliaries[s]).renamed(place)
            for s in members
            if s in symbols.auxiliaries and s not in symbols.kept
        }
        box = Box.of(content.bounds.get(s) or self._range(s) for s in members)
        integer = np.array([symbols.integer[s] for s in members], bool)
        return members, Model(box, integer, rows, objective, auxiliaries)


def _renamed(p: Polynomial, place: Rename) -> Polynomial:
    return {monomial: c for monomial, c in polynomial.renamed(p, place).items() if c}
