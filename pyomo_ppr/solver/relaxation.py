"""What branch and bound asks of a relaxation."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any, Protocol

from pyomo_ppr.maths.polynomial import Array
from pyomo_ppr.maths.program import Box


@dataclass
class Relaxed:
    """A relaxation solved on a box. After a numerical failure, there is no ``point``."""

    bound: float
    box: Box
    point: Array | None = None
    scores: Array | None = None  # how much of the error each variable is to blame for
    warm: Any = None
    corners: list[Array] = field(default_factory=list)  # other points that are worth a try


class Relaxation(Protocol):
    """A convex relaxation that can be solved on any box."""

    propagation_rounds: int
    trial_branchings: int

    def solve(self, box: Box, warm: Any) -> Relaxed:
        """Return a proven bound, and a part of the box that holds every point below the cutoff."""

    def tighten(self, box: Box, seconds: float) -> Box | None:
        """Return a part of the box that holds every point below the cutoff, or None."""
