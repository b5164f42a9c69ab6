"""When a point counts as feasible: the one policy of the solver and of `report`.

A row must pass two tests. The *coarse* one, `allowance`, is absolute where the row's terms are
below 1. The *fine* one, `fine_allowance`, stays relative there, unless all the terms vanish.
"""

from __future__ import annotations

from typing import Any

import numpy as np

TOLERANCE = 1e-6

_EVALUATION_ERROR = 2e-14  # of the sum of a row's magnitudes: what a float point cannot avoid
_DATA_ERROR = 1e-9
_NO_REACH = 1e-12  # stands for the reach of a row whose terms are all zero
_MOST_OF_SIDE = 0.1  # however large a row's terms are, so that x + y == 1 fails at x = -y = 1e20
_AIM = 0.5  # the share of the tolerance that the solver's own points may use


def allowance(size: Any, magnitude: Any, tolerance: float = TOLERANCE) -> Any:
    """Return by how much a row may be violated at most.

    ``size`` is the largest magnitude among the row's terms that hold a continuous variable. A
    constant, or a term in integers alone, is exact and buys no slack, however large its big-M.
    ``magnitude`` is the sum of the magnitudes of all its terms, and only covers rounding.
    """
    return fine_allowance(np.maximum(size, 1.0), magnitude, tolerance)


def fine_allowance(scale: Any, magnitude: Any, tolerance: float = TOLERANCE) -> Any:
    """Return by how much a row may be violated whose side and terms are no larger than scale."""
    return tolerance * scale + _EVALUATION_ERROR * magnitude


def ceiling(side: Any, tolerance: float = TOLERANCE) -> Any:
    """Return the most by which any point may miss a side. One that is about zero sets no limit."""
    size = np.abs(side)
    return np.where(size > tolerance, max(_MOST_OF_SIDE, tolerance) * np.maximum(size, 1.0), np.inf)


def aim(reach: Any, magnitude: Any, tolerance: float = TOLERANCE) -> Any:
    """Return the part of the `allowance` that the solver's own points may use.

    A search would spend a relative allowance on beating the true optimum, so it gets none. A row
    whose terms can ``reach`` only far less than 1 gets less still.
    """
    return fine_allowance(_unit(reach), magnitude, _AIM * tolerance)


def data_slack(reach: Any) -> Any:
    """Return how far a relaxation widens a row, so that data cut short still has its points."""
    return _DATA_ERROR * _unit(reach)


def _unit(reach: Any) -> Any:
    return np.where(reach > 0, np.minimum(reach, 1.0), _NO_REACH)
