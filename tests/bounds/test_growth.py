"""Bounds from leading powers."""

import math

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.gdp import Disjunction

from pyomo_ppr.bounds.growth import bound_by_growth
from pyomo_ppr.model.box import Box
from pyomo_ppr.model.model import Model
from tests.structures import read
from tests.support import model, quiet

pytestmark = quiet

FREE = dict.fromkeys("xy", (None, None))


@pytest.mark.parametrize("seed", range(12))
def test_no_point_under_the_cutoff_is_lost(seed):
    rng = np.random.default_rng(seed)
    lesser = [(0,), (1,), (0, 1), (0, 0, 1), (0, 0, 0), (1, 1), (0, 1, 2), (2, 2)]
    p = {monomial: rng.normal() * 10 ** rng.uniform(-1, 2) for monomial in lesser}
    p |= {(0,) * 4: 10 ** rng.uniform(-2, 1), (1,) * 6: 10 ** rng.uniform(-2, 1)}
    own = Model(Box.of([(-math.inf, math.inf)] * 2 + [(-2, 3)]), np.zeros(3, bool), [], p)
    x = rng.choice([-1, 1], (3, 20_000)) * 10 ** rng.uniform(-2, 6, (3, 20_000))
    x[2] = x[2].clip(-2, 3)
    good = x[:, sum(c * x[list(m)].prod(axis=0) for m, c in p.items()) <= 5]
    box = bound_by_growth(own, own.box, 5)
    assert np.isfinite(box.widths).all()
    assert (box.lower <= good.min(axis=1)).all() and (good.max(axis=1) <= box.upper).all()


@pytest.mark.parametrize(
    "body",
    [
        lambda m: m.x**2 + m.y**2 - 2 * m.x * m.y,
        lambda m: m.x**4 + m.y**4 - m.x**3 * m.y**2,
        lambda m: m.x**3 + m.y**2,
        lambda m: m.x**2 + m.y,
        lambda m: m.x**2 + m.y**2 - pyo.exp(m.x),
    ],
)
def test_a_row_that_holds_arbitrarily_far_out_bounds_nothing(body):
    own = read(model(None, lambda m: body(m) <= 1, **FREE))
    assert np.isinf(bound_by_growth(own, own.box, math.inf).widths).all()


def test_an_ellipse_is_bounded_unless_it_is_in_a_disjunct():
    m = model(None, lambda m: -(m.x**2) + m.x * m.y - m.y**2 >= -3, **FREE)
    own = read(m)
    sizes = bound_by_growth(own, own.box, math.inf).sizes
    assert ((sizes >= 2) & (sizes < 10)).all()  # the ellipse reaches to 2
    m.d = Disjunction(expr=[[m.c[1].expr], [m.x >= 0]])
    m.c.deactivate()
    own = read(m)
    assert np.isinf(
        bound_by_growth(own, own.box, math.inf).upper[~own.is_auxiliary & ~own.integer]
    ).all()
