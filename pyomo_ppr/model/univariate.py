"""Gathers each part of a polynomial that depends on one variable into one function of it.

x·log(x) or x**4 - 3·x**2 is far tighter as one function than as a product or a sum of relaxed
parts. The variable, called the part's root, may itself be an auxiliary of several variables.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping, Sequence

from pyomo_ppr.functions.base import Function
from pyomo_ppr.functions.composite import composite
from pyomo_ppr.functions.formula import Formula
from pyomo_ppr.maths import polynomial
from pyomo_ppr.maths.intervals import Interval
from pyomo_ppr.maths.polynomial import Monomial, Polynomial
from pyomo_ppr.model.auxiliaries import Applied, Auxiliary, Quotient, Sum
from pyomo_ppr.model.formulas import formula_of
from pyomo_ppr.model.pairs import paired

# Auxiliaries nested deeper than this are left as they are, which keeps the recursion shallow.
DEEPEST = 30


def gather(
    polynomials: Sequence[Polynomial],
    auxiliaries: Mapping[int, Auxiliary],
    range_of: Callable[[int], Interval],
    add_auxiliary: Callable[[Auxiliary], int],
) -> list[Polynomial]:
    """Return equal polynomials, in which each part in one variable is one `Applied`.

    The same is done inside the auxiliaries that they use, which are then added anew. Linear terms,
    quadratics, single functions or powers, and terms with a coefficient of zero stay as they are.
    A polynomial with nothing to gather is returned itself.

    Args:
        polynomials: Numeric polynomials over symbols.
        auxiliaries: What the symbols that are auxiliaries stand for. It is not changed here.
        range_of: A symbol's bounds, asked only of symbols that were given. Apart from x·log(x) and
            signed powers, a part is gathered only on a finite range, and its function's domain
            may be that range. So the range must hold wherever the polynomials do.
        add_auxiliary: Returns the symbol of a new auxiliary.
    """
    gatherer = _Gatherer(auxiliaries, range_of, add_auxiliary)
    for p in polynomials:
        gatherer.survey(p)
    return [gatherer.rewritten(p) for p in polynomials]


class _Gatherer:
    """Auxiliaries that a larger part may yet absorb are provisional, and have negative symbols."""

    def __init__(
        self,
        auxiliaries: Mapping[int, Auxiliary],
        range_of: Callable[[int], Interval],
        add_auxiliary: Callable[[Auxiliary], int],
    ) -> None:
        self._range_of, self._add_auxiliary = range_of, add_auxiliary
        self._auxiliaries: dict[int, Auxiliary] = {}  # those that can be looked into
        self._roots: dict[int, int] = {}
        self._depths: dict[int, int] = {}
        for symbol in sorted(auxiliaries):
            self._place(symbol, auxiliaries[symbol])
        self._spans: dict[Formula, Interval] = {}
        self._formulas: dict[tuple, Formula | None] = {}
        self._applied: dict[tuple[Function, int], int] = {}
        self._renewed: dict[int, int] = {}
        self._provisional: dict[tuple, int] = {}

    def survey(self, p: Polynomial) -> None:
        """Note the ranges on which each formula is wanted, so that one function can serve all."""
        if _is_plain(p, self._auxiliaries):
            return
        for root, part in self._parts(self._paired(p)):
            formula = self._formula(root, _normalised(part)[1])
            if formula:
                self._spans[formula] = self._shared_span(formula, root)

    def rewritten(self, p: Polynomial) -> Polynomial:
        """Return ``p`` with its parts gathered."""
        if _is_plain(p, self._auxiliaries):
            return p
        rest = self._paired(p)
        terms: list[Polynomial] = []
        for root, part in self._sums(rest).items():
            whole = self._whole(root, part) if len(part) > 1 else None
            if whole:
                terms.append(whole)
                for monomial in part:
                    del rest[monomial]
        terms += [{self._term(m) if c else tuple(map(self._kept, m)): c} for m, c in rest.items()]
        found = polynomial.add(terms)
        return p if found == _sorted(p) else found

    def _place(self, symbol: int, auxiliary: Auxiliary) -> None:
        """Find an auxiliary's root and depth from those of its parts."""
        if not isinstance(auxiliary, Sum | Quotient | Applied):
            return
        parts = auxiliary.parts
        self._depths[symbol] = 1 + max((self._depths.get(part, 0) for part in parts), default=0)
        if self._depths[symbol] <= DEEPEST or symbol < 0:
            self._auxiliaries[symbol] = auxiliary
            roots = {self._roots.get(part, part) for part in parts}
            if len(roots) == 1:
                self._roots[symbol] = roots.pop()

    def _provide(self, auxiliary: Auxiliary) -> int:
        key = auxiliary.curve(), *(tuple(p.items()) for p in auxiliary.polynomials)
        if key not in self._provisional:
            self._provisional[key] = -1 - len(self._provisional)
            self._place(self._provisional[key], auxiliary)
        return self._provisional[key]

    def _paired(self, p: Polynomial) -> Polynomial:
        return paired(_sorted(p), self._auxiliaries, self._provide)

    def _factors(self, monomial: Monomial) -> dict[int, Monomial]:
        """Return the factors of a monomial by their roots."""
        factors: dict[int, Monomial] = {}
        for symbol in monomial:
            root = self._roots.get(symbol, symbol)
            factors[root] = (*factors.get(root, ()), symbol)
        return factors

    def _sums(self, p: Polynomial) -> dict[int, Polynomial]:
        """Return, for each root, the nonlinear terms that depend on it alone."""
        sums: dict[int, Polynomial] = {}
        for monomial, c in p.items():
            factors = self._factors(monomial)
            if c and len(factors) == 1 and monomial != tuple(factors):
                sums.setdefault(next(iter(factors)), {})[monomial] = c
        return sums

    def _parts(self, p: Polynomial) -> Iterator[tuple[int, Polynomial]]:
        yield from self._sums(p).items()
        for monomial in p:
            for root, factor in self._factors(monomial).items():
                yield root, {factor: 1.0}
            for split, root in self._splits(monomial):
                yield root, {self._factors(split)[root]: 1.0}

    def _splits(self, monomial: Monomial) -> Iterator[tuple[Monomial, int]]:
        """Yield the monomial with a quotient such as (y·x)/(1 + x) as y·(x/(1 + x)), and x."""
        for k, symbol in enumerate(monomial):
            auxiliary = self._auxiliaries.get(symbol)
            if (
                not isinstance(auxiliary, Quotient)
                or symbol in self._roots
                or len(auxiliary.numerator) != 1
            ):
                continue
            ((above, c),), (below,) = auxiliary.numerator.items(), auxiliary.denominator
            root, *others = self._factors(below)
            inside = self._factors(above).get(root)
            if inside and not others:
                quotient = self._provide(Quotient({inside: c}, auxiliary.denominator))
                outside = (s for s in above if s not in inside)
                yield (*monomial[:k], *outside, quotient, *monomial[k + 1 :]), root

    def _term(self, monomial: Monomial) -> Monomial:
        for split, root in self._splits(monomial):
            if self._function(root, _sorted({self._factors(split)[root]: 1.0})):
                return self._term(split)
        symbols: list[int] = []
        for root, factor in self._factors(monomial).items():
            whole = self._whole(root, {factor: 1.0})
            symbols += next(iter(whole)) if whole else map(self._renew, factor)
        return tuple(sorted(symbols))

    def _formula(self, root: int, part: Polynomial) -> Formula | None:
        if len(part) == 1 and set(next(iter(part))) == {root}:
            return None
        key = tuple(part.items())
        if key not in self._formulas:
            size = max(map(abs, self._range_of(root)))
            finite = size < math.inf
            self._formulas[key] = (
                formula_of(part, root, self._auxiliaries, size) if finite else None
            )
        return self._formulas[key]

    def _shared_span(self, formula: Formula, root: int) -> Interval:
        lower, upper = self._range_of(root)
        least, most = self._spans.get(formula, (lower, upper))
        return min(least, lower), max(most, upper)

    def _function(self, root: int, part: Polynomial) -> Function | None:
        formula = self._formula(root, part)
        if formula is None:
            return None
        lower, upper = self._range_of(root)
        shared = composite(formula, self._shared_span(formula, root))
        return shared or composite(formula, (lower, upper))

    def _whole(self, root: int, part: Polynomial) -> Polynomial | None:
        """Return a part as one term, if it can be and should be."""
        factor, part = _normalised(part)
        function = self._function(root, part)
        return {(self._apply(function, self._renew(root)),): factor} if function else None

    def _apply(self, function: Function, argument: int) -> int:
        if (function, argument) not in self._applied:
            self._applied[function, argument] = self._add_auxiliary(Applied(function, argument))
        return self._applied[function, argument]

    def _kept(self, symbol: int) -> int:
        return symbol if symbol >= 0 else self._renew(symbol)

    def _renew(self, symbol: int) -> int:
        """Return the symbol of the same auxiliary with its own parts gathered."""
        if symbol not in self._auxiliaries:
            return symbol
        if symbol not in self._renewed:
            self._renewed[symbol] = self._renewal(symbol, self._auxiliaries[symbol])
        return self._renewed[symbol]

    def _renewal(self, symbol: int, auxiliary: Auxiliary) -> int:
        curve = auxiliary.curve()
        if curve:
            term = self._term((curve[1],))
            argument = term[0] if len(term) == 1 else self._add_auxiliary(Sum({term: 1.0}))
            same = argument == curve[1] and symbol >= 0
            return symbol if same else self._apply(curve[0], argument)
        numerator, denominator = auxiliary.fraction()
        top = self.rewritten(numerator)
        if denominator is None:
            return symbol if top is numerator else self._add_auxiliary(Sum(top))
        bottom = self.rewritten(denominator)
        same = top is numerator and bottom is denominator and symbol >= 0
        return symbol if same else self._add_auxiliary(Quotient(top, bottom))


def _is_plain(p: Polynomial, auxiliaries: Mapping[int, Auxiliary]) -> bool:
    """Return whether ``p`` has no auxiliary and is quadratic or multilinear, as most rows are."""
    if any(symbol in auxiliaries for monomial in p for symbol in monomial):
        return False
    return all(len(m) <= 2 or len(set(m)) == len(m) for m in p)


def _sorted(p: Polynomial) -> Polynomial:
    return polynomial.add({tuple(sorted(m)): c} for m, c in p.items())


def _normalised(part: Polynomial) -> tuple[float, Polynomial]:
    """Return a factor and the part over it, which is the same for parts in proportion."""
    terms = sorted(_sorted(part).items())
    factor = terms[0][1]
    return factor, {m: c / factor for m, c in terms}
