"""Propagation and probing keep every feasible point, and find the bounds that one does by hand."""

import math
from fractions import Fraction

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.gdp import Disjunction

from pyomo_ppr.bounds.chains import close_chains
from pyomo_ppr.bounds.probing import probe
from pyomo_ppr.bounds.products import term_ranges
from pyomo_ppr.bounds.propagation import Propagator
from pyomo_ppr.maths.clock import Clock
from pyomo_ppr.maths.polynomial import Row
from pyomo_ppr.model.box import Box
from pyomo_ppr.model.model import Model
from tests.structures import (
    box_around,
    each_scale,
    each_structure,
    holds,
    numbered,
    random_box,
    sampled,
    value_at,
)
from tests.support import model, quiet

pytestmark = quiet


@each_scale
@each_structure
def test_no_feasible_point_is_lost(structure, scale, seed=0):
    (own, points), rng = sampled(structure, scale, seed), np.random.default_rng(seed)
    propagator, binaries = Propagator(own), np.flatnonzero(own.integer & (own.box.widths == 1))
    for x in points[-4:]:
        value, size = value_at(own, x)
        cutoff, given = value + 1e-14 * size, box_around(rng, own, x)
        box = propagator.propagate(given, cutoff, rounds=6)
        assert holds(own, box, x)
        if len(binaries):
            assert holds(own, probe(own, propagator, box, binaries, Clock(), cutoff), x)
        used = np.zeros(len(own.all_rows), bool)
        assert holds(own, close_chains(own, term_ranges(own, given), used), x)


@each_scale
def test_a_bound_from_a_row_is_outside_the_exact_one(scale):
    rng = np.random.default_rng(0)
    for _ in range(30):
        box, a = random_box(rng, 5, scale, positive=True), rng.uniform(0.1, 3, 5)
        box.lower[0], box.upper[0] = -math.inf, math.inf
        side = float(a[1:] @ box.lower[1:]) * (1 + 1e-9)
        rest = sum(Fraction(c) * Fraction(x) for c, x in zip(a[1:], box.lower[1:], strict=True))
        exact = (Fraction(side) - rest) / Fraction(a[0])
        own = Model(box, np.zeros(5, bool), [Row({(v,): a[v] for v in range(5)}, -math.inf, side)])
        for found in (Propagator(own).propagate(box), close_chains(own, box, np.zeros(1, bool))):
            assert exact <= found.upper[0] <= exact + 1e-12 * side


def bounds_of(m, var, cutoff=math.inf):
    own, v = numbered(m, var)
    box = Propagator(own).propagate(own.box, cutoff)
    return box and (box.lower[v], box.upper[v])


FREE = (None, None)


@pytest.mark.parametrize(
    ("row", "x", "expected"),
    [
        (lambda m: m.x * m.y >= 6, FREE, (2, math.inf)),
        (lambda m: m.x * (m.y - 2) >= 6, FREE, (-math.inf, math.inf)),
        (lambda m: m.x**2 + m.y <= 10, FREE, (-3, 3)),
        (lambda m: m.x**2 >= 3 + m.y, (-1, 5), (2, 5)),
        (lambda m: m.x**2 >= 3 + m.y, (-2, 5), (-2, 5)),
        (lambda m: m.x**3 + 8 * m.y <= 0, FREE, (-math.inf, -2)),
        (lambda m: m.y / m.x >= 0.5, (0, None), (0, 6)),
        (lambda m: pyo.exp(m.x) <= m.y, FREE, (-math.inf, math.log(3))),
        (lambda m: pyo.sqrt(m.x - 1) <= m.y, FREE, (1, 10)),
        (lambda m: abs(m.x) <= m.y, FREE, (-3, 3)),
        (lambda m: 2 * m.x <= 2 + m.y, pyo.Var(domain=pyo.NonNegativeIntegers), (0, 2)),
    ],
)
def test_bounds_found_by_hand(row, x, expected):
    m = model(None, row, x=x, y=(1, 3))
    assert bounds_of(m, m.x) == pytest.approx(expected, abs=1e-9)


def test_the_cutoff_bounds_a_variable_and_has_no_tolerance():
    m = model(lambda m: m.x**2 + 5, sense=pyo.minimize, x=FREE)
    assert bounds_of(m, m.x, 9) == pytest.approx((-2, 2))
    assert bounds_of(m, m.x, 5 - 1e-9) is None


@pytest.mark.parametrize(("miss", "feasible"), [(1e-9, True), (1e-4, False)])
def test_a_row_that_misses_by_its_data_alone_keeps_its_point(miss, feasible):
    m = model(None, lambda m: m.x * m.y >= 6 + miss, x=(1, 2), y=(1, 3))
    assert (bounds_of(m, m.x) is not None) == feasible


def test_a_variable_lies_in_the_union_of_the_disjuncts_that_can_hold():
    m = model(None, x=FREE, y=(0, 1))
    cases = [[m.x**2 <= 4], [m.x == 5 + m.y], [m.x >= 50, m.x * m.y <= -1]]
    m.d = Disjunction(expr=cases)
    assert bounds_of(m, m.x) == pytest.approx((-2, 6))
    assert bounds_of(m, m.d.disjuncts[2].binary_indicator_var) == (0, 0)


def test_a_domain_binds_only_while_its_disjunct_is_selected():
    m = model(None, x=(-5, 5))
    m.d = Disjunction(expr=[[pyo.log(m.x - 1) >= 0], [m.x <= -1]])
    assert bounds_of(m, m.x) == pytest.approx((-5, 5))
    m.x.setub(0)
    assert bounds_of(m, m.x) == pytest.approx((-5, -1))


def test_probing_keeps_what_holds_at_both_values():
    rows = lambda m: m.x >= 4 * m.b, lambda m: m.x >= 3 - 3 * m.b
    m = model(None, *rows, x=(0, 9), b=pyo.Var(domain=pyo.Binary))
    own, x, b = numbered(m, m.x, m.b)
    propagator = Propagator(own)
    box = propagator.propagate(own.box)
    assert box.lower[x] == 0
    assert probe(own, propagator, box, [b], Clock()).lower[x] == pytest.approx(3)
    box.upper[x] = 3.5
    assert probe(own, propagator, box, [b], Clock()).upper[b] == 0
    box.upper[x] = 2.5
    assert probe(own, propagator, box, [b], Clock()) is None


def test_a_long_chain_is_closed_in_one_pass():
    rows = [Row({(t + 1,): 1.0, (t,): -1.0}, -math.inf, 1.0) for t in range(300)]
    rows.append(Row({(0,): 1.0, (301,): 1.0}, 0.0, math.inf))
    own = Model(Box.of([(0, 0), *[(0, math.inf)] * 301]), np.zeros(302, bool), rows)
    used = np.zeros(301, bool)
    assert close_chains(own, own.box, used).upper == pytest.approx([*range(301), math.inf])
    assert used.tolist() == [True] * 300 + [False]
