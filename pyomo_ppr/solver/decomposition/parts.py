"""Solve a model's independent parts apart: one tree for all would be the product of their trees."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from pyomo_ppr.maths.clock import Clock, OutOfTimeError
from pyomo_ppr.maths.duality import lower_sum
from pyomo_ppr.maths.polynomial import Array
from pyomo_ppr.model.model import Model
from pyomo_ppr.presolve.chain import Chain
from pyomo_ppr.presolve.tightening import InfeasibleError
from pyomo_ppr.settings import Settings, gap_tolerance
from pyomo_ppr.solver import engine
from pyomo_ppr.solver.answers.bound import Bound, Support
from pyomo_ppr.solver.answers.incumbent import Incumbent
from pyomo_ppr.solver.answers.outcome import Outcome, State, Status
from pyomo_ppr.solver.answers.tracker import Tracker
from pyomo_ppr.solver.decomposition import components
from pyomo_ppr.solver.heuristics.local import LocalSearch
from pyomo_ppr.solver.heuristics.multistart import Multistart

# The whole model's root comes first, since it often closes a convex model at once, and it gives
# every part a point and a bound. It may cost about what starting a solve for each part would.
_ROOT_WORK_PER_PART = 2e4
_ROOT_TIME_SHARE = 0.3
_GAP_SHARE = 0.45  # of the whole gap, that the parts share equally, and as much again by value
# Every part gets a short turn first, since the whole has no bound until each has one.
_FIRST_TURN_WORK = 3e5
_WORK_BETWEEN_JOINS = 100  # for each entry of the model: Pyomo evaluates all of it at a join
_GAP_SHRINK = 0.01  # when the parts are closed, and their sum still straddles the cutoff

_NO_OPTIMUM = (Status.INFEASIBLE, Status.CUTOFF, Status.UNBOUNDED)


def minimise(
    model: Model,
    settings: Settings,
    clock: Clock,
    start: Array,
    confirm: Callable[[Array], bool],
    notify: Callable[[State], bool],
    value_of: Callable[[Array], float] | None = None,
) -> Outcome:
    """Do as `engine.minimise` does, part by part if the model has several."""
    # The limit on solutions counts points of the whole, which the parts give only together.
    whole = settings.debug_point is not None or settings.solution_limit is not None
    whole |= "parts" in settings.without or clock.left <= 0
    count = 1 if whole else _likely_parts(model)
    if count < 2:
        return engine.minimise(model, settings, clock, start, confirm, notify, value_of)
    with np.errstate(all="ignore"):
        return _Apart(model, settings, clock, confirm, notify, value_of).run(start, count)


def _likely_parts(model: Model) -> int:
    """Count the parts that presolve should leave, without the cost of running it.

    It removes fixed variables, and a row that only defines a variable of the objective.
    """
    if model.n < 2:
        return 1
    uses = np.bincount(model.matrix.indices, minlength=model.width)[: model.n]
    defined = (uses == 1) & (model.cost[: model.n] != 0) & ~model.integer & ~model.is_auxiliary
    defined[model.factors] = False
    rows = model.row_of_entry[np.isin(model.matrix.indices, np.flatnonzero(defined))]
    fixed = np.flatnonzero(model.box.widths == 0)
    return 1 + int(components.labels(model, set(rows.tolist()), set(fixed.tolist())).max())


class _Part:
    """What is known of one component. ``bound`` may rest on a MILP solver's claim."""

    def __init__(self, component: components.Component, start: Array) -> None:
        self.model, self.variables = component
        self.point = start[self.variables]
        self.value = math.inf
        self.bound = self.proven = -math.inf
        self.stalled = False

    def take(self, outcome: Outcome) -> None:
        self.bound, self.proven = max(self.bound, outcome.bound), max(self.proven, outcome.proven)
        if outcome.solutions and outcome.solutions[0].value < self.value:
            self.value, self.point = outcome.solutions[0]
        self.stalled = outcome.status is Status.STALLED


class _Apart:
    def __init__(
        self,
        model: Model,
        settings: Settings,
        clock: Clock,
        confirm: Callable[[Array], bool],
        notify: Callable[[State], bool],
        value_of: Callable[[Array], float] | None,
    ) -> None:
        self._model, self._settings, self._clock = model, settings, clock
        self._confirm, self._value_of = confirm, value_of
        self._tracker = Tracker(model, settings, clock, confirm, notify, value_of)
        if settings.checkpoint is not None:
            settings.checkpoint.follow(model, settings, self._tracker)
        self._chain = Chain(model, clock, settings.without)
        self._seconds: dict[str, float] = defaultdict(float)
        self._pole: int | None = None
        self._parts: list[_Part] = []
        self._joined_at, self._joined = clock.work, list[float]()  # the work and the values then

    def run(self, start: Array, count: int) -> Outcome:
        tracker, clock = self._tracker, self._clock
        start = self._from_users_start(start)
        root = clock.allot(_ROOT_WORK_PER_PART * count, _ROOT_TIME_SHARE)
        last = self._together(start, root, min(1, tracker.nodes_left))
        if not tracker.finished:
            start = tracker.solutions[-1].point if tracker.solutions else start
            self._parts = self._split(start)
            if self._parts:
                self._search()
        if self._pole is not None:
            last = Outcome(Status.STALLED, pole=self._pole)
        elif not tracker.finished:
            # There were no parts after all, or their answers do not join into one.
            start = tracker.solutions[-1].point if tracker.solutions else start
            last = self._together(start, clock.share(1.0), tracker.nodes_left)
        outcome = replace(tracker.outcome(), seconds=dict(self._seconds))
        if outcome.status is Status.STALLED:
            return replace(outcome, status=last.status, pole=last.pole)
        return outcome

    def _from_users_start(self, start: Array) -> Array:
        """Solve the whole as written, which the root's small budget would cut short."""
        tracker, model, clock = self._tracker, self._model, self._clock
        judge = Incumbent(model, self._settings, lambda x, _: tracker.accept(x))
        local = LocalSearch(model, judge, clock)
        multistart = Multistart(model, start, judge, local, clock, self._settings.without)
        multistart.begin()
        self._settings = replace(self._settings, start_is_polished=multistart.succeeded)
        return tracker.solutions[-1].point if tracker.solutions else start

    def _together(self, start: Array, clock: Clock, nodes: float) -> Outcome:
        """Run the engine on the whole model, into our own tracker."""
        tracker, before = self._tracker, self._tracker.nodes

        def confirm(x: Array) -> bool:
            return tracker.accept(x) is not None or self._confirm(x)

        def notify(state: State) -> bool:
            tracker.enter(state.stage)
            tracker.nodes = before + state.nodes
            self._publish(state.proven, state.bound)
            return False

        limit = None if math.isinf(nodes) else int(nodes)
        settings = replace(self._settings, node_limit=limit, trusts_milp=tracker.trusting)
        outcome = engine.minimise(
            self._model, settings, clock, start, confirm, notify, self._value_of
        )
        self._count(outcome, before)
        tracker.unbounded = outcome.status is Status.UNBOUNDED
        if outcome.refuted:
            tracker.withdraw_claims()
        self._publish(outcome.proven, outcome.bound)
        return outcome

    def _publish(self, proven: float, bound: float) -> None:
        """Take a bound on the whole, of which all above ``proven`` can be withdrawn."""
        self._tracker.take(Bound(bound, Support.MILP))
        self._tracker.raise_bound(proven)

    def _count(self, outcome: Outcome, before: int) -> None:
        self._tracker.nodes = before + outcome.nodes
        for stage, seconds in outcome.seconds.items():
            self._seconds[stage] += seconds
        self._tracker.enter("parts")

    def _split(self, start: Array) -> list[_Part]:
        try:
            self._chain.simplify()
        except (InfeasibleError, OutOfTimeError):
            return []
        model = self._chain.model
        label = components.labels(model)
        if not label.any():
            return []
        start = np.full(model.n, np.nan) if np.isnan(start).all() else self._chain.forth(start)
        parts = [_Part(component, start) for component in components.split(model, label)]
        return sorted(parts, key=lambda part: part.model.width)  # time left over goes to the large

    def _search(self) -> None:
        """Solve each part to its share of the gap, and again if the shares prove too wide."""
        tracker, settings, parts = self._tracker, self._settings, self._parts
        gaps = settings.rel_gap, settings.abs_gap / len(parts)
        waiting, work = parts, _FIRST_TURN_WORK
        while waiting and not tracker.finished:
            before = [(part.value, part.bound) for part in parts]
            for place, part in enumerate(waiting):
                if not self._solve(part, gaps, 1 / (len(waiting) - place), work):
                    return
            self._join()
            self._publish(*self._sums())
            if math.isfinite(tracker.value):
                gap = _GAP_SHARE * gap_tolerance(settings, tracker.value, self._model.constant)
                gaps = gap / (sum(abs(part.value) for part in parts) or 1.0), gap / len(parts)
            elif settings.cutoff < math.inf and not self._open(gaps):
                gaps = _GAP_SHRINK * gaps[0], _GAP_SHRINK * gaps[1]
            if work == math.inf and before == [(part.value, part.bound) for part in parts]:
                return
            waiting, work = self._open(gaps), math.inf

    def _open(self, gaps: tuple[float, float]) -> list[_Part]:
        return [p for p in self._parts if not p.stalled and not _is_closed(p.value, p.bound, *gaps)]

    def _sums(self, but: _Part | None = None) -> tuple[float, float]:
        """Return the sums of the parts' proven bounds and of their bounds, with the constant."""
        parts, constant = [p for p in self._parts if p is not but], self._chain.model.constant
        return _sum(constant, *(p.proven for p in parts)), _sum(constant, *(p.bound for p in parts))

    def _solve(self, part: _Part, gaps: tuple[float, float], share: float, work: float) -> bool:
        """Work on a part, and return whether the others are still worth solving."""
        tracker, before = self._tracker, self._tracker.nodes
        if tracker.finished:
            return True
        proven, bound = self._sums(but=part)
        settings = replace(
            self._settings,
            rel_gap=gaps[0],
            abs_gap=gaps[1],
            node_limit=None
            if math.isinf(tracker.nodes_left)
            else math.ceil(share * tracker.nodes_left),
            cutoff=math.inf if tracker.solutions else -_sum(-self._settings.cutoff, proven),
            trusts_milp=tracker.trusting,
        )
        judge = Incumbent(part.model, settings, lambda _, value: value)

        def confirm(x: Array) -> bool:
            # A part with no better point keeps a near miss, and the whole model then judges it.
            if (tracker.solutions or part.value < math.inf) and judge.fine_violation(x) > 1:
                return False
            if (value := judge.objective(x)) < part.value:
                part.value, part.point = value, x
            return True

        def notify(state: State) -> bool:
            tracker.nodes = before + state.nodes
            self._check_claims(part, state.bound)
            if self._clock.work > self._joined_at + _WORK_BETWEEN_JOINS * self._model.matrix.nnz:
                self._join()
            self._publish(_sum(proven, state.proven), _sum(bound, state.bound))
            return False

        clock = self._clock.allot(work, share)
        outcome = engine.minimise(part.model, settings, clock, part.point, confirm, notify)
        self._count(outcome, before)
        part.take(outcome)
        if outcome.refuted:
            self._withdraw_claims()
        if outcome.status in (Status.INFEASIBLE, Status.CUTOFF) and not tracker.solutions:
            self._publish(math.inf if outcome.proven == outcome.bound else -math.inf, math.inf)
        if outcome.status is Status.UNBOUNDED and tracker.solutions:
            self._join()
            tracker.seek_ray()  # the part's ray is one of a presolved model, and proves nothing
        if outcome.pole is not None:
            self._pole = self._chain.origin(int(part.variables[outcome.pole]))
        return outcome.pole is None and outcome.status not in _NO_OPTIMUM

    def _check_claims(self, part: _Part, bound: float) -> None:
        """Note a part's bound, and withdraw every MILP solver's claim if its point refutes one."""
        if part.value < part.bound - gap_tolerance(self._settings, part.value):
            self._withdraw_claims()
        elif self._tracker.trusting:
            part.bound = max(part.bound, bound)

    def _withdraw_claims(self) -> None:
        self._tracker.withdraw_claims()
        for part in self._parts:
            part.bound = part.proven

    def _join(self) -> None:
        """Offer the parts' points as one, if they have changed."""
        model, parts = self._chain.model, self._parts
        values, self._joined_at = [part.value for part in parts], self._clock.work
        # A part that was not reached still has the whole model's point, if there was one.
        if values != self._joined and (self._tracker.solutions or max(values) < math.inf):
            self._joined, x = values, np.empty(model.n)
            for part in parts:
                x[part.variables] = part.point
            self._tracker.accept(self._chain.back(model.complete(x)))


def _sum(*bounds: float) -> float:
    return -math.inf if -math.inf in bounds else lower_sum(np.array(bounds))


def _is_closed(value: float, bound: float, relative: float, absolute: float) -> bool:
    return value < math.inf and value - bound <= max(absolute, relative * abs(value))
