"""The search on a `Problem`, in the user's terms: their scaling, cutoff and tolerance."""

from __future__ import annotations

import logging
import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from pyomo_ppr.frontend import rescaling
from pyomo_ppr.maths import rounding
from pyomo_ppr.maths.clock import Clock
from pyomo_ppr.maths.polynomial import Array
from pyomo_ppr.model.model import Model
from pyomo_ppr.model.tolerance import TOLERANCE
from pyomo_ppr.reading.problem import Problem
from pyomo_ppr.settings import Settings
from pyomo_ppr.solver import solution_pool
from pyomo_ppr.solver.answers.outcome import Outcome, Solution, State, Status

logger = logging.getLogger("pyomo_ppr")

# A computed point misses a cutoff at the very optimum by a little, which is forgiven: a share of
# the cutoff, but not so much of a large one that the next whole number would count.
_CUTOFF_SHARE, _LARGE_CUTOFF_SHARE, _CUTOFF_SLACK = 1e-6, 1e-8, 1e-4
_ZERO_CUTOFF_SLACK = 1e-7  # where the cutoff is zero, but for the objective's constant
_MOST_NEAR_MISSES = 200  # with no feasible point and no limit, after which the search gives up
_WIDENING = 0.9  # of a loose tolerance, by which rows are widened; a point's error gets the rest


class Search:
    """A *near miss* is a point that fails only the fine test of `pyomo_ppr.model.tolerance`."""

    def __init__(
        self, problem: Problem, settings: Settings, clock: Clock, notify: Callable[[State], bool]
    ) -> None:
        self._problem, self._settings, self._clock, self._notify = problem, settings, clock, notify
        self._untimed, self._found = clock.left == math.inf, False
        self._near_miss: Solution | None = None
        self._misses = 0

    def run(self, start: Array, cutoff: float) -> Outcome:
        """Search for points whose minimised objective is at most the cutoff."""
        model = self._with_priorities(scaled_model(self._problem))
        settings = replace(self._settings, cutoff=_with_slack(cutoff, model.constant))
        outcome = self._minimise(model, settings, start)
        if outcome.status is Status.INFEASIBLE and settings.feasibility_tolerance > TOLERANCE:
            outcome = self._widened(model, settings, start, outcome)
        if outcome.status is Status.CUTOFF:
            return replace(outcome, bound=cutoff)
        if outcome.status is Status.INTERRUPTED and self._gives_up:
            outcome.status = Status.STALLED
        unsettled = not outcome.solutions and outcome.status is not Status.INFEASIBLE
        if unsettled and self._near_miss is not None:
            outcome.solutions = [self._near_miss]
            outcome.bound = min(outcome.bound, self._near_miss.value)
        if outcome.solutions and (unsettled or self._problem.forgives):
            self._warn(outcome.solutions[0].point)
        return outcome

    def _with_priorities(self, model: Model) -> Model:
        given = self._problem.priorities
        if not given:
            return model
        priorities = np.zeros(model.n)
        for number, var in self._problem.variables:
            priorities[number] = given.of_variable(var)
        return replace(model, priorities=priorities)

    def _minimise(self, model: Model, settings: Settings, start: Array) -> Outcome:
        problem = self._problem

        def notify(state: State) -> bool:
            return self._notify(state) or self._gives_up

        return solution_pool.minimise(
            model,
            settings,
            self._clock,
            start,
            self._confirm,
            notify,
            problem.choices,
            problem.value,
        )

    def _widened(self, model: Model, settings: Settings, start: Array, exact: Outcome) -> Outcome:
        """Look for points within a loose tolerance, in a model that has no exact one."""
        tolerance, limit = settings.feasibility_tolerance, settings.node_limit
        settings = replace(
            settings,
            feasibility_tolerance=(1 - _WIDENING) * tolerance,
            node_limit=None if limit is None else max(limit - exact.nodes, 0),
        )
        wide = rescaling.widened(model, _WIDENING * tolerance, self._problem.sources)
        outcome = self._minimise(wide, settings, start)
        if not outcome.solutions:
            return exact
        for stage, seconds in exact.seconds.items():
            outcome.seconds[stage] = outcome.seconds.get(stage, 0.0) + seconds
        return replace(outcome, nodes=exact.nodes + outcome.nodes)

    def _confirm(self, x: Array) -> bool:
        problem = self._problem
        if problem.is_feasible(x):
            self._found = True
            return True
        if not self._found and problem.is_feasible(x, fine=False):
            self._misses += 1
            # The last is the likeliest to be nearly right, since the boxes have shrunk by then.
            self._near_miss = Solution(problem.value(x), x)
        return False

    @property
    def _gives_up(self) -> bool:
        endless = self._untimed and self._settings.node_limit is None
        return endless and not self._found and self._misses >= _MOST_NEAR_MISSES

    def _warn(self, x: Array) -> None:
        if (row := self._problem.violated(x)) is not None:
            logger.warning(
                "No point was found that satisfies '%s' relative to its own small terms. The one "
                "returned satisfies it only within an absolute %g. Check the row's data, or loosen "
                "feasibility_tolerance.",
                *(row.name, self._settings.feasibility_tolerance),
            )


def scaled_model(problem: Problem) -> Model:
    """Return a problem's model with the user's scaling factors."""
    factors = problem.policy.factors
    if not factors:
        return problem.model
    units = np.full(problem.model.n, np.nan)
    for number, var in problem.variables:
        units[number] = 1 / (factors.of(var) or math.nan)
    rows = {k: factor for k, row in problem.sources.items() if (factor := factors.of(row))}
    return rescaling.scaled(problem.model, units, rows)


def _with_slack(cutoff: float, constant: float) -> float:
    if math.isinf(cutoff):
        return cutoff
    size = min(abs(cutoff), abs(cutoff - constant))
    slack = min(_CUTOFF_SHARE * size, max(_CUTOFF_SLACK, _LARGE_CUTOFF_SHARE * size))
    return cutoff + (slack or _ZERO_CUTOFF_SLACK) + rounding.error(abs(cutoff) + abs(constant), 40)
