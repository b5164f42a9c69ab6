"""Search the incumbent's neighbours: change one choice, and repair the others."""

from __future__ import annotations

import numpy as np

from pyomo_ppr import parameters
from pyomo_ppr.maths.polynomial import Array
from pyomo_ppr.model.box import Box
from pyomo_ppr.relaxation.relaxed import Relaxed
from pyomo_ppr.solver.heuristics.base import Heuristic, Tools
from pyomo_ppr.solver.heuristics.fixing import fix_near


class Neighbours(Heuristic):
    """Moves the integers that the relaxed point most disagrees with, indicators included."""

    def __init__(self, tools: Tools) -> None:
        super().__init__(tools)
        self._choices = np.flatnonzero(tools.model.integer & ~tools.model.is_auxiliary)
        self._moved: set[int] = set()
        self._around = 0  # the incumbent that those moves were from

    def applies(self, relaxed: Relaxed) -> bool:
        incumbent = self.tools.incumbent
        if incumbent.improvements != self._around:
            self._around, self._moved = incumbent.improvements, set()
        return incumbent.point is not None and len(self._moved) < len(self._choices)

    def run(self, relaxed: Relaxed) -> None:
        tools, best = self.tools, self.tools.incumbent.point
        assert relaxed.point is not None and best is not None
        pull = relaxed.point[self._choices] - best[self._choices]
        order = np.argsort(-np.abs(pull) - 0.1 * tools.rng.random(len(pull)))
        fresh = [k for k in order.tolist() if k not in self._moved][: parameters.NEIGHBOURS_AT_ONCE]
        for k in fresh:
            self._moved.add(k)
            v, box = self._choices[k], tools.model.box.copy()
            rises = best[v] == box.lower[v] or (pull[k] > 0 and best[v] < box.upper[v])
            box.lower[v] = box.upper[v] = min(best[v] + (1 if rises else -1), box.upper[v])
            start = self._repaired(box, best)
            if start is not None and tools.local.is_new(start):
                tools.local.search(start)
            if tools.incumbent.point is not best or tools.clock.left <= 0:
                break

    def _repaired(self, trial: Box, best: Array) -> Array | None:
        """Keep as many of the incumbent's choices as propagation allows."""
        propagator, cutoff = self.tools.propagator, self.tools.incumbent.cutoff
        box = propagator.propagate(trial, cutoff, 4)
        if box is not None:
            box = fix_near(propagator, box, self.tools.rng.permutation(self._choices), best, cutoff)
        return None if box is None else box.clip(np.nan_to_num(best))
