"""Read Pyomo's logical expressions into formulas of three kinds of node."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from pyomo.common.numeric_types import native_types
from pyomo.core import Binary, Var
from pyomo.core.expr import logical_expr as logical
from pyomo.core.expr import relational_expr as relational
from pyomo.core.expr.visitor import StreamBasedExpressionVisitor

from pyomo_ppr.errors import PPRError
from pyomo_ppr.maths import polynomial
from pyomo_ppr.maths.clock import Clock
from pyomo_ppr.maths.polynomial import Polynomial
from pyomo_ppr.reading.expressions import ExpressionReader
from pyomo_ppr.reading.walk import associated_binary


@dataclass(eq=False)
class Gate:
    """At least ``least`` of the ``inputs`` are true. AND and OR are its two extremes."""

    least: int
    inputs: list[Formula]


@dataclass(eq=False)
class Comparison:
    """A polynomial of symbols that takes only whole values is not negative."""

    polynomial: Polynomial


class Formula(NamedTuple):
    """A gate, a comparison or the symbol of a binary variable, or the negation of one."""

    node: Gate | Comparison | int
    positive: bool = True

    def __invert__(self) -> Formula:
        return Formula(self.node, not self.positive)

    def gate(self) -> Gate | None:
        """Return the formula as a gate, with a negation moved to the inputs, if it is one."""
        node = self.node
        if not isinstance(node, Gate):
            return None
        if self.positive:
            return node
        return Gate(len(node.inputs) - node.least + 1, [~entry for entry in node.inputs])


TRUE = Formula(Gate(0, []))
FALSE = ~TRUE


def at_least(least: int, inputs: Sequence[Formula]) -> Formula:
    """Return the formula, without constant inputs."""
    least -= sum(entry == TRUE for entry in inputs)
    varying = [entry for entry in inputs if entry.node is not TRUE.node]
    if least <= 0 or least > len(varying):
        return TRUE if least <= 0 else FALSE
    return varying[0] if len(varying) == 1 else Formula(Gate(least, varying))


def any_of(*inputs: Formula) -> Formula:
    """Return the disjunction."""
    return at_least(1, inputs)


def all_of(*inputs: Formula) -> Formula:
    """Return the conjunction."""
    return at_least(len(inputs), inputs)


def same(a: Formula, b: Formula) -> Formula:
    """Return the equivalence."""
    return all_of(any_of(~a, b), any_of(a, ~b))


_CONNECTIVES = {
    logical.NotExpression: Formula.__invert__,
    logical.AndExpression: all_of,
    logical.OrExpression: any_of,
    logical.ImplicationExpression: lambda a, b: any_of(~a, b),
    logical.EquivalenceExpression: same,
    logical.XorExpression: lambda a, b: same(a, ~b),
}
# Whether each bounds the count from below, and from above.
_COUNTS = {
    logical.AtLeastExpression: (True, False),
    logical.AtMostExpression: (False, True),
    logical.ExactlyExpression: (True, True),
}


class LogicReader(StreamBasedExpressionVisitor):
    """A logical node becomes a `Formula`, and a numeric one stays a Pyomo expression.

    ``booleans`` holds, by id, each free BooleanVar met and its formula. ``counted`` holds the
    formula behind each symbol that was made to count it. ``fixed`` lists the fixed variables met.
    """

    def __init__(self, reader: ExpressionReader, clock: Clock) -> None:
        super().__init__()
        self.booleans: dict[int, tuple[Any, Formula]] = {}
        self.counted: dict[int, Formula] = {}
        self.stand_ins: set[int] = set()
        self.fixed: list[Any] = []
        self._reader, self._symbols, self._clock = reader, reader.symbols, clock
        self._known: dict[int, tuple[Any, Any]] = {}
        self._ties: list[Formula] = []
        self._component: Any = None

    def read(self, component: Any) -> Formula:
        """Return the formula of a LogicalConstraint."""
        self._component, self._ties, self._known = component, [], {}
        formula = self._truth(self.walk_expression(component.expr))
        return all_of(formula, *self._ties)

    def note(self, boolean: Any) -> None:
        """Count a BooleanVar that was met elsewhere among the ``booleans``."""
        self._truth(boolean)

    def initializeWalker(self, expression: Any) -> tuple[bool, Any]:  # noqa: N802
        return self.beforeChild(None, expression, 0)

    def beforeChild(self, _node: Any, child: Any, _index: int) -> tuple[bool, Any]:  # noqa: N802
        if child.__class__ in native_types or not child.is_expression_type():
            return False, child
        known = self._known.get(id(child))
        return (True, None) if known is None else (False, known[1])

    def exitNode(self, node: Any, args: list[Any]) -> Any:  # noqa: N802
        self._clock.check()
        self._known[id(node)] = node, self._combine(node, args)
        return self._known[id(node)][1]

    def _combine(self, node: Any, args: list[Any]) -> Any:
        kind = type(node)
        if kind in _CONNECTIVES:
            return _CONNECTIVES[kind](*map(self._truth, args))  # type: ignore[operator]
        if kind in _COUNTS:
            return self._count(args[0], [self._truth(arg) for arg in args[1:]], *_COUNTS[kind])
        if kind is logical.CountIfExpression:
            return sum(self._as_number(self._truth(arg)) for arg in args)
        if kind is logical.AllDifferentExpression:
            return all_of(*(~self._equal(*pair) for pair in itertools.combinations(args, 2)))
        if isinstance(node, relational.EqualityExpression):
            return self._equal(*args)
        if isinstance(node, relational.NotEqualExpression):
            return ~self._equal(*args)
        if isinstance(node, relational.RangedExpression):
            (low, middle, high), (first, second) = args, node.strict
            return all_of(self._below(low, middle, first), self._below(middle, high, second))
        if isinstance(node, relational.InequalityExpression):
            return self._below(args[0], args[1], node.strict)
        if node.is_named_expression_type():
            return args[0]
        if not node.is_numeric_type() or any(isinstance(arg, Formula) for arg in args):
            raise self._refusal(f"takes no '{node.getname()}' there. Rewrite it.")
        return node.create_node_with_local_data(tuple(args))

    def _truth(self, item: Any) -> Formula:
        if isinstance(item, Formula):
            return item
        if item.__class__ in native_types:
            return TRUE if item else FALSE
        if not item.is_variable_type():
            return self._constant(item)
        if not item.is_logical_type():
            raise self._refusal(f"needs a BooleanVar in place of '{item.name}'.")
        binary = associated_binary(item)
        if item.fixed:
            self.fixed.append(item)
            constant = self._constant(item)
            if binary is not None:
                self._ties.append(same(self._of_binary(binary), constant))
            return constant
        if id(item) not in self.booleans:
            formula = self._of_binary(self._stand_in() if binary is None else binary)
            self.booleans[id(item)] = item, formula
        return self.booleans[id(item)][1]

    def _of_binary(self, binary: Any) -> Formula:
        if binary.fixed:
            self.fixed.append(binary)
            return self._constant(binary)
        return Formula(self._symbols.variable(binary))

    def _constant(self, item: Any) -> Formula:
        level = item(exception=False)
        if level is None:
            raise self._refusal(f"needs a value for '{item.name}', which is fixed. Give it one.")
        return TRUE if level > 0.5 else FALSE

    def _stand_in(self) -> Any:
        """Return a binary variable that is on no model."""
        var = Var(domain=Binary)
        var.construct()
        self.stand_ins.add(self._symbols.variable(var))
        return var

    def _as_number(self, formula: Formula) -> Any:
        if formula.node is TRUE.node:
            return int(formula.positive)
        if isinstance(formula.node, int) and formula.node in self._symbols.binary:
            var = self._symbols.items[formula.node]
            return var if formula.positive else 1 - var
        var = self._stand_in()
        self.counted[self._symbols.variable(var)] = formula
        return var

    def _count(self, target: Any, inputs: list[Formula], below: bool, above: bool) -> Formula:
        goal = self._reader.read(target)
        if any(goal):
            total = sum(map(self._as_number, inputs))
            enough, few = self._below(target, total, False), self._below(total, target, False)
        else:
            level = goal.get((), 0.0)
            enough = at_least(math.ceil(level), inputs)
            few = ~at_least(math.floor(level) + 1, inputs)
        return all_of(enough if below else TRUE, few if above else TRUE)

    def _equal(self, a: Any, b: Any) -> Formula:
        return all_of(self._below(a, b, False), self._below(b, a, False))

    def _below(self, a: Any, b: Any, strict: bool) -> Formula:
        if strict:
            return ~self._below(b, a, False)
        self._clock.check()
        small, large = self._reader.read(a), self._reader.read(b)
        difference = polynomial.add([large, polynomial.scale(small, -1.0)])
        constant = difference.pop((), 0.0)
        integer = self._symbols.integer
        if not all(c.is_integer() and all(integer[s] for s in m) for m, c in difference.items()):
            raise self._refusal(
                "compares only integer variables with whole coefficients there. "
                "Put the comparison in a Disjunct, and use its indicator_var."
            )
        if not any(difference.values()) or math.isinf(constant):
            return TRUE if constant >= 0 else FALSE
        return Formula(Comparison({**difference, (): float(math.floor(constant))}))

    def _refusal(self, text: str) -> PPRError:
        return PPRError(f"In the logical constraint '{self._component.name}', ppr {text}")
