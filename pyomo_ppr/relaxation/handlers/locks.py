"""Which side of each term and function the model presses against."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from pyomo_ppr.maths.intervals import polynomial_range
from pyomo_ppr.maths.polynomial import Array, Polynomial, degrees
from pyomo_ppr.model.auxiliaries import Auxiliary
from pyomo_ppr.model.box import Box
from pyomo_ppr.model.model import Model

BELOW, ABOVE, BOTH = 1, 2, 3
_MIRRORED = (0, ABOVE, BELOW, BOTH)


class Atom(NamedTuple):
    """A column that is convex (``side`` is `BELOW`) or concave in its ``bases``."""

    side: int
    bases: Sequence[int]


def find_locks(
    model: Model, box: Box, atoms: Mapping[int, Atom] | None = None, rows: Array | None = None
) -> Array:
    """Return, for each column, the sides from which a relaxation must bound it.

    `BELOW` means that the model gains if the column is less than it should be. Leaving out rows
    on another side loses nothing. With ``atoms``, and only some of the ``rows``, what is left
    is what those do not take care of.
    """
    return _Locks(model, box, atoms or {}).find(rows)


class _Locks:
    def __init__(self, model: Model, box: Box, atoms: Mapping[int, Atom]) -> None:
        self._model, self._box, self._atoms = model, box, atoms
        self._signs = ((box.lower >= 0) * 1 - (box.upper <= 0) * (box.lower < 0)).tolist()
        self._locks = [0] * model.width

    def find(self, rows: Array | None) -> Array:
        model, row, matrix = self._model, self._model.row_of_entry, self._model.matrix
        counted = row < model.conditions if rows is None else (row < model.conditions) & rows[row]
        capped, floored = np.isfinite(model.row_upper)[row], np.isfinite(model.row_lower)[row]
        small, large = model.cost > 0, model.cost < 0
        small[matrix.indices[counted & np.where(matrix.data > 0, capped, floored)]] = True
        large[matrix.indices[counted & np.where(matrix.data > 0, floored, capped)]] = True
        for column, sides in enumerate((BELOW * small + ABOVE * large).tolist()):
            self._mark(column, sides)
        for symbol, auxiliary in reversed(list(model.auxiliaries.items())):
            self._locks[symbol] = self._unless_atom(symbol, self._locks[symbol])
            self._pass_down(symbol, auxiliary, self._locks[symbol])
        return np.array(self._locks, int)

    def _unless_atom(self, column: int, sides: int) -> int:
        atom = self._atoms.get(column)
        if atom is None or not sides & atom.side:
            return sides
        for base in atom.bases:
            self._locks[base] = BOTH
        return sides & ~atom.side

    def _mark(self, column: int, sides: int) -> None:
        n = self._model.n
        sides = self._unless_atom(column, sides) if column >= n else sides
        if sides | self._locks[column] == self._locks[column]:
            return
        self._locks[column] |= sides
        if column >= n:
            powers = degrees(self._model.terms[column - n])
            for v in powers:
                # The sign of the term's derivative in v.
                odd = (u for u, d in powers.items() if (d - (u == v)) % 2)
                self._locks[v] |= _along(sides, math.prod(self._signs[u] for u in odd))

    def _mark_all(self, p: Polynomial, sides: int) -> None:
        for monomial, c in p.items():
            if monomial and c:
                self._mark(self._model.column[monomial], _along(sides, 1 if c > 0 else -1))

    def _pass_down(self, symbol: int, auxiliary: Auxiliary, sides: int) -> None:
        (above, below), curve = auxiliary.fraction(), auxiliary.curve()
        if curve is not None:
            function, x = curve
            trend = function.trend(self._box.lower[[x]], self._box.upper[[x]])[0]
            self._locks[x] |= _along(sides, int(trend)) | self._for_domain(function.domain, x)
            if any(self._box.lower[x] < point < self._box.upper[x] for point in function.undefined):
                self._locks[x] = BOTH
        elif below is None:
            self._mark_all(above, sides)
        else:
            # The equation bounds quotient·denominator by the numerator.
            ((monomial, c),) = below.items()
            sign = math.prod((self._signs[v] for v in monomial), start=1 if c > 0 else -1)
            self._mark_all(above, _along(sides, sign))
            product = {tuple(sorted((*monomial, symbol))): -c}
            self._mark_all(product, _along(sides, sign))
            self._locks[symbol] = sides

    def _for_domain(self, domain: tuple[float, float], x: int) -> int:
        """Return the sides that keep a lifted argument in its domain."""
        auxiliary = self._model.auxiliaries.get(x)
        if auxiliary is None or auxiliary.original() is not None:
            return 0
        curve, (p, below) = auxiliary.curve(), auxiliary.fraction()
        low, high = (-math.inf, math.inf) if curve is None else curve[0].codomain
        if curve is None and below is None:
            # An auxiliary's own bounds may rest on the domain, so only plain variables' are
            # trusted.
            low, high = polynomial_range({m: float(c) for m, c in p.items()}, self._plain_range)
        return ABOVE * (low < domain[0]) + BELOW * (high > domain[1])

    def _plain_range(self, v: int) -> tuple[float, float]:
        auxiliary = self._model.auxiliaries.get(v)
        if auxiliary is None or auxiliary.original() is not None:
            return float(self._box.lower[v]), float(self._box.upper[v])
        curve = auxiliary.curve()
        return (-math.inf, math.inf) if curve is None else curve[0].codomain


def _along(sides: int, sign: int) -> int:
    """Return the sides of x that matter, given those of a function that rises or falls with it."""
    if not sides or sign > 0:
        return sides
    return _MIRRORED[sides] if sign < 0 else BOTH
