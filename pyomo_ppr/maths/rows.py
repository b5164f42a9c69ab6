"""Blocks of linear rows, light enough to be built at every node."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from pyomo_ppr.maths.polynomial import Array


class Rows(NamedTuple):
    """``lower <= values · z[columns] <= upper``, with ``lengths`` entries in each row."""

    lengths: Array
    columns: Array
    values: Array
    lower: Array
    upper: Array

    @classmethod
    def of(cls, matrix: sparse.csr_matrix, lower: Array, upper: Array) -> Rows:
        return cls(np.diff(matrix.indptr), matrix.indices, matrix.data, lower, upper)

    @classmethod
    def at_least(cls, columns: Array, values: Array, level: Array) -> Rows:
        """Return rows of equal length; one with a number that is not finite is left free."""
        void = ~np.isfinite(values.sum(axis=1) + level)
        if void.any():
            values, level = np.where(void[:, None], 0.0, values), np.where(void, -np.inf, level)
        count, length = values.shape
        upper = np.full(count, np.inf)
        return cls(np.full(count, length), columns.ravel(), values.ravel(), level, upper)

    @classmethod
    def listed(cls, rows: Sequence[tuple[Sequence[int], Sequence[float], float, float]]) -> Rows:
        """Return rows that are given one by one, as columns, values and two sides."""
        return cls(
            np.array([len(row[0]) for row in rows], int),
            np.array([column for row in rows for column in row[0]], int),
            np.array([value for row in rows for value in row[1]], float),
            np.array([row[2] for row in rows], float),
            np.array([row[3] for row in rows], float),
        )

    @classmethod
    def stack(cls, blocks: Sequence[Rows]) -> Rows:
        """Return the blocks one below the other."""
        blocks = [block for block in blocks if len(block.lower)] or [NO_ROWS]
        if len(blocks) == 1:
            return blocks[0]
        return cls(*map(np.concatenate, zip(*blocks, strict=True)))

    @property
    def size(self) -> int:
        return len(self.lower)

    def row_of_entry(self) -> Array:
        return np.arange(self.size).repeat(self.lengths)

    def totals(self, entries: Array) -> Array:
        """Return the sum over each row of a number for each entry."""
        return np.bincount(self.row_of_entry(), entries, self.size)

    def largest(self, entries: Array) -> Array:
        """Return the maximum over each row of a magnitude for each entry."""
        result = np.zeros(self.size)
        np.maximum.at(result, self.row_of_entry(), entries)
        return result

    def excess(self, z: Array) -> Array:
        """Return by how much each row is violated; it is negative where there is slack."""
        level = self.totals(self.values * z[self.columns])
        return np.maximum(self.lower - level, level - self.upper)

    def select(self, kept: Array) -> Rows:
        """Return the rows that are marked."""
        entries = kept.repeat(self.lengths)
        own = self.lengths[kept], self.columns[entries], self.values[entries]
        return Rows(*own, self.lower[kept], self.upper[kept])

    def select_entries(self, kept: Array) -> Rows:
        """Return the same rows with only the entries that are marked."""
        lengths = self.totals(kept).astype(int)
        return Rows(lengths, self.columns[kept], self.values[kept], self.lower, self.upper)

    def with_entry(self, rows: Array, columns: Array, values: Array) -> Rows:
        """Return the block with one more entry in each of the marked rows."""
        lengths = self.lengths + rows
        added = np.zeros(int(lengths.sum()), bool)
        added[lengths.cumsum()[rows] - 1] = True
        new_columns, new_values = np.empty(len(added), int), np.empty(len(added))
        new_columns[added], new_values[added] = columns, values
        new_columns[~added], new_values[~added] = self.columns, self.values
        return Rows(lengths, new_columns, new_values, self.lower, self.upper)

    def starts(self) -> Array:
        return np.concatenate([[0], self.lengths.cumsum()]).astype(np.int32)

    def matrix(self, width: int) -> sparse.csr_matrix:
        return sparse.csr_matrix((self.values, self.columns, self.starts()), (self.size, width))

    def merged(self, width: int) -> Rows:
        """Return the rows with each column at most once, which solvers insist on."""
        matrix = self._replace(values=self.values.copy(), columns=self.columns.copy()).matrix(width)
        matrix.sum_duplicates()
        return Rows.of(matrix, self.lower, self.upper)


def starts_of(keys: Array, count: int) -> Array:
    """Return where the entries with each of so many keys start, once they are sorted by key."""
    return np.append(0, np.bincount(keys, minlength=count).cumsum())


NO_ROWS = Rows(np.zeros(0, int), np.zeros(0, int), np.zeros(0), np.zeros(0), np.zeros(0))
