"""The exponential and the logarithms."""

from __future__ import annotations

import math
from typing import Any, ClassVar

import numpy as np

from pyomo_ppr.functions.base import Function, register
from pyomo_ppr.maths.polynomial import Array


class Exp(Function):
    """e**x."""

    name = "exp"
    turns = ()
    codomain = (0.0, math.inf)

    def value(self, x: Array) -> Array:
        return np.exp(x)

    def slope(self, x: Array) -> Array:
        return np.exp(x)

    def second(self, x: Array) -> Array:
        return np.exp(x)

    def inverse(self, y: Array, lower: Array, upper: Array) -> Array:
        return np.log(y)


class Log(Function):
    """The natural logarithm."""

    name = "log"
    turns: ClassVar[Any] = ()
    domain = (0.0, math.inf)
    undefined: ClassVar[Any] = (0.0,)
    root = 1.0

    def value(self, x: Array) -> Array:
        return np.log(x)

    def slope(self, x: Array) -> Array:
        return 1 / x

    def second(self, x: Array) -> Array:
        return -1 / (x * x)

    def inverse(self, y: Array, lower: Array, upper: Array) -> Array:
        return np.exp(y)


class FlooredLog(Log):
    """The logarithm, with a value at 0 that is below its value at every other float.

    It is concave and rising on the floats, which are all that Pyomo can evaluate.
    """

    name = "floored_log"
    turns = None
    codomain = (-750.0, math.inf)  # the least positive float has a logarithm of -744.4
    undefined = ()

    def value(self, x: Array) -> Array:
        return np.maximum(np.log(x), self.codomain[0])


class Log10(Function):
    """The logarithm to base 10."""

    name = "log10"
    turns = ()
    domain = (0.0, math.inf)
    undefined = (0.0,)
    root = 1.0

    def value(self, x: Array) -> Array:
        return np.log10(x)

    def slope(self, x: Array) -> Array:
        return 1 / (math.log(10) * x)

    def second(self, x: Array) -> Array:
        return -1 / (math.log(10) * x * x)

    def inverse(self, y: Array, lower: Array, upper: Array) -> Array:
        return 10.0**y


register(Exp(), Log(), FlooredLog(), Log10())
