"""What all formulations share: axes, terms, functions, and scaling to the unit box."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from pyomo_ppr.formulations import enclosure, mccormick
from pyomo_ppr.formulations.encodings import ENCODINGS, Selector
from pyomo_ppr.functions.base import Function
from pyomo_ppr.maths import rounding
from pyomo_ppr.maths.intervals import Interval, product_range
from pyomo_ppr.maths.linear_system import LinearSystem
from pyomo_ppr.maths.polynomial import Array, Monomial, degrees

# A range thinner than this, beside its own size, is a constant. Its rows are scaled by
# CONSTANT_UNIT times that size, which keeps the neglected width well inside any tolerance.
THINNEST, CONSTANT_UNIT = 1e-11, 1e-3
_EASE = 1e-8  # of its size: the room that such a range is given, far inside any tolerance

_STEEPEST = 1e6  # a convex function's range over its least value, up to which it gets a unit column
_ROOMIEST = 1e4  # a steeper one's unit grows to at most this many times that value


@dataclass(eq=False)
class Axis:
    """The quantity ``offset + scale * column``, which lies between its outer breakpoints.

    Factors are axes, and so are products, which lets a product be a factor.
    """

    column: int
    breakpoints: Array
    integer: bool = False
    encoding: str = "cc"
    offset: float = 0.0
    scale: float = 1.0

    @property
    def intervals(self) -> int:
        return len(self.breakpoints) - 1

    @property
    def span(self) -> Interval:
        return float(self.breakpoints[0]), float(self.breakpoints[-1])

    @property
    def enumerated(self) -> bool:
        """Whether every value that the quantity can take is a breakpoint."""
        return bool((np.diff(self.breakpoints) <= self.integer).all())

    def unit(self, values: Array) -> Array:
        """Return the values of the column at which the quantity has ``values``."""
        return (values - self.offset) / self.scale if self.scale else np.zeros_like(values)


class Term(NamedTuple):
    """A product: its factors in the order written, and the grouping asked for it."""

    factors: Monomial
    grouping: Any = "left"


Powers = Sequence[tuple[Axis, int]]


class Formulation(ABC):
    """Writes products and functions into ``system``. A subclass supplies `product`."""

    def __init__(self, system: LinearSystem) -> None:
        self.system = system
        self.selectors: dict[Axis, Selector] = {}
        self._breakpoint_weights: dict[Axis, Array] = {}
        self._unit_copies: dict[Axis, Axis] = {}
        self._confined: set[Axis] = set()

    @abstractmethod
    def product(self, powers: Powers) -> Axis:
        """Write the product of distinct axes, each to its power, and return its axis."""

    def build(self, terms: Sequence[Term], axes: Mapping[int, Axis]) -> list[Axis]:
        """Write every term, and return their axes."""
        return [
            self.product([(axes[v], d) for v, d in degrees(term.factors).items()]) for term in terms
        ]

    def omit_optional_rows(self) -> None:  # noqa: B027
        """Leave out the rows that the user did not ask for by name, as cuts have their strength."""

    def add_envelope(self, powers: Powers) -> Axis | None:
        """Write a bilinear term with no inner breakpoint as one column and McCormick's rows.

        Return None for any other term, and for ranges on which those rows would scale badly.
        """
        if [(axis.intervals, power) for axis, power in powers] != [(1, 1), (1, 1)]:
            return None
        (x, _), (y, _) = powers
        if any(eased(axis.span) != axis.span for axis in (x, y)):
            return None
        span = product_range([(x.span, 1), (y.span, 1)])
        scale, column = _unit_scale(span), self.system.width
        facets = mccormick.facets(x, y, span[0], scale, column) if scale else []
        if facets is None:
            return None
        product = self._add_unit_axis("products", span)
        for entries, level in facets:
            self.system.add_entries("envelope_rows", entries, level, np.inf)
        # The rows hold each factor to its range, unless the other one is a constant.
        for axis, other in ((x, y), (y, x)):
            if not scale or other.span[0] == other.span[1]:
                self._confine(axis)
        return product

    def _confine(self, axis: Axis) -> None:
        """Add rows that keep an axis in its span."""
        if axis.scale and axis not in self._confined:
            self._confined.add(axis)
            lower, upper = axis.unit(np.array(axis.span)).tolist()
            self.system.add_entries("factor_rows", [(axis.column, 1.0)], lower, np.inf)
            self.system.add_entries("factor_rows", [(axis.column, 1.0)], -np.inf, upper)

    def enclose(
        self, axis: Axis, function: Function, below: bool = True, above: bool = True
    ) -> Axis:
        """Write w = function(x) for an axis x within its domain, and return the axis of w.

        On each interval the graph lies in a polygon: its chord, and vertices j that are a share
        t[j] of the way along it and a height h[j] off it. With x's breakpoint weights μ::

            w = Σ μ[k]·f(b[k]) + Σ ν[j]·h[j]
            Σ {(1 - t[j])·ν[j] : j starts at b[k]} + Σ {t[j]·ν[j] : j ends at b[k]} <= μ[k]

        SOS-2 on μ then confines ν to the chosen interval. A caller that needs w bounded only
        from ``below`` (or ``above``) gets, for a convex (concave) function, the tangents at the
        breakpoints and no binary. Only then, or if x is enumerated, may the graph be unbounded.
        The column of a function with two values is binary, which makes it exact on any grid.
        Call it after `build`, whose binaries it shares.
        """
        with np.errstate(all="ignore"):
            span = enclosure.image(function, axis.span)
            side = enclosure.tangent_side(function, axis.span, below, above)
            if span[0] > span[1] or (axis.enumerated and not (side and axis.intervals > 1)):
                return self.interpolate(axis, function.value(axis.breakpoints))
            if side:
                return self._add_tangents(axis, function, span, side)
            return self._add_polygons(axis, function, span)

    def interpolate(self, axis: Axis, values: Array) -> Axis:
        """Write w = Σ μ[k]·values[k], with no weight where there is none, and return w's axis."""
        defined, weights = np.isfinite(values), self.breakpoint_weights(axis)
        if not defined.all():
            self.system.add_row("domain_rows", [(weights[~defined], 1.0)], -np.inf, 0.0)
        values = values[defined]
        span = (float(values.min()), float(values.max())) if len(values) else (0.0, 0.0)
        result = self._add_unit_axis("functions", span)
        parts = [(weights[defined], result.unit(values)), (result.column, -1.0)]
        self.system.add_row("function_rows", parts, 0.0, 0.0)
        return result

    def _add_polygons(self, axis: Axis, function: Function, span: Interval) -> Axis:
        heights, bulges = enclosure.polygons(function, axis.breakpoints)
        if not np.isfinite([*span, *heights, *bulges.height]).all():
            raise OverflowError(f"{function.name} is unbounded on {axis.span}")
        if function.two_valued and span[0] < span[1]:
            (column,) = self.system.add_columns("jump_binaries", 1, binary=True)
            result = Axis(int(column), np.array(span), offset=span[0], scale=span[1] - span[0])
        else:
            result = self._add_unit_axis("functions", span)
        weights = self.breakpoint_weights(axis)
        parts = [(weights, result.unit(heights)), (result.column, -1.0)]
        if result.scale and len(bulges.height):
            extra = self.system.add_columns("enclosure_weights", len(bulges.height))
            parts.append((extra, bulges.height / result.scale))
            firsts = np.searchsorted(bulges.interval, np.arange(-1, len(weights) + 1))
            for k, weight in enumerate(weights):
                before, after = slice(*firsts[k : k + 2]), slice(*firsts[k + 1 : k + 3])
                shares = [
                    (extra[before], bulges.share[before]),
                    (extra[after], 1 - bulges.share[after]),
                ]
                self.system.add_row("enclosure_rows", [*shares, (weight, -1.0)], -np.inf, 0.0)
        self.system.add_row("function_rows", parts, 0.0, 0.0)
        return result

    def _add_tangents(self, axis: Axis, function: Function, span: Interval, side: int) -> Axis:
        """Write the tangents on one side of the graph, and its chord on the other."""
        start, width = span[side < 0], span[1] - span[0]
        if not math.isfinite(start):
            raise OverflowError(f"{function.name} is unbounded on {axis.span}")
        size = max(abs(start), 1.0)
        steep = width > _STEEPEST * size
        if steep:
            # On a unit column, the values near the graph's low end would drown in the tolerance.
            size = max(size, min(_ROOMIEST * size, _useful_unit(axis, function, start, side)))
            upper = width / size if width < _STEEPEST**3 * size else math.inf
            (column,) = self.system.add_columns("functions", 1, upper=upper)
            result = Axis(int(column), np.array(span), offset=start, scale=side * size)
        else:
            result = self._add_unit_axis("functions", span)
        x = self.unit_copy(axis)
        if not (result.scale and x.scale):
            return result
        for sign, points in ((side, axis.breakpoints), (-side, np.array(axis.span))):
            slopes, intercepts = enclosure.lines(function, points, sign)
            # sign·(w - slope·x) >= sign·intercept, in the columns of both
            own, others = sign * result.scale, -sign * slopes * x.scale
            levels = sign * (intercepts + slopes * x.offset - result.offset)
            sizes = np.abs(intercepts) + np.abs(slopes) * max(map(abs, axis.span))
            levels -= rounding.error(sizes + abs(result.offset))
            for other, level in zip(others.tolist(), levels.tolist(), strict=True):
                unit, shrink = max(abs(own), abs(other)), 1.0
                if steep:
                    # Solvers lose a row that is too steep. As w's column is at least 0, a tangent
                    # stays valid when it is flattened about the point where it passes that level.
                    unit, shrink = size, min(1.0, _STEEPEST * size / unit)
                if shrink == 1 or sign == side:
                    parts = [(result.column, own / unit), (x.column, shrink * other / unit)]
                    self.system.add_row("tangent_rows", parts, shrink * level / unit, np.inf)
        return result

    def breakpoint_weights(self, axis: Axis) -> Array:
        """Return the axis's weights μ, with Σ μ = 1 and x = Σ μ[k]·b[k]; add them on first use."""
        if axis not in self._breakpoint_weights:
            weights = self.system.add_columns("breakpoint_weights", axis.intervals + 1)
            self.system.add_row("convexity_rows", [(weights, 1.0)], 1.0, 1.0)
            self.tie(axis, weights, axis.breakpoints)
            self.restrict(axis, weights)
            self._breakpoint_weights[axis] = weights
        return self._breakpoint_weights[axis]

    def restrict(self, axis: Axis, weights: Array) -> None:
        """Add the discrete condition on the axis's weights μ."""
        if axis.intervals > 1:
            selector = ENCODINGS[axis.encoding](self.system, weights)
            if selector is not None:
                self.selectors[axis] = selector

    def size(self, term: Term, intervals: Mapping[int, int]) -> int:
        """Return the number of weights that a term needs, without building it."""
        return self.weight_count([(intervals[v], d) for v, d in degrees(term.factors).items()])

    def weight_count(self, shape: Sequence[tuple[int, int]]) -> int:
        """Return the number of weights of one product, given each axis's (intervals, power)."""
        return math.prod(intervals * power + 1 for intervals, power in shape)

    def add_product_axis(self, powers: Powers) -> Axis:
        """Add the column that holds a product, scaled so that the product's range is [0, 1]."""
        span = product_range((axis.span, power) for axis, power in powers)
        return self._add_unit_axis("products", span)

    def unit_copy(self, axis: Axis) -> Axis:
        """Return a column in [0, 1] that follows ``axis``, adding it on first use."""
        if axis not in self._unit_copies:
            self._unit_copies[axis] = self.add_unit_copy(axis)
        return self._unit_copies[axis]

    def add_unit_copy(self, axis: Axis) -> Axis:
        """Add a column in [0, 1] that follows ``axis``."""
        copy = self._add_unit_axis("positions", axis.span)
        self.tie(axis, np.array([copy.column]), np.array([axis.span[0] + copy.scale]))
        copy.breakpoints = axis.breakpoints
        return copy

    def _add_unit_axis(self, name: str, span: Interval) -> Axis:
        (lower, upper), scale = span, _unit_scale(span)
        width = upper - lower
        (column,) = self.system.add_columns(name, 1, upper=width / scale if scale else 0.0)
        return Axis(int(column), np.array(span), offset=lower, scale=scale)

    def tie(self, axis: Axis, weights: Array, points: Array) -> None:
        """Add the row quantity - lower = Σ weights·(points - lower), scaled to unit range."""
        if not axis.scale:
            return
        lower, upper = axis.span
        thin = upper - lower <= THINNEST * abs(lower)
        # A row that holds a factor at zero would otherwise bring a huge M into a Disjunct.
        floor = CONSTANT_UNIT * (abs(lower) or axis.scale) if thin else 1e-6 * abs(lower)
        unit = max(upper - lower, floor, 1e-9 * axis.scale)
        unit = min(unit, 1e7 * axis.scale)  # solvers drop coefficients near 1e-9
        level = (lower - axis.offset) / unit
        own = axis.column, axis.scale / unit
        if thin and lower < upper:
            lower, upper = eased(axis.span)
            self.system.add_row("factor_rows", [own], (lower - axis.offset) / unit, np.inf)
            self.system.add_row("factor_rows", [own], -np.inf, (upper - axis.offset) / unit)
        else:
            parts = [own, (weights, (lower - points) / unit)]
            self.system.add_row("factor_rows", parts, level, level)


def _unit_scale(span: Interval) -> float:
    """Return what a column in [0, 1] is multiplied by to cover a range, or 0 for a constant."""
    lower, upper = span
    width, size = upper - lower, max(abs(lower), abs(upper))
    # A range that is narrow beside its own size would scale rounding errors up.
    return max(width, 1e-6 * size) if width > THINNEST * size else 0.0


def eased(span: Interval) -> Interval:
    """Widen a range that is a constant but for rounding, where presolve loses points."""
    lower, upper = span
    slack = _EASE * abs(lower) if 0 < upper - lower <= THINNEST * abs(lower) else 0.0
    return lower - slack, upper + slack


def _useful_unit(axis: Axis, function: Function, start: float, side: int) -> float:
    """Return a unit for a steep function's values: large enough that no tangent is flattened.

    It stays below the rise from ``start`` to the next breakpoint, which must remain visible.
    """
    slopes, _ = enclosure.lines(function, axis.breakpoints, side)
    steepest = np.abs(slopes).max(initial=0.0) * (axis.span[1] - axis.span[0])
    rises = np.sort(np.abs(function.value(axis.breakpoints) - start))
    return float(min(steepest / _STEEPEST, rises[1])) if np.isfinite(rises[1]) else 0.0


def tensor(vectors: Sequence[Array]) -> Array:
    """Return the flat outer product; the last vector varies fastest."""
    return reduce(np.multiply.outer, vectors).ravel()
