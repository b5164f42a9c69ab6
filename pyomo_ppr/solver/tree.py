"""The open nodes, here and with the workers elsewhere, and the bound that they leave."""

from __future__ import annotations

import math

from pyomo_ppr import parameters
from pyomo_ppr.model.box import Box
from pyomo_ppr.solver.parallel.remote import Result
from pyomo_ppr.solver.parallel.worker_pool import WorkerPool
from pyomo_ppr.solver.search.node import Node
from pyomo_ppr.solver.search.state import SearchState
from pyomo_ppr.solver.search.worker import Report, Task, Worker


def task_scale(workers: int) -> int:
    """Return how many times longer tasks are for a large pool, so that no more arrive a second."""
    return max(workers // parameters.WORKERS_WITH_SHORT_TASKS, 1)


class Tree:
    """A node leaves only through a worker's report, which says what was discarded.

    Attributes:
        work_elsewhere: All that the worker pool has done.
    """

    def __init__(self, worker: Worker, state: SearchState) -> None:
        self._worker, self._state, self.queue = worker, state, state.queue
        self.pool: WorkerPool | None = None
        self.work_elsewhere = 0.0
        self._batch = float(parameters.TASK_NODES)  # the nodes that last for a task's work

    def __bool__(self) -> bool:
        return bool(self.queue) or (self.pool is not None and bool(self.pool.tasks))

    @property
    def open_bound(self) -> float:
        return min(self.queue.bound, math.inf if self.pool is None else self.pool.bound)

    def open_nodes(self) -> list[Node]:
        """Return the nodes of the queue, and those that are out with other workers."""
        tasks = [] if self.pool is None else self.pool.tasks
        return [*self.queue.listed(), *(node for task in tasks for node in task.nodes)]

    def absorb(self, report: Report) -> None:
        self._state.nodes += report.nodes
        self._state.discarded = min(self._state.discarded, report.discarded)
        self._state.stuck = self._state.stuck or report.stuck
        for node in report.open:
            self.queue.push(node)

    def clear(self, bound: float) -> None:
        """Drop all the nodes, which hold no point below ``bound``."""
        self._state.discarded = min(self._state.discarded, bound)
        self.queue.drain()
        if self.pool is not None:
            self.pool.recall()

    def dive(self, root: Box, work: float, most_nodes: float) -> None:
        """Have the coordinator's own worker dive from the best node, until the work is spent."""
        others = math.inf if self.pool is None else self.pool.bound
        task = Task([], root, others, work, most_nodes - self._promised())
        self._worker.explore_queue(self.queue, task, parameters.LONGEST_OVERRUN)
        self.absorb(self._worker.take_report())

    def _promised(self) -> float:
        """Return how many nodes the tasks that are out may yet process, under a node limit."""
        limits = (task.most_nodes for task in (self.pool.tasks if self.pool else ()))
        return sum(limit for limit in limits if limit < math.inf)

    def exchange(self, root: Box, most_nodes: float, kept: int, wait: float = 0.0) -> None:
        """Take in the workers' results, and send them the best nodes but for ``kept`` of them."""
        pool, queue, before = self.pool, self.queue, self._state.nodes
        if pool is None:
            return
        self._collect(pool, root, wait)
        left = most_nodes - (self._state.nodes - before) - self._promised()
        scale = task_scale(pool.size)
        most = round(self._batch * scale)
        for _ in range(pool.free):
            if len(queue) <= kept or left < 2:
                break
            share = len(queue) // (parameters.TASKS_PER_WORKER * (pool.size + kept))
            count = min(most, max(share, 1))
            nodes = [queue.pop() for _ in range(count)]
            # While nodes are scarce, short tasks make more of them soon.
            work = parameters.TASK_WORK * min(count / parameters.TASK_NODES, scale)
            limit = math.inf
            if left < math.inf:
                limit = min(left // 2, parameters.LONGEST_DIVE)
                left -= limit
            pool.send(Task(nodes, root, min(pool.bound, nodes[0].bound), work, limit))

    def search_elsewhere(self, root: Box) -> None:
        """Have the worker pool look for points, while there are no nodes for it."""
        if self.pool is not None:
            self._collect(self.pool, root, 0.0)
            # A second task for each would delay the tree, which only a first point is worth.
            waiting = 0 if self._worker.incumbent.point is None else self.pool.size
            for _ in range(self.pool.free - waiting):
                self.pool.send(Task([], root, math.inf, parameters.POINT_TASK_WORK))

    def _collect(self, pool: WorkerPool, root: Box, wait: float) -> None:
        for task, result in pool.collect(wait):
            if result is None:
                self.absorb(Report(task.nodes))
            else:
                self._take(task, result)
        pool.call_roll(Task([], root, math.inf, 0.0))

    def _take(self, task: Task, result: Result) -> None:
        incumbent = self._worker.incumbent
        for point in reversed(result.points):
            incumbent.offer(point)
        if incumbent.value > result.value + parameters.REPORT_MISMATCH * incumbent.tolerance:
            # The worker pruned with a point that the model refuses, so its work is done again.
            self.absorb(self._worker.explore(task))
        else:
            self._worker.branching.costs += result.costs
            self.work_elsewhere += result.work
            self.absorb(result.report)
            if task.nodes:
                self._adapt_batch(ran_out=not result.report.open)

    def _adapt_batch(self, ran_out: bool) -> None:
        """Send more nodes at a time while their subtrees end before the work does."""
        batch = self._batch * (parameters.BATCH_GROWTH if ran_out else parameters.BATCH_DECAY)
        self._batch = min(max(batch, parameters.TASK_NODES), parameters.MOST_TASK_NODES)
