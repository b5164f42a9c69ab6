"""Monomials in arrays."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from pyomo_ppr.maths.polynomial import Array, Monomial, Polynomial, degrees


class TermTable:
    """Monomial ``t`` is ``prod(x[bases[t]] ** powers[t])``.

    Short monomials are padded with a variable ``n`` that is always 1.
    """

    def __init__(self, monomials: Sequence[Monomial], n: int) -> None:
        self.n = n
        counted = [degrees(monomial) for monomial in monomials]
        depth = max(max(map(len, counted), default=1), 1)
        bases = [[*c, *[n] * (depth - len(c))] for c in counted]
        powers = [[*c.values(), *[1] * (depth - len(c))] for c in counted]
        self.bases = np.array(bases, int).reshape(-1, depth)
        self.powers = np.array(powers, int).reshape(-1, depth)
        self.multilinear = bool((self.powers == 1).all())

    def factors(self, x: Array) -> Array:
        """Return the value of each base of each monomial."""
        return np.concatenate([x[: self.n], [1.0]])[self.bases]

    def values(self, x: Array) -> Array:
        """Return the value of each monomial."""
        factors = self.factors(x)
        return (factors if self.multilinear else factors**self.powers).prod(axis=1)


class PolynomialTable:
    """Several polynomials that are evaluated together."""

    def __init__(self, polynomials: Sequence[Polynomial], n: int) -> None:
        self._terms = TermTable([m for p in polynomials for m in p], n)
        self._coefficients = np.array([c for p in polynomials for c in p.values()], float)
        self._count = len(polynomials)
        self._rows = np.repeat(np.arange(self._count), [len(p) for p in polynomials])

    def values(self, x: Array) -> Array:
        """Return the value of each polynomial."""
        return np.bincount(self._rows, self._coefficients * self._terms.values(x), self._count)
