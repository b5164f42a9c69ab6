"""Random factors such as log(3xy + 0.01), nested, and fitted to their domains."""

import math
from typing import NamedTuple

from examples.instances import operate


class Piece(NamedTuple):
    """A product of factors, in the format of examples/instances.py, and an interval around it."""

    factors: list
    low: float
    high: float


def constant(value):
    return [[value, []]]


def times(first, second):
    corners = [a * b for a in first[1:] for b in second[1:]]
    return Piece(first.factors + second.factors, min(corners), max(corners))


def _near(rng):
    """A distance from a pole."""
    return 10 ** rng.choice([rng.uniform(-7, -2), rng.uniform(-2, 0.5), rng.uniform(-2, 0.5)])


def _positive(rng):
    low = _near(rng)
    return low, low + 10 ** rng.uniform(-1, 3)


def _from_zero(rng):
    """This may start at the domain's end, or before it so that the domain bounds the argument."""
    high = 10 ** rng.uniform(-2, 3)
    return rng.choice([0, 0, -0.3 * high, rng.uniform(0, 0.9) * high]), high


def _around_zero(reach):
    def draw(rng):
        width = reach * 10 ** rng.uniform(-1.5, 0)
        low = rng.uniform(-1.2, 0.2) * width
        return low, low + width

    return draw


def _unit(rng):
    return rng.choice([-1, -1.2, rng.uniform(-1, 0)]), rng.choice([1, 1.2, rng.uniform(0, 1)])


def _between_poles(pole, period=0):
    def draw(rng):
        centre = period * rng.randint(-2, 2)
        return centre - pole / (1 + _near(rng)), centre + pole / (1 + _near(rng))

    return draw


# For each function, how to draw the interval that its argument covers.
_ARGUMENTS = {
    **dict.fromkeys(["log", "log10"], _positive),
    **dict.fromkeys(["exp", "sinh", "cosh", "tanh"], _around_zero(15)),
    **dict.fromkeys(["sin", "cos", "floor", "ceil"], _around_zero(25)),
    **dict.fromkeys(["abs", "atan", "asinh"], _around_zero(100)),
    **dict.fromkeys(["asin", "acos"], _unit),
    "sqrt": _from_zero,
    "acosh": lambda rng: tuple(1 + end for end in _from_zero(rng)),
    "atanh": _between_poles(1),
    "tan": _between_poles(math.pi / 2, math.pi),
}
_COMMON = ["exp", "log", "sqrt", "abs", "power", "power"]
NAMES = [*_ARGUMENTS, "power", "inverse_power", "exponential", "x_to_y", "max", "min"]


def _fitted(piece, low, high):
    """Return terms that map the piece's interval onto another."""
    slope = (high - low) / (piece.high - piece.low)
    if low == 0 and piece.low != 0:  # written as a difference, the domain's end is exact
        return [[slope, [["sum", [[1.0, piece.factors], [-piece.low, []]]]]]]
    offset = low - slope * piece.low
    return [[slope, piece.factors]] + constant(offset) * (offset != 0)


def _image(function, low, high):
    """Return the range of a function whose extremes are at the ends, at 0 or at -1 or 1."""
    found = []
    for point in (p for p in (low, high, -1, 0, 1) if low <= p <= high):
        try:
            found.append(function(point))
        except ValueError:
            continue
    return min(found), max(found)


def _argument(rng, variable, depth):
    kind = rng.random()
    if kind < 0.25 and depth:
        return draw_function(rng, variable, depth - 1)
    first, second = variable(), variable()
    if kind < 0.4:
        return times(first, second)
    if kind < 0.55 and first != second:
        weight = (first.high - first.low) / (second.high - second.low)
        terms = [[1.0, first.factors], [-weight, second.factors]]
        ends = first.low - weight * second.high, first.high - weight * second.low
        return Piece([["sum", terms]], *ends)
    return first


def draw_function(rng, variable, depth=2):
    """Return a `Piece` with one function. ``variable()`` draws the piece of a plain variable.

    It raises ValueError or ArithmeticError now and then, when an argument comes out constant.
    """
    name, inner = rng.choice(NAMES + _COMMON), _argument(rng, variable, depth)
    if name in ("max", "min"):
        ends = _around_zero(10)(rng)
        other = rng.choice([_fitted(variable(), *ends), constant(rng.uniform(*ends))])
        return Piece([[name, _fitted(inner, *ends), other]], *ends)
    if name == "x_to_y":
        base, exponent = (rng.uniform(0.05, 1), rng.uniform(1.5, 6)), _around_zero(4)(rng)
        corners = [a**b for a in base for b in exponent]
        factor = ["pow", _fitted(inner, *base), _fitted(variable(), *exponent)]
        return Piece([factor], min(corners), max(corners))
    if name == "exponential":
        base, ends = rng.choice([0.5, 0.9, 2, 10]), _around_zero(6)(rng)
        factor = ["pow", constant(base), _fitted(inner, *ends)]
        return Piece([factor], *_image(lambda t: base**t, *ends))

    extra = []
    if name == "power":
        name, extra, ends = "pow", [rng.choice([0.1, 0.5, 0.6, 1.5, 1.852, 2.5])], _from_zero(rng)
    elif name == "inverse_power":
        name, extra, ends = "pow", [rng.choice([-0.3, -0.5, -1.3])], _positive(rng)
    else:
        ends = _ARGUMENTS[name](rng)
    if ends[0] <= inner.low and inner.high <= ends[1]:
        ends, argument = inner[1:], [[1.0, inner.factors]]
    else:
        argument = _fitted(inner, *ends)
    image = (-1, 1) if name in ("sin", "cos") else _image(lambda t: operate(name, t, *extra), *ends)
    return Piece([[name, argument, *map(constant, extra)]], *image)
