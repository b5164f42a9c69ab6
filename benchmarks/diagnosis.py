"""Break library models in one place, and see whether `diagnose` and `explain` name that place.

python -m benchmarks.diagnosis bounds FOLDER... [--count 20] [--limit 60] [--cpu]
python -m benchmarks.diagnosis conflicts FOLDER... --change NAME ROW VALUE [--limit 60] [--cpu]

``bounds`` removes one needed bound from each model: that of a variable in a nonlinear term, which
propagation cannot then infer. It is chosen at random. ``conflicts`` makes a model infeasible
by giving one of its specifications another value.
"""

from __future__ import annotations

import argparse
import copy
import logging
import math
import random
import time
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import pyomo_ppr
from benchmarks.summary import markdown
from examples import instances
from pyomo_ppr.frontend.diagnosis.open_ranges import propagated
from pyomo_ppr.frontend.diagnosis.usage import Usage
from pyomo_ppr.maths import clock
from pyomo_ppr.reading.problem import Problem

MOST_TRIES = 40  # bounds, for one model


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


def explained(instance: instances.Instance, number: int, value: float, limit: float) -> list[Any]:
    """Give the finite sides of a row, counted from 1, another value."""
    instance = copy.deepcopy(instance)
    row = instance["constraints"][number - 1]
    row.update({side: value for side in ("lb", "ub") if row[side] is not None})
    m, watch = instances.build_model(instance), clock.Clock()
    conflict = pyomo_ppr.explain(m, time_limit=limit)
    holds = any(member is m.rows[number] for member in conflict.constraints)
    sizes = len(m.rows), len(conflict.constraints), len(conflict.bounds)
    return [
        instance["name"],
        number,
        value,
        *sizes,
        holds,
        conflict.minimal,
        f"{watch.elapsed:.1f}",
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("task", choices=["bounds", "conflicts"])
    parser.add_argument("folders", nargs="+", type=Path)
    parser.add_argument(
        "--change", nargs=3, action="append", metavar=("NAME", "ROW", "VALUE"), default=[]
    )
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
    rows = []
    if arguments.task == "conflicts":
        for name, number, value in arguments.change:
            (instance,) = instances.named(found, [name])
            rows.append(explained(instance, int(number), float(value), arguments.limit))
        header = ["Model", "Row", "New side", "Rows", "In the conflict", "Bounds", "Holds it"]
        print(markdown([*header, "Minimal", "Seconds"], rows))
        return
    for instance in found:
        if len(rows) < arguments.count:
            rows += filter(None, [without_a_bound(instance, arguments.limit, arguments.seed)])
    print(markdown(["Model", "Variable", "Bound", "Unbounded", "Its place"], rows))
    places = [row[-1] for row in rows if not str(row[-1]).startswith("inferred")]
    print(f"Among the first three: {sum(place in (1, 2, 3) for place in places)} of {len(places)}")


if __name__ == "__main__":
    main()
