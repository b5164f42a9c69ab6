"""Cuts in a model's own terms that separate the solution of a MILP which the user owns."""

from __future__ import annotations

import contextlib
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from pyomo_ppr.backends.lp import is_affordable
from pyomo_ppr.bounds.products import term_ranges
from pyomo_ppr.maths.clock import Clock, OutOfTimeError
from pyomo_ppr.maths.polynomial import Array, Monomial, Row
from pyomo_ppr.maths.rows import NO_ROWS, Rows
from pyomo_ppr.model.box import Box
from pyomo_ppr.model.model import Model
from pyomo_ppr.relaxation import strengthening
from pyomo_ppr.relaxation.handlers.rlt import inequality_products
from pyomo_ppr.relaxation.outer import Outer
from pyomo_ppr.relaxation.strengthening import EIGENVECTORS, RLT, TANGENTS, Cuts

SEPARATED = "separated"

_VIOLATED = 1e-5  # of a row's widest entry: a MILP solver would not notice a shallower cut

Values = Mapping[Monomial, float]


def cuts_at(
    given: Model, cuts: Cuts, learnt: list[Row], relaxed: Values, best: Values, clock: Clock
) -> list[Row]:
    """Return new rows that hold on the box, and rest on any of the model's rows.

    They cut off the ``relaxed`` point and others with its integer values, and touch the convex
    parts at the ``best`` feasible one. ``cuts`` and ``learnt`` are those that the MILP has.
    """
    found: list[Row] = []
    with contextlib.suppress(OutOfTimeError), np.errstate(all="ignore"):
        equations = [row for row in cuts.rows.get(RLT, ()) if row.lower == row.upper]
        extended = replace(given, rows=[*given.rows, *equations])
        outer = strengthening.outer_for(extended, clock, thorough=True)
        if outer.eigenvectors is not None:
            outer.eigenvectors.separating = bool(cuts.rows.get(EIGENVECTORS))
        model = outer.model
        box, z = term_ranges(model, model.box), _columns(model, relaxed)
        known = [*cuts.rows.get(TANGENTS, ()), *cuts.rows.get(EIGENVECTORS, ()), *learnt]
        new = [outer.supports(box, box.clip(_columns(model, best))) if best else NO_ROWS]
        if np.isfinite(z).all():
            new.append(_violated(outer, box, z, inequality_products(model, clock)))
            new.append(_with_integers_fixed(outer, box, z, known, new, clock))
        seen = {_key(row) for row in known}
        rows = strengthening.as_rows(model, box, Rows.stack(new))
        found = [row for row in rows if _key(row) not in seen]
    return found


def _key(row: Row) -> tuple[object, ...]:
    """Two rows with these entries differ at most by the rounding of their sides."""
    return *row.polynomial.items(), f"{row.lower:.9g}"


def _columns(model: Model, values: Values) -> Array:
    """Return a value for each column: the given one, or else the one that its parts imply."""
    x = np.array([values.get((v,), np.nan) for v in range(model.n)])
    x = np.where(np.isnan(x) & ~model.is_auxiliary, model.box.clip(np.zeros(model.n)), x)
    z = model.lift(np.where(np.isnan(x), model.complete(model.box.clip(x)), x))
    for monomial, level in values.items():
        if (column := model.column.get(monomial)) is not None:
            z[column] = level
    return z


def _violated(outer: Outer, box: Box, z: Array, pool: Rows) -> Rows:
    """Return the handlers' cuts for a point, and the rows of a pool that it breaks."""
    width, widths = outer.model.width, np.where(np.isfinite(box.widths), box.widths, 1.0)
    weights = (0, outer.width - width)
    own = outer.separate(box, np.pad(z, weights), np.pad(widths, weights))
    own = own.select(own.totals(own.columns >= width) == 0)
    widest = pool.largest(np.abs(pool.values) * widths[pool.columns])
    return Rows.stack([own, pool.select(pool.excess(z) > _VIOLATED * widest)])


def _with_integers_fixed(
    outer: Outer, box: Box, z: Array, known: list[Row], new: list[Rows], clock: Clock
) -> Rows:
    """Return the cuts that make the convex parts exact for a point's integer values.

    With them, as in outer approximation, the MILP cannot come back to those values too cheaply.
    """
    model = outer.model
    if not (model.cost.any() and outer.supports(box, box.centre()).size):
        return NO_ROWS
    held = [row for row in known if all(m in model.column for m in row.polynomial)]
    present = Rows.stack([strengthening.in_columns(held, model), *new])
    lp = outer.program(box, present.select(np.isfinite(present.lower)))
    if not is_affordable(lp, clock):
        return NO_ROWS
    lower, upper, choices = lp.lower.copy(), lp.upper.copy(), np.flatnonzero(model.choices)
    lower[choices] = upper[choices] = np.round(box.clip(z)[choices])
    lp, solved, rounds = strengthening.cut_loop(
        outer, box, lp._replace(lower=lower, upper=upper), clock
    )
    if solved.point is None or solved.duals is None or len(solved.duals) != lp.rows.size:
        return Rows.stack(rounds)  # together they rule these values out
    return strengthening.worth_keeping(rounds, solved.duals)
