"""The solver answers for the whole model, or refuses it."""

import math

import pyomo.environ as pyo
import pytest
from pyomo.dae import ContinuousSet, DerivativeVar
from pyomo.gdp import Disjunction
from pyomo.mpec import Complementarity, complements
from pyomo.network import Arc, Port

from pyomo_ppr import PPRError
from tests.support import model, on_a_line, optimise, snapshot


def test_a_complementarity_is_taken_before_and_after_pyomo_transforms_it():
    m = model(lambda m: m.x * m.y + m.x, x=(0, 4), y=(0, 3))
    m.either = Complementarity(expr=complements(m.x >= 0, m.y >= 0))
    assert optimise(m).incumbent_objective == pytest.approx(4)
    pyo.TransformationFactory("mpec.simple_disjunction").apply_to(m)
    assert optimise(m).incumbent_objective == pytest.approx(4)


def test_an_arc_must_be_expanded_first():
    m = model(lambda m: m.x * m.y, x=(0, 4), y=(0, 3))
    m.outlet, m.inlet = Port(initialize={"flow": m.x}), Port(initialize={"flow": m.y})
    m.pipe = Arc(source=m.outlet, destination=m.inlet)
    with pytest.raises(PPRError, match="no Arc .'pipe'"):
        optimise(m)
    pyo.TransformationFactory("network.expand_arcs").apply_to(m)
    assert optimise(m).incumbent_objective == pytest.approx(9)


def test_a_derivative_must_be_discretised_first():
    m = pyo.ConcreteModel()
    m.t = ContinuousSet(bounds=(0, 1))
    m.x = pyo.Var(m.t, bounds=(0, 1))
    m.rate = DerivativeVar(m.x)
    m.decay = pyo.Constraint(m.t, rule=lambda m, t: m.rate[t] == -(m.x[t] ** 2))
    m.obj = pyo.Objective(expr=m.x[1])
    m.x[0].fix(1)
    with pytest.raises(PPRError, match="no DerivativeVar .'rate"):
        optimise(m)
    pyo.TransformationFactory("dae.finite_difference").apply_to(m, nfe=1)
    assert optimise(m).incumbent_objective == pytest.approx((math.sqrt(5) - 1) / 2, rel=1e-4)


def test_a_disjunct_needs_an_active_disjunction():
    m = on_a_line()
    m.d = Disjunction(expr=[[m.x <= 2], [m.x >= 3]])
    m.d.deactivate()
    with pytest.raises(PPRError, match=r"'d_disjuncts\[0\]' is in no active Disjunction"):
        optimise(m)


def test_a_disjunction_with_nothing_left_to_choose_is_infeasible():
    m = on_a_line()
    m.d = Disjunction(expr=[[m.x <= 2], [m.x >= 3]])
    for disjunct in m.d.disjuncts:
        disjunct.deactivate()
    assert optimise(m).termination_condition.name == "provenInfeasible"


@pytest.mark.parametrize(("domain", "level"), [(pyo.Reals, 5), (pyo.Integers, 1.5)])
def test_a_variable_fixed_out_of_range_is_infeasible_if_it_is_used(domain, level, caplog):
    m = on_a_line()
    m.z = pyo.Var(bounds=(0, 2), domain=domain)
    m.z.fix(level, skip_validation=True)
    assert optimise(m).incumbent_objective == pytest.approx(6.25, rel=1e-4)
    m.c.add(m.x * m.z <= 100)
    assert optimise(m).termination_condition.name == "provenInfeasible"
    assert "'z' is fixed at" in caplog.text


@pytest.mark.parametrize(
    ("cost", "optimum"),
    [
        (lambda f: 8 / f + f, 2 * math.sqrt(8)),
        (lambda f: (8 + f * f) / f, 2 * math.sqrt(8)),
        (lambda f: 9 / (f - 0.5) + f, 6.5),
        (lambda f: 1 / (1 + 1 / f), 0.5),
        (lambda f: 100 / f, 7),
    ],
)
def test_a_quotient_that_only_its_disjunct_makes_safe(cost, optimum):
    m = model(lambda m: m.cost, sense=pyo.minimize, flow=(0, 10), cost=(0, 200))
    m.d = Disjunction(expr=[[m.flow >= 1, m.cost == cost(m.flow)], [m.flow == 0, m.cost == 7]])
    before = snapshot(m)
    results = pyo.SolverFactory("ppr").solve(m, load_solutions=False)
    assert snapshot(m) == before
    assert results.problem.upper_bound == pytest.approx(optimum, rel=2e-4)
    assert results.problem.lower_bound <= optimum + 1e-7


def test_a_variable_fixed_out_of_range_in_such_a_quotient():
    m = model(lambda m: m.cost, sense=pyo.minimize, flow=(0, 10), cost=(0, 200), price=(0, 1))
    m.price.fix(9, skip_validation=True)
    m.d = Disjunction(expr=[[m.flow >= 1, m.cost == m.price / m.flow], [m.cost == 7]])
    assert optimise(m).termination_condition.name == "provenInfeasible"


def test_a_quotient_that_its_disjunct_leaves_unsafe():
    m = model(lambda m: m.cost, sense=pyo.minimize, flow=(0, 10), cost=(0, 200))
    m.d = Disjunction(expr=[[m.cost / m.flow <= 8], [m.cost == 7]])
    assert optimise(m).incumbent_objective == pytest.approx(0, abs=1e-6)
    assert m.flow.value > 0


def test_a_pole_that_leaves_no_bound():
    m = model(lambda m: 1 / m.x, x=(-1, 1))
    with pytest.raises(PPRError, match="denominator 'x' can be zero"):
        optimise(m)


def test_an_idle_network_is_returned_when_there_is_no_time_for_more():
    m = model(lambda m: m.x * m.y, lambda m: m.x * m.y == m.x * m.x, x=(0, 4), y=(1, 3))
    results = optimise(m, time_limit=0)
    assert results.incumbent_objective is not None
    assert pyo.value(m.x * m.y - m.x * m.x) == pytest.approx(0, abs=1e-6)
    assert results.objective_bound >= 9
