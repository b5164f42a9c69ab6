# cython: wraparound=False
"""A walk over the corners of a multilinear model, in which a flip costs only what it changes."""

from typing import Any

import cython
import numpy as np
from scipy import sparse

from pyomo_ppr.maths.floats import doubles, ints, new_doubles, new_ints
from pyomo_ppr.maths.rows import starts_of
from pyomo_ppr.model.model import Model

if not cython.compiled:
    from pyomo_ppr.maths.libm import fabs

PENALTY_STEP = 1.15  # the price of violations rises by this while there are any, and else falls
TIE_BREAK = 1e-6  # of the first mean gain: with ties broken by number, the search would cycle
SATISFIED = 1e-9


class CornerWalk:
    """An *entry* is a variable in a row, and the objective is the last row.

    Attributes:
        x: The corner. ``best`` is the best feasible one that `tabu` has met, of ``best_value``.
        steps: Counts the work done.
    """

    def __init__(self, model: Model) -> None:
        n, table = model.n, model.table
        matrix = sparse.vstack([model.matrix, sparse.csr_matrix(model.cost)]).tocoo()
        self._n, self._objective = n, matrix.shape[0] - 1
        # A variable is taken as a term of one factor. A *use* is a term's factor in one row.
        starts = np.concatenate([np.arange(n), n + table.starts, [n + len(table.variables)]])
        factors = np.append(np.arange(n), table.variables).astype(int)
        counts = np.diff(starts)[matrix.col]
        summand = np.arange(matrix.nnz).repeat(counts)
        use_start = np.append(0, counts.cumsum())
        variable = factors[
            starts[matrix.col][summand] + np.arange(len(summand)) - use_start[summand]
        ]
        keys, entry = np.unique(matrix.row[summand].astype(int) * n + variable, return_inverse=True)
        self._use_start, self._use_entry = ints(use_start), ints(entry)
        self._use_variable, self._coefficient = ints(variable), doubles(matrix.data)
        self._summands = ints(summand[np.argsort(variable, kind="stable")])
        self._summand_start = ints(starts_of(variable, n))
        self._entry_row, self._entry_variable = ints(keys // n), ints(keys % n)
        self._row_start = ints(starts_of(keys // n, matrix.shape[0]))
        self._entries = ints(np.argsort(keys % n, kind="stable"))
        self._entry_start = ints(starts_of(keys % n, n))
        self._gain_entry = new_ints(n, len(keys))  # the spare slope at the end stays 0
        own = np.flatnonzero(keys // n == self._objective)
        np.asarray(self._gain_entry)[keys[own] % n] = own
        self._floors, self._caps = doubles(model.row_lower), doubles(model.row_upper)
        self._lower, self._upper = doubles(model.box.lower), doubles(model.box.upper)
        self._slope, self._level = new_doubles(len(keys) + 1), new_doubles(matrix.shape[0])
        self._harm, self._free_at = new_doubles(n), new_ints(n)
        self.x, self.best, self.best_value = new_doubles(n), new_doubles(n), np.inf
        self._violated = self._turn = self.steps = 0
        self._penalty = self._noise = 0.0

    def start(self, x: Any, levels: Any) -> None:
        """Begin at a corner, given the values of the rows and the objective there."""
        np.asarray(self.x)[:], np.asarray(self._level)[:] = x, levels
        np.asarray(self._slope)[:] = np.asarray(self._harm)[:] = np.asarray(self._free_at)[:] = 0
        self._violated = self._turn = 0
        for summand in range(len(self._coefficient)):
            self._add_slopes(summand, 1.0)
        for row in range(self._objective):
            self._add_harm(row, 1)
        total = 0.0
        for v in range(self._n):
            total += fabs(self._gain(v))
        self._penalty = total / self._n if total > 0 else 1.0
        self._noise = TIE_BREAK * self._penalty

    def _move(self, v: int) -> float:
        return self._lower[v] + self._upper[v] - 2 * self.x[v]

    def _gain(self, v: int) -> float:
        """Return by how much a flip would raise the objective."""
        return self._slope[self._gain_entry[v]] * self._move(v)

    def _add_slopes(self, summand: int, sign: float) -> None:
        first, stop = self._use_start[summand], self._use_start[summand + 1]
        for use in range(first, stop):
            slope = sign * self._coefficient[summand]
            for other in range(first, stop):
                if other != use:
                    slope *= self.x[self._use_variable[other]]
            self._slope[self._use_entry[use]] += slope
        self.steps += 2 * (stop - first) * (stop - first)

    def _excess(self, row: int, level: float) -> float:
        return max(self._floors[row] - level, level - self._caps[row], 0.0)

    def _add_harm(self, row: int, sign: int) -> None:
        """Count by how much each flip would raise a row's violation."""
        now = self._excess(row, self._level[row])
        self._violated += sign * (now > SATISFIED)
        for e in range(self._row_start[row], self._row_start[row + 1]):
            v = self._entry_variable[e]
            after = self._excess(row, self._level[row] + self._slope[e] * self._move(v))
            self._harm[v] += sign * (after - now)
        self.steps += 2 * (self._row_start[row + 1] - self._row_start[row])

    def _add_harms(self, v: int, sign: int) -> None:
        for k in range(self._entry_start[v], self._entry_start[v + 1]):
            if self._entry_row[self._entries[k]] != self._objective:
                self._add_harm(self._entry_row[self._entries[k]], sign)

    def _flip(self, v: int) -> None:
        """Take out all that depends on a variable, move it, and put that back."""
        move = self._move(v)
        self._add_harms(v, -1)
        for k in range(self._entry_start[v], self._entry_start[v + 1]):
            self._level[self._entry_row[self._entries[k]]] += self._slope[self._entries[k]] * move
        for k in range(self._summand_start[v], self._summand_start[v + 1]):
            self._add_slopes(self._summands[k], -1.0)
        self.x[v] = self._upper[v] if move > 0 else self._lower[v]
        for k in range(self._summand_start[v], self._summand_start[v + 1]):
            self._add_slopes(self._summands[k], 1.0)
        self._add_harms(v, 1)

    def sweep(self, thresholds: Any) -> None:
        """Flip in turn each variable that would raise the objective by less than its threshold."""
        for v in range(self._n):
            if self._gain(v) < thresholds[v] and self._lower[v] < self._upper[v]:
                self._flip(v)
        self.steps += 2 * self._n

    def tabu(self, tenures: Any, noise: Any) -> None:
        """Take the best flip that is free, once for each tenure, and bar it for that long.

        ``noise`` has a number in [0, 1] for each variable, which breaks ties.
        """
        for step in range(len(tenures)):
            feasible = self._violated == 0
            if feasible and self._level[self._objective] < self.best_value:
                self.best[:] = self.x
                self.best_value = self._level[self._objective]
            factor = 1 / PENALTY_STEP if feasible else PENALTY_STEP
            self._penalty = min(max(self._penalty * factor, self._noise), 1e100)
            chosen, least = -1, 0.0
            for v in range(self._n):
                if self._free_at[v] <= self._turn and self._lower[v] < self._upper[v]:
                    merit = self._gain(v) + self._penalty * self._harm[v] + self._noise * noise[v]
                    if chosen < 0 or merit < least:
                        chosen, least = v, merit
            self._turn += 1
            self.steps += 2 * self._n
            if chosen >= 0:
                self._flip(chosen)
                self._free_at[chosen] = self._turn + tenures[step]
