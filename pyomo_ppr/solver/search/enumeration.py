"""Enumeration of a small box of integers, for a model whose relaxation is too weak to prune."""

from __future__ import annotations

import math

import numpy as np

from pyomo_ppr import parameters
from pyomo_ppr.bounds.products import objective_floor
from pyomo_ppr.events import Tightened
from pyomo_ppr.model.box import Box
from pyomo_ppr.model.model import Model
from pyomo_ppr.solver.search.worker import Worker


def enumeration_work(model: Model, box: Box) -> float:
    """Return what enumerating would cost, which is inf if a continuous variable is free."""
    widths = box.widths[: model.n][~model.is_auxiliary]
    if (widths[~model.integer[~model.is_auxiliary]] > 0).any():
        return math.inf
    return float(np.prod(widths + 1)) * parameters.POINT_WORK


def enumerate_box(worker: Worker, root: Box) -> bool:
    """Try or rule out every point, by propagation alone. Return whether there was time."""
    model, pending = worker.model, [root]
    while pending and worker.clock.left > 0:
        given = pending.pop()
        free = np.flatnonzero(~model.is_auxiliary & (given.widths[: model.n] > 0))
        if not len(free):
            worker.incumbent.offer(given.lower)
        cutoff = worker.cutoff()
        box = worker.propagator.propagate(
            given, cutoff, 1 if len(free) else parameters.ROOT_PROPAGATION_ROUNDS
        )
        worker.events.emit(Tightened("enumeration", given, box, cutoff))
        if box is None:
            continue
        if not len(free):
            worker.discard(objective_floor(worker.relaxation.model, box))
            continue
        v, left, right = free[0], box.copy(), box.copy()
        left.upper[v] = (box.lower[v] + box.upper[v]) // 2
        right.lower[v] = left.upper[v] + 1
        pending += [right, left] if right.lower[v] <= right.upper[v] else [left]
    return not pending
