"""Write the convex quadratic form in a denominator, such as a variance, as a sum of squares.

Term by term, wᵀCw can be negative where C has negative entries, so no bound keeps the denominator
off zero. The squares have tangents, and equal the form exactly.
"""

from __future__ import annotations

from fractions import Fraction

from pyomo_ppr.maths import polynomial
from pyomo_ppr.maths.clock import Clock
from pyomo_ppr.maths.groups import components
from pyomo_ppr.maths.polynomial import Polynomial
from pyomo_ppr.maths.quadratics import as_matrix, eliminate
from pyomo_ppr.model.auxiliaries import Sum
from pyomo_ppr.model.model import Model
from pyomo_ppr.presolve.draft import Draft, Reduction, is_polynomial, with_numerator

_MOST_VARIABLES = 25  # of one form: its fractions grow with each pivot, and more would take seconds


def factor_denominators(model: Model, clock: Clock) -> Reduction | None:
    """The form may stand in the denominator itself, or in an equation for a part of it."""
    below = _parts_of_denominators(model)
    if model.table.multilinear or not below:
        return None
    draft = Draft(model)
    for symbol, auxiliary in model.auxiliaries.items():
        if symbol in below and is_polynomial(auxiliary):
            draft.auxiliaries[symbol] = with_numerator(
                auxiliary, _factored(auxiliary.fraction()[0], draft, clock)
            )
    for k, row in draft.rows.items():
        if row.lower == row.upper and any(_is_power_of(m, below) for m in row.polynomial):
            draft.rows[k] = row._replace(polynomial=_factored(row.polynomial, draft, clock))
    return draft.finish() if len(draft.auxiliaries) > len(model.auxiliaries) else None


def _parts_of_denominators(model: Model) -> set[int]:
    """Return the denominators and the bases of negative powers, with all that they are made of."""
    found = set(model.denominators.tolist())
    for function, arguments, _ in model.curves:
        if len(function.undefined):
            found.update(arguments.tolist())
    for symbol, auxiliary in reversed(list(model.auxiliaries.items())):
        if symbol in found:
            found.update(auxiliary.parts)
    return found


def _is_power_of(monomial: tuple[int, ...], variables: set[int]) -> bool:
    return len(set(monomial)) == 1 and monomial[0] in variables


def _factored(p: Polynomial, draft: Draft, clock: Clock) -> Polynomial:
    """Return ``p`` with squares of new sums in place of each convex or concave quadratic part."""
    for part in components([m for m, c in p.items() if len(m) == 2 and c]):
        clock.check()
        inexact = any(float(p[m]) != p[m] for m in part)
        if len(part) < 3 or inexact or len({v for m in part for v in m}) > _MOST_VARIABLES:
            continue
        for sign in (1, -1):
            found = as_matrix({m: sign * float(p[m]) for m in part})
            if found is None or (squares := eliminate(*found)) is None:
                continue
            added: list[Polynomial] = [
                {(_variable_for(line, draft),) * 2: sign * weight} for weight, line in squares
            ]
            replaced = set(part)
            p = polynomial.add([{m: c for m, c in p.items() if m not in replaced}, *added])
            break
    return p


def _variable_for(line: dict[int, Fraction], draft: Draft) -> int:
    if len(line) == 1:
        return next(iter(line))
    return draft.add_auxiliary(Sum({(v,): c for v, c in line.items()}))
