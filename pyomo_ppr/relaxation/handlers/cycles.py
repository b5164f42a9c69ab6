"""Odd cycles among the products of variables in [0, 1] (Barahona and Mahjoub, 1986)."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from pyomo_ppr import parameters
from pyomo_ppr.backends.program import RowBuffer
from pyomo_ppr.maths.rows import Rows
from pyomo_ppr.model.disjunctions import GLOBAL
from pyomo_ppr.relaxation.handlers.base import Handler
from pyomo_ppr.relaxation.handlers.locks import ABOVE, BELOW
from pyomo_ppr.relaxation.handlers.setting import Setting

_STEP = 1e-5  # added to each edge's length, so that short cycles are preferred
_WORK_PER_ARC = 0.03  # for each source


class Cycles(Handler):
    """Call d = x + y - 2·x·y an edge's difference. No cycle of 0s and 1s changes an odd number of
    times, so for any odd set F of its edges, Σ (1 - d) over F + Σ d over the others >= 1.

    The most violated ones are shortest paths in a graph with two copies of each variable.
    """

    def __init__(self, setting: Setting) -> None:
        super().__init__(setting)
        model, box, self._clock = setting.model, setting.box, setting.clock
        unit = ((box.lower >= 0) & (box.upper <= 1) & (model.column_owner == GLOBAL)).tolist()
        edges = [
            (model.n + t, *term)
            for t, term in enumerate(model.terms)
            if len(term) == 2 and term[0] != term[1] and unit[term[0]] and unit[term[1]]
        ]
        self._edges = np.array(edges, int).reshape(-1, 3)
        self._nodes, ends = np.unique(self._edges[:, 1:], return_inverse=True)
        count, (first, second) = len(self._nodes), ends.reshape(-1, 2).T
        # An edge can only be in F where the model wants its product small, and the other way round.
        odd, even = (
            np.flatnonzero(setting.locks[self._edges[:, 0]] & side) for side in (BELOW, ABOVE)
        )
        self._edge = np.concatenate([odd, odd, even, even])
        self._is_odd = np.arange(len(self._edge)) < 2 * len(odd)
        self._tails = first[self._edge] + count * np.repeat(
            [0, 1, 0, 1], [len(odd)] * 2 + [len(even)] * 2
        )
        self._heads = second[self._edge] + count * np.repeat(
            [1, 0, 0, 1], [len(odd)] * 2 + [len(even)] * 2
        )
        self._arc = {
            pair: k
            for k, arc in enumerate(zip(self._tails.tolist(), self._heads.tolist(), strict=True))
            for pair in (arc, arc[::-1])
        }
        self._width, self._turn = model.width, 0

    def __bool__(self) -> bool:
        return bool(self._is_odd.any()) and len(self._edges) > len(self._nodes)

    def separate(self, out: RowBuffer) -> None:
        z = np.asarray(self.z)
        count, x = len(self._nodes), z[self._nodes]
        sources = np.flatnonzero(np.minimum(x, 1 - x) > 1e-3)
        if not len(sources):
            return
        from scipy.sparse import csgraph  # slow to import, and few models get this far

        self._turn += parameters.CYCLE_SOURCES
        sources = np.roll(sources, self._turn)[: parameters.CYCLE_SOURCES]
        difference = (z[self._edges] @ [-2.0, 1.0, 1.0])[self._edge]
        lengths = np.maximum(np.where(self._is_odd, 1 - difference, difference), 0.0) + _STEP
        graph = sparse.csr_matrix((lengths, (self._tails, self._heads)), (2 * count,) * 2)
        limit = 1 - parameters.LEAST_CYCLE_VIOLATION
        _, before = csgraph.dijkstra(graph, False, sources, return_predecessors=True, limit=limit)
        self._clock.charge(_WORK_PER_ARC * len(sources) * len(lengths) + 30 * len(sources))
        cycles = {}
        for source, previous in zip(sources.tolist(), before, strict=True):
            node, arcs = source + count, []
            while previous[node] >= 0:
                arcs.append(self._arc[int(previous[node]), node])
                node = int(previous[node])
            if arcs:
                cycles[frozenset(self._edge[arcs].tolist())] = arcs
        if cycles:
            out.extend(self._rows(list(cycles.values())))

    def _rows(self, cycles: list[list[int]]) -> Rows:
        arcs, sizes = np.concatenate(cycles), np.array([len(cycle) for cycle in cycles])
        values = np.where(self._is_odd[arcs], -1.0, 1.0)[:, None] * [-2.0, 1.0, 1.0]
        level = 1.0 - np.add.reduceat(self._is_odd[arcs] * 1.0, sizes.cumsum() - sizes)
        columns = self._edges[self._edge[arcs]].ravel()
        rows = Rows(3 * sizes, columns, values.ravel(), level, np.full(len(level), np.inf))
        rows = rows.merged(self._width)
        return rows.select_entries(rows.values != 0)
