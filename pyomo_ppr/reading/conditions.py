"""Conditions as polynomials that are 1 or 0, and the branches that they choose between."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import reduce
from typing import Any

from pyomo.core.expr import logical_expr as logical
from pyomo.core.expr import relational_expr as relational

from pyomo_ppr.errors import PPRError
from pyomo_ppr.functions.jumps import Heaviside
from pyomo_ppr.maths import polynomial
from pyomo_ppr.maths.intervals import Interval
from pyomo_ppr.maths.polynomial import Polynomial
from pyomo_ppr.model.auxiliaries import Applied, Sum
from pyomo_ppr.reading.algebra import Algebra, add, difference
from pyomo_ppr.reading.extents import Extents
from pyomo_ppr.reading.forms import operation_of
from pyomo_ppr.reading.walk import is_whole

CONDITIONS = (
    relational.RelationalExpression,
    logical.NotExpression,
    logical.AndExpression,
    logical.OrExpression,
    logical.XorExpression,
    logical.ImplicationExpression,
    logical.EquivalenceExpression,
)
TRUE: Polynomial = {(): 1.0}
_LOST_IN_ROUNDING = 1e-13  # Pyomo's x + c is then x itself at ordinary values of x
_LARGEST_EXPANDED = 1e6  # b - g·b would lose the other branch in the rounding of a larger b


def negation(truth: Polynomial) -> Polynomial:
    """Return the opposite of a truth."""
    return polynomial.canonical(difference(TRUE, truth))


class Conditions:
    """A *truth* is 0, 1, a product of binary symbols, or 1 less such a product.

    ``taken`` holds the truths under which the expression now being read is evaluated at all.
    """

    def __init__(self, algebra: Algebra, extents: Extents) -> None:
        self._algebra, self._symbols, self._extents = algebra, algebra.symbols, extents
        self.taken: list[Polynomial] = []

    def at_least_zero(self, p: Polynomial, whole: bool = False) -> Polynomial:
        """Return the truth of p >= 0. A ``whole`` one is compared where it cannot tie."""
        p = self._algebra.finish(self._extents.numeric(add([p, {(): 0.5}]) if whole else p))
        constant = p.get((), 0.0)
        lower, upper = (constant, constant) if math.isinf(constant) else self._extents.of(p)
        if lower >= 0 or upper < 0:
            self._algebra.drop(p)
            return TRUE if lower >= 0 else {}
        step = Applied(Heaviside(), self._algebra.symbol_of(p))
        symbol = self._symbols.auxiliary(step, operation_of(step.function))
        self._symbols.mark_binary(symbol)
        return {(symbol,): 1.0}

    def of_node(self, node: Any, args: list[Polynomial]) -> Polynomial:
        """Return the truth of one of the `CONDITIONS`, given its arguments."""
        if isinstance(node, relational.RelationalExpression):
            return self._comparison(node, args)
        if isinstance(node, logical.NotExpression):
            return negation(args[0])
        if isinstance(node, logical.AndExpression):
            return self.all_of(args)
        if isinstance(node, logical.OrExpression):
            return negation(self.all_of([negation(arg) for arg in args]))
        a, b = args
        implied = negation(self.all_of([a, negation(b)]))
        if isinstance(node, logical.ImplicationExpression):
            return implied
        same = self.all_of([implied, negation(self.all_of([b, negation(a)]))])
        return same if isinstance(node, logical.EquivalenceExpression) else negation(same)

    def _comparison(self, node: Any, args: list[Polynomial]) -> Polynomial:
        whole = all(map(is_whole, node.args))
        if isinstance(node, relational.InequalityExpression):
            return self._below(args[0], args[1], node.strict, whole)
        if isinstance(node, relational.RangedExpression):
            (low, middle, high), (first, second) = args, node.strict
            sides = self._below(low, middle, first, whole), self._below(middle, high, second, whole)
            return self.all_of(sides)
        different = self.is_nonzero(self._excess(*args), whole)
        return different if isinstance(node, relational.NotEqualExpression) else negation(different)

    def _below(self, a: Polynomial, b: Polynomial, strict: bool, whole: bool) -> Polynomial:
        if strict:
            return negation(self.at_least_zero(self._excess(a, b), whole))
        return self.at_least_zero(self._excess(b, a), whole)

    def _excess(self, a: Polynomial, b: Polynomial) -> Polynomial:
        """Return a - b. A small constant on one side decides a tie, so none may be lost."""
        excess = self._algebra.total([a, polynomial.scale(b, -1.0)])
        if any(a) and not any(polynomial.canonical(excess)):
            distance = abs(self._extents.numeric(excess).get((), 0.0))
            if 0 < distance < _LOST_IN_ROUNDING:
                raise PPRError(
                    f"The sides of a comparison differ only by {distance:g}, so rounding decides "
                    "it. Write the condition without that constant, or with a larger one."
                )
        return excess

    def is_nonzero(self, p: Polynomial, whole: bool) -> Polynomial:
        """Return the truth of p != 0."""
        sides = [self.at_least_zero(polynomial.scale(p, sign), whole) for sign in (1.0, -1.0)]
        return negation(self.all_of(sides))

    def all_of(self, truths: Sequence[Polynomial]) -> Polynomial:
        """Return the conjunction."""
        truths = [polynomial.canonical(truth) for truth in truths]
        factors = [self._as_product(truth) if any(truth) else truth for truth in truths]
        return self._algebra.finish(reduce(polynomial.multiply, factors, TRUE))

    def _as_product(self, truth: Polynomial) -> Polynomial:
        if len(truth) == 1:
            return truth
        symbol = self._algebra.symbol_of(truth)
        self._symbols.mark_binary(symbol)
        return {(symbol,): 1.0}

    def facts(self, truth: Polynomial) -> list[Polynomial]:
        """Return polynomials that are not negative where a truth holds."""
        found, pending = [], [(truth, True)]
        while pending:
            p, holds = pending.pop()
            holds = holds != (() in p)
            product = next(filter(None, p), ())
            for symbol in product if holds or len(product) == 1 else ():
                auxiliary = self._symbols.auxiliaries.get(symbol)
                if isinstance(auxiliary, Sum):
                    pending.append((auxiliary.polynomial, holds))
                elif isinstance(auxiliary, Applied):
                    argument = self._algebra.opened(auxiliary.argument)
                    found.append(polynomial.scale(argument, 1.0 if holds else -1.0))
        return found

    def choice(self, truth: Polynomial, then: Polynomial, otherwise: Polynomial) -> Polynomial:
        """Return ``then`` where the truth holds, and ``otherwise`` where it does not."""
        if not any(truth):
            return then if truth.get(()) else otherwise
        branches = (truth, then), (negation(truth), otherwise)
        spans = [self._extents.of(p, self.facts(own)) for own, p in branches]
        span = min(lower for lower, _ in spans), max(upper for _, upper in spans)
        return self._extents.within(add([self._only_if(*branch) for branch in branches]), span)

    def _only_if(self, truth: Polynomial, p: Polynomial) -> Polynomial:
        size = max(map(abs, self._extents.of(p)))
        if _LARGEST_EXPANDED < size < math.inf:
            truth = self._as_product(truth)
        if len(p) > 1 and max(map(len, p)) > 1:
            p = self._algebra.monomial(p)
        return polynomial.multiply(truth, p)

    def guarded(
        self, p: Polynomial, is_safe: Callable[[Interval], bool], safe: float
    ) -> Polynomial:
        """Return what equals ``p`` where the branch is taken, and a safe number elsewhere.

        A function of it then needs a value only where Pyomo would evaluate that function.
        """
        if not self.taken or not any(p) or is_safe(self._extents.of(p)):
            return p
        truth = self.all_of(self.taken)
        lower, upper = self._extents.of(p, self.facts(truth))
        nearest = min(max(safe, lower), upper)  # a number in that range keeps the range narrow
        if is_safe((nearest, nearest)):
            safe = nearest
        elif is_safe((upper, upper)) or is_safe((lower, lower)):
            safe = next((e for e in (upper, lower) if math.isfinite(e) and is_safe((e, e))), safe)
        return self.choice(truth, p, {(): safe})
