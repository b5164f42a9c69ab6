"""Bounds by branching keep every point up to the cutoff, and little else."""

import itertools
import random

import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_ppr
from pyomo_ppr import parameters
from pyomo_ppr.analysis import rebuilding
from pyomo_ppr.maths.clock import Clock
from pyomo_ppr.maths.floats import COMPILED
from pyomo_ppr.reading.problem import Problem
from pyomo_ppr.solver.search.enclosure import enclose
from tests.rounds import judge_refine
from tests.support import least, transformation


def enclosed(m, cutoff, work=1e5):
    problem = Problem(m, Clock())
    with np.errstate(all="ignore"):
        box = enclose(problem.model, cutoff, Clock(budget=work))
    return box and {var.name: (box.lower[k], box.upper[k]) for k, var in problem.variables}


def two_wells():
    """The wells are near x = y = -1 and x = y = 1, with values of about -0.2 and 0.2."""
    return least(
        lambda m: (m.x**2 - 1) ** 2 + (m.x * m.y - 1) ** 2 + 0.2 * m.x, x=(-3, 3), y=(-3, 3)
    )


def test_only_the_better_well_is_left():
    ranges = enclosed(two_wells(), -0.2)
    assert all(-1.2 < lower <= -1 <= upper < -0.8 for lower, upper in ranges.values())


def test_a_higher_cutoff_keeps_both():
    assert all(lower <= -1 and upper >= 1 for lower, upper in enclosed(two_wells(), 0.21).values())


def test_nothing_is_left_below_the_optimum():
    assert enclosed(two_wells(), -0.3) is None


@pytest.mark.parametrize("work", [3e3, 6e4])
@pytest.mark.parametrize("seed", range(8))
def test_no_good_point_of_a_grid_is_lost(seed, work):
    a, b, c, d = random.Random(seed).choices([-2, -1, 1, 2, 3], k=4)

    def cost(x, y, n):
        return a * x * y + b * x**2 * n + c * y**3 + d * n + x**4

    n = pyo.Var(domain=pyo.Integers, bounds=(0, 2))
    m = least(lambda m: cost(m.x, m.y, m.n), lambda m: m.x * m.y <= 1, x=(-2, 2), y=(-2, 2), n=n)
    levels = np.linspace(-2, 2, 17)
    points = [p for p in itertools.product(levels, levels, range(3)) if p[0] * p[1] <= 1]
    best = sorted(points, key=lambda point: cost(*point))[:3]
    ranges = enclosed(m, cost(*best[-1]) + 1e-6, work)
    for point in best:
        assert all(ranges[k][0] <= v <= ranges[k][1] for k, v in zip("xyn", point, strict=True))


@pytest.mark.skipif(not COMPILED, reason="an interpreted tree needs more than its budget")
def test_refine_narrows_the_ranges_where_obbt_stalls(monkeypatch):
    def rounds(delay):
        monkeypatch.setattr(parameters, "ENCLOSURE_DELAY", delay)
        rng = random.Random(1)
        triples = [(rng.uniform(-1, 1), rng.sample(range(6), 3)) for _ in range(14)]
        m = least(
            lambda m: sum(c * m.x[i] * m.x[j] * m.x[k] for c, (i, j, k) in triples) + m.x[0] / 5,
            lambda m: sum(x**2 for x in m.x.values()) == 4,
            x=pyo.Var(range(6), bounds=(-2, 2)),
        )
        transformation("ppr").apply_to(m, partitions=1, cutoff="auto")
        return pyomo_ppr.refine(m, rel_gap=1e-2, rounds=2, progress=False)

    assert rounds(0.0).status == "gap reached"
    assert rounds(np.inf).status == "round limit"


def test_refine_is_never_wrong_with_it(monkeypatch):
    monkeypatch.setattr(parameters, "ENCLOSURE_DELAY", 0.0)
    monkeypatch.setattr(rebuilding, "_is_spatial", lambda *_: True)
    assert "closed" in [judge_refine(seed, time_limit=0.3) for seed in range(20, 28)]
