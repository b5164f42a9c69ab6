"""Measure a model's own constraints at its current values, by the one tolerance policy."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

from pyomo.common.numeric_types import native_types
from pyomo.core import LogicalConstraint, SOSConstraint
from pyomo.core.expr import Expr_ifExpression, RangedExpression
from pyomo.core.expr.numeric_expr import (
    DivisionExpression,
    MaxExpression,
    MinExpression,
    NegationExpression,
    ProductExpression,
    SumExpression,
)
from pyomo.gdp import Disjunction

from pyomo_ppr.errors import PPRError
from pyomo_ppr.model import tolerance
from pyomo_ppr.reading.expressions import ExpressionReader
from pyomo_ppr.reading.symbols import Symbols
from pyomo_ppr.reading.walk import evaluate, is_leaf, polynomial_value, variables_in

TOLERANCE = tolerance.TOLERANCE

_NO_VALUE = (TypeError, ValueError, ArithmeticError)
# Constants and integers carry only the rounding of the data and of their own product, which is
# this share of what the policy allows a computed point.
_EXACT_SHARE = 1 / 32
_LARGEST_WHOLE = 2.0**53  # up to here, sums and products of whole numbers are not rounded at all

# An expression's value, the size of its largest term with a continuous variable (None if it has
# no such variable), and the sum of the magnitudes of those of its terms that may be rounded.
_Measure = tuple[Any, float | None, float]


def current_value(expression: Any) -> float | None:
    """Return the value of an expression, or None where it has none that is real."""
    try:
        level = polynomial_value(expression)
        return float(evaluate(expression)) if level is None else level
    except _NO_VALUE:
        return None


def value_without_cancelled(expression: Any) -> float | None:
    """Return the value as `current_value` does, needing none for a variable that cancels."""
    measure = _measured(expression)
    return None if measure is None else float(measure[0])


def constraint_violation(constraint: Any, rounded: bool = False) -> float:
    """Return the violation in units in which `TOLERANCE` is allowed; inf if the row has no value.

    That is relative to the row's largest term in a continuous variable, if that is above 1.
    It is quicker if the integers are known to be ``rounded`` already, and may then overstate a
    violation that is allowed.
    """
    relation = constraint.expr
    ranged = isinstance(relation, RangedExpression)
    lower, body, upper = relation.args if ranged else constraint.to_bounded_expression()
    low = -math.inf if lower is None else current_value(lower)
    high = math.inf if upper is None else current_value(upper)
    level = polynomial_value(body) if rounded else None
    if low is None or high is None:
        return math.inf
    if level is not None and (excess := _excess(level, low, high)) <= TOLERANCE:
        return excess
    measure = _measured(body)
    if measure is None:
        return math.inf
    level, size, magnitude = measure
    excess = _excess(level, low, high)
    if not 0 < excess < math.inf:
        return excess
    return TOLERANCE * excess / float(tolerance.allowance(size or 0.0, magnitude))


def variable_violation(var: Any) -> float:
    """Return how far a variable is from its bounds and its domain."""
    level = var.value
    if level is None:
        return 0.0
    try:
        level, (lower, upper) = float(level), var.bounds
    except _NO_VALUE:
        return math.inf
    excess = _excess(
        level, -math.inf if lower is None else lower, math.inf if upper is None else upper
    )
    if excess == math.inf:
        return excess
    if var.is_integer():
        return max(excess, abs(level - round(level)))
    if var.is_continuous() or level in var.domain:
        return excess / max(1.0, abs(level))
    return max(excess, 1.0)  # in a gap of its domain


def condition_violation(condition: Any) -> float:
    """Return 0 if one of `other_conditions` holds, 1 if not, and inf if that cannot be told."""
    if condition.ctype is LogicalConstraint:
        truth = current_value(condition.expr)
        return math.inf if truth is None else 1.0 - truth
    if condition.ctype is Disjunction:
        count = sum((d.binary_indicator_var.value or 0.0) > 0.5 for d in condition.disjuncts)
        return float(count != 1 if condition.xor else count == 0)
    if condition.ctype is SOSConstraint:
        members = sorted(condition.get_items(), key=lambda item: evaluate(item[1]))
        places = [k for k, (var, _) in enumerate(members) if abs(var.value or 0.0) > TOLERANCE]
        return float(bool(places) and places[-1] - places[0] >= condition.level)
    return math.inf


def _excess(level: float, lower: float, upper: float) -> float:
    if not math.isfinite(level) or math.isnan(lower) or math.isnan(upper):
        return math.inf
    return max(0.0, lower - level, level - upper)


def _measured(expression: Any) -> _Measure | None:
    try:
        return _measure(expression, {})
    except _NO_VALUE:
        stand_ins = _cancelled(expression)
    try:
        return _measure(expression, stand_ins) if stand_ins else None
    except _NO_VALUE:
        return None


def _cancelled(expression: Any) -> dict[int, float]:
    """Return a number for each unset variable, by id, if they all cancel as in x*y - y*x.

    No solver sees such a variable, so none gives it a value.
    """
    unset = {id(v) for v in variables_in(expression) if v.value is None and not v.fixed}
    if not unset:
        return {}
    symbols = Symbols()
    try:
        used = symbols.reach([ExpressionReader(symbols).read(expression)])
    except (PPRError, *_NO_VALUE):
        return {}
    opaque = any(not lift.polynomials for lift in symbols.lifts.values())
    if opaque or any(id(symbols.items[s]) in unset for s in used):
        return {}
    return dict.fromkeys(unset, 1.0)


def _measure(expression: Any, stand_ins: Mapping[int, float]) -> _Measure:
    """Walk each distinct node once, with no recursion; raise where Pyomo finds no real value."""
    if is_leaf(expression):
        return _leaf(expression, stand_ins)
    known: dict[int, _Measure] = {}
    pending: list[tuple[Any, Any, list[_Measure]]] = [(expression, _operands(expression), [])]
    while True:
        node, operands, parts = pending[-1]
        for child in operands:
            if child.__class__ in native_types:
                parts.append(_exact(child))
            elif id(child) in known:
                parts.append(known[id(child)])
            elif child.is_expression_type():
                pending.append((child, _operands(child), []))
                break
            else:
                parts.append(known.setdefault(id(child), _leaf(child, stand_ins)))
        else:
            known[id(node)] = measure = _combined(node, parts)
            pending.pop()
            if not pending:
                return measure
            pending[-1][2].append(measure)


def _operands(node: Any) -> Any:
    if isinstance(node, Expr_ifExpression):
        return iter([node.args[1 if evaluate(node.args[0]) else 2]])
    return iter(node.args)


def _leaf(leaf: Any, stand_ins: Mapping[int, float]) -> _Measure:
    if leaf.__class__ in native_types or not leaf.is_variable_type():
        return _exact(evaluate(leaf))
    level = stand_ins.get(id(leaf), leaf.value)
    if leaf.is_integer() and abs(level - round(level)) <= TOLERANCE:
        return _exact(float(round(level)))  # or a big-M would turn that tolerance into slack
    return _exact(level) if leaf.fixed or leaf.is_integer() else (level, abs(level), abs(level))


def _exact(level: Any) -> _Measure:
    return level, None, _EXACT_SHARE * abs(level)


def _combined(node: Any, parts: list[_Measure]) -> _Measure:
    if isinstance(node, SumExpression):
        sizes = [size for _, size, _ in parts if size is not None]
        level = math.fsum([part[0] for part in parts])
        rounded = [
            magnitude
            for term, size, magnitude in parts
            if size is not None or term % 1 or abs(term) > _LARGEST_WHOLE
        ]
        return level, max(sizes, default=None), sum(rounded)
    if isinstance(node, ProductExpression):
        (a, a_size, a_magnitude), (b, b_size, b_magnitude) = parts
        # A factor counts at its value, so that M·(1 - b)·x is small where 1 - b is.
        sizes = [s * abs(other) for s, other in ((a_size, b), (b_size, a)) if s is not None]
        magnitude = max(a_magnitude * abs(b), b_magnitude * abs(a))
        if a_size is not None and b_size is not None:
            return a * b, min(sizes), magnitude
        return a * b, max(sizes, default=None), magnitude
    level, size, magnitude = parts[0]
    if isinstance(node, NegationExpression):
        return -level, size, magnitude
    if node.is_named_expression_type() or isinstance(node, Expr_ifExpression):
        return parts[0]
    if isinstance(node, DivisionExpression) and parts[1][1] is None:
        divisor = parts[1][0]
        return level / divisor, size and size / abs(divisor), magnitude / abs(divisor)
    result = node._apply_operation([part[0] for part in parts])
    if isinstance(result, complex):
        raise ValueError("a power of a negative number is complex")
    if isinstance(node, MaxExpression | MinExpression):
        return parts[[part[0] for part in parts].index(result)]
    size = _size_of_function(result, parts)
    return _exact(result) if size is None else (result, size, abs(result))


def _size_of_function(result: float, parts: list[_Measure]) -> float | None:
    """A function is one term, of which only its arguments' continuous share buys slack.

    So abs(x + M·b) gets no more than x would.
    """
    sizes = [size for _, size, _ in parts if size is not None]
    if not sizes:
        return None
    largest = max(abs(level) for level, size, _ in parts if size is not None)
    return abs(result) * (min(1.0, max(sizes) / largest) if largest else 1.0)
