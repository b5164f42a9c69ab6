"""Cuts from the split of a whole form, each with the two combinations that prove it.

They are Gomory's mixed-integer cuts, and rows with a smaller big-M.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pyomo_ppr.maths.polynomial import Array
from pyomo_ppr.proof import script
from pyomo_ppr.proof.outer import AT_UPPER, BASIC, Outer

_AWAY = 0.02  # from a whole number, for a column to give a cut that is numerically safe
_MOST_CUTS = 25  # of Gomory's in one round
_DENSEST, _DENSE_SHARE = 30, 0.3  # entries of a cut: this many, and this share of the columns
_NEGLIGIBLE, _LARGEST = 1e-9, 1e7  # a coefficient beside the cut's largest, and that one
_LEANING = 1e-6  # of the largest coefficient: what a column with no bound keeps, to be sure of it
_LEAST_VIOLATION = 1e-3
_BIG_M_VIOLATION = 0.01  # of the smaller big-M
_ROUNDING = 1e-13  # of a sum's terms
_CUT_WORK = 200


class _Case(NamedTuple):
    """On one side of the split, the cut is ``scale`` times the split, plus multiples of rows."""

    scale: float
    duals: Array


def separate(outer: Outer, columns: list[int]) -> bool:
    """Add cuts on some whole columns with fractional values. Return whether any was found."""
    if not (columns and outer.lp.finished):
        return False
    cutter = _Cutter(outer)
    cuts = cutter.smaller_big_ms(columns)
    if not any(cuts) and outer.lp.by_own:
        offsets = np.abs(outer.point[columns] % 1 - 0.5)
        order = [columns[k] for k in np.argsort(offsets, kind="stable") if offsets[k] < 0.5 - _AWAY]
        cuts = [cutter.gomory(j) for j in order[:_MOST_CUTS]]
    for cut in filter(None, cuts):
        outer.add_cut(*cut)
    return any(cuts)


Cut = tuple[dict[int, float], float, str]


class _Cutter:
    """A *constraint* is a column's bound or a row. An active one has a slack that is 0."""

    def __init__(self, outer: Outer) -> None:
        self._outer, program, n = outer, outer.program, outer.n
        self._rows = program.rows.block(0)
        self._matrix = self._rows.matrix(n)
        self._transposed = self._matrix.T.tocsr()
        self._sizes = abs(self._transposed)
        self._status = np.array(program.status)[: n + self._rows.size]
        self._lower, self._upper = -outer.caps[n:], outer.caps[:n]
        self._signs = np.where(self._status == AT_UPPER, -1.0, 1.0)
        self._whole = np.array(outer.layout.whole)
        sides = np.append(self._lower, self._rows.lower), np.append(self._upper, self._rows.upper)
        self._is_equation = sides[1] - sides[0] <= 1e-7
        self._has_side = np.isfinite(np.where(self._signs > 0, *sides))
        self._identities = np.asarray(program.identity)[: self._rows.size]

    def smaller_big_ms(self, columns: list[int]) -> list[Cut | None]:
        """Where one value of a binary leaves a row slack on the whole box, take the slack out."""
        rows, point, n = self._rows, self._outer.point, self._outer.n
        ends = np.where(rows.values > 0, self._lower[rows.columns], self._upper[rows.columns])
        least = rows.totals(np.nan_to_num(rows.values * ends, nan=0.0, neginf=-np.inf)) - rows.lower
        slack, row_of = (
            rows.totals(rows.values * point[rows.columns]) - rows.lower,
            rows.row_of_entry(),
        )
        excess = least[row_of] + np.abs(rows.values)
        share = np.where(rows.values > 0, point[rows.columns], 1 - point[rows.columns])
        binary = np.isin(rows.columns, columns) & (self._upper - self._lower == 1)[rows.columns]
        binary &= (self._lower[rows.columns] == 0) & (least[row_of] < 0)
        violation = excess * share - slack[row_of]
        cuts = []
        for e in np.flatnonzero(binary & (violation > -_BIG_M_VIOLATION * least[row_of])).tolist():
            i, j, sign = row_of[e], rows.columns[e], np.sign(rows.values[e])
            cut, split, duals = self._matrix[i].toarray()[0], np.zeros(n), np.zeros(rows.size)
            cut[j] -= sign * excess[e]
            split[j] = duals[i] = 1.0
            cases = [_Case(-sign * excess[e], duals), _Case(cut[j], 0 * duals)]
            cuts.append(self._proven(cut, split, 0, *cases[:: int(sign)]))
        return cuts

    def gomory(self, j: int) -> Cut | None:
        outer, n, simplex = self._outer, self._outer.n, self._outer.lp.simplex
        if self._status[j] != BASIC:
            return None
        np.asarray(simplex.dual)[:] = 0.0
        simplex.tableau_row(j)
        # The column is its value, plus these multiples of the slacks.
        rates = np.asarray(simplex.dual)[: len(self._status)] * self._signs
        rates[np.abs(rates) < 1e-12] = 0.0
        if not self._has_side[rates != 0].all():
            return None
        # Whole multiples of whole slacks go into the form that is split, which is then the
        # fraction plus what is left of the rates.
        f = outer.point[j] % 1
        steps = np.where(self._whole, np.floor(rates[:n] + f), 0.0)
        rates[:n] -= steps
        split = -steps * self._signs[:n]
        split[[0, j]] = 0.0, 1.0
        weights = np.where(self._is_equation, 0.0, np.maximum(rates / (1 - f), -rates / f))
        cut = (weights * self._signs)[:n] + self._transposed @ (weights * self._signs)[n:]
        cut[(np.abs(cut) < _NEGLIGIBLE * np.abs(cut).max()) | (self._lower == self._upper)] = 0.0
        used = self._sizes @ np.abs(rates[n:]) + np.abs(cut) + np.abs(split) > 0
        open_side = (self._upper == np.inf).astype(float) - (self._lower == -np.inf)
        cut += used * open_side * _LEANING * np.abs(cut).max()
        if np.count_nonzero(cut) > _DENSEST + _DENSE_SHARE * n or not np.abs(cut).max() < _LARGEST:
            return None
        cases = (
            _Case(s, (weights - s * rates)[n:] * self._signs[n:]) for s in (-1 / f, 1 / (1 - f))
        )
        return self._proven(cut, split, -round(float(split @ outer.point) - f), *cases)

    def _proven(self, cut: Array, split: Array, offset: int, *cases: _Case) -> Cut | None:
        """Find a cut's level from the cases split + offset <= 0 and >= 1, if it is violated."""
        self._outer.clock.charge(_CUT_WORK + len(self._status))
        level, texts = np.inf, []
        for side, (scale, duals) in enumerate(cases):
            least, terms = self._least(cut - scale * split, duals)
            level = min(level, least + scale * (side - offset))
            texts.append((abs(float(scale)), terms))
        level -= 100 * _ROUNDING * (abs(level) + np.abs(cut).max()) * (1 + abs(offset))
        if not (cut.any() and level - cut @ self._outer.point > _LEAST_VIOLATION):
            return None
        whole = [[k, int(split[k])] for k in np.flatnonzero(split).tolist()] + [[0, offset]]
        entries = {k: float(cut[k]) for k in np.flatnonzero(cut).tolist()}
        return entries, float(level), script.cut_proof(whole, texts)

    def _least(self, form: Array, duals: Array) -> tuple[float, list[tuple[float, str]]]:
        """Return a bound on a form by some multipliers, and their terms."""
        sides = np.where(duals > 0, self._rows.lower, self._rows.upper)
        duals = np.where(np.isfinite(sides), duals, 0.0)
        used = np.flatnonzero(duals)
        slopes = form - self._transposed @ duals
        doubts = _ROUNDING * (np.abs(form) + self._sizes @ np.abs(duals))
        extremes = slopes - doubts, slopes + doubts
        ends = [slope * end for slope in extremes for end in (self._lower, self._upper)]
        parts = np.append(np.min(ends, axis=0)[doubts > 0], duals[used] * sides[used])
        facts = [self._outer.facts[k] for k in self._identities[used].tolist()]
        least = np.nan_to_num(parts.sum() - _ROUNDING * np.abs(parts).sum(), nan=-np.inf)
        return float(least), list(zip(duals[used].tolist(), facts, strict=True))
