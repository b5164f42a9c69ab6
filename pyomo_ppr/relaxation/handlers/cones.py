"""Second-order cones, which look nonconvex term by term."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from pyomo_ppr.functions.power import Power
from pyomo_ppr.maths.polynomial import Array, Polynomial
from pyomo_ppr.maths.rows import Rows
from pyomo_ppr.model.box import Box
from pyomo_ppr.model.model import Model
from pyomo_ppr.relaxation.handlers.locks import BELOW, Atom
from pyomo_ppr.relaxation.handlers.separators import ConeCuts
from pyomo_ppr.relaxation.handlers.setting import Setting


class _Cone(NamedTuple):
    """sqrt(Σ weights·members² + constant) <= sqrt(scale·first·second), with both at least 0."""

    members: Array
    weights: Array
    constant: float
    scale: float
    first: int
    second: int


class ConeFinder:
    """Finds rows Σ c·x² + d <= s·t² or <= s·t·u, and roots of Σ c·x² + d, where c, d, t, u >= 0.

    Attributes:
        atoms: The square roots, which are convex.
        covered: The rows that are cones.
    """

    def __init__(self, model: Model) -> None:
        self.cones: list[_Cone] = []
        self.atoms: dict[int, Atom] = {}
        self.covered = np.zeros(len(model.all_rows), bool)
        for k, (p, lower, upper) in enumerate(model.rows if model.terms else ()):
            for sign, side in ((1, upper), (-1, lower)):
                if abs(side) < math.inf and self._add_row(model.box, p, sign, side):
                    self.covered[k] = math.inf in (-lower, upper)
        for symbol, auxiliary in model.auxiliaries.items():
            function, argument = auxiliary.curve() or (None, -1)
            inner = model.auxiliaries.get(argument)
            if function == Power(0.5) and inner is not None and not inner.curve():
                p, below = inner.fraction()
                if below is None and self._add(p, 1.0, symbol, symbol):
                    self.atoms[symbol] = Atom(BELOW, self.cones[-1].members.tolist())

    def _add_row(self, box: Box, p: Polynomial, sign: int, side: float) -> bool:
        if any(len(monomial) not in (0, 2) for monomial in p):
            return False
        p = {monomial: sign * c for monomial, c in p.items() if c}
        p[()] = p.get((), 0) - sign * side
        negative = [monomial for monomial, c in p.items() if c < 0 and monomial]
        if len(negative) != 1 or (box.lower[list(negative[0])] < 0).any():
            return False
        return self._add(p, -float(p.pop(negative[0])), *negative[0])

    def _add(self, p: Polynomial, scale: float, first: int, second: int) -> bool:
        squares = {m[0]: float(c) for m, c in p.items() if len(m) == 2 and m[0] == m[1] and c > 0}
        constant = float(p.get((), 0.0))
        if len(squares) + (() in p) < len(p) or constant < 0 or not (squares or constant):
            return False
        if first in squares or second in squares:
            return False
        members, weights = np.array(list(squares), int), np.array(list(squares.values()))
        self.cones.append(_Cone(members, weights, constant, scale, first, second))
        return True


class Cones(ConeCuts):
    """For any unit vector g and any r > 0, g·(√c·x, √d) <= norm <= √s·(r·t + u/r) / 2."""

    def __init__(self, setting: Setting) -> None:
        found = ConeFinder(setting.model)
        self.atoms, self.covered = found.atoms, found.covered
        table = [
            ([first, second, *members], [0.0, 0.0, *weights], constant, scale)
            for members, weights, constant, scale, first, second in found.cones
        ]
        super().__init__(setting, Rows.listed(table))
