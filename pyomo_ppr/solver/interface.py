"""The global solver, in the interface of ``pyomo.contrib.solver``."""

from __future__ import annotations

import contextlib
import datetime
import importlib.metadata
import logging
import math
import signal
import threading
from collections.abc import Iterator, Sequence
from typing import Any

from pyomo.common.collections import ComponentMap
from pyomo.common.config import ConfigValue, NonNegativeFloat
from pyomo.common.gc_manager import PauseGC
from pyomo.contrib.solver.common.base import Availability, SolverBase
from pyomo.contrib.solver.common.config import BranchAndBoundConfig
from pyomo.contrib.solver.common.results import Results, SolutionStatus, TerminationCondition
from pyomo.contrib.solver.common.solution_loader import NoSolutionSolutionLoader, SolutionLoader
from pyomo.contrib.solver.common.util import NoFeasibleSolutionError, NoOptimalSolutionError
from pyomo.core import BooleanVar
from pyomo.core.base.block import BlockData
from pyomo.core.staleflag import StaleFlagManager

from pyomo_ppr.errors import PPRError
from pyomo_ppr.maths.program import Program
from pyomo_ppr.options import one_of, parse
from pyomo_ppr.solver.bounding import has_improving_ray
from pyomo_ppr.solver.engine import UnboundedFactorError, minimise
from pyomo_ppr.solver.history import Logbook
from pyomo_ppr.solver.milp import MILP_SOLVERS
from pyomo_ppr.solver.problem import Problem
from pyomo_ppr.solver.search import Clock, Search, Settings

_OWNER = "The ppr solver"


class _Config(BranchAndBoundConfig):
    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        for name, default in (("rel_gap", Settings.rel_gap), ("abs_gap", Settings.abs_gap)):
            del self[name]
            self.declare(name, ConfigValue(default, NonNegativeFloat, "Stop at this gap."))
        methods = one_of("auto", "hull", "piecewise")
        self.declare("method", ConfigValue("auto", methods, "auto, hull or piecewise."))
        self.declare("milp_solver", ConfigValue("highs", one_of(*MILP_SOLVERS), "highs or gurobi."))
        self.declare("milp_options", ConfigValue(None, dict, "Options for the MILP solver."))


class _Loader(SolutionLoader):
    """The best point. A global solver has no duals, so those are empty."""

    def __init__(self, model: Any, values: ComponentMap) -> None:
        self._pyomo_model, self._values = model, values

    def get_number_of_solutions(self) -> int:
        return 1

    def get_vars(self, vars_to_load: Sequence[Any] | None = None) -> ComponentMap:
        chosen = self._values if vars_to_load is None else vars_to_load
        known = (v for v in chosen if v in self._values and v.ctype is not BooleanVar)
        return ComponentMap((var, self._values[var]) for var in known)

    def load_vars(self, vars_to_load: Sequence[Any] | None = None) -> None:
        for var in self._values if vars_to_load is None else vars_to_load:
            if var in self._values:
                var.set_value(self._values[var], skip_validation=True)
        StaleFlagManager.mark_all_as_stale(delayed=True)

    def get_duals(self, cons_to_load: Sequence[Any] | None = None) -> dict[Any, float]:
        return {}

    def get_reduced_costs(self, vars_to_load: Sequence[Any] | None = None) -> ComponentMap:
        return ComponentMap()

    def load_import_suffixes(self) -> None:
        """Leave the model's Suffixes as they are."""


class PPRSolver(SolverBase):
    """A global solver for polynomial NLPs, MINLPs and GDPs."""

    CONFIG = _Config()

    def available(self) -> Availability:
        return Availability.FullLicense

    def version(self) -> tuple[int, ...]:
        return tuple(int(part) for part in importlib.metadata.version("pyomo_ppr").split(".")[:3])

    def solve(self, model: Any, **kwds: Any) -> Results:
        """Solve the model to global optimality, or until the time limit or Ctrl-C."""
        config = self._configure(kwds)
        results = self._run(model, config)
        optimal = results.termination_condition == TerminationCondition.convergenceCriteriaSatisfied
        if config.raise_exception_on_nonoptimal_result and not optimal:
            raise NoOptimalSolutionError
        if config.load_solutions:
            if results.solution_status == SolutionStatus.noSolution:
                raise NoFeasibleSolutionError
            results.solution_loader.load_solution()
        return results

    def _configure(self, kwds: dict[str, Any]) -> Any:
        """Merge the keywords over ``solver_options`` over this object's own settings."""
        options = {**self.config.solver_options.value(), **(kwds.pop("solver_options", None) or {})}
        return self.config(
            value=parse(self.config, {**options, **kwds}, _OWNER), preserve_implicit=True
        )

    def _run(self, model: Any, config: Any) -> Results:
        if not isinstance(model, BlockData) or not model.parent_component().is_constructed():
            raise PPRError(f"{_OWNER} needs a ConcreteModel. Call create_instance first.")
        limit = math.inf if config.time_limit is None else config.time_limit
        settings = Settings(
            *(limit, config.rel_gap, config.abs_gap, config.method),
            *(config.milp_solver, config.milp_options or {}, config.threads),
        )
        results, clock, lines = Results(), Clock(limit), []
        results.timing_info.start_timestamp = datetime.datetime.now(datetime.timezone.utc)

        def write(line: str) -> None:
            lines.append(line)
            for stream in config.tee:
                if isinstance(stream, logging.Logger):
                    stream.info(line)
                else:
                    print(line, file=stream, flush=True)

        with PauseGC():
            problem = Problem(model)
        program = problem.program
        write(f"ppr: {program.n} variables, {len(program.rows)} rows, {len(program.terms)} terms")
        logbook = Logbook(problem.sign, write)
        search, unbounded = _search(problem, settings, clock, logbook)
        logbook.note(search, final=True)

        results.termination_condition = _termination(search, unbounded)
        write(f"ppr: {results.termination_condition.name}")
        if search.point is None or unbounded:
            results.solution_loader = NoSolutionSolutionLoader(model, "No solution was found.")
        else:
            results.solution_loader = _Loader(model, problem.values(search.point))
            results.solution_status = (
                SolutionStatus.optimal if search.closed else SolutionStatus.feasible
            )
            results.incumbent_objective = problem.sign * search.value + 0.0
        results.objective_bound = problem.sign * (-math.inf if unbounded else search.bound) + 0.0
        results.solver_name, results.solver_version = "ppr", self.version()
        results.solver_config, results.solver_log = config, "\n".join(lines)
        results.extra_info.declare("history", ConfigValue(visibility=100)).set_value(
            logbook.history
        )
        results.extra_info.nodes = search.nodes
        results.timing_info.wall_time = clock.elapsed
        return results


def _search(
    problem: Problem, settings: Settings, clock: Clock, logbook: Logbook
) -> tuple[Search, bool]:
    """Run the search; also return whether any feasible point would prove the model unbounded."""
    program = problem.program
    unbounded = not problem.empty and has_improving_ray(program, program.box)
    if unbounded:
        program = Program(program.box, program.integer, program.rows)
    notify = (lambda search: None) if unbounded else logbook.note
    search = Search(program, settings, clock, problem.complete, problem.confirm, notify)
    if problem.empty:
        search.raise_bound(math.inf)
        return search, False
    try:
        with _interruptible(clock):
            minimise(search, problem.start())
    except UnboundedFactorError as error:
        raise problem.unbounded_error(error.variable, error.box) from None
    return search, unbounded and search.bound < math.inf


@contextlib.contextmanager
def _interruptible(clock: Clock) -> Iterator[None]:
    """Turn Ctrl-C into the end of the time, so the work in hand stops at a consistent state."""

    def stop(_signal: int, _frame: Any) -> None:
        if clock.interrupted:
            raise KeyboardInterrupt
        clock.interrupted = True

    main = threading.current_thread() is threading.main_thread()
    ours = main and signal.getsignal(signal.SIGINT) is signal.default_int_handler
    if ours:
        signal.signal(signal.SIGINT, stop)
    try:
        yield
    except KeyboardInterrupt:
        clock.interrupted = True
    finally:
        if ours:
            signal.signal(signal.SIGINT, signal.default_int_handler)


def _termination(search: Search, unbounded: bool) -> TerminationCondition:
    if search.closed and search.point is None:
        return TerminationCondition.provenInfeasible
    if unbounded:
        if search.point is None:
            return TerminationCondition.infeasibleOrUnbounded
        return TerminationCondition.unbounded
    if search.closed:
        return TerminationCondition.convergenceCriteriaSatisfied
    if search.clock.interrupted:
        return TerminationCondition.interrupted
    return (
        TerminationCondition.maxTimeLimit if search.finished else TerminationCondition.minStepLength
    )
