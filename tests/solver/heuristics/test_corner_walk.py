"""The walk's running sums against a plain evaluation, and its best corner against enumeration."""

import numpy as np
import pytest

from pyomo_ppr.maths.floats import doubles, ints
from pyomo_ppr.solver.heuristics.corner_walk import CornerWalk
from tests import enumerated
from tests.structures import is_feasible, read


@pytest.mark.parametrize("seed", range(3))
def test_tabu_search_finds_the_best_feasible_corner(seed):
    case, rng = enumerated.draw("dense", seed), np.random.default_rng(seed)
    model = read(case.m)
    walk, z = CornerWalk(model), model.lift(np.ones(model.n))
    walk.start(z[: model.n], np.append(model.matrix @ z, model.cost @ z))
    for _ in range(10):
        walk.tabu(ints(rng.integers(1, 5, 50)), doubles(rng.random(model.n)))
    best = np.array(walk.best)
    assert is_feasible(model, best)
    assert walk.best_value == pytest.approx(model.cost @ model.lift(best))
    assert walk.best_value == pytest.approx(case.values[0])
