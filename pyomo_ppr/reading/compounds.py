"""Components that stand for several constraints.

They are a range whose sides hold variables, and a Complementarity.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

from pyomo.common.numeric_types import native_types
from pyomo.core import Constraint
from pyomo.core.expr import AndExpression, RangedExpression
from pyomo.core.expr.numvalue import as_numeric
from pyomo.mpec import Complementarity

from pyomo_ppr.errors import PPRError
from pyomo_ppr.reading.walk import is_fixed


class Compound(NamedTuple):
    """All the ``constraints`` hold, and at least one of each of the ``alternatives``.

    The constraints are on no model. Each alternative says that its body is at most 0.
    """

    constraints: list[Any]
    alternatives: list[tuple[Any, Any]]


def is_compound(component: Any) -> bool:
    """Return whether a component needs `compound`."""
    if component.ctype is Complementarity:
        return True
    relation = component.expr if component.ctype is Constraint else None
    return isinstance(relation, RangedExpression) and not all(map(is_fixed, relation.args[::2]))


def stated(component: Any) -> Any:
    """Return the expression of a row or an objective, or both of a Complementarity as one."""
    if component.ctype is Complementarity:
        return AndExpression(tuple(component._args))
    return component.expr


def compound(component: Any) -> Compound:
    """Return what a component says."""

    def row(lower: Any, body: Any, upper: Any) -> Any:
        constraint = Constraint(expr=(lower, as_numeric(body), upper), name=component.name)
        constraint.construct()
        return constraint

    if component.ctype is Constraint:
        lower, body, upper = component.expr.args
        rows = [row(0.0, body - lower, None)] if _are_given(lower) else []
        return Compound(rows + ([row(None, body - upper, 0.0)] if _are_given(upper) else []), [])
    sides = [component._canonical_expression(side) for side in component._args]
    for side in sides:
        if len(side) == 2:  # an equation, beside which the other side is free
            return Compound([row(0.0, side[1] - side[0], 0.0)], [])
    slacks = sorted((_slacks(*side) for side in sides), key=len, reverse=True)
    if sum(map(len, slacks)) != 2:
        raise PPRError(
            f"The Complementarity '{component.name}' must have exactly two finite bounds. "
            "Write it as complements(a >= 0, b >= 0), or as complements(inequality(l, v, u), g)."
        )
    if slacks[1]:
        pairs = [(slacks[0][0], slacks[1][0])]
    else:  # the free side is not positive off the lower bound, nor negative off the upper one
        free = next(side[1] for side in sides if not _slacks(*side))
        pairs = [(slacks[0][0], free), (slacks[0][1], -free)]
    return Compound(
        [row(0.0, slack, None) for own in slacks for slack in own],
        [(row(None, a, 0.0), row(None, b, 0.0)) for a, b in pairs],
    )


def _slacks(lower: Any, body: Any, upper: Any) -> list[Any]:
    return [b - a for a, b in ((lower, body), (body, upper)) if _are_given(a, b)]


def _are_given(*sides: Any) -> bool:
    return not any(
        side is None or (side.__class__ in native_types and math.isinf(side)) for side in sides
    )
