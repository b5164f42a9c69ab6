"""Read Pyomo expressions into polynomials."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

from pyomo.common.numeric_types import native_logical_types, native_numeric_types
from pyomo.core.base.units_container import _PyomoUnit
from pyomo.core.expr import numeric_expr as nodes
from pyomo.core.expr.visitor import StreamBasedExpressionVisitor

from pyomo_ppr.errors import PPRError
from pyomo_ppr.maths import polynomial
from pyomo_ppr.maths.clock import Clock
from pyomo_ppr.maths.polynomial import Polynomial
from pyomo_ppr.reading import quotients
from pyomo_ppr.reading.algebra import MOST_DEGREE, Algebra, add
from pyomo_ppr.reading.conditions import CONDITIONS, negation
from pyomo_ppr.reading.externals import Definitions
from pyomo_ppr.reading.forms import PyomoCallable
from pyomo_ppr.reading.multilinear import is_registered
from pyomo_ppr.reading.piecewise import piecewise
from pyomo_ppr.reading.rewrites import NoFormError, Rewriter
from pyomo_ppr.reading.special import LogMeanExpression
from pyomo_ppr.reading.symbols import Kept, Symbols, fingerprint, number
from pyomo_ppr.reading.tables import is_piecewise
from pyomo_ppr.reading.walk import associated_binary, is_fixed, is_larger, is_whole, variables_in

_NODES_PER_LOOK = 256  # leaves and plain terms read between two looks at the clock
_LARGEST_FOLLOWED = 10_000  # nodes in a shared coefficient; a larger one is taken at its value
# A sum this long and nested this deep is lifted, or each level of c·(e + z) would rescale it all.
_LONGEST_CHAIN = 200
_OPERATIONS = (
    nodes.SumExpression,
    nodes.NegationExpression,
    nodes.ProductExpression,
    nodes.DivisionExpression,
    nodes.PowExpression,
    nodes.UnaryFunctionExpression,
)
_EXTREMES = (nodes.MaxExpression, nodes.MinExpression)


_Key = tuple[Any, ...]  # a node's id, what is selected, and the branch that it is read in


@dataclass(slots=True)
class _Known:
    """A node that was read, for when it is met again."""

    polynomial: Polynomial
    has_product: bool
    vanished: set[int]
    reused: bool = False


class ExpressionReader(StreamBasedExpressionVisitor):
    """Turns expressions into polynomials over ``symbols``, lifting what is not polynomial.

    With ``functions="relax"`` a function becomes an `Applied` auxiliary, and an auxiliary that
    cancels stays in the result with a coefficient of 0 if it has no value at some points. With
    ``"keep"``, and wherever no exact form is known, a function becomes a `Kept` auxiliary.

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
        self._clock, self._countdown = clock or Clock(), 0
        self.rewriter = Rewriter(self.algebra, self._clock)
        self.registered: dict[int, tuple[Any, Polynomial]] = {}
        self.fixed: dict[int, Any] = {}  # the fixed variables that were met, by id
        self.tables: dict[int, Any] = {}  # the PiecewiseLinearFunctions that were read, by id
        self.booleans: dict[int, Any] = {}  # the free BooleanVars in conditions, by id
        self.products_seen = 0  # functions that are to be relaxed count too
        self._relax, self._symbolic = functions == "relax", symbolic
        self._selected: Callable[[Any], bool] | None = None
        self._depth = 0
        self._named: dict[_Key, _Known] = {}
        self._current: dict[_Key, _Known] = {}  # all the nodes of the current expression
        self._definitions = Definitions()
        self._choices: list[list[Polynomial]] = []  # the arguments so far of each open Expr_if
        self._on_entry: list[tuple[int, int]] = []

    def read(self, expression: Any, selected: Callable[[Any], bool] | None = None) -> Polynomial:
        """Return the polynomial of an expression.

        With ``selected``, products and functions count only inside the named expressions that
        it accepts; any other nonlinear operation is kept.
        """
        self._selected, self._depth = selected, 0
        self._current.clear()
        self._choices.clear()
        self.rewriter.conditions.taken.clear()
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

    def beforeChild(self, node: Any, child: Any, index: int) -> tuple[bool, Any]:  # noqa: N802
        if index and node.__class__ is nodes.Expr_ifExpression:
            self._enter_branch(node, index)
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
        if (known := self._recall(child)) is not None:
            return False, self._reuse(known)
        if isinstance(child, _OPERATIONS) or child.is_named_expression_type():
            return True, None
        if is_fixed(child):
            self.fixed.update((id(var), var) for var in variables_in(child))
            if self._relax and self._symbolic:
                self.products_seen += 1  # solvers take none of the others, even of constants
                return False, {(): self.rewriter.hold(child)}
            return False, self._constant(child)
        external = isinstance(child, nodes.ExternalFunctionExpression)
        if external and self._expanding and self._definitions.of(child) is not None:
            return True, None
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
            return [*_factors(node.args[0]), *_factors(node.args[1])], []
        if isinstance(node, nodes.ExternalFunctionExpression):
            return [self._definitions.of(node)], []
        if isinstance(node, nodes.Expr_ifExpression) and not is_fixed(node.args[0]):
            self._choices.append([])
            return node.args, self._choices[-1]
        if isinstance(node, nodes.Expr_ifExpression):
            condition, then, otherwise = node.args
            self.fixed.update((id(var), var) for var in variables_in(condition))
            taken, idle = (then, otherwise) if self.rewriter.hold(condition) else (otherwise, then)
            for var in () if self._symbolic else variables_in(idle):
                if not var.fixed:  # Pyomo evaluates both branches, so it needs a value
                    self.symbols.variable(var)
            return [taken], []
        return node.args, []

    def _enter_branch(self, node: Any, index: int) -> None:
        """Read the branch of an Expr_if under its condition, which has just been read."""
        args, conditions = self._choices[-1], self.rewriter.conditions
        if index == 2:
            conditions.taken[-1] = negation(args[0])
            return
        condition = node.args[0]
        if not condition.is_logical_type():
            args[0] = conditions.is_nonzero(args[0], is_whole(condition))
        args[0] = polynomial.canonical(args[0])
        conditions.taken.append(args[0])

    def exitNode(self, node: Any, args: list[Polynomial]) -> Polynomial:  # noqa: N802
        self._clock.check()
        named = node.is_named_expression_type()
        result = self._exit_named(node, args[0]) if named else self._operation(node, args)
        products, vanished = self._on_entry.pop()
        known = _Known(result, self.products_seen > products, set(self.algebra.vanished[vanished:]))
        self._current[key := self._keys(node)[-1]] = known
        if named:
            self._named[key] = known
        return result

    def _operation(self, node: Any, args: list[Polynomial]) -> Polynomial:
        algebra = self.algebra
        if isinstance(node, nodes.SumExpression):
            return algebra.total(args)
        if isinstance(node, nodes.NegationExpression):
            return polynomial.scale(args[0], -1.0)
        if isinstance(node, nodes.ProductExpression):
            nonlinear = sum(map(any, args)) > 1
            if nonlinear and not self._expanding:
                return self._keep(node, args)
            self.products_seen += nonlinear
            if len(self._on_entry) > _LONGEST_CHAIN:
                args = [algebra.monomial(p) if len(p) > _LONGEST_CHAIN else p for p in args]
            return algebra.product(args)
        if isinstance(node, nodes.Expr_ifExpression | nodes.ExternalFunctionExpression):
            self.products_seen += 1  # the row must be rewritten, for solvers take neither
            return args[0] if len(args) == 1 else self._choice(*args)
        if isinstance(node, CONDITIONS):
            return self.rewriter.conditions.of_node(node, args)
        if isinstance(node, nodes.DivisionExpression) and self._expanding:
            count = len(_factors(node.args[0]))
            above, below = args[:count], args[count:]
            if any(map(any, below)):
                self.products_seen += 1
                return quotients.quotient(self.rewriter, above, below)
            self.products_seen += sum(map(any, above)) > 1
            args = [algebra.product(above), algebra.product(below)]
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

    def _choice(self, truth: Polynomial, then: Polynomial, otherwise: Polynomial) -> Polynomial:
        self._choices.pop()
        self.rewriter.conditions.taken.pop()
        return self.rewriter.conditions.choice(truth, then, otherwise)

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
        if isinstance(node, LogMeanExpression):
            return quotients.log_mean(self.rewriter, *args)
        if is_piecewise(node):
            self.tables[id(node.pw_linear_function)] = node.pw_linear_function
            return piecewise(self.rewriter, node.pw_linear_function, args)
        if isinstance(node._fcn, PyomoCallable):
            return self.rewriter.apply(node._fcn.function, args[0])
        return self.rewriter.function(
            node.getname(), self._off_ties(node, args[0]), partial(_rebuilt, node)
        )

    def _off_ties(self, node: Any, argument: Polynomial) -> Polynomial:
        """Move a ratio of whole numbers under floor or ceil to the middle of its step.

        Pyomo divides (1 + 29)/10 exactly, where our 0.1·1 + 0.1·29 would pass 3.
        """
        ratio, direction = node.args[0], {"floor": 0.5, "ceil": -0.5}.get(node.getname())
        if direction is None or not isinstance(ratio, nodes.DivisionExpression):
            return argument
        if not (is_fixed(ratio.args[1]) and all(map(is_whole, ratio.args))):
            return argument
        self.rewriter.extents.of(argument)  # so that the variables must stay integers
        return add([argument, {(): direction / abs(self.rewriter.hold(ratio.args[1]))}])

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
        if isinstance(node, nodes.ExternalFunctionExpression):
            return "say what this ExternalFunction computes, with pyomo_ppr.define"
        others = (nodes.Expr_ifExpression, LogMeanExpression, *_EXTREMES, *CONDITIONS)
        known = isinstance(node, others)
        return "" if known or is_piecewise(node) else "no such operation is known"

    def _leaf(self, leaf: Any) -> Polynomial:
        if leaf.is_variable_type():
            if not leaf.fixed and leaf.is_logical_type():
                return self._boolean(leaf)
            if not leaf.fixed:
                return {(self.symbols.variable(leaf),): 1.0}
            self.fixed[id(leaf)] = leaf
            if leaf.is_logical_type():
                return {(): self.rewriter.hold(leaf)}
            return self._constant(leaf)
        if isinstance(leaf, _PyomoUnit):
            return {(): 1.0}
        if leaf.is_constant() or not self._symbolic:
            return {(): number(leaf)}
        return {(): without_units(leaf)}

    def _boolean(self, boolean: Any) -> Polynomial:
        binary = associated_binary(boolean)
        if binary is None:
            raise PPRError(
                f"Its condition holds '{boolean.name}', which has no binary variable. "
                "Give it one with associate_binary_var, or use a binary Var."
            )
        self.booleans[id(boolean)] = boolean
        return self.rewriter.extents.numeric(self._leaf(binary))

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

    def _keys(self, node: Any) -> list[_Key]:
        """Return the node's key outside every branch, and in each one that is open."""
        keys: list[_Key] = [(id(node), None if self._expanding else self._selected)]
        for truth in self.rewriter.conditions.taken:
            keys.append((*keys[-1], fingerprint(truth)))
        return keys

    def _recall(self, node: Any) -> _Known | None:
        """Return an earlier reading of a node, unless it would need a value in an idle branch."""
        keys = self._keys(node)
        for key in keys:
            if key in self._current:
                return self._current[key]
        known = self._named.get(keys[0])
        if known is not None and len(keys) > 1:
            members = polynomial.variables_of([known.polynomial])
            if known.vanished or not self.symbols.partial.isdisjoint(members):
                return self._named.get(keys[-1])
        return known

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


def _rebuilt(node: Any, argument: Any) -> Any:
    return node.create_node_with_local_data((argument,))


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
