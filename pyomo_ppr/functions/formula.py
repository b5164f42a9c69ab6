"""An expression in one variable, as a list of steps that each use earlier results.

Result 0 is the variable. A formula can be evaluated at points, and bounded on intervals.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import reduce

import numpy as np

from pyomo_ppr.functions import jets
from pyomo_ppr.functions.base import Function
from pyomo_ppr.functions.jets import Jet
from pyomo_ppr.functions.scalars import Scalar
from pyomo_ppr.maths.polynomial import Array

# A step as a `Tape` takes it: its kind, its function, its constant, and its (coefficient, result).
OnTape = tuple[int, Scalar | None, float, list[tuple[float, int]]]
Derivatives = list[Array]  # The value, then as many derivatives as were asked for.


@dataclass(frozen=True)
class Call:
    """A function of a result."""

    function: Function
    argument: int

    def at(self, results: list[Derivatives]) -> Derivatives:
        u, f = results[self.argument], self.function
        found = [f.value(u[0])]
        if len(u) > 1:
            slope = f.slope(u[0])
            found.append(slope * u[1])
            if len(u) > 2:
                found.append(f.second(u[0]) * u[1] * u[1] + slope * u[2])
        return found

    def on_tape(self) -> OnTape:
        return 0, self.function.scalar(), 0.0, [(1.0, self.argument)]

    def over(self, results: list[Jet]) -> Jet:
        outer = jets.of_function(self.function, results[self.argument])
        return outer if self.argument == 0 else jets.chained(outer, results[self.argument])


@dataclass(frozen=True)
class Product:
    """The product of two results."""

    left: int
    right: int

    def at(self, results: list[Derivatives]) -> Derivatives:
        u, v = results[self.left], results[self.right]
        found = [u[0] * v[0]]
        if len(u) > 1:
            found.append(u[1] * v[0] + u[0] * v[1])
        if len(u) > 2:
            found.append(u[2] * v[0] + 2 * u[1] * v[1] + u[0] * v[2])
        return found

    def on_tape(self) -> OnTape:
        return 1, None, 0.0, [(1.0, self.left), (1.0, self.right)]

    def over(self, results: list[Jet]) -> Jet:
        return jets.product(results[self.left], results[self.right])


@dataclass(frozen=True)
class Combination:
    """A constant plus one or more results, each given as (coefficient, result)."""

    terms: tuple[tuple[float, int], ...]
    constant: float = 0.0

    def at(self, results: list[Derivatives]) -> Derivatives:
        orders = range(len(results[0]))
        found = [reduce(np.add, (c * results[i][k] for c, i in self.terms)) for k in orders]
        return [found[0] + self.constant, *found[1:]]

    def on_tape(self) -> OnTape:
        return 2, None, self.constant, list(self.terms)

    def over(self, results: list[Jet]) -> Jet:
        total = reduce(jets.total, (jets.scaled(results[i], c) for c, i in self.terms))
        return jets.shifted(total, self.constant) if self.constant else total


Step = Call | Product | Combination
Formula = tuple[Step, ...]


def evaluate(formula: Formula, x: Array, order: int) -> Array:
    """Return the derivative of this order (0, 1 or 2) at points."""
    results = [[x, *(np.full(len(x), start) for start in (1.0, 0.0)[:order])]]
    for step in formula:
        results.append(step.at(results))
    return results[-1][order]


def bound(formula: Formula, lower: Array, upper: Array) -> tuple[Jet, Array]:
    """Return bounds on intervals, and whether every step is defined and finite on all of each."""
    results = [jets.variable(lower, upper)]
    for step in formula:
        results.append(step.over(results))
    sizes = np.abs([result.value for result in results])
    return results[-1], sizes.max(axis=(0, 1)) < math.inf
