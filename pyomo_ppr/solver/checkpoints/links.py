"""The search on the links between blocks, as plain data."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from pyomo_ppr.model.box import Box
from pyomo_ppr.relaxation.relaxed import Relaxed
from pyomo_ppr.solver.checkpoints import models
from pyomo_ppr.solver.checkpoints.file import Data
from pyomo_ppr.solver.linked.links import Links
from pyomo_ppr.solver.linked.search import LinkedSearch, LinkedState, LinkNode
from pyomo_ppr.solver.linked.turns import LinkedTurns
from pyomo_ppr.solver.search.worker import Worker

_FIELDS = ("bound", "prices", "floors", "reach", "passes", "stalled", "total", "last_try")


class SavedLinks:
    """Packs and restores the search of one `LinkedTurns`."""

    def __init__(self, turns: LinkedTurns, worker: Worker) -> None:
        self._turns, self._worker, self._blocks = turns, worker, ""

    def pack(self) -> Data | None:
        turns = self._turns
        if turns.search is None:
            return None
        self._blocks, state = self._blocks or _of_blocks(turns.search), turns.search.state()
        return {
            "blocks": self._blocks,
            "links": list(state.links),
            "box": list(state.box),
            "boxes": np.array([node.box for node in state.nodes], float),
            "nodes": {name: np.array([getattr(n, name) for n in state.nodes]) for name in _FIELDS},
            "points": [np.array(points, float) for points in state.points],
            "discarded": float(state.discarded),
            "passes": int(state.passes),
            "block_work": float(state.block_work),
            "work": float(turns.work),
            "first_bound": float(turns.first_bound),
        }

    def restore(self, data: Data, root: Relaxed) -> None:
        """Take the search up, unless its links now give other blocks: then it starts afresh."""
        links, box = Links(*data["links"]), Box(*data["box"])
        search = LinkedSearch(self._worker, replace(root, box=box), links)
        if _of_blocks(search) != data["blocks"]:
            return
        self._blocks = data["blocks"]
        fields = {name: _entries(data["nodes"][name]) for name in _FIELDS}
        nodes = [
            LinkNode(box=Box(*ends), **{name: own[k] for name, own in fields.items()})
            for k, ends in enumerate(data["boxes"])
        ]
        points = [list(own) for own in data["points"]]
        counts = data["passes"], data["block_work"]
        search.take_up(LinkedState(links, box, nodes, data["discarded"], points, *counts))
        self._turns.take_up(search, data["work"], data["first_bound"])


def _entries(field: np.ndarray) -> list[Any]:
    return field.tolist() if field.ndim == 1 else list(field)


def _of_blocks(search: LinkedSearch) -> str:
    return models.fingerprint(*map(models.of_model, search.models))
