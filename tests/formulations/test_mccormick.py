"""A bilinear term with one partition on both factors."""

import itertools
import random

import pyomo.environ as pyo
import pytest

import pyomo_ppr
from pyomo_ppr.analysis.milp import size_of
from tests.support import each_relaxation, model, on_a_line, relax, solve, transformation

GUARD = 1  # the column and the row of the staleness check


@each_relaxation
def test_it_is_one_column_and_four_rows(name):
    m, relaxation = on_a_line(), transformation(name)
    relaxation.apply_to(m, partitions=1)
    size = size_of(m)
    assert (size.columns, size.rows) == (2 + 1 + GUARD, 1 + 4 + GUARD)
    assert solve(m) == pytest.approx(8.5)
    assert pyo.value(relaxation.get_transformed_term(m.x * m.y)) == pytest.approx(8.5)
    assert str(relaxation.get_src_term(m._pyomo_ppr.products[0])) == "x*y"
    assert pyomo_ppr.report(m)[0].cell == {"x": (1, 4), "y": (1, 4)}


def test_other_terms_keep_their_weights():
    m = model(lambda m: m.x * m.y + m.y * m.z + m.x * m.y * m.u, **dict.fromkeys("xyzu", (1, 2)))
    transformation("ppr").apply_to(m, partitions=[(m.x, 1), (m.y, 1), (m.z, 2), (m.u, 1)])
    assert len(m._pyomo_ppr.weights) == 2 * 3 + 2**3


def test_a_term_that_is_linked_keeps_its_weights():
    """With z = 1 the two terms cancel, which only linking can show."""
    m = model(lambda m: m.x * m.y * m.z - m.x * m.y, x=(0, 1), y=(0, 1), z=(0, 1))
    assert relax(m.clone(), partitions=1) == pytest.approx(0.5)
    assert relax(m, partitions=1, linking=True) == pytest.approx(0, abs=1e-9)


RANGES = [(0, 1), (-3, 5), (1e-8, 1e5), (1000, 1001), (-2e-4, -1e-4), (2, 2), (0, 0), (0, 1e6)]


@pytest.mark.parametrize("first", RANGES)
def test_the_envelope_is_the_one_derived_by_hand(first):
    rng = random.Random(0)
    for second, sense in itertools.product(RANGES, (pyo.minimize, pyo.maximize)):
        (a, b), (c, d) = first, second
        x, y = rng.uniform(a, b), rng.uniform(c, d)
        size = max(abs(a), abs(b)) * max(abs(c), abs(d)) or 1
        m = model(lambda m, size=size: m.x * m.y / size, x=first, y=second, sense=sense)
        transformation("ppr").apply_to(m, partitions=1)
        m.x.bounds, m.y.bounds = (x, x), (y, y)
        below = max(a * y + c * x - a * c, b * y + d * x - b * d)
        above = min(a * y + d * x - a * d, b * y + c * x - b * c)
        expected = below if sense == pyo.minimize else above
        assert solve(m) == pytest.approx(expected / size, abs=1e-8)
