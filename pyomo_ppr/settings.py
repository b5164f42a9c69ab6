"""What a solve is asked to do."""

from __future__ import annotations

import math
from concurrent.futures import Executor
from dataclasses import dataclass, field
from typing import Any

from pyomo_ppr.maths import rounding
from pyomo_ppr.maths.polynomial import Array
from pyomo_ppr.model.tolerance import TOLERANCE

_NO_GAP = 1e-9  # what gaps of zero mean, since a bound is always moved to its safe side


@dataclass(frozen=True)
class Settings:
    """The solver's options. The time limit is the `Clock`'s.

    Only points whose minimised objective is at most ``cutoff`` matter. ``trusts_milp`` is False
    once a point has refuted a MILP solver's bound. ``checkpoint`` is a `Checkpoint`, which keeps
    an entry for each model that is solved with it, so leave it out of a method's inner solves.

    Two are for tests and benchmarks alone. ``without`` names parts to leave out, among
    `strategy.PARTS`. ``debug_point`` is a feasible point, of which the auxiliaries need no value:
    the solve raises `AssertionError` at the step that removes it while it beats the cutoff.
    """

    rel_gap: float = 1e-4
    abs_gap: float = 1e-6
    method: str = "auto"
    milp_solver: str = "highs"
    milp_options: dict[str, Any] = field(default_factory=dict)
    threads: int | None = None
    node_limit: int | None = None
    solution_limit: int | None = None
    pool_size: int = 1
    workers: int = 1
    executor: Executor | None = None
    feasibility_tolerance: float = TOLERANCE
    cutoff: float = math.inf
    trusts_milp: bool = True
    start_is_polished: bool = False  # a local solver has converged there already
    checkpoint: Any = None
    without: frozenset[str] = frozenset()
    debug_point: Array | None = None

    def tolerance(self, value: float) -> float:
        """Return the gap at which a search with this incumbent value may stop."""
        finite = abs(value) < float("inf")
        return max(self.abs_gap, self.rel_gap * abs(value) if finite else 0.0)


def gap_tolerance(settings: Settings, value: float, constant: float = 0.0) -> float:
    """Return the gap at which a search with this incumbent value may stop."""
    if not math.isfinite(value):
        return settings.abs_gap
    asked = settings.tolerance(value) or _NO_GAP * max(1.0, min(abs(value), abs(value - constant)))
    return max(asked, rounding.error(abs(value), 40))
