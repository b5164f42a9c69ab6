"""The MILP scheme: solve a MILP relaxation, cut off or refine what is wrong in it, and repeat."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from pyomo_ppr.backends.conditioning import Conditioned
from pyomo_ppr.backends.milp import Answer, MilpSolver, Request
from pyomo_ppr.maths.clock import Clock
from pyomo_ppr.maths.polynomial import Array
from pyomo_ppr.maths.rows import Rows
from pyomo_ppr.solver import parameters
from pyomo_ppr.solver.points import gap_tolerance
from pyomo_ppr.solver.relaxations.base import Relaxed
from pyomo_ppr.solver.relaxations.outer import Outer
from pyomo_ppr.solver.relaxations.piecewise import Piecewise
from pyomo_ppr.solver.search.worker import Worker


class Scheme:
    """Outer approximation where the model is convex, and an adaptive grid where it is not.

    ``bound`` is the MILP solver's word, which cannot be checked as an LP's can. It holds for the
    points of the root's box. ``pause`` is called as a MILP is solved, and returns whether to stop.
    """

    def __init__(
        self,
        worker: Worker,
        grids: Piecewise,
        root: Relaxed,
        milp: MilpSolver,
        pause: Callable[[], bool],
    ):
        assert isinstance(worker.relaxation, Outer)
        self._worker, self._outer, self._milp, self._pause = worker, worker.relaxation, milp, pause
        self._model = model = self._outer.model
        self._grids, self.root, self.bound = grids, root, root.bound
        self.clock = Clock(parent=worker.clock)
        sides = max(self._outer.supports(root.box, root.box.centre()).size, 1)
        self._affordable = parameters.TANGENTS_IN_ALL // sides
        count = min(max(self._affordable, parameters.FEWEST_TANGENTS), parameters.MOST_TANGENTS)
        self._cuts = [
            self._outer.with_cuts(root.warm, self._outer.first_cuts(root.box, count)).cuts
        ]
        entries = np.bincount(model.matrix.indices, np.abs(model.matrix.data), model.width)
        self._prices = np.abs(model.cost) + entries + parameters.UNPRICED_BLAME
        self._supported = 0  # the incumbent whose tangents were last added
        self._news = False  # whether the next MILP would differ from the last

    @property
    def exact(self) -> bool:
        """Whether cuts alone make the MILP exact."""
        return self._grids.exact

    def run(self) -> None:
        """Go on until told to stop, or until more rounds are unlikely to help."""
        gaps: list[float] = []
        while not self._pause() and self._round():
            gaps.append(self._worker.incumbent.cutoff - self.bound)
            earlier = gaps[: -parameters.STALLED_ROUNDS]
            if earlier and not self.exact and gaps[-1] > parameters.STALLED_GAP_SHARE * earlier[-1]:
                break

    def _round(self) -> bool:
        incumbent, box = self._worker.incumbent, self.root.box
        if incumbent.point is not None and incumbent.improvements != self._supported:
            self._supported = incumbent.improvements
            self._add_supports(incumbent.point)
        built = self._grids.build(box, Rows.stack(self._cuts))
        if built is None:
            return False
        guess = next((v for v in (incumbent.value, self.bound) if math.isfinite(v)), 0.0)
        tolerance = gap_tolerance(self._worker.settings, guess, self._model.constant)
        plain = np.pad(self._outer.plain, (0, len(built.integer) - len(self._outer.plain)))
        milp = Conditioned(built.lp, built.integer, tolerance, plain)
        if not milp.usable:
            return False
        self._news, began = False, self.clock.work
        # HiGHS's presolve has cut off the optimum of MILPs with grids, about one in 500.
        presolve = not built.gridded
        answer = self._solve(milp, parameters.FINAL_GAP_SHARE * tolerance, presolve)
        if self.clock.work - began > parameters.DEAR_MILP_WORK:
            self._thicken_tangents()
        if answer.points:
            self._news |= self._grids.refine(
                box, self._lifted(milp, answer.points[-1]), self._prices
            )
        return self._news

    def _thicken_tangents(self) -> None:
        """Add the tangents that the first MILP was spared, since one more round costs more."""
        if self.exact and self._affordable > parameters.MOST_TANGENTS:
            self._cuts.append(self._outer.first_cuts(self.root.box, self._affordable))
            self._affordable = 0

    def _solve(self, milp: Conditioned, gap: float, presolve: bool) -> Answer:
        incumbent, constant = self._worker.incumbent, self._model.constant
        seen, cutoff = list[Array](), self._worker.cutoff()
        # What a presolved MILP says this early is cheap to confirm, so it waits for that.
        trusted_from = self.clock.work + presolve * parameters.SECOND_OPINION_WORK

        def take(scaled: float) -> float:
            bound = min(milp.bound(scaled) + constant, cutoff)
            if self.clock.work < trusted_from:
                return bound
            if self._worker.witness is not None:
                self._worker.witness.check_bound("the MILP", self.root.box, bound, cutoff)
            self.bound = max(self.bound, bound)
            return bound

        def watch(scaled: float, points: list[Array]) -> bool:
            bound = take(scaled) if scaled < math.inf else -math.inf
            seen.extend(points)
            for u in points[-parameters.POLISHED_POINTS :]:
                self._learn(milp, u)
            if seen and self._hopeful:
                # A MILP can prove no more than the value of a point that it has wrongly admitted.
                value = self._value(milp, seen[-1])
                falseness = min(incumbent.cutoff - value, abs(value))
                if falseness > gap and value - bound <= parameters.FALSE_POINT_PATIENCE * falseness:
                    return True
            return self._pause()

        request = Request(
            gap / milp.unit, milp.scaled_cutoff(cutoff - constant), presolve, watch=watch
        )
        answer = self._milp.solve(milp.lp, milp.integer, request, self.clock)
        closing = milp.bound(answer.bound) + constant >= incumbent.cutoff - gap
        if answer.bound == math.inf or (closing and self.clock.work < trusted_from):
            # These are strong claims, so they must be made with presolve and without.
            seen.clear()
            trusted_from = 0.0 if presolve else math.inf
            answer = self._milp.solve(
                milp.lp, milp.integer, request._replace(presolve=not presolve), self.clock
            )
            trusted_from = 0.0
        take(answer.bound)
        for u in answer.points[len(seen) :][-parameters.POLISHED_POINTS :]:
            self._learn(milp, u)
        return answer

    @property
    def _hopeful(self) -> bool:
        """Whether the next MILP is likely to be better than this one."""
        return self._news or not self.exact

    def _value(self, milp: Conditioned, u: Array) -> float:
        return milp.bound(float(milp.lp.cost @ u)) + self._model.constant

    def _lifted(self, milp: Conditioned, u: Array) -> Array:
        return self._outer.disjunctions.conditional(
            self.root.box, milp.point(u)[: self._model.width]
        )

    def _learn(self, milp: Conditioned, u: Array) -> None:
        """Cut a point of the MILP off where it is wrong, and search locally from it."""
        worker, incumbent, width = self._worker, self._worker.incumbent, len(self._outer.owners)
        cuts = self._outer.separate(self.root.box, milp.point(u)[:width], milp.scale[:width])
        self._cuts.append(cuts)
        z, improvements = self._lifted(milp, u), incumbent.improvements
        incumbent.offer(z)
        wrong = self._value(milp, u) < incumbent.value - incumbent.tolerance
        searching = "heuristics" not in worker.settings.without
        if wrong and searching and (worker.local.is_new(z) or not self.exact):
            end = worker.local.search(z)
            if end is not None:
                self._add_supports(end)
        self._news |= bool(cuts.size) or incumbent.improvements > improvements

    def _add_supports(self, x: Array) -> None:
        box, selected = self.root.box, self._model.selected(x, self._model.owner)
        self._cuts.append(self._outer.supports(box, np.where(selected, box.clip(x), np.nan)))
