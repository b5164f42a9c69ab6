"""refine against an even grid on the paper's NLP, and on folders of instances.

python -m benchmarks.refine [FOLDER ...] [--time-limit 20] [--out runs.jsonl]
"""

from __future__ import annotations

import argparse
import logging
import time
from functools import partial
from pathlib import Path
from typing import Any

import pyomo.environ as pyo

import pyomo_ppr
from examples import backend, instances
from examples.journal import Journal, Run

TARGET = 0.01
NOISE = 1e-5  # a bound may pass a published optimum by this share of it


def relaxed(instance: instances.Instance, **options: Any) -> Any:
    m = instances.build_model(instance)
    pyo.TransformationFactory("gdp.multilinear_ppr").apply_to(m, **options)
    return m


def against_an_even_grid() -> None:
    """Print both runs' CPU times, the transformation included."""
    nlp, start = instances.paper_nlp(), time.process_time()
    result = pyomo_ppr.refine(relaxed(nlp, partitions=1), rel_gap=1e-4, progress=False)
    ours, start = time.process_time() - start, time.process_time()
    bound = backend.solve_with("highs", relaxed(nlp, partitions=12), None, plain=True).bound
    even = time.process_time() - start
    print(result)
    print(f"refine: {ours:.2f} s. 12 partitions: {even:.1f} s, or {even / ours:.0f} times as long,")
    print(f"for {100 * (bound / nlp['optimum'] - 1):.2f}%.")


def size_of(optimum: float) -> float:
    """Return what a gap is relative to, so that 1% of an optimum of zero is 1e-6."""
    return max(abs(optimum), 1e-6 / TARGET)


def measure(instance: instances.Instance, limit: float) -> Run:
    """The time limit covers the first transformation too."""
    start = time.perf_counter()
    try:
        m = relaxed(instance, partitions=1, strengthen=True, functions="relax")
        left = max(limit - (time.perf_counter() - start), 0.0)
        result = pyomo_ppr.refine(m, rel_gap=TARGET, time_limit=left, progress=False)
    except pyomo_ppr.PPRError as error:
        return {"status": f"refused: {error}", "gap": None, "seconds": time.perf_counter() - start}
    optimum, gap = instance["optimum"], None
    if result.bound is not None:
        gap = int(m.objective.sense) * (optimum - result.bound) / size_of(optimum)
    return {
        "status": result.status,
        "gap": gap,
        "rounds": len(result.rounds),
        "columns": result.rounds[-1].variables,
        "value": result.value,
        "seconds": time.perf_counter() - start,
    }


def is_invalid(run: Run, optimum: float) -> bool:
    excess = -(run["gap"] or 0.0) * size_of(optimum)
    return run["status"] == "infeasible" or excess > NOISE * max(1.0, abs(optimum))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folders", nargs="*", type=Path, help="with none, the paper's NLP")
    parser.add_argument("--time-limit", type=float, default=20.0)
    parser.add_argument("--only", nargs="+", help="names of instances")
    parser.add_argument("--out", type=Path, help="keep the runs in this file, and resume from it")
    args = parser.parse_args()
    logging.disable(logging.WARNING)
    if not args.folders:
        against_an_even_grid()
    journal = Journal(args.out, ("instance", "limit"))
    for folder in args.folders:
        runs, invalid = [], []
        for instance in instances.read_folder(folder):
            name = instance["name"]
            if args.only and name not in args.only:
                continue
            labels = {"instance": name, "limit": args.time_limit}
            runs.append(run := journal.fetch(labels, partial(measure, instance, args.time_limit)))
            invalid += [name] * is_invalid(run, instance["optimum"])
            gap = "-" if run["gap"] is None else f"{100 * run['gap']:.3f}%"
            size = f"{run.get('rounds', 0):3} rounds {run.get('columns', 0):6} columns"
            print(
                f"{name:24} {gap:>10} {run['seconds']:5.1f} s {size}  {run['status'][:70]}",
                flush=True,
            )
        reached = sum(run["gap"] is not None and run["gap"] <= TARGET for run in runs)
        refused = sum(run["status"].startswith("refused") for run in runs)
        print(f"{folder.name}: {reached} of {len(runs)} within 1% of the optimum,", end=" ")
        print(f"{refused} refused, invalid bounds: {', '.join(invalid) or 'none'}")


if __name__ == "__main__":
    main()
