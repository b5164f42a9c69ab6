"""The one stream of events that a search gives out, and to which all that watches it listens."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable
from typing import Any, NamedTuple

from pyomo_ppr.maths.rows import Rows
from pyomo_ppr.model.box import Box


class State(NamedTuple):
    """The search at one moment. ``value`` is inf while there is no point.

    ``proven`` is what is left of ``bound`` without the bounds that a MILP solver has claimed.
    """

    stage: str
    nodes: int
    bound: float
    value: float
    proven: float = -math.inf


class Stepped(NamedTuple):
    """The coordinator is between two steps, so its `SearchState` accounts for every point."""


class Tightened(NamedTuple):
    """A step has found that ``after`` holds each point of ``before`` up to the cutoff."""

    step: str
    before: Box
    after: Box | None
    cutoff: float


class Bounded(NamedTuple):
    """A step has bounded the points of a box, or of the whole model, up to the cutoff."""

    step: str
    box: Box | None
    bound: float
    cutoff: float


class Separated(NamedTuple):
    """Cuts in the outer LP's columns have been found to hold on a box."""

    box: Box
    cuts: Rows


class Events:
    """Passes each event to the listeners for its type."""

    def __init__(self) -> None:
        self._listeners: dict[type, list[Callable[[Any], Any]]] = defaultdict(list)
        self.detailed = False  # whether an event is heard that costs a copy of a box

    def listen(self, kind: type, listener: Callable[[Any], Any]) -> None:
        self._listeners[kind].append(listener)
        self.detailed |= kind not in (State, Stepped)

    def emit(self, event: Any) -> bool:
        """Return whether a listener has asked for the search to stop."""
        answers = [listener(event) for listener in self._listeners[type(event)]]
        return any(answers)
