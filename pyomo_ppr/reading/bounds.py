"""Bounds on factors: declared ones, and those that the constraints imply."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence

import numpy as np

from pyomo_ppr.errors import PPRError
from pyomo_ppr.maths import intervals
from pyomo_ppr.maths.intervals import Interval
from pyomo_ppr.maths.lp import LinearProgram
from pyomo_ppr.maths.polynomial import Monomial, Row, variables_of
from pyomo_ppr.maths.program import Box, Program
from pyomo_ppr.maths.propagation import propagate
from pyomo_ppr.maths.tightening import extreme_values
from pyomo_ppr.reading.functions import function_bounds
from pyomo_ppr.reading.ranges import lift_range
from pyomo_ppr.reading.scopes import Scope, SourceRow
from pyomo_ppr.reading.symbols import Symbols, numeric

Bounds = dict[int, Interval]

_LOOSEST = 5e5  # a term's declared size over its feasible size; MILP tolerances are about 1e-6


class BoundFinder:
    """Finds the bounds that hold in each scope, and remembers the rows that they rest on."""

    def __init__(
        self, symbols: Symbols, rows_of: Callable[[Scope], list[SourceRow]], tighten: bool = False
    ) -> None:
        self._symbols, self._rows_of, self._tighten = symbols, rows_of, tighten
        self._everywhere: Bounds | None = None
        self._effective: dict[SourceRow, None] = {}
        self._derived: set[int] = set()

    def find(self, scope: Scope, factors: Sequence[int]) -> Bounds:
        """Return bounds on the factors; a side that nothing bounds stays infinite.

        At the root a declared bound stands as it is. In a Disjunct, the Disjunct's own
        constraints tighten it.
        """
        *disjuncts, root = scope.lineage()
        local = [row for inner in disjuncts for row in self._rows_of(inner)]
        needed = self._symbols.reach([{tuple(factors): 1.0}])
        declared = {s: self._declared(s) for s in needed}
        found = declared

        def settle(inferred: Bounds) -> Bounds:
            if disjuncts or self._tighten:
                return self._forward({s: inferred[s] for s in needed})
            return self._fill(declared, inferred)

        if local:
            found = {**declared, **self._infer(local, declared)}
        bounds = settle(found)
        if self._tighten or self._lacking(bounds, factors):
            if self._everywhere is None:
                self._everywhere = self._infer(self._rows_of(root), {})
            start = {s: _meet(found.get(s), self._everywhere.get(s)) for s in found}
            found = self._infer(local, start)
            bounds = settle(found)
        targets = list(factors) if self._tighten else self._lacking(bounds, factors)
        if targets:
            found = self._infer(local + self._rows_of(root), found, targets)
            bounds = settle(found)
        plain = self._forward(declared)
        self._derived.update(s for s in needed if bounds[s] != plain[s])
        self._check_denominators(bounds)
        return bounds

    def require(self, scope: Scope, factors: Sequence[int]) -> Bounds:
        """Return finite bounds on the factors, or refuse."""
        bounds = self.find(scope, factors)
        for factor in factors:
            if not _finite(bounds[factor]):
                raise unbounded_error(self._symbols, factor, bounds)
        return bounds

    def loose_factor(self, root: Scope, terms: Sequence[Monomial]) -> int | None:
        """Return a factor of a term whose feasible values are lost in its declared range.

        On the unit box such a term lives below a solver's tolerances, and presolve can cut it off.
        """
        ends_of = self._symbols.declared
        spread = {s: _spread(ends_of(s)) for s in variables_of([dict.fromkeys(terms)])}
        if all(math.prod(spread[s] for s in term) <= _LOOSEST for term in terms):
            return None
        implied, excess = self._infer(self._rows_of(root), {}), {}
        for s, ends in implied.items():
            declared, size = max(map(abs, self._symbols.declared(s))), max(map(abs, ends))
            if s not in self._symbols.lifts and 1e-12 * declared < size < math.inf:
                excess[s] = declared / size
        for s in self._symbols.reach([dict.fromkeys(terms, 1.0)]):
            if s in self._symbols.lifts:
                parts = self._symbols.lifts[s].parts
                excess[s] = max((excess.get(part, 1.0) for part in parts), default=1.0)
        for term in terms:
            if math.prod(excess.get(s, 1.0) for s in term) > _LOOSEST:
                own = self._symbols.reach([{term: 1.0}])
                return max(own, key=lambda s: excess.get(s, 1.0))
        return None

    def evidence(self) -> list[SourceRow]:
        """Return the rows that the bounds found so far depend on."""
        touching = defaultdict(list)
        for row in self._effective:
            for symbol in self._symbols.reach([row.polynomial]):
                touching[symbol].append(row)
        rows: dict[SourceRow, None] = {}
        pending = self._symbols.reach([{tuple(self._derived): 1.0}])
        while pending:
            for row in touching.pop(pending.pop(), []):
                if row not in rows:
                    rows[row] = None
                    pending += self._symbols.reach([row.polynomial])
        return [*rows, *(row for row in self._effective if not any(row.polynomial))]

    def _declared(self, symbol: int) -> Interval:
        lower, upper = intervals.uncrossed(self._symbols.declared(symbol))
        if not lower <= upper:
            var = self._symbols.items[symbol]
            raise PPRError(
                f"'{var.name}' has no value within its bounds [{var.lb}, {var.ub}], so the "
                "model is infeasible. Correct the bounds."
            )
        return lower, upper

    def _fill(self, declared: Bounds, inferred: Bounds) -> Bounds:
        """Take inferred bounds only where declared ones do not serve."""
        bounds = dict(declared)
        denominators = set(self._denominators(declared))
        for symbol in declared:
            lower, upper = bounds[symbol] = self._range(symbol, bounds)
            low, high = inferred[symbol]
            if symbol in denominators and lower <= 0 <= upper:
                bounds[symbol] = _meet(bounds[symbol], (low, high))
            elif not _finite(bounds[symbol]):
                filled = low if lower == -math.inf else lower, high if upper == math.inf else upper
                bounds[symbol] = _meet(bounds[symbol], filled)
        return bounds

    def _forward(self, bounds: Bounds) -> Bounds:
        bounds = dict(bounds)
        for symbol in bounds:
            bounds[symbol] = self._range(symbol, bounds)
        return bounds

    def _range(self, symbol: int, bounds: Bounds) -> Interval:
        """Return a symbol's bounds, cut down to what its parts allow if it is a lift."""
        lift = self._symbols.lifts.get(symbol)
        if lift is None:
            return bounds[symbol]
        if (kept := self._symbols.kept.get(symbol)) is not None:
            return _meet(bounds[symbol], function_bounds(symbol, kept, bounds).get(symbol))
        return _meet(bounds[symbol], lift_range(self._symbols, symbol, bounds.__getitem__))

    def _denominators(self, symbols: Iterable[int]) -> list[int]:
        lifts, kept = self._symbols.lifts, self._symbols.kept
        own = (lifts[s] for s in symbols if s in lifts and s not in kept)
        return variables_of(lift.fraction()[1] or {} for lift in own)

    def _lacking(self, bounds: Bounds, factors: Sequence[int]) -> list[int]:
        """Return the symbols that better bounds are needed on."""
        unbounded = self._symbols.reach([{(s,): 1.0 for s in factors if not _finite(bounds[s])}])
        vanishing = [s for s in self._denominators(bounds) if bounds[s][0] <= 0 <= bounds[s][1]]
        return [s for s in unbounded if not _finite(bounds[s])] + vanishing

    def _check_denominators(self, bounds: Bounds) -> None:
        for symbol in self._denominators(bounds):
            lower, upper = bounds[symbol]
            if lower <= 1e-12 * min(abs(upper), 1) and upper >= -1e-12 * min(abs(lower), 1):
                raise PPRError(
                    f"The denominator '{self._symbols.name(symbol)}' can be zero: it ranges over "
                    f"[{lower:.6g}, {upper:.6g}]. Bound it away from zero, or multiply the "
                    "constraint through by it."
                )

    def _infer(self, rows: list[SourceRow], start: Bounds, by_lp: Sequence[int] = ()) -> Bounds:
        """Propagate the rows from ``start``, then minimise and maximise the ``by_lp`` symbols."""
        symbols = self._symbols
        members = symbols.reach([{tuple(start): 1.0}, *(row.polynomial for row in rows)])
        known = {**(self._everywhere or {}), **start}
        bounds = self._forward({s: known.get(s) or self._declared(s) for s in members})
        lifts = {s: symbols.lifts[s] for s in members if s in symbols.lifts}
        functions = {s: symbols.kept[s] for s in lifts if s in symbols.kept}
        defined = [Row(numeric(symbols.definition(s)), 0, 0) for s in lifts if s not in functions]
        place = {s: k for k, s in enumerate(members)}
        program = Program(
            Box.of(bounds.values()),
            np.array([symbols.integer[s] for s in members], bool),
            [
                Row({tuple(place[v] for v in m): c for m, c in p.items()}, lower, upper)
                for p, lower, upper in [*(row.numeric() for row in rows), *defined]
            ],
        )
        used = np.zeros(len(program.rows), bool)
        for step in range(1 + 2 * bool(functions) + bool(by_lp)):
            box = propagate(program, Box.of(bounds.values()), rounds=100, used=used)
            if box is not None and by_lp and step == bool(functions):
                sides = program.row_lower, program.row_upper
                lp = LinearProgram(program.cost, program.matrix, *sides, *box)
                box = extreme_values(lp, [place[s] for s in by_lp], used=used)
            if box is None:
                # No point is feasible here, so any box is valid: take a well-scaled point.
                self._derived.update(members)
                bounds = {s: _point_in(bounds[s]) for s in members}
                break
            found = zip(box.lower.tolist(), box.upper.tolist(), strict=True)
            bounds = {s: _meet(bounds[s], ends) for s, ends in zip(members, found, strict=False)}
            for symbol, lift in functions.items():
                for s, ends in function_bounds(symbol, lift, bounds).items():
                    bounds[s] = _meet(bounds[s], ends)
        self._effective.update({row: None for row, flag in zip(rows, used, strict=False) if flag})
        return bounds


def unbounded_error(symbols: Symbols, factor: int, bounds: Bounds) -> PPRError:
    """Return the error for a factor with no finite range, naming the variable at fault."""
    culprit = next(s for s in symbols.reach([{(factor,): 1.0}]) if not _finite(bounds[s]))
    lower, upper = bounds[culprit]
    side = "upper" if lower > -math.inf else "lower" if upper < math.inf else "lower or upper"
    place = "" if culprit == factor else f" (within '{symbols.name(factor)}')"
    remedy = (
        "Narrow the bounds of its variables, or give it a bounded variable of its own."
        if culprit in symbols.lifts
        else "Give it one with bounds=, setlb or setub."
    )
    return PPRError(
        f"The factor '{symbols.name(culprit)}'{place} has no finite {side} bound, and none can "
        f"be inferred from the constraints. {remedy}"
    )


def _spread(interval: Interval) -> float:
    """Return the largest magnitude in an interval over the smallest."""
    lower, upper = interval
    return max(upper / lower, lower / upper) if lower > 0 or upper < 0 else math.inf


def _finite(interval: Interval) -> bool:
    return math.isfinite(interval[1] - interval[0])


def _meet(a: Interval | None, b: Interval | None) -> Interval:
    """Return the intersection; where there is none, the end of ``a`` nearest to ``b``."""
    lower, upper = a or (-math.inf, math.inf)
    low, high = b or (lower, upper)
    return min(max(lower, low), upper), max(min(upper, high), lower)


def _point_in(interval: Interval) -> Interval:
    """Return the point nearest to 1, or to -1 if that would be 0, which no denominator may be."""
    return _meet(interval, (1.0, 1.0) if interval[1] > 0 else (-1.0, -1.0))
