"""What the writer's LP is made of: the checker's columns and rows, and products of those."""

from __future__ import annotations

import math
from collections import Counter, defaultdict
from typing import Any

import numpy as np

from pyomo_ppr.maths.clock import Clock
from pyomo_ppr.maths.polynomial import Array
from pyomo_ppr.maths.rows import Rows
from pyomo_ppr.proof import script
from pyomo_ppr.proof.checker.arithmetic import Form
from pyomo_ppr.proof.checker.rules import MOST_DEGREE, Rules, number
from pyomo_ppr.proof.checker.statement import Statement

UNDER, OVER, BOTH = 1, 2, 3  # the estimators that a column needs
_FLIPPED = [0, OVER, UNDER, BOTH]
_MOST_EXTRA_FACTORINGS = 1500  # beyond one for each product; more would slow each LP
_MOST_NEW_TERMS = 600  # for products of rows; each brings four rows
_ROW_AS_TERMS = 0.25  # what the multiplied row itself counts for
_LONGEST_EXPANSION = 25  # terms of a product of sums that is written out
_MOST_HULL_TERMS = 4000  # products with guards, for the hulls of the Disjunctions


class Layout:
    """``rows`` are static, and ``facts`` names them. ``steps`` declare the columns that were added.

    ``products`` has (column, factor, factor). ``corners`` has, for each of McCormick's rows, its
    place in the LP, its column and its two caps. ``locks`` are those of the user's own rows, and
    ``sides`` those that the LP gets rows for.
    """

    def __init__(self, statement: Statement, widening: float, clock: Clock) -> None:
        system = self.system = statement.system
        self.clock = clock
        self.objective, self.widening = statement.objective, widening
        self.rules = Rules(system, self.objective, math.inf, number(widening))
        self.steps: list[str] = []
        self.facts: list[str] = []
        self.guards: list[int] = []
        self.scaled: list[tuple[int, int]] = []  # a widened equation, and the column it is times
        self.inequalities: list[tuple[int, int]] = []  # a row, and a column whose bounds it suits
        self.squares: list[Any] = []
        self._entries: list[tuple[list[int], list[float], float, float]] = []
        self._pairs: dict[tuple[int, int], int] = {}
        self._cited: set[tuple[int, int]] = set()
        self.locks = self._find_locks()
        self.sides = dict(enumerate(self.locks))
        for j, meaning in enumerate(system.meanings):
            if meaning[0] == "product" and self.locks[j]:
                self._pairs[min(meaning[1:]), max(meaning[1:])] = j
        self.own_products = [(j, p, q) for (p, q), j in self._pairs.items()]
        for i, row in enumerate(system.rows):
            self.add_row(f'"row",{i}', row.form, row.equal, widening * row.soft, row.guard)
        self.uses = Counter(j for row in system.rows for j in row.form)
        self.uses.update(j for pair in self._pairs for j in pair)
        self._other_factorings()
        self._entropies()
        self._quotients()
        self._multiply_rows()
        self._expansions()
        self._hulls()

    def finish(self) -> None:
        """Make the arrays, once all the columns are there."""
        system = self.system
        n = len(system.meanings)
        self.locks += [0] * (n - len(self.locks))
        self.whole = system.whole
        self.caps = [float(x) for x in system.upper] + [-float(x) for x in system.lower]
        self.own_products = [own for own in self.own_products if self.locks[own[0]]]
        self.rows = Rows.listed(self._entries)
        self.products = [(j, p, q) for (p, q), j in self._pairs.items() if p != q or self._atom(p)]
        self.functions = [j for j in range(n) if self._is_curve(j)]
        self.corners: list[tuple[int, int, int, int]] = []
        for (p, q), j in self._pairs.items():
            under = [(p, q), (n + p, n + q)] if self.sides.get(j, 0) & UNDER else []
            over = [(p, n + q), (n + p, q)][: 1 + (p != q)] if self.sides.get(j, 0) & OVER else []
            for caps in under + over:
                self.corners.append((self.rows.size + len(self.corners), j, *caps))

    def _atom(self, j: int) -> bool:
        return len(self.system.atoms[j]) == 1

    def _is_curve(self, j: int) -> bool:
        atoms = self.system.atoms[j]
        if len(atoms) < 2 or not self.sides.get(j) or atoms == atoms[:1] * 2:
            return self.system.meanings[j][0] == "function"
        try:
            return bool(self.system.function_of(j))
        except ValueError:
            return False

    def _find_locks(self) -> list[int]:
        system = self.system
        locks = [0] * len(system.meanings)
        locks[self.objective] = UNDER
        for row in system.rows:
            is_sum = row.source is None and row.equal and not row.guard
            if is_sum and system.meanings[max(row.form)][0] == "sum":
                continue
            locks[row.guard] = BOTH
            for j, c in row.form.items():
                locks[j] |= BOTH if row.equal else OVER if c > 0 else UNDER
        for j in range(len(locks) - 1, 0, -1):
            kind, *parts = system.meanings[j]
            same, flipped = locks[j], _FLIPPED[locks[j]]
            if kind == "sum":
                for k, c in parts[0]:
                    locks[k] |= same if c > 0 else flipped
            elif kind == "product":
                for p, q in parts, parts[::-1]:
                    locks[p] |= (same if system.upper[q] > 0 else 0) | (
                        flipped if system.lower[q] < 0 else 0
                    )
            elif kind == "function":
                locks[parts[1]] = BOTH
        return locks

    def add_row(self, fact: str, form: Form, equal: bool, room: float, guard: int = 0) -> None:
        self.clock.check()
        level = -float(form.get(0, 0))
        columns = [j for j in form if j]
        upper = level + room if equal else math.inf
        self._entries.append((columns, [float(form[j]) for j in columns], level - room, upper))
        self.facts.append(fact)
        self.guards.append(guard)

    def find(self, p: int, q: int) -> int | None:
        """Return the column of a product, if it has one."""
        return self.system.by_atoms.get(self.system.atoms_of(p, q))

    def term(self, p: int, q: int, relaxed: bool = True) -> int:
        """Return the column of a product, which is declared if it is new."""
        j = self.find(p, q)
        if j is None:
            self.steps.append(f'["term",{p},{q}]')
            j = self.system.product(p, q)
        if relaxed and j not in (p, q):
            self._pairs[min(p, q), max(p, q)] = j
            self.sides[j] = BOTH
        return j

    def _times(self, i: int, by: int) -> None:
        """Add a row times a column: an equation, or a row times its guard."""
        row = self.system.rows[i]
        high = any(
            len(self.system.atoms[j] + self.system.atoms[by]) > MOST_DEGREE for j in row.form
        )
        if (i, by) in self._cited or high:
            return
        self._cited.add((i, by))
        form: Form = defaultdict(int)
        for j, c in row.form.items():
            form[self.term(j, by)] += c
        form = {j: c for j, c in form.items() if c}
        room, guard = self.widening * row.soft, 0 if by == row.guard else row.guard
        if room and by != row.guard:
            self.scaled.append((len(self.facts), by))
            room = math.inf  # until the column's bounds are known
        self.add_row(f'"row",{i},{by}', form, row.equal, room, guard)

    def _other_factorings(self) -> None:
        """Relax a product of three or more atoms by each of its factors that has a column."""
        system, found = self.system, {}
        for j in set(self._pairs.values()):
            atoms = system.atoms[j]
            for k, a in enumerate(atoms if len(atoms) > 2 else ()):
                rest = system.by_atoms.get(atoms[:k] + atoms[k + 1 :])
                if rest is not None and self.locks[rest]:
                    found[min(a, rest), max(a, rest)] = j
        if len(found.keys() - self._pairs.keys()) <= _MOST_EXTRA_FACTORINGS:
            self._pairs.update(found)
            for p, q in found:
                self.sides[p] = self.sides[q] = BOTH

    def _entropies(self) -> None:
        """For x·log(x/y), add t·log(t) with t = x/y, which `_quotients` then ties to it."""
        system = self.system
        for _, *factors in self.own_products:
            for x, logarithm in factors, factors[::-1]:
                kind, *parts = system.meanings[logarithm]
                if kind == "function" and parts[0].name == "log":
                    ratio = system.meanings[parts[1]]
                    if ratio[0] == "product" and x in ratio[1:]:
                        self.term(parts[1], logarithm)

    def _quotients(self) -> None:
        """State that a quotient times its denominator is its numerator."""
        system, defining = self.system, defaultdict(list)
        for i, row in enumerate(system.rows):
            if row.source is None and row.equal and len(row.form) == 2 and 0 in row.form:
                for a in system.atoms[max(row.form)]:
                    meaning = system.meanings[a]
                    is_inverse = meaning[0] == "function" and meaning[1].exponent == -1
                    if is_inverse and self.find(a, meaning[2]) == max(row.form):
                        defining[a].append(i)
        for j in sorted(set(self._pairs.values())):
            atoms = system.atoms[j]
            for k, a in enumerate(atoms):
                for i in defining.get(a, ()):
                    numerator = system.by_atoms.get(atoms[:k] + atoms[k + 1 :])
                    denominator = system.meanings[a][2]
                    if numerator is None or j == max(system.rows[i].form):
                        continue
                    if len(atoms + system.atoms[denominator]) <= MOST_DEGREE:
                        self.sides[j] = BOTH
                        self.term(j, denominator)
                        self._times(i, numerator)

    def _multiply_rows(self) -> None:
        """Multiply a row by a column where most of the products are there already (RLT)."""
        partners = defaultdict(set)
        for p, q in self._pairs:
            partners[p].add(q)
            partners[q].add(p)
        for a in self.system.binary & partners.keys():
            partners[a].add(a)
        wanted = []
        for i, row in enumerate(self.system.rows):
            self.clock.check()
            length = len(row.form) - (0 in row.form)
            counts = Counter(by for j in row.form for by in partners.get(j, ()))
            for by, count in counts.items() if length > 1 and not row.guard else ():
                missing = length - count
                if row.equal and (missing <= 1 or missing <= count):
                    wanted.append((missing / length, missing, i, by))
                elif not row.equal and not missing:
                    self.inequalities.append((i, by))
                    for j in row.form:
                        self.term(j, by)
        budget = float(_MOST_NEW_TERMS)
        for _, missing, i, by in sorted(wanted):
            budget -= missing + _ROW_AS_TERMS
            if budget >= 0:
                self._times(i, by)

    def _expansions(self) -> None:
        """Link a product of sums to the products of their terms, if those are there."""
        meanings = self.system.meanings
        for _, p, q in self.own_products:
            if meanings[p][0] == meanings[q][0] == "sum":
                left, right = ([j for j, _ in meanings[k][1] if j] for k in (p, q))
                if len(left) * len(right) > _LONGEST_EXPANSION or not all(
                    map(self._atom, left + right)
                ):
                    continue
                pairs = [(a, b) for a in left for b in right]
                if 2 * sum(self.find(a, b) is None for a, b in pairs) <= len(pairs):
                    for a, b in pairs:
                        self.term(a, b)
                    self.sides[self.term(p, q)] = BOTH
                    form = {j: c for j, c in self.rules.fact_expansion(p, q)[0].items() if c}
                    self.add_row(script.fact("expansion", p, q), form, True, 0.0)

    def _hulls(self) -> None:
        """Multiply each row by its guard, and each Disjunction's equation by what those hold."""
        system = self.system
        held: dict[int, set[int]] = defaultdict(set)
        guarded = [(i, row) for i, row in enumerate(system.rows) if row.guard]
        for _, row in guarded:
            held[row.guard].update(row.form)
        if sum(map(len, held.values())) > _MOST_HULL_TERMS:
            return
        for i, row in guarded:
            self._times(i, row.guard)
        for i, row in enumerate(system.rows):
            guards = [j for j in row.form if j in held]
            if row.equal and not row.guard and guards and len(guards) == len(row.form) - 1:
                for by in sorted(set().union(*(held[j] for j in guards)) - row.form.keys()):
                    self._times(i, by)

    def watchers(self) -> tuple[Array, Array]:
        """Return, for each column, the rows, products and functions that its bounds bear on."""
        rows, system = self.rows, self.system
        guarded = np.flatnonzero(self.guards)
        columns: list[Any] = [rows.columns, np.array(self.guards)[guarded], np.ravel(self.products)]
        places: list[Any] = [
            rows.row_of_entry(),
            guarded,
            rows.size + np.arange(len(self.products)).repeat(3),
        ]
        for k, j in enumerate(self.functions, rows.size + len(self.products)):
            columns.append([j, system.function_of(j)[1], *system.needs.get(j, ())])
            places.append([k] * len(columns[-1]))
        # A row with no entry is checked once, when the constant's column is woken.
        places.append(np.flatnonzero(rows.lengths == 0))
        columns.append(np.zeros(len(places[-1])))
        column, place = np.concatenate(columns).astype(int), np.concatenate(places).astype(int)
        counts = np.bincount(column, minlength=len(self.whole))
        return np.append(0, counts.cumsum()), place[np.argsort(column, kind="stable")]
