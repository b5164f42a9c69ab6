"""Diving: fix integers a few at a time, and let the relaxation repair the rest."""

from __future__ import annotations

import math

import numpy as np

from pyomo_ppr.maths.polynomial import Array
from pyomo_ppr.model.box import Box
from pyomo_ppr.solver import parameters
from pyomo_ppr.solver.heuristics.base import Heuristic, Tools
from pyomo_ppr.solver.relaxations.base import Relaxation, Relaxed

_NOISE = 0.15  # added to the fractions, so that no two dives are alike


class Diving(Heuristic):
    """Rounds up first in every other dive: a binary at 1 decides far more than one at 0."""

    def __init__(self, tools: Tools, relaxation: Relaxation) -> None:
        super().__init__(tools)
        self._relaxation, self._dives = relaxation, 0

    def applies(self, relaxed: Relaxed) -> bool:
        return relaxed.point is not None and bool(self.tools.fractions(relaxed.point).any())

    def run(self, relaxed: Relaxed) -> None:
        tools, batch = self.tools, 0
        self._dives += 1
        for _ in range(4 * parameters.DIVE_BATCHES):
            assert relaxed.point is not None
            candidates = np.flatnonzero(tools.fractions(relaxed.point))
            if not len(candidates) or tools.clock.left <= 0:
                break
            batch = batch or math.ceil(len(candidates) / parameters.DIVE_BATCHES)
            x = relaxed.point[candidates]
            targets = np.ceil(x) if self._dives % 2 else np.round(x)
            if tools.incumbent.point is not None and self._dives % 4 == 0:
                targets = np.clip(tools.incumbent.point[candidates], np.floor(x), np.ceil(x))
            distances = np.abs(targets - x) + _NOISE * (self._dives > 2) * tools.rng.random(len(x))
            order = np.argsort(distances)[:batch]
            others = np.floor(x) + np.ceil(x) - targets
            step = self._step(relaxed, candidates[order], targets[order], others[order])
            step = step or self._step(
                relaxed, candidates[order[:1]], others[order[:1]], targets[order[:1]]
            )
            if step is None:
                return
            relaxed = step
        if relaxed.point is not None:
            tools.local.search(relaxed.point)

    def _step(
        self, relaxed: Relaxed, variables: Array, targets: Array, others: Array
    ) -> Relaxed | None:
        box: Box | None = relaxed.box
        for v, target, other in zip(variables.tolist(), targets, others, strict=True):
            if box is not None and box.lower[v] < box.upper[v]:
                box = self._fixed(box, v, target) or self._fixed(box, v, other)
        if box is None:
            return None
        cutoff = self.tools.incumbent.cutoff
        after = self._relaxation.solve(box, relaxed.warm, cutoff, 1)
        return after if after.point is not None and after.bound < cutoff else None

    def _fixed(self, box: Box, variable: int, value: float) -> Box | None:
        trial = box.copy()
        trial.lower[variable] = trial.upper[variable] = np.clip(
            value, box.lower[variable], box.upper[variable]
        )
        return self.tools.propagator.narrow(trial, self.tools.incumbent.cutoff, 4, settled=box)
