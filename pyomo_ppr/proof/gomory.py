"""Gomory's mixed-integer cuts, each with the split and the two combinations that prove it."""

from __future__ import annotations

import numpy as np

from pyomo_ppr.proof import script
from pyomo_ppr.proof.outer import AT_UPPER, BASIC, Outer

_AWAY = 0.02  # from a whole number, for a column to give a cut that is numerically safe
_MOST_CUTS = 25  # in one round
_DENSEST, _DENSE_SHARE = 30, 0.3  # entries of a cut: this many, and this share of the columns
_NEGLIGIBLE, _WIDEST_RATIO = 1e-9, 1e7  # of a cut's coefficients, beside its largest


def separate(outer: Outer, columns: list[int]) -> bool:
    """Add cuts from the rows of the tableau of some whole columns. Return whether any was found."""
    if not (columns and outer.lp.by_own and outer.lp.finished):
        return False
    tableau = _Tableau(outer)
    offsets = np.abs(outer.point[columns] % 1 - 0.5)
    order = [columns[k] for k in np.argsort(offsets, kind="stable") if offsets[k] < 0.5 - _AWAY]
    cuts = [cut for j in order[:_MOST_CUTS] if (cut := tableau.cut(j))]
    for entries, level, proof in cuts:
        outer.add_cut(entries, level, proof)
    return bool(cuts)


class _Tableau:
    """A *constraint* is a column's bound or a row. An active one has a slack that is 0."""

    def __init__(self, outer: Outer) -> None:
        self._outer, program, n = outer, outer.program, outer.n
        self._rows = program.rows.block(0)
        self._transposed = self._rows.matrix(n).T.tocsr()
        self._sizes = abs(self._transposed)
        self._status = np.array(program.status)[: n + self._rows.size]
        self._lower, self._upper = -outer.caps[n:], outer.caps[:n]
        self._signs = np.where(self._status == AT_UPPER, -1.0, 1.0)
        self._whole = np.array(outer.layout.whole)
        sides = np.append(self._lower, self._rows.lower), np.append(self._upper, self._rows.upper)
        self._tight = sides[1] - sides[0] <= 1e-7
        self._sides = np.where(self._signs > 0, *sides)
        self._identities = np.asarray(program.identity)[: self._rows.size]

    def cut(self, j: int) -> tuple[dict[int, float], float, str] | None:
        outer, n = self._outer, self._outer.n
        if self._status[j] != BASIC:
            return None
        np.asarray(outer.lp.simplex.dual)[:] = 0.0
        outer.lp.simplex.tableau_row(j)
        outer.clock.charge(200 + len(self._status))
        # The column is its value, plus these multiples of the slacks.
        rates = np.asarray(outer.lp.simplex.dual)[: len(self._status)] * self._signs
        rates[np.abs(rates) < 1e-12] = 0.0
        if not np.isfinite(self._sides[rates != 0]).all():
            return None
        f = outer.point[j] % 1
        # Whole multiples of whole slacks go into the form that is split, which is then f plus
        # what is left of the rates.
        steps = np.where(self._whole, np.floor(rates[:n] + f), 0.0)
        rates[:n] -= steps
        split = -steps * self._signs[:n]
        split[j] = 1.0
        split[0] = 0.0
        offset = -round(float(split @ outer.point) - f)
        weights = np.where(self._tight, 0.0, np.maximum(rates / (1 - f), -rates / f))
        cut = (weights * self._signs)[:n] + self._transposed @ (weights * self._signs)[n:]
        cut[0] = 0.0
        largest = np.abs(cut).max()
        cut[(np.abs(cut) < _NEGLIGIBLE * largest) | (self._lower == self._upper)] = 0.0
        # A column with no bound must be left over with the right sign, whatever the rounding.
        used = self._sizes @ np.abs(rates[n:]) + np.abs(cut) + np.abs(split) > 0
        ends = (self._upper == np.inf).astype(float) - (self._lower == -np.inf)
        cut += used * ends * largest / _WIDEST_RATIO * 10
        entries = np.flatnonzero(cut)
        if not 0 < len(entries) <= _DENSEST + _DENSE_SHARE * n or not largest < _WIDEST_RATIO:
            return None
        level, cases = np.inf, []
        for scale, shift in (-1 / f, 0), (1 / (1 - f), 1):  # the cases split <= 0 and split >= 1
            duals = (weights - scale * rates)[n:] * self._signs[n:]
            least, terms = self._least(cut - scale * split, duals)
            level = min(level, least + scale * (shift - offset))
            cases.append((abs(float(scale)), terms))
        level -= 1e-9 * (abs(level) + largest)
        if not level - cut @ outer.point > 1e-3:
            return None
        whole = [[k, int(split[k])] for k in np.flatnonzero(split).tolist()] + [[0, offset]]
        proof = script.cut_proof(whole, cases)
        return dict(zip(entries.tolist(), cut[entries].tolist(), strict=True)), float(level), proof

    def _least(self, form: np.ndarray, duals: np.ndarray) -> tuple[float, list[tuple[float, str]]]:
        """Return a bound on a form by some multipliers, and their terms."""
        sides = np.where(duals > 0, self._rows.lower, self._rows.upper)
        duals = np.where(np.isfinite(sides), duals, 0.0)
        used = np.flatnonzero(duals)
        slopes = form - self._transposed @ duals
        doubts = 1e-13 * (np.abs(form) + self._sizes @ np.abs(duals))
        ends = [
            slope * end
            for slope in (slopes - doubts, slopes + doubts)
            for end in (self._lower, self._upper)
        ]
        parts = np.append(np.min(ends, axis=0)[doubts > 0], duals[used] * sides[used])
        facts = [self._outer.facts[k] for k in self._identities[used].tolist()]
        least = parts.sum() - 1e-13 * np.abs(parts).sum()
        return least if least == least else -np.inf, list(
            zip(duals[used].tolist(), facts, strict=True)
        )
