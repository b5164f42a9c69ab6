"""Optima on a pole, a step or the end of a domain, where rounding must not hide the point."""

import math

import pyomo.environ as pyo
import pytest
from pyomo.gdp import Disjunction

from pyomo_ppr import PPRError
from tests.support import is_optimal, least, model, optimise, quiet

pytestmark = quiet


def assert_closes_at(m, optimum):
    results = optimise(m, node_limit=500)
    assert is_optimal(results)
    assert results.incumbent_objective == pytest.approx(optimum, rel=2e-4, abs=2e-6)


@pytest.mark.parametrize(
    ("row", "root"),
    [
        (lambda m: pyo.log(3 * m.x) == 0, 1 / 3),
        (lambda m: abs(m.x**2 - 2) <= 0, 2**0.5),
        (lambda m: abs(3e3 * m.x - 1e3) == 0, 1 / 3),
        (lambda m: (1 + m.y) * pyo.log(3 * m.x) == 0, 1 / 3),
    ],
)
def test_a_row_that_pins_a_function_to_zero(row, root):
    m = model(lambda m: abs(m.x * m.y - 1) + pyo.exp(m.x), row, x=(-1, 3), y=(0, 3))
    assert_closes_at(m, max(1, 3 * root - 1) + math.exp(root))


@pytest.mark.parametrize(
    ("objective", "optimum"),
    [
        (lambda m: pyo.ceil(m.x + 1), 6),
        (lambda m: pyo.ceil(2 * m.x - 0.5 * m.y), 9),
        (lambda m: -pyo.floor(m.x + m.y), -3),
    ],
)
def test_a_sum_whose_range_ends_on_a_step(objective, optimum):
    assert_closes_at(model(objective, x=(1, 5), y=(2, 4)), optimum)


def test_a_sum_that_floats_round_keeps_its_slack():
    m = model(lambda m: pyo.ceil(m.x + m.y - 0.3), x=(0, 0.1), y=(0, 0.2))
    assert optimise(m, node_limit=50).objective_bound >= math.ceil(0.1 + 0.2 - 0.3) == 1


def test_the_only_point_is_at_the_end_of_a_domain():
    m = model(lambda m: pyo.sqrt((m.x - 1) * (2 * m.x + 2)), lambda m: 3 * m.x**2 <= 3, x=(0, 10))
    assert_closes_at(m, 0)


def test_a_denominator_that_ends_at_zero_keeps_its_sign():
    m = least(lambda m: m.x, lambda m: 1 / ((3 * m.x - 1) * (m.x + 1)) >= 1, x=(-1, 3))
    assert_closes_at(m, 1 / 3)


def test_an_optimum_beside_a_pole_of_tan():
    assert_closes_at(least(lambda m: 2 ** pyo.tan(3 * m.x), x=(0, 4)), 0)


@pytest.mark.parametrize("span", [(0, 10), (-1, 10)])
def test_zero_over_zero_is_ruled_out(span):
    n = pyo.Var(domain=pyo.Integers, bounds=span)
    m = least(lambda m: pyo.atan((m.x - 1) / m.n) + abs(m.n), x=(-4, 4), n=n)
    assert_closes_at(m, 1 - math.atan(5))


def test_a_disjunct_that_divides_by_zero_is_not_selected():
    m = least(lambda m: m.x + m.z, lambda m: m.y <= 0, x=(0, 4), y=(0, 4), z=(0, 9))
    m.d = Disjunction(expr=[[m.z >= pyo.atan(m.x / m.y)], [m.z >= 2]])
    assert_closes_at(m, 2)


def test_an_infinite_slope_does_not_stop_the_search_for_a_ray():
    m = model(lambda m: (2 * m.x - 0.3) * 1.5 * m.y, x=(None, None), y=(0, 4))
    wave = 2 * m.x**0.6 + pyo.sin((m.y - 0.3) * (0.5 * m.x + 1))
    m.d = Disjunction(expr=[[(m.y + 1) * (0.5 * m.x + 1) <= 0], [wave <= 0.5]])
    results = optimise(m, node_limit=50)
    assert results.objective_bound >= results.incumbent_objective >= 0


def test_a_denominator_that_cancels_inside_a_function_is_refused():
    m = least(lambda m: pyo.sqrt((m.x + 2) / (m.x - m.x)), x=(0, 1))
    with pytest.raises(PPRError, match="no numeric value"):
        optimise(m)
