"""Functions of one variable. All that is used of each is its shape, and MPFR's rounded values."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import gmpy2
from gmpy2 import mpfr, mpq

from pyomo_ppr.proof.checker.arithmetic import INF, ONE, ZERO, Number, exact, finite, times

# The exponent is limited, since a huge or a tiny value would be a fraction of very many digits.
_DOWN = gmpy2.context(precision=160, emin=-1100, emax=1100, round=gmpy2.RoundDown)
_UP = gmpy2.context(_DOWN, round=gmpy2.RoundUp)
_QUARTER_TURN = mpq(_DOWN.const_pi()) / 2, mpq(_UP.const_pi()) / 2
_BEFORE, _AFTER = mpq(0.3678794411714423), mpq(0.36787944117144233)  # the doubles around 1/e
CODE_ERROR = 1e-14  # of one plus the value of a user's function
CONVEX, CONCAVE, MONOTONE, WAVE = 1, -1, 0, 2  # a wave is within ±1, with slopes within ±1
Piece = tuple[Number, Number, int]  # start, end and shape; it is monotone unless it is a wave


def _halves(left: int, right: int, end: Number = INF) -> list[Piece]:
    return [(-end, ZERO, left), (ZERO, end, right)]


# The pieces of each function's domain. "mean" is the log mean of x and 1.
SHAPES: dict[str, list[Piece]] = {
    "exp": [(-INF, INF, CONVEX)],
    **dict.fromkeys(("log", "log10", "mean"), [(ZERO, INF, CONCAVE)]),
    **dict.fromkeys(("abs", "cosh"), _halves(CONVEX, CONVEX)),
    **dict.fromkeys(("tanh", "atan", "asinh", "erf"), _halves(CONVEX, CONCAVE)),
    **dict.fromkeys(("asin", "atanh"), _halves(CONCAVE, CONVEX, ONE)),
    "sinh": _halves(CONCAVE, CONVEX),
    "acos": _halves(CONVEX, CONCAVE, ONE),
    "acosh": [(ONE, INF, CONCAVE)],
    "xlogx": [(ZERO, _BEFORE, CONVEX), (_BEFORE, _AFTER, WAVE), (_AFTER, INF, CONVEX)],
    "floor": [(-INF, INF, MONOTONE)],
    **dict.fromkeys(("sin", "cos"), [(-INF, INF, WAVE)]),
}
_HOLES = {"log": [0], "log10": [0], "mean": [0], "atanh": [-1, 1]}  # where there is no value


class Function(NamedTuple):
    """One of `SHAPES`, "pow" with an exponent that is a double other than 0 and 1, or a user's."""

    name: str
    exponent: Number = ZERO
    code: Any = None  # of a user's function, which is assumed to be accurate
    assumed: tuple[Piece, ...] = ()  # its shape

    def shape(self) -> list[Piece]:
        if self.name != "pow":
            return list(self.assumed) or SHAPES[self.name]
        if self.exponent.denominator == 1:
            return _halves(CONCAVE if self.exponent % 2 else CONVEX, CONVEX)
        return [(ZERO, INF, CONCAVE if 0 < self.exponent < 1 else CONVEX)]

    def holes(self) -> list[int]:
        if self.code is not None:
            ends = (end for piece in self.assumed for end in piece[:2] if finite(end))
            return [end for end in ends if not finite(self.below(1, end))]
        return [0] if self.exponent < 0 else _HOLES.get(self.name, [])

    def has_value(self, lower: Number, upper: Number) -> bool:
        """Return whether there is a value on all of an interval."""
        shape = self.shape()
        inside = shape[0][0] <= lower and upper <= shape[-1][1]
        return inside and not any(lower <= hole <= upper for hole in self.holes())

    def pieces(self, lower: Number, upper: Number) -> Iterator[Piece]:
        """Yield pieces that cover the part of an interval where there is a value."""
        if self.name not in ("sin", "cos") or not -1e9 < lower <= upper < min(lower + 13, 1e9):
            yield from self.shape()
            return
        # The multiples of π/2 are known only within a tiny interval, which is a piece of its own.
        first, last = (int(end // _QUARTER_TURN[0]) for end in (lower, upper))
        for k in range(first - 1, last + 2):
            start, end = (sorted(n * turn for turn in _QUARTER_TURN) for n in (k, k + 1))
            yield start[0], start[1], WAVE
            yield start[1], end[0], CONCAVE if (k + (self.name == "cos")) % 4 < 2 else CONVEX

    def below(self, sign: int, x: Number, from_left: bool = False) -> Number:
        """Return a number at most sign·f(x), or its limit where x is a pole or infinite."""
        if self.code is not None:
            try:
                value = exact(float(self.code(float(x))))
            except (ValueError, ArithmeticError, TypeError):
                return -INF
            return sign * value - exact(CODE_ERROR) * (1 + abs(value))
        if self.name == "xlogx":
            return times(x, Function("log").below(sign, x))
        if self.name == "mean":
            if x in (0, 1, INF):
                return sign * x
            return min(sign * (x - 1) / (s * Function("log").below(s, x)) for s in (1, -1))
        context = _DOWN if sign > 0 else _UP
        point = mpfr(x, 256, context)  # exact for a double, and for a multiple of our π/2
        if self.name == "pow":
            base = context.minus(point) if from_left and x == 0 else point  # 1/-0 is -inf
            level = context.pow(base, mpfr(self.exponent, 160, context))
        else:
            level = getattr(context, "rint_floor" if self.name == "floor" else self.name)(point)
        return sign * (mpq(level) if finite(level) else float(level))

    def least(self, sign: int, slope: Number, lower: Number, upper: Number, triples: Any) -> Number:
        """Bound sign·f(x) - slope·x from below on an interval, helped by triples of doubles."""
        least = INF
        for start, end, shape in self.pieces(lower, upper):
            a, b = max(start, lower), min(end, upper)
            if a > b or (a == b and a in self.holes()):
                continue
            if shape == WAVE:
                at_a = at_b = max(-1, self.below(sign, a) - (b - a)) if b - a < 2 else -1
            else:
                at_a, at_b = self.below(sign, a, end <= 0), self.below(sign, b, end <= 0)
            bound = min(at_a, at_b) + min(times(-slope, a), times(-slope, b))
            if slope and sign * shape == CONCAVE and finite(a) and finite(b):
                bound = min(at_a - slope * a, at_b - slope * b)
            for triple in triples if sign * shape == CONVEX else ():
                if start < triple[0] < triple[1] < triple[2] < end:
                    bound = max(bound, self._by_chords(sign, slope, a, b, triple))
            least = min(least, bound)
        return least

    def _by_chords(self, sign: int, slope: Number, a: Number, b: Number, triple: list) -> Number:
        """A convex function lies above the line of any chord, beyond that chord's ends."""
        low = {x: self.below(sign, x) - slope * x for x in triple}
        high = {x: -self.below(-sign, x) - slope * x for x in triple}
        if not all(map(finite, [*low.values(), *high.values()])):
            return -INF
        p, q, r = triple
        least = INF
        for far, near, start, end in (q, p, -INF, p), (r, q, p, q), (p, q, q, r), (q, r, r, INF):
            rate = (low[near] - high[far]) / (near - far)
            if max(start, a) <= min(end, b):
                for x in max(start, a), min(end, b):
                    least = min(least, low[near] + times(rate, x - near))
        return least
