"""What runs in another process, or on another machine: a worker that lasts from task to task.

Orders and replies travel as bytes, so that no executor looks into them, and threads share nothing.
"""

from __future__ import annotations

import pickle
import threading
import uuid
import zlib
from typing import NamedTuple

import numpy as np

from pyomo_ppr.backends.milp import HighsMilp
from pyomo_ppr.maths.clock import Clock
from pyomo_ppr.maths.polynomial import Array
from pyomo_ppr.relaxation.outer import Outer
from pyomo_ppr.solver.search.selections import make_worker
from pyomo_ppr.solver.search.worker import Job, Report, Task, Worker

_KEPT_JOBS = 2  # by each thread, so that solves which share an executor do not evict each other


class Order(NamedTuple):
    """A task, with what the coordinator knows. One with no nodes spends its work on points.

    ``parcel`` is what `pack` made of the job that ``token`` names, for a worker that lacks it.
    """

    token: str
    number: int
    parcel: bytes | None
    task: Task
    seconds: float
    value: float
    point: Array | None
    costs: Array


class Result(NamedTuple):
    """``points`` are unconfirmed, and the best has ``value``. ``costs`` are new pseudo-costs."""

    report: Report
    points: list[Array]
    value: float
    costs: Array
    work: float


class Reply(NamedTuple):
    """One with no ``result`` asks for the job."""

    worker: str
    result: Result | None


def pack(job: Job, worker: Worker) -> bytes:
    """Return the job as it travels, given the coordinator's own worker."""
    return pickle.dumps((job, _columns(worker)))


def _columns(worker: Worker) -> tuple[int, int]:
    """Return a signature of the relaxation's columns, to which the cuts in a node refer."""
    relaxation = worker.relaxation
    width = relaxation.width if isinstance(relaxation, Outer) else 0
    terms = [[int(v) for v in term] for term in relaxation.model.terms]
    return width, zlib.crc32(str(terms).encode())


class _Resident:
    """A worker for one job."""

    def __init__(self, parcel: bytes, seed: int, seconds: float) -> None:
        job, columns = pickle.loads(parcel)
        self._points: list[Array] = []
        self._worker = make_worker(job, self._accept, HighsMilp({}, 1), Clock(seconds), seed)
        self._rng = np.random.default_rng(seed)
        if _columns(self._worker) != columns:
            raise RuntimeError("a worker's relaxation differs: install the same pyomo_ppr on all")

    def _accept(self, x: Array, value: float) -> float:
        self._points.append(x)
        return value

    def work(self, order: Order) -> Result:
        worker, task, start = self._worker, order.task, self._worker.clock.work
        worker.clock.allow(order.seconds)
        if order.value > worker.incumbent.value:
            worker.forget()
        worker.incumbent.replace(order.value, order.point)
        worker.branching.costs[:] = order.costs
        worker.branching.splitter.set_root(task.root)
        self._points = []
        if not task.nodes:
            self._seek_points(task)
        report = worker.explore(task)
        learned = worker.branching.costs - order.costs
        return Result(
            report, self._points, worker.incumbent.value, learned, worker.clock.work - start
        )

    def _seek_points(self, task: Task) -> None:
        """Search from random points of the root's box."""
        clock, box = self._worker.clock, task.root.head(self._worker.model.n)
        centre, stop = box.centre(), clock.work + task.work
        spread = np.minimum(box.widths, 2 * (1 + np.abs(centre)))
        while clock.work < stop and clock.left > 0:
            before = clock.work
            self._worker.search_from(
                box.clip(centre + spread * (self._rng.random(len(spread)) - 0.5))
            )
            if clock.work == before:
                return


class _Desk(threading.local):
    """What one thread keeps between tasks."""

    def __init__(self) -> None:
        self.name = uuid.uuid4().hex
        self.residents: dict[str, _Resident] = {}


_desk = _Desk()


def carry_out(message: bytes) -> bytes:
    """Take a pickled `Order`, and return a pickled `Reply`."""
    order: Order = pickle.loads(message)
    # It is put back only if all goes well: one that fails halfway is in no state for more.
    resident = _desk.residents.pop(order.token, None)
    with np.errstate(all="ignore"):
        if resident is None:
            if order.parcel is None:
                return pickle.dumps(Reply(_desk.name, None))
            resident = _Resident(order.parcel, order.number, order.seconds)
        result = resident.work(order)
    _desk.residents[order.token] = resident
    for token in list(_desk.residents)[:-_KEPT_JOBS]:
        del _desk.residents[token]
    return pickle.dumps(Reply(_desk.name, result))
