import pytest

from tests.differential import build, check, draw, reference
from tests.support import optimise

# After the slice come seeds that once showed a fault.
SEEDS = [*range(30), 117, 287, 342, 492, 511, 541, 665, 1134, 1317, 1505, 1752, 10374]


@pytest.mark.parametrize("seed", SEEDS)
def test_random_model_against_scip(seed):
    counts, faults = check(seed)
    assert counts["models"] == 1
    assert faults == []


@pytest.mark.parametrize("seed", [10374, 21113])
def test_piecewise_bounds_that_presolve_would_get_wrong(seed):
    drawn = draw(seed)
    bound = optimise(build(drawn, 0), method="piecewise", time_limit=5).objective_bound
    optimum = reference(drawn)
    assert drawn.sense * bound / drawn.objective[1] <= optimum + 1e-5 * max(1, abs(optimum))
