"""A worker: it takes some nodes and a budget, and reports what is left of them."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from pyomo_ppr.backends.milp import MilpSolver
from pyomo_ppr.bounds.propagation import Propagator
from pyomo_ppr.maths.clock import Clock
from pyomo_ppr.maths.groups import Group
from pyomo_ppr.maths.intervals import Interval
from pyomo_ppr.maths.polynomial import Array
from pyomo_ppr.model.box import Box
from pyomo_ppr.model.disjunctions import GLOBAL
from pyomo_ppr.model.model import Model
from pyomo_ppr.solver import parameters
from pyomo_ppr.solver.branching.reliability import Reliability
from pyomo_ppr.solver.debug import Witness
from pyomo_ppr.solver.heuristics.base import Tools
from pyomo_ppr.solver.heuristics.local import LocalSearch
from pyomo_ppr.solver.heuristics.schedule import Schedule
from pyomo_ppr.solver.points import Incumbent
from pyomo_ppr.solver.relaxations.base import Relaxed
from pyomo_ppr.solver.relaxations.joint_hull import JointHull
from pyomo_ppr.solver.relaxations.outer import Outer
from pyomo_ppr.solver.search.node import Changes, Node, Queue
from pyomo_ppr.solver.settings import Settings

_NODE_WORK = 400  # for all that is not counted elsewhere


class Job(NamedTuple):
    """All that a worker is made from. ``groups`` are the joint hull's, if it is to be used."""

    model: Model
    groups: list[Group] | None
    settings: Settings


class Task(NamedTuple):
    """Explore ``nodes`` within ``root``. ``others`` is the least bound of the nodes elsewhere.

    The task ends once ``work`` is spent, or after ``most_nodes`` or ``dives``.
    """

    nodes: list[Node]
    root: Box
    others: float
    work: float
    most_nodes: float = math.inf
    dives: int = 10**9


@dataclass
class Report:
    """Every point of a task's nodes is in an ``open`` one, or no better than ``discarded``.

    ``stuck`` is the box of a node with no bound that could not be split.
    """

    open: list[Node] = field(default_factory=list)
    discarded: float = math.inf
    nodes: int = 0
    stuck: Box | None = None


class Worker:
    """Use it with NumPy's warnings off. ``accept`` is as for `Incumbent`."""

    def __init__(
        self,
        job: Job,
        accept: Callable[[Array, float], float | None],
        milp: MilpSolver,
        clock: Clock,
        seed: int = 0,
    ) -> None:
        model, groups, settings = job
        self.model, self.settings, self.clock = model, settings, clock
        self.incumbent = Incumbent(model, settings, accept)
        self.local = LocalSearch(model, self.incumbent, clock, "nlp" not in settings.without)
        self._groups, self._milp, self._seed = groups, milp, seed
        self.tree_work = self._trial_work = self._tightening_work = 0.0
        self._supported = 0  # the incumbent whose tangents were last added to a node
        self._report = Report()

    @cached_property
    def relaxation(self) -> Outer | JointHull:
        if self._groups is not None:
            return JointHull(self.model, self._groups, self.settings, self.clock)
        return Outer(self.model, self.clock, self.settings.without)

    @cached_property
    def propagator(self) -> Propagator:
        return Propagator(self.relaxation.model, self.clock)

    @cached_property
    def branching(self) -> Reliability:
        return Reliability(self.model, self._trials)

    @property
    def _trials(self) -> int:
        return 0 if "trials" in self.settings.without else self.relaxation.trial_branchings

    @cached_property
    def witness(self) -> Witness | None:
        if self.settings.debug_point is None:
            return None
        witness = Witness(self.relaxation.model, self.settings.debug_point)
        if isinstance(self.relaxation, Outer):
            self.relaxation.witness = witness
        return witness

    @cached_property
    def heuristics(self) -> Schedule:
        rng = np.random.default_rng(self._seed)
        tools = Tools(
            self.model, self.incumbent, self.local, self.propagator, self._milp, self.clock, rng
        )
        return Schedule(tools, self.relaxation, self.settings.without)

    def search_from(self, x: Array) -> None:
        """Look for a feasible point near any point."""
        self.heuristics.search_from(x)

    def forget(self) -> None:
        """Drop all that was deduced from the incumbent, which is about to be taken back."""

    def take_report(self) -> Report:
        """Return what has been done since the last report."""
        report, self._report = self._report, Report()
        return report

    def cutoff(self) -> float:
        """Return the value above which points may be dropped, and note that they may have been."""
        self.discard(self.incumbent.cutoff)
        return self.incumbent.cutoff

    def discard(self, bound: float) -> None:
        """Note that points with this value or more have left the search."""
        self._report.discarded = min(self._report.discarded, bound)

    def explore(self, task: Task) -> Report:
        """Dive from the best of the nodes, again and again."""
        queue, start = Queue(), self.clock.work
        for node in task.nodes:
            queue.push(node)

        def may_go_on() -> bool:
            within = self.clock.work - start < task.work and self._report.nodes < task.most_nodes
            return within and self.clock.left > 0

        for _ in range(task.dives):
            if not queue or not may_go_on():
                break
            self._dive(queue, task, may_go_on)
        self._report.open += queue.drain()
        return self.take_report()

    def _dive(self, queue: Queue, task: Task, may_go_on: Callable[[], bool]) -> None:
        children = [queue.pop()]
        for _ in range(parameters.LONGEST_DIVE):
            children = self.process(children[0], task.root)
            least = min(task.others, queue.bound, *(child.bound for child in children))
            for child in children[1:]:
                queue.push(child)
            children = children[:1]
            patience = least + parameters.PATIENCE * (self.incumbent.cutoff - least)
            if not children or children[0].bound > patience or not may_go_on():
                break
        for child in children:
            queue.push(child)

    def process(self, node: Node, root: Box) -> list[Node]:
        """Return the node's children, the more promising first."""
        if self._is_cut_off(node.bound):
            return []
        work, spent = self.clock.work, self.heuristics.work
        self._report.nodes += 1
        self.clock.charge(_NODE_WORK)
        relaxed = self.relax(node.box(root), node.warm, node.bound, parameters.NODE_ROUNDS, root)
        if node.branch is not None:
            room = min(self.incumbent.cutoff - node.bound, 1 + abs(node.bound))
            gain = room if relaxed is None else min(relaxed.bound - node.bound, room)
            self.branching.record(node.branch, gain)
        if relaxed is not None and self._is_worth_tightening(node, relaxed):
            relaxed = self._tightened(relaxed)
        children = [] if relaxed is None else self._branch(node, relaxed, root)
        self.tree_work += self.clock.work - work - (self.heuristics.work - spent)
        return children

    def _is_worth_tightening(self, node: Node, relaxed: Relaxed) -> bool:
        """Return whether a node's range was just split, at one of the levels that are tightened."""
        allowed = parameters.NODE_TIGHTENING_SHARE * self.tree_work
        return (
            node.branch is not None
            and not self.model.integer[node.branch.variable]
            and node.depth % parameters.NODE_TIGHTENING_PERIOD == 0
            and self._tightening_work < allowed + parameters.NODE_TIGHTENING_HEAD_START
            and self.incumbent.cutoff < math.inf
            and self._groups is None
            and "tightening" not in self.settings.without
        )

    def _tightened(self, relaxed: Relaxed) -> Relaxed | None:
        clock = self.clock.allot(parameters.NODE_TIGHTENING_WORK)
        box = self.tighten(relaxed, clock)
        self._tightening_work += clock.work
        rounds = parameters.NODE_ROUNDS
        return box and self.relax(box, relaxed.warm, relaxed.bound, rounds, relaxed.box)

    def tighten(self, relaxed: Relaxed, clock: Clock) -> Box | None:
        """Return the part of a relaxation's box that LPs leave below the cutoff, if any."""
        cutoff = self.cutoff()
        box = self.relaxation.tighten(relaxed, cutoff, clock)
        if self.witness is not None:
            self.witness.check_box("tightening by LPs", relaxed.box, box, cutoff)
        return box

    def relax(
        self, box: Box, warm: Any, known: float, rounds: int, settled: Box | None = None
    ) -> Relaxed | None:
        """Return the relaxation on a box, or None if the box holds nothing below the cutoff."""
        cutoff, witness = self.cutoff(), self.witness
        narrowed = None
        if (box.lower <= box.upper).all() or self.model.disjunctions:
            steps = self.relaxation.propagation_rounds
            steps *= 1 if settled else parameters.ROOT_PROPAGATION_FACTOR
            narrowed = self.propagator.narrow(box, cutoff, steps, settled=settled)
        if witness is not None:
            witness.check_box("propagation", box, narrowed, cutoff)
        if narrowed is None:
            return None
        relaxed = self.relaxation.solve(
            narrowed, self._with_supports(narrowed, warm), cutoff, rounds
        )
        relaxed.bound = max(known, relaxed.bound)
        # Reduced costs leave fractions, but branching and the MILP count from an integer's bounds.
        relaxed.box = relaxed.box.rounded(self.model.integer)
        if witness is not None:
            witness.check_bound("the relaxation", narrowed, relaxed.bound, cutoff)
            witness.check_box("reduced costs", narrowed, relaxed.box, cutoff)
        crossed = (relaxed.box.widths[: self.model.n] < 0) & (self.model.owner == GLOBAL)
        return None if self._is_cut_off(relaxed.bound) or crossed.any() else relaxed

    def _with_supports(self, box: Box, warm: Any) -> Any:
        """Add the tangents at a new incumbent: in a convex model they prove it optimal."""
        outer, best = self.relaxation, self.incumbent
        if (
            best.point is None
            or best.improvements == self._supported
            or not isinstance(outer, Outer)
            or not warm
        ):
            return warm
        self._supported = best.improvements
        return outer.with_cuts(warm, outer.supports(box, box.clip(np.nan_to_num(best.point))))

    def _is_cut_off(self, bound: float) -> bool:
        if bound >= self.incumbent.cutoff:
            self.discard(bound)
        return bound >= self.incumbent.cutoff

    def try_points(self, relaxed: Relaxed) -> None:
        """Offer a root's point, and search from it whatever the cost."""
        if relaxed.point is not None:
            self.incumbent.offer(relaxed.point)
        self.heuristics.search_near(relaxed, self.tree_work, eager=True)

    def _branch(self, node: Node, relaxed: Relaxed, root: Box) -> list[Node]:
        incumbent = self.incumbent
        if (
            relaxed.point is not None
            and incumbent.offer(relaxed.point)
            and self._is_cut_off(relaxed.bound)
        ):
            return []
        cutoff = self.cutoff()

        def trial(variable: int, span: Interval, bounds_only: bool) -> float:
            before = self.clock.work
            bound = self._trial(relaxed, variable, span, bounds_only, cutoff)
            self._trial_work += self.clock.work - before
            return bound

        allowed = parameters.TRIAL_SHARE * self.tree_work + parameters.TRIAL_HEAD_START
        floor = parameters.NEGLIGIBLE_GAIN * incumbent.tolerance + 1e-300
        branches = self.branching.choose(
            relaxed, cutoff, floor, trial if self._trial_work < allowed else None
        )
        changes = Changes.between(root, relaxed.box, self.model.n)
        if not branches and self._free_integers(relaxed.box) < self._free_integers(node.box(root)):
            # Reduced costs have fixed what was left to split, after the bound was taken.
            return [Node(relaxed.bound, node.depth + 1, changes, None, relaxed.warm)]
        self.heuristics.search_near(relaxed, self.tree_work, eager=not branches)
        if not branches:
            self.discard(relaxed.bound)
            self._report.stuck = relaxed.box if relaxed.bound == -math.inf else self._report.stuck
        branches.sort(key=lambda branch: branch.estimate)
        return [
            Node(branch.bound, node.depth + 1, changes, branch, relaxed.warm)
            for branch in branches
            if branch.span[0] <= branch.span[1] and not self._is_cut_off(branch.bound)
        ]

    def _free_integers(self, box: Box) -> int:
        free = self.model.integer & ~self.model.lifted & (box.widths[: self.model.n] > 0)
        return int(free.sum())

    def _trial(
        self, relaxed: Relaxed, variable: int, span: Interval, bounds_only: bool, cutoff: float
    ) -> float:
        box = relaxed.box.copy()
        box.lower[variable], box.upper[variable] = span
        if self.clock.left <= 0:
            return -math.inf
        if bounds_only:
            bound = self.relaxation.try_bounds(relaxed, variable, *span)
        else:
            rounds = self.relaxation.propagation_rounds
            narrowed = span[0] <= span[1] and self.propagator.narrow(
                box, cutoff, rounds, settled=relaxed.box
            )
            bound = (
                self.relaxation.solve(narrowed, relaxed.warm, cutoff, 0).bound
                if narrowed
                else math.inf
            )
        if self.witness is not None:
            self.witness.check_bound("a trial branching", box, bound, cutoff)
        return bound
