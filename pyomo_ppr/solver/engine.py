"""The order of work in a solve. See `outcome` for what `minimise` takes and returns."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from pyomo_ppr import parameters
from pyomo_ppr.backends.highs import release_scheduler
from pyomo_ppr.backends.milp import MILP_SOLVERS, MilpSolver
from pyomo_ppr.bounds.products import objective_floor, term_ranges
from pyomo_ppr.maths.clock import Clock, OutOfTimeError, UnhurriedClock
from pyomo_ppr.maths.polynomial import Array
from pyomo_ppr.model.box import Box
from pyomo_ppr.model.model import Model
from pyomo_ppr.presolve import squares, symmetry
from pyomo_ppr.presolve.chain import Chain
from pyomo_ppr.presolve.tightening import InfeasibleError, tighten_bounds, without_tiny_bounds
from pyomo_ppr.relaxation.priced_groups import priced_groups
from pyomo_ppr.settings import Settings
from pyomo_ppr.solver import strategy
from pyomo_ppr.solver.answers.incumbent import Incumbent
from pyomo_ppr.solver.answers.outcome import Outcome, State, Status
from pyomo_ppr.solver.answers.tracker import Tracker
from pyomo_ppr.solver.checkpoints.record import Record
from pyomo_ppr.solver.coordinator import Coordinator
from pyomo_ppr.solver.heuristics.local import LocalSearch
from pyomo_ppr.solver.heuristics.multistart import Multistart
from pyomo_ppr.solver.search.debug import DebugSolution, presolved_point
from pyomo_ppr.solver.search.worker import Job

_FARTHEST_START = 1e6  # the middle of a wider range would overflow its powers
_NEAR_POLE = 1e-9  # a denominator whose range comes this near to zero is to blame
_NOISE = 1e-12  # of a variable's unit: a start's value that is no larger is surely zero


def minimise(
    model: Model,
    settings: Settings,
    clock: Clock,
    start: Array,
    confirm: Callable[[Array], bool],
    notify: Callable[[State], bool],
    value_of: Callable[[Array], float] | None = None,
) -> Outcome:
    """Work until the gap is closed or a limit is met."""
    if unknown := settings.without.difference(strategy.PARTS):
        raise ValueError(f"the solver has no part named {min(unknown)!r}")
    release_scheduler()
    milp = MILP_SOLVERS[settings.milp_solver](settings.milp_options, settings.threads)
    with contextlib.closing(milp), np.errstate(all="ignore"):
        tracker = Tracker(model, settings, clock, confirm, notify, value_of)
        return _Solve(model, settings, clock, milp, tracker).run(start)


class _Solve:
    def __init__(
        self, model: Model, settings: Settings, clock: Clock, milp: MilpSolver, tracker: Tracker
    ) -> None:
        self._model, self._settings, self._clock = model, settings, clock
        self._milp, self._tracker = milp, tracker
        self._loosened = without_tiny_bounds(model, settings.feasibility_tolerance)
        self._record: Record | None = None
        if settings.checkpoint is not None:
            self._record = settings.checkpoint.follow(model, settings, tracker)
            clock = UnhurriedClock(parent=clock)  # so that each call's presolve is the same
        self._chain = Chain(self._loosened, clock, settings.without)
        self._pole: int | None = None

    def run(self, start: Array) -> Outcome:
        model, tracker = self._model, self._tracker
        given = None if np.isnan(start).all() else np.nan_to_num(start)
        # A start whose small rows hold only as zeros may be the answer for other data, and would
        # cut off the true optimum. So it waits until the search has had its chance.
        waiting = [] if given is None else [given]
        if (
            given is not None
            and self._judge.fine_violation(self._judge.settled(given), _NOISE) <= 1
        ):
            self._offer([waiting.pop()])
        try:
            multistart = Multistart(
                model, start, self._judge, self._local, self._clock, self._settings.without
            )
            begun = self._has_polished_point or (self._record and self._record.has_search)
            if not tracker.finished and not begun and not multistart.waits_for_root:
                multistart.begin()
            if not tracker.closed:  # as a checkpoint's may be
                tracker.enter("presolve")
                self._search(self._presolve(), given, multistart)
        except InfeasibleError:
            tracker.raise_bound(math.inf)
        except OutOfTimeError:
            pass
        except KeyboardInterrupt:
            if self._clock.interrupted:
                raise
            self._clock.interrupted = True
        if not tracker.solutions or not tracker.closed:
            self._offer(waiting)
        if not tracker.solutions and not tracker.closed:
            # An idle plant is a poor incumbent to search from, but better than no answer.
            ends = (np.where(np.isfinite(end), end, 0.0) for end in model.box)
            self._offer([np.zeros(model.n), *ends])
        outcome = tracker.outcome()
        if self._settings.debug_point is not None:
            known = DebugSolution(model, model.complete(self._settings.debug_point))
            known.check_bound("the solve", None, outcome.bound, math.inf)
        return replace(outcome, pole=self._pole if outcome.status is Status.STALLED else None)

    @property
    def _has_polished_point(self) -> bool:
        return self._settings.start_is_polished and bool(self._tracker.solutions)

    @cached_property
    def _judge(self) -> Incumbent:
        """It measures points of the model as it was given."""
        return Incumbent(self._model, self._settings, lambda x, _: self._tracker.accept(x))

    @cached_property
    def _local(self) -> LocalSearch:
        return LocalSearch(self._model, self._judge, self._clock)

    def _offer(self, points: list[Array]) -> None:
        for x in points:
            self._judge.offer(x)

    def _accept(self, x: Array) -> float | None:
        """Give the tracker a point of the presolved model, and mend it if small rows refuse it."""
        x, tracker, judge = self._back(x), self._tracker, self._judge
        value = tracker.accept(x)
        if value is None and tracker.wants(judge.objective(x)) and judge.fine_violation(x) > 1:
            return tracker.accept(self._local.polish(x))
        return value

    def _presolve(self) -> Job:
        chain, settings = self._chain, self._settings
        chain.apply(symmetry.break_symmetries, "symmetry")
        chain.simplify()
        if settings.cutoff < math.inf:
            chain.apply(partial(tighten_bounds, cutoff=settings.cutoff))
        # Removing a variable of the objective can hide the bound that it gave.
        for model in (self._loosened, chain.model):
            self._tracker.raise_bound(objective_floor(model, term_ranges(model, model.box)))
        groups = priced_groups(chain.model, settings)
        if groups is not None and squares.is_mostly_convex(chain.model, self._clock):
            groups = None  # tangents bound a convex form far better than control points do
        if groups is None:
            chain.reshape()
        if strategy.prefers_big_m(chain.model, settings, self._clock):
            settings = replace(settings, without=settings.without | {"hull"})
        if settings.debug_point is not None:
            x = self._model.complete(settings.debug_point)
            settings = replace(settings, debug_point=presolved_point(x, chain.reductions))
        model = strategy.with_disjuncts_first(chain.model, settings)
        job = Job(model, groups, replace(settings, executor=None, checkpoint=None))
        return job if self._record is None else self._record.choose(job, chain)

    def _search(self, job: Job, given: Array | None, multistart: Multistart) -> None:
        model, chain, tracker = job.model, self._chain, self._tracker
        coordinator = Coordinator(
            job, self._settings, tracker, self._accept, self._milp, self._clock
        )
        worker = coordinator.worker
        self._pass_on(worker.incumbent)
        if not model.n:
            worker.incumbent.offer(np.zeros(0))
            tracker.raise_bound(objective_floor(model, model.box))
            return
        resumed = self._record is not None and self._record.attach(coordinator)
        tracker.enter("heuristics")
        large = len(model.terms) > parameters.LARGE_MODEL and len(job.groups or ()) != 1
        unbounded = np.isinf(model.box.widths[model.factors]).any()
        if "heuristics" not in job.settings.without and not tracker.finished and not resumed:
            start = tracker.solutions[-1].point if tracker.solutions else given
            polished = multistart.succeeded or self._has_polished_point
            if start is not None and not polished:
                worker.local.search(np.nan_to_num(chain.forth(self._model.complete(start))))
            if (large or unbounded) and not tracker.solutions:
                # The first LP may take much of the time, or have no bound without a cutoff.
                centre = model.box.centre().clip(-_FARTHEST_START, _FARTHEST_START)
                worker.search_from(np.nan_to_num(model.complete(centre)))
        if not tracker.finished:
            coordinator.run(partial(self._between_steps, multistart, worker.incumbent))
            if self._record is not None:
                self._record.keep()
        if coordinator.state.stuck is not None:
            self._pole = self._pole_in(coordinator.state.stuck, worker.branching.splitter.poles)

    def _pass_on(self, incumbent: Incumbent) -> None:
        """Give the best point to the incumbent of the presolved model."""
        tracker = self._tracker
        if tracker.value < incumbent.value:
            incumbent.learn(tracker.value, self._chain.forth(tracker.solutions[-1].point))

    def _between_steps(self, multistart: Multistart, incumbent: Incumbent) -> None:
        tracker = self._tracker
        if tracker.value < self._judge.value:
            self._judge.learn(*tracker.solutions[-1])
        if tracker.stage == "root" and multistart.waits_for_root:
            return
        while multistart.is_due() and not tracker.finished:
            multistart.step()
            self._pass_on(incumbent)

    def _back(self, x: Array) -> Array:
        """Return a point of the presolved model as one of the given, within its tiny bounds."""
        x, model = self._chain.back(x), self._model
        if self._loosened is model:
            return x
        judge = Incumbent(model, self._settings, lambda _, value: value)
        if not judge.offer(x):
            LocalSearch(model, judge, self._clock).search(x)
        return judge.settled(x) if judge.point is None else judge.point

    def _pole_in(self, box: Box, poles: Array) -> int | None:
        near = (
            poles & (box.lower[: len(poles)] < _NEAR_POLE) & (box.upper[: len(poles)] > -_NEAR_POLE)
        )
        origins = (self._chain.origin(v) for v in np.flatnonzero(near).tolist())
        return next((origin for origin in origins if origin is not None), None)
