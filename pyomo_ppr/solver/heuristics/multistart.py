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
from pyomo_ppr.model.box import Box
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
        self._patience = clock.share(parameters.ROOT_FIRST_TIME_SHARE)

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

    @property
    def waits_for_root(self) -> bool:
        """Whether the root goes first, for a part of the time limit."""
        return self._root_is_quicker and self._patience.left > 0

    @cached_property
    def _root_is_quicker(self) -> bool:
        """Whether it is a polynomial on a finite box, with no start, and of one of two kinds.

        Hulls mostly close long products with no curved equation. On a large, sparse network, a
        solve from zeros takes far longer than successive LPs and the first bound do.
        """
        model = self._model
        if self._discrete or model.is_auxiliary.any() or not np.isnan(self._given).all():
            return False
        if np.isinf(model.box.widths[model.factors]).any():
            return False
        if (model.table.counts > 2).any():
            return not self._has_curved_equation
        many_rows = len(model.rows) > parameters.MANY_ROWS
        large = many_rows or len(model.terms) > parameters.LARGE_MODEL
        return large and model.table.multilinear and model.n > len(model.terms)

    def begin(self) -> None:
        """Solve from the first starts, unless the search may well close the model sooner."""
        size = self._model.matrix.nnz + len(self._model.terms)
        if size <= parameters.SMALL_MODEL:
            return
        starts = 1 if size <= parameters.MIDDLING_MODEL else parameters.SURE_STARTS
        clock = self._clock.share(self._time_share)
        while self._solves < min(self._most_solves, starts) and clock.left > 0:
            hasty = not self._solves and not self._discrete and self._is_blind
            self._step(clock.share(parameters.BLIND_START_SHARE if hasty else 1.0))
            if self._incumbent.found:
                break
        if clock.left <= 0:
            self._most_solves = 0  # the next would have even less time

    @property
    def _is_blind(self) -> bool:
        """Whether curved equations start from zeros that nobody chose, and so may well fail."""
        unvalued = np.isnan(self._given[~self._model.is_auxiliary]).any()
        return bool(unvalued) and self._first_style is Style.IPOPT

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
        clock = self._clock.share(self._time_share)
        self._step(clock)
        if clock.left <= 0:
            self._most_solves = 0

    def _step(self, clock: Clock) -> None:
        work, cutoff = self._clock.work, self._incumbent.cutoff
        stranded = self._solves == parameters.SURE_STARTS and not self._incumbent.found
        if self._discrete or stranded:
            self._dive(clock)
        elif self._written is None:
            self._most_solves = 0
        else:
            self._solve(self._written, clock)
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
        style = self._first_style if sure else Style.ADAPTIVE

        def improves(u: Array | None) -> bool:
            if u is not None and self._misses_by_bounds(written, u):
                again = parameters.REPEATED_NLP_ITERATIONS
                inside = interior.solve(written.program, u, again, clock, Style.WARM)
                if inside is not None and self._incumbent.offer(written.outwards(inside)):
                    return True
            return (
                u is not None
                and written.nearly_holds(u)
                and self._offer(written.outwards(u), clock)
            )

        start, work = written.inwards(self._next_start()), clock.work
        end = interior.solve(written.program, start, iterations, clock, style)
        lengthy = clock.work - work >= iterations * interior.iteration_work(written.program)
        if end is not None and self._is_known(written.outwards(end)):
            self._failures += parameters.REPEAT_PENALTY
        # At a kink the method zigzags, and more iterations would not end that.
        smooth = not any(len(function.kinks) for function, _, _ in self._model.curves)
        if end is not None and improves(end) and lengthy and smooth:
            iterations = parameters.LONGEST_CONTINUATION
            improves(interior.solve(written.program, end, iterations, clock, style))

    @cached_property
    def _first_style(self) -> Style:
        """Ipopt's own path matters where equations are curved. Linear rows are met on any path."""
        if not self._model.rows or self._has_curved_equation:
            return Style.IPOPT
        return Style.TIGHT if len(self._curved_rows) else Style.ADAPTIVE

    @cached_property
    def _curved_rows(self) -> Array:
        model = self._model
        curved = np.append(model.is_auxiliary, np.ones(len(model.terms), bool))
        rows = np.unique(model.row_of_entry[curved[model.matrix.indices]])
        return rows[rows < len(model.rows)]

    @property
    def _has_curved_equation(self) -> bool:
        model = self._model
        return bool((model.row_lower == model.row_upper)[self._curved_rows].any())

    def _offer(self, x: Array, clock: Clock) -> bool:
        """Offer a nearly feasible point, and solve again from a better one that is refused.

        Mostly the rows pin some variables at bounds, which the method has crossed. Propagation
        makes constants of those.
        """
        model, incumbent, before = self._model, self._incumbent, self._incumbent.value
        if self._local.offer_mended(x) or not incumbent.objective(x) < incumbent.cutoff:
            return incumbent.value < before
        propagator = Propagator(model, clock)
        box = propagator.propagate(model.box, rounds=1)
        if box is not None:
            dive = NlpDive(model, incumbent, self._local, propagator, patient=True)
            dive.run(box, x, clock, Style.WARM)
        return incumbent.value < before

    def _is_known(self, x: Array) -> bool:
        """Return whether a point has the incumbent's value, a sign that there is no other."""
        incumbent = self._incumbent
        return (
            incumbent.found and abs(incumbent.objective(x) - incumbent.value) <= incumbent.tolerance
        )

    def _next_start(self) -> Array:
        """Return the user's start, completed in a few ways, and the middle; then random starts."""
        model, rng, best = self._model, self._rng, self._incumbent.point
        start = self._filled(0.0)  # as Ipopt completes it
        missing = np.isnan(self._given[~model.is_auxiliary])
        plain = [self._filled(value) for value in parameters.PLAIN_STARTS if missing.any()]
        middle = self._likely_box(start, 1.0, False).centre()
        # A start that has failed with the user's values is best left altogether.
        planned = [start, *plain, middle] if missing.all() else [start, middle, *plain]
        if self._solves < len(planned):
            return planned[self._solves]
        near = best is not None and self._solves % 3 == 0
        centre = np.nan_to_num(best) if near and best is not None else start
        box = self._likely_box(centre, 10 ** rng.uniform(*parameters.MULTISTART_DECADES), near)
        return box.lower + rng.random(model.n) * box.widths

    def _likely_box(self, centre: Array, reach: float, near: bool) -> Box:
        """Return ranges within some sizes of a point; unless ``near``, all of a narrow one."""
        model, box = self._model, self._model.box
        units = 1.0 if model.units is None else np.nan_to_num(model.units, nan=1.0)
        sizes = np.abs(centre) + units
        whole = (box.widths < parameters.WIDEST_SAMPLED * sizes) & (not near)
        lower = np.where(whole, box.lower, np.maximum(box.lower, centre - reach * sizes))
        upper = np.where(whole, box.upper, np.minimum(box.upper, centre + reach * sizes))
        return Box(lower, upper)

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
            NlpDive(model, self._incumbent, self._local, propagator, patient=True).run(
                box, start, clock, style
            )
