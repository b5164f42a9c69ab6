"""A slice of the planted models, and proof that their judge notices each kind of fault."""

from fractions import Fraction

import pytest

from benchmarks.runners import solve_ppr
from examples import instances
from tests import exact
from tests.planted import CHECKS, Answer, check, judge
from tests.planted_models import Planted, build, draw
from tests.support import finish, solve, transformation

SLICE = {"wide": range(16), "functions": range(10), "gdp": range(4), "large": range(1)}
# Seeds that once showed a fault, with the checks that showed it.
REGRESSIONS = [
    ("gdp", 5416, "refine"),  # a heuristic of HiGHS crashed
    ("functions", 2311, "auto"),  # on a step of ceil, Pyomo rounded the other way
    ("functions", 3395, "auto"),
    ("wide", 1088, "auto"),  # slopes of 1e43 made the NLP solver loop for ever
    ("wide", 117, "piecewise"),
    ("wide", 201, "compare"),
    ("wide", 232, "compare"),
    ("gdp", 1176, "compare"),  # HiGHS called a badly scaled MILP infeasible both ways
    ("wide", 5949, "refine"),  # a product was taken for a constant, and its row then failed
]


@pytest.mark.parametrize(("family", "seed"), [(f, s) for f, seeds in SLICE.items() for s in seeds])
def test_every_check_on_a_planted_model(family, seed):
    counts, faults, _ = check(family, seed, CHECKS, limit=0.5)
    assert faults == []
    assert counts["auto", "run"] - counts["auto", "refused"] == 1


@pytest.mark.parametrize(("family", "seed", "checks"), REGRESSIONS)
def test_a_planted_model_that_showed_a_fault(family, seed, checks):
    assert check(family, seed, checks.split(), limit=2)[1] == []


@pytest.mark.parametrize("family", SLICE)
def test_the_planted_point_is_feasible_in_floats_too(family):
    for seed in range(15):
        instance, point, value = draw(family, seed)
        rounded = list(map(float, point))
        assert instances.violation(instance, rounded) < 1e-9
        assert exact.objection(instance, rounded) is None
        assert instances.evaluate(instance["objective"], rounded) == pytest.approx(value)


SQUARE = Planted(  # min x with x² >= 4 on [0, 5]
    {
        "sense": "min",
        "variables": [{"name": "x", "lb": 0, "ub": 5, "type": "continuous"}],
        "objective": [[1, [0]]],
        "constraints": [{"terms": [[1, [0, 0]]], "lb": 4, "ub": None}],
    },
    [Fraction(3)],
    3.0,
)


@pytest.mark.parametrize(
    ("answers", "expected"),
    [
        ([Answer("closed", 2.0, 2.0, [2.0])], []),
        ([Answer(bound=3.001)], ["wrong bound"]),
        ([Answer(bound=float("nan"))], ["wrong bound"]),
        ([Answer(bound=2.5), Answer(value=1.9999999, point=[1.9999999])], ["wrong bound"]),
        ([Answer("infeasible")], ["false infeasible"]),
        ([Answer(value=1.999, point=[1.999])], ["infeasible point"]),
        ([Answer(value=2.0, point=[2.5])], ["wrong value"]),
    ],
)
def test_the_judge(answers, expected):
    assert [kind for _, kind, _ in judge(SQUARE, dict(enumerate(answers)))] == expected


@pytest.mark.parametrize(("seed", "attained"), [(118, 97746.73), (558, -22.3348)])
def test_the_equations_of_a_disjunct_that_is_off_hold_exactly(seed, attained):
    """Missing them by 1e-9, beside a column of that scale, made MILP solvers select it."""
    m = build(draw("gdp", seed).instance)
    results = solve_ppr(m, without=["heuristics", "tightening", "tree"], method="piecewise")
    assert int(m.objective.sense) * (results.objective_bound - attained) <= 0


def test_a_auxiliary_with_a_narrow_range_is_not_taken_for_fixed():
    m = build(draw("gdp", 4517).instance)
    transformation("ppr").apply_to(m, partitions=1, functions="relax")
    assert solve(finish(m)) >= 7.4312
