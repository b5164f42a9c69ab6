"""Duals and reduced costs are the rates that finite differences give."""

import pyomo.environ as pyo
import pytest
from pyomo.gdp import Disjunction

from pyomo_ppr.frontend import duals
from tests.support import model, on_a_line, optimise

STEP = 1e-3


def plant(sense, shifts=(0, 0, 0, 0, 0)):
    """Each shift moves one side or bound: of `demand`, `balance`, `slack`, `limit` and z."""
    m = model(x=(0.1, 9), y=(0.1, 9), z=(0, 1 + shifts[4]), w=pyo.Var(), v=(0, 9))
    m.n = pyo.Var(domain=pyo.Integers, bounds=(1, 3))
    m.demand = pyo.Constraint(expr=m.n * m.x * m.y + m.z >= 7 + shifts[0])
    m.balance = pyo.Constraint(expr=m.w - pyo.exp(m.x / 2) - 1 / m.y == shifts[1])
    m.slack = pyo.Constraint(expr=m.x + m.y <= 30 + shifts[2])
    m.d = Disjunction(expr=[[], [m.v == 0, pyo.log(m.x - 5) >= 1]])
    m.d.disjuncts[0].limit = pyo.Constraint(expr=m.v**2 + m.y <= 4 + shifts[3])
    cost = m.w + 2 * m.y**1.5 + 1.3 * m.n - 0.5 * m.v
    m.obj = pyo.Objective(expr=int(sense) * cost, sense=sense)
    return m


@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
def test_against_finite_differences(sense):
    m = plant(sense)
    m.dual, m.rc = (pyo.Suffix(direction=pyo.Suffix.IMPORT) for _ in range(2))
    pyo.SolverFactory("ppr").solve(m)
    rates = [m.dual[c] for c in (m.demand, m.balance, m.slack, m.d.disjuncts[0].limit)]
    rates.append(m.rc[m.z])
    # All sides move at once, each by its own amount, so two solves test every rate.
    for weights in ([1, 0.7, 2, -0.4, -1.5], [0.2, -1, 1, 1.6, 0.9]):
        moved = plant(sense, [STEP * weight for weight in weights])
        change = optimise(moved).incumbent_objective - pyo.value(m.obj)
        expected = sum(rate * weight for rate, weight in zip(rates, weights, strict=True))
        assert change / STEP == pytest.approx(expected, abs=5e-3)
    assert sum(abs(rate) > 0.05 for rate in rates) == 4
    assert m.rc[m.x] == 0
    assert all(m.dual[c] == 0 for c in m.d.disjuncts[1].constraint.values())


def test_through_load_from():
    m = on_a_line()
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    m.solutions.load_from(pyo.SolverFactory("ppr").solve(m, load_solutions=False))
    assert m.dual[m.c[1]] == pytest.approx(2.5, rel=1e-3)


def test_at_a_kink():
    m = model(
        lambda m: 3 * abs(m.x - 1) + 2 * m.y,
        lambda m: m.x + m.y >= 4,
        sense=pyo.minimize,
        x=(-5, 5),
        y=(-5, 5),
    )
    assert optimise(m).solution_loader.get_duals()[m.c[1]] == pytest.approx(2)


def test_beside_a_variable_with_no_derivative():
    m = model(lambda m: -pyo.sqrt(m.x) + 2 * m.y, lambda m: m.y <= 1, x=(0, 4), y=(0, 4))
    loader = optimise(m).solution_loader
    assert loader.get_duals()[m.c[1]] == pytest.approx(2)
    assert m.x not in loader.get_reduced_costs()


@pytest.mark.parametrize("case", ["degenerate", "not stationary"])
def test_a_warning_where_there_are_none(case, caplog):
    if case == "degenerate":
        m = model(lambda m: m.x, lambda m: m.x**2 <= 0, x=(-1, 1))
        results = optimise(m)
    else:
        m = on_a_line()
        m.x.value, m.y.value = 1.5, 3.5
        results = optimise(m, solution_limit=1)
    assert results.solution_loader.get_duals() == {}
    assert "no duals" in caplog.text


def test_they_are_computed_only_when_asked_for(monkeypatch):
    monkeypatch.setattr(duals, "multipliers", None)
    assert pyo.check_optimal_termination(pyo.SolverFactory("ppr").solve(on_a_line()))


def test_as_both_subsolvers_of_logic_based_outer_approximation():
    m = model(lambda m: m.cost, sense=pyo.minimize, x=(0, 8), y=(0, 8), cost=(0, 200))
    m.c.add((m.x - 4) ** 2 + (m.y - 3) ** 2 <= m.cost)
    m.d = Disjunction(expr=[[m.x**2 + m.y**2 <= 9], [(m.x - 7) ** 2 + (m.y - 7) ** 2 <= 4]])
    results = pyo.SolverFactory("gdpopt.loa").solve(m, nlp_solver="ppr", mip_solver="ppr")
    assert pyo.value(m.obj) == pytest.approx(4, rel=1e-3)
    assert results.problem.lower_bound == pytest.approx(4, rel=1e-3)
