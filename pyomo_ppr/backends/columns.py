"""An LP that grows by columns. It proves nothing: its caller makes a bound of the duals."""

from __future__ import annotations

from typing import NamedTuple

import highspy
import numpy as np

from pyomo_ppr.backends import highs as backend
from pyomo_ppr.backends.highs import Status
from pyomo_ppr.backends.lp import AT_LOWER, AT_UPPER, BASIC, as_basis
from pyomo_ppr.maths.clock import Clock
from pyomo_ppr.maths.polynomial import Array

_PRIMAL = 4  # new columns leave the basis primal feasible
_LARGEST_SIDE = 1e15
_WORK, _WORK_PER_ENTRY = 300, 0.3


class Vertex(NamedTuple):
    """An optimal solution."""

    value: float
    primal: Array
    duals: Array
    reduced: Array


class ColumnLp:
    """The caller scales it."""

    def __init__(self) -> None:
        options = {"presolve": "off", "simplex_strategy": _PRIMAL, "simplex_scale_strategy": 0}
        self._highs = backend.new_highs(**options)
        self._sides = self._ends = np.zeros((2, 0))
        self._spoilt = False  # by a NaN, until the next reset

    def _takes(self, *numbers: Array) -> bool:
        self._spoilt |= backend.has_nan(*numbers)
        return not self._spoilt

    def reset(self, lower: Array, upper: Array) -> None:
        """Start again, with these rows and no column."""
        empty = np.zeros(0)
        self._sides = np.array([lower.clip(max=_LARGEST_SIDE), upper.clip(-_LARGEST_SIDE)])
        self._ends = np.zeros((2, 0))
        self._highs.clearModel()
        self._spoilt = False
        if self._takes(self._sides):
            self._highs.addRows(len(lower), *self._sides, 0, empty, empty, empty)

    def add(self, cost: Array, lower: Array, upper: Array, rows: Array, values: Array) -> None:
        """Add columns with equally many entries: a line of ``rows`` and ``values`` for each."""
        starts = np.arange(len(cost)) * rows.shape[1]
        if self._takes(cost, lower, upper, values):
            entries = rows.size, starts, rows.ravel(), values.ravel()
            self._highs.addCols(len(cost), cost, lower, upper, *entries)
        self._ends = np.hstack([self._ends, [lower, upper]])

    def set_first_costs(self, cost: Array) -> None:
        if self._takes(cost):
            self._highs.changeColsCost(len(cost), np.arange(len(cost)), cost)

    def set_basis(self, statuses: Array) -> None:
        self._highs.setBasis(as_basis(statuses, self._ends.shape[1]))

    def basis(self, vertex: Vertex) -> Array | None:
        """Return the last solve's statuses: of the columns that it had, then of the rows."""
        status, basic = self._highs.getBasicVariables()
        width = len(vertex.primal)
        if status != highspy.HighsStatus.kOk or (basic >= width).any():
            return None
        lower, upper = self._ends[:, :width]
        high = [
            upper - vertex.primal < vertex.primal - lower,
            (vertex.duals < 0) | np.isinf(self._sides[0]),
        ]
        statuses = np.where(np.concatenate(high), AT_UPPER, AT_LOWER).astype(np.int8)
        statuses[np.where(basic >= 0, basic, width - 1 - basic)] = BASIC
        return statuses

    def solve(self, clock: Clock) -> Vertex | None:
        """Return the solution, or None after a failure."""
        if self._spoilt:
            return None
        highs = self._highs
        clock.charge(_WORK + _WORK_PER_ENTRY * self._ends.shape[1] * self._sides.shape[1])
        if backend.run(highs, clock.left) != Status.kOptimal:
            highs.clearSolver()
            if backend.run(highs, clock.left) != Status.kOptimal:
                return None
        found = highs.getSolution()
        arrays = (np.array(values) for values in (found.col_value, found.row_dual, found.col_dual))
        return Vertex(highs.getObjectiveValue(), *arrays)
