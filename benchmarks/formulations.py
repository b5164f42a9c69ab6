"""Time the transformations against their baselines on the paper's NLP, all on HiGHS.

    python -m benchmarks.formulations [literal] [native] [recovery]

A solve that meets the time limit counts as the limit, which favours the baseline.
"""

from __future__ import annotations

import argparse
import gc
import time
from collections.abc import Callable
from functools import partial
from typing import Any

import pyomo.environ as pyo

import pyomo_ppr  # noqa: F401
from benchmarks import literal
from examples import backend, instances

NLP = instances.paper_nlp()


def transformed(partitions: int, name: str, native: str | None = None, **options: Any) -> Any:
    m = instances.build_model(NLP)
    pyo.TransformationFactory(f"gdp.multilinear_{name}").apply_to(
        m, partitions=partitions, **options
    )
    if native:
        pyo.TransformationFactory(f"gdp.{native}").apply_to(m)
    return m


# Ours comes first in each contest.
CONTESTS: dict[str, dict[str, Callable[[], Any]]] = {
    "literal": {
        "ppr, 8 partitions": partial(transformed, 8, "ppr"),
        "the paper's rows": partial(literal.ppr, NLP, 8),
    },
    "native": {
        "ppr, 4 partitions": partial(transformed, 4, "ppr"),
        "disjunction, gdp.bigm": partial(transformed, 4, "disjunction", "bigm"),
        "disjunction, gdp.hull": partial(transformed, 4, "disjunction", "hull"),
    },
    "recovery": {
        "whole-grid recovery, 6 partitions": partial(transformed, 6, "edge_recovery", edges="grid"),
        "a binary for each edge": partial(literal.binary_per_edge, NLP, 6),
    },
}


def timed_build(build: Callable[[], Any]) -> tuple[Any, float]:
    """Return the model and the best of the build times of up to 15 builds in 3 seconds."""
    times: list[float] = []
    while len(times) < 15 and sum(times) < 3:
        gc.collect()
        start = time.perf_counter()
        m = build()
        times.append(time.perf_counter() - start)
    return m, min(times)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("contests", nargs="*", metavar="contest", help=", ".join(CONTESTS))
    parser.add_argument("--limit", type=float, default=60.0, help="seconds for each solve")
    parser.add_argument("--plain", action="store_true", help="turn presolve and heuristics off")
    args = parser.parse_args()
    if unknown := set(args.contests) - set(CONTESTS):
        parser.error(f"no contest {unknown.pop()}; choose from {', '.join(CONTESTS)}")
    print("| Model | Dual bound / 1e10 | Build s | Solve s | Build ratio | Total ratio |")
    print("|---|---|---|---|---|---|")
    for contest in args.contests or CONTESTS:
        ours = None
        for label, build in CONTESTS[contest].items():
            m, built = timed_build(build)
            solved = backend.solve_with("highs", m, args.limit, args.plain)
            seconds = min(solved.seconds, args.limit)
            ours = ours or (built, built + seconds)
            bound = "none" if solved.bound is None else f"{solved.bound / 1e10:.6f}"
            print(
                f"| {label} | {bound} | {built:.3f} | {seconds:.2f}"
                f"{'' if solved.finished else ' (limit)'} | {built / ours[0]:.1f} "
                f"| {(built + seconds) / ours[1]:.1f} |",
                flush=True,
            )


if __name__ == "__main__":
    main()
