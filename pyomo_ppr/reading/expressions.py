"""Read Pyomo expressions into polynomials."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from pyomo.common.numeric_types import native_logical_types, native_numeric_types
from pyomo.core.base.units_container import _PyomoUnit
from pyomo.core.expr import numeric_expr as nodes
from pyomo.core.expr.visitor import StreamBasedExpressionVisitor

from pyomo_ppr.errors import PPRError
from pyomo_ppr.maths import polynomial
from pyomo_ppr.maths.clock import Clock
from pyomo_ppr.maths.polynomial import Polynomial
from pyomo_ppr.reading.algebra import MOST_DEGREE, Algebra, add
from pyomo_ppr.reading.multilinear import is_registered
from pyomo_ppr.reading.rewrites import NoFormError, Rewriter
from pyomo_ppr.reading.symbols import Kept, Symbols, number
from pyomo_ppr.reading.walk import is_fixed, is_larger, variables_in

_NODES_PER_LOOK = 256  # leaves and plain terms read between two looks at the clock
_LARGEST_FOLLOWED = 10_000  # nodes in a shared coefficient; a larger one is taken at its value
_OPERATIONS = (
    nodes.SumExpression,
    nodes.NegationExpression,
    nodes.ProductExpression,
    nodes.DivisionExpression,
    nodes.PowExpression,
    nodes.UnaryFunctionExpression,
)
_EXTREMES = (nodes.MaxExpression, nodes.MinExpression)


@dataclass(slots=True)
class _Known:
    """A node that was read, for when it is met again."""

    polynomial: Polynomial
    has_product: bool
    vanished: set[int]
    reused: bool = False


class ExpressionReader(StreamBasedExpressionVisitor):
    """Turns expressions into polynomials over ``symbols``, lifting what is not polynomial.

    With ``functions="relax"`` a function becomes an `Applied` lift, and a lift that cancels
    stays in the result with a coefficient of 0 if it has no value at some points. With
    ``"keep"``, and wherever no exact form is known, a function becomes a `Kept` lift.

    If ``symbolic``, mutable Params and fixed variables stay in the coefficients as Pyomo
    expressions, so rows that are written from them follow later changes.
    """

    def __init__(
        self,
        symbols: Symbols,
        functions: str = "keep",
        clock: Clock | None = None,
        symbolic: bool = True,
    ) -> None:
        super().__init__()
        self.symbols = symbols
        self.algebra = Algebra(symbols, for_search=not symbolic)
        self.rewriter = Rewriter(self.algebra)
        self.registered: dict[int, tuple[Any, Polynomial]] = {}
        self.fixed: dict[int, Any] = {}  # the fixed variables that were met, by id
        self.products_seen = 0  # functions that are to be relaxed count too
        self._relax, self._symbolic = functions == "relax", symbolic
        self._clock, self._countdown = clock or Clock(), 0
        self._selected: Callable[[Any], bool] | None = None
        self._depth = 0
        self._named: dict[tuple[int, Any], _Known] = {}
        self._unnamed: dict[tuple[int, Any], _Known] = {}  # of the current expression only
        self._on_entry: list[tuple[int, int]] = []

    def read(self, expression: Any, selected: Callable[[Any], bool] | None = None) -> Polynomial:
        """Return the polynomial of an expression.

        With ``selected``, products and functions count only inside the named expressions that
        it accepts; any other nonlinear operation is kept.
        """
        self._selected, self._depth = selected, 0
        self._unnamed.clear()
        self.algebra.vanished.clear()
        result = self.algebra.finish(self.walk_expression(expression))
        if self._relax:
            for symbol in self.algebra.vanished:
                result.setdefault((symbol,), 0.0)
        return result

    @property
    def _expanding(self) -> bool:
        return self._selected is None or self._depth > 0

    def initializeWalker(self, expression: Any) -> tuple[bool, Any]:  # noqa: N802
        return self.beforeChild(None, expression, 0)

    def beforeChild(self, _node: Any, child: Any, _index: int) -> tuple[bool, Any]:  # noqa: N802
        self._countdown -= 1
        if self._countdown < 0:
            self._countdown = _NODES_PER_LOOK
            self._clock.check()
        if child.__class__ in native_numeric_types or child.__class__ in native_logical_types:
            return False, {(): float(child)}
        if not child.is_expression_type():
            return False, self._leaf(child)
        if isinstance(child, nodes.ProductExpression):
            monomial = self._plain_product(child)
            if monomial is not None:
                return False, monomial
        key = self._key(child)
        if (known := self._named.get(key) or self._unnamed.get(key)) is not None:
            return False, self._reuse(known)
        if isinstance(child, _OPERATIONS) or child.is_named_expression_type():
            return True, None
        if is_fixed(child):
            self.fixed.update((id(var), var) for var in variables_in(child))
            if self._relax and self._symbolic:
                self.products_seen += 1  # solvers take no max, min or Expr_if, even of constants
                return False, {(): self.rewriter.hold(child)}
            return False, self._constant(child)
        obstacle = self._obstacle(child)
        if not (self._relax and self._expanding):
            obstacle = ""
        elif not obstacle:
            return True, None
        return False, {(self.symbols.keep(Kept(child, obstacle=obstacle)),): 1.0}

    def enterNode(self, node: Any) -> tuple[Sequence[Any], list[Any]]:  # noqa: N802
        self._on_entry.append((self.products_seen, len(self.algebra.vanished)))
        if node.is_named_expression_type():
            self._depth += self._selected is not None and self._selected(node)
            return [0.0 if node.expr is None else node.expr], []
        if isinstance(node, nodes.ProductExpression) and self._expanding:
            return _factors(node), []
        if isinstance(node, nodes.DivisionExpression) and self._expanding:
            return [node.args[0], *_factors(node.args[1])], []
        if isinstance(node, nodes.Expr_ifExpression):
            condition, then, otherwise = node.args
            self.fixed.update((id(var), var) for var in variables_in(condition))
            taken, idle = (then, otherwise) if self.rewriter.hold(condition) else (otherwise, then)
            for var in () if self._symbolic else variables_in(idle):
                if not var.fixed:  # Pyomo evaluates both branches, so it needs a value
                    self.symbols.variable(var)
            return [taken], []
        return node.args, []

    def exitNode(self, node: Any, args: list[Polynomial]) -> Polynomial:  # noqa: N802
        self._clock.check()
        named = node.is_named_expression_type()
        result = self._exit_named(node, args[0]) if named else self._operation(node, args)
        products, vanished = self._on_entry.pop()
        known = _Known(result, self.products_seen > products, set(self.algebra.vanished[vanished:]))
        (self._named if named else self._unnamed)[self._key(node)] = known
        return result

    def _operation(self, node: Any, args: list[Polynomial]) -> Polynomial:
        algebra = self.algebra
        if isinstance(node, nodes.SumExpression):
            return add(args)
        if isinstance(node, nodes.NegationExpression):
            return polynomial.scale(args[0], -1.0)
        if isinstance(node, nodes.ProductExpression):
            nonlinear = sum(map(any, args)) > 1
            if nonlinear and not self._expanding:
                return self._keep(node, args)
            self.products_seen += nonlinear
            return algebra.product(args)
        if isinstance(node, nodes.Expr_ifExpression):
            self.products_seen += 1  # the row must be rewritten, for solvers take no Expr_if
            return args[0]
        if isinstance(node, nodes.DivisionExpression) and len(args) > 2:
            # Each factor of a denominator may have one sign where its expansion shows none.
            self.products_seen += sum(map(any, args[1:])) > 1
            args = [args[0], algebra.product([algebra.monomial(arg) for arg in args[1:]])]
        if not any(map(any, args)):
            constants = tuple(arg.get((), 0.0) for arg in args)
            result = node.create_node_with_local_data(constants)
            return {(): number(result) if all(isinstance(c, float) for c in constants) else result}
        if isinstance(node, nodes.DivisionExpression) and not any(args[1]):
            return algebra.quotient(*args)
        if not self._expanding or not (self._relax or _is_rational(node, args)):
            return self._keep(node, args)
        try:
            result = self._rewritten(node, args)
        except NoFormError:
            return self._keep(node, args)
        self.products_seen += 1
        return result

    def _rewritten(self, node: Any, args: list[Polynomial]) -> Polynomial:
        if isinstance(node, nodes.ProductExpression):
            return self.algebra.product(args)
        if isinstance(node, nodes.DivisionExpression):
            return self.algebra.quotient(*args)
        if isinstance(node, nodes.PowExpression):
            return self.rewriter.power(*args)
        if isinstance(node, _EXTREMES):
            sign = 1.0 if isinstance(node, nodes.MaxExpression) else -1.0
            return self.rewriter.extreme(args, sign)
        return self.rewriter.function(
            node.getname(), args[0], lambda arg: node.create_node_with_local_data((arg,))
        )

    def _keep(self, node: Any, args: list[Polynomial]) -> Polynomial:
        """Return the node as a symbol that stays nonlinear."""
        singles: list[Polynomial] = [
            {(self.algebra.symbol_of(arg),): 1.0} if any(arg) else arg for arg in args
        ]
        # The kept node follows its Params. Only a bound that is drawn from its meaning does not.
        held = len(self.rewriter.held)
        try:
            meaning, obstacle = self.algebra.finish(self._rewritten(node, singles)), ""
        except NoFormError as error:
            meaning, obstacle = None, str(error) if self._relax and self._expanding else ""
        except PPRError:
            meaning, obstacle = None, ""  # past our limits, which bind only what we relax
        del self.rewriter.held[held:]
        return {(self.symbols.keep(Kept(node, tuple(singles), meaning, obstacle)),): 1.0}

    @staticmethod
    def _obstacle(node: Any) -> str:
        """Return why a node that is none of the usual operations cannot be relaxed, if so."""
        if isinstance(node, nodes.Expr_ifExpression):
            return "" if is_fixed(node.args[0]) else "its condition varies; use a Disjunction"
        if isinstance(node, nodes.ExternalFunctionExpression):
            return "an ExternalFunction has no known bounds; write it in Pyomo's own functions"
        return "" if isinstance(node, _EXTREMES) else "no such operation is known"

    def _leaf(self, leaf: Any) -> Polynomial:
        if leaf.is_variable_type():
            if not leaf.fixed:
                return {(self.symbols.variable(leaf),): 1.0}
            self.fixed[id(leaf)] = leaf
            return self._constant(leaf)
        if isinstance(leaf, _PyomoUnit):
            return {(): 1.0}
        if leaf.is_constant() or not self._symbolic:
            return {(): number(leaf)}
        return {(): without_units(leaf)}

    def _constant(self, node: Any) -> Polynomial:
        return {(): node if self._symbolic else number(node)}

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
            if not self._expanding or not coefficient:  # a zero may be an underflow
                return None
            self.products_seen += 1
        return {tuple(map(self.symbols.variable, variables)): coefficient}

    def _key(self, node: Any) -> tuple[int, Any]:
        return id(node), None if self._expanding else self._selected

    def _reuse(self, known: _Known) -> Polynomial:
        """Return a shared node's polynomial, with no coefficient that doubles at every use."""
        self.products_seen += known.has_product
        self.algebra.vanished += known.vanished
        if self._symbolic and not known.reused:
            known.reused = True
            known.polynomial = {m: self._trimmed(c) for m, c in known.polynomial.items()}
        return known.polynomial

    def _trimmed(self, c: Any) -> Any:
        large = not isinstance(c, float) and is_larger(c, _LARGEST_FOLLOWED)
        return self.rewriter.hold(c) if large else c

    def _exit_named(self, node: Any, result: Polynomial) -> Polynomial:
        if self._expanding and is_registered(node):
            self.registered[id(node)] = node, self.algebra.finish(result, overrule=True)
        self._depth -= self._selected is not None and self._selected(node)
        return result


def without_units(leaf: Any) -> Any:
    """Return a variable or a Param as a plain number, since our rows mix them freely."""
    units = leaf.get_units() if hasattr(leaf, "get_units") else None
    return leaf if units is None else leaf * (1 / units)


def _is_rational(node: Any, args: list[Polynomial]) -> bool:
    """Return whether a node is a quotient or a whole power."""
    if isinstance(node, nodes.PowExpression):
        return not any(args[1]) and number(args[1].get((), 0.0)).is_integer()
    return isinstance(node, nodes.DivisionExpression)


def _factors(product: Any) -> list[Any]:
    """Flatten nested products, left to right, as far as the limit on the degree."""
    factors, pending = [], [product]
    for _ in range(MOST_DEGREE):
        node = pending.pop()
        while not isinstance(node, nodes.ProductExpression):
            factors.append(node)
            if not pending:
                return factors
            node = pending.pop()
        pending += node.args[::-1]
    return factors + pending[::-1]
