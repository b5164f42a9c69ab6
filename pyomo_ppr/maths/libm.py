"""C's mathematical functions for the interpreted core: NaN or infinity where Python would raise."""

import math
from collections.abc import Callable
from math import copysign, erf, fabs, tanh

import numpy as np

INFINITY, NAN = math.inf, math.nan

__all__ = ["copysign", "erf", "fabs", "tanh"]


def _total(quick: Callable[..., float], ieee: Callable[..., float]) -> Callable[..., float]:
    def function(*args: float) -> float:
        try:
            return float(quick(*args))
        except (ValueError, OverflowError):
            with np.errstate(all="ignore"):
                return float(ieee(*args))

    return function


ceil, floor = _total(math.ceil, np.ceil), _total(math.floor, np.floor)
cos, sin, cosh = _total(math.cos, np.cos), _total(math.sin, np.sin), _total(math.cosh, np.cosh)
exp, log, log10 = _total(math.exp, np.exp), _total(math.log, np.log), _total(math.log10, np.log10)
tan = _total(math.tan, np.tan)
pow, sqrt = _total(math.pow, np.power), _total(math.sqrt, np.sqrt)
