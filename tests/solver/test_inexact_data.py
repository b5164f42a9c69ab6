"""Data that floats cannot hold must not decide an answer."""

import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_ppr  # noqa: F401
from pyomo_ppr.maths.polynomial import Row
from pyomo_ppr.model.box import Box
from pyomo_ppr.model.model import Model
from pyomo_ppr.presolve.tightening import without_tiny_bounds

BALANCES = {
    "in one row": lambda m: [m.x * m.y == 0.7 * m.x * m.y + 0.2 * m.y * m.x + 0.1 * m.x * m.y],
    "in one order": lambda m: [m.x == 0.7 * m.x + 0.2 * m.x + 0.1 * m.x],
    "over three rows": lambda m: [m.a == 0.95 * m.x, m.b == 0.05 * m.x, m.x == m.a + m.b],
}


@pytest.mark.parametrize("upper", [100, None])
@pytest.mark.parametrize("balance", BALANCES)
def test_fractions_that_sum_to_one_do_not_empty_a_stream(balance, upper):
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(bounds=(0, upper)), pyo.Var(bounds=(0, 1))
    m.a, m.b = pyo.Var(), pyo.Var()
    m.rows = pyo.ConstraintList()
    for row in [*BALANCES[balance](m), m.x**2 + m.y <= 50]:
        m.rows.add(row)
    m.goal = pyo.Objective(expr=m.x * m.y, sense=pyo.maximize)
    results = pyo.SolverFactory("ppr").solve(m)
    assert results.problem.upper_bound == pytest.approx(7, rel=2e-4)
    assert pyo.value(m.goal) == pytest.approx(7, rel=2e-4)


def test_only_a_tiny_bound_with_no_visible_effect_is_loosened():
    box = Box.of([(1e-8, 1), (1e-8, 1), (1e8, 1e9), (1e-8, 1e-6), (-1, -1e-8)])
    rows = [Row({(0, 3): 1.0, (4,): 1.0}, 0.0, 1.0)]
    model = Model(box, np.zeros(5, bool), rows, {(1, 2): 1.0})
    loosened = without_tiny_bounds(model).box
    assert loosened.lower.tolist() == [0, 1e-8, 1e8, 1e-8, -1]
    assert loosened.upper.tolist() == [1, 1, 1e9, 1e-6, 0]


def test_a_point_is_repaired_where_a_tiny_bound_shows_in_a_row():
    m = pyo.ConcreteModel()
    m.x, m.y, m.z = pyo.Var(bounds=(1e-8, 1)), pyo.Var(bounds=(0, 1e4)), pyo.Var(bounds=(0, 9))
    m.row = pyo.Constraint(expr=m.x * m.y <= m.z)
    m.goal = pyo.Objective(expr=m.z - m.y)
    assert pyo.check_optimal_termination(pyo.SolverFactory("ppr").solve(m))
    assert m.x.value >= 1e-8
    assert m.z.value >= m.x.value * m.y.value - 1e-6
    assert m.y.value == pytest.approx(1e4, rel=1e-4)
