"""A large model's first LP, grown from its equations by separating its inequalities.

That takes about as long as one solve of the whole, but nearly all of the bound comes in the first
few rounds, where the dual simplex on the whole would have shown none yet. If most inequalities turn
out to be needed, the whole is solved afresh.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from pyomo_ppr import parameters
from pyomo_ppr.backends.lp import BASIC, LpSession
from pyomo_ppr.events import Bounded
from pyomo_ppr.maths.polynomial import Array
from pyomo_ppr.maths.rows import Rows
from pyomo_ppr.relaxation.outer import Outer
from pyomo_ppr.relaxation.relaxed import COLD, Relaxed
from pyomo_ppr.solver.search.worker import Worker

_SLIVER = 1e-6  # of a row's level: sides that are nearer make an equation, and less is no violation


def grow_first_lp(worker: Worker, root: Relaxed, progress: Callable[[Relaxed], bool]) -> Relaxed:
    """Return the root with the first LP's bound and basis, and show ``progress`` each gain."""
    outer, box = worker.relaxation, root.box
    if not isinstance(outer, Outer) or "separation" in worker.settings.without:
        return root
    large = outer.width + outer.rows.fixed > parameters.LARGEST_WHOLE_LP
    if not large or root.warm is not None or np.isinf(box.widths[worker.model.factors]).any():
        return root
    cuts = outer.first_cuts(box, parameters.FIRST_TANGENTS)
    lp = outer.program(box, cuts)
    present = lp.rows.upper - lp.rows.lower < _SLIVER
    if (equations := present.mean()) > parameters.MOST_EQUATIONS:
        return root
    session, order = (
        LpSession(worker.clock, outer.plain, outer.model.units),
        np.flatnonzero(present),
    )
    session.load(lp._replace(rows=lp.rows.select(present)))
    for rounds_left in range(parameters.SEPARATION_ROUNDS, -1, -1):
        solved = session.solve()
        if root.bound < (bound := outer.in_full(solved.bound)) < math.inf:
            worker.events.emit(Bounded("the first LP", box, bound, math.inf))
            root = replace(root, bound=bound)
            if progress(root):
                return root
        if solved.point is None:
            return root
        new = _violated(lp.rows, solved.point) & ~present
        if not new.any() or not rounds_left:
            break
        if present.mean() - equations > parameters.MOST_SEPARATED * (1 - equations):
            return root
        present, order = present | new, np.append(order, np.flatnonzero(new))
        session.add_rows(lp.rows.select(new))
    own, width = session.basis(), len(lp.cost)
    if own is None:
        return root
    basis = np.full(width + lp.rows.size, BASIC, np.int8)
    basis[np.append(np.arange(width), width + order)] = own
    return replace(root, warm=COLD.with_cuts(cuts)._replace(basis=basis))


def _violated(rows: Rows, point: Array) -> Array:
    levels = np.bincount(rows.row_of_entry(), rows.values * point[rows.columns], rows.size)
    excess = np.maximum(rows.lower - levels, levels - rows.upper)
    return excess > _SLIVER * (1 + np.abs(levels))
