"""The solver's methods, against enumeration, SCIP and a published optimum."""

import itertools

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy import optimize

from benchmarks.runners import run_scip
from examples import instances
from pyomo_ppr.backends import highs, lasting
from pyomo_ppr.solver.answers.incumbent import Incumbent
from tests.support import box_product, is_valid, model, optimise, relax


def check(instance, optimum, best=None, **options):
    """``best`` is an optimal point, which no step may remove."""
    m = instances.build_model(instance)
    debug = None if best is None else zip(m.x.values(), best, strict=True)
    results = optimise(m, debug=debug, **options)
    point = [x.lb if x.value is None else x.value for x in m.x.values()]
    assert results.termination_condition.name == "convergenceCriteriaSatisfied"
    assert instances.violation(instance, point) <= 1e-6
    assert instances.evaluate(instance["objective"], point) == pytest.approx(optimum, rel=2e-4)
    assert is_valid(results.objective_bound, optimum, m, 1e-5)


def by_scip(instance):
    run = run_scip(instance, 60)
    assert run["solved"]
    return instances.evaluate(instance["objective"], run["point"])


@pytest.mark.parametrize(
    "instance",
    [instances.dense(11, 4, 0, 1), instances.chain(14, 4), instances.lattice(4, 3)],
    ids=lambda instance: instance["name"],
)
def test_an_unconstrained_multilinear_optimum_is_the_best_corner(instance):
    instance = instances.shift_bounds(instance)
    ends = [(v["lb"], v["ub"]) for v in instance["variables"]]
    corners = np.array(list(itertools.product(*ends))).T
    values = instances.evaluate(instance["objective"], corners)
    check(instance, values.min(), corners[:, values.argmin()], without=["heuristics"])


def test_dense_blocks_that_overlap_when_one_tensor_is_too_large():
    """Three blocks of 12 variables in a row, each sharing one variable with the next."""
    blocks = [instances.dense(12, 3, 0, seed)["objective"] for seed in range(3)]
    corners = np.array(list(itertools.product((0.0, 1.0), repeat=12))).T
    best = np.zeros(2)  # by the value of the variable that is shared with the next block
    for terms in blocks:
        values = instances.evaluate(terms, corners) + best[corners[0].astype(int)]
        best = np.array([values[corners[11] == end].min() for end in (0, 1)])
    instance = instances.chain(34, 2)
    instance["objective"] = [
        [c, [11 * k + v for v in factors]] for k, terms in enumerate(blocks) for c, factors in terms
    ]
    check(instance, best.min())


@pytest.mark.parametrize("equations", [False, True])
@pytest.mark.parametrize("seed", range(3))
def test_dense_models_whose_optimum_is_no_corner(seed, equations):
    instance = instances.dense(6, 3, 2, seed, 1.0, equations)
    check(instance, by_scip(instance))


@pytest.mark.parametrize("seed", range(3))
def test_dense_models_with_powers_and_integers(seed):
    instance = instances.dense(6, 3, 1, seed, 1.0)
    instance["objective"] += [[0.8, [v, v]] for v in range(6)] + [[-0.3, [0, 0, 0, 1]]]
    instance["variables"][5].update(type="integer", lb=-1, ub=2)
    check(instance, by_scip(instance))


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"method": "hull"},
        {"method": "piecewise"},
        {"without": ["heuristics"]},
        {"method": "piecewise", "without": ["heuristics", "tightening", "tree"]},
        {"method": "piecewise", "milp_solver": "gurobi", "threads": 1, "milp_options": {"Seed": 1}},
    ],
)
def test_haverlys_pool(options):
    """Haverly (1978), case 1: the profit is 400."""
    flows = dict.fromkeys(("a", "b", "px", "py", "cx", "cy"), (0, 300))
    m = model(
        lambda m: 9 * (m.px + m.cx) + 15 * (m.py + m.cy) - 6 * m.a - 16 * m.b - 10 * (m.cx + m.cy),
        lambda m: m.a + m.b == m.px + m.py,
        lambda m: 3 * m.a + m.b == m.q * (m.px + m.py),
        lambda m: m.q * m.px + 2 * m.cx <= 2.5 * (m.px + m.cx),
        lambda m: m.q * m.py + 2 * m.cy <= 1.5 * (m.py + m.cy),
        lambda m: m.px + m.cx <= 100,
        lambda m: m.py + m.cy <= 200,
        q=(1, 3),
        **flows,
    )
    best = {"a": 0, "b": 100, "px": 0, "py": 100, "cx": 0, "cy": 100, "q": 1}
    results = optimise(m, debug=[(m.component(name), x) for name, x in best.items()], **options)
    assert results.termination_condition.name == "convergenceCriteriaSatisfied"
    assert pyo.value(m.obj) == pytest.approx(400, rel=1e-4)
    assert is_valid(results.objective_bound, 400, m)


@pytest.mark.parametrize("seed", range(3))
def test_a_dense_convex_quadratic_is_least_squares(seed):
    rng = np.random.default_rng(seed)
    a, b = rng.normal(size=(20, 14)), rng.normal(size=20)
    gram, instance = a.T @ a, instances.chain(14, 2)
    instance["objective"] = [[gram[i, j], [i, j]] for i in range(14) for j in range(14)]
    instance["objective"] += [[c, [i]] for i, c in enumerate(-2 * b @ a)] + [[b @ b, []]]
    fit = optimize.lsq_linear(a, b, bounds=(0, 1), tol=1e-12)
    check(instance, 2 * fit.cost, fit.x)


@pytest.mark.parametrize("seed", range(6))
def test_quadratics_of_mixed_curvature_in_an_ellipsoid_or_a_box(seed):
    rng, instance = np.random.default_rng(seed), instances.shift_bounds(instances.chain(5, 2), seed)
    pairs = list(itertools.product(range(5), repeat=2))
    instance["objective"] += [[rng.normal(), [i, j]] for i, j in pairs]
    if seed % 2:
        a = rng.normal(size=(5, 5))
        terms = [[-(a[i] @ a[j]), [i, j]] for i, j in pairs]
        level = instances.evaluate(terms, [0.4] * 5)
        instance["constraints"] = [{"terms": terms, "lb": level, "ub": None}]
    check(instance, by_scip(instance))


def test_ranges_too_thin_to_resolve_do_not_make_a_milp_infeasible(monkeypatch):
    monkeypatch.setattr(
        Incumbent, "offer", lambda *args: False
    )  # an incumbent would hide the fault
    thin, n = (1, 1 + 8e-12), pyo.Var(domain=pyo.Integers, bounds=(0, 3))
    m = model(
        lambda m: m.x * m.y + m.n,
        lambda m: m.x + m.y + m.n <= 7.5,
        lambda m: m.a * m.k + m.b * m.k == 6 * (1 + 4e-12),
        x=(0, 7),
        y=(0, 4),
        n=n,
        a=thin,
        b=thin,
        k=(3, 3),
    )
    results = optimise(m, method="piecewise", time_limit=1)
    assert is_valid(results.objective_bound, 3.75**2, m)
    assert relax(m.clone(), partitions=4) >= 3.75**2


def test_a_generated_pooling_network():
    instance = instances.pooling(3, 3, 2)
    check(instance, by_scip(instance))


@pytest.mark.parametrize("dense", [True, False])
def test_a_failed_lp_never_prunes(dense, monkeypatch):
    calls, real = itertools.count(), highs.run

    def failing(*args):
        return highs.Status.kSolveError if next(calls) % 7 < 4 else real(*args)

    monkeypatch.setattr(highs, "run", failing)
    monkeypatch.setattr(lasting, "COMPILED", False)  # so that HiGHS gets every LP
    if dense:
        instance = instances.dense(6, 3, 2, 0, 1.0, True)
        m, optimum = instances.build_model(instance), by_scip(instance)
    else:
        m, optimum = box_product(), 8
    results = optimise(m, node_limit=200, without={"heuristics"})
    assert is_valid(results.objective_bound, optimum, m, 1e-5)
    assert next(calls) > 7
