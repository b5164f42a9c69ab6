"""Rows that are multiples of each other become one."""

import math

import pytest

from pyomo_ppr.maths.clock import Clock
from pyomo_ppr.presolve.duplicates import merge_duplicate_rows
from tests.structures import read
from tests.support import least, optimise


def with_rows(*rows):
    return least(lambda m: m.x + m.y, *rows, x=(0, 9), y=(0, 9))


@pytest.mark.parametrize(
    ("other", "sides"),
    [
        (lambda m: m.x * m.y + m.x >= 6, (6, 6)),
        (lambda m: -m.x * m.y - m.x <= -2, (2, 6)),
        (lambda m: -0.5 * m.x * m.y - 0.5 * m.x + 1 <= 0, (2, 6)),
        (lambda m: 0.25 * m.x * m.y + 0.25 * m.x <= 1, (-math.inf, 4)),
    ],
)
def test_the_tightest_sides_are_kept(other, sides):
    given = read(with_rows(lambda m: m.x * m.y + m.x <= 6, other))
    after = merge_duplicate_rows(given, Clock()).after
    assert list(zip(after.row_lower, after.row_upper, strict=True)) == [sides]


@pytest.mark.parametrize(
    "other",
    [
        lambda m: m.x * m.y - m.x >= 1,
        lambda m: m.x * m.y + (1 + 1e-15) * m.x >= 1,
        lambda m: m.x * m.y + m.x >= 7,
    ],
)
def test_other_rows_stay(other):
    given = read(with_rows(lambda m: m.x * m.y + m.x <= 6, other))
    assert merge_duplicate_rows(given, Clock()) is None


def test_two_inequalities_serve_as_an_equation():
    """With y in place of x the objective is convex, which the root's bound shows."""
    rows = lambda m: m.x <= m.y, lambda m: m.y <= m.x
    m = least(lambda m: m.x * m.y - 2 * m.x, *rows, x=(-30, 40), y=(-30, 40))
    results = optimise(m, node_limit=1, without=["tightening", "rlt", "symmetry"])
    assert results.objective_bound == pytest.approx(-1, abs=0.01)
