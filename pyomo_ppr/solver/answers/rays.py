"""Proofs that a model is unbounded: a ray from a feasible point, followed in exact fractions.

The model must be the one that was read, since presolve relaxes. A known point is feasible only
within the tolerance, and a ray can magnify its error. So the ray must either start from a point
near it that is exactly feasible, or hold from all the points that it may stand for.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from fractions import Fraction
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from pyomo_ppr import parameters
from pyomo_ppr.backends.lp import LpSession
from pyomo_ppr.bounds.propagation import Propagator
from pyomo_ppr.maths.clock import Clock, OutOfTimeError
from pyomo_ppr.maths.duality import LinearProgram
from pyomo_ppr.maths.polynomial import Array, Polynomial, Row
from pyomo_ppr.maths.rows import Rows
from pyomo_ppr.model.courses import Ball, Courses, UnknownCourseError
from pyomo_ppr.model.derivatives import Derivatives
from pyomo_ppr.model.model import Model
from pyomo_ppr.presolve.draft import Reduction, substituted
from pyomo_ppr.presolve.singletons import remove_singletons
from pyomo_ppr.settings import Settings
from pyomo_ppr.solver.answers.doubt import doubts
from pyomo_ppr.solver.answers.elimination import Line, null_vector
from pyomo_ppr.solver.answers.incumbent import Incumbent

_MOST_AXES = 12  # single variables that are tried as rays
_SIMPLE = 10**6  # the largest denominator of a number that is taken for a simple fraction
_ROUND_STARTS = (1000, 1)  # the largest denominators of the starts that are tried near a point
_NEGLIGIBLE = 1e-9  # of its terms: a coefficient that an LP's solution meant to be zero
_MARGIN = 1e-2  # of its terms: by how much a ray is asked to leave a nonlinear row
_SAMPLES = (10, 1000, 100_000)  # distances at which the user's own model is asked about a ray


def is_unbounded(
    model: Model, x: Array, clock: Clock, confirm: Callable[[Array], bool] = lambda _: True
) -> bool:
    """Return whether the objective falls forever along some ray from near a feasible point.

    ``confirm`` says whether a point is feasible in the user's own expressions.
    """
    try:
        for reductions in _forms(model, clock):
            own, start = model, x
            for reduction in reductions:
                own, start = reduction.after, reduction.forth(start)
            prover = _Prover(own, start, clock)
            for direction in _directions(own, start, clock):
                ray = prover.prove(direction)
                if ray and not _is_refused(model, _samples(own, *ray, reductions), confirm):
                    return True
    except OutOfTimeError:
        pass
    return False


def _forms(model: Model, clock: Clock) -> Iterator[list[Reduction]]:
    """Yield no reductions, and then the exact ones that straighten a path such as t = x·y."""
    yield []
    reductions: list[Reduction] = []
    for _ in range(parameters.ELIMINATION_PASSES):
        reduction = remove_singletons(model, clock)
        if reduction is None or _leaves_noise(reduction):
            break
        reductions.append(reduction)
        model = reduction.after
    if reductions:
        yield reductions


def _leaves_noise(reduction: Reduction) -> bool:
    """Return whether a cost has cancelled to the rounding of the data, which is no true slope."""
    summands: Polynomial = {}
    new = substituted(reduction.before.objective, reduction.restored, summands)
    return any(m and 0 < abs(new.get(m, 0)) <= _NEGLIGIBLE * size for m, size in summands.items())


def _samples(model: Model, starts: Line, steps: Line, way: list[Reduction]) -> Iterator[Array]:
    """Yield some points of a ray, as they were before the reductions."""
    period = math.lcm(*(step.denominator for v, step in steps.items() if model.integer[v]))
    for distance in _SAMPLES if period <= _SIMPLE else ():
        x = np.zeros(model.n)
        x[list(starts)] = [at + period * distance * steps.get(v, 0) for v, at in starts.items()]
        x = model.complete(x)
        for reduction in reversed(way):
            x = reduction.back(x)
        yield x


def _is_refused(model: Model, points: Iterator[Array], confirm: Callable[[Array], bool]) -> bool:
    """Return whether the user's expressions reject all the points that the model takes.

    The model is wider than they are where it closes a strict inequality.
    """
    judge = Incumbent(model, Settings(), lambda _, value: value)
    feasible = [x for x in points if judge.violation(x) <= 1 and np.isfinite(model.lift(x)).all()]
    return bool(feasible) and not any(map(confirm, feasible))


def _directions(model: Model, x: Array, clock: Clock) -> Iterator[Array]:
    """Yield guesses: what the linearised model allows, the point itself, and single variables."""
    clock.check()
    plain = ~model.is_auxiliary
    box = (Propagator(model, clock).propagate(model.box) or model.box).head(model.n)
    down = plain & np.isinf(box.lower) & np.isinf(model.box.lower)
    up = plain & np.isinf(box.upper) & np.isinf(model.box.upper)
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
    if not cost.any():
        return
    lengths = np.bincount(derivatives.rows[~last], minlength=derivatives.count)
    sides = (np.where(np.isinf(side), side, 0.0) for side in (derivatives.lower, derivatives.upper))
    binding = model.selected(x, derivatives.owner)
    rows = Rows(lengths, derivatives.columns[~last], slopes[~last], *sides).select(binding)
    curved = np.bincount(model.row_of_entry, model.matrix.indices >= model.n, len(lengths)) > 0
    outwards = curved[binding] * (np.isinf(rows.lower) * 1.0 - np.isinf(rows.upper))

    def descent(rows: Rows, reach: Array) -> Array | None:
        clock.check()
        session = LpSession(clock)
        session.load(LinearProgram(cost, rows, -reach * down, reach * up))
        ray = session.solve().point
        return ray if ray is not None and cost @ ray < 0 else None

    # In the second units all costs are alike, so that a large one cannot hide a small one.
    for reach in (np.ones(model.n), 1 / np.where(cost == 0, np.abs(cost).max(), np.abs(cost))):
        rays = [descent(rows, reach)]
        if rays[0] is not None and outwards.any():
            # A ray along a curved row's edge holds only from an exact start; one inside needs none.
            worse = np.abs(rows.values) * np.sign(rays[0])[rows.columns]
            values = rows.values + _MARGIN * outwards.repeat(rows.lengths) * worse
            rays.append(descent(rows._replace(values=values), reach))
        for ray in rays:
            if ray is not None:
                yield ray * ~model.is_auxiliary / (np.abs(ray * ~model.is_auxiliary).max() or 1.0)


@lru_cache(4096, typed=True)
def _as_meant(number: Any) -> Any:
    """Return the simple fraction that a float stands for, as 0.1 does, or else its exact value."""
    if not isinstance(number, float):
        return Fraction(number)
    if math.isinf(number):
        return number
    simple = Fraction(number).limit_denominator(_SIMPLE)
    return simple if float(simple) == number else Fraction(number)


class _Prover:
    """Follows rays from near one point.

    Integers stay whole at the multiples of a common denominator of the steps, which is enough.
    """

    def __init__(self, model: Model, x: Array, clock: Clock) -> None:
        self._model, self._x, self._clock = model, x, clock
        self._plain = np.flatnonzero(~model.is_auxiliary).tolist()
        binds = model.selected(x, model.row_owner)
        self._rows = {k: row for k, row in enumerate(model.rows) if binds[k]}

    def prove(self, direction: Array) -> tuple[Line, Line] | None:
        """Return the start and the steps of a ray near this direction, if one is proven."""
        model = self._model
        self._clock.check()
        # An infinite slope, as of a root at zero, leaves no direction.
        if not np.isfinite(direction).all():
            return None
        direction = direction * np.isinf(np.where(direction > 0, model.box.upper, model.box.lower))
        guess = {v: float(direction[v]) for v in np.flatnonzero(direction).tolist()}
        floats = {v: Ball.around(float(self._x[v])) for v in self._plain}
        if not self._holds(Courses(float, _NEGLIGIBLE), floats, guess, near_feasible=True):
            return None
        for starts, near_feasible in self._starts():
            middles = {v: start.middle for v, start in starts.items()}
            steps = self._exact_steps(middles, guess)
            ends = (model.box.upper[v] if s > 0 else model.box.lower[v] for v, s in steps.items())
            if all(map(math.isinf, ends)) and self._holds(
                Courses(_as_meant), starts, steps, near_feasible
            ):
                return middles, steps
        return None

    def _starts(self) -> Iterator[tuple[dict[int, Ball], bool]]:
        """Yield starts, each with whether it is known to hold a feasible point."""
        for largest in _ROUND_STARTS:
            rounded = {v: Fraction(self._x[v]).limit_denominator(largest) for v in self._plain}
            yield {v: self._within_bounds(v, value, 0) for v, value in rounded.items()}, False
        yield self._around(np.zeros(self._model.n)), False
        if self._doubts is not None:
            yield self._around(self._doubts), True

    def _around(self, radii: Array) -> dict[int, Ball]:
        x = self._x.tolist()
        return {v: self._within_bounds(v, _as_meant(x[v]), Fraction(radii[v])) for v in self._plain}

    def _within_bounds(self, variable: int, value: Fraction, radius: Any) -> Ball:
        lower, upper = (_as_meant(float(ends[variable])) for ends in self._model.box)
        return Ball.between(*(min(max(value + r, lower), upper) for r in (-radius, radius)))

    @cached_property
    def _doubts(self) -> Array | None:
        courses, excess = Courses(_as_meant), np.zeros(len(self._model.rows))
        try:
            self._follow(courses, self._around(np.zeros(self._model.n)), {})
            for k, (p, lower, upper) in self._rows.items():
                self._clock.check()
                low, high = courses.of(p).limits()
                over, under = high - _as_meant(upper), _as_meant(lower) - low
                excess[k] = max(over, 0) if over > under else -max(under, 0)
        except (UnknownCourseError, OverflowError):
            return None
        radii = doubts(self._model, self._x, excess, self._clock)
        return radii if radii is not None and np.isfinite(radii).all() else None

    def _exact_steps(self, starts: Line, guess: dict[int, float]) -> Line:
        """Return steps near the guess, along which nearly level rows are exactly level."""
        steps = {}
        for v, step in guess.items():
            simple = Fraction(step).limit_denominator(_SIMPLE)
            steps[v] = simple if abs(simple - step) <= _NEGLIGIBLE * abs(step) else Fraction(step)
        root, level = self._model.copies.root.tolist(), []
        for row in self._rows.values():
            self._clock.check()
            line = _linear_part(row, root, starts, steps)
            terms: list[Any] = [c * steps[v] for v, c in line.items()]
            if line and abs(sum(terms)) <= Fraction(_NEGLIGIBLE) * sum(abs(t) for t in terms):
                level.append(line)
        if any(sum(c * steps[v] for v, c in line.items()) for line in level):
            steps = null_vector(level, steps, self._clock)
        return {v: step for v, step in steps.items() if step}

    def _follow(self, courses: Courses, starts: dict[int, Ball], steps: dict[int, Any]) -> None:
        for v, start in starts.items():
            courses.add_variable(v, start, steps.get(v, 0))
        selected = self._model.selected(self._x, self._model.owner)
        for symbol, auxiliary in self._model.auxiliaries.items():
            if selected[symbol]:
                self._clock.check()
                courses.add_auxiliary(symbol, auxiliary)

    def _holds(
        self, courses: Courses, starts: dict[int, Ball], steps: dict[int, Any], near_feasible: bool
    ) -> bool:
        """Return whether the objective falls forever, and from some distance on all rows hold."""
        try:
            self._follow(courses, starts, steps)
            if courses.of(self._model.objective).limits()[1] != -math.inf:
                return False
            for p, lower, upper in self._rows.values():
                self._clock.check()
                course = courses.of(p)
                if not (near_feasible and course.is_constant):
                    low, high = course.limits()
                    if not (_as_meant(lower) <= low and high <= _as_meant(upper)):
                        return False
        except (UnknownCourseError, OverflowError, ZeroDivisionError):
            return False
        return near_feasible or courses.surely_defined


def _linear_part(row: Row, root: list[int], starts: Line, steps: Line) -> Line:
    """Return a row's slope in each variable that moves, if it is plainly linear in them."""
    line: Line = {}
    for monomial, c in row.polynomial.items():
        factors = [root[v] for v in monomial]
        moving = [v for v in factors if v in steps]
        if len(moving) > 1 or (moving and not all(v in starts for v in factors)):
            return {}
        if moving:
            slope = math.prod((starts[v] for v in factors if v not in steps), start=_as_meant(c))
            line[moving[0]] = line.get(moving[0], 0) + slope
    return {v: slope for v, slope in line.items() if slope}
