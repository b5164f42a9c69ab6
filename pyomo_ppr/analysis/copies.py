"""A clone of a model to work on, and the way back."""

from __future__ import annotations

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from pyomo.core import Block, BooleanVar, Var
from pyomo.gdp import Disjunct

from pyomo_ppr.maths.clock import Clock
from pyomo_ppr.reading.cloning import clone

# Several of Pyomo's solver interfaces recurse through a row. This many frames hold some thousands
# of levels, and still fit the smallest usual stack.
_FRAMES = 12_000


class Copy:
    """``model`` is the twin of the given model or Block. Raises `TimeoutError` as `clone` does."""

    def __init__(self, original: Any, clock: Clock | None = None) -> None:
        self._original = original
        self._memo: dict[int, Any] = {}
        clone(original.model(), self._memo, clock)
        self.model = self.twin(original)

    def twin(self, component: Any) -> Any:
        """Return the copy of a component or an expression, or itself if it has none."""
        return self._memo.get(id(component), component)

    def send_values_back(self) -> None:
        """Give the original's variables the values of their twins."""
        for var in variables_of(self._original):
            twin = self.twin(var)
            binary = twin.get_associated_binary() if var.ctype is BooleanVar else None
            if binary is None or binary.value is None:
                var.set_value(twin.value, skip_validation=True)
            else:
                var.set_value(binary.value > 0.5)

    def take_values(self) -> None:
        """Give the twins the values of the original's variables."""
        for var in variables_of(self._original):
            if (twin := self.twin(var)) is not var:
                twin.set_value(var.value, skip_validation=True)


def variables_of(block: Any) -> list[Any]:
    """Return the free Vars and BooleanVars of the whole model that a block is in."""
    found = block.model().component_data_objects((Var, BooleanVar), descend_into=(Block, Disjunct))
    return [var for var in found if not var.fixed]


@contextmanager
def deep_recursion() -> Iterator[None]:
    """Let Pyomo read deep expressions."""
    limit = sys.getrecursionlimit()
    sys.setrecursionlimit(max(limit, _FRAMES))
    try:
        yield
    finally:
        sys.setrecursionlimit(limit)
