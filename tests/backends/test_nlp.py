"""Local solves, against a published optimum."""

import numpy as np
import pyomo.environ as pyo
import pytest

from pyomo_ppr.backends import nlp
from pyomo_ppr.maths.clock import Clock
from pyomo_ppr.model.derivatives import Derivatives
from pyomo_ppr.solver.heuristics.subproblem import Subproblem
from tests.structures import numbered
from tests.support import model


def problem_71():
    """Hock and Schittkowski's problem 71 from its usual start, and the places of its variables."""
    m = model(
        lambda m: m.a * m.d * (m.a + m.b + m.c_) + m.c_,
        lambda m: m.a * m.b * m.c_ * m.d >= 25,
        lambda m: m.a**2 + m.b**2 + m.c_**2 + m.d**2 == 40,
        sense=pyo.minimize,
        **dict.fromkeys(("a", "b", "c_", "d"), (1, 5)),
    )
    own, *places = numbered(m, m.a, m.b, m.c_, m.d)
    start = np.zeros(own.n)
    start[places] = 1, 5, 5, 1
    return Subproblem(own, Derivatives(own), own.complete(start), own.box), places


@pytest.mark.parametrize("barrier", [False, True])
def test_each_method_reaches_the_optimum(barrier):
    problem, places = problem_71()
    end = nlp.solve(problem, np.zeros(problem.size), barrier, 100, Clock())
    assert problem.point(end)[places] == pytest.approx([1, 4.743, 3.82115, 1.37941], abs=1e-4)


def test_a_spent_budget_ends_the_solve():
    problem, _ = problem_71()
    whole, short = Clock(), Clock(budget=1)
    for clock in (whole, short):
        nlp.solve(problem, np.zeros(problem.size), True, 100, clock)
    assert 0 < short.work < whole.work / 3
