"""An objective that takes only evenly spaced values: a bound rounds up, and a cutoff steps down."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from pyomo_ppr.maths import rounding
from pyomo_ppr.model.model import Model

_SCALES = (1, 4, 10, 1_000)  # by which costs may become whole numbers
_MARGIN = 1e-3  # of a step, which covers the rounding of the costs and of any sum of them
_MOST_STEPS = 1e9  # in the objective's magnitude, for that to hold


class Lattice(NamedTuple):
    """Every feasible value is ``origin`` plus a multiple of ``step``, unless that is 0."""

    origin: float = 0.0
    step: float = 0.0

    @classmethod
    def of(cls, model: Model) -> Lattice:
        whole = np.append(model.integer, ~model.table.any(~model.integer))
        costly = model.cost != 0
        if not costly.any() or not whole[costly].all():
            return cls()
        sizes = np.append(model.box.sizes, model.table.values(model.box.sizes))[costly]
        for scale in _SCALES:
            costs = scale * model.cost[costly]
            magnitude = np.abs(costs) @ np.maximum(sizes, 1.0) + scale * abs(model.constant)
            if magnitude < _MOST_STEPS and np.allclose(costs, costs.round(), rtol=1e-15, atol=0):
                return cls(model.constant, int(np.gcd.reduce(costs.round().astype(int))) / scale)
        return cls()

    def cutoff(self, value: float) -> float:
        """Return a number that is above every feasible value below this one.

        A start's value may be off the lattice, if it has slack in a variable that presolve removed.
        """
        return self.raised(value) - self.step * (1 - 2 * _MARGIN)

    def above(self, value: float) -> float:
        """Return a number that is above every feasible value up to this one, and at most it."""
        return min(value, self.cutoff(value + 2 * _MARGIN * self.step))

    def raised(self, bound: float) -> float:
        """Return the least feasible value that a bound allows."""
        if not self.step or not math.isfinite(bound):
            return bound
        steps = self.step * math.ceil((bound - self.origin) / self.step - _MARGIN)
        return max(bound, self.origin + steps - rounding.error(abs(self.origin) + abs(steps), 16))
