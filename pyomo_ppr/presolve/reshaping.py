"""Rewrite terms and auxiliaries in the forms that relax best."""

from __future__ import annotations

from collections.abc import Hashable

import numpy as np

from pyomo_ppr import parameters
from pyomo_ppr.maths import polynomial
from pyomo_ppr.maths.clock import Clock
from pyomo_ppr.maths.groups import point_count
from pyomo_ppr.maths.polynomial import Monomial, Polynomial, Row
from pyomo_ppr.model.auxiliaries import Auxiliary, Quotient, Sum
from pyomo_ppr.model.disjunctions import GLOBAL
from pyomo_ppr.model.model import Model
from pyomo_ppr.model.univariate import gather
from pyomo_ppr.presolve.draft import Draft, Reduction, is_polynomial, with_numerator


def gather_univariate(model: Model, clock: Clock) -> Reduction | None:
    """Make one function of each expression in one variable."""
    if not model.curves and model.table.multilinear and not _has_quotients(model):
        return None
    draft = Draft(model)
    given = [model.objective, *(row.polynomial for row in model.rows)]
    floats = [_in_floats(p) for p in given]
    auxiliaries = {s: _auxiliary_in_floats(auxiliary) for s, auxiliary in model.auxiliaries.items()}

    # A variable with a power in a product is better served by the hull of all its terms.
    table = model.table
    mixed = (table.counts > 1) & (table.highest <= parameters.HIGHEST_HULL_POWER)
    hulled = (mixed & ~table.any(model.is_auxiliary))[table.term_of]
    in_hulls = set(table.variables[hulled & (table.exponents > 1)].tolist())

    def range_of(symbol: int) -> tuple[float, float]:
        clock.check()
        if symbol in in_hulls:
            return -np.inf, np.inf
        return draft.lower[symbol], draft.upper[symbol]

    gathered = gather(floats, auxiliaries, range_of, draft.add_auxiliary)
    if len(draft.auxiliaries) == len(model.auxiliaries):
        return None
    # An auxiliary that was in use is in what replaced it, domain and all. Copies stay for their
    # bounds.
    in_use = set(polynomial.variables_of(given))
    for symbol, auxiliary in reversed(list(model.auxiliaries.items())):
        in_use.update(auxiliary.parts if symbol in in_use else ())
    new = [p if found is f else found for p, f, found in zip(given, floats, gathered, strict=True)]
    draft.objective = new[0]
    draft.rows = {k: Row(new[k + 1], *row[1:]) for k, row in draft.rows.items()}
    draft.drop_unused_auxiliaries(
        s for s in auxiliaries if s in in_use and auxiliaries[s].original() is None
    )
    return draft.finish()


def _has_quotients(model: Model) -> bool:
    return any(auxiliary.fraction()[1] is not None for auxiliary in model.auxiliaries.values())


def _in_floats(p: Polynomial) -> Polynomial:
    return {monomial: float(c) for monomial, c in p.items()}


def _auxiliary_in_floats(auxiliary: Auxiliary) -> Auxiliary:
    return (
        with_numerator(auxiliary, _in_floats(auxiliary.fraction()[0]))
        if is_polynomial(auxiliary)
        else auxiliary
    )


def split_terms(model: Model, clock: Clock) -> Reduction | None:
    """Lift the powers and leading factors of terms whose hull would be too large, or unbounded."""
    table = model.table
    points = [
        ((powers + 1.0) ** (bases < model.n)).prod(axis=1) for _, bases, powers in table.blocks
    ]
    large = table.joined(points) > parameters.LISTED_POINTS
    steep = table.highest > parameters.HIGHEST_HULL_POWER
    loose = table.any(~np.isfinite(model.box.widths)) & (table.degrees > 2)
    chosen = np.flatnonzero((table.counts > 1) & (large | steep | loose))
    if not len(chosen):
        return None
    draft, known = Draft(model), dict[Hashable, int]()
    given = draft.polynomials()

    def lifted(monomial: Monomial) -> int:
        if monomial not in known:
            known[monomial] = draft.add_auxiliary(Sum({monomial: 1.0}))
        return known[monomial]

    def shortened(monomial: Monomial, longest: int) -> Monomial:
        factors = [
            v if d == 1 else lifted((v,) * d) for v, d in polynomial.degrees(monomial).items()
        ]
        while len(factors) > longest or point_count([1] * len(factors)) > parameters.LISTED_POINTS:
            head = min(longest, 3)
            factors = [*factors[head:], lifted(tuple(sorted(factors[:head])))]
        return tuple(sorted(factors))

    new = {model.terms[t]: shortened(model.terms[t], 2 if loose[t] else 8) for t in chosen.tolist()}

    draft.set_polynomials([_with_terms(p, new) for p in given])
    for symbol, auxiliary in model.auxiliaries.items():
        below = auxiliary.fraction()[1]
        if below is not None and _needs_one_denominator(below, symbol, new):
            ((monomial, c),) = below.items()
            whole = lifted(shortened(monomial, 2)) if len(set(monomial)) > 1 else lifted(monomial)
            draft.auxiliaries[symbol] = Quotient(
                draft.auxiliaries[symbol].fraction()[0], {(whole,): c}
            )
    draft.drop_unused_auxiliaries(known.values())
    return draft.finish()


def _needs_one_denominator(below: Polynomial, symbol: int, split: dict[Monomial, Monomial]) -> bool:
    (monomial,) = below
    return tuple(sorted((*monomial, symbol))) in split


def lift_squared_products(model: Model, clock: Clock) -> Reduction | None:
    """Write x²·y² as the square of x·y, where that is a term too: the square is convex in it."""
    if model.table.multilinear:
        return None
    draft, new = Draft(model), dict[Monomial, Monomial]()
    given = draft.polynomials()
    for term in model.terms:
        base = term[::2]
        if term[0] != term[-1] and base == term[1::2] and base in model.column:
            new[term] = (draft.add_auxiliary(Sum({base: 1.0})),) * 2
    if not new:
        return None
    draft.set_polynomials([_with_terms(p, new) for p in given])
    return draft.finish()


def _with_terms(p: Polynomial, new: dict[Monomial, Monomial]) -> Polynomial:
    if new.keys().isdisjoint(p):
        return p
    return polynomial.add({new.get(monomial, monomial): c} for monomial, c in p.items())


def mark_integers(model: Model, clock: Clock) -> Reduction | None:
    """Mark as an integer each factor that an equation makes a whole sum of integers."""
    if not model.integer.any():
        return None
    integer, factors = model.integer.copy(), set(model.factors.tolist())
    for p, lower, upper in model.all_rows:
        loose = [m for m in p if not all(integer[v] for v in m)] if lower == upper else []
        if (
            len(loose) == 1
            and len(loose[0]) == 1
            and loose[0][0] in factors
            and abs(p[loose[0]]) == 1
        ):
            x = loose[0][0]
            if model.owner[x] == GLOBAL and all(c % 1 == 0 for c in [lower, *p.values()]):
                integer[x] = True
    if (integer == model.integer).all():
        return None
    draft = Draft(model)
    draft.integer = integer.tolist()
    return draft.finish()
