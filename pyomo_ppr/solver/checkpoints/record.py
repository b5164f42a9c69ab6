"""What a checkpoint knows of one model: its points, its bounds, and the search that is open."""

from __future__ import annotations

import logging
import math
from collections.abc import Callable
from dataclasses import replace

from pyomo_ppr.events import State, Stepped
from pyomo_ppr.presolve.chain import Chain
from pyomo_ppr.relaxation.priced_groups import priced_groups
from pyomo_ppr.settings import Settings, gap_tolerance
from pyomo_ppr.solver.answers.bound import Bound, Support
from pyomo_ppr.solver.answers.lattice import Lattice
from pyomo_ppr.solver.answers.tracker import Tracker
from pyomo_ppr.solver.checkpoints import models
from pyomo_ppr.solver.checkpoints.file import Data
from pyomo_ppr.solver.checkpoints.trees import SavedTree
from pyomo_ppr.solver.coordinator import Coordinator
from pyomo_ppr.solver.search.worker import Job

logger = logging.getLogger("pyomo_ppr")


def new_entry() -> Data:
    """Return the data of a model of which nothing is known."""
    bounds = {"proven": -math.inf, "claimed": -math.inf, "trusts_milp": True}
    return {"points": [], **bounds, "search": None}


class Record:
    """Keeps an ``entry`` of the file up to date while one tracker follows its model.

    The points and the bounds hold whatever the options. The open nodes are boxes in the presolved
    model, and say nothing of another. So the entry holds that model too, and a resumed search goes
    on in it, even if presolve now ends elsewhere.

    ``offer`` is told of each moment at which the file could be written. Its argument, if any,
    brings the entry's search up to date.
    """

    def __init__(
        self,
        entry: Data,
        settings: Settings,
        tracker: Tracker,
        offer: Callable[[Callable[[], None] | None], None],
    ) -> None:
        self._entry, self._settings, self._tracker, self._offer = entry, settings, tracker, offer
        self._resumed: Data | None = None
        self._presolved: Data = {}
        self._recall()
        tracker.events.listen(State, self._note)

    def _recall(self) -> None:
        entry, tracker = self._entry, self._tracker
        if not entry["trusts_milp"]:
            tracker.withdraw_claims()
        tracker.recall(entry["points"])
        if entry["claimed"] > -math.inf:
            tracker.take(Bound(entry["claimed"], Support.MILP))
            tracker.raise_bound(entry["proven"])

    def _note(self, _state: State) -> None:
        entry, tracker = self._entry, self._tracker
        if tracker.solutions:
            best = tracker.solutions[-self._settings.pool_size :]
            entry["points"] = [solution.point for solution in best]
        entry["trusts_milp"] &= tracker.trusting
        entry["proven"] = max(entry["proven"], float(tracker.proven))
        claimed = max(entry["claimed"], float(tracker.bound))
        entry["claimed"] = claimed if entry["trusts_milp"] else entry["proven"]
        self._offer(None)

    @property
    def has_search(self) -> bool:
        """Whether an earlier call has got past the first heuristics."""
        return self._entry["search"] is not None

    def choose(self, job: Job, chain: Chain) -> Job:
        """Return the saved search's job if that can go on, and otherwise the new one."""
        origins = [chain.origin(v) for v in range(job.model.n)]
        frame = models.fingerprint(models.of_frame(job.model), origins)
        saved = self._entry["search"]
        if saved is not None and saved["presolved"]["frame"] != frame:
            logger.info("Presolve has left other variables, so the tree starts from its root.")
        elif saved is not None:
            model = models.unpack(saved["presolved"], job.model)
            if not self._has_pruned_too_much(saved, Lattice.of(model), model.constant):
                self._resumed = saved
                # Pruning by a looser gap would spoil the tree for the call that asked for less.
                gaps = {name: min(saved[name], getattr(job.settings, name)) for name in _GAPS}
                groups = job.groups and priced_groups(model, job.settings)
                job = Job(model, groups, replace(job.settings, **gaps))
        self._presolved = {"frame": frame, **models.pack(job.model)}
        return job

    def _has_pruned_too_much(self, saved: Data, lattice: Lattice, constant: float) -> bool:
        """Return whether this call needs a higher bound than the nodes that were dropped have."""
        needed = self._needed(self._settings, constant)
        discarded = lattice.raised(saved["tree"]["discarded"])
        return discarded < needed and saved["needed"] < needed

    def _needed(self, settings: Settings, constant: float) -> float:
        """Return the bound at which a search with these settings is over."""
        value = self._tracker.value
        return min(value - gap_tolerance(settings, value, constant), settings.cutoff)

    def attach(self, coordinator: Coordinator) -> bool:
        """Give a new coordinator the saved search, if there is one, and return whether there is."""
        self._coordinator, self._tree = coordinator, SavedTree(coordinator)
        if self._resumed is not None:
            self._tree.restore(self._resumed["tree"])
        self._tracker.events.listen(Stepped, lambda _: self._offer(self.keep))
        return self._resumed is not None

    def keep(self) -> None:
        """Put the search into the entry. Within a step, a node may be in no queue, so not then."""
        coordinator = self._coordinator
        state, worker = coordinator.state, coordinator.worker
        coordinator.tree.absorb(worker.take_report())
        planted = state.pseudo_costs is not None
        if self._tracker.closed and not coordinator.tree:
            self._entry["search"] = None
        elif coordinator.tree or (not planted and state.root.bound > -math.inf):
            tree = self._tree.pack()
            # Presolve has dropped the points beyond the cutoff without a report.
            tree["discarded"] = min(tree["discarded"], worker.settings.cutoff)
            self._entry["search"] = {
                "presolved": self._presolved,
                "tree": tree,
                "needed": float(self._needed(worker.settings, worker.model.constant)),
                **{name: getattr(worker.settings, name) for name in _GAPS},
            }


_GAPS = ("rel_gap", "abs_gap")
