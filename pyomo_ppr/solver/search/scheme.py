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

    def __init__(self, worker: Worker, root: Relaxed, milp: MilpSolver, pause: Callable[[], bool]):
        assert isinstance(worker.relaxation, Outer)
        self._worker, self._outer, self._milp, self._pause = worker, worker.relaxation, milp, pause
        self._grids, self.root = Piecewise(self._outer, root.box), root
        first = self._outer.first_cuts(root.box, parameters.MILP_TANGENTS)
        self._cuts = [self._outer.with_cuts(root.warm, first).cuts]
        self.bound, self.rounds = root.bound, 0
        self.clock = Clock(parent=worker.clock)
        self._budget, self._supported = parameters.FIRST_MILP_WORK, -1
        model = self._outer.model
        entries = np.bincount(model.matrix.indices, np.abs(model.matrix.data), model.width)
        self._prices = np.abs(model.cost) + entries + 1e-3

    @property
    def exact(self) -> bool:
        """Whether cuts alone make the MILP exact."""
        return self._grids.exact

    def run(self) -> None:
        """Go on until told to stop, or until another round could not help."""
        while not self._pause() and self._round():
            self.rounds += 1

    def _round(self) -> bool:
        incumbent, constant = self._worker.incumbent, self._outer.model.constant
        if incumbent.point is not None and incumbent.improvements != self._supported:
            self._supported = incumbent.improvements
            self._add_supports(incumbent.point)
        built = self._grids.build(self.root.box, Rows.stack(self._cuts))
        guess = next((v for v in (incumbent.value, self.bound) if math.isfinite(v)), 0.0)
        tolerance = gap_tolerance(self._worker.settings, guess, constant)
        plain = np.append(
            self._outer.plain,
            np.zeros(0 if built is None else len(built.integer) - len(self._outer.plain), bool),
        )
        milp = None if built is None else Conditioned(*built, tolerance, plain)
        if milp is None or not milp.usable:
            return False
        final = parameters.FINAL_GAP_SHARE * tolerance
        left = min(incumbent.value - self.bound, abs(guess))
        gap = final if self.exact else max(final, parameters.EARLY_GAP_SHARE * left)
        self._news = False
        answer = self._solve(milp, gap)
        if answer.points:
            self._news |= self._grids.refine(
                self.root.box, self._lifted(milp, answer.points[-1]), self._prices
            )
        if not answer.complete:
            self._budget *= parameters.MILP_WORK_GROWTH
        return (
            self._news
            or (answer.complete and gap > final and incumbent.value - self.bound < left)
            or self._cut_short
        )

    def _solve(self, milp: Conditioned, gap: float) -> Answer:
        incumbent, constant = self._worker.incumbent, self._outer.model.constant
        start, seen, cutoff = self.clock.work, list[Array](), self._worker.cutoff()
        self._cut_short = False

        def take(scaled: float) -> None:
            bound = min(milp.bound(scaled) + constant, cutoff)
            if self._worker.witness is not None:
                self._worker.witness.check_bound("the MILP", self.root.box, bound, cutoff)
            self.bound = max(self.bound, bound)

        def watch(scaled: float, points: list[Array]) -> bool:
            if scaled < math.inf:
                take(scaled)
            seen.extend(points)
            for u in points[-parameters.POLISHED_POINTS :]:
                self._learn(milp, u)
            if seen and self.clock.work - start > self._budget:
                # A MILP can prove no more than the value of a point that it has wrongly admitted.
                false = (
                    milp.bound(float(milp.lp.cost @ seen[-1])) + constant < incumbent.cutoff - gap
                )
                self._cut_short = false
            return self._pause() or self._cut_short

        request = Request(
            gap / milp.unit,
            milp.scaled_cutoff(cutoff - constant),
            parameters.MILP_PRESOLVE,
            watch=watch,
        )
        answer = self._milp.solve(milp.lp, milp.integer, request, self.clock)
        if answer.bound == math.inf:
            # Infeasibility is a strong claim, so it must be made with presolve and without.
            second = request._replace(presolve=not request.presolve)
            answer = self._milp.solve(milp.lp, milp.integer, second, self.clock)
            seen.clear()
        take(answer.bound)
        for u in answer.points[len(seen) :][-parameters.POLISHED_POINTS :]:
            self._learn(milp, u)
        return answer

    def _lifted(self, milp: Conditioned, u: Array) -> Array:
        return self._outer.disjunctions.conditional(
            self.root.box, milp.point(u)[: self._outer.model.width]
        )

    def _learn(self, milp: Conditioned, u: Array) -> None:
        """Cut a point of the MILP off where it is wrong, and search locally from it."""
        worker, box, width = self._worker, self.root.box, len(self._outer.owners)
        cuts = self._outer.separate(box, milp.point(u)[:width], milp.scale[:width])
        self._cuts.append(cuts)
        z = self._lifted(milp, u)
        improved = worker.incumbent.offer(z)
        self._news |= bool(cuts.size) or improved
        right = (
            improved
            and worker.incumbent.value
            <= milp.bound(float(milp.lp.cost @ u))
            + self._outer.model.constant
            + worker.incumbent.tolerance
        )
        if (
            "heuristics" not in worker.settings.without
            and not right
            and (worker.local.is_new(z) or not self.exact)
        ):
            end = worker.local.search(z)
            if end is not None:
                self._add_supports(end)

    def _add_supports(self, x: Array) -> None:
        box, model = self.root.box, self._outer.model
        self._cuts.append(
            self._outer.supports(box, np.where(model.selected(x, model.owner), box.clip(x), np.nan))
        )
