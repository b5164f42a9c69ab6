"""Implied bound cuts, from probing each of some binaries of which exactly one is 1.

If a linear form is at most u_k wherever b_k = 1, then it is at most Σ u_k·b_k. A single binary and
its complement are such a set too. The forms are single columns, and the rest of each big-M row.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from pyomo_ppr import parameters
from pyomo_ppr.bounds.propagation import Propagator
from pyomo_ppr.maths import rounding
from pyomo_ppr.maths.clock import Clock
from pyomo_ppr.maths.polynomial import Array
from pyomo_ppr.maths.rows import NO_ROWS, Rows
from pyomo_ppr.model.box import Box
from pyomo_ppr.model.disjunctions import GLOBAL
from pyomo_ppr.model.model import Model

_ROUNDS = 8  # of propagation in each case
_LARGEST_SET = 24  # binaries: a larger one gives dense cuts
_LEAST_SPREAD = 1e-3  # of a form's size: its cases must differ by this much
_SET_WORK, _ROW_WORK = 250, 60


class ImpliedBounds:
    """Its cuts hold for the points of ``box``, which bounds all the columns, up to the cutoff."""

    def __init__(self, model: Model, box: Box, cutoff: float, clock: Clock) -> None:
        self._model, self._box, self._cutoff, self._clock = model, box, cutoff, clock
        self._propagator, self._by_column = Propagator(model, clock), model.matrix.tocsc()
        self._global = model.column_owner == GLOBAL
        binary = np.zeros(model.width, bool)
        binary[: model.n] = model.integer
        self._waiting = list(
            _sets(model, binary & self._global & (box.lower == 0) & (box.upper == 1))
        )
        self._pool = NO_ROWS

    def separate(self, point: Array, scale: Array) -> Rows:
        """Return the deepest cuts. A set is probed when a point is first fractional in it."""
        fractional = (np.abs(point - np.round(point)) > parameters.INTEGRALITY).tolist()
        found, waiting = [self._pool], []
        for members in self._waiting:
            if any(fractional[v] for v in members) and self._clock.left > 0:
                found += self._cuts(members)
            else:
                waiting.append(members)
        pool, self._waiting = Rows.stack(found), waiting
        self._pool = pool = pool.select_entries(pool.values != 0)
        norms = np.sqrt(pool.totals((pool.values * scale[pool.columns]) ** 2))
        depths = np.where(norms > 0, pool.excess(point) / norms, 0.0)
        chosen = depths > parameters.LEAST_IMPLIED_DEPTH
        chosen[np.argsort(-depths)[parameters.IMPLIED_CUTS_PER_ROUND :]] = False
        return pool.select(chosen)

    def _cuts(self, members: list[int]) -> Iterator[Rows]:
        cases = [(v, 1.0) for v in members] + [(members[0], 0.0)] * (len(members) == 1)
        boxes = [self._probe(v, value) for v, value in cases]
        lower, upper = (np.array(ends) for ends in zip(*boxes, strict=True))
        others = self._global.copy()
        others[members] = False
        moved = others & ((lower != lower[0]) | (upper != upper[0])).any(axis=0)
        columns = np.flatnonzero(moved)[:, None]
        yield _rows(columns, np.ones(columns.shape), upper[:, moved].T, members)
        yield _rows(columns, -np.ones(columns.shape), -lower[:, moved].T, members)
        values = np.eye(len(cases), len(members))
        yield from self._big_m_cuts(members, values, lower, upper)
        self._clock.charge(_SET_WORK + 0.01 * lower.size)

    def _probe(self, v: int, value: float) -> Box:
        trial = self._box.copy()
        trial.lower[v] = trial.upper[v] = value
        return self._propagator.propagate(trial, self._cutoff, _ROUNDS, settled=self._box) or trial

    def _big_m_cuts(
        self, members: list[int], values: Array, lower: Array, upper: Array
    ) -> Iterator[Rows]:
        """``values``, ``lower`` and ``upper`` have a line for each case."""
        model, matrix, starts = self._model, self._model.matrix, self._by_column.indptr
        rows = {i for v in members for i in self._by_column.indices[starts[v] : starts[v + 1]]}
        for row in sorted(rows):
            entries = slice(matrix.indptr[row], matrix.indptr[row + 1])
            columns, coefficients = matrix.indices[entries], matrix.data[entries]
            is_member = columns[:, None] == members
            rest = ~is_member.any(axis=1) & (coefficients != 0)
            short = 0 < rest.sum() <= parameters.LONGEST_INTEGER_CUT
            if not short or model.row_owner[row] != GLOBAL:
                continue
            self._clock.charge(_ROW_WORK)
            own, given = columns[rest], values @ (coefficients @ is_member)
            for sign, side in ((1, model.row_upper[row]), (-1, -model.row_lower[row])):
                if side < np.inf:
                    form = sign * coefficients[rest]
                    parts = form * np.where(form > 0, upper[:, own], lower[:, own])
                    by_box = parts.sum(axis=1) + rounding.error(np.abs(parts).sum(axis=1), len(own))
                    by_row = side - sign * given + rounding.error(abs(side) + np.abs(given), 1)
                    if (by_box < by_row).any():
                        yield _rows(own[None], form[None], np.fmin(by_box, by_row)[None], members)


def _sets(model: Model, binary: Array) -> Iterator[list[int]]:
    """Yield the binaries of each row Σ b = 1, and then alone each binary that is in none."""
    matrix, alone = model.matrix, binary.copy()
    for row in np.flatnonzero((model.row_lower == 1) & (model.row_upper == 1)).tolist():
        entries = slice(matrix.indptr[row], matrix.indptr[row + 1])
        members = matrix.indices[entries]
        small = 1 < len(members) <= _LARGEST_SET
        if small and binary[members].all() and (matrix.data[entries] == 1).all():
            alone[members] = False
            yield members.tolist()
    yield from ([v] for v in np.flatnonzero(alone).tolist())


def _rows(columns: Array, forms: Array, caps: Array, members: list[int]) -> Rows:
    """Return Σ caps·b - form >= 0 for each line of the arrays whose caps differ enough."""
    sizes = np.abs(caps).max(axis=1)
    kept = np.isfinite(sizes) & (np.ptp(caps, axis=1) > _LEAST_SPREAD * sizes)
    caps, count = caps[kept], int(kept.sum())
    level = np.zeros(count)
    if len(members) == 1:
        level = -caps[:, 1] - rounding.error(sizes[kept], 2)
        caps = caps[:, :1] - caps[:, 1:]
    values = np.hstack([caps, -forms[kept]])
    columns = np.hstack([np.broadcast_to(members, caps.shape), columns[kept]])
    lengths = np.full(count, values.shape[1])
    return Rows(lengths, columns.ravel(), values.ravel(), level, np.full(count, np.inf))
