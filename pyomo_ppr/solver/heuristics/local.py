"""Local search from a point, with its integers fixed."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from pyomo_ppr import parameters
from pyomo_ppr.backends import interior, sqp
from pyomo_ppr.backends.lp import LpSession
from pyomo_ppr.backends.nlp import Callbacks
from pyomo_ppr.bounds.propagation import Propagator
from pyomo_ppr.maths.clock import Clock
from pyomo_ppr.maths.polynomial import Array
from pyomo_ppr.model.box import Box
from pyomo_ppr.model.derivatives import Derivatives
from pyomo_ppr.model.model import Model
from pyomo_ppr.solver.answers.incumbent import Incumbent
from pyomo_ppr.solver.heuristics.shifting import shifted
from pyomo_ppr.solver.heuristics.subproblem import Subproblem
from pyomo_ppr.solver.heuristics.successive_lps import NEAR, SuccessiveLps

_SETUP_WORK, _SETUP_WORK_PER_ENTRY = 700, 0.3
_PROPAGATION_ROUNDS = 10
_WELL_WITHIN = 0.1  # of what is tolerated: a projection leaves room for the way back
_SLIGHT = 1e-5  # of a value: a move that leaves the curved rows within their tolerance
_FARTHEST_START = 1e4  # the middle of a wider range says nothing of the values in use


class LocalSearch:
    """An NLP solver and successive LPs take turns: each finds points that the other misses."""

    def __init__(self, model: Model, incumbent: Incumbent, clock: Clock, nlp: bool = True) -> None:
        self._model, self._incumbent, self._clock = model, incumbent, clock
        self._sqp, self._interior = nlp and sqp.is_available(), nlp and interior.is_available()
        self._choices = model.integer & ~model.is_auxiliary
        self._tried: set[bytes] = set()
        self._calls = 0
        self._stranded = False  # whether the last NLP ended at an infeasible point

    @cached_property
    def _derivatives(self) -> Derivatives:
        return Derivatives(self._model)

    @cached_property
    def _propagator(self) -> Propagator:
        return Propagator(self._model, self._clock)

    @cached_property
    def _session(self) -> LpSession:
        return LpSession(self._clock)

    def is_new(self, x: Array) -> bool:
        """Return whether the point's integer values have yet to be searched from."""
        return self._key(x) not in self._tried

    def _key(self, x: Array) -> bytes:
        return (np.round(x[: self._model.n][self._choices]) + 0.0).tobytes()

    def search(self, start: Array, within: Box | None = None) -> Array | None:
        """Offer the best point near ``start``, and return it, feasible or not, if there is one."""
        model, choices = self._model, self._choices
        self._tried.add(self._key(start))
        box = (within or model.box).copy()
        x = box.clip(start[: model.n])
        if choices.any():
            x[choices] = box.lower[choices] = box.upper[choices] = np.round(x[choices])
            narrowed = self._propagator.propagate(box, rounds=_PROPAGATION_ROUNDS)
            if narrowed is None:
                return None
            box = narrowed.head(model.n)
        end, incumbent = self._solve(x, box), self._incumbent
        due = not incumbent.found or self._calls % parameters.CENTRE_PERIOD == 0
        if due and self._stranded and self._clock.left > 0:
            # A vertex of a relaxation, with most flows at zero, can be the worst of starts.
            centre = box.clip(box.centre().clip(-_FARTHEST_START, _FARTHEST_START))
            end = self._solve(np.where(choices, x, np.nan_to_num(model.complete(centre))), box)
        if self._is_near_miss(end) and self._clock.left > 0:
            end = self._solve(incumbent.settled(end), box, fine=True)
        return end

    def _is_near_miss(self, x: Array) -> bool:
        """Return whether a point would be the incumbent, but for rows whose terms are small."""
        incumbent = self._incumbent
        x = incumbent.settled(x)
        if not incumbent.would_gain(incumbent.objective(x)):
            return False
        return incumbent.violation(x) <= 1 < incumbent.fine_violation(x)

    def offer_mended(self, x: Array) -> bool:
        """Offer an interior-point solver's point, which may miss a steep row by a little."""
        incumbent = self._incumbent
        x = incumbent.settled(x)
        if not incumbent.would_gain(incumbent.objective(x)):
            return False
        if incumbent.offer(x):
            return True
        if incumbent.violation(x) > 1 and incumbent.offer(x := self.polish(x, fine=False)):
            return True
        if not self._is_near_miss(x):
            return False
        return incumbent.offer(shifted(self._model, x)) or incumbent.offer(self.polish(x))

    def polish(self, x: Array, fine: bool = True) -> Array:
        """Return a settled point near one that is nearly feasible, and moves as little as it can.

        If ``fine``, the point fails only in rows whose terms are small.
        """
        model, incumbent, box = self._model, self._incumbent, self._model.box.copy()
        box.lower[self._choices] = box.upper[self._choices] = x[self._choices]
        self._clock.charge(_SETUP_WORK + _SETUP_WORK_PER_ENTRY * model.matrix.nnz)
        x = np.nan_to_num(x)
        nlp, farthest = Subproblem(model, self._derivatives, x, box, fine), NEAR
        if fine and nlp.excess(np.zeros(nlp.size)) >= NEAR:
            # By its own size, x = 0 is far from x >= 1e-20. All else must stay nearly as it is.
            reach = _SLIGHT * (1 + np.abs(x))
            box = box.meet(Box(box.clip(x) - reach, box.clip(x) + reach))
            nlp, farthest = Subproblem(model, self._derivatives, x, box, fine), math.inf
        if not nlp.size:
            return incumbent.settled(x)
        measure = incumbent.fine_violation if fine else incumbent.violation

        def done(u: Array) -> bool:
            return measure(incumbent.settled(nlp.point(u))) <= _WELL_WITHIN

        self._session.clock = self._clock
        u = SuccessiveLps(nlp, self._session).project(np.zeros(nlp.size), done, farthest)
        return incumbent.settled(nlp.point(u))

    def _solve(self, x: Array, box: Box, fine: bool = False) -> Array:
        per_entry = parameters.NLP_WORK_PER_ENTRY
        if not self._incumbent.found and not self._choices.any():
            per_entry = parameters.FIRST_POINT_WORK_PER_ENTRY
        work = max(parameters.NLP_WORK, per_entry * self._model.matrix.nnz)
        incumbent, clock = self._incumbent, self._clock.allot(work)
        x, self._stranded = box.clip(x), False
        incumbent.offer(x)
        clock.charge(_SETUP_WORK + _SETUP_WORK_PER_ENTRY * self._model.matrix.nnz)
        nlp = Subproblem(self._model, self._derivatives, np.nan_to_num(x), box, fine)
        if not nlp.size or clock.left <= 0:
            return x
        self._session.clock = clock
        lps, u = SuccessiveLps(nlp, self._session), np.zeros(nlp.size)
        self._calls += 1

        measure = incumbent.fine_violation if fine else incumbent.violation

        def violation(u: Array) -> float:
            return measure(incumbent.settled(nlp.point(u)))

        smooth = self._interior or (self._sqp and nlp.size <= parameters.LARGEST_SQP)
        methods = [self._by_nlp, self._by_lps] if smooth and nlp.nonlinear.any() else [self._by_lps]
        if self._prefers_lps(nlp):
            methods.reverse()
        for method in methods:
            u = method(nlp, lps, u if method == self._by_nlp else 0 * u, clock)
            self._session.clock = self._clock
            u = lps.project(u, lambda u: violation(u) <= _WELL_WITHIN)
            incumbent.offer(nlp.point(u))
            if violation(u) <= 1 or incumbent.found:
                break
        if method == self._by_nlp and nlp.size > parameters.LARGEST_SQP and violation(u) <= 1:
            # The barrier method often stops far inside the bounds that an optimum lies on.
            self._session.clock = clock
            polished = lps.descend(u, parameters.SLP_PENALTIES[1])
            self._session.clock = self._clock
            incumbent.offer(
                nlp.point(lps.project(polished, lambda u: violation(u) <= _WELL_WITHIN))
            )
        self._stranded = violation(u) > 1 and bool(nlp.nonlinear.any())
        return nlp.point(u)

    def _prefers_lps(self, nlp: Subproblem) -> bool:
        if nlp.size > parameters.LARGEST_SQP and nlp.nonlinear.mean() < parameters.MOSTLY_LINEAR:
            return True
        bilinear = not self._model.curves and self._model.table.multilinear
        return bilinear and (nlp.size > parameters.LARGEST_SQP) == bool(self._calls % 3)

    def _by_nlp(self, nlp: Subproblem, _lps: SuccessiveLps, u: Array, clock: Clock) -> Array:
        barrier = nlp.size > parameters.LARGEST_SQP or (
            self._calls % 4 == 0 and not self._incumbent.found
        )
        if self._interior and (barrier or not self._sqp):
            end = interior.solve(
                Callbacks(nlp), u, parameters.NLP_ITERATIONS, clock, interior.Style.ADAPTIVE
            )
        else:
            end = sqp.solve(nlp, u, parameters.NLP_ITERATIONS, clock)
        return u if end is None else np.clip(end, nlp.lower, nlp.upper)

    def _by_lps(self, nlp: Subproblem, lps: SuccessiveLps, u: Array, _clock: Clock) -> Array:
        penalties = parameters.SLP_PENALTIES
        for penalty in (
            penalties[(self._calls + 1) % 2 :] if nlp.nonlinear.any() else penalties[-1:]
        ):
            u = lps.descend(u, penalty)
            x = self._incumbent.settled(nlp.point(u))
            if nlp.excess(u) < 1e-6 or self._incumbent.objective(x) > self._incumbent.value:
                break
        return u
