"""Remove a continuous variable that stands linearly in one row, which then defines it.

An objective that is given as ``t = f(x)`` or ``t >= f(x)`` becomes f(x), whose convexity can then
be seen, and a loose bound on t no longer sets the scale of a row.
"""

from __future__ import annotations

import math
from fractions import Fraction
from typing import Any

import numpy as np

from pyomo_ppr.maths.clock import Clock
from pyomo_ppr.maths.polynomial import Polynomial, Row
from pyomo_ppr.model.model import Model
from pyomo_ppr.presolve.draft import (
    Draft,
    Reduction,
    data_noise,
    exact,
    pinned_variables,
    substituted,
    visible_noise,
    with_constant_moved,
)

_SMALLEST_PIVOT = 1e-3  # a row's tolerance becomes one on the variable, divided by this


def remove_singletons(model: Model, clock: Clock) -> Reduction | None:
    """The variable's bounds become the sides of its row."""
    matrix = model.matrix
    alone = np.bincount(matrix.indices, minlength=model.width) == 1
    alone[model.n :] = alone[model.factors] = False
    alone[: model.n] &= ~model.integer
    entries = alone[matrix.indices] & (model.row_of_entry < len(model.rows))
    if not entries.any():
        return None
    draft, pinned, values, taken = Draft(model), pinned_variables(model), {}, set()
    for k, x in zip(
        model.row_of_entry[entries].tolist(), matrix.indices[entries].tolist(), strict=True
    ):
        clock.check()
        if x in pinned or k in taken:
            continue
        p, lower, upper = with_constant_moved(draft.rows[k])
        a, cost = Fraction(p[(x,)]), model.cost[x]
        # In an inequality the cost must push the variable against the side, past no bound.
        side = lower if cost * a > 0 or lower == upper else upper
        free = draft.lower[x] == -math.inf if cost > 0 else draft.upper[x] == math.inf
        tight = lower == upper or (cost and free and math.inf in (-lower, upper))
        if not tight or abs(side) == math.inf or abs(a) < _SMALLEST_PIVOT:
            continue
        rest, side = {m: c for m, c in p.items() if m != (x,)}, exact(side)
        values[x] = {(): side / a, **{m: -exact(c) / a for m, c in rest.items()}}
        ends = (draft.upper[x], draft.lower[x]) if a > 0 else (draft.lower[x], draft.upper[x])
        low, high = _side_of(rest, side, a, ends[0], -1), _side_of(rest, side, a, ends[1], 1)
        taken.add(k)
        draft.rows[k] = Row(rest, low, high)
        if (low, high) == (-math.inf, math.inf):
            del draft.rows[k]
    if not values:
        return None
    draft.objective = substituted(draft.objective, values)
    draft.restored.update(values)
    return draft.finish()


def _side_of(rest: Polynomial, side: Any, a: Fraction, end: float, outwards: int) -> Any:
    """Return what the rest of a row equals where the variable is at one end."""
    if math.isinf(end):
        return outwards * math.inf
    left = side - a * exact(end)
    return left + outwards * visible_noise(data_noise(side) + data_noise(a, end), rest, left)
