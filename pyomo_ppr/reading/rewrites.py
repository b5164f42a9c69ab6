"""Pyomo's nonlinear operations in terms of polynomials and functions of one symbol."""

from __future__ import annotations

import math
from typing import Any

from pyomo.core import expr as intrinsic

from pyomo_ppr.functions import unary
from pyomo_ppr.functions.power import Power
from pyomo_ppr.maths import polynomial
from pyomo_ppr.maths.intervals import Interval
from pyomo_ppr.maths.polynomial import Polynomial
from pyomo_ppr.model.lifts import Applied
from pyomo_ppr.reading.algebra import Algebra, add, signed
from pyomo_ppr.reading.ranges import EVERYTHING, exact_range, lift_range
from pyomo_ppr.reading.symbols import Operation, number, numeric

_MOST_DIGITS = 7  # a coefficient is taken out of a power if that leaves it this near to 1
_NEAR_ZERO = 1e-300  # added to a base that can be 0, so that its logarithm exists
_LEAST_EXPONENT = 0.1  # from here up, _NEAR_ZERO to that power is 0 within 1e-30


class NoFormError(Exception):
    """An operation has no exact form in our functions. The message says why, and the remedy."""


class Rewriter:
    """Rewrites operations whose arguments are polynomials, of which at least one varies."""

    def __init__(self, algebra: Algebra) -> None:
        self._algebra, self._symbols = algebra, algebra.symbols
        self._ranges: dict[int, Interval] = {}
        self.held: list[Any] = []  # coefficients whose values the results rest on
        self.bounded: set[int] = set()  # symbols whose declared bounds they rest on

    def hold(self, coefficient: Any) -> float:
        """Return a coefficient's value, which the result now rests on."""
        if not isinstance(coefficient, float):
            self.held.append(coefficient)
        return number(coefficient)

    def function(
        self, name: str, argument: Polynomial, operation: Operation | None = None
    ) -> Polynomial:
        """Return one of Pyomo's unary functions."""
        function = unary(name)
        if function is None:
            raise NoFormError("no such function is known")
        if name == "sqrt":
            return self._real_power(argument, 0.5)
        if name == "abs":
            argument, operation = signed(self._algebra.finish(argument))[1], abs
        lift = Applied(function, self._algebra.symbol_of(argument))
        return self._algebra.lifted(lift, operation or getattr(intrinsic, name))

    def power(self, base: Polynomial, exponent: Polynomial) -> Polynomial:
        """Return ``base ** exponent``."""
        if not any(exponent):
            return self._real_power(base, self.hold(exponent.get((), 0.0)))
        if not any(base):
            return self._exponential(self.hold(base.get((), 0.0)), exponent)
        return self._varying_power(base, exponent)

    def _real_power(self, base: Polynomial, exponent: float) -> Polynomial:
        if not math.isfinite(exponent):
            raise NoFormError("its exponent is infinite or NaN")
        if exponent.is_integer():
            return self._algebra.power(base, int(exponent))
        # (x/1000)**0.6 is a multiple of x**0.6, and so needs no lift and can share x's grid.
        factor = 1.0
        if len(base := self._algebra.finish(base)) == 1:
            ((monomial, c),) = base.items()
            if isinstance(c, float) and c > 0 and abs(exponent * math.log10(c)) < _MOST_DIGITS:
                base, factor = {monomial: 1.0}, c**exponent
        lift = Applied(Power(exponent), self._algebra.symbol_of(base))
        operation = intrinsic.sqrt if exponent == 0.5 else lambda argument: argument**exponent
        return polynomial.scale(self._algebra.lifted(lift, operation), factor)

    def _exponential(self, base: float, exponent: Polynomial) -> Polynomial:
        if base == 1 or (base == 0 and self._range(exponent)[0] > 0):
            self._drop(exponent)
            return {(): base}
        if not 0 < base < math.inf:
            raise NoFormError("a constant base must be positive")
        return self.function("exp", polynomial.scale(exponent, math.log(base)))

    def _varying_power(self, base: Polynomial, exponent: Polynomial) -> Polynomial:
        """x**y is exp(y·log(x)) for x > 0. It also has values at x = 0 and, for whole y, below."""
        (lower, upper), (least, most) = self._range(base), self._range(exponent)
        can_be_whole = math.isinf(most - least) or math.floor(most) >= least
        if lower < 0 and can_be_whole:
            raise NoFormError("its base can be negative; give that a lower bound of 0 or more")
        if lower > 0 or most < 0:
            return self._through_log(base, exponent)
        near = self._through_log(add([base, {(): _NEAR_ZERO}]), exponent)
        whole = self._symbols.integer[self._algebra.symbol_of(exponent)]
        if least >= _LEAST_EXPONENT or whole or _are_proportional(base, exponent):
            return near
        # At x = 0 the value jumps from 1 to 0 as y leaves 0, and `near` would only slope there.
        reach = max(upper, -least, most)
        if math.isinf(reach):
            raise NoFormError("its base can be 0; bound that above 0, or bound both arguments")
        x_positive, y_positive = (
            self.function("ceil", polynomial.scale(p, 0.5 / reach)) for p in (base, exponent)
        )
        both = self._algebra.product([x_positive, y_positive])
        alive = add([{(): 1.0}, polynomial.scale(y_positive, -1.0), both])
        return self._algebra.product([near, self._algebra.monomial(alive)])

    def _through_log(self, base: Polynomial, exponent: Polynomial) -> Polynomial:
        return self.function("exp", self._algebra.product([exponent, self.function("log", base)]))

    def extreme(self, args: list[Polynomial], sign: float) -> Polynomial:
        """Return the maximum, or with a ``sign`` of -1 the minimum, by pairs."""
        while len(args) > 1:
            pairs = zip(args[::2], args[1::2], strict=False)
            args = [*(self._better(a, b, sign) for a, b in pairs), *args[len(args) // 2 * 2 :]]
        return args[0]

    def _better(self, a: Polynomial, b: Polynomial, sign: float) -> Polynomial:
        """max(a, b) = (a + b + |a - b|) / 2, which a huge loser would drown in rounding error."""
        difference = self._algebra.finish(add([a, polynomial.scale(b, -1.0)]))
        lower, upper = self._range(polynomial.scale(difference, sign))
        if lower >= 0 or upper <= 0:
            self._drop(b if lower >= 0 else a)
            return a if lower >= 0 else b
        gap = polynomial.scale(self.function("abs", difference), sign)
        return polynomial.scale(add([a, b, gap]), 0.5)

    def _drop(self, p: Polynomial) -> None:
        for monomial in p:
            self._algebra.note_vanished(monomial)

    def _range(self, p: Polynomial) -> Interval:
        """Return the range over the declared bounds, which the result now rests on."""
        symbols, ranges = self._symbols, self._ranges
        for s in symbols.reach([p], closed=ranges, deep=True):
            if s not in ranges:
                lifted = s in symbols.lifts
                ends = lift_range(symbols, s, ranges.__getitem__) if lifted else symbols.declared(s)
                ranges[s] = ends if ends[0] <= ends[1] else EVERYTHING
                self.bounded.add(s)
        return exact_range({m: self.hold(c) for m, c in p.items()}, ranges.__getitem__)


def _are_proportional(p: Polynomial, q: Polynomial) -> bool:
    """Return whether both are multiples of one term, so that they vanish together."""
    return len(p) == 1 and p.keys() == q.keys() and all(numeric(p).values())
