"""The bounds that the root would find, for a caller that wants them without a search.

It takes the solver's presolve and its outer LP, but none of the steps that drop feasible points
for other reasons than the cutoff, such as the breaking of symmetries.
"""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable, Collection
from dataclasses import replace

import numpy as np

from pyomo_ppr import parameters
from pyomo_ppr.backends.lp import LpSession, is_affordable
from pyomo_ppr.bounds.growth import bound_by_growth
from pyomo_ppr.bounds.propagation import Propagator
from pyomo_ppr.bounds.shaving import shave
from pyomo_ppr.maths.clock import Clock, OutOfTimeError
from pyomo_ppr.maths.polynomial import Array
from pyomo_ppr.maths.rows import Rows
from pyomo_ppr.model.box import Box
from pyomo_ppr.model.disjunctions import GLOBAL
from pyomo_ppr.model.model import Model
from pyomo_ppr.presolve.chain import Chain
from pyomo_ppr.presolve.tightening import InfeasibleError
from pyomo_ppr.relaxation.outer import Outer
from pyomo_ppr.relaxation.relaxed import COLD, Relaxed

_MOST_PASSES = 30  # of OBBT: a bound crosses about one unit of a flowsheet in each
_LEAST_SHRINK = 0.02  # of the mean range: a pass that gains less has stalled
_NARROW = 1e-4  # of its size: a MILP solver cannot use a narrower range
_WIDEST = 1e15  # a wider range is as good as open
_CUT_ROUNDS = 8  # at the LP's optimum, before each pass
_POLE_ROUNDS = 20  # of cuts at the point where a denominator is least
_POLE_SHARE = 0.3  # of the work that is left, for those cuts
_SHAVING_SHARE = 0.2  # likewise, for shaving in one pass
_PRESOLVE_WORK = 40  # for each entry of the model; few of presolve's steps count their own


def implied_box(model: Model, targets: Collection[int], cutoff: float, clock: Clock) -> Box | None:
    """Return bounds that keep each feasible point up to the cutoff, or None if there is none.

    The ``targets`` get OBBT, beside the factors. The work ends when it stalls, or with the clock.
    """

    def tighten(presolved: Model, origins: dict[int, int]) -> Box | None:
        wanted = [v for v, old in origins.items() if old in targets]
        return _Tightener(presolved, wanted, cutoff, clock).run()

    return after_presolve(model, tighten, clock)


def after_presolve(
    model: Model, tighten: Callable[[Model, dict[int, int]], Box | None], clock: Clock
) -> Box | None:
    """Return the bounds that ``tighten`` finds from the presolved model and its origins.

    A variable that presolve removes keeps the bounds that it had, so propagate the result.
    """
    box, chain = model.box.copy(), Chain(model, clock)
    with np.errstate(all="ignore"), contextlib.suppress(OutOfTimeError):
        try:
            chain.simplify()
            chain.reshape()
        except InfeasibleError:
            return None
        clock.charge(_PRESOLVE_WORK * model.matrix.nnz)
        origins = {v: old for v in range(chain.model.n) if (old := chain.origin(v)) is not None}
        found = tighten(chain.model, origins) if chain.model.n else box
        if found is None:
            return None
        kept, places = list(origins), list(origins.values())
        box.lower[places] = np.maximum(box.lower[places], found.lower[kept])
        box.upper[places] = np.minimum(box.upper[places], found.upper[kept])
    return box


def has_gained(before: Box, after: Box, share: float) -> bool:
    """Return whether a side has become finite, or the mean range has shrunk by a share."""
    if _open_sides(after) < _open_sides(before):
        return True
    movable = _is_movable(before) & (before.widths < _WIDEST)
    left = after.widths[movable] / before.widths[movable]
    return bool(left.sum() < (1 - share) * len(left))


def _open_sides(box: Box) -> int:
    return int((box.lower <= -_WIDEST).sum() + (box.upper >= _WIDEST).sum())


def _is_movable(box: Box) -> Array:
    return np.isinf(box.widths) | (box.widths > _NARROW * box.sizes)


class _Tightener:
    """Takes turns at FBBT, shaving, cuts and OBBT."""

    def __init__(self, model: Model, targets: list[int], cutoff: float, clock: Clock) -> None:
        self._model, self._cutoff, self._clock = model, cutoff, clock
        self._outer = Outer(model, clock)
        self._propagator = Propagator(self._outer.model, clock)
        self._targets = np.union1d(model.factors, targets).astype(int)
        poles = [arguments for f, arguments, _ in model.curves if 0.0 in f.undefined]
        poles_array = np.unique(np.concatenate([model.denominators, *poles]))
        self._poles = poles_array[model.owner[poles_array] == GLOBAL]

    def run(self) -> Box | None:
        if (box := self._shaved(self._propagated(self._model.box))) is None:
            return None
        tangents = self._outer.first_cuts(box, parameters.FIRST_TANGENTS)
        if not is_affordable(self._outer.program(box, tangents), self._clock):
            return box
        warm = COLD.with_cuts(tangents)
        for _ in range(_MOST_PASSES):
            if box is None or self._clock.left <= 0:
                break
            relaxed = self._outer.solve(box, warm, self._cutoff, _CUT_ROUNDS)
            if relaxed.bound > self._cutoff or relaxed.bound == math.inf:
                return None
            relaxed = replace(relaxed, warm=relaxed.warm.with_cuts(self._at_poles(relaxed)))
            before, warm = self._of_targets(box), relaxed.warm
            box = self._shaved(self._propagated(self._optimised(relaxed)))
            if box is None or not has_gained(before, self._of_targets(box), _LEAST_SHRINK):
                break
        return box

    def _of_targets(self, box: Box) -> Box:
        return Box(box.lower[self._targets], box.upper[self._targets])

    def _propagated(self, box: Box | None) -> Box | None:
        """Propagate, and bound by growth what that leaves open."""
        rounds = parameters.ROOT_PROPAGATION_ROUNDS
        box = box and self._propagator.propagate(box, self._cutoff, rounds)
        if box is None or np.isfinite(box.widths[self._model.factors]).all():
            return box
        grown = bound_by_growth(self._model, box.head(self._model.n), self._cutoff)
        return self._propagator.propagate(grown, self._cutoff, rounds)

    def _shaved(self, box: Box | None) -> Box | None:
        if box is None:
            return None
        propagator = Propagator(self._outer.model, self._part_of_work(_SHAVING_SHARE))
        model, own = self._model, self._targets
        plain = own[~model.is_auxiliary[own]].tolist()
        return shave(propagator, box, self._cutoff, plain, self._poles.tolist())

    def _part_of_work(self, share: float) -> Clock:
        return self._clock.allot(share * (self._clock.budget - self._clock.work))

    def _optimised(self, relaxed: Relaxed) -> Box | None:
        """Run OBBT: on the open ranges first, then on those with the highest violation scores."""
        own = self._of_targets(relaxed.box)
        binary = self._model.integer[self._targets] & (own.widths <= 1)
        scores = (
            np.zeros(len(own.lower)) if relaxed.scores is None else relaxed.scores[self._targets]
        )
        order = np.lexsort((-scores, own.widths < _WIDEST))
        chosen = self._targets[order[(_is_movable(own) & ~binary)[order]]]
        return self._outer.tighten(relaxed, self._cutoff, self._clock, chosen.tolist())

    def _at_poles(self, relaxed: Relaxed) -> Rows:
        """Return the cuts at the points where a denominator comes nearest to zero."""
        box, outer = relaxed.box, self._outer
        reaching = self._poles[(box.lower[self._poles] <= 0) & (box.upper[self._poles] >= 0)]
        cuts: list[Rows] = []
        if not len(reaching):
            return Rows.stack(cuts)
        clock = self._part_of_work(_POLE_SHARE)
        session, lp = (
            LpSession(clock, outer.plain),
            outer.program(box, relaxed.warm.cuts, self._cutoff),
        )
        session.load(lp)
        for column in reaching.tolist():
            cost = np.zeros(len(lp.cost))
            cost[column] = 1.0 if box.upper[column] >= -box.lower[column] else -1.0
            session.set_cost(cost)
            for _ in range(_POLE_ROUNDS):
                if clock.left <= 0 or (point := session.solve().point) is None:
                    break
                if not (new := outer.separate(box, point, session.scaling.scale)).size:
                    break
                session.add_rows(new)
                cuts.append(new)
        return Rows.stack(cuts)
