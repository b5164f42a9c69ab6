"""Check a transformation's bounds against the best known values of instance folders.

python -m benchmarks.bounds FOLDER... --partitions 2

Functions are relaxed too, and gdp.bigm takes the Disjuncts, so HiGHS gets a MILP.
"""

from __future__ import annotations

import argparse
import logging
import sys
from collections import Counter

import pyomo.environ as pyo
from pyomo.gdp import GDP_Error

import pyomo_ppr
from examples import backend, instances

ACCURACY = 1e-6  # of a MILP solver's bound, relative to it


def verdict(instance: instances.Instance, name: str, partitions: int, limit: float) -> str:
    m = instances.build_model(instance)
    relaxation = pyo.TransformationFactory(f"gdp.multilinear_{name}")
    try:
        relaxation.apply_to(m, partitions=partitions, functions="relax")
        pyo.TransformationFactory("gdp.bigm").apply_to(m)
    except pyomo_ppr.PPRError as error:
        return f"refused: {error}"
    except GDP_Error as error:
        return f"refused by gdp.bigm: {error}"
    solved, known = backend.solve_with("highs", m, limit), instances.best_known(instance)
    warned = ", after a warning about its scale" if pyomo_ppr.report(m).cautions else ""
    if solved.bound is None:
        return f"INVALID: no bound{warned}" if solved.finished else "no bound within the limit"
    if known is None:
        return f"no known value: the bound is {solved.bound}"
    if int(m.objective.sense) * (solved.bound - known) > ACCURACY * max(1, abs(known)):
        return f"INVALID: {solved.bound} is past {known}{warned}"
    return "valid"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folders", nargs="+")
    parser.add_argument(
        "--transformation", default="ppr", choices=["ppr", "hull", "recursive", "disjunction"]
    )
    parser.add_argument("--partitions", type=int, default=1)
    parser.add_argument("--limit", type=float, default=10.0, help="seconds for each solve")
    parser.add_argument("--only", nargs="+", default=["*"], help="instance names, or patterns")
    args = parser.parse_args()
    logging.disable(logging.WARNING)
    counts: Counter[str] = Counter()
    read = [instance for folder in args.folders for instance in instances.read_folder(folder)]
    for instance in instances.named(read, args.only):
        outcome = verdict(instance, args.transformation, args.partitions, args.limit)
        counts[outcome.split(":")[0]] += 1
        if outcome != "valid":
            print(instance["name"], outcome, flush=True)
    print(", ".join(f"{count} {outcome}" for outcome, count in counts.items()))
    sys.exit("INVALID" in counts)


if __name__ == "__main__":
    main()
