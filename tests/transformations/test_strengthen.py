"""strengthen=True."""

import itertools
import math
import pickle
import random

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.gdp import Disjunction

import pyomo_ppr
from pyomo_ppr import StaleRelaxationError
from pyomo_ppr.analysis.milp import size_of
from pyomo_ppr.transformations import strengthen
from pyomo_ppr.transformations.record import find_records
from tests.support import is_linear, model, recover, relax, snapshot, solve, transformation

both = pytest.mark.parametrize("name", ["ppr", "recursive"])
MIN = {"sense": pyo.minimize}
STRONG = {"strengthen": True, "partitions": 1}


def added(m):
    return dict(next(find_records(m)).added)


def multilinear(n, sizes, share=1.0):
    """A random form on the unit cube, and its least value, which is at a vertex."""
    rng = random.Random(n)
    terms = [t for k in sizes for t in itertools.combinations(range(n), k) if rng.random() < share]
    costs = [rng.uniform(-1, 1) for _ in terms]

    def f(x):
        return sum(c * math.prod(x[i] for i in t) for c, t in zip(costs, terms, strict=True))

    m = model(lambda m: f(m.x), x=pyo.Var(range(n), bounds=(0, 1)), **MIN)
    return m, min(map(f, itertools.product((0, 1), repeat=n)))


@both
@pytest.mark.parametrize("shape", [(8, (1, 2, 3)), (10, (2,)), (5, (2, 3), 0.8)])
def test_cuts_from_the_joint_hull_close_a_box(name, shape):
    m, optimum = multilinear(*shape)
    assert relax(m.clone(), name, partitions=1) < optimum - 1e-3
    assert relax(m, name, **STRONG) == pytest.approx(optimum, abs=1e-4)
    assert added(m)["joint hull"] == 1


def mixture(sense="=="):
    """max y·(a + b - 1/2) with a + b at most 1 is 2. McCormick's envelopes alone give 3."""
    m = model(lambda m: m.y * m.a + m.y * m.b - m.y / 2, a=(0, 1), b=(0, 1), y=(0, 4))
    m.total = pyo.Param(initialize=1, mutable=True)
    m.c.add(m.a + m.b == m.total if sense == "==" else m.a + m.b <= m.total)
    return m


@both
@pytest.mark.parametrize("sense", ["==", "<="])
def test_a_row_times_a_variable(name, sense):
    assert relax(mixture(sense), name, partitions=1) == pytest.approx(3)
    assert relax(m := mixture(sense), name, **STRONG) == pytest.approx(2)
    assert added(m)["RLT"] and recover(m) == pytest.approx(2)


def test_a_product_that_only_a_new_row_holds_is_neither_split_nor_reported():
    m = mixture()
    m.rest = pyo.Var(bounds=(0, 1))
    m.c[1].set_value(m.a + m.b + m.rest == 1)
    assert relax(m.clone(), **STRONG) == pytest.approx(2)
    assert relax(m, strengthen=True, partitions=3) == pytest.approx(2)
    assert len(pyomo_ppr.report(m)) == 2
    assert sum(v.is_binary() for v in m.component_data_objects(pyo.Var)) == 3 * 3


@pytest.mark.parametrize(
    "change",
    [
        lambda m: m.c[1].deactivate(),
        lambda m: m.c[1].set_value(m.a + m.b <= 2),
        lambda m: m.total.set_value(2),
    ],
)
def test_a_multiplied_row_joins_the_staleness_check(change):
    m = mixture("<=")
    m.z = pyo.Var(bounds=(0, 9))
    unrelated = m.c.add(m.z + m.y <= 20)
    transformation("ppr").apply_to(m, **STRONG)
    unrelated.deactivate()
    assert solve(m) == pytest.approx(2)
    change(m)
    with pytest.raises(StaleRelaxationError):
        solve(m)


@both
@pytest.mark.parametrize(
    ("f", "optimum"),
    [
        (lambda m: m.x**2 - 1.3 * m.x + m.y**4 - 4 * m.y, -(0.65**2) - 3),
        (lambda m: m.x**2 + 1.8 * m.x * m.y + m.y**2 - m.x - 0.9 * m.y, -0.25),
        (lambda m: pyo.exp(m.x) - 2 * m.x, 2 - 2 * math.log(2)),
    ],
)
def test_tangents_close_a_convex_model(name, f, optimum):
    m = model(f, x=(-3, 4), y=(-2, 3), **MIN)
    bound = relax(m, name, functions="relax", **STRONG)
    assert optimum - 0.01 <= bound <= optimum + 1e-7 and added(m)["tangents"]


def test_a_cone_joins_the_staleness_check():
    m = model(lambda m: m.x + m.y - 2 * m.t, x=(-4, 4), y=(-4, 4), t=(0, 5))
    m.p = pyo.Param(initialize=1, mutable=True)
    m.c.add(m.x**2 + m.y**2 <= m.p * m.t**2)
    assert relax(m, **STRONG) == pytest.approx(0, abs=1e-5)
    m.p = 4
    with pytest.raises(StaleRelaxationError):
        solve(m)


@pytest.mark.parametrize("native", ["bigm", "hull"])
def test_a_disjuncts_rows_are_multiplied_only_inside_it(native):
    m = model(lambda m: m.w + m.a + m.b, a=(0, 1), b=(0, 1), y=(0, 4), w=(-9, 9))
    gain = m.y * m.a + m.y * m.b - m.y / 2
    m.d = Disjunction(expr=[[m.w <= gain, m.a + m.b <= 1], [m.w <= gain - 4.9]])
    assert relax(m.clone(), native=native, partitions=1) == pytest.approx(4)
    assert relax(m, native=native, **STRONG) == pytest.approx(3.1)


def test_a_second_call_reuses_the_cuts_until_the_model_changes(monkeypatch):
    calls, find_cuts = [], strengthen.find_cuts
    monkeypatch.setattr(strengthen, "find_cuts", lambda *a: calls.append(a) or find_cuts(*a))
    m = mixture()
    transformation("ppr").apply_to(m, **STRONG)
    m = pickle.loads(pickle.dumps(m))
    assert relax(m, strengthen=True, partitions=2) == pytest.approx(2) and len(calls) == 1
    m.total = 2
    assert relax(m, **STRONG) == pytest.approx(6) and len(calls) == 2


def test_with_no_time_left_only_linking_is_added(monkeypatch):
    monkeypatch.setattr(strengthen, "SECONDS", 0.0)
    m, optimum = multilinear(6, (2, 3))
    before = snapshot(m)
    token = transformation("ppr").apply_to(m, **STRONG)
    assert list(added(m)) == ["linking"] and is_linear(m) and solve(m.clone()) <= optimum + 1e-9
    transformation("ppr").apply_to(m, reverse=token)
    assert snapshot(m) == before


def test_linking_keeps_to_a_budget_unless_it_is_asked_for(monkeypatch):
    monkeypatch.setattr(strengthen, "SECONDS", 0.0)
    m = model(lambda m: sum((-1) ** (k // 2) * m.x**k / k for k in range(1, 31)), x=(0, 1))
    full = transformation("ppr").create_using(m, linking=True, **STRONG)
    plain = relax(m.clone(), partitions=1)
    assert plain > relax(m, **STRONG) >= solve(full) - 1e-6
    # Each power k below the highest is linked at its k + 1 control points, in 31 - k terms.
    assert added(full)["linking"] == sum((k + 1) * (31 - k) for k in range(2, 30))
    assert added(m)["linking"] < added(full)["linking"] / 2


def test_linking_is_left_out_where_one_cut_carries_its_bound():
    m, optimum = multilinear(8, (2, 3, 4))
    plain = size_of(transformation("ppr").create_using(m, partitions=1))
    linked = transformation("ppr").create_using(m, linking=True, **STRONG)
    assert relax(m, **STRONG) == pytest.approx(optimum, abs=1e-4)
    assert (size_of(m).columns, size_of(m).rows) == (plain.columns, plain.rows + 1)
    assert added(linked)["linking"]


def test_of_many_products_of_rows_only_those_near_the_optimum_are_kept():
    """Each of 60 rows times each bound of 12 variables holds only products that exist."""
    rng, few = random.Random(0), range(12)
    x, y = (pyo.Var(few, bounds=(0, 1)) for _ in range(2))
    m = model(
        lambda m: sum(rng.uniform(-1, 1) * m.x[i] * m.y[j] for i in few for j in few), x=x, y=y
    )
    for _ in range(60):
        m.c.add(sum(rng.random() * m.x[i] for i in few) <= 2)
    plain = relax(m.clone(), partitions=1)
    assert relax(m, **STRONG) < plain - 1.6 and 0 < added(m)["RLT"] < 60 * 24 / 2


@pytest.mark.parametrize("conic", [True, False])
def test_eigenvector_cuts_give_the_semidefinite_bound(conic, monkeypatch):
    """On the unit sphere, a form's least value is its least eigenvalue."""
    if not conic:
        monkeypatch.setattr("pyomo_ppr.backends.conic.is_available", lambda: False)
    form = np.array([[1, -2, 0, 3], [-2, -1, 1, 0], [0, 1, 2, -2], [3, 0, -2, 0.5]])
    m = model(
        lambda m: sum(float(c) * m.x[i] * m.x[j] for (i, j), c in np.ndenumerate(form) if c),
        lambda m: sum(x**2 for x in m.x.values()) == 1,
        x=pyo.Var(range(4), bounds=(-1, 1)),
        **MIN,
    )
    optimum = np.linalg.eigvalsh(form)[0]
    assert relax(m.clone(), partitions=1) < 2 * optimum
    assert 1.01 * optimum <= relax(m, **STRONG) <= optimum + 1e-7 and added(m)["eigenvectors"]
