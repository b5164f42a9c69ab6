"""The solver's ``cutoff``: only points at least that good matter."""

import math
from concurrent.futures import ThreadPoolExecutor

import pyomo.environ as pyo
import pytest
from pyomo.gdp import Disjunction

from pyomo_ppr import PPRError, parameters, report
from tests.solver.decomposition.test_parts import CAMEL, camels
from tests.support import is_optimal, least, model, optimise


def product():
    return least(lambda m: m.x + m.y, lambda m: m.x * m.y >= 2, x=(1, 3), y=(1, 3))


def knapsack():
    """The best are 23, with items 0, 1 and 2, and then 22 and 21."""
    m = pyo.ConcreteModel()
    m.b = pyo.Var(range(4), domain=pyo.Binary)
    m.room = pyo.Constraint(expr=sum(m.b.values()) <= 3)
    gain = 7 * m.b[0] + 6 * m.b[1] + 5 * m.b[2] + 3 * m.b[3] + 5 * m.b[0] * m.b[1]
    m.obj = pyo.Objective(expr=-gain - m.b[3] * m.b[0] + m.b[3] * m.b[2])
    return m


def either():
    m = least(lambda m: pyo.exp(m.x) - m.y**2, x=(0, 4), y=(0, 4))
    m.d = Disjunction(expr=[[m.y <= 1], [m.y <= m.x, m.x * m.y >= 4]])
    return m


CASES = {
    "product": (product, 2 * math.sqrt(2), {}),
    "scheme": (product, 2 * math.sqrt(2), {"method": "piecewise"}),
    "lattice": (knapsack, -23, {}),
    "disjunction": (either, 0, {}),
    "parts": (lambda: camels(3), 3 * CAMEL, {}),
    "square": (lambda: least(lambda m: (m.x - 0.3) ** 2, x=(None, None)), 0, {}),
}


def assert_cut_off(results, cutoff):
    assert results.termination_condition.name == "objectiveLimit"
    assert (results.incumbent_objective, results.objective_bound) == (None, cutoff)


@pytest.mark.parametrize(("sign", "constant"), [(1, 0), (-1, 1000.5)])
@pytest.mark.parametrize("margin", [0.7, 0, -1e-2])
@pytest.mark.parametrize("case", CASES)
def test_a_point_counts_if_it_is_as_good(case, margin, sign, constant):
    build, optimum, options = CASES[case]
    m = build()
    m.obj.expr, m.obj.sense = sign * m.obj.expr + constant, sign
    cutoff = sign * (optimum + margin) + constant
    results = optimise(m, cutoff=cutoff, rel_gap=1e-7, abs_gap=1e-4, node_limit=2000, **options)
    if margin < 0:
        assert_cut_off(results, cutoff)
        return
    assert is_optimal(results) and report(m).feasible
    assert results.incumbent_objective == pytest.approx(sign * optimum + constant, abs=2e-4)
    assert sign * (results.objective_bound - constant) <= optimum + 1e-9


def test_the_next_whole_number_does_not_count():
    m = least(lambda m: m.n**2, n=pyo.Var(domain=pyo.Integers, bounds=(3000, 4000)))
    assert_cut_off(optimise(m, cutoff=9e6 - 1), 9e6 - 1)


def test_a_start_that_is_worse_is_not_returned():
    m = product()
    m.x.value = m.y.value = 2
    assert optimise(m, cutoff=3, time_limit=0).incumbent_objective is None


def test_a_cutoff_bounds_the_variables_from_the_start():
    m = least(lambda m: m.x + m.y, lambda m: m.x * m.y >= 2, x=(0, None), y=(0, None))
    results = optimise(m, cutoff=2, without=["heuristics"])
    assert_cut_off(results, 2)
    assert results.extra_info.nodes == 0


def test_the_pool_holds_only_points_as_good():
    results = optimise(knapsack(), cutoff=-22, pool_size=5)
    assert results.extra_info.pool_objectives == [-23, -22]


@pytest.mark.parametrize("margin", [1e-2, -1e-2])
def test_workers_know_the_cutoff(margin, monkeypatch):
    monkeypatch.setattr(parameters, "PARALLEL_HEAD_START", 0)
    with ThreadPoolExecutor(2) as executor:
        options = {"workers": 2, "executor": executor, "without": ["parts"]}
        results = optimise(camels(2), cutoff=2 * CAMEL + margin, **options)
    if margin < 0:
        assert_cut_off(results, 2 * CAMEL + margin)
    else:
        assert results.incumbent_objective == pytest.approx(2 * CAMEL, rel=1e-4)


def test_the_legacy_interface_gives_the_cutoff_as_the_bound():
    results = pyo.SolverFactory("ppr").solve(product(), options={"cutoff": 2.5})
    assert results.solver.termination_condition == pyo.TerminationCondition.minFunctionValue
    assert results.problem.lower_bound == 2.5


def test_an_infeasible_model_has_no_point_as_good_either():
    for row in (lambda m: m.x * m.y >= 10, lambda m: m.x - m.x >= 1):
        m = product()
        m.c.add(row(m))
        assert_cut_off(optimise(m, cutoff=100), 100)


@pytest.mark.parametrize("cutoff", ["auto", math.inf])
def test_some_cutoffs_change_nothing(cutoff):
    assert optimise(product(), cutoff=cutoff).incumbent_objective == pytest.approx(8**0.5, rel=1e-4)


def test_nothing_is_as_good_as_minus_infinity():
    assert_cut_off(optimise(product(), cutoff=-math.inf), -math.inf)


@pytest.mark.parametrize("bad", [math.nan, True, "3", "best", [3], 1j])
def test_a_bad_cutoff_is_refused(bad):
    with pytest.raises(PPRError, match="Bad value for 'cutoff'"):
        optimise(product(), cutoff=bad)


def test_a_cutoff_needs_an_objective():
    with pytest.raises(PPRError, match="no active objective"):
        optimise(model(None, lambda m: m.x**2 == 2, x=(0, 2)), cutoff=1)
