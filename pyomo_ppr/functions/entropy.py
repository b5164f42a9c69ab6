"""x·log(x), which is convex although the product of its factors' relaxations is not."""

from __future__ import annotations

import math
from typing import Any, ClassVar

import numpy as np

from pyomo_ppr.functions.base import Function, register
from pyomo_ppr.maths.polynomial import Array


class XLogX(Function):
    """x·log(x). Like Pyomo, it has no value at 0, where its limit is 0."""

    name = "xlogx"
    turns = ()
    domain = (0.0, math.inf)
    breaks = (1 / math.e,)
    undefined: ClassVar[Any] = (0.0,)
    root = 1.0

    def value(self, x: Array) -> Array:
        return x * np.log(x)

    def slope(self, x: Array) -> Array:
        return np.log(x) + 1

    def second(self, x: Array) -> Array:
        return 1 / x

    def limit(self, point: float, towards: float) -> float:
        return 0.0


class FlooredXLogX(XLogX):
    """x·log(x), and 0 at 0."""

    name = "floored_xlogx"
    undefined = ()

    def value(self, x: Array) -> Array:
        return np.where(x == 0, 0.0, x * np.log(x))

    def error(self, x: Array, y: Array) -> Array:
        return np.where(x == 0, 0.0, super().error(x, y))


register(XLogX(), FlooredXLogX())
