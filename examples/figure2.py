"""The paper's Figure 2: the gaps of PPR and of the lexicographic recursive relaxation.

Each instance runs with its own bounds and with the seeded random shift. A relaxation's optimum
comes from cell_search.py, and the model's from SolverFactory('ppr') where none is published. A
search that meets its time limit gives a weaker bound, and so too large a gap.
"""

from __future__ import annotations

import argparse
import itertools
import statistics
from functools import partial
from pathlib import Path
from typing import Any

import cell_search
import instances
import pyomo.environ as pyo
from journal import Journal, Run

import pyomo_ppr  # noqa: F401

FORMULATIONS = ("PPR", "recursive")
BOUNDS = ("[0, 1]", "shifted")
KEY = ("bounds", "formulation", "partitions", "instance", "limit")
CLOSED = 0.01  # a gap below this percentage counts as none


def optimum_of(instance: instances.Instance) -> float:
    if instance["optimum"] is None:
        m = instances.build_model(instance)
        pyo.assert_optimal_termination(pyo.SolverFactory("ppr").solve(m, rel_gap=1e-6))
        instance["optimum"] = pyo.value(m.objective)
    return instance["optimum"]


def measure(instance: instances.Instance, name: str, partitions: int, limit: float) -> Run:
    found = cell_search.search(instance, partitions, name == "recursive", limit)
    optimum, sign = optimum_of(instance), 1 if instance["sense"] == "min" else -1
    gap = 100 * sign * (optimum - found.bound) / max(abs(optimum), 1e-9)
    return {**found._asdict(), "gap": gap}


def select(runs: list[Run], *key: Any) -> list[Run]:
    return [run for run in runs if tuple(run[name] for name in KEY[:3]) == key]


def print_table(runs: list[Run], partitions: list[int]) -> None:
    header = "Bounds", "Partitions", "Formulation", "Exact", "Closed", "Median gap %"
    header += "Mean gap %", "Largest gap %", "Tighter on", "Median s"
    print("|", " | ".join(header), "|\n" + "|---" * len(header) + "|")
    for bounds, count, name in itertools.product(BOUNDS, partitions, FORMULATIONS):
        (other,) = set(FORMULATIONS) - {name}
        own, rivals = select(runs, bounds, name, count), select(runs, bounds, other, count)
        gaps = [max(run["gap"], 0.0) for run in own]
        row = [
            *(bounds, count, name),
            f"{sum(run['finished'] for run in own)} of {len(own)}",
            sum(gap < CLOSED for gap in gaps),
            *(f"{summary(gaps):.1f}" for summary in (statistics.median, statistics.mean, max)),
            sum(gap < rival["gap"] - CLOSED for gap, rival in zip(gaps, rivals, strict=True)),
            f"{statistics.median(run['seconds'] for run in own):.1f}",
        ]
        print("|", " | ".join(map(str, row)), "|")
    print(f"\nBounds past the optimum: {sum(run['gap'] < -CLOSED for run in runs)}")


def plot(runs: list[Run], partitions: list[int], path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(9, 3.6), layout="constrained")
    for bounds, ax in zip(BOUNDS, figure.subplots(1, 2, sharey=True), strict=True):
        boxes = []
        for k, name in enumerate(FORMULATIONS):
            drawn = ax.boxplot(
                [[run["gap"] for run in select(runs, bounds, name, n)] for n in partitions],
                positions=[n + 0.36 * (k - 0.5) for n in partitions],
                widths=0.3,
                patch_artist=True,
                boxprops={"facecolor": f"C{k}"},
                medianprops={"color": "black"},
            )
            boxes.append(drawn["boxes"][0])
        ax.set_xticks(partitions, partitions)
        ax.set(xlabel="partitions", ylabel="gap (%)", title=f"Bounds: {bounds}")
    figure.legend(boxes, FORMULATIONS, loc="outside upper center", ncols=2)
    figure.savefig(path, dpi=100)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", nargs="?", help="JSON instances; by default, 3 generated ones")
    parser.add_argument("--size", type=int, help="only the instances with this many variables")
    parser.add_argument("--time-limit", type=float, default=300.0, help="CPU seconds for a search")
    parser.add_argument("--partitions", type=int, nargs="+", default=[2, 3, 4])
    parser.add_argument("--out", type=Path, help="keep the runs in this file, and resume from it")
    parser.add_argument("--plot", type=Path, default=Path("figure2.png"))
    args = parser.parse_args()

    generated = [instances.dense(5, 3, 1, seed) for seed in range(3)]
    journal, runs = Journal(args.out, KEY), []
    for given in instances.read_folder(args.folder) if args.folder else generated:
        if args.size not in (None, len(given["variables"])):
            continue
        for bounds, instance in zip(BOUNDS, (given, instances.shift_bounds(given)), strict=True):
            for name, count in itertools.product(FORMULATIONS, args.partitions):
                key = bounds, name, count, instance["name"], args.time_limit
                work = partial(measure, instance, name, count, args.time_limit)
                runs.append(journal.fetch(dict(zip(KEY, key, strict=True)), work))
    print_table(runs, args.partitions)
    try:
        plot(runs, args.partitions, args.plot)
        print(f"Wrote {args.plot}")
    except ImportError:
        print("Install the 'plots' extra to get the picture too.")


if __name__ == "__main__":
    main()
