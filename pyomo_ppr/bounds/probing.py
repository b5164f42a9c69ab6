"""Probing: try each value of a binary, and keep what holds either way."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable

import numpy as np

from pyomo_ppr.bounds.propagation import Propagator
from pyomo_ppr.maths.clock import Clock
from pyomo_ppr.maths.polynomial import Array
from pyomo_ppr.model.box import Box
from pyomo_ppr.model.disjunctions import GLOBAL
from pyomo_ppr.model.model import Model

_ROUNDS = 6  # of propagation for each trial value


def probe(
    model: Model,
    propagator: Propagator,
    box: Box,
    binaries: Iterable[int],
    clock: Clock,
    cutoff: float = math.inf,
    used: Array | None = None,
    seen: Callable[[int, Box, Box], None] | None = None,
) -> Box | None:
    """Return a tighter box, or None if it holds no feasible point up to the cutoff.

    ``box`` is a result of the propagator. Selecting a Disjunct also bounds its local variables
    by all that the rest of the model then implies. ``seen`` is shown each binary that can
    take both values, with its box at each.
    """
    owners = model.column_owner
    for binary in binaries:
        if clock.left <= 0:
            break
        if box.lower[binary] == box.upper[binary]:
            continue
        trials = []
        for value in (box.lower[binary], box.upper[binary]):
            trial = box.copy()
            trial.lower[binary] = trial.upper[binary] = value
            trials.append(propagator.propagate(trial, cutoff, _ROUNDS, used, settled=box))
        off, on = trials
        if off is None or on is None:
            if (left := off or on) is None:
                return None
            box = left
            continue
        if seen is not None:
            seen(binary, off, on)
        # A trial says nothing of the variables of a Disjunct that it has ruled out.
        for own, other in ((off, on), (on, off)):
            silent = (owners != GLOBAL) & (own.upper[owners] < 0.5)
            own.lower[silent], own.upper[silent] = other.lower[silent], other.upper[silent]
        box = Box(np.minimum(off.lower, on.lower), np.maximum(off.upper, on.upper))
    return propagator.propagate(box, cutoff, used=used)
