"""The MILP that the README's recipe leaves, beside the solver: their bounds and their points.

python -m benchmarks.recipe FOLDER... [--time-limit 10] [--only PATTERN...] [--out runs.jsonl]
"""

from __future__ import annotations

import argparse
import logging
import math
import sys
import time
from functools import partial
from pathlib import Path

import pyomo.environ as pyo

import pyomo_ppr
from benchmarks.runners import solve_ppr
from examples import instances
from examples.journal import Journal, Run
from pyomo_ppr.maths.clock import Clock

TARGET = 0.01
NOISE = 1e-5  # a bound may pass a known value by this share of it


def by_recipe(instance: instances.Instance, limit: float) -> Run:
    """The time limit covers the first transformation too."""
    m, clock, start = instances.build_model(instance), Clock(limit), time.process_time()
    relax = pyo.TransformationFactory("gdp.multilinear_ppr")
    try:
        relax.apply_to(m, partitions=1, strengthen=True, functions="relax", cutoff="auto")
        built = clock.elapsed
        result = pyomo_ppr.refine(m, rel_gap=TARGET, time_limit=clock.left, progress=False)
    except pyomo_ppr.PPRError as error:
        return {"status": f"refused: {error}", "bound": None, "value": None, "seconds": 0.0}
    return {
        "status": f"{result.status}, {len(result.rounds)} rounds, built in {built:.1f} s",
        "bound": result.bound,
        "value": result.value,
        "seconds": time.process_time() - start,
    }


def by_solver(instance: instances.Instance, limit: float) -> Run:
    m, start = instances.build_model(instance), time.process_time()
    results = solve_ppr(m, time_limit=limit, rel_gap=TARGET)
    return {
        "status": results.termination_condition.name,
        "bound": results.objective_bound,
        "value": results.incumbent_objective,
        "seconds": time.process_time() - start,
    }


METHODS = {"recipe": by_recipe, "solver": by_solver}


def shortfall(instance: instances.Instance, run: Run, runs: list[Run]) -> tuple[float, float]:
    """Return how far a bound is from the best known value, and the size of that value."""
    sense = 1 if instance["sense"] == "min" else -1
    known = instances.best_known(instance)
    found = [] if instance["optimum"] is not None else [other["value"] for other in runs]
    values = [sense * value for value in (known, *found) if value is not None]
    if not values or run["bound"] is None:
        return -math.inf if values and run["status"].startswith("infeasible") else math.inf, 1.0
    return min(values) - sense * run["bound"], abs(min(values))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folders", nargs="+", type=Path)
    parser.add_argument("--time-limit", type=float, default=10.0)
    parser.add_argument("--only", nargs="+", default=["*"], help="instance names, or patterns")
    parser.add_argument("--every", type=int, default=1, help="take every nth instance")
    parser.add_argument("--methods", nargs="+", choices=METHODS, default=list(METHODS))
    parser.add_argument("--out", type=Path, help="keep the runs in this file, and resume from it")
    args = parser.parse_args()
    logging.disable(logging.WARNING)
    journal, wrong = Journal(args.out, ("instance", "method", "limit")), []
    for folder in args.folders:
        chosen = instances.named(instances.read_folder(folder), args.only)[:: args.every]
        close, points = dict.fromkeys(args.methods, 0), dict.fromkeys(args.methods, 0)
        for instance in chosen:
            name, runs = instance["name"], []
            for method in args.methods:
                labels = {"instance": name, "method": method, "limit": args.time_limit}
                measure = partial(METHODS[method], instance, args.time_limit)
                runs.append(journal.fetch(labels, measure))
            for run in runs:
                distance, size = shortfall(instance, run, runs)
                gap = distance / max(size, 1e-6 / TARGET)  # 1% of an optimum of zero is 1e-6
                close[run["method"]] += gap <= TARGET
                points[run["method"]] += run["value"] is not None
                wrong += [name] * (distance < -NOISE * max(size, 1.0))
                point = "no point" if run["value"] is None else f"{run['value']:.6g}"
                print(
                    f"{name:28} {run['method']} {gap:9.2%} {point:>12} {run['seconds']:5.1f} s "
                    f"{run['status'][:90]}",
                    flush=True,
                )
        for method in args.methods:
            print(
                f"{folder.name}, {method}: {close[method]} of {len(chosen)} within 1%, "
                f"and a point on {points[method]}"
            )
    print(f"Wrong bounds: {', '.join(wrong) or 'none'}")
    sys.exit(bool(wrong))


if __name__ == "__main__":
    main()
