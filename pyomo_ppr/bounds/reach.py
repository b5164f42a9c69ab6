"""How large the terms of a row can be, which sets how far a point may miss it."""

from __future__ import annotations

import numpy as np

from pyomo_ppr.bounds.products import term_ranges
from pyomo_ppr.maths.polynomial import Array
from pyomo_ppr.model.model import Model

_PINNED = 1e-9  # a range around zero that is smaller has only rounding left in it
_LEAST_RANGE = 1e-12  # likewise for a variable, whose own values can be smaller than an auxiliary's


def row_reach(model: Model) -> Array:
    """Return how large the terms of each row can be, up to 1 or so."""
    box = model.box.copy()
    # An auxiliary that its row pins to zero, as in log(x) == 0, has a range that tells nothing of
    # scale.
    around_zero = (box.lower <= 0) & (box.upper >= 0)
    computed = model.is_auxiliary & (model.copies.root == np.arange(model.n))
    box.upper[around_zero & computed & (box.sizes < _PINNED)] = 1.0
    box.upper[around_zero & (box.sizes < _LEAST_RANGE)] = _LEAST_RANGE
    sizes = np.minimum(term_ranges(model, box).sizes, 1e9)
    entries = np.abs(model.matrix.data) * sizes[model.matrix.indices]
    return np.bincount(model.row_of_entry, entries, len(model.all_rows))
