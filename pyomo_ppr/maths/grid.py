"""Breakpoints of one variable."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from pyomo_ppr.maths.intervals import Interval
from pyomo_ppr.maths.polynomial import Array


def make_breakpoints(span: Interval, requests: Iterable[int | Array], integer: bool) -> Array:
    """Return the union of the requests on ``span``: counts of equal intervals, or points.

    There are always two points or more; a span of zero width gives the same one twice.
    """
    lower, upper = span
    parts = [np.linspace(lower, upper, r + 1) if isinstance(r, int) else r for r in requests]
    points = np.concatenate([[lower], *parts])
    points = np.unique(np.round(points) if integer else points)
    # Slivers add binaries and ill-conditioned rows, and tighten nothing.
    sliver = 1e-9 * (upper - lower)
    points = points[(points > lower + sliver) & (points < upper - sliver)]
    points = points[np.diff(points, prepend=lower) > sliver]
    return np.concatenate([[lower], points, [upper]])


def interval_holding(breakpoints: Array, value: float, preferred: int | None = None) -> int:
    """Return the interval nearest to ``value``; on a breakpoint, ``preferred`` settles the tie."""
    last = len(breakpoints) - 2
    if preferred is not None and 0 <= preferred <= last:
        slack = 1e-5 * (breakpoints[-1] - breakpoints[0])
        if breakpoints[preferred] - slack <= value <= breakpoints[preferred + 1] + slack:
            return preferred
    return int(np.clip(np.searchsorted(breakpoints, value, side="right") - 1, 0, last))
