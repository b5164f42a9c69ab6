"""The ``proof`` option: which bound to prove, with how much time, and what to tell the user."""

from __future__ import annotations

import logging
import math
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

from pyomo_ppr.errors import PPRError
from pyomo_ppr.frontend.blas import blas_threads
from pyomo_ppr.frontend.config import Config
from pyomo_ppr.maths.clock import Clock
from pyomo_ppr.reading.problem import Problem
from pyomo_ppr.solver.answers.outcome import Outcome, Status

logger = logging.getLogger("pyomo_ppr")

SEARCH_SHARE = 0.5  # of the time limit, which the first search may use
# With no time limit, the second search gets this much work, or so many times the first one's.
_LEAST_WORK, _TIMES_THE_SEARCH = 3e7, 50
# The optimum itself cannot be proven, so the bound stays short of it by the gaps, within these.
_RELATIVE_ROOM, _ABSOLUTE_ROOM = (1e-7, 1e-4), (1e-9, 1e-6)


class Prover:
    """``bound`` is what the file proves, in the user's sense, and ``note`` what fell short."""

    def __init__(self, block: Any, config: Config, limit: float) -> None:
        self._block, self._config, self._path = block, config, Path(config.proof)
        self.clock = Clock(limit)
        self.bound: float | None = None
        self.note = ""
        folder = self._path.parent
        if self._path.is_dir() or not folder.is_dir() or not os.access(folder, os.W_OK):
            raise PPRError(
                f"The proof cannot be written to '{self._path}'. "
                "Name a file in a folder that exists and can be written to."
            )

    def run(
        self, problem: Problem | None, outcome: Outcome, work: float, log: Callable[[str], None]
    ) -> None:
        """Write the proof for a search that took this much work."""
        started = self.clock.elapsed
        if self.clock.left == math.inf:
            self.clock.budget = max(_LEAST_WORK, _TIMES_THE_SEARCH * work)
        try:
            self._write(problem, outcome)
        except (ValueError, ArithmeticError, MemoryError) as error:  # the answer is worth keeping
            self.note = f"No proof was written to '{self._path}': {str(error).rstrip('.')}."
        if self.note:
            logger.warning("%s", self.note)
        log(f"proof: {self.note or f'a bound of {self.bound:.9g}, in {self._path}'}")
        outcome.seconds["proof"] = self.clock.elapsed - started

    def _write(self, problem: Problem | None, outcome: Outcome) -> None:
        if self.clock.interrupted:
            raise PPRError("the solve was interrupted")
        if problem is None or self.clock.left <= 0:
            raise PPRError("the search left no time for it")
        if outcome.status is Status.UNBOUNDED or outcome.bound == -math.inf:
            raise PPRError("the search found no bound")
        from pyomo_ppr.proof.writer import write

        values = problem.values(outcome.solutions[0].point) if outcome.solutions else None
        cutoff, tolerance = self._cutoff(outcome), self._config.feasibility_tolerance
        with blas_threads(1):
            written = write(self._path, self._block, cutoff, values, tolerance, self.clock)
        self.bound = problem.sign * written.bound + 0.0
        if written.remark:
            self.note = f"The proof in '{self._path}' shows a bound of {self.bound:.9g}; "
            self.note += f"{written.remark}."

    def _cutoff(self, outcome: Outcome) -> float:
        """Return the minimised bound to aim for."""
        if outcome.status is Status.INFEASIBLE:
            return math.inf
        if outcome.status is Status.CUTOFF:
            return float(outcome.bound)
        value = outcome.solutions[0].value if outcome.solutions else outcome.bound
        relative = min(max(self._config.rel_gap, _RELATIVE_ROOM[0]), _RELATIVE_ROOM[1])
        absolute = min(max(self._config.abs_gap, _ABSOLUTE_ROOM[0]), _ABSOLUTE_ROOM[1])
        return float(min(outcome.bound, value - max(relative * abs(value), absolute)))
