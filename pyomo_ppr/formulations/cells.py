"""What the formulations with one hull per cell share."""

from __future__ import annotations

import math
from abc import abstractmethod
from collections.abc import Sequence

import numpy as np

from pyomo_ppr.formulations.base import Axis, Formulation, Powers
from pyomo_ppr.formulations.encodings import ENCODINGS, Selector
from pyomo_ppr.maths.bernstein import control_values
from pyomo_ppr.maths.polynomial import Array


class CellFormulation(Formulation):
    """Lists the corners (control points) of each cell; a subclass writes their union."""

    ENCODING = "cc"  # for the argument of a function that is in no product

    @abstractmethod
    def add_union(self, corners: dict[int, Array]) -> Array:
        """Write the union of the cells' hulls, and return a 0-1 column for each cell.

        ``corners[column][cell, corner]`` is the column's value at a corner of a cell.
        """

    def weight_count(self, shape: Sequence[tuple[int, int]]) -> int:
        return math.prod(intervals * (power + 1) for intervals, power in shape)

    def product(self, powers: Powers) -> Axis:
        if (envelope := self.add_envelope(powers)) is not None:
            return envelope
        product = self.add_product_axis(powers)
        counts = [axis.intervals for axis, _ in powers]
        degrees = [1 if axis.enumerated else power for axis, power in powers]
        cells = np.indices(counts).reshape(len(powers), -1)
        places = np.indices([d + 1 for d in degrees]).reshape(len(powers), -1)
        corners: dict[int, Array] = {}
        values = np.ones((cells.shape[1], places.shape[1]))
        for (axis, power), degree, cell, place in zip(powers, degrees, cells, places, strict=True):
            copy = self.unit_copy(axis)
            low, high = axis.breakpoints[:-1], axis.breakpoints[1:]
            positions = copy.unit(control_values(low, high, degree, 1))
            corners[copy.column] = positions[np.ix_(cell, place)]
            if degree < power:
                low, high = low**power, high**power
            values *= control_values(low, high, degree, degree)[np.ix_(cell, place)]
        corners[product.column] = product.unit(values)
        if len(values) == 1:
            self.add_hull(corners, 0)
        else:
            chosen = self.add_union(corners)
            for (axis, _), cell in zip(powers, cells, strict=True):
                self.selectors.setdefault(axis, Selector(chosen, cell))
        return product

    def restrict(self, axis: Axis, weights: Array) -> None:
        """Let the cell that a product chose choose the interval of a function's weights too."""
        if axis in self.selectors:
            chosen, interval, _ = self.selectors[axis]
            for k, weight in enumerate(weights):
                beside = chosen[(interval == k - 1) | (interval == k)]
                self.system.add_row("encoding_rows", [(weight, 1.0), (beside, -1.0)], -np.inf, 0.0)
        elif axis.intervals > 1 and (selector := ENCODINGS[self.ENCODING](self.system, weights)):
            self.selectors[axis] = selector

    def add_hull(self, corners: dict[int, Array], cell: int, disjunct: int | None = None) -> None:
        """Write the hull of one cell's corners."""
        size = next(iter(corners.values())).shape[1]
        weights = self.system.add_columns("weights", size, disjunct=disjunct)
        self.system.add_row("convexity_rows", [(weights, 1.0)], 1.0, 1.0, disjunct)
        for column, values in corners.items():
            parts = [(weights, values[cell]), (column, -1.0)]
            self.system.add_row("corner_rows", parts, 0.0, 0.0, disjunct)
