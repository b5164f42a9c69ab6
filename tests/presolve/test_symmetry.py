"""Symmetry breaking keeps one point of each kind, and only true symmetries are used."""

import itertools

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.gdp import Disjunction

from pyomo_ppr.maths.clock import Clock
from pyomo_ppr.presolve.symmetry import break_symmetries, is_symmetry
from pyomo_ppr.reading.problem import Problem
from tests.structures import is_feasible, read
from tests.support import is_optimal, least, optimise, present_point, quiet

pytestmark = quiet


def colouring(seed, nodes=5, colours=3):
    """Colours are alike, and with whole weights some nodes are too."""
    rng = np.random.default_rng(seed)
    weights = {pair: int(rng.integers(-1, 3)) for pair in itertools.combinations(range(nodes), 2)}
    m = least(None, b=pyo.Var(range(nodes), range(colours), domain=pyo.Binary))
    for node in range(nodes):
        m.c.add(sum(m.b[node, :]) == 1)
    clashes = [w * m.b[i, k] * m.b[j, k] for (i, j), w in weights.items() for k in range(colours)]
    m.obj = pyo.Objective(expr=sum(clashes))
    values = {
        own: sum(w * (own[i] == own[j]) for (i, j), w in weights.items())
        for own in itertools.product(range(colours), repeat=nodes)
    }
    return m, values


def paint(m, colours):
    m.b.set_values({(node, k): int(colours[node] == k) for node, k in m.b})
    return present_point(m)


@pytest.mark.parametrize("seed", range(6))
def test_every_colouring_has_an_equal_one_that_is_kept(seed):
    m, values = colouring(seed)
    problem = Problem(m, Clock())
    reduction, kept = break_symmetries(problem.model, Clock()), set()
    for colours, value in values.items():
        x = reduction.forth(problem.point(paint(m, colours)))
        assert is_feasible(reduction.after, x)
        assert reduction.after.cost @ reduction.after.lift(x) == value
        kept.add(x.tobytes())
    assert len(kept) < len(values) / 4


@pytest.mark.parametrize("seed", range(6))
def test_the_optimum_of_a_colouring(seed):
    m, values = colouring(seed, nodes=6)
    best = min(reversed(values), key=values.get)
    results = optimise(m, debug=paint(m, best), without=["heuristics"])
    assert is_optimal(results)
    assert results.incumbent_objective == pytest.approx(values[best])


def like_units(costs):
    """Units that are off, or run at 2 to 4 for a cost of 1 + √x, must make 7 in all."""
    m = least(
        lambda m: sum(m.cost.values()),
        lambda m: sum(m.x.values()) >= 7,
        x=pyo.Var(range(3), bounds=(0, 4)),
        cost=pyo.Var(range(3), bounds=(0, 9)),
    )

    def rule(m, k):
        return [[m.x[k] == 0], [m.x[k] >= 2, m.cost[k] >= costs[k] + pyo.sqrt(m.x[k])]]

    m.d = Disjunction(range(3), rule=rule)
    return m


def test_like_disjunctions():
    m = like_units([1, 1, 1])
    assert len(break_symmetries(read(m), Clock()).symmetries) == 3
    assert optimise(m).incumbent_objective == pytest.approx(4 + 3**0.5, rel=1e-4)


def test_the_pool_still_holds_the_mirror_images():
    results = optimise(like_units([1, 1, 1]), pool_size=3)
    assert results.extra_info.pool_objectives == pytest.approx([4 + 3**0.5] * 3, rel=1e-4)


def test_units_that_differ_in_one_number_are_not_swapped():
    assert break_symmetries(read(like_units([1, 1 + 1e-15, 2])), Clock()) is None


@pytest.mark.parametrize(
    ("objective", "row", "alike"),
    [
        (lambda m: m.x * m.y, lambda m: m.x + m.y >= 3, True),
        (lambda m: m.x * m.y + m.x, lambda m: m.x + m.y >= 3, False),
        (lambda m: m.x * m.y, lambda m: m.x + 2 * m.y >= 3, False),
        (lambda m: m.x * m.y, lambda m: m.x * m.x * m.y >= 3, False),
        (lambda m: m.x * m.y, lambda m: pyo.exp(m.x) + pyo.exp(m.y) >= 9, True),
        (lambda m: m.x * m.y, lambda m: pyo.exp(m.x) + pyo.cosh(m.y) >= 9, False),
        (lambda m: m.x * m.y, lambda m: m.x / m.y >= 2, False),
    ],
)
def test_a_proposed_map_is_checked_on_the_model(objective, row, alike):
    model = read(least(objective, row, x=(1, 4), y=(1, 4)))
    maps = [np.array(p) for p in itertools.permutations(range(model.n))][1:]
    assert any(is_symmetry(model, image, Clock()) for image in maps) == alike


@pytest.mark.parametrize(
    ("mirrored", "alike"),
    [
        (lambda m: m.y - 2 * m.z >= 1, True),
        (lambda m: 6 * m.z - 3 * m.y <= -3, True),
        (lambda m: 2 * m.z - m.y + 1 <= 0, True),
        (lambda m: 2 * m.z - m.y >= -1, False),
        (lambda m: 6 * m.z - 3 * m.y <= -1, False),
    ],
)
def test_a_row_may_be_a_multiple_of_its_like(mirrored, alike):
    rows = lambda m: m.x - 2 * m.z >= 1, mirrored
    model = read(least(lambda m: m.x * m.y * m.z, *rows, x=(1, 9), y=(1, 9), z=(1, 3)))
    assert (break_symmetries(model, Clock()) is not None) == alike
    assert is_symmetry(model, np.array([1, 0, 2]), Clock()) == alike


def test_an_equation_may_be_written_either_way():
    m = least(lambda m: (m.x - 1) ** 2 - m.a * m.b, x=(0, 4), a=(0, 3), b=(0, 3))
    m.d = Disjunction(expr=[[m.x - m.a == 0], [m.b - m.x == 0]])
    assert break_symmetries(read(m), Clock()) is not None
    assert optimise(m).incumbent_objective == pytest.approx(-5.25, rel=1e-4)


def test_a_start_on_the_other_side_is_kept():
    m = least(lambda m: m.x * m.y, lambda m: m.x + m.y >= 5, x=(1, 4), y=(1, 4))
    for start in [(1, 4), (4, 1)]:
        m.x.value, m.y.value = start
        assert optimise(m, node_limit=1, without=["heuristics"]).incumbent_objective <= 4
