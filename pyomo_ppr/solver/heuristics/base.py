"""What a heuristic is given, and how much it may spend."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from pyomo_ppr import parameters
from pyomo_ppr.backends.milp import MilpSolver
from pyomo_ppr.bounds.propagation import Propagator
from pyomo_ppr.maths.clock import Clock
from pyomo_ppr.maths.polynomial import Array
from pyomo_ppr.model.model import Model
from pyomo_ppr.relaxation.relaxed import Relaxed
from pyomo_ppr.solver.answers.incumbent import Incumbent
from pyomo_ppr.solver.heuristics.local import LocalSearch

_ROUND_DIGITS = 9  # at which the ends of a range lose the slack that was added for rounding


@dataclass
class Tools:
    """The parts of a worker that heuristics use. ``propagator`` is of the relaxation's model."""

    model: Model
    incumbent: Incumbent
    local: LocalSearch
    propagator: Propagator
    milp: MilpSolver
    clock: Clock
    rng: np.random.Generator

    def fractions(self, z: Array) -> Array:
        """Return how far each integer that can be chosen is from a whole number, or 0."""
        x = z[: self.model.n]
        distance = np.abs(x - np.round(x)) * (self.model.integer & ~self.model.is_auxiliary)
        return distance * (distance > parameters.INTEGRALITY)


class Heuristic:
    """Tries to improve the incumbent from a relaxed point."""

    always_first = False  # whether it runs at the root even when there is a point

    def __init__(self, tools: Tools) -> None:
        self.tools = tools
        self._failures, self._work = 0.0, 0.0

    @property
    def share(self) -> float:
        """Of the tree's work, what it may spend once there is a point, until it fails."""
        return parameters.HEURISTIC_SHARE

    def applies(self, relaxed: Relaxed) -> bool:
        """Return whether there is anything to try from this point."""
        return True

    def run(self, relaxed: Relaxed) -> None:
        raise NotImplementedError

    def is_due(self, tree_work: float) -> bool:
        """Return whether its share of the work allows another call."""
        found = self.tools.incumbent.found
        share = self.share if found else parameters.SHARE_WITHOUT_POINT
        allowed = share * (tree_work + parameters.HEURISTIC_HEAD_START)
        return self._work <= allowed / math.sqrt(1 + self._failures)

    def call(self, relaxed: Relaxed) -> float:
        """Run, keep account of how it went, and return the work spent."""
        clock, incumbent = self.tools.clock, self.tools.incumbent
        work, cutoff = clock.work, incumbent.cutoff
        self.run(relaxed)
        if incumbent.value < cutoff:
            self._failures /= parameters.SUCCESS_REWARD
        else:
            self._failures += 1
        self._work += clock.work - work
        return clock.work - work


class Rounding(Heuristic):
    """Rounds the integers, and searches locally."""

    always_first = True

    def applies(self, relaxed: Relaxed) -> bool:
        assert relaxed.point is not None
        return not self.tools.fractions(relaxed.point).any() or self.tools.local.is_new(
            relaxed.point
        )

    def run(self, relaxed: Relaxed) -> None:
        assert relaxed.point is not None
        incumbent = self.tools.incumbent
        before = incumbent.improvements
        self.tools.local.search(relaxed.point)
        if incumbent.improvements == before and self.tools.model.auxiliaries:
            # The point may sit on a pole, or by rounding just outside a domain.
            incumbent.offer(np.round(relaxed.point, _ROUND_DIGITS))
            incumbent.offer(relaxed.box.centre())
