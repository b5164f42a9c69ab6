"""Bounds by branching: the least box around the leaves that a tree cannot cut off.

OBBT stalls where the root's relaxation is weak. A tree under a fixed cutoff goes on, and if the
points that are as good as the cutoff lie close together, so do its last leaves.
"""

from __future__ import annotations

import math
from collections import deque

import numpy as np

from pyomo_ppr import parameters
from pyomo_ppr.backends.milp import MILP_SOLVERS
from pyomo_ppr.maths.clock import Clock
from pyomo_ppr.model.box import Box
from pyomo_ppr.model.disjunctions import GLOBAL
from pyomo_ppr.model.model import Model
from pyomo_ppr.settings import Settings
from pyomo_ppr.solver.search.node import Changes, Node
from pyomo_ppr.solver.search.root import first_node, solve_root
from pyomo_ppr.solver.search.worker import Job, Worker


def enclose(model: Model, cutoff: float, clock: Clock) -> Box | None:
    """Return a box that holds each point up to the cutoff, or None if there is no such point."""
    settings = Settings(cutoff=cutoff, without=frozenset({"heuristics", "lattice"}))
    milp = MILP_SOLVERS[settings.milp_solver]({}, None)
    # No point is accepted, since an incumbent would lower the cutoff.
    worker = _Recording(Job(model, None, settings), lambda _x, _value: None, milp, clock)
    root = solve_root(worker, None, 0.0, lambda _: clock.left <= 0)
    if root is None:
        return None
    near = cutoff - parameters.ENCLOSURE_GAP * abs(cutoff)
    far, close, count = [first_node(worker, root)], deque[Node](), 0
    while far and clock.left > 0:
        for child in worker.process(far.pop(), root.box):
            (far if child.bound < near else close).append(child)
        count += 1
    # These hold the best points, so they never all go. The widest are the likeliest to.
    close = deque(sorted(close, key=lambda node: node.depth))
    for _ in range(parameters.ENCLOSURE_NODES + count):
        if not close or clock.left <= 0:
            break
        close.extend(worker.process(close.popleft(), root.box))
    assert len(root.box.lower) == worker.relaxation.domain.width
    return _hull([*far, *close, *worker.unsplit], root.box, model)


class _Recording(Worker):
    """Keeps the nodes that cannot be split, which the search for a bound would only note."""

    unsplit: tuple[Node, ...] = ()

    def _give_up(self, node: Node, bound: float, box: Box) -> None:
        self.unsplit += (node._replace(changes=Changes(*self.relaxation.domain.changes())),)


def _hull(nodes: list[Node], root: Box, model: Model) -> Box | None:
    """A Disjunct's own variables keep the root's bounds, which say nothing while it is off."""
    if not nodes:
        return None
    n, width = model.n, len(root.lower)
    first = np.concatenate([root.upper, -root.lower])
    widest = np.full(2 * width, -math.inf)
    for node in nodes:
        caps = first.copy()
        caps[node.changes.caps] = np.minimum(caps[node.changes.caps], node.changes.values)
        if node.branch is not None:
            places, (lower, upper) = (
                [node.branch.variable, width + node.branch.variable],
                node.branch.span,
            )
            caps[places] = np.minimum(caps[places], [upper, -lower])
        np.maximum(widest, caps, out=widest)
    own = model.owner == GLOBAL
    return Box(
        np.where(own, -widest[width : width + n], model.box.lower),
        np.where(own, widest[:n], model.box.upper),
    )
