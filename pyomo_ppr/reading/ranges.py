"""The range of a lift, given those of its parts."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from pyomo_ppr.maths import intervals
from pyomo_ppr.maths.intervals import Interval
from pyomo_ppr.reading.symbols import Symbols, numeric

EVERYTHING = -math.inf, math.inf


def lift_range(symbols: Symbols, symbol: int, range_of: Callable[[int], Interval]) -> Interval:
    """Return an interval that holds the lift's values; it is crossed if the lift has none."""
    if symbol in symbols.kept:
        meaning = symbols.kept[symbol].meaning
        return EVERYTHING if meaning is None else _range(meaning, range_of)
    lift = symbols.lifts[symbol]
    parts = [_range(p, range_of) for p in lift.polynomials]
    with np.errstate(all="ignore"):
        if (curve := lift.curve()) is not None:
            low, high = curve[0].image(*(np.array([end]) for end in parts[0]))
            return float(low[0]), float(high[0])
        if len(parts) == 1:
            return parts[0]
        low, high = intervals.factor_range(*parts)
        return float(low), float(high)


def _range(p: dict[tuple[int, ...], float], range_of: Callable[[int], Interval]) -> Interval:
    return intervals.polynomial_range(numeric(p), range_of)
