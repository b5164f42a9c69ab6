"""To say "unbounded" needs a proof on the user's model; one that only looks so is solved."""

import math
from fractions import Fraction

import numpy as np
import pyomo.environ as pyo
import pytest

from pyomo_ppr.maths.clock import Clock
from pyomo_ppr.reading.feasibility import Policy
from pyomo_ppr.reading.problem import Problem
from pyomo_ppr.solver.answers import rays
from pyomo_ppr.solver.answers.elimination import null_vector
from tests.support import is_optimal, least, optimise, quiet

pytestmark = quiet

OPEN, FREE, TEN = (0, None), (None, None), (0, 10)


def has_ray(m, confirm=lambda _: True, **start):
    for name, value in start.items():
        m.component(name).set_value(value)
    problem = Problem(m, Clock())
    return rays.is_unbounded(problem.model, problem.start(), Clock(), confirm)


BOUNDED = {
    "a multiplier of a row": (
        lambda: least(
            lambda m: m.q * (m.a * m.d - 2), lambda m: m.a * m.d >= 2, q=OPEN, a=TEN, d=TEN
        ),
        0,
    ),
    "a multiplier of a multiple of a row": (
        lambda: least(
            lambda m: m.q * (12 - 3 * m.a**2 - 3 * m.d**2) - m.a,
            lambda m: m.a**2 + m.d**2 <= 4,
            q=OPEN,
            a=TEN,
            d=TEN,
        ),
        -2,
    ),
    "two exponentials": (
        lambda: least(
            lambda m: -m.x, lambda m: 3 * pyo.exp(m.x) <= 4 * pyo.exp(m.x / 2) + 100, x=OPEN
        ),
        -2 * math.log((2 + math.sqrt(304)) / 3),
    ),
    "falling exponentials": (
        lambda: least(lambda m: m.x, lambda m: pyo.exp(-3 * m.x) <= pyo.exp(4 - m.x), x=FREE),
        -2,
    ),
    "a tiny bound": (
        lambda: least(lambda m: -m.y, lambda m: m.x * m.y <= 1, x=(1e-8, 1), y=OPEN),
        -1e8,
    ),
    "a tiny bound beside a huge one": (
        lambda: least(lambda m: -m.y, lambda m: m.x * m.y <= 1, x=(1e-8, 1), y=(0, 1e10)),
        -1e8,
    ),
}


@pytest.mark.parametrize("name", BOUNDED)
def test_a_model_that_only_looks_unbounded_is_solved(name):
    build, optimum = BOUNDED[name]
    results = optimise(build(), node_limit=200)
    assert is_optimal(results)
    assert results.incumbent_objective == pytest.approx(optimum, rel=2e-4, abs=1e-5)
    assert results.objective_bound <= optimum + 1e-9 * abs(optimum)


@pytest.mark.parametrize(
    ("slope", "row", "a"),
    [
        (lambda m: 3 * m.a - 1, lambda m: 3 * m.a >= 1, 0.3333333),
        (lambda m: m.a**2 - 2, lambda m: m.a**2 == 2, 1.4142135),
        (lambda m: m.a - 1, lambda m: (m.a - 1) ** 2 <= 0, 0.9993),
        (lambda m: m.a - 1, lambda m: (m.a - 1) ** 4 <= 0, 0.98),
        (lambda m: -m.a, lambda m: pyo.cos(m.a / 10) >= 1, 1e-8),
        (lambda m: pyo.exp(m.a) - 2, lambda m: m.a >= math.log(2) + 1e-15, 0.693147),
        (lambda m: pyo.floor(m.a) - 1, lambda m: m.a**3 >= 1, 0.9999999),
    ],
)
def test_a_ray_cannot_magnify_the_error_of_its_start(slope, row, a):
    assert not has_ray(least(lambda m: m.q * slope(m), row, q=OPEN, a=TEN), q=1, a=a)
    assert has_ray(least(lambda m: m.q * (slope(m) - 30), row, q=OPEN, a=TEN), q=1, a=a)


def test_exponentials_that_both_overflow_prove_nothing():
    assert not has_ray(BOUNDED["two exponentials"][0](), x=1)


def test_a_coefficient_that_is_small_beside_its_terms_is_not_zero():
    rows = (lambda m: m.x == m.y, lambda m: (1e15 + 1) * m.x - 1e15 * m.y + m.x * m.z <= 5)
    assert not has_ray(least(lambda m: -m.x, *rows, x=OPEN, y=OPEN, z=(0, 1)), x=0, y=0, z=0)


def test_a_slope_that_rounding_has_left_is_no_descent():
    row = lambda m: m.t == (0.1 + 0.2) * m.x * m.y  # noqa: E731
    m = least(lambda m: 0.3 * m.x * m.y - m.t, row, t=FREE, x=OPEN, y=OPEN)
    assert not has_ray(m, t=0.3, x=1, y=1)


def test_the_users_own_expressions_can_refuse_a_ray():
    m = least(lambda m: -m.x * m.y, x=OPEN, y=OPEN)
    assert has_ray(m, x=1, y=1)
    assert not has_ray(m, lambda _: False)


def test_a_branch_that_only_its_closure_reaches_has_no_ray():
    m = least(lambda m: pyo.Expr_if(m.a * m.d > 6, -m.x, 0), x=OPEN, a=(0, 2), d=(0, 3))
    assert optimise(m, node_limit=10).termination_condition.name != "unbounded"


UNBOUNDED = {
    "an irrational start": (lambda m: -m.x * m.a, lambda m: m.a**2 == 2),
    "a function's value": (lambda m: -m.x * pyo.log(m.a), lambda m: pyo.exp(m.a) == 5),
    "generic slopes": (lambda m: -m.x * m.y, lambda m: math.pi * m.x - math.e * m.y == 0.1),
    "decimal slopes": (
        lambda m: -m.x * m.y,
        lambda m: 0.1 * m.x + 0.2 * m.y == 0.3 * m.z,
        lambda m: m.x == m.z,
        lambda m: m.y == m.z,
    ),
    "a curved path": (lambda m: -m.z, lambda m: m.z == m.x * m.y, lambda m: m.x == m.y),
    "inside a curved row": (
        lambda m: m.x - 2 * m.y,
        lambda m: m.y <= pyo.sqrt(m.a) * m.x,
        lambda m: m.a**2 <= 2,
    ),
    "a logarithm": (lambda m: -pyo.log(1 + m.x), lambda m: m.x * m.a >= 1),
    "a quotient": (lambda m: -(m.x**2) / (m.x + m.a + 1),),
}


@pytest.mark.parametrize("name", UNBOUNDED)
def test_a_true_ray_is_found(name):
    m = least(*UNBOUNDED[name], x=OPEN, y=OPEN, z=OPEN, a=(1, 3))
    assert optimise(m, node_limit=50).termination_condition.name == "unbounded"


def test_a_null_vector_is_exact_and_near_its_guess():
    rng = np.random.default_rng(0)
    matrix = rng.normal(size=(4, 7))
    guess = dict(enumerate(map(Fraction, np.linalg.svd(matrix)[2][-1])))
    rows = [dict(enumerate(map(Fraction, row))) for row in [*matrix, 2 * matrix[0]]]
    exact = null_vector(rows, guess, Clock())
    assert all(sum(c * exact[v] for v, c in row.items()) == 0 for row in rows)
    assert max(abs(exact[v] - guess[v]) for v in guess) < 1e-12


def test_rows_that_only_rounding_reconciles_prove_no_ray():
    """At x = y = 1 the balances ask for a total of 1 and of 0.5, and flows of 1e17 hide that.

    Exactly, the vapour is (0.5 - x) / (y - x) with y > x, which is below 1.
    """
    m = pyo.ConcreteModel()
    m.vapour, m.liquid = pyo.Var(initialize=0.5), pyo.Var(initialize=0.5)
    m.x, m.y = pyo.Var(bounds=(0, 1), initialize=0.4), pyo.Var(bounds=(0.6, 1), initialize=0.6)
    m.kelvin = pyo.Var(bounds=(300, 450), initialize=368)
    m.total = pyo.Constraint(expr=m.vapour + m.liquid == 1)
    m.light = pyo.Constraint(expr=m.vapour * m.y + m.liquid * m.x == 0.5)
    m.raoult = pyo.Constraint(expr=m.y == m.x * pyo.exp(10.6 - 3740 / m.kelvin))
    m.heavy = pyo.Constraint(expr=1 - m.y == (1 - m.x) * pyo.exp(10.7 - 4110 / m.kelvin))
    m.product = pyo.Objective(expr=m.vapour, sense=pyo.maximize)
    assert optimise(m, node_limit=150).termination_condition.name != "unbounded"
    assert m.vapour.value + m.liquid.value == pytest.approx(1, abs=0.1)
    m.vapour.value, m.liquid.value = 1e20, -1e20
    assert Policy(m).constraint_violation(m.total) > 1e-6
