"""How a model's quantities behave far along a ray, with rigorous enclosures."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from pyomo_ppr.maths.polynomial import Polynomial
from pyomo_ppr.model.auxiliaries import Auxiliary

if TYPE_CHECKING:
    from pyomo_ppr.functions.base import Function

_CANCELLED = 1e-14  # of the magnitude of its terms: what the rounding of the data can leave
_FAR = 1e12  # beyond this, a function's argument counts as near its limit
_LARGE = 1e100  # a function's range starts no farther out, so that sums of them stay finite
_HIGHEST_DEGREE = 64  # past this, exact arithmetic is slow


class UnknownCourseError(Exception):
    """The course of a quantity is more than is followed here."""


@dataclass(frozen=True, slots=True)
class Ball:
    """A number within ``radius`` of ``middle``, summed from terms of total magnitude ``size``."""

    middle: Any
    radius: Any = 0
    size: Any = 0

    @classmethod
    def around(cls, middle: Any, radius: Any = 0) -> Ball:
        return cls(middle, radius, abs(middle))

    @classmethod
    def between(cls, lower: Any, upper: Any) -> Ball:
        return cls.around((lower + upper) / 2, (upper - lower) / 2)

    def __bool__(self) -> bool:
        return bool(self.middle or self.radius)

    def __neg__(self) -> Ball:
        return Ball(-self.middle, self.radius, self.size)

    def __add__(self, other: Ball) -> Ball:
        return Ball(self.middle + other.middle, self.radius + other.radius, self.size + other.size)

    def __mul__(self, other: Ball) -> Ball:
        radius = 0
        if self.radius or other.radius:
            radius = abs(self.middle) * other.radius + self.radius * other.reach
        return Ball(self.middle * other.middle, radius, self.size * other.size)

    @property
    def reach(self) -> Any:
        return abs(self.middle) + self.radius

    @property
    def ends(self) -> tuple[Any, Any]:
        return self.middle - self.radius, self.middle + self.radius

    def sign(self) -> int:
        """Return the sign, if neither the radius nor the rounding of the data could turn it."""
        if not abs(self.middle) - self.radius > _CANCELLED * self.size:
            raise UnknownCourseError
        return 1 if self.middle > 0 else -1

    def inverse(self) -> Ball:
        self.sign()
        lower, upper = self.ends
        return Ball.between(1 / upper, 1 / lower)


ZERO = Ball(0)
Series = dict[int, Ball]  # a polynomial in the distance along the ray, with no zero in it


class Course(NamedTuple):
    """Far along the ray, a quantity is ``series`` plus something in the interval ``rest``.

    With no ``rest`` it is the series all along. If the rest tends to infinity, ``drift`` has
    its sign.
    """

    series: Series
    rest: tuple[Any, Any] | None = None
    drift: int = 0

    @property
    def is_constant(self) -> bool:
        return self.rest is None and not any(self.series)

    def limits(self) -> tuple[Any, Any]:
        """Return bounds that hold from some distance on; both are infinite if it runs away."""
        low, high = self.rest or (0, 0)
        if top := max(self.series, default=0):
            sign = self.series[top].sign()
            if math.inf == (-low if sign > 0 else high):
                raise UnknownCourseError
            return sign * math.inf, sign * math.inf
        if self.drift:
            return self.drift * math.inf, self.drift * math.inf
        lower, upper = self.series.get(0, ZERO).ends
        return lower + low, upper + high


class Courses:
    """The courses of variables, from which those of auxiliaries and polynomials follow.

    ``number`` turns data into what is computed with: fractions for a proof, and floats for a
    guess. A guess may take for zero a coefficient that is only ``negligible`` beside its terms.
    """

    def __init__(self, number: Callable[[Any], Any], negligible: float = 0.0) -> None:
        self._number, self._negligible = number, negligible
        self._known: dict[int, Course] = {}
        self.surely_defined = True  # whether every constant argument is inside its domain

    def add_variable(self, variable: int, start: Ball, step: Any) -> None:
        self._known[variable] = Course(_without_zeros({0: start, 1: Ball.around(step)}))

    def add_auxiliary(self, symbol: int, auxiliary: Auxiliary) -> None:
        above, *below = (self.of(p) for p in auxiliary.polynomials)
        if (curve := auxiliary.curve()) is not None:
            follow = self._at_constant if above.is_constant else self._towards_infinity
            self._known[symbol] = follow(curve[0], above)
        else:
            self._known[symbol] = self._quotient(above, below[0]) if below else above

    def of(self, p: Polynomial) -> Course:
        """Return the course of a polynomial."""
        series: Series = {}
        rests, drifts = [], set()
        for monomial, c in p.items():
            term = _product((self._known[v] for v in monomial), Ball.around(self._number(c)))
            for k, a in term.series.items():
                series[k] = series[k] + a if k in series else a
            if term.rest is not None:
                rests.append(term.rest)
                drifts.add(term.drift)
        if self._negligible:
            series = {k: a for k, a in series.items() if not k or not self._is_negligible(a)}
        if not rests:
            return Course(_without_zeros(series))
        low, high = (sum(ends) for ends in zip(*rests, strict=True))
        rises, falls = 1 in drifts and low > -math.inf, -1 in drifts and high < math.inf
        return Course(_without_zeros(series), (low, high), rises - falls)

    def _is_negligible(self, a: Ball) -> bool:
        return abs(a.middle) <= a.radius + self._negligible * a.size

    def _at_constant(self, function: Function, argument: Course) -> Course:
        lower, upper = argument.limits()
        start, stop = function.domain
        poles = any(lower <= point <= upper for point in function.undefined)
        self.surely_defined &= start <= lower and upper <= stop and not poles
        low, high = _image(function, lower, upper)
        if not -math.inf < low <= high < math.inf:
            raise UnknownCourseError
        return Course(_without_zeros({0: Ball.between(self._number(low), self._number(high))}))

    def _towards_infinity(self, function: Function, argument: Course) -> Course:
        limit, other = argument.limits()
        if limit != other or abs(limit) < math.inf:
            raise UnknownCourseError
        lower, upper = sorted((limit, math.copysign(_FAR, limit)))
        low, high = _image(function, lower, upper)
        inside = function.domain[0] <= lower and upper <= function.domain[1]
        if not inside or not low <= high or (low, high) == (-math.inf, math.inf):
            raise UnknownCourseError
        trend = int(function.trend(np.array([lower]), np.array([upper]))[0])
        drift = trend if limit > 0 else -trend
        runs_away = high == math.inf if drift > 0 else low == -math.inf
        rest = self._number(min(low, _LARGE)), self._number(max(high, -_LARGE))
        return Course({}, rest, drift * runs_away)

    def _quotient(self, above: Course, below: Course) -> Course:
        """Return the course of a ratio of polynomials, by long division."""
        if above.rest is not None or below.rest is not None or not below.series:
            raise UnknownCourseError
        lower_terms, remainder = dict(below.series), dict(above.series)
        top = max(lower_terms)
        inverse, series = lower_terms.pop(top).inverse(), {}
        for k in range(max(remainder, default=0), top - 1, -1):
            part = series[k - top] = remainder.pop(k, ZERO) * inverse
            for j, c in lower_terms.items():
                remainder[k - top + j] = remainder.get(k - top + j, ZERO) + -part * c
        vanishing = self._number(1 / _FAR)
        rest = (-vanishing, vanishing) if any(remainder.values()) else None
        return Course(_without_zeros(series), rest)


def _image(function: Function, lower: Any, upper: Any) -> tuple[float, float]:
    left, right = float(lower), float(upper)
    left = math.nextafter(left, -math.inf) if left > lower else left
    right = math.nextafter(right, math.inf) if right < upper else right
    with np.errstate(all="ignore"):
        low, high = function.image(np.array([left]), np.array([right]))
    return float(low[0]), float(high[0])


def _without_zeros(series: Series) -> Series:
    return {k: a for k, a in series.items() if a}


def _product(factors: Iterable[Course], coefficient: Ball) -> Course:
    series, vague = _without_zeros({0: coefficient}), []
    for factor in factors:
        if factor.rest is not None:
            vague.append(factor)
            continue
        new: Series = {}
        for i, a in series.items():
            for j, b in factor.series.items():
                new[i + j] = new[i + j] + a * b if i + j in new else a * b
        series = _without_zeros(new)
        if max(series, default=0) > _HIGHEST_DEGREE:
            raise UnknownCourseError
    if not vague or not series:
        return Course(series)
    if len(vague) > 1 or max(series) > 0:
        raise UnknownCourseError
    (own, rest, drift), scale = vague[0], series[0]
    assert rest is not None
    sign, corners = scale.sign(), [a * b for a in scale.ends for b in rest]
    return Course(
        {k: scale * a for k, a in own.items()}, (min(corners), max(corners)), drift * sign
    )
