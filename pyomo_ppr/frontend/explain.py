"""Why a model is infeasible."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Iterable, Iterator
from functools import partial
from typing import Any

from pyomo_ppr.errors import PPRError
from pyomo_ppr.frontend.blas import blas_threads
from pyomo_ppr.frontend.config import READING_GRACE
from pyomo_ppr.frontend.conflict import Bound, Conflict
from pyomo_ppr.frontend.deletion import DeletionFilter, Verdict
from pyomo_ppr.frontend.locality import by_locality
from pyomo_ppr.frontend.refutation import is_refuted
from pyomo_ppr.frontend.representable import feasibility_problem
from pyomo_ppr.interrupts import interruptible
from pyomo_ppr.maths.clock import Clock, OutOfTimeError
from pyomo_ppr.maths.intervals import Interval
from pyomo_ppr.options import seconds_for
from pyomo_ppr.reading.domains import has_gaps
from pyomo_ppr.reading.problem import Problem
from pyomo_ppr.reading.scopes import require_block
from pyomo_ppr.reading.symbols import Symbols, declared_bounds
from pyomo_ppr.settings import Settings
from pyomo_ppr.solver import engine
from pyomo_ppr.solver.answers.outcome import Status

# A trial gets this many times the first proof's effort, and these seconds, before it is put off.
_PATIENCE, _LEAST_PATIENCE = 2.0, 0.25
_FEW_MEMBERS = 12  # with no more, quick proofs would only repeat the trials

_THOROUGH = Settings(solution_limit=1)
_VERDICTS = {Status.INFEASIBLE: Verdict.INFEASIBLE, Status.STALLED: Verdict.STUCK}


def explain(model: Any, time_limit: float | None = 60) -> Conflict:
    """Return a minimal set of the model's components and bounds that cannot hold together.

    The members are Constraints, LogicalConstraints, SOSConstraints, whole Disjunctions, and ends
    of variables' ranges. At the time limit, or on Ctrl-C, the conflict is still proven, but is
    marked as not minimal. The model is left as it is.
    """
    require_block(model, "explain")
    limit = seconds_for(time_limit, "explain")
    clock, reading = Clock(limit), Clock(limit + READING_GRACE)
    with interruptible(clock, reading), blas_threads(1):
        try:
            problem = Problem(model, reading)
        except OutOfTimeError:
            return Conflict(None)
        conflict = _of_one_variable(problem)
        if conflict is not None:
            return conflict
        verdict, nodes = _verdict(problem, clock, _THOROUGH)
        if verdict is not Verdict.INFEASIBLE:
            return Conflict(True if verdict is Verdict.FEASIBLE else None)
        return _shrink(model, problem, nodes, clock)


def _shrink(block: Any, whole: Problem, nodes: int, clock: Clock) -> Conflict:
    """Return a conflict. If the first has members that resist a decision, try for another."""
    patience = _PATIENCE * clock.elapsed + _LEAST_PATIENCE
    attempts = []
    for backwards in (False, True):
        attempts.append(trials := _Trials(block, whole, nodes, clock, backwards))
        trials.sweep(patience)
        if trials.members.minimal:
            break
    best = min(attempts, key=lambda trials: len(trials.members.undecided))
    best.members.insist(patience)
    return best.conflict()


class _Trials:
    """Solves parts of an infeasible model."""

    def __init__(
        self, block: Any, whole: Problem, nodes: int, clock: Clock, backwards: bool
    ) -> None:
        self._block = block
        # A trial that only has to repeat the first proof looks for no point, and gives up early.
        self._hasty = dataclasses.replace(
            _THOROUGH, node_limit=int(_PATIENCE * nodes), without=frozenset({"heuristics"})
        )
        self._proof = whole  # the last part that was found infeasible
        outline = whole.statement.outline
        components = [*outline.objectives, *outline.branches[0].conditions]
        self._places = {id(component): k for k, component in enumerate(components)}
        if len(components) > _FEW_MEMBERS:
            components = by_locality(whole, components)
        self.members = DeletionFilter(components, self._judge, clock, backwards)
        self._bounds: list[Bound] | None = None  # None while all of them hold

    def sweep(self, patience: float) -> None:
        """Delete components under all the bounds, which make proofs easy, and then bounds."""
        self._thin()
        self.members.sweep(patience)
        self._bounds = [bound for _, var in self._proof.variables for bound in _bounds_of(var)]
        self.members.extend(self._bounds)
        self._thin()
        self.members.sweep(patience)

    def _thin(self) -> None:
        """Take a large set down to a small one, before any trial that may need a search."""
        if len(self.members.undecided) > _FEW_MEMBERS:
            for by_lp in (False, True):
                if self.members.thin(partial(self._is_refuted, by_lp=by_lp)):
                    break

    def _is_refuted(self, members: list[Any], clock: Clock, by_lp: bool) -> bool:
        try:
            part = self._read(members, clock)
            refuted = part.empty or is_refuted(feasibility_problem(part.model), clock, by_lp)
        except (OutOfTimeError, PPRError):
            return False
        self._proof = part if refuted else self._proof
        return refuted

    def conflict(self) -> Conflict:
        members = self.members
        bounds = [member for member in members.kept if isinstance(member, Bound)]
        components = [member for member in members.kept if not isinstance(member, Bound)]
        components.sort(key=lambda component: self._places[id(component)])
        fixed = self._proof.statement.fixed
        return Conflict(False, components, bounds, members.minimal, fixed, members.undecided)

    def _read(self, members: list[Any], clock: Clock) -> Problem:
        components = [member for member in members if not isinstance(member, Bound)]
        bounds = [member for member in members if isinstance(member, Bound)]
        symbols = Symbols() if self._bounds is None else _SomeBounds(bounds)
        return Problem(self._block, clock, components, symbols)

    def _judge(self, members: list[Any], clock: Clock, thorough: bool) -> Verdict:
        try:
            part = self._read(members, clock)
        except OutOfTimeError:
            return Verdict.LATE
        except PPRError:  # such as x**y, which cannot be read without a bound on x
            return Verdict.STUCK
        verdict, _ = _verdict(part, clock, _THOROUGH if thorough else self._hasty)
        if verdict is Verdict.INFEASIBLE:
            self._proof = part
        return verdict


class _SomeBounds(Symbols):
    """Only the given bounds hold, and those of binary variables' domains."""

    def __init__(self, bounds: Iterable[Bound]) -> None:
        super().__init__()
        self._ends = {(id(bound.variable), bound.side): bound.value for bound in bounds}

    def declared(self, symbol: int) -> Interval:
        if symbol in self.auxiliaries:
            return super().declared(symbol)
        var = self.items[symbol]
        lower, upper = _widest(var)
        return self._ends.get((id(var), "lower"), lower), self._ends.get((id(var), "upper"), upper)


def _verdict(problem: Problem, clock: Clock, settings: Settings) -> tuple[Verdict, int]:
    """Return whether a problem is feasible, and how many nodes that took."""
    if problem.empty:
        return Verdict.INFEASIBLE, 0
    model = feasibility_problem(problem.model)
    outcome = engine.minimise(
        model, settings, clock, problem.start(), problem.confirm, lambda _: False
    )
    verdict = _VERDICTS.get(outcome.status, Verdict.LATE)
    return Verdict.FEASIBLE if outcome.solutions else verdict, outcome.nodes


def _widest(var: Any) -> Interval:
    return (0.0, 1.0) if not has_gaps(var) and var.is_binary() else (-math.inf, math.inf)


def _bounds_of(var: Any) -> Iterator[Bound]:
    (lower, upper), (least, most) = _range(var), _widest(var)
    if lower > least:
        yield Bound(var, "lower", lower)
    if upper < most:
        yield Bound(var, "upper", upper)


def _range(var: Any) -> Interval:
    symbols = Symbols()
    return symbols.declared(symbols.variable(var))


def _of_one_variable(problem: Problem) -> Conflict | None:
    """Return the conflict of a variable that is fixed out of its range, or whose range is empty."""
    for var in problem.statement.misfixed:
        lower, upper = declared_bounds(var)
        crossed = [Bound(var, "lower", lower)] if var.value < lower else []
        if var.value > upper and not crossed:
            crossed = [Bound(var, "upper", upper)]
        return Conflict(False, [], crossed, True, [var])
    box = problem.model.box
    for number, var in problem.variables:
        if box.lower[number] > box.upper[number]:
            return Conflict(False, [], list(_bounds_of(var)), True)
    return None
