"""Arithmetic on polynomials that auxiliaries whatever would be too large or inexact to expand."""

from __future__ import annotations

import math
from collections import Counter
from functools import reduce
from typing import Any

from pyomo.core.expr.numeric_expr import DivisionExpression

from pyomo_ppr.errors import PPRError
from pyomo_ppr.maths import polynomial
from pyomo_ppr.maths.intervals import polynomial_range
from pyomo_ppr.maths.polynomial import Monomial, Polynomial
from pyomo_ppr.model.auxiliaries import Auxiliary, Quotient, Sum
from pyomo_ppr.reading.symbols import Operation, Symbols, fingerprint, number, numeric

MOST_DEGREE = 1000  # past this, the power of any number above 2 is more than a float holds

_MOST_EXPANDED_TERMS = 64  # a product of sums with more terms than this is lifted
_MOST_CANCELLATION = 1e4  # and so is one whose expanded terms are this much larger than it is
_LARGEST_CONSTANT = 1e8  # or whose expansion has a constant that a row's rounding would show
_LARGEST_ROUNDED = 1e9  # or has rounded coefficients on terms so large that the error passes 1e-7
_MOST_NESTED_FACTORS = 25_000  # in a sum of high degree that is still multiplied out
_MOST_POWER_DIGITS = 30  # a coefficient's power that is further from 1 stays inside its base
_LOST_SHARE = 1e-9  # of a small constant: a logarithm of it would show a greater loss
_MOST_BINARY_FACTORS = 4  # longer runs of binaries are lifted; each would double the weights


class Algebra:
    """Products, powers and quotients of polynomials over ``symbols``. No argument is changed.

    With ``for_search``, a product of two nonlinear sums is never expanded. Each sum can then be
    bounded and split by itself, as the many high terms of the expansion cannot.
    """

    def __init__(self, symbols: Symbols, for_search: bool = False) -> None:
        self.symbols, self._for_search = symbols, for_search
        self.idempotent: set[int] = set()  # binaries whose powers were dropped
        self.vanished: list[
            int
        ] = []  # auxiliaries that cancelled, and that must still have a value

    def product(self, factors: list[Polynomial]) -> Polynomial:
        """Return the product, expanded where that is short and exact enough."""
        factors = list(factors)
        sums = [k for k, factor in enumerate(factors) if len(factor) > 1]
        if sums and sum(map(any, factors)) > 1:
            for k in self._to_auxiliary({k: factors[k] for k in sums}):
                factors[k] = self.monomial(factors[k])
        result = reduce(polynomial.multiply, factors)
        if 0.0 in _floats(result):
            _check_underflow(factors)
        if max(map(len, result), default=0) > MOST_DEGREE:
            return self.finish(result)  # which refuses, unless binaries make up the degree
        return result

    def _to_auxiliary(self, sums: dict[int, Polynomial]) -> list[int]:
        if any(map(_is_bulky, sums.values())):
            return list(sums)
        if len(sums) > 1 and math.prod(map(len, sums.values())) > _MOST_EXPANDED_TERMS:
            return list(sums)
        if self._cancels([numeric(p) for p in sums.values()]):
            return list(sums)
        if len(sums) == 1:
            return []
        if self._for_search and sum(map(self._is_nonlinear, sums.values())) > 1:
            return list(sums)
        # A repeated sum is lifted so that its square keeps its sign.
        keys = {k: fingerprint(signed(polynomial.canonical(p))[1]) for k, p in sums.items()}
        counts = Counter(keys.values())
        return [k for k, key in keys.items() if counts[key] > 1]

    def _is_nonlinear(self, p: Polynomial) -> bool:
        return any(sum(v not in self.symbols.binary for v in monomial) > 1 for monomial in p)

    def _cancels(self, sums: list[Polynomial]) -> bool:
        """Return whether expanding the sums would lose their product in rounding error.

        So it is with (x - 1000)(y - 1000) near 1000. The test on the constants is for variables
        that only constraints keep there. (0.1x - 0.3y)(0.7x - 2.1y) is a square until its
        coefficients are rounded, which shows where x and y are large.
        """
        if len(sums) > 1 and math.prod(abs(p.get((), 0.0)) for p in sums) > _LARGEST_CONSTANT:
            return True
        declared = {s: self.symbols.declared(s) for s in polynomial.variables_of(sums)}

        def size(p: Polynomial) -> float:
            return max(map(abs, polynomial_range(p, declared.__getitem__)))

        sizes = [(sum(size({m: c}) for m, c in p.items()), size(p)) for p in sums]
        bounded = [(parts, whole) for parts, whole in sizes if parts < math.inf]
        expanded, product = (math.prod(pair[k] for pair in bounded) for k in (0, 1))
        if expanded > _MOST_CANCELLATION * product:
            return True
        if len(sums) == 1 or all(is_short(c) for p in sums for c in p.values()):
            return False
        if len(bounded) == len(sums):
            return expanded > _LARGEST_ROUNDED
        return sum(len(polynomial.variables_of([p])) for p in sums) > len(declared)

    def power(self, base: Polynomial, exponent: int) -> Polynomial:
        """Return a whole power."""
        if exponent == 1:
            return base
        ((monomial, c),) = self.monomial(base).items()
        count = abs(exponent)
        if count == 0:
            self.note_vanished(monomial)
        elif exponent > 0 and self.symbols.binary.issuperset(monomial):
            self.idempotent.update(monomial)
            return {monomial: self._raised(c, count)}
        if len(monomial) * count > MOST_DEGREE:
            raise self._degree_error(monomial, len(monomial) * count)
        if number(c) and count * abs(math.log10(abs(number(c)))) > _MOST_POWER_DIGITS:
            monomial, c = self._with_coefficient_inside({monomial: c}, count), 1.0
        result = {monomial * count: c**count}
        return result if exponent >= 0 else self.quotient({(): 1.0}, result)

    @staticmethod
    def _raised(c: Any, count: int) -> Any:
        try:
            return c**count
        except OverflowError:
            return math.inf  # refused with its row

    def _with_coefficient_inside(self, base: Polynomial, count: int) -> Monomial:
        size = max(map(abs, polynomial_range(numeric(base), self.symbols.declared)))
        if 1 < size < math.inf and count * math.log10(size) > 300:
            raise PPRError(
                f"Its power {count} of a quantity as large as {size:.3g} is beyond the range of "
                "floating-point numbers. Rescale the variables to nearer 1."
            )
        return (self.symbol_of(base),)

    def quotient(self, numerator: Polynomial, denominator: Polynomial) -> Polynomial:
        """Return the quotient: an auxiliary, unless the denominator is a constant."""
        ((below, c),) = self.monomial(denominator).items()
        inverse = DivisionExpression((1.0, c)) if isinstance(c, float) and not c else 1 / c
        if not below:
            return polynomial.scale(numerator, inverse)
        if len(numerator) == 1:
            ((above, factor),) = numerator.items()
            numerator, inverse = {above: 1.0}, factor * inverse
        auxiliary = Quotient(self.finish(numerator), self.finish({below: 1.0}))
        return {(self.symbols.auxiliary(auxiliary),): inverse}

    def monomial(self, p: Polynomial) -> Polynomial:
        """Return ``p`` as one term, lifting it if it has more."""
        if len(p) > 1:
            p = self.finish(p)
        if len(p) <= 1:
            return p or {(): 0.0}
        sign, p = signed(p)
        return {(self.symbols.auxiliary(Sum(p)),): sign}

    def symbol_of(self, p: Polynomial) -> int:
        """Return the symbol that equals ``p``, lifting it unless it is one."""
        p = self.finish(p)
        if len(p) == 1:
            ((monomial, c),) = p.items()
            if len(monomial) == 1 and isinstance(c, float) and c == 1:
                return monomial[0]
        return self.symbols.auxiliary(Sum(p))

    def lifted(self, auxiliary: Auxiliary, operation: Operation | None = None) -> Polynomial:
        """Return the polynomial that is an auxiliary."""
        return {(self.symbols.auxiliary(auxiliary, operation),): 1.0}

    def opened(self, symbol: int) -> Polynomial:
        """Return the polynomial that a symbol stands for, which undoes `symbol_of`."""
        auxiliary = self.symbols.auxiliaries.get(symbol)
        return auxiliary.polynomial if isinstance(auxiliary, Sum) else {(symbol,): 1.0}

    def total(self, parts: list[Polynomial]) -> Polynomial:
        """Return the sum, in which no constant swallows a small one that the user kept apart.

        In (1 - b) + 1e-20 the small constant is all that is left at b = 1.
        """
        places = [k for k, part in enumerate(parts) if () in part]
        if len(places) < 2 or not any(map(any, parts)):
            return add(parts)
        kept: list[Polynomial] = []
        start, level = 0, 0.0
        for k in places:
            c = _constant_of(parts[k])
            if _swallows(level, c) and any(polynomial.canonical(add([*kept, *parts[start:k]]))):
                kept, start, level = [self.monomial(add([*kept, *parts[start:k]]))], k, 0.0
            elif _swallows(c, level) and any(parts[k]):
                kept, start, c = [*kept, *parts[start:k], self.monomial(parts[k])], k + 1, 0.0
            level += c
        return add([*kept, *parts[start:]])

    def drop(self, p: Polynomial) -> None:
        """Remember that a polynomial, which the result does not hold, must still have a value."""
        for monomial in p:
            self.note_vanished(monomial)

    def note_vanished(self, monomial: Monomial) -> None:
        """Remember the factors of a dropped term that must still have a value."""
        self.vanished += [s for s in monomial if s in self.symbols.partial]

    def finish(self, p: Polynomial, overrule: bool = False) -> Polynomial:
        """Return the canonical form, and note the order in which each product was written."""
        symbols = self.symbols
        if symbols.binary:
            p = add([{self._reduce_binaries(m): c} for m, c in p.items()])
        for written in p:
            if len(written) > 2:
                if len(written) > MOST_DEGREE:
                    raise self._degree_error(written, len(written))
                monomial = tuple(sorted(written))
                if overrule or monomial not in symbols.written:
                    symbols.written[monomial] = written
        result = polynomial.canonical(p)
        if symbols.partial and len(result) < len(p):
            for written in p:
                if tuple(sorted(written)) not in result:
                    self.note_vanished(written)
        return result

    def _reduce_binaries(self, monomial: Monomial) -> Monomial:
        binary = self.symbols.binary
        found = [v for v in monomial if v in binary]
        if len(found) < 2:
            return monomial
        if len(set(found)) < len(found):
            self.idempotent.update(v for v, count in Counter(found).items() if count > 1)
            first = {v: k for k, v in reversed(list(enumerate(monomial)))}
            monomial = tuple(v for k, v in enumerate(monomial) if v not in binary or first[v] == k)
        while len(found := sorted(v for v in monomial if v in binary)) > _MOST_BINARY_FACTORS:
            run = tuple(found[:_MOST_BINARY_FACTORS])
            conjunction = self.symbols.auxiliary(Sum({run: 1.0}))
            binary.add(conjunction)
            monomial = (conjunction, *(v for v in monomial if v not in run))
        return monomial

    def _degree_error(self, monomial: Monomial, degree: int) -> PPRError:
        return PPRError(
            f"It holds a term in '{self.symbols.name(monomial[0])}' of degree {degree:,}, past "
            f"the limit of {MOST_DEGREE:,}. Give part of the term a variable of its own."
        )


def add(parts: list[Polynomial]) -> Polynomial:
    """Return the sum. Like terms are added exactly, so that large ones hide no small one."""
    total: Polynomial = {}
    alike: dict[Monomial, list[Any]] = {}
    for part in parts:
        for monomial, c in part.items():
            if monomial in total:
                alike.setdefault(monomial, [total[monomial]]).append(c)
            else:
                total[monomial] = c
    for monomial, coefficients in alike.items():
        plain = sum(coefficients[1:], coefficients[0])
        exact = isinstance(plain, float) and math.isfinite(plain)
        total[monomial] = math.fsum(coefficients) if exact else plain
        if exact and monomial:
            total[monomial] = polynomial.unless_noise(total[monomial], max(map(abs, coefficients)))
    return total


def difference(p: Polynomial, q: Polynomial) -> Polynomial:
    """Return p - q."""
    return add([p, polynomial.scale(q, -1.0)])


def _constant_of(p: Polynomial) -> float:
    try:
        return number(p[()])
    except PPRError:
        return 0.0  # a row that is only copied may hold a Param that has no value yet


def _swallows(large: float, small: float) -> bool:
    """Return whether adding two numbers loses digits of the small one that could matter."""
    return 0 < abs(small) < abs(large) < math.inf and (
        abs(large + small - large - small) > _LOST_SHARE * abs(small)
    )


def signed(p: Polynomial) -> tuple[float, Polynomial]:
    """Split off the sign, so that x - y and y - x become one auxiliary."""
    leading = p[min((m for m in p if m), default=())] if p else 0.0
    if isinstance(leading, float) and leading < 0:
        return -1.0, polynomial.scale(p, -1.0)
    return 1.0, p


def _floats(p: Polynomial) -> list[float]:
    return [c for c in p.values() if isinstance(c, float)]


def _check_underflow(factors: list[Polynomial]) -> None:
    least = [min(filter(None, map(abs, _floats(p))), default=1.0) for p in factors]
    if not math.prod(least):
        raise PPRError(
            "The product of its coefficients is below the range of floating-point numbers. "
            "Rescale the variables to nearer 1."
        )


def _is_bulky(p: Polynomial) -> bool:
    """Return whether a sum is the work of nested products, which can double it at each level."""
    lengths = list(map(len, p))
    return max(lengths) > 2 and sum(lengths) > _MOST_NESTED_FACTORS


def is_short(c: float) -> bool:
    """Return whether a number has so few bits that products of a few such are exact."""
    return (math.frexp(c)[0] * 2**12).is_integer()
