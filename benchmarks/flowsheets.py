"""The bound of the MILP under a cutoff, beside that of the solver's root.

python -m benchmarks.flowsheets FOLDER

Each model without Disjunctions gets a cutoff that is worse than its best known value by 1% plus
0.001. Its functions are relaxed, and HiGHS solves the MILP with its default options.
"""

from __future__ import annotations

import argparse
import logging
import math
import sys
import time

import pyomo.environ as pyo

import pyomo_ppr
from benchmarks.bounds import ACCURACY
from benchmarks.runners import solve_ppr
from examples import backend, instances


def milp_bound(
    instance: instances.Instance, cutoff: float, args: argparse.Namespace
) -> tuple[float | None, float]:
    """Return the bound, if there is one, and the CPU seconds that the transformation took."""
    m, start = instances.build_model(instance), time.process_time()
    pyo.TransformationFactory("gdp.multilinear_ppr").apply_to(
        m, partitions=args.partitions, functions="relax", cutoff=cutoff, strengthen=args.strengthen
    )
    seconds = time.process_time() - start
    return backend.solve_with("highs", m, args.limit).bound, seconds


def root_bound(instance: instances.Instance, cutoff: float, limit: float) -> float | None:
    m = instances.build_model(instance)
    bound = solve_ppr(m, cutoff=cutoff, node_limit=1, time_limit=limit).objective_bound
    return bound if bound is not None and math.isfinite(bound) else None


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder")
    parser.add_argument("--partitions", type=int, default=1)
    parser.add_argument("--strengthen", action="store_true")
    parser.add_argument("--limit", type=float, default=60.0, help="seconds for each solve")
    parser.add_argument("--only", nargs="+", default=["*"], help="instance names, or patterns")
    parser.add_argument("--no-root", action="store_true", help="leave the solver out")
    args = parser.parse_args()
    logging.disable(logging.WARNING)
    print("| Model | Best known | MILP | Solver's root | Seconds to build |\n|---|---|---|---|---|")
    finite = invalid = total = 0
    for instance in instances.named(instances.read_folder(args.folder), args.only):
        if instance.get("disjunctions") or (known := instances.best_known(instance)) is None:
            continue
        sense, total = 1 if instance["sense"] == "min" else -1, total + 1
        cutoff = known + sense * (0.01 * abs(known) + 0.001)
        try:
            bound, seconds = milp_bound(instance, cutoff, args)
        except pyomo_ppr.PPRError as error:
            print(f"| {instance['name']} | {known:.6g} | refused: {error} | | |", flush=True)
            continue
        root = None if args.no_root else root_bound(instance, cutoff, args.limit)
        wrong = bound is not None and sense * (bound - known) > ACCURACY * max(1, abs(known))
        finite, invalid = finite + (bound is not None and not wrong), invalid + wrong
        ours, theirs = ("none" if b is None else f"{b:.6g}" for b in (bound, root))
        cells = instance["name"], f"{known:.6g}", ours + " INVALID" * wrong, theirs
        print(f"| {' | '.join(cells)} | {seconds:.1f} |", flush=True)
    print(f"{finite} of {total} have a finite, valid bound; {invalid} have an invalid one")
    sys.exit(invalid > 0)


if __name__ == "__main__":
    main()
