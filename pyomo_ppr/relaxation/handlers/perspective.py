"""Perspective cuts: tangents to a function of a variable that a binary switches off."""

from __future__ import annotations

import numpy as np

from pyomo_ppr import parameters
from pyomo_ppr.bounds.propagation import Propagator
from pyomo_ppr.maths.polynomial import Array
from pyomo_ppr.model.disjunctions import GLOBAL
from pyomo_ppr.relaxation.handlers.setting import Setting

_FIXED = 1e-9  # of its range: a variable that a binary confines to less is switched off by it
_ROUNDS = 4  # of propagation, enough to reach a function through a sum


class Switches:
    """For some columns, a binary b and the bounds that hold on them while b = 0.

    A row a·z >= c that has the slack s there becomes a·z + s·b >= c + s. For a tangent, that
    is a tangent to the perspective b·f(x/b).
    """

    def __init__(self, width: int) -> None:
        self.binary = np.full(width, GLOBAL)  # by result
        self.ends = np.zeros((width, 2, 2))  # by result: (itself, its argument) by (low, high)

    def find(self, setting: Setting, arguments: Array, results: Array) -> None:
        """Probe the binaries near these uses of functions."""
        model, box = setting.model, setting.box
        open_ = ~model.integer[arguments] & (model.owner[arguments] == GLOBAL)
        open_ &= box.widths[arguments] > 0
        arguments, results = arguments[open_], results[open_]
        binaries = _binaries_beside(setting, arguments)
        if not len(binaries):
            return
        clock = setting.clock.allot(parameters.PROBING_WORK, parameters.PROBING_TIME_SHARE)
        propagator, thin = Propagator(model, clock), _FIXED * np.minimum(box.widths[arguments], 1.0)
        for binary in binaries.tolist():
            if clock.left <= 0:
                break
            trial = box.copy()
            trial.upper[binary] = 0.0
            off = propagator.propagate(trial, rounds=_ROUNDS, settled=box)
            if off is not None:
                fixed = (off.widths[arguments] <= thin) & np.isfinite(off.widths[results])
                pairs = np.column_stack([results[fixed], arguments[fixed]])
                self.binary[results[fixed]] = binary
                self.ends[results[fixed]] = np.stack([off.lower[pairs], off.upper[pairs]], axis=2)


def _binaries_beside(setting: Setting, arguments: Array) -> Array:
    """Return the binaries that share a row with an argument, or with what that is a sum of."""
    model, (lower, upper) = setting.model, setting.box
    row, columns = model.row_of_entry, model.matrix.indices
    binary = np.zeros(model.width, bool)
    binary[: model.n] = model.integer & ~model.is_auxiliary
    binary &= (lower == 0) & (upper == 1)
    near = np.zeros(model.width, bool)
    near[arguments] = True
    for _ in range(3):
        touched = np.bincount(row, near[columns] & ~binary[columns], len(model.all_rows)) > 0
        near[columns[touched[row]]] = True
    return np.flatnonzero(near & binary)
