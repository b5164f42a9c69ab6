"""When the search on the links has its turn."""

from __future__ import annotations

import math

from pyomo_ppr import parameters
from pyomo_ppr.maths.clock import OutOfTimeError
from pyomo_ppr.relaxation.outer import Outer
from pyomo_ppr.relaxation.relaxed import Relaxed
from pyomo_ppr.solver.linked.links import find_links
from pyomo_ppr.solver.linked.search import LinkedSearch
from pyomo_ppr.solver.parallel.worker_pool import WorkerPool
from pyomo_ppr.solver.search.worker import Worker

_FINDING_WORK_PER_ENTRY = 15


class LinkedTurns:
    """It looks for links once a model has proven hard, and gets work by how far ahead it is."""

    def __init__(self, worker: Worker) -> None:
        self._worker, settings = worker, worker.settings
        self._may_look = "links" not in settings.without and settings.method == "auto"
        self.search: LinkedSearch | None = None
        self.work = self.first_bound = 0.0

    def is_due(self, root: Relaxed, work: float, others: float) -> bool:
        """``work`` is that of all the methods, and ``others`` the best bound of the other ones."""
        if self._may_look and math.isfinite(root.bound):
            self._look(root, work)
        search = self.search
        if search is None or search.finished:
            return False
        # On few blocks, one tree may well close first, though its bound lags until the end.
        patience = min(parameters.MANY_BLOCKS / search.size, parameters.LONGEST_LINKED_DELAY)
        if work < patience * parameters.LINKED_HEAD_START:
            return False
        return self.work < self._share(search, others) * (work - self.work)

    def take_up(self, search: LinkedSearch, work: float, first_bound: float) -> None:
        """Go on with a search from a checkpoint, unless the options now rule that out."""
        if self._may_look:
            self._may_look, self.search = False, search
            self.work, self.first_bound = work, first_bound

    def _share(self, search: LinkedSearch, others: float) -> float:
        """Return its work for each unit of the other methods'."""
        least, most = parameters.LINKED_SHARES
        if search.passes >= parameters.FIRST_LINKED_PASSES and search.bound <= self.first_bound:
            return least
        goal = min(self._worker.incumbent.cutoff, search.bound + 1 + abs(search.bound))
        lead = min((goal - others) / max(goal - search.bound, 1e-300), most)
        usual = min(parameters.LINKED_SHARE_PER_BLOCK * search.size, 1.0)
        if lead > 1:
            return min(usual * lead**4, most)
        # With many links for its blocks, its own tree is unlikely to catch up.
        promise = min(search.size / (parameters.BLOCKS_PER_LINK * search.links), 1.0)
        return usual if search.passes < parameters.FIRST_LINKED_PASSES else usual * promise**2

    def step(self, pool: WorkerPool | None) -> tuple[float, int]:
        """Take a turn, and return the bound and the number of new nodes."""
        search, clock = self.search, self._worker.clock
        assert search is not None
        nodes, before, search.dispatcher.pool = search.nodes, clock.work, pool
        search.step(parameters.STEP_WORK)
        self.work += clock.work - before
        return search.bound, search.nodes - nodes

    def _look(self, root: Relaxed, work: float) -> None:
        worker, model = self._worker, self._worker.model
        cost = _FINDING_WORK_PER_ENTRY * model.matrix.nnz
        if work < parameters.LINKED_HEAD_START + cost:
            return
        self._may_look, outer = False, worker.relaxation
        if not isinstance(outer, Outer) or outer.convex:
            return  # cuts bound a convex model as well as its blocks would
        worker.clock.charge(cost)
        try:
            links = find_links(model.with_box(root.box.head(model.n)), worker.clock)
        except OutOfTimeError:
            return
        if links is not None:
            self.search, self.first_bound = LinkedSearch(worker, root, links), root.bound
