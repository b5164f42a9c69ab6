"""What happens at a node: FBBT, the relaxation and its cuts, OBBT, and branching."""

from operator import attrgetter
from typing import Any

import cython

from pyomo_ppr import parameters
from pyomo_ppr.events import Bounded, Tightened
from pyomo_ppr.model.box import Box
from pyomo_ppr.relaxation.base import Relaxation
from pyomo_ppr.solver.branching.reliability import Reliability
from pyomo_ppr.solver.search.node import Changes, Node

if not cython.compiled:
    from pyomo_ppr.maths.libm import INFINITY, fabs

DECIDED = -1  # the reason, as `Domain` numbers it
_ESTIMATE = attrgetter("estimate")


class NodeSolver:
    """A bound that it returns holds for the points up to the cutoff, and is inf if there are none.

    Attributes:
        point: A new incumbent, whose tangents the next relaxation is to get.
        conflicts: The `Conflicts` that the tree learns, or None.
        obbt_work: All that OBBT has cost.
    """

    def __init__(
        self, relaxation: Relaxation, branching: Reliability, obbt: bool, conflicts: Any
    ) -> None:
        self._relaxation, self._branching, self._domain = relaxation, branching, relaxation.domain
        self._events, self._integer = relaxation.events, relaxation.model.integer.tolist()
        self._uses_obbt, self.obbt_work = obbt, 0.0
        self.point: Any = None
        self.conflicts, self._learned_under = conflicts, (None, INFINITY)
        self._changes: Any = None  # those of the last node, if the domain is still at them
        self._propagated = self._free_integers = 0

    def solve_root(self, box: Box, warm: Any, known: float, cutoff: float) -> float:
        """Solve the relaxation on a box of which nothing has been propagated."""
        relaxation = self._relaxation
        relaxation.root, self._domain.least_gain, self._propagated = None, 0.0, 0
        relaxation.fbbt.start_from(box, None)
        if not self._propagate(box, cutoff, parameters.ROOT_PROPAGATION_FACTOR):
            return INFINITY
        relaxation.restore(warm)
        return self._optimise(known, cutoff, parameters.ROOT_ROUNDS)

    def solve(self, node: Any, root: Box, cutoff: float, tree_work: float) -> float:
        """Bring the domain to a node, and return the node's bound."""
        self._keep_valid_nogoods(root, cutoff)
        self._enter(node, root)
        self._free_integers = self._branching.candidates.free_integers()
        bound = INFINITY
        if self._propagate(self._box(), cutoff, 1):
            self._relaxation.restore(node.warm)
            bound = self._optimise(node.bound, cutoff, parameters.NODE_ROUNDS)
        if node.branch is not None:
            room = min(cutoff - node.bound, 1 + fabs(node.bound))
            self._branching.record(node.branch, min(bound - node.bound, room))
        if bound < cutoff < INFINITY and self._is_worth_obbt(node, tree_work):
            return self._tighten(bound, cutoff)
        return bound

    def _keep_valid_nogoods(self, root: Any, cutoff: float) -> None:
        """They hold only for as long as the root and the cutoff do not grow."""
        old_root, old_cutoff = self._learned_under
        if self.conflicts is None or (root is old_root and cutoff == old_cutoff):
            return
        if old_root is not None and not (cutoff <= old_cutoff and old_root.holds(root)):
            self.conflicts.nogoods.clear()
        self._learned_under = root, cutoff

    def _enter(self, node: Any, root: Box) -> None:
        relaxation, domain = self._relaxation, self._domain
        if relaxation.root is not root:
            relaxation.take(root)
            relaxation.root, self._changes = root, None
            domain.least_gain = parameters.LEAST_BOUND_GAIN
        if node.changes is not self._changes:
            domain.undo(0)
            domain.apply(node.changes.caps, node.changes.values)
            self._propagated = 0
        self._changes = None
        if node.branch is not None:
            lower, upper = node.branch.span
            domain.tighten(node.branch.variable, lower, upper, DECIDED)

    def _box(self) -> Any:
        """Return the domain's box, if a listener wants it."""
        return self._domain.box() if self._events.detailed and not self._domain.empty else None

    def _tightened(self, step: str, before: Any, cutoff: float) -> bool:
        """Tell the listeners of a step, and return whether it has left any point."""
        if before is not None and self._events.detailed:
            self._events.emit(Tightened(step, before, self._box(), cutoff))
        return not self._domain.empty

    def _propagate(self, before: Any, cutoff: float, effort: int) -> bool:
        relaxation = self._relaxation
        relaxation.fbbt.set_cutoff(cutoff)
        learning = self.conflicts is not None and relaxation.root is not None
        if learning and not self._domain.empty:
            self.conflicts.propagate()
        feasible = relaxation.fbbt.propagate(self._propagated, effort * relaxation.fbbt_rounds)
        if learning and not feasible:
            self.conflicts.analyse()
        self._propagated = self._domain.depth
        return self._tightened("propagation", before, cutoff)

    def _optimise(self, known: float, cutoff: float, rounds: int) -> float:
        if self.point is not None:
            self._relaxation.add_supports(self.point)
            self.point = None
        before = self._box()
        bound = max(known, self._relaxation.optimise(cutoff, rounds))
        if before is not None:
            self._events.emit(Bounded("the relaxation", before, bound, cutoff))
        return bound if self._tightened("reduced costs", before, cutoff) else INFINITY

    def _is_worth_obbt(self, node: Any, tree_work: float) -> bool:
        """Return whether a node's range was just split, at one of the levels that are tightened."""
        allowed = parameters.NODE_TIGHTENING_SHARE * tree_work
        return (
            self._uses_obbt
            and node.branch is not None
            and not self._integer[node.branch.variable]
            and node.depth % parameters.NODE_TIGHTENING_PERIOD == 0
            and self.obbt_work < allowed + parameters.NODE_TIGHTENING_HEAD_START
        )

    def _tighten(self, bound: float, cutoff: float) -> float:
        before = self._box()
        clock = self._relaxation.clock.allot(parameters.NODE_TIGHTENING_WORK)
        self._relaxation.obbt(cutoff, clock, None)
        self.obbt_work += clock.work
        if self._tightened("OBBT", before, cutoff) and self._propagate(self._box(), cutoff, 1):
            return self._optimise(bound, cutoff, parameters.NODE_ROUNDS)
        return INFINITY

    def children(
        self, node: Any, bound: float, cutoff: float, least_gain: float, strong: bool
    ) -> Any:
        """Return the children of the node that was solved last, the more promising first.

        Those with no point below the cutoff are left out. None means that it cannot be split.
        """
        warm = self._relaxation.snapshot(False) if self._relaxation.has_point else node.warm
        branches = self._branching.choose(bound, cutoff, least_gain, strong, self._propagated)
        caps, values = self._domain.changes()
        changes = self._changes = Changes(caps, values)
        if not branches:
            if self._branching.candidates.free_integers() == self._free_integers:
                return None
            # Reduced costs have fixed what was left to split, after the bound was taken.
            return [Node(bound, 2 * node.number, changes, None, warm)]
        branches.sort(key=_ESTIMATE)
        return [
            Node(branch.bound, 2 * node.number + side, changes, branch, warm)
            for side, branch in enumerate(branches)
            if branch.span[0] <= branch.span[1] and branch.bound < cutoff
        ]
