"""Pyomo's nonlinear operations in terms of polynomials and functions of one symbol.

Each rewrite has Pyomo's value wherever Pyomo has one. It may also have a value where Pyomo has
none, which only relaxes the model, since Pyomo judges every point.
"""

from __future__ import annotations

import math
from functools import partial
from typing import Any

from pyomo_ppr.functions import unary
from pyomo_ppr.functions.base import Function
from pyomo_ppr.functions.exponential import FlooredLog, Log
from pyomo_ppr.functions.piecewise import PositivePart
from pyomo_ppr.functions.power import Power
from pyomo_ppr.maths import polynomial
from pyomo_ppr.maths.clock import Clock
from pyomo_ppr.maths.intervals import Interval
from pyomo_ppr.maths.polynomial import Polynomial
from pyomo_ppr.model.auxiliaries import Applied
from pyomo_ppr.reading.algebra import Algebra, add, difference, signed
from pyomo_ppr.reading.conditions import Conditions, negation
from pyomo_ppr.reading.extents import Extents
from pyomo_ppr.reading.forms import operation_of
from pyomo_ppr.reading.symbols import Operation

_MOST_DIGITS = 7  # a coefficient is taken out of a power if that leaves it this near to 1
_LOOSEST_EXTREME = 10.0  # a maximum whose formula has a range this much wider gets its own bounds


class NoFormError(Exception):
    """An operation has no exact form in our functions. The message says why, and the remedy."""


class Rewriter:
    """Rewrites operations whose arguments are polynomials, of which at least one varies."""

    def __init__(self, algebra: Algebra, clock: Clock) -> None:
        self._clock = clock
        self.algebra, self.symbols = algebra, algebra.symbols
        self.extents = Extents(algebra)
        self.conditions = Conditions(algebra, self.extents)
        self.held, self.bounded = self.extents.held, self.extents.bounded

    def hold(self, coefficient: Any) -> float:
        """Return a coefficient's value, which the result now rests on."""
        return self.extents.hold(coefficient)

    def apply(
        self, function: Function, argument: Polynomial, operation: Operation | None = None
    ) -> Polynomial:
        """Return a function of a polynomial."""
        if self.conditions.taken:
            if function == Log() and self.extents.of(argument)[0] == 0:
                function, operation = FlooredLog(), None  # so that x·log(x) stays one function
            argument = self.within_domain(function, argument)
        auxiliary = Applied(function, self.algebra.symbol_of(argument))
        return self.algebra.lifted(auxiliary, operation or operation_of(function))

    def within_domain(self, function: Function, argument: Polynomial) -> Polynomial:
        """Return the argument, kept in the function's domain while its branch is not taken."""
        is_safe = partial(_is_defined, function)
        start, end = function.domain
        candidates = (1.0, 0.0, start / 2 + end / 2, start + 1, end - 1)
        safe = next(x for x in candidates if math.isfinite(x) and is_safe((x, x)))
        return self.conditions.guarded(argument, is_safe, safe)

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
            argument, operation = signed(self.algebra.finish(argument))[1], None
        return self.apply(function, argument, operation)

    def quotient(self, numerator: Polynomial, factors: list[Polynomial]) -> Polynomial:
        """Return the numerator over the product of the factors."""
        algebra = self.algebra
        factors = [self.within_domain(Power(-1), factor) for factor in factors]
        if len(factors) > 1:
            # Each factor of a denominator may have one sign where its expansion shows none.
            factors = [algebra.product([algebra.monomial(factor) for factor in factors])]
        return algebra.quotient(numerator, factors[0]) if factors else numerator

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
            base = self.within_domain(Power(-1), base) if exponent < 0 else base
            return self.algebra.power(base, int(exponent))
        # (x/1000)**0.6 is a multiple of x**0.6, and so needs no auxiliary and can share x's grid.
        factor = 1.0
        if len(base := self.algebra.finish(base)) == 1:
            ((monomial, c),) = base.items()
            if isinstance(c, float) and c > 0 and abs(exponent * math.log10(c)) < _MOST_DIGITS:
                base, factor = {monomial: 1.0}, c**exponent
        return polynomial.scale(self.apply(Power(exponent), base), factor)

    def _exponential(self, base: float, exponent: Polynomial) -> Polynomial:
        if base == 1:
            self.algebra.drop(exponent)
            return {(): base}
        if base == 0:
            self.require_nonnegative(exponent)
            return self._is_at_most_zero(exponent)
        if not 0 < base < math.inf:
            raise NoFormError("a constant base must be positive or 0")
        return self.function("exp", polynomial.scale(exponent, math.log(base)))

    def _varying_power(self, base: Polynomial, exponent: Polynomial) -> Polynomial:
        """x**y is exp(y·log(x)) for x > 0. At x = 0 it is 1 for y = 0, and 0 for y > 0."""
        algebra, conditions = self.algebra, self.conditions
        base = self.within_domain(Power(0.5), base)
        (lower, upper), (least, most) = self.extents.of(base), self.extents.of(exponent)
        can_be_whole = math.isinf(most - least) or math.floor(most) >= least
        if lower < 0 and can_be_whole:
            raise NoFormError("its base can be negative; give that a lower bound of 0 or more")
        if lower > 0 or most < 0:
            return self._through(Log(), base, exponent)
        zero = self._is_at_most_zero(base)
        if self.symbols.is_whole(base) and lower == 0:
            lifted = self.extents.within(add([base, zero]), (1.0, max(upper, 1.0)))
            positive = self._through(Log(), lifted, exponent)
        else:
            positive = self._through(FlooredLog(), base, exponent)
        if _are_proportional(*map(self.extents.numeric, (base, exponent))):
            return positive  # which is 1 where both are 0
        if least < 0:
            self.require_nonnegative(algebra.product([zero, exponent]))
        vanishes = conditions.all_of([zero, negation(self._is_at_most_zero(exponent))])
        never: Polynomial = {(): 0.0}
        return algebra.product([positive, conditions.all_of([negation(vanishes)]) or never])

    def _through(self, log: Function, base: Polynomial, exponent: Polynomial) -> Polynomial:
        logarithm: Polynomial = self.apply(log, base) if any(base) else {(): math.log(base[()])}
        return self.function("exp", self.algebra.product([exponent, logarithm]))

    def _is_at_most_zero(self, p: Polynomial) -> Polynomial:
        return self.conditions.at_least_zero(polynomial.scale(p, -1.0), self.symbols.is_whole(p))

    def require_nonnegative(self, p: Polynomial) -> None:
        """Leave the result with no value where ``p`` is negative."""
        if any(p) and self.extents.of(p)[0] < 0:
            self.algebra.drop(self.apply(Power(0.5), p))

    def extreme(self, args: list[Polynomial], sign: float) -> Polynomial:
        """Return the maximum, or with a ``sign`` of -1 the minimum, by pairs."""
        args = [polynomial.scale(arg, sign) for arg in args]
        while len(args) > 1:
            pairs = zip(args[::2], args[1::2], strict=False)
            args = [*(self._maximum(a, b) for a, b in pairs), *args[len(args) // 2 * 2 :]]
        return polynomial.scale(args[0], sign)

    def _maximum(self, a: Polynomial, b: Polynomial) -> Polynomial:
        """max(a, b) = b + max(a - b, 0), where b is the one that falls less far.

        The other way round, a loser that is hugely negative would cancel against itself.
        """
        self._clock.check()
        extents = self.extents
        (a_low, a_high), (b_low, b_high) = extents.of(a), extents.of(b)
        if a_low > b_low:
            a, b = b, a
        excess = self.algebra.finish(difference(a, b))
        lower, upper = extents.of(excess)
        if lower >= 0 or upper <= 0 or -math.inf in (a_high, b_high):
            self.algebra.drop(b if lower >= 0 else a)
            return a if lower >= 0 else b
        result = add([b, self.apply(PositivePart(), excess)])
        span = max(a_low, b_low), max(a_high, b_high)
        low, high = extents.of(result)
        loose = high - low > _LOOSEST_EXTREME * (span[1] - span[0]) or high == math.inf > span[1]
        return extents.within(result, span) if loose else result


def _is_defined(function: Function, span: Interval) -> bool:
    """Return whether a function has a value on all of an interval."""
    (lower, upper), (start, end) = span, function.domain
    holes = any(lower <= point <= upper for point in function.undefined)
    return start <= lower and upper <= end and not holes


def _are_proportional(p: Polynomial, q: Polynomial) -> bool:
    """Return whether both are multiples of one term, so that they vanish together."""
    return len(p) == 1 and p.keys() == q.keys() and all([*p.values(), *q.values()])
