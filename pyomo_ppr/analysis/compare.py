"""Formulations side by side."""

from __future__ import annotations

import math
import numbers
import pickle
import sys
import threading
import time
from collections.abc import Generator, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import Executor, ThreadPoolExecutor, as_completed
from contextlib import closing, contextmanager
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

from pyomo.core import Reals, SOSConstraint, TransformationFactory

from pyomo_ppr.analysis import handover, interfaces, milp
from pyomo_ppr.analysis.comparison import Comparison, Run, relative_gap
from pyomo_ppr.analysis.copies import Copy, deep_recursion, variables_of
from pyomo_ppr.analysis.report import feasible_value
from pyomo_ppr.analysis.solved import INTERRUPTED, Request, Solved
from pyomo_ppr.analysis.verdict import LONGEST_PROOF, REFUTED, WITHHELD, Known, checked
from pyomo_ppr.backends.highs import release_scheduler
from pyomo_ppr.errors import PPRError, ScaleError
from pyomo_ppr.interrupts import interruptible
from pyomo_ppr.maths.clock import Clock
from pyomo_ppr.options import as_executor, count, parse
from pyomo_ppr.reading import cloning
from pyomo_ppr.reading.scopes import has_logic, require_block
from pyomo_ppr.transformations.options import COMPARE_CONFIG
from pyomo_ppr.transformations.record import Record, find_records
from pyomo_ppr.transformations.short_search import ShortSearch


class _Formulation(NamedTuple):
    """Our transformation, the Pyomo.GDP one that finishes it, and whether it is strengthened."""

    ours: str
    native: str = "bigm"
    strengthened: bool = False


_FORMULATIONS = {
    "ppr": _Formulation("ppr"),
    "hull": _Formulation("hull"),
    "recursive": _Formulation("recursive"),
    "disjunction+bigm": _Formulation("disjunction"),
    "disjunction+hull": _Formulation("disjunction", "hull"),
    "disjunction+mbigm": _Formulation("disjunction", "mbigm"),
    "ppr+strengthen": _Formulation("ppr", strengthened=True),
    "recursive+strengthen": _Formulation("recursive", strengthened=True),
}
# The search for points to check the solver against gets this share of one solve's time limit, up
# to so many seconds.
_SHARE_FOR_POINTS, _LONGEST_SEARCH = 0.2, 2.0

# Pyomo's solver interfaces redirect the process's output and share its temporary files.
_ONE_RUN_AT_A_TIME = threading.Lock()


@dataclass
class _Task:
    """The model with the options that refer to it, so that one copy maps both."""

    model: Any
    options: dict[str, Any]
    backend: milp.Backend
    time_limit: float
    known: Known
    clock: Clock  # has no limit, and runs out only on Ctrl-C

    def request(self) -> Request:
        """Return the request for one more solve, or raise `TimeoutError` after Ctrl-C."""
        self.clock.check()
        return Request(Clock(self.time_limit, self.clock))

    def heed(self, answer: Solved) -> Solved:
        """Note a Ctrl-C that the solver took for itself, as Gurobi and SCIP do."""
        self.clock.interrupted |= answer.status == INTERRUPTED
        return answer


def compare(
    model: Any,
    formulations: Sequence[str] | None = None,
    partitions: int | Iterable[int] = (1, 2, 4),
    *,
    solver: Any = "highs",
    solver_options: Mapping[str, Any] | None = None,
    time_limit: float | None = 60.0,
    progress: bool = True,
    executor: Any = None,
    **options: Any,
) -> Comparison:
    """Relax, solve and recover copies of a model, with each formulation and partition count.

    ``formulations`` are among ppr, hull, recursive, disjunction+bigm, disjunction+hull and
    disjunction+mbigm, which are the default, and ppr+strengthen and recursive+strengthen.
    ``solver`` is a Pyomo MILP solver or its name.
    ``time_limit`` is for each solve, in seconds. Other options go to the transformations that
    have them. ``executor`` is an Executor or a Dask Client; one that uses processes needs the
    solver by name. On Ctrl-C the table so far is returned, and the other runs are "interrupted".
    """
    require_block(model, "compare")
    names, counts = _names(formulations), _counts(partitions)
    runs = [Run(model.name, name, n) for name in names for n in counts]
    if not (time_limit is None or (isinstance(time_limit, numbers.Real) and time_limit > 0)):
        raise PPRError(f"time_limit is {time_limit!r}. Give a positive number of seconds, or None.")
    executor = _executor(executor)
    options = parse(COMPARE_CONFIG, options, "compare")
    if next(find_records(model), None) is not None:
        raise PPRError(f"'{model.name}' is already transformed. Pass compare the original model.")
    milp.require_objective(model, "compare")
    backend = milp.Backend(solver, {} if solver_options is None else solver_options)
    options.setdefault("functions", "relax" if backend.is_linear else "keep")

    limit, clock = time_limit or math.inf, Clock()
    with interruptible(clock):
        known = _found_by_search(
            model, Clock(min(_SHARE_FOR_POINTS * limit, _LONGEST_SEARCH), clock)
        )
    task = _Task(model, options, backend, limit, known, clock)
    _run_all(task, runs, executor, progress)
    _reconcile(runs, known)
    return Comparison(model.name, runs)


def _executor(given: Any) -> Executor | None:
    try:
        return None if given is None else as_executor(given)
    except ValueError as error:
        raise PPRError(f"Bad value for 'executor' in compare: {error}") from None


def _names(formulations: Any) -> list[str]:
    if not formulations:
        return [name for name, one in _FORMULATIONS.items() if not one.strengthened]
    several = isinstance(formulations, Iterable) and not isinstance(formulations, str)
    names = list(formulations) if several else [formulations]
    for name in names:
        if not isinstance(name, str) or name not in _FORMULATIONS:
            raise PPRError(f"compare has no formulation '{name}'. Use {', '.join(_FORMULATIONS)}.")
    return names


def _counts(partitions: Any) -> list[int]:
    try:
        return [
            count(n) for n in (partitions if isinstance(partitions, Iterable) else [partitions])
        ]
    except ValueError as error:
        raise PPRError(f"Bad value for 'partitions' in compare: {error}") from None


def _found_by_search(model: Any, clock: Clock) -> Known:
    """Return what the model's own values, and a short global search, show about its optimum."""
    known = Known(int(milp.objective_of(model).sense))
    known.add(feasible_value(model))
    _search(model, known, clock)
    return known


def _search(model: Any, known: Known, clock: Clock, **limits: Any) -> None:
    """Add the point and the bound of our own search to what is known."""
    short_search = ShortSearch(model, clock)
    if found := short_search.search(clock, **limits):
        known.add(known.sign * found.value)
    known.bound = max(known.bound, short_search.bound)


def _search_by_tree(model: Any, known: Known, parent: Clock) -> None:
    """Look for a point, or a proof that there is none, when a MILP is called infeasible."""
    _search(model, known, Clock(LONGEST_PROOF, parent), enough=0.0, most_nodes=None)


def _reconcile(runs: list[Run], known: Known) -> None:
    """Hold each run's claims against the points of all runs, and fill in the gaps."""
    for run in runs:
        known.add(run.recovered)
    for run in runs:
        if known.refutes(run.status, run.bound):
            run.status, run.bound = known.withheld(REFUTED)
        refuted = run.lp_bound is not None and known.refutes(run.status, run.lp_bound)
        run.lp_bound = None if refuted else known.capped(run.lp_bound)
        run.bound = known.capped(run.bound)
        if run.bound is not None and run.recovered is not None:
            run.gap = relative_gap(run.bound, run.recovered)


def _run_all(task: _Task, runs: list[Run], executor: Executor | None, progress: bool) -> None:
    """Replace each run by its result, until Ctrl-C."""
    waiting = set(range(len(runs)))
    try:
        with closing(_results(task, runs, executor)) as results:
            for done, (k, run) in enumerate(results, 1):
                runs[k] = run
                waiting.remove(k)
                if progress:
                    name = f"{run.formulation}, {run.partitions} partitions"
                    print(f"[{done}/{len(runs)}] {name}: {run.status}", file=sys.stderr, flush=True)
                if run.status == INTERRUPTED:
                    break
    except KeyboardInterrupt:
        task.clock.interrupted = True  # stops the runs that threads have in hand
    for k in waiting:
        runs[k].status = INTERRUPTED


def _results(
    task: _Task, runs: list[Run], executor: Executor | None
) -> Generator[tuple[int, Run], None, None]:
    if executor is None or task.clock.interrupted:
        yield from ((k, _fill(task, run)) for k, run in enumerate(runs))
        return
    sent = task if isinstance(executor, ThreadPoolExecutor) else _pickled(task)
    futures = {executor.submit(_fill, sent, run): k for k, run in enumerate(runs)}
    try:
        for future in as_completed(futures):
            k = futures[future]
            if future.cancelled():
                yield k, replace(runs[k], status="cancelled")
            elif future.exception() is not None:
                yield k, replace(runs[k], status=f"failed: {future.exception()!r}")
            else:
                yield k, future.result()
    finally:
        for future in futures:
            future.cancel()


def _pickled(task: _Task) -> bytes:
    try:
        with deep_recursion():
            return cloning.dumps(task)
    except (pickle.PicklingError, AttributeError, TypeError) as error:
        raise PPRError(
            f"The work cannot be sent to the executor: {error}. Give the solver by name, and "
            "keep open files and the like off the model."
        ) from None


def _fill(sent: _Task | bytes, blank: Run) -> Run:
    """Return a run with its results. Ctrl-C leaves it with those that it has reached."""
    run = replace(blank)
    with _ONE_RUN_AT_A_TIME, deep_recursion():
        release_scheduler()  # a forked worker inherits HiGHS's scheduler without its threads
        task = cloning.loads(sent) if isinstance(sent, bytes) else sent
        try:
            with interruptible(task.clock):
                _measure(task, run)
        except Exception as error:  # whatever one run meets, the others still count
            reason = " ".join(str(error).split()) or type(error).__name__
            run.status = (
                f"failed: {reason}" if run.bound is None else f"{run.status}; no recovery: {reason}"
            )
    return replace(run, status=INTERRUPTED) if task.clock.interrupted else run


def _measure(task: _Task, run: Run) -> None:
    backend, known, formulation = task.backend, replace(task.known), _FORMULATIONS[run.formulation]
    task.clock.check()
    start = time.perf_counter()
    try:
        m, record = _relaxed(task, formulation, run.partitions)
    except ScaleError as error:
        run.status, run.bound = known.withheld(str(error).rstrip("."))
        return
    run.build_time = time.perf_counter() - start
    size = milp.size_of(m)
    run.variables, run.binaries, run.constraints = size.columns, len(size.discrete), size.rows
    unsafe = bool(record.doubts)
    request = task.request()
    search = partial(_search_by_tree, task.model, known, request.clock)
    solved = task.heed(checked(backend, m, request, known, unsafe, search))
    run.status, run.bound, run.solve_time = solved.status, solved.bound, solved.seconds
    record.assumptions.discrete.clear()  # the LP is meant to drop integrality
    with _continuous(m, size.discrete) as changed:
        lp = task.heed(checked(backend, m, task.request(), known, unsafe)) if changed else solved
    run.lp_bound = None if lp.status.startswith(WITHHELD) else lp.bound

    if solved.loaded:
        task.clock.check()
        TransformationFactory("gdp.multilinear_edge_recovery").apply_to(m)
        _finish(m, "bigm", task)
        if task.heed(backend.solve(m, task.request())).loaded:
            run.recovered = feasible_value(m)


def _relaxed(task: _Task, formulation: _Formulation, partitions: int) -> tuple[Any, Record]:
    """Return a relaxed copy of the model that the solver can take, and its record."""
    copy, relaxation = (
        Copy(task.model, task.clock),
        TransformationFactory(f"gdp.multilinear_{formulation.ours}"),
    )
    options = {name: value for name, value in task.options.items() if name in relaxation.CONFIG}
    if formulation.strengthened:
        options["strengthen"] = True
    if "targets" in options:
        options["targets"] = [copy.twin(target) for target in options["targets"]]
    if "breakpoints" in options:
        options["breakpoints"] = options["breakpoints"].moved(copy.twin)
    relaxation.apply_to(copy.model, partitions=partitions, **options)
    _finish(copy.model, formulation.native, task)
    (record,) = find_records(copy.model)
    if record.nonlinear and task.backend.is_linear:
        raise PPRError(f"'{record.nonlinear[0].name}' remains nonlinear, so this is no MILP.")
    return copy.model, record


def _finish(m: Any, native: str, task: _Task) -> None:
    """Hand any Disjuncts and logical constraints to Pyomo.GDP."""
    if not has_logic(m):
        return
    handover.fill_bounds(m)
    transformation = TransformationFactory(f"gdp.{native}")
    if native != "mbigm":
        transformation.apply_to(m)
        return
    with task.backend.borrow() as (solver, _):
        transformation.apply_to(m, solver=_Deadline(solver, task), threads=1)


class _Deadline:
    """A solver that gives up once the many solves of gdp.mbigm have used the time limit."""

    def __init__(self, solver: Any, task: _Task) -> None:
        self._solver, self._task, self._clock = solver, task, task.request().clock

    def __getattr__(self, name: str) -> Any:
        return getattr(self.__dict__.get("_solver"), name)

    def solve(self, *args: Any, **kwargs: Any) -> Any:
        if self._clock.left <= 0:
            raise PPRError("time limit reached while gdp.mbigm was computing its M values")
        results = self._solver.solve(*args, **kwargs)
        self._task.heed(Solved(interfaces.legacy_status(results, {})))
        return results


@contextmanager
def _continuous(m: Any, discrete: list[Any]) -> Iterator[bool]:
    """Make the model an LP for a while, and say whether it was not one. It keeps its values."""
    values = [(var, var.value) for var in variables_of(m)]
    sets = list(m.component_data_objects(SOSConstraint, active=True))
    saved = [(var, var.domain, var.bounds) for var in discrete]
    for var, _, bounds in saved:
        var.domain, var.bounds = Reals, bounds
    for one in sets:
        one.deactivate()
    try:
        yield bool(saved or sets)
    finally:
        for one in sets:
            one.activate()
        for var, domain, _ in saved:
            var.domain = domain
        for var, level in values:
            var.set_value(level, skip_validation=True)
