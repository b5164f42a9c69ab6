"""A mixed-integer linear system under construction, with SOS-2 sets and disjunctions."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from pyomo_ppr.maths import rows as blocks
from pyomo_ppr.maths.duality import LinearProgram
from pyomo_ppr.maths.polynomial import Array


class Columns(NamedTuple):
    """Consecutive columns in [0, upper]. ``disjunct`` is the indicator column of their owner."""

    name: str
    start: int
    size: int
    upper: float
    binary: bool
    disjunct: int | None


class Rows(NamedTuple):
    """Compressed rows that share their two sides."""

    name: str
    starts: Array
    columns: Array
    values: Array
    lower: float
    upper: float
    disjunct: int | None


class LinearSystem:
    """Columns and rows in named families. The first ``given`` columns belong to the caller."""

    def __init__(self, given: int) -> None:
        self.given = self.width = given
        self.columns: list[Columns] = []
        self.rows: list[Rows] = []
        self.sos2: list[Array] = []
        self.disjunctions: list[Array] = []

    def add_columns(
        self,
        name: str,
        size: int,
        *,
        upper: float = 1.0,
        binary: bool = False,
        disjunct: int | None = None,
    ) -> Array:
        """Add columns in [0, upper] and return their numbers."""
        self.columns.append(Columns(name, self.width, size, upper, binary, disjunct))
        self.width += size
        return np.arange(self.width - size, self.width)

    def add_disjunction(self, size: int) -> Array:
        """Add alternatives of which exactly one holds, and return their indicator columns."""
        self.disjunctions.append(np.arange(self.width, self.width + size))
        self.width += size
        return self.disjunctions[-1]

    def add_row(
        self,
        name: str,
        parts: list[tuple[Any, Any]],
        lower: float,
        upper: float,
        disjunct: int | None = None,
    ) -> None:
        """Add one row. A part is (columns, coefficients); either may be a scalar."""
        pieces = [np.atleast_1d(columns) for columns, _ in parts]
        columns = np.concatenate(pieces)
        values = np.empty(len(columns))
        end = 0
        for piece, (_, coefficients) in zip(pieces, parts, strict=True):
            values[end : end + len(piece)] = coefficients
            end += len(piece)
        keep = np.abs(values) > 1e-13
        columns, values = columns[keep], values[keep]
        starts = np.array([0, len(columns)])
        self.rows.append(Rows(name, starts, columns, values, lower, upper, disjunct))

    def add_entries(
        self, name: str, entries: Sequence[tuple[int, float]], lower: float, upper: float
    ) -> None:
        """Add one short row, given as (column, coefficient) pairs."""
        columns, values = (np.array(own) for own in zip(*entries, strict=True))
        starts = np.array([0, len(entries)])
        self.rows.append(Rows(name, starts, columns, values, lower, upper, None))

    def add_sums(
        self, name: str, starts: Array, columns: Array, values: Array, totals: Array
    ) -> None:
        """Add compressed rows, each of which equals its column in ``totals``."""
        new_starts = starts + np.arange(len(starts))
        summed = np.ones(new_starts[-1], bool)
        summed[new_starts[1:] - 1] = False
        new_columns, new_values = np.empty(len(summed), int), np.full(len(summed), -1.0)
        new_columns[summed], new_values[summed] = columns, values
        new_columns[~summed] = totals
        self.rows.append(Rows(name, new_starts, new_columns, new_values, 0.0, 0.0, None))

    def assemble(self) -> tuple[LinearProgram, Array]:
        """Return the system, with no cost and the caller's columns free, and which are binary."""
        if self.sos2 or self.disjunctions:
            raise ValueError("a system with SOS-2 sets or disjunctions has no matrix form")
        lower, upper = np.zeros(self.width), np.full(self.width, np.inf)
        lower[: self.given] = -np.inf
        integer = np.zeros(self.width, bool)
        for family in self.columns:
            span = slice(family.start, family.start + family.size)
            upper[span], integer[span] = family.upper, family.binary
        counts = [len(rows.starts) - 1 for rows in self.rows]
        lengths = np.concatenate([np.zeros(0, int), *(np.diff(rows.starts) for rows in self.rows)])
        values = np.concatenate([np.zeros(0), *(rows.values for rows in self.rows)])
        columns = np.concatenate([np.zeros(0, int), *(rows.columns for rows in self.rows)])
        row_lower = np.repeat([float(rows.lower) for rows in self.rows], counts)
        row_upper = np.repeat([float(rows.upper) for rows in self.rows], counts)
        block = blocks.Rows(lengths, columns, values, row_lower, row_upper)
        return LinearProgram(np.zeros(self.width), block, lower, upper), integer
