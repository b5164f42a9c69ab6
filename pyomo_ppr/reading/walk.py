"""Walks that visit a shared subexpression once.

Pyomo's ``value``, ``str`` and ``identify_variables`` follow every path through an expression,
which takes exponential time when each named Expression of a chain uses the last one twice.
"""

from __future__ import annotations

import math
import weakref
from collections.abc import Collection, Container, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from pyomo.common.numeric_types import native_types
from pyomo.core.expr import Expr_ifExpression, value
from pyomo.core.expr.numeric_expr import (
    LinearExpression,
    MonomialTermExpression,
    NegationExpression,
    ProductExpression,
    SumExpression,
)

from pyomo_ppr.reading.domains import has_gaps

_PRODUCTS = (ProductExpression, MonomialTermExpression)
_EXACT = (SumExpression, ProductExpression, NegationExpression)
_LONGEST_TEXT = 120  # characters of an expression in a message
_MOST_PRINTED_NODES = 20_000  # Pyomo prints this many in a few hundredths of a second


def is_leaf(node: Any) -> bool:
    """Return whether a node is a number, a variable, a Param or a unit."""
    return node.__class__ in native_types or not node.is_expression_type()


def in_double(number: Any) -> Any:
    """Return a NumPy number as Python's: one float32 makes all arithmetic on it single."""
    return number.item() if isinstance(number, np.generic) else number


def nodes_of(expression: Any, closed: Container[Any] = ()) -> Iterator[Any]:
    """Yield each distinct node that is not a plain number, parents first and left to right.

    The named expressions in ``closed`` are passed over.
    """
    seen: set[int] = set()
    pending = [expression]
    while pending:
        node = pending.pop()
        if node.__class__ in native_types or id(node) in seen:
            continue
        if closed and node.is_named_expression_type() and node in closed:
            continue
        seen.add(id(node))
        yield node
        if node.is_expression_type():
            pending += node.args[::-1]


def leaves(expression: Any) -> Iterator[Any]:
    """Yield the distinct variables, Params and units of an expression."""
    return (node for node in nodes_of(expression) if not node.is_expression_type())


def variables_in(expression: Any) -> Iterator[Any]:
    """Yield the distinct variables of an expression, fixed ones included."""
    return (leaf for leaf in leaves(expression) if leaf.is_variable_type())


def is_fixed(expression: Any) -> bool:
    """Return whether an expression holds no free variable."""
    return all(var.fixed for var in variables_in(expression))


def is_whole(expression: Any) -> bool:
    """Return whether an expression only adds and multiplies whole numbers, which is exact."""
    if expression.__class__ in native_types:
        return float(expression).is_integer()
    for node in nodes_of(expression):
        if node.is_expression_type():
            plain = (arg for arg in node.args if arg.__class__ in native_types)
            exact = isinstance(node, _EXACT) or node.is_named_expression_type()
            if not (exact and all(float(arg).is_integer() for arg in plain)):
                return False
        elif node.is_variable_type() and not node.fixed:
            if not (node.is_logical_type() or (not has_gaps(node) and node.is_integer())):
                return False
        elif not float(value(node, exception=False) or 0.0).is_integer():
            return False
    return True


def associated_binary(boolean: Any) -> Any:
    """Return a BooleanVar's binary variable, or None. Pyomo's own method may add one."""
    link = boolean._associated_binary
    return link() if isinstance(link, weakref.ref) else None


@contextmanager
def holding(values: Collection[tuple[Any, Any]]) -> Iterator[None]:
    """Give variables values for a while, leaving no trace."""
    # set_value would also mark the variables as fresh, and move their Boolean twins.
    saved = [(var, var._value) for var, _ in values]
    try:
        for var, level in values:
            var._value = level
        yield
    finally:
        for var, level in saved:
            var._value = level


def is_larger(expression: Any, limit: int) -> bool:
    """Return whether an expression, with every shared part written out, has over limit nodes."""
    pending = [expression]
    while pending and limit >= 0:
        node = pending.pop()
        limit -= 1
        if not is_leaf(node):
            pending += node.args
    return limit < 0


def evaluate(expression: Any) -> Any:
    """Return the value by Pyomo's own operations; raise what they raise where there is none.

    An ``Expr_if`` evaluates only the branch that it takes.
    """
    if is_leaf(expression):
        return _leaf_value(expression)
    known: dict[int, Any] = {}

    def value_of(node: Any) -> Any:
        return _leaf_value(node) if is_leaf(node) else known[id(node)]

    def waiting(args: Any) -> list[Any]:
        return [arg for arg in args if not is_leaf(arg) and id(arg) not in known]

    pending = [expression]
    while pending:
        node = pending[-1]
        if id(node) in known:
            pending.pop()
            continue
        args, choice = node.args, isinstance(node, Expr_ifExpression)
        if choice:
            args = args[:1] if waiting(args[:1]) else [args[1 if value_of(args[0]) else 2]]
        if missing := waiting(args):
            pending += missing
        else:
            values = [value_of(arg) for arg in args]
            known[id(node)] = values[0] if choice else node._apply_operation(values)
    return known[id(expression)]


def polynomial_value(expression: Any) -> float | None:
    """Return the value of a sum of plain products, ten times faster than a walk; else None."""
    terms = polynomial_terms(expression)
    return None if terms is None else math.fsum(terms)


def polynomial_terms(expression: Any) -> list[float] | None:
    """Return the terms' values, if the expression is a sum of plain products with a value."""
    if not isinstance(expression, SumExpression):
        return None
    terms = []
    parts: list[Any] = []
    for part in expression.args:
        parts += part.args if part.__class__ is LinearExpression else [part]
    for term in parts:
        factors = []
        while term.__class__ in _PRODUCTS:
            term, last = term.args
            factors.append(last)
        factors.append(term)
        try:
            levels = [f if f.__class__ in native_types else f._value for f in reversed(factors)]
            terms.append(math.prod(map(float, levels)))
        except (AttributeError, TypeError, ValueError, ArithmeticError):
            return None
    return terms if math.isfinite(sum(map(abs, terms))) else None


def describe(expression: Any) -> str:
    """Return a short text of an expression, for messages."""
    if is_larger(expression, _MOST_PRINTED_NODES):
        names = [var.name for _, var in zip(range(4), variables_in(expression), strict=False)]
        return f"a long expression in {', '.join(names[:3])}{', ...' * (len(names) > 3)}"
    text = str(expression)
    return text if len(text) <= _LONGEST_TEXT else f"{text[:80]} ... {text[-30:]}"


def _leaf_value(leaf: Any) -> Any:
    if leaf.__class__ in native_types:
        return in_double(leaf)
    level = value(leaf, exception=False)  # with exception=True, Pyomo also logs an error
    if level is None:
        raise ValueError(f"'{leaf}' has no value")
    return in_double(level)
