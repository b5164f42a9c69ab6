"""A term as a disjunction over its cells."""

from __future__ import annotations

import math
from collections.abc import Sequence

from pyomo_ppr.formulations.cells import CellFormulation
from pyomo_ppr.maths.polynomial import Array

_WEIGHTS_PER_DISJUNCT = 40  # a Pyomo Disjunct takes about as much memory as this many weights


class CellDisjunction(CellFormulation):
    """Exactly one cell c holds, with weights λ on its corners v::

        Σ λ = 1,   (x, w) = Σ λ[v]·(v, prod(v))

    The Disjuncts hold only columns in [0, 1], so Pyomo can always compute their M values.
    """

    ENCODING = "disjunction"

    def weight_count(self, shape: Sequence[tuple[int, int]]) -> int:
        cells = math.prod(intervals for intervals, _ in shape)
        return super().weight_count(shape) + _WEIGHTS_PER_DISJUNCT * cells

    def add_union(self, corners: dict[int, Array]) -> Array:
        chosen = self.system.add_disjunction(len(next(iter(corners.values()))))
        for cell, indicator in enumerate(chosen.tolist()):
            self.add_hull(corners, cell, indicator)
        return chosen
