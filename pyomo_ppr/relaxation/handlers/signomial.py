"""Products of real powers of positive variables that are convex or concave as a whole."""

from __future__ import annotations

from fractions import Fraction

import numpy as np

from pyomo_ppr.functions.power import Power
from pyomo_ppr.maths.polynomial import Monomial
from pyomo_ppr.maths.rows import Rows
from pyomo_ppr.model.auxiliaries import Auxiliary
from pyomo_ppr.relaxation.handlers.locks import ABOVE, BELOW, Atom
from pyomo_ppr.relaxation.handlers.separators import SignomialCuts
from pyomo_ppr.relaxation.handlers.setting import Setting

_Exponents = dict[int, Fraction]


class Signomials(SignomialCuts):
    """Tangent planes to w = Π x**a, where every x >= 0.

    It is concave if no exponent is negative and they sum to at most 1. It is convex if none is
    positive, or if only one is and they sum to at least 1. So it is with sqrt(x·y), 1/(x·y), x²/y.
    """

    def __init__(self, setting: Setting) -> None:
        model, self._box = setting.model, setting.box
        self._known: dict[int, _Exponents] = {}
        self.atoms: dict[int, Atom] = {}
        for symbol, auxiliary in model.auxiliaries.items():
            if (found := self._of_auxiliary(auxiliary)) is not None:
                self._known[symbol] = found
        for t, term in enumerate(model.terms if self._known else ()):
            if any(v in self._known for v in term) and (found := self._of(term)) is not None:
                self._known[model.n + t] = found
        table = []
        for column, exponents in self._known.items():
            exponents = {v: a for v, a in exponents.items() if a}
            side = _side(list(exponents.values()))
            if side & setting.locks[column] and np.isfinite(self._box.upper[list(exponents)]).all():
                self.atoms[column] = Atom(side, list(exponents))
                numbers = [1.0 if side == BELOW else -1.0, *map(float, exponents.values())]
                table.append(([column, *exponents], numbers, 0.0, 0.0))
        super().__init__(setting, Rows.listed(table))

    def _of(self, monomial: Monomial) -> _Exponents | None:
        total: _Exponents = {}
        for v in monomial:
            if self._box.lower[v] < 0:
                return None
            for base, a in self._known.get(v, {v: Fraction(1)}).items():
                total[base] = total.get(base, 0) + a
        return total

    def _of_auxiliary(self, auxiliary: Auxiliary) -> _Exponents | None:
        polynomials, curve = auxiliary.polynomials, auxiliary.curve()
        if auxiliary.original() is not None or any(list(p.values()) != [1] for p in polynomials):
            return None
        above, *below = (self._of(next(iter(p))) for p in polynomials)
        if above is None or None in below or (curve and not isinstance(curve[0], Power)):
            return None
        for base, a in (below[0] or {}).items() if below else ():
            above[base] = above.get(base, 0) - a
        power = Fraction(curve[0].exponent) if curve and isinstance(curve[0], Power) else 1
        return {base: power * a for base, a in above.items()}


def _side(exponents: list[Fraction]) -> int:
    """Return the side that tangents bound, or 0. One variable is left to the functions."""
    positive = sum(a > 0 for a in exponents)
    if len(exponents) < 2:
        return 0
    if positive == len(exponents):
        return ABOVE * (sum(exponents) <= 1)
    return BELOW * (positive == 0 or (positive == 1 and sum(exponents) >= 1))
