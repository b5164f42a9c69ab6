"""What `refine` changes in a relaxation from one round to the next."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numpy as np
from pyomo.common.collections import ComponentMap

from pyomo_ppr import parameters
from pyomo_ppr.analysis import regrid
from pyomo_ppr.maths.clock import Clock
from pyomo_ppr.solver.search.root import has_gained
from pyomo_ppr.transformations import again
from pyomo_ppr.transformations.cutoff import AUTO
from pyomo_ppr.transformations.record import Record, require_records
from pyomo_ppr.transformations.short_search import Point

_TIGHTENED = (
    "refine turned on tighten_bounds, so the factors' ranges now rest on the rows and on the "
    "values of their mutable Params. To follow such changes, call pyomo_ppr.update, or apply "
    "the transformation with tighten_bounds=False and the breakpoints of refine's result."
)


class Rebuilder:
    """Makes each of a model's relaxations finer at the relaxed point that the model holds.

    With no cutoff it adds breakpoints. Under one it also adds cuts, which spare the convex terms
    their breakpoints, and goes on with OBBT for as long as that pays.
    """

    def __init__(self, model: Any, clock: Clock) -> None:
        self._model, self._clock = model, clock
        self._cuts_pay = True
        self._shrink = 1.0  # the share that the last OBBT took off the mean range
        self._least_work = parameters.AUTO_OBBT_WORK  # for OBBT; it doubles each time
        self._tightened_at = math.inf  # the best value when OBBT last ran
        self._grids: dict[int, ComponentMap | None] = {}  # the finer ones, by each record's id

    @property
    def _records(self) -> list[Record]:
        return require_records(self._model)

    def set_cutoff(self, cutoff: float | str | None, point: Point | None) -> None:
        """Put the relaxations under a cutoff, or leave each its own. `AUTO` takes the point."""
        for record in self._records:
            own = record.options.get("cutoff")
            wanted = own if cutoff is None else cutoff
            if wanted != own or (wanted == AUTO and self._needs(point, record.point)):
                grids = again.inner_breakpoints(record) if record.refined else None
                job = again.job_for(record, grids, cutoff=wanted)
                job.point = point if wanted == AUTO else None
                job.tightening = self._for_obbt(0.0)
                again.run(record, job)
        self._tightened_at = math.inf if point is None else point.value

    def _needs(self, new: Point | None, old: Point | None) -> bool:
        """Return whether a cutoff has lost its point, or is so far behind as to repay a build."""
        before, now = (math.inf if point is None else point.value for point in (old, new))
        behind = now < math.inf and before - now > parameters.STALE_CUTOFF_SHARE * abs(now)
        return now > before or (behind and self._clock.left > 0)

    def look(self, everywhere: bool, solved: bool) -> bool:
        """Find the finer grids, and return whether there are any; none unless it is ``solved``.

        Unless it is to look ``everywhere``, it leaves out the terms that cuts take care of.
        """
        records = self._records if solved else []
        self._grids = {id(record): regrid.finer(record, everywhere) for record in records}
        return any(grids is not None for grids in self._grids.values())

    @property
    def can_tighten(self) -> bool:
        """Whether some relaxation was made on its declared bounds."""
        return not all(map(_is_tightened, self._records))

    @property
    def can_cut(self) -> bool:
        """Whether some relaxation takes cuts at its point, and has not run out of them."""
        return self._cuts_pay and any(map(_has_cutoff, self._records))

    def can_bound(self, point: Point | None) -> bool:
        """Return whether more OBBT may give some term the finite range that it lacks."""
        records = filter(_has_open_terms, self._records)
        return any(
            self._tightening_pays(r) or self._is_behind(r, point, -math.inf) for r in records
        )

    def _is_behind(self, record: Record, point: Point | None, bound: float) -> bool:
        """Return whether a point is so much better than at the last OBBT as to repay another."""
        if point is None or record.options.get("cutoff") != AUTO:
            return False
        return has_gained(bound, self._tightened_at, point.value)

    def _tightening_pays(self, record: Record) -> bool:
        unfinished = record.tightened is not None and record.tightened.unfinished
        return unfinished and self._shrink > parameters.LEAST_REFINE_SHRINK

    def rebuild(
        self,
        tighten: bool,
        point: Point | None,
        bound: float,
        seconds: float,
        branching: Clock | None,
    ) -> None:
        """Make the next round's MILP.

        Args:
            tighten: Whether to turn on ``tighten_bounds``.
            point: The best one.
            bound: The best one, on the minimised objective.
            seconds: What the last MILP took. OBBT gets about as much.
            branching: The clock for bounds by branching, if they are due.
        """
        for record in self._records:
            grids = self._grids.get(id(record))
            if _has_cutoff(record):
                self._under_cutoff(record, grids, point, bound, seconds, branching)
            elif tighten and not _is_tightened(record):
                job = again.job_for(record, grids or regrid.grids_of(record), tighten_bounds=True)
                again.run(record, job).assumptions.note = _TIGHTENED
            elif grids is not None:
                again.run(record, again.job_for(record, grids))

    def _under_cutoff(
        self,
        record: Record,
        grids: ComponentMap | None,
        point: Point | None,
        bound: float,
        seconds: float,
        branching: Clock | None,
    ) -> None:
        value = math.inf if point is None else point.value
        is_auto = record.options["cutoff"] == AUTO
        due = self._is_behind(record, point, bound) or self._tightening_pays(record)
        if due:
            self._least_work *= 2
        if not (is_auto and point is not None and _is_spatial(record, grids)):
            branching = None
        # Breakpoints make every later MILP dearer, so they wait while the ranges shrink fast.
        quick = seconds < parameters.QUICK_MILP_SECONDS
        waiting = quick and self._tightening_pays(record) and self._shrink > parameters.FAST_SHRINK
        job = replace(
            again.job_for(record, regrid.grids_of(record) if waiting or not grids else grids),
            point=point if is_auto else None,
            tightening=self._for_obbt(seconds) if due else self._allot(0.0),
            branching=branching,
            separating=self._allot(parameters.REFINE_CUT_WORK),
        )
        before = _widths(record)
        record = again.run(record, job)
        due |= branching is not None
        self._cuts_pay = due or grids is not None or record.strengthening.news > 0
        if due:
            self._shrink = _shrink(before, _widths(record))
            self._tightened_at = value

    def _for_obbt(self, seconds: float) -> Clock:
        work = max(self._least_work, parameters.REFINE_OBBT_PER_SECOND * seconds)
        return self._allot(parameters.OPEN_OBBT_FACTOR * work)

    def _allot(self, work: float) -> Clock:
        return self._clock.allot(work, parameters.REFINE_OBBT_TIME_SHARE)


def _has_cutoff(record: Record) -> bool:
    return record.options.get("cutoff") is not None


def _is_spatial(record: Record, grids: ComponentMap | None) -> bool:
    """Return whether a continuous factor is being split. A MILP solver deals with the others."""
    factors = (factor for part in record.parts for factor in part.factors)
    continuous = (f for f in factors if not (f.whole or f.var.is_integer()))
    return grids is not None and any(
        f.breakpoints[0] < point < f.breakpoints[-1]
        for f in continuous
        for point in grids.get(f.source, ())
    )


def _has_open_terms(record: Record) -> bool:
    return any(part.open_terms for part in record.parts)


def _is_tightened(record: Record) -> bool:
    """Return whether a relaxation's bounds are already all that can be inferred."""
    return bool(record.options["tighten_bounds"]) or _has_cutoff(record)


def _widths(record: Record) -> list[float]:
    factors = (factor for part in record.parts for factor in part.factors)
    return [float(f.breakpoints[-1] - f.breakpoints[0]) for f in factors if not f.var.is_binary()]


def _shrink(before: list[float], after: list[float]) -> float:
    """Return the share that the mean range has lost."""
    if len(before) != len(after):  # some terms have got a finite range
        return 1.0
    old, new = np.array(before), np.array(after)
    return 1 - float(np.mean(new[old > 0] / old[old > 0])) if (old > 0).any() else 0.0
