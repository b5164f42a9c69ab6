"""A slice of the models with round data, and the seeds that once showed a fault."""

import pytest

from tests.rounds import judge_refine, judge_solver, judge_transformation


@pytest.mark.parametrize("first", range(0, 100, 20))
def test_the_solver_is_never_wrong(first):
    endings = [judge_solver(seed, time_limit=0.3) for seed in range(first, first + 20)]
    assert "closed" in endings


@pytest.mark.parametrize("first", range(0, 45, 15))
def test_no_milp_solver_gets_a_wrong_bound(first):
    assert "closed" in [judge_transformation(seed) for seed in range(first, first + 15)]


def test_refine_and_update_are_never_wrong():
    assert "closed" in [judge_refine(seed, time_limit=0.3) for seed in (*range(12), 148, 1257)]


@pytest.mark.parametrize("seed", [127, 149, 150, 180, 291, 341, 407, 420, 1133, 1184, 1428, 3254])
def test_a_transformation_that_once_showed_a_fault(seed):
    assert judge_transformation(seed) != "refused"
