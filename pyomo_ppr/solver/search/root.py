"""The root: find finite bounds, solve, look for points, and tighten for as long as that pays."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from pyomo_ppr.bounds.growth import bound_by_growth
from pyomo_ppr.model.box import Box
from pyomo_ppr.solver import parameters
from pyomo_ppr.solver.relaxations.base import Relaxed
from pyomo_ppr.solver.search.worker import Worker


def solve_root(
    worker: Worker, earlier: Relaxed | None, work: float, progress: Callable[[float], bool]
) -> Relaxed | None:
    """Return the root's relaxation, or None if it holds nothing below the cutoff.

    ``work`` is the budget for tightening by LPs. ``progress`` is told each bound, and returns
    whether to stop. An ``earlier`` root is taken up again under the present cutoff.
    """
    model, incumbent = worker.model, worker.incumbent
    start = earlier or Relaxed(
        -math.inf, worker.propagator.narrow(model.box, rounds=0) or model.box
    )
    root = worker.relax(_grown(worker, start.box), start.warm, start.bound, parameters.ROOT_ROUNDS)
    budget = worker.clock.allot(math.inf, parameters.TIGHTENING_TIME_SHARE)
    for number in range(parameters.ROOT_PASSES):
        if root is None or progress(root.bound):
            break
        improvements = incumbent.improvements
        if earlier is None and (number < 2 or incumbent.point is None and number < 4):
            worker.try_points(root, eager=True)
        if progress(root.bound):
            break
        if incumbent.improvements > improvements:
            root = worker.relax(
                _grown(worker, root.box), root.warm, root.bound, parameters.ROOT_ROUNDS
            )
        if (
            root is None
            or work <= 0
            or "tightening" in worker.settings.without
            or progress(root.bound)
        ):
            break
        before, clock, cutoff = root.box, budget.allot(work), worker.cutoff()
        box = worker.relaxation.tighten(root, cutoff, clock)
        work -= clock.work
        if worker.witness is not None:
            worker.witness.check_box("tightening by LPs", before, box, cutoff)
        root = box and worker.relax(box, root.warm, root.bound, parameters.ROOT_ROUNDS)
        if root is not None and not _has_shrunk(before, root.box, model.factors):
            break
    return root


def _grown(worker: Worker, box: Box) -> Box:
    model = worker.model
    if np.isfinite(box.widths[model.factors]).all() or "growth" in worker.settings.without:
        return box
    cutoff = worker.cutoff()
    bounded = bound_by_growth(model, box, cutoff)
    if worker.witness is not None:
        worker.witness.check_box("growth", box, bounded, cutoff)
    return bounded


def _has_shrunk(before: Box, after: Box, factors: np.ndarray) -> bool:
    old, new = (np.minimum(box.widths[factors], 1e12) for box in (before, after))
    open_ = old > 1e-9
    return bool((new[open_] / old[open_]).sum() < (1 - parameters.LEAST_SHRINK) * open_.sum())
