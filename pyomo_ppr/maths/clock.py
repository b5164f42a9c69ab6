"""Time left for a piece of work."""

from __future__ import annotations

import math
import time


class Clock:
    """Time since the work began. An interruption uses up what is left."""

    def __init__(self, limit: float = math.inf, parent: Clock | None = None) -> None:
        self._start, self._limit, self._parent = time.perf_counter(), limit, parent
        self.interrupted = False

    @property
    def elapsed(self) -> float:
        return time.perf_counter() - self._start

    @property
    def left(self) -> float:
        own = 0.0 if self.interrupted else max(self._limit - self.elapsed, 0.0)
        return own if self._parent is None else min(own, self._parent.left)

    def check(self) -> None:
        """Raise `TimeoutError` if no time is left, to leave work that has no partial result."""
        if self.left <= 0:
            raise TimeoutError

    def share(self, fraction: float) -> Clock:
        """Return a clock for a step that may use this fraction of the time that is left."""
        return Clock(fraction * self.left, self)
