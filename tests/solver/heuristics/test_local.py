"""Local search, against optima found by hand."""

import math

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.gdp import Disjunction

from pyomo_ppr.maths.clock import Clock
from pyomo_ppr.settings import Settings
from pyomo_ppr.solver.answers.incumbent import Incumbent
from pyomo_ppr.solver.heuristics.local import LocalSearch
from tests.structures import numbered
from tests.support import least, quiet

pytestmark = quiet

each_method = pytest.mark.parametrize("nlp", [True, False], ids=["nlp", "successive LPs"])


def search(m, nlp, *start):
    """Return the best value that is found from some (variable, value) pairs."""
    own, *places = numbered(m, *(var for var, _ in start))
    x = np.zeros(own.n)
    x[places] = [value for _, value in start]
    incumbent, x = Incumbent(own, Settings(), lambda _, value: value), own.complete(x)
    local = LocalSearch(own, incumbent, Clock(), nlp)
    assert local.is_new(x)
    local.search(np.nan_to_num(x))
    assert not local.is_new(x)
    return incumbent.value


@each_method
@pytest.mark.parametrize("size", [1e-3, 1, 1e4])
def test_the_lowest_point_of_a_circle_from_off_it(size, nlp):
    span = (-2 * size, 2 * size)
    m = least(lambda m: m.x + m.y, lambda m: m.x**2 + m.y**2 == size**2, x=span, y=span)
    value = search(m, nlp, (m.x, -1.5 * size), (m.y, 0.3 * size))
    assert value == pytest.approx(-math.sqrt(2) * size, rel=1e-3)


def test_a_start_where_the_slope_is_infinite():
    m = least(lambda m: m.x - 4 * pyo.sqrt(m.x), x=(0, 9))
    assert search(m, True, (m.x, 0)) == pytest.approx(-4, rel=1e-3)


@each_method
def test_integers_are_rounded_and_stay(nlp):
    n = pyo.Var(domain=pyo.Integers, bounds=(0, 5))
    m = least(lambda m: (m.x - 0.5) ** 2 + m.n, lambda m: m.x * m.n >= 3, x=(0, 4), n=n)
    assert search(m, nlp, (m.x, 4), (m.n, 2.8)) == pytest.approx(3.25, rel=1e-4)
    assert search(m, nlp, (m.x, 4), (m.n, 0.2)) == math.inf


@each_method
def test_a_disjunct_that_is_off_may_be_undefined(nlp):
    m = least(lambda m: (m.x + 3) ** 2, x=(-5, 5))
    m.d = Disjunction(expr=[[pyo.log(m.x) >= 1], [m.x**2 <= 4]])
    off, on = (disjunct.binary_indicator_var for disjunct in m.d.disjuncts)
    assert search(m, nlp, (m.x, -1), (off, 0), (on, 1)) == pytest.approx(1, rel=1e-4)


def test_a_start_with_no_slope_at_all_is_retried_from_the_centre():
    span = (0, 5)
    m = least(lambda m: m.x + m.y + m.z, lambda m: m.x * m.y * m.z == 8, x=span, y=span, z=span)
    assert search(m, True, (m.x, 0), (m.y, 0), (m.z, 0)) == pytest.approx(6, rel=1e-4)
