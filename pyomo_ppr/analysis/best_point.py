"""The best feasible point of a relaxed model, and the searches for a better one."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

from pyomo.common.collections import ComponentMap

from pyomo_ppr.analysis.copies import variables_of
from pyomo_ppr.analysis.report import feasible_value
from pyomo_ppr.analysis.verdict import Known
from pyomo_ppr.maths.clock import Clock
from pyomo_ppr.transformations.record import detached
from pyomo_ppr.transformations.short_search import FEW_NODES, Point, ShortSearch

# A search after a round gets this share of the time since the last one. The share halves with
# each search in a row that finds nothing, unless there is no point at all.
_SHARE, _LEAST_SHARE, _SHARE_WITH_NO_POINT = 0.6, 0.08, 0.8


class BestPoint:
    """Keeps ``known`` up to date. No call changes the model's values.

    It does not search for a point that is better by no more than the relative ``gap``.

    Attributes:
        point: The best one, with the values of the user's own variables.
    """

    def __init__(self, model: Any, known: Known, clock: Clock, gap: float) -> None:
        self._model, self._known, self._clock, self._gap = model, known, clock, gap
        self._share, self._last_ended = _SHARE, 0.0
        self.point: Point | None = None
        with detached(model.model()):
            self._variables = variables_of(model)
            self._search = ShortSearch(model, clock)

    def offer(self, values: Mapping[Any, Any] | None = None) -> None:
        """Keep the model's values, with ``values`` in their place, if they are the best so far."""
        present = ComponentMap((var, var.value) for var in self._variables)
        given = values or ComponentMap()
        point = ComponentMap((var, given.get(var, level)) for var, level in present.items())
        load(point)
        try:
            if self._known.add(feasible_value(self._model)):
                self.point = Point(self._known.value, point)
        finally:
            load(present)

    def search(
        self, seconds: float, enough: float = math.inf, most_nodes: int | None = FEW_NODES
    ) -> None:
        """Search from the model's values, unless there can be no better point.

        It stops after ``enough`` work if there is a point by then.
        """
        known = self._known
        if known.value - known.bound <= self._gap * abs(known.value) < math.inf:
            return
        clock = Clock(seconds, self._clock, math.inf if self.point is None else enough)
        with detached(self._model.model()):
            found = self._search.search(clock, (), enough, self._gap, most_nodes)
        known.bound = self._search.bound
        if found is not None and found.value < known.value:
            self.offer(found.values)
        self._last_ended = self._clock.elapsed

    def search_again(self) -> None:
        """Search for as long as the searches so far have earned."""
        before = self._known.value
        share = _SHARE_WITH_NO_POINT if self.point is None else self._share
        self.search(share * (self._clock.elapsed - self._last_ended))
        gained = before - self._known.value > self._gap * abs(self._known.value)
        self._share = _SHARE if gained else max(self._share / 2, _LEAST_SHARE)


def values_of(model: Any) -> ComponentMap:
    """Return the value of each free variable."""
    return ComponentMap((var, var.value) for var in variables_of(model))


def load(values: Mapping[Any, Any]) -> None:
    """Give variables their values."""
    for var, level in values.items():
        var.set_value(level, skip_validation=True)
