"""MILP solvers and the conditioning of what they are given, against enumeration."""

import contextlib
import itertools
import math

import numpy as np
import pytest

from pyomo_ppr import PPRError
from pyomo_ppr.backends.conditioning import Conditioned
from pyomo_ppr.backends.milp import MILP_SOLVERS, Request
from pyomo_ppr.maths.clock import Clock
from pyomo_ppr.model.box import Box
from tests.linear import program, random_program
from tests.structures import each_scale, point_in
from tests.support import quiet

pytestmark = quiet

INF = math.inf
WHOLE = np.ones(7, bool)


@pytest.fixture(params=MILP_SOLVERS)
def solver(request):
    with contextlib.closing(MILP_SOLVERS[request.param]({}, 1)) as own:
        yield own


def knapsack(seed, unit=1.0, start=0):
    """Return a program in integers with three values each, and its optimum."""
    rng = np.random.default_rng(seed)
    weights = rng.uniform(1, 5, (2, 7))
    cost, room = -unit * (weights.sum(axis=0) + rng.random(7)), (start + 0.9) * weights.sum(axis=1)
    x = start + np.array(list(itertools.product(range(3), repeat=7))).T
    optimum = (cost @ x)[(weights @ x <= room[:, None]).all(axis=0)].min()
    return program(cost, weights, [-INF] * 2, room, [start] * 7, [start + 2] * 7), optimum


def test_the_optimum_a_cutoff_and_infeasibility(solver):
    lp, optimum = knapsack(0)
    answer = solver.solve(lp, WHOLE, Request(1e-9), Clock())
    assert answer.complete
    assert [answer.bound, lp.cost @ answer.points[-1]] == pytest.approx([optimum] * 2)
    assert (
        optimum - 1.001
        <= solver.solve(lp, WHOLE, Request(1e-9, optimum - 1), Clock()).bound
        <= optimum - 1
    )
    odd = program([1, 1], [[2, 2]], [3], [3], [0, 0], [5, 5])
    assert solver.solve(odd, WHOLE[:2], Request(1e-9), Clock()).bound == INF
    assert solver.solve(odd, ~WHOLE[:2], Request(1e-9), Clock()).bound == pytest.approx(1.5)


def test_a_solve_that_ends_early_gives_its_dual_bound(solver):
    lp, optimum = knapsack(1)
    for request in (Request(30.0), Request(0.0, nodes=1), Request(0.0, watch=lambda *_: True)):
        assert solver.solve(lp, WHOLE, request, Clock()).bound <= optimum + 1e-9


@pytest.mark.parametrize("presolve", [False, True])
def test_an_unbounded_program_is_not_called_infeasible(solver, presolve):
    lp = program([-1, 0], [[1, -1]], [-INF], [0.5], [0, 0], [INF, INF])
    assert solver.solve(lp, WHOLE[:2], Request(0.0, presolve=presolve), Clock()).bound == -INF


def test_an_error_in_the_watcher_comes_out_after_the_solve(solver):
    with pytest.raises(ZeroDivisionError):
        solver.solve(knapsack(0)[0], WHOLE, Request(0.0, watch=lambda *_: 1 / 0), Clock())


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("highs", {"solve_relaxation": True}),
        ("highs", {"mip_feasibility_tolerance": 0.1}),
        ("highs", {"no_such_option": 1}),
        ("gurobi", {"CutOff": 0}),
        ("gurobi", {"IntFeasTol": 0.1}),
    ],
)
def test_an_option_that_could_mislead_is_refused(name, options):
    with pytest.raises(PPRError, match=next(iter(options))):
        MILP_SOLVERS[name](options, 1)


@pytest.mark.parametrize(("unit", "start"), [(1, 0), (1e-9, 0), (1e12, -1), (1, 10**5)])
def test_a_conditioned_program_has_the_same_optimum(unit, start):
    lp, optimum = knapsack(2, unit, start)
    milp = Conditioned(lp, WHOLE, 1e-4 * unit)
    answer = MILP_SOLVERS["highs"]({}, 1).solve(milp.lp, milp.integer, Request(1e-9), Clock())
    assert optimum - 1e-4 * unit <= milp.bound(answer.bound) < optimum - 1e-9 * unit
    assert lp.cost @ milp.point(answer.points[-1]) == pytest.approx(optimum, abs=1e-4 * unit)
    assert milp.bound(milp.scaled_cutoff(optimum)) >= optimum


@each_scale
def test_conditioning_keeps_a_point_on_the_rows_and_does_not_raise_its_cost(scale):
    rng = np.random.default_rng(0)
    for _ in range(20):
        lp = random_program(rng, scale)
        values = lp.rows.values * 10.0 ** rng.integers(-10, 3, len(lp.rows.values))
        z = point_in(rng, Box(lp.lower, lp.upper))
        level = lp.rows.totals(values * z[lp.rows.columns])
        rows = lp.rows._replace(values=values, lower=level, upper=level)
        lp = lp._replace(rows=rows, cost=lp.cost * 10.0 ** rng.integers(-10, 3, 5))
        milp = Conditioned(lp, np.zeros(5, bool), 1e-4)
        u = (z - milp.point(np.zeros(5))) / milp.scale
        assert (milp.lp.rows.excess(u) <= 1e-8 * (1 + 1e-5 * np.abs(u).max())).all()
        assert not milp.usable or milp.bound(milp.lp.cost @ u) <= lp.cost @ z
        assert (np.abs(milp.lp.rows.values) > 1e-9).all()  # HiGHS would drop a smaller one


def test_a_small_entry_on_a_wide_column_is_not_just_dropped():
    """The row holds only where the second column makes up for the first."""
    lp = program([1, 0], [[1e6, 1e-10]], [1e6 + 0.05], [INF], [0, 0], [1, 9e8])
    milp = Conditioned(lp, np.zeros(2, bool), 1e-4)
    assert milp.lp.rows.excess(np.array([1, 9e8]) / milp.scale) <= 0
