"""How much faster several workers are than one, and an estimate for many.

    python -m benchmarks.parallel trees FOLDER... --out parallel.jsonl

Each instance is solved by one worker. Those that close after 5 to 60 s in the tree are solved
again on local processes, and on a Dask cluster that is already running. The times are of the
whole solve, and need as many idle cores as there are workers. The tasks of the Dask runs are then
replayed on 8 to 256 simulated workers. The same command resumes from the output file.
"""

from __future__ import annotations

import argparse
import heapq
import logging
import math
import random
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor, Future, wait
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from statistics import fmean, geometric_mean
from typing import Any, NamedTuple

from benchmarks.processes import isolated
from benchmarks.runners import ABS_GAP, REL_GAP, solve_ppr
from benchmarks.summary import markdown
from examples import instances
from examples.instances import Instance, build_model
from examples.journal import Journal, Run
from pyomo_ppr import parameters
from pyomo_ppr.solver.tree import task_scale

GENERATED = {  # models that spend nearly all their time in the tree
    "trees": lambda: [
        *(instances.dense(11, 3, 6, seed, 1.0, equations=True) for seed in range(4)),
        *({**instances.pooling(4, 4, 4, k), "name": f"pooling_64_{k}"} for k in range(8)),
    ]
}
POOLS = (8, 16, 32, 64, 128, 256)
BYTES_A_SECOND, LATENCY = 125e6, 1e-3  # a link of 1 Gbit/s to the coordinator
TASKS_EACH = 200  # that a simulated worker does
SATURATED = 0.9  # a coordinator that is busier than this is the limit


def _timed(function: Callable[[bytes], bytes], message: bytes) -> tuple[bytes, float]:
    start = time.thread_time()
    return function(message), time.thread_time() - start


class Recorder(Executor):
    """Passes tasks on, and as the solver's callback follows its stage.

    Attributes:
        tasks: The CPU seconds, and the bytes there and back, of each task of the tree.
        own, carriers: The CPU seconds meanwhile of the coordinator, and of Dask's client and
            scheduler, which share its process.
    """

    def __init__(self, executor: Executor) -> None:
        self._executor, self._in_tree, self._last = executor, False, (0.0, 0.0)
        self.tasks: list[tuple[float, int]] = []
        self.futures: list[Future[bytes]] = []
        self.own = self.carriers = self._submitting = 0.0

    def submit(self, function: Any, message: bytes) -> Future[bytes]:
        outer: Future[bytes] = Future()
        in_tree, start = self._in_tree, time.thread_time()

        def finish(inner: Future[tuple[bytes, float]]) -> None:
            try:
                reply, seconds = inner.result()
            except Exception as error:
                outer.set_exception(error)
            else:
                self.tasks += [(seconds, len(message) + len(reply))] * in_tree
                outer.set_result(reply)

        self._executor.submit(_timed, function, message).add_done_callback(finish)
        self._submitting += time.thread_time() - start
        self.futures.append(outer)
        return outer

    def __call__(self, progress: Any) -> None:
        own = time.thread_time() - self._submitting
        now = own, time.process_time() - own
        if self._in_tree and self.tasks and progress.stage == "branch":
            self.own += now[0] - self._last[0]
            self.carriers += now[1] - self._last[1]
        self._in_tree, self._last = progress.stage == "branch", now


def measure(instance: Instance, limit: float, workers: int, **options: Any) -> Run:
    m = build_model(instance)
    start = time.perf_counter()
    gaps = {"rel_gap": REL_GAP, "abs_gap": ABS_GAP}
    results = solve_ppr(m, time_limit=limit, workers=workers, **gaps, **options)
    return {
        "seconds": time.perf_counter() - start,
        "tree": results.extra_info.seconds.get("branch", 0.0),
        "solved": results.termination_condition.name == "convergenceCriteriaSatisfied",
        "nodes": results.extra_info.nodes,
        "value": results.incumbent_objective,
    }


def measure_on_dask(instance: Instance, limit: float, workers: int, client: Any) -> Run:
    recorder = Recorder(client.get_executor(pure=False))
    run = measure(instance, limit, workers, executor=recorder, callback=recorder)
    run.update(tasks=recorder.tasks[:], own=recorder.own, carriers=recorder.carriers)
    wait(recorder.futures, limit)  # so that the next run has the workers to itself
    return run


@contextmanager
def cluster(workers: int) -> Iterator[Any]:
    """Yield the client of a cluster on this machine, whose workers have imported the solver."""
    from distributed import Client, LocalCluster

    options = {"n_workers": workers, "threads_per_worker": 1, "silence_logs": logging.ERROR}
    scheduler = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    local = {"host": "127.0.0.1", "dashboard_address": None, "scheduler_kwargs": scheduler}
    with LocalCluster(**options, **local) as running, Client(running) as client:
        client.run(task_scale, 1)
        yield client


def speed_ups(rows: Sequence[Sequence[Run]], workers: int) -> str:
    """Return the table of the runs on one worker, on local processes and on Dask."""
    table = []
    for one, *others in rows:
        cells = [one["instance"], f"{one['seconds']:.1f} ({one['tree']:.1f})"]
        cells += [f"{one['seconds'] / run['seconds']:.2f}" for run in others]
        cells.append(" / ".join(f"{run['nodes']:,}" for run in (one, *others)))
        gap = 2 * max(ABS_GAP, REL_GAP * abs(one["value"]))
        same = all(run["solved"] and abs(run["value"] - one["value"]) <= gap for run in others)
        table.append([*cells, "yes" if same else "NO"])
    means = (
        geometric_mean([row[0]["seconds"] / row[k]["seconds"] for row in rows]) for k in (1, 2)
    )
    table.append(["Geometric mean", "", *(f"{mean:.2f}" for mean in means), "", ""])
    header = "Instance", "One worker, s (in the tree)", f"Speed-up, {workers} workers", "Over Dask"
    return markdown((*header, "Nodes", "Same optimum"), table)


class Estimate(NamedTuple):
    """The workers that are busy on average, and the busy share of the coordinator and its link."""

    busy: float
    coordinator: float
    link: float


def simulate(run: Run, workers: int) -> Estimate:
    """Replay a run's tasks in a search that always has nodes to spare.

    Each task takes its turn on the coordinator, on the link, and then on the first free worker.
    A large pool's longer task is several recorded ones. Dask's time is paid once for it, and the
    coordinator's own for each of them, which overstates that.
    """
    rng, scale, count = random.Random(0), task_scale(workers), TASKS_EACH * workers
    service = (run["carriers"] + scale * run["own"]) / len(run["tasks"])
    replies, free = [0.0] * (parameters.TASKS_PER_WORKER * workers), [0.0] * workers
    coordinator = link = worked = sending = 0.0
    for _ in range(count):
        seconds, size = map(sum, zip(*rng.choices(run["tasks"], k=scale), strict=True))
        coordinator = max(coordinator, heapq.heappop(replies)) + service
        link = max(link, coordinator) + size / BYTES_A_SECOND
        end = max(heapq.heappop(free), link + LATENCY) + seconds
        heapq.heappush(free, end)
        heapq.heappush(replies, end + LATENCY)
        worked, sending = worked + seconds, sending + size / BYTES_A_SECOND
    elapsed = fmean(free)
    return Estimate(worked / elapsed, count * service / max(free), sending / max(free))


def simulation(runs: Sequence[Run]) -> str:
    """Return what was recorded, and the estimates for each size of pool."""
    runs = [run for run in runs if run["tasks"]]
    recorded = []
    for run in runs:
        seconds, sizes = zip(*run["tasks"], strict=True)
        times = (1e3 * total / len(sizes) for total in (sum(seconds), run["own"], run["carriers"]))
        cells = [*(f"{t:.1f}" for t in times), f"{fmean(sizes) / 1e3:.0f}"]
        recorded.append([run["instance"], len(sizes), *cells])
    rows = []
    for workers in POOLS:
        busy, coordinator, link = zip(*(simulate(run, workers) for run in runs), strict=True)
        span = f"{geometric_mean(busy):.0f} ({min(busy):.0f} to {max(busy):.0f})"
        limited = f"{sum(share > SATURATED for share in coordinator)} of {len(runs)}"
        rows.append([workers, span, f"{fmean(coordinator):.0%}", f"{fmean(link):.0%}", limited])
    first = "Instance", "Tasks", "Worker, ms a task", "Coordinator, ms", "Dask, ms", "kB a task"
    second = "Workers", "Speed-up of the tree", "Coordinator busy", "Link busy"
    return "\n\n".join(
        [
            markdown(first, recorded),
            "A simulation of a long search, with no root, no start-up and no extra nodes:",
            markdown((*second, "Models on which the coordinator is the limit"), rows),
        ]
    )


def make_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("sets", nargs="+", help=f"instance folders, or {', '.join(GENERATED)}")
    parser.add_argument("--out", type=Path, help="results, one JSON line a run")
    parser.add_argument("--only", nargs="+", default=["*"], help="instance names, or patterns")
    parser.add_argument("--workers", type=int, default=2)
    parser.add_argument("--least", type=float, default=5.0, help="seconds in the tree")
    parser.add_argument("--limit", type=float, default=60.0, help="seconds a run")
    parser.add_argument(
        "--enough", type=float, default=math.inf, help="stop choosing after these seconds"
    )
    return parser


def main() -> None:
    args = make_parser().parse_args()
    journal = Journal(args.out, ("instance", "where", "workers"))

    def fetch(instance: Instance, where: str, workers: int, function: Callable[..., Run]) -> Run:
        labels = {"instance": instance["name"], "where": where, "workers": workers}
        run = journal.fetch(labels, partial(function, instance, args.limit, workers))
        print(*labels.values(), f"{run['seconds']:.1f} s", file=sys.stderr, flush=True)
        return run

    chosen, rows, spent, local = [], [], 0.0, partial(isolated, measure)
    sets = (GENERATED[s]() if s in GENERATED else instances.read_folder(s) for s in args.sets)
    for instance in instances.named([i for found in sets for i in found], args.only):
        one = fetch(instance, "local", 1, local)
        if one["solved"] and one["tree"] >= args.least:
            chosen.append(instance)
            rows.append([one, fetch(instance, "local", args.workers, local)])
        if (spent := spent + one["seconds"]) > args.enough:
            break
    if not chosen:
        sys.exit(f"No instance closes after {args.least:g} to {args.limit:g} s in the tree.")
    with cluster(args.workers) as client:
        for instance, row in zip(chosen, rows, strict=True):
            row.append(
                fetch(instance, "dask", args.workers, partial(measure_on_dask, client=client))
            )
    print(speed_ups(rows, args.workers), simulation([row[-1] for row in rows]), sep="\n\n")


if __name__ == "__main__":
    main()
