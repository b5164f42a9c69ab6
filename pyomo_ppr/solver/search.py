"""What every method shares: the clock, the incumbent and the proven bound."""

from __future__ import annotations

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from pyomo_ppr.maths.polynomial import Array
from pyomo_ppr.maths.program import Program
from pyomo_ppr.maths.propagation import term_ranges


@dataclass(frozen=True)
class Settings:
    """The solver's options."""

    time_limit: float = math.inf
    rel_gap: float = 1e-4
    abs_gap: float = 1e-6
    method: str = "auto"
    milp_solver: str = "highs"
    milp_options: dict[str, Any] = field(default_factory=dict)
    threads: int | None = None


class Clock:
    """Time since the solve began. An interruption uses up what is left."""

    def __init__(self, limit: float) -> None:
        self._start, self._limit = time.perf_counter(), limit
        self.interrupted = False

    @property
    def elapsed(self) -> float:
        return time.perf_counter() - self._start

    @property
    def left(self) -> float:
        return 0.0 if self.interrupted else max(self._limit - self.elapsed, 0.0)

    def check(self) -> None:
        """Raise `TimeoutError` if no time is left, to leave work that has no partial result."""
        if self.left <= 0:
            raise TimeoutError


class Search:
    """The state of a minimisation.

    ``complete`` recomputes the lifts of a point, ``confirm`` asks the model itself, and ``notify``
    is called whenever there is progress to show.
    """

    def __init__(
        self,
        program: Program,
        settings: Settings,
        clock: Clock,
        complete: Callable[[Array], Array] = lambda x: x,
        confirm: Callable[[Array], bool] = lambda x: True,
        notify: Callable[[Search], None] = lambda search: None,
    ) -> None:
        self.program, self.settings, self.clock = program, settings, clock
        self._complete, self._confirm, self._notify = complete, confirm, notify
        self.point: Array | None = None
        self.value, self.bound = math.inf, -math.inf
        self.stage, self.nodes = "start", 0
        self._floor = math.inf
        self._magnitudes = abs(program.matrix)
        ranges = term_ranges(program, program.box)
        largest = np.minimum(np.maximum(abs(ranges.lower), abs(ranges.upper)), 1e9)
        # A row whose terms are all far below 1 gets a tolerance to match.
        self.row_unit = np.clip(self._magnitudes @ largest, 1e-12, 1.0)

    @property
    def tolerance(self) -> float:
        """The gap at which the search may stop."""
        relative = self.settings.rel_gap * abs(self.value) if self.point is not None else 0.0
        return max(self.settings.abs_gap, relative)

    @property
    def cutoff(self) -> float:
        """The value that a point must beat to be worth finding."""
        return self.value - 0.9 * self.tolerance

    @property
    def closed(self) -> bool:
        """Whether optimality or infeasibility is proven."""
        if self.point is None:
            return self.bound == math.inf
        return self.value - self.bound <= self.tolerance + 1e-12 * abs(self.value)

    @property
    def finished(self) -> bool:
        return self.closed or self.clock.left <= 0

    def set_aside(self, bound: float) -> None:
        """Note that points with this value or more have been left out of the search."""
        self._floor = min(self._floor, bound)

    def raise_bound(self, bound: float) -> None:
        """Take a bound on all the points that are still being searched."""
        self.bound = max(self.bound, min(bound, self._floor, self.value))
        self._notify(self)

    def violation(self, x: Array) -> float:
        """Return the worst violation of a row, in units of its tolerance."""
        program = self.program
        z = program.lift(x)
        level = program.matrix @ z
        excess = np.maximum(program.row_lower - level, level - program.row_upper)
        allowed = 2e-7 * self.row_unit + 1e-11 * (self._magnitudes @ np.abs(z))
        return float((excess / allowed).max(initial=0.0))

    def offer(self, x: Array) -> bool:
        """Make a point the incumbent if it is feasible and better; return whether it was."""
        program = self.program
        with np.errstate(all="ignore"):
            x = np.clip(np.where(program.integer, np.round(x), x), *program.box)
            x = self._complete(x)
            value = float(program.cost @ program.lift(x)) + program.constant
            better = math.isfinite(value) and value < self.value - 1e-10 * abs(value)
            if not (better and self.violation(x) <= 1 and self._confirm(x)):
                return False
        self.point, self.value = x, value
        self.bound = min(self.bound, value)
        self._notify(self)
        return True
