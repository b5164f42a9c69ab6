"""Powers with any constant exponent, the absolute value, and powers that keep their sign."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pyomo_ppr.functions.base import Function, register
from pyomo_ppr.functions.pieces import Pieces
from pyomo_ppr.maths.polynomial import Array


@dataclass(frozen=True)
class Power(Function):
    """x**exponent. A fractional exponent needs x >= 0, and a negative one has a pole at 0."""

    exponent: float
    turns = ()

    def __post_init__(self) -> None:
        object.__setattr__(self, "exponent", float(self.exponent))

    @property
    def name(self) -> str:
        return "sqrt" if self.exponent == 0.5 else f"x**{self.exponent:.15g}"

    @cached_property
    def domain(self) -> tuple[float, float]:
        return (-math.inf if self.exponent.is_integer() else 0.0, math.inf)

    @cached_property
    def codomain(self) -> tuple[float, float]:
        return (-math.inf if self.exponent % 2 == 1 else 0.0, math.inf)

    @property
    def breaks(self) -> tuple[float, ...]:
        return (0.0,) if self.exponent.is_integer() and self.exponent not in (0, 1) else ()

    @property
    def undefined(self) -> tuple[float, ...]:
        return (0.0,) if self.exponent < 0 else ()

    @cached_property
    def pieces(self) -> Pieces:
        # Derivatives at a sample point would underflow for a large exponent.
        p = self.exponent
        curvature, trend = (-1 if 0 < p < 1 else 1), (-1 if p < 0 else 1)
        if not self.breaks:
            none = np.zeros(0)
            return Pieces(
                np.array(self.domain), np.array([curvature]), np.array([trend]), none, none
            )
        mirror = -1 if p % 2 else 1
        at_zero = np.array([0.0, 0.0] if p > 0 else [mirror * math.inf, math.inf])
        edges = np.array([-math.inf, 0.0, math.inf])
        curvatures, trends = np.array([mirror, 1]), np.array([-mirror * trend, trend])
        return Pieces(edges, curvatures, trends, at_zero[:1], at_zero[1:])

    def value(self, x: Array) -> Array:
        return x**self.exponent

    def slope(self, x: Array) -> Array:
        return _scaled_power(self.exponent, x, self.exponent - 1)

    def second(self, x: Array) -> Array:
        return _scaled_power(self.exponent * (self.exponent - 1), x, self.exponent - 2)

    def inverse(self, y: Array, lower: Array, upper: Array) -> Array:
        if self.exponent in (0, 1):
            return y.copy()
        return np.where(lower < 0, -1.0, 1.0) * np.abs(y) ** (1 / self.exponent)


def _scaled_power(factor: float, x: Array, exponent: float) -> Array:
    return factor * x**exponent if factor else np.zeros(len(x))


class Abs(Function):
    """abs(x), whose slope at 0 is taken as 0."""

    name = "abs"
    turns = ()
    codomain = (0.0, math.inf)
    breaks = kinks = (0.0,)

    def value(self, x: Array) -> Array:
        return np.abs(x)

    def slope(self, x: Array) -> Array:
        return np.sign(x)

    def second(self, x: Array) -> Array:
        return np.zeros(len(x))

    def inverse(self, y: Array, lower: Array, upper: Array) -> Array:
        return np.where(lower < 0, -y, y)


@dataclass(frozen=True)
class SignedPower(Function):
    """x·abs(x)**(exponent - 1) for a positive exponent, as in a pipe's pressure drop."""

    exponent: float
    turns = ()
    breaks = (0.0,)

    def __post_init__(self) -> None:
        if not self.exponent > 0:
            raise ValueError(f"A signed power needs a positive exponent, not {self.exponent}.")
        object.__setattr__(self, "exponent", float(self.exponent))

    @property
    def name(self) -> str:
        return f"x*abs(x)**{self.exponent - 1:.15g}"

    def value(self, x: Array) -> Array:
        return np.copysign(np.abs(x) ** self.exponent, x)

    def slope(self, x: Array) -> Array:
        return self.exponent * np.abs(x) ** (self.exponent - 1)

    def second(self, x: Array) -> Array:
        p = self.exponent
        return p * (p - 1) * np.sign(x) * np.abs(x) ** (p - 2)

    def inverse(self, y: Array, lower: Array, upper: Array) -> Array:
        return np.copysign(np.abs(y) ** (1 / self.exponent), y)


register(Power(0.5), Abs())
