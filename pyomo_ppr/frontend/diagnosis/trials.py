"""Short solves of the solver's form of a model, with changes that never reach the user's."""

from __future__ import annotations

import math

import numpy as np

from pyomo_ppr.frontend.diagnosis.result import Trial
from pyomo_ppr.frontend.history import Progress
from pyomo_ppr.maths.clock import Clock
from pyomo_ppr.model.model import Model
from pyomo_ppr.reading.problem import Problem
from pyomo_ppr.settings import Settings
from pyomo_ppr.solver.answers.outcome import Outcome, Status
from pyomo_ppr.solver.decomposition import parts

_SETTINGS = Settings(pool_size=1000)  # so that the first points are kept too
_FAR = 1e3  # times the size of the smallest point: a larger one has run away
_GAP_STEP = 1.25  # gaps that are nearer than this factor count as equal


class Trials:
    """Each solve starts from ``point``: the best of the first one, or else the user's start.

    ``value`` is its minimised objective, or inf for a start.
    """

    def __init__(self, problem: Problem) -> None:
        self._problem, self.point = problem, problem.start()
        self.value = math.inf

    def first(self, model: Model, clock: Clock) -> tuple[Outcome, Trial]:
        """Solve the model as it is."""
        outcome = self._solve(model, clock)
        usable = outcome.solutions
        if usable and outcome.bound == -math.inf:
            # With no bound, the points may run far away, where they say nothing of typical sizes.
            own = ~self._problem.model.is_auxiliary
            sizes = [float(np.abs(x[own]).max(initial=1.0)) for _, x in usable]
            usable = [s for s, size in zip(usable, sizes, strict=True) if size <= _FAR * min(sizes)]
        if usable:
            self.value, self.point = usable[0]
        return outcome, self._trial(outcome, clock)

    def run(self, model: Model, clock: Clock) -> Trial | None:
        """Solve a changed model. There is no result if the change has left it no point."""
        outcome = self._solve(model, clock)
        return None if outcome.status is Status.INFEASIBLE else self._trial(outcome, clock)

    def _solve(self, model: Model, clock: Clock) -> Outcome:
        problem = self._problem
        return parts.minimise(
            model, _SETTINGS, clock, self.point, problem.confirm, lambda _: False, problem.value
        )

    def _trial(self, outcome: Outcome, clock: Clock) -> Trial:
        best = outcome.solutions[0].value if outcome.solutions else math.inf
        bound, value = (
            float(self._problem.sign * own + 0.0) if math.isfinite(own) else None
            for own in (outcome.bound, best)
        )
        closed, gap = outcome.status is Status.OPTIMAL, Progress(0.0, "end", 0, bound, value).gap
        return Trial(closed, bound, value, 0.0 if closed else gap, clock.elapsed)

    def merit(self, trial: Trial | None) -> tuple[float, ...]:
        """Return a key that is less for a better trial, and equal for those that are alike."""
        if trial is None or trial.bound is None:
            return (3, trial is None)
        if trial.closed:
            return (0, 0)  # how soon depends on the guessed bounds more than on the advice
        if 0 < trial.gap < math.inf:
            return (1, math.floor(math.log(trial.gap, _GAP_STEP)))
        return (2, -self._problem.sign * trial.bound)
