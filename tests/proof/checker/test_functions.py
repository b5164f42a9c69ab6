"""The checker's bounds on functions, against the C library's values on a grid."""

import math
import random

import pytest

from pyomo_ppr.proof.checker.arithmetic import INF, down, exact
from pyomo_ppr.proof.checker.functions import SHAPES, Function

FORMULAS = {
    "abs": abs,
    "mean": lambda x: (x - 1) / math.log(x) if x != 1 else 1.0,
    "xlogx": lambda x: x * math.log(x),
}
FUNCTIONS = [
    *map(Function, SHAPES),
    *(Function("pow", exact(p)) for p in (-3, -2, -1, -0.5, 0.3, 1.5, 2, 3, 20)),
]


def value(function, x):
    try:
        if function.name == "pow":
            return math.pow(x, float(function.exponent))
        return (FORMULAS.get(function.name) or getattr(math, function.name))(x)
    except ValueError:
        return None


@pytest.mark.parametrize("function", FUNCTIONS, ids=lambda f: f"{f.name}{float(f.exponent) or ''}")
def test_no_value_is_below_a_bound_and_a_short_range_has_a_tight_one(function):
    rng, tight = random.Random(str(function)), 0
    for _ in range(120):
        width = rng.choice([1e-4, 0.3, 2, 8, 20])
        lower = rng.choice([0.0, 1.0, -1.0, rng.uniform(-1, 1), rng.uniform(-7, 7)])
        lower -= width * rng.choice([0, 0, 1])
        sign, slope = rng.choice([1, -1]), rng.choice([0.0, rng.uniform(-2, 2)])
        grid = [lower + width * (k / 40) for k in range(41)]
        steps = ((rng.choice(grid), rng.choice([1e-6, 0.5, 3])) for _ in range(12))
        triples = [[exact(x - h), exact(x), exact(x + h)] for x, h in steps]
        ends = [exact(grid[0]), exact(grid[-1])]
        if is_open := rng.random() < 0.15:
            ends = rng.choice([[-INF, ends[1]], [ends[0], INF]])
        bound = function.least(sign, exact(slope), *ends, triples)
        values = [sign * y - slope * x for x in grid if (y := value(function, x)) is not None]
        if values:
            assert bound <= min(values) + 1e-14 * (abs(min(values)) + 30)
        if width < 1e-3 and len(values) == 41 and not is_open and function.has_value(*ends):
            tight += 1
            assert bound >= min(values) - 1e-3 * (abs(min(values)) + 1)
    assert tight


@pytest.mark.parametrize("name", ["exp", "log", "sin", "erf", "mean", "xlogx", "atanh"])
def test_an_irrational_value_is_enclosed_strictly(name):
    low, high = (sign * Function(name).below(sign, exact(0.75)) for sign in (1, -1))
    assert 0 < high - low < 1e-45
    assert float(low) == pytest.approx(value(Function(name), 0.75), rel=1e-15)


def test_the_extremes_between_two_pieces_count():
    assert Function("sin").least(-1, 0, exact(1), exact(2), []) <= -1
    assert Function("xlogx").least(1, 0, exact(0), exact(1), []) < -Function("exp").below(
        1, exact(-1)
    )


def test_rounding_is_downwards_at_any_size():
    for x in exact(1) / 3, -exact(1) / 10, exact(10**400), exact(1) / 10**400, -exact(1) / 10**400:
        assert down(x) < x
        assert down(x) == exact(float(down(x)))
    assert down(-exact(10**400)) == -INF
