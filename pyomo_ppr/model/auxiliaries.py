"""Auxiliaries: variables that stand for part of an expression."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from pyomo_ppr.maths import polynomial
from pyomo_ppr.maths.polynomial import Polynomial

if TYPE_CHECKING:
    from pyomo_ppr.functions.base import Function

Rename = Callable[[int], int]


class Auxiliary:
    """An auxiliary's value is ``numerator / denominator``, or its function of that.

    A subclass says which of these it has, so that no caller needs to ask for its class.
    """

    def fraction(self) -> tuple[Polynomial, Polynomial | None]:
        """Return the numerator, and the denominator if there is one."""
        raise NotImplementedError

    def curve(self) -> tuple[Function, int] | None:
        """Return the function and its argument, if the auxiliary is one."""
        return None

    def original(self) -> int | None:
        """Return the variable that the auxiliary is a local copy of, if it is one."""
        return None

    def equation(self, symbol: int) -> Polynomial | None:
        """Return a polynomial that is zero where ``symbol`` has this value, if any is."""
        return None

    def renamed(self, rename: Rename) -> Auxiliary:
        """Return the same auxiliary of other variables."""
        raise NotImplementedError

    @property
    def polynomials(self) -> tuple[Polynomial, ...]:
        """What the auxiliary is made of."""
        return tuple(p for p in self.fraction() if p is not None)

    @property
    def parts(self) -> list[int]:
        """The variables that the auxiliary is made of."""
        return polynomial.variables_of(self.polynomials)

    def value(self, x: Any) -> float:
        """Return the value at ``x``, which is indexed by variable; NaN or inf if undefined."""
        totals = [
            np.float64(sum(math.prod((x[v] for v in m), start=c) for m, c in p.items()))
            for p in self.polynomials
        ]
        with np.errstate(all="ignore"):
            inner = totals[0] if len(totals) == 1 else totals[0] / totals[1]
            curve = self.curve()
            return float(inner if curve is None else curve[0].value(np.array([inner]))[0])


@dataclass(frozen=True, eq=False)
class Sum(Auxiliary):
    """A polynomial."""

    polynomial: Polynomial

    def fraction(self) -> tuple[Polynomial, None]:
        return self.polynomial, None

    def equation(self, symbol: int) -> Polynomial:
        return _difference({(symbol,): 1.0}, self.polynomial)

    def renamed(self, rename: Rename) -> Sum:
        return Sum(polynomial.renamed(self.polynomial, rename))


@dataclass(frozen=True, eq=False)
class Quotient(Auxiliary):
    """A polynomial over one monomial. Its equation also holds at 0/0, where it has no value."""

    numerator: Polynomial
    denominator: Polynomial

    def fraction(self) -> tuple[Polynomial, Polynomial]:
        return self.numerator, self.denominator

    def equation(self, symbol: int) -> Polynomial:
        return _difference(polynomial.multiply({(symbol,): 1.0}, self.denominator), self.numerator)

    def renamed(self, rename: Rename) -> Quotient:
        return Quotient(*(polynomial.renamed(p, rename) for p in self.fraction()))


@dataclass(frozen=True, eq=False)
class Applied(Auxiliary):
    """A function of one variable."""

    function: Function
    argument: int

    def fraction(self) -> tuple[Polynomial, None]:
        return {(self.argument,): 1.0}, None

    def curve(self) -> tuple[Function, int]:
        return self.function, self.argument

    def renamed(self, rename: Rename) -> Applied:
        return Applied(self.function, rename(self.argument))


@dataclass(frozen=True, eq=False)
class Copy(Auxiliary):
    """A Disjunct's own name for a variable of the scope around it."""

    source: int

    def fraction(self) -> tuple[Polynomial, None]:
        return {(self.source,): 1.0}, None

    @property
    def parts(self) -> list[int]:
        return [self.source]

    def original(self) -> int:
        return self.source

    def renamed(self, rename: Rename) -> Copy:
        return Copy(rename(self.source))


def _difference(p: Polynomial, q: Polynomial) -> Polynomial:
    return polynomial.canonical(polynomial.add([p, polynomial.scale(q, -1)]))
