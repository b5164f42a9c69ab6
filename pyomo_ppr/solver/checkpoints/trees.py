"""A coordinator's `SearchState` as plain data, and back."""

from __future__ import annotations

import contextlib
import math
from collections import defaultdict

import numpy as np

from pyomo_ppr.model.box import Box
from pyomo_ppr.presolve.tightening import InfeasibleError
from pyomo_ppr.relaxation.relaxed import Relaxed
from pyomo_ppr.solver.checkpoints import models, nodes
from pyomo_ppr.solver.checkpoints.file import Data
from pyomo_ppr.solver.checkpoints.links import SavedLinks
from pyomo_ppr.solver.coordinator import Coordinator
from pyomo_ppr.solver.search.node import Changes, Node
from pyomo_ppr.solver.search.selections import DisjunctiveWorker, Selection
from pyomo_ppr.solver.search.worker import Worker


class SavedTree:
    """Packs and restores the state of one coordinator, between two of its steps."""

    def __init__(self, coordinator: Coordinator) -> None:
        self._coordinator = coordinator
        self._links = SavedLinks(coordinator.linked, coordinator.worker)
        self._columns = ""
        self._plain_models: dict[str, str] = {}  # the fingerprint for each selection's token

    def _of_columns(self) -> str:
        self._columns = self._columns or models.of_columns(self._coordinator.worker.relaxation)
        return self._columns

    def pack(self) -> Data:
        coordinator, state = self._coordinator, self._coordinator.state
        groups: dict[str | None, list[Node]] = defaultdict(list)
        for node in coordinator.tree.open_nodes():
            groups[None if node.selection is None else node.selection.token].append(node)
        costs = state.pseudo_costs
        return {
            "columns": self._of_columns(),
            "nodes": nodes.pack(state.root, groups.pop(None, []), with_starts=True),
            "selections": [self._pack_selection(members) for members in groups.values()],
            "linked": self._links.pack(),
            "discarded": float(state.discarded),
            "tightened_at": float(state.tightened_at),
            "work": float(coordinator.work),
            "pseudo_costs": None if costs is None else costs.copy(),
            "milp_cuts": nodes.pack_rows(state.milp.cuts),
            "breakpoints": [[int(v), own.tolist()] for v, own in state.milp.breakpoints.items()],
        }

    def _pack_selection(self, members: list[Node]) -> Data:
        """Its plain model is made again from its origin, so a fingerprint of that is enough."""
        selection: Selection = members[-1].selection
        if selection.token not in self._plain_models:
            self._plain_models[selection.token] = models.of_model(selection.job.model)
        return {
            "origin": list(selection.origin.head(self._coordinator.worker.model.n)),
            "model": self._plain_models[selection.token],
            "tightened_at": float(selection.tightened_at),
            "nodes": nodes.pack(selection.root, members, with_starts=False),
        }

    def restore(self, data: Data) -> None:
        """Fill the state of a new coordinator, whose model is the one that was searched."""
        worker, state = self._coordinator.worker, self._coordinator.state
        # Cuts and bases are of use only to a relaxation with the same columns.
        same = data["columns"] == self._of_columns()
        state.root, members = nodes.unpack(data["nodes"], worker.relaxation.model, same)
        for selection in data["selections"]:
            members += _restore_selection(selection, worker)
        for node in members:
            state.queue.push(node)
        state.discarded, state.tightened_at = data["discarded"], data["tightened_at"]
        state.earlier_work = data["work"]
        if data["pseudo_costs"] is not None:
            worker.branching.costs[:] = data["pseudo_costs"]
        state.milp.breakpoints = {v: np.array(own, float) for v, own in data["breakpoints"]}
        if same:
            state.milp.cuts = nodes.unpack_rows(data["milp_cuts"])
            if data.get("linked") is not None:
                self._links.restore(data["linked"], state.root)


def _restore_selection(data: Data, worker: Worker) -> list[Node]:
    """Return a selection's nodes, or one that holds them all if its plain model is another now."""
    origin, least = Box(*data["origin"]), float(data["nodes"]["bounds"].min(initial=math.inf))
    selection = None
    if isinstance(worker, DisjunctiveWorker):
        with contextlib.suppress(InfeasibleError):
            selection = worker.select(Relaxed(least, origin))
    if selection is None or models.of_model(selection.job.model) != data["model"]:
        variables = np.arange(worker.model.n, dtype=np.intc)
        caps = np.append(variables, variables + worker.relaxation.model.width)
        return [Node(least, changes=Changes(caps, np.append(origin.upper, -origin.lower)))]
    assert isinstance(worker, DisjunctiveWorker)
    plain = worker.plain_for(selection)
    root, members = nodes.unpack(data["nodes"], plain.worker.relaxation.model, with_starts=False)
    plain.selection = selection._replace(root=root, tightened_at=data["tightened_at"])
    plain.worker.branching.splitter.set_root(root.box)
    return [node._replace(selection=plain.selection) for node in members]
