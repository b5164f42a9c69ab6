"""What branch and bound asks of a relaxation."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any, Protocol

from pyomo_ppr.maths.clock import Clock
from pyomo_ppr.maths.polynomial import Array
from pyomo_ppr.model.box import Box


@dataclass
class Relaxed:
    """A relaxation solved on a box. After a numerical failure, there is no ``point``."""

    bound: float
    box: Box
    point: Array | None = None
    scores: Array | None = None  # how much of the error each variable is to blame for
    warm: Any = None  # arrays from which a like box is solved sooner
    corners: list[Array] = field(default_factory=list)  # other points that are worth a try
    final: bool = True  # whether solving again on the same box would add nothing


class Relaxation(Protocol):
    """A convex relaxation that can be solved on any box. Use it with NumPy's warnings off."""

    propagation_rounds: int
    trial_branchings: int

    def solve(self, box: Box, warm: Any, cutoff: float, rounds: int) -> Relaxed:
        """Return a proven bound, and a part of the box that holds every point up to the cutoff."""

    def try_bounds(self, relaxed: Relaxed, variable: int, lower: float, upper: float) -> float:
        """Return a quick bound on a part of the box that was solved last."""

    def tighten(self, relaxed: Relaxed, cutoff: float, clock: Clock) -> Box | None:
        """Return a part of the box that holds every point up to the cutoff, or None."""
