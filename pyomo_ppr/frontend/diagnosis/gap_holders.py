"""How much of the root's gap each nonlinear term holds."""

from __future__ import annotations

import math
from collections import defaultdict

import numpy as np

from pyomo_ppr import parameters
from pyomo_ppr.backends.lp import LpSession
from pyomo_ppr.maths.clock import Clock
from pyomo_ppr.maths.polynomial import Array, Monomial
from pyomo_ppr.model.box import Box
from pyomo_ppr.model.disjunctions import GLOBAL
from pyomo_ppr.model.model import Model
from pyomo_ppr.relaxation.outer import Outer

_CUT_ROUNDS = 12  # so that a convex term, which tangents settle, is not blamed
_NOISE = 1e-7  # of its value: a term that is off by less is right
# Products of rows are left out, since their terms are none of the user's.
_WITHOUT = frozenset({"rlt"})


def term_shares(model: Model, box: Box, clock: Clock) -> dict[Monomial, float]:
    """Return the terms that are wrong at the outer LP's optimum, by shares that add up to 1.

    A term's share is its error times its price in the LP's duals, as for branching. A function or a
    quotient stands as its auxiliary. Use it with NumPy's warnings off.
    """
    outer = Outer(model.with_box(box.head(model.n)), clock, _WITHOUT)
    relaxed = outer.solve(box, None, math.inf, _CUT_ROUNDS)
    if relaxed.point is None:
        return {}
    lp, session = outer.program(box, relaxed.warm.cuts), LpSession(clock, outer.plain)
    session.load(lp)
    solved = session.solve()
    if solved.point is None or solved.duals is None:
        return {}
    weights = np.abs(solved.duals[lp.rows.row_of_entry()] * lp.rows.values)
    prices = np.abs(lp.cost) + np.bincount(lp.rows.columns, weights, len(lp.cost))
    errors = _errors(model, outer.conditional(box, solved.point)[: model.width])
    priced = _normalised(errors * prices[: model.width])
    relative = _normalised(errors / np.clip(box.widths, 1e-12, 1e12))
    scores = _normalised(priced + parameters.UNPRICED_SCORE * relative)
    stands_for = _quotients_of_terms(model)
    shares: dict[Monomial, float] = defaultdict(float)
    for monomial, j in model.column.items():
        if scores[j] > 0:
            shares[stands_for.get(monomial, monomial)] += float(scores[j])
    return dict(sorted(shares.items(), key=lambda item: -item[1]))


def _errors(model: Model, z: Array) -> Array:
    true = model.lift(z)
    for function, arguments, results in model.curves:
        true[results] = function.value(z[arguments])
    errors = np.nan_to_num(np.abs(z - true), posinf=0.0)
    errors[errors <= _NOISE * np.abs(z)] = 0.0
    owner = model.column_owner
    return errors * np.where(owner == GLOBAL, 1.0, z[owner].clip(0, 1))


def _normalised(values: Array) -> Array:
    return values / (values.sum() or 1.0)


def _quotients_of_terms(model: Model) -> dict[Monomial, Monomial]:
    """Return the quotient behind each product of one with its own denominator."""
    equations = model.equations.items()
    return {term: (symbol,) for symbol, p in equations for term in p if symbol in term}
