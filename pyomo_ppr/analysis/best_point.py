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
from pyomo_ppr.transformations.short_search import Point, ShortSearch


class BestPoint:
    """Keeps ``known`` up to date. No call changes the model's values.

    Attributes:
        point: The best one, with the values of the user's own variables.
    """

    def __init__(self, model: Any, known: Known, clock: Clock) -> None:
        self._model, self._known = model, known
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

    def search(self, clock: Clock, gap: float) -> None:
        """Search from the model's values, unless no point can be better by this relative gap."""
        known = self._known
        if known.value - known.bound <= gap * abs(known.value) < math.inf:
            return
        with detached(self._model.model()):
            found = self._search.search(clock)
        known.bound = self._search.bound
        if found is not None and found.value < known.value:
            self.offer(found.values)


def values_of(model: Any) -> ComponentMap:
    """Return the value of each free variable."""
    return ComponentMap((var, var.value) for var in variables_of(model))


def load(values: Mapping[Any, Any]) -> None:
    """Give variables their values."""
    for var, level in values.items():
        var.set_value(level, skip_validation=True)
