"""The variables that lack a bound, in the order in which one would help. It is found by trying."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from pyomo_ppr import parameters
from pyomo_ppr.bounds.products import objective_floor
from pyomo_ppr.bounds.propagation import Propagator
from pyomo_ppr.maths.clock import Clock
from pyomo_ppr.maths.polynomial import Array
from pyomo_ppr.model.box import Box
from pyomo_ppr.reading.problem import Problem
from pyomo_ppr.reading.symbols import declared_bounds

WIDEST = 1e15  # a bound beyond this is as good as none
_REACH = 10.0  # times a variable's size: the room that a trial's bound leaves it
_WIDER = (1.0, 1e3, 1e6)  # times that, while the trial's bound would leave no point
_NOISE = 1e-6  # a value that is no larger says nothing of a variable's size
_FACTOR_WEIGHT = 0.125  # of a factor's range, beside that of a term
_NEIGHBOURS = 2  # on each side of a member of an indexed Var, whose bounds hint at an oversight


class Lack(NamedTuple):
    """A variable with an open range, and a guess at the bounds that its user would give.

    ``closes`` weighs the open ends of the nonlinear terms' ranges that the guess makes finite, and
    ``limits`` says whether it bounds the objective, which had no bound.
    """

    number: int
    variable: Any
    sides: tuple[str, ...]
    guess: tuple[float, float]
    closes: float
    limits: bool = False

    @property
    def missing(self) -> str:
        return "bounds" if len(self.sides) == 2 else f"{self.sides[0]} bound"


class OpenRanges:
    """Use it with NumPy's warnings off. ``box`` is a result of propagation on the model as read.

    ``point`` has a typical value or NaN for each variable, and every guess holds it.
    """

    def __init__(self, problem: Problem, box: Box, point: Array, clock: Clock) -> None:
        self._model, self._box, self._clock = problem.model, box, clock
        self._variables = dict(problem.variables)
        self._point, self._propagator = point, Propagator(problem.model, clock)
        self._places: dict[int, tuple[list[Any], dict[int, int]]] = {}
        # A term counts once for each of the user's rows that holds it, however it is built inside.
        model, stated = problem.model, problem.model.matrix[: len(problem.model.rows)]
        uses = np.bincount(stated.indices, minlength=model.width) + (model.cost != 0)
        self._weights = uses * np.append(model.is_auxiliary, np.ones(len(model.terms)))
        self._weights[model.factors] += _FACTOR_WEIGHT

    def _open_ends(self, box: Box) -> Array:
        return (box.lower < -WIDEST).astype(float) + (box.upper > WIDEST)

    def nonlinear(self) -> set[int]:
        """Return the user's variables whose open ranges reach a product or a function."""
        model, is_open = self._model, self._box.sizes > WIDEST
        found = set(pending := [v for v in model.factors.tolist() if is_open[v]])
        while pending:
            auxiliary = model.auxiliaries.get(pending.pop())
            new = [v for v in auxiliary.parts if is_open[v] and v not in found] if auxiliary else []
            found.update(new)
            pending += new
        return found.intersection(self._variables)

    def ranked(self) -> list[Lack]:
        """Return the `nonlinear` variables, and the others whose bounds would bound one of them.

        Those that equations tie together close the same ranges. Then the likeliest oversight comes
        first: the one whose neighbours in its Var do have the bound.
        """
        nonlinear = self.nonlinear()
        if not nonlinear:
            return []
        others = [v for v in self._variables if self._box.sizes[v] > WIDEST and v not in nonlinear]
        hints = {v: self._neighbours_bounded(v) for v in (*sorted(nonlinear), *others)}
        order = sorted(hints, key=lambda v: (v not in nonlinear, -hints[v]))
        lacks = [self._tried(v, self._box)[0] for v in order]
        lacks = [lack for lack in lacks if lack.closes or lack.number in nonlinear]
        return sorted(lacks, key=lambda lack: (-lack.limits, -lack.closes, -hints[lack.number]))

    def cover(self, lacks: list[Lack]) -> list[Lack]:
        """Return few of the ranked variables, whose guesses close what all of theirs would."""
        box, chosen = self._box, []
        for lack in lacks:
            if box.sizes[lack.number] > WIDEST:
                lack, after = self._tried(lack.number, box)
                if lack.closes:
                    box = after
                    chosen.append(lack)
        return chosen

    def _tried(self, v: int, box: Box) -> tuple[Lack, Box]:
        """Return a variable's lack, and the box that its guess leaves."""
        sides, variable = self._sides(v, box), self._variables[v]
        for wider in _WIDER if self._clock.left > 0 else ():
            trial, guess = box.copy(), self._guess(v, box, wider)
            trial.lower[v], trial.upper[v] = guess
            rounds = parameters.ROOT_PROPAGATION_ROUNDS
            after = self._propagator.propagate(trial, rounds=rounds, settled=box)
            if after is not None:
                closes = float(self._weights @ (self._open_ends(box) - self._open_ends(after)))
                before, now = (objective_floor(self._model, own) for own in (box, after))
                return Lack(v, variable, sides, guess, closes, before < -WIDEST <= now), after
        return Lack(v, variable, sides, self._guess(v, box, 1.0), 0), box

    def _sides(self, v: int, box: Box) -> tuple[str, ...]:
        ends = {"lower": -box.lower[v], "upper": box.upper[v]}
        return tuple(side for side, end in ends.items() if end > WIDEST)

    def _guess(self, v: int, box: Box, wider: float) -> tuple[float, float]:
        """A quantity that is positive at the point is taken for one that cannot be negative."""
        lower, upper, value = float(box.lower[v]), float(box.upper[v]), float(self._point[v])
        known = [abs(end) for end in (lower, upper, value) if _NOISE < abs(end) <= WIDEST]
        size = abs(value) if abs(value) > _NOISE and lower < -WIDEST else max(known, default=1.0)
        reach = float(f"{_REACH * wider * size:.1g}")
        if lower < -WIDEST:
            lower = 0.0 if value > _NOISE and wider == 1 else -reach
        return lower, reach if upper > WIDEST else upper

    def _neighbours_bounded(self, v: int) -> float:
        """Return the share of a variable's neighbours that declare the bounds which it lacks."""
        variable = self._variables[v]
        component = variable.parent_component()
        if id(component) not in self._places:
            members = list(component.values())
            self._places[id(component)] = members, {id(own): k for k, own in enumerate(members)}
        members, places = self._places[id(component)]
        place = places[id(variable)]
        near = members[max(place - _NEIGHBOURS, 0) : place + _NEIGHBOURS + 1]
        ends = [declared_bounds(other) for other in near if other is not variable]
        sides = [("lower", "upper").index(side) for side in self._sides(v, self._box)]
        return sum(all(math.isfinite(own[k]) for k in sides) for own in ends) / max(len(ends), 1)


def with_guesses(box: Box, lacks: list[Lack]) -> Box:
    """Return a box with the guessed bounds."""
    box = box.copy()
    for lack in lacks:
        lower, upper = lack.guess
        if "lower" in lack.sides:
            box.lower[lack.number] = lower
        if "upper" in lack.sides:
            box.upper[lack.number] = upper
    return box


def propagated(problem: Problem, box: Box, clock: Clock, cutoff: float = math.inf) -> Box | None:
    """Return what propagation leaves of a box of the model as read."""
    with np.errstate(all="ignore"):
        rounds = parameters.ROOT_PROPAGATION_ROUNDS
        return Propagator(problem.model, clock).propagate(box, cutoff, rounds)
