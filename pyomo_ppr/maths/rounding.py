"""Bounds on floating-point error, for moving a computed number to its safe side."""

from __future__ import annotations

from typing import Any

import numpy as np

EPSILON = 2.0**-52  # twice the relative error of one operation
_SPARE_STEPS = 4  # for the rounding of the data, and of the correction itself


def error(magnitude: Any, steps: Any = 1) -> Any:
    """Bound the error of ``steps`` operations on numbers whose sizes add up to ``magnitude``."""
    return (steps + _SPARE_STEPS) * EPSILON * magnitude


def down(value: Any, steps: Any = 1) -> Any:
    """Return a number below the true result of ``steps`` products. Zero stays zero."""
    shift = error(1.0, steps)
    return np.minimum(value * (1 - shift), value * (1 + shift))


def up(value: Any, steps: Any = 1) -> Any:
    """Return a number above the true result of ``steps`` products. Zero stays zero."""
    shift = error(1.0, steps)
    return np.maximum(value * (1 - shift), value * (1 + shift))
