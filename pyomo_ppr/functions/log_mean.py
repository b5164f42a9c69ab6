"""The log mean of two numbers over their arithmetic mean."""

from __future__ import annotations

import numpy as np

from pyomo_ppr.functions.base import Function, register
from pyomo_ppr.maths.polynomial import Array

# Nearer to zero the derivatives' formulas cancel, and the series converges to rounding.
_SERIES_REACH, _SERIES_TERMS = 0.5, 32
_SLOPE_ERROR = 1e-13  # relative: the formula loses about one digit, and takes ten operations
# atanh(u) / u is the sum of u**(2k) / (2k + 1).
_POWERS = np.arange(2 * _SERIES_TERMS)
_SERIES = np.polynomial.Polynomial(np.where(_POWERS % 2, 0.0, 1 / (_POWERS + 1)))
_DERIVED = {order: _SERIES.deriv(order).coef for order in (1, 2)}


class LogMeanRatio(Function):
    """u / atanh(u), which is 1 at 0. At u = (a - b)/(a + b) it is 2·LM(a, b)/(a + b).

    It is concave and varies little, so a product with it relaxes far better than the quotient
    (a - b)/log(a/b), which is 0/0 where a = b.
    """

    name = "log_mean_ratio"
    domain = (-1.0, 1.0)
    codomain = (0.0, 1.0)
    breaks = (0.0,)
    undefined = (-1.0, 1.0)

    def value(self, x: Array) -> Array:
        return np.where(np.abs(x) < 1, 1 / _inverse(x, 0), np.nan)

    def slope(self, x: Array) -> Array:
        return np.where(np.abs(x) == 1, -x * np.inf, -_inverse(x, 1) / _inverse(x, 0) ** 2)

    def second(self, x: Array) -> Array:
        g, slope, second = (_inverse(x, order) for order in range(3))
        return (2 * slope * slope / g - second) / (g * g)

    def limit(self, point: float, towards: float) -> float:
        return 0.0

    def slope_error(self, x: Array) -> Array:
        return _SLOPE_ERROR * np.abs(self.slope(x))


def _inverse(x: Array, order: int) -> Array:
    """Return atanh(x) / x, or its first or second derivative."""
    g = np.where(x == 0, 1.0, np.arctanh(x) / x)
    if order == 0:
        return g
    rise = 1 / ((1 - x) * (1 + x))
    slope = (rise - g) / x
    formula = slope if order == 1 else 2 * (rise * rise - slope / x)
    series = np.power.outer(x, _POWERS[:-order]) @ _DERIVED[order]
    return np.where(np.abs(x) < _SERIES_REACH, series, formula)


register(LogMeanRatio())
