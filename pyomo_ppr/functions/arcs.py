"""The inverse trigonometric functions."""

from __future__ import annotations

import math

import numpy as np

from pyomo_ppr.functions.base import Function, register
from pyomo_ppr.maths.polynomial import Array


class Asin(Function):
    """The inverse sine."""

    name = "asin"
    turns = ()
    domain = (-1.0, 1.0)
    breaks = (0.0,)

    def value(self, x: Array) -> Array:
        return np.arcsin(x)

    def slope(self, x: Array) -> Array:
        return 1 / np.sqrt((1 - x) * (1 + x))

    def second(self, x: Array) -> Array:
        return x * self.slope(x) ** 3

    def inverse(self, y: Array, lower: Array, upper: Array) -> Array:
        return np.sin(y)


class Acos(Function):
    """The inverse cosine."""

    name = "acos"
    turns = ()
    domain = (-1.0, 1.0)
    codomain = (0.0, math.inf)
    breaks = (0.0,)
    root = 1.0

    def value(self, x: Array) -> Array:
        return np.arccos(x)

    def slope(self, x: Array) -> Array:
        return -1 / np.sqrt((1 - x) * (1 + x))

    def second(self, x: Array) -> Array:
        return x * self.slope(x) ** 3

    def inverse(self, y: Array, lower: Array, upper: Array) -> Array:
        return np.cos(y)


class Atan(Function):
    """The inverse tangent."""

    name = "atan"
    turns = (-(3**-0.5), (3**-0.5))
    breaks = (0.0,)

    def value(self, x: Array) -> Array:
        return np.arctan(x)

    def slope(self, x: Array) -> Array:
        return 1 / (1 + x * x)

    def second(self, x: Array) -> Array:
        return -2 * x * self.slope(x) ** 2

    def inverse(self, y: Array, lower: Array, upper: Array) -> Array:
        return np.tan(y)


register(Asin(), Acos(), Atan())
