"""Reliability branching: one rule for Disjuncts, integers and space.

A candidate's merit is the product of what its two children would gain. That is estimated by its
pseudo-costs, and tried out for as long as it has too few.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pyomo_ppr.maths.intervals import Interval
from pyomo_ppr.maths.polynomial import Array
from pyomo_ppr.model.disjunctions import GLOBAL
from pyomo_ppr.model.model import Model
from pyomo_ppr.solver import parameters
from pyomo_ppr.solver.branching.splitting import Splitter
from pyomo_ppr.solver.relaxations.base import Relaxed

_EXACT = 1e-12  # an integer that is off by less shows only rounding
_FRACTIONAL, _SPATIAL = 0, 2  # where each kind's two pseudo-costs start

# Given a variable, a part of its range and whether only bounds change: a bound on that part.
Trial = Callable[[int, Interval, bool], float]


class Branch(NamedTuple):
    """One child. Its gain over ``size`` is a sample of the pseudo-cost at ``slot``, if any."""

    variable: int
    span: Interval
    bound: float
    estimate: float
    slot: int | None
    size: float


class Reliability:
    """``costs`` holds the sums of the samples, and their counts, by slot and variable.

    With ``guards_first``, the last few Disjuncts are decided before any range is split.
    """

    def __init__(self, model: Model, trials: int, guards_first: bool = False) -> None:
        self._guards_first = guards_first
        self._model, self._trials, self.splitter = model, trials, Splitter(model)
        self._choices = model.choices
        # Of two Disjuncts, branching on either is the same.
        self._leading = self._choices.copy()
        for guards, exclusive, parent in model.disjunctions:
            self._leading[guards[-1]] &= not (len(guards) == 2 and exclusive and parent == GLOBAL)
        self.costs = np.zeros((2, 4, model.n))

    def record(self, branch: Branch, gain: float) -> None:
        if branch.slot is not None and math.isfinite(gain):
            self.costs[:, branch.slot, branch.variable] += max(gain, 0.0) / branch.size, 1

    def choose(
        self, relaxed: Relaxed, cutoff: float, floor: float, trial: Trial | None
    ) -> list[Branch]:
        """Return a node's two children, or none if it cannot be split.

        Gains below ``floor`` are all alike. With no ``trial``, all pseudo-costs are trusted.
        """
        box, n = relaxed.box, self._model.n
        x = box.centre()[:n] if relaxed.point is None else box.clip(relaxed.point[:n])
        down = x - np.floor(x)
        scores = np.minimum(down, 1 - down) * self._leading
        scores *= (scores > parameters.INTEGRALITY) & (relaxed.point is not None)
        if scores.any():
            slot, sizes = _FRACTIONAL, np.array([down, 1 - down])
        else:
            scores = self._spatial_scores(relaxed, x)
            slot, sizes = _SPATIAL, np.array([scores, scores])
        if not scores.any():
            return []

        def branches(v: int, gains: Array) -> list[Branch]:
            halves = self.splitter.halves(box, v, float(x[v]))
            return [
                Branch(v, span, relaxed.bound, float(gains[k]), slot + k, float(sizes[k, v]))
                for k, span in enumerate(halves)
            ]

        if not self._trials or relaxed.point is None or relaxed.bound == -math.inf:
            v = int(scores.argmax())
            near = np.array([x[v] - box.lower[v], box.upper[v] - x[v]])
            return branches(v, sizes[:, v] if slot == _FRACTIONAL else np.nan_to_num(near))
        order = np.argsort(-scores)[: None if slot == _FRACTIONAL else parameters.CANDIDATES]
        order = order[
            scores[order] > (slot == _SPATIAL) * parameters.CANDIDATE_SHARE * scores[order[0]]
        ]
        gains = self._rates(slot, order) * sizes[:, order]
        merits = _merit(gains, floor) * (1 + 1e-3 * scores[order] / scores[order[0]])
        unknown = self.costs[1, slot : slot + 2, order].min(axis=1) < parameters.RELIABLE
        ranked = np.argsort(-merits, kind="stable")
        if trial is None:
            return branches(int(order[ranked[0]]), gains[:, ranked[0]])
        known = ranked[~unknown[ranked]][:1].tolist()
        best = branches(int(order[known[0]]), gains[:, known[0]]) if known else []
        best_merit = merits[known[0]] if known else -1.0
        for k in ranked[unknown[ranked]][: self._trials].tolist():
            tried, merit = self._try(branches(int(order[k]), gains[:, k]), cutoff, floor, trial)
            if merit > best_merit or not best:
                best, best_merit = tried, merit
            if any(branch.bound >= cutoff for branch in tried):
                return tried
        return best

    def _rates(self, slot: int, variables: Array) -> Array:
        """Return the pseudo-costs, with the mean of the known ones for the others."""
        sums, counts = self.costs[:, slot : slot + 2]
        rates = sums / np.maximum(counts, 1)
        typical = rates.sum(axis=1) / np.maximum((counts > 0).sum(axis=1), 1)
        return np.where(counts[:, variables] > 0, rates[:, variables], typical[:, None])

    def _try(
        self, branches: list[Branch], cutoff: float, floor: float, trial: Trial
    ) -> tuple[list[Branch], float]:
        tried, parent = [], branches[0].bound
        room = min(cutoff - parent, 1 + abs(parent))
        for branch in branches:
            assert branch.slot is not None
            bound = max(parent, trial(branch.variable, branch.span, branch.slot < _SPATIAL))
            gain = min(bound - parent, room)
            self.record(branch, gain)
            tried.append(branch._replace(bound=bound, estimate=gain, slot=None))
        bonus = 1 + parameters.PRUNING_BONUS * sum(branch.bound >= cutoff for branch in tried)
        return tried, bonus * float(_merit(np.array([b.estimate for b in tried]), floor))

    def _spatial_scores(self, relaxed: Relaxed, x: Array) -> Array:
        model, box = self._model, relaxed.box
        shares = self.splitter.shares(box)
        factors = np.zeros(model.n, bool)
        factors[model.factors] = True
        scores = np.zeros(model.n) if relaxed.scores is None else relaxed.scores * shares
        if relaxed.bound == -math.inf:
            # Nothing is gained until the relaxation is bounded.
            open_ = factors & np.isinf(box.widths[: model.n]) & (shares > 0)
            straddling = (
                self.splitter.poles & (box.lower[: model.n] < 0) & (box.upper[: model.n] > 0)
            )
            causes = next((c for c in (straddling, open_ & ~model.lifted, open_) if c.any()), None)
            if causes is not None:
                nearness = 1 / (1 + np.abs(box.centre()[: model.n]))
                scores = causes * nearness * (1 + scores / (scores.max() or 1.0))
        if not scores.any():
            # The relaxation failed, or is exact at a point that was refused: split the widest.
            scores = (factors | self._choices) * shares
        # A big-M can turn an integer's tolerance into a wide gap, which only fixing it closes.
        leaking = self._choices & (np.abs(x - np.round(x)) > _EXACT) & (shares > 0)
        scores = np.where(leaking, scores.max(), scores)
        if model.disjunctions:
            return self._outside_disjuncts(scores, x, box.lower, box.upper)
        return scores

    def _outside_disjuncts(self, scores: Array, x: Array, lower: Array, upper: Array) -> Array:
        """Pass a local variable's blame to its guard while that is open, and then to its source."""
        model = self._model
        local = np.flatnonzero((model.owner != GLOBAL) & (scores > 0))
        guards = model.owner[local]
        heirs = np.where(lower[guards] < upper[guards], guards, model.copies.root[local])
        moved = scores.copy()
        moved[local] = 0.0
        np.add.at(moved, heirs, scores[local] * (upper[guards] > 0.5))
        # Deciding a Disjunct may narrow a variable far more than splitting that would.
        copies = model.copies
        likely = (lower[copies.guard] < upper[copies.guard]) & (x[copies.guard] > 0.5)
        np.maximum.at(moved, copies.guard[likely], moved[copies.root[copies.local[likely]]])
        open_ = copies.all_guards[lower[copies.all_guards] < upper[copies.all_guards]]
        if self._guards_first and 0 < len(open_) <= parameters.FEW_OPEN_GUARDS:
            own = moved[open_] + parameters.UNPRICED_BLAME * (moved.max() or 1.0) * x[open_]
            return np.bincount(open_, own if own.any() else np.ones(len(own)), model.n)
        return moved * (lower[: model.n] < upper[: model.n])


def _merit(gains: Array, floor: float) -> Array:
    weight = parameters.WEAKER_CHILD_WEIGHT
    return np.sqrt(gains[0] + weight * gains[1] + floor) * np.sqrt(
        gains[1] + weight * gains[0] + floor
    )
