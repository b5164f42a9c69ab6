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
from pyomo_ppr.backends.interior import Style
from pyomo_ppr.backends.written import InexpressibleError, Written
from pyomo_ppr.bounds.propagation import Propagator
from pyomo_ppr.maths.clock import Clock
from pyomo_ppr.maths.polynomial import Array
from pyomo_ppr.model.model import Model
from pyomo_ppr.solver.answers.incumbent import Incumbent
from pyomo_ppr.solver.heuristics import fixing
from pyomo_ppr.solver.heuristics.local import LocalSearch
from pyomo_ppr.solver.heuristics.nlp_diving import NlpDive


class Multistart:
    """``start`` is NaN where the user gave no value. Points go to the ``incumbent``.

    Attributes:
        succeeded: Whether a solve has run to its end, and has given the incumbent.
    """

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
        self._given, self._rng = start, np.random.default_rng(0)
        self._began, self._work = clock.work, 0.0
        self._solves, self._failures, self.succeeded = 0, 0.0, False
        self._discrete = bool((model.box.widths[model.choices] > 0).any())
        brief = self._discrete and not model.disjunctions
        self._time_share = parameters.MINLP_TIME_SHARE if brief else parameters.FIRST_NLP_TIME_SHARE
        self._most_solves = self._count_solves(without)

    def _count_solves(self, without: frozenset[str]) -> float:
        model = self._model
        wanted = without.isdisjoint(("heuristics", "nlp", "interior-point"))
        if not wanted or not len(model.factors) or not interior.is_available():
            return 0
        if not self._discrete:
            return 1 if "multistart" in without else math.inf
        # The tree makes better choices, unless the user knows some, or its first LP is far off.
        known = not np.isnan(self._given[~model.is_auxiliary & (model.box.widths > 0)]).all()
        # A long product brings many columns. With none, and no Disjunct, a MILP does better.
        long = model.table.counts[model.table.counts > 2]
        entries = (long**2).sum() + (model.matrix.nnz if model.disjunctions else 0)
        large = entries > parameters.LARGE_FOR_DIVING
        return (
            0 if "nlp-diving" in without or not (known or large) else 1 + bool(model.disjunctions)
        )

    def begin(self) -> None:
        """Solve from the first starts, unless the search may well close the model sooner."""
        if self._model.matrix.nnz + len(self._model.terms) <= parameters.SMALL_MODEL:
            return
        clock = self._clock.share(self._time_share)
        while self._solves < min(self._most_solves, parameters.SURE_STARTS) and clock.left > 0:
            self.step(clock)
            if self._incumbent.found:
                break

    def is_due(self) -> bool:
        """Return whether its share of the work allows another solve."""
        others = self._clock.work - self._began - self._work
        if self._solves >= self._most_solves or others < parameters.MULTISTART_DELAY:
            return False
        found = self._incumbent.found
        share = parameters.MULTISTART_SHARE if found else parameters.SHARE_WITHOUT_POINT
        return self._work <= share * others / math.sqrt(1 + self._failures)

    def step(self, clock: Clock | None = None) -> None:
        """Solve from the next start."""
        clock = clock or self._clock.share(self._time_share)
        work, cutoff = self._clock.work, self._incumbent.cutoff
        stranded = self._solves == parameters.SURE_STARTS and not self._incumbent.found
        if self._discrete or stranded:
            self._dive(clock)
        elif self._written is None:
            self._most_solves = 0
        else:
            self._solve(self._written, clock)
        if clock.left <= 0:
            self._most_solves = 0  # the next would have even less time
        gained = self._incumbent.value < cutoff
        self.succeeded |= gained and clock.left > 0
        self._failures = 0.0 if gained else self._failures + 1
        self._solves += 1
        self._work += self._clock.work - work

    @cached_property
    def _written(self) -> Written | None:
        try:
            written = Written(self._model, self._filled(0.0), self._model.box, self._clock)
        except InexpressibleError:
            return None
        return None if written.program is None else written

    def _misses_by_bounds(self, written: Written, u: Array) -> bool:
        """Return whether a better point is infeasible only once it is moved into its bounds.

        Ipopt moves the bounds out a little, which a steep row magnifies. One more short solve
        within them costs far less than mending the point by LPs does.
        """
        incumbent, x = self._incumbent, written.outwards(u)
        inside = incumbent.settled(x)
        better = incumbent.would_gain(incumbent.objective(inside))
        return better and incumbent.violation(x) <= 1 < incumbent.violation(inside)

    def _filled(self, value: float | Array) -> Array:
        """Return the user's start, with this for the values that it lacks."""
        return self._model.box.clip(np.where(np.isnan(self._given), value, self._given))

    def _solve(self, written: Written, clock: Clock) -> None:
        sure = self._solves < parameters.SURE_STARTS
        iterations = parameters.FIRST_NLP_ITERATIONS if sure else parameters.NLP_ITERATIONS
        style = Style.IPOPT if sure and not _has_linear_rows(self._model) else Style.ADAPTIVE

        def improves(u: Array | None) -> bool:
            if u is not None and self._misses_by_bounds(written, u):
                again = parameters.REPEATED_NLP_ITERATIONS
                inside = interior.solve(written.program, u, again, clock, Style.WARM)
                if inside is not None and self._incumbent.offer(written.outwards(inside)):
                    return True
            holds = u is not None and written.nearly_holds(u)
            return holds and u is not None and self._local.offer_mended(written.outwards(u))

        start, work = written.inwards(self._next_start()), clock.work
        end = interior.solve(written.program, start, iterations, clock, style)
        lengthy = clock.work - work >= iterations * interior.iteration_work(written.program)
        if end is not None and self._is_known(written.outwards(end)):
            self._failures += parameters.REPEAT_PENALTY
        if end is not None and improves(end) and lengthy:
            iterations = parameters.LONGEST_CONTINUATION
            improves(interior.solve(written.program, end, iterations, clock, style))

    def _is_known(self, x: Array) -> bool:
        """Return whether a point has the incumbent's value, a sign that there is no other."""
        incumbent = self._incumbent
        return (
            incumbent.found and abs(incumbent.objective(x) - incumbent.value) <= incumbent.tolerance
        )

    def _next_start(self) -> Array:
        """Return the user's start, completed in a few ways; then random ones."""
        fillers = [0.0]  # as Ipopt completes a start
        if np.isnan(self._given[~self._model.is_auxiliary]).any():
            fillers += parameters.PLAIN_STARTS
        if self._solves < len(fillers):
            return self._filled(fillers[self._solves])
        return self._random_start(near=self._solves % 3 == 0)

    def _random_start(self, near: bool) -> Array:
        """Return a point anywhere in the likely ranges, or one ``near`` the best point."""
        model, box, rng, best = self._model, self._model.box, self._rng, self._incumbent.point
        near &= best is not None
        centre = np.nan_to_num(best) if near and best is not None else self._filled(0.0)
        units = 1.0 if model.units is None else np.nan_to_num(model.units, nan=1.0)
        sizes = np.abs(centre) + units
        reach = sizes * 10 ** rng.uniform(*parameters.MULTISTART_DECADES)
        whole = (box.widths < parameters.WIDEST_SAMPLED * sizes) & (not near)
        lower = np.where(whole, box.lower, np.maximum(box.lower, centre - reach))
        upper = np.where(whole, box.upper, np.minimum(box.upper, centre + reach))
        return lower + rng.random(model.n) * (upper - lower)

    def _dive(self, clock: Clock) -> None:
        """Keep the user's choices; take the Disjuncts nearest to the start, or else the fullest."""
        model, given = self._model, self._given
        propagator = Propagator(model, clock)
        box = propagator.propagate(model.box, rounds=1)
        chosen = np.flatnonzero(model.integer & ~model.is_auxiliary & ~np.isnan(given))
        if box is not None and not self._solves:
            box = fixing.fix_near(propagator, box, chosen, np.round(self._filled(0.0)))
        if box is not None and model.disjunctions:
            nearest = not self._solves
            merits = (
                fixing.nearness(model, box, self._filled(0.0))
                if nearest
                else fixing.fullness(model)
            )
            box = fixing.select(model, propagator, box, merits)
        if box is not None:
            start = self._filled(parameters.PLAIN_STARTS[0] if self._solves else 0.0)
            style = Style.WARM if self._solves else Style.ADAPTIVE
            NlpDive(model, self._incumbent, self._local, propagator).run(box, start, clock, style)


def _has_linear_rows(model: Model) -> bool:
    """Return whether there are rows, and all are linear. Any path then reaches a feasible point."""
    curved = np.append(model.is_auxiliary, np.ones(len(model.terms), bool))
    columns = model.matrix.indices[model.row_of_entry < len(model.rows)]
    return len(columns) > 0 and not curved[columns].any()
