# cython: wraparound=False
"""A linear program that lasts from node to node, and the rows that are on their way into it."""

from typing import Any

import cython
import numpy as np

from pyomo_ppr.maths.duality import LinearProgram
from pyomo_ppr.maths.floats import doubles, grown, ints, new_doubles, new_ints
from pyomo_ppr.maths.rows import Rows

if not cython.compiled:
    from pyomo_ppr.maths.floats import finite
    from pyomo_ppr.maths.libm import INFINITY

# The place of a column or a row in a basis, numbered as HiGHS does.
AT_LOWER, BASIC, AT_UPPER = 0, 1, 2
_FIRST_ROOM = 64


class RowBuffer:
    """Rows that are written entry by entry: `add` each, then `close` the row."""

    def __init__(self) -> None:
        self.count = self.entries = 0
        self.start, self.column = new_ints(_FIRST_ROOM + 1), new_ints(_FIRST_ROOM)
        self.lower, self.upper = new_doubles(_FIRST_ROOM), new_doubles(_FIRST_ROOM)
        self.value = new_doubles(_FIRST_ROOM)

    def clear(self) -> None:
        self.count = self.entries = 0

    def add(self, column: int, value: float) -> None:
        if self.entries == len(self.value):
            self._make_room(0, 1)
        self.column[self.entries], self.value[self.entries] = column, value
        self.entries += 1

    def close(self, lower: float, upper: float) -> None:
        """End a row. One that has a number which is not finite is left free, with zeros."""
        if self.count == len(self.lower):
            self._make_room(1, 0)
        total = 0.0
        for e in range(self.start[self.count], self.entries):
            total += self.value[e]
        if not (finite(total) and lower < INFINITY and upper > -INFINITY):
            lower, upper = -INFINITY, INFINITY
            for e in range(self.start[self.count], self.entries):
                self.value[e] = 0.0
        self.lower[self.count], self.upper[self.count] = lower, upper
        self.count += 1
        self.start[self.count] = self.entries

    def at_least(self, level: float) -> None:
        self.close(level, INFINITY)

    def abandon(self) -> None:
        """Drop the entries of the row that is open."""
        self.entries = self.start[self.count]

    def extend(self, rows: Rows) -> None:
        """Add a block of rows."""
        count, entries = self.count + rows.size, self.entries + len(rows.values)
        self._make_room(rows.size, len(rows.values))
        np.asarray(self.start)[self.count + 1 : count + 1] = self.entries + rows.lengths.cumsum()
        np.asarray(self.column)[self.entries : entries] = rows.columns
        np.asarray(self.value)[self.entries : entries] = rows.values
        np.asarray(self.lower)[self.count : count] = rows.lower
        np.asarray(self.upper)[self.count : count] = rows.upper
        self.count, self.entries = count, entries

    def _make_room(self, rows: int, entries: int) -> None:
        if self.count + rows > len(self.lower):
            size = 2 * (self.count + rows)
            self.start = grown(self.start, size + 1)
            self.lower, self.upper = grown(self.lower, size), grown(self.upper, size)
        if self.entries + entries > len(self.value):
            size = 2 * (self.entries + entries)
            self.column, self.value = grown(self.column, size), grown(self.value, size)

    def block(self, first: int) -> Rows:
        """Return a copy of the rows from this one on."""
        starts = np.asarray(self.start)[first : self.count + 1]
        entries, own = slice(starts[0], starts[len(starts) - 1]), slice(first, self.count)
        return Rows(
            starts[1:] - starts[: len(starts) - 1],
            np.asarray(self.column)[entries].copy(),
            np.asarray(self.value)[entries].copy(),
            np.asarray(self.lower)[own].copy(),
            np.asarray(self.upper)[own].copy(),
        )


class Program:
    """Minimise ``cost`` over ``rows`` and the columns' ``lower`` and ``upper`` bounds.

    Each row has an ``identity``, which no other has had, and an ``origin``: a number for whatever
    made it. ``status`` has the basis: a place for each column, then for each row. The entries of
    a column are linked from ``head`` through ``following``, so that adding a row moves nothing.

    Attributes:
        widest: The largest scale of each column, for those whose bounds are far out or missing.
        revision: Counts the changes that a solver cannot follow by appending rows.
        stale: Whether the rows or the statuses have changed under the basis's factors.
    """

    def __init__(self, cost: Any) -> None:
        n = self.n = len(cost)
        self.cost, self.widest = doubles(cost), new_doubles(n, np.inf)
        self.lower, self.upper = new_doubles(n), new_doubles(n)
        self.rows = RowBuffer()
        self.status = new_ints(n + _FIRST_ROOM, AT_LOWER)
        self.identity, self.origin = new_ints(_FIRST_ROOM), new_ints(_FIRST_ROOM)
        self.age, self.in_factors = new_ints(_FIRST_ROOM), new_ints(_FIRST_ROOM)
        self.head = new_ints(n, -1)
        self.following, self.row_of = new_ints(_FIRST_ROOM), new_ints(_FIRST_ROOM)
        self._made = self.revision = 0
        self.stale = True

    @staticmethod
    def of(lp: LinearProgram) -> "Program":
        """Return a copy of a program whose rows have no column twice."""
        program, rows = Program(lp.cost), RowBuffer()
        program.lower, program.upper = doubles(lp.lower), doubles(lp.upper)
        rows.extend(lp.rows)
        program.extend(rows, 0)
        return program

    def renumber(self, lp: LinearProgram) -> None:
        """Take all the numbers of a program that has the same entries."""
        rows = self.rows
        targets = [self.cost, self.lower, self.upper, rows.value, rows.lower, rows.upper]
        sources = lp.cost, lp.lower, lp.upper, lp.rows.values, lp.rows.lower, lp.rows.upper
        for target, source in zip(targets, sources, strict=True):
            np.asarray(target)[: len(source)] = source
        self.stale = True
        self.revision += 1

    def extend(self, source: RowBuffer, origin: int) -> None:
        for k in range(source.count):
            self.append(source, k, origin)

    def append(self, source: RowBuffer, k: int, origin: int) -> None:
        """Add a row of a buffer, which starts out slack."""
        rows = self.rows
        row = rows.count
        for e in range(source.start[k], source.start[k + 1]):
            rows.add(source.column[e], source.value[e])
        rows.close(source.lower[k], source.upper[k])
        if rows.count > len(self.origin) or rows.entries > len(self.following):
            self._make_room()
        self._made += 1
        self.identity[row], self.origin[row], self.age[row] = self._made, origin, 0
        self.status[self.n + row], self.in_factors[row] = BASIC, 0
        self._link(row)

    def _make_room(self) -> None:
        count, entries = len(self.rows.lower), len(self.rows.value)
        self.status = grown(self.status, self.n + count)
        self.identity, self.origin = grown(self.identity, count), grown(self.origin, count)
        self.age, self.in_factors = grown(self.age, count), grown(self.in_factors, count)
        self.following, self.row_of = grown(self.following, entries), grown(self.row_of, entries)

    def _link(self, row: int) -> None:
        rows = self.rows
        for e in range(rows.start[row], rows.start[row + 1]):
            j = rows.column[e]
            self.following[e], self.row_of[e] = self.head[j], row
            self.head[j] = e

    def overwrite(self, row: int, source: RowBuffer, k: int) -> None:
        """Give a row the numbers of a buffer's, which has the same columns."""
        rows, changed = self.rows, False
        offset = source.start[k] - rows.start[row]
        for e in range(rows.start[row], rows.start[row + 1]):
            if rows.value[e] != source.value[e + offset]:
                rows.value[e], changed = source.value[e + offset], True
        if changed and (self.in_factors[row] or self.status[self.n + row] != BASIC):
            self.stale = True
        if changed or rows.lower[row] != source.lower[k] or rows.upper[row] != source.upper[k]:
            self.set_sides(row, source.lower[k], source.upper[k])

    def set_sides(self, row: int, lower: float, upper: float) -> None:
        self.rows.lower[row], self.rows.upper[row] = lower, upper
        self.revision += 1

    def remove(self, first: int, oldest: int) -> None:
        """Remove the rows from ``first`` on that are older than ``oldest``."""
        rows, n = self.rows, self.n
        while first < rows.count and self.age[first] <= oldest:
            first += 1
        if first >= rows.count:
            return
        for e in range(rows.entries - 1, rows.start[first] - 1, -1):
            self.head[rows.column[e]] = self.following[e]
        count, end = rows.count, rows.start[first]
        rows.count, rows.entries = first, end
        for old in range(first, count):
            begin, end = end, rows.start[old + 1]
            if self.in_factors[old] or self.status[n + old] != BASIC:
                self.stale = True
            if self.age[old] <= oldest:
                row = rows.count
                for e in range(begin, end):
                    rows.add(rows.column[e], rows.value[e])
                rows.close(rows.lower[old], rows.upper[old])
                self.identity[row], self.origin[row] = self.identity[old], self.origin[old]
                self.status[n + row], self.age[row] = self.status[n + old], self.age[old]
                self.in_factors[row] = 0
                self._link(row)
        self.revision += 1

    def set_status(self, place: int, status: int) -> None:
        """Set the status of a column, or of the row ``place - n``."""
        if (self.status[place] == BASIC) != (status == BASIC):
            self.stale = True
        self.status[place] = status

    def basis(self) -> Any:
        """Return a copy of the statuses."""
        return ints(np.asarray(self.status)[: self.n + self.rows.count])

    def set_basis(self, statuses: Any) -> None:
        """Take statuses as `basis` gives them. Rows that they do not cover are slack."""
        known = len(statuses)
        for place in range(self.n + self.rows.count):
            self.set_status(place, statuses[place] if place < known else BASIC)

    def arrays(self) -> LinearProgram:
        """Return a copy of the program."""
        ends = np.array(self.lower), np.array(self.upper)
        return LinearProgram(np.array(self.cost), self.rows.block(0), *ends)
