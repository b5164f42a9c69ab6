"""Factors that rows pin to one value, in MILPs that HiGHS solves with its default presolve."""

import random

import pyomo.environ as pyo
import pytest
from pyomo.gdp import Disjunction

from pyomo_ppr.transformations.record import find_records
from tests.support import finish, is_valid, model, optimise, quiet, relax, transformation

pytestmark = quiet

FUNCTIONS = (pyo.log, pyo.exp, pyo.sqrt, lambda x: x**0.6, lambda x: 1 / x)


def units_with_pins(seed):
    """Most Disjuncts hold a variable at a bound, and a function of that variable."""
    rng = random.Random(seed)
    m = model(None, x=pyo.Var(range(4), bounds=(0, rng.choice([1, 3, 10]))))

    def linear():
        return sum(rng.choice([1, -1, 2, -3]) * m.x[k] for k in rng.sample(range(4), 2))

    def rows():
        x, y = (m.x[k] for k in rng.sample(range(4), 2))
        curve = rng.choice(FUNCTIONS)(0.3 * x + rng.choice([0.7, 2]))
        return [curve * y + linear() <= rng.choice([2, 5, 9]), x == 0]

    m.d = Disjunction(range(2), rule=lambda *_: [rows(), rows(), [linear() <= 1]])
    m.obj = pyo.Objective(expr=linear() + linear())
    return m


@pytest.mark.parametrize("tighten", [False, True])
@pytest.mark.parametrize("seed", range(12))
def test_the_bound_holds_against_the_solvers_point(seed, tighten):
    m = units_with_pins(seed)
    value = optimise(m.clone()).incumbent_objective
    assert is_valid(relax(m, functions="relax", tighten_bounds=tighten), value, m)


def test_tightening_leaves_a_pinned_factor_a_range_that_solvers_can_tell():
    m = model(lambda m: m.x * m.y, lambda m: 13 * m.x == 2000, x=(0, 1000), y=(0, 1))
    transformation("ppr").apply_to(m, tighten_bounds=True)
    (term,) = next(find_records(m)).parts[0].products
    lower, upper = term.factors[0].breakpoints[[0, -1]]
    assert lower == pytest.approx(2000 / 13, rel=1e-9)
    assert 1e-5 < upper / lower - 1 < 2e-3


def test_a_factor_held_at_zero_brings_no_huge_m():
    m = model(lambda m: m.x + m.y, x=(0, 100), y=(0, 4))
    m.d = Disjunction(expr=[[m.x == 0, m.x * m.y <= 1], [m.y <= 1]])
    transformation("ppr").apply_to(m)
    rows = finish(m).component_data_objects(pyo.Constraint, active=True)
    assert max(abs(side or 0) for row in rows for side in (row.lb, row.ub)) < 1e6
