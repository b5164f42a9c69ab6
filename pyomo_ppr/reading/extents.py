"""Ranges of polynomials while they are read, and the data that a rewrite rests on."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

from pyomo.common.numeric_types import native_types

from pyomo_ppr.maths import polynomial, rounding
from pyomo_ppr.maths.intervals import Interval
from pyomo_ppr.maths.polynomial import Polynomial
from pyomo_ppr.reading.algebra import Algebra, add
from pyomo_ppr.reading.ranges import EVERYTHING, auxiliary_range, exact_range
from pyomo_ppr.reading.symbols import number


class Extents:
    """Ranges over the declared bounds. Asking for one makes the result rest on its data."""

    def __init__(self, algebra: Algebra) -> None:
        self._algebra, self._symbols = algebra, algebra.symbols
        self._ranges: dict[int, Interval] = {}
        self.held: list[Any] = []  # coefficients whose values the results rest on
        self.bounded: set[int] = set()  # symbols whose declared bounds they rest on

    def hold(self, coefficient: Any) -> float:
        """Return a coefficient's value, which the result now rests on."""
        if coefficient.__class__ not in native_types:
            self.held.append(coefficient)
        return number(coefficient)

    def numeric(self, p: Polynomial) -> Polynomial:
        """Return the polynomial at the values of its coefficients, which are now held."""
        return {monomial: self.hold(c) for monomial, c in p.items()}

    def of(self, p: Polynomial, facts: Sequence[Polynomial] = ()) -> Interval:
        """Return the range of ``p`` where each of the ``facts`` is not negative."""
        symbols, ranges, p = self._symbols, self._ranges, self.numeric(p)
        for s in symbols.reach([p], closed=ranges, deep=True):
            if s not in ranges:
                lower, upper = symbols.declared(s)
                if s in symbols.auxiliaries:
                    low, high = auxiliary_range(symbols, s, ranges.__getitem__)
                    lower, upper = max(lower, low), min(upper, high)
                ranges[s] = (lower, upper) if lower <= upper else EVERYTHING
                self.bounded.add(s)
        if not facts:
            return exact_range(p, ranges.__getitem__)
        p = polynomial.canonical(p)
        own = {s: self._given(facts, {(s,): 1.0}) for s in polynomial.variables_of([p])}
        (lower, upper), (low, high) = exact_range(p, own.__getitem__), self._given(facts, p)
        lower, upper = max(lower, low), min(upper, high)
        return (lower, upper) if lower <= upper else self.of(p)

    def _given(self, facts: Sequence[Polynomial], p: Polynomial) -> Interval:
        """Narrow a range by writing p as a multiple of each fact, and a remainder."""
        whole = lower, upper = self.of(p)
        for fact in facts:
            shared = next((monomial for monomial in fact if monomial and monomial in p), None)
            if shared is None:
                continue
            ratio = p[shared] / fact[shared]
            multiple = polynomial.scale(fact, -ratio)
            low, high = self.of(polynomial.canonical(add([p, multiple])))
            # A multiple other than 1 is rounded, and Pyomo's own comparison may be too.
            exact = abs(ratio) == 1 and set(fact) - {()} == set(p) - {()}
            slack = 0.0 if exact and len(p) == 1 else rounding.error(self._size(multiple))
            if ratio > 0:
                lower = max(lower, low - slack)
            else:
                upper = min(upper, high + slack)
        return (lower, upper) if lower <= upper else whole

    def _size(self, p: Polynomial) -> float:
        return math.fsum(max(map(abs, self.of({monomial: c}))) for monomial, c in p.items())

    def within(self, p: Polynomial, span: Interval) -> Polynomial:
        """Return ``p`` as one auxiliary, with valid bounds that intervals would not find."""
        p = self._algebra.finish(p)
        if not any(p):
            return p
        symbol = self._algebra.symbol_of(p)
        if symbol in self._symbols.auxiliaries:
            lower, upper = self._symbols.declared(symbol)
            self._symbols.implied[symbol] = max(lower, span[0]), min(upper, span[1])
            self._ranges.pop(symbol, None)
        return {(symbol,): 1.0}
