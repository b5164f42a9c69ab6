"""How well the time limit and Ctrl-C hold on large inputs, and how reading grows with size.

python -m benchmarks.limits [overrun] [growth]
"""

from __future__ import annotations

import argparse
import logging
import signal
import threading
import time
from collections.abc import Callable
from typing import Any

import pyomo.environ as pyo

import pyomo_ppr
from benchmarks import large_inputs
from benchmarks.processes import RunError, isolated
from benchmarks.runners import solve_ppr
from benchmarks.summary import markdown

Build = Callable[[int], Any]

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
    parser.add_argument("tables", nargs="*", metavar="table", help="overrun, growth")
    parser.add_argument("--limit", type=float, default=1.0, help="seconds")
    args = parser.parse_args()
    tables = {"overrun": lambda: overrun(args.limit), "growth": growth}
    if unknown := set(args.tables) - set(tables):
        parser.error(f"no table {unknown.pop()}; choose from {', '.join(tables)}")
    logging.disable(logging.WARNING)
    for name in args.tables or tables:
        print(tables[name](), end="\n\n", flush=True)


if __name__ == "__main__":
    main()
