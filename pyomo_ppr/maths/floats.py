"""Buffers and scalar arithmetic for the core, which runs compiled or interpreted.

Compiled, a buffer is a typed view of a NumPy array. Interpreted, it is a ``memoryview`` of one,
whose entries are plain Python numbers. ``np.asarray`` gives the array back in both cases.
"""

from typing import Any

import cython
import numpy as np

if not cython.compiled:
    from pyomo_ppr.maths.libm import INFINITY, NAN, copysign, fabs

COMPILED = bool(cython.compiled)


def view(array: Any) -> Any:
    """Return a buffer that shares a contiguous array's memory."""
    return array if cython.compiled else memoryview(array)


def doubles(values: Any) -> Any:
    """Return a buffer with a copy of some floats."""
    return view(np.array(values, np.float64).ravel())


def ints(values: Any) -> Any:
    """Return a buffer with a copy of some whole numbers or flags."""
    return view(np.array(values, np.intc).ravel())


def new_doubles(size: int, fill: float = 0.0) -> Any:
    return view(np.full(size, fill, np.float64))


def new_ints(size: int, fill: int = 0) -> Any:
    return view(np.full(size, fill, np.intc))


def grown(buffer: Any, size: int) -> Any:
    """Return a longer copy of a buffer, filled up with zeros."""
    old = np.asarray(buffer)
    new = np.zeros(size, old.dtype)
    new[: len(old)] = old
    return view(new)


def fill(buffer: Any, value: float) -> None:
    if cython.compiled:
        buffer[:] = value
    else:
        np.asarray(buffer).fill(value)


def step_work() -> float:
    """Return the `Clock`'s work for one step of an inner loop."""
    return 0.004 if cython.compiled else 0.25


def divide(a: float, b: float) -> float:
    """Return a / b as IEEE arithmetic has it, where Python would raise."""
    if b != 0:
        return a / b
    return NAN if a == 0 or a != a else copysign(INFINITY, a) * copysign(1.0, b)


def error(magnitude: float, steps: float) -> float:
    """Do as `rounding.error` does."""
    return (steps + 4) * 2.220446049250313e-16 * magnitude


def down(value: float, steps: float) -> float:
    """Do as `rounding.down` does."""
    return value - error(fabs(value), steps) if value < INFINITY else value


def up(value: float, steps: float) -> float:
    """Do as `rounding.up` does."""
    return value + error(fabs(value), steps) if value > -INFINITY else value


def clip(value: float, lower: float, upper: float) -> float:
    """Return the nearest number of a range, and its lower end for NaN."""
    if not value > lower:
        value = lower
    return upper if value > upper else value


def finite(value: float) -> bool:
    return fabs(value) < INFINITY
