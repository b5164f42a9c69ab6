"""No NaN reaches a solver, and scaling makes none."""

import contextlib
import math

import numpy as np
import pyomo.environ as pyo
import pytest

from pyomo_ppr.backends import highs
from pyomo_ppr.backends.columns import ColumnLp
from pyomo_ppr.backends.conditioning import Conditioned
from pyomo_ppr.backends.lp import LpSession
from pyomo_ppr.backends.milp import MILP_SOLVERS, Request
from pyomo_ppr.maths.clock import Clock
from tests.linear import program
from tests.support import least, optimise, quiet

pytestmark = quiet

WHOLE = np.array([True, False])


def small(lower=0.0, upper=1.0):
    """min -x - y; x + y <= 2.5; x in [0, 3]."""
    return program([-1, -1], [[1, 1]], [-math.inf], [2.5], [0, lower], [3, upper])


def spoilt(place):
    lp = small()
    arrays = [lp.cost, lp.lower, lp.upper, lp.rows.values, lp.rows.lower, lp.rows.upper]
    arrays[place][-1] = math.nan
    return lp


@pytest.fixture(params=MILP_SOLVERS)
def solver(request):
    with contextlib.closing(MILP_SOLVERS[request.param]({}, 1)) as own:
        yield own


@pytest.mark.parametrize("ends", [(-3e-315, 0.0), (1e-300, 1e-300 + 1e-315), (0.0, 5e-324)])
def test_a_range_too_thin_to_invert_is_scaled(solver, ends):
    milp = Conditioned(small(*ends), WHOLE, 1e-6)
    assert highs.is_loadable(milp.lp)
    answer = solver.solve(milp.lp, milp.integer, Request(1e-9), Clock())
    assert milp.bound(answer.bound) == pytest.approx(-2, abs=1e-4)
    session = LpSession(Clock())
    session.load(small(*ends))
    assert session.solve().bound == pytest.approx(-2.5)


@pytest.mark.parametrize("place", range(6))
def test_a_program_with_a_nan_proves_nothing(solver, place):
    assert solver.solve(spoilt(place), WHOLE, Request(1e-9), Clock()) == (-math.inf, [], False)
    assert not highs.load(highs.new_highs(), spoilt(place))


@pytest.mark.parametrize("change", ["bounds", "cost", "rows"])
def test_a_change_with_a_nan_does_not_reach_highs(change):
    session = LpSession(Clock())
    session.load(small())
    if change == "bounds":
        session.set_bounds(spoilt(1).lower, small().upper)
    elif change == "cost":
        session.set_cost(spoilt(0).cost)
    else:
        session.add_rows(spoilt(3).rows)
    assert session.solve()[:2] == (-math.inf, None)


def test_a_column_with_a_nan_gives_no_vertex_until_a_reset():
    lp, one = ColumnLp(), np.ones(1)
    for entry in (math.nan, 1.0):
        lp.reset(0 * one, one)
        lp.add(-one, 0 * one, one, np.zeros((1, 1), int), np.full((1, 1), entry))
        assert (lp.solve(Clock()) is None) == math.isnan(entry)


@pytest.mark.parametrize("name", MILP_SOLVERS)
def test_a_power_of_a_base_that_reaches_zero(name):
    whole = pyo.Var(within=pyo.Integers, bounds=(0, 2))
    goal, row = lambda m: pyo.floor(m.x**m.y) + 0.5 * m.x + m.y, lambda m: 0.5**m.y <= 0.5
    m = least(goal, row, x=whole, y=(0, 2))
    results = optimise(m, milp_solver=name, method="piecewise", node_limit=20)
    assert results.objective_bound == pytest.approx(1, abs=1e-3)
