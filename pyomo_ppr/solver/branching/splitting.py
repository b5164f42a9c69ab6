"""Where a variable's range is cut."""

from __future__ import annotations

import math

import numpy as np

from pyomo_ppr.maths.intervals import Interval
from pyomo_ppr.maths.polynomial import Array
from pyomo_ppr.model.box import Box
from pyomo_ppr.model.model import Model
from pyomo_ppr.solver import parameters

_NEAREST_TO_POLE = 1e-13  # a range with no larger magnitude is not split


class Splitter:
    """Cuts integers between values, poles and kinks at zero, and open ranges ever farther out."""

    def __init__(self, model: Model) -> None:
        self._model, self._first = model, np.clip(model.box.widths, 1e-300, 1e12)
        self.extreme = optimal_at_a_bound(model)
        self.poles = np.zeros(model.n, bool)  # variables at whose zero something is undefined
        self._at_zero = np.zeros(model.n, bool)
        self.poles[model.denominators] = True
        for lift in model.lifts.values():
            if (curve := lift.curve()) is not None:
                self.poles[curve[1]] |= 0 in curve[0].undefined and 0 in curve[0].breaks
                self._at_zero[curve[1]] |= 0 in curve[0].breaks or 0 in curve[0].undefined
        self._at_zero |= self.poles

    def set_root(self, box: Box) -> None:
        """Measure ranges against these from now on."""
        self._first = np.clip(box.widths[: self._model.n], 1e-300, 1e12)

    def shares(self, box: Box) -> Array:
        """Return how much of its first range each variable has left, or 0 if it cannot be split."""
        model, n = self._model, self._model.n
        lower, upper = box.lower[:n], box.upper[:n]
        widths, nearest = upper - lower, np.abs(np.minimum(np.maximum(lower, 0.0), upper))
        floor = np.maximum(
            parameters.NARROWEST * nearest, _NEAREST_TO_POLE * np.minimum(self._first, 1.0)
        )
        splittable = np.where(model.integer, widths > 0.5, widths > floor)
        splittable &= (widths < np.inf) | (nearest < parameters.FARTHEST)
        # A tiny share must still count, where a wide range has its optimum near zero.
        return splittable * np.clip(widths / self._first, 1e-3, 1.0)

    def halves(self, box: Box, v: int, value: float) -> list[Interval]:
        """Return two ranges that hold all that matters of the variable's."""
        lower, upper = float(box.lower[v]), float(box.upper[v])
        if self.extreme[v] and not self._model.integer[v]:
            ends = (float(self._model.box.lower[v]), float(self._model.box.upper[v]))
            slack = 1e-9 * self._first[v]
            return [
                (end, end) if lower - slack <= end <= upper + slack else (1.0, 0.0) for end in ends
            ]
        cut = self._cut(lower, upper, value, v)
        if not self._model.integer[v]:
            return [(lower, cut), (cut, upper)]
        if (
            abs(value - round(value)) > parameters.INTEGRALITY
            or upper - lower < parameters.ENUMERATED
        ):
            cut = value + parameters.INTEGRALITY
        below = float(min(max(math.floor(cut), lower), upper - 1))
        return [(lower, below), (below + 1, upper)]

    def _cut(self, lower: float, upper: float, value: float, v: int) -> float:
        if lower < 0 < upper:
            small, large = sorted((-lower, upper))
            wide = large > parameters.LOPSIDED * max(abs(value), 1.0) or large == math.inf
            if self.poles[v] or wide or (self._at_zero[v] and small > 0.01 * large):
                return 0.0
        elif upper <= 0:
            return -self._cut(-upper, -lower, -value, v) if lower < 0 else 0.0
        elif upper == math.inf:
            return parameters.OPEN_STEP * max(lower, 0.1)
        elif upper > parameters.LOPSIDED * max(lower, abs(value), 1.0):
            return math.sqrt(upper * max(lower, abs(value), 1.0))
        elif self._at_zero[v] and upper > parameters.LOPSIDED * max(lower, value):
            return upper / parameters.OPEN_STEP
        middle = lower / 2 + upper / 2
        return middle + parameters.TOWARDS_POINT * (value - middle)


def optimal_at_a_bound(model: Model) -> Array:
    """Mark the bounded variables that are in no row, and in which the objective is concave."""
    constrained, table = np.bincount(model.matrix.indices, minlength=model.width) > 0, model.table
    marks = np.isfinite(model.box.widths) & ~model.lifted & ~constrained[: model.n]
    marks[table.variables[constrained[model.n + table.term_of]]] = False
    falling_square = (table.degrees == 2) & (table.counts == 1) & (model.cost[model.n :] <= 0)
    marks[table.variables[(table.exponents > 1) & ~falling_square[table.term_of]]] = False
    marks[model.copies.source] = False
    for _, arguments, _ in model.curves:
        marks[arguments] = False
    return marks
