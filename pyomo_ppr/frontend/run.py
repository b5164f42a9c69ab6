"""One solve, from the user's model to Pyomo's `Results`."""

from __future__ import annotations

import datetime
import functools
import importlib.metadata
import logging
import math
import os
import re
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

from pyomo.common.config import ConfigValue
from pyomo.common.gc_manager import PauseGC
from pyomo.common.timing import HierarchicalTimer
from pyomo.contrib.solver.common.results import Results, SolutionStatus, TerminationCondition
from pyomo.contrib.solver.common.solution_loader import NoSolutionSolutionLoader
from pyomo.core import Objective
from pyomo.core.staleflag import StaleFlagManager

from pyomo_ppr.errors import PPRError
from pyomo_ppr.frontend.blas import blas_threads
from pyomo_ppr.frontend.config import READING_GRACE, Config, for_the_record, settings_of
from pyomo_ppr.frontend.diagnosis.cause import likeliest_cause
from pyomo_ppr.frontend.loader import Loader, Pricer
from pyomo_ppr.frontend.log import Logbook
from pyomo_ppr.frontend.proving import SEARCH_SHARE, Prover
from pyomo_ppr.frontend.search import Search
from pyomo_ppr.interrupts import interruptible, termination_deferred
from pyomo_ppr.maths.clock import Clock, OutOfTimeError
from pyomo_ppr.reading.problem import Problem
from pyomo_ppr.solver.answers.outcome import Outcome, State, Status
from pyomo_ppr.solver.checkpoints.checkpoint import Checkpoint

logger = logging.getLogger("pyomo_ppr")

_CONDITIONS = {
    Status.OPTIMAL: TerminationCondition.convergenceCriteriaSatisfied,
    Status.INFEASIBLE: TerminationCondition.provenInfeasible,
    Status.UNBOUNDED: TerminationCondition.unbounded,
    Status.CUTOFF: TerminationCondition.objectiveLimit,
    Status.TIME_LIMIT: TerminationCondition.maxTimeLimit,
    Status.NODE_LIMIT: TerminationCondition.iterationLimit,
    Status.SOLUTION_LIMIT: TerminationCondition.iterationLimit,
    Status.INTERRUPTED: TerminationCondition.interrupted,
    Status.STALLED: TerminationCondition.minStepLength,
}


class Probe(NamedTuple):
    """For tests and benchmarks: (variable, value) pairs of a feasible point, and parts to omit.

    See ``debug_point`` and ``without`` in `Settings`.
    """

    debug: Iterable[tuple[Any, Any]] | None = None
    without: Collection[str] = ()


@functools.cache
def version() -> tuple[int, ...]:
    """Return the release's numbers, or zeros in a checkout that is not installed."""
    try:
        text = importlib.metadata.version("pyomo_ppr")
    except importlib.metadata.PackageNotFoundError:
        text = ""
    release = re.match(r"[\d.]*", text or "")
    numbers = [int(part) for part in re.findall(r"\d+", release[0] if release else "")]
    return (*numbers, 0, 0, 0)[:3]


def _require_two_files(proof: Any, checkpoint: Any) -> None:
    if None not in (proof, checkpoint) and os.path.realpath(proof) == os.path.realpath(checkpoint):
        raise PPRError(
            f"proof and checkpoint both name '{proof}', so the proof would replace the saved "
            "search. Give each its own file."
        )


class Run:
    """``problem`` is None if the time ran out while the model was being read."""

    def __init__(self, block: Any, config: Config, probe: Probe) -> None:
        self.results = Results()
        self.results.timing_info.start_timestamp = datetime.datetime.now(datetime.timezone.utc)
        self.problem: Problem | None = None
        self._block, self._config, self._probe = block, config, probe
        _require_two_files(config.proof, config.checkpoint)
        limit = math.inf if config.time_limit is None else config.time_limit
        prover = None if config.proof is None else Prover(block, config, limit)
        self._clock = Clock(limit if prover is None else SEARCH_SHARE * limit)
        reading = Clock(limit + READING_GRACE)
        self._timer = config.timer or HierarchicalTimer()
        self._logbook = Logbook(config.tee, self._clock, config.callback)
        with interruptible(self._clock, reading, *([prover.clock] if prover else [])):
            with self._timed("read"):
                self._read(reading)
            seconds = {"reading": self._clock.elapsed}
            StaleFlagManager.mark_all_as_stale()
            with self._timed("search"), self._saving() as checkpoint:
                outcome = self._search(checkpoint)
            outcome.seconds = {**seconds, **outcome.seconds}
            if checkpoint is not None:
                outcome.seconds["saving"] = checkpoint.seconds
            if prover is not None:
                with self._timed("proof"):
                    prover.run(self.problem, outcome, self._clock.work, self._logbook.write)
                self.results.extra_info.proof_bound = prover.bound
                self.results.extra_info.proof_note = prover.note
            self._report(outcome)

    @contextmanager
    def _timed(self, name: str) -> Iterator[None]:
        self._timer.start(name)
        try:
            yield
        finally:
            self._timer.stop(name)

    @contextmanager
    def _saving(self) -> Iterator[Checkpoint | None]:
        """Open the checkpoint, if one is asked for, and save it however the search ends."""
        path = self._config.checkpoint
        if path is None or self.problem is None:
            yield None
            return
        with termination_deferred(self._clock):
            checkpoint = Checkpoint(path, self.problem.model, self._clock)
            try:
                yield checkpoint
            finally:
                checkpoint.save()

    def _read(self, clock: Clock) -> None:
        try:
            with PauseGC():
                problem = Problem(
                    self._block, clock, feasibility_tolerance=self._config.feasibility_tolerance
                )
                self._start = problem.start()
                clock.check()
                self._logbook.begin(problem.model)
                clock.check()
        except OutOfTimeError:
            self._goal = next(self._block.component_data_objects(Objective, active=True), None)
        else:
            self.problem = problem
            self._goal = problem.objective and problem.objective.component
        self._logbook.sign = 1.0 if self._goal is None else float(self._goal.sense)

    def _cutoff(self) -> float:
        """Return the cutoff on the minimised objective."""
        given = self._config.cutoff
        if given is None or given == "auto":
            return math.inf
        if self._goal is None:
            raise PPRError(
                "The ppr solver was given a cutoff, but the model has no active objective. "
                "Add one, or leave out the cutoff."
            )
        return float(self._logbook.sign * given)

    def _search(self, checkpoint: Checkpoint | None) -> Outcome:
        problem, probe, cutoff = self.problem, self._probe, self._cutoff()
        if problem is None:
            return Outcome(Status.INTERRUPTED if self._clock.interrupted else Status.TIME_LIMIT)
        for var in problem.statement.misfixed[:1]:
            logger.warning(
                "The model is infeasible: '%s' is fixed at %s, outside its bounds or domain.",
                *(var.name, var.value),
            )
        if problem.empty or cutoff == -math.inf:
            return Outcome(Status.INFEASIBLE if cutoff == math.inf else Status.CUTOFF, cutoff)
        point = None if probe.debug is None else problem.point(probe.debug)
        settings = settings_of(
            self._config, without=frozenset(probe.without), debug_point=point, checkpoint=checkpoint
        )

        def notify(state: State) -> bool:
            limit_blas()
            try:
                return self._logbook.note(state)
            except KeyboardInterrupt:  # the callback's, which must not leave a step half done
                if checkpoint is None or self._clock.interrupted:
                    raise
                self._clock.interrupted = True
                return False

        with blas_threads(settings.threads or 1) as limit_blas:
            outcome = Search(problem, settings, self._clock, notify).run(self._start, cutoff)
        if outcome.pole is not None:
            raise PPRError(
                f"The denominator '{problem.name(outcome.pole)}' can be zero, and no bound can be "
                "proven near there. Bound it away from zero, or write a log mean with "
                "pyomo_ppr.log_mean."
            )
        return outcome

    def _report(self, outcome: Outcome) -> None:
        results, logbook, status = self.results, self._logbook, outcome.status
        solutions = [] if status is Status.UNBOUNDED else outcome.solutions
        value = solutions[0].value if solutions else math.inf
        lacking = outcome.bound == -math.inf and self._goal is not None
        cause = likeliest_cause(self.problem, outcome) if lacking else ""
        last = State("end", outcome.nodes, outcome.bound, value)
        logbook.end(status, last, outcome.seconds, cause)

        results.termination_condition = _CONDITIONS[status]
        results.solution_loader = NoSolutionSolutionLoader(self._block, _NO_SOLUTION)
        values = []
        if solutions and self.problem is not None:
            points = [solution.point for solution in solutions]
            values = [logbook.sign * solution.value + 0.0 for solution in solutions]
            results.solution_loader = Loader(
                self._block, list(map(self.problem.values, points)), points, Pricer.of(self.problem)
            )
            optimal = status is Status.OPTIMAL
            results.solution_status = SolutionStatus.optimal if optimal else SolutionStatus.feasible
        if self._goal is not None:
            results.incumbent_objective = values[0] if values else None
            results.objective_bound = logbook.sign * outcome.bound + 0.0
        results.solver_name, results.solver_version = "ppr", version()
        results.solver_config = for_the_record(self._config)
        results.solver_log = "\n".join(logbook.lines)
        results.extra_info.declare("history", ConfigValue(visibility=100))
        results.extra_info.history = logbook.history
        results.extra_info.nodes = int(outcome.nodes)
        results.extra_info.declare("pool_objectives", ConfigValue(visibility=100))
        results.extra_info.pool_objectives = [float(value) for value in values]
        results.extra_info.declare("seconds", ConfigValue(visibility=100))
        results.extra_info.seconds = outcome.seconds
        results.timing_info.timer = self._timer
        results.timing_info.wall_time = self._clock.elapsed
        # Pyomo sets up an entry when it is first read, and cannot pickle it before that.
        results.value()
        results.solver_config.value()


_NO_SOLUTION = (
    "Solution loader does not currently have a valid solution: no feasible point was found. "
    "Please check results.termination_condition and/or results.solution_status."
)
