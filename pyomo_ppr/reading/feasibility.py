"""Measure a model's own constraints at its current values."""

from __future__ import annotations

import math
from typing import Any

from pyomo.core import LogicalConstraint, SOSConstraint
from pyomo.core.expr import SumExpression, identify_variables, replace_expressions, value
from pyomo.gdp import Disjunction

from pyomo_ppr.errors import PPRError
from pyomo_ppr.reading.expressions import ExpressionReader
from pyomo_ppr.reading.symbols import Symbols

TOLERANCE = 1e-6


def current_value(expression: Any) -> float | None:
    """Return the value of an expression, or None where it has none."""
    try:
        return float(value(expression, exception=False))
    except (TypeError, ValueError, ArithmeticError):
        return None


def without_cancelled(expression: Any) -> Any:
    """Put a number in place of unset variables if they cancel, as in x*y - y*x.

    No solver sees such a variable, so none gives it a value.
    """
    unset = {id(v) for v in identify_variables(expression, include_fixed=False) if v.value is None}
    if not unset:
        return expression
    symbols = Symbols()
    try:
        used = [
            symbols.items[s] for s in symbols.reach([ExpressionReader(symbols).read(expression)])
        ]
    except PPRError:
        return expression
    opaque = any(not lift.polynomials for lift in symbols.lifts.values())
    if opaque or not unset.isdisjoint(map(id, used)):
        return expression
    return replace_expressions(expression, dict.fromkeys(unset, 1.0))


def constraint_violation(constraint: Any) -> float:
    """Return the violation, relative to the constraint's largest term if that is above 1."""
    lower, body, upper = constraint.to_bounded_expression(evaluate_bounds=True)
    parts = _term_values(body)
    if None in parts:
        parts = _term_values(without_cancelled(body))
    terms = [part for part in parts if part is not None]
    if len(terms) < len(parts):
        return math.inf
    return _excess(sum(terms), lower, upper) / max([1.0, *map(abs, terms)])


def variable_violation(var: Any) -> float:
    """Return how far a variable is from its bounds and its domain."""
    if var.value is None:
        return 0.0
    fraction = abs(var.value - round(var.value)) if var.is_integer() else 0.0
    return max(fraction, _excess(var.value, *var.bounds) / max(1.0, abs(var.value)))


def condition_violation(condition: Any) -> float:
    """Return 0 if one of `other_conditions` holds, 1 if not, and inf if that cannot be told."""
    if condition.ctype is LogicalConstraint:
        truth = current_value(condition.expr)
        return math.inf if truth is None else 1.0 - truth
    if condition.ctype is Disjunction:
        count = sum((d.binary_indicator_var.value or 0.0) > 0.5 for d in condition.disjuncts)
        return float(count != 1 if condition.xor else count == 0)
    if condition.ctype is SOSConstraint:
        members = sorted(condition.get_items(), key=lambda item: value(item[1]))
        places = [k for k, (var, _) in enumerate(members) if abs(var.value or 0.0) > TOLERANCE]
        return float(bool(places) and places[-1] - places[0] >= condition.level)
    return math.inf


def _term_values(body: Any) -> list[float | None]:
    while getattr(body, "is_named_expression_type", bool)():
        body = body.expr
    return [current_value(p) for p in (body.args if isinstance(body, SumExpression) else [body])]


def _excess(level: float, lower: float | None, upper: float | None) -> float:
    if not math.isfinite(level):
        return math.inf
    return max(
        0.0, 0.0 if lower is None else lower - level, 0.0 if upper is None else level - upper
    )
