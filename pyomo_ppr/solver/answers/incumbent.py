"""Points of a model: how feasible they are, and the best one so far."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from pyomo_ppr.bounds.reach import row_reach
from pyomo_ppr.maths.floats import COMPILED, doubles
from pyomo_ppr.maths.polynomial import Array
from pyomo_ppr.model import tolerance
from pyomo_ppr.model.model import Model
from pyomo_ppr.settings import Settings, gap_tolerance
from pyomo_ppr.solver.answers.lattice import Lattice

_CUTOFF_SHARE = 0.9  # of the tolerance, so that a search that ends has surely closed its gap


class Incumbent:
    """The best point that is known. Use it with NumPy's warnings off.

    ``accept(x, value)`` has the last word on a point that passes here, and returns its value.
    """

    def __init__(
        self, model: Model, settings: Settings, accept: Callable[[Array, float], float | None]
    ) -> None:
        self._model, self._settings, self._accept = model, settings, accept
        self._reach, self._sizes = row_reach(model), abs(model.matrix)
        ends = model.row_lower, model.row_upper
        ceilings = [tolerance.ceiling(side, settings.feasibility_tolerance) for side in ends]
        self._ceiling = np.minimum(*ceilings) / 2
        self._ends = doubles(model.box.lower), doubles(model.box.upper)
        self._auxiliaries = np.flatnonzero(model.is_auxiliary)
        self.point: Array | None = None
        self.improvements = 0
        self.lattice = Lattice() if "lattice" in settings.without else Lattice.of(model)
        self.value, self.cutoff = math.inf, self.lattice.above(settings.cutoff)

    @property
    def found(self) -> bool:
        """Whether a point is known, though it may lie outside this model's box."""
        return self.value < math.inf

    @property
    def tolerance(self) -> float:
        return gap_tolerance(self._settings, self.value, self._model.constant)

    def learn(self, value: float, point: Array | None) -> None:
        """Take a point that has been accepted, if it is better."""
        if value < self.value:
            self.value, self.point = value, self.point if point is None else point
            near = value - _CUTOFF_SHARE * self.tolerance
            self.cutoff = min(self.cutoff, near, self.lattice.cutoff(value))
            self.improvements += 1

    def replace(self, value: float, point: Array | None) -> None:
        """Take the coordinator's incumbent, which is worse if it refused the one here."""
        if value != self.value:
            self.point, self.value = None, math.inf
            self.cutoff = self.lattice.above(self._settings.cutoff)
            self.learn(value, point)

    def settled(self, x: Array) -> Array:
        """Return the point in the box, with whole integers and computed auxiliaries."""
        model, x = self._model, x[: self._model.n]
        return model.complete(model.box.clip(np.where(model.integer, np.round(x), x)))

    def violation(self, x: Array) -> float:
        """Return the worst violation at a settled point, in units of what is tolerated."""
        return self._violation(self._model.lift(x))

    def fine_violation(self, x: Array, zero: float | None = None) -> float:
        """Do as `violation` does, but judge a row whose terms are small relative to them.

        A variable counts as zero up to the share ``zero`` of its unit: by default, the tolerance.
        """
        zero = self._settings.feasibility_tolerance if zero is None else zero
        return self._violation(self._model.lift(x), zero)

    def _fine_allowance(self, z: Array, magnitudes: Array, zero: float) -> Array:
        model, x = self._model, z[: self._model.n]
        units = np.minimum(np.where(model.box.sizes > 0, model.box.sizes, 1.0), 1.0)
        units = units if model.units is None else np.fmin(units, model.units)
        small = np.abs(x) <= zero * units
        zeroed = model.complete(np.where(small, 0.0, x))
        # A small exp(x) is no zero, but an x - 1 or a log(x) that can have either sign is.
        zeroed[small & (model.box.lower < 0) & (model.box.upper > 0)] = 0.0
        largest = np.abs(np.clip(model.matrix @ z, model.row_lower, model.row_upper))
        vanishing = largest + self._sizes @ np.abs(model.lift(zeroed)) == 0
        terms = np.abs(model.matrix.data * z[model.matrix.indices])
        np.maximum.at(largest, model.row_of_entry, terms)
        allowed = tolerance.fine_allowance(
            largest, magnitudes, self._settings.feasibility_tolerance
        )
        return np.where(vanishing | (allowed == 0), np.inf, allowed)

    def _violation(self, z: Array, zero: float | None = None) -> float:
        model, auxiliaries = self._model, self._auxiliaries
        level = model.matrix @ z
        excess = np.maximum(model.row_lower - level, level - model.row_upper)
        magnitudes = self._sizes @ np.abs(z)
        allowed = tolerance.aim(self._reach, magnitudes, self._settings.feasibility_tolerance)
        allowed = np.minimum(allowed, self._ceiling)
        if zero is not None:
            allowed = np.minimum(allowed, self._fine_allowance(z, magnitudes, zero))
        excess /= allowed
        excess[model.conditions :] = 0.0
        undefined = ~np.isfinite(z[auxiliaries])
        if model.disjunctions:
            excess[~model.selected(z, model.row_owner)] = 0.0
            undefined &= model.selected(z, model.owner[auxiliaries])
        worst = float(excess.max(initial=0.0))
        return math.inf if math.isnan(worst) or undefined.any() else worst

    def objective(self, x: Array) -> float:
        return self._objective(self._model.lift(x))

    def _objective(self, z: Array) -> float:
        cost = self._model.cost
        return float(cost @ np.where(cost == 0, 0.0, z)) + self._model.constant

    def would_gain(self, value: float) -> bool:
        """Return whether a feasible point with this value would become the incumbent."""
        better = -math.inf < value < self.value - 1e-4 * self.tolerance
        return better and value <= self._settings.cutoff

    def is_promising(self, x: Any) -> bool:
        """Return whether a buffer's point is worth an `offer`, far sooner than that would say."""
        if not COMPILED:
            return True
        value, loose = self.value - 1e-4 * self.tolerance, self._settings.feasibility_tolerance
        return self._model.evaluator.is_promising(x, *self._ends, value, loose)

    def offer(self, x: Array) -> bool:
        """Make a point the incumbent if it is feasible and better; return whether it was."""
        x = self.settled(x)
        z = self._model.lift(x)
        value = self._objective(z)
        if not self.would_gain(value) or self._violation(z) > 1:
            return False
        accepted, before = self._accept(x, value), self.value
        if accepted is not None:
            self.learn(accepted, x)
        return self.value < before
