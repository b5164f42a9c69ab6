"""A MILP solve that runs a little at a time, so that its caller keeps its own loop."""

from __future__ import annotations

import math
import threading
from concurrent.futures import ThreadPoolExecutor

from pyomo_ppr.backends.milp import Answer, MilpSolver, Request
from pyomo_ppr.maths.clock import Clock
from pyomo_ppr.maths.duality import LinearProgram
from pyomo_ppr.maths.polynomial import Array


class SuspendedMilp:
    """The solver has a thread of its own, which runs only while the caller waits in `advance`.

    Attributes:
        bound: The solver's latest bound.
        points: Those that it has found so far, best last.
        finished: Whether it has returned.
    """

    def __init__(
        self, solver: MilpSolver, lp: LinearProgram, integer: Array, request: Request, clock: Clock
    ) -> None:
        self._clock, self._until, self._stopping = clock, 0.0, False
        self.bound, self.finished = -math.inf, False
        self.points: list[Array] = []
        self._go, self._paused = threading.Semaphore(0), threading.Semaphore(0)
        request = request._replace(watch=self._watch)

        def solve() -> Answer:
            self._go.acquire()
            try:
                return solver.solve(lp, integer, request, clock)
            finally:
                self.finished = True
                self._paused.release()

        self._thread = ThreadPoolExecutor(1)
        self._answer = self._thread.submit(solve)

    def _watch(self, bound: float, points: list[Array]) -> bool:
        self.bound = bound if bound < math.inf else self.bound
        self.points += points
        if not self._stopping and (points or self._clock.work >= self._until):
            self._paused.release()
            self._go.acquire()
        return self._stopping

    def advance(self, work: float) -> None:
        """Let it run until it has spent the work, found a point, or finished."""
        self._until = self._clock.work + work
        self._go.release()
        self._paused.acquire()

    def stop(self) -> Answer:
        """End the solve if it is still running, and return its answer."""
        self._stopping = True
        self._go.release()
        self._thread.shutdown()
        return self._answer.result()
