"""How well the time limit and Ctrl-C hold on large inputs, and how reading grows with size.

python -m benchmarks.limits [overrun] [stages] [growth] [start]
"""

from __future__ import annotations

import argparse
import logging
import signal
import statistics
import subprocess
import sys
import threading
import time
from collections.abc import Callable
from typing import Any
from unittest import mock

import pyomo.environ as pyo

import pyomo_ppr
from benchmarks import large_inputs
from benchmarks.processes import RunError, isolated
from benchmarks.runners import solve_ppr
from benchmarks.summary import markdown
from examples import instances
from pyomo_ppr.solver.answers.tracker import Tracker

Build = Callable[[int], Any]


def blending(sites: int) -> Any:
    return instances.build_model(instances.blending(sites))


def dense(size: int) -> Any:
    return instances.build_model(instances.dense(size, 3, 3, 0, equations=True))


def pooling(size: int) -> Any:
    return instances.build_model(instances.pooling(size, size, size))


INPUTS: list[tuple[Build, int]] = [
    (large_inputs.open_costs, 400),
    (large_inputs.open_costs, 3000),
    (large_inputs.quotients, 3000),
    (large_inputs.linear_logic, 3000),
    (large_inputs.many_rows, 100_000),
    (large_inputs.polynomial, 200),
    (large_inputs.power, 1000),
    (large_inputs.power, 100_000),
    (large_inputs.nested_sums, 100),
    (large_inputs.shared_expressions, 22),
]
STAGES: list[tuple[str, Build, int]] = [  # a stage of the search, and a model that is long in it
    ("presolve", large_inputs.open_costs, 3000),
    ("heuristics", blending, 2000),
    ("root", large_inputs.many_rows, 30_000),
    ("root", dense, 24),
    ("branch", pooling, 6),
    ("piecewise", large_inputs.open_costs, 200),
]
INTO_STAGE = 0.3  # seconds
GROWING = [large_inputs.open_costs, large_inputs.quotients, large_inputs.linear_logic]
SIZES = (300, 3000)
PATIENCE = 90.0  # seconds before a run counts as hung


def stopped(build: Build, size: int, seconds: float, interrupt: bool) -> str:
    """Return how long after the limit, or after Ctrl-C, the solver came back, and with what."""
    m = build(size)
    signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job ignores it
    timer = threading.Timer(seconds, signal.raise_signal, [signal.SIGINT])
    start = time.perf_counter()
    if interrupt:
        timer.start()
    try:
        status = solve_ppr(m, time_limit=None if interrupt else seconds).termination_condition.name
    except pyomo_ppr.PPRError:
        status = "refused"
    except KeyboardInterrupt:
        status = "RAISED KeyboardInterrupt"
    timer.cancel()
    return f"{time.perf_counter() - start - seconds:+.2f} s, {status}"


def stopped_in(stage: str, build: Build, size: int, interrupt: bool) -> str:
    """Do as `stopped` does, with the limit or Ctrl-C coming just after a stage has begun."""
    m, enter, due = build(size), Tracker.enter, []
    signal.signal(signal.SIGINT, signal.default_int_handler)
    # A thread could not send it while a solver holds the interpreter's lock.
    signal.signal(signal.SIGALRM, lambda *_: signal.raise_signal(signal.SIGINT))

    def watched(tracker: Tracker, name: str) -> None:
        enter(tracker, name)
        if name == stage and not due:
            due.append(time.perf_counter() + INTO_STAGE)
            if interrupt:
                signal.setitimer(signal.ITIMER_REAL, INTO_STAGE)
            else:
                tracker._clock.allow(INTO_STAGE)

    with mock.patch.object(Tracker, "enter", watched):
        status = solve_ppr(m, without=["parts"]).termination_condition.name
    return f"{time.perf_counter() - due[0]:+.2f} s, {status}" if due else "not reached"


def transformation_seconds(build: Build, size: int) -> float:
    m, start = build(size), time.process_time()
    pyo.TransformationFactory("gdp.multilinear_ppr").apply_to(m, partitions=1)
    return time.process_time() - start


def first_bound_seconds(build: Build, size: int) -> float:
    m, start = build(size), time.process_time()
    solve_ppr(m, callback=lambda progress: progress.bound is not None)
    return time.process_time() - start


def attempt(function: Callable[..., Any], *arguments: Any) -> Any:
    try:
        return isolated(function, *arguments, seconds=PATIENCE)
    except RunError as error:
        return str(error)[:80]


def overrun(seconds: float) -> str:
    rows = [
        [
            f"{build.__name__}({size:,})",
            *(attempt(stopped, build, size, seconds, interrupt) for interrupt in (False, True)),
        ]
        for build, size in INPUTS
    ]
    return markdown(("Model", f"Past a limit of {seconds:g} s", "Past Ctrl-C at that time"), rows)


def stages() -> str:
    rows = [
        [
            *(stage, f"{build.__name__}({size:,})"),
            *(attempt(stopped_in, stage, build, size, interrupt) for interrupt in (False, True)),
        ]
        for stage, build, size in STAGES
    ]
    return markdown(("Stage", "Model", "Past the time limit", "Past Ctrl-C"), rows)


FIRST_SOLVE = """
import time
marks = [time.perf_counter()]
import pyomo.environ as pyo
marks.append(time.perf_counter())
import pyomo_ppr
marks.append(time.perf_counter())
m = pyo.ConcreteModel()
m.x, m.y = pyo.Var(bounds=(0, 4)), pyo.Var(bounds=(0, 4))
m.demand = pyo.Constraint(expr=m.x * m.y >= 3)
m.cost = pyo.Objective(expr=5 * m.x**0.6 + pyo.exp(m.y / 2))
assert pyo.check_optimal_termination(pyo.SolverFactory("ppr").solve(m))
marks.append(time.perf_counter())
print(*(after - before for before, after in zip(marks, marks[1:])))
"""


def start() -> str:
    """Return the medians of five new processes."""
    runs = [subprocess.check_output([sys.executable, "-c", FIRST_SOLVE]).split() for _ in range(5)]
    medians = [f"{statistics.median(map(float, times)):.2f} s" for times in zip(*runs, strict=True)]
    return markdown(("Importing Pyomo", "Importing pyomo_ppr", "The first solve"), [medians])


def growth() -> str:
    rows = []
    tasks = {"apply_to": transformation_seconds, "the solver's first bound": first_bound_seconds}
    for build in GROWING:
        for label, task in tasks.items():
            small, large = times = [attempt(task, build, size) for size in SIZES]
            if isinstance(small, float) and isinstance(large, float):
                times = [f"{small:.2f}", f"{large:.2f}", f"{large / small:.1f}"]
            rows.append([build.__name__, label, *times])
    return markdown(("Model", "Task", *(f"CPU s at {size:,}" for size in SIZES), "Ratio"), rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("tables", nargs="*", metavar="table", help="overrun, stages, growth, start")
    parser.add_argument("--limit", type=float, default=1.0, help="seconds")
    args = parser.parse_args()
    tables = {
        "overrun": lambda: overrun(args.limit),
        "stages": stages,
        "growth": growth,
        "start": start,
    }
    if unknown := set(args.tables) - set(tables):
        parser.error(f"no table {unknown.pop()}; choose from {', '.join(tables)}")
    logging.disable(logging.WARNING)
    for name in args.tables or tables:
        print(tables[name](), end="\n\n", flush=True)


if __name__ == "__main__":
    main()
