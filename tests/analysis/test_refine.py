"""refine: valid and rising bounds on nested grids, and a model that stays usable."""

import itertools
import math
import pickle
import signal

import pyomo.environ as pyo
import pytest
from pyomo.gdp import Disjunction

import pyomo_ppr
from examples import instances
from pyomo_ppr import PPRError, StaleRelaxationError, report
from pyomo_ppr.analysis import direct
from pyomo_ppr.maths import refinement
from tests.support import (
    box_product,
    each_relaxation,
    finish,
    model,
    on_a_line,
    relax,
    snapshot,
    solve,
    transformation,
)


def relaxed(m, name="ppr", **options):
    transformation(name).apply_to(m, **{"partitions": 1, **options})
    return m


def refine(m, **options):
    return pyomo_ppr.refine(m, **{"progress": False, **options})


def check(result, optimum, sign=-1, gap=1e-3):
    assert result.status == "gap reached" and result.gap <= gap
    assert result.value == pytest.approx(optimum, rel=gap)
    bounds = [sign * one.bound for one in result.rounds]
    assert bounds == sorted(bounds) and bounds[-1] <= sign * optimum + 1e-6 * abs(optimum)


def test_the_papers_nlp_needs_few_columns(capsys, tmp_path):
    nlp = instances.paper_nlp()
    m = relaxed(instances.build_model(nlp))
    result = pyomo_ppr.refine(m, rel_gap=1e-4)
    check(result, nlp["optimum"], gap=1e-4)
    assert result.rounds[-1].variables < 2000
    assert capsys.readouterr().err.count("round ") == len(result.rounds)
    assert (report(m).feasible, report(m).wrong()) == (True, [])
    assert pyo.value(m.objective) == pytest.approx(result.value)
    assert "gap reached" in str(result) and "<table" in result._repr_html_()
    assert result.to_records()[-1]["bound"] == result.bound
    assert len(result.plot(tmp_path / "rounds.png").axes) == 2
    assert pickle.loads(pickle.dumps(result.rounds)) == result.rounds


@each_relaxation
def test_every_relaxation_is_refined_and_its_grid_serves_again(name):
    m = relaxed(model(lambda m: m.x * m.y, lambda m: m.x + 2 * m.y <= 5, x=(0, 4), y=(0, 3)), name)
    result = refine(m)
    check(result, 3.125)
    assert solve(finish(m.clone())) == pytest.approx(result.bound, rel=1e-3)
    transformation("hull").apply_to(m, breakpoints=result.breakpoints)
    assert solve(m) == pytest.approx(result.bound, rel=1e-3)


def test_the_token_of_the_relaxation_undoes_its_refinement():
    m = box_product()
    before = snapshot(m)
    token = transformation("ppr").apply_to(m, partitions=1)
    refine(m, rounds=3, rel_gap=0)
    transformation("ppr").apply_to(m, reverse=token)
    for var in (m.x, m.y, m.z):
        var.value = None
    assert snapshot(m) == before


def test_grids_are_nested_in_the_users_own():
    m = relaxed(box_product(), partitions=3)
    result = refine(m, rounds=3, rel_gap=0)
    assert (result.status, len(result.rounds)) == ("round limit", 3)
    for var in (m.x, m.y, m.z):
        assert {0, 1.333, 2.667, 4} <= {round(point, 3) for point in result.breakpoints[var]}


@each_relaxation
def test_functions_of_sums_are_refined(name):
    # The largest value of sin(s) - s/2 is at s = pi/3.
    m = model(lambda m: pyo.sin(m.x + m.y) - (m.x + m.y) / 2, x=(0, 4), y=(0, 5))
    check(refine(relaxed(m, name, functions="relax")), math.sin(math.pi / 3) - math.pi / 6)


@pytest.mark.parametrize("name", ["ppr", "disjunction"])
def test_disjuncts_and_logic_stay_on_the_model(name):
    m = model(lambda m: m.t, x=(0, 6), y=(0, 6), t=(0, 50))
    m.d = Disjunction(
        expr=[[m.t <= m.x * m.y, m.x + m.y <= 5], [m.t <= pyo.sqrt(m.x) * m.y, m.x + m.y <= 5]]
    )
    first, second = m.d.disjuncts
    m.flag = pyo.BooleanVar()
    m.rule = pyo.LogicalConstraint(expr=first.indicator_var.equivalent_to(m.flag))
    check(refine(relaxed(m, name, functions="relax"), rel_gap=0.03), 6.25, gap=0.03)
    assert m.d.active and first.active and report(m).feasible
    assert (m.flag.value, second.indicator_var.value) == (True, False)


def optional_unit():
    """The gain 3x - 2 - x²/2 of a unit that is built peaks at x = 3. The cost declares no cap."""
    m = model(lambda m: 3 * m.x - m.cost, x=(0, 5), cost=(0, None))
    m.d = Disjunction(expr=[[m.cost == 2 + m.x**2 / 2], [m.cost == 0, m.x == 0]])
    return m


@pytest.mark.parametrize("name", ["ppr", "disjunction"])
def test_a_bound_that_the_disjuncts_imply_need_not_be_declared(name):
    m = relaxed(optional_unit(), name)
    check(refine(m), 2.5)
    assert m.cost.ub is None


def test_cells_beside_a_disjunction_that_gdp_hull_refuses():
    m = optional_unit()
    m.d.xor = False
    check(refine(relaxed(m, "disjunction"), rel_gap=0.05), 2.5, gap=0.05)


def test_a_model_is_refined_after_big_m_too():
    m = optional_unit()
    m.cost.setub(20)
    token = transformation("ppr").apply_to(m, partitions=1)
    check(refine(finish(m)), 2.5)
    with pytest.raises(PPRError, match="token"):
        transformation("ppr").apply_to(m, reverse=token)


def test_compare_needs_no_such_bound_either():
    for run in pyomo_ppr.compare(optional_unit(), ["ppr", "disjunction+hull"], 5, progress=False):
        assert (run.bound, run.recovered) == pytest.approx((2.625, 2.5), abs=0.13)
        assert run.bound >= 2.5 - 1e-6


def test_the_users_m_serves_only_where_none_can_be_computed():
    m = optional_unit()
    m.BigM = pyo.Suffix()
    m.BigM[None] = 0.5
    check(refine(relaxed(m)), 2.5)
    assert m.BigM[None] == 0.5

    m = model(lambda m: m.x * m.y - m.t, lambda m: m.x + m.y == 5, x=(1, 4), y=(1, 4), t=(0, None))
    m.d = Disjunction(expr=[[m.t >= 1], [m.t <= 0, m.x <= 1]])
    with pytest.raises(PPRError, match=r"Cannot estimate M.*d_disjuncts"):
        refine(relaxed(m))
    m.BigM = pyo.Suffix()
    m.BigM[None] = 10
    check(refine(m), 5.25)


@pytest.mark.parametrize("solver", ["gurobi_direct", "appsi_highs"])
def test_any_solver_will_do(solver):
    check(refine(relaxed(on_a_line()), solver=solver), 6.25)


def test_an_optimum_of_zero_is_reached():
    m = model(lambda m: (m.x - 1) ** 2 * m.y, sense=pyo.minimize, x=(0, 3), y=(1, 2))
    result = refine(relaxed(m))
    assert (result.status, result.bound) == ("gap reached", pytest.approx(0, abs=1e-6))


def test_a_bound_that_is_zero_from_the_start_needs_one_round():
    m = model(lambda m: m.t, sense=pyo.minimize, x=(100, 1000), t=(None, None))
    excess = (4.5e6 * m.x - 2e9) * pyo.exp(-7548 / m.x) + m.x / 298 - 1
    m.c.add(excess <= m.t)
    m.c.add(-excess <= m.t)
    result = refine(relaxed(m, functions="relax"))
    assert (result.status, result.bound) == ("gap reached", pytest.approx(0, abs=1e-6))


def test_a_steep_convex_function_converges_far_from_its_low_end():
    m = model(lambda m: m.x**2.5 - 2e4 * m.x, sense=pyo.minimize, x=(0, 1000))
    check(refine(relaxed(m, functions="relax")), 400**2.5 - 8e6, sign=1)


def test_bounds_are_tightened_once_no_breakpoint_helps():
    def cost(x, y, z):
        return 2 * x * (x + y + z - 4) + 2 * y * (y - 3) + z * (z - 4) + 9

    whole = {name: pyo.Var(domain=pyo.Integers, bounds=(0, 200)) for name in "xyz"}
    m = model(lambda m: -cost(m.x, m.y, m.z), lambda m: m.x + m.y + 2 * m.z <= 3, **whole)
    points = [p for p in itertools.product(range(4), repeat=3) if p[0] + p[1] + 2 * p[2] <= 3]
    check(refine(relaxed(m, strengthen=True)), -min(cost(*p) for p in points))
    assert m.x.ub == 200


def test_a_stall_names_the_term_that_no_breakpoint_mends(monkeypatch):
    monkeypatch.setattr(refinement, "THINNEST", 1.0)
    result = refine(relaxed(on_a_line()))
    assert result.status.startswith("stalled: 'x*y' is wrong")
    assert (result.bound, result.value) == pytest.approx((8.5, 6.25), rel=1e-5)


def test_a_finer_grid_proves_infeasibility():
    m = on_a_line()
    m.c.add(m.x * m.y >= 6.3)
    result = refine(relaxed(m))
    assert (result.status, result.bound, result.value) == ("infeasible", None, None)


def test_ctrl_c_leaves_a_valid_bound_and_a_whole_model(monkeypatch):
    real, calls = direct.solve, []

    def interrupting(*args):
        calls.append(real(*args))
        if len(calls) == 2:
            signal.raise_signal(signal.SIGINT)
        return calls[-1]

    monkeypatch.setattr(direct, "solve", interrupting)
    m = relaxed(box_product())
    result = refine(m, rel_gap=0)
    assert (result.status, len(result.rounds)) == ("interrupted", 2)
    assert result.bound >= solve(m) - 1e-6 >= 8 - 1e-5


def test_the_time_limit_and_the_size_limit_end_the_rounds():
    result = refine(relaxed(box_product()), time_limit=1e-4)
    assert result.status == "time limit" and (result.bound is None or result.bound >= 8)
    result = refine(relaxed(box_product(), max_weights=30), rel_gap=0)
    assert result.status.startswith("stalled: This grid needs") and result.bound >= 8


@pytest.mark.parametrize(
    ("prepare", "options", "message"),
    [
        (lambda m: None, {}, "holds no relaxation"),
        (lambda m: relax(m, "edge_recovery", edges="grid"), {}, "edge recovery"),
        (lambda m: (m.c.add(pyo.exp(m.x) <= 9), relaxed(m)), {}, "functions='relax'"),
        (lambda m: (relaxed(m), m.c.add(m.x * m.x <= 9)), {}, "functions='relax'"),
        (lambda m: (relaxed(m), m.obj.deactivate()), {}, "one active objective"),
        (relaxed, {"rel_gap": -1}, "'rel_gap'"),
        (relaxed, {"rounds": 0}, "'rounds'"),
        (relaxed, {"time_limit": "soon"}, "'time_limit'"),
        (relaxed, {"solver": "no_such_solver"}, "not available"),
    ],
)
def test_bad_input_is_refused_and_changes_nothing(prepare, options, message):
    m = on_a_line()
    prepare(m)
    before = snapshot(m)
    with pytest.raises(PPRError, match=message):
        refine(m, **options)
    assert snapshot(m) == before


def test_a_stale_relaxation_is_refused():
    m = relaxed(on_a_line())
    m.x.setub(9)
    with pytest.raises(StaleRelaxationError):
        refine(m)
