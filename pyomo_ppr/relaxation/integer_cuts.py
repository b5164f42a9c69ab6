# cython: wraparound=False
"""One round of integer cuts: which sums of rows to round, and which of the cuts to keep.

The sums are rows of the simplex tableau, which give Gomory's cuts, and tight rows from which
continuous columns are eliminated one by one (Marchand and Wolsey, 2001).
"""

from typing import Any

import cython
import numpy as np

from pyomo_ppr import parameters
from pyomo_ppr.backends.lasting import LastingLp
from pyomo_ppr.backends.program import RowBuffer
from pyomo_ppr.maths.floats import ints, new_doubles, new_ints
from pyomo_ppr.relaxation.mir import Mir

if not cython.compiled:
    from pyomo_ppr.maths.floats import step_work
    from pyomo_ppr.maths.libm import INFINITY, fabs, floor, sqrt

FRACTIONAL = 0.02  # a column that is nearer to a whole number gives no Gomory cut
TIGHT = 1e-3  # of its largest entry over a range: a row with more slack is not summed
MOST_AGGREGATIONS = 5  # of rows, beside the variable bounds
PARALLEL = 0.8  # the cosine from which a shallower cut adds little to a deeper one
LEAST_DEPTH = 2e-3  # of a cut, with each column measured by its range


class IntegerCuts:
    """Make one for each round, once the LP is solved. Its ``fixed`` first rows are no cuts."""

    def __init__(self, lp: LastingLp, integer: Any, width: int, fixed: int) -> None:
        count, self._lp, self._width, self._fixed = lp.program.rows.count, lp, width, fixed
        self._mir, self._found = Mir(lp, integer, width, count), RowBuffer()
        self._slack, self._used = new_doubles(count), new_ints(count, -1)
        self._depths: list[float] = []
        self._longest, self._steps = parameters.LONGEST_INTEGER_CUT, 0

    def add_to_program(self, origin: int) -> int:
        """Return how many were added."""
        lp = self._lp
        self._measure_rows()
        for j in range(self._width if lp.by_own else 0):
            if self._mir.integer[j] and fabs(lp.point[j] - floor(lp.point[j] + 0.5)) > FRACTIONAL:
                self._from_tableau(j)
        for i in range(self._fixed):
            if self._slack[i] <= TIGHT and self._length(i) > 2:
                self._from_row(i)
        lp.clock.charge(step_work() * self._steps)
        return self._select(ints(np.argsort(self._depths)), origin)

    def _length(self, i: int) -> int:
        return self._lp.program.rows.start[i + 1] - self._lp.program.rows.start[i]

    def _measure_rows(self) -> None:
        lp, rows = self._lp, self._lp.program.rows
        for i in range(rows.count):
            level = unit = 0.0
            for e in range(rows.start[i], rows.start[i + 1]):
                level += rows.value[e] * lp.point[rows.column[e]]
                unit = max(unit, fabs(rows.value[e]) * lp.scale[rows.column[e]])
            slack = max(min(level - rows.lower[i], rows.upper[i] - level), 0.0)
            self._mir.activity[i], self._slack[i] = level, slack / unit if unit > 0 else INFINITY

    def _round(self, divide: bool) -> bool:
        depth = self._mir.round_into(self._found, divide, self._longest)
        self._steps += 40 * (self._mir.total.length + self._mir.total.count)
        if depth > 0:
            self._depths.append(-depth)
        return depth > LEAST_DEPTH

    def _from_tableau(self, column: int) -> None:
        simplex, program, total = self._lp.simplex, self._lp.program, self._mir.total
        simplex.tableau_row(column)
        total.clear()
        for i in range(program.rows.count):
            if fabs(simplex.dual[program.n + i]) * simplex.unit[program.n + i] > 1e-11:
                total.add_row(i, simplex.dual[program.n + i])
        self._steps += program.n + program.rows.count
        self._round(False)

    def _from_row(self, first: int) -> None:
        total = self._mir.total
        total.clear()
        total.add_row(first, 1.0)
        self._used[first] = first
        for _ in range(MOST_AGGREGATIONS):
            for k in range(total.length):
                if self._distance(total.columns[k]) > 0:
                    self._eliminate(total.columns[k], first, True)
            if total.length > 2 * self._longest or self._round(True):
                return
            farthest, distance = -1, TIGHT
            for k in range(total.length):
                if self._distance(total.columns[k]) > distance:
                    farthest, distance = total.columns[k], self._distance(total.columns[k])
            if farthest < 0 or not self._eliminate(farthest, first, False):
                return

    def _distance(self, j: int) -> float:
        """Return how far inside its range a continuous column of the sum is; 0 for any other."""
        lp = self._lp
        if not self._mir.total.has(j) or lp.scale[j] == 0 or self._is_integer(j):
            return 0.0
        inside = min(lp.point[j] - lp.program.lower[j], lp.program.upper[j] - lp.point[j])
        return max(min(inside / lp.scale[j], 1.0), 1e-9)

    def _is_integer(self, j: int) -> bool:
        return j < self._width and self._mir.integer[j]

    def _eliminate(self, j: int, mark: int, by_variable_bound: bool) -> bool:
        """Add the shortest tight row that cancels a column, or one that bounds it by an integer."""
        program, rows, chosen = self._lp.program, self._lp.program.rows, -1
        allowed = min(self._distance(j), 0.5) if by_variable_bound else TIGHT
        e = program.head[j]
        while e >= 0:
            i = program.row_of[e]
            self._steps += 2
            if i < self._fixed and self._used[i] != mark and self._slack[i] <= allowed:
                other = rows.column[2 * rows.start[i] + 1 - e] if self._length(i) == 2 else j
                usable = rows.value[e] != 0 and (not by_variable_bound or self._is_integer(other))
                if usable and (
                    chosen < 0 or self._length(i) < self._length(program.row_of[chosen])
                ):
                    chosen = e
            e = program.following[e]
        if chosen >= 0:
            self._used[program.row_of[chosen]] = mark
            weight = -self._mir.total.values[j] / rows.value[chosen]
            self._mir.total.add_row(program.row_of[chosen], weight)
        return chosen >= 0

    def _select(self, order: Any, origin: int) -> int:
        """Add the deepest cuts, but none that is nearly parallel to one before it."""
        found, scale, program = self._found, self._lp.scale, self._lp.program
        dense, norms = new_doubles(program.n), new_doubles(found.count)
        kept, count = new_ints(found.count), 0
        for place in range(len(order)):
            k = order[place]
            if -self._depths[k] < LEAST_DEPTH or count >= parameters.INTEGER_CUTS_PER_ROUND:
                break
            for e in range(found.start[k], found.start[k + 1]):
                dense[found.column[e]] = found.value[e] * scale[found.column[e]] ** 2
            norms[k], distinct = sqrt(self._product(k, dense)), True
            for earlier in range(count):
                other = kept[earlier]
                distinct &= self._product(other, dense) < PARALLEL * norms[k] * norms[other]
            for e in range(found.start[k], found.start[k + 1]):
                dense[found.column[e]] = 0.0
            if distinct:
                program.append(found, k, origin)
                kept[count] = k
                count += 1
        return count

    def _product(self, k: int, dense: Any) -> float:
        total = 0.0
        for e in range(self._found.start[k], self._found.start[k + 1]):
            total += self._found.value[e] * dense[self._found.column[e]]
        return total
