"""Short runs of the global solver on the user's own model, to check a MILP solver against."""

from __future__ import annotations

import math
from typing import Any

from pyomo.common.collections import ComponentMap

from pyomo_ppr.errors import PPRError
from pyomo_ppr.maths.clock import Clock, OutOfTimeError
from pyomo_ppr.reading.problem import Problem
from pyomo_ppr.settings import Settings
from pyomo_ppr.solver import engine

# Enough to close most small models, on which a MILP solver's error would otherwise go unseen.
_NODES = 200


class ShortSearch:
    """Reads an untransformed model, which it never changes. If it cannot, it finds nothing."""

    def __init__(self, model: Any, clock: Clock) -> None:
        self.bound = -math.inf  # proven, on the minimised objective
        try:
            self._problem: Problem | None = Problem(model, clock)
        except (PPRError, OutOfTimeError):
            self._problem = None

    def search(self, clock: Clock) -> tuple[float, ComponentMap] | None:
        """Return the minimised objective and the values of the best point found."""
        problem = self._problem
        if problem is None:
            return None
        if problem.empty:
            self.bound = math.inf
            return None
        try:
            outcome = engine.minimise(
                problem.model,
                Settings(node_limit=_NODES),
                clock,
                problem.start(),
                problem.confirm,
                lambda _: False,
                problem.value,
            )
        except (PPRError, OutOfTimeError):
            return None
        self.bound = max(self.bound, outcome.bound)
        best = outcome.solutions[:1]
        return (best[0].value, problem.values(best[0].point)) if best else None
