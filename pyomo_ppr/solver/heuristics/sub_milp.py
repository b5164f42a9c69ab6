"""Sub-MILPs: fix a cover of the products, or the integers that two points agree on."""

from __future__ import annotations

import numpy as np

from pyomo_ppr import parameters
from pyomo_ppr.backends.conditioning import Conditioned
from pyomo_ppr.backends.milp import Request
from pyomo_ppr.maths.groups import vertex_cover
from pyomo_ppr.maths.polynomial import Array
from pyomo_ppr.maths.rows import Rows
from pyomo_ppr.model.box import Box
from pyomo_ppr.model.disjunctions import GLOBAL
from pyomo_ppr.relaxation.handlers.function import locked_sides
from pyomo_ppr.relaxation.outer import Outer
from pyomo_ppr.relaxation.relaxed import Relaxed
from pyomo_ppr.solver.heuristics.base import Heuristic, Tools

_GAP = 0.01  # of the objective, at which a sub-MILP stops


class _SubMilp(Heuristic):
    def __init__(self, tools: Tools, outer: Outer) -> None:
        super().__init__(tools)
        self._outer, self._calls = outer, 0
        self._box = tools.propagator.propagate(outer.model.box, rounds=1)

    def _solve(self, box: Box, near: Array, size: float, priced: bool = True) -> None:
        """Solve the outer LP on a box with its integers, and search locally from the answer."""
        outer, tools, model = self._outer, self.tools, self._outer.model
        cuts = [outer.first_cuts(box, parameters.FEWEST_TANGENTS), outer.supports(box, near)]
        lp = outer.program(box, Rows.stack(cuts))
        lp = lp._replace(cost=lp.cost * priced)
        integer = np.zeros(len(lp.cost), bool)
        integer[: model.n] = model.integer & (model.owner == GLOBAL)
        gap = _GAP * size if np.isfinite(size) else 1.0
        milp = Conditioned(lp, integer, 0.01 * gap, outer.plain)
        if not milp.usable:
            return
        cutoff = milp.scaled_cutoff(tools.incumbent.cutoff - model.constant)
        request = Request(0.1 * gap / milp.unit, cutoff, True, parameters.SUB_MILP_NODES)
        clock = tools.clock.allot(parameters.SUB_MILP_WORK, parameters.SUB_MILP_TIME_SHARE)
        for u in tools.milp.solve(milp.lp, milp.integer, request, clock).points[:-3:-1]:
            tools.local.search(outer.conditional(box, milp.point(u)[: model.width]))


class AnyChoice(_SubMilp):
    """While there is no point, asks for any integers that the outer LP allows, at any cost."""

    def applies(self, relaxed: Relaxed) -> bool:
        return not self.tools.incumbent.found and self._box is not None

    def run(self, relaxed: Relaxed) -> None:
        assert relaxed.point is not None
        self._solve(relaxed.box, relaxed.point, 1.0, priced=False)


class Cover(_SubMilp):
    """With enough factors fixed, the outer LP is exact. It takes turns between two such covers."""

    def __init__(self, tools: Tools, outer: Outer) -> None:
        super().__init__(tools, outer)
        model, root = outer.model, outer.model.copies.root
        terms = [
            tuple(sorted(root[list(term)].tolist()))
            for t, term in enumerate(model.terms)
            if term[0] != term[-1] and outer.nonconvex[model.n + t]
        ]
        for side in locked_sides(model, outer.nonconvex):
            terms += [(x, x) for x in root[side.arguments[~side.convex(model.box)]].tolist()]
        binaries = np.flatnonzero(model.integer & (model.box.widths <= 1)).tolist()
        first = vertex_cover(terms, binaries)
        others = set(model.factors.tolist()) - set(first) - set(binaries)
        second = [
            v for v in root[sorted(others)].tolist() if any(v in term for term in terms[:2000])
        ]
        second += vertex_cover(terms, [*binaries, *second])
        self._covers = [np.array(sorted(set(cover)), int) for cover in (first, second)]

    def applies(self, relaxed: Relaxed) -> bool:
        return self._box is not None and bool(len(self._covers[0]))

    def run(self, relaxed: Relaxed) -> None:
        assert relaxed.point is not None and self._box is not None
        incumbent, model = self.tools.incumbent, self.tools.model
        self._calls += 1
        x = relaxed.point[: model.n]
        if incumbent.point is not None and self._calls % 4 in (2, 3):
            x = np.nan_to_num(incumbent.point)
        x = np.where(model.integer, np.round(x), x)
        box = self._box
        for batch in np.array_split(self._covers[(self._calls + 1) % 2], parameters.COVER_BATCHES):
            trial = box.copy()
            trial.lower[batch] = trial.upper[batch] = box.clip(x)[batch]
            box = self.tools.propagator.propagate(trial, incumbent.cutoff, 4, settled=box) or box
        self._solve(box, box.clip(x), abs(relaxed.bound))


class Agreement(_SubMilp):
    """Fixes the integers on which the relaxed point agrees with the incumbent (RINS)."""

    def applies(self, relaxed: Relaxed) -> bool:
        assert relaxed.point is not None
        known = self._box is not None and self.tools.incumbent.point is not None
        return known and bool(self.tools.fractions(relaxed.point).any())

    def run(self, relaxed: Relaxed) -> None:
        model, best = self.tools.model, self.tools.incumbent.point
        assert relaxed.point is not None and best is not None and self._box is not None
        choices = model.integer & ~model.is_auxiliary
        same = np.flatnonzero(choices & (np.abs(relaxed.point[: model.n] - best) < 0.1))
        if len(same) < parameters.LEAST_AGREEMENT * choices.sum():
            return
        trial = self._box.copy()
        trial.lower[same] = trial.upper[same] = best[same]
        box = self.tools.propagator.propagate(
            trial, self.tools.incumbent.cutoff, 4, settled=self._box
        )
        if box is not None:
            self._solve(box, box.clip(np.nan_to_num(best)), abs(self.tools.incumbent.value))
