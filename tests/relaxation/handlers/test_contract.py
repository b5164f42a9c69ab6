"""One contract for all handlers: no row cuts off a feasible point, and each cuts off wrong ones."""

import math

import numpy as np
import pyomo.environ as pyo
import pytest

from pyomo_ppr.backends.lp import LpSession
from pyomo_ppr.backends.program import RowBuffer
from pyomo_ppr.bounds.products import term_ranges
from pyomo_ppr.bounds.propagation import Propagator
from pyomo_ppr.maths.clock import Clock
from pyomo_ppr.maths.rows import Rows
from pyomo_ppr.relaxation.handlers.base import Handler
from pyomo_ppr.relaxation.outer import Outer
from tests import structures
from tests.structures import box_around, each_scale, each_structure, point_in, read, sampled
from tests.support import cut_of_four, either_corner, least, quiet

pytestmark = quiet

ROUNDING = 1e-14  # of a row's magnitude: its own numbers and the point's are each rounded


def leaves(kind):
    below = kind.__subclasses__()
    return {name for each in below for name in leaves(each)} if below else {kind.__name__}


HANDLERS = leaves(Handler)


def all_rows(outer, box, rng):
    """Return the LP with all that the handlers offer at some points, feasible or not."""
    cuts, own = [outer.first_cuts(box, 3)], outer.model
    for _ in range(3):
        z = point_in(rng, box)
        cuts.append(outer.supports(box, z[: own.n]))
        np.asarray(outer.z)[:], found = z, RowBuffer()
        for handler in outer.handlers:
            handler.separate(found)
        cuts.append(outer.rows.homogeniser.apply(found).block(0))
    return outer.program(box, Rows.stack(cuts))


def check_point(lp, z):
    width = len(z)
    room = ROUNDING * np.abs(z)
    assert (lp.lower[:width] <= z + room).all() and (z - room <= lp.upper[:width]).all()
    weighted = lp.rows.totals(lp.rows.columns >= width) > 0
    rows = lp.rows.select(~weighted)
    assert (rows.excess(z) <= ROUNDING * rows.totals(np.abs(rows.values * z[rows.columns]))).all()
    if weighted.any():  # some weights must give the point
        ends = np.append(z - room, lp.lower[width:]), np.append(z + room, lp.upper[width:])
        session = LpSession(Clock())
        session.load(lp._replace(rows=lp.rows.select(weighted), lower=ends[0], upper=ends[1]))
        assert session.solve().bound < math.inf


@each_scale
@each_structure
def test_no_row_cuts_off_a_feasible_point(structure, scale, seed=0):
    (given, points), rng = sampled(structure, scale, seed), np.random.default_rng(seed)
    root = Propagator(given).propagate(given.box).head(given.n)
    outer = Outer(given.with_box(root), Clock())
    propagator = Propagator(outer.model)
    for x in points[-5:]:
        box = propagator.propagate(box_around(rng, outer.model, x), rounds=2)
        check_point(all_rows(outer, box, rng), outer.disjunctions.in_columns(outer.model.lift(x)))


def test_the_structures_reach_every_handler():
    reached = set()
    for structure in structures.STRUCTURES:
        given, _ = sampled(structure, "unit", 0)
        outer = Outer(given.with_box(Propagator(given).propagate(given.box).head(given.n)), Clock())
        reached |= {type(handler).__name__ for handler in outer.handlers}
    assert reached == HANDLERS


# A model whose optimum, found by hand, each handler's rows reach with no branching.
EXACT = {
    "Bilinear": (lambda: least(lambda m: m.x * m.y - 2 * m.x - 2 * m.y, x=(1, 3), y=(1, 3)), -5),
    "Functions": (lambda: least(lambda m: pyo.exp(m.x) - m.x, x=(-2, 3)), 1),
    "GroupHull": (
        lambda: least(lambda m: m.x * m.y * m.z - m.x - m.y - m.z, **dict.fromkeys("xyz", (0, 1))),
        -2,
    ),
    "Disjunctions": (either_corner, -4),
    "Cones": (
        lambda: least(
            lambda m: m.t - 0.6 * m.x - 0.8 * m.y,
            lambda m: m.x**2 + m.y**2 <= m.t**2,
            **dict.fromkeys("xyt", (0, 5)),
        ),
        0,
    ),
    "Signomials": (
        lambda: least(lambda m: m.x + m.y - 2 * pyo.sqrt(m.x * m.y), x=(1, 4), y=(1, 4)),
        0,
    ),
    "Ratios": (
        lambda: least(lambda m: m.x * pyo.log(m.x / m.y) - m.x + m.y, x=(1, 4), y=(1, 4)),
        0,
    ),
    "Eigenvectors": (
        lambda: least(lambda m: m.x**2 - 2 * m.x * m.y + m.y**2, x=(-1, 1), y=(-1, 1)),
        0,
    ),
    "Cycles": (cut_of_four, -4),
    "PoolCuts": (
        lambda: least(
            lambda m: m.z - m.x * m.z - m.y * m.z,
            lambda m: m.x + m.y <= 1,
            **dict.fromkeys("xyz", (0, 1)),
        ),
        0,
    ),
}


@pytest.mark.parametrize("name", sorted(HANDLERS))
def test_a_handler_cuts_off_the_wrong_points_that_the_others_leave(name):
    build, optimum = EXACT[name]
    given = read(build())
    given = given.with_box(Propagator(given).propagate(given.box).head(given.n))

    def bound(without):
        outer, warm = Outer(given, Clock()), None
        kept = [own for own in outer.handlers if type(own).__name__ != without]
        rows = outer.disjunctions.own_rows(np.ones(len(outer.model.all_rows), bool))
        outer.assemble(kept, outer.disjunctions, rows, outer.nonconvex)
        for _ in range(12):
            relaxed = outer.solve(term_ranges(outer.model, given.box), warm, math.inf, 5)
            warm = relaxed.warm
        return relaxed.bound

    assert optimum - 1e-3 <= bound(None) <= optimum
    assert bound(name) < optimum - 0.05
