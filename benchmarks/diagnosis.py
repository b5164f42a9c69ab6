"""Break library models in one place, and see whether `diagnose` and `explain` name that place.

python -m benchmarks.diagnosis bounds FOLDER... [--count 20] [--limit 60] [--cpu]
python -m benchmarks.diagnosis conflicts FOLDER... --only NAME... [--limit 60] [--cpu]

``bounds`` removes one needed bound from each model: that of a variable in a nonlinear term, which
propagation cannot then infer. ``conflicts`` changes one specification, which is a row in one
variable or a side of a linear row, until the model is infeasible. Both choose at random, by a seed.
"""

from __future__ import annotations

import argparse
import copy
import logging
import math
import random
import time
from collections.abc import Iterator
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import pyomo_ppr
from benchmarks.runners import solve_ppr
from benchmarks.summary import markdown
from examples import instances
from pyomo_ppr.frontend.diagnosis.open_ranges import propagated
from pyomo_ppr.frontend.diagnosis.usage import Usage
from pyomo_ppr.maths import clock
from pyomo_ppr.reading.problem import Problem

MOST_TRIES = 40  # bounds or specifications, for one model
SHIFTS = (0.5, 2.0, 10.0)  # of a specification's size, in the order in which they are tried
PROOF_SECONDS = 1.0  # in which the solver must find a changed model infeasible


def needed_bound(m: Any, rng: random.Random) -> tuple[Any, int] | None:
    """Return a variable and its side, 0 or 1, without whose bound its range is open."""
    problem = Problem(m, clock.Clock())
    model, variables = problem.model, dict(problem.variables)
    nonlinear = Usage(problem).leaves(tuple(model.factors.tolist()))
    # The ends of a domain, such as a binary's, are not the user's to forget.
    ends = [(v, k) for v in nonlinear for k in (0, 1) if not variables[v].is_binary()]
    ends = [(v, k) for v, k in ends if math.isfinite(model.box[k][v]) and model.box.widths[v]]
    for v, side in rng.sample(ends, min(len(ends), MOST_TRIES)):
        box = model.box.copy()
        box[side][v] = (-math.inf, math.inf)[side]
        if math.isinf((propagated(problem, box, clock.Clock()) or model.box)[side][v]):
            return variables[v], side
    return None


def without_a_bound(instance: instances.Instance, limit: float, seed: int) -> list[Any] | None:
    m = instances.build_model(instance)
    if (needed := needed_bound(m, random.Random(seed))) is None:
        return None
    var, side = needed
    (var.setlb, var.setub)[side](None)
    found = pyomo_ppr.diagnose(m, time_limit=limit)
    place = next((k + 1 for k, other in enumerate(found.unbounded) if other is var), None)
    inferred = [k + 1 for k, bound in enumerate(found.bounds) if bound.variable is var]
    verdict = place or (f"inferred, and bound number {inferred[0]}" if inferred else "missed")
    return [instance["name"], var.name, ("lower", "upper")[side], len(found.unbounded), verdict]


def changed(instance: instances.Instance, rng: random.Random) -> Iterator[tuple[Any, Any]]:
    """Yield models with one specification moved, each with that row."""
    rows = instance["constraints"]

    def variables(row: dict[str, Any]) -> float:
        linear = all(len(f) <= 1 and all(isinstance(v, int) for v in f) for _, f in row["terms"])
        return len(row["terms"]) if linear else math.inf

    stated = [k for k, row in enumerate(rows) if variables(row) < math.inf and (row["lb"] or 0)]
    stated = [k for k in stated if variables(rows[k]) == 1] or stated
    for k in rng.sample(stated, min(len(stated), MOST_TRIES)):
        for shift in SHIFTS:
            other = copy.copy(instance)
            row, step = dict(rows[k]), shift * abs(rows[k]["lb"])
            row["lb"] += step
            row["ub"] = None if row["ub"] is None else row["ub"] + step
            other["constraints"] = [*rows[:k], row, *rows[k + 1 :]]
            m = instances.build_model(other)
            yield m, m.rows[k + 1]


def explained(instance: instances.Instance, limit: float, seed: int) -> list[Any] | None:
    for m, row in changed(instance, random.Random(seed)):
        results = solve_ppr(m, ["heuristics"], time_limit=PROOF_SECONDS, node_limit=1)
        if results.termination_condition.name == "provenInfeasible":
            watch = clock.Clock()
            conflict = pyomo_ppr.explain(m, time_limit=limit)
            holds = any(member is row for member in conflict.constraints)
            sizes = len(m.rows), len(conflict.constraints), len(conflict.bounds)
            return [
                instance["name"],
                row.name,
                *sizes,
                holds,
                conflict.minimal,
                f"{watch.elapsed:.1f}",
            ]
    return None


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("task", choices=["bounds", "conflicts"])
    parser.add_argument("folders", nargs="+", type=Path)
    parser.add_argument("--only", nargs="+", default=["*"], help="patterns of names")
    parser.add_argument(
        "--count", type=int, default=20, help="models, the first that can be broken"
    )
    parser.add_argument("--limit", type=float, default=60.0, help="seconds for each")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--cpu", action="store_true", help="count CPU time, on a busy machine")
    arguments = parser.parse_args()
    logging.disable(logging.WARNING)
    if arguments.cpu:
        clock.time = SimpleNamespace(perf_counter=time.process_time)
    found = [each for folder in arguments.folders for each in instances.read_folder(folder)]
    task, rows = without_a_bound if arguments.task == "bounds" else explained, []
    for instance in instances.named(found, arguments.only):
        if len(rows) < arguments.count and (row := task(instance, arguments.limit, arguments.seed)):
            rows.append(row)
    if arguments.task == "bounds":
        print(markdown(["Model", "Variable", "Bound", "Unbounded", "Its place"], rows))
        places = [row[-1] for row in rows if not str(row[-1]).startswith("inferred")]
        print(f"Among the first three: {sum(p in (1, 2, 3) for p in places)} of {len(places)}")
    else:
        header = ["Model", "Changed", "Rows", "In the conflict", "Bounds", "Holds it", "Minimal"]
        print(markdown([*header, "Seconds"], rows))


if __name__ == "__main__":
    main()
