"""The MILP search: solve a MILP relaxation, cut off or refine what is wrong in it, and repeat."""

from __future__ import annotations

import math
from collections.abc import Generator

import numpy as np

from pyomo_ppr import parameters
from pyomo_ppr.backends.conditioning import Conditioned
from pyomo_ppr.backends.milp import Answer, MilpSolver, Request
from pyomo_ppr.backends.suspended import SuspendedMilp
from pyomo_ppr.events import Bounded
from pyomo_ppr.maths.clock import Clock
from pyomo_ppr.maths.polynomial import Array
from pyomo_ppr.maths.rows import Rows
from pyomo_ppr.relaxation.outer import Outer
from pyomo_ppr.relaxation.piecewise import Piecewise
from pyomo_ppr.relaxation.relaxed import COLD
from pyomo_ppr.settings import gap_tolerance
from pyomo_ppr.solver.search.state import SearchState
from pyomo_ppr.solver.search.worker import Worker


class MilpSearch:
    """Outer approximation where the model is convex, and an adaptive grid where it is not.

    Its bound is a MILP solver's claim, which cannot be checked as an LP's can. It holds for the
    points of the root's box.

    Attributes:
        finished: Whether more rounds are unlikely to help.
    """

    def __init__(self, worker: Worker, grids: Piecewise, state: SearchState, milp: MilpSolver):
        assert isinstance(worker.relaxation, Outer)
        self._worker, self._outer, self._milp = worker, worker.relaxation, milp
        self._model = model = self._outer.model
        self._grids, self._state, self._own, root = grids, state, state.milp, state.root
        self._own.bound = root.bound
        self.clock, self.finished = Clock(parent=worker.clock), False
        self._steps = self._rounds()
        sides = max(self._outer.supports(root.box, root.box.centre()).size, 1)
        self._affordable = parameters.TANGENTS_IN_ALL // sides
        count = min(max(self._affordable, parameters.FEWEST_TANGENTS), parameters.MOST_TANGENTS)
        if not self._own.cuts:  # a checkpoint's have these already
            self._own.cuts += [(root.warm or COLD).cuts, self._outer.first_cuts(root.box, count)]
        entries = np.bincount(model.matrix.indices, np.abs(model.matrix.data), model.width)
        self._prices = np.abs(model.cost) + entries + parameters.UNPRICED_SCORE
        self._supported = 0  # the incumbent whose tangents were last added
        self._news = False  # whether the next MILP would differ from the last

    @property
    def exact(self) -> bool:
        """Whether cuts alone make the MILP exact."""
        return self._grids.exact

    def step(self) -> None:
        """Work for a short while."""
        self.finished = next(self._steps, True) is True

    def close(self) -> None:
        """End the MILP that is being solved."""
        self._steps.close()

    def _rounds(self) -> Generator[None, None, None]:
        gaps: list[float] = []
        while (yield from self._round()):
            gaps.append(self._worker.incumbent.cutoff - self._own.bound)
            earlier = gaps[: -parameters.STALLED_ROUNDS]
            if earlier and not self.exact and gaps[-1] > parameters.STALLED_GAP_SHARE * earlier[-1]:
                break
            yield

    def _round(self) -> Generator[None, None, bool]:
        incumbent, box = self._worker.incumbent, self._state.root.box
        if incumbent.point is not None and incumbent.improvements != self._supported:
            self._supported = incumbent.improvements
            self._add_supports(incumbent.point)
        built = self._grids.build(box, Rows.stack(self._own.cuts))
        if built is None:
            return False
        guess = next((v for v in (incumbent.value, self._own.bound) if math.isfinite(v)), 0.0)
        tolerance = gap_tolerance(self._worker.settings, guess, self._model.constant)
        plain = np.pad(self._outer.plain, (0, len(built.integer) - len(self._outer.plain)))
        milp = Conditioned(built.lp, built.integer, tolerance, plain)
        if not milp.usable:
            return False
        self._news, began = False, self.clock.work
        # HiGHS's presolve has cut off the optimum of MILPs with grids, about one in 500.
        presolve = not built.gridded
        answer = yield from self._solve(milp, parameters.FINAL_GAP_SHARE * tolerance, presolve)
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
            self._own.cuts.append(self._outer.first_cuts(self._state.root.box, self._affordable))
            self._affordable = 0

    def _solve(
        self, milp: Conditioned, gap: float, presolve: bool
    ) -> Generator[None, None, Answer]:
        incumbent, cutoff = self._worker.incumbent, self._worker.cutoff()
        request = Request(
            gap / milp.unit, milp.scaled_cutoff(cutoff - self._model.constant), presolve
        )
        # What a presolved MILP says this early is cheap to confirm, so it waits for that.
        trusted_from = self.clock.work + presolve * parameters.SECOND_OPINION_WORK
        answer = yield from self._follow(milp, request, cutoff, trusted_from)
        closing = self._unscaled(milp, answer.bound) >= incumbent.cutoff - gap
        if answer.bound == math.inf or (closing and self.clock.work < trusted_from):
            # These are strong claims, so they must be made with presolve and without.
            request = request._replace(presolve=not presolve)
            answer = yield from self._follow(milp, request, cutoff, 0.0 if presolve else math.inf)
            trusted_from = 0.0
        if self.clock.work >= trusted_from:
            self._claim(self._unscaled(milp, answer.bound), cutoff)
        return answer

    def _follow(
        self, milp: Conditioned, request: Request, cutoff: float, trusted_from: float
    ) -> Generator[None, None, Answer]:
        """Solve a MILP, and learn from its points as they come."""
        running = SuspendedMilp(self._milp, milp.lp, milp.integer, request, self.clock)
        seen = 0
        try:
            while True:
                running.advance(parameters.MILP_STEP_WORK)
                if running.finished:
                    break
                bound = self._unscaled(milp, running.bound)
                if self.clock.work >= trusted_from:
                    self._claim(bound, cutoff)
                for u in running.points[seen:][-parameters.POLISHED_POINTS :]:
                    self._learn(milp, u)
                seen = len(running.points)
                if seen and self._is_futile(milp, running.points[-1], bound, request.gap):
                    break
                yield
        finally:
            answer = running.stop()
        for u in answer.points[seen:][-parameters.POLISHED_POINTS :]:
            self._learn(milp, u)
        return answer

    def _is_futile(self, milp: Conditioned, u: Array, bound: float, gap: float) -> bool:
        """A MILP can prove no more than the value of a point that it has wrongly admitted."""
        value = self._value(milp, u)
        falseness = min(self._worker.incumbent.cutoff - value, abs(value))
        near = value - bound <= parameters.FALSE_POINT_PATIENCE * falseness
        return self._hopeful and falseness > gap * milp.unit and near

    def _claim(self, bound: float, cutoff: float) -> None:
        bound = min(bound, cutoff)
        self._worker.events.emit(Bounded("the MILP", self._state.root.box, bound, cutoff))
        self._own.bound = max(self._own.bound, bound)

    def _unscaled(self, milp: Conditioned, bound: float) -> float:
        return milp.bound(bound) + self._model.constant

    @property
    def _hopeful(self) -> bool:
        """Whether the next MILP is likely to be better than this one."""
        return self._news or not self.exact

    def _value(self, milp: Conditioned, u: Array) -> float:
        return self._unscaled(milp, float(milp.lp.cost @ u))

    def _lifted(self, milp: Conditioned, u: Array) -> Array:
        return self._outer.conditional(self._state.root.box, milp.point(u)[: self._model.width])

    def _learn(self, milp: Conditioned, u: Array) -> None:
        """Cut a point of the MILP off where it is wrong, and search locally from it."""
        worker, incumbent, width = self._worker, self._worker.incumbent, self._outer.width
        cuts = self._outer.separate(self._state.root.box, milp.point(u)[:width], milp.scale[:width])
        self._own.cuts.append(cuts)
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
        box, selected = self._state.root.box, self._model.selected(x, self._model.owner)
        self._own.cuts.append(self._outer.supports(box, np.where(selected, box.clip(x), np.nan)))
