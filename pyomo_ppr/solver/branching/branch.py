"""One side of a split."""

from __future__ import annotations

from typing import NamedTuple

from pyomo_ppr.maths.intervals import Interval


class Branch(NamedTuple):
    """Its gain over ``size`` is a sample of the pseudo-cost at ``slot``, if it has one."""

    variable: int
    span: Interval
    bound: float
    estimate: float
    slot: int | None
    size: float
