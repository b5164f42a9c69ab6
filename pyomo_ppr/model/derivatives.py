"""Exact first and second derivatives of a model, in sparse form."""

from __future__ import annotations

import itertools
from functools import cached_property

import numpy as np
from scipy import sparse

from pyomo_ppr.maths.polynomial import Array
from pyomo_ppr.model.model import Model
from pyomo_ppr.model.terms import Block, TermTable


class Derivatives:
    """The model as a smooth NLP, in which each local copy is replaced by its global variable.

    Its functions are `Model.all_rows`, then ``result - f(argument)`` for each use of a function,
    and last the objective without its constant. ``lower``, ``upper`` and ``owner`` describe all
    but the last. Call the methods with NumPy's warnings off.
    """

    def __init__(self, model: Model) -> None:
        self._model, n, self.root = model, model.n, model.copies.root
        none = np.zeros(0, int)
        self._arguments = np.concatenate([none, *(c.arguments for c in model.curves)])
        self._results = np.concatenate([none, *(c.results for c in model.curves)])
        zeros = np.zeros(len(self._results))
        self.lower = np.append(model.row_lower, zeros)
        self.upper = np.append(model.row_upper, zeros)
        self.owner = np.append(model.row_owner, model.owner[self._results])
        self.count = len(self.lower)

        # Each function is linear in the variables, the terms and the uses of functions.
        uses, entries, costly = np.arange(len(zeros)), model.matrix.tocoo(), model.cost.nonzero()[0]
        own = model.matrix.shape[0] + uses
        rows = np.concatenate([entries.row, own, own, np.full(len(costly), self.count)])
        columns = np.concatenate([entries.col, self._results, model.width + uses, costly])
        data = np.concatenate([entries.data, zeros + 1, zeros - 1, model.cost[costly]])
        self._matrix = sparse.csr_matrix(
            (data, (rows, columns)), (self.count + 1, model.width + len(uses))
        )

        # A column has one slope for each variable in it: the variables', the terms', the uses'.
        table = model.table
        counts = np.concatenate([np.ones(n, int), table.counts, np.ones(len(uses), int)])
        holds = self.root[np.concatenate([np.arange(n), table.variables, self._arguments])]
        entry = np.arange(len(columns)).repeat(counts[columns])
        place = np.arange(len(entry)) - (np.cumsum(counts[columns]) - counts[columns])[entry]
        self._source = (np.cumsum(counts) - counts)[columns[entry]] + place
        self._coefficients, self._slope_count = data[entry], len(holds)
        self._places = [_places(table, block) for block in table.blocks]
        flat = rows[entry].astype(np.int64) * max(n, 1) + holds[self._source]
        cells, self._cell = np.unique(flat, return_inverse=True)
        self.rows, self.columns = np.divmod(cells, max(n, 1))  # of the Jacobian, sorted by row

    def values(self, x: Array) -> Array:
        """Return the value of each function."""
        return self._matrix @ self._parts(x)

    def magnitudes(self, x: Array) -> Array:
        """Return the sum of the magnitudes of each function's terms."""
        return abs(self._matrix) @ np.abs(self._parts(x))

    def _parts(self, x: Array) -> Array:
        model, x = self._model, x[self.root]
        return np.concatenate([model.lift(x), *(f.value(x[a]) for f, a, _ in model.curves)])

    def jacobian(self, x: Array) -> Array:
        """Return the first derivatives, at ``rows`` and ``columns``."""
        model, table, x = self._model, self._model.table, x[self.root]
        slopes, padded = np.ones(self._slope_count + 1), table.padded(x)
        for (_, bases, powers), places in zip(table.blocks, self._places, strict=True):
            factors, own = padded[bases], np.ones(bases.shape)
            values = factors if table.multilinear else factors**powers
            own[:, 1:] = np.cumprod(values[:, :-1], axis=1)
            own[:, :-1] *= np.cumprod(values[:, :0:-1], axis=1)[:, ::-1]
            slopes[places] = own if table.multilinear else own * powers * factors ** (powers - 1)
        if model.curves:
            found = np.concatenate([f.slope(x[a]) for f, a, _ in model.curves])
            slopes[-1 - len(found) : -1] = found
        entries = self._coefficients * slopes[self._source]
        return np.bincount(self._cell, entries, len(self.rows))

    @cached_property
    def _pairs(self) -> list[tuple[int, int, Block]]:
        """For two places in a term, the terms that have a second derivative in them."""
        table, pairs = self._model.table, []
        for terms, bases, powers in table.blocks:
            for i, j in itertools.combinations_with_replacement(range(bases.shape[1]), 2):
                curved = powers[:, i] > 1 if i == j else bases[:, j] < table.n
                if curved.any():
                    pairs.append((i, j, Block(terms[curved], bases[curved], powers[curved])))
        return pairs

    @cached_property
    def hessian_pattern(self) -> tuple[Array, Array]:
        """The row and the column of each value of `hessian`; a pair may be listed twice."""
        arguments = self._arguments
        first = self.root[np.concatenate([*(b.bases[:, i] for i, _, b in self._pairs), arguments])]
        second = self.root[np.concatenate([*(b.bases[:, j] for _, j, b in self._pairs), arguments])]
        return np.maximum(first, second), np.minimum(first, second)

    @cached_property
    def _transposed(self) -> sparse.csr_matrix:
        return self._matrix.T.tocsr()

    def hessian(self, x: Array, weights: Array) -> Array:
        """Return the lower triangle of the second derivatives of ``weights @ values``."""
        model, table, x = self._model, self._model.table, x[self.root]
        prices, padded, parts = self._transposed @ weights, table.padded(x), []
        for i, j, block in self._pairs:
            powers, scale = block.powers.copy(), prices[model.n + block.terms]
            for place in (i, j):
                scale = scale * powers[:, place]
                powers[:, place] -= 1
            parts.append(scale * (padded[block.bases] ** powers).prod(axis=1))
        seconds = np.concatenate([[], *(f.second(x[a]) for f, a, _ in model.curves)])
        own = prices[model.width :]
        return np.concatenate([*parts, np.where(own == 0, 0.0, own * seconds)])


def _places(table: TermTable, block: Block) -> Array:
    """Return where each base of a block has its slope; padding has a spare one at the end."""
    entries = table.starts[block.terms, None] + np.arange(block.bases.shape[1])
    return np.where(block.bases < table.n, table.n + entries, -1)
