"""The piecewise polyhedral relaxation."""

from __future__ import annotations

import itertools
import math
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from pyomo_ppr.formulations.base import Axis, Formulation, Powers, Term, tensor
from pyomo_ppr.maths import bernstein
from pyomo_ppr.maths.linear_system import LinearSystem
from pyomo_ppr.maths.polynomial import Array

# Under a budget, linking rows get this many entries, and more for each weight. A dense model of
# degree 4 needs 10 for each, and a polynomial of degree 200 in one variable over a thousand.
_SPARE_LINKS, _LINKS_PER_WEIGHT = 20_000, 12

_Product = tuple[tuple[Axis, int], ...]


class _Weights(NamedTuple):
    """A flat tensor of weights, and the Bernstein degree of each of its axes."""

    columns: Array
    degrees: dict[Axis, int]

    def entries_to_link(self, product: _Product) -> int:
        """Return about how many entries it takes to sum the weights down to those of a product."""
        spreads = (min(degree, self.degrees[axis] - degree) + 1 for axis, degree in product)
        return len(self.columns) * math.prod(spreads)


@lru_cache(maxsize=32)
def _slice_pattern(shape: tuple[tuple[int, int], ...]) -> tuple[Array, Array, Array]:
    """Return the rows that sum a term's weights down to each axis in turn, as one block."""
    patterns = [
        bernstein.marginal_pattern(tuple((*axis, int(k == kept)) for k, axis in enumerate(shape)))
        for kept in range(len(shape))
    ]
    starts, positions, coefficients = zip(*patterns, strict=True)
    lengths = np.concatenate([np.diff(own) for own in starts])
    return np.append(0, np.cumsum(lengths)), np.concatenate(positions), np.concatenate(coefficients)


class PPR(Formulation):
    """One weight per grid vertex, and SOS-2 on each variable.

    A factor x has a weight μ[k] per breakpoint b[k], shared by all of its terms::

        Σ μ = 1,   x = Σ μ[k]·b[k],   μ is SOS-2

    A term w has a weight λ[v] per vertex v of the grid of its factors::

        w = Σ λ[v]·prod(v),   Σ {λ[v] : v is at b[k] on x} = μ[k]  for each x and k

    A repeated factor contributes its Bernstein control points in place of its breakpoints, and
    a point between two breakpoints splits its weight between them. With ``linking``, terms that
    share a product also have equal sums of λ over each vertex of that product's grid.

    A bilinear term with no inner breakpoint needs no weights: see `add_envelope`.
    """

    def __init__(
        self, system: LinearSystem, linking: bool = False, within_budget: bool = False
    ) -> None:
        super().__init__(system)
        self._linking, self._within_budget = linking, within_budget
        self._term_weights: list[_Weights] = []
        self._linked_pairs: set[frozenset[Axis]] = set()  # which need weights to be linked by

    def omit_optional_rows(self) -> None:
        self._linking = self._linking and not self._within_budget

    def build(self, terms: Sequence[Term], axes: Mapping[int, Axis]) -> list[Axis]:
        for factors, _ in terms if self._linking else ():
            if len(factors) > 2:
                pairs = itertools.combinations({axes[v] for v in factors}, 2)
                self._linked_pairs.update(map(frozenset, pairs))
        products = super().build(terms, axes)
        if self._linking:
            self._link()
        return products

    def product(self, powers: Powers) -> Axis:
        powers = sorted(powers, key=lambda pair: pair[0].column)
        linked = frozenset(axis for axis, _ in powers) in self._linked_pairs
        if not linked and (envelope := self.add_envelope(powers)) is not None:
            return envelope
        product = self.add_product_axis(powers)
        degrees = {axis: self.degree(axis, power) for axis, power in powers}
        values = tensor(
            [
                axis.breakpoints**power
                if degrees[axis] == 1
                else bernstein.along_grid(axis.breakpoints, power)
                for axis, power in powers
            ]
        )
        weights = _Weights(self.system.add_columns("weights", len(values)), degrees)
        parts = [(weights.columns, product.unit(values)), (product.column, -1.0)]
        self.system.add_row("product_rows", parts, 0.0, 0.0)
        shape = tuple((axis.intervals, degree) for axis, degree in degrees.items())
        starts, positions, coefficients = _slice_pattern(shape)
        totals = np.concatenate([self.breakpoint_weights(axis) for axis in degrees])
        self.system.add_sums("slice_rows", starts, weights.columns[positions], coefficients, totals)
        self._term_weights.append(weights)
        return product

    def degree(self, axis: Axis, power: int) -> int:
        """Return the Bernstein degree for a power: 1 if the axis never leaves its breakpoints."""
        return 1 if power == 1 or axis.enumerated else power

    def _add_link(self, weights: _Weights, kept: Mapping[Axis, int], totals: Array) -> None:
        shape = tuple((a.intervals, d, kept.get(a, 0)) for a, d in weights.degrees.items())
        starts, positions, coefficients = bernstein.marginal_pattern(shape)
        self.system.add_sums(
            "linking_rows", starts, weights.columns[positions], coefficients, totals
        )

    def _link(self) -> None:
        """Link the shared products, those of low degree first, for as long as there is room."""
        room = math.inf
        if self._within_budget:
            weights = sum(len(weights.columns) for weights in self._term_weights)
            room = _SPARE_LINKS + _LINKS_PER_WEIGHT * weights
        shared = self._shared_products()
        for common in sorted(shared, key=lambda powers: sum(degree for _, degree in powers)):
            members = [self._term_weights[number] for number in shared[common]]
            room -= sum(weights.entries_to_link(common) for weights in members)
            if room < 0:
                return
            size = self.weight_count([(axis.intervals, degree) for axis, degree in common])
            totals = self.system.add_columns("linking_weights", int(size))
            for member in members:
                self._add_link(member, dict(common), totals)

    def _shared_products(self) -> dict[_Product, dict[int, None]]:
        """Return each product that is all that two terms share, with the numbers of such terms."""
        holders: dict[tuple[Axis, Axis], list[int]] = defaultdict(list)
        for number, weights in enumerate(self._term_weights):
            squares = [(axis, axis) for axis, degree in weights.degrees.items() if degree > 1]
            for pair in [*itertools.combinations(weights.degrees, 2), *squares]:
                holders[pair].append(number)
        shared: dict[_Product, dict[int, None]] = defaultdict(dict)
        for numbers in holders.values():
            # Terms that differ only in factors of their own, as all xy·z[i] do, are compared once.
            uses = Counter(axis for n in numbers for axis in self._term_weights[n].degrees)
            alike: dict[_Product, dict[int, None]] = defaultdict(dict)
            for number in numbers:
                powers = self._term_weights[number].degrees.items()
                alike[tuple((axis, d) for axis, d in powers if uses[axis] > 1)][number] = None
            for first, second in itertools.combinations_with_replacement(alike, 2):
                if first != second or len(alike[first]) > 1:
                    other = dict(second)
                    common = tuple((a, min(d, other[a])) for a, d in first if a in other)
                    shared[common].update(alike[first] | alike[second])
        return shared
