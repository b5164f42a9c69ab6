"""What the solver and the transformations ask of a function, and the generic answers.

A new function gives its ``name``, ``value``, ``slope`` and ``second``, and where they apply its
``domain``, ``breaks`` and ``undefined`` points. All else follows from those.
"""

from __future__ import annotations

import math
import threading
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, ClassVar

import numpy as np

from pyomo_ppr.functions import enclosures, scalars
from pyomo_ppr.functions.lines import Lines
from pyomo_ppr.functions.pieces import Pieces
from pyomo_ppr.functions.precision import HUGE, RELATIVE, TINY
from pyomo_ppr.functions.ranges import each
from pyomo_ppr.maths.polynomial import Array

Pair = tuple[Array, Array]

REGISTERED: dict[str, Function] = {}


def register(*functions: Function) -> None:
    """Make functions known by their names."""
    REGISTERED.update({function.name: function for function in functions})


@dataclass(frozen=True)
class Function:
    """A function of one variable: immutable, hashable and equal by value.

    Methods work elementwise on 1-D float arrays, accept infinite ends, and must be called with
    NumPy's warnings off. Every bound and line is moved to the safe side of its rounding error.

    Attributes:
        name: What Pyomo calls it, if Pyomo has it.
        domain: The closed hull of where it is defined.
        codomain: Bounds on all its values.
        breaks: The points inside the domain, in order, where its curvature or trend changes.
        kinks: The breaks at which its slope jumps, in the direction of its curvature.
        undefined: The points of the domain that have no value. Those inside are also breaks.
        turns: The points besides the breaks where its second derivative turns. Only a function
            that states them can be part of a `Composite`.
        corners: Points that every grid should have, since the function is linear between them.
        two_valued: Whether it takes only the two ends of its codomain.
        root: A point at which a computed value of zero is exact, and not an underflow.
    """

    # A subclass may give these as constants or as properties.
    name: ClassVar[Any]
    domain: ClassVar[Any] = (-math.inf, math.inf)
    codomain: ClassVar[Any] = (-math.inf, math.inf)
    breaks: ClassVar[Any] = ()
    kinks: ClassVar[Any] = ()
    undefined: ClassVar[Any] = ()
    turns: ClassVar[Any] = None
    corners: ClassVar[Any] = ()
    two_valued: ClassVar[bool] = False
    root = 0.0

    def value(self, x: Array) -> Array:
        """Return f(x), which is NaN or infinite where Pyomo could not evaluate it."""
        raise NotImplementedError

    def slope(self, x: Array) -> Array:
        """Return f'(x)."""
        raise NotImplementedError

    def second(self, x: Array) -> Array:
        """Return f''(x)."""
        raise NotImplementedError

    def inverse(self, y: Array, lower: Array, upper: Array) -> Array:
        """Return the x with f(x) = y in an interval within one piece, or NaN to have it sought.

        The answer is checked before it is used, so a formula only saves time.
        """
        return np.full(len(y), np.nan)

    def limit(self, point: float, towards: float) -> float:
        """Return the limit at an undefined point from one side. By default it is a pole."""
        beside = self.value(np.array([math.nextafter(point, towards)]))
        return math.copysign(math.inf, beside[0])

    def error(self, x: Array, y: Array) -> Array:
        """Return a finite bound on the error of the computed value y of f(x)."""
        return RELATIVE * np.minimum(np.abs(y), HUGE) + TINY * (x != self.root)

    def slope_error(self, x: Array) -> Array | None:
        """Return a bound on the error of the slope, or None if it is as good as a formula's."""
        return None

    def scalar(self) -> scalars.Scalar:
        """Return what evaluates the function at one point."""
        kind = type(self)
        ours = kind.__module__.startswith(__package__) and kind.__name__ in scalars.ELEMENTARY
        return scalars.Elementary(self) if ours else scalars.Scalar(self)

    def lines(self) -> Lines:
        """Return a new object that gives ranges and lines on one interval at a time."""
        names = ("image", "preimage", "support")
        own = {name for name in names if getattr(type(self), name) is not getattr(Function, name)}
        with np.errstate(all="ignore"):
            return Lines(self.scalar(), own)

    @property
    def _lines(self) -> Lines:
        local = vars(self).setdefault("_local", threading.local())
        if not hasattr(local, "lines"):
            local.lines = self.lines()
        return local.lines

    def __getstate__(self) -> dict[str, Any]:
        return {name: part for name, part in vars(self).items() if name != "_local"}

    @cached_property
    def pieces(self) -> Pieces:
        """The pieces between the breaks, with the signs of the derivatives inside each."""
        edges = np.array([self.domain[0], *self.breaks, self.domain[1]])
        reach = 1.0 + 2 * np.abs(edges[np.isfinite(edges)]).max(initial=0.0)
        finite = edges.clip(-2 * reach, 2 * reach)
        inside = (finite[:-1] + finite[1:]) / 2
        with np.errstate(all="ignore"):
            curvatures = np.where(self.second(inside) < 0, -1, 1)
            trends = np.where(self.slope(inside) < 0, -1, 1)
            least, most = self._hull_of_ends(edges[1:-1], edges[1:-1])
        return Pieces(edges, curvatures, trends, least, most)

    def clipped(self, lower: Array, upper: Array) -> Pair:
        """Return the part of each interval that is in the domain."""
        return np.maximum(lower, self.domain[0]), np.minimum(upper, self.domain[1])

    def ends(self, lower: Array, upper: Array) -> Pair:
        """Return the values at the ends, or the limits from inside where there are none."""
        left, right = self.value(lower), self.value(upper)
        for point, from_right, from_left in self._limits:
            left = np.where(lower == point, from_right, left)
            right = np.where(upper == point, from_left, right)
        return left, right

    def image(self, lower: Array, upper: Array) -> Pair:
        """Return the range over the defined points of each interval; (inf, -inf) if it has none."""
        return each(self._lines.generic_image, lower, upper)

    def preimage(self, lower: Array, upper: Array, low: Array, high: Array) -> Pair:
        """Return the part of each interval that holds every x with f(x) in [low, high].

        Its ends are crossed if there is no such x.
        """
        return each(self._lines.generic_preimage, lower, upper, low, high)

    def curvature(self, lower: Array, upper: Array) -> Array:
        """Return 1 where f is convex on the interval, -1 where concave, or else 0."""
        return self.pieces.runs.curvature[self.pieces.run(lower, upper)]

    def trend(self, lower: Array, upper: Array) -> Array:
        """Return 1 where f never falls on the interval, -1 where it never rises, or else 0."""
        return self.pieces.runs.trend[self.pieces.run(lower, upper)]

    def below(self, lower: Array, upper: Array, at: Array) -> Pair:
        """Return the slope and intercept of a line under f on each interval, tightest at ``at``.

        Where there is none, the slope is 0 and the intercept is -inf.
        """
        return self.support(1, lower, upper, at)

    def above(self, lower: Array, upper: Array, at: Array) -> Pair:
        """Return a line over f, as ``below`` does; where there is none the intercept is inf."""
        slope, intercept = self.support(-1, lower, upper, at)
        return -slope, -intercept

    def support(self, side: int, lower: Array, upper: Array, at: Array) -> Pair:
        """Return a line under ``side`` · f, for a side of 1 or -1."""
        return each(partial(self._lines.generic_support, side), lower, upper, at)

    def enclosure(self, breakpoints: Array) -> Pair:
        """Return the x and y of vertices, a row for each interval, whose hull holds the graph.

        A row starts and ends with the computed points of the graph at its breakpoints, which
        neighbours can therefore share. Some y is not finite where f is unbounded.
        """
        points = np.asarray(breakpoints, dtype=float)
        return enclosures.vertices(self, points[:-1], points[1:])

    @cached_property
    def _limits(self) -> list[tuple[float, float, float]]:
        return [(p, self.limit(p, math.inf), self.limit(p, -math.inf)) for p in self.undefined]

    def _hull_of_ends(self, lower: Array, upper: Array) -> Pair:
        left, right = self.ends(lower, upper)
        left_error, right_error = self.error(lower, left), self.error(upper, right)
        low = np.minimum(left - left_error, right - right_error)
        return low, np.maximum(left + left_error, right + right_error)
