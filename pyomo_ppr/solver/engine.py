"""The order of work in a solve. See `outcome` for what `minimise` takes and returns."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from pyomo_ppr import parameters
from pyomo_ppr.backends.milp import MILP_SOLVERS, MilpSolver
from pyomo_ppr.bounds.products import objective_floor, term_ranges
from pyomo_ppr.maths.clock import Clock, OutOfTimeError
from pyomo_ppr.maths.polynomial import Array
from pyomo_ppr.model.box import Box
from pyomo_ppr.model.model import Model
from pyomo_ppr.presolve import squares, symmetry
from pyomo_ppr.presolve.chain import Chain
from pyomo_ppr.presolve.tightening import InfeasibleError, tighten_bounds, without_tiny_bounds
from pyomo_ppr.settings import Settings
from pyomo_ppr.solver import strategy
from pyomo_ppr.solver.answers.incumbent import Incumbent
from pyomo_ppr.solver.answers.outcome import Outcome, State, Status
from pyomo_ppr.solver.answers.tracker import Ledger
from pyomo_ppr.solver.coordinator import Coordinator
from pyomo_ppr.solver.heuristics.local import LocalSearch
from pyomo_ppr.solver.search.debug import Witness, presolved_point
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
    milp = MILP_SOLVERS[settings.milp_solver](settings.milp_options, settings.threads)
    with contextlib.closing(milp), np.errstate(all="ignore"):
        ledger = Ledger(model, settings, clock, confirm, notify, value_of)
        return _Solve(model, settings, clock, milp, ledger).run(start)


class _Solve:
    def __init__(
        self, model: Model, settings: Settings, clock: Clock, milp: MilpSolver, ledger: Ledger
    ) -> None:
        self._model, self._settings, self._clock = model, settings, clock
        self._milp, self._ledger = milp, ledger
        self._loosened = without_tiny_bounds(model, settings.feasibility_tolerance)
        self._chain = Chain(self._loosened, clock, settings.without)
        self._pole: int | None = None

    def run(self, start: Array) -> Outcome:
        model, ledger = self._model, self._ledger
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
            ledger.enter("presolve")
            job = self._presolve()
            self._search(job, given)
        except InfeasibleError:
            ledger.raise_bound(math.inf)
        except OutOfTimeError:
            pass
        except KeyboardInterrupt:
            if self._clock.interrupted:
                raise
            self._clock.interrupted = True
        if not ledger.solutions or not ledger.closed:
            self._offer(waiting)
        if not ledger.solutions and not ledger.closed:
            # An idle plant is a poor incumbent to search from, but better than no answer.
            ends = (np.where(np.isfinite(end), end, 0.0) for end in model.box)
            self._offer([np.zeros(model.n), *ends])
        outcome = ledger.outcome()
        if self._settings.debug_point is not None:
            witness = Witness(model, model.complete(self._settings.debug_point))
            witness.check_bound("the solve", None, outcome.bound, math.inf)
        return replace(outcome, pole=self._pole if outcome.status is Status.STALLED else None)

    @cached_property
    def _judge(self) -> Incumbent:
        """It measures points of the model as it was given."""
        return Incumbent(self._model, self._settings, lambda x, _: self._ledger.accept(x))

    @cached_property
    def _local(self) -> LocalSearch:
        return LocalSearch(self._model, self._judge, self._clock)

    def _offer(self, points: list[Array]) -> None:
        for x in points:
            self._judge.offer(x)

    def _accept(self, x: Array) -> float | None:
        """Give the ledger a point of the presolved model, and mend it if small rows refuse it."""
        x, ledger, judge = self._back(x), self._ledger, self._judge
        value = ledger.accept(x)
        if value is None and ledger.wants(judge.objective(x)) and judge.fine_violation(x) > 1:
            return ledger.accept(self._local.polish(x))
        return value

    def _presolve(self) -> Job:
        chain, settings = self._chain, self._settings
        chain.apply(symmetry.break_symmetries, "symmetry")
        chain.simplify()
        if settings.cutoff < math.inf:
            chain.apply(partial(tighten_bounds, cutoff=settings.cutoff))
        # Removing a variable of the objective can hide the bound that it gave.
        for model in (self._loosened, chain.model):
            self._ledger.raise_bound(objective_floor(model, term_ranges(model, model.box)))
        groups = strategy.priced_groups(chain.model, settings)
        if groups is not None and squares.is_mostly_convex(chain.model, self._clock):
            groups = None  # tangents bound a convex form far better than control points do
        if groups is None:
            chain.reshape()
        if strategy.prefers_big_m(chain.model, settings, self._clock):
            settings = replace(settings, without=settings.without | {"hull"})
        if settings.debug_point is not None:
            x = self._model.complete(settings.debug_point)
            settings = replace(settings, debug_point=presolved_point(x, chain.reductions))
        return Job(chain.model, groups, replace(settings, executor=None))

    def _search(self, job: Job, given: Array | None) -> None:
        model, chain, ledger = job.model, self._chain, self._ledger
        coordinator = Coordinator(
            job, self._settings, ledger, self._accept, self._milp, self._clock
        )
        worker = coordinator.worker
        if ledger.solutions:
            worker.incumbent.learn(ledger.value, chain.forth(ledger.solutions[-1].point))
        if not model.n:
            worker.incumbent.offer(np.zeros(0))
            ledger.raise_bound(objective_floor(model, model.box))
            return
        ledger.enter("heuristics")
        large = len(model.terms) > parameters.LARGE_MODEL and len(job.groups or ()) != 1
        unbounded = np.isinf(model.box.widths[model.factors]).any()
        if "heuristics" not in job.settings.without and not ledger.finished:
            if given is not None:
                worker.local.search(np.nan_to_num(chain.forth(self._model.complete(given))))
            if (large or unbounded) and not ledger.solutions:
                # The first LP may take much of the time, or have no bound without a cutoff.
                centre = model.box.centre().clip(-_FARTHEST_START, _FARTHEST_START)
                worker.search_from(np.nan_to_num(model.complete(centre)))
        if not ledger.finished:
            coordinator.run()
        if coordinator.state.stuck is not None:
            self._pole = self._pole_in(coordinator.state.stuck, worker.branching.splitter.poles)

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
