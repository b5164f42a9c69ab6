"""Have blocks solved, here and by the parallel workers if there are any."""

from __future__ import annotations

import contextlib
import pickle
import threading
import uuid
from collections import deque
from collections.abc import Iterator
from concurrent.futures import Future

import numpy as np

from pyomo_ppr import parameters
from pyomo_ppr.maths.clock import Clock, OutOfTimeError
from pyomo_ppr.model.model import Model
from pyomo_ppr.settings import Settings
from pyomo_ppr.solver.linked.pricing import Answer, BlockSolver, Request
from pyomo_ppr.solver.parallel.worker_pool import WorkerPool


class Dispatcher:
    """It never waits for a worker: with nothing else left, it solves what is still out."""

    def __init__(self, models: list[Model], settings: Settings, clock: Clock) -> None:
        self._models, self._settings, self._clock = models, settings, clock
        self._solvers: dict[int, BlockSolver] = {}
        self._token, self._parcels = uuid.uuid4().hex, dict[int, bytes]()
        self._failures = 0
        self.pool: WorkerPool | None = None

    def solve(self, request: Request) -> Answer:
        """Answer one request in this process."""
        if request.number not in self._solvers:
            model = self._models[request.number]
            self._solvers[request.number] = BlockSolver(model, self._settings, self._clock)
        return self._solvers[request.number].answer(request)

    def answers(self, requests: list[Request]) -> Iterator[Answer]:
        """Yield an answer to each request, in any order."""
        waiting, out = deque(requests), dict[Future[bytes], list[Request]]()
        while waiting or any(out.values()):
            self._send(waiting, out)
            # A batch is taken back from its end, which its worker reaches last.
            yield self.solve(waiting.popleft() if waiting else max(out.values(), key=len).pop())
            for future in [future for future in out if future.done()]:
                batch = out.pop(future)
                failed = future.cancelled() or future.exception() is not None
                answers = [] if failed else pickle.loads(future.result())[: len(batch)]
                self._failures += failed
                waiting += batch[len(answers) :]
                yield from answers
        for future in out:
            future.cancel()

    def _send(self, waiting: deque[Request], out: dict[Future[bytes], list[Request]]) -> None:
        pool = self.pool
        if pool is None or self._failures > parameters.MOST_LOST_TASKS:
            return
        slots = parameters.TASKS_PER_WORKER * pool.size
        while len(out) < slots and len(waiting) > 1:
            count = min(max(len(waiting) // (slots + 1), 1), parameters.MOST_TASK_BLOCKS)
            batch = [waiting.pop() for _ in range(count)]
            parcels = [self._parcel(request.number) for request in batch]
            order = self._token, self._settings, self._clock.left, batch, parcels
            out[pool.submit(carry_out, pickle.dumps(order))] = batch

    def _parcel(self, number: int) -> bytes:
        if number not in self._parcels:
            self._parcels[number] = pickle.dumps(self._models[number])
        return self._parcels[number]


class _Desk(threading.local):
    """The solvers that one thread keeps, for the search that it served last."""

    def __init__(self) -> None:
        self.token, self.clock = "", Clock()
        self.solvers: dict[int, BlockSolver] = {}


_desk = _Desk()


def carry_out(message: bytes) -> bytes:
    """Take a pickled batch of requests, and return the answers to as many as the time allows."""
    token, settings, seconds, batch, parcels = pickle.loads(message)
    if token != _desk.token:
        _desk.token, _desk.solvers = token, {}
    _desk.clock.allow(seconds)
    answers = []
    with np.errstate(all="ignore"), contextlib.suppress(OutOfTimeError):
        for request, parcel in zip(batch, parcels, strict=True):
            # It is put back only if all goes well: one that fails halfway is in no state for more.
            solver = _desk.solvers.pop(request.number, None)
            solver = solver or BlockSolver(pickle.loads(parcel), settings, _desk.clock)
            answers.append(solver.answer(request))
            _desk.solvers[request.number] = solver
    return pickle.dumps(answers)
