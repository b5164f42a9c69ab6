"""The usual way to bound a box: propagation, an LP with cuts, and tightening by LPs."""

from __future__ import annotations

import itertools
import math

import numpy as np

from pyomo_ppr.maths.clock import Clock
from pyomo_ppr.maths.polynomial import Array
from pyomo_ppr.proof import convex, cuts, script
from pyomo_ppr.proof.branching import Brancher
from pyomo_ppr.proof.layout import Layout
from pyomo_ppr.proof.node import Certificate, Node, Split
from pyomo_ppr.proof.outer import Outer

_ROOT_ROUNDS, _NODE_ROUNDS, _LAST_ROUNDS = 40, 6, 200  # of tangents
_ROUND_GAIN = 0.03  # of the gap that is left: a round that closes less of it has stalled
_ROOT_PASSES, _PASS_GAIN = 12, 0.15  # of tightening, each of which must close this much of the gap
_LAST_PASSES = 3  # of tightening, at a box that no split would help
_PASS_WORK = 60_000  # for one pass, but for the columns that have no bound
_NODE_TIGHTENED = 4  # columns
_MOST_ENDLESS = 40  # linear columns with no bound that get one; past that, multipliers are mended
_PROBING_WORK = 30_000
_UNBOUNDED = 1e19  # as in `Box`
_CUT_ROUNDS = 12


class ByLp:
    def __init__(self, layout: Layout, clock: Clock, cutoff: float, incumbent: Array | None):
        self._outer = outer = Outer(layout, clock)
        self._clock, self._cutoff, self._incumbent = clock, cutoff, incumbent
        self.caps, self._brancher = outer.caps, Brancher(outer)
        self._goal = cutoff
        self._estimate = -math.inf  # the last LP's bound, which may lack a certificate

    def bound(self, node: Node, goal: float) -> None:
        outer, self._goal = self._outer, goal
        outer.lines = []
        if node.parent is None or node.parent.split is None or node.caps is None:
            self._at_root(node)
        else:
            outer.restore(node.caps)
            outer.box.wake(node.parent.split.column)
            self._at_node(node, node.parent.split, node.parent.bound)
        node.steps, node.refuted = "\n".join(outer.lines), outer.box.empty

    def choose(self, node: Node, goal: float) -> Split | None:
        outer = self._outer
        for _ in range(_LAST_PASSES):
            if split := self._brancher.choose(self._estimate, goal):
                return split
            # Only tangents are left, and the LP's tolerances shrink with the box. The bound is
            # needed now, even if its multipliers must be mended.
            outer.load()
            outer.tighten(outer.arguments, _PASS_WORK)
            stays = self._solve(node, _LAST_ROUNDS, insist=True)
            node.steps, node.refuted = "\n".join(outer.lines), outer.box.empty
            if not stays:
                break
        return None

    def _solve(self, node: Node, rounds: int, insist: bool = False) -> bool:
        """Propagate, and solve the LP with rounds of cuts. Return whether the node stays open."""
        outer, goal, last, stalls = self._outer, self._goal, -math.inf, 0
        if not outer.propagate():
            return False
        outer.load()
        for round_number in range(rounds + 1):
            self._estimate = estimate = outer.solve()
            stalls = 0 if estimate - last > _ROUND_GAIN * (goal - estimate) else stalls + 1
            last = estimate
            if not outer.lp.finished or estimate >= goal or round_number == rounds:
                break
            if stalls > rounds // 10 or self._clock.left <= 0 or not outer.separate(outer.point):
                break
        # A bound short of the goal matters only if the search ends early.
        enough = -math.inf if insist or not node.depth or goal < self._cutoff else goal
        node.note(outer.conclude(outer.objective, enough))
        node.bound = max(node.bound, outer.range(outer.objective)[0])
        return outer.propagate() and node.bound < goal

    def _at_node(self, node: Node, split: Split, before: float) -> None:
        outer, brancher = self._outer, self._brancher
        outer.age()
        stays = self._solve(node, _NODE_ROUNDS)
        brancher.learn(split, node.side, (self._estimate if stays else self._goal) - before)
        if stays and outer.lp.finished and not len(brancher.fractional(outer.point)):
            if columns := brancher.spatial(outer.point)[:_NODE_TIGHTENED].tolist():
                outer.tighten(columns, math.inf)
            self._solve(node, _NODE_ROUNDS if columns else _ROOT_ROUNDS)

    def _at_root(self, node: Node) -> None:
        outer, box = self._outer, self._outer.box
        box.cap(outer.objective, self._cutoff, script.BY_LP, 0.0)
        box.count = 0
        for j in range(outer.n):
            box.wake(j)
        if not outer.propagate():
            return
        node.note(Certificate(outer.range(outer.objective)[0]))
        convex.link(outer)
        outer.start()
        self._brancher.settle()
        if self._incumbent is not None:
            outer.separate(self._incumbent, always=True)
        if not self._solve(node, _ROOT_ROUNDS):
            return
        self._probe()
        if self._tighten(node) and self._cut(node):
            outer.settle()
            self._brancher.settle()

    def _tighten(self, node: Node) -> bool:
        """Tighten by LPs for as long as that pays. Return whether the root stays open."""
        outer, brancher = self._outer, self._brancher
        for _ in range(_ROOT_PASSES):
            before, bound = outer.widths(), self._estimate
            endless = [
                j for j in np.flatnonzero(before > _UNBOUNDED).tolist() if j != outer.objective
            ]
            needed = [j for j in endless if len(endless) <= _MOST_ENDLESS or j in brancher.curved]
            outer.tighten(needed, math.inf)
            ranked = brancher.spatial(outer.point).tolist() if outer.lp.finished else []
            columns = [
                j for j in dict.fromkeys(ranked + brancher.nonconvex) if before[j] <= _UNBOUNDED
            ]
            outer.tighten([j for j in columns if j not in outer.layout.system.binary], _PASS_WORK)
            outer.propagate()
            outer.settle()
            outer.age()
            if not self._solve(node, _ROOT_ROUNDS):
                return False
            shares = np.nan_to_num(outer.widths() / before, nan=1.0)[columns + needed]
            shrunk = len(shares) and (shares.mean() < 1 - 2 * _PASS_GAIN or not shares.all())
            if not (shrunk or self._estimate - bound > _PASS_GAIN * (self._goal - bound)):
                break
        return True

    def _cut(self, node: Node) -> bool:
        """Add rounds of cuts on the whole columns. Return whether the root stays open."""
        outer, stalls = self._outer, 0
        for _ in range(_CUT_ROUNDS):
            bound = self._estimate
            outer.load()
            outer.solve()
            columns = self._brancher.fractional(outer.point).tolist()
            if self._clock.left <= 0 or not cuts.separate(outer, columns):
                break
            if not self._solve(node, _NODE_ROUNDS):
                return False
            outer.age(3)
            stalls += not self._estimate - bound > _ROUND_GAIN * (self._goal - bound)
            if stalls > 1:
                break
        outer.load()
        self._estimate = outer.solve()
        outer.keep()
        return self._solve(node, _NODE_ROUNDS)

    def _probe(self) -> None:
        """Fix each binary of which one value is refuted by propagation."""
        outer, box, system = self._outer, self._outer.box, self._outer.layout.system
        binaries = [j for j in sorted(system.binary) if system.meanings[j][0] != "sum"]
        clock = self._clock.allot(_PROBING_WORK)
        for j, side in itertools.product(binaries, (1, 0)):
            if box.empty or clock.left <= 0:
                return
            if outer.range(j) != (0, 1):
                continue
            saved, split = outer.caps.copy(), Split(j, 0.0, 1.0)
            box.cap(*split.case(side, outer.n), script.BY_LP, 0.0)
            box.count = 0
            refutation = None if box.propagate() else script.propagations(box, outer.layout)
            outer.restore(saved)
            clock.charge(box.work + 10)
            box.work = 0.0
            if refutation is not None:
                first = script.split(*split.case(side, outer.n), outer.n)
                outer.lines += [first, *refutation, script.LEAF]
                box.cap(*split.case(1 - side, outer.n), script.BY_LP, 0.0)
                box.count = 0
                outer.propagate()
