"""Terms and functions with no finite range, and the rows that hold for them all the same.

Such a term has no grid. It gets a plain variable, McCormick's rows at the corners of its box
that are finite, and the lines that stay on one side of a function over an open range.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from pyomo_ppr.functions.base import Function
from pyomo_ppr.functions.power import Power
from pyomo_ppr.maths import rounding
from pyomo_ppr.maths.intervals import Interval, product_range
from pyomo_ppr.maths.polynomial import Monomial, Polynomial, Row, add, degrees
from pyomo_ppr.reading.implications import Bounds
from pyomo_ppr.reading.inference import LARGEST_VALUE

_STEEPEST = 1e7  # a slope, or its inverse, past which a solver's tolerance outweighs a row
_FARTHEST = 1e9  # a bound or a side past this only harms a MILP solver
_FAINT = 1e-5  # a hundred times the least cost that solvers see
_LARGEST_UNIT = 1e300  # which is still a float
_TANGENT_STEPS = (0.0, 0.1, 1.0, 10.0, 100.0)  # from a finite end, in units of its size or of 1
_TANGENT_SHARES = np.linspace(0.0, 1.0, 5)  # of a finite range


@dataclass
class OpenTerms:
    """The range of each product that has no grid, the functions that have none, and their rows.

    ``gridded`` are the products that do have a finite range, the parts of the others included.
    ``faint`` has the coefficient of each term that a solver would otherwise take for absent.
    """

    products: dict[Monomial, Interval] = field(default_factory=dict)
    functions: dict[int, tuple[Function, int]] = field(default_factory=dict)
    gridded: dict[Monomial, None] = field(default_factory=dict)
    faint: dict[Monomial, float] = field(default_factory=dict)
    rows: list[Row] = field(default_factory=list)

    def __bool__(self) -> bool:
        return bool(self.products or self.functions)

    @property
    def members(self) -> list[int]:
        """The factors, the functions and their arguments."""
        arguments = (argument for _, argument in self.functions.values())
        return sorted({*itertools.chain(*self.products), *self.functions, *arguments})

    def add_product(self, monomial: Monomial, bounds: Bounds) -> None:
        """Take a product as a chain of products of two, whose bounded factors come first."""
        powers = [(s,) * d for s, d in degrees(monomial).items()]
        bounded = tuple(s for power in powers if is_held(span_of(power, bounds)) for s in power)
        if not bounded or not can_be_gridded(bounded, bounds):
            bounded = ()
        elif len(bounded) > 1:
            self.gridded[bounded] = None
        so_far = bounded
        for power in (power for power in powers if power[0] not in bounded):
            if len(power) > 1 and self._is_new(power, bounds):
                self.rows += _lines(Power(len(power)), power, power[0], bounds[power[0]])
            joined = tuple(sorted(so_far + power))
            if so_far and self._is_new(joined, bounds):
                self.rows += _corners(so_far, power, bounds)
            so_far = joined

    def _is_new(self, monomial: Monomial, bounds: Bounds) -> bool:
        """Give a product a variable or a grid, and return whether it still needs rows."""
        if monomial in self.gridded or can_be_gridded(monomial, bounds):
            self.gridded[monomial] = None
            return False
        new = monomial not in self.products
        self.products[monomial] = span_of(monomial, bounds)
        return new

    def column(self, term: Monomial, span: Interval) -> tuple[float, Interval]:
        """Return the unit in which to count a term, and the bounds of its variable in that unit."""
        nearest = abs(min(max(0.0, span[0]), span[1]))
        size = max(nearest if nearest > _STEEPEST else 1.0, 1 / self.faint.get(term, 1.0))
        unit = 2.0 ** round(math.log2(min(size, _LARGEST_UNIT)))
        return unit, usable_bounds((span[0] / unit, span[1] / unit))

    def add_function(self, symbol: int, function: Function, argument: int, bounds: Bounds) -> None:
        self.functions[symbol] = function, argument
        self.rows += _lines(function, (symbol,), argument, bounds[argument])


def is_held(span: Interval) -> bool:
    """Return whether a MILP solver can hold a range."""
    return max(map(abs, span)) < LARGEST_VALUE


def can_be_gridded(monomial: Monomial, bounds: Bounds, weight: float = 1.0) -> bool:
    """Return whether a MILP solver can hold each factor, and the product times a weight."""
    lower, upper = span_of(monomial, bounds)
    return all(is_held(bounds[s]) for s in monomial) and is_held((weight * lower, weight * upper))


def faint_terms(
    rows: Iterable[Polynomial], objectives: Iterable[Polynomial]
) -> dict[Monomial, float]:
    """Return the size of each term's coefficient that is tiny: in an objective, or in every row."""
    largest: dict[Monomial, float] = {}
    for p in rows:
        for monomial, c in p.items():
            largest[monomial] = max(largest.get(monomial, 0.0), abs(c))
    for p in objectives:
        largest.update({monomial: abs(c) for monomial, c in p.items() if 0 < abs(c) < _FAINT})
    return {monomial: c for monomial, c in largest.items() if 0 < c < _FAINT}


def is_plain_entry(c: float) -> bool:
    """Return whether a solver holds a coefficient in a row beside one of 1."""
    return c == 0 or 1 / _STEEPEST <= abs(c) <= _STEEPEST


def span_of(monomial: Monomial, bounds: Bounds) -> Interval:
    """Return the range of a product."""
    if len(monomial) == 1:
        return bounds[monomial[0]]
    with np.errstate(all="ignore"):
        lower, upper = product_range((bounds[s], d) for s, d in degrees(monomial).items())
    return (lower, upper) if lower <= upper else (-math.inf, math.inf)


def usable_bounds(span: Interval) -> Interval:
    """Return a range that holds another, with no finite end that is too far out for a solver."""
    lower, upper = span
    return (
        min(lower, _FARTHEST) if lower > -_FARTHEST else -math.inf,
        max(upper, -_FARTHEST) if upper < _FARTHEST else math.inf,
    )


def _corners(x: Monomial, y: Monomial, bounds: Bounds) -> Iterator[Row]:
    """Yield McCormick's rows: (x - a)·(y - b) has a known sign at each corner (a, b)."""
    product = tuple(sorted(x + y))
    for i, a in enumerate(_rounded_ends(span_of(x, bounds))):
        for j, b in enumerate(_rounded_ends(span_of(y, bounds))):
            sign = 1.0 if i == j else -1.0
            yield from _at_least(product, sign, [(x, -sign * b), (y, -sign * a)], -sign * a * b)


def _rounded_ends(span: Interval) -> Interval:
    """Move an end that is too small for a coefficient outwards."""
    (lower, upper), least = span, 1 / _STEEPEST
    if abs(lower) < least:
        lower = 0.0 if lower >= 0 else -least
    if abs(upper) < least:
        upper = 0.0 if upper <= 0 else least
    return lower, upper


def _lines(function: Function, result: Monomial, argument: int, span: Interval) -> Iterator[Row]:
    """Yield the distinct lines under and over a function that touch it at a few points."""
    at = np.array(_touching_points(span))
    lower, upper = (np.full(len(at), end) for end in span)
    for sign in (1, -1):
        with np.errstate(all="ignore"):
            slopes, levels = function.support(sign, lower, upper, at)
        for slope, level in dict.fromkeys(zip(slopes.tolist(), levels.tolist(), strict=True)):
            yield from _at_least(result, float(sign), [((argument,), -slope)], level)


def _touching_points(span: Interval) -> list[float]:
    lower, upper = usable_bounds(span)
    anchor = min(max(0.0, lower), upper)
    steps = [max(abs(anchor), 1.0) * step for step in _TANGENT_STEPS]
    points = [anchor + sign * step for step in steps for sign in (1, -1)]
    if upper - lower < math.inf:
        points += (lower + (upper - lower) * _TANGENT_SHARES).tolist()
    return [point for point in dict.fromkeys(points) if lower <= point <= upper]


def _at_least(
    term: Monomial, sign: float, others: Sequence[tuple[Monomial, float]], level: float
) -> Iterator[Row]:
    """Yield sign·term + Σ others >= level, if it says more than a bound and a solver holds it."""
    slopes = [c for _, c in others if c != 0]
    if slopes and abs(level) < _FARTHEST and all(map(is_plain_entry, slopes)):
        p: Polynomial = add([{term: sign}, *({monomial: c} for monomial, c in others if c)])
        yield Row(p, level - float(rounding.error(abs(level))), math.inf)
