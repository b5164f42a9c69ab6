"""Dissolve the disjunctions once each Disjunct is known to be in or out."""

from __future__ import annotations

import numpy as np

from pyomo_ppr.maths import polynomial
from pyomo_ppr.maths.polynomial import Row
from pyomo_ppr.model.box import Box
from pyomo_ppr.model.model import Model
from pyomo_ppr.presolve.draft import Reduction
from pyomo_ppr.presolve.tightening import InfeasibleError


def dissolve(model: Model, box: Box) -> Reduction:
    """Return the plain model on a box that fixes every indicator.

    The rows of the selected Disjuncts are then rows like any other, in the variables themselves.
    """
    n, root = model.n, model.copies.root
    binding = model.selected(box.lower, model.owner)
    kept = np.flatnonzero(binding & (root == np.arange(n)))
    place = np.full(n, -1)
    place[kept] = np.arange(len(kept))
    place = place[root]
    lower, upper = box.lower[kept], box.upper[kept]
    np.maximum.at(lower, place[binding], box.lower[:n][binding])
    np.minimum.at(upper, place[binding], box.upper[:n][binding])

    rename = place.tolist().__getitem__
    holding = model.selected(box.lower, model.row_owner)[: model.conditions]
    rows = [
        Row(polynomial.renamed(p, rename), low, high)
        for (p, low, high), holds in zip(model.all_rows, holding, strict=False)
        if holds
    ]
    auxiliaries = {
        rename(symbol): auxiliary.renamed(rename)
        for symbol, auxiliary in model.auxiliaries.items()
        if binding[symbol] and root[symbol] == symbol
    }
    # Bounds that cross slightly may hold a point within tolerance.
    ends = Box(np.minimum(lower, upper), np.maximum(lower, upper))
    if (model.integer[kept] & (lower > upper)).any():
        raise InfeasibleError
    objective = polynomial.renamed(model.objective, rename)
    after = Model(
        *(ends, model.integer[kept], rows, objective, auxiliaries),
        units=model.units_of(kept),
        priorities=model.priorities_of(kept),
    )
    return Reduction(model, after, kept, {})
