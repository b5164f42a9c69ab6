"""The coordinator: it gives each method its turn, and alone draws the global bound."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from pyomo_ppr.backends.milp import MilpSolver
from pyomo_ppr.maths.clock import Clock
from pyomo_ppr.maths.polynomial import Array
from pyomo_ppr.solver import parameters, strategy
from pyomo_ppr.solver.ledger import Ledger
from pyomo_ppr.solver.relaxations.base import Relaxed
from pyomo_ppr.solver.relaxations.outer import Outer
from pyomo_ppr.solver.relaxations.piecewise import Piecewise
from pyomo_ppr.solver.search.crew import Crew
from pyomo_ppr.solver.search.enumeration import enumerate_box, enumeration_work
from pyomo_ppr.solver.search.node import Node
from pyomo_ppr.solver.search.root import has_gained, solve_root
from pyomo_ppr.solver.search.scheme import Scheme
from pyomo_ppr.solver.search.selections import make_worker
from pyomo_ppr.solver.search.tree import Tree
from pyomo_ppr.solver.search.turns import Turns
from pyomo_ppr.solver.search.worker import Job
from pyomo_ppr.solver.settings import Settings


class Coordinator:
    """Searches one presolved model. ``accept`` takes its points to the ledger."""

    def __init__(
        self,
        job: Job,
        settings: Settings,
        ledger: Ledger,
        accept: Callable[[Array], float | None],
        milp: MilpSolver,
        clock: Clock,
    ) -> None:
        self._job, self._settings, self._ledger = job, settings, ledger
        self._milp, self._clock, self._began = milp, clock, clock.work
        self.worker = make_worker(job, lambda x, _: accept(x), milp, clock)
        self.tree = Tree(self.worker)
        self._root = Relaxed(-math.inf, job.model.box)
        self._scheme: Scheme | None = None
        self._tightened_at = math.inf  # the incumbent's value when the root was last tightened
        self._enumeration_work = math.inf
        self._rays_tried = self._counted = 0
        self._last_node = math.inf
        self._tree_credit = 0.0  # work that the MILP's has earned the tree, and that is unspent
        self._milp_work = 0.0
        self._turns = Turns()

    def run(self) -> None:
        """Search until the ledger is finished, or nothing is left."""
        try:
            self._search()
        finally:
            if self.tree.crew is not None:
                self.tree.crew.close()

    def _search(self) -> None:
        worker, ledger, settings = self.worker, self._ledger, self._settings
        ledger.nodes += 1
        if not self._open_root(None, parameters.TIGHTENING_WORK) or ledger.finished:
            return
        root = self._root
        worker.branching.splitter.set_root(root.box)
        self.tree.queue.push(Node(root.bound, warm=root.warm))
        if "enumeration" not in settings.without and settings.method == "auto":
            self._enumeration_work = enumeration_work(worker.model, root.box)
        if isinstance(worker.relaxation, Outer) and strategy.wants_milp(
            worker.model, root.box, settings
        ):
            self._run_scheme(Piecewise(worker.relaxation, root.box))
        if "tree" not in settings.without:
            self._grow(math.inf)

    def _run_scheme(self, grids: Piecewise) -> None:
        """Give the tree a head start, the longer the less a MILP has to offer, and then share."""
        worker, ledger = self.worker, self._ledger
        if grids.exact:
            worker.heuristics.leave_to_milp()
        if self._settings.method == "auto":
            integers = np.count_nonzero(worker.model.integer & ~worker.model.lifted)
            longer = 0.0 if grids.exact else parameters.GRID_HEAD_START / integers
            self._grow(max(parameters.TREE_HEAD_START, longer))
            while self.tree and not ledger.finished and self._keeps_its_turn(grids.exact):
                self._grow(parameters.TREE_HEAD_START)
        if self.tree and not ledger.finished:
            self._scheme = Scheme(worker, grids, self._root, self._milp, self._between_milp_steps)
            ledger.enter("piecewise")
            self._scheme.run()
            self._publish()

    def _keeps_its_turn(self, exact: bool) -> bool:
        """Return whether the tree is about to close, or is the likelier to find a first point."""
        early = self._clock.work - self._began < parameters.POINT_HEAD_START
        return self._turns.closing or (early and not exact and not self.worker.incumbent.found)

    def _open_root(self, earlier: Relaxed | None, work: float) -> bool:
        """Solve the root, or tighten it under a better incumbent; return whether any is left."""

        def progress(root: Relaxed) -> bool:
            self.tree.absorb(self.worker.take_report())
            self._raise_bound(root.bound)
            self._try_rays(root.bound)
            if earlier is None:
                self._hire()
                self.tree.search_elsewhere(root.box)
            else:
                self._exchange()
            return self._ledger.finished

        self._ledger.enter("root")
        root = solve_root(self.worker, earlier, work, progress)
        self._tightened_at = self.worker.incumbent.value
        if root is None:
            self.tree.clear(math.inf)
            self._publish()
            return False
        self._root = root
        if self._scheme is not None:
            self._scheme.root = root
        progress(root)
        return True

    def _hire(self) -> None:
        """Start the other workers, once the model has shown that it is not an easy one."""
        settings = self._settings
        size = settings.workers - (settings.executor is None)
        due = self._clock.work - self._began > parameters.PARALLEL_HEAD_START
        if self.tree.crew is None and size > 0 and due:
            self.tree.crew = Crew(self._job, self.worker, size, settings.executor)

    def _exchange(self, wait: float = 0.0) -> None:
        self._hire()
        self._count_nodes()
        kept = int(self._dives_here() and self._ledger.stage != "piecewise")
        tree, before = self.tree, self.tree.work_elsewhere
        tree.exchange(self._root.box, self._ledger.nodes_left, kept, min(wait, self._clock.left))
        work = tree.work_elsewhere - before
        if self._tree_credit > 0:
            self._tree_credit -= work
        if not self._dives_here():
            # The clock's work stands for the time gone by, on which the other methods wait.
            self._clock.charge(work / self._settings.workers)

    def _dives_here(self) -> bool:
        """Return whether this process explores nodes: it leaves that to an executor's workers."""
        crew, settings = self.tree.crew, self._settings
        lent = settings.executor is not None and settings.workers > 1
        return not (lent and crew is not None and crew.ready)

    def _between_milp_steps(self) -> bool:
        """Give the tree its share of the work, and return whether the search is over."""
        scheme, ledger, tree = self._scheme, self._ledger, self.tree
        assert scheme is not None
        if self._settings.method == "auto" and "tree" not in self._settings.without:
            self._exchange()
            self._tree_credit += self._tree_share(scheme) * (scheme.clock.work - self._milp_work)
            self._milp_work = scheme.clock.work
            if self._tree_credit > 0 and self._dives_here():
                start = self._clock.work
                self._grow(self._tree_credit, restarts=False)
                self._tree_credit -= self._clock.work - start
                while self._turns.closing and tree and not ledger.finished:
                    self._grow(parameters.TREE_HEAD_START, restarts=False)
                ledger.enter("piecewise")
        self._publish()
        return ledger.finished or not tree

    def _tree_share(self, scheme: Scheme) -> float:
        seeking = not scheme.exact and not self.worker.incumbent.found
        ahead = seeking or self.tree.open_bound > scheme.bound
        return self._turns.tree_share(scheme.exact, scheme.clock.work, ahead)

    def _grow(self, work: float, restarts: bool = True) -> None:
        """Explore nodes until the work is spent."""
        ledger, tree, clock = self._ledger, self.tree, self._clock
        stop = clock.work + work
        while tree and not ledger.finished and clock.work < stop:
            if tree.nodes >= self._last_node:
                tree.clear(tree.open_bound)
            elif clock.work - self._began > self._enumeration_work:
                # By now it would have been done, so the search is never much slower than this.
                self._enumeration_work = math.inf
                if enumerate_box(self.worker, self._root.box):
                    tree.clear(math.inf)
            elif restarts and self._restart_is_due():
                self._open_root(
                    self._root, parameters.RESTART_WORK_SHARE * (clock.work - self._began)
                )
            else:
                ledger.enter("branch")
                self._step(stop - clock.work)
            self._publish()
            self._try_rays(tree.open_bound)
            self._note_pace()

    def _note_pace(self) -> None:
        incumbent, tree = self.worker.incumbent, self.tree
        gap = (incumbent.cutoff - tree.open_bound) / (incumbent.tolerance or math.inf)
        self._turns.record(self.worker.tree_work + tree.work_elsewhere, 1 + gap)

    def _step(self, work: float) -> None:
        tree, nodes = self.tree, self.tree.nodes
        if tree.queue and (self._dives_here() or not (tree.crew and tree.crew.tasks)):
            most = work if tree.crew is None else min(work, parameters.TASK_WORK / 2)
            tree.dive(self._root.box, most, self._ledger.nodes_left)
        self._exchange(parameters.POLL_SECONDS if tree.nodes == nodes else 0.0)

    def _restart_is_due(self) -> bool:
        gained = has_gained(self._root.bound, self._tightened_at, self.worker.incumbent.value)
        return gained and "restarts" not in self._settings.without

    def _count_nodes(self) -> None:
        self._ledger.nodes += self.tree.nodes - self._counted
        self._counted = self.tree.nodes

    def _publish(self) -> None:
        tree, incumbent = self.tree, self.worker.incumbent
        tree.absorb(self.worker.take_report())
        self._count_nodes()
        if tree.stuck is not None:
            self._last_node = min(self._last_node, tree.nodes + parameters.NODES_AFTER_LOST_BOUND)
        if self._scheme is not None:
            # The root's box, on which the MILP stands, leaves out points above the cutoff.
            word = min(self._scheme.bound, incumbent.cutoff)
            self._ledger.take_word(incumbent.lattice.raised(word))
        self._raise_bound(tree.open_bound)

    def _raise_bound(self, open_: float) -> None:
        """Take a bound on all that has not been discarded."""
        lattice = self.worker.incumbent.lattice
        self._ledger.raise_bound(lattice.raised(min(open_, self.tree.discarded)))

    def _try_rays(self, bound: float) -> None:
        """While there is no bound, try to prove from ever fewer incumbents that none exists."""
        incumbent = self.worker.incumbent
        if min(bound, self.tree.discarded) > -math.inf or "rays" in self._settings.without:
            return
        if self._ledger.solutions and incumbent.improvements > self._rays_tried:
            self._rays_tried = int(parameters.RAY_SPACING * incumbent.improvements)
            self._ledger.seek_ray()
