"""What runs in another process, or on another machine: a worker that lasts from task to task."""

from __future__ import annotations

import multiprocessing
import os
import signal
import threading
from typing import NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from pyomo_ppr.backends.milp import HighsMilp
from pyomo_ppr.maths.clock import Clock
from pyomo_ppr.maths.polynomial import Array
from pyomo_ppr.solver.search.worker import Job, Report, Task, Worker

_KEPT_JOBS = 2  # by each thread, so that solves which share an executor do not evict each other
_local = threading.local()


class Order(NamedTuple):
    """A task, with what the coordinator knows. One with no nodes asks for a search for points.

    The ``job`` is sent only to a worker that has not got the one that ``token`` names.
    """

    token: str
    number: int
    job: Job | None
    task: Task
    seconds: float
    value: float
    point: Array | None
    costs: Array


class Reply(NamedTuple):
    """``points`` are unconfirmed, and the best has ``value``. ``costs`` are new pseudo-costs."""

    report: Report
    points: list[Array]
    value: float
    costs: Array


class _Resident:
    def __init__(self, job: Job, seed: int) -> None:
        self.points: list[Array] = []
        self.worker = Worker(job, self._accept, HighsMilp({}, 1), Clock(), seed)
        self.rng = np.random.default_rng(seed)

    def _accept(self, x: Array, value: float) -> float:
        self.points.append(x)
        return value


def carry_out(order: Order) -> Reply | None:
    """Do a task, or return None to ask for its job."""
    residents: dict[str, _Resident] = vars(_local).setdefault("residents", {})
    with np.errstate(all="ignore"):
        if order.token not in residents:
            if order.job is None:
                return None
            while len(residents) >= _KEPT_JOBS:
                del residents[next(iter(residents))]
            residents[order.token] = _Resident(order.job, order.number)
        # A worker that fails halfway is in no state for another task.
        resident = residents.pop(order.token)
        reply = _work(resident, order)
        residents[order.token] = resident
        return reply


def _work(resident: _Resident, order: Order) -> Reply:
    worker, task = resident.worker, order.task
    worker.clock.allow(order.seconds)
    worker.incumbent.replace(order.value, order.point)
    worker.branching.costs = order.costs.copy()
    worker.branching.splitter.set_root(task.root)
    resident.points = []
    if not task.nodes:
        box = task.root.head(worker.model.n)
        spread = np.minimum(box.widths, 2 * (1 + np.abs(box.centre())))
        worker.search_from(
            box.clip(box.centre() + spread * (resident.rng.random(len(spread)) - 0.5))
        )
    report = worker.explore(task)
    return Reply(
        report, resident.points, worker.incumbent.value, worker.branching.costs - order.costs
    )


def prepare_process() -> None:
    """Leave Ctrl-C to the coordinator, keep to one core, and end if the coordinator does."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threadpool_limits(1)

    def follow_parent() -> None:
        parent = multiprocessing.parent_process()
        if parent is not None:
            parent.join()
            os._exit(1)

    threading.Thread(target=follow_parent, daemon=True).start()
