"""The LP session, against exact fractions and SciPy."""

import math

import numpy as np
import pytest
from scipy import sparse

from pyomo_ppr.backends import highs
from pyomo_ppr.backends.columns import ColumnLp
from pyomo_ppr.backends.lp import LpSession
from pyomo_ppr.maths.clock import Clock
from pyomo_ppr.maths.duality import LinearProgram
from pyomo_ppr.maths.rows import Rows
from tests.linear import by_scipy, exact_optimum, program, random_program
from tests.structures import SCALES
from tests.support import quiet

pytestmark = quiet

INF = math.inf


def loaded(lp, basis=None):
    session = LpSession(Clock())
    session.load(lp, basis)
    return session


@pytest.mark.parametrize("scale", [scale for scale in SCALES if scale != "open"])
def test_a_bound_is_just_below_the_exact_optimum(scale):
    rng = np.random.default_rng(0)
    for _ in range(12):
        lp = random_program(rng, scale, n=2, m=3)
        exact, size = exact_optimum(lp), np.abs([lp.lower, lp.upper]).max()
        assert exact - 1e-7 * size <= loaded(lp).solve().bound <= exact


@pytest.mark.parametrize("seed", range(8))
def test_open_columns_still_give_a_bound(seed):
    lp = random_program(np.random.default_rng(seed), "open")
    solved, optimum = loaded(lp).solve(), by_scipy(lp).fun
    assert optimum - 1e-6 * (1 + abs(optimum)) <= solved.bound <= optimum + 1e-9
    assert lp.cost @ solved.point == pytest.approx(optimum)


@pytest.mark.parametrize("seed", range(3))
def test_changes_in_place_give_what_a_fresh_solve_does(seed):
    rng = np.random.default_rng(seed)
    lp = random_program(rng, m=6)
    early = np.arange(6) < 3
    session = loaded(lp._replace(rows=lp.rows.select(early)))
    session.solve()
    session.add_rows(lp.rows.select(~early))
    assert session.solve().bound == pytest.approx(by_scipy(lp).fun)
    x = by_scipy(lp).x
    lp = lp._replace(cost=-lp.cost, lower=(lp.lower + x) / 2, upper=(lp.upper + x) / 2)
    session.set_cost(lp.cost)
    session.set_bounds(lp.lower, lp.upper)
    assert session.solve(primal=True).bound == pytest.approx(by_scipy(lp).fun)
    again = loaded(lp, session.basis())
    assert again.solve().bound == pytest.approx(by_scipy(lp).fun)
    assert again.iterations == 0


def test_a_solve_stops_once_it_has_proven_the_cutoff():
    lp = random_program(np.random.default_rng(0), n=30, m=30)
    whole, early, optimum = loaded(lp), loaded(lp), by_scipy(lp).fun
    cutoff = (loaded(lp).solve(iterations=2).bound + optimum) / 2
    assert whole.solve(cutoff=optimum + 1).bound == pytest.approx(optimum)
    assert cutoff <= early.solve(cutoff=cutoff).bound <= optimum
    assert early.iterations < whole.iterations


def test_a_solve_that_highs_will_not_call_optimal_is_still_used(monkeypatch):
    lp, run = random_program(np.random.default_rng(0)), highs.run
    monkeypatch.setattr(highs, "run", lambda *arguments: run(*arguments) and highs.Status.kUnknown)
    solved = loaded(lp).solve()
    assert solved.bound == pytest.approx(by_scipy(lp).fun)
    assert solved.point is not None


def test_an_unfinished_solve_has_a_valid_bound_and_no_point():
    lp = random_program(np.random.default_rng(0), n=30, m=30)
    solved = loaded(lp).solve(iterations=2)
    assert solved.point is None
    assert -INF < solved.bound <= by_scipy(lp).fun


@pytest.mark.parametrize(
    ("lp", "bound"),
    [
        (program([1, 1], [[1, 1], [1, 1]], [3, -INF], [INF, 2], [0, 0], [5, 5]), INF),
        (program([1, 1], [[1, -1], [1, -1]], [3, -INF], [INF, 2], [-INF] * 2, [INF] * 2), INF),
        (program([1, 1], [[1, 1]], [5], [INF], [2, 2], [2, 2]), INF),
        (program([1, 1], [[1, 1]], [4], [INF], [2, 2], [2, 2]), 4),
        (program([1, -1], np.zeros((0, 2)), [], [], [1, 0], [2, 3]), -2),
        (program([1, -1e-6], [[1, -1]], [-INF], [1], [0, 0], [1, INF]), -INF),
    ],
    ids=["infeasible", "free", "failing constants", "constants", "no rows", "unbounded"],
)
def test_degenerate_programs(lp, bound):
    solved = loaded(lp).solve()
    assert solved.bound == pytest.approx(bound)
    assert solved.unbounded == (bound == -INF)


@pytest.mark.parametrize("status", ["kInfeasible", "kSolveError", "kUnbounded"])
def test_a_false_status_proves_nothing(status, monkeypatch):
    lp, real = random_program(np.random.default_rng(0)), highs.run
    monkeypatch.setattr(highs, "run", lambda *args: (real(*args), getattr(highs.Status, status))[1])
    assert loaded(lp).solve().bound == -INF


def test_an_lp_that_grows_by_columns():
    lp, ends = ColumnLp(), (np.zeros(1), np.full(1, INF))
    lp.reset(np.array([4.0, 6.0]), np.full(2, INF))
    for cost, entries in ((1.0, [1.0, 0.0]), (1.0, [0.0, 1.0])):
        lp.add(np.array([cost]), *ends, np.array([[0, 1]]), np.array([entries]))
    assert lp.solve(Clock()).value == pytest.approx(10)
    lp.add(np.array([1.5]), *ends, np.array([[0, 1]]), np.ones((1, 2)))
    vertex = lp.solve(Clock())
    assert [vertex.value, *vertex.primal, *vertex.duals] == pytest.approx([8, 0, 2, 4, 0.5, 1])


def with_a_dense_column(size, least_total=None):
    """max Σx + 0.4·size·t with x[i] + t <= c[i]; t is the last column."""
    caps = np.linspace(2.0, 3.0, size)
    matrix = sparse.hstack([sparse.eye(size), np.ones((size, 1))], format="csr")
    rows = Rows.of(matrix, np.full(size, -INF), caps)
    if least_total is not None:
        total = Rows.at_least(np.arange(size)[None], np.ones((1, size)), np.array([least_total]))
        rows = Rows.stack([rows, total])
    cost = np.append(-np.ones(size), -0.4 * size)
    return LinearProgram(cost, rows, np.zeros(size + 1), np.full(size + 1, 4.0)), caps


def test_a_dense_column_costs_no_iteration_for_each_row():
    lp, caps = with_a_dense_column(1200)
    session = loaded(lp)
    assert session.solve().bound == pytest.approx(-caps.sum())  # t gains 0.4 and loses 1 a row
    assert session.iterations < 120


def test_a_dense_column_does_not_lose_the_proof_of_infeasibility():
    assert loaded(with_a_dense_column(1200, least_total=3001.0)[0]).solve().bound == INF
