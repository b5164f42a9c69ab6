"""Write and check a proof for each instance that closes quickly.

    python -m benchmarks.proofs FOLDER... [--within 3] [--limit 60]

An instance counts as proven if `check` accepts, with no assumption, a bound within 5e-4 of the
solver's value. A proof that `check` refuses, or whose bound passes a known point, is a fault.
"""

from __future__ import annotations

import argparse
import logging
import statistics
import sys
from pathlib import Path
from typing import Any

import pyomo_ppr
from benchmarks.runners import prove
from benchmarks.summary import markdown
from examples import instances

RELATIVE, ABSOLUTE = 5e-4, 2e-6  # of a proven bound from the optimum; the second is for 0


class _TooSlowError(Exception):
    pass


def measure(instance: instances.Instance, within: float, limit: float) -> dict[str, Any] | None:
    """Return an instance's figures, or None if it does not close in time."""

    def watch(progress: Any) -> None:
        if progress.seconds > within:
            raise _TooSlowError

    try:
        results, theorem, checking, size = prove(
            instances.build_model(instance), time_limit=limit, callback=watch
        )
    except (_TooSlowError, pyomo_ppr.PPRError):
        return None
    writing, value = results.extra_info.seconds["proof"], results.incumbent_objective
    solving = results.timing_info.wall_time - writing
    if results.termination_condition.name != "convergenceCriteriaSatisfied" or solving > within:
        return None
    sign, known = 1 if instance["sense"] == "min" else -1, instances.best_known(instance)
    if theorem is not None and known is not None:
        assert sign * (theorem.bound - known) <= 1e-5 * max(1, abs(known)), "it passes a point"
    close = theorem and abs(theorem.bound - value) <= max(RELATIVE * abs(value), ABSOLUTE)
    return {
        "proven": bool(close and not theorem.assumptions),
        "solving": solving,
        "writing": writing,
        "checking": checking,
        "kB": size / 1000,
        "note": results.extra_info.proof_note.rpartition("proof.gz'")[2],
    }


def summary(name: str, runs: list[dict[str, Any]]) -> list[Any]:
    proven = [run for run in runs if run["proven"]]
    if not proven:
        return [name, len(runs), 0, "", "", "", ""]
    ratios = (
        statistics.median(run[key] / run["solving"] for run in proven)
        for key in ("writing", "checking")
    )
    sizes = [run["kB"] for run in proven]
    figures = *(f"{ratio:.2f}" for ratio in ratios), f"{statistics.median(sizes):.1f}"
    return [name, len(runs), len(proven), *figures, f"{max(sizes):.0f}"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folders", nargs="+", type=Path)
    parser.add_argument("--only", nargs="+", default=["*"], help="instance names, or patterns")
    parser.add_argument("--within", type=float, default=3.0, help="seconds in which to close")
    parser.add_argument("--limit", type=float, default=60.0, help="seconds for both passes")
    args = parser.parse_args()
    logging.disable(logging.WARNING)
    prove(instances.build_model(instances.paper_nlp()))  # so that no figure holds an import
    by_folder: dict[str, list[dict[str, Any]]] = {folder.name: [] for folder in args.folders}
    faults = 0
    for folder in args.folders:
        for instance in instances.named(instances.read_folder(folder), args.only):
            try:
                run = measure(instance, args.within, args.limit)
            except AssertionError as error:
                faults, run = faults + 1, None
                print("FAULT", instance["name"], error, flush=True)
            if run is not None:
                by_folder[folder.name].append(run)
                shown = (
                    f"{key}={run[key]:.2f}" for key in ("solving", "writing", "checking", "kB")
                )
                outcome = "proven" if run["proven"] else "OPEN"
                print(instance["name"], outcome, *shown, run["note"], flush=True)
    by_folder["All"] = [run for runs in by_folder.values() for run in runs]
    header = "Models", "Closed", "Proven", "Writing", "Checking", "Median kB", "Largest kB"
    print(markdown(header, [summary(*item) for item in by_folder.items()]))
    sys.exit(bool(faults))


if __name__ == "__main__":
    main()
