"""Annealing and tabu search over the corners of a box, for models in binaries alone."""

from __future__ import annotations

import numpy as np

from pyomo_ppr import parameters
from pyomo_ppr.maths.clock import Clock
from pyomo_ppr.maths.floats import doubles, ints, step_work
from pyomo_ppr.model.model import Model
from pyomo_ppr.relaxation.relaxed import Relaxed
from pyomo_ppr.solver.branching.splitting import optimal_at_a_bound
from pyomo_ppr.solver.heuristics.base import Heuristic, Tools
from pyomo_ppr.solver.heuristics.corner_walk import CornerWalk

_BATCH, _BATCH_WORK = 50, 30  # flips between two looks at the clock, and the work of a look


def has_corners_only(model: Model) -> bool:
    """Return whether some corner is optimal, and a flip's effect is exactly its derivative."""
    two_valued = model.integer & (model.box.widths <= 1) | optimal_at_a_bound(model)
    return (
        bool(model.terms)
        and not model.auxiliaries
        and model.table.multilinear
        and bool(two_valued.all())
    )


class Flips(Heuristic):
    """Takes the best flip that is not a recent one, through infeasible points at a moving price."""

    always_first = True

    def __init__(self, tools: Tools) -> None:
        super().__init__(tools)
        model = tools.model
        self._walk = CornerWalk(model)
        # How many variables, on average, a flip changes the slopes of.
        self._neighbours = sum(len(term) * (len(term) - 1) for term in model.terms) / model.n

    def run(self, relaxed: Relaxed) -> None:
        assert relaxed.point is not None
        tools, model, walk, rng = self.tools, self.tools.model, self._walk, self.tools.rng
        (lower, upper), n = model.box, model.n
        x = np.where(relaxed.point[:n] - lower > rng.random(n) * (upper - lower), upper, lower)
        z = model.lift(x)
        walk.start(x, np.append(model.matrix @ z, model.cost @ z))
        walk.best_value = known = tools.incumbent.value - model.constant
        flips = min(parameters.FLIPS_PER_VARIABLE * n, parameters.MOST_FLIPS)
        if not model.rows and self._neighbours < parameters.SPARSE_SHARE * n:
            self._anneal(tools.clock.allot(parameters.FLIPS_WORK))
        clock, longest = (
            tools.clock.allot(parameters.FLIPS_WORK),
            min(n // 4, parameters.LONGEST_TABU),
        )
        for _ in range(1 + flips // _BATCH):
            walk.tabu(ints(1 + rng.integers(1 + longest, size=_BATCH)), doubles(rng.random(n)))
            if not self._charge(clock):
                break
        if walk.best_value < known:
            tools.incumbent.offer(np.array(walk.best))

    def _anneal(self, clock: Clock) -> None:
        """Cool a sparse model with no rows, until the budget is spent or the sweeps are done."""
        model, (first, last) = self.tools.model, parameters.TEMPERATURES
        typical = np.abs(model.cost[model.n :]).mean() * np.sqrt(self._neighbours)
        for sweep in range(parameters.ANNEALING_SWEEPS):
            progress = max(sweep / parameters.ANNEALING_SWEEPS, clock.work / clock.budget)
            temperature = typical * first * (last / first) ** progress
            self._walk.sweep(doubles(temperature * self.tools.rng.exponential(size=model.n)))
            if not self._charge(clock):
                break

    def _charge(self, clock: Clock) -> bool:
        """Return whether there is time left."""
        clock.charge(_BATCH_WORK + step_work() * self._walk.steps)
        self._walk.steps = 0
        return clock.left > 0
