"""Sums of squares, against exact fractions."""

from fractions import Fraction

import numpy as np
import pytest

from pyomo_ppr.maths.quadratics import as_squares
from tests.structures import exactly
from tests.support import quiet

pytestmark = quiet


def form_of(matrix):
    pairs = zip(*np.triu_indices(len(matrix)), strict=True)
    return {(int(i), int(j)): float(matrix[i, j]) * (1 + int(i != j)) for i, j in pairs}


def total_of(weights, lines, x):
    levels = [exactly({(v,): c for v, c in line.items()}, x) for line in lines]
    return sum(Fraction(w) * t**2 for w, t in zip(weights, levels, strict=True))


@pytest.mark.parametrize("spread", [0, 6])
@pytest.mark.parametrize("rank", [1, 3, 5])
def test_the_squares_are_never_above_the_form(rank, spread):
    rng = np.random.default_rng(rank)
    for _ in range(5):
        units = 10 ** rng.uniform(-spread, spread, 5)
        factor = rng.normal(size=(rank, 5))
        form = form_of((factor.T @ factor) * np.outer(units, units))
        weights, lines, shortfall = as_squares(form, 1 / units)
        # A form is least, and most easily overstated, along its last singular vector.
        flat = np.linalg.svd(factor)[2][-1]
        for x in [flat / units, *(rng.uniform(-1, 1, (4, 5)) / units)]:
            total = total_of(weights, lines, x)
            assert exactly(form, x) - 1e-9 <= total - Fraction(shortfall) <= exactly(form, x)


@pytest.mark.parametrize("cross", [2.1, 2 + 1e-6, -2 - 1e-9])
def test_a_form_that_is_barely_not_convex_is_refused(cross):
    assert as_squares({(0, 0): 1, (0, 1): cross, (1, 1): 1}, np.ones(2)) is None
    assert as_squares({(0, 0): 1, (0, 1): cross}, np.ones(2)) is None


def test_a_singular_form_on_free_variables_serves_only_if_it_is_exact():
    free = np.full(2, np.inf)
    assert as_squares({(0, 0): 1, (0, 1): -6, (1, 1): 9}, free) == ([1], [{0: 1, 1: -3}], 0)
    assert as_squares({(0, 0): 1, (0, 1): -6, (1, 1): 9 - 1e-14}, free) is None


def test_the_shortfall_covers_the_rounding_of_small_forms():
    rng = np.random.default_rng(0)
    for _ in range(100):
        factor = rng.normal(size=(2, 2))
        form = form_of(factor.T @ factor)
        weights, lines, shortfall = as_squares(form, np.ones(2))
        for x in ([1, 1], [1, -1]):
            assert total_of(weights, lines, x) - Fraction(shortfall) <= exactly(form, x)
