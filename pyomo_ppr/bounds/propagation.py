"""FBBT from one box to another, for callers that keep no `Domain` of their own."""

from __future__ import annotations

import math

import numpy as np

from pyomo_ppr.bounds.fbbt import Fbbt
from pyomo_ppr.maths.clock import Clock
from pyomo_ppr.maths.polynomial import Array
from pyomo_ppr.model.box import Box
from pyomo_ppr.model.model import Model


class Propagator:
    """Tightens boxes of one model, and never writes to the user's variables as Pyomo's FBBT does.

    A local variable's bounds are those that hold if its Disjunct is selected. Where there are
    none, the indicator becomes 0 and the Disjunct's variables are given the box [0, 0].
    """

    def __init__(self, model: Model, clock: Clock | None = None) -> None:
        self.clock = clock or Clock()
        self._fbbt = Fbbt(model, self.clock)

    def propagate(
        self,
        box: Box,
        cutoff: float = math.inf,
        rounds: int = 20,
        used: Array | None = None,
        settled: Box | None = None,
    ) -> Box | None:
        """Return bounds on variables and terms that keep every feasible point up to the cutoff.

        None means that there is no such point. ``box`` may bound the terms too. The rows that
        tightened something are marked in ``used``. ``settled`` is an earlier result: propagation
        then starts from the bounds that differ from it.
        """
        fbbt, domain = self._fbbt, self._fbbt.domain
        with np.errstate(all="ignore"):
            fbbt.start_from(box, settled)
            fbbt.set_cutoff(cutoff)
            feasible = fbbt.propagate(0, rounds)
        if used is not None:
            used[fbbt.rows_used(0)] = True
        return domain.box() if feasible else None
