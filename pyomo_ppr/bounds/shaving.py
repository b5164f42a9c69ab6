"""Shaving: cut off an end of a range by showing that propagation finds no point there.

It sees what intervals over the whole range cannot. With y·z = 0 and z = y + a, a large y makes
z both zero and large.
"""

from __future__ import annotations

import math
from collections.abc import Iterable

from pyomo_ppr.bounds.propagation import Propagator
from pyomo_ppr.model.box import Box

_ROUNDS = 10  # of propagation in a slice; a contradiction is seldom more rows away
# Where the slices end, the easiest to refute first. An open end is cut at these multiples of the
# other end's size, and a range that holds a pole at these shares of its own size.
_OPEN_STEPS = (1e6, 1e3, 1.0)
_POLE_STEPS = (1e-6, 1e-4, 1e-2)


def shave(
    propagator: Propagator, box: Box, cutoff: float, factors: Iterable[int], poles: Iterable[int]
) -> Box | None:
    """Close the open ranges of ``factors``, and move those of ``poles`` off zero, where one can.

    The variables must be global. The work ends with the propagator's clock.
    """
    found: Box | None = box
    jobs = [(v, False) for v in factors] + [(v, True) for v in poles]
    for variable, is_pole in jobs:
        for direction in (1, -1):
            if found is None or propagator.clock.left <= 0:
                return found
            # The end to move is `direction * end`, and it moves down.
            other, end = sorted(
                (direction * found.lower[variable], direction * found.upper[variable])
            )
            if is_pole and other < 0 <= end:
                size = -other if other > -math.inf else 1.0
                cuts = [-size * step for step in _POLE_STEPS]
            elif not is_pole and end == math.inf:
                cuts = [max(other, 1.0) * (1 + step) for step in _OPEN_STEPS]
            else:
                continue
            found = _shaved(propagator, found, cutoff, variable, direction, cuts)
    return found


def _shaved(
    propagator: Propagator,
    box: Box,
    cutoff: float,
    variable: int,
    direction: int,
    cuts: list[float],
) -> Box | None:
    """Move an end to each cut in turn, for as long as the slice beyond the cut is refuted."""
    shaved = box.copy()
    ends = shaved.upper if direction > 0 else shaved.lower
    before = ends[variable]
    for cut in cuts:
        beyond = shaved.copy()
        (beyond.lower if direction > 0 else beyond.upper)[variable] = direction * cut
        left = propagator.propagate(beyond, cutoff, _ROUNDS, settled=box)
        if left is not None:
            reach = direction * (left.upper if direction > 0 else left.lower)[variable]
            ends[variable] = direction * min(max(reach, cut), direction * ends[variable])
            break
        ends[variable] = direction * cut
    return box if ends[variable] == before else propagator.propagate(shaved, cutoff, settled=box)
