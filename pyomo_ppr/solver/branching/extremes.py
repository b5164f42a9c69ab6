"""Variables that need only be tried at the two ends of their range."""

from __future__ import annotations

import numpy as np

from pyomo_ppr.maths.polynomial import Array
from pyomo_ppr.model.model import Model


def optimal_at_a_bound(model: Model) -> Array:
    """Mark the bounded variables that are in no row, and in which the objective is concave."""
    constrained, table = np.bincount(model.matrix.indices, minlength=model.width) > 0, model.table
    marks = np.isfinite(model.box.widths) & ~model.is_auxiliary & ~constrained[: model.n]
    marks[table.variables[constrained[model.n + table.term_of]]] = False
    falling_square = (table.degrees == 2) & (table.counts == 1) & (model.cost[model.n :] <= 0)
    marks[table.variables[(table.exponents > 1) & ~falling_square[table.term_of]]] = False
    marks[model.copies.source] = False
    for _, arguments, _ in model.curves:
        marks[arguments] = False
    return marks
