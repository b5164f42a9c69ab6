"""Local search by linear programs, which suits bilinear models, whose optima are near vertices."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from pyomo_ppr import parameters
from pyomo_ppr.backends.lp import LpSession
from pyomo_ppr.backends.steps import StepLps
from pyomo_ppr.maths.duality import LinearProgram
from pyomo_ppr.maths.polynomial import Array
from pyomo_ppr.maths.rows import Rows
from pyomo_ppr.solver.heuristics.subproblem import Subproblem

_LINEAR_REACH = 1e3  # steps that a variable may move in which the model is linear
_STATIONARY = 1e-7  # of the objective: a step that promises less is not taken
_GOOD, _POOR = 0.7, 0.25  # shares of the promised gain, at which the radius grows and shrinks
_WIDEST, _SHRINK = 4.0, 0.35
NEAR = 0.1  # of scaled violation: from farther off, Newton's steps seldom arrive
_PROJECTION_PENALTY, _PROJECTION_REACH = 1e5, 30  # a projection may move this many violations


class SuccessiveLps:
    """Minimises an exact penalty function in a trust region."""

    def __init__(self, nlp: Subproblem, session: LpSession) -> None:
        self._nlp, self._session, m = nlp, session, len(nlp.row_lower)
        self._cut = int(np.searchsorted(nlp.rows, m))
        self._lps = StepLps(session)
        # Each row has a surplus and a deficit, after the moves.
        rows = np.concatenate([nlp.rows[: self._cut], np.arange(m), np.arange(m)])
        self._order, self._lengths = np.argsort(rows, kind="stable"), np.bincount(rows, minlength=m)
        self._columns = np.append(nlp.columns[: self._cut], nlp.size + np.arange(2 * m))[
            self._order
        ]
        self._elastic = np.repeat([1.0, -1.0], m)

    def descend(self, u: Array, penalty: float) -> Array:
        """Return a local minimum of the objective plus ``penalty`` times the violations."""
        nlp, radius = self._nlp, parameters.SLP_RADIUS

        def merit_at(u: Array) -> float:
            return float(nlp.values(u)[-1] + penalty * nlp.excess(u))

        merit = merit_at(u)
        for _ in range(parameters.SLP_STEPS):
            value = nlp.values(u)[-1]
            move = self._step(u, radius, penalty)
            promised = 0.0 if move is None else merit - value - move[1]
            if move is None or promised < _STATIONARY * (1e-3 + abs(value)):
                break
            # A step leaves the graph of each function, which would count against it.
            end = min(nlp.with_true_auxiliaries(move[0]), move[0], key=merit_at)
            gain = merit - merit_at(end)
            if gain > 0:
                u, merit = end, merit - gain
            if not nlp.nonlinear.any():
                break
            radius = min(2 * radius, _WIDEST) if gain > _GOOD * promised else radius
            radius *= 1.0 if gain > _POOR * promised else _SHRINK
        return u

    def project(self, u: Array, done: Callable[[Array], bool], farthest: float = NEAR) -> Array:
        """Return a point with less violation, by Newton's steps, unless it has ``farthest``."""
        for _ in range(parameters.PROJECTION_STEPS):
            left = self._nlp.excess(u)
            if done(u) or not 0 < left < farthest:
                break
            move = self._step(u, min(_PROJECTION_REACH * left, 1.0), _PROJECTION_PENALTY)
            if move is None or not self._nlp.excess(move[0]) < 0.9 * left:
                break
            u = move[0]
        return u

    def _step(self, u: Array, radius: float, penalty: float) -> tuple[Array, float] | None:
        """Return the best point of the linearised model, and its change in cost plus penalty."""
        nlp, slopes, levels = self._nlp, self._nlp.jacobian(u), self._nlp.values(u)[:-1]
        if self._session.clock.left <= 0:
            return None
        gradient = np.bincount(nlp.columns[self._cut :], slopes[self._cut :], nlp.size)
        reach = np.where(nlp.nonlinear, 1.0, min(_LINEAR_REACH / radius, 1e5))
        values = np.append(slopes[: self._cut], self._elastic)[self._order]
        sides = ((side - levels) / radius for side in (nlp.row_lower, nlp.row_upper))
        lp = LinearProgram(
            np.append(gradient, np.full(len(self._elastic), penalty)),
            Rows(self._lengths, self._columns, values, *sides),
            np.append(np.maximum((nlp.lower - u) / radius, -reach), 0 * self._elastic),
            np.append(
                np.minimum((nlp.upper - u) / radius, reach), np.full(len(self._elastic), np.inf)
            ),
        )
        move = self._lps.solve(lp)
        if move is None:
            return None
        return np.clip(u + radius * move[: nlp.size], nlp.lower, nlp.upper), radius * float(
            lp.cost @ move
        )
