"""Solve polynomial models in random units, and check each answer in the original ones.

    python -m benchmarks.units FOLDER --limit 10 --seed 0

Each row is multiplied by 1e-8 to 1e8, and each continuous variable by 1e-6 to 1e6. The exit status
is 1 if any answer is wrong.
"""

from __future__ import annotations

import argparse
import math
import random
import sys
from collections import Counter
from typing import Any

from pyomo.contrib.solver.common.factory import SolverFactory

import pyomo_ppr  # noqa: F401
from benchmarks.judging import judge
from examples import instances
from examples.instances import Instance, Terms

ROW_DECADES, VARIABLE_DECADES = 8, 6


def in_random_units(instance: Instance, rng: random.Random) -> tuple[Instance, list[float]]:
    """Return the instance in variables that are ``units`` times the old ones, and those units."""
    units = [
        10 ** rng.uniform(-VARIABLE_DECADES, VARIABLE_DECADES) if v["type"] == "continuous" else 1.0
        for v in instance["variables"]
    ]

    def converted(terms: Terms, by: float) -> Terms:
        return [[by * c / math.prod(units[v] for v in factors), factors] for c, factors in terms]

    def scaled(part: dict[str, Any], by: float) -> dict[str, Any]:
        numbers = (name for name in ("lb", "ub", "start") if part.get(name) is not None)
        return part | {name: by * part[name] for name in numbers}

    rows = []
    for row in instance["constraints"]:
        by = 10 ** rng.uniform(-ROW_DECADES, ROW_DECADES)
        rows.append(scaled(row, by) | {"terms": converted(row["terms"], by)})
    variables = [scaled(v, unit) for v, unit in zip(instance["variables"], units, strict=True)]
    objective = converted(instance["objective"], 1.0)
    return instance | {"variables": variables, "constraints": rows, "objective": objective}, units


def is_polynomial(instance: Instance) -> bool:
    sums = [instance["objective"], *(row["terms"] for row in instance["constraints"])]
    factors = (factor for terms in sums for _, own in terms for factor in own)
    return not instance.get("disjunctions") and all(isinstance(f, int) for f in factors)


def measure(instance: Instance, limit: float, seed: int) -> dict[str, Any]:
    """Return a run as `benchmarks.judging` judges it, in the original units."""
    changed, units = in_random_units(instance, random.Random(f"{seed} {instance['name']}"))
    m = instances.build_model(changed)
    results = SolverFactory("ppr").solve(
        m, time_limit=limit, load_solutions=False, raise_exception_on_nonoptimal_result=False
    )
    ending = results.termination_condition.name
    run = {key: instance.get(key) for key in ("sense", "optimum", "feasible")}
    run |= {"instance": instance["name"], "solver": "ppr", "limit": limit, "ending": ending}
    run |= {"seconds": results.timing_info.wall_time, "bound": results.objective_bound}
    run["solved"] = ending in ("convergenceCriteriaSatisfied", "provenInfeasible", "unbounded")
    if results.incumbent_objective is not None:
        results.solution_loader.load_solution()
        point = [x / unit for x, unit in zip(instances.point_of(m), units, strict=True)]
        run["violation"] = instances.violation(instance, point)
        run["value"] = instances.evaluate(instance["objective"], point)
    return judge([run])["ppr"][instance["name"]]


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("folder", help="an instance folder; only its polynomial models are used")
    parser.add_argument("--limit", type=float, default=10.0, help="seconds a run")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--only", nargs="+", default=["*"], help="instance names, or patterns")
    args = parser.parse_args()
    chosen = instances.named(instances.read_folder(args.folder), args.only)
    counts: Counter[str] = Counter()
    for instance in filter(is_polynomial, chosen):
        run = measure(instance, args.limit, args.seed)
        counts.update(models=1, closed=run["solved"], points=run["found"], wrong=bool(run["fault"]))
        figures = (f"{key}={run[key]:.7g}" for key in ("seconds", "value", "bound") if run.get(key))
        print(instance["name"], run["fault"] or run["ending"], *figures, flush=True)
    print(", ".join(f"{counts[key]:d} {key}" for key in ("models", "closed", "points", "wrong")))
    sys.exit(bool(counts["wrong"]))


if __name__ == "__main__":
    main()
