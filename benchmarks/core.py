"""What a node, an import and a first solve cost: compiled, interpreted, and in another checkout.

python -m benchmarks.core FOLDER [--release CHECKOUT]

Each figure is CPU time in a new process. The folder's instances give the nodes and the solves.
"""

from __future__ import annotations

import argparse
import json
import os
import pickle
import statistics
import subprocess
import sys
import time
from pathlib import Path
from typing import Any

LARGE = 20_000  # variables
LIMIT = 10.0  # seconds for each instance


def start_up() -> dict[str, float]:
    began = time.process_time()
    import pyomo.environ as pyo

    import pyomo_ppr  # noqa: F401

    imported = time.process_time()
    m = pyo.ConcreteModel()
    m.x = pyo.Var([1, 2, 3], bounds=(0, 1000))
    m.total = pyo.Constraint(expr=sum(m.x.values()) <= 2400)
    m.volume = pyo.Objective(expr=m.x[1] * m.x[2] * m.x[3], sense=pyo.maximize)
    pyo.SolverFactory("ppr").solve(m)
    return {"Imports, s": imported - began, "First solve, s": time.process_time() - imported}


def watch_nodes() -> tuple[list[float], list[Any]]:
    """Return lists that gather each node's seconds, heuristics included, and its children."""
    from pyomo_ppr.solver.search.worker import Worker

    seconds, made, process = [], [], Worker.process

    def timed(worker: Any, node: Any, root: Any) -> Any:
        began, skipped = time.process_time(), node.bound >= worker.incumbent.cutoff
        children = process(worker, node, root)
        if not skipped:
            seconds.append(time.process_time() - began)
            made.extend(children[:1])
        return children

    Worker.process = timed
    return seconds, made


def ring(size: int) -> Any:
    """Neighbours share a capacity. Every 500th pair also earns its product, so the root is open."""
    import pyomo.environ as pyo

    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(size), bounds=(0, 2))
    m.share = pyo.Constraint(
        range(size), rule=lambda m, i: m.x[i - 1 if i else size - 1] + m.x[i] <= 2.5
    )
    products = sum((3 + i / size) * m.x[i] * m.x[i + 1] for i in range(0, size, 500))
    linear = sum((1 + i % 7) / 10 * m.x[i] for i in range(size))
    m.profit = pyo.Objective(expr=linear + products, sense=pyo.maximize)
    return m


def measure(folder: str) -> dict[str, float]:
    figures = start_up()
    from benchmarks.runners import solve_ppr
    from examples.instances import build_model, read_folder

    (seconds, made), medians, solves = watch_nodes(), [], []
    for instance in read_folder(folder):
        m, began = build_model(instance), time.process_time()
        solve_ppr(m, time_limit=LIMIT)
        solves.append(time.process_time() - began)
        medians += [statistics.median(seconds)] if seconds else []
        seconds.clear()
    figures["Median solve, s"], figures["All solves, s"] = statistics.median(solves), sum(solves)
    figures["Median of the models' median nodes, ms"] = 1e3 * statistics.median(medians)
    made.clear()
    without = ["heuristics", "tightening", "trials", "parts", "rlt"]
    solve_ppr(ring(LARGE), without, node_limit=30, rel_gap=0, time_limit=12 * LIMIT)
    figures[f"Node at {LARGE:,} variables, ms"] = 1e3 * statistics.median(seconds)
    # One pickle holds what the nodes share once, as memory does.
    stored = len(pickle.dumps(made)) - len(pickle.dumps(made[:1]))
    figures[f"Node at {LARGE:,} variables, kB"] = stored / (len(made) - 1) / 1e3
    return figures


def in_new_process(checkout: Path, folder: Path, interpreted: bool = False) -> dict[str, float]:
    environment = {**os.environ, "PYTHONPATH": str(checkout), "OPENBLAS_NUM_THREADS": "1"}
    environment["PYOMO_PPR_INTERPRETED"] = "1" * interpreted
    call = f"runpy.run_path({__file__!r})['measure']({str(folder)!r})"
    script = f"import json, runpy; print(json.dumps({call}))"
    command = [sys.executable, "-c", script]
    return json.loads(subprocess.check_output(command, cwd=checkout, env=environment))


def main() -> None:
    from benchmarks.summary import markdown

    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument("--release", type=Path, help="a checkout to compare with")
    options = parser.parse_args()
    here, folder = Path(__file__).resolve().parents[1], options.folder.resolve()
    columns = {"Compiled": in_new_process(here, folder)}
    columns["Interpreted"] = in_new_process(here, folder, interpreted=True)
    if options.release:
        columns["Release"] = in_new_process(options.release.resolve(), folder)
    rows = [
        [name, *(f"{own[name]:.3g}" for own in columns.values())] for name in columns["Compiled"]
    ]
    print(markdown(["", *columns], rows))


if __name__ == "__main__":
    main()
