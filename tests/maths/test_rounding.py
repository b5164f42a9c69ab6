"""The allowances for rounding, against exact fractions."""

import math
from fractions import Fraction

import numpy as np
import pytest

from pyomo_ppr.maths import rounding
from pyomo_ppr.maths.duality import lower_sum


def numbers(rng, count):
    return rng.normal(size=count) * 10.0 ** rng.integers(-8, 9, count)


@pytest.mark.parametrize("count", [2, 5, 30])
def test_a_product_and_a_sum_lie_within_their_allowances(count):
    rng = np.random.default_rng(count)
    for _ in range(50):
        x = numbers(rng, count).tolist()
        product, steps = math.prod(x), count - 1
        assert (
            rounding.down(product, steps)
            <= math.prod(map(Fraction, x))
            <= rounding.up(product, steps)
        )
        missed = abs(Fraction(np.cumsum(x)[-1]) - sum(map(Fraction, x)))
        assert missed <= rounding.error(sum(map(abs, x)), steps) < 1e-13 * sum(map(abs, x))


def test_zero_and_infinity_stay():
    ends = np.array([0.0, np.inf, -np.inf])
    assert rounding.down(ends).tolist() == rounding.up(ends).tolist() == ends.tolist()


def test_a_lower_sum_is_below_the_exact_sum_of_the_products():
    rng = np.random.default_rng(0)
    for _ in range(50):
        a, b = numbers(rng, 6), numbers(rng, 6)
        exact = sum(Fraction(p) * Fraction(q) for p, q in zip(a, b, strict=True))
        assert exact - 1e-14 * np.abs(a * b).sum() <= lower_sum(a * b) <= exact


@pytest.mark.parametrize("odd", [math.inf, -math.inf, math.nan])
def test_a_sum_that_overflowed_proves_nothing(odd):
    assert lower_sum(np.array([1.0, odd])) == -math.inf
    assert lower_sum(np.zeros(0)) == 0
