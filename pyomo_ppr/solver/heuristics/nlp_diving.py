"""Diving by NLPs: solve with the integers continuous, fix some of them, and solve again.

It needs no LP, so it serves where the first LP is slow, or says little of the nonlinear rows.
"""

from __future__ import annotations

import math

import numpy as np

from pyomo_ppr import parameters
from pyomo_ppr.backends import interior
from pyomo_ppr.backends.interior import Style
from pyomo_ppr.backends.written import InexpressibleError, Written
from pyomo_ppr.bounds.propagation import Propagator
from pyomo_ppr.maths.clock import Clock
from pyomo_ppr.maths.polynomial import Array
from pyomo_ppr.model.box import Box
from pyomo_ppr.model.model import Model
from pyomo_ppr.solver.answers.incumbent import Incumbent
from pyomo_ppr.solver.heuristics.fixing import fix_near
from pyomo_ppr.solver.heuristics.local import LocalSearch
from pyomo_ppr.solver.heuristics.subproblem import natural_steps

_TRACE = 1e-3  # the least step: smaller ones leave the rows no room
_WHOLE = 1e-3  # an interior point comes about this near to the whole number that it tends to


class NlpDive:
    """Its points go to the ``incumbent``. Unless ``patient``, it is brief once there is one."""

    def __init__(
        self,
        model: Model,
        incumbent: Incumbent,
        local: LocalSearch,
        propagator: Propagator,
        patient: bool = False,
    ) -> None:
        self._model, self._incumbent, self._local = model, incumbent, local
        self._propagator, self._patient = propagator, patient
        self._integers = np.flatnonzero(model.integer & ~model.is_auxiliary)

    def run(
        self,
        box: Box,
        x: Array,
        clock: Clock,
        style: Style,
        threshold: float = 0.5,
        downwards: bool = False,
        enough: float = math.inf,
    ) -> Array | None:
        """Return a nearly feasible point of a propagated box that decides every Disjunct.

        A fraction above ``threshold`` is rounded up. The dive ends at a value above ``enough``.
        If ``downwards``, the first steps round all down, so that smaller sizes make up the rest.
        In the `WARM` style, each solve first seeks a feasible point.
        """
        incumbent = self._incumbent
        for left in range(parameters.NLP_DIVE_STEPS, -1, -1):
            end = self._solve(box, x, clock, style)
            if end is None or incumbent.objective(end) > enough:
                return None
            x, free = end, self._integers[box.widths[self._integers] > 0]
            if not len(free):
                self._offer(box, x, clock)
                return x
            flooring = downwards and left > 2
            wanted = np.floor(x + (_WHOLE if flooring else 1 - threshold))
            distances = np.abs(wanted - x)[free]
            order = np.argsort(distances, kind="stable")
            fractional = free[order[distances[order] > _WHOLE]]
            if not len(fractional) and incumbent.offer(x):
                return x
            # Those that are whole stay free until the last step, to make up for the others.
            if left <= 1 or not len(fractional):
                batch = free[order]
            else:
                batch = fractional[: math.ceil(len(fractional) / (1 if flooring else left - 1))]
            fixed = fix_near(self._propagator, box, batch, wanted)
            if fixed is None:
                return None
            box = fixed
        return None

    def _offer(self, box: Box, x: Array, clock: Clock) -> None:
        """Offer a point. Trace amounts hold their rows only after steps of their own size."""
        model, incumbent = self._model, self._incumbent
        for _ in range(parameters.MENDING_ROUNDS):
            x = incumbent.settled(x)
            if not incumbent.would_gain(incumbent.objective(x)) or incumbent.offer(x):
                return
            box = Box(*(np.where(model.integer, x, end) for end in box.head(model.n)))
            written = Written(model, x, box, clock, np.abs(x) + _TRACE)
            if written.program is None:
                break
            end = interior.mend(
                written.program, written.inwards(x), parameters.MENDING_STEPS, clock
            )
            if end is None or not written.nearly_holds(end):
                break
            x = written.outwards(end)
        self._local.offer_mended(x)

    def _solve(self, box: Box, x: Array, clock: Clock, style: Style) -> Array | None:
        model, box = self._model, box.head(self._model.n)
        x = box.clip(np.nan_to_num(x[: model.n]))
        scaled = style in (Style.NORMALISED, Style.WARM)
        try:
            steps = natural_steps(x, box, model.units) if scaled else None
            written = Written(model, x, box, clock, steps)
        except InexpressibleError:
            return None
        if written.program is None:
            return model.complete(x)
        patient = self._patient or not self._incumbent.found
        iterations = parameters.NLP_ITERATIONS if patient else parameters.NLP_DIVE_ITERATIONS
        u, feasible = written.inwards(x), None
        if style is Style.WARM:
            found = interior.find_feasible(written.program, u, parameters.NEWTON_STEPS, clock)
            if found is None or not written.nearly_holds(found):
                return None
            u, feasible = found, written.outwards(found)
            self._offer(box, feasible, clock)
        end = interior.solve(written.program, u, iterations, clock, style)
        return written.outwards(end) if end is not None and written.nearly_holds(end) else feasible
