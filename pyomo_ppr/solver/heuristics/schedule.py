"""Which heuristics a model gets, and when each runs."""

from __future__ import annotations

import math

from pyomo_ppr import parameters
from pyomo_ppr.backends import interior
from pyomo_ppr.maths.polynomial import Array
from pyomo_ppr.relaxation.base import Relaxation
from pyomo_ppr.relaxation.outer import Outer
from pyomo_ppr.relaxation.relaxed import Relaxed
from pyomo_ppr.solver.heuristics.base import Heuristic, Rounding, Tools
from pyomo_ppr.solver.heuristics.diving import Diving
from pyomo_ppr.solver.heuristics.flips import Flips, has_corners_only
from pyomo_ppr.solver.heuristics.neighbours import Neighbours
from pyomo_ppr.solver.heuristics.sub_milp import Agreement, AnyChoice, Cover
from pyomo_ppr.solver.heuristics.walk import SelectionWalk


class Schedule:
    """``work`` is what all its heuristics have spent."""

    def __init__(self, tools: Tools, relaxation: Relaxation, without: frozenset[str]) -> None:
        self._tools, self.work, self._next_look = tools, 0.0, 0.0
        self._heuristics = [] if "heuristics" in without else _chosen(tools, relaxation, without)

    def leave_to_milp(self) -> None:
        """Drop the heuristics that a MILP solver runs by itself."""
        own = (Agreement, AnyChoice)
        self._heuristics = [each for each in self._heuristics if not isinstance(each, own)]

    def search_from(self, x: Array) -> None:
        """Run the heuristics that need no relaxation."""
        model = self._tools.model
        start = Relaxed(-math.inf, model.box, x)
        sparse = len(model.terms) < parameters.FLIPS_FIRST_TERMS_PER_VARIABLE * model.n
        for heuristic in self._heuristics:
            waits = sparse and isinstance(heuristic, Flips)
            if heuristic.always_first and not waits and self._tools.clock.left > 0:
                self.work += heuristic.call(start)

    def is_due(self, tree_work: float) -> bool:
        """Return whether to call `search_near`, far sooner than asking each heuristic would."""
        if tree_work < self._next_look:
            return False
        self._next_look = tree_work + parameters.HEURISTIC_PERIOD
        return any(heuristic.is_due(tree_work) for heuristic in self._heuristics)

    def search_near(self, relaxed: Relaxed, tree_work: float, eager: bool) -> None:
        """Run the heuristics whose share of the tree's work allows it.

        If ``eager``, they all run until there is a point, and the local search in any case.
        """
        incumbent = self._tools.incumbent
        if relaxed.point is None:
            return
        for point in relaxed.corners if eager else ():
            incumbent.offer(point)
        for heuristic in self._heuristics:
            if relaxed.bound >= incumbent.cutoff or self._tools.clock.left <= 0:
                break
            urgent = eager and (heuristic.always_first or not incumbent.found)
            due = not eager and heuristic.is_due(tree_work)
            if (urgent or due) and heuristic.applies(relaxed):
                self.work += heuristic.call(relaxed)


def _chosen(tools: Tools, relaxation: Relaxation, without: frozenset[str]) -> list[Heuristic]:
    model, chosen = tools.model, list[Heuristic]([Rounding(tools)])
    if not isinstance(relaxation, Outer):
        return chosen
    if "flips" not in without and has_corners_only(model):
        chosen.insert(0, Flips(tools))
    if model.integer.any() and model.all_rows:
        if "diving" not in without:
            chosen.append(Diving(tools, relaxation))
        if "sub-milp" not in without:
            chosen += [kind(tools, relaxation) for kind in (Cover, Agreement, AnyChoice)]
        if "neighbours" not in without:
            chosen.append(Neighbours(tools))
        walks = without.isdisjoint(("walk", "nlp")) and interior.is_available()
        if walks and model.disjunctions and len(model.factors):
            chosen.append(SelectionWalk(tools))
    return chosen
