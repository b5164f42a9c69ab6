"""Give a variable whose domain has gaps the hull of that domain, and rows that keep the gaps."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import Any, NamedTuple

from pyomo.core import (
    Binary,
    Block,
    ConstraintList,
    Integers,
    RangeSet,
    Reals,
    VarList,
)
from pyomo.core.base.range import NumericRange

from pyomo_ppr.reading.domains import Piece, are_whole, domain_of, hull_of, no_value_error
from pyomo_ppr.reading.expressions import without_units
from pyomo_ppr.reading.symbols import Symbols


class Widening(NamedTuple):
    """A variable, the domain that MILP solvers get for it, and its values as they were read."""

    var: Any
    hull: Any
    members: set[tuple[float, ...]]

    def attach(self) -> None:
        self.var.domain = self.hull

    def detach(self) -> None:
        if self.var.domain is self.hull:
            self.var.domain = domain_of(self.var)

    @property
    def changed(self) -> bool:
        return self.var.domain is not self.hull or _members(self.var) != self.members


def widen_domains(symbols: Symbols, block: Any, leaving: Iterable[Widening]) -> list[Widening]:
    """Write the rows of each domain with gaps that no remaining transformation has written."""
    again = {id(widening.var) for widening in leaving}
    found: list[Widening] = []
    for symbol, pieces in symbols.gapped.items():
        var = symbols.items[symbol]
        if var.domain is not domain_of(var) and id(var) not in again:
            continue
        if not pieces:
            raise no_value_error(var)
        own = Block(concrete=True)
        block.add_component(f"domain{len(found)}", own)
        lower, upper = hull_of(pieces)
        whole = are_whole(pieces) and math.isfinite(upper - lower)
        own.hull = RangeSet(ranges=[NumericRange(lower, upper, int(whole))])
        own.hull._ppr_members = domain_of(var)
        _write_membership(own, without_units(var), pieces)
        found.append(Widening(var, own.hull, _members(var)))
    return found


def _write_membership(block: Any, x: Any, pieces: list[Piece]) -> None:
    """Write the rows of `reading.memberships.write_membership`, in Pyomo's components."""
    block.chosen, block.steps, block.rows = VarList(domain=Binary), VarList(), ConstraintList()
    total = 0.0
    for piece in pieces:
        chosen, (first, last) = block.chosen.add(), piece.steps
        total += (piece.span[0] if first == last else piece.start) * chosen
        if first < last:
            count = block.steps.add()
            count.domain = Integers if piece.whole else Reals
            total += piece.step * count
            for sign, end in ((1.0, first), (-1.0, last)):
                if math.isfinite(end):
                    block.rows.add(sign * (count - end * chosen) >= 0)
    block.rows.add(sum(block.chosen.values()) == 1)
    block.rows.add(x == total)


def _members(var: Any) -> set[tuple[float, ...]]:
    return {(part.start, part.end, part.step) for part in domain_of(var).ranges()}
