# cython: wraparound=False
"""A function's value, slope and rounding error at one point, for the core's loops.

`Scalar` asks the function's own NumPy methods, so any function works. The others are quicker.
"""

from typing import Any

import cython
import numpy as np

from pyomo_ppr.functions import precision
from pyomo_ppr.maths.floats import doubles, ints

if not cython.compiled:
    from pyomo_ppr.maths.floats import divide
    from pyomo_ppr.maths.libm import (
        INFINITY,
        NAN,
        copysign,
        cos,
        cosh,
        exp,
        fabs,
        log,
        log10,
        pow,
        sin,
        sqrt,
        tanh,
    )

RELATIVE, TINY, HUGE = precision.RELATIVE, precision.TINY, precision.HUGE
LN10 = float(np.log(10))
POWER, SIGNED_POWER, EXP, LOG, LOG10, XLOGX, SIN, COS, TANH, LOGISTIC, ABS, POSITIVE = range(12)
ELEMENTARY = {
    "Power": POWER,
    "SignedPower": SIGNED_POWER,
    "Exp": EXP,
    "Log": LOG,
    "Log10": LOG10,
    "XLogX": XLOGX,
    "Sin": SIN,
    "Cos": COS,
    "Tanh": TANH,
    "Logistic": LOGISTIC,
    "Abs": ABS,
    "PositivePart": POSITIVE,
}
CALL, PRODUCT, COMBINATION = range(3)


class Scalar:
    """The methods mean what those of `Function` do."""

    def __init__(self, function: Any) -> None:
        self.function, self.root = function, function.root

    def value(self, x: float) -> float:
        return self.function.value(np.array([x]))[0].item()

    def slope(self, x: float) -> float:
        return self.function.slope(np.array([x]))[0].item()

    def error(self, x: float, y: float) -> float:
        return self.function.error(np.array([x]), np.array([y]))[0].item()

    def slope_error(self, x: float) -> float:
        """Return a bound on the slope's error, or -1 if it is as good as a formula's."""
        found = self.function.slope_error(np.array([x]))
        return -1.0 if found is None else found[0].item()

    def inverse(self, y: float, lower: float, upper: float) -> float:
        return self.function.inverse(np.array([y]), np.array([lower]), np.array([upper]))[0].item()

    def sag(self, piece: int, width: float) -> float:
        """Return how far the graph can be from its chord, in a piece that has an unknown sign."""
        return INFINITY


class Elementary(Scalar):
    """One of the functions that C's library has."""

    def __init__(self, function: Any) -> None:
        Scalar.__init__(self, function)
        self._kind = ELEMENTARY[type(function).__name__]
        self._exponent = getattr(function, "exponent", 0.0)

    def value(self, x: float) -> float:
        kind = self._kind
        if kind == POWER:
            return _power(x, self._exponent)
        if kind == EXP:
            return exp(x)
        if kind == LOG:
            return log(x)
        if kind == XLOGX:
            return x * log(x)
        if kind == SIN:
            return sin(x)
        if kind == COS:
            return cos(x)
        if kind == SIGNED_POWER:
            return copysign(_power(fabs(x), self._exponent), x)
        if kind == LOG10:
            return log10(x)
        if kind == TANH:
            return tanh(x)
        if kind == LOGISTIC:
            return 1 / (1 + exp(-x))
        return 0.0 if kind == POSITIVE and x < 0 else fabs(x)

    def slope(self, x: float) -> float:
        kind, exponent = self._kind, self._exponent
        if kind == POWER:
            return exponent * _power(x, exponent - 1) if exponent != 0 else 0.0
        if kind == EXP:
            return exp(x)
        if kind == LOG:
            return divide(1.0, x)
        if kind == XLOGX:
            return log(x) + 1
        if kind == SIN:
            return cos(x)
        if kind == COS:
            return -sin(x)
        if kind == SIGNED_POWER:
            return exponent * _power(fabs(x), exponent - 1)
        if kind == LOG10:
            return divide(1.0, LN10 * x)
        if kind == TANH:
            return pow(cosh(x), -2.0)
        if kind == LOGISTIC:
            return pow(2 * cosh(x / 2), -2.0)
        return 1.0 if x > 0 else -1.0 if x < 0 and kind == ABS else 0.0

    def error(self, x: float, y: float) -> float:
        return RELATIVE * (HUGE if fabs(y) > HUGE else fabs(y)) + (TINY if x != self.root else 0.0)

    def slope_error(self, x: float) -> float:
        return -1.0

    def inverse(self, y: float, lower: float, upper: float) -> float:
        kind, side = self._kind, -1.0 if lower < 0 else 1.0
        if kind == POWER and self._exponent != 0:
            return side * _power(fabs(y), 1 / self._exponent)
        if kind == EXP:
            return log(y)
        if kind == LOG:
            return exp(y)
        return side * y if kind == ABS or (kind == POSITIVE and side > 0) else NAN


def _power(x: float, exponent: float) -> float:
    if exponent == 2:
        return x * x
    if exponent == 1:
        return x
    if exponent == -1:
        return divide(1.0, x)
    return sqrt(x) if exponent == 0.5 else pow(x, exponent)


def place_among(edges: Any, count: int, x: float, right: bool) -> int:
    """Do as ``edges[:count].searchsorted(x)`` does, on the left side or on the ``right``."""
    low, high = 0, count
    while low < high:
        middle = (low + high) // 2
        if edges[middle] < x or (right and edges[middle] == x):
            low = middle + 1
        else:
            high = middle
    return low


class Polyline(Scalar):
    """A `PiecewiseLinear` function."""

    def __init__(self, function: Any) -> None:
        Scalar.__init__(self, function)
        self._xs, self._ys = doubles(function.xs), doubles(function.ys)
        self._error = float(function.error(np.zeros(1), np.zeros(1))[0])

    def _segment(self, x: float) -> int:
        return max(place_among(self._xs, len(self._xs) - 1, x, False) - 1, 0)

    def value(self, x: float) -> float:
        if not self._xs[0] <= x <= self._xs[len(self._xs) - 1]:
            return NAN
        k = self._segment(x)
        return self._ys[k] + self.slope(x) * (x - self._xs[k])

    def slope(self, x: float) -> float:
        k = self._segment(x)
        return (self._ys[k + 1] - self._ys[k]) / (self._xs[k + 1] - self._xs[k])

    def error(self, x: float, y: float) -> float:
        return self._error

    def slope_error(self, x: float) -> float:
        return -1.0

    def inverse(self, y: float, lower: float, upper: float) -> float:
        return NAN


class Tape(Scalar):
    """A `Composite`: its formula as arrays, and the tables of its errors.

    Step k is of a ``kinds[k]``. It takes the ``operands`` from ``starts[k]`` on, each with a
    coefficient, and a Call has a function among ``calls``.
    """

    def __init__(self, function: Any, steps: list[Any], errors: Any, sags: Any) -> None:
        Scalar.__init__(self, function)
        kinds, self._calls, constants, operands = map(list, zip(*steps, strict=True))
        self._kinds, self._constants = ints(kinds), doubles(constants)
        self._starts = ints(np.cumsum([0, *map(len, operands)]))
        self._operands = ints([result for own in operands for _, result in own])
        self._coefficients = doubles([c for own in operands for c, _ in own])
        self._edges, self._value_errors, self._slope_errors = map(doubles, errors)
        self._seconds, self._slope_spreads, self._value_spreads = map(doubles, sags)

    def _run(self, x: float, order: int) -> float:
        if not cython.compiled:
            values, slopes = [0.0] * (len(self._kinds) + 1), [0.0] * (len(self._kinds) + 1)
        values[0], slopes[0] = x, 1.0
        value = slope = 0.0
        for k in range(len(self._kinds)):
            first = self._operands[self._starts[k]]
            if self._kinds[k] == CALL:
                call = self._calls[k]
                value = call.value(values[first])
                slope = call.slope(values[first]) * slopes[first] if order else 0.0
            elif self._kinds[k] == PRODUCT:
                second = self._operands[self._starts[k] + 1]
                value = values[first] * values[second]
                slope = slopes[first] * values[second] + values[first] * slopes[second]
            else:
                value = slope = 0.0
                for e in range(self._starts[k], self._starts[k + 1]):
                    value += self._coefficients[e] * values[self._operands[e]]
                    slope += self._coefficients[e] * slopes[self._operands[e]]
                value += self._constants[k]
            values[k + 1], slopes[k + 1] = value, slope
        return slope if order else value

    def value(self, x: float) -> float:
        return self._run(x, 0)

    def slope(self, x: float) -> float:
        return self._run(x, 1)

    def error(self, x: float, y: float) -> float:
        return self._value_errors[place_among(self._edges, len(self._edges), x, False)]

    def slope_error(self, x: float) -> float:
        left = place_among(self._edges, len(self._edges), x, False)
        right = place_among(self._edges, len(self._edges), x, True)
        return min(self._slope_errors[left], self._slope_errors[right])

    def inverse(self, y: float, lower: float, upper: float) -> float:
        return NAN

    def sag(self, piece: int, width: float) -> float:
        if not width > 0:
            return 0.0
        smooth = min(
            self._seconds[piece] * width * width / 8, self._slope_spreads[piece] * width / 4
        )
        return min(smooth, self._value_spreads[piece])
