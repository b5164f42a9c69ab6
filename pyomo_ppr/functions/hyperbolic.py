"""The hyperbolic functions and their inverses."""

from __future__ import annotations

import math

import numpy as np

from pyomo_ppr.functions.base import Function, register
from pyomo_ppr.maths.polynomial import Array


class Sinh(Function):
    """The hyperbolic sine."""

    name = "sinh"
    turns = ()
    breaks = (0.0,)

    def value(self, x: Array) -> Array:
        return np.sinh(x)

    def slope(self, x: Array) -> Array:
        return np.cosh(x)

    def second(self, x: Array) -> Array:
        return np.sinh(x)

    def inverse(self, y: Array, lower: Array, upper: Array) -> Array:
        return np.arcsinh(y)


class Cosh(Function):
    """The hyperbolic cosine."""

    name = "cosh"
    turns = ()
    codomain = (1.0, math.inf)
    breaks = (0.0,)

    def value(self, x: Array) -> Array:
        return np.cosh(x)

    def slope(self, x: Array) -> Array:
        return np.sinh(x)

    def second(self, x: Array) -> Array:
        return np.cosh(x)

    def inverse(self, y: Array, lower: Array, upper: Array) -> Array:
        return np.where(lower < 0, -1.0, 1.0) * np.arccosh(y)


class Tanh(Function):
    """The hyperbolic tangent."""

    name = "tanh"
    turns = (-math.atanh(3**-0.5), math.atanh(3**-0.5))
    codomain = (-1.0, 1.0)
    breaks = (0.0,)

    def value(self, x: Array) -> Array:
        return np.tanh(x)

    def slope(self, x: Array) -> Array:
        return np.cosh(x) ** -2.0

    def second(self, x: Array) -> Array:
        return -2 * np.tanh(x) * self.slope(x)

    def inverse(self, y: Array, lower: Array, upper: Array) -> Array:
        return np.arctanh(y)


class Asinh(Function):
    """The inverse hyperbolic sine."""

    name = "asinh"
    turns = (-(2**-0.5), (2**-0.5))
    breaks = (0.0,)

    def value(self, x: Array) -> Array:
        return np.arcsinh(x)

    def slope(self, x: Array) -> Array:
        return 1 / np.hypot(1.0, x)

    def second(self, x: Array) -> Array:
        return -x * self.slope(x) ** 3

    def inverse(self, y: Array, lower: Array, upper: Array) -> Array:
        return np.sinh(y)


class Acosh(Function):
    """The inverse hyperbolic cosine."""

    name = "acosh"
    turns = ()
    domain = (1.0, math.inf)
    codomain = (0.0, math.inf)
    root = 1.0

    def value(self, x: Array) -> Array:
        return np.arccosh(x)

    def slope(self, x: Array) -> Array:
        return 1 / (np.sqrt(x - 1) * np.sqrt(x + 1))

    def second(self, x: Array) -> Array:
        return -x * self.slope(x) ** 3

    def inverse(self, y: Array, lower: Array, upper: Array) -> Array:
        return np.cosh(y)


class Atanh(Function):
    """The inverse hyperbolic tangent."""

    name = "atanh"
    turns = ()
    domain = (-1.0, 1.0)
    breaks = (0.0,)
    undefined = (-1.0, 1.0)

    def value(self, x: Array) -> Array:
        return np.arctanh(x)

    def slope(self, x: Array) -> Array:
        return 1 / ((1 - x) * (1 + x))

    def second(self, x: Array) -> Array:
        return 2 * x * self.slope(x) ** 2

    def inverse(self, y: Array, lower: Array, upper: Array) -> Array:
        return np.tanh(y)


register(Sinh(), Cosh(), Tanh(), Asinh(), Acosh(), Atanh())
