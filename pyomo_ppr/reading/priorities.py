"""The ``priority`` Suffixes of a model."""

from __future__ import annotations

import math
from typing import Any

from pyomo.core import Block
from pyomo.gdp import Disjunct, Disjunction

from pyomo_ppr.reading.suffixes import SuffixNumbers


class Priorities(SuffixNumbers):
    """The order of branching. A Disjunct's may be on itself, an indicator or its Disjunction."""

    NAME, FLOOR, WANTED = "priority", -math.inf, "a finite number"

    def __init__(self, block: Any) -> None:
        super().__init__(block)
        self._stand_ins: dict[int, list[Any]] = {}
        inside = {"descend_into": (Block, Disjunct), "active": True}
        for choice in block.component_data_objects(Disjunction, **inside) if self else ():
            for disjunct in choice.disjuncts:
                others = [disjunct.indicator_var, disjunct, choice]
                self._stand_ins[id(disjunct.binary_indicator_var)] = others

    def of_variable(self, var: Any) -> float:
        """Return a variable's priority, which is 0 if it has none."""
        given = (self.of(one) for one in (var, *self._stand_ins.get(id(var), ())))
        return next((priority for priority in given if priority is not None), 0.0)
