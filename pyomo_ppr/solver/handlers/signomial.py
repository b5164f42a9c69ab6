"""Products of real powers of positive variables that are convex or concave as a whole."""

from __future__ import annotations

from fractions import Fraction

import numpy as np

from pyomo_ppr.functions.power import Power
from pyomo_ppr.maths.polynomial import Array, Monomial
from pyomo_ppr.maths.rows import Rows
from pyomo_ppr.model.box import Box
from pyomo_ppr.model.lifts import Lift
from pyomo_ppr.solver.handlers.base import Handler, Setting
from pyomo_ppr.solver.handlers.needs import ABOVE, BELOW, Atom

_Exponents = dict[int, Fraction]

_OFF_ZERO = 1e-6  # of its range: a tangent is taken no nearer to zero, where it would be vertical
_ERROR = 1e-12  # of a tangent's magnitude: covers the powers, and the rounding of the exponents


class Signomials(Handler):
    """Tangent planes to w = Π x**a, where every x >= 0.

    It is concave if no exponent is negative and they sum to at most 1. It is convex if none is
    positive, or if only one is and they sum to at least 1. So it is with sqrt(x·y), 1/(x·y), x²/y.
    """

    def __init__(self, setting: Setting) -> None:
        model, self._box = setting.model, setting.box
        self._known: dict[int, _Exponents] = {}
        self.atoms: dict[int, Atom] = {}
        for symbol, lift in model.lifts.items():
            if (found := self._of_lift(lift)) is not None:
                self._known[symbol] = found
        for t, term in enumerate(model.terms if self._known else ()):
            if any(v in self._known for v in term) and (found := self._of(term)) is not None:
                self._known[model.n + t] = found
        chosen = {}
        for column, exponents in self._known.items():
            exponents = {v: a for v, a in exponents.items() if a}
            side = _side(list(exponents.values()))
            if side & setting.needs[column] and np.isfinite(self._box.upper[list(exponents)]).all():
                self.atoms[column], chosen[column] = Atom(side, list(exponents)), exponents
        self._groups = [
            _Planes({c: own for c, own in chosen.items() if len(own) == size}, self.atoms)
            for size in sorted(set(map(len, chosen.values())))
        ]

    def _of(self, monomial: Monomial) -> _Exponents | None:
        total: _Exponents = {}
        for v in monomial:
            if self._box.lower[v] < 0:
                return None
            for base, a in self._known.get(v, {v: Fraction(1)}).items():
                total[base] = total.get(base, 0) + a
        return total

    def _of_lift(self, lift: Lift) -> _Exponents | None:
        polynomials, curve = lift.polynomials, lift.curve()
        if lift.original() is not None or any(list(p.values()) != [1] for p in polynomials):
            return None
        above, *below = (self._of(next(iter(p))) for p in polynomials)
        if above is None or None in below or (curve and not isinstance(curve[0], Power)):
            return None
        for base, a in (below[0] or {}).items() if below else ():
            above[base] = above.get(base, 0) - a
        power = Fraction(curve[0].exponent) if curve and isinstance(curve[0], Power) else 1
        return {base: power * a for base, a in above.items()}

    def __bool__(self) -> bool:
        return bool(self._groups)

    def separate(self, box: Box, z: Array) -> Rows:
        return Rows.stack([planes.at(box, z) for planes in self._groups])

    supports = separate


def _side(exponents: list[Fraction]) -> int:
    """Return the side that tangents bound, or 0. One variable is left to the functions."""
    positive = sum(a > 0 for a in exponents)
    if len(exponents) < 2:
        return 0
    if positive == len(exponents):
        return ABOVE * (sum(exponents) <= 1)
    return BELOW * (positive == 0 or (positive == 1 and sum(exponents) >= 1))


class _Planes:
    """Signomials in equally many variables."""

    def __init__(self, exponents: dict[int, _Exponents], atoms: dict[int, Atom]) -> None:
        self._columns = np.array([[column, *own] for column, own in exponents.items()])
        self._exponents = np.array([list(own.values()) for own in exponents.values()], float)
        self._sign = np.array([1.0 if atoms[c].side == BELOW else -1.0 for c in exponents])

    def at(self, box: Box, z: Array) -> Rows:
        bases, a, sign = self._columns[:, 1:], self._exponents, self._sign
        x = np.maximum(z[bases], _OFF_ZERO * np.minimum(box.upper[bases], 1e3))
        value = (x**a).prod(axis=1)
        slopes = value[:, None] * a / x
        error = _ERROR * (
            value * (1 + np.abs(a).sum(axis=1)) + (np.abs(slopes) * box.upper[bases]).sum(axis=1)
        )
        level = np.where(value > 1e-100, sign * value * (1 - a.sum(axis=1)) - error, -np.inf)
        return Rows.at_least(self._columns, np.column_stack([sign, -sign[:, None] * slopes]), level)
