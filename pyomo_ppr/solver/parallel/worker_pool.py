"""The workers elsewhere, as the coordinator sees them: tasks go out, and results come back."""

from __future__ import annotations

import logging
import math
import pickle
import time
import uuid
from collections.abc import Callable
from concurrent.futures import (
    FIRST_COMPLETED,
    BrokenExecutor,
    CancelledError,
    Executor,
    Future,
    wait,
)
from dataclasses import dataclass

from pyomo_ppr import parameters
from pyomo_ppr.solver.parallel import remote
from pyomo_ppr.solver.parallel.processes import LocalProcesses
from pyomo_ppr.solver.parallel.remote import Order, Reply, Result
from pyomo_ppr.solver.search.worker import Job, Report, Task, Worker

logger = logging.getLogger("pyomo_ppr")


@dataclass
class _Sent:
    """An order that is out. The nodes of a ``late`` one have been taken back."""

    number: int
    task: Task
    time: float
    late: bool = False

    def age(self, now: float) -> float:
        """Return the seconds for which it has been out, scaled down if the task is a long one."""
        return (now - self.time) / max(self.task.work / parameters.TASK_WORK, 1.0)


class WorkerPool:
    """``size`` workers on an executor, or by default on processes of its own.

    A task that fails, or is late, is given back whole. No task goes out until a worker has
    answered a roll call, so the search never waits for one to start. An executor cannot address
    its workers, so each asks for the job, and the next order carries it to the one that is idle.
    """

    def __init__(self, job: Job, worker: Worker, size: int, executor: Executor | None) -> None:
        self._worker, self.size = worker, size
        self._parcel, self._token = remote.pack(job, worker), uuid.uuid4().hex
        self._own = LocalProcesses(size) if executor is None else None
        self._executor = executor or self._own
        self._out: dict[Future[bytes], _Sent] = {}
        self._orders = self._failures = 0
        self._present: set[str] = set()  # the workers that have answered
        self._asking: list[str] = []  # those to which the job is due
        self._served: dict[str, int] = {}  # the number of the order that took it to each
        self._patience = parameters.LATE_TASK_SECONDS

    @property
    def alive(self) -> bool:
        return self._failures < self._most_failures

    @property
    def _most_failures(self) -> int:
        return parameters.MOST_LOST_TASKS + parameters.TASKS_PER_WORKER * self.size

    @property
    def ready(self) -> bool:
        """Whether some workers have answered, and not all of them hang."""
        return self._slots > sum(sent.late for sent in self._out.values())

    @property
    def free(self) -> int:
        """How many more tasks can be sent."""
        return self._slots - sum(sent.task.work > 0 for sent in self._out.values())

    @property
    def _slots(self) -> int:
        present = len(self._present) if self.alive else 0
        # An executor with workers to spare would not let a second task wait, but start it.
        return self.size if present > self.size else parameters.TASKS_PER_WORKER * present

    @property
    def tasks(self) -> list[Task]:
        """Those that are out with nodes."""
        return [sent.task for sent in self._out.values() if sent.task.nodes and not sent.late]

    @property
    def bound(self) -> float:
        """The least bound of the nodes that are out. Those of a task are in order."""
        return min((task.nodes[0].bound for task in self.tasks), default=math.inf)

    def call_roll(self, empty: Task) -> None:
        """Until a worker answers, keep a task with no work out for each."""
        while self.alive and not self._present and len(self._out) < self.size:
            self.send(empty)

    def send(self, task: Task) -> None:
        """Send a task with what the coordinator's own worker knows."""
        self._orders += 1
        parcel = self._parcel if self._asking or self._orders == 1 else None
        if self._asking:
            self._served[self._asking.pop(0)] = self._orders
        worker, best = self._worker, self._worker.incumbent
        known = worker.clock.left, best.value, best.point, worker.branching.costs
        message = pickle.dumps(Order(self._token, self._orders, parcel, task, *known))
        future = self.submit(remote.carry_out, message)
        self._out[future] = _Sent(self._orders, task, time.perf_counter())

    def submit(self, function: Callable[[bytes], bytes], message: bytes) -> Future[bytes]:
        """Have some worker call a function. Any failure shows in the future."""
        assert self._executor is not None
        try:
            future = self._executor.submit(function, message)
        except Exception as error:  # whatever the executor's trouble, the search goes on without it
            future = Future()
            future.set_exception(error)
        return future

    def collect(self, seconds: float) -> list[tuple[Task, Result | None]]:
        """Return the tasks that have ended, with no result if they are to be done again."""
        if seconds > 0 and self._out:
            wait(self._out, seconds, FIRST_COMPLETED)
        ended: list[tuple[Task, Result | None]] = []
        now, broken = time.perf_counter(), None
        for future, sent in list(self._out.items()):
            if future.done():
                del self._out[future]
                error = CancelledError() if future.cancelled() else future.exception()
                if error is None:
                    ended.append(self._take(sent, pickle.loads(future.result()), now))
                    continue
                if self._own is not None and isinstance(error, BrokenExecutor):
                    broken = error
                else:
                    self._note_failure(error, 1)
                ended += [] if sent.late else [(sent.task, None)]
            elif sent.task.nodes and not sent.late and sent.age(now) > self._patience:
                sent.late = True  # it keeps its slot, so a worker that hangs gets no more
                ended.append((sent.task, None))
        if broken is not None:
            ended += [(task, None) for task in self.recall()]
            self._replace_processes(broken)
        return ended

    def _take(self, sent: _Sent, reply: Reply, now: float) -> tuple[Task, Result | None]:
        name, result = reply
        self._present.add(name)
        if result is None:
            if name not in self._asking and sent.number > self._served.get(name, 0):
                self._asking.append(name)
        elif sent.task.nodes:
            self._failures = 0
        if not sent.late:
            return sent.task, result
        # It was only slow. Its nodes are elsewhere by now, but its points are still of use.
        self._patience = max(self._patience, parameters.LATE_TASK_FACTOR * sent.age(now))
        return sent.task._replace(nodes=[]), result and result._replace(report=Report())

    def _note_failure(self, error: BaseException, weight: int) -> None:
        if isinstance(error, AssertionError) and self._worker.settings.debug_point is not None:
            raise error
        was_alive = self.alive
        self._failures += weight
        if was_alive and not self.alive and self._worker.clock.left > 0:
            logger.warning(
                "The ppr solver's workers keep failing (%r), so it goes on alone.", error
            )

    def _replace_processes(self, error: BaseException) -> None:
        """One process that dies takes the others with it. If none ever answered, none will."""
        self._note_failure(error, self.size if self._present else self._most_failures)
        self.close()
        self._present, self._asking, self._served = set(), [], {}
        if self.alive:
            self._executor = self._own = LocalProcesses(self.size)

    def recall(self) -> list[Task]:
        """Give up waiting for the tasks that are out, and return those with nodes."""
        tasks = self.tasks
        self._out.clear()
        return tasks

    def close(self) -> None:
        """Leave no process of ours behind. Tasks on the user's executor soon end by themselves."""
        if self._own is not None:
            self._own.kill()
            self._own = None
