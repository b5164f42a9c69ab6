"""The time and the effort that are left for a piece of work."""

from __future__ import annotations

import math
import time


class OutOfTimeError(TimeoutError):
    """A `Clock` has run out. Catch this, so that the user's own `TimeoutError` gets through."""


class Clock:
    """Time since the work began. An interruption uses up what is left.

    It also counts ``work``, which each step estimates from its sizes and iterations, in units of
    about a microsecond. Budgets are in work, so only a time limit makes two runs differ.
    """

    def __init__(
        self, limit: float = math.inf, parent: Clock | None = None, budget: float = math.inf
    ) -> None:
        self._start, self._limit, self._parent = time.perf_counter(), limit, parent
        self.interrupted = False
        self.work, self.budget = 0.0, budget

    @property
    def elapsed(self) -> float:
        return time.perf_counter() - self._start

    @property
    def left(self) -> float:
        """The seconds that are left; none once the budget is spent."""
        if self.interrupted or self.work >= self.budget:
            return 0.0
        own = max(self._limit - self.elapsed, 0.0)
        return own if self._parent is None else min(own, self._parent.left)

    def check(self) -> None:
        """Raise `OutOfTimeError` if no time is left, to leave work that has no partial result."""
        if self.left <= 0:
            raise OutOfTimeError

    def allow(self, seconds: float) -> None:
        """Set the limit to this long from now."""
        self._limit = self.elapsed + seconds

    def charge(self, work: float) -> None:
        self.work += work
        if self._parent is not None:
            self._parent.charge(work)

    def share(self, fraction: float) -> Clock:
        """Return a clock for a step that may use this fraction of the time that is left."""
        return Clock(fraction * self.left, self)

    def allot(self, work: float, fraction: float = 1.0) -> Clock:
        """Return a clock for a step with a budget, and at most a fraction of the time left."""
        return Clock(fraction * self.left, self, work)


class UnhurriedClock(Clock):
    """Its steps get their whole budgets, so a time limit does not change their results."""

    def allot(self, work: float, fraction: float = 1.0) -> Clock:
        return super().allot(work)
