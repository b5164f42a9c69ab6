"""The piecewise polyhedral relaxation."""

from __future__ import annotations

import itertools
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from pyomo_ppr.formulations.base import Axis, Formulation, Powers, Term, tensor
from pyomo_ppr.maths import bernstein
from pyomo_ppr.maths.linear_system import LinearSystem
from pyomo_ppr.maths.polynomial import Array


class _Weights(NamedTuple):
    """A flat tensor of weights, and the Bernstein degree of each of its axes."""

    columns: Array
    degrees: dict[Axis, int]


class PPR(Formulation):
    """One weight per grid vertex, and SOS-2 on each variable.

    A factor x has a weight μ[k] per breakpoint b[k], shared by all of its terms::

        Σ μ = 1,   x = Σ μ[k]·b[k],   μ is SOS-2

    A term w has a weight λ[v] per vertex v of the grid of its factors::

        w = Σ λ[v]·prod(v),   Σ {λ[v] : v is at b[k] on x} = μ[k]  for each x and k

    A repeated factor contributes its Bernstein control points in place of its breakpoints, and
    a point between two breakpoints splits its weight between them. With ``linking``, terms that
    share a product also have equal sums of λ over each vertex of that product's grid.
    """

    def __init__(self, system: LinearSystem, linking: bool = False) -> None:
        super().__init__(system)
        self._linking = linking
        self._term_weights: list[_Weights] = []

    def build(self, terms: Sequence[Term], axes: Mapping[int, Axis]) -> list[Axis]:
        products = super().build(terms, axes)
        if self._linking:
            self._link()
        return products

    def product(self, powers: Powers) -> Axis:
        powers = sorted(powers, key=lambda pair: pair[0].column)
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
        for axis in degrees:
            self._add_marginal("slice_rows", weights, {axis: 1}, self.breakpoint_weights(axis))
        self._term_weights.append(weights)
        return product

    def degree(self, axis: Axis, power: int) -> int:
        """Return the Bernstein degree for a power: 1 if the axis never leaves its breakpoints."""
        return 1 if power == 1 or axis.enumerated else power

    def _add_marginal(
        self, name: str, weights: _Weights, kept: Mapping[Axis, int], totals: Array
    ) -> None:
        shape = tuple((a.intervals, d, kept.get(a, 0)) for a, d in weights.degrees.items())
        starts, positions, coefficients = bernstein.marginal_pattern(shape)
        self.system.add_sums(name, starts, weights.columns[positions], coefficients, totals)

    def _link(self) -> None:
        holders: dict[tuple[Axis, Axis], list[int]] = defaultdict(list)
        for number, weights in enumerate(self._term_weights):
            squares = [(axis, axis) for axis, degree in weights.degrees.items() if degree > 1]
            for pair in [*itertools.combinations(weights.degrees, 2), *squares]:
                holders[pair].append(number)
        shared: dict[tuple[tuple[Axis, int], ...], dict[int, None]] = defaultdict(dict)
        for numbers in holders.values():
            for i, j in itertools.combinations(numbers, 2):
                first, second = self._term_weights[i].degrees, self._term_weights[j].degrees
                common = tuple((a, min(d, second[a])) for a, d in first.items() if a in second)
                shared[common].update({i: None, j: None})
        for common, members in shared.items():
            size = self.weight_count([(axis.intervals, degree) for axis, degree in common])
            totals = self.system.add_columns("linking_weights", int(size))
            for number in members:
                self._add_marginal("linking_rows", self._term_weights[number], dict(common), totals)
