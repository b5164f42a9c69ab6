"""The options, the maps between components, and bad input."""

import math

import pyomo.environ as pyo
import pytest
from pyomo.common.collections import ComponentMap
from pyomo.core.expr import identify_variables

from pyomo_ppr import Multilinear, PPRError, report
from tests.support import (
    RELAXATIONS,
    box_product,
    finish,
    is_linear,
    model,
    on_a_line,
    recover,
    relax,
    snapshot,
    solve,
    transformation,
)

ALL = [*RELAXATIONS, "edge_recovery"]


def two_products():
    m = model(None, lambda m: m.x + m.y == 5, x=(1, 4), y=(1, 4), z=(0, 2), w=(0, 20))
    m.t = Multilinear(expr=m.x * m.y, partitions=3)
    m.b = pyo.Block()
    m.b.cap = pyo.Constraint(expr=m.w <= m.t)
    m.other = pyo.Constraint(expr=m.z * m.x <= 3)
    m.obj = pyo.Objective(expr=m.w, sense=pyo.maximize)
    return m


@pytest.mark.parametrize("name", RELAXATIONS)
@pytest.mark.parametrize(
    ("options", "bound"),
    [
        (lambda m: {"partitions": [(m.x, 3), (m.y, 3)]}, 6.5),
        (lambda m: {"partitions": ComponentMap([(m.x, 1), (m.y, 1)])}, 8.5),
        (lambda m: {"partitions": 1, "breakpoints": [(v, [1, 2, 3, 4]) for v in (m.x, m.y)]}, 6.5),
        (lambda m: {"partitions": 1, "breakpoints": [(v, [0, 2, 3, 9]) for v in (m.x, m.y)]}, 6.5),
        (lambda m: {"partitions": 3, "targets": [m.obj], "tighten_bounds": True}, 6.5),
    ],
)
def test_create_using_maps_the_options_to_the_clone(name, options, bound):
    m = on_a_line()
    before = snapshot(m)
    clone = transformation(name).create_using(m, **options(m))
    assert solve(finish(clone)) == pytest.approx(bound)
    assert snapshot(m) == before


@pytest.mark.parametrize("name", RELAXATIONS)
def test_a_registered_terms_options_win(name):
    m = two_products()
    assert isinstance(m.t, Multilinear)
    assert solve(finish(transformation(name).create_using(m, partitions=1))) == pytest.approx(6.5)


def test_an_indexed_multilinear_with_a_rule():
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var([1, 2], bounds=(1, 4)), pyo.Var([1, 2], bounds=(1, 4))
    m.t = Multilinear([1, 2], rule=lambda m, i: m.x[i] * m.y[i], partitions=3)
    m.c = pyo.Constraint([1, 2], rule=lambda m, i: m.x[i] + m.y[i] == 5)
    m.obj = pyo.Objective(expr=sum(m.t.values()), sense=pyo.maximize)
    assert relax(m, terms="registered", partitions=1) == pytest.approx(13)


@pytest.mark.parametrize("solver", ["scip_direct", "scip_persistent", "gurobi_persistent_v2"])
def test_an_untransformed_multilinear_is_just_the_product(solver):
    m = two_products()
    pyo.SolverFactory(solver).solve(m)
    assert pyo.value(m.obj) == pytest.approx(6.25, rel=1e-3)


@pytest.mark.parametrize(
    "solver", ["highs", "appsi_highs", "gurobi_direct", "scip_direct", "scip_persistent"]
)
def test_solvers_accept_the_result(solver):
    m = two_products()
    transformation("ppr").apply_to(m, partitions=1)
    pyo.SolverFactory(solver).solve(m)
    assert pyo.value(m.obj) == pytest.approx(6.5, rel=1e-4)


@pytest.mark.parametrize("options", [lambda m: {"terms": "registered"}, lambda m: {"targets": m.b}])
def test_a_product_that_is_not_asked_for_stays(options):
    m = two_products()
    transformation("ppr").apply_to(m, **options(m))
    assert (m.b.cap.active, m.other.active) == (False, True)


def test_tighten_bounds_uses_the_constraints_and_leaves_the_variables():
    def build():
        return model(lambda m: m.x * m.y, lambda m: m.x + m.y <= 2, x=(0, 10), y=(0, 10))

    m = build()
    assert relax(build(), partitions=1) == pytest.approx(10)
    assert relax(m, partitions=1, tighten_bounds=True) == pytest.approx(2)
    assert m.x.bounds == (0, 10)


def test_a_product_in_many_rows_gets_one_variable_and_a_factor_one_set_of_binaries():
    rows = lambda m: m.y * m.x <= 3, lambda m: m.x * m.z + 2 * m.x * m.y >= 1
    m = model(lambda m: m.x * m.y, *rows, x=(0, 2), y=(0, 2), z=(0, 2))
    transformation("ppr").apply_to(m, partitions=4)
    assert len(report(m)) == 2
    assert sum(var.is_binary() for var in m.component_data_objects(pyo.Var)) == 3 * 4


@pytest.mark.parametrize("name", RELAXATIONS)
def test_maps_between_source_and_replacement(name):
    m, t = two_products(), transformation(name)
    t.apply_to(m, partitions=1)
    (row,) = t.get_transformed_constraints(m.b.cap)
    assert t.get_src_constraint(row) is m.b.cap
    solve(finish(m))
    replaced = t.get_transformed_term(m.t)
    assert pyo.value(replaced) == pytest.approx(6.5)
    (var,) = identify_variables(replaced)
    assert str(t.get_src_term(var)) == "x*y"
    with pytest.raises(PPRError, match="'c' was not transformed"):
        t.get_transformed_constraints(m.c)


@pytest.mark.parametrize("grouping", ["left", "right", "balanced"])
def test_a_product_of_30_variables(grouping):
    m = model(lambda m: math.prod(m.x.values()), x=pyo.Var(range(30), bounds=(0.9, 1.1)))
    with pytest.raises(PPRError, match="gdp.multilinear_recursive"):
        transformation("ppr").apply_to(m)
    assert relax(m, "recursive", grouping=grouping) == pytest.approx(1.1**30)
    assert recover(m) == pytest.approx(1.1**30)


def test_a_common_sub_product_is_built_once():
    m = model(lambda m: m.a * m.b * m.c_ + m.a * m.b * m.d, a=(0, 1), b=(0, 1), c_=(0, 1), d=(0, 1))
    transformation("recursive").apply_to(m)
    assert len(m._pyomo_ppr.products) == 3


def test_recovery_alone_uses_the_cell_of_the_current_values():
    m = on_a_line()
    with pytest.raises(PPRError, match="needs a value for 'x'"):
        transformation("edge_recovery").apply_to(m)
    m.x.value, m.y.value = 1.1, 3.9
    assert recover(m, partitions=6) == pytest.approx(1.5 * 3.5)


def test_no_edge_may_be_feasible_in_a_feasible_model():
    m = model(lambda m: m.x, lambda m: m.x * m.y == 2, lambda m: m.x == m.y, x=(0, 4), y=(0, 4))
    assert recover(m, edges="grid") is None
    assert recover(m, edges="grid", breakpoints=[(m.x, [0, 2**0.5, 4])]) == pytest.approx(2**0.5)


@pytest.mark.parametrize("name", ALL)
@pytest.mark.parametrize(
    ("options", "message"),
    [
        (lambda m: {"partitions": 0}, "'partitions'.*1 or more"),
        (lambda m: {"partitions": 2.5}, "'partitions'.*whole number"),
        (lambda m: {"partitions": {3: 2}}, "'3' is not a Var"),
        (
            lambda m: {"partitions": {"x[1]": 2}},
            "'x\\[1\\]' in partitions is the name of no variable",
        ),
        (lambda m: {"partitions": [(on_a_line().x, 2)]}, "another model"),
        (lambda m: {"partition": 2}, "Did you mean 'partitions'"),
        (lambda m: {"breakpoints": [(m.x, [0, 3, 2, 4])]}, "'x'.*not sorted"),
        (lambda m: {"breakpoints": [(m.x, [0, math.nan, 4])]}, "'x'.*NaN"),
        (lambda m: {"breakpoints": [(m.x, [0, 3])]}, "'x'.*short of its range"),
        (lambda m: {"terms": "some"}, "'all', 'registered'"),
        (lambda m: {"targets": m.x}, "'x' is not a component of one of these kinds"),
        (lambda m: {"reverse": 3}, "token"),
        (lambda m: {"partitions": 10**9}, "weights, past the limit of 2,000,000"),
    ],
)
def test_bad_input_is_named_and_changes_nothing(name, options, message):
    m = box_product()
    before = snapshot(m)
    with pytest.raises(PPRError, match=message):
        transformation(name).apply_to(m, **options(m))
    assert snapshot(m) == before


def test_the_size_limit_is_adjustable():
    m = box_product()
    with pytest.raises(PPRError, match="needs 27 weights"):
        transformation("ppr").apply_to(m, max_weights=26)
    transformation("ppr").apply_to(m, max_weights=27)
    assert is_linear(m)
