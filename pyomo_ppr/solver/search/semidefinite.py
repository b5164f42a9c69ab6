"""When a root asks for the semidefinite bound, and whether its nodes get eigenvector cuts."""

from __future__ import annotations

import math
from dataclasses import replace

from pyomo_ppr import parameters
from pyomo_ppr.backends import conic
from pyomo_ppr.bounds.products import term_ranges
from pyomo_ppr.events import Bounded, Separated
from pyomo_ppr.relaxation.conic_cuts import ConicProgram
from pyomo_ppr.relaxation.outer import Outer
from pyomo_ppr.relaxation.relaxed import COLD, Relaxed
from pyomo_ppr.solver.search.worker import Worker


class SemidefiniteRounds:
    """Most QCQPs gain nothing from them. So they are tried once, and go on only while they pay."""

    def __init__(self, worker: Worker) -> None:
        self._worker, self._began, outer = worker, worker.clock.work, worker.relaxation
        self._outer = outer if isinstance(outer, Outer) and outer.eigenvectors else None
        self._by_conic = "conic" not in worker.settings.without

    def before_first_lp(self, root: Relaxed) -> Relaxed:
        """Bound a large model by the conic solver, which is then quicker than the first LP."""
        outer = self._outer
        if outer is None or outer.width + outer.rows.fixed < parameters.CONIC_FIRST_LINES:
            return root
        # The terms have no ranges yet, and without them inexact multipliers prove nothing.
        ranged = replace(root, box=term_ranges(outer.model, root.box.head(outer.model.n)))
        program = self._program(outer, ranged)
        return root if program is None else self._with_conic_cuts(outer, ranged, program)

    def after_lp(self, root: Relaxed, patient: bool) -> Relaxed | None:
        """Return a better root, or None if it holds nothing below the cutoff.

        If ``patient``, wait until the root has cost as much as a conic solve would.
        """
        worker, outer = self._worker, self._outer
        if outer is None or outer.eigenvectors is None or root.point is None:
            return root
        start, program = root, self._program(outer, root)
        if patient and (program is None or program.work > worker.clock.work - self._began):
            return root
        if program is not None:
            start = self._with_conic_cuts(outer, root, program)
        paid, outer.eigenvectors.separating = outer.eigenvectors.separating, True
        solved = worker.relax(start.box, start.warm, start.bound)
        if solved is None:
            return None
        gap = min(worker.incumbent.cutoff - root.bound, 1 + abs(root.bound))
        if solved.bound > root.bound + parameters.LEAST_SEMIDEFINITE_GAIN * gap:
            return solved
        outer.eigenvectors.separating, self._outer = paid, None
        return solved if paid else replace(root, bound=solved.bound)

    def _program(self, outer: Outer, root: Relaxed) -> ConicProgram | None:
        if not self._by_conic or not conic.is_available():
            return None
        warm = root.warm or COLD.with_cuts(outer.first_cuts(root.box, parameters.FIRST_TANGENTS))
        program = ConicProgram(outer, root.box, warm.cuts)
        return program if program.is_practical else None

    def _with_conic_cuts(self, outer: Outer, root: Relaxed, program: ConicProgram) -> Relaxed:
        worker = self._worker
        bound, cuts = program.solve(worker.clock.share(parameters.CONIC_TIME_SHARE))
        worker.events.emit(Separated(root.box, cuts))
        worker.events.emit(Bounded("the conic solver", root.box, bound, math.inf))
        warm = root.warm or COLD.with_cuts(program.given_cuts)
        return replace(root, bound=max(root.bound, bound), warm=warm.with_cuts(cuts))
