"""Run SolverFactory('ppr'), SCIP and Gurobi side by side.

    python -m benchmarks.solvers FOLDER... --out results.jsonl --limit 20

Each run is appended to the output file, and the same command resumes from it.
"""

from __future__ import annotations

import os

# One thread for everybody: BLAS reads these when NumPy loads.
os.environ.update(OPENBLAS_NUM_THREADS="1", OMP_NUM_THREADS="1", MKL_NUM_THREADS="1")

import argparse
import json
import resource
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from benchmarks.runners import RUNNERS, Run
from benchmarks.summary import plot_solved, summarise
from examples import instances
from examples.instances import Instance

GENERATED = {
    "paper": lambda: [instances.paper_nlp()],
    "tight": lambda: [
        instances.dense(size, degree, rows, 0, density, equations)
        for size, degree, density in [(10, 3, 1.0), (10, 4, 0.5), (12, 3, 0.5), (15, 3, 0.25)]
        for rows in (1, 3)
        for equations in (False, True)
    ],
    "chains": lambda: [instances.chain(n, d) for d in (3, 4) for n in (50, 125, 250, 500, 1000)],
    "grids": lambda: [instances.lattice(side, d) for d in (3, 4) for side in (7, 14, 22, 32)],
    "pooling": lambda: [instances.pooling(20, 10, 10)],
}


def measure(solver: str, instance: Instance, limit: float) -> Run:
    """Run a solver, then evaluate its point here rather than trust what it reports."""
    run = RUNNERS[solver](instance, limit)
    point = run.get("point")
    if point is not None:
        run["violation"] = instances.violation(instance, point)
        if run["violation"] < float("inf"):
            run["value"] = instances.evaluate(instance["objective"], point)
    run["megabytes"] = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    return run


def read_runs(path: Path) -> list[Run]:
    """Return the finished runs of a results file; a line cut by an interruption is dropped."""
    lines = path.read_text().splitlines() if path.exists() else []
    return [json.loads(line) for line in lines if line.endswith("}")]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("sets", nargs="+", help=f"instance folders, or {', '.join(GENERATED)}")
    parser.add_argument("--out", type=Path, required=True, help="results, one JSON line a run")
    parser.add_argument("--limit", type=float, default=20.0, help="seconds a run")
    parser.add_argument("--shift", action="store_true", help="use the paper's shifted bounds")
    parser.add_argument(
        "--solvers", nargs="+", choices=RUNNERS, default=["ppr", "scip", "scip-flower", "gurobi"]
    )
    parser.add_argument("--plot", type=Path, help="write solved against time to this picture")
    args = parser.parse_args()

    chosen = [
        instance
        for name in args.sets
        for instance in (GENERATED[name]() if name in GENERATED else instances.read_folder(name))
    ]
    if args.shift:
        chosen = [instances.shift_bounds(instance) for instance in chosen]
    settings = {"limit": args.limit, "shift": args.shift}
    runs = read_runs(args.out)
    if any(run[key] != value for run in runs for key, value in settings.items()):
        parser.error(f"{args.out} holds runs with another --limit or --shift; name a new file")
    done = {(run["instance"], run["solver"]) for run in runs}
    for instance in chosen:
        for solver in args.solvers:
            if (instance["name"], solver) in done:
                continue
            # A process for each run separates peak memory and survives a solver's crash.
            with ProcessPoolExecutor(1) as pool:
                try:
                    run = pool.submit(measure, solver, instance, args.limit).result()
                except Exception as error:
                    run = {"solved": False, "seconds": args.limit, "error": repr(error)}
            run.update(settings, instance=instance["name"], solver=solver)
            run.update(sense=instance["sense"], optimum=instance["optimum"])
            runs.append(run)
            with args.out.open("a") as out:
                out.write("\n" + json.dumps(run))
            print(instance["name"], solver, run.get("solved"), run.get("seconds"), flush=True)

    names = {instance["name"] for instance in chosen}
    runs = [run for run in runs if run["instance"] in names]
    print(summarise(runs))
    if args.plot:
        title = ", ".join(Path(name).name for name in args.sets) + ", shifted" * args.shift
        plot_solved(runs, args.plot, title)


if __name__ == "__main__":
    main()
