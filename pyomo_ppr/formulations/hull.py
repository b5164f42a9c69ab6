"""The extended formulation of Balas and Jeroslow."""

from __future__ import annotations

import numpy as np

from pyomo_ppr.formulations.cells import CellFormulation
from pyomo_ppr.maths.polynomial import Array


class Hull(CellFormulation):
    """A binary y[c] per cell c, and a weight λ[c, v] per corner v of that cell::

    Σ y = 1,   Σ_v λ[c, v] = y[c],   (x, w) = Σ λ[c, v]·(v, prod(v))
    """

    def add_union(self, corners: dict[int, Array]) -> Array:
        cells, size = next(iter(corners.values())).shape
        chosen = self.system.add_columns("binaries", cells, binary=True)
        weights = self.system.add_columns("weights", cells * size)
        self.system.add_row("choice_rows", [(chosen, 1.0)], 1.0, 1.0)
        starts = size * np.arange(cells + 1)
        self.system.add_sums("convexity_rows", starts, weights, np.ones(len(weights)), chosen)
        for column, values in corners.items():
            parts = [(weights, values.ravel()), (column, -1.0)]
            self.system.add_row("corner_rows", parts, 0.0, 0.0)
        return chosen
