"""strengthen=True: the solver's cuts on each scope, as rows over its terms."""

from __future__ import annotations

import math
from collections import Counter, defaultdict
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache
from typing import Any, NamedTuple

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
from pyomo_ppr.relaxation.separation import SEPARATED, cuts_at
from pyomo_ppr.relaxation.strengthening import Cuts, find_cuts
from pyomo_ppr.transformations.content import Content
from pyomo_ppr.transformations.convex_forms import CONVEX_FORMS, Lifted, lift_forms
from pyomo_ppr.transformations.open_terms import can_be_gridded
from pyomo_ppr.transformations.record import Part
from pyomo_ppr.transformations.short_search import Point

SECONDS = 10.0  # for all the scopes of one call
_WIDEST_UNASKED = 1e7  # range of a variable that unasked cuts bring in; 1e10 often stands for none


@dataclass
class Strengthening:
    """The number of rows that were added, by kind, and the cuts of each model that was met."""

    counts: Counter[str] = field(default_factory=Counter)
    known: dict[str, Cuts] = field(default_factory=dict)  # by a digest of the model
    by_scope: dict[str, Cuts] | None = None  # under a cutoff: by one of the scope, with no box
    news: int = 0  # the number of cuts that the last relaxation's solution gave


class Additions(NamedTuple):
    """One scope's new rows, the new terms and factors in them, and what they rest on."""

    rows: Sequence[tuple[str, Row]] = ()
    monomials: Sequence[Monomial] = ()
    factors: Sequence[tuple[int, Interval]] = ()
    premises: Sequence[SourceRow] = ()
    members: Sequence[int] = ()  # the symbols whose bounds were used
    carry_hull: bool = False
    nonconvex: Mapping[Monomial, int] = {}  # the sides that cuts cannot make exact, where known
    whole: Collection[int] = ()  # the symbols that the rows make whole numbers


class Sequel(NamedTuple):
    """The relaxation is of the same model as the last, under a cutoff that is no looser.

    So that one's cuts still hold. They are ``renewed`` if the ranges have been tightened since.
    ``solved`` has its parts if their solution is to be cut off, and ``best`` is a feasible point.
    """

    renewed: bool
    solved: Sequence[Part]
    best: Point | None


class Strengthener:
    """Finds each scope's additions. What ``earlier`` calls found for the same model is reused.

    The cuts were ``asked`` for, or come with a cutoff. Under one they are ``thorough``.
    """

    def __init__(
        self,
        symbols: Symbols,
        rows: Mapping[Scope, Sequence[SourceRow]],
        earlier: Sequence[Strengthening],
        clock: Clock,
        asked: bool,
        thorough: bool,
    ) -> None:
        self._symbols, self._clock, self._thorough = symbols, clock, thorough
        self._inferred: Bounds = {}
        self._widest = math.inf if asked else _WIDEST_UNASKED
        self._earlier = {key: cuts for old in earlier for key, cuts in old.known.items()}
        self._by_scope = {k: cuts for old in earlier for k, cuts in (old.by_scope or {}).items()}
        self._places = {scope: place for place, scope in enumerate(rows)}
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

    def additions(self, content: Content, inferred: Bounds, sequel: Sequel | None) -> Additions:
        """Return a scope's cuts, on the ``inferred`` bounds in place of the declared ones."""
        self._inferred = inferred
        if not (content.monomials or content.curves):
            return Additions()
        sources = self._sources(content)
        constraints = [row for row in sources if row.component.ctype is not Objective]
        members, model = self._model(content, sources, constraints)
        forms = Lifted(model)
        if self._thorough:
            forms = lift_forms(model, members, self._symbols)
            model, members = forms.model, [*members, *forms.sums]
            self._inferred = {**inferred, **forms.sums}
            cuts = self._lasting_cuts(content.scope, members, model, sequel)
        else:
            cuts = self._found(model)
        if cuts is None:
            return Additions()

        def named(p: Polynomial) -> Polynomial:
            return polynomial.renamed(p, members.__getitem__)

        found = [(kind, row) for kind, own in cuts.rows.items() for row in own]
        found += [(CONVEX_FORMS, row) for row in forms.rows]
        rows = self._usable([(kind, Row(named(p), *ends)) for kind, (p, *ends) in found], content)
        factors = set(content.factors)
        terms = {m: None for _, row in rows for m in row.polynomial if len(m) > 1}
        monomials = sorted(terms.keys() - content.monomials)
        used = {s for _, row in rows for m in row.polynomial for s in m}
        new = sorted(({s for m in monomials for s in m} | used & set(forms.sums)) - factors)
        sides = {**dict.fromkeys(forms.terms, 0), **(cuts.nonconvex or {})}
        return Additions(
            rows,
            monomials,
            [(s, self._range(s)) for s in new],
            [constraints[place] for place in sorted(cuts.premises)],
            self._symbols.reach([{(*used, *factors): 1.0}]) if rows else [],
            cuts.carry_hull,
            named(sides) if self._thorough else {},
            {members[v] for v in cuts.whole},
        )

    def _found(self, model: Model) -> Cuts | None:
        """Return a model's cuts, or None if they are not known and there is no time."""
        key = digest(model, *(["thorough"] if self._thorough else []))
        cuts = self._earlier.get(key) or self.record.known.get(key)
        if cuts is None and self._clock.left <= 0:
            return None
        self.record.known[key] = cuts or find_cuts(model, self._clock, self._thorough)
        return self.record.known[key]

    def _lasting_cuts(
        self, scope: Scope, members: list[int], model: Model, sequel: Sequel | None
    ) -> Cuts | None:
        """Return the cuts on the box, with those at the solutions of all the rounds so far."""
        no_box = model.with_box(Box(np.zeros(model.n), np.zeros(model.n)))
        key = digest(no_box, self._places[scope], members)
        old = None if sequel is None else self._by_scope.get(key)
        cuts = old
        if old is None or (sequel is not None and sequel.renewed):
            cuts = self._found(model) or old
        if cuts is None:
            return None
        if old is not None and sequel is not None:
            learnt = old.rows.get(SEPARATED, [])
            part = next((p for p in sequel.solved if p.disjunct is scope.disjunct), None)
            if part is not None and scope.selected and not cuts.carry_hull:
                relaxed, best = self._relaxed(part, members), self._best(sequel.best, members)
                new = cuts_at(model, cuts, learnt, relaxed, best, self._clock)
                self.record.news += len(new)
                learnt = [*learnt, *new]
            premises = set(range(len(model.rows))) if learnt else cuts.premises
            cuts = replace(cuts, rows={**cuts.rows, SEPARATED: learnt}, premises=premises)
        self.record.by_scope = {**(self.record.by_scope or {}), key: cuts}
        return cuts

    def _relaxed(self, part: Part, members: list[int]) -> dict[Monomial, float]:
        """Return the values that a solved part gives to the model's variables and terms."""
        place = {symbol: k for k, symbol in enumerate(members)}
        columns = dict(part.columns)
        columns.update(((members[k],), (var, 0.0, 1.0)) for k, var in self._variables(members))
        return {
            tuple(sorted(place[s] for s in monomial)): offset + scale * var.value
            for monomial, (var, offset, scale) in columns.items()
            if var.value is not None and all(s in place for s in monomial)
        }

    def _best(self, point: Point | None, members: list[int]) -> dict[Monomial, float]:
        if point is None:
            return {}
        levels = {(k,): point.values.get(var) for k, var in self._variables(members)}
        return {monomial: level for monomial, level in levels.items() if level is not None}

    def _variables(self, members: list[int]) -> list[tuple[int, Any]]:
        """Return the user's own variables among the members, with their places."""
        items, auxiliaries = self._symbols.items, self._symbols.auxiliaries
        return [(k, items[s]) for k, s in enumerate(members) if s not in auxiliaries]

    def _usable(self, rows: list[tuple[str, Row]], content: Content) -> list[tuple[str, Row]]:
        """Return the rows whose variables all have ranges, and whose terms can have a grid."""
        factors = set(content.factors)
        columns = factors | {curve.symbol for curve in content.curves}

        @cache
        def is_usable(monomial: Monomial) -> bool:
            known = factors if len(monomial) > 1 else columns
            bounded = all(s in known or self._is_bounded(s) for s in monomial)
            return bounded and (len(monomial) == 1 or self._has_grid(monomial, content))

        return [(kind, row) for kind, row in rows if all(map(is_usable, row.polynomial))]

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
