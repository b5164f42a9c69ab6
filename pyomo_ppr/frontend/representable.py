"""Bounds that hold at every point that can be evaluated in floating-point numbers."""

from __future__ import annotations

import sys
from dataclasses import replace

import numpy as np

from pyomo_ppr.model.model import Model

_NEAR = 1e3  # exponentials overflow within this; the limit of a power is too far out to help
_MARGIN = 2.0  # an exponential grows over it by more than the factor 4 that `preimage` is spared


def feasibility_problem(model: Model) -> Model:
    """Return the model with no objective, and with no function or argument that overflows.

    Intervals never refute exp(x) <= x + 0.5 for a free x: they only push x ever farther out. Past
    710, Pyomo cannot evaluate it, and that ends the proof. An objective must not get these bounds,
    under which the unbounded log(x) would have a maximum.
    """
    box = model.box.copy()
    floats = np.array([-sys.float_info.max]), np.array([sys.float_info.max])
    with np.errstate(all="ignore"):
        for function, arguments, results in model.curves:
            inner = function.preimage(*floats, floats[0] / 4, floats[1] / 4)
            ranges = (arguments, inner), (results, function.image(*floats))
            for variables, (lower, upper) in ranges:
                if -_NEAR < lower[0] <= upper[0]:
                    box.lower[variables] = np.maximum(box.lower[variables], lower - _MARGIN)
                if lower[0] <= upper[0] < _NEAR:
                    box.upper[variables] = np.minimum(box.upper[variables], upper + _MARGIN)
    return replace(model, box=box, objective={})
