# cython: wraparound=False
"""How far the outer LP widens the model's rows for inexact data."""

from typing import Any

import cython
import numpy as np

from pyomo_ppr.backends.program import Program
from pyomo_ppr.bounds.domain import Domain
from pyomo_ppr.bounds.reach import row_reach
from pyomo_ppr.maths.floats import doubles, ints, new_ints
from pyomo_ppr.model import tolerance
from pyomo_ppr.model.model import Model

if not cython.compiled:
    from pyomo_ppr.maths.floats import clip
    from pyomo_ppr.maths.libm import fabs

STEP = 1e-3  # the slack shrinks by whole such factors, so that it seldom changes


class DataSlack:
    """A row's slack follows the size that its terms can have on the domain.

    On the whole box, exp(t) may reach 1, and a slack to suit that would swamp it at t = -30.
    The program's first rows are the model's with these ``numbers``, and come with no slack.
    """

    def __init__(self, model: Model, numbers: Any, program: Program, domain: Domain) -> None:
        self._program, self._domain, count = program, domain, len(numbers)
        reach, sizes = np.minimum(row_reach(model), 1.0)[numbers], abs(model.matrix[numbers])
        self._reach, self._widest = doubles(reach), doubles(tolerance.data_slack(reach))
        self._lower = doubles(np.asarray(program.rows.lower)[:count])
        self._upper = doubles(np.asarray(program.rows.upper)[:count])
        self._start, self._columns = ints(sizes.indptr), ints(sizes.indices)
        self._sizes, by_column = doubles(sizes.data), sizes.tocsc()
        self._column_start, self._rows = ints(by_column.indptr), ints(by_column.indices)
        small = np.zeros(model.width)
        np.maximum.at(small, sizes.indices, STEP * reach.repeat(np.diff(sizes.indptr)) / sizes.data)
        self._small, self._was_small = doubles(small), new_ints(model.width)
        self._due, self._is_due, self._waiting = ints(range(count)), new_ints(count, 1), count
        self.refresh()

    def touch(self, j: int) -> None:
        """Note that a column has changed. That matters if it is, or was, small for some row."""
        small = max(-self._domain.lower(j), self._domain.upper(j)) < self._small[j]
        if small or self._was_small[j]:
            for e in range(self._column_start[j], self._column_start[j + 1]):
                if not self._is_due[self._rows[e]]:
                    self._is_due[self._rows[e]], self._due[self._waiting] = 1, self._rows[e]
                    self._waiting += 1
        self._was_small[j] = small

    def refresh(self) -> None:
        rows = self._program.rows
        for k in range(self._waiting):
            i = self._due[k]
            slack, self._is_due[i] = self._slack(i), 0
            lower, upper = self._lower[i] - slack, self._upper[i] + slack
            if lower != rows.lower[i] or upper != rows.upper[i]:
                self._program.set_sides(i, lower, upper)
        self._waiting = 0

    def _slack(self, i: int) -> float:
        slack, below, reach, least = self._widest[i], STEP * self._reach[i], 0.0, 0.0
        for e in range(self._start[i], self._start[i + 1]):
            lower, upper = (
                self._domain.lower(self._columns[e]),
                self._domain.upper(self._columns[e]),
            )
            reach += self._sizes[e] * max(-lower, upper)
            least += self._sizes[e] * fabs(clip(0.0, lower, upper))
            if not reach < below:
                return slack
        # Where all of a row's terms can be zero, a small reach may be only their rounding.
        while least > 0 and reach < below:
            slack, below = STEP * slack, STEP * below
        return slack
