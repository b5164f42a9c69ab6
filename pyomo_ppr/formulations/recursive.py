"""Terms as nested bilinear products."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any

from pyomo_ppr.formulations.base import Axis, Formulation, Powers, Term, tensor
from pyomo_ppr.functions.base import Function
from pyomo_ppr.maths.grid import make_breakpoints
from pyomo_ppr.maths.polynomial import Monomial

NAMED_GROUPINGS = ("left", "right", "balanced")
PRODUCTS = "products"

_Step = tuple[Monomial, Monomial]


class Recursive(Formulation):
    """Splits each term into bilinear products, which ``bilinear`` formulates.

    The grouping ((a·b)·c)·d becomes u = a·b, v = u·c, w = v·d. The auxiliaries u and v range
    over the products of their factors' ranges, in ``auxiliary_partitions`` intervals, or
    with the products of their factors' breakpoints as their own. A sub-product is built once,
    however many terms hold it.
    """

    def __init__(self, bilinear: Formulation, auxiliary_partitions: int | str = 1) -> None:
        super().__init__(bilinear.system)
        self.selectors = bilinear.selectors
        self._bilinear = bilinear
        self._auxiliary_partitions = auxiliary_partitions

    def product(self, powers: Powers) -> Axis:
        axis = self._bilinear.product(powers)
        request: Any = self._auxiliary_partitions
        if request == PRODUCTS:
            request = tensor([factor.breakpoints**power for factor, power in powers])
        axis.breakpoints = make_breakpoints(axis.span, [request], False)
        return axis

    def build(self, terms: Sequence[Term], axes: Mapping[int, Axis]) -> list[Axis]:
        built: dict[Monomial, Axis] = {(v,): axis for v, axis in axes.items()}
        steps = [_steps(term) for term in terms]
        # Short terms go first, so a term keeps its own grouping when a longer one contains it.
        for a, b in (step for nested in sorted(steps, key=len) for step in nested):
            if _join(a, b) not in built:
                powers = [(built[a], 2)] if a == b else [(built[a], 1), (built[b], 1)]
                built[_join(a, b)] = self.product(powers)
        return [built[tuple(sorted(term.factors))] for term in terms]

    def enclose(
        self, axis: Axis, function: Function, below: bool = True, above: bool = True
    ) -> Axis:
        return self._bilinear.enclose(axis, function, below, above)

    def size(self, term: Term, intervals: Mapping[int, int]) -> int:
        def count(part: Monomial) -> int:
            if len(part) > 1 and isinstance(self._auxiliary_partitions, int):
                return self._auxiliary_partitions
            return math.prod(intervals[v] + 1 for v in part) - 1

        return sum(
            self.weight_count([(count(a), 2)] if a == b else [(count(a), 1), (count(b), 1)])
            for a, b in _steps(term)
        )


def positions_of(grouping: Any) -> list[Any]:
    """Return the leaves of nested pairs, left to right."""
    if isinstance(grouping, tuple | list) and len(grouping) == 2:
        return positions_of(grouping[0]) + positions_of(grouping[1])
    return [grouping]


def _join(a: Monomial, b: Monomial) -> Monomial:
    return tuple(sorted(a + b))


def _steps(term: Term) -> list[_Step]:
    """Return the term's bilinear products, innermost first."""
    factors, grouping = term
    steps: list[_Step] = []

    def multiply(a: Monomial, b: Monomial) -> Monomial:
        steps.append((a, b))
        return _join(a, b)

    def halve(part: Monomial) -> Monomial:
        middle = (len(part) + 1) // 2
        return part if len(part) == 1 else multiply(halve(part[:middle]), halve(part[middle:]))

    def follow(node: Any) -> Monomial:
        return (factors[node],) if isinstance(node, int) else multiply(*map(follow, node))

    if grouping == "balanced":
        halve(factors)
    elif grouping in NAMED_GROUPINGS:
        first, *rest = factors if grouping == "left" else factors[::-1]
        running: Monomial = (first,)
        for factor in rest:
            running = multiply(running, (factor,))
    else:
        follow(grouping)
    return steps
