"""Bounds through non-polynomial functions, from Pyomo's FBBT on stand-in variables."""

from __future__ import annotations

import math

from pyomo.common.errors import PyomoException
from pyomo.contrib.fbbt.fbbt import compute_bounds_on_expr, fbbt
from pyomo.core import ConcreteModel, Constraint, Var

from pyomo_ppr.maths.intervals import Interval
from pyomo_ppr.maths.polynomial import variables_of
from pyomo_ppr.reading.symbols import Kept, as_expression, declared_bounds, numeric

_FAILURES = (PyomoException, ArithmeticError, ValueError, TypeError, KeyError)


def function_bounds(symbol: int, lift: Kept, known: dict[int, Interval]) -> dict[int, Interval]:
    """Return bounds on a function and on its arguments, or nothing if Pyomo finds none."""
    try:
        if not lift.args:
            lower, upper = compute_bounds_on_expr(lift.node)
            return {
                symbol: (
                    -math.inf if lower is None else lower,
                    math.inf if upper is None else upper,
                )
            }
        m = ConcreteModel()
        m.x = Var([symbol, *variables_of(lift.args)], bounds=lambda _, s: known[s])
        args = [as_expression(numeric(arg), m.x.__getitem__) for arg in lift.args]
        m.definition = Constraint(expr=m.x[symbol] == lift.rebuilt(*args))
        fbbt(m.definition)
    except _FAILURES:
        return {}
    return {s: declared_bounds(x) for s, x in m.x.items()}
