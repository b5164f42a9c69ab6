"""Solve one block globally, again and again, on other boxes and at other prices."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pyomo_ppr import parameters
from pyomo_ppr.backends.milp import HighsMilp
from pyomo_ppr.bounds.products import term_ranges
from pyomo_ppr.maths.clock import Clock
from pyomo_ppr.maths.polynomial import Array
from pyomo_ppr.model.box import Box
from pyomo_ppr.model.model import Model
from pyomo_ppr.relaxation.outer import Outer
from pyomo_ppr.relaxation.relaxed import COLD, Warm
from pyomo_ppr.settings import Settings
from pyomo_ppr.solver.answers.incumbent import Incumbent
from pyomo_ppr.solver.heuristics.local import LocalSearch
from pyomo_ppr.solver.search.node import Node, Queue
from pyomo_ppr.solver.search.worker import Job, Task, Worker

# These parts keep what they learn of one box or one objective, or cost more than a block does.
_LEFT_OUT = frozenset(("conflicts", "lattice", "heuristics"))
_SETUP_WORK, _SOLVE_WORK = 5e3, 400


class Request(NamedTuple):
    """Close block ``number`` to within ``gap``, or spend the ``work``. ``start`` is in the box."""

    number: int
    box: Box
    start: Array | None
    gap: float
    work: float


class Answer(NamedTuple):
    """A proven bound, which is inf if the box has no point, and the best point that was found."""

    number: int
    bound: float
    point: Array | None


class _Best(Incumbent):
    """An incumbent whose tolerance is set for each solve."""

    gap = 0.0

    @property
    def tolerance(self) -> float:
        return self.gap


class BlockSolver(Worker):
    """A worker that keeps its relaxation and its pseudo-costs from one request to the next."""

    def __init__(self, model: Model, settings: Settings, clock: Clock) -> None:
        clock.charge(_SETUP_WORK)
        self._searches = "heuristics" not in settings.without
        without = settings.without | _LEFT_OUT
        settings = replace(settings, cutoff=math.inf, debug_point=None, without=without)
        super().__init__(Job(model, None, settings), _as_it_is, HighsMilp({}, 1), clock)
        self.incumbent = self._best = _Best(model, settings, _as_it_is)
        self.local = LocalSearch(model, self._best, clock, "nlp" not in without)

    @cached_property
    def _first_cuts(self) -> Warm:
        assert isinstance(self.relaxation, Outer)
        box = term_ranges(self.relaxation.model, self.model.box)
        return COLD.with_cuts(self.relaxation.first_cuts(box, parameters.FIRST_TANGENTS))

    def answer(self, request: Request) -> Answer:
        best, clock = self._best, self.clock
        clock.charge(_SOLVE_WORK)
        self.forget()
        best.replace(math.inf, None)
        best.gap = request.gap
        if request.start is not None:
            best.offer(request.start)
        queue, stop = Queue(), clock.work + request.work
        root = self.relax(request.box, self._first_cuts, -math.inf)
        if root is not None:
            self.branching.splitter.set_root(root.box)
            queue.push(Node(root.bound, warm=root.warm))
            # Most blocks close sooner than a local solve would end, so that comes second.
            quick = request.work / 2 if best.found else parameters.QUICK_BLOCK_WORK
            self.explore_queue(queue, Task([], root.box, math.inf, quick), 0.0)
            if queue and root.point is not None and self._searches:
                self.local.search(root.point, request.box)
            rest = max(stop - clock.work, quick)
            self.explore_queue(queue, Task([], root.box, math.inf, rest), 0.0)
        bound = min(queue.bound, self.take_report().discarded)
        return Answer(request.number, bound, None if best.point is None else np.array(best.point))


def _as_it_is(_point: Array, value: float) -> float:
    return value
