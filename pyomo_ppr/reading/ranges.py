"""The range of an auxiliary, given those of its parts. No range is rounded inwards."""

from __future__ import annotations

import math
from collections.abc import Callable
from fractions import Fraction
from typing import Any

import numpy as np
from pyomo.common.errors import PyomoException
from pyomo.contrib.fbbt.fbbt import compute_bounds_on_expr
from pyomo.core.expr import Expr_ifExpression

from pyomo_ppr.maths import intervals, rounding
from pyomo_ppr.maths.intervals import Interval
from pyomo_ppr.maths.polynomial import Polynomial, degrees
from pyomo_ppr.reading.algebra import is_short
from pyomo_ppr.reading.symbols import Symbols, number
from pyomo_ppr.reading.tables import Pieces, is_piecewise

EVERYTHING = -math.inf, math.inf

_CHOICE_STEPS = 100  # an allowance for the rounding in Pyomo's bounds on an Expr_if


def auxiliary_range(symbols: Symbols, symbol: int, range_of: Callable[[int], Interval]) -> Interval:
    """Return an interval that holds the auxiliary's values; it is crossed if there are none."""
    if (kept := symbols.kept.get(symbol)) is not None:
        return (
            node_range(kept.node) if kept.meaning is None else exact_range(kept.meaning, range_of)
        )
    auxiliary = symbols.auxiliaries[symbol]
    parts = [exact_range(p, range_of) for p in auxiliary.polynomials]
    with np.errstate(all="ignore"):
        if (curve := auxiliary.curve()) is not None:
            low, high = curve[0].image(*(np.array([end]) for end in parts[0]))
            return float(low[0]), float(high[0])
        if len(parts) == 1:
            return _with_rounding(auxiliary.polynomials[0], parts[0], range_of)
        low, high = intervals.factor_range(*parts)
        return float(rounding.down(low)), float(rounding.up(high))


def _with_rounding(p: Polynomial, span: Interval, range_of: Callable[[int], Interval]) -> Interval:
    """Allow for the rounding of a sum's coefficients, unless they are too short to have any.

    3.8·(x + 0.01) is 0 at x = -0.01, but its expansion is not, and a tenth root shows that.
    """
    if len(p) < 2 or all(is_short(number(c)) for c in p.values()):
        return span
    ends = np.array([exact_range({monomial: c}, range_of) for monomial, c in p.items()])
    below, above = rounding.error(np.abs(ends).sum(axis=0)).tolist()
    return span[0] - below, span[1] + above


def node_range(node: Any) -> Interval:
    """Return what is known of a node that has no form in our functions."""
    if is_piecewise(node):
        values = Pieces.of(node.pw_linear_function, number).values
        slack = rounding.error(np.abs(values).max(), _CHOICE_STEPS)
        return float(values.min() - slack), float(values.max() + slack)
    if not isinstance(node, Expr_ifExpression):
        return EVERYTHING
    try:
        lower, upper = compute_bounds_on_expr(node)
    except (PyomoException, ArithmeticError, ValueError, TypeError, KeyError, AttributeError):
        return EVERYTHING  # the last is Pyomo 6.11's, on a condition that holds only Params
    return (
        -math.inf if lower is None else float(rounding.down(lower, _CHOICE_STEPS)),
        math.inf if upper is None else float(rounding.up(upper, _CHOICE_STEPS)),
    )


def exact_range(p: Polynomial, range_of: Callable[[int], Interval]) -> Interval:
    """Return the sum of the terms' ranges, worked out in fractions and rounded outwards.

    An allowance for rounding would turn the 0 of x - 1 on [1, 2] into a negative number.
    """
    lower: Any = 0
    upper: Any = 0
    try:
        for monomial, c in p.items():
            low = high = _exact(number(c))
            for symbol, power in degrees(monomial).items():
                a, b = map(_exact, range_of(symbol))
                ends = [a**power, b**power, *([0] if power % 2 == 0 and a < 0 < b else [])]
                corners = [x * y if x and y else 0 for x in (low, high) for y in ends]
                low, high = min(corners), max(corners)
            lower, upper = lower + low, upper + high
        floor, cap = float(lower), float(upper)
    except OverflowError:
        return EVERYTHING
    if math.isnan(floor) or math.isnan(cap):
        return EVERYTHING
    return (
        floor if floor <= lower else math.nextafter(floor, -math.inf),
        cap if cap >= upper else math.nextafter(cap, math.inf),
    )


def _exact(level: float) -> Any:
    if not math.isfinite(level):
        return level
    return int(level) if level == int(level) else Fraction(level)
