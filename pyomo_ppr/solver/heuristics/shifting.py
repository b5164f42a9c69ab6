"""Shifting: mend each violated row by moving a variable that stands in no other.

At the tip of a cone t² >= x² + y², an NLP solver's tolerance is as large as the terms, and Newton's
steps have no slope to follow. Raising t a little mends the row, and disturbs nothing else.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse

from pyomo_ppr.maths.polynomial import Array
from pyomo_ppr.model.model import Model

_STEPS = np.geomspace(1e-10, 1e-3, 22)  # of a variable's size: from rounding to a visible loss


def shifted(model: Model, x: Array) -> Array:
    """Return a point at which each inequality with such a variable holds, if it nearly does."""
    rows, variables = _own_variables(model)
    x = x.copy()
    for step in _STEPS:
        for direction in (1.0, -1.0):
            violated = _is_violated(model, x)[rows]
            rows, variables = rows[violated], variables[violated]
            if not len(rows):
                return x
            trial = x.copy()
            trial[variables] += direction * step * (1 + np.abs(x[variables]))
            trial = model.box.clip(trial)
            mended = variables[~_is_violated(model, trial)[rows]]
            x[mended] = trial[mended]
    return x


def _is_violated(model: Model, x: Array) -> Array:
    level = model.matrix @ model.lift(x)
    return (level < model.row_lower) | (level > model.row_upper)


def _own_variables(model: Model) -> tuple[Array, Array]:
    """Return some inequalities, and for each a continuous variable that is in no other row."""
    monomials = [*((v,) for v in range(model.n)), *model.terms]
    starts = np.cumsum([0, *map(len, monomials)])
    factors = [v for monomial in monomials for v in monomial]
    holds = sparse.csr_array((np.ones(len(factors)), factors, starts), (model.width, model.n))
    uses = sparse.csc_array(abs(model.matrix) @ holds)
    alone = np.flatnonzero((np.diff(uses.indptr) == 1) & ~model.integer & ~model.is_auxiliary)
    rows, first = np.unique(uses.indices[uses.indptr[alone]], return_index=True)
    inequality = model.row_lower[rows] < model.row_upper[rows]
    return rows[inequality], alone[first][inequality]
