"""A bound on a minimum, and what it rests on."""

from __future__ import annotations

import enum
from typing import NamedTuple


class Support(enum.Enum):
    """Why a bound holds."""

    DUALS = enum.auto()  # proven here, from multipliers and intervals, with rounding allowed for
    MILP = enum.auto()  # a MILP solver claims it, and a feasible point may yet refute that
    CUTOFF = enum.auto()  # the points beyond the user's cutoff were not looked at


class Bound(NamedTuple):
    value: float
    support: Support
