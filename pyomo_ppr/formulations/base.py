"""What all formulations share: axes, terms, and scaling to the unit box."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from pyomo_ppr.maths.intervals import Interval, product_range
from pyomo_ppr.maths.linear_system import LinearSystem
from pyomo_ppr.maths.polynomial import Array, Monomial, degrees

# A range thinner than this, beside its own size, is a constant. Its rows are scaled by
# CONSTANT_UNIT times that size, which keeps the neglected width well inside any tolerance.
THINNEST, CONSTANT_UNIT = 1e-11, 1e-3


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


class Selector(NamedTuple):
    """How to read an axis's chosen interval off a solution.

    It is ``coefficients @ columns``, or the place of that number in ``codes``.
    """

    columns: Array
    coefficients: Array
    codes: tuple[int, ...] = ()


Powers = Sequence[tuple[Axis, int]]


class Formulation(ABC):
    """Writes products into ``system``. A subclass supplies `product`."""

    def __init__(self, system: LinearSystem) -> None:
        self.system = system
        self.selectors: dict[Axis, Selector] = {}

    @abstractmethod
    def product(self, powers: Powers) -> Axis:
        """Write the product of distinct axes, each to its power, and return its axis."""

    def build(self, terms: Sequence[Term], axes: Mapping[int, Axis]) -> list[Axis]:
        """Write every term, and return their axes."""
        return [
            self.product([(axes[v], d) for v, d in degrees(term.factors).items()]) for term in terms
        ]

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

    def add_unit_copy(self, axis: Axis) -> Axis:
        """Add a column in [0, 1] that follows ``axis``."""
        copy = self._add_unit_axis("positions", axis.span)
        self.tie(axis, np.array([copy.column]), np.array([axis.span[0] + copy.scale]))
        copy.breakpoints = axis.breakpoints
        return copy

    def _add_unit_axis(self, name: str, span: Interval) -> Axis:
        lower, upper = span
        width, size = upper - lower, max(abs(lower), abs(upper))
        # A range that is narrow beside its own size would scale rounding errors up.
        scale = max(width, 1e-6 * size) if width > THINNEST * size else 0.0
        (column,) = self.system.add_columns(name, 1, upper=width / scale if scale else 0.0)
        return Axis(int(column), np.array(span), offset=lower, scale=scale)

    def tie(self, axis: Axis, weights: Array, points: Array) -> None:
        """Add the row quantity - lower = Σ weights·(points - lower), scaled to unit range."""
        if not axis.scale:
            return
        lower, upper = axis.span
        thin = upper - lower <= THINNEST * abs(lower)
        floor = (CONSTANT_UNIT if thin else 1e-6) * abs(lower)
        unit = max(upper - lower, floor, 1e-9 * axis.scale)
        unit = min(unit, 1e7 * axis.scale)  # solvers drop coefficients near 1e-9
        level = (lower - axis.offset) / unit
        own = axis.column, axis.scale / unit
        if thin and lower < upper:
            self.system.add_row("factor_rows", [own], level, np.inf)
            self.system.add_row("factor_rows", [own], -np.inf, (upper - axis.offset) / unit)
        else:
            parts = [own, (weights, (lower - points) / unit)]
            self.system.add_row("factor_rows", parts, level, level)


def tensor(vectors: Sequence[Array]) -> Array:
    """Return the flat outer product; the last vector varies fastest."""
    return reduce(np.multiply.outer, vectors).ravel()
