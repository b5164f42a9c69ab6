"""Two-sided rows, restated for the length of a solve so that Pyomo's SCIP interfaces read them.

Those move a constant in the body to the upper side only: 3 <= x + 3 <= 4 becomes 3 <= x <= 1.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

from pyomo.core.expr import RangedExpression
from pyomo.repn import generate_standard_repn


@contextmanager
def constants_moved(rows: Iterable[Any]) -> Iterator[None]:
    """Move the constant in the body of each two-sided row to both of its sides."""
    originals = [(row, row.expr) for row in rows if isinstance(row.expr, RangedExpression)]
    try:
        for row, _ in originals:
            if constant := generate_standard_repn(row.body).constant:
                sides = (None if side is None else side - constant for side in (row.lb, row.ub))
                lower, upper = sides
                row.set_value((lower, row.body - constant, upper))
        yield
    finally:
        for row, expression in originals:
            row.set_value(expression)
