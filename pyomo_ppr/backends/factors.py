# cython: wraparound=False
"""Sparse factors of a basis of `Program`, kept up to date in product form.

The basis B has a line for each of n active constraints: a column's bound, or a row. Constraint c
is the bound of column c, or the row c - n. Most of B is triangular, and is solved straight from
the program's rows. Only the *nucleus* that is left gets LU factors.
"""

from typing import Any

import cython

from pyomo_ppr.backends.program import Program, RowBuffer
from pyomo_ppr.maths.floats import grown, new_doubles, new_ints

if not cython.compiled:
    from pyomo_ppr.maths.libm import fabs

AT_LOWER, BASIC = 0, 1
SINGULAR = 1e-9  # of a row's largest scaled entry: a smaller pivot makes the row dependent
THRESHOLD = 0.1  # of the largest candidate: a smaller pivot is not taken for its sparsity
CANCELLED = 1e-14  # of the terms of a difference: what is left below this is their rounding
REPAIRS = 3  # after so many, the basis is given up for one of bounds alone


class Factors:
    """``active`` has the constraint at each position of the basis.

    ``scale`` is each column's, by which pivots are compared. ``steps`` counts the work done.
    """

    def __init__(self, program: Program, scale: Any) -> None:
        n = self.n = program.n
        self._program, self._scale = program, scale
        self.active, self._base, self._column = new_ints(n), new_ints(n), new_ints(n)
        self._pivot, self._work = new_doubles(n), new_doubles(n)
        self._position, self._column_count = new_ints(n), new_ints(n)
        self._pattern, self._marked, self._columns_due = new_ints(n), new_ints(n), new_ints(2 * n)
        self._row_count, self._rows_due = new_ints(0), new_ints(0)
        self._lower, self._upper, self._etas = RowBuffer(), RowBuffer(), RowBuffer()
        self._eta_position = new_ints(0)
        self._bounds = self._nucleus = self._tail = self._entries = 0
        self.steps = 0

    def factorise(self) -> None:
        """Factorise the program's basis, after mending it if it is singular or of a wrong size."""
        program = self._program
        if len(self._row_count) < program.rows.count:
            self._row_count = new_ints(2 * program.rows.count)
            self._rows_due = new_ints(4 * program.rows.count)
        for _ in range(REPAIRS):
            if self._attempt():
                return
        for place in range(self.n + program.rows.count):
            if place >= self.n or program.status[place] == BASIC:
                program.status[place] = BASIC if place >= self.n else AT_LOWER
        self._attempt()

    def _attempt(self) -> bool:
        program, n = self._program, self.n
        self._etas.clear()
        self._bounds, self._tail = 0, n
        for j in range(n):
            self._position[j], self._column_count[j] = -1, 0
            if program.status[j] != BASIC:
                self._place(self._bounds, j, j, 1.0)
                self._bounds += 1
        self._nucleus = self._bounds
        self._take_singletons()
        complete = self._factorise_nucleus() == self._tail
        for j in range(n):
            if self._position[j] < 0:
                program.status[j] = AT_LOWER
        program.stale = not complete
        self.steps += 4 * n + 3 * program.rows.count + 8 * self._entries
        return complete

    def _place(self, position: int, constraint: int, column: int, pivot: float) -> None:
        self.active[position] = self._base[position] = constraint
        self._column[position], self._pivot[position] = column, pivot
        self._position[column] = position

    def _take_singletons(self) -> None:
        """Put first the rows with one open column, and last the columns in one open row."""
        program, rows, n = self._program, self._program.rows, self.n
        rows_due = columns_due = 0
        self._entries = 0
        for i in range(rows.count):
            self._row_count[i] = -1  # which marks a row that is not open
            program.in_factors[i] = program.status[n + i] != BASIC
            if program.in_factors[i]:
                self._row_count[i] = 0
                self._entries += rows.start[i + 1] - rows.start[i]
                for e in range(rows.start[i], rows.start[i + 1]):
                    if self._position[rows.column[e]] < 0 and rows.value[e] != 0:
                        self._row_count[i] += 1
                        self._column_count[rows.column[e]] += 1
                if self._row_count[i] == 1:
                    self._rows_due[rows_due] = i
                    rows_due += 1
        while rows_due:
            rows_due -= 1
            i = self._rows_due[rows_due]
            e = self._open_entry(i, -1) if self._row_count[i] == 1 else -1
            if e >= 0:
                self._place(self._nucleus, n + i, rows.column[e], rows.value[e])
                self._nucleus += 1
                self._row_count[i] = -1
                e = program.head[rows.column[e]]
                while e >= 0:
                    other = program.row_of[e]
                    if self._row_count[other] > 0 and rows.value[e] != 0:
                        self._row_count[other] -= 1
                        if self._row_count[other] == 1:
                            self._rows_due[rows_due] = other
                            rows_due += 1
                    e = program.following[e]
        for j in range(n):
            if self._position[j] < 0 and self._column_count[j] == 1:
                self._columns_due[columns_due] = j
                columns_due += 1
        while columns_due:
            columns_due -= 1
            j = self._columns_due[columns_due]
            e = program.head[j] if self._column_count[j] == 1 else -1
            while e >= 0 and (self._row_count[program.row_of[e]] <= 0 or rows.value[e] == 0):
                e = program.following[e]
            if e >= 0 and self._open_entry(program.row_of[e], j) >= 0:
                i = program.row_of[e]
                self._tail -= 1
                self._place(self._tail, n + i, j, rows.value[e])
                self._row_count[i] = -1
                for e in range(rows.start[i], rows.start[i + 1]):
                    other = rows.column[e]
                    if self._position[other] < 0 and rows.value[e] != 0:
                        self._column_count[other] -= 1
                        if self._column_count[other] == 1:
                            self._columns_due[columns_due] = other
                            columns_due += 1

    def _open_entry(self, i: int, column: int) -> int:
        """Return a row's entry in an open column, or in a given one, if it is a usable pivot."""
        rows, found, largest = self._program.rows, -1, 0.0
        for e in range(rows.start[i], rows.start[i + 1]):
            j = rows.column[e]
            if self._program.lower[j] < self._program.upper[j]:
                largest = max(largest, fabs(rows.value[e]) * self._scale[j])
            if self._position[j] < 0 and rows.value[e] != 0 and (column < 0 or j == column):
                found = e
        size = fabs(rows.value[found]) * self._scale[rows.column[found]] if found >= 0 else 0.0
        return found if size > SINGULAR * largest else -1

    def _factorise_nucleus(self) -> int:
        """Eliminate the open rows, the shortest first; return the position after the last."""
        program, position = self._program, self._nucleus
        self._lower.clear()
        self._upper.clear()
        left = longest = 0
        for i in range(program.rows.count):
            if self._row_count[i] >= 0:
                self._rows_due[left] = i
                left += 1
        while left:
            longest += 1 + longest // 4
            kept = 0
            for k in range(left):
                i = self._rows_due[k]
                if self._row_count[i] > longest:
                    self._rows_due[kept] = i
                    kept += 1
                elif self._eliminate(i, position):
                    position += 1
                else:
                    program.status[self.n + i], program.in_factors[i] = BASIC, 0
            left = kept
        return position

    def _eliminate(self, i: int, position: int) -> bool:
        """Add one row of the nucleus to the factors, unless it depends on those before it."""
        rows, lower, upper = self._program.rows, self._lower, self._upper
        count, largest, first = 0, 0.0, position
        for e in range(rows.start[i], rows.start[i + 1]):
            j = rows.column[e]
            place = self._position[j]
            if rows.value[e] != 0 and (place < 0 or self._nucleus <= place < position):
                count = self._scatter(j, rows.value[e], count)
                largest = max(largest, fabs(rows.value[e]) * self._scale[j])
                self._column_count[j] -= 1
                first = min(first, place) if place >= 0 else first
        for earlier in range(first, position):
            multiple = self._work[self._column[earlier]]
            if multiple != 0:
                k = earlier - self._nucleus
                upper.add(earlier, multiple)
                for e in range(lower.start[k], lower.start[k + 1]):
                    count = self._scatter(lower.column[e], -multiple * lower.value[e], count)
                self.steps += 2 * (lower.start[k + 1] - lower.start[k])
        self.steps += position - first
        chosen = self._sparsest_pivot(count, SINGULAR * largest)
        if chosen >= 0:
            self._place(position, self.n + i, chosen, self._work[chosen])
            for k in range(count):
                j = self._pattern[k]
                if self._position[j] < 0 and self._work[j] != 0:
                    lower.add(j, self._work[j] / self._work[chosen])
            lower.close(0.0, 0.0)
            upper.close(0.0, 0.0)
        else:
            upper.abandon()
        for k in range(count):
            self._work[self._pattern[k]], self._marked[self._pattern[k]] = 0.0, 0
        return chosen >= 0

    def _scatter(self, j: int, value: float, count: int) -> int:
        total = self._work[j] + value
        self._work[j] = total if fabs(total) > CANCELLED * fabs(value) else 0.0
        if not self._marked[j]:
            self._marked[j], self._pattern[count] = 1, j
            count += 1
        return count

    def _sparsest_pivot(self, count: int, least: float) -> int:
        """Return the open column that the fewest later rows hold, among those large enough."""
        largest, chosen, best = 0.0, -1, 0.0
        for k in range(count):
            j = self._pattern[k]
            if self._position[j] < 0:
                largest = max(largest, fabs(self._work[j]) * self._scale[j])
        for k in range(count if largest > least else 0):
            j = self._pattern[k]
            share = fabs(self._work[j]) * self._scale[j] / largest
            if self._position[j] < 0 and share >= THRESHOLD:
                cost = self._column_count[j] - share / 2
                if chosen < 0 or cost < best:
                    chosen, best = j, cost
        return chosen

    def multipliers(self, vector: Any, result: Any) -> None:
        """Write a vector over the columns as a sum of the basis's lines. It is left as zeros."""
        lower, upper, etas = self._lower, self._upper, self._etas
        self._back_substitute(vector, result, self.n, self._tail)
        for position in range(self._nucleus, self._tail):
            k, multiple = position - self._nucleus, vector[self._column[position]]
            result[position] = multiple
            if multiple != 0:
                for e in range(lower.start[k], lower.start[k + 1]):
                    vector[lower.column[e]] -= multiple * lower.value[e]
        for position in range(self._tail - 1, self._nucleus - 1, -1):
            if result[position] != 0:
                k, multiple = position - self._nucleus, result[position] / self._pivot[position]
                result[position] = multiple
                for e in range(upper.start[k], upper.start[k + 1]):
                    result[upper.column[e]] -= multiple * upper.value[e]
                self._subtract(vector, self._base[position] - self.n, multiple)
        self._back_substitute(vector, result, self._nucleus, self._bounds)
        for position in range(self._bounds):
            result[position] = vector[self._column[position]]
        for j in range(self.n):
            vector[j] = 0.0
        for k in range(etas.count):
            position = self._eta_position[k]
            if result[position] != 0:
                multiple = result[position] / etas.lower[k]
                for e in range(etas.start[k], etas.start[k + 1]):
                    result[etas.column[e]] -= multiple * etas.value[e]
                result[position] = multiple
        self.steps += self.n + (lower.entries + upper.entries + etas.entries) // 2

    def _back_substitute(self, vector: Any, result: Any, stop: int, start: int) -> None:
        for position in range(stop - 1, start - 1, -1):
            multiple = vector[self._column[position]]
            if multiple != 0:
                multiple /= self._pivot[position]
                self._subtract(vector, self._base[position] - self.n, multiple)
            result[position] = multiple

    def _subtract(self, vector: Any, i: int, multiple: float) -> None:
        rows = self._program.rows
        for e in range(rows.start[i], rows.start[i + 1]):
            part = multiple * rows.value[e]
            left = vector[rows.column[e]] - part
            vector[rows.column[e]] = left if fabs(left) > CANCELLED * fabs(part) else 0.0

    def direction(self, changes: Any, result: Any) -> None:
        """Find the move of the columns that changes the active constraints by given amounts.

        ``changes`` is by position, and is left as zeros.
        """
        lower, upper, etas = self._lower, self._upper, self._etas
        for k in range(etas.count - 1, -1, -1):
            position = self._eta_position[k]
            left = changes[position]
            for e in range(etas.start[k], etas.start[k + 1]):
                left -= etas.value[e] * changes[etas.column[e]]
            changes[position] = left / etas.lower[k]
        for j in range(self.n):
            result[j] = 0.0
        for position in range(self._bounds):
            result[self._column[position]] = changes[position]
        for position in range(self._bounds, self._nucleus):
            left = self._remainder(position, changes[position], result)
            result[self._column[position]] = left / self._pivot[position]
        for position in range(self._nucleus, self._tail):
            k, left = position - self._nucleus, self._remainder(position, changes[position], result)
            for e in range(upper.start[k], upper.start[k + 1]):
                left -= upper.value[e] * changes[upper.column[e]]
            changes[position] = left / self._pivot[position]
        for position in range(self._tail - 1, self._nucleus - 1, -1):
            k, left = position - self._nucleus, changes[position]
            for e in range(lower.start[k], lower.start[k + 1]):
                left -= lower.value[e] * result[lower.column[e]]
            result[self._column[position]] = left
        for position in range(self._tail, self.n):
            left = self._remainder(position, changes[position], result)
            result[self._column[position]] = left / self._pivot[position]
        for position in range(self.n):
            changes[position] = 0.0
        self.steps += self.n + (self._entries + lower.entries + upper.entries + etas.entries) // 2

    def _remainder(self, position: int, target: float, result: Any) -> float:
        rows, i = self._program.rows, self._base[position] - self.n
        size = fabs(target)
        for e in range(rows.start[i], rows.start[i + 1]):
            part = rows.value[e] * result[rows.column[e]]
            target -= part
            size += fabs(part)
        return target if fabs(target) > CANCELLED * size else 0.0

    def replace(self, position: int, constraint: int, multipliers: Any) -> None:
        """Put a constraint, which has these `multipliers`, at a position."""
        etas = self._etas
        if etas.count == len(self._eta_position):
            self._eta_position = grown(self._eta_position, 2 * etas.count + 8)
        self._eta_position[etas.count] = position
        for other in range(self.n):
            if multipliers[other] != 0 and other != position:
                etas.add(other, multipliers[other])
        etas.close(multipliers[position], multipliers[position])
        self.active[position] = constraint

    def is_worn(self, most_updates: int) -> bool:
        """Return whether new factors would pay, or are needed for accuracy."""
        size = self.n + self._entries + self._lower.entries + self._upper.entries
        return self._etas.count >= most_updates or self._etas.entries > 3 * size

    def is_fresh(self) -> bool:
        return self._etas.count == 0
