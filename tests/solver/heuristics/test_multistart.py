"""Interior-point solves of the model as it was written."""

import math

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.gdp import Disjunction

import pyomo_ppr
from benchmarks.large_inputs import many_rows, wide_maximum
from examples import instances
from pyomo_ppr import parameters
from pyomo_ppr.backends import interior
from pyomo_ppr.backends.interior import Style
from pyomo_ppr.backends.written import InexpressibleError, Written
from pyomo_ppr.functions.base import REGISTERED
from pyomo_ppr.functions.piecewise import PiecewiseLinear
from pyomo_ppr.functions.power import Power, SignedPower
from pyomo_ppr.maths.clock import Clock
from pyomo_ppr.model.auxiliaries import Applied
from pyomo_ppr.model.box import Box
from pyomo_ppr.model.model import Model
from pyomo_ppr.reading.problem import Problem
from pyomo_ppr.solver.strategy import PARTS
from tests.support import least, optimise

pytestmark = pytest.mark.skipif(not interior.is_available(), reason="POUNCE has no wheel here")

FUNCTIONS = [
    *REGISTERED.values(),
    *(Power(-2), Power(0.6), SignedPower(1.85), PiecewiseLinear((-1, 0.1, 0.5, 2), (3, 0, 1, -4))),
]


@pytest.mark.parametrize("function", FUNCTIONS, ids=lambda function: function.name)
def test_a_function_has_the_same_value_and_slope_in_pounce(function):
    box = Box(np.full(2, -np.inf), np.full(2, np.inf))
    own = Model(box, np.zeros(2, bool), [], {(1,): 1.0}, {1: Applied(function, 0)})
    points = np.array([-0.7, 5e-4, 0.3, 1.4])
    with np.errstate(all="ignore"):
        values, slopes = function.value(points), function.slope(points)
        try:
            program = Written(own, np.zeros(2), box, Clock()).program
        except InexpressibleError:
            assert not slopes.any()  # only steps are left out
            return
    for k in np.flatnonzero(np.isfinite(values)):
        assert program.objective(points[[k]]) == pytest.approx(values[k], rel=1e-12)
        assert program.gradient(points[[k]])[0] == pytest.approx(slopes[k], rel=1e-8)


def valley(size=120):
    """Rosenbrock's chain, whose optimum is 0 where every x is 1."""

    def height(m):
        return sum(100 * (m.x[k + 1] - m.x[k] ** 2) ** 2 + (1 - m.x[k]) ** 2 for k in range(size))

    return least(height, x=pyo.Var(range(size + 1), initialize=1.2))


def test_the_users_start_is_solved_before_presolve():
    results = optimise(valley(), solution_limit=2)  # the start itself is the first
    assert results.incumbent_objective < 1e-10
    assert "heuristics" not in results.extra_info.seconds


def test_the_selected_disjuncts_and_the_scaling_are_used():
    m = valley()
    m.small = pyo.Var(bounds=(1e-9, 1), initialize=3e-7)
    m.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    m.scaling_factor[m.small] = 1e7
    selected = [pyomo_ppr.log_mean(1e7 * m.small, 1) == math.e - 1]
    m.choice = Disjunction(expr=[selected, [pyo.log(-m.x[0]) >= 5]])
    for disjunct, value in zip(m.choice.disjuncts, (True, False), strict=True):
        disjunct.indicator_var.set_value(value)
    assert optimise(m, solution_limit=1).incumbent_objective < 1e-10
    assert m.small.value == pytest.approx(math.e * 1e-7, rel=1e-5)


def test_other_starts_leave_a_poor_local_optimum(monkeypatch):
    """There is a well near -1 and a deeper one near 1. The start lies in the former."""
    monkeypatch.setattr("pyomo_ppr.parameters.MULTISTART_DELAY", 0)
    monkeypatch.setattr("pyomo_ppr.parameters.MULTISTART_SHARE", 1e3)
    monkeypatch.setattr("pyomo_ppr.solver.heuristics.local.LocalSearch.search", lambda *_: None)
    monkeypatch.setattr("pyomo_ppr.solver.search.worker.Worker.try_points", lambda *_: None)
    m = least(
        lambda m: sum((x**2 - 1) ** 2 - 0.1 * x for x in m.x.values()),
        x=pyo.Var(range(1), bounds=(-3, 2), initialize=-1),
    )
    without = set(PARTS).difference(["heuristics", "nlp", "interior-point", "multistart"])
    results = optimise(m, without=without, node_limit=1)
    assert results.incumbent_objective == pytest.approx(-0.1006, abs=1e-4)


def test_a_point_on_a_bound_of_a_steep_row_is_solved_again_within_the_bounds(monkeypatch):
    """Ipopt ends 1e-8 past the bound of v, which the row turns into 2e-5."""
    monkeypatch.setattr("pyomo_ppr.parameters.SMALL_MODEL", 0)
    monkeypatch.setattr("pyomo_ppr.solver.heuristics.local.LocalSearch.polish", lambda _, x, **k: x)
    m = least(
        lambda m: (m.p - 0.5) ** 2 - 100 * m.v,
        lambda m: m.p == 1000 * (m.v * m.v - m.w * m.w),
        lambda m: m.q == m.p * m.w,
        v=(0.9, 1.1),
        w=(0.9, 1.1),
        p=(-1, 1),
        q=(-1, 1),
    )
    first = optimise(m, solution_limit=1).extra_info.history[0]
    assert first.stage == "start" and first.incumbent == pytest.approx(-110)


def test_a_model_in_parts_is_solved_whole_from_the_users_start(monkeypatch):
    monkeypatch.setattr("pyomo_ppr.solver.decomposition.parts._ROOT_WORK_PER_PART", 0)
    m = valley()
    m.apart = pyo.Var(bounds=(-2, 2), initialize=1.5)
    m.obj.expr += (m.apart**2 - 1) ** 2
    history = optimise(m, node_limit=1).extra_info.history
    assert any(step.stage == "start" and step.incumbent < 1e-8 for step in history)


def test_more_equations_than_variables_are_solved_if_they_agree():
    m = least(
        lambda m: m.x * m.y,
        *(lambda m, k=k: (m.x + m.y - 3) * m.x**k == 0 for k in range(3)),
        x=(1, 2.5),
        y=(0, 2),
    )
    problem = Problem(m, Clock())
    start = problem.model.complete(problem.point([(m.x, 2.0), (m.y, 1.5)]))
    written = Written(problem.model, start, problem.model.box, Clock())
    end = interior.solve(written.program, written.inwards(start), 200, Clock(), Style.ADAPTIVE)
    values = problem.values(written.outwards(end))
    assert (values[m.x], values[m.y]) == pytest.approx((2.5, 0.5), abs=1e-5)


@pytest.mark.parametrize(
    ("start", "patience", "solved"), [(None, 0.2, False), (0.5, 0.2, True), (None, 0.0, True)]
)
def test_the_root_of_long_products_goes_first_for_a_while_unless_there_is_a_start(
    monkeypatch, start, patience, solved
):
    calls, solve = [], interior.solve
    monkeypatch.setattr(interior, "solve", lambda *given: calls.append(given) or solve(*given))
    monkeypatch.setattr(parameters, "ROOT_FIRST_TIME_SHARE", patience)
    m = instances.build_model(instances.chain(125, 3))
    for variable in m.component_data_objects(pyo.Var):
        variable.value = start
    results = optimise(m, time_limit=60)
    assert results.objective_bound == pytest.approx(results.incumbent_objective, rel=1e-4)
    assert bool(calls) == solved


def test_many_bilinear_terms_with_no_start_get_a_point_by_lps_first(monkeypatch):
    calls = []
    monkeypatch.setattr(interior, "solve", lambda *given: calls.append(given))
    monkeypatch.setattr(parameters, "NLP_WORK", 0)  # as on a far larger model
    monkeypatch.setattr(parameters, "NLP_WORK_PER_ENTRY", 0)
    results = optimise(instances.build_model(instances.blending(200)), solution_limit=1)
    assert results.incumbent_objective < 0 and results.extra_info.nodes == 0
    assert not calls


def test_a_solve_that_zigzags_at_kinks_is_not_continued(monkeypatch):
    limits, solve = [], interior.solve
    monkeypatch.setattr(interior, "solve", lambda *given: limits.append(given[2]) or solve(*given))
    optimise(wide_maximum(150), node_limit=1)
    assert max(limits) == parameters.FIRST_NLP_ITERATIONS


@pytest.mark.parametrize(("many", "first"), [(100, False), (1000, True)])
def test_many_rows_with_no_start_are_left_to_the_root(monkeypatch, many, first):
    monkeypatch.setattr(parameters, "MANY_ROWS", many)
    history = optimise(many_rows(200), solution_limit=1).extra_info.history
    assert any(entry.stage == "start" for entry in history) == first
