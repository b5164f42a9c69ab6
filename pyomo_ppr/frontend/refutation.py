"""Proofs of infeasibility that cost little more than reading, for the many trials of `explain`."""

from __future__ import annotations

import math

import numpy as np

from pyomo_ppr.bounds.propagation import Propagator
from pyomo_ppr.maths.clock import Clock
from pyomo_ppr.model.model import Model
from pyomo_ppr.presolve.chain import Chain
from pyomo_ppr.presolve.tightening import InfeasibleError, tighten_bounds, without_tiny_bounds
from pyomo_ppr.relaxation.outer import Outer

_CUT_ROUNDS = 12  # a conflict among convex rows shows only after some tangents


def is_refuted(model: Model, clock: Clock, by_lp: bool) -> bool:
    """Return whether presolve shows that a model has no point, or else ``by_lp`` one LP does."""
    chain = Chain(without_tiny_bounds(model), clock)
    with np.errstate(all="ignore"):
        try:
            chain.apply(tighten_bounds)  # which is often enough, and far the cheapest step
            chain.simplify()
        except InfeasibleError:
            return True
        if not by_lp or not chain.model.n:
            return False
        outer = Outer(chain.model, clock)
        box = Propagator(outer.model, clock).propagate(outer.model.box)
        return box is None or outer.solve(box, None, math.inf, _CUT_ROUNDS).bound == math.inf
