"""Check the M values that a user gave to gdp.bigm, where they fell on rows of ours."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

from pyomo.common.collections import ComponentSet
from pyomo.core import Constraint, value
from pyomo.gdp.plugins.bigm import BigM_Transformation
from pyomo.repn import generate_standard_repn

from pyomo_ppr.errors import PPRError
from pyomo_ppr.maths.intervals import Interval, polynomial_range
from pyomo_ppr.maths.polynomial import Polynomial
from pyomo_ppr.reading.symbols import declared_bounds

_BIG_M = BigM_Transformation()


@dataclass(eq=False)
class DisjunctRows:
    """The rows of ``block``, some or all of which stand in Disjuncts.

    An M that suits the user's row also suits its replacement, unless that was ``magnified`` by
    its scaling, or the factors were ``narrowed`` to bounds that hold only in the ``owner``.
    """

    block: Any
    owner: Any
    narrowed: bool
    rewritten: ComponentSet = field(default_factory=ComponentSet)
    magnified: ComponentSet = field(default_factory=ComponentSet)

    def check(self) -> None:
        """Raise if a given M could cut off points while its Disjunct is not selected."""
        for disjunct, row, given in self._given():
            for m, need in zip(given, self._needed(row), strict=True):
                if m is not None and abs(m) < need * (1 - 1e-9):
                    raise _error(disjunct, abs(m), self._largest_need())

    def _given(self) -> Iterator[tuple[Any, Any, list[float | None]]]:
        """Yield each row at risk that has the user's M, with its Disjunct and both values."""
        cells = self.block.component("cells") or {}
        for disjunct, block in [(self.owner, self.block), *((c, c) for c in cells.values())]:
            if disjunct is None or disjunct.transformation_block is None:
                continue
            for row in block.component_data_objects(Constraint, descend_into=False):
                try:
                    sides = _BIG_M.get_M_value_src(row)
                except KeyError:  # another transformation took the row, or it was inactive
                    continue
                given = [None if source is None else value(m) for m, source, _ in sides]
                if given != [None, None] and (disjunct is not self.owner or self._at_risk(row)):
                    yield disjunct, row, given

    def _at_risk(self, row: Any) -> bool:
        if row in self.magnified:
            return True
        if not self.narrowed:
            return False
        # The formulation's rows in its own variables alone can always be met.
        variables = generate_standard_repn(row.body, quadratic=False).linear_vars
        return row in self.rewritten or any(v.parent_block() is not self.block for v in variables)

    def _needed(self, row: Any) -> tuple[float, float]:
        """Return how far the body can fall below and rise above the row's sides."""
        repn = generate_standard_repn(row.body, quadratic=False)

        def range_of(k: int) -> Interval:
            low, high = declared_bounds(repn.linear_vars[k])
            if row not in self.magnified:
                # The user's M is the only word on an unbounded variable, so it is taken.
                rest = min(max(0.0, low), high)
                low, high = (end if math.isfinite(end) else rest for end in (low, high))
            return low, high

        linear: Polynomial = {(k,): c for k, c in enumerate(repn.linear_coefs)}
        least, most = polynomial_range({(): repn.constant, **linear}, range_of)
        return (0.0 if row.lb is None else row.lb - least, 0.0 if row.ub is None else most - row.ub)

    def _largest_need(self) -> float:
        return max(need for _, row, _ in self._given() for need in self._needed(row))


def _error(disjunct: Any, given: float, need: float) -> PPRError:
    remedy = (
        f", or with one of at least {need * 1.01:.3g}"
        if need < math.inf
        else ", after bounding the variables of its rows"
    )
    return PPRError(
        f"The M value {given:g} that gdp.bigm was given also fell on the relaxation's scaled rows "
        f"in '{disjunct.name}', where it can cut off feasible points. Apply gdp.bigm to a fresh "
        f"model with no M for those rows{remedy}."
    )
