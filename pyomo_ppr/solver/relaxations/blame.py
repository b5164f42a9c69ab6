"""Share the error of a relaxed point among the variables that could be split."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from pyomo_ppr.maths.polynomial import Array
from pyomo_ppr.model.box import Box
from pyomo_ppr.model.disjunctions import GLOBAL
from pyomo_ppr.model.model import Model
from pyomo_ppr.solver import parameters
from pyomo_ppr.solver.handlers.base import Violations
from pyomo_ppr.solver.handlers.needs import ABOVE, BELOW

_ROUNDING = 1e-12  # of a value: an error below this is none
_UNDEFINED = 1e30  # the error of a function at a pole


def blame(
    model: Model, box: Box, z: Array, prices: Array, found: Sequence[Violations], sides: Array
) -> Array:
    """Return, for each variable, the errors that it causes on the given sides, at their prices."""
    if not found:
        return np.zeros(model.n)
    columns = np.concatenate([violations.columns for violations in found])
    excess = np.concatenate([violations.excess for violations in found])
    error = np.fmin(np.abs(excess), _UNDEFINED)
    counts = (sides[columns] & np.where(excess < 0, BELOW, ABOVE) > 0) | (error == _UNDEFINED)
    error *= counts & (error > _ROUNDING * np.abs(z[columns]))
    if model.disjunctions:
        owners = model.column_owner[columns]
        error *= np.where(owners == GLOBAL, 1.0, z[owners] * (z[owners] > parameters.INTEGRALITY))
    priced = error * prices[columns]
    relative = error / (box.upper[columns] - box.lower[columns]).clip(1e-12, 1e12)
    weights = priced / (priced.max() or 1.0)
    weights += parameters.UNPRICED_BLAME * relative / (relative.max() or 1.0)
    scores, start = np.zeros(model.n + 1), 0
    for _, own, causes in found:
        share = weights[start : start + len(own)].repeat(causes.shape[1])
        scores += np.bincount(causes.ravel(), share, model.n + 1)
        start += len(own)
    return scores[:-1]
