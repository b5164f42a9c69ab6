"""How time and memory grow with size: on a blending network, and on inputs of awkward shapes.

python -m benchmarks.growth [blending] [shapes]
"""

from __future__ import annotations

import argparse
import logging
import time
import tracemalloc
from collections.abc import Callable
from functools import partial
from typing import Any

import pyomo.environ as pyo

import pyomo_ppr
from benchmarks import large_inputs
from benchmarks.overruns import timed_solve
from benchmarks.processes import RunError, isolated
from benchmarks.runners import run_ppr, solve_ppr
from benchmarks.solvers import GRACE, measure
from benchmarks.summary import markdown
from examples import instances

_TIMES = ("first_point", "first_bound")

Build = Callable[[int], Any]
Task = Callable[[Any], Any]


def root(m: Any) -> None:
    solve_ppr(m, node_limit=1)


def refine(m: Any) -> None:
    pyo.TransformationFactory("gdp.multilinear_ppr").apply_to(m)
    pyomo_ppr.refine(m, rounds=1, progress=False)


def compare(m: Any) -> None:
    pyomo_ppr.compare(m, ["ppr"], partitions=1, progress=False)


SHAPES: list[tuple[Build, int, Task]] = [  # each is also run at a tenth of its size
    (large_inputs.equation_chain, 700, root),
    (large_inputs.equation_chain, 7000, root),
    (large_inputs.shared_factor, 3000, root),
    (large_inputs.wide_maximum, 6000, root),
    (large_inputs.long_product, 6000, root),
    (large_inputs.deep_expression, 5000, refine),
    (large_inputs.deep_expression, 5000, compare),
]


def cost(build: Build, size: int, task: Task) -> tuple[float, float]:
    """Return a task's CPU seconds, and the most MB that Python and NumPy held for it."""
    task(build(10))  # imports and caches are no part of it
    m, start = build(size), time.process_time()
    task(m)
    seconds, m = time.process_time() - start, build(size)
    tracemalloc.start()  # which is slow, and so has a run of its own
    task(m)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return seconds, peak / 2**20


def silence(build: Build, size: int, limit: float) -> float:
    return timed_solve(build(size), limit, node_limit=1).silence


def shapes(limit: float) -> str:
    rows = []
    for build, size, task in SHAPES:
        row = [f"{build.__name__}({size:,})", task.__name__]
        try:
            small, large = (
                isolated(cost, build, own, task, seconds=10 * limit) for own in (size // 10, size)
            )
            for before, after in zip(small, large, strict=True):
                row += [f"{after:.2f}", f"{after / before:.1f}"]
            row.append(f"{isolated(silence, build, size, limit):.2f}" if task is root else "")
        except RunError as error:
            row.append(str(error)[:80])
        rows.append(row)
    header = (
        *("Model", "Task", "CPU (s)", "Times that at a tenth", "Peak MB", "Times that at a tenth"),
        "Longest CPU time with no look at the clock (s)",
    )
    return markdown(header, rows)


def blending(sizes: list[int], limit: float) -> str:
    rows, first = [], None
    for size in sizes:
        instance = instances.blending(size // 10)
        runner = partial(run_ppr, node_limit=1)
        run = isolated(measure, runner, instance, limit, seconds=limit + GRACE)
        first = first or run
        times = ["none" if run[key] is None else f"{run[key]:.2f}" for key in _TIMES]
        ratios = [f"{run[k] / first[k]:.1f}" if run[k] and first[k] else "" for k in _TIMES]
        answers = [f"{run[k]:.6g}" if k in run else "none" for k in ("value", "violation", "bound")]
        rows.append([f"{size:,}", *times, *ratios, *answers, f"{run['megabytes']:.0f}"])
    header = (
        *("Variables", "First point (s)", "First bound (s)", "Growth, point", "Growth, bound"),
        *("Value", "Violation", "Root bound", "Peak MB"),
    )
    return markdown(header, rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("tables", nargs="*", metavar="table", help="blending, shapes")
    parser.add_argument("--variables", type=int, nargs="+", default=[2000, 20000])
    parser.add_argument("--limit", type=float, default=60.0, help="seconds a run")
    args = parser.parse_args()
    tables = {"blending": partial(blending, args.variables), "shapes": shapes}
    if unknown := set(args.tables) - set(tables):
        parser.error(f"no table {unknown.pop()}; choose from {', '.join(tables)}")
    logging.disable(logging.WARNING)
    for name in args.tables or tables:
        print(tables[name](args.limit), end="\n\n", flush=True)


if __name__ == "__main__":
    main()
