"""What a solve reports, while it runs and at its end. All values are of a minimisation.

The entry point is ``engine.minimise(model, settings, clock, start, confirm, notify) -> Outcome``.

- ``start`` has a value or NaN for each variable.
- ``confirm(x) -> bool`` is the last word on a point: no other becomes the incumbent.
- ``value_of(x) -> float``, which may follow, gives the objective as the user wrote it, or NaN.
  Without it, a point's value is the model's.
- ``notify(progress) -> bool`` is called at each change and at least every few nodes, so it must
  be quick. If it returns True the search stops.
- Setting ``clock.interrupted``, as a handler of Ctrl-C does, stops the search.
"""

from __future__ import annotations

import enum
import math
from dataclasses import dataclass, field
from typing import NamedTuple

from pyomo_ppr.events import State as State
from pyomo_ppr.maths.polynomial import Array


class Status(enum.Enum):
    """Why the search ended."""

    OPTIMAL = enum.auto()
    INFEASIBLE = enum.auto()
    UNBOUNDED = enum.auto()
    CUTOFF = enum.auto()  # no point is as good as the cutoff, which is the bound
    TIME_LIMIT = enum.auto()
    NODE_LIMIT = enum.auto()
    SOLUTION_LIMIT = enum.auto()
    INTERRUPTED = enum.auto()  # by Ctrl-C, or by ``notify``
    STALLED = enum.auto()  # what is left of the box cannot be split any further


class Solution(NamedTuple):
    """A confirmed point of the model's variables, and its objective."""

    value: float
    point: Array


@dataclass
class Outcome:
    """``solutions`` are best first, and ``seconds`` says where the time went, by stage.

    ``pole`` is a variable that is a denominator, and whose zero kept the search from any bound.
    ``proven`` is as for `State`, and ``refuted`` says that a MILP solver's bound was withdrawn.
    """

    status: Status
    bound: float = -math.inf
    solutions: list[Solution] = field(default_factory=list)
    nodes: int = 0
    seconds: dict[str, float] = field(default_factory=dict)
    pole: int | None = None
    proven: float = -math.inf
    refuted: bool = False
