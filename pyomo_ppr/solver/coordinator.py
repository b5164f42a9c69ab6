"""The coordinator: it gives each method its turn, and alone draws the global bound."""

from __future__ import annotations

import math
from collections.abc import Callable

from pyomo_ppr import parameters
from pyomo_ppr.backends.milp import MilpSolver
from pyomo_ppr.events import Stepped
from pyomo_ppr.maths.clock import Clock
from pyomo_ppr.maths.polynomial import Array
from pyomo_ppr.relaxation.outer import Outer
from pyomo_ppr.relaxation.piecewise import Piecewise
from pyomo_ppr.relaxation.relaxed import Relaxed
from pyomo_ppr.settings import Settings
from pyomo_ppr.solver import strategy
from pyomo_ppr.solver.answers.bound import Bound, Support
from pyomo_ppr.solver.answers.tracker import Tracker
from pyomo_ppr.solver.linked.turns import LinkedTurns
from pyomo_ppr.solver.parallel.worker_pool import WorkerPool
from pyomo_ppr.solver.search.enumeration import enumerate_box, enumeration_work
from pyomo_ppr.solver.search.milp_search import MilpSearch
from pyomo_ppr.solver.search.root import first_node, has_gained, solve_root
from pyomo_ppr.solver.search.selections import make_worker
from pyomo_ppr.solver.search.state import SearchState
from pyomo_ppr.solver.search.turns import Turns
from pyomo_ppr.solver.search.worker import Job
from pyomo_ppr.solver.tree import Tree


class Coordinator:
    """Searches one presolved model. ``accept`` takes its points to the tracker."""

    def __init__(
        self,
        job: Job,
        settings: Settings,
        tracker: Tracker,
        accept: Callable[[Array], float | None],
        milp: MilpSolver,
        clock: Clock,
    ) -> None:
        self._job, self._settings, self._tracker = job, settings, tracker
        self._milp, self._clock, self._began = milp, clock, clock.work
        self.worker = make_worker(job, lambda x, _: accept(x), milp, clock, events=tracker.events)
        self.state = SearchState(Relaxed(-math.inf, job.model.box))
        self.tree = Tree(self.worker, self.state)
        self._grids: Piecewise | None = None
        self._milp_search: MilpSearch | None = None
        self._enumeration_work = self._last_node = math.inf
        self._rays_tried = self._counted = 0
        self._tree_credit = 0.0  # work that is due to the tree before the MILP's next turn
        self._turns, self.linked = Turns(), LinkedTurns(self.worker)

    def run(self, between_steps: Callable[[], None] = lambda: None) -> None:
        """Search until the tracker is finished, or nothing is left."""
        self._between_steps = between_steps
        try:
            if self.state.queue or (self._open_first_root() and not self._tracker.finished):
                self._plant_tree()
                self._loop()
        finally:
            if self._milp_search is not None:
                self._milp_search.close()
            if self.tree.pool is not None:
                self.tree.pool.close()

    def _loop(self) -> None:
        while self.tree and not self._tracker.finished:
            if self.state.nodes >= self._last_node:
                self.tree.clear(self.tree.open_bound)
            elif self.work > self._enumeration_work:
                self._enumerate()
            elif self._restart_is_due():
                self._open_root(self.state.root, parameters.RESTART_WORK_SHARE * self.work)
            elif self._links_are_due():
                self._step_links()
            elif self._milp_is_due():
                self._step_milp()
            elif "tree" in self._settings.without:
                break
            else:
                self._step_tree()
            self._publish()
            self._between_steps()
            self._try_rays(self.tree.open_bound)
            self._tracker.events.emit(Stepped())

    @property
    def work(self) -> float:
        """All that the search has cost, in earlier calls too."""
        return self.state.earlier_work + self._clock.work - self._began

    def _plant_tree(self) -> None:
        """Give the tree its root, and a head start: the longer, the less a MILP has to offer."""
        worker, root, settings = self.worker, self.state.root, self._settings
        worker.branching.splitter.set_root(root.box)
        self.state.pseudo_costs = worker.branching.costs
        if not self.state.queue:  # a checkpoint may have filled it
            self.state.queue.push(first_node(worker, root))
        if "enumeration" not in settings.without and settings.method == "auto":
            self._enumeration_work = enumeration_work(worker.model, root.box)
        outer = worker.relaxation
        if isinstance(outer, Outer) and strategy.wants_milp(worker.model, root.box, settings):
            self._grids = Piecewise(outer, root.box, self.state.milp.breakpoints)
            integers = max(int(worker.model.choices.sum()), 1)
            longer = 0.0 if self._grids.exact else parameters.GRID_HEAD_START / integers
            self._tree_credit = max(parameters.TREE_HEAD_START, longer, self.state.earlier_work)
            self._tree_credit -= self.state.earlier_work

    def _enumerate(self) -> None:
        """By now it would have been done, so the search is never much slower than this."""
        self._enumeration_work = math.inf
        if enumerate_box(self.worker, self.state.root.box):
            self.tree.clear(math.inf)

    def _links_are_due(self) -> bool:
        others = max(self.tree.open_bound, self.state.milp.bound)
        due = self.linked.is_due(self.state.root, self.work, others)
        return due and not self._turns.closing

    def _step_links(self) -> None:
        self._tracker.enter("parts")
        self._hire()
        bound, nodes = self.linked.step(self.tree.pool)
        self.state.nodes += nodes
        self._tracker.raise_bound(self.worker.incumbent.lattice.raised(bound))

    def _milp_is_due(self) -> bool:
        if self._grids is None or (self._milp_search is not None and self._milp_search.finished):
            return False
        if self._settings.method != "auto" or "tree" in self._settings.without:
            return True
        if self._milp_search is not None and not self._dives_here():
            return True
        # The tree keeps its turn if it is about to close, or is the likelier to find a first point.
        seeking = not self._grids.exact and not self.worker.incumbent.found
        early = seeking and self.work < parameters.POINT_HEAD_START
        return self._tree_credit <= 0 and not early and not self._turns.closing

    def _step_milp(self) -> None:
        assert self._grids is not None
        self._tracker.enter("piecewise")
        if self._milp_search is None and self._grids.exact:
            self.worker.heuristics.leave_to_milp()
        milp_search = self._milp_search = self._milp_search or MilpSearch(
            self.worker, self._grids, self.state, self._milp
        )
        before = milp_search.clock.work
        milp_search.step()
        seeking = not milp_search.exact and not self.worker.incumbent.found
        ahead = seeking or self.tree.open_bound > self.state.milp.bound
        share = self._turns.tree_share(milp_search.exact, milp_search.clock.work, ahead)
        self._tree_credit += share * (milp_search.clock.work - before)
        if self._settings.method == "auto" and "tree" not in self._settings.without:
            self._exchange()

    def _step_tree(self) -> None:
        tree, nodes, before = self.tree, self.state.nodes, self._clock.work
        self._tracker.enter("branch")
        if tree.queue and (self._dives_here() or not (tree.pool and tree.pool.tasks)):
            tree.dive(self.state.root.box, parameters.STEP_WORK, self._tracker.nodes_left)
        self._exchange(parameters.POLL_SECONDS if self.state.nodes == nodes else 0.0)
        if self._tree_credit > 0:
            self._tree_credit -= self._clock.work - before
        incumbent = self.worker.incumbent
        gap = (incumbent.cutoff - tree.open_bound) / (incumbent.tolerance or math.inf)
        self._turns.record(self.worker.tree_work + tree.work_elsewhere, 1 + gap)

    def _open_first_root(self) -> bool:
        """Solve the root, from as far as a checkpoint has taken it."""
        self._tracker.nodes += 1
        begun = self.state.root if self.state.root.bound > -math.inf else None
        return self._open_root(begun, parameters.TIGHTENING_WORK)

    def _open_root(self, earlier: Relaxed | None, work: float) -> bool:
        """Solve the root, or tighten it under a better incumbent; return whether any is left."""

        def progress(root: Relaxed) -> bool:
            self.tree.absorb(self.worker.take_report())
            self._raise_bound(root.bound)
            self._between_steps()
            self._try_rays(root.bound)
            if earlier is None:
                self._hire()
                self.tree.search_elsewhere(root.box)
            else:
                self._exchange()
            return self._tracker.finished

        self._tracker.enter("root")
        root = solve_root(self.worker, earlier, work, progress)
        self.state.tightened_at = self.worker.incumbent.value
        if root is None:
            self.tree.clear(math.inf)
            self._publish()
            return False
        self.state.root = root
        progress(root)
        return True

    def _hire(self) -> None:
        """Start the other workers, once the model has shown that it is not an easy one."""
        settings = self._settings
        size = settings.workers - (settings.executor is None)
        due = self.work > parameters.PARALLEL_HEAD_START
        if self.tree.pool is None and size > 0 and due:
            self.tree.pool = WorkerPool(self._job, self.worker, size, settings.executor)

    def _exchange(self, wait: float = 0.0) -> None:
        self._hire()
        self._count_nodes()
        kept = int(self._dives_here() and self._tracker.stage != "piecewise")
        tree, before = self.tree, self.tree.work_elsewhere
        tree.exchange(
            self.state.root.box, self._tracker.nodes_left, kept, min(wait, self._clock.left)
        )
        work = tree.work_elsewhere - before
        if self._tree_credit > 0:
            self._tree_credit -= work
        if not self._dives_here():
            # The clock's work stands for the time gone by, on which the other methods wait.
            self._clock.charge(work / self._settings.workers)

    def _dives_here(self) -> bool:
        """Return whether this process explores nodes: it leaves that to an executor's workers."""
        pool, settings = self.tree.pool, self._settings
        lent = settings.executor is not None and settings.workers > 1
        return not (lent and pool is not None and pool.ready)

    def _restart_is_due(self) -> bool:
        gained = has_gained(
            self.state.root.bound, self.state.tightened_at, self.worker.incumbent.value
        )
        return gained and "restarts" not in self._settings.without

    def _count_nodes(self) -> None:
        self._tracker.nodes += self.state.nodes - self._counted
        self._counted = self.state.nodes

    def _publish(self) -> None:
        state, incumbent = self.state, self.worker.incumbent
        self.tree.absorb(self.worker.take_report())
        self._count_nodes()
        state.value, state.point = incumbent.value, incumbent.point
        if state.stuck is not None:
            self._last_node = min(self._last_node, state.nodes + parameters.NODES_AFTER_LOST_BOUND)
        if self._milp_search is not None:
            # The root's box, on which the MILP stands, leaves out points above the cutoff.
            claimed = incumbent.lattice.raised(min(state.milp.bound, incumbent.cutoff))
            self._tracker.take(Bound(claimed, Support.MILP))
        self._raise_bound(self.tree.open_bound)

    def _raise_bound(self, open_: float) -> None:
        """Take a bound on all that has not been discarded."""
        lattice = self.worker.incumbent.lattice
        self._tracker.raise_bound(lattice.raised(min(open_, self.state.discarded)))

    def _try_rays(self, bound: float) -> None:
        """While there is no bound, try to prove from ever fewer incumbents that none exists."""
        incumbent = self.worker.incumbent
        if min(bound, self.state.discarded) > -math.inf or "rays" in self._settings.without:
            return
        if self._tracker.solutions and incumbent.improvements > self._rays_tried:
            self._rays_tried = int(parameters.RAY_SPACING * incumbent.improvements)
            self._tracker.seek_ray()
