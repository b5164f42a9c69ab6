"""Proofs that a model is unbounded: a ray from a feasible point, followed in exact fractions."""

from __future__ import annotations

import math
from collections.abc import Iterator
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from pyomo_ppr.backends.lp import LpSession
from pyomo_ppr.maths.clock import Clock
from pyomo_ppr.maths.duality import LinearProgram
from pyomo_ppr.maths.polynomial import Array, Polynomial
from pyomo_ppr.maths.rows import Rows
from pyomo_ppr.model.derivatives import Derivatives
from pyomo_ppr.model.lifts import Lift
from pyomo_ppr.model.model import Model

_MOST_AXES = 12  # single variables that are tried as rays
_SIMPLE = 10**6  # the largest denominator of a ray's entries
_CANCELLED = 1e-14  # of the magnitude of its terms: a coefficient that only rounding has left
_FAR = 1e12  # beyond this, a function's argument counts as near its limit
_HIGHEST_DEGREE = 64

_Series = dict[int, Fraction]  # a polynomial in the distance along the ray


class _Course(NamedTuple):
    """Far along the ray, a quantity is ``series`` plus something in [low, high].

    If that something itself tends to infinity, ``drift`` has its sign.
    """

    series: _Series
    low: float = 0.0
    high: float = 0.0
    drift: int = 0

    @property
    def lead(self) -> int:
        """The sign of the infinity that the series tends to, or 0."""
        top = max((k for k, c in self.series.items() if c), default=0)
        return 0 if top == 0 else 1 if self.series[top] > 0 else -1

    @property
    def limit(self) -> int:
        """The sign of the infinity that the quantity surely tends to, or 0."""
        if self.lead:
            return self.lead * (self.low > -math.inf if self.lead > 0 else self.high < math.inf)
        return self.drift

    @property
    def exact(self) -> bool:
        return self.low == self.high == 0


class _UnknownError(Exception):
    """The course of a quantity is more than is followed here."""


def is_unbounded(model: Model, x: Array, clock: Clock) -> bool:
    """Return whether the objective falls forever along some ray from a feasible point."""
    for direction in _directions(model, x, clock):
        if clock.left <= 0:
            break
        try:
            # An infinite slope, as of a root at zero, leaves no direction.
            if np.isfinite(direction).all() and _holds(model, x, direction):
                return True
        except (_UnknownError, OverflowError):
            continue
    return False


def _directions(model: Model, x: Array, clock: Clock) -> Iterator[Array]:
    """Yield guesses: what the linearised model allows, the point itself, and single variables."""
    plain = ~model.lifted
    down, up = plain & np.isinf(model.box.lower), plain & np.isinf(model.box.upper)
    if not (down | up).any():
        return
    linear = np.ones(model.n, bool)
    linear[model.copies.root[model.factors]] = False
    derivatives = Derivatives(model)
    for moving in (linear & plain, np.ones(model.n, bool)):
        yield from _recession(
            derivatives, model, x, moving & (down | ~plain), moving & (up | ~plain), clock
        )
    outward = x * np.where(x > 0, up, down)
    if outward.any():
        for digits in (0, 1, 9):
            yield np.round(outward / np.abs(outward).max(), digits)
    yield up - 1.0 * (down & ~up)
    for v in np.flatnonzero(down | up)[np.argsort(-np.abs(x[down | up]))][:_MOST_AXES].tolist():
        for sign in (1.0,) * int(up[v]) + (-1.0,) * int(down[v]):
            yield sign * (np.arange(model.n) == v)


def _recession(
    derivatives: Derivatives, model: Model, x: Array, down: Array, up: Array, clock: Clock
) -> Iterator[Array]:
    slopes, last = np.nan_to_num(derivatives.jacobian(x)), derivatives.rows == derivatives.count
    cost = np.bincount(derivatives.columns[last], slopes[last], model.n) * (down | up)
    lengths = np.bincount(derivatives.rows[~last], minlength=derivatives.count)
    sides = (np.where(np.isinf(side), side, 0.0) for side in (derivatives.lower, derivatives.upper))
    rows = Rows(lengths, derivatives.columns[~last], slopes[~last], *sides)
    rows = rows.select(model.selected(x, derivatives.owner))
    # In the second units all costs are alike, so that a large one cannot hide a small one.
    for reach in (np.ones(model.n), 1 / np.where(cost == 0, np.abs(cost).max(), np.abs(cost))):
        if cost.any():
            session = LpSession(clock)
            session.load(LinearProgram(cost, rows, -reach * down, reach * up))
            ray = session.solve().point
            if ray is not None and cost @ ray < 0:
                yield ray * ~model.lifted / (np.abs(ray * ~model.lifted).max() or 1.0)


def _holds(model: Model, x: Array, direction: Array) -> bool:
    """Integers stay whole at the multiples of a common denominator, which is enough."""
    courses = {}
    for v in np.flatnonzero(~model.lifted).tolist():
        step = Fraction(direction[v])
        simple = step.limit_denominator(_SIMPLE)
        step = simple if abs(simple - step) <= 1e-12 * abs(step) else step
        courses[v] = _Course({0: Fraction(x[v]), 1: step} if step else {0: Fraction(x[v])})
    selected = model.selected(x, model.owner)
    for symbol, lift in model.lifts.items():
        if selected[symbol]:
            courses[symbol] = _of_lift(lift, courses, x[symbol])
    if _total(model.objective, courses).limit >= 0:
        return False
    for (p, lower, upper), binds in zip(
        model.rows, model.selected(x, model.row_owner), strict=False
    ):
        course = _total(p, courses) if binds else _Course({})
        if course.exact and not course.lead:
            continue  # the row stays as it is at the feasible point
        start = float(course.series.get(0, 0))
        if lower > -math.inf and course.limit <= 0 and (course.lead or start + course.low < lower):
            return False
        if upper < math.inf and course.limit >= 0 and (course.lead or start + course.high > upper):
            return False
    return True


def _of_lift(lift: Lift, courses: dict[int, _Course], value: float) -> _Course:
    above, *below = (_total(p, courses) for p in lift.polynomials)
    curve = lift.curve()
    if curve is None and not below:
        return above
    if all(part.exact and not part.lead for part in (above, *below)):
        return _Course({0: Fraction(value)})
    if curve is None:
        return _quotient(above, below[0])
    if not above.limit:
        raise _UnknownError
    function = curve[0]
    ends = np.array([[_FAR], [math.inf]] if above.limit > 0 else [[-math.inf], [-_FAR]])
    low, high = (float(end[0]) for end in function.image(*ends))
    trend = int(function.trend(*ends)[0])
    if (
        ends[0] < function.domain[0]
        or ends[1] > function.domain[1]
        or math.isinf(low)
        and math.isinf(high)
    ):
        raise _UnknownError
    drift = trend * above.limit
    return _Course({}, low, high, drift * (high == math.inf if drift > 0 else low == -math.inf))


def _quotient(above: _Course, below: _Course) -> _Course:
    """Return the course of a ratio of polynomials, by long division."""
    if not (above.exact and below.exact):
        raise _UnknownError
    top = max(k for k, c in below.series.items() if c)
    rest, series = dict(above.series), {}
    for k in range(max(rest, default=0), top - 1, -1):
        series[k - top] = rest.get(k, Fraction(0)) / below.series[top]
        for j, c in below.series.items():
            rest[k - top + j] = rest.get(k - top + j, Fraction(0)) - series[k - top] * c
    vanishing = 1 / _FAR * any(rest.values())
    return _Course(series, -vanishing, vanishing)


def _total(p: Polynomial, courses: dict[int, _Course]) -> _Course:
    series: _Series = {}
    sizes: _Series = {}
    low = high = 0.0
    drifts = set()
    for monomial, c in p.items():
        term = _product([courses[v] for v in monomial], Fraction(c))
        for k, a in term.series.items():
            series[k], sizes[k] = series.get(k, 0) + a, sizes.get(k, 0) + abs(a)
        low, high = low + term.low, high + term.high
        drifts.add(term.drift)
    series = {k: a for k, a in series.items() if not k or abs(a) > _CANCELLED * sizes[k]}
    drift = 1 if 1 in drifts and low > -math.inf else -1 if -1 in drifts and high < math.inf else 0
    return _Course(series, low, high, drift)


def _product(factors: list[_Course], c: Fraction) -> _Course:
    series, vague = {0: c}, [factor for factor in factors if not factor.exact]
    for factor in (factor for factor in factors if factor.exact):
        new: _Series = {}
        for i, a in series.items():
            for j, b in factor.series.items():
                new[i + j] = new.get(i + j, 0) + a * b
        series = {k: a for k, a in new.items() if a}
        if max(series, default=0) > _HIGHEST_DEGREE:
            raise _UnknownError
    if not vague or not series:
        return _Course(series)
    if len(vague) > 1 or max(series) > 0:
        raise _UnknownError
    (own, low, high, drift), scale = vague[0], series[0]
    least, most = sorted((float(scale) * low, float(scale) * high))
    return _Course(
        {k: scale * a for k, a in own.items()}, least, most, drift * (1 if scale > 0 else -1)
    )
