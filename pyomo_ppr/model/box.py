"""Bounds on a vector."""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from pyomo_ppr.maths.polynomial import Array

WHOLE = 1e-6  # an integer's bound that is this near a whole number is that number
CROSSING = 1e-7  # bounds that cross by less, relatively, may hold a point within tolerance


class Box(NamedTuple):
    """Bounds on variables, or on variables followed by terms."""

    lower: Array
    upper: Array

    @classmethod
    def of(cls, intervals: Iterable[tuple[float, float]]) -> Box:
        """Return the box with these (lower, upper) pairs."""
        return cls(*np.array(list(intervals), float).reshape(-1, 2).T.copy())

    @property
    def widths(self) -> Array:
        return self.upper - self.lower

    @property
    def sizes(self) -> Array:
        """The largest magnitude of each entry."""
        return np.maximum(-self.lower, self.upper)

    def head(self, count: int) -> Box:
        """Return a copy of the first ``count`` bounds."""
        return Box(self.lower[:count].copy(), self.upper[:count].copy())

    def copy(self) -> Box:
        return Box(self.lower.copy(), self.upper.copy())

    def meet(self, other: Box) -> Box:
        """Return the intersection, whose ends may cross."""
        return Box(np.maximum(self.lower, other.lower), np.minimum(self.upper, other.upper))

    def holds(self, other: Box) -> bool:
        """Return whether a box of the same length lies within this one."""
        return bool((self.lower <= other.lower).all() and (self.upper >= other.upper).all())

    def rounded(self, integer: Array) -> Box:
        """Return the box with whole bounds on the marked variables; they may then cross."""
        (lower, upper), own = self.copy(), np.flatnonzero(integer)
        lower[own], upper[own] = np.ceil(lower[own] - WHOLE) + 0.0, np.floor(upper[own] + WHOLE)
        return Box(lower, upper)

    def clip(self, x: Array) -> Array:
        """Return the nearest point of the box; ``x`` may be shorter than it."""
        return np.minimum(np.maximum(x, self.lower[: len(x)]), self.upper[: len(x)])

    def centre(self) -> Array:
        """Return the middle of each finite range, and elsewhere the value nearest to 0."""
        finite = np.isfinite(self.lower) & np.isfinite(self.upper)
        middle = np.where(finite, self.lower, 0.0) / 2 + np.where(finite, self.upper, 0.0) / 2
        return self.clip(middle)
