"""A model while a reduction rewrites it, and the reduction that results.

New numbers are computed in exact fractions and stay so until the model's arrays are made. Each
is thus rounded once, which the solver's bounds allow for, however much cancelled on the way. But
the data were rounded before, and where large numbers cancel, that noise must not decide anything.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np

from pyomo_ppr.functions.steps import Steps
from pyomo_ppr.maths import polynomial, rounding
from pyomo_ppr.maths.polynomial import Array, Polynomial, Row
from pyomo_ppr.model import tolerance
from pyomo_ppr.model.auxiliaries import Auxiliary, Quotient, Sum
from pyomo_ppr.model.box import Box
from pyomo_ppr.model.disjunctions import GLOBAL, Disjunction
from pyomo_ppr.model.model import Model

# Below this size, rounding leaves a multiple of 1/16 once in millions of times, so it was meant.
_PLAIN_STEPS, _LARGEST_PLAIN = 16, 1e8


@dataclass(frozen=True)
class Reduction:
    """``after`` has the optimum of ``before``.

    Its first variables are those that were ``kept``, and any others are auxiliaries. A variable
    that was removed is ``restored`` as a polynomial in the kept ones and those removed after it.
    """

    before: Model
    after: Model
    kept: Array
    restored: Mapping[int, Polynomial]

    def forth(self, x: Array) -> Array:
        """Return a point of ``before`` as one of ``after``."""
        return self.after.complete(np.append(x[self.kept], np.zeros(self.after.n - len(self.kept))))

    def back(self, x: Array) -> Array:
        """Return a point of ``after`` as one of ``before``."""
        old = self.before.box.centre()
        old[self.kept] = x[: len(self.kept)]
        values = old.tolist()
        for variable, p in reversed(list(self.restored.items())):
            terms = [math.prod((values[v] for v in m), start=float(c)) for m, c in p.items()]
            values[variable] = math.fsum(terms) if math.isfinite(sum(terms)) else math.nan
        return self.before.complete(self.before.box.clip(np.array(values)))


class Draft:
    """The parts of a model, in lists that a reduction may change."""

    def __init__(self, model: Model, box: Box | None = None) -> None:
        self.model = model
        self.lower, self.upper = (ends[: model.n].tolist() for ends in box or model.box)
        self.integer, self.owner = model.integer.tolist(), model.owner.tolist()
        self.rows: dict[int, Row] = dict(enumerate(model.rows))
        self.objective, self.auxiliaries = model.objective, dict(model.auxiliaries)
        self.restored: dict[int, Polynomial] = {}

    def add_auxiliary(self, auxiliary: Auxiliary) -> int:
        """Add a variable, in the scope of the auxiliary's parts."""
        self.lower.append(-math.inf)
        self.upper.append(math.inf)
        self.integer.append(False)
        self.owner.append(self.owner[auxiliary.parts[0]])
        self.auxiliaries[len(self.owner) - 1] = auxiliary
        return len(self.owner) - 1

    def polynomials(self) -> list[Polynomial]:
        """Return the objective, the rows, and what the sums and the numerators are."""
        inner = [self.auxiliaries[s].fraction()[0] for s in self._rewritable()]
        return [self.objective, *(row.polynomial for row in self.rows.values()), *inner]

    def set_polynomials(self, new: list[Polynomial]) -> None:
        """Replace what `polynomials` returned, before any auxiliary was added."""
        self.objective, rest = new[0], iter(new[1:])
        self.rows = {k: Row(next(rest), *row[1:]) for k, row in self.rows.items()}
        for symbol, p in zip(self._rewritable(), rest, strict=False):
            self.auxiliaries[symbol] = with_numerator(self.auxiliaries[symbol], p)

    def _rewritable(self) -> list[int]:
        return [s for s, auxiliary in self.auxiliaries.items() if is_polynomial(auxiliary)]

    def drop_unused_auxiliaries(self, droppable: Iterable[int]) -> None:
        """Remove those that nothing uses. Their domains must be no condition."""
        droppable = set(droppable)
        own = [self.objective, *(row.polynomial for row in self.rows.values())]
        needed = set(polynomial.variables_of(own))
        for symbol in reversed(self._in_order()):
            if symbol in needed or symbol not in droppable:
                needed.update(self.auxiliaries[symbol].parts)
            else:
                del self.auxiliaries[symbol]
                self.restored[symbol] = {}

    def _in_order(self) -> list[int]:
        """Return the auxiliaries, each after its parts."""
        order: dict[int, None] = {}
        pending = [(symbol, False) for symbol in reversed(self.auxiliaries)]
        while pending:
            symbol, ready = pending.pop()
            if ready:
                order[symbol] = None
            elif symbol not in order:
                pending.append((symbol, True))
                pending += [
                    (s, False) for s in self.auxiliaries[symbol].parts if s in self.auxiliaries
                ]
        return list(order)

    def _priorities(self, left: Array) -> Array | None:
        """A variable with none takes the priority of one that it stands for."""
        priorities = self.model.priorities_of(np.arange(len(self.owner)))
        if priorities is None:
            return None
        for v, p in self.restored.items():
            heirs = polynomial.variables_of([p])
            if len(heirs) == 1 and priorities[v]:
                priorities[heirs] = max(priorities[heirs[0]] or -math.inf, priorities[v])
        return priorities[left]

    def finish(self) -> Reduction:
        """Return the reduction to the model as it now stands."""
        left = np.array([v for v in range(len(self.owner)) if v not in self.restored], int)
        place = np.full(len(self.owner) + 1, GLOBAL)
        place[left] = np.arange(len(left))
        rename = place.tolist().__getitem__
        rows, objective = list(self.rows.values()), self.objective
        auxiliaries = {symbol: self.auxiliaries[symbol] for symbol in self._in_order()}
        if self.restored:
            rows = [Row(polynomial.renamed(p, rename), low, high) for p, low, high in rows]
            objective = polynomial.renamed(objective, rename)
            auxiliaries = {
                rename(symbol): auxiliary.renamed(rename)
                for symbol, auxiliary in auxiliaries.items()
            }
        disjunctions = [
            Disjunction(tuple(map(rename, indicators)), exclusive, rename(parent))
            for indicators, exclusive, parent in self.model.disjunctions
        ]
        box = Box(np.array(self.lower, float)[left], np.array(self.upper, float)[left])
        integer, owner = np.array(self.integer, bool)[left], place[np.array(self.owner, int)[left]]
        hints = self.model.units_of(left), self._priorities(left)
        after = Model(box, integer, rows, objective, auxiliaries, disjunctions, owner, *hints)
        restored = {
            v: p
            for v, p in self.restored.items()
            if v not in self.model.auxiliaries and v < self.model.n
        }
        return Reduction(self.model, after, left[left < self.model.n], restored)


def is_polynomial(auxiliary: Auxiliary) -> bool:
    """Return whether an auxiliary is a sum or a quotient, whose polynomial may be rewritten."""
    return auxiliary.curve() is None and auxiliary.original() is None


def with_numerator(auxiliary: Auxiliary, p: Polynomial) -> Auxiliary:
    """Return a sum or a quotient with another polynomial on top."""
    below = auxiliary.fraction()[1]
    return Sum(p) if below is None else Quotient(p, below)


def pinned_variables(model: Model) -> set[int]:
    """Return the variables that must stay: auxiliaries, and what they and logic name."""
    pinned = {indicator for choice in model.disjunctions for indicator in choice.indicators}
    for symbol, auxiliary in model.auxiliaries.items():
        pinned.add(symbol)
        polynomials = auxiliary.polynomials[1:] if is_polynomial(auxiliary) else None
        pinned.update(
            auxiliary.parts if polynomials is None else polynomial.variables_of(polynomials)
        )
    return pinned


def delicate_variables(model: Model) -> set[int]:
    """Return those whose last bit can decide a step, or whether a function has a value."""
    pending: list[int] = []
    for function, arguments, _ in model.curves:
        edged = any(math.isfinite(end) and end not in function.undefined for end in function.domain)
        if edged or isinstance(function, Steps):
            pending += arguments.tolist()
    found = set()
    while pending:
        if (variable := pending.pop()) not in found:
            found.add(variable)
            pending += model.auxiliaries[variable].parts if variable in model.auxiliaries else []
    return found


def exact(number: Any) -> Any:
    """Return a finite number as an int or a fraction, on which arithmetic is exact."""
    if not isinstance(number, float) or not math.isfinite(number):
        return number
    return int(number) if number.is_integer() else Fraction(number)


def rounded(number: Any, direction: float) -> float:
    """Return the nearest float on one side of an exact number."""
    try:
        near = float(number)
    except OverflowError:
        return (
            direction * math.inf
            if direction * (1 if number > 0 else -1) > 0
            else -direction * 1e308
        )
    wrong = near < number if direction > 0 else near > number
    return math.nextafter(near, direction * math.inf) if wrong else near


def data_noise(*factors: Any) -> float:
    """Return how far rounding may have moved a product of data. Such as 3 and 0.25 are exact."""
    floats = [float(factor) for factor in factors]
    size = abs(math.prod(floats))
    plain = size < _LARGEST_PLAIN and all(_PLAIN_STEPS * factor % 1 == 0 for factor in floats)
    whole = size < 1 / rounding.EPSILON and all(factor % 1 == 0 for factor in floats)
    return 0.0 if plain or whole else rounding.EPSILON * len(factors) * size


def visible_noise(noise: float, p: Polynomial, side: Any) -> Any:
    """Return the noise in a side of ``p``, or 0 if every relaxation allows for as much anyway."""
    largest = max((abs(float(c)) for c in p.values()), default=0.0)
    allowed = tolerance.data_slack(largest) + rounding.error(abs(float(side)))
    return exact(noise) if allowed < noise < math.inf else 0


def substituted(
    p: Polynomial, values: Mapping[int, Polynomial], summands: Polynomial | None = None
) -> Polynomial:
    """Return ``p`` with exact polynomials in place of some variables; itself if it has none.

    Where terms fall on one monomial, ``summands`` gets the largest that was added.
    """
    if not any(v in values for monomial in p for v in monomial):
        return p
    result: Polynomial = {}
    for monomial, c in p.items():
        part = {tuple(v for v in monomial if v not in values): c}
        for v in monomial:
            if v in values:
                part = polynomial.multiply({m: exact(a) for m, a in part.items()}, values[v])
        for written, a in part.items():
            key = tuple(sorted(written))
            if summands is not None and key in result:
                summands[key] = max(summands.get(key, 0), abs(a))
            result[key] = exact(result[key]) + exact(a) if key in result else a
    return {monomial: c for monomial, c in result.items() if c}


def with_constant_moved(row: Row) -> Row:
    """Return the row with its constant on its sides, exactly."""
    p, lower, upper = row
    if () not in p:
        return row
    constant = exact(p[()])
    sides = (side if abs(side) == math.inf else exact(side) - constant for side in (lower, upper))
    return Row({monomial: c for monomial, c in p.items() if monomial}, *sides)


def less_side(p: Polynomial, side: Any) -> Polynomial:
    """Return a polynomial less a finite side, exactly."""
    whole = polynomial.add([{m: exact(c) for m, c in p.items()}, {(): -exact(side)}])
    return {monomial: c for monomial, c in whole.items() if c}
