"""Independent parts are solved apart, and their answers add up."""

import math

import pyomo.environ as pyo
import pytest
from pyomo.gdp import Disjunction

from pyomo_ppr import PPRError, report
from tests.support import optimise

CAMEL = -1.031628453489877  # the least value of the six-hump camel function


def camels(count, offset=0.0, form="sum"):
    m = pyo.ConcreteModel()
    m.x, m.y = (pyo.Var(range(count), bounds=(-2, 2.5)) for _ in range(2))
    m.shared = pyo.Var(bounds=(1, 1))
    humps = [
        (4 - 2.1 * x**2 + x**4 / 3) * x**2 + m.shared * x * y + (4 * y**2 - 4) * y**2
        for x, y in zip(m.x.values(), m.y.values(), strict=True)
    ]
    total = sum(humps) + offset
    if form == "row":
        m.total = pyo.Var()
        m.define = pyo.Constraint(expr=m.total == total)
    m.obj = pyo.Objective(expr=m.total if form == "row" else total)
    return m


@pytest.mark.parametrize(("offset", "form"), [(0, "sum"), (0, "row"), (3.09, "sum")])
def test_the_nodes_add_up_and_do_not_multiply(offset, form):
    m = camels(3, offset, form)
    results = optimise(m, node_limit=300)
    assert results.termination_condition.name == "convergenceCriteriaSatisfied"
    optimum = 3 * CAMEL + offset
    assert results.objective_bound <= optimum + 1e-9
    assert results.objective_bound >= optimum - 1e-4 * abs(optimum) - 1e-6
    assert pyo.value(m.obj) == pytest.approx(results.incumbent_objective)
    assert report(m).feasible


def test_parts_with_disjunctions_functions_and_an_lp():
    m = camels(2)
    m.u, m.v = (pyo.Var(range(2), bounds=(0, 4)) for _ in range(2))
    m.d = Disjunction(range(2), rule=lambda m, k: [[pyo.exp(m.u[k]) <= 5 + k], [m.u[k] ** 2 <= 3]])
    m.lp = pyo.Constraint(expr=m.v[0] + 2 * m.v[1] <= 6)
    m.obj.expr -= sum(m.u.values()) + sum(m.v.values())
    optimum = 2 * CAMEL - math.sqrt(3) - math.log(6) - 5
    results = optimise(m)
    assert "parts" in {entry.stage for entry in results.extra_info.history}
    assert results.incumbent_objective == pytest.approx(optimum, rel=1e-4)
    assert results.objective_bound <= optimum + 1e-9
    assert [d.disjuncts[0].indicator_var.value for d in m.d.values()] == [False, True]


@pytest.mark.parametrize("ending", ["provenInfeasible", "unbounded", "pole"])
def test_one_part_decides(ending):
    m = camels(2)
    m.u, m.v = (pyo.Var(bounds=(-2, 2)) for _ in range(2))
    if ending == "provenInfeasible":
        hump = (4 - 2.1 * m.u**2 + m.u**4 / 3) * m.u**2 + m.u * m.v + (4 * m.v**2 - 4) * m.v**2
        m.deep = pyo.Constraint(expr=hump <= CAMEL - 0.01)
    elif ending == "unbounded":
        m.u.setlb(None)
        m.far = pyo.Constraint(expr=m.u**2 >= 9)
        m.obj.expr += m.u
    else:
        m.obj.expr += 1 / m.u
        with pytest.raises(PPRError, match="denominator 'u'"):
            optimise(m)
        return
    assert optimise(m).termination_condition.name == ending


@pytest.mark.parametrize(
    ("limit", "ending"),
    [({"node_limit": 12}, "iterationLimit"), ({"callback": lambda p: p.nodes > 12}, "interrupted")],
)
def test_a_limit_leaves_a_point_and_a_bound(limit, ending):
    results = optimise(camels(3), **limit)
    assert results.termination_condition.name == ending
    assert -math.inf < results.objective_bound <= 3 * CAMEL <= results.incumbent_objective + 1e-9
    assert results.extra_info.nodes <= limit.get("node_limit", 60)
