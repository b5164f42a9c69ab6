"""An expression's value at the current point, with the sizes of its terms as they were written."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from pyomo.common.numeric_types import native_types
from pyomo.core.expr import Expr_ifExpression
from pyomo.core.expr.numeric_expr import (
    DivisionExpression,
    MaxExpression,
    MinExpression,
    NegationExpression,
    ProductExpression,
    SumExpression,
)

from pyomo_ppr.reading.domains import has_gaps
from pyomo_ppr.reading.walk import evaluate, in_double, is_leaf

NO_VALUE = (TypeError, ValueError, ArithmeticError)

# Constants and integers carry only the rounding of the data and of their own product, which is
# this share of what the policy allows a computed point.
_EXACT_SHARE = 1 / 32
_LARGEST_WHOLE = 2.0**53  # up to here, sums and products of whole numbers are not rounded at all
# A variable factor can magnify without limit the rounding of a sum that cancels. That counts for
# no more than this many times the product, which allows 2e-5 of it.
_MOST_MAGNIFIED = 1e9
_NUDGE = 1e-6  # the relative step by which a function's sensitivity is measured


class Measure(NamedTuple):
    """An expression at a point.

    Attributes:
        level: Its value.
        size: The size of its largest term with a continuous variable; None if it has none.
        magnitude: The sum of the magnitudes of those of its terms that may be rounded.
        largest: The size of its largest term of any kind.
        sensitivity: How far it moves for each relative move of its continuous variables.
        vanishes: Whether each term is zero, once the variables move within the tolerance.
        varies: Whether it holds a variable that is not fixed.
    """

    level: Any
    size: float | None
    magnitude: float
    largest: float
    sensitivity: float
    vanishes: bool
    varies: bool


class Measurer:
    """``unit_of`` gives a variable's own scale, and ``stand_ins`` values for some, by id."""

    def __init__(
        self, tolerance: float, unit_of: Callable[[Any], float], stand_ins: Mapping[int, float]
    ) -> None:
        self._tolerance, self._unit_of, self._stand_ins = tolerance, unit_of, stand_ins

    def measure(self, expression: Any) -> Measure:
        """Walk each distinct node once, with no recursion; raise where Pyomo finds no value."""
        if is_leaf(expression):
            return self._leaf(expression)
        known: dict[int, Measure] = {}
        pending: list[tuple[Any, Any, list[Measure]]] = [(expression, _operands(expression), [])]
        while True:
            node, operands, parts = pending[-1]
            for child in operands:
                if child.__class__ in native_types:
                    parts.append(_exact(in_double(child)))
                elif id(child) in known:
                    parts.append(known[id(child)])
                elif child.is_expression_type():
                    pending.append((child, _operands(child), []))
                    break
                else:
                    parts.append(known.setdefault(id(child), self._leaf(child)))
            else:
                known[id(node)] = measure = self._combined(node, parts)
                pending.pop()
                if not pending:
                    return measure
                pending[-1][2].append(measure)

    def _leaf(self, leaf: Any) -> Measure:
        if leaf.__class__ in native_types or not leaf.is_variable_type():
            return _exact(evaluate(leaf))
        level = in_double(self._stand_ins.get(id(leaf), leaf.value))
        integer = leaf.is_logical_type() or (not has_gaps(leaf) and leaf.is_integer())
        if integer and abs(level - round(level)) <= self._tolerance:
            level = float(round(level))  # or a big-M would turn that tolerance into slack
        if integer:
            return _exact(level, varies=not leaf.fixed)
        size = abs(level)
        vanishes = size <= self._tolerance and size <= self._tolerance * self._unit_of(leaf)
        if leaf.fixed:  # perhaps at the noise that another solve left in it
            return _exact(level)._replace(vanishes=vanishes)
        return Measure(level, size, size, size, size, vanishes, True)

    def _combined(self, node: Any, parts: list[Measure]) -> Measure:
        if isinstance(node, SumExpression):
            return _sum(parts)
        if isinstance(node, ProductExpression):
            return self._product(*parts)
        first = parts[0]
        if isinstance(node, NegationExpression):
            return first._replace(level=-first.level)
        if node.is_named_expression_type() or isinstance(node, Expr_ifExpression):
            return first
        if isinstance(node, DivisionExpression) and parts[1].size is None:
            divisor = parts[1]
            quotient = self._product(first, _exact(1 / divisor.level, divisor.varies))
            return quotient._replace(level=first.level / divisor.level)
        levels = [part.level for part in parts]
        result = node._apply_operation(levels)
        if isinstance(result, complex):
            raise ValueError("a power of a negative number is complex")
        if isinstance(node, MaxExpression | MinExpression):
            return parts[levels.index(result)]
        return self._function(node, result, parts)

    def _is_zero(self, part: Measure) -> bool:
        """Return whether a factor or an argument is zero within the tolerance, as x - 1 can be."""
        return part.vanishes or abs(part.level) <= self._tolerance * part.sensitivity

    def _product(self, a: Measure, b: Measure) -> Measure:
        if (a.size is not None, a.varies) > (b.size is not None, b.varies):
            a, b = b, a  # the more constant factor is first
        level, weight = a.level * b.level, abs(a.level)
        own = abs(level)
        # A factor counts at its value, so that M·(1 - b)·x is small where 1 - b is.
        magnitude = max(a.magnitude * abs(b.level), b.magnitude * weight)
        sensitivity = a.sensitivity * abs(b.level) + b.sensitivity * weight
        if b.size is None:
            return Measure(
                level, None, magnitude, own, 0.0, self._is_zero(a) or self._is_zero(b), b.varies
            )
        if not a.varies:  # which only changes the units of the terms of b
            size, largest, vanishes = b.size * weight, b.largest * weight, b.vanishes or not weight
            return Measure(level, size, magnitude, largest, sensitivity, vanishes, True)
        if a.size is None:
            size = min(b.size * weight, max(b.size, own))
        else:
            size = min(a.size * abs(b.level), b.size * weight)
        magnitude = min(magnitude, max(_MOST_MAGNIFIED * max(own, 1.0), b.magnitude))
        vanishes = self._is_zero(a) or self._is_zero(b)
        return Measure(level, size, magnitude, own, sensitivity, vanishes, True)

    def _function(self, node: Any, result: Any, parts: list[Measure]) -> Measure:
        """A function is one term, of which only its arguments' continuous share buys slack.

        So abs(x + M·b) gets no more than x would.
        """
        continuous = [(part.size, abs(part.level)) for part in parts if part.size is not None]
        if not continuous:
            return _exact(result, any(part.varies for part in parts))
        size, argument = map(max, zip(*continuous, strict=True))
        own = abs(result)
        size = own * (min(1.0, size / argument) if argument else 1.0)
        sensitivity = _sensitivity(node, result, parts)
        at_zeros = [0.0 if self._is_zero(part) else part.level for part in parts]
        vanishes = own <= self._tolerance * sensitivity or _applied(node, at_zeros) == 0
        return Measure(result, size, own, own, sensitivity, vanishes, True)


def _operands(node: Any) -> Any:
    if isinstance(node, Expr_ifExpression):
        return iter([node.args[1 if evaluate(node.args[0]) else 2]])
    return iter(node.args)


def _exact(level: Any, varies: bool = False) -> Measure:
    return Measure(level, None, _EXACT_SHARE * abs(level), abs(level), 0.0, not level, varies)


def _sum(parts: list[Measure]) -> Measure:
    levels, sizes, magnitudes, largest, sensitivities, vanishes, varies = zip(*parts, strict=True)
    rounded = [
        magnitude
        for term, size, magnitude in zip(levels, sizes, magnitudes, strict=True)
        if size is not None or term % 1 or abs(term) > _LARGEST_WHOLE
    ]
    return Measure(
        math.fsum(levels),
        max((size for size in sizes if size is not None), default=None),
        sum(rounded),
        max(largest),
        sum(sensitivities),
        all(vanishes),
        any(varies),
    )


def _sensitivity(node: Any, result: float, parts: list[Measure]) -> float:
    """Move each argument both ways. The smaller change counts, so that a jump does not."""
    levels, total = [part.level for part in parts], 0.0
    for place, part in enumerate(parts):
        if step := _NUDGE * part.sensitivity:
            moved = (part.level - step, part.level + step)
            near = (_applied(node, [*levels[:place], x, *levels[place + 1 :]]) for x in moved)
            total += min((abs(y - result) for y in near if y is not None), default=0.0)
    return total / _NUDGE


def _applied(node: Any, levels: list[Any]) -> float | None:
    try:
        result = float(node._apply_operation(levels))
    except NO_VALUE:
        return None
    return result if math.isfinite(result) else None
