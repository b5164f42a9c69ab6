"""Grids on which recovery can satisfy functions exactly.

Recovery pins a function's argument to a breakpoint. Whatever follows from that argument alone is
then pinned too, so its own breakpoints must be the values that it can take.
"""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from pyomo_ppr.formulations.base import Axis
from pyomo_ppr.functions.base import Function
from pyomo_ppr.maths import rounding
from pyomo_ppr.maths.polynomial import Array, degrees
from pyomo_ppr.reading.inference import forward, meet
from pyomo_ppr.reading.ranges import exact_range
from pyomo_ppr.reading.symbols import Symbols, numeric_auxiliary
from pyomo_ppr.transformations.content import Content

_CLEARANCE = 1e-6  # of a range: how far a breakpoint is kept from a jump, beyond a solver's error
_HAIR = 1e-11  # of the size of an argument's terms: more than a solver's basic solution is off
_JUMP = 0.1  # a change of value over one rounding error that no continuous function shows


def pin_grids(symbols: Symbols, content: Content, axes: Mapping[int, Axis]) -> None:
    """Move the breakpoints of the arguments, and of all that depends on one pinned symbol alone."""
    pinned = {s for m in content.monomials for s, power in degrees(m).items() if power > 1}
    for curve in content.curves:
        pinned.add(curve.argument)
        if not axes[curve.argument].integer:
            _clear_jumps(curve.function, axes[curve.argument])
            _clear_domain(symbols, content, curve.argument, curve.function, axes[curve.argument])
    root: dict[int, int] = {}
    values: dict[int, Array] = {}  # at each breakpoint of the root
    for symbol in symbols.reach([{tuple(axes): 1.0}], content.closed):
        relaxed = symbol in symbols.auxiliaries and symbol not in symbols.kept
        parts = symbols.auxiliaries[symbol].parts if relaxed else []
        if parts and all(part in root and root[part] == root[parts[0]] for part in parts):
            auxiliary, root[symbol] = numeric_auxiliary(symbols.auxiliaries[symbol]), root[parts[0]]
            points = range(len(values[parts[0]]))
            values[symbol] = np.array(
                [auxiliary.value({s: values[s][k] for s in parts}) for k in points]
            )
            if symbol in axes:
                _follow(axes[symbol], values[symbol], content.bounds[symbol])
        elif symbol in pinned:
            root[symbol], values[symbol] = symbol, axes[symbol].breakpoints


def _follow(axis: Axis, values: Array, span: tuple[float, float]) -> None:
    slack = 1e-9 * max(map(abs, span))
    points = np.unique(values[(values >= span[0] - slack) & (values <= span[1] + slack)])
    if len(points):
        axis.breakpoints = points if len(points) > 1 else points.repeat(2)
        # Breakpoints 1 apart would otherwise be taken for all the values of an integer.
        axis.integer = axis.integer and bool((points % 1 == 0).all())


def _clear_jumps(function: Function, axis: Axis) -> None:
    """Step off each jump, where a solver's 1.9999999999999998 for 2 would change the value."""
    points, (lower, upper) = axis.breakpoints, axis.span
    step, hair = _CLEARANCE * (upper - lower), rounding.error(np.maximum(np.abs(points), 1e-300))
    with np.errstate(all="ignore"):
        level = function.value(points)
        limit = _JUMP * np.minimum(1 + np.abs(level), 1 / _JUMP - 1)
        flat = (function.slope(points + step) == 0) & (function.slope(points - step) == 0)
        left, right = (np.abs(function.value(points + s * hair) - level) > limit for s in (-1, 1))
    moved = points + step * flat * (left.astype(float) - right)
    axis.breakpoints = np.where((moved < lower) | (moved > upper), 2 * points - moved, moved)


def _clear_domain(
    symbols: Symbols, content: Content, argument: int, function: Function, axis: Axis
) -> None:
    """Keep a lifted argument inside the domain, so that Pyomo can evaluate it after rounding.

    An end that the declared bounds already guard stays, since rows often force a point onto it.
    """
    if argument not in symbols.auxiliaries or argument in symbols.kept or function.undefined:
        return
    parts = symbols.reach([{(argument,): 1.0}], deep=True)
    least, most = forward(symbols, {s: symbols.declared(s) for s in parts}, ())[argument]
    numerator, denominator = symbols.auxiliaries[argument].fraction()
    terms = [exact_range({m: c}, content.bounds.__getitem__) for m, c in numerator.items()]
    hair = _HAIR * sum(max(map(abs, ends)) for ends in ([axis.span] if denominator else terms))
    (start, end), (lower, upper) = function.domain, axis.span
    if hair < _CLEARANCE * (upper - lower):
        inside = start + hair * (least < start), end - hair * (most > end)
        axis.breakpoints = axis.breakpoints.clip(*inside)
        # A solver overlooks so small a step in a row, but not in a variable's bound.
        content.bounds[argument] = meet(content.bounds[argument], inside)
