"""The findings on one model, and for each kind of them a change that can be tried."""

from __future__ import annotations

import contextlib
import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from decimal import ROUND_CEILING, Context
from typing import Any, Literal

import numpy as np

from pyomo_ppr.bounds.products import term_ranges
from pyomo_ppr.frontend.conflict import Bound
from pyomo_ppr.frontend.diagnosis import hazards
from pyomo_ppr.frontend.diagnosis.gap_holders import term_shares
from pyomo_ppr.frontend.diagnosis.open_ranges import (
    WIDEST,
    Lack,
    OpenRanges,
    propagated,
    with_guesses,
)
from pyomo_ppr.frontend.diagnosis.result import Advice, Diagnosis, Holder, Kind, Term, listed
from pyomo_ppr.frontend.diagnosis.usage import Usage
from pyomo_ppr.maths import polynomial
from pyomo_ppr.maths.clock import Clock, OutOfTimeError
from pyomo_ppr.maths.polynomial import Array, Monomial, Row
from pyomo_ppr.model.box import Box
from pyomo_ppr.model.model import Model
from pyomo_ppr.reading.problem import Problem
from pyomo_ppr.relaxation.implied import implied_box

Change = tuple[Advice, Model]

_IMPLIED_WORK = 3e6  # of OBBT, for the bounds that follow from the constraints
_SINGLE_TRIALS = 3  # variables whose missing bound is tried by itself
_WORTH_DECLARING = 0.5  # of a declared range: what an implied bound must cut off
_DIGITS = 3  # of a bound that is advised
_SLACK = 1e-8  # of a range: an implied bound's allowance for rounding, which is not shown
_NARROWED, _NARROWER = 5, 0.1  # a trial leaves so many variables this share of their ranges
_CLEAR_OF_ZERO = 0.01  # of its value at the point: the least that a trial leaves a denominator
_LEAST_SHARE = 0.005  # of the gap: a term with less is not listed


class Examination:
    """Fills in a `Diagnosis`. Use it with NumPy's warnings off.

    ``model`` is the problem's with the user's scaling, ``point`` the best that is known, and
    ``value`` its minimised objective, or inf if it is only a start.
    """

    def __init__(
        self, problem: Problem, model: Model, point: Array, value: float, found: Diagnosis
    ) -> None:
        self._problem, self._model, self._point, self._value = problem, model, point, value
        self._found, self._usage = found, Usage(problem)
        self._variables = dict(problem.variables)
        self._nonlinear = self._usage.leaves(tuple(model.factors.tolist()))
        self._hard_to_bound: set[int] = set()  # the ranges that propagation alone leaves open
        self._blame: dict[int, float] = defaultdict(float)  # each variable's share of the gap

    def run(self, clock: Clock, with_gap: bool) -> None:
        """Find all but the advice. Whatever the clock allows, each list is a true one."""
        problem, found = self._problem, self._found
        self._box = box = self._implied(clock.allot(_IMPLIED_WORK, 0.5))
        ranges = OpenRanges(problem, box, self._point, clock.share(0.5))
        self._lacks, nonlinear = ranges.ranked(), ranges.nonlinear()
        self._cover = ranges.cover(self._lacks)
        found.unbounded = [lack.variable for lack in self._lacks if lack.number in nonlinear]
        self._closed_box = propagated(problem, with_guesses(box, self._cover), Clock()) or box
        if with_gap:
            with contextlib.suppress(OutOfTimeError):
                inner = propagated(problem, self._closed_box, clock, self._value)
                self._share_out(term_shares(problem.model, inner or box, clock))
        found.bounds = self._worth_declaring()
        self._poles = hazards.vanishing(problem, box)
        denominators = {}
        for v in self._poles:
            ends, users = (float(box.lower[v]), float(box.upper[v])), self._usage.components((v,))
            text = self._usage.text((v,))
            denominators[text] = hazards.Denominator(text, *ends, users)
        found.denominators = list(denominators.values())
        self._sizes = hazards.typical_sizes(problem, box, self._point)
        self._rows = hazards.badly_scaled(problem, self._sizes)
        found.badly_scaled = list(self._rows.values())

    def _implied(self, clock: Clock) -> Box:
        """Return the bounds that hold at every feasible point, so the best point has no say."""
        problem, model = self._problem, self._problem.model
        box = propagated(problem, model.box, Clock())
        if box is None:  # the model has at most a point within the tolerance
            return term_ranges(model, model.box)
        self._hard_to_bound = set(np.flatnonzero(box.sizes > WIDEST).tolist())
        tighter = implied_box(model, set(self._nonlinear), math.inf, clock)
        return (tighter and propagated(problem, tighter, Clock())) or box

    def _share_out(self, shares: dict[Monomial, float]) -> None:
        usage, held = self._usage, defaultdict[int, float](float)
        components = {}
        for monomial, share in shares.items():
            users = usage.components(monomial)
            own = [v for v in usage.leaves(monomial) if v in self._variables]
            for v in own:
                self._blame[v] += share
            for user in users:
                components[id(user)] = user
                held[id(user)] += share / len(users)
            if share >= _LEAST_SHARE or not self._found.terms:
                variables = [self._variables[v] for v in own]
                self._found.terms.append(Term(usage.text(monomial), share, variables, users))
        holders = [Holder(components[key], share) for key, share in held.items()]
        self._found.constraints = sorted(holders, key=lambda holder: -holder.share)

    def _worth_declaring(self) -> list[Bound]:
        declared, box, bounds = self._problem.model.box, self._box, []
        sides: tuple[Literal["lower", "upper"], ...] = "lower", "upper"
        for v in sorted(
            self._nonlinear, key=lambda v: (v not in self._hard_to_bound, -self._blame[v])
        ):
            scale = box.sizes[v]
            for k, side in enumerate(sides):
                sign, end = 2 * k - 1, float(box[k][v])
                gain = sign * (declared[k][v] - end)
                large = gain == math.inf or gain > _WORTH_DECLARING * declared.widths[v]
                if v in self._variables and large and abs(end) <= WIDEST:
                    value = sign * _rounded_up(sign * end, scale) + 0.0
                    if sign * value < sign * declared[k][v]:
                        bounds.append(Bound(self._variables[v], side, value))
        return bounds

    def changes(self) -> list[Change]:
        """Return the advice, each with the model on which to try it."""
        kinds = (self._bounding, self._clearing, self._narrowing, self._declaring, self._scaling)
        return [change for kind in kinds for change in kind()]

    def _on(self, box: Box) -> Model:
        """Return the model on a box, with the guesses that any trial needs to get a bound."""
        return self._model.with_box(with_guesses(box, self._cover))

    def _bounding(self) -> Iterator[Change]:
        groups = [[lack] for lack in self._lacks[:_SINGLE_TRIALS]]
        for group in [*groups, self._cover] if len(self._cover) > 1 else groups:
            text = "Add " + listed([_inequality(lack) for lack in group])
            advice = Advice("bound", text, [lack.variable for lack in group])
            yield advice, self._model.with_box(with_guesses(self._model.box, group))

    def _advice(self, kind: Kind, text: str, components: list[Any]) -> Advice:
        text = f"Then {text}" if self._cover else text[0].upper() + text[1:]
        return Advice(kind, text, components)

    def _clearing(self) -> Iterator[Change]:
        box, names = self._model.box.copy(), {}
        for v in self._poles:
            least = float(f"{_CLEAR_OF_ZERO * self._point[v]:.1g}")
            if abs(least) > 0:
                (box.lower if least > 0 else box.upper)[v] = least
                names[f"{self._usage.text((v,))} {'>=' if least > 0 else '<='} {least:g}"] = v
        if names:
            users = {id(c): c for v in names.values() for c in self._usage.components((v,))}
            text = f"keep clear of zero: {listed(list(names))}"
            yield self._advice("denominator", text, list(users.values())), self._on(box)

    def _narrowing(self) -> Iterator[Change]:
        wide, point, box = self._closed_box, self._point, self._model.box.copy()
        blamed = sorted(self._blame, key=lambda v: -self._blame[v])
        ranged = (v for v in blamed if self._blame[v] and 0 < wide.widths[v] < math.inf)
        chosen = [v for v in ranged if not (self._model.integer[v] and wide.widths[v] <= 1)]
        if chosen and self._value < math.inf:
            for v in (chosen := chosen[:_NARROWED]):
                box.lower[v] = point[v] - _NARROWER * max(point[v] - wide.lower[v], 0.0)
                box.upper[v] = point[v] + _NARROWER * max(wide.upper[v] - point[v], 0.0)
            variables = [self._variables[v] for v in chosen]
            text = f"narrow {listed(variables)} (tried: {_NARROWER:.0%} of each range)"
            guessed = with_guesses(self._model.box, self._cover)
            yield self._advice("narrow", text, variables), self._model.with_box(box.meet(guessed))

    def _declaring(self) -> Iterator[Change]:
        if bounds := self._found.bounds:
            box, numbers = self._model.box.copy(), {id(x): v for v, x in self._variables.items()}
            for variable, side, value in bounds:
                getattr(box, side)[numbers[id(variable)]] = value
            variables = list({id(bound.variable): bound.variable for bound in bounds}.values())
            text = f"declare the implied bounds of {listed(variables)}"
            yield self._advice("declare", text, variables), self._on(box)

    def _scaling(self) -> Iterator[Change]:
        if self._rows:
            rows = list(self._model.rows)
            for k, row in self._rows.items():
                p, lower, upper = self._problem.model.rows[k]
                by = 2.0 ** round(math.log2(row.factor))  # which changes no point
                rows[k] = Row(polynomial.scale(p, by), by * lower, by * upper)
            units = np.where(self._sizes > 0, self._sizes, np.nan)
            model = replace(self._on(self._model.box), rows=rows, units=units)
            constraints = [row.constraint for row in self._rows.values()]
            text = f"scale {listed(constraints)}, and the variables"
            yield self._advice("scale", text, constraints), model


def _inequality(lack: Lack) -> str:
    lower = f"{lack.guess[0]:g} <= " if "lower" in lack.sides else ""
    upper = f" <= {lack.guess[1]:g}" if "upper" in lack.sides else ""
    return f"{lower}{lack.variable.name}{upper}"


def _rounded_up(end: float, scale: float) -> float:
    """Return a short number that is no less than an upper bound, but for its rounding error."""
    if abs(end) <= _SLACK * min(scale, 1.0):
        return 0.0
    return float(Context(_DIGITS, ROUND_CEILING).create_decimal(end - _SLACK * abs(end)))
