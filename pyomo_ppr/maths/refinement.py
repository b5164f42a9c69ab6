"""Where to add breakpoints, so that a piecewise relaxation cuts off the point that it found.

A term is exact at a point if at most one of its factors lies strictly inside an interval. So each
wrong term has all but one of such factors cut at their values. Breakpoints are only ever added,
which keeps the grids nested and the bounds rising.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Container, Hashable, Iterable, Mapping, Sequence
from typing import TypeVar

import numpy as np

from pyomo_ppr.maths.grid import interval_holding
from pyomo_ppr.maths.polynomial import Array

Key = TypeVar("Key", bound=Hashable)

# A term with less than this share of the worst error waits for a later round.
NOTABLE = 0.01
# A cut keeps this share of its interval to either side, so that every cut shrinks the interval.
CLEARANCE = 0.05
# A value within this share of its interval from an end is on that breakpoint.
ON_BREAKPOINT = 1e-6
# No interval is cut to less than this share of the range, which MILP solvers could not resolve.
THINNEST = 1e-6


def refined(
    grids: Mapping[Key, Array],
    point: Mapping[Key, float],
    errors: Iterable[tuple[Sequence[Key], float]],
    integer: Container[Key] = (),
) -> dict[Key, Array]:
    """Return the grids that gain breakpoints. If there are none, no grid can help.

    Args:
        grids: Each factor's breakpoints, both ends of its range included.
        point: Each factor's value in the relaxation's solution.
        errors: Each wrong term's factors, and its error in units that are alike for all terms.
            A power repeats its factor, and a function gives its argument twice.
        integer: The factors whose breakpoints must be whole.
    """
    cuts: dict[Key, float | None] = {}
    wrong = []
    for factors, error in errors:
        for v in factors:
            if v not in cuts:
                cuts[v] = _cut(grids[v], point[v], v in integer)
        loose = [v for v in factors if cuts[v] is not None]
        if not loose and len(set(factors)) == 1 and factors[0] not in integer:
            # A function with a vertical tangent at a breakpoint can be wrong even there.
            cuts[factors[0]] = _beside(grids[factors[0]], point[factors[0]])
            loose = [v for v in factors if cuts[v] is not None]
        if loose and error > 0:
            wrong.append((loose, error))
    worst = max((error for _, error in wrong), default=0.0)
    wrong = [(loose, error) for loose, error in wrong if error >= NOTABLE * worst]
    chosen = _cover(wrong, {v: _share(grids[v], point[v]) for v in cuts})
    return {v: np.unique(np.append(grids[v], [cuts[v]])) for v in chosen}


def _cover(wrong: list[tuple[list[Key], float]], widths: Mapping[Key, float]) -> list[Key]:
    """Choose factors until no term has two left, preferring those that mend the most error."""
    scores: Counter[Key] = Counter()
    for loose, error in wrong:
        for v in loose:
            scores[v] += error * widths[v]  # type: ignore[assignment]
    chosen: dict[Key, None] = {}
    for loose, _ in sorted(wrong, key=lambda term: -term[1]):
        left = sorted((v for v in loose if v not in chosen), key=lambda v: -scores[v])
        chosen.update(dict.fromkeys(left if len(loose) == 1 else left[:-1]))
    return list(chosen)


def _share(grid: Array, value: float) -> float:
    """Return the share of the range that the interval holding the value takes."""
    k = interval_holding(grid, value)
    return float((grid[k + 1] - grid[k]) / ((grid[-1] - grid[0]) or 1.0))


def _beside(grid: Array, value: float) -> float | None:
    """Return a cut near the breakpoint that a value is on, in the wider interval next to it."""
    k = int(np.abs(grid - value).argmin())
    neighbour = max(grid[max(k - 1, 0) : k + 2], key=lambda point: abs(point - grid[k]))
    return _cut(grid, float(grid[k] + CLEARANCE * (neighbour - grid[k])), False)


def _cut(grid: Array, value: float, integer: bool) -> float | None:
    """Return where to cut the interval that holds the value, or None if that would not help."""
    k = interval_holding(grid, value)
    lower, upper = float(grid[k]), float(grid[k + 1])
    width = upper - lower
    if integer:
        return float(round(value)) if lower < round(value) < upper else None
    on_breakpoint = min(value - lower, upper - value) <= ON_BREAKPOINT * width
    if on_breakpoint or CLEARANCE * width <= THINNEST * (grid[-1] - grid[0]):
        return None
    return min(max(value, lower + CLEARANCE * width), upper - CLEARANCE * width)
