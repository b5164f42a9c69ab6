"""Our points against those of a local solver, which an instance gives as ``local``.

python -m benchmarks.points LIBRARIES LARGE --limit 15 [--only 'idaes*'] [--without interior-point]
"""

from __future__ import annotations

import argparse
import math
from typing import Any

from benchmarks.processes import isolated, peak_bytes
from benchmarks.runners import solve_ppr
from benchmarks.summary import markdown
from examples.instances import Instance, build_model, named, point_of, read_folder, violation

RELATIVE, ABSOLUTE = 1e-3, 1e-5  # by which a point may be worse, and still count as good
LARGEST_VIOLATION = 1e-5


def measure(instance: Instance, limit: float, without: list[str]) -> dict[str, Any]:
    """Solve one instance. Its point counts only if it holds in the instance's own data."""
    m = build_model(instance)
    results = solve_ppr(m, without=without, time_limit=limit)
    value, history = results.incumbent_objective, results.extra_info.history
    if value is not None:
        results.solution_loader.load_vars()
        value = value if violation(instance, point_of(m)) <= LARGEST_VIOLATION else None
    found = (step.seconds for step in history if _is_number(step.incumbent))
    return {
        "value": value,
        "bound": results.objective_bound,
        "closed": results.termination_condition.name == "convergenceCriteriaSatisfied",
        "first": next(found, math.nan),
        "megabytes": peak_bytes() / 1e6,
    }


def _is_number(value: float | None) -> bool:
    return value is not None and math.isfinite(value)


def is_as_good(instance: Instance, value: float | None) -> bool:
    """Return whether a value is as good as the local solver's."""
    local, sign = instance["local"], 1 if instance["sense"] == "min" else -1
    return value is not None and sign * (value - local) <= RELATIVE * abs(local) + ABSOLUTE


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folders", nargs="+")
    parser.add_argument("--limit", type=float, default=15.0, help="seconds for each model")
    parser.add_argument("--only", nargs="*", default=["*"], help="patterns of names")
    parser.add_argument("--without", nargs="*", default=[], help="parts of the solver")
    arguments = parser.parse_args()
    instances = [one for folder in arguments.folders for one in read_folder(folder)]
    rows, runs, verdicts = [], [], []
    for instance in named(instances, arguments.only):
        run, verdict = isolated(measure, instance, arguments.limit, arguments.without), ""
        if instance.get("local") is not None:
            verdicts.append(is_as_good(instance, run["value"]))
            verdict = "yes" if verdicts[-1] else "NO"
        runs.append(run)
        numbers = run["value"], instance.get("local"), run["bound"]
        shown = ["" if number is None else f"{number:.7g}" for number in numbers]
        costs = f"{run['first']:.2f}", f"{run['megabytes']:.0f}"
        rows.append([instance["name"], *shown, verdict, *costs])
    print(markdown(["Model", "Value", "Local", "Bound", "As good", "First point, s", "MB"], rows))
    print(f"\nAs good as the local solver: {sum(verdicts)} of {len(verdicts)}")
    print(f"With a point: {sum(run['value'] is not None for run in runs)} of {len(runs)}")
    print(f"Closed: {sum(run['closed'] for run in runs)} of {len(runs)}")


if __name__ == "__main__":
    main()
