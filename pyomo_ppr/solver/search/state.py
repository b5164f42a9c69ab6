"""All that a search has found out, as plain data."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

from pyomo_ppr.maths.polynomial import Array
from pyomo_ppr.maths.rows import Rows
from pyomo_ppr.model.box import Box
from pyomo_ppr.relaxation.relaxed import Relaxed
from pyomo_ppr.solver.search.node import Queue


@dataclass
class MilpState:
    """What each MILP is built from, and the best ``bound`` that its solver has claimed."""

    cuts: list[Rows] = field(default_factory=list)
    breakpoints: dict[int, Array] = field(default_factory=dict)
    bound: float = -math.inf


@dataclass
class SearchState:
    """Each point of the model is in an open node, or is no better than ``discarded``.

    The open nodes are those of the ``queue``, and of the tasks that are out with other workers. The
    ``root`` has the cuts that all nodes share. Arrays are shared with the worker that uses them.

    Attributes:
        tightened_at: The incumbent's value when the root was last tightened.
        stuck: The box of a node that has no bound, and could not be split.
        earlier_work: What earlier calls have spent on it, if it comes from a checkpoint.
    """

    root: Relaxed
    queue: Queue = field(default_factory=Queue)
    discarded: float = math.inf
    nodes: int = 0
    value: float = math.inf
    point: Array | None = None
    pseudo_costs: Array | None = None
    milp: MilpState = field(default_factory=MilpState)
    tightened_at: float = math.inf
    stuck: Box | None = None
    earlier_work: float = 0.0
