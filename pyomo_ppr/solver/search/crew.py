"""The workers elsewhere, as the coordinator sees them: tasks go out, replies or losses return."""

from __future__ import annotations

import logging
import math
import time
import uuid
from concurrent.futures import FIRST_COMPLETED, Executor, Future, ProcessPoolExecutor, wait
from typing import NamedTuple

from pyomo_ppr.solver import parameters
from pyomo_ppr.solver.search import remote
from pyomo_ppr.solver.search.remote import Order, Reply
from pyomo_ppr.solver.search.worker import Job, Task, Worker

logger = logging.getLogger("pyomo_ppr")


class _Sent(NamedTuple):
    task: Task
    time: float


class Crew:
    """``size`` workers on an executor, or by default on processes of its own.

    A task that fails, or takes far longer than the others, is given back whole.
    """

    def __init__(self, job: Job, size: int, executor: Executor | None) -> None:
        self._job, self._size, self._executor, self._own = job, size, executor, executor is None
        self._token, self._count = uuid.uuid4().hex, 0
        self._out: dict[Future[Reply | None], _Sent] = {}
        self._jobs_due = size  # orders that are to carry the job
        self._failures, self._longest = 0, 0.0
        self.answered = False

    @property
    def alive(self) -> bool:
        return self._failures < parameters.MOST_LOST_TASKS + self._size

    @property
    def free(self) -> int:
        """How many more tasks can be sent: a second for each worker, so that none waits."""
        slots = self._size * (parameters.TASKS_PER_WORKER if self.answered else 1)
        return slots - len(self._out) if self.alive else 0

    @property
    def idle(self) -> bool:
        """Whether some worker has no task."""
        return self.alive and len(self._out) < self._size

    @property
    def tasks(self) -> list[Task]:
        """Those that are out."""
        return [sent.task for sent in self._out.values()]

    @property
    def bound(self) -> float:
        """The least bound of the nodes that are out."""
        return min((node.bound for task in self.tasks for node in task.nodes), default=math.inf)

    def send(self, task: Task, worker: Worker) -> bool:
        """Send a task with what the coordinator's own worker knows; return whether it went."""
        job, best = self._job if self._jobs_due > 0 else None, worker.incumbent
        self._jobs_due, self._count = max(self._jobs_due - 1, 0), self._count + 1
        known = worker.clock.left, best.value, best.point, worker.branching.costs.copy()
        try:
            if self._executor is None:
                self._executor = ProcessPoolExecutor(self._size, initializer=remote.prepare_process)
            future = self._executor.submit(
                remote.carry_out, Order(self._token, self._count, job, task, *known)
            )
        except Exception as error:  # whatever the executor's trouble, the search goes on without it
            self._note_loss(error)
            self._stop_own_processes()
            return False
        self._out[future] = _Sent(task, time.perf_counter())
        return True

    def collect(self, seconds: float) -> list[tuple[Task, Reply | None]]:
        """Return the tasks that have ended, with no reply if they are to be done again."""
        if seconds > 0 and self._out:
            wait(self._out, seconds, FIRST_COMPLETED)
        now, ended = time.perf_counter(), []
        patience = max(parameters.HUNG_TASK_SECONDS, parameters.HUNG_TASK_FACTOR * self._longest)
        for future, sent in list(self._out.items()):
            if future.done():
                ended.append((sent.task, self._result(future, now - sent.time)))
            elif now - sent.time > patience:
                future.cancel()
                self._note_loss(
                    TimeoutError(f"no reply in {patience:.0f} s"), parameters.MOST_LOST_TASKS
                )
                ended.append((sent.task, None))
            else:
                continue
            del self._out[future]
        return ended

    def _result(self, future: Future[Reply | None], seconds: float) -> Reply | None:
        error = TimeoutError("cancelled") if future.cancelled() else future.exception()
        if isinstance(error, AssertionError) and self._job.settings.debug_point is not None:
            raise error
        if error is not None:
            self._note_loss(error)
            return None
        reply = future.result()
        if reply is None:
            self._jobs_due += 1
        else:
            self.answered, self._failures, self._longest = True, 0, max(self._longest, seconds)
        return reply

    def _note_loss(self, error: BaseException, weight: int = 1) -> None:
        was_alive = self.alive
        self._failures += weight
        if was_alive and not self.alive:
            logger.warning(
                "The ppr solver's workers keep failing (%r), so it goes on alone.", error
            )

    def recall(self) -> list[Task]:
        """Give up waiting for the tasks that are out, and return them."""
        tasks = self.tasks
        for future in self._out:
            future.cancel()
        self._out.clear()
        return tasks

    def close(self) -> None:
        """Leave no process of ours behind. Tasks on the user's executor end by themselves."""
        self._stop_own_processes()
        if not self._own:
            self.recall()

    def _stop_own_processes(self) -> None:
        if self._own and isinstance(self._executor, ProcessPoolExecutor):
            for process in list((self._executor._processes or {}).values()):
                process.kill()  # there is no public way to stop one that is at work
            self._executor.shutdown()
            self._executor, self._jobs_due = None, self._size
