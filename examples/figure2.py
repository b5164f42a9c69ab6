"""The paper's Figure 2: gaps and times of PPR and the lexicographic recursive relaxation.

Each instance runs with its own bounds and with the seeded random shift. The gap is between the
MILP's dual bound and the optimum, which SolverFactory('ppr') finds where none is published.
"""

from __future__ import annotations

import argparse
import itertools
import json
import statistics
from pathlib import Path
from typing import Any

import backend
import instances
import pyomo.environ as pyo

import pyomo_ppr  # noqa: F401

FORMULATIONS = {"PPR": "gdp.multilinear_ppr", "recursive": "gdp.multilinear_recursive"}
BOUNDS = ("[0, 1]", "shifted")
KEY = ("bounds", "formulation", "partitions", "instance", "limit")

Run = dict[str, Any]


def optimum_of(instance: instances.Instance) -> float:
    if instance["optimum"] is None:
        m = instances.build_model(instance)
        pyo.assert_optimal_termination(pyo.SolverFactory("ppr").solve(m, rel_gap=1e-6))
        instance["optimum"] = pyo.value(m.objective)
    return instance["optimum"]


def measure(instance: instances.Instance, run: Run, highs_only: bool) -> Run:
    m = instances.build_model(instance)
    transformation = pyo.TransformationFactory(FORMULATIONS[run["formulation"]])
    transformation.apply_to(m, partitions=run["partitions"])
    if highs_only:
        solved = backend.solve_with("highs", m, run["limit"], plain=True)
    else:
        solved = backend.solve(m, run["limit"], plain=True)
    optimum, gap = optimum_of(instance), None
    if solved.bound is not None:
        gap = 100 * int(m.objective.sense) * (optimum - solved.bound) / max(abs(optimum), 1e-9)
    return {**run, **solved._asdict(), "gap": gap}


def select(runs: list[Run], *key: Any) -> list[Run]:
    return [run for run in runs if tuple(run[name] for name in KEY[:3]) == key]


def print_table(runs: list[Run], partitions: list[int]) -> None:
    print(
        "| Bounds | Formulation | Partitions | Finished | Gap below 0.01% | Median gap % ", end=""
    )
    print("| Median s | Solver |\n|---|---|---|---|---|---|---|---|")
    for key in itertools.product(BOUNDS, FORMULATIONS, partitions):
        own = select(runs, *key)
        gaps = [float("inf") if run["gap"] is None else abs(run["gap"]) for run in own]
        row = [
            *key,
            f"{sum(run['finished'] for run in own)} of {len(own)}",
            sum(gap < 0.01 for gap in gaps),
            f"{statistics.median(gaps):.1f}",
            f"{statistics.median(run['seconds'] for run in own):.1f}",
            ", ".join(sorted({run["solver"] for run in own})),
        ]
        print("|", " | ".join(map(str, row)), "|")
    print(f"\nBounds past the optimum: {sum((run['gap'] or 0) < -1e-3 for run in runs)}")


def plot(runs: list[Run], partitions: list[int], path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(9, 6), layout="constrained")
    for bounds, row in zip(BOUNDS, figure.subplots(2, 2), strict=True):
        for ax, field, label in zip(row, ("gap", "seconds"), ("gap (%)", "seconds"), strict=True):
            boxes = []
            for k, name in enumerate(FORMULATIONS):
                groups = [select(runs, bounds, name, n) for n in partitions]
                drawn = ax.boxplot(
                    [[run[field] for run in group if run[field] is not None] for group in groups],
                    positions=[n + 0.36 * (k - 0.5) for n in partitions],
                    widths=0.3,
                    patch_artist=True,
                    boxprops={"facecolor": f"C{k}"},
                    medianprops={"color": "black"},
                )
                boxes.append(drawn["boxes"][0])
            ax.set_xticks(partitions, partitions)
            ax.set(xlabel="partitions", ylabel=label, title=f"Bounds: {bounds}")
    figure.legend(boxes, FORMULATIONS, loc="outside upper center", ncols=2)
    figure.savefig(path, dpi=100)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", nargs="?", help="JSON instances; by default, 3 generated ones")
    parser.add_argument("--time-limit", type=float, default=10.0, help="seconds for each MILP")
    parser.add_argument("--partitions", type=int, nargs="+", default=[2, 3, 4])
    parser.add_argument("--highs", action="store_true", help="never use Gurobi")
    parser.add_argument("--out", type=Path, help="keep the runs in this file, and resume from it")
    parser.add_argument("--plot", type=Path, default=Path("figure2.png"))
    args = parser.parse_args()

    generated = [instances.dense(5, 3, 1, seed) for seed in range(3)]
    stored = args.out.read_text().splitlines() if args.out and args.out.exists() else []
    finished = [json.loads(line) for line in stored if line.endswith("}")]
    done, runs = {tuple(run[name] for name in KEY): run for run in finished}, []
    for given in instances.read_folder(args.folder) if args.folder else generated:
        for bounds, instance in zip(BOUNDS, (given, instances.shift_bounds(given)), strict=True):
            for name, partitions in itertools.product(FORMULATIONS, args.partitions):
                key = bounds, name, partitions, instance["name"], args.time_limit
                if key not in done:
                    done[key] = measure(instance, dict(zip(KEY, key, strict=True)), args.highs)
                    if args.out:
                        with args.out.open("a") as out:
                            out.write("\n" + json.dumps(done[key]))
                runs.append(done[key])
    print_table(runs, args.partitions)
    try:
        plot(runs, args.partitions, args.plot)
        print(f"Wrote {args.plot}")
    except ImportError:
        print("Install the 'plots' extra to get the picture too.")


if __name__ == "__main__":
    main()
