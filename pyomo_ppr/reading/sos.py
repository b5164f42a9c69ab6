"""Special ordered sets as disjunctions, which need no bounds on the members."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from pyomo_ppr.maths.polynomial import Array, Polynomial, Row
from pyomo_ppr.model.disjunctions import GLOBAL
from pyomo_ppr.model.tolerance import TOLERANCE
from pyomo_ppr.reading.disjunctions import Builder
from pyomo_ppr.reading.expressions import ExpressionReader
from pyomo_ppr.reading.symbols import number


class OrderedSet(NamedTuple):
    """Only members within one *window* of ``level`` neighbours may differ from zero.

    One binary chooses each window, and each member has the disjunction [it is zero] or [a window
    that holds it is chosen]. That is linear in size, where a Disjunct for each window is not.
    """

    members: list[Polynomial]  # each one symbol, or a constant
    level: int

    @classmethod
    def read(cls, reader: ExpressionReader, component: Any) -> OrderedSet:
        """Read an SOSConstraint."""
        items = sorted(component.get_items(), key=lambda item: number(item[1]))
        return cls([reader.read(var) for var, _ in items], component.level)

    def write(self, builder: Builder, parent: int) -> None:
        """Make the set bind under an indicator."""
        count = len(self.members) - self.level + 1
        if count <= 1:
            return
        outside = [builder.polynomial(member) for member in self.members]
        chosen = _Window(outside, count, parent)
        windows = [builder.new_binary(partial(chosen.among, k, k)) for k in range(count)]
        active: Polynomial = {() if parent == GLOBAL else (parent,): -1.0}
        builder.rows.append(Row({**{(w,): 1.0 for w in windows}, **active}, 0.0, 0.0))
        for place, member in enumerate(self.members):
            first, last = max(place - self.level + 1, 0), min(place, count - 1)
            holders: Polynomial = {(w,): 1.0 for w in windows[first : last + 1]}
            if not any(member):
                if abs(member.get((), 0.0)) > TOLERANCE:
                    builder.rows.append(Row({**holders, **active}, 0.0, 0.0))
                continue
            free = windows[first]
            if first < last or place != first:  # an indicator serves one disjunction only
                free = builder.new_binary(partial(chosen.among, first, last))
                builder.rows.append(Row({**holders, (free,): -1.0}, 0.0, 0.0))
            zero = builder.new_binary(_complement(free, parent))
            builder.add_disjunction([zero, free], True, parent)
            builder.rows.append(Row(builder.polynomial(member, zero), 0.0, 0.0))


class _Window:
    """Finds the window that a point uses."""

    def __init__(self, members: list[Polynomial], count: int, parent: int) -> None:
        self._members, self._count, self._parent = members, count, parent
        self._point: Array | None = None
        self._first = math.nan

    def among(self, first: int, last: int, x: Array) -> float:
        """Return whether the window is one of these: 1, 0, or NaN if that is not known."""
        if self._point is not x:
            levels = [sum(x[m[0]] if m else c for m, c in p.items()) for p in self._members]
            used = np.flatnonzero(np.abs(levels) > TOLERANCE)
            self._first = min(used[0], self._count - 1) if len(used) else 0
            self._first, self._point = math.nan if np.isnan(levels).any() else self._first, x
        active = 1.0 if self._parent == GLOBAL else x[self._parent]
        if active and math.isnan(self._first):
            return math.nan
        return active * (first <= self._first <= last)


def _complement(binary: int, parent: int) -> Callable[[Array], float]:
    return lambda x: (1.0 if parent == GLOBAL else x[parent]) - x[binary]
