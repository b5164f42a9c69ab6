"""Bounds from duals, against exact fractions and SciPy."""

import math
from fractions import Fraction

import numpy as np
import pytest

from pyomo_ppr.maths.duality import prove
from pyomo_ppr.maths.rows import Rows
from tests.linear import by_scipy, program, random_program
from tests.structures import each_scale
from tests.support import quiet

pytestmark = quiet

INF = math.inf


def lagrangian(lp, duals):
    total, slopes = Fraction(0), list(map(Fraction, lp.cost))
    for y, row, *sides in zip(duals, lp.rows.matrix(5).toarray(), *lp.rows[3:], strict=True):
        if math.isfinite(side := sides[int(y < 0)]):
            total += Fraction(y) * Fraction(side)
            slopes = [s - Fraction(y) * Fraction(a) for s, a in zip(slopes, row, strict=True)]
    ends = [low if s > 0 else high for s, low, high in zip(slopes, *lp[2:], strict=True)]
    if not np.isfinite(ends).all():
        return -INF
    return total + sum(s * Fraction(end) for s, end in zip(slopes, ends, strict=True))


@each_scale
def test_a_proof_is_just_below_the_exact_lagrangian(scale):
    rng = np.random.default_rng(0)
    for _ in range(25):
        lp, duals = random_program(rng, scale), rng.normal(size=4)
        exact, bound = lagrangian(lp, duals), prove(lp, duals).bound
        ends = np.abs([lp.lower, lp.upper])
        assert exact - 1e-12 * ends[ends < INF].max(initial=1e4) <= bound <= exact


@pytest.mark.parametrize("seed", range(5))
def test_reduced_costs_keep_every_point_up_to_the_cutoff(seed):
    rng = np.random.default_rng(seed)
    lp = random_program(rng)
    cutoff = by_scipy(lp).fun + 0.2
    lower, upper = prove(lp, 0.05 * rng.normal(size=4)).tightened(lp.lower, lp.upper, cutoff)
    cheap = Rows.at_least(np.arange(5)[None], -lp.cost[None], np.array([-cutoff]))
    within = lp._replace(rows=Rows.stack([lp.rows, cheap]))
    for v, unit in enumerate(np.eye(5)):
        assert lower[v] <= by_scipy(within, cost=unit).fun + 1e-9
        assert upper[v] >= -by_scipy(within, cost=-unit).fun - 1e-9


def test_reduced_costs_by_hand():
    lp = program([3, -2, 0], [[0, 0, 1]], [0], [1], [1, 0, 0], [9, 4, 1])
    proof = prove(lp, np.zeros(1))
    lower, upper = proof.tightened(lp.lower, lp.upper, -4)
    assert lower[1] <= 3.5 and upper[0] >= Fraction(4, 3)
    assert [*lower, *upper] == pytest.approx([1, 3.5, 0, 4 / 3, 4, 1])
    assert np.array_equal(proof.tightened(lp.lower, lp.upper, INF), (lp.lower, lp.upper))


@pytest.mark.parametrize("slope", [1.0, 1e-9, 1e-30])
def test_a_real_slope_towards_an_open_end_proves_nothing(slope):
    lp = program([1, -slope], [[1, 0]], [0], [INF], [0, 0], [1, INF])
    assert prove(lp, np.ones(1)).bound == -INF


@pytest.mark.parametrize("dual", [math.nan, INF, 1e308])
def test_duals_that_are_no_numbers_prove_nothing(dual):
    lp = program([1, 1], [[10, 10]], [5], [7], [0, 0], [1, 1])
    assert prove(lp, np.array([dual])).bound == -INF
