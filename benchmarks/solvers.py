"""Run SolverFactory('ppr'), SCIP and Gurobi side by side.

    python -m benchmarks.solvers FOLDER... --out results.jsonl --limit 20

Each run is appended to the output file, and the same command resumes from it.

The solvers are scip, scip-flower, scip-hull (after gdp.hull), gurobi, release (see --release) and
ppr. Ours takes these suffixes, in this order:

    -hull, -piecewise   that method
    -bigm               after gdp.bigm
    -workers-N          with N workers
    -proof              write a proof and check it, which is a fault if it is refused
    -debug              fail if a step removes the best point that the output file holds
    -without-A,B        without these parts of the solver
"""

from __future__ import annotations

import os

# One thread for everybody: BLAS reads these when NumPy loads.
os.environ.update(OPENBLAS_NUM_THREADS="1", OMP_NUM_THREADS="1", MKL_NUM_THREADS="1")

import argparse
import gc
import math
from collections.abc import Callable
from functools import partial
from pathlib import Path

from pyomo.gdp import GDP_Error

from benchmarks.judging import best_point
from benchmarks.processes import RunError, isolated, peak_bytes
from benchmarks.runners import Run, find_runner
from benchmarks.summary import plot_solved, summarise
from examples import instances
from examples.instances import Instance
from examples.journal import Journal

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
GRACE = 30.0  # seconds past the limit, for building the model, before a run is killed


def measure(runner: Callable[..., Run], instance: Instance, limit: float) -> Run:
    """Run a solver, then evaluate its point here rather than trust what it reports."""
    gc.freeze()  # or a collection during the solve would walk through all the other instances
    try:
        run = runner(instance, limit)
    except GDP_Error:
        return {"not_run": "Pyomo.GDP cannot reformulate it"}
    if (point := run.get("point")) is not None:
        run["violation"] = instances.violation(instance, point)
        if run["violation"] < math.inf:
            run["value"] = instances.evaluate(instance["objective"], point)
    run["megabytes"] = peak_bytes() / 2**20
    return run


def attempt(solver: str, instance: Instance, args: argparse.Namespace, journal: Journal) -> Run:
    """Measure one run in a new process, which has its own peak memory and may crash or hang."""
    runner = find_runner(solver, args.release)
    if "-debug" in solver:
        point = best_point([run for run in journal.runs if run["instance"] == instance["name"]])
        if point is None:
            return {"not_run": "no point is known"}
        runner = partial(runner, debug_point=point)
    try:
        run = isolated(measure, runner, instance, args.limit, seconds=args.limit + GRACE)
    except RunError as error:
        run = {"solved": False, "seconds": args.limit, "error": str(error)}
    figures = (f"{name}={run[name]:.7g}" for name in ("seconds", "value", "bound") if run.get(name))
    outcome = run.get("not_run") or run.get("error") or ("solved" if run["solved"] else "open")
    print(instance["name"], solver, outcome, *figures, flush=True)
    return run


def choose_instances(args: argparse.Namespace) -> list[Instance]:
    """Return the instances of the command line, each with the name of its ``set``."""
    chosen = [
        {**instance, "set": Path(name).name}
        for name in args.sets
        for instance in (GENERATED[name]() if name in GENERATED else instances.read_folder(name))
    ]
    chosen = instances.named(chosen, args.only)
    return [instances.shift_bounds(instance) for instance in chosen] if args.shift else chosen


def make_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("sets", nargs="+", help=f"instance folders, or {', '.join(GENERATED)}")
    parser.add_argument("--out", type=Path, required=True, help="results, one JSON line a run")
    parser.add_argument("--limit", type=float, default=20.0, help="seconds a run")
    parser.add_argument("--shift", action="store_true", help="use the paper's shifted bounds")
    parser.add_argument("--solvers", nargs="*", default=["ppr", "scip", "scip-flower", "gurobi"])
    parser.add_argument("--only", nargs="+", default=["*"], help="instance names, or patterns")
    parser.add_argument("--again", action="store_true", help="replace these solvers' stored runs")
    parser.add_argument("--release", type=Path, help="also run the pyomo_ppr in this folder")
    parser.add_argument("--plot", type=Path, help="write solved against time to this picture")
    return parser


def main() -> None:
    parser = make_parser()
    args = parser.parse_args()
    solvers = list(dict.fromkeys(args.solvers + ["release"] * bool(args.release)))
    try:
        for solver in solvers:
            find_runner(solver, args.release)
    except ValueError as error:
        parser.error(str(error))
    chosen = choose_instances(args)
    if not chosen:
        parser.error(f"no instance is named {' or '.join(args.only)}")
    settings = {"limit": args.limit, "shift": args.shift}
    journal = Journal(args.out, ("instance", "solver"))
    if any(run[key] != value for run in journal.runs for key, value in settings.items()):
        parser.error(f"{args.out} holds runs with another --limit or --shift; name a new file")

    for instance in chosen:
        labels = {**settings, "instance": instance["name"], "sense": instance["sense"]}
        for solver in solvers:
            run = partial(attempt, solver, instance, args, journal)
            journal.fetch({**labels, "solver": solver}, run, args.again)

    facts = {i["name"]: {key: i.get(key) for key in ("set", "optimum", "feasible")} for i in chosen}
    runs = [run | facts[run["instance"]] for run in journal.runs if run["instance"] in facts]
    print(summarise(runs))
    if args.plot:
        title = ", ".join(Path(name).name for name in args.sets) + ", shifted" * args.shift
        plot_solved(runs, args.plot, title)


if __name__ == "__main__":
    main()
