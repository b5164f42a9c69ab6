"""The Pyomo expression of a function that a rewrite made, and that so has no node of its own."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial, singledispatch
from typing import Any

import numpy as np
from pyomo.core import expr as intrinsic

from pyomo_ppr.functions.base import Function
from pyomo_ppr.functions.composite import Composite
from pyomo_ppr.functions.entropy import FlooredXLogX, XLogX
from pyomo_ppr.functions.formula import Call, Product
from pyomo_ppr.functions.jumps import Sign
from pyomo_ppr.functions.piecewise import PositivePart
from pyomo_ppr.functions.power import Abs, Power, SignedPower
from pyomo_ppr.functions.sigmoids import Logistic


class PyomoCallable:
    """One of our functions, as Pyomo calls one. The reader takes it back as it is."""

    def __init__(self, function: Function) -> None:
        self.function = function

    def __call__(self, x: float) -> float:
        with np.errstate(all="ignore"):
            level = float(self.function.value(np.array([x], float))[0])
        if not math.isfinite(level):
            raise ValueError(f"{self.function.name} has no value at {x}")
        return level


def operation_of(function: Function) -> Callable[[Any], Any]:
    """Return what makes the function's Pyomo expression from that of its argument."""
    return partial(pyomo_form, function)


@singledispatch
def pyomo_form(function: Function, x: Any) -> Any:
    """Return the function of the Pyomo expression ``x``."""
    if hasattr(intrinsic, function.name):
        return getattr(intrinsic, function.name)(x)
    return intrinsic.UnaryFunctionExpression((x,), function.name, PyomoCallable(function))


@pyomo_form.register
def _(function: Abs, x: Any) -> Any:
    return abs(x)


@pyomo_form.register
def _(function: Power, x: Any) -> Any:
    return intrinsic.sqrt(x) if function.exponent == 0.5 else x**function.exponent


@pyomo_form.register
def _(function: PositivePart, x: Any) -> Any:
    return intrinsic.numeric_expr.MaxExpression((x, 0.0))


@pyomo_form.register
def _(function: Sign, x: Any) -> Any:
    return x / abs(x)


@pyomo_form.register
def _(function: Logistic, x: Any) -> Any:
    return 1 / (1 + intrinsic.exp(-x))


@pyomo_form.register
def _(function: FlooredXLogX, x: Any) -> Any:
    return intrinsic.UnaryFunctionExpression((x,), function.name, PyomoCallable(function))


@pyomo_form.register
def _(function: SignedPower, x: Any) -> Any:
    if function.exponent < 1:  # a negative power of abs(x) would have no value at 0
        return intrinsic.UnaryFunctionExpression((x,), function.name, PyomoCallable(function))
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
