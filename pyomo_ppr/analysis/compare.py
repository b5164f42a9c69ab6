"""Formulations side by side."""

from __future__ import annotations

import math
import pickle
import sys
import threading
import time
from collections.abc import Iterable, Iterator, Mapping, Sequence
from concurrent.futures import Executor, ThreadPoolExecutor, as_completed
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import cloudpickle
from pyomo.core import Constraint, Objective, Reals, TransformationFactory
from pyomo.core.expr.visitor import identify_variables

from pyomo_ppr.analysis import milp
from pyomo_ppr.analysis.comparison import Comparison, Run, relative_gap
from pyomo_ppr.analysis.report import report
from pyomo_ppr.errors import PPRError
from pyomo_ppr.options import count, parse
from pyomo_ppr.reading.scopes import has_logic
from pyomo_ppr.transformations.options import COMPARE_CONFIG
from pyomo_ppr.transformations.record import find_records

# Our transformation, and the Pyomo.GDP one that finishes it.
_FORMULATIONS = {
    "ppr": ("ppr", "bigm"),
    "hull": ("hull", "bigm"),
    "recursive": ("recursive", "bigm"),
    "disjunction+bigm": ("disjunction", "bigm"),
    "disjunction+hull": ("disjunction", "hull"),
    "disjunction+mbigm": ("disjunction", "mbigm"),
}

# Pyomo's solver interfaces redirect the process's output and share its temporary files.
_ONE_RUN_AT_A_TIME = threading.Lock()


@dataclass
class _Task:
    """The model with the options that refer to it, so that one copy maps both."""

    model: Any
    options: dict[str, Any]
    solver: Any
    solver_options: Mapping[str, Any]
    time_limit: float | None


def compare(
    model: Any,
    formulations: Sequence[str] | None = None,
    partitions: int | Iterable[int] = (1, 2, 4),
    *,
    solver: Any = "highs",
    solver_options: Mapping[str, Any] | None = None,
    time_limit: float | None = 60.0,
    progress: bool = True,
    executor: Executor | None = None,
    **options: Any,
) -> Comparison:
    """Relax, solve and recover copies of a model, with each formulation and partition count.

    ``formulations`` are among ppr, hull, recursive, disjunction+bigm, disjunction+hull and
    disjunction+mbigm; the default is all. ``solver`` is a Pyomo MILP solver or its name.
    ``time_limit`` is for each solve, in seconds. Other options go to the transformations that
    have them. An ``executor`` that uses processes needs the solver by name.
    """
    names = [formulations] if isinstance(formulations, str) else formulations or _FORMULATIONS
    for name in names:
        if name not in _FORMULATIONS:
            raise PPRError(f"compare has no formulation '{name}'. Use {', '.join(_FORMULATIONS)}.")
    try:
        counts = [
            count(n) for n in (partitions if isinstance(partitions, Iterable) else [partitions])
        ]
    except ValueError as error:
        raise PPRError(f"Bad value for 'partitions' in compare: {error}") from None
    if time_limit is not None and not time_limit > 0:
        raise PPRError(f"time_limit is {time_limit!r}. Give a positive number of seconds, or None.")
    options = parse(COMPARE_CONFIG, options, "compare")
    if next(find_records(model), None) is not None:
        raise PPRError(f"'{model.name}' is already transformed. Pass compare the original model.")
    if len(list(model.component_data_objects(Objective, active=True))) != 1:
        raise PPRError(f"compare needs one active objective on '{model.name}'. Activate just one.")
    milp.make_solver(solver)

    task = _Task(model, options, solver, solver_options or {}, time_limit)
    runs = [Run(model.name, name, n) for name in names for n in counts]
    for done, (k, run) in enumerate(_results(task, runs, executor), 1):
        runs[k] = run
        if progress:
            line = (
                f"[{done}/{len(runs)}] {run.formulation}, {run.partitions} partitions: {run.status}"
            )
            print(line, file=sys.stderr, flush=True)
    return Comparison(model.name, runs)


def _results(task: _Task, runs: list[Run], executor: Executor | None) -> Iterable[tuple[int, Run]]:
    if executor is None:
        yield from ((k, _fill(task, run)) for k, run in enumerate(runs))
        return
    sent = task if isinstance(executor, ThreadPoolExecutor) else _pickled(task)
    futures = {executor.submit(_fill, sent, run): k for k, run in enumerate(runs)}
    for future in as_completed(futures):
        k = futures[future]
        if future.cancelled() or future.exception() is not None:
            runs[k].status = (
                "cancelled" if future.cancelled() else f"failed: {future.exception()!r}"
            )
            yield k, runs[k]
        else:
            yield k, future.result()


def _pickled(task: _Task) -> bytes:
    try:
        return cloudpickle.dumps(task)  # unlike pickle, it takes lambdas and local rules
    except (pickle.PicklingError, AttributeError, TypeError) as error:
        raise PPRError(
            f"The work cannot be sent to the executor: {error}. Give the solver by name, and "
            "keep open files and the like off the model."
        ) from None


def _fill(sent: _Task | bytes, run: Run) -> Run:
    with _ONE_RUN_AT_A_TIME:
        try:
            _measure(pickle.loads(sent) if isinstance(sent, bytes) else sent, run)
        except Exception as error:  # whatever one run meets, the others still count
            reason = " ".join(str(error).split()) or type(error).__name__
            run.status = (
                f"failed: {reason}" if run.bound is None else f"{run.status}; no recovery: {reason}"
            )
    return run


def _measure(task: _Task, run: Run) -> None:
    def solve(load: bool = True) -> milp.Solved:
        return milp.solve(m, task.solver, task.time_limit, task.solver_options, load)

    m, options = _copy(task)
    ours, native = _FORMULATIONS[run.formulation]
    relaxation = TransformationFactory(f"gdp.multilinear_{ours}")
    options = {name: value for name, value in options.items() if name in relaxation.CONFIG}
    start = time.perf_counter()
    relaxation.apply_to(m, partitions=run.partitions, **options)
    _finish(m, native, task)
    run.build_time = time.perf_counter() - start
    (record,) = find_records(m)
    if record.nonlinear:
        raise PPRError(f"'{record.nonlinear[0].name}' remains nonlinear, so this is no MILP.")

    rows = list(m.component_data_objects(Constraint, active=True))
    columns = {id(v): v for row in rows for v in identify_variables(row.expr, include_fixed=False)}
    discrete = [var for var in columns.values() if var.is_integer()]
    run.variables, run.binaries, run.constraints = len(columns), len(discrete), len(rows)
    solved = solve()
    run.status, run.bound, run.solve_time = solved.status, solved.bound, solved.seconds
    record.assumptions.discrete.clear()  # the LP is meant to drop integrality
    with _continuous(discrete):
        run.lp_bound = solve(load=False).bound if discrete else run.bound

    if solved.loaded:
        TransformationFactory("gdp.multilinear_edge_recovery").apply_to(m)
        _finish(m, "bigm", task)
        if solve().loaded and (outcome := report(m)).feasible:
            run.recovered = outcome.objective
    if run.bound is not None and run.recovered is not None:
        run.gap = relative_gap(run.bound, run.recovered)


def _copy(task: _Task) -> tuple[Any, dict[str, Any]]:
    memo: dict[Any, Any] = {}
    m = task.model.clone(memo=memo)
    options = dict(task.options)
    if "targets" in options:
        options["targets"] = [memo.get(id(target), target) for target in options["targets"]]
    if "breakpoints" in options:
        options["breakpoints"] = [
            (memo.get(id(v), v), b) for v, b in options["breakpoints"].items()
        ]
    return m, options


def _finish(m: Any, native: str, task: _Task) -> None:
    """Hand any Disjuncts and logical constraints to Pyomo.GDP."""
    if not has_logic(m):
        return
    options = {}
    if native == "mbigm":
        options = {
            "solver": _Deadline(milp.make_solver(task.solver), task.time_limit),
            "threads": 1,
        }
    TransformationFactory(f"gdp.{native}").apply_to(m, **options)


class _Deadline:
    """A solver that gives up once the many solves of gdp.mbigm have used the time limit."""

    def __init__(self, solver: Any, seconds: float | None) -> None:
        self._solver, self._end = solver, time.perf_counter() + (seconds or math.inf)

    def __getattr__(self, name: str) -> Any:
        return getattr(self.__dict__.get("_solver"), name)

    def solve(self, *args: Any, **kwargs: Any) -> Any:
        if time.perf_counter() > self._end:
            raise PPRError("time limit reached while gdp.mbigm was computing its M values")
        return self._solver.solve(*args, **kwargs)


@contextmanager
def _continuous(variables: list[Any]) -> Iterator[None]:
    saved = [(var, var.domain, var.bounds) for var in variables]
    for var, _, bounds in saved:
        var.domain, var.bounds = Reals, bounds
    try:
        yield
    finally:
        for var, domain, _ in saved:
            var.domain = domain
