"""Monomials in arrays."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pyomo_ppr.maths.floats import COMPILED
from pyomo_ppr.maths.polynomial import Array, Monomial, Polynomial, degrees
from pyomo_ppr.model.evaluator import Monomials

_SHORT = 8  # monomials in up to this many variables share one block; longer ones go by doublings


class Block(NamedTuple):
    """Monomial ``terms[k]`` of a table is ``prod(x[bases[k]] ** powers[k])``.

    The shorter ones are padded with a variable ``n`` that is always 1.
    """

    terms: Array
    bases: Array
    powers: Array


class TermTable:
    """Monomials, as one list of entries and as `blocks` of like length.

    Entry ``e`` says that monomial ``term_of[e]`` has ``variables[e] ** exponents[e]``. A monomial
    has ``counts`` entries, of which the first is at ``starts``.
    """

    def __init__(self, monomials: Sequence[Monomial], n: int) -> None:
        self.n = n
        counted = [degrees(monomial) for monomial in monomials]
        self.counts = np.fromiter(map(len, counted), int, len(counted))
        self.starts = np.cumsum(self.counts) - self.counts
        self.term_of = np.arange(len(counted)).repeat(self.counts)
        self.variables = np.array([v for c in counted for v in c], int)
        self.exponents = np.array([power for c in counted for power in c.values()], int)
        self.multilinear = bool((self.exponents == 1).all())
        self.degrees = np.fromiter(map(len, monomials), int, len(counted))

    @cached_property
    def blocks(self) -> list[Block]:
        """There is at least one. If there is only one, it has the monomials in their order."""
        if self.counts.max(initial=0) <= _SHORT:
            return [self.block(np.arange(len(self.counts)))]
        kinds = np.ceil(np.log2(np.maximum(self.counts, _SHORT)))
        return [self.block(np.flatnonzero(kinds == kind)) for kind in np.unique(kinds)]

    def block(self, terms: Array) -> Block:
        """Return some monomials, padded to the longest of them."""
        counts = self.counts[terms]
        places = np.arange(counts.max(initial=1))
        real = places < counts[:, None]
        entries = (self.starts[terms, None] + places)[real]
        bases, powers = np.full(real.shape, self.n), np.ones(real.shape, int)
        bases[real], powers[real] = self.variables[entries], self.exponents[entries]
        return Block(terms, bases, powers)

    def joined(self, parts: Sequence[Array]) -> Array:
        """Return one number for each monomial, given an array for each block."""
        if len(parts) == 1:
            return parts[0]
        result = np.empty(len(self.counts))
        for block, part in zip(self.blocks, parts, strict=True):
            result[block.terms] = part
        return result

    def any(self, marked: Array) -> Array:
        """Return whether each monomial has one of the marked variables."""
        return np.bincount(self.term_of, marked[self.variables], len(self.counts)) > 0

    @cached_property
    def highest(self) -> Array:
        """The highest power in each monomial."""
        highest = np.zeros(len(self.counts), int)
        np.maximum.at(highest, self.term_of, self.exponents)
        return highest

    def padded(self, x: Array) -> Array:
        """Return the values that a block's bases refer to."""
        return np.concatenate([x[: self.n], [1.0]])

    def values(self, x: Array) -> Array:
        """Return the value of each monomial."""
        if COMPILED:
            values = np.empty(len(self.counts))
            self._monomials.values(np.ascontiguousarray(x, float), values)
            return values
        x, parts = self.padded(x), []
        for _, bases, powers in self.blocks:
            parts.append((x[bases] if self.multilinear else x[bases] ** powers).prod(axis=1))
        return self.joined(parts)

    def slopes(self, x: Array) -> Array:
        """Return for each entry the derivative of its monomial in its variable."""
        slopes = np.empty(len(self.variables))
        if COMPILED:
            self._monomials.slopes(x, slopes)
            return slopes
        padded = self.padded(x)
        for terms, bases, powers in self.blocks:
            factors, others = padded[bases], np.ones(bases.shape)
            values = factors**powers
            others[:, 1:] = np.cumprod(values[:, :-1], axis=1)
            others[:, :-1] *= np.cumprod(values[:, :0:-1], axis=1)[:, ::-1]
            real, entries = bases < self.n, self.starts[terms, None] + np.arange(bases.shape[1])
            slopes[entries[real]] = (others * powers * factors ** (powers - 1))[real]
        return slopes

    @cached_property
    def _curved(self) -> list[tuple[int, int, Block]]:
        """For two places in a monomial, those that have a second derivative in them."""
        found = []
        for terms, bases, powers in self.blocks:
            for i, j in itertools.combinations_with_replacement(range(bases.shape[1]), 2):
                curved = powers[:, i] > 1 if i == j else bases[:, j] < self.n
                if curved.any():
                    found.append((i, j, Block(terms[curved], bases[curved], powers[curved])))
        return found

    @cached_property
    def pairs(self) -> Array:
        """Three lines: for each of the `seconds`, its monomial and its two entries."""
        parts = [
            (b.terms, self.starts[b.terms] + i, self.starts[b.terms] + j)
            for i, j, b in self._curved
        ]
        return np.hstack([np.zeros((3, 0), int), *parts]).astype(np.intc, order="C")

    def seconds(self, x: Array) -> Array:
        """Return the second derivatives of the monomials."""
        if COMPILED:
            seconds = np.empty(self.pairs.shape[1])
            terms, first, second = self.pairs
            self._monomials.seconds(x, terms, first, second, seconds)
            return seconds
        padded, parts = self.padded(x), [np.zeros(0)]
        for i, j, block in self._curved:
            powers, scale = block.powers.copy(), np.ones(len(block.terms))
            for place in (i, j):
                scale *= powers[:, place]
                powers[:, place] -= 1
            parts.append(scale * (padded[block.bases] ** powers).prod(axis=1))
        return np.concatenate(parts)

    @cached_property
    def _monomials(self) -> Monomials:
        return Monomials(self)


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
