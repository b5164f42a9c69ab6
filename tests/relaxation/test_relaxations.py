"""Bounds, boxes and MILPs of the relaxations, against known feasible points."""

import itertools
import math

import numpy as np
import pytest

from pyomo_ppr.backends.lp import LpSession, Solved
from pyomo_ppr.bounds.propagation import Propagator
from pyomo_ppr.maths.clock import Clock
from pyomo_ppr.maths.groups import Group, highest_degrees
from pyomo_ppr.maths.polynomial import Row
from pyomo_ppr.model.box import Box
from pyomo_ppr.model.model import Model
from pyomo_ppr.relaxation.hull_cuts import hull_cuts
from pyomo_ppr.relaxation.joint_hull import JointHull
from pyomo_ppr.relaxation.outer import Outer
from pyomo_ppr.relaxation.piecewise import Piecewise
from pyomo_ppr.settings import Settings
from tests import enumerated
from tests.linear import by_scipy
from tests.structures import (
    SCALES,
    STRUCTURES,
    box_around,
    each_structure,
    exactly,
    holds,
    point_in,
    random_box,
    read,
    sampled,
    value_at,
)
from tests.support import on_a_line, quiet

pytestmark = quiet

each_finite_scale = pytest.mark.parametrize("scale", [s for s in SCALES if s != "open"])


def check(relaxation, points, rng):
    """With a point's own value as the cutoff, every step is as bold as it may ever be."""
    own = relaxation.model
    for x in points:
        value, size = value_at(own, x)
        cutoff = value + 1e-14 * size
        box = Propagator(own).propagate(box_around(rng, own, x), rounds=2)
        relaxed = relaxation.solve(box, None, cutoff, 2)
        assert relaxed.bound <= cutoff
        assert holds(own, relaxed.box, x)
        assert holds(own, relaxation.tighten(relaxed, cutoff, Clock()), x)


def narrowed(given):
    return given.with_box(Propagator(given).propagate(given.box).head(given.n))


@each_structure
def test_the_outer_lp_keeps_a_point_at_the_cutoff(structure, scales=None, seed=0):
    for scale in scales or SCALES[STRUCTURES.index(structure) % 3 :: 3]:
        given, points = sampled(structure, scale, seed)
        check(Outer(narrowed(given), Clock()), points[-2:], np.random.default_rng(seed))


def joint_hull(own):
    return JointHull(own, [Group(highest_degrees(own.terms), own.terms)], Settings(), Clock())


@each_finite_scale
@pytest.mark.parametrize("structure", ["bilinear", "pooling", "polynomial", "integers"])
def test_the_joint_hull_keeps_a_point_at_the_cutoff(structure, scale, seed=0):
    given, points = sampled(structure, scale, seed)
    check(joint_hull(narrowed(given)), points[-3:], np.random.default_rng(seed))


@each_finite_scale
def test_the_joint_hull_of_a_multilinear_function_is_its_best_corner(scale):
    rng = np.random.default_rng(0)
    for _ in range(5):
        terms = [t for k in (1, 2, 3) for t in itertools.combinations(range(4), k)]
        own = Model(
            random_box(rng, 4, scale), np.zeros(4, bool), [], {t: rng.normal() for t in terms}
        )
        corners = list(itertools.product(*zip(*own.box, strict=True)))
        best = min(exactly(own.objective, x) for x in corners)
        bound = joint_hull(own).solve(own.box, None, math.inf, 0).bound
        assert best - 1e-4 * value_at(own, own.box.sizes)[1] <= bound <= best
        cut = hull_cuts(own, [Group(highest_degrees(own.terms), own.terms)], Clock())
        for x in [*corners, point_in(rng, own.box)]:
            p = {list(own.column)[c]: a for c, a in zip(cut.columns, cut.values, strict=True)}
            assert exactly(p, x) >= cut.lower[0]


def test_the_joint_hull_proves_a_box_empty():
    box = random_box(np.random.default_rng(0), 3, positive=True)
    rows = [Row({(0, 1): 1, (1, 2): -1}, 0.5, math.inf), Row({(0, 1): 1, (1, 2): -1}, -math.inf, 0)]
    own = Model(box, np.zeros(3, bool), rows, {(0, 2): 1})
    assert joint_hull(own).solve(box, None, math.inf, 0).bound == math.inf


def test_a_finer_grid_raises_the_bound_towards_the_optimum():
    own = read(on_a_line())
    outer, box = Outer(own, Clock(), frozenset({"rlt"})), Propagator(own).propagate(own.box)
    grids, bounds = Piecewise(outer, box, {}), []
    for _ in range(5):
        milp = grids.build(box, outer.first_cuts(box, 2))
        found = by_scipy(milp.lp, milp.integer)
        bounds.append(found.fun)
        grids.refine(box, found.x[: own.width], np.ones(own.width))
    assert (np.diff(bounds) > -1e-6).all()
    assert bounds[0] == pytest.approx(-8.5)
    assert -6.6 < bounds[-1] <= -6.25 + 1e-6


@pytest.mark.parametrize("seed", range(3))
def test_products_of_two_integers_are_exact_in_the_first_milp(seed):
    case = enumerated.draw("general", seed)
    x = case.m.x
    case.m.obj.expr = x[0] * x[1] - 1.5 * x[2] * x[3] - 0.7 * x[4] ** 2 + x[1] * x[4]
    a, b, c, d, e = case.points.T
    own = read(case.m)
    outer, box = Outer(own, Clock()), Propagator(own).propagate(own.box)
    milp = Piecewise(outer, box, {}).build(box, outer.first_cuts(box, 2))
    optimum = (a * b - 1.5 * c * d - 0.7 * e**2 + b * e).min()
    assert by_scipy(milp.lp, milp.integer).fun == pytest.approx(optimum)


def test_an_lp_that_fails_on_new_cuts_keeps_its_point(monkeypatch):
    own = Model(Box.of([(-3, 4)]), np.zeros(1, bool), [], {(0, 0): 1.0, (0,): -2.2})
    box, outer, solve = Propagator(own).propagate(own.box), Outer(own, Clock()), LpSession.solve
    outer.lp.simplex = None  # so that HiGHS gets every LP
    first = outer.solve(box, None, math.inf, 0)
    rows = outer.program(box, first.warm.cuts).rows.size

    def failing(session, *arguments, **options):
        if session.lp.rows.size > rows:
            return Solved(-math.inf)
        return solve(session, *arguments, **options)

    monkeypatch.setattr(LpSession, "solve", failing)
    relaxed = outer.solve(box, None, math.inf, 3)
    assert relaxed.bound == pytest.approx(first.bound)
    assert relaxed.point is not None
