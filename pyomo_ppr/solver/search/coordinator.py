"""The coordinator: it alone holds the open nodes, and draws the global bound from them."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from pyomo_ppr.backends.milp import MilpSolver
from pyomo_ppr.maths.clock import Clock
from pyomo_ppr.model.box import Box
from pyomo_ppr.solver import parameters, rays, strategy
from pyomo_ppr.solver.ledger import Ledger
from pyomo_ppr.solver.relaxations.base import Relaxed
from pyomo_ppr.solver.relaxations.outer import Outer
from pyomo_ppr.solver.search.node import Node, Queue
from pyomo_ppr.solver.search.root import solve_root
from pyomo_ppr.solver.search.scheme import Scheme
from pyomo_ppr.solver.search.worker import Job, Report, Task, Worker


class Coordinator:
    """Searches one presolved model. ``way_back`` maps its points to those of the ledger's."""

    def __init__(
        self,
        job: Job,
        ledger: Ledger,
        way_back: Callable[[np.ndarray], np.ndarray],
        milp: MilpSolver,
        clock: Clock,
    ) -> None:
        self._job, self._ledger, self._milp, self._clock = job, ledger, milp, clock
        self.worker = Worker(job, lambda x, _: ledger.accept(way_back(x)), milp, clock)
        self._queue, self._discarded = Queue(), math.inf
        self._root: Relaxed | None = None
        self._scheme: Scheme | None = None
        self._tightened_at = math.inf  # the incumbent's value when the root was last tightened
        self._rays_tried = 0
        self._credit = self._credited = (
            0.0  # the tree's unspent work, and the MILP's that earned it
        )
        self._last_node = math.inf
        self.stuck: Box | None = None

    def run(self) -> None:
        """Search until the ledger is finished, or nothing is left."""
        worker, ledger, settings = self.worker, self._ledger, self._job.settings
        ledger.enter("root")
        self._open_root(parameters.TIGHTENING_WORK)
        if self._root is None or ledger.finished:
            return
        worker.branching.splitter.set_root(self._root.box)
        self._queue.push(Node(self._root.bound, warm=self._root.warm))
        outer = isinstance(worker.relaxation, Outer)
        if outer and strategy.wants_milp(self._job.model, self._root.box, settings):
            worker.leave_to_milp()
            if settings.method == "auto":
                self._grow(parameters.TREE_HEAD_START)
            if self._queue and self._root is not None and not ledger.finished:
                self._scheme = Scheme(worker, self._root, self._milp, self._between_milp_steps)
                ledger.enter("piecewise")
                self._scheme.run()
                self._publish()
        if "tree" not in settings.without:
            self._grow(math.inf)

    def _open_root(self, work: float) -> None:
        """Solve the root, or tighten it again under a better incumbent; the nodes stay valid."""

        def progress(bound: float) -> bool:
            self._absorb(self.worker.take_report())
            self._raise_bound(bound)
            self._try_rays(bound)
            return self._ledger.finished

        self._ledger.nodes += self._root is None
        self._root = solve_root(self.worker, self._root, work, progress)
        self._tightened_at = self.worker.incumbent.value
        if self._root is None:
            self._queue.drain()
        elif self._scheme is not None:
            self._scheme.root = self._root
        progress(math.inf if self._root is None else self._root.bound)

    def _between_milp_steps(self) -> bool:
        """Give the tree its share of the work, and return whether the search is over."""
        scheme, ledger, settings = self._scheme, self._ledger, self._job.settings
        assert scheme is not None
        self._publish()
        if settings.method == "auto" and "tree" not in settings.without and not ledger.finished:
            share = parameters.TREE_SHARE_BEHIND if scheme.exact else parameters.TREE_SHARE_GRIDDED
            if self._queue.bound > scheme.bound and scheme.clock.work > parameters.MILP_HEAD_START:
                share = (
                    parameters.TREE_SHARE_CHASING if scheme.exact else parameters.TREE_SHARE_AHEAD
                )
            self._credit += share * (scheme.clock.work - self._credited)
            self._credited = scheme.clock.work
            if self._credit > 0:
                start = self._clock.work
                self._grow(self._credit, restarts=False)
                self._credit -= self._clock.work - start
                ledger.enter("piecewise")
        return ledger.finished or not self._queue

    def _grow(self, work: float, restarts: bool = True) -> None:
        """Explore nodes until the work is spent."""
        ledger, queue, stop = self._ledger, self._queue, self._clock.work + work
        while queue and not ledger.finished and self._clock.work < stop:
            if ledger.nodes >= self._last_node:
                self._discarded = min(self._discarded, queue.bound)
                queue.drain()
                break
            if restarts and self._restart_is_due():
                ledger.enter("root")
                self._open_root(parameters.RESTART_WORK_SHARE * self._clock.work)
                continue
            ledger.enter("branch")
            assert self._root is not None
            task = Task(
                [queue.pop()],
                self._root.box,
                queue.bound,
                stop - self._clock.work,
                ledger.nodes_left,
                1,
            )
            self._absorb(self.worker.explore(task))
            self._publish()
            self._try_rays(queue.bound)

    def _restart_is_due(self) -> bool:
        assert self._root is not None
        value, bound = self.worker.incumbent.value, self._root.bound
        if "restarts" in self._job.settings.without or value == self._tightened_at:
            return False
        gap = self._tightened_at - bound
        return gap == math.inf or value - bound < parameters.RESTART_GAP_SHARE * gap

    def _absorb(self, report: Report) -> None:
        self._ledger.nodes += report.nodes
        self._discarded = min(self._discarded, report.discarded)
        for node in report.open:
            self._queue.push(node)
        if report.stuck is not None and self.stuck is None:
            self.stuck = report.stuck
            self._last_node = self._ledger.nodes + parameters.NODES_AFTER_LOST_BOUND

    def _publish(self) -> None:
        self._absorb(self.worker.take_report())
        if self._scheme is not None:
            # The root's box, on which the MILP stands, leaves out points above the cutoff.
            word = min(self._scheme.bound, self.worker.incumbent.cutoff)
            self._ledger.take_word(self.worker.incumbent.lattice.raised(word))
        self._raise_bound(self._queue.bound)

    def _raise_bound(self, open_: float) -> None:
        """Take a bound on all that has not been discarded."""
        self._ledger.raise_bound(self.worker.incumbent.lattice.raised(min(open_, self._discarded)))

    def _try_rays(self, bound: float) -> None:
        """While there is no bound, try to prove from ever fewer incumbents that none exists."""
        incumbent = self.worker.incumbent
        unbounded = (
            min(bound, self._discarded) == -math.inf and "rays" not in self._job.settings.without
        )
        if unbounded and incumbent.point is not None and incumbent.improvements > self._rays_tried:
            self._rays_tried = int(1.3 * incumbent.improvements)
            self._ledger.unbounded |= rays.is_unbounded(
                self._job.model, incumbent.point, self._clock
            )
