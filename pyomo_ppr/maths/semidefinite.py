"""Matrices that are linear in an LP's columns and positive semidefinite, and the cuts they give."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pyomo_ppr.maths import rounding
from pyomo_ppr.maths.polynomial import Array
from pyomo_ppr.maths.rows import Rows

ONE = -1  # in place of a column or a variable: the constant 1
_COMPLEX_STEPS = 12  # roundings in a coefficient of a complex cut, those of its weight included
_NEGLIGIBLE = 1e-7  # of a unit vector: a smaller one only makes the LP harder


class Matrices(NamedTuple):
    """Hermitian matrices of one size, each made of the same *slots*.

    Slot ``s`` of matrix ``k`` adds ``weights[k, s] * z[columns[k, s]]`` to the entry in row
    ``first[s]`` and column ``second[s]``, which is on or above the diagonal. No matrix has a column
    twice. Real weights are all 1. Where they are complex, ``sizes`` bounds each slot's column.
    """

    first: Array
    second: Array
    columns: Array
    weights: Array
    sizes: Array | None = None

    @property
    def order(self) -> int:
        return int(self.second.max()) + 1

    def units(self, sizes: Array) -> Array:
        """Return the size of each matrix's factors, given the largest magnitude of each column."""
        diagonal = np.append(sizes, 1.0)[self.columns[:, self.first == self.second]]
        return np.where(np.isfinite(diagonal) & (diagonal > 0), np.sqrt(diagonal), 1.0)

    def divided(self, units: Array) -> Matrices:
        """Return the matrices with each row and column divided by its unit. They give no cuts."""
        return self._replace(weights=self.weights / units[:, self.first] / units[:, self.second])

    def at(self, z: Array) -> Array:
        """Return the matrices at a point."""
        slots = self.weights * np.where(self.columns == ONE, 1.0, z[self.columns])
        upper = np.zeros((len(slots), self.order, self.order), slots.dtype)
        np.add.at(upper, (np.arange(len(slots))[:, None], self.first, self.second), slots)
        return upper + np.triu(upper, 1).conj().swapaxes(1, 2)

    def cuts(self, chosen: Array, vectors: Array) -> Rows:
        """Return the row v* W v >= 0 for each chosen matrix W and its vector v, which may be any.

        A real row's numbers are each rounded once. A complex one allows for its own rounding.
        """
        both_sides = np.where(self.first == self.second, 1.0, 2.0)
        products = vectors[:, self.first].conj() * vectors[:, self.second] * both_sides
        values, columns = (products * self.weights[chosen]).real, self.columns[chosen]
        level = -(values * (columns == ONE)).sum(axis=1)
        if self.sizes is not None:
            magnitude = (np.abs(products) * self.sizes[chosen]).sum(axis=1)
            level -= rounding.error(magnitude, _COMPLEX_STEPS)
        rows = Rows.at_least(columns, values, level)
        return rows.select_entries((rows.columns != ONE) & (rows.values != 0))


def eigenvectors(matrices: Array) -> tuple[Array, Array]:
    """Return each matrix's eigenvalues, least first, and a line with a vector for each."""
    values, vectors = np.linalg.eigh(np.where(np.isfinite(matrices), matrices, 0.0))
    return values, np.where(np.abs(vectors) > _NEGLIGIBLE, vectors, 0.0).swapaxes(1, 2)
