"""Remove variables that are fixed, or that an equation gives in terms of one other."""

from __future__ import annotations

import math
from collections import defaultdict
from fractions import Fraction
from typing import Any

import numpy as np

from pyomo_ppr.maths import rounding
from pyomo_ppr.maths.clock import Clock
from pyomo_ppr.maths.polynomial import Monomial, Polynomial, Row
from pyomo_ppr.model.disjunctions import GLOBAL
from pyomo_ppr.model.model import Model
from pyomo_ppr.solver.presolve.draft import (
    Draft,
    Reduction,
    exact,
    pinned_variables,
    rounded,
    substituted,
    with_constant_moved,
)

_MOST_RATIO = 1e4  # between an equation's two coefficients; more would spoil other rows' scale
_NEARLY_WHOLE = Fraction(1, 10**9)  # a side that misses a whole number by less means to allow it
_LONGEST_FRACTION = 600  # bits of a denominator: long chains would make exact arithmetic slow
_NOISE = 1e-9  # of the terms that cancelled: what is left is the rounding of the data
_NOISE_SLACK = 1e-7  # the most by which a row is widened for that


def aggregate(model: Model, clock: Clock) -> Reduction | None:
    """Also turn each row in one variable into its bounds."""
    short = np.flatnonzero(np.diff(model.matrix.indptr)[: len(model.rows)] <= 2).tolist()
    fixed = np.flatnonzero((model.box.widths == 0) & ~model.lifted).tolist()
    if not short and not fixed:
        return None
    work = _Aggregation(model)
    for variable in fixed:
        work.replace(variable, {(): exact(work.draft.lower[variable])})
    work.pending.update(dict.fromkeys(short))
    while work.pending:
        clock.check()
        work.examine(work.pending.popitem()[0])
    return work.finish()


class _Aggregation:
    def __init__(self, model: Model) -> None:
        self.draft, self.pending = Draft(model), dict[int, None]()
        self._pinned, self._factors = pinned_variables(model), set(model.factors.tolist())
        self._values: dict[int, Polynomial] = {}
        self._rows_of: dict[int, set[int]] = defaultdict(set)
        for k, row in self.draft.rows.items():
            for monomial in row.polynomial:
                for variable in monomial:
                    self._rows_of[variable].add(k)
        self._changed = False

    def replace(self, variable: int, value: Polynomial) -> None:
        """Have the variable replaced in each row, when that row is next examined."""
        self._values[variable] = value
        rows = self._rows_of.pop(variable, set())
        if variable not in self._pinned:
            self.draft.restored[variable] = value
        self._changed |= bool(rows) or variable not in self._pinned
        for other in (m[0] for m in value if m):
            self._rows_of[other] |= rows
        self.pending.update(dict.fromkeys(sorted(rows)))

    def _resolved(self, p: Polynomial) -> Polynomial:
        while (new := substituted(p, self._values)) is not p:
            p = new
        return p

    def _resolved_row(self, row: Row) -> Row:
        summands: Polynomial = {}
        while (new := substituted(row.polynomial, self._values, summands)) is not row.polynomial:
            row = row._replace(polynomial=new)
            for monomial, size in summands.items():
                if monomial and 0 < abs(new.get(monomial, 0)) <= _NOISE * size:
                    row = self._without_noise(row, monomial)
            summands.clear()
        return row

    def _without_noise(self, row: Row, monomial: Monomial) -> Row:
        """Relax a row so that a leftover coefficient proves nothing.

        In floats 1 - 0.95 - 0.05 is 4e-17, yet x = 0.95·x + 0.05·x does not mean that x is 0.
        """
        p, draft = row.polynomial, self.draft
        sizes = (max(-draft.lower[v], draft.upper[v]) for v in monomial)
        effect = rounding.up(abs(float(p[monomial])) * math.prod(sizes), len(monomial) + 1)
        if effect <= _NOISE_SLACK:
            p = {m: c for m, c in p.items() if m != monomial}
        slack = exact(float(effect) if effect <= _NOISE_SLACK else _NOISE_SLACK)
        return Row(p, exact(row.lower) - slack, exact(row.upper) + slack)

    def examine(self, k: int) -> None:
        draft = self.draft
        if k not in draft.rows:
            return
        p, lower, upper = draft.rows[k] = with_constant_moved(self._resolved_row(draft.rows[k]))
        if len(p) > 2 or any(len(m) > 1 or draft.owner[m[0]] != GLOBAL for m in p):
            return
        entries = [(m[0], Fraction(c)) for m, c in p.items() if c]
        if not entries:
            done = lower <= 0 <= upper  # one that fails is left for propagation's tolerance
        elif len(entries) == 1:
            done = self._bound(*entries[0], lower, upper)
        else:
            done = lower == upper and (
                self._tie(*entries[0], *entries[1], exact(lower))
                or self._tie(*entries[1], *entries[0], exact(lower))
            )
        if done:
            del draft.rows[k]
            self._changed = True

    def _bound(self, x: int, a: Fraction, lower: Any, upper: Any) -> bool:
        """Take lower <= a·x <= upper into the bounds of x, if they leave it a value."""
        draft = self.draft
        if x in draft.lifts:
            return False  # a point is clipped to its bounds, but its lifts follow from it
        low, high = (_divided(side, a) for side in ((lower, upper) if a > 0 else (upper, lower)))
        if draft.integer[x]:
            slack = _NEARLY_WHOLE / max(abs(a), Fraction(1))
            low = low if low == -math.inf else math.ceil(low - slack)
            high = high if high == math.inf else math.floor(high + slack)
        low, high = max(low, draft.lower[x]), min(high, draft.upper[x])
        if low > high:
            return False
        draft.lower[x], draft.upper[x] = rounded(low, -1), rounded(high, 1)
        if low == high:
            self.replace(x, {(): exact(low)})
        return True

    def _tie(self, x: int, a: Fraction, y: int, b: Fraction, side: Any) -> bool:
        """Replace x by (side - b·y) / a, if that keeps the model's structure."""
        draft, slope, offset = self.draft, -b / a, side / a
        whole = draft.integer[y] and abs(slope) == 1 and offset.denominator == 1
        long = max(slope.denominator, offset.denominator).bit_length() > _LONGEST_FRACTION
        if x in self._pinned or y in draft.lifts or (draft.integer[x] and not whole) or long:
            return False
        if (x in self._factors and offset) or not 1 / _MOST_RATIO <= abs(slope) <= _MOST_RATIO:
            return False
        if abs(offset) > _MOST_RATIO * max(1.0, abs(draft.lower[x]), abs(draft.upper[x])):
            return False  # x would be a small difference of large numbers
        ends = (
            e if abs(e) == math.inf else exact(e) - offset for e in (draft.lower[x], draft.upper[x])
        )
        if not self._bound(y, slope, *ends):
            return False
        if x in self._factors:
            self._factors.add(y)
        value = self._resolved({(y,): slope, (): offset} if offset else {(y,): slope})
        self.replace(x, value)
        return True

    def finish(self) -> Reduction | None:
        if not self._changed:
            return None
        self.draft.set_polynomials([self._resolved(p) for p in self.draft.polynomials()])
        return self.draft.finish()


def _divided(side: Any, a: Fraction) -> Any:
    return side * (1 if a > 0 else -1) if abs(side) == math.inf else exact(side) / a
