"""Ways to say that at most two of an axis's breakpoint weights μ, both adjacent, are positive.

An encoding takes the system and the weights of n >= 2 intervals, which already sum to 1, and
returns how to read the chosen interval, if its variables tell.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pyomo_ppr.maths.linear_system import LinearSystem
from pyomo_ppr.maths.polynomial import Array


class Selector(NamedTuple):
    """How to read an axis's chosen interval off a solution.

    It is ``coefficients @ columns``, or the place of that number in ``codes``.
    """

    columns: Array
    coefficients: Array
    codes: tuple[int, ...] = ()


def _convex_combination(system: LinearSystem, weights: Array) -> Selector:
    """A binary y per interval: Σy = 1 and μ[k] <= y[k-1] + y[k]."""
    chosen = system.add_columns("binaries", len(weights) - 1, binary=True)
    system.add_row("encoding_rows", [(chosen, 1.0)], 1.0, 1.0)
    for k, weight in enumerate(weights):
        beside = chosen[max(k - 1, 0) : k + 1]
        system.add_row("encoding_rows", [(weight, 1.0), (beside, -1.0)], -np.inf, 0.0)
    return Selector(chosen, np.arange(len(chosen)))


def _incremental(system: LinearSystem, weights: Array) -> Selector:
    """A fill δ[k] = Σ μ[k+1:] per interval, and binaries z with δ[k+1] <= z[k] <= δ[k]."""
    fill = system.add_columns("fills", len(weights) - 1)
    passed = system.add_columns("binaries", len(fill) - 1, binary=True)
    for k in range(len(fill)):
        parts = [(fill[k], 1.0), (fill[k + 1 : k + 2], -1.0), (weights[k + 1], -1.0)]
        system.add_row("encoding_rows", parts, 0.0, 0.0)
    for k, binary in enumerate(passed):
        system.add_row("encoding_rows", [(fill[k + 1], 1.0), (binary, -1.0)], -np.inf, 0.0)
        system.add_row("encoding_rows", [(binary, 1.0), (fill[k], -1.0)], -np.inf, 0.0)
    return Selector(passed, np.ones(len(passed)))


def _logarithmic(system: LinearSystem, weights: Array) -> Selector:
    """Binaries spell the interval's Gray code; each bit excludes the breakpoints against it."""
    intervals = np.arange(len(weights) - 1)
    codes = intervals ^ (intervals >> 1)
    bits = system.add_columns("binaries", int(intervals[-1]).bit_length(), binary=True)
    left, right = np.append(codes[0], codes), np.append(codes, codes[-1])
    for place, bit in enumerate(bits):
        need_one = weights[(left & right) >> place & 1 == 1]
        need_zero = weights[(left | right) >> place & 1 == 0]
        system.add_row("encoding_rows", [(need_one, 1.0), (bit, -1.0)], -np.inf, 0.0)
        system.add_row("encoding_rows", [(need_zero, 1.0), (bit, 1.0)], -np.inf, 1.0)
    return Selector(bits, 2 ** np.arange(len(bits)), tuple(codes.tolist()))


def _sos2(system: LinearSystem, weights: Array) -> None:
    """The solver's own SOS-2 set."""
    system.sos2.append(weights)


def _disjunction(system: LinearSystem, weights: Array) -> Selector:
    """The disjunction over intervals k of μ[k] + μ[k+1] >= 1."""
    chosen = system.add_disjunction(len(weights) - 1)
    for k, indicator in enumerate(chosen.tolist()):
        system.add_row("encoding_rows", [(weights[k : k + 2], 1.0)], 1.0, np.inf, indicator)
    return Selector(chosen, np.arange(len(chosen)))


ENCODINGS: dict[str, Callable[[LinearSystem, Array], Selector | None]] = {
    "cc": _convex_combination,
    "incremental": _incremental,
    "log": _logarithmic,
    "sos2": _sos2,
    "disjunction": _disjunction,
}
