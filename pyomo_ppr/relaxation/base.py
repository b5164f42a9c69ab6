"""What branch and bound asks of a relaxation."""

from typing import Any

import numpy as np

from pyomo_ppr.bounds.fbbt import Fbbt
from pyomo_ppr.events import Events
from pyomo_ppr.maths.clock import Clock
from pyomo_ppr.maths.floats import new_doubles
from pyomo_ppr.maths.polynomial import Array
from pyomo_ppr.model.box import Box
from pyomo_ppr.model.model import Model
from pyomo_ppr.relaxation.relaxed import Relaxed


class Relaxation:
    """A convex relaxation of a model on a ``domain``. Use it with NumPy's warnings off.

    The tree changes the domain, and calls the first few methods. The others take a box, and leave
    the domain at that.

    Attributes:
        has_point: Whether `optimise` has left a point in ``z``, and violation ``scores``.
        root: The box to which the domain's changes lead back, if the tree was the last to use it.
        fbbt_rounds: How many rounds of propagation pay at a node.
        strong_candidates: On how many candidates strong branching pays.
    """

    def __init__(self, model: Model, clock: Clock) -> None:
        self.model, self.clock, self.events = model, clock, Events()
        self.fbbt = Fbbt(model, clock)
        self.domain = self.fbbt.domain
        self.z, self.scores = new_doubles(model.width), new_doubles(model.n)
        self.has_point, self.final = False, True
        self.corners: list[Array] = []
        self.root: Box | None = None
        self.fbbt_rounds, self.strong_candidates = 1, 0

    def restore(self, warm: Any) -> None:
        """Take a warm start for the next `optimise`, or None."""
        raise NotImplementedError

    def optimise(self, cutoff: float, rounds: int) -> float:
        """Return a proven bound, and narrow the domain to the points up to the cutoff."""
        raise NotImplementedError

    def snapshot(self, whole: bool) -> Any:
        """Return a warm start for the children. Unless it is ``whole``, it may share the root's."""
        raise NotImplementedError

    def probe(self, cutoff: float, pivots: int) -> float:
        """Return a quick bound on the domain, and leave the last solution as it is."""
        return -np.inf

    def obbt(self, cutoff: float, clock: Clock, columns: Any) -> None:
        """Narrow the domain by LPs: for some columns, or for None those that matter most."""

    def add_supports(self, x: Array) -> None:
        """Add the tangents at a point: in a convex model, they prove an optimum."""

    def take(self, box: Box) -> None:
        """Give the domain a box."""
        self.domain.assign(box)
        self.domain.settle()
        self.domain.empty, self.root = False, None

    def relaxed(self, bound: float, warm: Any) -> Relaxed:
        """Return a copy of the last solution."""
        if not self.has_point:
            return Relaxed(bound, self.domain.box(), warm=warm)
        point, scores = np.array(self.z), np.array(self.scores)
        return Relaxed(bound, self.domain.box(), point, scores, warm, self.corners, self.final)

    def solve(self, box: Box, warm: Any, cutoff: float, rounds: int) -> Relaxed:
        """Do as `optimise` does, on a box."""
        self.take(box)
        self.restore(warm)
        bound = self.optimise(cutoff, rounds)
        if self.domain.empty:
            return Relaxed(max(bound, cutoff), box, warm=warm)
        return self.relaxed(bound, self.snapshot(True) if self.has_point else warm)

    def tighten(
        self, relaxed: Relaxed, cutoff: float, clock: Clock, columns: list[int] | None = None
    ) -> Box | None:
        """Do as `obbt` does, on a solution's box. Return what is left of that, if anything."""
        self.take(relaxed.box)
        self.restore(relaxed.warm)
        np.asarray(self.scores)[:] = 0.0 if relaxed.scores is None else relaxed.scores
        self.obbt(cutoff, clock, columns)
        return None if self.domain.empty else self.domain.box()
