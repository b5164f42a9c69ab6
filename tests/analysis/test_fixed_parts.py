"""Fixed variables and constants in a model that `refine` or `compare` hands to HiGHS."""

import pyomo.environ as pyo
import pytest
from pyomo.core.expr import MaxExpression

import pyomo_ppr
from tests.support import model, optimise, quiet, relax, transformation

pytestmark = quiet


def with_a_fixed_member():
    m = model(None, x=pyo.Var(range(3), bounds=(0, 4)))
    m.x[2].fix(1)
    m.c.add(m.x[0] + m.x[1] + m.x[2] <= 5)
    m.obj = pyo.Objective(expr=m.x[0] * m.x[1] + m.x[2], sense=pyo.maximize)
    return m


@pytest.mark.parametrize("as_a_factor", [False, True])
def test_a_fixed_member_of_an_indexed_variable_stays_fixed(as_a_factor):
    m = with_a_fixed_member()
    if as_a_factor:
        m.c.add(m.x[2] * m.x[0] <= 3)
    transformation("ppr").apply_to(m)
    result = pyomo_ppr.refine(m, progress=False)
    assert result.bound == pytest.approx(5, rel=2e-3)
    assert m.x[2].value == 1


def test_a_maximum_of_fixed_variables_reaches_no_solver():
    m = with_a_fixed_member()
    m.c.add(m.x[0] + MaxExpression([m.x[2], 3 * m.x[2]]) <= 4)
    assert relax(m, functions="relax", partitions=4) == pytest.approx(4)
    m.x[2].fix(0)
    with pytest.raises(pyomo_ppr.StaleRelaxationError):
        pyo.SolverFactory("highs").solve(m)


def test_an_objective_that_cancels_to_a_constant_is_undone():
    m = model(lambda m: m.x * m.y - m.y * m.x - 1, x=(0, 1), y=(0, 1))
    written = m.obj.expr
    token = transformation("ppr").apply_to(m)
    transformation("ppr").apply_to(m, reverse=token)
    assert m.obj.expr is written


def test_a_variable_in_the_idle_branch_of_a_choice_gets_a_value():
    m = model(None, x=(0, 4), y=(1, 2))
    m.p = pyo.Param(mutable=True, initialize=1)
    m.obj = pyo.Objective(expr=pyo.Expr_if(m.p >= 1, (m.x - 1) ** 2, m.y))
    optimise(m)
    assert pyo.value(m.obj) == pytest.approx(0, abs=1e-5)
