"""What one scope relaxes: its terms and functions, and the bounds that they get."""

from __future__ import annotations

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from pyomo.core import Objective

from pyomo_ppr.errors import PPRError, ScaleError
from pyomo_ppr.formulations.enclosure import image, tangent_side
from pyomo_ppr.functions.base import Function
from pyomo_ppr.maths.intervals import product_range
from pyomo_ppr.maths.polynomial import Monomial, Polynomial, degrees, variables_of
from pyomo_ppr.reading.implications import Bounds
from pyomo_ppr.reading.inference import LARGEST_VALUE, can_vanish, forward, is_finite
from pyomo_ppr.reading.ranges import EVERYTHING
from pyomo_ppr.reading.scopes import Scope, SourceRow
from pyomo_ppr.reading.symbols import Symbols, numeric
from pyomo_ppr.transformations.gathering import gather_rows
from pyomo_ppr.transformations.open_terms import OpenTerms, can_be_gridded, faint_terms, is_held
from pyomo_ppr.transformations.sides import ABOVE, BELOW, locked_sides

_MOST_NAMED = 10  # in one warning


class Curve(NamedTuple):
    """The auxiliary ``symbol`` = function(argument), and the sides that it is needed from."""

    symbol: int
    function: Function
    argument: int
    below: bool = True
    above: bool = True


@dataclass
class Content:
    """The rows to rewrite in a scope. Its ``closed`` kept nodes are left whole.

    The ``open`` terms are not among the monomials and the curves, since they can have no grid.
    ``culprits`` says what the user should bound to change that.
    """

    scope: Scope
    rows: list[SourceRow]
    monomials: list[Monomial]
    curves: list[Curve]
    closed: Collection[int] = ()
    bounds: Bounds = field(default_factory=dict)
    changes: list[tuple[Polynomial, Polynomial]] = field(default_factory=list)
    open: OpenTerms = field(default_factory=OpenTerms)
    culprits: Sequence[str] = ()

    @classmethod
    def of(
        cls, symbols: Symbols, scope: Scope, rows: list[SourceRow], closed: Collection[int] = ()
    ) -> Content:
        polynomials = [row.numeric().polynomial for row in rows]
        found = (
            (s, symbols.auxiliaries[s].curve()) for s in symbols.auxiliaries_in(polynomials, closed)
        )
        curves = [Curve(s, *curve) for s, curve in found if curve]
        return cls(scope, rows, symbols.terms_of(polynomials, closed), curves, closed)

    @property
    def factors(self) -> list[int]:
        """The symbols that get a grid: the factors of terms, then the arguments of functions."""
        arguments: Polynomial = {(curve.argument,): None for curve in self.curves}
        return variables_of([dict.fromkeys(self.monomials), arguments])


def with_bounds(
    symbols: Symbols,
    content: Content,
    bounds: Bounds,
    relax: bool,
    restriction: bool,
    has_cutoff: bool,
) -> Content:
    """Return the content as it can be written within these bounds, or refuse it.

    A relaxation with a cutoff is not refused: it makes do with weaker rows.
    """
    content = _sided(symbols, replace(content, bounds=bounds))
    gathered = _gathered(symbols, content, has_cutoff) if relax else None
    if gathered is not None and _defect(symbols, gathered, restriction) is None:
        return _opened(symbols, gathered) if has_cutoff else gathered
    if symbols.kept and _defect(symbols, content, restriction):
        content = _closed(symbols, content)
    if has_cutoff:
        return _opened(
            symbols, gathered if gathered and _defect(symbols, content, False) else content
        )
    if error := _defect(symbols, content, restriction):
        # x·log(x) is bounded where log(x) is not, so the gathered rows know what is at fault.
        raise (gathered and _defect(symbols, gathered, restriction)) or error
    return content


def _sided(symbols: Symbols, content: Content) -> Content:
    if content.curves:
        needs = locked_sides(symbols, content.rows, content.bounds)
        content.curves = [
            curve._replace(below=BELOW in needs[curve.symbol], above=ABOVE in needs[curve.symbol])
            for curve in content.curves
        ]
    return content


def _gathered(symbols: Symbols, content: Content, inverting: bool) -> Content | None:
    if not symbols.auxiliaries:
        return None
    rows, changes = gather_rows(symbols, content.rows, content.bounds, inverting)
    if not changes:
        return None
    new = Content.of(symbols, content.scope, rows)
    own = symbols.reach([{(*new.factors, *(curve.symbol for curve in new.curves)): 1.0}])
    members = sorted({*content.bounds, *symbols.reach([{tuple(own): 1.0}], deep=True)})
    start = {s: content.bounds.get(s) or symbols.declared(s) for s in members}
    return _sided(symbols, replace(new, bounds=forward(symbols, start, own), changes=changes))


def _closed(symbols: Symbols, content: Content) -> Content:
    """Leave whole each kept node that holds a product which cannot be relaxed."""
    closed: set[int] = set()
    sound: set[int] = set()  # kept nodes that need no second look
    for symbol in symbols.auxiliaries_in(row.polynomial for row in content.rows):
        if symbol in symbols.kept:
            inside: list[Polynomial] = [{(symbol,): 1.0}]
            factors = variables_of([dict.fromkeys(symbols.terms_of(inside, closed | sound))])
            below = _denominators(symbols, symbols.auxiliaries_in(inside, closed | sound))
            usable = all(is_finite(content.bounds[s]) for s in factors)
            usable &= not any(can_vanish(content.bounds[s]) for s in below)
            (sound if usable else closed).add(symbol)
    rows = [
        row
        for row in content.rows
        if closed.isdisjoint(symbols.auxiliaries_in([row.polynomial]))
        or symbols.terms_of([row.polynomial], closed)
    ]
    new = Content.of(symbols, content.scope, rows, closed)
    members = symbols.reach([{(*new.factors, *(c.symbol for c in new.curves)): 1.0}], deep=True)
    return _sided(symbols, replace(new, bounds={s: content.bounds[s] for s in members}))


def _opened(symbols: Symbols, content: Content) -> Content:
    """Take the terms and functions that no grid can hold off the grid."""
    bounds, factors, curves = content.bounds, set(content.factors), []
    terms = OpenTerms(faint=_faint_terms(symbols, content))
    for monomial in content.monomials:
        if can_be_gridded(monomial, bounds, terms.faint.get(monomial, 1.0)):
            terms.gridded[monomial] = None
    for monomial in content.monomials:
        if monomial not in terms.gridded:
            terms.add_product(monomial, bounds)
    for curve in content.curves:
        span = bounds[curve.argument]
        with np.errstate(all="ignore"):
            low, high = image(curve.function, span)
        tame = low > high or is_held((low, high))
        if is_held(span) and (
            tame or (curve.symbol not in factors and _has_tangents(content, curve))
        ):
            curves.append(curve)
        else:
            terms.add_function(curve.symbol, curve.function, curve.argument, bounds)
    culprits = _culprits(symbols, content, terms)
    if terms and content.scope.disjunct is not None:
        return replace(_without_open_rows(symbols, content, terms), culprits=culprits)
    monomials = list(terms.gridded)
    return replace(content, monomials=monomials, curves=curves, open=terms, culprits=culprits)


def _faint_terms(symbols: Symbols, content: Content) -> dict[Monomial, float]:
    own = [row.numeric().polynomial for row in content.rows]
    equations = (
        symbols.auxiliaries[s].equation(s) for s in symbols.auxiliaries_in(own, content.closed)
    )
    goals = [
        p for p, row in zip(own, content.rows, strict=True) if row.component.ctype is Objective
    ]
    return faint_terms([*own, *map(numeric, filter(None, equations))], goals)


def _without_open_rows(symbols: Symbols, content: Content, terms: OpenTerms) -> Content:
    """Give up a Disjunct's rows that hold an open term, since Pyomo.GDP needs bounds on all."""
    rows = []
    for row in content.rows:
        products = symbols.terms_of([row.polynomial], content.closed)
        auxiliaries = symbols.auxiliaries_in([row.polynomial], content.closed)
        if any(m in terms.products for m in products) or any(
            s in terms.functions for s in auxiliaries
        ):
            row = replace(row, polynomial={}, lower=-math.inf, upper=math.inf)
        rows.append(row)
    new = Content.of(symbols, content.scope, rows, content.closed)
    return _sided(symbols, replace(new, bounds=content.bounds))


def _culprits(symbols: Symbols, content: Content, terms: OpenTerms) -> list[str]:
    """Return what to bound: variables with open ranges, then what can reach a pole."""
    bounds = content.bounds
    inside = symbols.reach([{tuple(terms.members): 1.0}])
    variables = [s for s in inside if s not in symbols.auxiliaries]
    unbounded = [s for s in variables if not is_held(bounds[s])]
    below = _denominators(
        symbols, symbols.auxiliaries_in([{tuple(content.factors): 1.0}], content.closed)
    )
    poles = [s for s in below if can_vanish(bounds[s])]
    found = [f"'{symbols.name(s)}'" for s in unbounded]
    found += [f"the denominator '{symbols.name(s)}' away from zero" for s in poles]
    arguments = (x for _, x in terms.functions.values() if is_held(bounds[x]))
    found += [f"the argument '{symbols.name(x)}' more narrowly" for x in arguments]
    return found or [f"'{symbols.name(s)}' more narrowly" for s in variables]


def open_caution(culprits: Sequence[str]) -> str:
    """Return the warning about terms that have no finite range."""
    culprits = list(dict.fromkeys(culprits))
    more = f" and {len(culprits) - _MOST_NAMED} more" if len(culprits) > _MOST_NAMED else ""
    return (
        "Some terms have no finite range that a MILP can hold, even under the cutoff. They got "
        "only the rows that hold without one, so the bound may be weak or infinite. Bound "
        f"{', '.join(culprits[:_MOST_NAMED])}{more}."
    )


def _denominators(symbols: Symbols, auxiliaries: Sequence[int]) -> list[int]:
    own = (symbols.auxiliaries[s] for s in auxiliaries if s not in symbols.kept)
    return variables_of(auxiliary.fraction()[1] or {} for auxiliary in own)


def _defect(symbols: Symbols, content: Content, restriction: bool) -> PPRError | None:
    """Return the reason why the content cannot be written, if there is one."""
    bounds, factors = content.bounds, content.factors
    for symbol in _denominators(
        symbols, symbols.auxiliaries_in([{tuple(factors): 1.0}], content.closed)
    ):
        if can_vanish(bounds[symbol]):
            lower, upper = bounds[symbol]
            return PPRError(
                f"The denominator '{symbols.name(symbol)}' can be zero: it ranges over "
                f"[{lower:.6g}, {upper:.6g}]. Bound it away from zero, or write a log mean with "
                "pyomo_ppr.log_mean."
            )
    gridded = set(factors)
    for curve in content.curves:
        wild = not max(map(abs, bounds[curve.symbol])) < LARGEST_VALUE
        if not (wild and is_finite(bounds[curve.argument])):
            continue
        if curve.symbol in gridded or not (restriction or _has_tangents(content, curve)):
            return pole_error(symbols, curve, bounds)
    for factor in factors:
        if not is_finite(bounds[factor]):
            return _unbounded_error(symbols, factor, bounds)
    for monomial in content.monomials:
        # Long terms can overflow; shorter ones that are too large are refused with their rows.
        powers = ((bounds[s], d) for s, d in degrees(monomial).items())
        if len(monomial) > 8 and not is_finite(product_range(powers)):
            return ScaleError(
                f"The term in '{symbols.name(monomial[0])}' of degree {len(monomial):,} is "
                "beyond the range of floating-point numbers. Rescale its variables to nearer "
                "1, or narrow their bounds."
            )
    return None


def _has_tangents(content: Content, curve: Curve) -> bool:
    """Return whether an unbounded function can be written. Pyomo.GDP needs bounds on all."""
    if content.scope.disjunct is not None:
        return False
    with np.errstate(all="ignore"):
        span = content.bounds[curve.argument]
        side = tangent_side(curve.function, span, curve.below, curve.above)
    return bool(side) and abs(content.bounds[curve.symbol][side < 0]) < LARGEST_VALUE


def pole_error(symbols: Symbols, curve: Curve, bounds: Bounds) -> PPRError:
    lower, upper = bounds[curve.argument]
    parts = symbols.reach([{(curve.argument,): 1.0}])
    names = [f"'{symbols.name(s)}'" for s in parts if s not in symbols.auxiliaries]
    return PPRError(
        f"The function '{symbols.name(curve.symbol)}' has no finite bound that a MILP can hold "
        f"while its argument ranges over [{lower:.6g}, {upper:.6g}], and none can be inferred "
        f"from the constraints. Narrow the bounds of {', '.join(names[:5])}."
    )


def _unbounded_error(symbols: Symbols, factor: int, bounds: Bounds) -> PPRError:
    """Return the error for a factor with no finite range, naming the variable at fault."""
    parts = symbols.reach([{(factor,): 1.0}])
    culprit = next(s for s in parts if not is_finite(bounds.get(s, EVERYTHING)))
    lower, upper = bounds[culprit]
    side = "upper" if lower > -math.inf else "lower" if upper < math.inf else "lower or upper"
    place = "" if culprit == factor else f" (within '{symbols.name(factor)}')"
    remedy = (
        "Narrow the bounds of its variables, or give it a bounded variable of its own."
        if culprit in symbols.auxiliaries
        else "Give it one with bounds=, setlb or setub, or give the relaxation a cutoff."
    )
    return PPRError(
        f"The factor '{symbols.name(culprit)}'{place} has no finite {side} bound, and none can "
        f"be inferred from the constraints. {remedy}"
    )
