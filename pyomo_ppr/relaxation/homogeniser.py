# cython: wraparound=False
"""Rows that hold in a Disjunct, as rows that always do: a·z >= b becomes a·z >= b·y."""

from typing import Any

import cython

from pyomo_ppr.backends.program import RowBuffer
from pyomo_ppr.maths.floats import ints, new_ints
from pyomo_ppr.maths.rows import Rows

if not cython.compiled:
    from pyomo_ppr.maths.floats import finite, up


class Homogeniser:
    """``owners`` has each column's indicator. A row belongs to the Disjunct of its first column."""

    def __init__(self, owners: Any) -> None:
        self._owners, self._place = ints(owners), new_ints(len(owners))
        self._needed, self._out = bool((owners >= 0).any()), RowBuffer()

    def block(self, rows: Rows) -> Rows:
        source = RowBuffer()
        source.extend(rows)
        return self.apply(source).block(0)

    def apply(self, source: RowBuffer) -> RowBuffer:
        """Return a buffer with the new rows, which lasts until the next call."""
        if not self._needed:
            return source
        self._out.clear()
        for k in range(source.count):
            first, stop = source.start[k], source.start[k + 1]
            for e in range(first, stop):
                self._add(source.column[e], source.value[e])
            indicator = self._owners[source.column[first]] if first < stop else -1
            self._close(indicator, source.lower[k], source.upper[k])
        return self._out

    def _add(self, column: int, value: float) -> None:
        """An indicator may be among a row's columns already, and solvers take each column once."""
        out, e = self._out, self._place[column]
        if out.start[out.count] <= e < out.entries and out.column[e] == column:
            out.value[e] += value
        else:
            self._place[column] = out.entries
            out.add(column, value)

    def _close(self, indicator: int, lower: float, upper: float) -> None:
        if indicator >= 0 and finite(upper - lower):
            # An equation's slack must stay centred on 0. Solvers take it for its middle, and with
            # any other, the row would fail while its Disjunct is off.
            side = lower / 2 + upper / 2
            upper = up(max(side - lower, upper - side), 0)
            lower = -upper
            self._add(indicator, -side)
        elif indicator >= 0:
            side = lower if finite(lower) else upper if finite(upper) else 0.0
            lower, upper = lower - side, upper - side
            self._add(indicator, -side)
        self._out.close(lower, upper)
