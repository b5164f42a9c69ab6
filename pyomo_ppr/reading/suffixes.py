"""The numbers that the Suffixes of one name give to a model's components."""

from __future__ import annotations

import math
import numbers
from typing import Any

from pyomo.core import Block, Suffix, value
from pyomo.gdp import Disjunct

from pyomo_ppr.errors import PPRError


class SuffixNumbers:
    """Those on any Block of the model that holds ``block``.

    As in Pyomo, an outer Block's Suffix wins. A member's own number wins over its component's.
    A subclass gives the Suffix's ``NAME``, the ``FLOOR`` that a number must pass, and what is
    ``WANTED`` in words.
    """

    NAME: str
    FLOOR: float
    WANTED: str

    def __init__(self, block: Any = None) -> None:
        self._given: dict[int, Any] = {}
        if block is None:
            return
        root = block if block.model() is None else block.model()
        for inner in root.block_data_objects(descend_into=(Block, Disjunct)):
            suffix = inner.component(self.NAME)
            if suffix is not None and suffix.ctype is Suffix and suffix.active:
                for component, number in suffix.items():
                    if number is not None:
                        self._given.setdefault(id(component), number)

    def __bool__(self) -> bool:
        return bool(self._given)

    def of(self, component: Any) -> float | None:
        """Return the number of one member of a component, if it has one."""
        if not self._given:
            return None
        given = self._given.get(id(component), self._given.get(id(component.parent_component())))
        if given is None:
            return None
        number = value(given, exception=False) if hasattr(given, "is_expression_type") else given
        is_number = isinstance(number, numbers.Real) and not isinstance(number, bool)
        if not is_number or not self.FLOOR < number < math.inf:
            raise PPRError(
                f"The {self.NAME} of '{component.name}' is {number!r}. Make it {self.WANTED}, "
                "or take it out of the Suffix."
            )
        return float(number)
