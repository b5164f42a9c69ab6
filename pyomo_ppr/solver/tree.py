"""Spatial and integer branch and bound."""

from __future__ import annotations

import heapq
import itertools
import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from pyomo_ppr.maths.polynomial import Array
from pyomo_ppr.maths.program import Box, Program
from pyomo_ppr.maths.propagation import propagate
from pyomo_ppr.solver.polish import Polisher
from pyomo_ppr.solver.relaxation import Relaxation, Relaxed
from pyomo_ppr.solver.search import Search

_RELIABLE = 2  # observed branchings after which a variable's pseudo-cost is trusted


@dataclass
class _Node:
    relaxed: Relaxed
    depth: int


def narrow(search: Search, program: Program, box: Box, rounds: int = 20) -> Box | None:
    """Propagate the rows and the cutoff, which bounds the last row of ``program``."""
    program.row_upper[-1] = search.cutoff - program.constant
    search.set_aside(search.cutoff)
    return propagate(program, box, rounds)


class Tree:
    """Best-first search with dives. A node is solved when it is made.

    A node leaves the tree only with a proof, or with its bound passed to `Search.set_aside`.
    """

    def __init__(
        self, search: Search, program: Program, relaxation: Relaxation, polisher: Polisher
    ) -> None:
        self._search, self._program = search, program
        self._relaxation, self._polisher = relaxation, polisher
        self._open: list[tuple[float, int, _Node]] = []
        self._numbers = itertools.count()
        self._extreme = _optimal_at_a_bound(search.program)
        self._gains, self._trials = np.zeros((2, program.n)), np.zeros(program.n)
        self._widths = np.ones(program.n)
        self._next_polish, self._polish_gap = 0, 4.0
        self._tried: set[bytes] = set()
        self.root: Relaxed | None = None

    def start(self, box: Box) -> None:
        """Solve the root, and tighten it for as long as that pays."""
        search, n = self._search, self._program.n
        search.stage = "root"
        root = self._solve(box, None, search.bound)
        budget = min(0.2 * search.clock.left, 10.0) + search.clock.elapsed
        for round_number in range(12):
            if root is None:
                break
            search.raise_bound(root.bound)
            self._try_points(root, polish=round_number < 3 or search.point is None)
            if search.finished or search.clock.elapsed > budget:
                break
            before = _widths(root.box, n)
            narrowed = self._relaxation.tighten(root.box, budget - search.clock.elapsed)
            search.set_aside(search.cutoff)
            root = None if narrowed is None else self._solve(narrowed, root.warm, root.bound)
            if root is not None:
                factors = self._program.factors[before[self._program.factors] > 1e-9]
                if (_widths(root.box, n)[factors] / before[factors]).sum() >= 0.93 * len(factors):
                    break
        self.root = root
        if root is not None:
            self._widths = np.maximum(_widths(root.box, n), 1e-12)
            self._push(_Node(root, 0))
        search.raise_bound(math.inf if root is None else root.bound)

    @property
    def has_nodes(self) -> bool:
        return bool(self._open)

    def grow(self, seconds: float = math.inf) -> None:
        """Branch until the search is finished, or for ``seconds``."""
        search = self._search
        stop = search.clock.elapsed + seconds
        diving: _Node | None = None
        while (self._open or diving) and not search.finished and search.clock.elapsed < stop:
            search.stage = "branch"
            node = diving or heapq.heappop(self._open)[2]
            children = sorted(self._branch(node), key=lambda child: child.relaxed.bound)
            least = min(
                [c.relaxed.bound for c in children[:1]]
                + [o[0] for o in self._open[:1]]
                + [math.inf]
            )
            patience = least + 0.3 * (search.cutoff - least)
            diving = children.pop(0) if children and children[0].relaxed.bound <= patience else None
            if diving is not None and diving.depth % 60 == 59:
                children, diving = [*children, diving], None
            for child in children:
                self._push(child)
            search.raise_bound(least)
        if diving is not None:
            self._push(diving)

    def _push(self, node: _Node) -> None:
        if len(self._open) > 20_000:
            node.relaxed.warm = None  # warm starts are most of a large tree's memory
        heapq.heappush(self._open, (node.relaxed.bound, -next(self._numbers), node))

    def _solve(self, box: Box, warm: Any, known: float) -> Relaxed | None:
        """Return the relaxation on a box, or None if the box holds nothing below the cutoff."""
        search = self._search
        search.nodes += 1
        narrowed = narrow(search, self._program, box, self._relaxation.propagation_rounds)
        if narrowed is None:
            return None
        relaxed = self._relaxation.solve(narrowed, warm)
        relaxed.bound = max(known, relaxed.bound)
        return None if self._is_cut_off(relaxed) else relaxed

    def _is_cut_off(self, relaxed: Relaxed) -> bool:
        if relaxed.bound >= self._search.cutoff:
            self._search.set_aside(relaxed.bound)
        return relaxed.bound >= self._search.cutoff

    def _try_points(self, relaxed: Relaxed, polish: bool) -> None:
        search, n = self._search, self._program.n
        if relaxed.point is None:
            return
        for point in [relaxed.point[:n], *relaxed.corners]:
            search.offer(point)
        if polish and relaxed.bound < search.cutoff:
            improved = self._polisher.polish(relaxed.point)
            growth = 1.15 if search.point is None else 1.5
            self._polish_gap = 4.0 if improved else min(growth * self._polish_gap, 400.0)
            self._next_polish = search.nodes + int(self._polish_gap)

    def _branch(self, node: _Node) -> list[_Node]:
        search, relaxed, n = self._search, node.relaxed, self._program.n
        if self._is_cut_off(relaxed):
            return []
        x = self._point(relaxed)
        fractions = np.where(self._program.integer, np.abs(x - np.round(x)), 0.0)
        integral = fractions.max(initial=0.0) <= 1e-6
        self._try_points(
            relaxed,
            (integral and self._is_new(x))
            or search.nodes >= self._next_polish
            and (integral or node.depth % 4 == 0),
        )
        if self._is_cut_off(relaxed):
            return []
        widths = _widths(relaxed.box, n)
        splittable = (widths > 1e-10 * np.maximum(np.abs(x), self._widths)) & (
            self._program.integer <= (widths > 0.5)
        )
        shares = widths / self._widths
        if not integral:
            scores = np.where(fractions > 1e-6, fractions, 0.0)
        else:
            scores = np.zeros(n) if relaxed.scores is None else relaxed.scores * shares * splittable
        if not scores.max(initial=0.0) > 0:
            # The relaxation failed, or is exact at a point that was refused: split the widest.
            scores[self._program.factors] = 1.0
            scores = np.maximum(scores, self._program.integer) * shares * splittable
            if not scores.max(initial=0.0) > 0 or relaxed.point is not None:
                self._try_points(relaxed, polish=True)
            if not scores.max(initial=0.0) > 0 or self._is_cut_off(relaxed):
                search.set_aside(relaxed.bound)
                return []
        children = self._best_split(node, x, scores)
        return [_Node(child, node.depth + 1) for child in children if child is not None]

    def _is_new(self, x: Array) -> bool:
        """Return whether these integer values have yet to be polished."""
        key = np.round(x[self._program.integer]).astype(int).tobytes()
        new = key not in self._tried
        self._tried.add(key)
        return new

    def _point(self, relaxed: Relaxed) -> Array:
        lower, upper = relaxed.box.head(self._program.n)
        if relaxed.point is not None:
            return np.clip(relaxed.point[: len(lower)], lower, upper)
        with np.errstate(invalid="ignore"):
            middle = (lower + upper) / 2
        return np.clip(np.where(np.isfinite(middle), middle, 0.0), lower, upper)

    def _best_split(self, node: _Node, x: Array, scores: Array) -> list[Relaxed | None]:
        """Choose among the high scorers by pseudo-costs, trying out those that have none yet."""
        allowed = self._relaxation.trial_branchings
        if not allowed:
            return self._split(node, int(scores.argmax()), x)
        order = np.argsort(-scores)[:40]
        order = order[scores[order] > 0.02 * scores[order[0]]]
        sizes = self._sizes(node.relaxed, x, scores)[:, order]
        rates = self._gains[:, order] / np.maximum(self._trials[order], 1)
        estimates = self._merit(rates * sizes) * (1 + 1e-3 * scores[order] / scores[order[0]])
        unknown = self._trials[order] < _RELIABLE
        chosen = [*order[unknown][:allowed], *order[~unknown][np.argsort(-estimates[~unknown])[:1]]]
        best, best_merit = [], -1.0
        for v in chosen:
            children = self._split(node, int(v), x)
            bound = node.relaxed.bound
            room = min(self._search.cutoff - bound, 1 + abs(bound))
            gains = np.array([room if c is None else min(c.bound - bound, room) for c in children])
            gains = np.nan_to_num(gains, posinf=0.0)
            self._gains[:, v] += gains / sizes[:, order == v][:, 0]
            self._trials[v] += 1
            merit = float(self._merit(gains)) * (1 + 3 * sum(c is None for c in children))
            if merit > best_merit or all(c is None for c in children):
                best, best_merit = children, merit
            if None in children or self._search.clock.left <= 0:
                return children if all(c is None for c in children) else best
        return best

    def _sizes(self, relaxed: Relaxed, x: Array, scores: Array) -> Array:
        """Return how much each of the two branches on each variable changes the relaxation."""
        down = x - np.floor(x)
        fractional = self._program.integer & (np.abs(down - 0.5) < 0.5 - 1e-6)
        return np.where(fractional, [down, 1 - down], np.maximum(scores, 1e-12))

    def _merit(self, gains: Array) -> Array:
        floor = 1e-3 * self._search.tolerance + 1e-300
        return np.sqrt(gains[0] + 0.1 * gains[1] + floor) * np.sqrt(
            gains[1] + 0.1 * gains[0] + floor
        )

    def _split(self, node: _Node, v: int, x: Array) -> list[Relaxed | None]:
        parent = node.relaxed
        lower, upper = parent.box.lower[v], parent.box.upper[v]
        if self._program.integer[v]:
            below = min(math.floor(x[v] + 1e-6), upper - 1)
            halves = [(lower, below), (below + 1, upper)]
        elif self._extreme[v]:
            ends = self._search.program.box
            halves = [(end[v], end[v]) for end in ends]
        else:
            cut = 0.5 * x[v] + 0.25 * (lower + upper)
            halves = [(lower, cut), (cut, upper)]
        children = []
        for low, high in halves:
            box = parent.box.head(self._program.width)
            box.lower[v], box.upper[v] = max(low, lower), min(high, upper)
            empty = box.lower[v] > box.upper[v] + 1e-9 * self._widths[v]
            children.append(None if empty else self._solve(box, parent.warm, parent.bound))
        return children


def _widths(box: Box, n: int) -> Array:
    return np.minimum(box.upper[:n] - box.lower[:n], 1e12)


def _optimal_at_a_bound(program: Program) -> Array:
    """Mark the bounded variables that are in no row, and in which the objective is concave."""
    marks = np.append(np.isfinite(program.box.upper - program.box.lower), False)
    constrained = np.unique(program.matrix.indices)
    marks[constrained[constrained < program.n]] = False
    marks[program.bases[constrained[constrained >= program.n] - program.n]] = False
    falling_square = [len(t) == 2 and program.objective.get(t, 0.0) <= 0 for t in program.terms]
    marks[program.bases[(program.powers > 1) & ~np.array(falling_square, bool)[:, None]]] = False
    return marks[:-1]
