"""A ``priority`` Suffix decides the first branch, and never the answer."""

import math

import pyomo.environ as pyo
import pytest
from pyomo.gdp import Disjunction

from pyomo_ppr import PPRError
from pyomo_ppr.solver.strategy import PARTS
from tests.support import is_optimal, optimise

BARE = set(PARTS) - {"tree", "hull", "elimination"}


def four_gaps():
    """Each part is worth 0 in the relaxation, and its own power of ten once it is branched on."""
    m = pyo.ConcreteModel()
    m.inner = pyo.Block()
    m.inner.b = b = pyo.Var(range(2), domain=pyo.Binary)
    m.t, m.rows = pyo.Var(range(4), bounds=(0, 9)), pyo.ConstraintList()
    for k in range(2):
        m.rows.add(m.t[k] >= 2 * b[k] - 1)
        m.rows.add(m.t[k] >= 1 - 2 * b[k])
    m.x, m.y, m.alias = pyo.Var(bounds=(-1, 1)), pyo.Var(bounds=(-1, 1)), pyo.Var()
    m.rows.add(m.alias == 2 * m.x)
    m.rows.add(m.x**2 + m.t[2] >= 2)
    m.d = Disjunction(expr=[[m.y <= -0.5], [m.y >= 0.5]])
    for sign in (1, -1):
        m.rows.add(m.t[3] >= 2 * sign * m.y)
        m.rows.add(m.t[2] >= 1 + sign * m.x)
    m.obj = pyo.Objective(expr=m.t[0] + 10 * m.t[1] + 1000 * (m.t[2] - 1) + 100 * m.t[3])
    return m


def ranked(block, pairs):
    block.priority = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    for component, priority in pairs:
        block.priority[component] = priority


def gain_of_first_branch(m):
    return optimise(m, without=BARE, node_limit=4).objective_bound


@pytest.mark.parametrize(
    ("choose", "gain"),
    [
        (lambda m: m.inner.b[0], (0.9, 9)),
        (lambda m: m.inner.b[1], (9, 90)),
        (lambda m: m.d, (90, 200)),
        (lambda m: m.d.disjuncts[1], (90, 200)),
        (lambda m: m.d.disjuncts[0].indicator_var, (90, 200)),
        (lambda m: m.d.disjuncts[1].binary_indicator_var, (90, 200)),
        (lambda m: m.x, (200, 1000)),
        (lambda m: m.alias, (200, 1000)),
    ],
)
def test_the_highest_priority_is_branched_on_first(choose, gain, monkeypatch):
    monkeypatch.setattr("pyomo_ppr.parameters.LONGEST_DIVE", 1)
    m = four_gaps()
    ranked(m.inner, [(choose(m), 5)])
    assert gain[0] < gain_of_first_branch(m) < gain[1]


@pytest.mark.parametrize("priority", [3, -3, 0.5])
def test_the_optimum_is_the_same(priority):
    m = four_gaps()
    ranked(m, [(m.x, priority), (m.inner.b, 1)])
    results = optimise(m, without=BARE, node_limit=2000)
    assert is_optimal(results)
    assert results.incumbent_objective == pytest.approx(111 + 500 * (5**0.5 - 1), rel=1e-4)


@pytest.mark.parametrize("priority", ["high", math.nan, math.inf, True])
def test_a_priority_that_is_no_number_is_refused(priority):
    m = four_gaps()
    m.priority = pyo.Suffix(datatype=None)
    m.priority[m.x] = priority
    with pytest.raises(PPRError, match="priority of 'x'.*finite number"):
        optimise(m)
