"""Measure a model's own constraints at its current values."""

from __future__ import annotations

import math
from typing import Any

from pyomo.core.expr import SumExpression, value

TOLERANCE = 1e-6


def current_value(expression: Any) -> float | None:
    """Return the value of an expression, or None where it has none."""
    try:
        return float(value(expression, exception=False))
    except (TypeError, ValueError, ArithmeticError):
        return None


def constraint_violation(constraint: Any) -> float:
    """Return the violation, relative to the constraint's largest term if that is above 1."""
    lower, body, upper = constraint.to_bounded_expression(evaluate_bounds=True)
    while getattr(body, "is_named_expression_type", bool)():
        body = body.expr
    parts = [current_value(p) for p in (body.args if isinstance(body, SumExpression) else [body])]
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


def _excess(level: float, lower: float | None, upper: float | None) -> float:
    if not math.isfinite(level):
        return math.inf
    return max(
        0.0, 0.0 if lower is None else lower - level, 0.0 if upper is None else level - upper
    )
