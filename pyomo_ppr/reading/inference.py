"""Bounds on factors: declared ones, and those that the constraints imply."""

from __future__ import annotations

import itertools
import math
from collections import defaultdict, deque
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cached_property
from typing import NamedTuple

from pyomo_ppr.maths import intervals
from pyomo_ppr.maths.clock import Clock
from pyomo_ppr.maths.intervals import Interval
from pyomo_ppr.maths.polynomial import Monomial, variables_of
from pyomo_ppr.reading.domains import no_value_error
from pyomo_ppr.reading.evidence import Evidence, trace
from pyomo_ppr.reading.implications import Bounds, Implications, Memory, Tightened, find_choices
from pyomo_ppr.reading.ranges import auxiliary_range
from pyomo_ppr.reading.scopes import Scope, SourceRow
from pyomo_ppr.reading.symbols import Symbols

Wishes = Mapping[Scope, Sequence[int]]

LARGEST_VALUE = 1e15  # a function that grows beyond this is as good as unbounded to a MILP solver

_LOOSEST = 5e5  # a term's declared size over its feasible size; MILP tolerances are about 1e-6
_PINNED = 1e-12  # a feasible size this far below the declared one is a zero
_NARROWEST = 1e-4  # of its size or of 1: the least of a range that we tighten
_PINNED_ROOM = 1e-3  # likewise for a constant, which stays at an end and so loses nothing
_PADDING = 1e-5  # of each end, under a cutoff, which puts the best points at the ends of ranges
_WHOLE_LP_WORK = 5e6  # solves times entries, up to which each LP holds all of the root's rows
_SETUP_SOLVES = 20  # setting up an LP takes as long as this many solves
_NEARBY_ENTRIES = 400  # past that work, an LP holds this much of the root's rows near its targets
_BATCH = 25  # and has this many targets
_MOST_OPTIONAL_LPS = 300  # Disjuncts that get an LP for a bound that they could do without
_ROOT_WORK = 1.5e6  # of the solver's root, as much as its own OBBT gets: about 1.5 seconds
_CUTOFF_WORK = 7e6  # under a cutoff, with which each pass of OBBT gains far more
_LP_WORK, _LP_WORK_PER_ENTRY = 1e6, 100  # for the LPs before the root, under a cutoff
# The root's bounds rest on all the rows, which the user may then no longer edit. So it must take
# this share off some range: one that we were asked to tighten, or one that only lacked a bound.
_LEAST_TIGHTENING, _LEAST_FILLING = 0.01, 0.25


class Effort(NamedTuple):
    """The work for the solver's root: ``clock``'s, or ``if_open``'s while a bound is lacking.

    It goes on from the ``earlier`` bounds, if those are of the same model. A caller that
    ``expects_point`` takes no proof from it that there is none, since exact arithmetic can rule
    out a model that is feasible within every solver's tolerance.
    """

    clock: Clock
    if_open: Clock
    earlier: Tightened | None
    expects_point: bool
    branching: Clock | None = None  # for bounds by branching, after the root's


class BoundFinder:
    """Finds the bounds that hold in each scope, and remembers what they rest on.

    At the root a declared bound stands as it is. In a Disjunct, the Disjunct's own constraints
    tighten it. The rest of the model is consulted only for a bound that is then still lacking,
    or to ``tighten``. ``rows`` has each scope's constraints, the root's first. The ``cutoff`` is
    one more row there. ``memory`` spares a later finder the work of the solver's root.

    Under a cutoff, an ``effort`` takes the place of that root's own budget.
    """

    def __init__(
        self,
        symbols: Symbols,
        rows: Mapping[Scope, Sequence[SourceRow]],
        cutoff: SourceRow | None = None,
        memory: Memory | None = None,
        effort: Effort | None = None,
    ) -> None:
        self._effort = effort
        self.resumed = False  # whether the earlier bounds were taken
        self._unfinished = False  # whether the root ran out of work
        self._root = next(iter(rows))
        if cutoff is not None:
            rows = {**rows, self._root: [*rows[self._root], cutoff]}
        self._symbols, self._rows = symbols, rows
        self._padding = 0.0 if cutoff is None else _PADDING
        self._root_work = _ROOT_WORK if cutoff is None else _CUTOFF_WORK
        # With no cutoff a missing bound means a refusal, so its LPs get all the work they need.
        entries = sum(len(row.polynomial) for own in rows.values() for row in own)
        budget = math.inf if cutoff is None else _LP_WORK + _LP_WORK_PER_ENTRY * entries
        budget = budget if effort is None else min(budget, effort.if_open.budget / 2)
        self._lp_clock = Clock(budget=budget)
        self._memory = {} if memory is None else memory
        self._choices = find_choices(list(rows))
        self._own: dict[Scope, list[int]] = {}  # the symbols asked for, and their parts
        self._needed: dict[Scope, list[int]] = {}  # and those in the meanings of kept nodes
        self._declared: Bounds = {}
        self._known: dict[Scope, Bounds | None] = {}  # None where a scope cannot hold
        self._derived: dict[Scope, list[int]] = {}
        self._used: set[SourceRow] = set()
        self._tighten = self._consulted = False

    def find(self, required: Wishes, wanted: Wishes, tighten: bool) -> dict[Scope, Bounds]:
        """Return bounds on the symbols and their parts; a side that nothing bounds stays infinite.

        Less effort goes into the ones that are only ``wanted``.
        """
        self._tighten = tighten
        asked = {s: [*required.get(s, ()), *wanted.get(s, ())] for s in {**required, **wanted}}
        self._own = {s: self._symbols.reach([{tuple(own): 1.0}]) for s, own in asked.items()}
        self._needed = {
            s: self._symbols.reach([{tuple(own): 1.0}], deep=True) for s, own in asked.items()
        }
        self._declared = {s: self._checked(s) for own in self._needed.values() for s in own}
        found = self._from_own_rows()
        if short := [s for s in asked if tighten or self._lacking(found[s], asked[s])]:
            earlier = None if self._effort is None else self._effort.earlier
            self.resumed = earlier is not None and self._whole.resume(earlier)
            self._consult_model()
            if not self.resumed:
                self._solve_lps(short, required, asked)
            self._ask_root(short, asked)
            found.update((scope, self._settled(scope)) for scope in short)
        for scope, bounds in found.items():
            plain = self._forward(scope, {s: self._declared[s] for s in bounds})
            self._derived[scope] = [s for s in bounds if bounds[s] != plain[s]]
        return found

    def known_at_root(self) -> Bounds:
        """Return what `find` has learnt in passing of all the variables in the root's rows."""
        members = self._symbols.reach(row.polynomial for row in self._rows[self._root])
        declared = {s: self._checked(s) for s in members if s not in self._symbols.auxiliaries}
        self._declared.update(declared)
        bounds = self._visible(self._inferred(self._root, declared) or declared)
        narrowed_here = [s for s in bounds if bounds[s] != declared[s]]
        self._derived[self._root] = [*self._derived.get(self._root, ()), *narrowed_here]
        return bounds

    @property
    def infeasible(self) -> bool:
        """Whether the rows were proven to have no point."""
        return self._known[self._root] is None

    def tightened(self) -> Tightened | None:
        """Return the bounds that a later finder can go on from."""
        return self._whole.tightened(self._unfinished) if self._consulted else None

    def evidence(self) -> Evidence:
        """Return what the bounds depend on."""
        derived = {scope: own for scope, own in self._derived.items() if own}
        if derived:
            # The proof that a scope cannot hold need not touch its factors at all.
            for scope, own in self._rows.items():
                if self._known[self._root] is None or self._known.get(scope, {}) is None:
                    members = self._symbols.reach((row.polynomial for row in own), deep=True)
                    derived[scope] = [*derived.get(scope, ()), *members]
                    for symbol in members:
                        self._checked(symbol)
        if not derived:
            return Evidence()
        rows = {s: own for s, own in self._rows.items() if self._consulted or s is not self._root}
        choices = self._choices if self._consulted else []
        return trace(self._symbols, rows, self._used, choices, derived)

    def loose_factor(
        self, terms: Mapping[Scope, Sequence[Monomial]], found: Mapping[Scope, Bounds]
    ) -> int | None:
        """Return a variable of a term whose feasible values are lost in the range that was found.

        On the unit box such a term lives below a solver's tolerances, and presolve can cut it off.
        A function counts as a term of one factor.
        """
        symbols = self._symbols
        for scope, own in terms.items():
            bounds = found[scope]
            wide = [t for t in own if math.prod(_spread(bounds[s]) for s in t) > _LOOSEST]
            if not wide:
                continue
            if self._whole.bounds(self._root) is None:
                # No value is feasible, which a MILP on so wide a range would not show.
                return max(wide[0], key=lambda s: _spread(bounds[s]))
            if (implied := self._whole.bounds(scope)) is None:
                continue  # this Disjunct holds no feasible point to cut off
            excess: dict[int, float] = {}
            for s, ends in bounds.items():
                size, feasible = _size(ends), _size(implied.get(s, ends))
                real = _PINNED * max(size, 1.0) < feasible and size < math.inf
                excess[s] = size / feasible if real else 1.0
                if (auxiliary := symbols.auxiliaries.get(s)) is not None:
                    own_excess = (
                        size / max(feasible, 1.0) if auxiliary.curve() and size < math.inf else 1
                    )
                    excess[s] = max([own_excess, *(excess[part] for part in auxiliary.parts)])
            for term in wide:
                if math.prod(excess[s] for s in term) > _LOOSEST:
                    inside = symbols.reach([{term: 1.0}])
                    return max(
                        [s for s in inside if s not in symbols.auxiliaries] or inside,
                        key=excess.__getitem__,
                    )
        return None

    def _checked(self, symbol: int) -> Interval:
        lower, upper = intervals.uncrossed(self._symbols.declared(symbol))
        if not lower <= upper:
            raise no_value_error(self._symbols.items[symbol])
        return lower, upper

    def _from_own_rows(self) -> dict[Scope, Bounds]:
        """Return the bounds from the Disjuncts' own rows, all propagated in one model."""
        inner = {outer: None for scope in self._needed for outer in scope.lineage()[:-1]}
        self._known = {self._root: {}}
        if inner:
            rows = {self._root: (), **{scope: self._rows[scope] for scope in inner}}
            needed = {s: own for s, own in self._needed.items() if s is not self._root}
            local = Implications(self._symbols, rows, needed)
            self._known.update((scope, local.bounds(scope)) for scope in inner)
            self._used.update(local.used_rows())
        return {scope: self._settled(scope) for scope in self._needed}

    @cached_property
    def _whole(self) -> Implications:
        return Implications(self._symbols, self._rows, self._needed, self._choices)

    def _consult_model(self) -> None:
        if self._tighten and not self.resumed:
            self._whole.probe()
        self._known = {scope: self._whole.bounds(scope) for scope in self._rows}
        self._used.update(self._whole.used_rows())
        self._consulted = True

    def _solve_lps(self, scopes: list[Scope], required: Wishes, asked: Wishes) -> None:
        """Bound by LPs what propagation could not, in time that grows linearly if possible."""
        urgent = [s for s in scopes if self._lacking(self._settled(s), required.get(s, ()))]
        # A small effort is better spent on the root, whose LPs are stronger than these.
        tighten = self._tighten and self._effort is None
        optional = [s for s in scopes if tighten or self._lacking(self._settled(s), asked[s])]
        optional.sort(key=lambda scope: scope is not self._root)
        chosen = dict.fromkeys([*optional[:_MOST_OPTIONAL_LPS], *urgent])

        targets = {}
        for scope in chosen:
            lacking = self._lacking(self._settled(scope), asked[scope])
            targets[scope] = list(dict.fromkeys([*(asked[scope] if tighten else ()), *lacking]))
        everything = self._rows[self._root]
        solves = sum(len(own) + _SETUP_SOLVES for own in targets.values())
        small = solves * sum(len(row.polynomial) for row in everything) <= _WHOLE_LP_WORK
        if urgent:
            members = [
                s for scope in urgent for s in targets[scope] if s not in self._symbols.auxiliaries
            ]
            self._optimise(self._root, members, everything, Implications.bound_together)
        for scope, own in targets.items():
            step = len(own) if small else _BATCH
            for start in range(0, len(own), max(step, 1)):
                batch = own[start : start + step]
                self._optimise(scope, batch, everything if small else self._nearby(scope, batch))
        for scope in urgent:
            if not self._insist(scope, required[scope]):
                return  # the model is about to be refused

    def _ask_root(self, scopes: list[Scope], asked: Wishes) -> None:
        """Take the bounds of the solver's root, unless they gain too little to rest on all rows."""
        if self.infeasible:
            return
        before = {scope: self._settled(scope) for scope in scopes}
        lacking = {scope: self._lacking(before[scope], asked[scope]) for scope in scopes}
        if not (self._tighten or any(lacking.values())) and self._follows_data():
            return
        whole, earlier, effort = self._whole, self._known, self._effort
        clock = Clock(budget=self._root_work)
        if effort is not None:
            clock = effort.if_open if any(lacking.values()) else effort.clock
            # The LPs of OBBT seldom fix a binary that probing has left free.
            binary = self._symbols.binary.issuperset(s for own in asked.values() for s in own)
            if effort.branching is None and (binary or (self.resumed and clock.left <= 0)):
                return
        whole.assume(earlier)
        targets = {scope: [*asked[scope], *lacking[scope]] for scope in scopes}
        if effort is None:
            whole.tighten_as_root(targets, clock, self._memory)
        else:
            whole.tighten_as_root(targets, clock, None, effort.expects_point)
        self._unfinished = clock.left <= 0
        if effort is not None and effort.branching is not None:
            whole.tighten_by_branching(effort.branching)
        self._known = {s: None if earlier[s] is None else whole.bounds(s) for s in self._rows}
        share = _LEAST_TIGHTENING if self._tighten else _LEAST_FILLING
        for scope in scopes:
            after = self._settled(scope)
            fewer = len(self._lacking(after, asked[scope])) < len(lacking[scope])
            if fewer or any(_is_narrower(after[s], before[scope][s], share) for s in after):
                self._used.update(whole.used_rows())
                return
        if self.infeasible:
            self._used.update(whole.used_rows())
        else:
            self._known = earlier

    def _follows_data(self) -> bool:
        """Return whether a row that no bound rests on yet has data that the user may change."""
        free = (row for own in self._rows.values() for row in own if row not in self._used)
        data = (c for row in free for c in (*row.polynomial.values(), row.lower, row.upper))
        return not all(isinstance(c, float) for c in data)

    def _insist(self, scope: Scope, factors: Sequence[int]) -> bool:
        """Try harder, for twice as many factors each time, until one cannot be bounded."""
        everything, count = self._rows[self._root], 1
        while True:
            bounds = self._settled(scope)
            lacking = (s for s in factors if self._lacking(bounds, [s]))
            if not (batch := list(itertools.islice(lacking, count))):
                return True
            for relaxed in (False, True):
                if targets := self._lacking(self._settled(scope), batch):
                    rows = self._nearby(scope, targets) if relaxed else everything
                    method = Implications.optimise_relaxed if relaxed else None
                    self._optimise(scope, targets, rows, method)
            if self._lacking(self._settled(scope), batch):
                return False
            count *= 2

    @cached_property
    def _root_rows_of(self) -> dict[int, list[SourceRow]]:
        touching = defaultdict(list)
        for row in self._rows[self._root]:
            if len(row.polynomial) <= _NEARBY_ENTRIES:
                for symbol in self._symbols.reach([row.polynomial]):
                    touching[symbol].append(row)
        return touching

    def _nearby(self, scope: Scope, targets: list[int]) -> list[SourceRow]:
        """Return the root's rows that are fewest steps from the targets."""
        local = [row.polynomial for inner in scope.lineage()[:-1] for row in self._rows[inner]]
        pending = deque(self._symbols.reach([{tuple(targets): 1.0}, *local]))
        seen, room = set(pending), _NEARBY_ENTRIES
        rows: dict[SourceRow, None] = {}
        while pending:
            for row in self._root_rows_of.get(pending.popleft(), ()):
                if room <= 0:
                    return list(rows)
                if row not in rows:
                    rows[row], room = None, room - len(row.polynomial)
                    new = [s for s in self._symbols.reach([row.polynomial]) if s not in seen]
                    seen.update(new)
                    pending += new
        return list(rows)

    def _optimise(
        self,
        scope: Scope,
        targets: list[int],
        outer: Sequence[SourceRow],
        method: Callable[[Implications, list[int]], None] | None = None,
    ) -> None:
        if self._lp_clock.left <= 0:
            return
        rows = [*(row for inner in scope.lineage()[:-1] for row in self._rows[inner]), *outer]
        known = self._known[scope]
        if known is None or not targets or not any(len(row.polynomial) > 1 for row in rows):
            return
        polynomials = [{tuple(targets): 1.0}, *(row.polynomial for row in rows)]
        start = self._inferred(scope, self._symbols.reach(polynomials, deep=True))
        if start is None:
            return
        flat = Implications(
            self._symbols,
            {self._root: rows},
            {self._root: targets},
            start=start,
            clock=self._lp_clock,
        )
        (method or Implications.optimise)(flat, targets)
        self._used.update(flat.used_rows())
        if (found := flat.bounds(self._root)) is None:
            self._known[scope] = None
        else:
            known.update(found)

    def _inferred(self, scope: Scope, members: Iterable[int]) -> Bounds | None:
        """Return all that is known of some symbols in a scope, or None if it cannot hold."""
        bounds = {s: self._declared.get(s) or self._symbols.declared(s) for s in members}
        for outer in scope.lineage():
            if (known := self._known[outer]) is None:
                return None
            bounds = {s: meet(ends, known.get(s, ends)) for s, ends in bounds.items()}
        return bounds

    def _settled(self, scope: Scope) -> Bounds:
        """Return the bounds to use in a scope, from what is known so far."""
        declared = {s: self._declared[s] for s in self._needed[scope]}
        inferred = self._inferred(scope, declared)
        if inferred is None:
            # No point is feasible here, so any box is valid: take a well-scaled point.
            inferred = {s: _point_in(ends) for s, ends in self._forward(scope, declared).items()}
        if scope is not self._root or self._tighten:
            return self._forward(scope, self._visible(inferred))
        return self._fill(declared, inferred)

    def _visible(self, inferred: Bounds) -> Bounds:
        """Widen each range that is tiny beside a solver's tolerances.

        Presolve rounds such a variable to a point, and then finds the rows on its weights broken.
        """
        bounds = dict(inferred)
        for symbol, (lower, upper) in inferred.items():
            start, end = self._declared[symbol]
            size = _size((lower, upper))
            pinned = upper - lower <= _PINNED * size
            least = (_PINNED_ROOM if pinned else _NARROWEST) * min(end - start, max(size, 1.0))
            # Tightening pins a variable through other rows, with which a constant could clash.
            if 0 < upper - lower < least and (self._tighten or not pinned):
                # It grows away from zero, so that a denominator keeps its sign.
                wider = lower - least * (lower < 0), upper + least * (upper > 0)
                bounds[symbol] = meet(wider, (start, end))
            if self._padding and lower < upper and not self._symbols.integer[symbol]:
                bounds[symbol] = meet(_padded(bounds[symbol], self._padding), (start, end))
        return bounds

    def _fill(self, declared: Bounds, inferred: Bounds) -> Bounds:
        """Take inferred bounds only where declared ones do not serve."""
        bounds = self._forward(self._root, declared)
        auxiliaries, own = self._symbols.auxiliaries, self._own[self._root]
        singular = set(singular_symbols(self._symbols, own, bounds))
        arguments = {
            curve[1] for s in own if s in auxiliaries and (curve := auxiliaries[s].curve())
        }
        for symbol in declared:
            lower, upper = bounds[symbol] = narrowed(self._symbols, symbol, bounds)
            low, high = inferred[symbol]
            if symbol in singular and (symbol in arguments or can_vanish((lower, upper))):
                bounds[symbol] = meet(bounds[symbol], (low, high))
            elif not is_finite(bounds[symbol]):
                filled = low if lower == -math.inf else lower, high if upper == math.inf else upper
                bounds[symbol] = meet(bounds[symbol], filled)
        return bounds

    def _forward(self, scope: Scope, bounds: Bounds) -> Bounds:
        return forward(self._symbols, bounds, self._own[scope])

    def _lacking(self, bounds: Bounds, factors: Sequence[int]) -> list[int]:
        """Return the symbols that better bounds are needed on."""
        reach = self._symbols.reach
        unbounded = reach([{(s,): 1.0 for s in factors if not is_finite(bounds[s])}])
        singular = singular_symbols(self._symbols, reach([{tuple(factors): 1.0}]), bounds)
        return [s for s in unbounded if not is_finite(bounds[s])] + singular


def forward(symbols: Symbols, bounds: Bounds, present: Iterable[int]) -> Bounds:
    """Cut each auxiliary down to what its parts allow, and the ``present`` ones' arguments."""
    bounds = dict(bounds)
    for symbol in present:
        if symbol in symbols.auxiliaries and (curve := symbols.auxiliaries[symbol].curve()):
            function, argument = curve
            bounds[argument] = meet(bounds[argument], function.domain)
    for symbol in bounds:
        bounds[symbol] = narrowed(symbols, symbol, bounds)
    return bounds


def narrowed(symbols: Symbols, symbol: int, bounds: Bounds) -> Interval:
    """Return a symbol's bounds, cut down to what its parts allow if it is an auxiliary."""
    if symbol not in symbols.auxiliaries:
        return bounds[symbol]
    lower, upper = auxiliary_range(symbols, symbol, bounds.__getitem__)
    if not (lower <= upper and lower < math.inf and upper > -math.inf):
        return _point_in(bounds[symbol])  # it has no value, so its scope cannot hold
    return meet(bounds[symbol], (lower, upper))


def singular_symbols(symbols: Symbols, members: Iterable[int], bounds: Bounds) -> list[int]:
    """Return the denominators that can be zero, and the arguments of unbounded functions."""
    found = []
    for symbol in members:
        if symbol not in symbols.auxiliaries or symbol in symbols.kept:
            continue
        auxiliary = symbols.auxiliaries[symbol]
        below = variables_of([auxiliary.fraction()[1] or {}])
        found += [s for s in below if can_vanish(bounds[s])]
        curve = auxiliary.curve()
        if (
            curve
            and not _size(auxiliary_range(symbols, symbol, bounds.__getitem__)) < LARGEST_VALUE
        ):
            found.append(curve[1])
    return found


def can_vanish(interval: Interval) -> bool:
    """Return whether an interval holds 0, or misses it by no more than a rounding error."""
    lower, upper = interval
    return lower <= 1e-12 * min(abs(upper), 1) and upper >= -1e-12 * min(abs(lower), 1)


def is_finite(interval: Interval) -> bool:
    return math.isfinite(interval[1] - interval[0])


def meet(a: Interval, b: Interval) -> Interval:
    """Return the intersection; where there is none, the end of ``a`` nearest to ``b``."""
    (lower, upper), (low, high) = a, b
    return min(max(lower, low), upper), max(min(upper, high), lower)


def _padded(interval: Interval, share: float) -> Interval:
    lower, upper = interval
    return lower - share * abs(lower), upper + share * abs(upper)


def _is_narrower(new: Interval, old: Interval, share: float) -> bool:
    """Return whether a range has one more finite end, or has lost a share of its width."""
    if sum(map(math.isinf, new)) < sum(map(math.isinf, old)):
        return True
    return new[1] - new[0] < (1 - share) * (old[1] - old[0])


def _size(interval: Interval) -> float:
    return max(-interval[0], interval[1])


def _spread(interval: Interval) -> float:
    """Return the largest magnitude in an interval over the smallest."""
    lower, upper = interval
    return max(upper / lower, lower / upper) if lower > 0 or upper < 0 else math.inf


def _point_in(interval: Interval) -> Interval:
    """Return the point nearest to 1, or to -1 if that would be 0, which no denominator may be."""
    return meet(interval, (1.0, 1.0) if interval[1] > 0 else (-1.0, -1.0))
