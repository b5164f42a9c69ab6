"""The two halves of a range hold all of it that matters."""

import itertools
import math

import numpy as np
import pyomo.environ as pyo
import pytest

from pyomo_ppr.bounds.domain import Domain
from pyomo_ppr.solver.branching.splitting import Splitter, optimal_at_a_bound
from tests.structures import numbered
from tests.support import least

ENDS = [-math.inf, -1e12, -40, -1, 0, 1, 2, 1e6, 1e6 + 1, math.inf]


@pytest.mark.parametrize("domain", [pyo.Reals, pyo.Integers])
@pytest.mark.parametrize("body", [lambda x: x**3, lambda x: 1 / x, abs])
def test_the_halves_cover_a_range_and_each_is_smaller(body, domain):
    m = least(lambda m: body(m.x), x=pyo.Var(domain=domain))
    own, v = numbered(m, m.x)
    bounds, box = Domain(own), own.box.copy()
    splitter = Splitter(own, bounds)
    for lower, upper in itertools.combinations(ENDS, 2):
        box.lower[v], box.upper[v] = lower, upper
        bounds.assign(box)
        for value in np.clip([-1e13, -0.5, 0, 0.3, 1e13], lower, upper).tolist():
            (first, cut), (again, last) = splitter.halves(v, value)
            assert (first, again, last) == (lower, cut + (domain is pyo.Integers), upper)
            assert lower <= cut < upper and lower < again <= upper
            assert domain is pyo.Reals or cut == round(cut)


def test_a_pole_is_split_at():
    m = least(lambda m: 1 / m.x, x=(-1, 50))
    own, v = numbered(m, m.x)
    bounds = Domain(own)
    bounds.assign(own.box)
    assert Splitter(own, bounds).halves(v, 30.0) == [(-1, 0), (0, 50)]


@pytest.mark.parametrize(
    ("objective", "row", "expected"),
    [
        (lambda m: m.x * m.y, None, True),
        (lambda m: m.x * m.y - m.x**2, lambda m: m.y**2 <= 1, True),
        (lambda m: m.x * m.y + m.x**2, None, False),
        (lambda m: -(m.x**2) * m.y, None, False),
        (lambda m: -(m.x**3), None, False),
        (lambda m: m.x * m.y + pyo.exp(m.x), None, False),
        (lambda m: pyo.exp(m.x + m.y) - m.x, None, False),
        (lambda m: m.x * m.y, lambda m: m.x * m.y >= 1, False),
    ],
)
def test_only_a_variable_in_which_all_is_concave_is_sent_to_its_ends(objective, row, expected):
    m = least(objective, *filter(None, [row]), x=(-1, 2), y=(-1, 2))
    own, v = numbered(m, m.x)
    assert optimal_at_a_bound(own)[v] == expected
