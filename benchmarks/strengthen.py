"""What strengthen=True gains at one partition, on HiGHS: the gap to the optimum, and the time.

python -m benchmarks.strengthen FOLDER... [--only PATTERN...] [--plain]
"""

from __future__ import annotations

import argparse
import logging
import math
import statistics
import sys
import time

import pyomo.environ as pyo

import pyomo_ppr  # noqa: F401
from examples import backend, instances

_ACCURACY = 1e-5  # of the known optima
_QUICK = 5.0  # CPU seconds


def gap(instance: instances.Instance, limit: float, strengthen: bool) -> tuple[float, float]:
    """Return the relative gap, which is negative for an invalid bound, and the CPU seconds."""
    m, start = instances.build_model(instance), time.process_time()
    relaxation = pyo.TransformationFactory("gdp.multilinear_ppr")
    relaxation.apply_to(m, partitions=1, functions="relax", strengthen=strengthen)
    bound, optimum = backend.solve_with("highs", m, limit).bound, instance["optimum"]
    distance = math.inf if bound is None else int(m.objective.sense) * (optimum - bound)
    return distance / max(abs(optimum), 1e-9), time.process_time() - start


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folders", nargs="+")
    parser.add_argument("--only", nargs="+", default=["*"], help="instance names, or patterns")
    parser.add_argument("--plain", action="store_true", help="also solve without strengthen")
    parser.add_argument("--limit", type=float, default=30.0, help="seconds for each solve")
    args = parser.parse_args()
    logging.disable(logging.WARNING)
    read = [instance for folder in args.folders for instance in instances.read_folder(folder)]
    gaps, times, closed, weaker = [], [], [], 0
    for instance in instances.named(read, args.only):
        strong, seconds = gap(instance, args.limit, strengthen=True)
        gaps.append(strong)
        times.append(seconds)
        line = f"{instance['name']}: {strong:.3%} in {seconds:.2f} s"
        if args.plain:
            plain, _ = gap(instance, args.limit, strengthen=False)
            weaker += strong > plain + _ACCURACY
            closed += [1 - strong / plain] if plain > _ACCURACY else []
            line += f", and {plain:.3%} without"
        print(line, flush=True)
    invalid = sum(found < -_ACCURACY for found in gaps)
    print(f"Median gap {statistics.median(gaps):.3%}, largest {max(gaps):.3%}, {invalid} invalid.")
    quick = sum(found <= 0.01 and t <= _QUICK for found, t in zip(gaps, times, strict=True))
    print(f"{quick} of {len(gaps)} are within 1% in {_QUICK:g} s, building included.")
    print(f"Median CPU time {statistics.median(times):.2f} s, longest {max(times):.2f} s.")
    if closed:
        mean = statistics.mean(closed)
        print(f"{mean:.1%} of the gap is closed on the {len(closed)} with one; {weaker} weaker.")
    sys.exit(invalid > 0)


if __name__ == "__main__":
    main()
