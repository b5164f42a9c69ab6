"""A polynomial program in arrays."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from pyomo_ppr.maths.polynomial import Array, Monomial, Polynomial, Row, degrees


class Box(NamedTuple):
    """Bounds on variables, or on variables followed by terms."""

    lower: Array
    upper: Array

    @classmethod
    def of(cls, intervals: Iterable[tuple[float, float]]) -> Box:
        """Return the box with these (lower, upper) pairs."""
        return cls(*np.array(list(intervals), float).reshape(-1, 2).T.copy())

    def head(self, count: int) -> Box:
        """Return a copy of the first ``count`` bounds."""
        return Box(self.lower[:count].copy(), self.upper[:count].copy())


class Program:
    """min ``cost @ z + constant`` over ``row_lower <= matrix @ z <= row_upper``.

    ``z`` is the *lifted* point: the ``n`` variables, then each of the distinct ``terms``
    (monomials of degree 2 or more). Term ``t`` is ``prod(x[bases[t]] ** powers[t])``, where
    short terms are padded with a variable ``n`` that is always 1.
    """

    def __init__(
        self, box: Box, integer: Array, rows: Sequence[Row], objective: Polynomial | None = None
    ) -> None:
        self.box, self.integer, self.rows = box, integer, list(rows)
        self.objective = objective or {}
        n = self.n = len(integer)
        self.column: dict[Monomial, int] = {(i,): i for i in range(n)}
        columns: list[int] = []
        values: list[float] = []
        starts, constants = [0], []
        for p in [self.objective, *(row.polynomial for row in rows)]:
            for monomial, c in p.items():
                if monomial and c:
                    columns.append(self.column.setdefault(monomial, len(self.column)))
                    values.append(c)
            starts.append(len(columns))
            constants.append(p.get((), 0.0))
        self.terms = list(self.column)[n:]
        self.width = len(self.column)
        self.cost = np.zeros(self.width)
        first = starts[1]
        self.cost[columns[:first]] = values[:first]
        self.constant = float(constants[0])
        self.matrix = sparse.csr_matrix(
            (
                np.array(values[first:]),
                np.array(columns[first:], int),
                np.array(starts[1:]) - first,
            ),
            shape=(len(rows), self.width),
        )
        self.row_lower = np.array([row.lower for row in rows], float) - constants[1:]
        self.row_upper = np.array([row.upper for row in rows], float) - constants[1:]
        self.bases, self.powers = pad_monomials(self.terms, n)

    @cached_property
    def row_of_entry(self) -> Array:
        """The row of each stored entry of ``matrix``."""
        return np.repeat(np.arange(len(self.rows)), np.diff(self.matrix.indptr))

    @cached_property
    def factors(self) -> Array:
        """The variables that are in some term."""
        return np.unique(self.bases[self.bases < self.n])

    @cached_property
    def multilinear(self) -> bool:
        """Whether no term repeats a factor."""
        return bool((self.powers == 1).all())

    def _factor_values(self, x: Array) -> Array:
        values = np.append(x, 1.0)[self.bases]
        return values if self.multilinear else values**self.powers

    def lift(self, x: Array) -> Array:
        """Return the variables followed by the terms' values."""
        return np.concatenate([x, self._factor_values(x).prod(axis=1)])

    def slopes(self, x: Array) -> Array:
        """Return each term's derivative in each of its ``bases``."""
        values = self._factor_values(x)
        slopes = np.ones_like(values)
        slopes[:, 1:] = np.cumprod(values[:, :-1], axis=1)
        slopes[:, :-1] *= np.cumprod(values[:, :0:-1], axis=1)[:, ::-1]
        if not self.multilinear:
            slopes *= self.powers * np.append(x, 1.0)[self.bases] ** (self.powers - 1)
        return slopes


def pad_monomials(monomials: Sequence[Monomial], padding: int) -> tuple[Array, Array]:
    """Return the distinct variables of each monomial and their exponents, as two tables."""
    counted = [degrees(monomial) for monomial in monomials]
    width = max(map(len, counted), default=1)
    bases = [[*c, *[padding] * (width - len(c))] for c in counted]
    powers = [[*c.values(), *[1] * (width - len(c))] for c in counted]
    return np.array(bases, int).reshape(-1, width), np.array(powers, int).reshape(-1, width)
