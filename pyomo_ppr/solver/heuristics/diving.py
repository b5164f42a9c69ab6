"""Diving: fix integers a few at a time, and let the relaxation repair the rest."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from pyomo_ppr import parameters
from pyomo_ppr.maths.polynomial import Array
from pyomo_ppr.model.box import Box
from pyomo_ppr.relaxation.base import Relaxation
from pyomo_ppr.relaxation.relaxed import Relaxed
from pyomo_ppr.solver.heuristics.base import Heuristic, Tools

_NOISE = 0.15  # added to the fractions, so that no two dives are alike


class _Moves(NamedTuple):
    """Variables, the whole values that they are to take, and those on their other side."""

    variables: Array
    targets: Array
    others: Array

    def first_reversed(self) -> _Moves:
        return _Moves(self.variables[:1], self.others[:1], self.targets[:1])


class Diving(Heuristic):
    """Rounds up first in every other dive: a binary at 1 decides far more than one at 0."""

    def __init__(self, tools: Tools, relaxation: Relaxation) -> None:
        super().__init__(tools)
        self._relaxation, self._dives = relaxation, 0

    def applies(self, relaxed: Relaxed) -> bool:
        return relaxed.point is not None and bool(self.tools.fractions(relaxed.point).any())

    def run(self, relaxed: Relaxed) -> None:
        tools, retreats = self.tools, parameters.DIVE_RETREATS
        self._dives += 1
        assert relaxed.point is not None
        count = np.count_nonzero(tools.fractions(relaxed.point))
        batch = largest = math.ceil(count / parameters.DIVE_BATCHES)
        trail: list[tuple[Relaxed, _Moves]] = []  # each step's start, and the other way from it
        stop = tools.clock.work + (parameters.DIVE_WORK if tools.incumbent.found else math.inf)
        for _ in range(parameters.MOST_DIVE_STEPS):
            moves = self._moves(relaxed, batch)
            if not len(moves.variables) or tools.clock.left <= 0 or tools.clock.work > stop:
                break
            after = self._step(relaxed, *moves)
            if after is not None:
                trail.append((relaxed, moves.first_reversed()))
                batch = min(batch + 1, largest)
            elif len(moves.variables) > 1:
                batch = len(moves.variables) // 2
                continue
            else:
                after = self._step(relaxed, *moves.first_reversed())
            while after is None and trail and retreats and not tools.incumbent.found:
                start, other_way = trail.pop()
                after, retreats = self._step(start, *other_way), retreats - 1
            if after is None:
                return
            relaxed = after
        assert relaxed.point is not None
        tools.local.search(relaxed.point)

    def _moves(self, relaxed: Relaxed, count: int) -> _Moves:
        """Return the fractional variables that are nearest to where this dive takes them."""
        assert relaxed.point is not None
        tools = self.tools
        candidates = np.flatnonzero(tools.fractions(relaxed.point))
        x = relaxed.point[candidates]
        targets = np.ceil(x) if self._dives % 2 else np.round(x)
        if tools.incumbent.point is not None and self._dives % 4 == 0:
            targets = np.clip(tools.incumbent.point[candidates], np.floor(x), np.ceil(x))
        distances = np.abs(targets - x) + _NOISE * (self._dives > 2) * tools.rng.random(len(x))
        order = np.argsort(distances)[:count]
        return _Moves(
            candidates[order], targets[order], (np.floor(x) + np.ceil(x) - targets)[order]
        )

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
        return self.tools.propagator.propagate(trial, self.tools.incumbent.cutoff, 4, settled=box)
