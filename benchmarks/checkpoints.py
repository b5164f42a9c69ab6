"""Stop a search and resume it from its checkpoint, at limits or by killing its process.

python -m benchmarks.checkpoints resume FOLDER... --only NAME... [--cpu]
python -m benchmarks.checkpoints kill FOLDER... --only NAME... --kills 100

``resume`` solves each model once, and then in five calls, each in a new process. ``kill`` sends
SIGKILL at random moments, with a save after every step so that many kills land in one. The exit
status is 1 if a resume fails or a bound is wrong.
"""

from __future__ import annotations

import argparse
import multiprocessing
import random
import sys
import tempfile
import time
from pathlib import Path
from types import SimpleNamespace
from typing import Any, NamedTuple

from benchmarks.processes import isolated
from benchmarks.runners import REL_GAP, solve_ppr
from benchmarks.summary import markdown
from examples import instances
from pyomo_ppr import parameters
from pyomo_ppr.maths import clock

CALLS = 5
LONGEST_LIFE = 2.0  # seconds, of a process that is to be killed


class Call(NamedTuple):
    closed: bool
    value: float | None
    bound: float
    nodes: int
    seconds: float
    saving: float


def call(instance: instances.Instance, cpu: bool, options: dict[str, Any]) -> Call:
    if cpu:
        clock.time = SimpleNamespace(perf_counter=time.process_time)
    results = solve_ppr(instances.build_model(instance), **options)
    closed = results.termination_condition.name == "convergenceCriteriaSatisfied"
    extra, seconds = results.extra_info, results.timing_info.wall_time
    answer = results.incumbent_objective, results.objective_bound
    return Call(closed, *answer, extra.nodes, seconds, extra.seconds.get("saving", 0.0))


def is_wrong(instance: instances.Instance, answer: Call, optimum: float) -> bool:
    """Return whether the bound passes a feasible value, or a closed search has another."""
    sign, size = 1 if instance["sense"] == "min" else -1, max(1.0, abs(optimum))
    if answer.closed and abs(answer.value - optimum) > 2 * REL_GAP * size:
        return True
    return sign * (answer.bound - optimum) > 1e-5 * size


def resumed(instance: instances.Instance, path: Path, cpu: bool, limit: float) -> list[Any]:
    """Return a row of the table. The single run saves too, which gives the cost of saving."""
    once = isolated(call, instance, cpu, {"checkpoint": path, "time_limit": limit})
    path.unlink()
    if not once.closed:
        return [instance["name"], f"over {limit:g}", once.nodes, *["-"] * 5]
    calls: list[Call] = []
    for share in [once.seconds / CALLS] * (CALLS - 1) + [limit]:
        calls.append(isolated(call, instance, cpu, {"checkpoint": path, "time_limit": share}))
    path.unlink()
    same = calls[-1].closed and not any(is_wrong(instance, c, once.value) for c in calls)
    nodes, seconds = sum(c.nodes for c in calls), sum(c.seconds for c in calls)
    return [
        instance["name"],
        f"{once.seconds:.1f}",
        once.nodes,
        f"{nodes / once.nodes:.2f}",
        f"{seconds / once.seconds:.2f}",
        f"{once.saving / once.seconds:.1%}",
        f"{sum(c.saving for c in calls) / seconds:.1%}",
        "yes" if same else "NO",
    ]


def _save_at_every_step(instance: instances.Instance, path: Path) -> None:
    parameters.CHECKPOINT_SECONDS, parameters.CHECKPOINT_TIME_SHARE = 0.0, 1.0
    call(instance, False, {"checkpoint": path})


def killed(instance: instances.Instance, path: Path, kills: int, rng: random.Random) -> list[Any]:
    """Kill a search again and again. One that has closed starts afresh."""
    optimum, wrong, closed, done = instances.best_known(instance), 0, 0, 0
    if optimum is None:
        optimum = isolated(call, instance, False, {}).value
    while done < kills:
        process = multiprocessing.Process(target=_save_at_every_step, args=(instance, path))
        process.start()
        process.join(rng.uniform(0, LONGEST_LIFE))
        wrong += process.exitcode not in (None, 0)
        done += process.is_alive()
        process.kill()
        process.join()
        answer = isolated(call, instance, False, {"checkpoint": path, "node_limit": 1})
        wrong += is_wrong(instance, answer, optimum)
        if answer.closed:
            closed += 1
            path.unlink()
    answer = isolated(call, instance, False, {"checkpoint": path})
    wrong += is_wrong(instance, answer, optimum) or not answer.closed
    path.unlink()
    drafts = [draft.unlink() for draft in path.parent.glob("*.partial")]
    return [instance["name"], done, len(drafts), closed + 1, "NO" if wrong else "yes"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("task", choices=["resume", "kill"])
    parser.add_argument("folders", nargs="+", type=Path)
    parser.add_argument("--only", nargs="+", default=["*"], help="patterns of names")
    parser.add_argument("--limit", type=float, default=120.0, help="seconds for a whole search")
    parser.add_argument("--kills", type=int, default=100, help="in all")
    parser.add_argument("--cpu", action="store_true", help="count CPU time, on a busy machine")
    arguments = parser.parse_args()
    found = [each for folder in arguments.folders for each in instances.read_folder(folder)]
    chosen, rng = instances.named(found, arguments.only), random.Random(0)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "search.ppr"
        if arguments.task == "resume":
            header = ["Model", "Seconds", "Nodes", "Nodes, resumed", "Time, resumed"]
            header += ["Saving", "Saving, resumed", "Same answer"]
            rows = [resumed(each, path, arguments.cpu, arguments.limit) for each in chosen]
        else:
            header = ["Model", "Kills", "During a save", "Searches closed", "All right"]
            rows = [killed(each, path, arguments.kills // len(chosen), rng) for each in chosen]
    print(markdown(header, rows))
    sys.exit(any(row[-1] == "NO" for row in rows))


if __name__ == "__main__":
    main()
