"""Each part of the solver does something that the others do not.

Each test leaves out all the parts that it does not need, and fails if its own is left out too.
`benchmarks/disabling.py` shows that.
"""

import itertools
import math

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.gdp import Disjunction

from examples import instances
from pyomo_ppr import parameters
from pyomo_ppr.maths.floats import COMPILED
from pyomo_ppr.solver import coordinator
from pyomo_ppr.solver.branching.priorities import Priorities
from pyomo_ppr.solver.search import root
from pyomo_ppr.solver.search.root import first_node
from pyomo_ppr.solver.strategy import PARTS
from tests.support import cut_of_four, either_corner, is_optimal, least, optimise

FREE, UNIT = (None, None), (0, 1)


def binaries(count):
    return pyo.Var(range(count), domain=pyo.Binary)


def only(m, *parts, node_limit=1, **options):
    without = set(PARTS).difference(parts, ["tree"])
    return optimise(m, without=without, node_limit=node_limit, **options)


def dense_quadratic():
    instance = instances.dense(10, 2, 0, 1, density=1.0)
    instance["objective"] += [[2, [i, j]] for i in range(10) for j in range(i)]
    instance["objective"] += [[-9, [i]] for i in range(10)]
    corners = np.array(list(itertools.product(UNIT, repeat=10))).T
    return instances.build_model(instance), instances.evaluate(instance["objective"], corners).min()


def shares(row):
    return least(lambda m: m.z - m.x * m.z - m.y * m.z, row, x=UNIT, y=UNIT, z=UNIT)


# For the parts that are named: a model, its optimum by hand, and how near the root's bound comes.
ROOTS = {
    "elimination": lambda: (
        least(lambda m: m.x * m.y - 2 * m.x, lambda m: m.x == m.y, x=(-3, 4), y=(-3, 4)),
        *(-1, 0.5),
    ),
    "coefficients": lambda: (
        least(lambda m: 6 * m.b[0] - m.x, lambda m: m.x <= 1e4 * m.b[0], x=(0, 10), b=binaries(1)),
        *(-4, 1e-3),
    ),
    "probing+coefficients": lambda: (
        least(
            *(lambda m: m.x, lambda m: m.x >= 4 * m.b[0], lambda m: m.x >= 3 - 3 * m.b[0]),
            x=(0, 9),
            b=binaries(1),
        ),
        *(3, 1e-3),
    ),
    "univariate": lambda: (least(lambda m: m.x * pyo.exp(m.x), x=(-4, 2)), -1 / math.e, 1e-4),
    "squares": lambda: (
        least(lambda m: m.x**2 + m.x * m.y + m.y**2 - 3 * m.x, x=(-5, 5), y=(-5, 5)),
        *(-3, 0.5),
    ),
    "quotients": lambda: (least(lambda m: m.x + 4 / m.x, x=(0.5, 10)), 4, 0.1),
    "joint-hull": lambda: (*dense_quadratic(), 0.1),
    "rlt": lambda: (shares(lambda m: m.x + m.y == 1), 0, 1e-3),
    "cones": lambda: (
        least(lambda m: m.x + m.y - 2 * pyo.sqrt(m.x * m.y), x=(1, 4), y=(1, 4)),
        *(0, 0.02),
    ),
    "hull+big-m": lambda: (either_corner(), -4, 1e-3),
    "cycles": lambda: (cut_of_four(), -4, 0.1),
    "perspective": lambda: (
        least(
            *(lambda m: m.x**2 - 2 * m.x + 1.2 * m.b[0], lambda m: m.x <= 4 * m.b[0]),
            x=(0, 4),
            b=binaries(1),
        ),
        *(0, 0.1),
    ),
    "tightening": lambda: (
        least(
            *(lambda m: -m.x * m.y, lambda m: (-1, m.x + m.y, 1), lambda m: (-1, m.x - m.y, 1)),
            x=(-9, 9),
            y=(-9, 9),
        ),
        *(-0.25, 1),
    ),
    "symmetry": lambda: (
        least(
            lambda m: m.t,
            *(lambda m, k=k: m.t >= m.b[k] for k in range(3)),
            lambda m: sum(m.b.values()) == 1,
            t=UNIT,
            b=binaries(3),
        ),
        *(1, 1e-3),
    ),
    "growth": lambda: (
        least(lambda m: m.x + m.y, lambda m: m.x**2 - m.x * m.y + m.y**2 <= 3, x=FREE, y=FREE),
        *(-math.sqrt(12), 10),
    ),
    "lattice": lambda: (
        least(lambda m: -sum(m.b.values()), lambda m: 2 * sum(m.b.values()) <= 7, b=binaries(6)),
        *(-3, 1e-3),
    ),
}


@pytest.mark.parametrize("parts", ROOTS)
def test_the_bound_at_the_root(parts):
    m, optimum, within = ROOTS[parts]()
    assert optimum - within <= only(m, *parts.split("+")).objective_bound <= optimum


def knapsack(extra):
    rng = np.random.default_rng(0)
    weights = rng.integers(3, 30, (3, 12)).tolist()
    profits = (np.sum(weights, axis=0) + 10 * rng.random(12)).tolist()

    def total(m, numbers):
        return sum(a * b for a, b in zip(numbers, m.b.values(), strict=True))

    rows = [lambda m, own=own: total(m, own) <= sum(own) // 2 for own in weights]
    return least(
        lambda m: extra(m) - total(m, profits), *rows, b=binaries(12), x=(-1, 1), y=(-1, 1)
    )


@pytest.mark.parametrize("part", ["diving", "flips", "sub-milp"])
def test_a_good_point_at_the_root_where_rounding_finds_none(part):
    m = knapsack(lambda m: m.x * m.y if part == "sub-milp" else m.b[0] * m.b[1])
    results = only(m, "heuristics", part)
    assert results.incumbent_objective < 0.8 * results.objective_bound


def test_neighbours_improve_on_the_empty_knapsack():
    m = knapsack(lambda m: m.b[0] * m.b[1])
    m.b.set_values(dict.fromkeys(m.b, 0))
    assert only(m, "heuristics", "neighbours", node_limit=3).incumbent_objective < -10


def on_a_sphere():
    """Hock and Schittkowski's problem 71, whose optimum is 17.0140173."""
    return least(
        lambda m: m.x[0] * m.x[3] * (m.x[0] + m.x[1] + m.x[2]) + m.x[2],
        lambda m: math.prod(m.x.values()) >= 25,
        lambda m: sum(x**2 for x in m.x.values()) == 40,
        x=pyo.Var(range(4), bounds=(1, 5)),
    )


def test_heuristics_find_a_point_on_an_equation():
    assert only(on_a_sphere(), "heuristics").incumbent_objective == pytest.approx(17.014, rel=1e-3)


def test_the_nlp_solver_follows_a_curved_valley():
    """All three squares vanish at (2, 0.5, 3)."""
    m = least(
        lambda m: 1e4 * (m.x * m.y - 1) ** 2 + (m.x * m.z - 6) ** 2 + 1e2 * (m.y * m.z - 1.5) ** 2,
        **dict.fromkeys("xyz", (0, 9)),
    )
    assert only(m, "heuristics", "nlp").incumbent_objective < 1e-8


def test_a_better_point_restarts_the_root(monkeypatch):
    monkeypatch.setattr(parameters, "STEP_WORK", 500)
    monkeypatch.setattr(parameters, "LONGEST_OVERRUN", 0)
    earlier_roots = []

    def solve_root(worker, earlier, *others):
        earlier_roots.append(earlier)
        return root.solve_root(worker, earlier, *others)

    monkeypatch.setattr(coordinator, "solve_root", solve_root)
    results = only(on_a_sphere(), "restarts", "tightening", node_limit=500)
    assert results.objective_bound == pytest.approx(17.0140173, rel=2e-4)
    assert any(earlier is not None for earlier in earlier_roots)


def test_the_tree_closes_what_the_root_leaves():
    results = only(cut_of_four(), node_limit=100)
    assert is_optimal(results)
    assert results.incumbent_objective == pytest.approx(-4)


def test_trials_find_the_one_binary_that_matters():
    m = least(
        lambda m: 1e-3 * (m.t[0] + m.t[1]) + 1e3 * m.t[2],
        b=binaries(3),
        t=pyo.Var(range(3), bounds=UNIT),
    )
    for k, wanted in enumerate([0.5, 0.5, 0.3]):
        m.c.add(m.t[k] >= m.b[k] - wanted)
        m.c.add(m.t[k] >= wanted - m.b[k])
    assert 299 < only(m, "trials", node_limit=2).objective_bound <= 300.001


def test_a_milp_solver_sees_the_parity_that_no_tree_does(monkeypatch):
    monkeypatch.setattr(parameters, "TREE_HEAD_START", 2e4)
    row = lambda m: 2 * sum(m.b.values()) + m.s == 21  # noqa: E731
    results = only(least(lambda m: m.s, row, b=binaries(20), s=(0, 5)), "milp", node_limit=1500)
    assert is_optimal(results)
    assert results.incumbent_objective == pytest.approx(1)


def test_enumeration_ends_a_search_that_prunes_little(monkeypatch):
    """The least energy of the autocorrelations of 8 signs is 8."""
    monkeypatch.setattr(parameters, "POINT_WORK", 20)
    m = least(None, b=binaries(8))
    signs = [2 * b - 1 for b in m.b.values()]
    lags = [sum(signs[i] * signs[i + k] for i in range(8 - k)) for k in range(1, 8)]
    m.obj = pyo.Objective(expr=sum(lag**2 for lag in lags))
    results = only(m, "enumeration", node_limit=110)
    assert is_optimal(results)
    assert results.incumbent_objective == 8


def test_a_ray_proves_a_model_unbounded():
    m = least(lambda m: -m.x * m.y, lambda m: m.x - m.y <= 1, x=(1, None), y=(1, None))
    assert only(m, "rays", node_limit=20).termination_condition.name == "unbounded"


def test_big_m_keeps_the_lp_of_a_schedule_small(monkeypatch):
    m, sizes = least(lambda m: m.end, end=(0, 9), t=pyo.Var(range(4), bounds=(0, 9))), []
    for start in m.t.values():
        m.c.add(m.end >= start + 1)
    pairs = list(itertools.combinations(range(4), 2))
    m.d = Disjunction(pairs, rule=lambda m, i, j: [[m.t[i] + 1 <= m.t[j]], [m.t[j] + 1 <= m.t[i]]])

    def counted(worker, root):
        lp = worker.relaxation.program(root.box)
        sizes.append(np.count_nonzero(lp.lower < lp.upper))
        return first_node(worker, root)

    monkeypatch.setattr(coordinator, "first_node", counted)
    assert only(m, "big-m", "hull", node_limit=200).objective_bound == pytest.approx(4, rel=2e-4)
    assert max(sizes) == 5 + 2 * len(pairs)  # the variables and the indicators, with no copies


def test_a_selected_disjunct_is_presolved_as_a_plain_model():
    """Within each Disjunct the product is a square, which needs no branching."""
    m = least(lambda m: m.x * m.y - 2 * m.x, x=(-30, 40), y=(-30, 40))
    m.d = Disjunction(expr=[[m.x == m.y], [2 * m.x == m.y]])
    debug = [
        (m.x, 1),
        (m.y, 1),
        *zip((d.binary_indicator_var for d in m.d.disjuncts), (1, 0), strict=True),
    ]
    results = only(m, "selections", "hull", "elimination", "heuristics", node_limit=10, debug=debug)
    assert is_optimal(results)
    assert results.incumbent_objective == pytest.approx(-1, rel=1e-4)


def test_an_unknown_part_is_refused():
    with pytest.raises(ValueError, match="no part named 'trees'"):
        optimise(cut_of_four(), without=["trees"])


def subset_sum(seed):
    """Ten binaries under an equation that half of them meet."""
    weights = np.random.default_rng(seed).integers(10, 60, 10).tolist()

    def row(m):
        return sum(a * b for a, b in zip(weights, m.b.values(), strict=True)) == sum(weights[::2])

    return least(lambda m: sum(m.b.values()), row, b=binaries(10))


def points_found(*parts):
    runs = (only(subset_sum(seed), "heuristics", *parts) for seed in range(8))
    return sum(results.incumbent_objective is not None for results in runs)


def test_a_milp_with_no_objective_gives_a_first_point():
    assert points_found("sub-milp") == 8 > points_found()


def test_a_dive_retreats_from_a_dead_end(monkeypatch):
    found = points_found("diving")
    monkeypatch.setattr(parameters, "DIVE_RETREATS", 0)
    assert found > points_found("diving")


def test_tightening_at_nodes_shrinks_the_tree(monkeypatch):
    def nodes():
        results = optimise(on_a_sphere(), without=["trials", "restarts"])
        assert is_optimal(results)
        return results.extra_info.nodes

    monkeypatch.setattr(parameters, "TIGHTENING_WORK", 0)
    monkeypatch.setattr(parameters, "NODE_TIGHTENING_PERIOD", 1)
    fewer = nodes()
    monkeypatch.setattr(parameters, "NODE_TIGHTENING_PERIOD", 10**6)
    assert fewer < nodes()


@pytest.mark.parametrize("pressure", [1, 51.0])
def test_a_gibbs_energy_is_convex_at_any_pressure(pressure):
    """The objective is x·log(2x/t) + t/2 - x + (x - 1)², which is least at x = 1 and t = 2."""
    m = least(lambda m: m.x * pyo.log(pressure * m.x / m.t) + m.t / 2, x=(0.01, 9), t=(0.1, 9))
    m.c.add(m.x + m.t >= 3)
    m.obj.expr += (math.log(2 / pressure) - 1) * m.x + (m.x - 1) ** 2
    results = optimise(m, node_limit=1, without=["tightening"])
    assert results.objective_bound == pytest.approx(0, abs=1e-3)


@pytest.mark.skipif(not COMPILED, reason="only the compiled core has them")
def test_integer_cuts_raise_the_bound_of_a_fixed_charge_model():
    """Two lines of 4 are needed for a demand of 5, where the LP opens 1.25."""
    rows = [lambda m, k=k: m.x[k] <= 4 * m.b[k] for k in range(3)]
    m = least(
        lambda m: sum((10 + k) * m.b[k] for k in range(3)),
        *(*rows, lambda m: sum(m.x.values()) >= 5),
        x=pyo.Var(range(3), bounds=(0, 4)),
        b=binaries(3),
    )
    assert only(m, "integer-cuts", node_limit=2).objective_bound > 20


@pytest.mark.skipif(not COMPILED, reason="only the compiled core has them")
def test_nogoods_spare_the_search_a_contradiction_that_it_has_met():
    """Four pigeons do not fit three holes, whatever ten other binaries do."""

    def nodes(*parts):
        m = least(lambda m: -sum(m.b.values()), b=binaries(10), p=binaries(12))
        for k in range(5):
            m.c.add(2 * m.b[2 * k] + 2 * m.b[2 * k + 1] <= 3)
        for i in range(4):
            m.c.add(sum(m.p[3 * i + hole] for hole in range(3)) >= 1)
            for j, hole in itertools.product(range(i), range(3)):
                m.c.add(m.p[3 * i + hole] + m.p[3 * j + hole] <= 1)
        results = only(m, *parts, node_limit=3000)
        assert results.termination_condition.name == "provenInfeasible"
        return results.extra_info.nodes

    assert nodes("conflicts") < 0.8 * nodes()


def test_disjuncts_are_branched_on_before_other_integers(monkeypatch):
    m = knapsack(lambda m: m.x + m.y)
    m.corner = Disjunction(expr=[[m.x >= 0.5, m.y >= -0.9], [m.y >= 0.5, m.x >= -0.8]])
    ranks, real = [], Priorities.__init__

    def noted(self, model, *others):
        ranks.append((model.priorities, model.copies.all_indicators))
        real(self, model, *others)

    monkeypatch.setattr(Priorities, "__init__", noted)
    only(m, "disjuncts-first", "big-m", "hull", node_limit=3)
    ((priorities, indicators),) = ranks
    assert set(np.flatnonzero(priorities)) == set(indicators)
