"""Below a node that has decided every Disjunct, the search goes on in a plain model.

That model has no copies and no hull. Presolve, RLT and tightening by LPs then see all its rows
together, which no relaxation of the disjunctions can offer.
"""

from __future__ import annotations

import math
import uuid
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pyomo_ppr import parameters
from pyomo_ppr.backends.milp import MilpSolver
from pyomo_ppr.events import Events, Tightened
from pyomo_ppr.maths.clock import Clock, OutOfTimeError
from pyomo_ppr.maths.polynomial import Array
from pyomo_ppr.model.box import Box
from pyomo_ppr.presolve.chain import Chain
from pyomo_ppr.presolve.draft import Reduction
from pyomo_ppr.presolve.selection import dissolve
from pyomo_ppr.presolve.tightening import InfeasibleError
from pyomo_ppr.relaxation.outer import Outer
from pyomo_ppr.relaxation.relaxed import Relaxed
from pyomo_ppr.solver.search.debug import DebugSolution, presolved_point
from pyomo_ppr.solver.search.node import Node
from pyomo_ppr.solver.search.root import has_gained, solve_root
from pyomo_ppr.solver.search.worker import Job, Worker

_PRESOLVE_WORK_PER_ENTRY = 40


class Selection(NamedTuple):
    """What the nodes of one plain model share. It is all that a worker needs to search them.

    ``origin`` is the box that it was made from, and ``way_back`` leads to that box's variables.
    """

    token: str
    job: Job
    way_back: list[Reduction]
    origin: Box
    root: Relaxed
    tightened_at: float


def make_worker(
    job: Job,
    accept: Callable[[Array, float], float | None],
    milp: MilpSolver,
    clock: Clock,
    seed: int = 0,
    events: Events | None = None,
) -> Worker:
    """Return a worker of the kind that the model calls for."""
    dissolving = job.model.disjunctions and "selections" not in job.settings.without
    return (DisjunctiveWorker if dissolving else Worker)(job, accept, milp, clock, seed, events)


class _Plain:
    """A worker for one selection, which shares the incumbent of the ``whole`` model's."""

    def __init__(self, selection: Selection, whole: Worker, milp: MilpSolver) -> None:
        self.selection, self._whole = selection, whole
        self.worker = Worker(selection.job, self._accept, milp, whole.clock)
        self.worker.branching.splitter.set_root(selection.root.box)

    def _accept(self, x: Array, _value: float) -> float | None:
        for reduction in reversed(self.selection.way_back):
            x = reduction.back(x)
        return self._whole.incumbent.value if self._whole.incumbent.offer(x) else None

    def catch_up(self) -> None:
        incumbent, known = self.worker.incumbent, self._whole.incumbent
        incumbent.replace(known.value, None)
        incumbent.cutoff = known.cutoff

    def tighten(self, first: bool) -> bool:
        """Solve the root, or take it up again; return whether any of it is left."""
        worker, earlier = self.worker, None if first else self.selection.root
        work = parameters.SELECTION_TIGHTENING_WORK
        root = solve_root(worker, earlier, work, lambda _: worker.clock.left <= 0)
        empty = replace(self.selection.root, bound=math.inf)
        self.selection = self.selection._replace(
            root=root or empty, tightened_at=worker.incumbent.value
        )
        if first and root is not None:
            worker.branching.splitter.set_root(root.box)
        return root is not None


class DisjunctiveWorker(Worker):
    """A worker for a model with disjunctions."""

    _last_open: Relaxed | None = None  # the latest relaxation in which a Disjunct was undecided

    @cached_property
    def _plain(self) -> dict[str, _Plain]:
        """The workers for some selections, the one used last at the end."""
        return {}

    @cached_property
    def _dissolves(self) -> bool:
        """Whether space needs splitting. If not, cuts soon settle a node with no open Disjunct."""
        return isinstance(self.relaxation, Outer) and not self.relaxation.convex

    @property
    def _indicators_first(self) -> bool:
        return self._dissolves

    def forget(self) -> None:
        self._plain.clear()  # their roots were tightened under the cutoff

    def process(self, node: Node, root: Box) -> list[Node]:
        if node.selection is None:
            return super().process(node, root)
        if self._is_cut_off(node.bound):
            return []
        try:
            plain = self.plain_for(node.selection)
        except OutOfTimeError:
            return [node]
        own = plain.selection
        if has_gained(own.root.bound, own.tightened_at, self.incumbent.value):
            plain.tighten(first=False)
        node = node._replace(bound=max(node.bound, plain.selection.root.bound), selection=None)
        before = self.clock.work
        children = plain.worker.process(node, plain.selection.root.box)
        self.tree_work += self.clock.work - before
        if self._last_open is not None and self.heuristics.is_due(self.tree_work):
            # A better selection would spare much of the work on this one.
            self.heuristics.search_near(self._last_open, self.tree_work, eager=False)
        return self._taken_over(plain, children)

    def _branch(self, node: Node, bound: float) -> list[Node]:
        if not self._dissolves:
            return super()._branch(node, bound)
        relaxed = self.relaxation.relaxed(bound, node.warm)
        if relaxed.box.widths[self.model.copies.all_indicators].any():
            self._last_open = relaxed
            return super()._branch(node, bound)
        self._offer_point()
        if self._is_cut_off(bound):
            return []
        try:
            selection = self.select(relaxed)
            if selection is None:
                return super()._branch(node, bound)
            plain = self.plain_for(selection)
            left = plain.tighten(first=True)
        except InfeasibleError:
            self.events.emit(Tightened("a selection", relaxed.box, None, self.incumbent.cutoff))
            return []
        except OutOfTimeError:
            return [node._replace(bound=relaxed.bound)]
        own = plain.selection.root
        child = Node(max(relaxed.bound, own.bound), 2 * node.number, warm=own.warm)
        return self._taken_over(plain, [child] if left else [])

    def select(self, relaxed: Relaxed) -> Selection | None:
        """Return the presolved plain model of a node, unless no variable is left in it."""
        first, settings = dissolve(self.model, relaxed.box), self.settings
        self.clock.charge(_PRESOLVE_WORK_PER_ENTRY * first.after.matrix.nnz)
        chain = Chain(first.after, self.clock, settings.without)
        chain.simplify()
        chain.reshape()
        if not chain.model.n or np.all(chain.model.is_auxiliary):
            return None
        reductions, point = [first, *chain.reductions], None
        known = settings.debug_point
        if known is not None and DebugSolution(self.model, known).is_in(relaxed.box):
            point = presolved_point(known[: self.model.n], reductions)
        # A lattice of its own would prune by more than the whole model's bound can make up.
        settings = replace(settings, debug_point=point, without=settings.without | {"lattice"})
        job, root = Job(chain.model, None, settings), Relaxed(-math.inf, chain.model.box)
        return Selection(uuid.uuid4().hex, job, reductions, relaxed.box, root, math.inf)

    def plain_for(self, selection: Selection) -> _Plain:
        """Return the worker for a selection, which is made if it is not at hand."""
        plain = self._plain.pop(selection.token, None) or _Plain(selection, self, self._milp)
        self._plain[selection.token] = plain
        if len(self._plain) > parameters.KEPT_SELECTIONS:
            del self._plain[next(iter(self._plain))]
        plain.catch_up()
        return plain

    def _taken_over(self, plain: _Plain, children: list[Node]) -> list[Node]:
        """Take a plain worker's report into this one's, and mark its nodes."""
        report = plain.worker.take_report()
        self._report.nodes += report.nodes
        self.discard(report.discarded)
        if report.stuck is not None:
            self._report.stuck = plain.selection.origin
        return [child._replace(selection=plain.selection) for child in children]
