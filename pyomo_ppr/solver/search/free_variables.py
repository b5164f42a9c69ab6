"""Tighten a root whose equations leave only a few variables free, as a fit of an ODE does."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from pyomo_ppr import parameters
from pyomo_ppr.bounds.newton import IntervalNewton
from pyomo_ppr.events import Tightened
from pyomo_ppr.maths.polynomial import Array
from pyomo_ppr.model.box import Box
from pyomo_ppr.relaxation.outer import Outer
from pyomo_ppr.relaxation.relaxed import Relaxed
from pyomo_ppr.solver.search.worker import Worker


def tighten_by_free_variables(
    worker: Worker, root: Relaxed, progress: Callable[[Relaxed], bool]
) -> Relaxed | None:
    """Alternate OBBT on those few with Newton's bounds on the others, for as long as that pays.

    The arguments and the result are as for `solve_root`.
    """
    outer, model = worker.relaxation, worker.model
    wanted = worker.settings.without.isdisjoint(("newton", "tightening"))
    if not wanted or not isinstance(outer, Outer) or outer.convex or not worker.incumbent.found:
        return root
    newton, clock = IntervalNewton(model), worker.clock.share(parameters.NEWTON_TIME_SHARE)
    for _ in range(parameters.ROOT_PASSES if newton else 0):
        narrowed = worker.tighten(root, clock, newton.free.tolist())
        if narrowed is None:
            return None
        box = newton.tighten(narrowed, clock)
        worker.events.emit(Tightened("interval Newton", narrowed, box, worker.cutoff()))
        solved = None if box is None else worker.relax(box, root.warm, root.bound)
        if solved is None:
            return None
        left = min(_left(root.box, solved.box, own) for own in (newton.free, model.factors))
        root = solved
        if progress(root) or clock.left <= 0 or left > 1 - parameters.LEAST_NEWTON_SHRINK:
            break
    return root


def _left(before: Box, after: Box, variables: Array) -> float:
    """Return the mean share that is left of some ranges."""
    shares = after.widths[variables] / before.widths[variables]
    return float(np.nan_to_num(shares, nan=1.0).clip(max=1.0).mean())
