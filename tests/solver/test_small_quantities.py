"""Rows whose terms are all small, `feasibility_tolerance` and ``scaling_factor``."""

import math

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.core.expr.numeric_expr import MinExpression
from pyomo.gdp import Disjunction

from pyomo_ppr import PPRError, report
from pyomo_ppr.backends.scaling import column_scales
from pyomo_ppr.frontend.interface import PPRSolver
from pyomo_ppr.maths.duality import LinearProgram
from pyomo_ppr.maths.rows import NO_ROWS
from pyomo_ppr.reading.problem import Problem
from pyomo_ppr.solver.heuristics.local import LocalSearch
from tests.support import least, model


def solve(m, **options):
    options = {"node_limit": 3000, **options}
    results = PPRSolver().solve(
        m, raise_exception_on_nonoptimal_result=False, load_solutions=False, **options
    )
    if results.incumbent_objective is not None:
        results.solution_loader.load_solution()
    return results


def assert_optimum(m, expected, **options):
    results = solve(m, **options)
    assert results.termination_condition.name == "convergenceCriteriaSatisfied"
    assert results.incumbent_objective == pytest.approx(expected, rel=2e-4)
    assert results.objective_bound <= expected + 1e-6 * abs(expected)
    assert report(m, options.get("feasibility_tolerance")).feasible


def at(m, **values):
    for name, value in values.items():
        m.component(name).set_value(value, skip_validation=True)
    return m


def scale(block, *pairs):
    block.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    for component, factor in pairs:
        block.scaling_factor.set_value(component, factor, expand=False)


@pytest.mark.parametrize(("centre", "top"), [(-18, -12), (-18, 0), (-30, -24), (-30, 0)])
def test_a_sum_of_small_probabilities(centre, top):
    m = least(
        lambda m: m.t,
        lambda m: pyo.exp(m.a) + 2 * pyo.exp(m.d) <= pyo.exp(m.t),
        lambda m: m.a + 2 * m.d >= 3 * centre,
        a=(centre - 7, top),
        d=(centre - 7, top),
        t=(centre - 22, 0),
    )
    assert_optimum(m, math.log(3) + centre)


def leak(unit=1e-5, lower=1e-2, upper=1e3):
    span = (lower and lower * unit, upper and upper * unit)
    return least(
        lambda m: (m.x + 4 * m.y) / unit, lambda m: m.x * m.y >= 16 * unit**2, x=span, y=span
    )


@pytest.mark.parametrize("unit", [1e-5, 1e-8])
@pytest.mark.parametrize(("lower", "upper"), [(1e-2, 1e3), (0, 1e8), (0, None)])
def test_a_small_product(unit, lower, upper):
    m = leak(unit, lower, upper)
    assert not report(at(m, x=unit, y=unit)).feasible
    assert_optimum(m, 16)


@pytest.mark.parametrize("as_variable", [False, True])
@pytest.mark.parametrize("amounts", [(1e-6, 1.2e-6, 1.4e-6), (1e-7, 2e-7, 3e-7)])
def test_each_dose_is_solved_afresh(as_variable, amounts):
    m = least(lambda m: 1e6 * m.d, h=(1e-14, 1e-8), o=(1e-14, 1), d=(0, 1e-3))
    m.acid = pyo.Var() if as_variable else pyo.Param(mutable=True, initialize=0)
    m.c.add(m.h * m.o == 1e-14)
    m.c.add(m.h + m.d == m.o + m.acid)
    for amount in amounts:
        m.acid.fix(amount) if as_variable else m.acid.set_value(amount)
        assert_optimum(m, 1e6 * (1e-6 + amount - 1e-8))


@pytest.mark.parametrize("unit", [1e-9, 1e-12])
def test_an_equilibrium_of_traces_with_wide_bounds(unit):
    m = least(
        lambda m: m.z / unit,
        lambda m: m.x * m.y == unit * m.z,
        lambda m: m.x + m.z == 3 * unit,
        lambda m: m.y + m.z == 4 * unit,
        **dict.fromkeys("xyz", (0, 1)),
    )
    assert_optimum(m, 2)


@pytest.mark.parametrize("unit", [1e-9, 1e-12])
def test_a_disjunct_that_misses_by_a_small_amount_is_ruled_out(unit):
    m = leak(unit, 0, 10)
    m.d = Disjunction(expr=[[m.c[1].expr], [m.x >= 17 * unit]])
    m.c.deactivate()
    assert_optimum(m, 16)


def test_a_small_side_beyond_a_bound_is_infeasible():
    m = leak(1e-9, 0, 10)
    m.c.add(m.x >= 1.1e-8)
    assert solve(m).termination_condition.name == "provenInfeasible"


def test_a_row_that_is_small_only_near_the_optimum():
    m = least(
        lambda m: (m.a + 30) ** 2 + (m.t + 32) ** 2,
        lambda m: pyo.exp(m.a) + 1e-14 <= pyo.exp(m.t),
        a=(-40, 0),
        t=(-40, 0),
    )
    a = np.linspace(-33, -30, 300_001)
    assert_optimum(m, ((a + 30) ** 2 + (np.log(np.exp(a) + 1e-14) + 32) ** 2).min(), node_limit=60)


@pytest.mark.parametrize("left_out", ["polish", "_is_near_miss"])
def test_either_repair_turns_a_near_miss_into_a_point(left_out, monkeypatch):
    idle = {"polish": lambda _, x: x, "_is_near_miss": lambda *_: False}
    monkeypatch.setattr(LocalSearch, left_out, idle[left_out])
    m = least(
        lambda m: 1e5 * m.x + 4e5 * m.y + (m.p - 0.3) ** 2 + m.q * m.p,
        lambda m: m.x * m.y * m.q == 8e-10,
        lambda m: m.p**2 + m.q == 0.59,
        **dict.fromkeys("xypq", (0, 1)),
    )
    p = np.linspace(0, 0.7, 70_001)
    q = 0.59 - p**2
    assert_optimum(m, (4 * np.sqrt(8 / q) + (p - 0.3) ** 2 + q * p).min(), node_limit=1)


def test_a_search_that_finds_only_near_misses_ends(monkeypatch, caplog):
    feasible = Problem.is_feasible
    monkeypatch.setattr(Problem, "is_feasible", lambda p, x, fine=True: not fine and feasible(p, x))
    monkeypatch.setattr(Problem, "violated", lambda p, x: p.sources[0])
    results = solve(on_a_circle(), node_limit=None)
    assert results.termination_condition.name == "minStepLength"
    assert results.objective_bound <= -2 <= results.incumbent_objective + 1e-5
    assert "'c[1]'" in caplog.text


def test_a_start_that_holds_only_as_zeros_does_not_cut_off_the_optimum():
    m = least(lambda m: 1e8 * m.x, lambda m: m.x >= 2 * m.y, x=(0, 1), y=(3e-7, 1))
    assert_optimum(at(m, x=0, y=3e-7), 60)


def test_small_failure_rates_of_values_near_one():
    m = least(
        lambda m: 1e4 * (m.p + 4 * m.q - 5),
        lambda m: (1 - m.p) * (1 - m.q) >= 0,
        lambda m: (1 - m.p) * (1 - m.q) <= 1e-8,
        p=(1 - 1e-3, 1 - 1e-6),
        q=(1 - 1e-3, 1 - 1e-6),
    )
    assert not report(at(m, p=1 - 1e-4, q=1 - 1.01e-4)).feasible
    assert_optimum(m, -40.1)


def test_a_small_row_in_variables_that_presolve_replaces():
    m = least(
        lambda m: 1e5 * (m.x + 4 * m.y),
        lambda m: m.x * m.y >= 1.6e-9,
        lambda m: m.x + m.u == 1,
        lambda m: m.y + m.v == 1,
        lambda m: m.u * m.v >= 0.5,
        **dict.fromkeys("uvxy", (0, 1)),
    )
    assert_optimum(m, 16)


@pytest.mark.parametrize(
    ("row", "x", "y", "feasible"),
    [
        (lambda m: m.x - 1e4 * m.b <= 0, 1e-9, 0, True),
        (lambda m: m.x + 5 * (1 - (1 - m.b)) * 2 >= 0, -1e-15, 0, True),
        (lambda m: m.x * m.y == 0, 1e-9, 5, True),
        (lambda m: m.x * m.y == 0, 1e-4, 1e-4, False),
        (lambda m: m.x == m.y, 1e-9, -1e-12, True),
        (lambda m: m.x == m.y, 1e-5, 1.01e-5, False),
        (lambda m: m.x + m.y >= 1e-9, 0, 0, False),
        (lambda m: pyo.log(m.x) == m.y, 1 + 1e-9, 0, True),
        (lambda m: (m.x - 1) * m.y == 0, 1 + 1e-9, 0.5, True),
        (lambda m: (m.x - 1) ** 2 <= 0, 1 + 1e-7, 0, True),
        (lambda m: (m.x - 1) ** 2 <= 0, 1 + 1e-4, 0, False),
        (lambda m: pyo.sqrt(m.x) <= m.y, 1e-14, 0, True),
        (lambda m: pyo.exp(m.x) <= m.y, -20, 0, False),
        (lambda m: 1e-9 * (m.x + m.y) <= 1e-9, 0.6, 0.6, False),
        (lambda m: 1e8 * (m.x - m.y) == 0, 3.0, 3.0 + 1e-9, True),
        (lambda m: m.y**9 * (m.x - 3.6255) - m.x == -2.9, 3.6255000000000006, -100, False),
    ],
)
def test_the_verdict_on_a_row(row, x, y, feasible):
    m = model(None, row, x=(None, None), y=(None, None), b=pyo.Var(domain=pyo.Binary))
    assert report(at(m, x=x, y=y, b=0)).feasible == feasible


def test_an_integer_factor_magnifies_no_slack():
    m = model(None, x=(None, None), n=pyo.Var(domain=pyo.Integers))
    m.c.add(m.n**9 * (m.x - 3.6255) - m.x == -2.9)
    assert not report(at(m, x=3.6255000000000006, n=-100)).feasible


@pytest.mark.parametrize(
    ("bounds", "x", "feasible"),
    [
        ((0, 1), -1e-9, True),
        ((1e-8, 1), 0, True),
        ((1e-5, 1), 9.5e-6, False),
        ((0, 1e-8), 5e-7, False),
    ],
)
def test_the_verdict_on_a_bound(bounds, x, feasible):
    assert report(at(model(None, x=bounds), x=x)).feasible == feasible


@pytest.mark.parametrize(("y", "found"), [(5e-9, False), (1.00001e-9, True)])
def test_a_small_row_of_fixed_values(y, found, caplog):
    m = least(lambda m: m.x**2, lambda m: m.y <= 1e-9, x=(1, 2), y=(0, 1))
    m.y.fix(y)
    assert (solve(m).incumbent_objective is not None) == found
    assert ("'c[1]'" in caplog.text) == found


def test_a_near_miss_is_returned_with_a_warning_if_nothing_better_is_known(caplog):
    m = at(leak(lower=0, upper=None), x=1e-5, y=1e-5)
    results = solve(m, time_limit=0)
    assert results.termination_condition.name == "maxTimeLimit"
    assert results.objective_bound <= results.incumbent_objective < 16
    assert "'c[1]'" in caplog.text
    caplog.clear()
    assert_optimum(m, 16)
    assert not caplog.text


def test_a_near_miss_is_not_returned_against_a_proof():
    m = at(leak(upper=2), x=2e-5, y=2e-5)
    assert solve(m).termination_condition.name == "provenInfeasible"


def on_a_circle(level=1.0):
    return least(
        lambda m: m.x - 2 * m.y,
        lambda m: m.x**2 + m.y**2 == 1,
        lambda m: m.x + m.y >= level,
        x=(-2, 2),
        y=(-2, 2),
    )


@pytest.mark.parametrize("tolerance", [1e-9, 1e-12])
def test_a_tighter_tolerance(tolerance):
    m = at(on_a_circle(), x=-1e-7, y=1 + 1e-7)
    assert report(m).feasible
    assert not report(m, feasibility_tolerance=tolerance).feasible
    assert_optimum(m, -2, feasibility_tolerance=tolerance)
    assert abs(m.x.value**2 + m.y.value**2 - 1) <= tolerance
    assert m.x.value + m.y.value >= 1 - tolerance


def test_a_looser_tolerance_admits_data_that_is_slightly_off():
    m = on_a_circle(1.4143)
    assert solve(m).termination_condition.name == "provenInfeasible"
    assert solve(m, feasibility_tolerance=1e-3).incumbent_objective is not None
    assert report(m, feasibility_tolerance=1e-3).feasible
    assert not report(m).feasible
    far = solve(on_a_circle(1.43), feasibility_tolerance=1e-3)
    assert far.termination_condition.name == "provenInfeasible"


@pytest.mark.parametrize(("tolerance", "found"), [(1e-3, True), (1e-6, False)])
def test_the_tolerance_holds_for_a_fixed_variables_bounds(tolerance, found):
    m = leak(1.0, 1, 10)
    m.x.set_value(10.001, skip_validation=True)
    m.x.fix()
    assert (solve(m, feasibility_tolerance=tolerance).incumbent_objective is not None) == found


@pytest.mark.parametrize("bad", [0, -1e-6, 1, math.nan, math.inf, "tight", True, [1e-6]])
def test_a_bad_tolerance_is_refused(bad):
    for call in (solve, report):
        with pytest.raises(PPRError, match="feasibility_tolerance"):
            call(on_a_circle(), feasibility_tolerance=bad)


def traces():
    m = pyo.ConcreteModel()
    m.unit = pyo.Block()
    m.unit.x = pyo.Var([1, 2], bounds=(0, None), initialize={1: 1e-8, 2: 3e-8})
    m.unit.same = pyo.Constraint([1], rule=lambda b, _: b.x[1] == b.x[2])
    return m


@pytest.mark.parametrize("outer", [False, True])
@pytest.mark.parametrize("name", ["x", "x[2]", "same", "same[1]"])
def test_a_scaling_factor_tightens_the_test(outer, name):
    m = traces()
    assert report(m).feasible
    scale(m if outer else m.unit, (m.unit.find_component(name), 1e8))
    assert report(m).violated == report(m.unit).violated == "unit.same[1]"
    (m if outer else m.unit).scaling_factor.deactivate()
    assert report(m).feasible


def test_a_scaling_factor_never_loosens_the_test():
    m = traces()
    scale(m, (m.unit.same, 1e-8), (m.unit.x, 1e-8))
    m.unit.x[1].value = 1e-4
    assert not report(m).feasible


def test_scaling_factors_keep_a_tiny_bound_and_the_duals():
    m = least(lambda m: 1e9 * m.x, lambda m: m.x >= m.y * m.z, x=(0, 1), y=(1e-9, 1), z=(2, 3))
    scale(m, (m.x, 1e9), (m.y, 1e9), (m.c, 1e9))
    assert_optimum(m, 2)
    m = leak(1.0)
    scale(m, (m.c, 1e3))
    assert solve(m).solution_loader.get_duals()[m.c[1]] == pytest.approx(0.5, rel=1e-3)


def test_a_unit_scales_an_lp_column_that_has_no_range():
    lp = LinearProgram(np.ones(3), NO_ROWS, np.zeros(3), np.array([np.inf, 5, np.inf]))
    assert column_scales(lp, None, np.array([1e-9, 1e-9, np.nan])).tolist() == [1e-9, 5, 1]


@pytest.mark.parametrize("factor", [1e-30, 1e-3, 1e12, 1e300])
def test_a_misleading_factor_changes_no_answer(factor):
    m = leak(1.0)
    scale(m, (m.x, factor), (m.c, factor))
    assert_optimum(m, 16)


@pytest.mark.parametrize("bad", [0, -1.0, math.nan, math.inf, "1e3", True])
@pytest.mark.parametrize("name", ["x", "c[1]"])
def test_a_bad_scaling_factor_is_refused(bad, name):
    m = at(leak(1.0), x=8, y=2)
    scale(m, (m.find_component(name), bad))
    for call in (solve, report):
        with pytest.raises(PPRError, match=f"scaling_factor of '{name[0]}"):
            call(m)


@pytest.mark.parametrize(
    "objective",
    [
        lambda m: MinExpression((pyo.exp(m.x), 5 * m.y)) - m.x / 100,
        lambda m: (m.x + 1e9) ** 2 - (m.x + 1e9) * (m.x + 1e9) + m.y / 3 + m.x * m.y,
    ],
)
def test_every_reported_value_is_pyomos(objective):
    m = least(objective, x=(0, 100), y=(1, 2))
    results = solve(at(m, x=98.0, y=1.0), pool_size=3, node_limit=30)
    assert results.objective_bound <= results.incumbent_objective
    for place, value in enumerate(results.extra_info.pool_objectives):
        results.solution_loader.solution(place).load_vars()
        assert value == pyo.value(objective(m))


@pytest.mark.parametrize(
    "row", [lambda m: m.p * m.x * m.y + m.x == 700.3, lambda m: m.p * 3 * m.x**2 == 700.3]
)
def test_single_precision_data_is_evaluated_in_double(row):
    m = least(None, x=(np.float32(0.1), np.float32(900)), y=(1, 2))
    m.p = pyo.Param(mutable=True, initialize=np.float32(0.3))
    m.c.add(row(m))
    m.obj = pyo.Objective(expr=m.p * m.x + m.y)
    results = solve(at(m, x=np.float32(3), y=np.float32(1.5)), feasibility_tolerance=1e-10)
    assert results.termination_condition.name == "convergenceCriteriaSatisfied"
    m.p = float(np.float32(0.3))
    assert pyo.value(m.c[1].body) == pytest.approx(700.3, rel=1e-10)
    assert results.incumbent_objective == pyo.value(m.p * m.x + m.y)


def test_a_single_precision_value_is_judged_in_double():
    m = model(None, lambda m: m.x + 2**24 * m.b <= 2**24, x=(0, 1), b=pyo.Var(domain=pyo.Binary))
    m.c.add(m.x * 3 == 3 * float(np.float32(0.1)))
    assert report(at(m, x=np.float32(0.1), b=0), feasibility_tolerance=1e-12).feasible
