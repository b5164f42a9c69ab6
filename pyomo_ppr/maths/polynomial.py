"""Polynomials as dicts from monomials to coefficients.

A monomial is a tuple of variable numbers, so 3·x0²·x2 is ``{(0, 0, 2): 3.0}``. It is sorted,
except while an expression is being read, when it keeps the order that the user wrote.
A coefficient is a float, or anything else that adds and multiplies.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Monomial = tuple[int, ...]
Polynomial = dict[Monomial, Any]

_NOISE, _LARGEST_NOISE = 2e-15, 1e-9  # of a summand; and in all, as sums of whole numbers are exact


class Row(NamedTuple):
    """``lower <= polynomial <= upper``; a missing side is infinite."""

    polynomial: Polynomial
    lower: Any = -np.inf
    upper: Any = np.inf


def add(parts: Iterable[Polynomial]) -> Polynomial:
    """Return the sum."""
    total: Polynomial = {}
    for part in parts:
        for monomial, c in part.items():
            total[monomial] = total[monomial] + c if monomial in total else c
    return total


def scale(p: Polynomial, factor: Any) -> Polynomial:
    """Return ``factor * p``."""
    return {monomial: factor * c for monomial, c in p.items()}


def multiply(p: Polynomial, q: Polynomial) -> Polynomial:
    """Return the product, with the factors of ``p`` ahead of those of ``q``."""
    return add({a + b: c * d for b, d in q.items()} for a, c in p.items())


def unless_noise(total: Any, summand: Any) -> Any:
    """Return a sum of coefficients, or 0 if no more of it is left than the rounding of the data.

    In floats 1 - 0.7 - 0.2 - 0.1 is not 0, yet x = 0.7·x + 0.2·x + 0.1·x says nothing of x.
    """
    if isinstance(total, float) and isinstance(summand, float):
        return 0.0 if abs(total) <= min(_NOISE * abs(summand), _LARGEST_NOISE) else total
    return total


def canonical(p: Polynomial) -> Polynomial:
    """Sort each monomial, collect like terms and drop zeros."""
    total: Polynomial = {}
    for written, c in p.items():
        monomial = tuple(sorted(written))
        if monomial in total:
            c = unless_noise(total[monomial] + c, c) if monomial else total[monomial] + c
        total[monomial] = c
    return {m: c for m, c in total.items() if not (isinstance(c, float) and c == 0)}


def renamed(p: Polynomial, rename: Callable[[int], int]) -> Polynomial:
    """Return the polynomial in other variables, with its monomials sorted."""
    result: Polynomial = {}
    for old, c in p.items():
        monomial = (rename(old[0]),) if len(old) == 1 else tuple(sorted(map(rename, old)))
        result[monomial] = result[monomial] + c if monomial in result else c
    return result


def degrees(monomial: Monomial) -> dict[int, int]:
    """Return each variable's exponent, in order of first appearance."""
    counts: dict[int, int] = {}
    for variable in monomial:
        counts[variable] = counts.get(variable, 0) + 1
    return counts


def variables_of(polynomials: Iterable[Polynomial]) -> list[int]:
    """Return the variables that appear, in order of first appearance."""
    return list({v: None for p in polynomials for monomial in p for v in monomial})
