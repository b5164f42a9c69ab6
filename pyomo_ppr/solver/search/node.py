"""Nodes, which are plain data, and the queue of open ones."""

from __future__ import annotations

import heapq
import math
from typing import Any, NamedTuple

import numpy as np

from pyomo_ppr import parameters
from pyomo_ppr.maths.polynomial import Array
from pyomo_ppr.solver.branching.branch import Branch


class Changes(NamedTuple):
    """The variables' bounds that differ from the root's, as the caps of a `Domain`."""

    caps: Array
    values: Array


class Node(NamedTuple):
    """The box of a parent, which siblings share, and the ``branch`` that this child takes.

    The root's ``number`` is 1, and the children of node k have 2k and 2k + 1, so no two workers
    need agree on one. ``warm`` is the relaxation's basis and local cuts. A node with a
    ``selection`` is in the variables of that plain model.
    """

    bound: float
    number: int = 1
    changes: Changes = Changes(np.zeros(0, np.intc), np.zeros(0))
    branch: Branch | None = None
    warm: Any = None
    selection: Any = None

    @property
    def depth(self) -> int:
        return self.number.bit_length() - 1


class Queue:
    """The least bound comes first, and among equals the newest."""

    def __init__(self) -> None:
        self._heap: list[tuple[float, int, int, Node]] = []
        self._pushed = self._bytes = 0

    def __len__(self) -> int:
        return len(self._heap)

    @property
    def bound(self) -> float:
        return self._heap[0][0] if self._heap else math.inf

    def push(self, node: Node) -> None:
        if self._bytes > parameters.MOST_WARM_BYTES:
            node = node._replace(warm=getattr(node.warm, "base", None))
        size = _size(node.warm)
        self._bytes += size
        self._pushed += 1
        heapq.heappush(self._heap, (node.bound, -self._pushed, size, node))

    def pop(self) -> Node:
        _, _, size, node = heapq.heappop(self._heap)
        self._bytes -= size
        return node

    def listed(self) -> list[Node]:
        """Return all the nodes, the newest last."""
        return [entry[-1] for entry in sorted(self._heap, key=lambda entry: -entry[1])]

    def drain(self) -> list[Node]:
        """Remove and return all the nodes, the newest last."""
        nodes = self.listed()
        self._heap, self._bytes = [], 0
        return nodes


def _size(part: Any) -> int:
    return sum(map(_size, part)) if type(part) is tuple else getattr(part, "nbytes", 0)
