"""Nodes, which are plain data, and the queue of open ones."""

from __future__ import annotations

import heapq
import itertools
import math
from typing import Any, NamedTuple

import numpy as np

from pyomo_ppr.maths.polynomial import Array
from pyomo_ppr.model.box import Box
from pyomo_ppr.solver import parameters
from pyomo_ppr.solver.branching.reliability import Branch


class Changes(NamedTuple):
    """The bounds of some variables, where they differ from the root's."""

    variables: Array
    lower: Array
    upper: Array

    @classmethod
    def between(cls, root: Box, box: Box, n: int) -> Changes:
        differ = (box.lower[:n] != root.lower[:n]) | (box.upper[:n] != root.upper[:n])
        variables = np.flatnonzero(differ).astype(np.int32)
        return cls(variables, box.lower[variables], box.upper[variables])


class Node(NamedTuple):
    """The box of a parent, which siblings share, and the ``branch`` that this child takes.

    ``warm`` is the relaxation's basis and local cuts. A node with a ``selection`` is in the
    variables of that plain model.
    """

    bound: float
    depth: int = 0
    changes: Changes = Changes(np.zeros(0, np.int32), np.zeros(0), np.zeros(0))
    branch: Branch | None = None
    warm: Any = None
    selection: Any = None

    def box(self, root: Box) -> Box:
        """Return the node's bounds within the root's, which may since have shrunk past them."""
        (lower, upper), (own, low, high) = root.copy(), self.changes
        lower[own], upper[own] = np.maximum(lower[own], low), np.minimum(upper[own], high)
        if self.branch is not None:
            v, (low_end, high_end) = self.branch.variable, self.branch.span
            lower[v], upper[v] = max(lower[v], low_end), min(upper[v], high_end)
        return Box(lower, upper)


class Queue:
    """The least bound comes first, and among equals the newest."""

    def __init__(self) -> None:
        self._heap: list[tuple[float, int, int, Node]] = []
        self._numbers, self._bytes = itertools.count(), 0

    def __len__(self) -> int:
        return len(self._heap)

    @property
    def bound(self) -> float:
        return self._heap[0][0] if self._heap else math.inf

    def push(self, node: Node) -> None:
        if self._bytes > parameters.MOST_WARM_BYTES:
            node = node._replace(warm=None)
        size = _size(node.warm)
        self._bytes += size
        heapq.heappush(self._heap, (node.bound, -next(self._numbers), size, node))

    def pop(self) -> Node:
        _, _, size, node = heapq.heappop(self._heap)
        self._bytes -= size
        return node

    def drain(self) -> list[Node]:
        """Remove and return all the nodes, the newest last."""
        nodes = [entry[-1] for entry in sorted(self._heap, key=lambda entry: -entry[1])]
        self._heap, self._bytes = [], 0
        return nodes


def _size(part: Any) -> int:
    return sum(map(_size, part)) if isinstance(part, tuple) else getattr(part, "nbytes", 0)
