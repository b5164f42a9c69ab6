"""Ranges of terms, against exact fractions."""

import itertools
import math
from fractions import Fraction

import numpy as np

from pyomo_ppr.bounds import products
from pyomo_ppr.model.box import Box
from pyomo_ppr.model.model import Model
from tests.structures import each_scale, exactly, point_in, random_box
from tests.support import quiet

pytestmark = quiet

TERMS = [(0, 1), (0, 1, 2), (1, 1), (2, 2, 2), (0, 0, 1), (0, 0, 0, 0, 2, 2), (1,) * 7]


def with_terms(box, terms=TERMS):
    return Model(box, np.zeros(len(box.lower), bool), [], dict.fromkeys(terms, 1.0))


@each_scale
def test_a_range_holds_each_corner_exactly_and_little_more(scale):
    rng = np.random.default_rng(0)
    for _ in range(6):
        own = with_terms(random_box(rng, 3, scale))
        ranges = products.term_ranges(own, own.box)
        ends = np.array([*own.box, own.box.clip(np.zeros(3))]).clip(-1e18, 1e18).T
        for column, term in enumerate(own.terms, 3):
            values = [exactly({term: 1}, x) for x in itertools.product(*ends)]
            assert ranges.lower[column] <= min(values) and max(values) <= ranges.upper[column]
            if scale != "open":
                assert (
                    ranges.widths[column]
                    <= max(values) - min(values) + 1e-13 * ranges.sizes[column]
                )


@each_scale
def test_factors_from_the_narrowest_range_of_their_term(scale):
    rng = np.random.default_rng(0)
    for _ in range(40):
        box = random_box(rng, 3, scale)
        x, own, fixed = point_in(rng, box), with_terms(box), rng.random(3) < 0.6
        x[(rng.random(3) < 0.1) & (box.lower < 0) & (box.upper > 0)] = 0.0
        values = np.array([float(exactly({term: 1}, x)) for term in own.terms])
        lower = np.append(np.where(fixed, x, box.lower), np.nextafter(values, -np.inf * values**0))
        upper = np.append(np.where(fixed, x, box.upper), np.nextafter(values, np.inf))
        factors, low, high = products.backward(own.table, Box(lower, upper), np.arange(len(TERMS)))
        assert (low <= x[factors]).all() and (x[factors] <= high).all()


def test_zero_times_infinity_overflow_and_underflow():
    box = Box.of([(0, 0), (-math.inf, math.inf), (1e200, 1e250), (1e-200, 1e-190)])
    own = with_terms(box, [(0, 1), (2, 2), (3, 3)])
    lower, upper = (end[4:] for end in products.term_ranges(own, box))
    assert lower[0] == upper[0] == 0
    assert 0 < lower[1] < math.inf == upper[1]
    assert lower[2] == 0 and upper[2] >= Fraction(1e-190) ** 2


def test_the_floor_of_an_objective_whose_terms_cancel():
    own = Model(
        Box.of([(1e17, 2e17), (-3, 5), (0, 1e17)]),
        np.zeros(3, bool),
        [],
        {(0,): 1, (1,): 1, (2,): -1},
    )
    assert -1e3 < products.objective_floor(own, own.box) <= -3
    assert products.objective_floor(own, Box(own.box.lower, np.full(3, np.inf))) == -math.inf
