import pytest

from tests.differential import check

# After the slice come seeds that once showed a fault.
SEEDS = [*range(30), 117, 287, 342, 492, 511, 541, 665, 1134, 1317, 1505, 1752]


@pytest.mark.parametrize("seed", SEEDS)
def test_random_model_against_scip(seed):
    counts, faults = check(seed)
    assert counts["models"] == 1
    assert faults == []
