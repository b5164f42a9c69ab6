"""Exact first and second derivatives of a model, in sparse form."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from pyomo_ppr.maths.polynomial import Array
from pyomo_ppr.model.model import Model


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
        self._entries, self._width = (rows, columns, data), model.width + len(uses)

        # A column has one slope for each variable in it: the variables', the terms', the uses'.
        table = model.table
        counts = np.concatenate([np.ones(n, int), table.counts, np.ones(len(uses), int)])
        holds = self.root[np.concatenate([np.arange(n), table.variables, self._arguments])]
        entry = np.arange(len(columns)).repeat(counts[columns])
        place = np.arange(len(entry)) - (np.cumsum(counts[columns]) - counts[columns])[entry]
        self._source = (np.cumsum(counts) - counts)[columns[entry]] + place
        self._coefficients = data[entry]
        self._ones = np.ones(n)
        flat = rows[entry].astype(np.int64) * max(n, 1) + holds[self._source]
        cells, self._cell = np.unique(flat, return_inverse=True)
        self.rows, self.columns = np.divmod(cells, max(n, 1))  # of the Jacobian, sorted by row

    def values(self, x: Array) -> Array:
        """Return the value of each function."""
        rows, columns, data = self._entries
        return np.bincount(rows, data * self._parts(x)[columns], self.count + 1)

    def magnitudes(self, x: Array) -> Array:
        """Return the sum of the magnitudes of each function's terms."""
        rows, columns, data = self._entries
        return np.bincount(rows, np.abs(data * self._parts(x)[columns]), self.count + 1)

    def _parts(self, x: Array) -> Array:
        model, x = self._model, x[self.root]
        curves = (f.value(x[a]) for f, a, _ in model.curves)
        return np.concatenate([x, model.table.values(x), *curves])

    def jacobian(self, x: Array) -> Array:
        """Return the first derivatives, at ``rows`` and ``columns``."""
        model, x = self._model, x[self.root]
        curves = (f.slope(x[a]) for f, a, _ in model.curves)
        slopes = np.concatenate([self._ones, model.table.slopes(x), *curves])
        return np.bincount(self._cell, self._coefficients * slopes[self._source], len(self.rows))

    @cached_property
    def hessian_pattern(self) -> tuple[Array, Array]:
        """The row and the column of each value of `hessian`; a pair may be listed twice."""
        table = self._model.table
        first, second = (
            self.root[np.append(table.variables[own], self._arguments)] for own in table.pairs[1:]
        )
        return np.maximum(first, second), np.minimum(first, second)

    def hessian(self, x: Array, weights: Array) -> Array:
        """Return the lower triangle of the second derivatives of ``weights @ values``."""
        model, table, x = self._model, self._model.table, x[self.root]
        rows, columns, data = self._entries
        prices = np.bincount(columns, data * weights[rows], self._width)
        own = np.append(prices[model.n + table.pairs[0]], prices[model.width :])
        seconds = np.concatenate([table.seconds(x), *(f.second(x[a]) for f, a, _ in model.curves)])
        return np.where(own == 0, 0.0, own * seconds)
