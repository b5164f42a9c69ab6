"""refine and compare on the MILP solvers whose interfaces misread a row or misreport a bound."""

import math

import pyomo.environ as pyo
import pytest
from pyomo.contrib.solver.common.factory import SolverFactory

from pyomo_ppr import compare, refine
from pyomo_ppr.analysis.milp import Backend
from pyomo_ppr.analysis.solved import Request
from pyomo_ppr.maths.clock import Clock
from tests.support import least, snapshot, transformation


def shifted_range():
    """The range says that 1 <= x <= 2.5, so the least x + y is 2·sqrt(2)."""
    m = least(lambda m: m.x + m.y, lambda m: m.x * m.y >= 2, x=(0, 3), y=(0, 3))
    m.range = pyo.Constraint(expr=(2.1, m.x + 1.1, 3.6))
    return m


@pytest.mark.parametrize("tighten", [False, True])
@pytest.mark.parametrize("solver", ["scip_direct", "scip_persistent"])
def test_scip_is_given_both_sides_of_the_users_range(solver, tighten):
    m = shifted_range()
    stated = m.range.expr
    transformation("ppr").apply_to(m, partitions=1, tighten_bounds=tighten)
    result = refine(m, solver, rel_gap=1e-3, progress=False)
    assert (result.status, result.bound) == ("gap reached", pytest.approx(math.sqrt(8), rel=1e-3))
    assert m.range.expr is stated


def test_compare_on_scip_agrees_with_highs():
    m = shifted_range()
    before = snapshot(m)
    (scip,), (highs,) = (
        compare(m, "ppr", 2, solver=solver, progress=False) for solver in ("scip_direct", "highs")
    )
    assert (scip.status, scip.bound) == (highs.status, pytest.approx(highs.bound, rel=1e-3))
    assert snapshot(m) == before


@pytest.mark.parametrize("make", [SolverFactory, pyo.SolverFactory])
def test_an_unbounded_milp_has_no_bound_on_gurobi(make):
    m = least(
        lambda m: m.x - m.n, lambda m: m.x + m.n >= 1, x=(0, 1), n=pyo.Var(within=pyo.Integers)
    )
    answer = Backend(make("gurobi_direct")).solve(m, Request(Clock(10)))
    assert answer.bound is None
    assert "unbounded" in answer.status
