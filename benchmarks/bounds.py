"""Check a transformation's bounds against the known optima of instance folders.

python -m benchmarks.bounds FOLDER... --partitions 2
"""

from __future__ import annotations

import argparse
import sys
from collections import Counter

import pyomo.environ as pyo

import pyomo_ppr
from examples import backend, instances


def verdict(instance: instances.Instance, name: str, partitions: int, limit: float) -> str:
    m = instances.build_model(instance)
    try:
        pyo.TransformationFactory(f"gdp.multilinear_{name}").apply_to(m, partitions=partitions)
    except pyomo_ppr.PPRError as error:
        return f"refused: {error}"
    pyo.TransformationFactory("gdp.bigm").apply_to(m)
    solved, optimum = backend.solve_with("highs", m, limit), instance["optimum"]
    if solved.bound is None:
        return "INVALID: no finite bound" if solved.finished else "no bound within the limit"
    if int(m.objective.sense) * (solved.bound - optimum) > 1e-6 * max(1, abs(optimum)):
        return f"INVALID: {solved.bound} is past {optimum}"
    return "valid"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folders", nargs="+")
    parser.add_argument(
        "--transformation", default="ppr", choices=["ppr", "hull", "recursive", "disjunction"]
    )
    parser.add_argument("--partitions", type=int, default=1)
    parser.add_argument("--limit", type=float, default=10.0, help="seconds for each solve")
    args = parser.parse_args()
    counts: Counter[str] = Counter()
    for instance in (i for folder in args.folders for i in instances.read_folder(folder)):
        outcome = verdict(instance, args.transformation, args.partitions, args.limit)
        counts[outcome.split(":")[0]] += 1
        if outcome != "valid":
            print(instance["name"], outcome, flush=True)
    print(", ".join(f"{count} {outcome}" for outcome, count in counts.items()))
    sys.exit("INVALID" in counts)


if __name__ == "__main__":
    main()
