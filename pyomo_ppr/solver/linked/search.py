"""Branch on the links alone, and bound a node by the sum of its blocks (Cao and Zavala, 2019).

Each block is solved with its own copies of the links, and pays a price for them. The prices of a
link add up to zero, so they cancel at any point of the whole, and any prices give a valid bound.
"""

from __future__ import annotations

import heapq
import itertools
import math
from collections.abc import Generator, Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple, TypeVar

import numpy as np

from pyomo_ppr import parameters
from pyomo_ppr.events import Bounded
from pyomo_ppr.maths.clock import OutOfTimeError
from pyomo_ppr.maths.polynomial import Array
from pyomo_ppr.model.box import Box
from pyomo_ppr.model.model import Model
from pyomo_ppr.relaxation.relaxed import Relaxed
from pyomo_ppr.solver.linked import blocks, master
from pyomo_ppr.solver.linked.dispatch import Dispatcher
from pyomo_ppr.solver.linked.links import NO_LINK, SHARED, Links
from pyomo_ppr.solver.linked.prices import Prices
from pyomo_ppr.solver.linked.pricing import Answer, Request
from pyomo_ppr.solver.search.worker import Worker

_Result = TypeVar("_Result")
Steps = Generator[None, None, _Result]  # it pauses after each block, to let the search look round


@dataclass
class LinkNode:
    """``floors`` bound each block on the ``box`` of the links, at the best ``prices`` so far.

    Attributes:
        reach: How far the prices may move in one pass, in units of the node's gap.
        passes: How many it has had.
        stalled: Whether a pass after the first has gained little.
        total: The bound that those passes gave at ``prices``.
        last_try: Its bound when it was last found that it could not be split.
    """

    bound: float
    box: Box
    prices: Array
    floors: Array
    reach: float = parameters.PRICE_REACH
    passes: int = 0
    stalled: bool = False
    total: float = -math.inf
    last_try: float = -math.inf


class LinkedState(NamedTuple):
    """What a search on the links of a root's ``box`` has found out, as plain data.

    Each point of the box is in one of the ``nodes``, or is no better than ``discarded``.
    """

    links: Links
    box: Box
    nodes: list[LinkNode]
    discarded: float
    points: list[list[Array]]  # of each block
    passes: int
    block_work: float


class LinkedSearch:
    """Searches a root's box, with the ``worker``'s incumbent and clock.

    Attributes:
        size: The number of blocks, and ``links`` that of the links.
        passes: How many times it has gone through the blocks for a bound.
    """

    def __init__(self, worker: Worker, root: Relaxed, links: Links) -> None:
        self._worker, self._incumbent, self._root = worker, worker.incumbent, root
        model = self._model = worker.model.with_box(root.box.head(worker.model.n))
        self._links = links
        self._members = np.flatnonzero(links.link != NO_LINK)
        self._link = links.link[self._members]
        self._blocks = blocks.split(model, links)
        self.size, self.links = len(self._blocks), links.size
        self._prices = Prices(self._blocks)
        self._first = self._of_links(model.box)
        self._integer = np.bincount(self._link, model.integer[self._members]) > 0
        self._columns = [master.Columns(block, self._first.widths) for block in self._blocks]
        self.dispatcher = Dispatcher(self.models, worker.settings, worker.clock)
        prices = self._prices.from_duals(worker.relaxation, root, links)
        self._numbers, self._block_work = itertools.count(), parameters.BLOCK_WORK
        floors = np.full(len(self._blocks), -math.inf)
        self._open: list[tuple[float, int, LinkNode]] = []
        self._push(LinkNode(root.bound, self._first, prices, floors))
        self._current: LinkNode | None = None
        self._unsplit = math.inf  # the bound when a node could be neither closed nor split
        self._shared = self._misses = self._wait = self.nodes = self.passes = 0
        self._steps, self.finished = self._search(), False

    @property
    def bound(self) -> float:
        """A bound on the points up to the cutoff."""
        waiting = self._open[0][0] if self._open else math.inf
        current = math.inf if self._current is None else self._current.bound
        return min(waiting, current, self._unsplit, self._incumbent.cutoff)

    @property
    def models(self) -> list[Model]:
        """Those of the blocks, to which a node's prices and floors refer."""
        return [block.model for block in self._blocks]

    def state(self) -> LinkedState:
        """Return the state between two steps. A pass that is half done does not count."""
        nodes = [node for _, _, node in sorted(self._open)] + list(filter(None, [self._current]))
        discarded = min(self._unsplit, self._incumbent.cutoff)
        points = [columns.points for columns in self._columns]
        return LinkedState(
            self._links, self._root.box, nodes, discarded, points, self.passes, self._block_work
        )

    def take_up(self, state: LinkedState) -> None:
        """Go on from the state of a search on the same links and box."""
        self._open, self._unsplit = [], state.discarded
        self.passes, self._block_work = state.passes, state.block_work
        for node in state.nodes:
            self._push(node)
        for columns, points in zip(self._columns, state.points, strict=True):
            for point in points:
                columns.add(point)

    def step(self, work: float) -> None:
        """Go on for about so much work."""
        clock = self._worker.clock
        stop = clock.work + work
        try:
            while clock.work < stop and clock.left > 0:
                next(self._steps)
        except (StopIteration, OutOfTimeError):
            self.finished = True

    def _push(self, node: LinkNode) -> None:
        heapq.heappush(self._open, (node.bound, next(self._numbers), node))

    def _search(self) -> Iterator[None]:
        while self._open:
            node = self._current = heapq.heappop(self._open)[-1]
            if node.bound < self._incumbent.cutoff:
                self._share_incumbent()
                yield from self._process(node)
            self._current = None

    def _process(self, node: LinkNode) -> Steps[None]:
        """Give a node a pass, if new prices promise a good part of its gap, or else split it."""
        self.nodes += not node.passes
        known = node.floors.min() > -math.inf
        mixture = self._mix(node) if known else None
        if mixture is not None and self.passes == 1:
            # The prices' reach is measured in gaps, which a poor incumbent would make far too wide.
            yield from self._seek_point(node, mixture)
            self._share_incumbent()
            mixture, self._wait = self._mix(node), 1
        if not node.passes or self._promises(node, mixture):
            yield from self._pass(node, node.prices if mixture is None else mixture.prices)
            self._push(node)
            return
        if mixture is not None:
            yield from self._seek_point(node, mixture)
        self._branch(node, mixture)

    def _gap(self, node: LinkNode) -> float:
        left = min(self._incumbent.cutoff - node.bound, 1 + abs(node.bound))
        return max(left, self._incumbent.tolerance)

    def _promises(self, node: LinkNode, mixture: master.Mixture | None) -> bool:
        if mixture is None or node.stalled:
            return False
        gain = mixture.value + self._model.constant - node.bound
        return gain > parameters.LEAST_PRICE_GAIN * self._gap(node)

    def _pass(self, node: LinkNode, prices: Array) -> Steps[None]:
        """Bound a node at some prices. Their reach grows while they gain, and shrinks if not."""
        prices = self._prices.balanced(prices)
        floors = yield from self._solve_blocks(node, prices)
        total = self._prices.total(floors, prices, node.box, self._model.constant)
        if self._worker.events.detailed:
            box, cutoff = self._whole(node.box), self._incumbent.cutoff
            self._worker.events.emit(Bounded("the blocks", box, total, cutoff))
        if total > node.total:
            growth = parameters.REACH_GROWTH if node.passes else 1.0
            node.total, node.prices, node.floors = total, prices, floors
            node.reach = min(growth * node.reach, parameters.LONGEST_PRICE_REACH)
        else:
            node.reach /= parameters.REACH_GROWTH
        little = parameters.LEAST_PRICE_GAIN * self._gap(node)
        node.stalled = node.passes > 0 and not total > node.bound + little
        node.bound, node.passes = max(node.bound, total), node.passes + 1

    def _mix(self, node: LinkNode) -> master.Mixture | None:
        """Solve the master LP, until the shared block, which is cheap, has no better point."""
        gap, clock = self._gap(node), self._worker.clock
        reach = self._prices.reach(node.reach * gap, node.box)
        columns, mixture = self._columns[SHARED], None
        for _ in range(parameters.SHARED_BLOCK_ROUNDS):
            mixture = master.mix(self._blocks, self._columns, node.box, node.prices, reach, clock)
            if mixture is None:
                break
            prices = self._prices.of(SHARED, mixture.prices)
            before = columns.best(node.box, prices)[0]
            self._take(self.dispatcher.solve(self._request(SHARED, node, node.box, prices)))
            if columns.best(node.box, prices)[0] > before - parameters.BLOCK_GAP_SHARE * gap:
                break
        return mixture

    def _solve_blocks(self, node: LinkNode, prices: Array) -> Steps[Array]:
        """Return a bound on each block. One is solved only if what is known of it leaves a gap."""
        floors = self._prices.moved(node.floors, prices - node.prices, node.box)
        owns = [self._prices.of(k, prices) for k in range(len(self._blocks))]

        def gap(k: int) -> float:
            return self._columns[k].best(node.box, owns[k])[0] - floors[k]

        due = [k for k in range(len(owns)) if not gap(k) <= self._block_gap(node)]
        for answer in self.dispatcher.answers(
            [self._request(k, node, node.box, owns[k]) for k in due]
        ):
            self._take(answer)
            floors[answer.number] = max(floors[answer.number], answer.bound)
            if answer.bound == math.inf:
                return floors
            yield
        self.passes += 1
        if not sum(map(gap, due)) < parameters.MOST_UNFINISHED * self._gap(node):
            self._block_work = min(2 * self._block_work, parameters.MOST_BLOCK_WORK)
        yield
        return floors

    def _block_gap(self, node: LinkNode) -> float:
        return parameters.BLOCK_GAP_SHARE * self._gap(node) / len(self._blocks)

    def _request(self, k: int, node: LinkNode, box: Box, prices: Array) -> Request:
        own, columns = self._blocks[k].box(box, prices), self._columns[k]
        start = columns.best(box, prices)[1]
        if start is None:
            start = columns.best(self._first, prices)[1]  # it may stay feasible when it is moved
        start = None if start is None else own.clip(start)
        return Request(k, own, start, self._block_gap(node), self._block_work)

    def _take(self, answer: Answer) -> None:
        if answer.point is not None:
            self._columns[answer.number].add(answer.point)

    def _share_incumbent(self) -> None:
        """Give each block its part of a new incumbent, on which they all agree."""
        point = self._incumbent.point
        if point is not None and self._shared != self._incumbent.improvements:
            self._shared = self._incumbent.improvements
            for block, columns in zip(self._blocks, self._columns, strict=True):
                columns.add(np.append(point[block.variables], np.zeros(len(block.links))))

    def _seek_point(self, node: LinkNode, mixture: master.Mixture) -> Steps[None]:
        """Fix the links, so that the blocks' points join. Each failure makes the next try wait."""
        self._wait -= 1
        if self._wait >= 0 or "heuristics" in self._worker.settings.without:
            return
        incumbent, values = self._incumbent, np.where(self._integer, mixture.choice, mixture.mean)
        x, box, before = np.zeros(self._model.n), Box(values, values), incumbent.cutoff
        owns = [self._prices.of(k, mixture.prices) for k in range(len(self._blocks))]
        requests = [self._request(k, node, box, own) for k, own in enumerate(owns)]
        for answer in self.dispatcher.answers(requests):
            if answer.point is None:
                break
            self._take(answer)
            variables = self._blocks[answer.number].variables
            x[variables] = answer.point[: len(variables)]
            yield
        else:
            if incumbent.offer(x):
                self._worker.local.search(x)
        self._misses = 0 if incumbent.value < before else self._misses + 1
        self._wait = self._misses

    def _branch(self, node: LinkNode, mixture: master.Mixture | None) -> None:
        box = node.box
        shares = box.widths / np.where(self._first.widths > 0, self._first.widths, 1.0)
        shares[shares < parameters.NARROWEST_LINK] = 0.0
        shares[self._integer & (box.widths > 0)] = 1.0
        if not shares.any():
            self._retry(node)
            return
        middle, scores = box.centre(), shares
        if mixture is not None:
            middle += parameters.TOWARDS_POINT * (mixture.mean - middle)
            spread = np.nan_to_num(mixture.spread / box.widths, posinf=0.0)
            scores = shares * (spread + parameters.UNPRICED_SCORE**2)
        link = int(scores.argmax())
        below, above = box.copy(), box.copy()
        below.upper[link] = above.lower[link] = middle[link]
        if self._integer[link]:
            below.upper[link] = min(math.floor(middle[link]), box.upper[link] - 1)
            above.lower[link] = below.upper[link] + 1
        for half in (below, above):
            left = self._worker.propagator.propagate(self._whole(half), self._incumbent.cutoff, 2)
            if left is not None:
                own = self._of_links(left)
                child = LinkNode(node.bound, own, node.prices, node.floors, total=node.total)
                child.reach = parameters.CHILD_PRICE_REACH
                self._push(child)

    def _retry(self, node: LinkNode) -> None:
        """The links are fixed, so only closer solves of the blocks can end the node."""
        if node.bound <= node.last_try:
            self._unsplit, self._open = self.bound, []
        else:
            node.last_try, self._wait = node.bound, 0
            self._push(replace(node, passes=0, stalled=False))

    def _whole(self, box: Box) -> Box:
        """Return the root's box within bounds on the links."""
        whole = self._model.box.copy()
        whole.lower[self._members] = np.maximum(whole.lower[self._members], box.lower[self._link])
        whole.upper[self._members] = np.minimum(whole.upper[self._members], box.upper[self._link])
        return whole

    def _of_links(self, whole: Box) -> Box:
        """Return the bounds that a box of the model puts on the links."""
        count = int(self._link.max()) + 1
        lower, upper = np.full(count, -np.inf), np.full(count, np.inf)
        np.maximum.at(lower, self._link, whole.lower[self._members])
        np.minimum.at(upper, self._link, whole.upper[self._members])
        return Box(np.minimum(lower, upper), np.maximum(lower, upper))
