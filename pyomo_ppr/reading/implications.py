"""The bounds that rows imply, found on a `Model` of them, and the rows that were needed."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from pyomo.core import Objective, minimize

from pyomo_ppr.backends.lp import LpSession
from pyomo_ppr.bounds.chains import close_chains
from pyomo_ppr.bounds.obbt import extreme_values
from pyomo_ppr.bounds.probing import probe
from pyomo_ppr.bounds.propagation import Propagator
from pyomo_ppr.maths import rounding
from pyomo_ppr.maths.clock import Clock
from pyomo_ppr.maths.duality import LinearProgram
from pyomo_ppr.maths.intervals import Interval
from pyomo_ppr.maths.polynomial import Row, scale
from pyomo_ppr.maths.rows import Rows
from pyomo_ppr.model.auxiliaries import Auxiliary, Sum
from pyomo_ppr.model.box import Box
from pyomo_ppr.model.digest import digest
from pyomo_ppr.model.disjunctions import GLOBAL
from pyomo_ppr.model.model import Model
from pyomo_ppr.model.tolerance import TOLERANCE
from pyomo_ppr.reading.disjunctions import Builder
from pyomo_ppr.reading.means import narrow_means
from pyomo_ppr.reading.ranges import node_range
from pyomo_ppr.reading.scopes import Scope, SourceRow
from pyomo_ppr.reading.symbols import Symbols, numeric, numeric_auxiliary
from pyomo_ppr.relaxation.implied import after_presolve, has_gained, implied_box
from pyomo_ppr.relaxation.outer import Outer
from pyomo_ppr.solver.search.enclosure import enclose

Bounds = dict[int, Interval]
Memory = dict[str, Box | None]  # what the root found, by a digest of its model

_ROUNDS = 100  # of propagation, which stops sooner once it gains little
_RELAXED_ROUNDS, _TANGENTS = 3, 5  # each round rebuilds the envelopes on the narrower box
_ROOT_STARTS = 3  # later ones seldom close another open range
_RESTART_SHRINK = 0.5  # of the mean range: after a smaller gain presolve finds nothing new
_LARGEST = 1e19  # an implied bound beyond this is as good as none
_PROBING_WORK = 2e6  # probes times the model's entries, which keeps the time linear
_PROBE_OVERHEAD = 2000  # a probe's fixed cost, in entries


class Choice(NamedTuple):
    """A Disjunction, and the scopes of which one holds whenever the scope around them does."""

    disjunction: Any
    scopes: list[Scope]


class Tightened(NamedTuple):
    """A box that holds each point up to a cutoff, of the model with this digest.

    It is ``unfinished`` if OBBT ran out of work before it stalled.
    """

    key: str
    cutoff: float
    box: Box
    unfinished: bool = False


def find_choices(scopes: Sequence[Scope]) -> list[Choice]:
    """Return the Disjunctions whose Disjuncts are all among the scopes, or are switched off."""
    members: dict[int, list[Scope]] = defaultdict(list)
    for scope in scopes:
        if scope.disjunction is not None and scope.disjunct.active:
            members[id(scope.disjunction)].append(scope)
    choices = [Choice(own[0].disjunction, own) for own in members.values()]
    return [choice for choice in choices if _is_complete(choice)]


def _is_complete(choice: Choice) -> bool:
    present = {id(scope.disjunct) for scope in choice.scopes}
    absent = (d.binary_indicator_var for d in choice.disjunction.disjuncts if id(d) not in present)
    return all(indicator.fixed and indicator.value == 0 for indicator in absent)


class Implications:
    """Propagates the ``rows`` of each scope, and bounds its ``needed`` symbols as well.

    A scope's bounds hold if it is selected. They reach the scope around it only through the
    ``choices``. The first scope is the root; ``start`` replaces declared bounds. The LPs of
    `optimise` and `optimise_relaxed` end with the ``clock``.
    """

    def __init__(
        self,
        symbols: Symbols,
        rows: Mapping[Scope, Sequence[SourceRow]],
        needed: Mapping[Scope, Iterable[int]],
        choices: Sequence[Choice] = (),
        start: Mapping[int, Interval] | None = None,
        clock: Clock | None = None,
    ) -> None:
        self._symbols, self._clock = symbols, clock or Clock()
        self._builder = Builder(_Interpreted(symbols, start or {}), Clock())
        self._indicators = {next(iter(rows)): GLOBAL}
        self._sources: dict[int, SourceRow] = {}
        joined = {scope: choice for choice in choices for scope in choice.scopes}
        for scope in sorted(rows, key=lambda scope: len(scope.lineage())):
            if scope not in self._indicators:
                self._add_choice(joined.get(scope) or Choice(None, [scope]))
            for symbol in needed.get(scope, ()):
                self._builder.variable(symbol, self._indicators[scope])
            for row in rows[scope]:
                self._add_row(row, self._indicators[scope])
        self._model = self._builder.model({})
        self._used = np.zeros(len(self._model.all_rows), bool)
        self._propagator = Propagator(self._model)
        self._box = self._with_means(self._model.box)

    def _with_means(self, start: Box | None) -> Box | None:
        """Propagate, and bound the variables that are weighted means."""
        if (box := self._propagated(start)) is None:
            return None
        means = narrow_means(self._model, box, self._used)
        return box if np.array_equal(means, box) else self._propagated(means)

    def _add_choice(self, choice: Choice) -> None:
        builder, around = self._builder, choice.scopes[0].parent
        assert around is not None
        parent = self._indicators[around]
        for scope in choice.scopes:
            binary = scope.disjunct.binary_indicator_var
            # A nested indicator is free while its parent is off, and a fixed one may be freed.
            if choice.disjunction is not None and parent == GLOBAL and not binary.fixed:
                self._indicators[scope] = builder.binary(self._symbols.variable(binary))
            else:
                self._indicators[scope] = builder.new_binary(_unknown)
        indicators = [self._indicators[scope] for scope in choice.scopes]
        if choice.disjunction is None:
            builder.add_disjunction([*indicators, builder.new_binary(_unknown)], True, parent)
        else:
            builder.add_disjunction(indicators, bool(choice.disjunction.xor), parent)

    def _add_row(self, row: SourceRow, indicator: int) -> None:
        builder = self._builder
        p, lower, upper = row.numeric()
        p = builder.polynomial(p, indicator)
        self._sources[len(builder.rows)] = row
        if any(p):
            builder.rows.append(Row(p, lower, upper))
            return
        level = p.get((), 0.0)
        if max(lower - level, level - upper) > TOLERANCE * max(abs(level), 1.0):
            builder.forbid(indicator)
        else:
            del self._sources[len(builder.rows)]

    def _propagated(self, start: Box | None) -> Box | None:
        box, open_sides = start, math.inf
        while box is not None:
            box = self._propagator.propagate(box, rounds=_ROUNDS, used=self._used)
            if box is None or not 0 < (count := int(np.isinf(box).sum())) < open_sides:
                break
            with np.errstate(all="ignore"):
                box, open_sides = close_chains(self._model, box, self._used), count
        return box

    def probe(self) -> None:
        """Try both values of the indicators, then of the other binaries, within a budget."""
        if (box := self._box) is not None:
            model = self._model
            binary = model.integer & (box.widths[: model.n] == 1) & (model.owner == GLOBAL)
            indicators = [
                indicator for indicator in self._indicators.values() if indicator != GLOBAL
            ]
            order = list(dict.fromkeys([*indicators, *np.flatnonzero(binary).tolist()]))
            count = int(_PROBING_WORK / (model.matrix.nnz + _PROBE_OVERHEAD))
            self._box = probe(model, self._propagator, box, order[:count], Clock(), used=self._used)

    def optimise(self, targets: Iterable[int]) -> None:
        """Minimise and maximise symbols over the rows, with each term taken as a variable."""
        if self._box is not None:
            columns = [self._builder.variable(symbol) for symbol in targets]
            lp = self._program(self._box)
            self._box = self._propagated(extreme_values(lp, columns, self._clock, used=self._used))

    def optimise_relaxed(self, targets: Iterable[int]) -> None:
        """Minimise and maximise symbols over the solver's relaxation, in a few rounds."""
        columns = [self._builder.variable(symbol) for symbol in targets]
        self._used[:] = True  # the relaxation's rows are no longer the model's
        for _ in range(_RELAXED_ROUNDS):
            if (box := self._box) is None:
                return
            with np.errstate(all="ignore"):
                model = replace(self._model, box=box.head(self._model.n))
                outer = Outer(model, Clock(), frozenset({"rlt"}))
                lp = outer.program(box, outer.first_cuts(box, _TANGENTS))
            found = extreme_values(lp, columns, self._clock)
            self._box = self._propagated(found and box.meet(found.head(model.width)))

    def bound_together(self, targets: Iterable[int]) -> None:
        """Bound all the variables that lack one side by a single LP, which pushes them outwards.

        The bounds are loose, but a cycle such as x[i] <= 2 + x[i + 1] / 2 needs no LP for each.
        """
        if (box := self._box) is None:
            return
        columns = np.array([self._builder.variable(symbol) for symbol in set(targets)], int)
        half_open = np.isinf(box.lower[columns]) != np.isinf(box.upper[columns])
        columns = columns[half_open & ~self._model.is_auxiliary[columns]]
        if len(columns) < 2:
            return
        rising = np.isinf(box.upper[columns])
        ends = np.where(rising, box.lower[columns], box.upper[columns])
        cost, session = np.zeros(len(box.lower)), LpSession(Clock())
        cost[columns] = np.where(rising, -1.0, 1.0)
        with np.errstate(all="ignore"):
            session.load(self._program(box)._replace(cost=cost))
            solved = session.solve()
        if math.isfinite(solved.bound):
            # The distances from the finite ends add up to no more than this.
            total = float(cost[columns] @ ends) - solved.bound
            total = max(total, 0.0) + rounding.error(np.abs(ends).sum() + abs(total), len(ends))
            box = box.copy()
            box.upper[columns[rising]] = ends[rising] + total
            box.lower[columns[~rising]] = ends[~rising] - total
            self._used |= solved.duals != 0
            self._box = self._propagated(box)

    def assume(self, known: Mapping[Scope, Bounds | None]) -> None:
        """Take in bounds that were found elsewhere."""
        if self._box is None:
            return
        box = self._box.copy()
        for scope, indicator in self._indicators.items():
            numbers = self._builder.numbers[indicator]
            for symbol, (lower, upper) in (known.get(scope) or {}).items():
                if (place := numbers.get(symbol)) is not None:
                    box.lower[place] = max(box.lower[place], lower)
                    box.upper[place] = min(box.upper[place], upper)
        self._box = self._propagated(box)

    def tighten_as_root(
        self,
        targets: Mapping[Scope, Iterable[int]],
        clock: Clock,
        memory: Memory | None,
        expects_point: bool = False,
    ) -> None:
        """Find what the solver's root would. A row that stands for an objective is its cutoff."""
        if self._box is None:
            return
        numbers = self._builder.numbers
        columns = {
            numbers[self._indicators[scope]][s] for scope, own in targets.items() for s in own
        }
        model, cutoff = self._with_objective()
        self._used[:] = True  # the relaxation's rows are no longer the model's
        if memory is None:
            box = self._rooted(model, columns, cutoff, clock)
            self._box = self._box if box is None and expects_point else box
            return
        key = digest(model.with_box(self._box), cutoff, sorted(columns), clock.budget)
        if key not in memory:
            memory[key] = self._rooted(model, columns, cutoff, clock)
        self._box = memory[key]

    @cached_property
    def _identity(self) -> tuple[str, float]:
        """A digest of all but the cutoff, and the cutoff."""
        model, cutoff = self._with_objective()
        return digest(model), cutoff

    def tightened(self, unfinished: bool) -> Tightened | None:
        """Return the bounds so far, for `resume`."""
        return None if self._box is None else Tightened(*self._identity, self._box, unfinished)

    def resume(self, earlier: Tightened) -> bool:
        """Take in an earlier box if it is of the same model, under a cutoff that is no tighter."""
        key, cutoff = self._identity
        if key != earlier.key or cutoff > earlier.cutoff:
            return False
        if self._box is not None:
            unchanged = cutoff == earlier.cutoff
            self._box = earlier.box if unchanged else self._propagated(self._box.meet(earlier.box))
        self._used[:] = True
        return True

    def _with_objective(self) -> tuple[Model, float]:
        """Return the model to minimise, and its cutoff."""
        rows = list(self._model.rows)
        for place, source in self._sources.items():
            if source.component.ctype is Objective:
                p, lower, upper = rows.pop(place)
                minimised = source.component.sense == minimize
                objective, cutoff = (p, upper) if minimised else (scale(p, -1.0), -lower)
                return replace(self._model, rows=rows, objective=objective), cutoff
        return self._model, math.inf

    def _rooted(self, model: Model, columns: set[int], cutoff: float, clock: Clock) -> Box | None:
        """Start the root again after a large gain, since presolve then sees more."""
        box, n = self._box, model.n
        for _ in range(_ROOT_STARTS):
            if box is None or clock.left <= 0:
                break
            before = box.head(n)
            box = self._with_means(implied_box(model.with_box(before), columns, cutoff, clock))
            if box is None or not has_gained(before, box.head(n), _RESTART_SHRINK):
                break
        return box

    def tighten_by_branching(self, clock: Clock) -> None:
        """Narrow the box to the leaves of a tree. The caller knows a point within the cutoff."""
        model, cutoff = self._with_objective()
        if self._box is None or cutoff == math.inf:
            return
        model = model.with_box(self._box.head(model.n))
        box = after_presolve(model, lambda own, _: enclose(own, cutoff, clock), clock)
        self._box = self._with_means(box) or self._box

    def _program(self, box: Box) -> LinearProgram:
        model = self._model
        rows = Rows.of(model.matrix, model.row_lower, model.row_upper)
        return LinearProgram(model.cost, rows, *box)

    def bounds(self, scope: Scope) -> Bounds | None:
        """Return the bounds on each symbol that a scope uses, or None if it cannot hold."""
        box = self._box
        indicators = [
            self._indicators[outer] for outer in scope.lineage() if outer in self._indicators
        ]
        if box is None or any(
            box.upper[indicator] < 0.5 for indicator in indicators if indicator != GLOBAL
        ):
            return None
        numbers = self._builder.numbers[indicators[0]]
        places = list(numbers.values())
        lower, upper = box.lower[places], box.upper[places]
        lower[np.abs(lower) > _LARGEST], upper[np.abs(upper) > _LARGEST] = -np.inf, np.inf
        return dict(zip(numbers, zip(lower.tolist(), upper.tolist(), strict=True), strict=True))

    def used_rows(self) -> list[SourceRow]:
        """Return the rows that tightened something."""
        return [row for place, row in self._sources.items() if self._used[place]]


class _Interpreted(Symbols):
    """Some symbols as a `Model` can take them: a kept node is its meaning, or a plain variable."""

    def __init__(self, symbols: Symbols, start: Mapping[int, Interval]) -> None:
        vars(self).update(vars(symbols), auxiliaries=_NumericAuxiliaries(symbols))
        self._original, self._start = symbols, start

    def declared(self, symbol: int) -> Interval:
        if symbol in self._start:
            return self._start[symbol]
        if symbol in self.kept and symbol not in self.auxiliaries:
            return node_range(self.kept[symbol].node)
        return self._original.declared(symbol)


class _NumericAuxiliaries(Mapping[int, Auxiliary]):
    """Converts auxiliaries as they are asked for, since a small model takes few of many."""

    def __init__(self, symbols: Symbols) -> None:
        self._auxiliaries, self._kept = symbols.auxiliaries, symbols.kept

    def __getitem__(self, symbol: int) -> Auxiliary:
        if symbol not in self._kept:
            return numeric_auxiliary(self._auxiliaries[symbol])
        if (meaning := self._kept[symbol].meaning) is None:
            raise KeyError(symbol)
        return Sum(numeric(meaning))

    def __iter__(self) -> Iterator[int]:
        return (symbol for symbol in self._auxiliaries if symbol in self)

    def __len__(self) -> int:
        return sum(1 for _ in self)


def _unknown(_point: Any) -> float:
    return math.nan
