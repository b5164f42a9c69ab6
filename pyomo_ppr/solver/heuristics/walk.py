"""A random walk over selections of Disjuncts, each judged by a dive of NLPs."""

from __future__ import annotations

import math

import numpy as np

from pyomo_ppr import parameters
from pyomo_ppr.backends.interior import Style
from pyomo_ppr.maths.polynomial import Array
from pyomo_ppr.model.box import Box
from pyomo_ppr.relaxation.relaxed import Relaxed
from pyomo_ppr.solver.heuristics import fixing
from pyomo_ppr.solver.heuristics.base import Heuristic, Tools
from pyomo_ppr.solver.heuristics.nlp_diving import NlpDive

_FARTHEST_START = 1e4  # the middle of a wider range says nothing of the values in use


class SelectionWalk(Heuristic):
    """Switches a Disjunct or two, and moves on even if that costs a little.

    With no point to start from it selects every unit, since a superstructure is mostly feasible.
    """

    def __init__(self, tools: Tools) -> None:
        super().__init__(tools)
        self._dive = NlpDive(tools.model, tools.incumbent, tools.local, tools.propagator)
        self._box = tools.propagator.propagate(tools.model.box, rounds=1)
        self._point: Array | None = None
        self._value, self._around, self._calls = math.inf, 0, 0
        self._visits: dict[bytes, int] = {}

    @property
    def share(self) -> float:
        """Most steps of a walk fail by design, so that does not count against it as much."""
        return parameters.WALK_SHARE * (1 + self._failures) ** 0.25

    def applies(self, relaxed: Relaxed) -> bool:
        """Where the bound is near, the tree's own points are as good, and cheaper."""
        incumbent = self.tools.incumbent
        gap = incumbent.value - relaxed.bound
        return self._box is not None and gap >= parameters.WALK_GAP * abs(incumbent.value)

    def run(self, relaxed: Relaxed) -> None:
        tools, incumbent, rng = self.tools, self.tools.incumbent, self.tools.rng
        if incumbent.improvements != self._around and incumbent.point is not None:
            self._around = incumbent.improvements
            self._point, self._value = incumbent.point, incumbent.value
        self._calls += 1
        box = self._next_selection(relaxed)
        if box is None:
            return
        x = box.centre().clip(-_FARTHEST_START, _FARTHEST_START)[: tools.model.n]
        if self._point is not None:
            x += rng.uniform(0.5, 1.0) * (np.nan_to_num(self._point) - x)
        enough = self._value + parameters.WALK_TEMPERATURE * abs(self._value) * rng.exponential()
        clock = tools.clock.allot(parameters.WALK_STEP_WORK)
        style = Style.WARM if self._point is None and self._calls % 2 else Style.NORMALISED
        threshold, downwards = rng.uniform(*parameters.WALK_THRESHOLDS), self._calls % 2 == 0
        end = self._dive.run(box, x, clock, style, threshold, downwards, enough)
        if end is not None:
            self._point, self._value = end, incumbent.objective(end)

    def _next_selection(self, relaxed: Relaxed) -> Box | None:
        """Return a selection near the present one, which has seldom been tried."""
        model, indicators = self.tools.model, self.tools.model.copies.all_indicators
        assert self._box is not None
        box = None
        for _ in range(parameters.WALK_DRAWS):
            box = fixing.select(model, self.tools.propagator, self._box, self._merits(relaxed))
            if box is not None:
                key = (box.lower[indicators] > 0.5).tobytes()
                self._visits[key] = self._visits.get(key, 0) + 1
                if self.tools.rng.random() * self._visits[key] < 1:
                    break
        return box

    def _merits(self, relaxed: Relaxed) -> Array:
        model, rng, box = self.tools.model, self.tools.rng, self._box
        assert box is not None and relaxed.point is not None
        if self._point is None and self._calls == 1:
            return fixing.fullness(model)
        noise = rng.random(model.n)
        if self._point is None:
            return relaxed.point[: model.n] + noise
        merits = np.nan_to_num(self._point) + 0.5 * noise
        indicators = model.copies.all_indicators
        off = indicators[(self._point[indicators] < 0.5) & (box.upper[indicators] > 0.5)]
        merits[rng.permutation(off)[: rng.integers(1, 1 + parameters.MOST_SWITCHES)]] += 2
        return merits
