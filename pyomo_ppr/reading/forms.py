"""The Pyomo expression of a function that was made by gathering, and so has no node of its own."""

from __future__ import annotations

from functools import singledispatch
from typing import Any

from pyomo.core import expr as intrinsic

from pyomo_ppr.functions.base import Function
from pyomo_ppr.functions.composite import Composite
from pyomo_ppr.functions.entropy import XLogX
from pyomo_ppr.functions.formula import Call, Product
from pyomo_ppr.functions.power import Abs, Power, SignedPower


@singledispatch
def pyomo_form(function: Function, x: Any) -> Any:
    """Return the function of the Pyomo expression ``x``."""
    if hasattr(intrinsic, function.name):
        return getattr(intrinsic, function.name)(x)
    return intrinsic.UnaryFunctionExpression((x,), function.name, function.value)


@pyomo_form.register
def _(function: Abs, x: Any) -> Any:
    return abs(x)


@pyomo_form.register
def _(function: Power, x: Any) -> Any:
    return x**function.exponent


@pyomo_form.register
def _(function: SignedPower, x: Any) -> Any:
    return x * abs(x) ** (function.exponent - 1)


@pyomo_form.register
def _(function: XLogX, x: Any) -> Any:
    return x * intrinsic.log(x)


@pyomo_form.register
def _(function: Composite, x: Any) -> Any:
    results = [x]
    for step in function.formula:
        if isinstance(step, Call):
            results.append(pyomo_form(step.function, results[step.argument]))
        elif isinstance(step, Product):
            results.append(results[step.left] * results[step.right])
        else:
            results.append(sum(c * results[k] for c, k in step.terms) + step.constant)
    return results[-1]
