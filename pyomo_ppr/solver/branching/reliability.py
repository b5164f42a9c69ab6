# cython: wraparound=False
"""Reliability branching: one rule for Disjuncts, integers and space.

A candidate's merit is the product of what its two children would gain. That is estimated by its
pseudo-costs, and found by strong branching for as long as it has too few.
"""

from typing import Any

import cython
import numpy as np

from pyomo_ppr import parameters
from pyomo_ppr.events import Bounded
from pyomo_ppr.maths.floats import new_doubles, new_ints, view
from pyomo_ppr.model.model import Model
from pyomo_ppr.relaxation.base import Relaxation
from pyomo_ppr.solver.branching.branch import Branch
from pyomo_ppr.solver.branching.candidates import Candidates
from pyomo_ppr.solver.branching.priorities import Priorities
from pyomo_ppr.solver.branching.splitting import Splitter

if not cython.compiled:
    from pyomo_ppr.maths.floats import finite
    from pyomo_ppr.maths.libm import INFINITY, fabs, floor, sqrt

DECIDED = -1  # the reason, as `Domain` numbers it
FRACTIONAL, SPATIAL = 0, 2  # where each kind's two pseudo-costs start
RELIABLE, CANDIDATE_SHARE = parameters.RELIABLE, parameters.CANDIDATE_SHARE
WEAKER_CHILD_WEIGHT = parameters.WEAKER_CHILD_WEIGHT
TIE_BREAK = 1e-3  # the weight of a candidate's score beside its merit


class Reliability:
    """It branches on the relaxation's domain and last solution.

    Attributes:
        costs: The sums of the samples, and their counts, by slot and variable. Change it in place.
        strong_work: All that strong branching has cost.
    """

    def __init__(
        self, model: Model, relaxation: Relaxation, strong: int, indicators_first: bool
    ) -> None:
        self._relaxation, self._domain, self._n = relaxation, relaxation.domain, model.n
        self.splitter = Splitter(model, relaxation.domain)
        self.candidates = Candidates(model, relaxation, self.splitter, indicators_first)
        ranked = model.priorities is not None
        self._priorities = Priorities(model, self.candidates, self.splitter) if ranked else None
        self.costs = np.zeros((2, 4, model.n))
        self._sums, self._counts = view(self.costs[0].reshape(-1)), view(self.costs[1].reshape(-1))
        self._listed, self._merits = new_ints(model.n), new_doubles(model.n)
        self._typical, self._strong, self.strong_work = new_doubles(2), strong, 0.0
        self._slot, self._propagated = FRACTIONAL, 0
        self._bound = self._cutoff = self._floor = 0.0

    def record(self, branch: Any, gain: float) -> None:
        if branch.slot is not None and finite(gain) and branch.size > 0:
            place = branch.slot * self._n + branch.variable
            self._sums[place] += max(gain, 0.0) / branch.size
            self._counts[place] += 1

    def choose(
        self, bound: float, cutoff: float, least_gain: float, strong: bool, propagated: int
    ) -> list[Any]:
        """Return a node's two children, or none if it cannot be split.

        Gains below the least are all alike. Unless ``strong``, all pseudo-costs are trusted. The
        domain's changes up to the depth ``propagated`` have been followed.
        """
        self._bound, self._cutoff, self._floor = bound, cutoff, least_gain
        self._slot, self._propagated = FRACTIONAL, propagated
        if self._priorities is not None:
            spatial, largest = self._priorities.find(bound > -INFINITY)
            self._slot = SPATIAL if spatial else FRACTIONAL
        else:
            largest = self.candidates.find_fractional()
            if largest == 0:
                self._slot, largest = SPATIAL, self.candidates.find_spatial(bound > -INFINITY)
        if not largest > 0:
            return []
        if not self._strong or not self._relaxation.has_point or bound == -INFINITY:
            return self._by_distance(int(np.argmax(self.candidates.scores)))
        count = self._list_candidates(largest)
        known = self._take_best(count, strong, False)
        best = [] if known < 0 else self._by_pseudo_costs(self._listed[known])
        best_merit = -1.0 if known < 0 else self._merit(best[0].estimate, best[1].estimate)
        for _ in range(self._strong if strong else 0):
            k = self._take_best(count, False, True)
            if k < 0:
                break
            tried = self._strong_branch(self._by_pseudo_costs(self._listed[k]))
            if max(tried[0].bound, tried[1].bound) >= cutoff:
                return tried
            merit = self._merit(tried[0].estimate, tried[1].estimate)
            if merit > best_merit or not best:
                best, best_merit = tried, merit
        return best

    def _size(self, v: int, side: int) -> float:
        """Return what a child's gain is taken to be proportional to."""
        if self._slot == SPATIAL:
            return self.candidates.scores[v]
        down = self.candidates.value(v) - floor(self.candidates.value(v))
        return 1 - down if side else down

    def _estimate(self, v: int, side: int) -> float:
        place = (self._slot + side) * self._n + v
        known = self._counts[place] > 0
        rate = self._sums[place] / self._counts[place] if known else self._typical[side]
        return rate * self._size(v, side)

    def _merit(self, down: float, up: float) -> float:
        first, second = down + WEAKER_CHILD_WEIGHT * up, up + WEAKER_CHILD_WEIGHT * down
        return sqrt(first + self._floor) * sqrt(second + self._floor)

    def _list_candidates(self, largest: float) -> int:
        """List them with their merits. The mean of the known pseudo-costs stands for the others."""
        for side in range(2):
            total, known, first = 0.0, 0, (self._slot + side) * self._n
            for place in range(first, first + self._n):
                if self._counts[place] > 0:
                    total, known = total + self._sums[place] / self._counts[place], known + 1
            self._typical[side] = total / max(known, 1)
        least, count = CANDIDATE_SHARE * largest if self._slot == SPATIAL else 0.0, 0
        for v in range(self._n):
            score = self.candidates.scores[v]
            if score > least:
                merit = self._merit(self._estimate(v, 0), self._estimate(v, 1))
                merit *= 1 + TIE_BREAK * score / largest
                self._listed[count], self._merits[count] = v, merit if merit > 0 else 0.0
                count += 1
        return count

    def _take_best(self, count: int, reliable: bool, unreliable: bool) -> int:
        """Return the place of the best candidate that is left, of either kind or of one, or -1."""
        best = -1
        for k in range(count):
            if self._merits[k] >= 0 and (best < 0 or self._merits[k] > self._merits[best]):
                place = self._slot * self._n + self._listed[k]
                known = min(self._counts[place], self._counts[place + self._n]) >= RELIABLE
                if not (unreliable if known else reliable):
                    best = k
        if best >= 0:
            self._merits[best] = -1.0
        return best

    def _by_distance(self, v: int) -> list[Any]:
        if self._slot == FRACTIONAL:
            return self._branches(v, self._size(v, 0), self._size(v, 1))
        x = self.candidates.value(v)
        return self._branches(v, x - self._domain.lower(v), self._domain.upper(v) - x)

    def _by_pseudo_costs(self, v: int) -> list[Any]:
        return self._branches(v, self._estimate(v, 0), self._estimate(v, 1))

    def _branches(self, v: int, down: float, up: float) -> list[Any]:
        low, high = self.splitter.halves(v, self.candidates.value(v))
        return [
            Branch(v, low, self._bound, down, self._slot, self._size(v, 0)),
            Branch(v, high, self._bound, up, self._slot + 1, self._size(v, 1)),
        ]

    def _strong_branch(self, branches: list[Any]) -> list[Any]:
        clock, parent, tried = self._relaxation.clock, self._bound, []
        room, work = min(self._cutoff - parent, 1 + fabs(parent)), clock.work
        for branch in branches:
            bound = max(parent, self._probe(branch.variable, branch.span[0], branch.span[1]))
            gain = min(bound - parent, room)
            self.record(branch, gain)
            tried.append(Branch(branch.variable, branch.span, bound, gain, None, branch.size))
        self.strong_work += clock.work - work
        return tried

    def _probe(self, v: int, lower: float, upper: float) -> float:
        relaxation, domain, depth = self._relaxation, self._domain, self._domain.depth
        if lower > upper:
            return INFINITY
        if relaxation.clock.left <= 0:
            return -INFINITY
        domain.tighten(v, lower, upper, DECIDED)
        box = domain.box() if relaxation.events.detailed and not domain.empty else None
        relaxation.fbbt.set_cutoff(self._cutoff)
        bound = INFINITY
        if relaxation.fbbt.propagate(self._propagated, relaxation.fbbt_rounds):
            bound = relaxation.probe(self._cutoff, parameters.STRONG_BRANCHING_ITERATIONS)
        domain.undo(depth)
        if box is not None:
            relaxation.events.emit(Bounded("strong branching", box, bound, self._cutoff))
        return bound
