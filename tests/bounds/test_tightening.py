"""Tightening by LPs, against SciPy."""

import math

import numpy as np
import pytest

from pyomo_ppr.bounds.obbt import extreme_values
from pyomo_ppr.maths.clock import Clock
from tests.linear import by_scipy, program, random_program

INF = math.inf


@pytest.mark.parametrize("seed", range(4))
def test_the_extreme_values_of_each_column(seed):
    lp = random_program(np.random.default_rng(seed))
    box = extreme_values(lp, range(5))
    for v, unit in enumerate(np.eye(5)):
        least, most = by_scipy(lp, cost=unit).fun, -by_scipy(lp, cost=-unit).fun
        assert least - 1e-3 <= box.lower[v] <= least + 1e-12
        assert most - 1e-12 <= box.upper[v] <= most + 1e-3


def test_free_columns_and_the_rows_that_bound_them():
    matrix = [[1, 1, 0], [1, -1, 0], [1, 0, -1]]
    lp = program([0] * 3, matrix, [-1, -3, -INF], [5, 1, 9], [-INF] * 3, [INF] * 3)
    used = np.zeros(3, bool)
    box = extreme_values(lp, [0], used=used)
    assert (box.lower[0], box.upper[0]) == pytest.approx((-2, 3))
    assert used.tolist() == [True, True, False]
    box = extreme_values(lp, [2])
    assert (box.lower[2], box.upper[2]) == pytest.approx((-11, INF))


def test_an_infeasible_program_and_a_clock_that_has_run_out():
    lp = program([0, 0], [[1, 1], [1, 0], [1, 1]], [3, 0, -INF], [INF, 9, 2], [0, 0], [5, 5])
    used = np.zeros(3, bool)
    assert extreme_values(lp, [0, 1], used=used) is None
    assert used.tolist() == [True, False, True]
    assert extreme_values(lp, [0, 1], Clock(0)).upper.tolist() == [5, 5]
