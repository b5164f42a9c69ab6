"""Remove variables that are fixed, or that an equation gives in terms of one other."""

from __future__ import annotations

import math
from collections import Counter, defaultdict
from fractions import Fraction
from typing import Any

import numpy as np

from pyomo_ppr.maths import rounding
from pyomo_ppr.maths.clock import Clock
from pyomo_ppr.maths.polynomial import Monomial, Polynomial, Row
from pyomo_ppr.model.disjunctions import GLOBAL
from pyomo_ppr.model.model import Model
from pyomo_ppr.presolve.draft import (
    Draft,
    Reduction,
    data_noise,
    delicate_variables,
    exact,
    pinned_variables,
    rounded,
    substituted,
    visible_noise,
    with_constant_moved,
)

_MOST_RATIO = 1e4  # between an equation's two coefficients; more would spoil other rows' scale
_NEARLY_WHOLE = Fraction(1, 10**9)  # a side that misses a whole number by less means to allow it
_LONGEST_FRACTION = 600  # bits of a denominator: long chains would make exact arithmetic slow
_NOISE = 1e-9  # of the terms that cancelled: what is left is the rounding of the data
_NOISE_SLACK = 1e-7  # the most by which a row is widened for that
_ROUND = 10**4  # the largest denominator of a round number
_LONG_ROW = 16  # a row with more terms waits for the short ones, or each would have it rewritten


def aggregate(model: Model, clock: Clock) -> Reduction | None:
    """Also turn each row in one variable into its bounds."""
    short = np.flatnonzero(np.diff(model.matrix.indptr)[: len(model.rows)] <= 2).tolist()
    fixed = np.flatnonzero((model.box.widths == 0) & ~model.is_auxiliary).tolist()
    if not short and not fixed:
        return None
    work = _Aggregation(model)
    for variable in fixed:
        value = exact(work.draft.lower[variable])
        work.replace(variable, {(): value}, data_noise(value))
    work.pending.update(dict.fromkeys(short))
    while work.pending or work.waiting:
        clock.check()
        work.examine((work.pending or work.waiting).popitem()[0])
    return work.finish(clock)


class _Aggregation:
    def __init__(self, model: Model) -> None:
        self.draft, self.pending = Draft(model), dict[int, None]()
        self._pinned, self._factors = pinned_variables(model), set(model.factors.tolist())
        self._delicate = delicate_variables(model)
        self._values: dict[int, Polynomial] = {}
        self._rows_of: dict[int, set[int]] = defaultdict(set)
        for k, row in self.draft.rows.items():
            for monomial in row.polynomial:
                for variable in monomial:
                    self._rows_of[variable].add(k)
        self._changed = False
        self.waiting: dict[int, None] = {}
        self._followers: Counter[int] = Counter()  # how many variables each one stands for
        # How far the rounding of the data may have moved a value's constant, and a row's sides.
        self._value_noise: dict[int, float] = {}
        self._row_noise: dict[int, float] = {}

    def replace(self, variable: int, value: Polynomial, noise: float) -> None:
        """Have the variable replaced in each row, when that row is next examined."""
        self._values[variable], self._value_noise[variable] = value, noise
        rows = {k for k in self._rows_of.pop(variable, ()) if k in self.draft.rows}
        if variable not in self._pinned:
            self.draft.restored[variable] = value
        self._changed |= bool(rows) or variable not in self._pinned
        for other in (m[0] for m in value if m):
            self._rows_of[other] |= rows
            self._followers[other] += 1 + self._followers[variable]
        for k in sorted(rows):
            long = len(self.draft.rows[k].polynomial) > _LONG_ROW
            (self.waiting if long else self.pending)[k] = None

    def _resolved(self, p: Polynomial) -> Polynomial:
        while (new := substituted(p, self._values)) is not p:
            p = new
        return p

    def _resolved_row(self, k: int) -> Row:
        """Return a row with its replacements made, and widened if its sides are mostly noise."""
        row, summands = self.draft.rows[k], dict[Monomial, Any]()
        if k not in self._row_noise:
            numbers = {row.lower, row.upper, row.polynomial.get((), 0)} - {-math.inf, math.inf}
            self._row_noise[k] = sum(map(data_noise, numbers))
        while (new := substituted(row.polynomial, self._values, summands)) is not row.polynomial:
            self._row_noise[k] += self._constant_noise(row.polynomial)
            row = row._replace(polynomial=new)
            for monomial, size in summands.items():
                if monomial and 0 < abs(new.get(monomial, 0)) <= _NOISE * size:
                    row = self._without_noise(row, monomial, size)
            summands.clear()
        p, lower, upper = with_constant_moved(row)
        if slack := visible_noise(self._row_noise[k], p, min(abs(lower), abs(upper))):
            self._row_noise[k] = 0.0
            return Row(p, exact(lower) - slack, exact(upper) + slack)
        return Row(p, lower, upper)

    def _constant_noise(self, p: Polynomial) -> float:
        """Return the noise in what the next replacements add to the constant."""
        total = 0.0
        for monomial, c in p.items():
            if monomial and all(v in self._values for v in monomial):
                constants = [self._values[v].get((), 0) for v in monomial]
                size, noise = abs(float(c)), 0.0
                for v, constant in zip(monomial, map(abs, constants), strict=True):
                    own = self._value_noise[v]
                    size, noise = size * constant, noise * (constant + own) + size * own
                total += noise + data_noise(c, *constants)
        return total

    def _without_noise(self, row: Row, monomial: Monomial, summand: Any) -> Row:
        """Relax a row so that a leftover coefficient proves nothing.

        In floats 1 - 0.95 - 0.05 is 4e-17, yet x = 0.95·x + 0.05·x does not mean that x is 0.
        """
        p, draft = row.polynomial, self.draft
        sizes = (max(-draft.lower[v], draft.upper[v]) for v in monomial)
        effect = rounding.up(abs(float(p[monomial])) * math.prod(sizes), len(monomial) + 1)
        only_rounding = p[monomial] % 1 and abs(p[monomial]) <= rounding.error(summand)
        if effect <= _NOISE_SLACK or only_rounding:
            p = {m: c for m, c in p.items() if m != monomial}
        slack = exact(float(effect) if effect <= _NOISE_SLACK else _NOISE_SLACK)
        return Row(p, exact(row.lower) - slack, exact(row.upper) + slack)

    def examine(self, k: int) -> None:
        draft = self.draft
        if k not in draft.rows:
            return
        p, lower, upper = draft.rows[k] = self._resolved_row(k)
        if len(p) > 2 or any(len(m) > 1 or draft.owner[m[0]] != GLOBAL for m in p):
            return
        entries = [(m[0], Fraction(c)) for m, c in p.items() if c]
        noise = self._row_noise[k]
        if not entries:
            done = lower <= 0 <= upper  # one that fails is left for propagation's tolerance
        elif len(entries) == 1:
            done = self._bound(*entries[0], lower, upper, noise)
        else:
            # As in a union-find, the smaller family joins the larger, which keeps chains short.
            one, other = sorted(entries, key=lambda entry: self._followers[entry[0]])
            done = lower == upper and (
                self._tie(*one, *other, exact(lower), noise)
                or self._tie(*other, *one, exact(lower), noise)
            )
        if done:
            del draft.rows[k]
            self._changed = True

    def _bound(self, x: int, a: Fraction, lower: Any, upper: Any, noise: float) -> bool:
        """Take lower <= a·x <= upper into the bounds of x, if they leave it a value."""
        draft = self.draft
        if x in draft.auxiliaries:
            return False  # a point is clipped to its bounds, but its auxiliaries follow from it
        low, high = (_divided(side, a) for side in ((lower, upper) if a > 0 else (upper, lower)))
        largest = max((abs(end) for end in (low, high) if abs(end) < math.inf), default=0)
        noise = noise / abs(a) + data_noise(largest)
        if draft.integer[x]:
            slack = _NEARLY_WHOLE / max(abs(a), Fraction(1)) + Fraction(min(noise, 0.5))
            low = low if low == -math.inf else math.ceil(low - slack)
            high = high if high == math.inf else math.floor(high + slack)
        elif x in self._delicate:
            # By 0.1·x = 0.3, x is 2.9999999999999996, but floor(x) can be 3.
            low, high = min(low, _meant(low, noise)), max(high, _meant(high, noise))
        low, high = max(low, draft.lower[x]), min(high, draft.upper[x])
        if low > high:
            return False
        draft.lower[x], draft.upper[x] = rounded(low, -1), rounded(high, 1)
        if low == high:
            self.replace(x, {(): exact(low)}, 0.0 if draft.integer[x] else noise)
        return True

    def _tie(self, x: int, a: Fraction, y: int, b: Fraction, side: Any, noise: float) -> bool:
        """Replace x by (side - b·y) / a, if that keeps the model's structure."""
        draft, slope, offset = self.draft, -b / a, side / a
        whole = draft.integer[y] and abs(slope) == 1 and offset.denominator == 1
        long = max(slope.denominator, offset.denominator).bit_length() > _LONGEST_FRACTION
        if x in self._pinned or y in draft.auxiliaries or (draft.integer[x] and not whole) or long:
            return False
        if x in self._delicate and (noise or data_noise(slope) or data_noise(a) or data_noise(b)):
            return False
        if (x in self._factors and offset) or not 1 / _MOST_RATIO <= abs(slope) <= _MOST_RATIO:
            return False
        if abs(offset) > _MOST_RATIO * max(1.0, abs(draft.lower[x]), abs(draft.upper[x])):
            return False  # x would be a small difference of large numbers
        noise /= abs(a)
        low = _less(draft.lower[x], offset, noise, -1)
        high = _less(draft.upper[x], offset, noise, 1)
        if x in self._delicate:
            self._delicate.add(y)
        if not self._bound(y, slope, low, high, noise):
            return False
        if x in self._factors:
            self._factors.add(y)
        value: Polynomial = {(y,): slope, (): offset} if offset else {(y,): slope}
        self.replace(x, self._resolved(value), noise + self._constant_noise(value))
        return True

    def finish(self, clock: Clock) -> Reduction | None:
        if not self._changed:
            return None
        resolved = []
        for p in self.draft.polynomials():
            clock.check()
            resolved.append(self._resolved(p))
        self.draft.set_polynomials(resolved)
        return self.draft.finish()


def _divided(side: Any, a: Fraction) -> Any:
    return side * (1 if a > 0 else -1) if abs(side) == math.inf else exact(side) / a


def _less(end: float, offset: Fraction, noise: float, outwards: int) -> Any:
    """Return a bound less an offset, moved outwards if the difference is mostly noise."""
    if math.isinf(end):
        return end
    left = exact(end) - offset
    return left + outwards * visible_noise(noise + data_noise(end), {(): 1.0}, left)


def _meant(end: Any, noise: float) -> Any:
    """Return the round number that lies within the noise of a bound, or else the bound."""
    if abs(end) == math.inf:
        return end
    near = exact(float(Fraction(end).limit_denominator(_ROUND)))
    return near if abs(near - end) <= noise else end
