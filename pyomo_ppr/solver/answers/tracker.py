"""The record of a solve: its confirmed points, its bound, and whether it is over."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable

import numpy as np

from pyomo_ppr.events import Events
from pyomo_ppr.maths.clock import Clock
from pyomo_ppr.maths.polynomial import Array
from pyomo_ppr.model.model import Model
from pyomo_ppr.settings import Settings, gap_tolerance
from pyomo_ppr.solver.answers import rays
from pyomo_ppr.solver.answers.bound import Bound, Support
from pyomo_ppr.solver.answers.outcome import Outcome, Solution, State, Status


class Tracker:
    """Points are of the model as it was given, and ``confirm`` has the last word on each."""

    def __init__(
        self,
        model: Model,
        settings: Settings,
        clock: Clock,
        confirm: Callable[[Array], bool],
        notify: Callable[[State], bool],
        value_of: Callable[[Array], float] | None = None,
    ) -> None:
        self._model, self._settings, self._clock = model, settings, clock
        self._confirm, self.events = confirm, Events()
        self.events.listen(State, notify)
        self._value_of = value_of or self._own_value
        self.solutions: list[Solution] = []  # the best is last
        self._recalled = 0  # of those, from a checkpoint
        self.nodes, self.unbounded = 0, False
        self._bounds = dict.fromkeys((Support.DUALS, Support.MILP), -math.inf)
        self.trusting = settings.trusts_milp
        self._stop: Status | None = None
        self.stage, self._since = "start", clock.elapsed
        self._seconds: dict[str, float] = defaultdict(float)

    @property
    def value(self) -> float:
        return self.solutions[-1].value if self.solutions else math.inf

    @property
    def best(self) -> Bound:
        """The highest bound. Of two that are equal, it is the proven one."""
        support = max(self._bounds, key=self._bounds.__getitem__)
        value, cutoff = min(self._bounds[support], self.value), self._settings.cutoff
        return Bound(cutoff, Support.CUTOFF) if cutoff < value else Bound(value, support)

    @property
    def bound(self) -> float:
        return self.best.value

    @property
    def proven(self) -> float:
        """The bound without any MILP solver's claim."""
        return min(self._bounds[Support.DUALS], self.bound)

    @property
    def closed(self) -> bool:
        """Whether optimality or infeasibility is proven."""
        if not self.solutions:
            return self.bound == self._settings.cutoff
        return self.value - self.bound <= gap_tolerance(
            self._settings, self.value, self._model.constant
        )

    @property
    def nodes_left(self) -> float:
        limit = self._settings.node_limit
        return math.inf if limit is None else limit - self.nodes

    @property
    def finished(self) -> bool:
        return self._status() is not Status.STALLED

    def _status(self) -> Status:
        if self.unbounded:
            return Status.UNBOUNDED
        if self.closed:
            empty = Status.INFEASIBLE if self._settings.cutoff == math.inf else Status.CUTOFF
            return Status.OPTIMAL if self.solutions else empty
        if self._stop is not None:
            return self._stop
        if self._clock.left <= 0:
            return Status.INTERRUPTED if self._clock.interrupted else Status.TIME_LIMIT
        # The root counts as a node when it is begun, and is finished whatever the limit.
        spent = self.nodes_left <= 0 and self.stage != "root"
        return Status.NODE_LIMIT if spent else Status.STALLED

    def enter(self, stage: str) -> None:
        """Count the time from now on towards another stage."""
        if stage != self.stage:
            now = self._clock.elapsed
            self._seconds[self.stage] += now - self._since
            self.stage, self._since = stage, now

    def _own_value(self, x: Array) -> float:
        model = self._model
        return float(model.cost @ np.where(model.cost == 0, 0.0, model.lift(x))) + model.constant

    def wants(self, value: float) -> bool:
        """Return whether a feasible point with this value would be kept."""
        better = -math.inf < value < self.value and value <= self._settings.cutoff
        return better and self._stop is not Status.SOLUTION_LIMIT

    def accept(self, x: Array) -> float | None:
        """Keep a point with computed auxiliaries, if it is feasible and the best so far."""
        value = self._value_of(x)
        if not self.wants(value) or not self._confirm(x):
            return None
        self.solutions.append(Solution(value, x))
        self._check_claims()
        if len(self.solutions) - self._recalled == self._settings.solution_limit:
            self._halt(Status.SOLUTION_LIMIT)
        self._tell()
        return value

    def recall(self, points: list[Array]) -> None:
        """Take the points of an earlier call, the best last. They count towards no limit."""
        for x in points:
            self._recalled = len(self.solutions) + 1
            self.accept(x)
        self._recalled = len(self.solutions)

    def raise_bound(self, bound: float) -> None:
        """Take a proven bound on the whole model."""
        self.take(Bound(bound, Support.DUALS))
        self._tell()

    def take(self, bound: Bound) -> None:
        """Take a bound on the whole. If a point refutes a MILP solver's, none of those counts."""
        if self.trusting or bound.support is not Support.MILP:
            self._bounds[bound.support] = max(self._bounds[bound.support], bound.value)
            self._check_claims()

    def _check_claims(self) -> None:
        if self.value < self._bounds[Support.MILP] - gap_tolerance(self._settings, self.value):
            self.withdraw_claims()

    def seek_ray(self) -> None:
        """Try to prove from the best point that the model is unbounded."""
        best = self.solutions[-1].point
        self.unbounded |= rays.is_unbounded(self._model, best, self._clock, self._confirm)

    def withdraw_claims(self) -> None:
        """Drop the bounds that rest on a MILP solver's claim, and take no more."""
        self.trusting, self._bounds[Support.MILP] = False, -math.inf

    def _tell(self) -> None:
        if self.events.emit(State(self.stage, self.nodes, self.bound, self.value, self.proven)):
            self._halt(Status.INTERRUPTED)

    def _halt(self, status: Status) -> None:
        self._stop = self._stop or status
        self._clock.budget = 0.0

    def outcome(self) -> Outcome:
        status = self._status()
        self.enter("end")
        bound = -math.inf if self.unbounded else self.bound
        return Outcome(
            status,
            bound,
            self.solutions[::-1][: self._settings.pool_size],
            self.nodes,
            dict(self._seconds),
            proven=min(self.proven, bound),
            refuted=not self.trusting,
        )
