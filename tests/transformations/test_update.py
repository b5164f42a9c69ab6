"""update."""

import pyomo.environ as pyo
import pytest
from pyomo.gdp import Disjunction

from pyomo_ppr import PPRError, StaleRelaxationError, refine, report, update
from tests.support import each_relaxation, finish, model, snapshot, solve, transformation


def garden():
    """max x·y·z with x + y <= fence and z fixed: the optimum is z·(fence/2)², within the bounds."""
    m = model(lambda m: m.x * m.y * m.z, x=(0, 4), y=(0, 4), z=(1, 2))
    m.fence = pyo.Param(initialize=3, mutable=True)
    m.c.add(m.x + m.y <= m.fence)
    m.z.fix(1)
    return m


def widen(m):
    m.x.setub(9)
    m.y.setub(9)
    m.fence = 10


CHANGES = {
    "Param": (lambda m: m.fence.set_value(7), 12.25),
    "bounds": (widen, 25),
    "freed": (lambda m: m.z.unfix(), 4.5),
    "row": (lambda m: m.c[1].set_value(m.x + m.y <= 6), 9),
}


@each_relaxation
@pytest.mark.parametrize("change", CHANGES)
def test_it_gives_what_a_fresh_call_with_the_same_options_would(name, change):
    (edit, optimum), options = CHANGES[change], {"partitions": 3, "tighten_bounds": True}
    m, fresh = transformation(name).create_using(garden(), **options), garden()
    edit(m)
    with pytest.raises(StaleRelaxationError):
        solve(finish(m.clone()))
    update(m)
    edit(fresh)
    transformation(name).apply_to(fresh, **options)
    bound = solve(finish(m))
    assert bound == pytest.approx(solve(finish(fresh))) and bound >= optimum - 1e-6


def test_breakpoints_are_cut_and_stretched_to_the_new_ranges():
    m = garden()
    token = transformation("ppr").apply_to(m, breakpoints=[(m.x, [0, 1, 3, 4])], partitions=1)
    m.x.bounds = 2, 9
    update(m)
    assert refine(m, rounds=1, progress=False).breakpoints[m.x] == [2, 3, 4, 9]
    transformation("ppr").apply_to(m, reverse=token)
    assert m.component("_pyomo_ppr") is None and m.obj.expr.polynomial_degree() == 2


@pytest.mark.parametrize("change", CHANGES)
def test_the_automatic_cutoff_and_its_bounds_are_found_again(change):
    m, (edit, optimum) = garden(), CHANGES[change]
    m.fence = 8  # a cutoff of 16, which is better than most of the new optima
    transformation("ppr").apply_to(m, partitions=1, strengthen=True, cutoff="auto")
    assert refine(m, progress=False).cutoff == pytest.approx(16)
    m.fence = 3
    edit(m)
    update(m)
    assert solve(m.clone()) >= optimum - 1e-6
    result = refine(m, progress=False)
    assert result.status == "gap reached" and result.cutoff == pytest.approx(optimum, rel=1e-3)


def test_the_grid_of_refine_is_kept_even_while_a_variable_is_fixed():
    m = garden()
    transformation("ppr").apply_to(m, partitions=1)
    first = refine(m, progress=False)
    m.x.fix(1)
    update(m)
    m.x.unfix()
    update(m)
    again = refine(m, progress=False)
    assert len(again.rounds) == 1 < len(first.rounds) and again.status == "gap reached"


def test_data_that_are_refused_leave_the_model_as_it_was():
    m = garden()
    transformation("ppr").apply_to(m)
    m.x.setlb(None)
    before = snapshot(m)
    with pytest.raises(PPRError, match="'x' has no finite lower bound"):
        update(m)
    assert snapshot(m) == before


def test_a_disjuncts_data_are_followed():
    m = model(lambda m: m.w, x=(0, 4), y=(0, 4), w=(0, 99))
    m.cap = pyo.Param(initialize=1, mutable=True)
    m.d = Disjunction(expr=[[m.w <= m.x * m.y, m.x <= m.cap], [m.w <= 2]])
    transformation("ppr").apply_to(m, partitions=1)
    m.cap = 3
    update(m)
    assert solve(finish(m)) == pytest.approx(12) and report(m).feasible
    m.cap = 4
    with pytest.raises(PPRError, match="cannot be brought up to date"):
        update(m)


def test_it_needs_a_relaxation():
    m = garden()
    with pytest.raises(PPRError, match="holds no relaxation"):
        update(m)
    transformation("edge_recovery").apply_to(m, edges="grid")
    with pytest.raises(PPRError, match="holds an edge recovery"):
        update(m)
