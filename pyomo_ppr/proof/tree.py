"""The second search: with the cutoff known, refute each box, and keep the steps that did."""

from __future__ import annotations

import heapq
import itertools
import math
from collections.abc import Iterator
from typing import Protocol

from pyomo_ppr.maths.clock import Clock
from pyomo_ppr.maths.polynomial import Array
from pyomo_ppr.proof import script
from pyomo_ppr.proof.node import Certificate, Node, Split

_DEPTH_FIRST_SHARE = 0.75  # of the time; the rest goes to the boxes with the weakest bounds
_MOST_DEPTH = 2_000
_MOST_CHARACTERS = 2**28  # of steps, which are held in memory until the end
_NODE_WORK = 300
_RELATIVE_ROOM, _ABSOLUTE_ROOM = 1e-5, 1e-7  # by which the goal stays below a point's value


class Method(Protocol):
    """A way to bound a box. It holds that box in ``caps``, as a `Box` does."""

    caps: Array

    def bound(self, node: Node, goal: float) -> None:
        """Give a node its steps and its bound, or mark it as refuted."""

    def choose(self, node: Node, goal: float) -> Split | None:
        """Return a split of the node that was bounded last, if any would help."""


class Tree:
    """``goal`` starts as the cutoff, and falls to the bound of any box that cannot be split."""

    def __init__(self, clock: Clock, cutoff: float) -> None:
        self._clock, self.goal, self.bound = clock, cutoff, cutoff
        self.root, self.nodes, self.is_stuck = Node(), 0, False
        self._characters = self._width = 0

    def search(self, method: Method) -> None:
        """Work until each box meets the goal, or the clock runs out. ``bound`` is then proven."""
        self._width = len(method.caps) // 2
        early, budget = self._clock.share(_DEPTH_FIRST_SHARE), self._clock.budget
        stack = self._process(self.root, method)
        while stack and self._goes_on(early) and self._clock.work < _DEPTH_FIRST_SHARE * budget:
            stack += self._process(stack.pop(), method)
        order = itertools.count()
        heap = sorted((node.bound, next(order), node) for node in stack)
        while heap and self._goes_on(self._clock):
            for child in self._process(heapq.heappop(heap)[2], method):
                heapq.heappush(heap, (child.bound, next(order), child))
        self.bound = min([self.bound, *(entry[0] for entry in heap)])

    def _goes_on(self, clock: Clock) -> bool:
        return clock.left > 0 and self._characters < _MOST_CHARACTERS and self.goal > -math.inf

    def _process(self, node: Node, method: Method) -> list[Node]:
        """Bound a node, and return its children, with the one to take first at the end."""
        if node.bound < self.goal:
            self.nodes += 1
            self._clock.charge(_NODE_WORK)
            method.bound(node, self.goal)
        node.caps = None
        if not node.refuted and node.bound < self.goal and node.depth < _MOST_DEPTH:
            node.split = method.choose(node, self.goal)
        self._characters += len(node.steps)
        if node.split is None:
            self._close(node)
            return []
        for side in 0, 1:
            caps = method.caps.copy()
            cap, value = node.split.case(side, self._width)
            caps[cap] = min(caps[cap], value)
            node.children.append(Node(node.bound, caps, node, side, node.depth + 1))
        nearer_above = 2 * node.split.level > node.split.below + node.split.above
        return node.children[:] if nearer_above else node.children[::-1]

    def _close(self, node: Node) -> None:
        if not node.refuted:
            self.bound = min(self.bound, node.bound)
            if node.bound < self.goal and self._clock.left > 0:
                self.is_stuck = True
                self.goal = node.bound - _RELATIVE_ROOM * abs(node.bound) - _ABSOLUTE_ROOM
            return
        # A box whose parts are all empty needs no bound.
        above: Node | None = node
        while above is not None and all(child.refuted for child in above.children):
            above.refuted, above.certificate = True, Certificate()
            above = above.parent

    def steps(self) -> Iterator[str]:
        """Yield the proof, depth first. A piece may hold several lines."""
        pending = [self.root]
        while pending:
            node = pending.pop()
            if node.steps:
                yield node.steps
            if node.certificate.step is not None:
                yield node.certificate.step()
            if node.split is None:
                yield script.LEAF
            else:
                yield script.split(*node.split.case(0, self._width), self._width)
                pending += node.children[::-1]
