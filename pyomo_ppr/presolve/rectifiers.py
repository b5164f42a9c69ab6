"""Read a complementarity as the function max(t, 0), as OMLT writes a ReLU.

If x >= 0, x >= t and x·(x - t) <= 0, then x = max(t, 0). The product may have no finite range, but
the function is bounded with its argument, layer by layer, and one split at its kink makes it exact.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterator
from fractions import Fraction

from pyomo_ppr.functions.piecewise import PositivePart
from pyomo_ppr.maths import polynomial, rounding
from pyomo_ppr.maths.clock import Clock
from pyomo_ppr.maths.polynomial import Polynomial, Row
from pyomo_ppr.model.auxiliaries import Applied, Sum
from pyomo_ppr.model.disjunctions import GLOBAL
from pyomo_ppr.model.model import Model
from pyomo_ppr.presolve.draft import Draft, Reduction, exact, less_side, with_constant_moved

_NEARLY_ZERO = 1e-4  # a product that may be larger is no complementarity, and the function no help


def find_rectifiers(model: Model, clock: Clock) -> Reduction | None:
    """A product that need only be small stays, and x is then near the function."""
    products = list(_small_products(model))
    if not products:
        return None
    draft, linear = Draft(model), _LinearRows(model)
    for k, p, most in products:
        clock.check()
        # The neuron's output is the factor that the next layer uses.
        factors = sorted(polynomial.variables_of([p]), key=linear.uses, reverse=True)
        found = ((x, linear.other_factor(p, x)) for x in factors)
        x, other = next(((x, other) for x, other in found if other), (0, {}))
        if not other:
            continue
        slope = Fraction(other.pop((x,)))
        argument = polynomial.scale(other, -1 / slope)
        t = polynomial.variables_of([argument])[0]
        t = t if argument == {(t,): 1} else draft.add_auxiliary(Sum(argument))
        rectified = draft.add_auxiliary(Applied(PositivePart(), t))
        room = float(rounding.up(math.sqrt(most / slope), 2))
        draft.rows[len(draft.rows) if most else k] = Row({(x,): 1, (rectified,): -1}, 0.0, room)
    return draft.finish() if len(draft.auxiliaries) > len(model.auxiliaries) else None


def _small_products(model: Model) -> Iterator[tuple[int, Polynomial, Fraction]]:
    """Yield each global row that says p <= most for a quadratic p, and no more if p >= 0."""
    for k, row in enumerate(model.rows if model.terms else ()):
        if max(map(len, row.polynomial), default=0) == 2 and model.row_owner[k] == GLOBAL:
            p, lower, upper = with_constant_moved(row)
            for sign, least, most in ((1, lower, upper), (-1, -upper, -lower)):
                if least <= 0 <= most <= _NEARLY_ZERO and set.intersection(*map(set, p)):
                    yield k, {m: sign * exact(c) for m, c in p.items()}, exact(most)


class _LinearRows:
    def __init__(self, model: Model) -> None:
        self._model, self._rows_of = model, defaultdict[int, list[Row]](list)
        for row in model.all_rows:
            if all(len(monomial) < 2 for monomial in row.polynomial):
                for v in polynomial.variables_of([row.polynomial]):
                    self._rows_of[v].append(row)

    def uses(self, v: int) -> int:
        return len(self._rows_of[v]) + bool(self._model.cost[v])

    def other_factor(self, p: Polynomial, x: int) -> Polynomial | None:
        """Return p / x as a linear function that rises with x, if neither can be negative."""
        model = self._model
        if model.box.lower[x] < 0 or model.integer[x] or not all(x in m for m in p):
            return None
        other = {(m[1:] if m[0] == x else m[:1]): c for m, c in p.items()}
        if (x,) in other:
            known = other[(x,)] > 0 and len(polynomial.variables_of([other])) > 1
            return other if known and self._is_nonnegative(other, x) else None
        (monomial, c), *more = other.items()
        if more or not monomial or c <= 0 or not self._is_nonnegative(other, monomial[0]):
            return None
        for row in self._rows_of[monomial[0]]:
            line = less_side(row.polynomial, row.lower) if row.lower == row.upper else {}
            if line.get((x,), 0) * line.get(monomial, 0) < 0 and len(list(filter(None, line))) > 2:
                return polynomial.scale(line, -c / Fraction(line.pop(monomial)))
        return None

    def _is_nonnegative(self, p: Polynomial, v: int) -> bool:
        """Return whether a bound or a row says so of a linear function that rises with v."""
        if len(p) == 1 and self._model.box.lower[v] >= 0:
            return True
        for own, lower, upper in self._rows_of[v]:
            side = lower if own[(v,)] > 0 else upper
            if own[(v,)] and abs(side) < math.inf and len(own) <= len(p) + 1:
                line = less_side(own, side)
                if polynomial.scale(line, p[(v,)] / Fraction(line[(v,)])) == p:
                    return True
        return False
