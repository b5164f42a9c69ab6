"""Domains with gaps: a finite Set, a RangeSet with a step, or a union of ranges."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

from pyomo.core.base.range import NumericRange

from pyomo_ppr.errors import PPRError
from pyomo_ppr.maths.intervals import Interval

_ROUNDING = 1e-9  # of a step: a bound that misses a member by less means to allow it


class Piece(NamedTuple):
    """The values ``start + step·k`` for k in ``steps``. Unless it is ``whole``, k is real."""

    start: float
    step: float
    steps: Interval
    whole: bool

    @property
    def span(self) -> Interval:
        return self.start + self.step * self.steps[0], self.start + self.step * self.steps[1]

    def nearest_step(self, level: float) -> float:
        """Return the k of the value that is nearest to ``level``."""
        k = (level - self.start) / self.step
        return min(max(float(round(k)) if self.whole else k, self.steps[0]), self.steps[1])

    def nearest(self, level: float) -> float:
        """Return the value that is nearest to ``level``."""
        if not self.whole:
            return min(max(level, self.span[0]), self.span[1])
        return self.start + self.step * self.nearest_step(level)


def domain_of(var: Any) -> Any:
    """Return the domain that the user gave, for which a transformation may have put its hull."""
    return getattr(var.domain, "_ppr_members", var.domain)


def has_gaps(var: Any) -> bool:
    """Return whether a domain is neither an interval nor a range of integers, or is empty."""
    if hasattr(var.domain, "_ppr_members"):
        return True
    try:
        return not (var.is_continuous() or var.is_integer())
    except IndexError:  # Pyomo's answer on an empty RangeSet
        return True


def pieces_of(var: Any, bounds: Interval = (-math.inf, math.inf)) -> list[Piece]:
    """Return the parts of a variable's domain that lie within some bounds, in rising order."""
    ranges = list(domain_of(var).ranges())
    if not all(isinstance(part, NumericRange) for part in ranges):
        raise PPRError(
            f"The domain of '{var.name}' holds values that are no numbers. "
            "Give it Reals, Integers, or a Set of numbers."
        )
    pieces = [_piece(part, bounds) for part in ranges]
    pieces = sorted({p for p in pieces if p.steps[0] <= p.steps[1]}, key=lambda p: p.span)
    if len(pieces) > 1 and not all(math.isfinite(p.span[1] - p.span[0]) for p in pieces):
        raise PPRError(
            f"The domain of '{var.name}' has gaps and no end. Give the variable finite bounds."
        )
    return pieces


def _piece(part: Any, bounds: Interval) -> Piece:
    lower, upper = sorted(map(float, (part.start, part.end)))
    lower, upper, step = max(lower, bounds[0]), min(upper, bounds[1]), abs(float(part.step))
    if part.start != part.end and not step:
        return Piece(0.0, 1.0, (lower, upper), False)
    start, step = float(part.start), step or abs(float(part.start)) or 1.0
    first, last = (lower - start) / step - _ROUNDING, (upper - start) / step + _ROUNDING
    first = float(math.ceil(first)) if math.isfinite(first) else first
    last = float(math.floor(last)) if math.isfinite(last) else last
    return Piece(start, step, (first, last), True)


def no_value_error(var: Any) -> PPRError:
    """Return the error for a variable whose bounds and domain leave it no value."""
    return PPRError(
        f"'{var.name}' has no value within its domain and its bounds [{var.lb}, {var.ub}], so the "
        "model is infeasible. Correct them."
    )


def hull_of(pieces: list[Piece]) -> Interval:
    """Return the least and the greatest value, which are crossed if there is none."""
    return (pieces[0].span[0], max(piece.span[1] for piece in pieces)) if pieces else (1.0, 0.0)


def are_whole(pieces: list[Piece]) -> bool:
    """Return whether all the values are whole numbers."""
    return all(p.whole and p.start.is_integer() and p.step.is_integer() for p in pieces)


def nearest_piece(pieces: list[Piece], level: float) -> int:
    """Return the place of the piece that has the value nearest to ``level``."""
    return min(range(len(pieces)), key=lambda k: abs(pieces[k].nearest(level) - level))


def nearest_member(pieces: list[Piece], level: float) -> float:
    """Return the value nearest to ``level``, or inf if there is none."""
    return pieces[nearest_piece(pieces, level)].nearest(level) if pieces else math.inf
