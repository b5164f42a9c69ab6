"""Interval arithmetic on single ranges, rounded outwards, for the core's loops."""

import cython

if not cython.compiled:
    from pyomo_ppr.maths.floats import divide, down, up
    from pyomo_ppr.maths.libm import INFINITY, copysign, fabs, pow, sqrt

TINY = 1e-290  # a product that is smaller may have lost any of its digits to underflow
ROOT_STEPS = 400  # the exponent 1/k is rounded, and the base's logarithm magnifies that

Pair = tuple[float, float]


def _corner(a: float, b: float) -> float:
    """Return a·b, in which 0·inf is 0 and an underflow keeps its sign."""
    if a == 0 or b == 0:
        return 0.0
    product = a * b
    return product if fabs(product) >= TINY else copysign(TINY, product)


def _outwards(low: float, high: float, steps: float) -> Pair:
    low = 0.0 if 0 < low <= TINY else min(low, 1e300)
    high = 0.0 if -TINY <= high < 0 else max(high, -1e300)
    return down(low, steps), up(high, steps)


def times(a_low: float, a_high: float, b_low: float, b_high: float) -> Pair:
    """Return the range of a product."""
    first, second = _corner(a_low, b_low), _corner(a_low, b_high)
    third, fourth = _corner(a_high, b_low), _corner(a_high, b_high)
    return _outwards(min(first, second, third, fourth), max(first, second, third, fourth), 0)


def _raised(x: float, exponent: int) -> float:
    result = x * x if exponent == 2 else pow(x, exponent)
    return result if fabs(result) >= TINY or x == 0 else copysign(TINY, result)


def power(lower: float, upper: float, exponent: int) -> Pair:
    """Return the range of a whole power."""
    if exponent == 1:
        return lower, upper
    first, second = _raised(lower, exponent), _raised(upper, exponent)
    touches_zero = exponent % 2 == 0 and lower < 0 < upper
    return _outwards(0.0 if touches_zero else min(first, second), max(first, second), 0)


def factor(low: float, high: float, other_low: float, other_high: float) -> Pair:
    """Return a range of x, given those of x·y and of y."""
    if other_low < 0 < other_high or (other_low <= 0 <= other_high and low <= 0 <= high):
        return -INFINITY, INFINITY
    least = -INFINITY if other_high == 0 else divide(1.0, other_high)
    most = INFINITY if other_low == 0 else divide(1.0, other_low)
    return times(low, high, least, most)


def _root(y: float, exponent: int) -> float:
    return copysign(sqrt(fabs(y)) if exponent == 2 else pow(fabs(y), 1.0 / exponent), y)


def roots(low: float, high: float, exponent: int, lower: float, upper: float) -> Pair:
    """Return the range of x in [lower, upper], given the range of x**exponent."""
    if exponent == 1:
        return low, high
    steps = 1 if exponent == 2 else ROOT_STEPS
    low, high = down(_root(low, exponent), steps), up(_root(high, exponent), steps)
    if exponent % 2:
        return low, high
    inner, outer = max(low, 0.0), max(high, 0.0)
    hole = inner * (1 - 1e-7)  # a side that misses by less may hold a point within tolerance
    return inner if lower > -hole else -outer, -inner if upper < hole else outer
