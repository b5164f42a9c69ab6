"""Fix integers at the values that a heuristic wants, as far as propagation allows."""

from __future__ import annotations

import math

import numpy as np

from pyomo_ppr.bounds.propagation import Propagator
from pyomo_ppr.maths.polynomial import Array
from pyomo_ppr.model.box import WHOLE, Box
from pyomo_ppr.model.disjunctions import GLOBAL
from pyomo_ppr.model.model import Model

_ROUNDS = 4  # of each propagation
_MOST_REPAIRS = 40  # propagations, and a few more for each doubling of the variables
_REPAIRS_PER_DOUBLING = 10
_TIE_BREAK = 1e-3


def fix_near(
    propagator: Propagator, box: Box, variables: Array, wanted: Array, cutoff: float = math.inf
) -> Box | None:
    """Return a propagated box with the variables fixed, the earlier ones more surely as wanted.

    They are fixed all at once, and by halves on a conflict. ``box`` must have been propagated.
    """
    pending = [variables]
    most = _MOST_REPAIRS + _REPAIRS_PER_DOUBLING * int(math.log2(1 + len(variables)))
    while pending and most and propagator.clock.left > 0:
        batch = pending.pop()
        batch = batch[box.lower[batch] < box.upper[batch]]
        if not len(batch):
            continue
        trial, most = box.copy(), most - 1
        trial.lower[batch] = trial.upper[batch] = box.clip(wanted)[batch]
        kept = propagator.propagate(trial, cutoff, _ROUNDS, settled=box)
        if kept is None and len(batch) > 1:
            pending += np.array_split(batch, 2)[::-1]
        elif kept is None:
            value = trial.lower[batch] + np.where(trial.lower[batch] < box.upper[batch], 1, -1)
            trial.lower[batch] = trial.upper[batch] = value
            kept = propagator.propagate(trial, cutoff, _ROUNDS, settled=box)
            if kept is None:
                return None
        box = kept or box
    return None if pending else box


def select(model: Model, propagator: Propagator, box: Box, merits: Array) -> Box | None:
    """Return a propagated box that decides every Disjunct, where it can for that of most merit."""
    wanted, firsts = np.zeros(model.n), []
    for indicators, _, _ in model.disjunctions:
        best = max(indicators, key=lambda v: (box.lower[v], box.upper[v], merits[v]))
        wanted[best] = 1.0
        firsts.append(best)
    # A nested choice waits for its parent's, which may leave nothing to choose.
    nested = np.array([choice.parent != GLOBAL for choice in model.disjunctions], bool)
    chosen = np.array(firsts, int)
    chosen = chosen[np.lexsort((-merits[chosen], nested))]
    fixed = fix_near(propagator, box, chosen, wanted)
    return fixed and fix_near(propagator, fixed, model.copies.all_indicators, wanted)


def nearness(model: Model, box: Box, x: Array) -> Array:
    """Return for each indicator minus the mean relative violation of its rows at a point.

    Of two that are equally near, the one that holds more variables at zero leaves the smaller NLP.
    """
    z = model.lift(model.complete(x))
    level, size = model.matrix @ z, abs(model.matrix) @ np.abs(z)
    excess = np.maximum(model.row_lower - level, level - model.row_upper).clip(0)
    shares = np.nan_to_num(excess / (size + excess + 1e-9), nan=1.0)
    owners = model.row_owner + 1
    totals, counts = (np.bincount(owners, own, model.n + 1)[1:] for own in (shares, None))
    pinned = np.bincount(model.owner + 1, box.sizes[: model.n] <= WHOLE, model.n + 1)[1:]
    return _TIE_BREAK * pinned / model.n - totals / np.maximum(counts, 1)


def fullness(model: Model) -> Array:
    """Return for each indicator the count of its terms and auxiliaries, which absent units lack."""
    own = np.append(model.copies.root == np.arange(model.n), np.ones(len(model.terms)))
    return np.bincount(model.column_owner + 1, own, model.n + 1)[1:]
