"""The logistic function and the error function."""

from __future__ import annotations

import math

import numpy as np

from pyomo_ppr.functions.base import Function, register
from pyomo_ppr.functions.precision import RELATIVE
from pyomo_ppr.maths.polynomial import Array

# Rounded up, since the tangent at 0 has no other margin, and a steeper one is safe on both sides.
_GAUSS_PEAK = 2 / math.sqrt(math.pi) * (1 + RELATIVE / 2)
_erf = np.vectorize(math.erf, otypes=[float])  # scipy.special is slow to import


class Logistic(Function):
    """1 / (1 + exp(-x))."""

    name = "logistic"
    turns = (-2 * math.atanh(3**-0.5), 2 * math.atanh(3**-0.5))
    codomain = (0.0, 1.0)
    breaks = (0.0,)

    def value(self, x: Array) -> Array:
        return 1 / (1 + np.exp(-x))

    def slope(self, x: Array) -> Array:
        return (2 * np.cosh(x / 2)) ** -2.0

    def second(self, x: Array) -> Array:
        return -np.tanh(x / 2) * self.slope(x)

    def inverse(self, y: Array, lower: Array, upper: Array) -> Array:
        return np.log(y / (1 - y))


class Erf(Function):
    """The error function."""

    name = "erf"
    turns = (-(2**-0.5), 2**-0.5)
    codomain = (-1.0, 1.0)
    breaks = (0.0,)

    def value(self, x: Array) -> Array:
        return _erf(x)

    def slope(self, x: Array) -> Array:
        return _GAUSS_PEAK * np.exp(-x * x)

    def second(self, x: Array) -> Array:
        return np.where(np.isinf(x), 0.0, -2 * x * self.slope(x))


register(Logistic(), Erf())
