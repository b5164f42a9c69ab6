"""Rows are mended by the variables that only they hold."""

import numpy as np
import pytest

from pyomo_ppr.maths.clock import Clock
from pyomo_ppr.reading.problem import Problem
from pyomo_ppr.settings import Settings
from pyomo_ppr.solver.answers.incumbent import Incumbent
from pyomo_ppr.solver.heuristics.local import LocalSearch
from pyomo_ppr.solver.heuristics.shifting import shifted
from tests.support import least


def at_the_tip_of_a_cone():
    m = least(
        lambda m: m.t,
        lambda m: m.t**2 >= m.d**2,
        lambda m: m.d == m.x - 1,
        t=(0, None),
        d=(None, None),
        x=(0, 2),
    )
    problem = Problem(m, Clock())
    return problem, m, problem.point([(m.t, 0.0), (m.d, 2.0**-17), (m.x, 1 + 2.0**-17)])


def test_only_the_height_of_the_cone_moves():
    problem, m, x = at_the_tip_of_a_cone()
    values = problem.values(shifted(problem.model, x))
    assert 2.0**-17 <= values[m.t] <= 2.0**-15
    assert (values[m.d], values[m.x]) == (2.0**-17, 1 + 2.0**-17)


def test_a_point_that_is_far_off_stays():
    problem, m, _ = at_the_tip_of_a_cone()
    x = problem.point([(m.t, 0.0), (m.d, 0.5), (m.x, 1.5)])
    assert np.array_equal(shifted(problem.model, x), x)


def test_an_nlp_solvers_point_at_the_tip_is_mended_without_lps(monkeypatch):
    problem, _, x = at_the_tip_of_a_cone()
    monkeypatch.setattr(LocalSearch, "polish", lambda _, x, fine=True: x)
    incumbent = Incumbent(
        problem.model, Settings(), lambda x, value: value if problem.confirm(x) else None
    )
    assert not incumbent.offer(x)
    assert LocalSearch(problem.model, incumbent, Clock()).offer_mended(x)
    assert incumbent.value == pytest.approx(0, abs=1e-4)
