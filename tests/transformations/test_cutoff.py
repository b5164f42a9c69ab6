"""The cutoff: what it bounds, what rests on it, and the terms that it leaves open."""

import math
import pickle

import pyomo.environ as pyo
import pytest
from pyomo.gdp import Disjunction
from pyomo.repn import generate_standard_repn

import pyomo_ppr
from pyomo_ppr import PPRError, StaleRelaxationError
from tests import open_models
from tests.support import (
    BACKENDS,
    each_relaxation,
    finish,
    is_linear,
    is_valid,
    least,
    model,
    recover,
    relax,
    snapshot,
    solve,
    transformation,
)

POSITIVE, FREE = (0, None), (None, None)


def hyperbola(sense=pyo.minimize):
    """Only the objective bounds x and y. The least x + y is 4."""
    m = model(None, lambda m: m.x * m.y >= 4, x=POSITIVE, y=POSITIVE)
    m.price = pyo.Param(initialize=1.0, mutable=True)
    m.part = pyo.Expression(expr=m.y)
    m.obj = pyo.Objective(expr=int(sense) * (m.price * m.x + m.part), sense=sense)
    return m


@each_relaxation
@pytest.mark.parametrize("backend", BACKENDS)
@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
def test_a_cutoff_gives_the_missing_bounds(sense, backend, name):
    with pytest.raises(PPRError, match="no finite upper bound"):
        relax(hyperbola(sense), name)
    m = hyperbola(sense)
    bound = relax(m, name, backend=backend, cutoff=int(sense) * 4.1)
    assert 3.9 < int(sense) * bound <= 4 + 1e-6
    assert m.x.ub is None


def test_a_cutoff_at_the_optimum_keeps_it():
    assert relax(hyperbola(), cutoff=4) == pytest.approx(4, abs=1e-5)


@each_relaxation
def test_a_cutoff_that_no_point_meets_makes_the_milp_infeasible(name, caplog):
    assert relax(hyperbola(), name, cutoff=3.5) is None
    assert "No feasible point is as good as cutoff=3.5" in caplog.text


def test_no_row_restates_the_cutoff():
    m = least(lambda m: m.x * m.y + m.z, x=(1, 2), y=(1, 2), z=POSITIVE)
    transformation("ppr").apply_to(m, cutoff=3)
    m.z.setlb(10)
    assert solve(m) == pytest.approx(11)


@pytest.mark.parametrize("cutoff", [math.nan, "automatic", "4", True, [4], -math.inf])
def test_a_bad_cutoff_is_refused(cutoff):
    before = snapshot(m := hyperbola())
    with pytest.raises(PPRError, match="cutoff"):
        transformation("ppr").apply_to(m, cutoff=cutoff)
    assert snapshot(m) == before


def test_a_cutoff_needs_one_objective():
    m = hyperbola()
    m.other = pyo.Objective(expr=m.x)
    with pytest.raises(PPRError, match="one active objective, and the model has 2"):
        transformation("ppr").apply_to(m, cutoff=5)
    m.obj.deactivate(), m.other.deactivate()
    with pytest.raises(PPRError, match="one active objective, and the model has 0"):
        transformation("ppr").apply_to(m, cutoff=5)


def _replace_objective(m):
    m.obj.deactivate()
    m.other = pyo.Objective(expr=m.x)


CHANGES = {
    "Param": lambda m: m.price.set_value(0.01),
    "expression": lambda m: m.obj.set_value(2 * m.obj.expr),
    "named expression": lambda m: m.part.set_value(0.01 * m.y),
    "sense": lambda m: m.obj.set_sense(pyo.maximize),
    "another objective": _replace_objective,
    "bound": lambda m: m.z.setlb(-5),
}


@pytest.mark.parametrize("change", CHANGES)
@pytest.mark.parametrize("rewritten", [False, True])
def test_a_change_to_the_objective_is_stale(change, rewritten):
    m = hyperbola()
    m.z = pyo.Var(bounds=(0, 1))
    m.obj.set_value(m.obj.expr + (m.z * m.z if rewritten else m.z))
    transformation("ppr").apply_to(m, cutoff=5)
    for copy in (m.clone(), pickle.loads(pickle.dumps(m)), m):
        assert is_valid(solve(copy), 4, copy)
        CHANGES[change](copy)
        with pytest.raises(StaleRelaxationError):
            solve(copy)


def test_a_second_call_follows_the_change_and_can_be_undone():
    before = snapshot(m := hyperbola())
    first = transformation("ppr").apply_to(m, cutoff=4.1)
    m.price = 0.25
    second = transformation("ppr").apply_to(m, cutoff=2.05)
    assert 1.9 < solve(m.clone()) <= 2 + 1e-6
    m.price = 1.0
    for token in (second, first):
        transformation("ppr").apply_to(m, reverse=token)
    assert snapshot(m) == before


def test_recovery_inherits_the_cutoff():
    m = hyperbola()
    relax(m, cutoff=4.1)
    assert 4 - 1e-6 <= recover(m, edges="grid") < 4.1


def test_a_cutoff_bounds_a_disjunct():
    m = least(lambda m: m.x + m.y, x=POSITIVE, y=POSITIVE)
    m.d = Disjunction(expr=[[m.x * m.y >= 4], [m.x * m.y**2 >= 16]])
    assert 3.8 < relax(m, cutoff=4.1) <= 4 + 1e-6


# In each, x can grow without end at the optimum, or reach a pole: (model, its infimum, culprit).
OPEN = {
    "McCormick's row at a finite corner": (
        lambda: least(lambda m: m.x * m.y - 2 * m.x + m.y, x=POSITIVE, y=(2, None)),
        2,
        "'x'",
    ),
    "three factors": (
        lambda: least(lambda m: m.x * m.y * m.z - m.x + m.y, x=POSITIVE, y=(1, 2), z=(1, 2)),
        1,
        "'x'",
    ),
    "a square's tangent": (
        lambda: least(
            lambda m: m.x**2 - 2 * m.x - m.y + m.z, lambda m: m.y == m.z, x=FREE, y=FREE, z=FREE
        ),
        -1,
        None,
    ),
    "a function's tangent": (
        lambda: least(lambda m: pyo.exp(m.x - m.y) - m.x + m.y + pyo.exp(-m.y) * 0, x=FREE, y=FREE),
        1,
        None,
    ),
    "a function's range": (
        lambda: least(lambda m: pyo.sin(m.x) * m.y, x=FREE, y=(1, 3)),
        -3,
        "'x'",
    ),
    "a sign": (
        lambda: least(lambda m: m.x / m.y + m.y, x=(0, 1), y=(0, 1)),
        0,
        "the denominator 'y' away from zero",
    ),
}


@each_relaxation
@pytest.mark.parametrize("case", OPEN)
def test_an_open_term_gets_the_rows_that_hold(case, name, caplog):
    build, optimum, culprit = OPEN[case]
    m = build()
    bound = relax(m, name, functions="relax", cutoff=optimum + 1 if culprit else math.inf)
    assert bound == pytest.approx(optimum, abs=1e-5) and is_linear(m)
    assert f"Bound {culprit or ''}" in caplog.text


def test_an_open_term_is_mapped_and_reported():
    m = OPEN["McCormick's row at a finite corner"][0]()
    relax(m, cutoff=3)
    term = transformation("ppr").get_transformed_term(m.x * m.y)
    assert term.polynomial_degree() == 1
    assert [entry.name for entry in pyomo_ppr.report(m)] == ["x*y"]
    with pytest.raises(PPRError, match="'x' has no finite upper bound"):
        transformation("edge_recovery").apply_to(m, edges="grid")


def test_a_disjunct_gives_up_its_row_with_an_open_term(caplog):
    m = least(lambda m: m.y, x=POSITIVE, y=(0, 5), z=(0, 5))
    m.d = Disjunction(expr=[[m.x * m.y >= 4, m.y * m.z >= 5], [m.y >= 3]])
    transformation("ppr").apply_to(m, cutoff=2)
    assert solve(finish(m)) == pytest.approx(1, abs=1e-5)
    assert "Bound 'x'" in caplog.text


@pytest.mark.parametrize("seed", [*range(24), 1164, 1248, 1299])  # those three need the room
def test_a_random_model_keeps_its_good_points(seed):
    open_models.check(seed)


@pytest.mark.parametrize("top", [None, 5e6])
def test_a_tiny_cost_on_a_huge_term_still_counts(top):
    m = least(lambda m: -1e-34 * m.x**5 + m.y, x=(0, top), y=(0, 1))
    transformation("ppr").apply_to(m, cutoff=-0.1)
    assert open_models.bound_of(m, "highs", 1) <= -1e-34 * 5e6**5 + 1e-6


def test_a_row_that_no_solver_could_hold_is_left_out(caplog):
    def build():
        row = lambda m: 1e12 * m.x * m.y + 1e-12 * m.z >= 1  # noqa: E731
        return least(lambda m: m.x * m.y, row, x=(-1, 1), y=(-1, 1), z=FREE)

    assert is_valid(relax(m := build(), cutoff=1), -1, m)
    assert "It was left out" in caplog.text


def test_a_pinned_function_does_not_scale_up_large_terms_that_cancel():
    """A smooth minimum of two equal pressures, as in a flowsheet's mixer."""
    m = least(lambda m: m.p, lambda m: m.a == 3e6, lambda m: m.b == m.a, a=FREE, b=FREE, p=FREE)
    m.low = pyo.Constraint(expr=2 * m.p == m.a + m.b - pyo.sqrt((m.a - m.b) ** 2 + 1e-6))
    assert relax(m, functions="relax", cutoff=4e6) == pytest.approx(3e6)
    (row,) = transformation("ppr").get_transformed_constraints(m.low)
    assert max(map(abs, generate_standard_repn(row.body).linear_coefs)) * 3e6 < 1e7


def test_the_room_of_a_row_does_not_swamp_a_tiny_side():
    """In pure water h = oh, so h·oh = 1e-14 gives a pH of 7."""
    rows = (lambda m: m.h * m.oh == 1e-14, lambda m: m.h == m.oh + m.a, lambda m: m.a <= 1e-12)
    m = least(lambda m: -pyo.log10(m.h), *rows, h=(1e-14, 1), oh=(1e-14, 1), a=(0, 1))
    assert 6.999 < relax(m, partitions=1, functions="relax", cutoff=7.01) <= 7
