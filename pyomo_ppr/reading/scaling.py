"""The ``scaling_factor`` Suffixes of a model."""

from __future__ import annotations

import math
import numbers
from typing import Any

from pyomo.core import Block, Suffix, value
from pyomo.gdp import Disjunct

from pyomo_ppr.errors import PPRError


class ScalingFactors:
    """The factors on any Block of the model that holds ``block``.

    As in Pyomo, an outer Block's Suffix wins. A member's own factor wins over its component's.
    """

    def __init__(self, block: Any = None) -> None:
        self._given: dict[int, Any] = {}
        if block is None:
            return
        root = block if block.model() is None else block.model()
        for inner in root.block_data_objects(descend_into=(Block, Disjunct)):
            suffix = inner.component("scaling_factor")
            if suffix is not None and suffix.ctype is Suffix and suffix.active:
                for component, factor in suffix.items():
                    if factor is not None:
                        self._given.setdefault(id(component), factor)

    def __bool__(self) -> bool:
        return bool(self._given)

    def of(self, component: Any) -> float | None:
        """Return the factor of one variable or constraint, if it has one."""
        if not self._given:
            return None
        given = self._given.get(id(component), self._given.get(id(component.parent_component())))
        if given is None:
            return None
        factor = value(given, exception=False) if hasattr(given, "is_expression_type") else given
        is_number = isinstance(factor, numbers.Real) and not isinstance(factor, bool)
        if not is_number or not 0 < factor < math.inf:
            raise PPRError(
                f"The scaling_factor of '{component.name}' is {factor!r}. Make it a positive, "
                "finite number, or take it out of the Suffix."
            )
        return float(factor)
