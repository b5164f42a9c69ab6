"""McCormick's rows for w = x·y, with numbers that a MILP solver can hold."""

from __future__ import annotations

from typing import NamedTuple, Protocol

from pyomo_ppr.maths import rounding
from pyomo_ppr.maths.intervals import Interval

_CORNERS = (0, 0, 1.0), (1, 1, 1.0), (0, 1, -1.0), (1, 0, -1.0)  # x's end, y's end, and the sign
_LEAST_ENTRY = 1e-7  # solvers drop entries near 1e-9
_LARGEST_ENTRY = 1e9
_NEGLIGIBLE = 1e-9  # of the product's range: a small entry that moves its row by less is left out
_UNSEEN = 1e-12  # likewise, a rounding error that is far inside any solver's tolerance


class Quantity(Protocol):
    """The value ``offset + scale * column``, which lies in its span."""

    column: int
    offset: float
    scale: float

    @property
    def span(self) -> Interval: ...


class Facet(NamedTuple):
    """The row Σ coefficient·column >= level, with ``entries`` as (column, coefficient)."""

    entries: tuple[tuple[int, float], ...]
    level: float


def facets(
    x: Quantity, y: Quantity, offset: float, scale: float, column: int
) -> list[Facet] | None:
    """Return the distinct rows for x·y = offset + scale·column, or None if they scale too badly.

    At each corner (a, b) of the box, (x - a)(y - b) has a known sign.
    """
    rows = []
    size = max(map(abs, x.span)) * max(map(abs, y.span))
    error = rounding.error(4 * size, 4) / scale
    for i, j, sign in _CORNERS:
        a, b = x.span[i], y.span[j]
        level = -sign * (offset + a * b - b * x.offset - a * y.offset) / scale
        level -= error if error > _UNSEEN else 0.0
        entries = [(column, sign)]
        for factor, other in ((x, b), (y, a)):
            slope = -sign * other / scale
            lower, upper = factor.span
            entry = slope * factor.scale
            if abs(entry) >= _LEAST_ENTRY or abs(slope) * (upper - lower) > _NEGLIGIBLE:
                entries.append((factor.column, entry))
            else:
                level -= max(slope * (lower - factor.offset), slope * (upper - factor.offset))
        sizes = [abs(entry) for _, entry in entries]
        stretch = max(1.0, _LEAST_ENTRY / min(sizes))
        if not stretch * max(sizes) <= _LARGEST_ENTRY:
            return None
        stretched = tuple((place, stretch * entry) for place, entry in entries)
        rows.append(Facet(stretched, stretch * level + 0.0))
    return list(dict.fromkeys(rows))
