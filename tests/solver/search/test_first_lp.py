"""The first LP of a large model, grown by separation."""

import math

import numpy as np
import pytest

from examples import instances
from pyomo_ppr import parameters
from pyomo_ppr.maths.floats import COMPILED
from pyomo_ppr.relaxation.relaxed import Relaxed
from pyomo_ppr.solver.search import root
from pyomo_ppr.solver.search.first_lp import grow_first_lp
from tests.solver.heuristics.test_budgets import worker_and_tools
from tests.support import optimise, quiet

pytestmark = quiet


def pools(seed):
    return instances.build_model(instances.pooling(4, 3, 3, seed))


@pytest.fixture(autouse=True)
def every_lp_is_large(monkeypatch):
    monkeypatch.setattr(parameters, "LARGEST_WHOLE_LP", 0)
    monkeypatch.setattr(parameters, "MOST_SEPARATED", 1.0)


@pytest.mark.parametrize("seed", range(3))
def test_the_bounds_rise_to_that_of_the_whole_lp_and_leave_its_basis(seed):
    worker, _ = worker_and_tools(pools(seed))
    box, seen = worker.propagator.propagate(worker.model.box), []
    grown = grow_first_lp(worker, Relaxed(-math.inf, box), lambda own: seen.append(own.bound))
    outer = worker.relaxation
    warm = outer.solve(box, grown.warm, math.inf, 0).bound
    pivots = outer.lp.iterations
    cold = outer.solve(box, None, math.inf, 0).bound
    assert len(seen) > 1 and (np.diff(seen) > 0).all()
    assert [seen[-1], warm] == pytest.approx([cold, cold], rel=1e-6)
    if COMPILED:  # HiGHS keeps its basis, so its second solve is not cold
        assert pivots < (outer.lp.iterations - pivots) / 4


def test_the_root_starts_from_it(monkeypatch):
    roots = []

    def noted(*arguments):
        roots.append(grow_first_lp(*arguments))
        return roots[-1]

    monkeypatch.setattr(root, "grow_first_lp", noted)
    results = optimise(pools(0), node_limit=1, without=["parts", "joint-hull"])
    assert roots[0].warm is not None and math.isfinite(results.objective_bound)


def test_it_gives_way_to_the_whole_lp_once_it_has_too_many_rows(monkeypatch):
    monkeypatch.setattr(parameters, "MOST_SEPARATED", 0.0)
    worker, _ = worker_and_tools(pools(0))
    box, seen = worker.propagator.propagate(worker.model.box), []
    grown = grow_first_lp(worker, Relaxed(-math.inf, box), lambda own: seen.append(own.bound))
    assert grown.warm is None
    assert grown.bound == seen[-1] < worker.relaxation.solve(box, None, math.inf, 0).bound
