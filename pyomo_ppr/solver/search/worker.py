"""A worker: it takes some nodes and a budget, and reports what is left of them."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from pyomo_ppr import parameters
from pyomo_ppr.backends.milp import MilpSolver
from pyomo_ppr.bounds.conflicts import Conflicts
from pyomo_ppr.bounds.propagation import Propagator
from pyomo_ppr.events import Events, Tightened
from pyomo_ppr.maths.clock import Clock
from pyomo_ppr.maths.floats import COMPILED
from pyomo_ppr.maths.groups import Group
from pyomo_ppr.maths.polynomial import Array
from pyomo_ppr.model.box import Box
from pyomo_ppr.model.model import Model
from pyomo_ppr.relaxation.joint_hull import JointHull
from pyomo_ppr.relaxation.outer import Outer
from pyomo_ppr.relaxation.relaxed import Relaxed
from pyomo_ppr.settings import Settings
from pyomo_ppr.solver.answers.incumbent import Incumbent
from pyomo_ppr.solver.branching.reliability import Reliability
from pyomo_ppr.solver.heuristics.base import Tools
from pyomo_ppr.solver.heuristics.local import LocalSearch
from pyomo_ppr.solver.heuristics.schedule import Schedule
from pyomo_ppr.solver.search.debug import DebugSolution
from pyomo_ppr.solver.search.node import Node, Queue
from pyomo_ppr.solver.search.node_solver import NodeSolver

_NODE_WORK = 60 if COMPILED else 600  # for all that is not counted elsewhere


class Job(NamedTuple):
    """All that a worker is made from. ``groups`` are the joint hull's, if it is to be used."""

    model: Model
    groups: list[Group] | None
    settings: Settings


class Task(NamedTuple):
    """Explore ``nodes`` within ``root``. ``others`` is the least bound of the nodes elsewhere.

    The task ends once ``work`` is spent, or after ``most_nodes``.
    """

    nodes: list[Node]
    root: Box
    others: float
    work: float
    most_nodes: float = math.inf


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
        events: Events | None = None,
    ) -> None:
        model, groups, settings = job
        self.model, self.settings, self.clock = model, settings, clock
        self.incumbent = Incumbent(model, settings, accept)
        self.local = LocalSearch(model, self.incumbent, clock, "nlp" not in settings.without)
        self._groups, self._milp, self._seed = groups, milp, seed
        self.events, self.tree_work = events or Events(), 0.0
        self._supported = 0  # the incumbent whose tangents were last added to a node
        self._report = Report()

    @cached_property
    def relaxation(self) -> Outer | JointHull:
        relaxation: Outer | JointHull
        if self._groups is not None:
            relaxation = JointHull(self.model, self._groups, self.settings, self.clock)
        else:
            relaxation = Outer(self.model, self.clock, self.settings.without)
            if relaxation.eigenvectors is not None:
                relaxation.eigenvectors.separating = False  # until a root finds that they pay
        relaxation.events = self.events
        if self.settings.debug_point is not None:
            DebugSolution(relaxation.model, self.settings.debug_point).watch(
                self.events, relaxation
            )
        return relaxation

    @cached_property
    def propagator(self) -> Propagator:
        return Propagator(self.relaxation.model, self.clock)

    @cached_property
    def branching(self) -> Reliability:
        strong = 0 if "trials" in self.settings.without else self.relaxation.strong_candidates
        return Reliability(self.model, self.relaxation, strong, self._indicators_first)

    @property
    def _indicators_first(self) -> bool:
        return False

    @cached_property
    def _nodes(self) -> NodeSolver:
        obbt = self._groups is None and "tightening" not in self.settings.without
        relaxation, conflicts = self.relaxation, None
        if COMPILED and self.model.choices.any() and "conflicts" not in self.settings.without:
            conflicts = Conflicts(relaxation.model, relaxation.fbbt)
        return NodeSolver(relaxation, self.branching, obbt, conflicts)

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
        """Dive from the best of a task's nodes, again and again."""
        queue = Queue()
        for node in task.nodes:
            queue.push(node)
        self.explore_queue(queue, task, 0.0)
        self._report.open += queue.drain()
        return self.take_report()

    def explore_queue(self, queue: Queue, task: Task, overrun: float) -> None:
        """Dive from the best node of a queue. The last dive may ``overrun`` the task's work."""
        clock, stop = self.clock, self.clock.work + task.work

        def may_go_on() -> bool:
            within = clock.work < stop + overrun and self._report.nodes < task.most_nodes
            return within and clock.left > 0

        while queue and clock.work < stop and may_go_on():
            self._dive(queue, task, may_go_on)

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
        self._pass_on_incumbent()
        bound = self._nodes.solve(node, root, self.cutoff(), self.tree_work)
        children = [] if self._is_cut_off(bound) else self._branch(node, bound)
        self.tree_work += self.clock.work - work - (self.heuristics.work - spent)
        return children

    def tighten(
        self, relaxed: Relaxed, clock: Clock, columns: list[int] | None = None
    ) -> Box | None:
        """Return the part of a root's box that OBBT leaves below the cutoff, if any."""
        cutoff = self.cutoff()
        box = self.relaxation.tighten(relaxed, cutoff, clock, columns)
        self.events.emit(Tightened("OBBT", relaxed.box, box, cutoff))
        return box

    def relax(self, box: Box, warm: Any, known: float) -> Relaxed | None:
        """Return the relaxation of a root, or None if its box holds nothing below the cutoff."""
        self._pass_on_incumbent()
        bound = self._nodes.solve_root(box, warm, known, self.cutoff())
        if self._is_cut_off(bound):
            return None
        relaxation = self.relaxation
        return relaxation.relaxed(
            bound, relaxation.snapshot(True) if relaxation.has_point else warm
        )

    def _pass_on_incumbent(self) -> None:
        best = self.incumbent
        if best.point is not None and best.improvements != self._supported:
            self._supported, self._nodes.point = best.improvements, np.nan_to_num(best.point)

    def _is_cut_off(self, bound: float) -> bool:
        if bound >= self.incumbent.cutoff:
            self.discard(bound)
        return bound >= self.incumbent.cutoff

    def try_points(self, relaxed: Relaxed) -> None:
        """Offer a root's point, and search from it whatever the cost."""
        if relaxed.point is not None:
            self.incumbent.offer(relaxed.point)
        self.heuristics.search_near(relaxed, self.tree_work, eager=True)

    def _offer_point(self) -> None:
        relaxation = self.relaxation
        if relaxation.has_point and self.incumbent.is_promising(relaxation.z):
            self.incumbent.offer(np.array(relaxation.z))
        for corner in relaxation.corners:
            if self.incumbent.is_promising(corner):
                self.incumbent.offer(corner)

    def _branch(self, node: Node, bound: float) -> list[Node]:
        """Return the children of the node that was solved last."""
        self._offer_point()
        if self._is_cut_off(bound):
            return []
        allowed = (
            parameters.STRONG_BRANCHING_SHARE * self.tree_work
            + parameters.STRONG_BRANCHING_HEAD_START
        )
        least_gain = parameters.NEGLIGIBLE_GAIN * self.incumbent.tolerance + 1e-300
        strong = self.branching.strong_work < allowed
        children = self._nodes.children(node, bound, self.cutoff(), least_gain, strong)
        if children is None or self.heuristics.is_due(self.tree_work):
            relaxed = self.relaxation.relaxed(bound, children[0].warm if children else node.warm)
            self.heuristics.search_near(relaxed, self.tree_work, eager=children is None)
            if children is None:
                self._give_up(node, bound, relaxed.box)
        return children or []

    def _give_up(self, node: Node, bound: float, box: Box) -> None:
        """Leave a node that cannot be split."""
        self.discard(bound)
        if bound == -math.inf:
            self._report.stuck = box
