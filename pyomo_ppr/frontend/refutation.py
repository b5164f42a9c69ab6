"""Proofs of infeasibility that cost little more than reading, for the many trials of `explain`."""

from __future__ import annotations

import math

import numpy as np

from pyomo_ppr import parameters
from pyomo_ppr.bounds.propagation import Propagator
from pyomo_ppr.maths.clock import Clock
from pyomo_ppr.model.model import Model
from pyomo_ppr.presolve.tightening import without_tiny_bounds
from pyomo_ppr.relaxation.outer import Outer

_CUT_ROUNDS = 12  # a conflict among convex rows shows only after some tangents


def is_refuted(model: Model, clock: Clock, by_lp: bool) -> bool:
    """Return whether propagation shows that a model has no point, or else ``by_lp`` one LP does."""
    with np.errstate(all="ignore"):
        model, rounds = without_tiny_bounds(model), parameters.ROOT_PROPAGATION_ROUNDS
        box = Propagator(model, clock).propagate(model.box, rounds=rounds)
        if box is None or not by_lp or not model.n:
            return box is None
        outer = Outer(model.with_box(box.head(model.n)), clock)
        box = Propagator(outer.model, clock).propagate(outer.model.box)
        return box is None or outer.solve(box, None, math.inf, _CUT_ROUNDS).bound == math.inf
