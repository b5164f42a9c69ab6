"""Exact products of a whole number and a bounded variable, through binary digits."""

from __future__ import annotations

import numpy as np

from pyomo_ppr.maths.linear_system import LinearSystem
from pyomo_ppr.maths.polynomial import Array
from pyomo_ppr.model.box import Box


class Digits:
    """With n = l + Σ 2**k·b[k] and y = a + d·t, where t is in [0, 1]::

        n·y = l·y + a·(n - l) + d·Σ 2**k·v[k]

    and McCormick's rows make v[k] = b[k]·t exact.
    """

    def __init__(self, system: LinearSystem, box: Box) -> None:
        self._system, self._box = system, box
        self._digits: dict[int, Array] = {}
        self._positions: dict[int, int] = {}

    def add_product(self, column: int, n: int, y: int) -> None:
        """Add the rows that make a column equal to n·y."""
        system, bits, t = self._system, self._digits_of(n), self._position_of(y)
        low, start, width = self._box.lower[n], self._box.lower[y], self._box.widths[y]
        parts = system.add_columns("parts", len(bits))
        for bit, part in zip(bits, parts, strict=True):
            system.add_row("digits", [(part, 1.0), (bit, -1.0)], -np.inf, 0.0)
            system.add_row("digits", [(part, 1.0), (t, -1.0)], -np.inf, 0.0)
            system.add_row("digits", [(bit, 1.0), (t, 1.0), (part, -1.0)], -np.inf, 1.0)
        places = 2.0 ** np.arange(len(bits))
        terms = [(column, -1.0), (y, low), (bits, start * places), (parts, width * places)]
        system.add_row("digits", terms, 0.0, 0.0)

    def _digits_of(self, n: int) -> Array:
        if n not in self._digits:
            count, low = int(self._box.widths[n]).bit_length(), self._box.lower[n]
            bits = self._digits[n] = self._system.add_columns("digits", count, binary=True)
            self._system.add_row("digits", [(n, 1.0), (bits, -(2.0 ** np.arange(count)))], low, low)
        return self._digits[n]

    def _position_of(self, y: int) -> int:
        if y not in self._positions:
            (t,), start = self._system.add_columns("positions", 1), self._box.lower[y]
            self._system.add_row("digits", [(y, 1.0), (t, -self._box.widths[y])], start, start)
            self._positions[y] = int(t)
        return self._positions[y]
