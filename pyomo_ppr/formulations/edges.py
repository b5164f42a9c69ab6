"""The restriction of a term to the edges of its grid, where it is exact."""

from __future__ import annotations

import numpy as np

from pyomo_ppr.formulations.base import Axis, Powers
from pyomo_ppr.formulations.ppr import PPR
from pyomo_ppr.functions.base import Function
from pyomo_ppr.maths.linear_system import LinearSystem
from pyomo_ppr.maths.polynomial import Array

_WIDEST = 1e6  # a function's larger values are given up, for they would drown its small ones


class Edges(PPR):
    """The weights of `PPR`, with at most one factor of each term off its breakpoints.

    In place of SOS-2, a factor has a binary z[k] per breakpoint and a binary ``off``::

        Σ z + off = 1,   μ[k] >= z[k],   Σ off <= 1 over each term's factors

    The term is then linear in its one free factor, so the weights give its true value. A
    repeated factor is not linear along an edge, so it has off = 0. So has a function's argument.
    """

    def __init__(self, system: LinearSystem) -> None:
        super().__init__(system)
        self._off: dict[Axis, int] = {}

    def add_envelope(self, powers: Powers) -> None:
        """Give every term its weights: McCormick's rows would not keep it on an edge."""

    def degree(self, axis: Axis, power: int) -> int:
        return 1

    def restrict(self, axis: Axis, weights: Array) -> None:
        enumerated = axis.enumerated
        if enumerated and axis.intervals == 1:
            return  # a binary or a constant already sits on a breakpoint
        choices = self.system.add_columns("binaries", len(weights) + (not enumerated), binary=True)
        self.system.add_row("encoding_rows", [(choices, 1.0)], 1.0, 1.0)
        for weight, on in zip(weights, choices, strict=False):
            self.system.add_row("encoding_rows", [(weight, 1.0), (on, -1.0)], 0.0, np.inf)
        if not enumerated:
            self._off[axis] = int(choices[-1])

    def enclose(
        self, axis: Axis, function: Function, below: bool = True, above: bool = True
    ) -> Axis:
        with np.errstate(all="ignore"):
            values = function.value(axis.breakpoints)
        least = np.abs(values[np.isfinite(values)]).min(initial=np.inf)
        values = np.where(np.abs(values) > _WIDEST * max(least, 1.0), np.nan, values)
        result = self.interpolate(axis, values)
        if axis in self._off:
            self.system.add_row("edge_rows", [(self._off[axis], 1.0)], -np.inf, 0.0)
        return result

    def product(self, powers: Powers) -> Axis:
        product = super().product(powers)
        free = [(self._off[axis], power) for axis, power in powers if axis in self._off]
        repeated = [off for off, power in free if power > 1]
        single = [off for off, power in free if power == 1]
        if repeated:
            self.system.add_row("edge_rows", [(repeated, 1.0)], -np.inf, 0.0)
        if len(single) > 1:
            self.system.add_row("edge_rows", [(single, 1.0)], -np.inf, 1.0)
        return product
