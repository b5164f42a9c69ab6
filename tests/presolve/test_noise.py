"""Where large data cancel in presolve's exact fractions, their last bits decide nothing."""

import pyomo.environ as pyo
import pytest

from tests.support import is_optimal, least, optimise

WIDE, UNIT = (0, 1e13), (0, 1)


def fixed_square(factor, level):
    rows = lambda m: m.x == level, lambda m: factor * m.x**2 == factor * level**2
    return least(lambda m: m.x * m.y, *rows, x=(0, level), y=(1, 2)), level


def with_a_remainder(factor, level):
    rows = lambda m: m.x == level, lambda m: factor * m.x**2 + m.n == factor * level**2 + 1
    return least(lambda m: m.n * m.y, *rows, x=WIDE, y=(1, 2), n=pyo.Var(within=pyo.Binary)), 1


def through_a_chain(factor, level):
    rows = (
        lambda m: m.x == level / 100 + factor,
        lambda m: m.z == m.x - level / 100,
        lambda m: 1e6 * m.z + m.u * m.v == 1e6 * factor,
    )
    return least(lambda m: m.y**2, *rows, x=WIDE, z=(0, 9), y=(1, 2), u=(0, 0), v=UNIT), 1


def at_a_singletons_bound(factor, level):
    row = lambda m: factor * m.x + m.u * m.y == factor * level**2 + 1  # noqa: E731
    return least(lambda m: m.y**2, row, x=(0, level**2), y=UNIT, u=UNIT), 1


def under_a_big_m(factor, level):
    rows = lambda m: m.x <= factor + level**2 * (1 - m.b), lambda m: m.x * m.y >= factor
    binary = pyo.Var(within=pyo.Binary)
    return least(lambda m: 2 - m.b, *rows, x=(0, 9), y=UNIT, b=binary), 1


@pytest.mark.parametrize("factor", [1.1, 0.7, 2.3, 0.1])
@pytest.mark.parametrize("build", [fixed_square, with_a_remainder, through_a_chain])
def test_what_is_left_of_large_constants_is_no_contradiction(build, factor):
    m, optimum = build(factor, 1e6)
    results = optimise(m)
    assert is_optimal(results)
    assert results.incumbent_objective == pytest.approx(optimum, rel=1e-4)


@pytest.mark.parametrize("factor", [1.1, 0.7, 2.3, 0.1])
@pytest.mark.parametrize("build", [at_a_singletons_bound, under_a_big_m])
def test_what_is_left_of_a_large_side_cuts_off_no_point(build, factor):
    m, optimum = build(factor, 1e6)
    assert optimise(m, node_limit=20).objective_bound <= optimum


def test_a_true_contradiction_among_large_constants_is_found():
    rows = lambda m: m.x == 1e6, lambda m: 1.1 * m.x**2 == 1.1001e12
    m = least(lambda m: m.x * m.y, *rows, x=WIDE, y=(1, 2))
    assert optimise(m).termination_condition.name == "provenInfeasible"


@pytest.mark.parametrize("side", [0.3, 0.6, 0.7])
@pytest.mark.parametrize("far", [0, 1000])
def test_a_step_is_not_decided_by_the_last_bit_of_a_fixed_value(side, far):
    rows = lambda m: m.z == far, lambda m: 0.1 * m.x + m.z == side + far
    m = least(lambda m: -pyo.floor(m.x + m.y), *rows, x=(0, 9), y=UNIT, z=WIDE)
    assert optimise(m, node_limit=20).objective_bound <= -round(10 * side) - 1


@pytest.mark.parametrize("far", [0, 1000, 10_000])
def test_a_root_is_not_undefined_by_the_last_bit_of_a_fixed_value(far):
    rows = lambda m: m.z == far, lambda m: 0.1 * m.x + m.z == 0.3 + far
    m = least(lambda m: pyo.sqrt(m.x - 3) + m.y**2, *rows, x=(0, 9), y=(1, 2), z=WIDE)
    assert optimise(m, node_limit=20).objective_bound <= 1
