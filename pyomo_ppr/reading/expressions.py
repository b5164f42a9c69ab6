"""Read Pyomo expressions into polynomials."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import reduce
from typing import Any

from pyomo.common.numeric_types import native_numeric_types
from pyomo.core.base.units_container import _PyomoUnit
from pyomo.core.expr import numeric_expr as nodes
from pyomo.core.expr.visitor import StreamBasedExpressionVisitor, identify_variables

from pyomo_ppr.maths import polynomial
from pyomo_ppr.maths.intervals import polynomial_range
from pyomo_ppr.maths.polynomial import Monomial, Polynomial
from pyomo_ppr.reading.multilinear import is_registered
from pyomo_ppr.reading.symbols import Lift, Symbols, fingerprint, number, numeric

_MOST_EXPANDED_TERMS = 64  # a product of sums with more terms than this is lifted
_MOST_CANCELLATION = 1e4  # and so is one whose expanded terms are this much larger than it is
_LARGEST_CONSTANT = 1e8  # or whose expansion has a constant that a row's rounding would show
_MOST_BINARY_FACTORS = 4  # longer runs of binaries are lifted; each would double the weights
_OPERATIONS = (
    nodes.SumExpression,
    nodes.NegationExpression,
    nodes.ProductExpression,
    nodes.DivisionExpression,
    nodes.PowExpression,
    nodes.UnaryFunctionExpression,
)


class ExpressionReader(StreamBasedExpressionVisitor):
    """Turns expressions into polynomials over ``symbols``, lifting what is not polynomial.

    Mutable Params and fixed variables stay in the coefficients as Pyomo expressions, so rows
    that are written from them follow later changes.
    """

    def __init__(self, symbols: Symbols) -> None:
        super().__init__()
        self.symbols = symbols
        self.registered: dict[int, tuple[Any, Polynomial]] = {}
        self.exponents: list[Any] = []  # mutable ones, whose values the polynomials rest on
        self.idempotent: set[int] = set()  # binaries whose powers were dropped
        self.products_seen = 0
        self._selected: Callable[[Any], bool] | None = None
        self._depth = 0
        self._named: dict[tuple[int, Any], tuple[Polynomial, bool]] = {}
        self._seen_on_entry: list[int] = []

    def read(self, expression: Any, selected: Callable[[Any], bool] | None = None) -> Polynomial:
        """Return the polynomial of an expression.

        With ``selected``, products count only inside the named expressions that it accepts;
        any other nonlinear operation is read as a function.
        """
        self._selected, self._depth = selected, 0
        return self._finish(self.walk_expression(expression))

    @property
    def _expanding(self) -> bool:
        return self._selected is None or self._depth > 0

    def initializeWalker(self, expression: Any) -> tuple[bool, Any]:  # noqa: N802
        return self.beforeChild(None, expression, 0)

    def beforeChild(self, _node: Any, child: Any, _index: int) -> tuple[bool, Any]:  # noqa: N802
        if child.__class__ in native_numeric_types:
            return False, {(): float(child)}
        if not child.is_expression_type():
            return False, self._leaf(child)
        if child.is_named_expression_type():
            known = self._named.get(self._cache_key(child))
            if known is None:
                return True, None
            self.products_seen += known[1]
            return False, known[0]
        if isinstance(child, nodes.ProductExpression):
            monomial = self._plain_product(child)
            return monomial is None, monomial
        if isinstance(child, _OPERATIONS):
            return True, None
        if next(identify_variables(child, include_fixed=False), None) is None:
            return False, {(): child}
        return False, self._symbol(Lift("function", (), child))

    def enterNode(self, node: Any) -> tuple[Sequence[Any], list[Any]]:  # noqa: N802
        if node.is_named_expression_type():
            self._seen_on_entry.append(self.products_seen)
            self._depth += self._selected is not None and self._selected(node)
            return [0.0 if node.expr is None else node.expr], []
        if isinstance(node, nodes.ProductExpression) and self._expanding:
            return _factors(node), []
        if isinstance(node, nodes.DivisionExpression) and self._expanding:
            return [node.args[0], *_factors(node.args[1])], []
        return node.args, []

    def exitNode(self, node: Any, args: list[Polynomial]) -> Polynomial:  # noqa: N802
        if isinstance(node, nodes.SumExpression):
            return polynomial.add(args)
        if node.is_named_expression_type():
            return self._exit_named(node, args[0])
        if isinstance(node, nodes.NegationExpression):
            return polynomial.scale(args[0], -1.0)
        if isinstance(node, nodes.DivisionExpression) and len(args) > 2:
            # Each factor of a denominator may have one sign where its expansion shows none.
            args = [args[0], self._product([self._monomial(arg) for arg in args[1:]])]
        varying = [any(arg) for arg in args]
        if isinstance(node, nodes.ProductExpression):
            if self._expanding or sum(varying) < 2:
                return self._product(args)
        elif not any(varying):
            constants = tuple(arg.get((), 0.0) for arg in args)
            result = node.create_node_with_local_data(constants)
            return {(): number(result) if all(isinstance(c, float) for c in constants) else result}
        elif isinstance(node, nodes.DivisionExpression):
            if self._expanding or not varying[1]:
                return self._quotient(*args)
        elif isinstance(node, nodes.PowExpression) and not varying[1] and self._expanding:
            exponent = args[1].get((), 0.0)
            if number(exponent).is_integer():
                if not isinstance(exponent, float):
                    self.exponents.append(exponent)
                return self._power(args[0], int(number(exponent)))
        arguments = tuple(self._single(arg) if any(arg) else arg for arg in args)
        return self._symbol(Lift("function", arguments, node))

    def _leaf(self, leaf: Any) -> Polynomial:
        if leaf.is_variable_type():
            return {(): leaf} if leaf.fixed else {(self.symbols.variable(leaf),): 1.0}
        if isinstance(leaf, _PyomoUnit):
            return {(): 1.0}
        return {(): number(leaf) if leaf.is_constant() else without_units(leaf)}

    def _plain_product(self, node: Any) -> Polynomial | None:
        """Read a chain of numbers and free variables without the walker: the usual term."""
        coefficient, variables = 1.0, []
        for factor in _factors(node):
            if factor.__class__ in native_numeric_types:
                coefficient *= float(factor)
            elif factor.is_variable_type() and not factor.fixed:
                variables.append(factor)
            else:
                return None
        if len(variables) > 1:
            if not self._expanding:
                return None
            self.products_seen += 1
        return {tuple(map(self.symbols.variable, variables)): coefficient}

    def _cache_key(self, node: Any) -> tuple[int, Any]:
        return id(node), None if self._expanding else self._selected

    def _exit_named(self, node: Any, result: Polynomial) -> Polynomial:
        if self._expanding and is_registered(node):
            self.registered[id(node)] = node, self._finish(result, overrule=True)
        self._depth -= self._selected is not None and self._selected(node)
        has_product = self.products_seen > self._seen_on_entry.pop()
        self._named[self._cache_key(node)] = result, has_product
        return result

    def _product(self, factors: list[Polynomial]) -> Polynomial:
        nonlinear = sum(map(any, factors)) > 1
        self.products_seen += nonlinear
        sums = [k for k, factor in enumerate(factors) if len(factor) > 1]
        if nonlinear and sums and self._cancels([numeric(factors[k]) for k in sums]):
            for k in sums:
                factors[k] = self._monomial(factors[k])
        elif len(sums) > 1:
            # A repeated sum is lifted so that its square keeps its sign.
            keys = [fingerprint(_signed(polynomial.canonical(factors[k]))[1]) for k in sums]
            too_long = math.prod(len(factors[k]) for k in sums) > _MOST_EXPANDED_TERMS
            for k, key in zip(sums, keys, strict=True):
                if too_long or keys.count(key) > 1:
                    factors[k] = self._monomial(factors[k])
        return reduce(polynomial.multiply, factors)

    def _cancels(self, sums: list[Polynomial]) -> bool:
        """Return whether expanding the sums would lose their product in rounding error.

        So it is with (x - 1000)(y - 1000) near 1000. The test on the constants is for variables
        that only constraints keep there.
        """
        if len(sums) > 1 and math.prod(abs(p.get((), 0.0)) for p in sums) > _LARGEST_CONSTANT:
            return True

        def size(p: Polynomial) -> float:
            return max(map(abs, polynomial_range(p, self.symbols.declared)))

        sizes = [(sum(size({m: c}) for m, c in p.items()), size(p)) for p in sums]
        bounded = [(parts, whole) for parts, whole in sizes if parts < math.inf]
        expanded, product = (math.prod(pair[k] for pair in bounded) for k in (0, 1))
        return expanded > _MOST_CANCELLATION * product

    def _power(self, base: Polynomial, exponent: int) -> Polynomial:
        self.products_seen += 1
        if exponent == 1:
            return base
        ((monomial, c),) = self._monomial(base).items()
        result = {monomial * abs(exponent): c ** abs(exponent)}
        return result if exponent >= 0 else self._quotient({(): 1.0}, result)

    def _quotient(self, numerator: Polynomial, denominator: Polynomial) -> Polynomial:
        self.products_seen += any(denominator)
        ((below, c),) = self._monomial(denominator).items()
        inverse = nodes.DivisionExpression((1.0, c)) if isinstance(c, float) and not c else 1 / c
        if not below:
            return polynomial.scale(numerator, inverse)
        if len(numerator) == 1:
            ((above, factor),) = numerator.items()
            numerator, inverse = {above: 1.0}, factor * inverse
        lift = Lift("quotient", (self._finish(numerator), self._finish({below: 1.0})))
        return {(self.symbols.lift(lift),): inverse}

    def _monomial(self, p: Polynomial) -> Polynomial:
        """Return ``p`` as one term, lifting it if it has more."""
        if len(p) > 1:
            p = self._finish(p)
        if len(p) <= 1:
            return p or {(): 0.0}
        sign, p = _signed(p)
        return {(self.symbols.lift(Lift("sum", (p,))),): sign}

    def _single(self, p: Polynomial) -> Polynomial:
        """Return ``p`` as one symbol with coefficient 1."""
        p = self._finish(p)
        if len(p) == 1:
            ((monomial, c),) = p.items()
            if len(monomial) == 1 and isinstance(c, float) and c == 1:
                return p
        return self._symbol(Lift("sum", (p,)))

    def _symbol(self, lift: Lift) -> Polynomial:
        return {(self.symbols.lift(lift),): 1.0}

    def _finish(self, p: Polynomial, overrule: bool = False) -> Polynomial:
        """Return the canonical form, and note the order in which each product was written."""
        symbols = self.symbols
        if symbols.binary:
            p = polynomial.add({self._reduce_binaries(m): c} for m, c in p.items())
        for written in p:
            if len(written) > 2:
                monomial = tuple(sorted(written))
                if overrule or monomial not in symbols.written:
                    symbols.written[monomial] = written
        return polynomial.canonical(p)

    def _reduce_binaries(self, monomial: Monomial) -> Monomial:
        binary = self.symbols.binary
        found = [v for v in monomial if v in binary]
        if len(found) < 2:
            return monomial
        if len(set(found)) < len(found):
            self.idempotent.update(v for v in found if found.count(v) > 1)
            monomial = tuple(
                v for k, v in enumerate(monomial) if v not in binary or v not in monomial[:k]
            )
        while len(found := sorted(v for v in monomial if v in binary)) > _MOST_BINARY_FACTORS:
            run = tuple(found[:_MOST_BINARY_FACTORS])
            conjunction = self.symbols.lift(Lift("sum", ({run: 1.0},)))
            binary.add(conjunction)
            monomial = (conjunction, *(v for v in monomial if v not in run))
        return monomial


def without_units(leaf: Any) -> Any:
    """Return a variable or a Param as a plain number, since our rows mix them freely."""
    units = leaf.get_units() if hasattr(leaf, "get_units") else None
    return leaf if units is None else leaf * (1 / units)


def _factors(product: Any) -> list[Any]:
    """Flatten nested products, left to right."""
    factors, pending = [], [product]
    while pending:
        node = pending.pop()
        if isinstance(node, nodes.ProductExpression):
            pending += node.args[::-1]
        else:
            factors.append(node)
    return factors


def _signed(p: Polynomial) -> tuple[float, Polynomial]:
    """Split off the sign, so that x - y and y - x become one lift."""
    leading = p[min((m for m in p if m), default=())] if p else 0.0
    if isinstance(leading, float) and leading < 0:
        return -1.0, polynomial.scale(p, -1.0)
    return 1.0, p
