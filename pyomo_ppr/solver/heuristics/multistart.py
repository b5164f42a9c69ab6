"""Interior-point solves of the model as the user wrote it: from their start, and then from others.

A modeller has tuned the rows, the scaling and the start until Ipopt converges. Presolve and the
auxiliaries undo that work, so these solves see neither.
"""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from pyomo_ppr import parameters
from pyomo_ppr.backends import interior
from pyomo_ppr.backends.written import InexpressibleError, Written
from pyomo_ppr.maths.clock import Clock
from pyomo_ppr.maths.polynomial import Array
from pyomo_ppr.model.model import Model
from pyomo_ppr.solver.answers.incumbent import Incumbent
from pyomo_ppr.solver.heuristics.local import LocalSearch

_WRITING_WORK_PER_ENTRY = 4


class Multistart:
    """``start`` is NaN where the user gave no value. Points go to the ``incumbent``."""

    def __init__(
        self,
        model: Model,
        start: Array,
        incumbent: Incumbent,
        local: LocalSearch,
        clock: Clock,
        without: frozenset[str],
    ) -> None:
        self._model, self._incumbent, self._local, self._clock = model, incumbent, local, clock
        x = model.box.clip(np.nan_to_num(start))  # as Ipopt completes a start
        self._start = np.where(model.integer, np.round(x), x)
        self._rng = np.random.default_rng(0)
        self._began, self._work = clock.work, 0.0
        self._solves, self._failures = 0, 0.0
        self.succeeded = False  # whether a solve has given the incumbent
        self._most_solves = _most_solves(model, start, without)

    @cached_property
    def _written(self) -> Written | None:
        self._clock.charge(_WRITING_WORK_PER_ENTRY * self._model.matrix.nnz)
        try:
            written = Written(self._model, self._start)
        except InexpressibleError:
            return None
        return None if written.program is None else written

    def begin(self) -> None:
        """Solve from the user's start, unless the search may well close the model sooner."""
        small = self._model.matrix.nnz + len(self._model.terms) <= parameters.SMALL_MODEL
        if self._most_solves and not small:
            self.step()

    def is_due(self) -> bool:
        """Return whether its share of the work allows another solve."""
        others = self._clock.work - self._began - self._work
        if self._solves >= self._most_solves or others < parameters.MULTISTART_DELAY:
            return False
        found = self._incumbent.found
        share = parameters.MULTISTART_SHARE if found else parameters.SHARE_WITHOUT_POINT
        return self._work <= share * others / math.sqrt(1 + self._failures)

    def step(self) -> None:
        """Solve from the next start."""
        incumbent, work = self._incumbent, self._clock.work
        cutoff = incumbent.cutoff
        if self._written is None:
            self._most_solves = 0
        else:
            self._solve(self._written)
        gained = incumbent.value < cutoff
        self.succeeded |= gained
        self._failures = 0.0 if gained else self._failures + 1
        self._solves += 1
        self._work += self._clock.work - work

    def _solve(self, written: Written) -> None:
        first, incumbent = self._solves == 0, self._incumbent
        iterations = parameters.FIRST_NLP_ITERATIONS if first else parameters.NLP_ITERATIONS
        clock = self._clock.share(parameters.FIRST_NLP_TIME_SHARE)
        start = written.inwards(self._next_start())
        end = interior.solve(written.program, start, iterations, clock, self._solves % 2 == 1)
        if end is None:
            return
        x = incumbent.settled(written.outwards(end))
        if not incumbent.would_gain(incumbent.objective(x)) or incumbent.offer(x):
            return
        # The method moves the bounds out a little, so its point may miss a steep row.
        mended = incumbent.violation(x) < math.inf and incumbent.offer(self._local.polish(x, False))
        if first and not mended:
            self._local.search(x)

    def _next_start(self) -> Array:
        """Return the user's start; then in turn one anywhere, and one near the best point."""
        box, rng, n = self._model.box, self._rng, self._model.n
        if self._solves == 0:
            return self._start
        best = self._incumbent.point
        near = best is not None and self._solves % 3 == 0
        centre = self._start if best is None or not near else np.nan_to_num(best)
        units = 1.0 if self._model.units is None else np.nan_to_num(self._model.units, nan=1.0)
        reach = (np.abs(centre) + units) * 10 ** rng.uniform(*parameters.MULTISTART_DECADES)
        narrow = (box.widths < parameters.WIDEST_SAMPLED * (np.abs(centre) + units)) & (not near)
        lower = np.where(narrow, box.lower, np.maximum(box.lower, centre - reach))
        upper = np.where(narrow, box.upper, np.minimum(box.upper, centre + reach))
        shares = 0.5 if self._solves == 1 else rng.random(n)
        return lower + shares * (upper - lower)


def _most_solves(model: Model, start: Array, without: frozenset[str]) -> float:
    """A model with choices gets one solve if the start makes them all. The tree tries the rest."""
    wanted = without.isdisjoint(("heuristics", "nlp", "interior-point"))
    if not wanted or not len(model.factors) or not interior.is_available():
        return 0
    choices = model.choices & (model.box.widths > 0)
    if choices.any():
        return int(not np.isnan(start[choices]).any())
    return 1 if "multistart" in without else math.inf
