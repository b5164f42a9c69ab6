"""What must hold for any polynomial on any box."""

import itertools
import math
import random

import pyomo.environ as pyo
import pytest
from hypothesis import given
from hypothesis import strategies as st

import pyomo_ppr
from examples import instances
from tests.support import RELAXATIONS, finish, model, recover, relax, solve, transformation


@st.composite
def intervals(draw):
    width = draw(st.sampled_from([1e-3, 0.1, 1, 7, 300, 1e4]))
    lower = width * draw(st.sampled_from([-3, -1, -0.7, -0.5, 0, 0.2, 5]))
    return lower, lower + width


boxes = st.lists(intervals(), min_size=3, max_size=3)
monomials = st.lists(st.integers(0, 2), min_size=2, max_size=4)
polynomials = st.lists(
    st.tuples(st.sampled_from([-2, -1, -0.3, 0.5, 1, 3]), monomials), min_size=1, max_size=3
)
shares = st.lists(st.integers(0, 12).map(lambda k: k / 12), min_size=3, max_size=3)


def on_box(box, terms, sense=pyo.maximize):
    """The polynomial with each term divided by its size, on a plane through the box's middle."""
    sizes = [max(map(abs, ends)) for ends in box]
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(3), bounds=dict(enumerate(box)))
    scaled = [(c / math.prod(sizes[v] for v in factors), factors) for c, factors in terms]
    m.f = pyo.Expression(expr=instances.evaluate(scaled, m.x))
    m.plane = pyo.Constraint(
        expr=sum((m.x[v] - a) / (b - a) for v, (a, b) in enumerate(box)) == 1.4
    )
    m.obj = pyo.Objective(expr=m.f, sense=sense)
    return m


@given(st.lists(intervals(), min_size=2, max_size=2), shares, st.sampled_from([1, -1]))
def test_one_partition_is_mccormick(box, share, sense):
    (a, b), (c, d) = box
    x, y, unit = a + share[0] * (b - a), c + share[1] * (d - c), (b - a) * (d - c)
    m = model(lambda m: m.x * m.y / unit, x=box[0], y=box[1], sense=sense)
    transformation("ppr").apply_to(m, partitions=1)
    assert not any(var.is_binary() for var in m.component_data_objects(pyo.Var))
    m.x.fix(x)
    m.y.fix(y)
    below = max(a * y + c * x - a * c, b * y + d * x - b * d)
    above = min(a * y + d * x - a * d, b * y + c * x - b * c)
    assert solve(m) == pytest.approx((below if sense == 1 else above) / unit, abs=1e-5)


@pytest.mark.parametrize(
    ("name", "options"),
    [
        *((name, {}) for name in RELAXATIONS),
        ("ppr", {"encoding": "log", "linking": True}),
        ("ppr", {"encoding": "incremental"}),
    ],
)
@given(boxes, polynomials, shares, st.integers(1, 3))
def test_every_true_point_extends_to_the_milp(name, options, box, terms, share, partitions):
    m = on_box(box, terms)
    m.plane.deactivate()
    m.x.set_values({v: min(a + share[v] * (b - a), b) for v, (a, b) in enumerate(box)})
    true = pyo.value(m.f)
    m.exact = pyo.Constraint(expr=(true - 1e-7, m.f, true + 1e-7))
    transformation(name).apply_to(m, partitions=partitions, **options)
    m.x.fix()
    assert solve(finish(m)) == pytest.approx(true, abs=1e-5)


@given(boxes, polynomials, st.integers(1, 2), st.sampled_from(["ppr", "recursive"]))
def test_a_nested_grid_is_never_looser(box, terms, partitions, name):
    coarse, fine = (relax(on_box(box, terms), name, partitions=k * partitions) for k in (1, 2))
    assert fine <= coarse + 1e-5


@given(boxes, polynomials, st.integers(1, 2))
def test_linking_is_never_looser(box, terms, partitions):
    plain, linked = (
        relax(on_box(box, terms), partitions=partitions, linking=flag) for flag in (False, True)
    )
    assert linked <= plain + 1e-5


def test_linking_can_be_tighter():
    def build():
        box = dict.fromkeys("xyz", (-1, 1))
        rows = (lambda m, v=v: m.component(v) == 0 for v in "xy")
        return model(lambda m: m.x * m.y * m.z - m.x * m.y, *rows, lambda m: m.z == 1, **box)

    assert relax(build(), partitions=1) == pytest.approx(2)
    assert relax(build(), partitions=1, linking=True) == pytest.approx(0)


@given(boxes, st.sampled_from(list(itertools.permutations(range(3)))), st.sampled_from([1, -1]))
def test_no_grouping_beats_ppr_on_one_term(box, order, sense):
    terms, grouping = [(1, [0, 1, 2])], ((order[0], order[1]), order[2])
    direct = relax(on_box(box, terms, sense))
    nested = relax(on_box(box, terms, sense), "recursive", grouping=grouping)
    assert sense * (nested - direct) <= 1e-5


@pytest.mark.parametrize("seed", range(2))
def test_all_forms_of_the_union_give_one_bound(seed):
    instance = instances.shift_bounds(instances.dense(3, 3, 1, seed), seed)
    bound = relax(instances.build_model(instance))
    for name, native in [("hull", "bigm"), ("disjunction", "bigm"), ("disjunction", "hull")]:
        assert relax(instances.build_model(instance), name, native) == pytest.approx(
            bound, abs=1e-6
        )


@given(boxes, st.lists(st.permutations(range(3)), min_size=1, max_size=2), st.integers(2, 3))
def test_a_recovered_point_makes_every_product_exact(box, orders, degree):
    m = on_box(box, [(1, list(order[:degree])) for order in orders])
    bound = relax(m)
    assert recover(m, edges="grid") == pytest.approx(pyo.value(m.f), abs=1e-6)
    assert pyo.value(m.f) <= bound + 1e-6
    assert pyo.value(m.plane.body) == pytest.approx(1.4, abs=1e-5)


@pytest.mark.parametrize("encoding", ["cc", "incremental", "log", "disjunction"])
@pytest.mark.parametrize("partitions", [2, 3, 5, 8])
def test_an_encoding_allows_one_cell_and_reports_it(encoding, partitions):
    rng = random.Random(partitions)
    x, y = rng.uniform(0, partitions), rng.uniform(0, partitions)
    span = (0, partitions)
    m = model(lambda m: m.x * m.y, lambda m: m.x == x, lambda m: m.y == y, x=span, y=span)
    i, j = int(x), int(y)
    envelope = min(i * y + (j + 1) * x - i * (j + 1), (i + 1) * y + j * x - (i + 1) * j)
    assert relax(m, partitions=partitions, encoding=encoding) == pytest.approx(envelope)
    assert pyomo_ppr.report(m)[0].cell == {"x": (i, i + 1), "y": (j, j + 1)}
