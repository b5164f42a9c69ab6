"""One contract for all reductions: feasible points go forth and back, and keep their objective."""

import functools
import inspect

import numpy as np
import pytest

from pyomo_ppr.bounds.propagation import Propagator
from pyomo_ppr.maths.clock import Clock
from pyomo_ppr.presolve import (
    aggregation,
    phasors,
    quotients,
    rectifiers,
    reshaping,
    singletons,
    squares,
    tightening,
)
from pyomo_ppr.presolve.chain import Chain
from pyomo_ppr.presolve.selection import dissolve
from tests.structures import (
    SCALES,
    STRUCTURES,
    each_scale,
    each_structure,
    exactly,
    holds,
    point_in,
    sampled,
    value_at,
)
from tests.support import quiet

pytestmark = quiet

MODULES = aggregation, phasors, quotients, rectifiers, reshaping, singletons, squares, tightening
REDUCTIONS = {
    name: step
    for module in MODULES
    for name, step in inspect.getmembers(module, inspect.isfunction)
    if step.__module__ == module.__name__ and name[0] != "_"
    if str(step.__annotations__.get("return")).startswith("Reduction")
}
ROUNDING = 1e-11  # of the sum of a polynomial's magnitudes


def violates(model, x, slack=ROUNDING):
    if not holds(model, model.box, x, slack):
        return True
    if (np.abs(x - x.round()) > slack)[model.integer & model.selected(x, model.owner)].any():
        return True
    for (p, lower, upper), binds in zip(
        model.all_rows, model.selected(x, model.row_owner), strict=True
    ):
        if binds:
            room = slack * sum(abs(exactly({m: c}, x)) for m, c in p.items())
            if not lower - room <= exactly(p, x) <= upper + room:
                return True
    return False


def check(before, after, forth, back, points, rng):
    """A variable that only bounds the objective may move to its best value, and nothing else."""
    for x in points:
        y = forth(x)
        assert not violates(after, y)
        (old, size), (new, other_size) = value_at(before, x), value_at(after, y)
        assert new <= old + ROUNDING * (size + other_size)
        # The way back must hold for any feasible point, not only for those that came from there.
        moved = np.where(rng.random(after.n) < 0.3, point_in(rng, after.box), y)
        moved = after.complete(np.where(after.integer, moved.round(), moved))
        for point in [y] if violates(after, moved, 0.0) else [y, moved]:
            assert not violates(before, back(point))
            (old, size), (new, other_size) = value_at(before, back(point)), value_at(after, point)
            assert abs(new - old) <= ROUNDING * (size + other_size)


@functools.cache
def tightened(structure, scale):
    given, points = sampled(structure, scale, 0)
    return tightening.tighten_bounds(given, Clock()).after, points


@pytest.mark.parametrize("name", REDUCTIONS)
def test_a_reduction_by_itself(name):
    rng, applied = np.random.default_rng(0), 0
    for structure in STRUCTURES:
        for scale in ("unit", SCALES[1 + (STRUCTURES.index(structure) + len(name)) % 5]):
            given, points = tightened(structure, scale)
            if (reduction := REDUCTIONS[name](given, Clock())) is not None:
                check(given, reduction.after, reduction.forth, reduction.back, points[-3:], rng)
                applied += 1
    assert applied, "no structure has anything for this reduction"


@each_scale
@each_structure
def test_the_whole_chain(structure, scale, seed=0):
    given, points = sampled(structure, scale, seed)
    chain = Chain(given, Clock())
    chain.simplify()
    chain.reshape()
    check(given, chain.model, chain.forth, chain.back, points[-4:], np.random.default_rng(seed))
    for v in range(chain.model.n):
        if (origin := chain.origin(v)) is not None and not chain.model.is_auxiliary[v]:
            assert chain.forth(points[0])[v] == points[0][origin]


@each_scale
@pytest.mark.parametrize("structure", ["disjunctions", "big_m", "nested"])
def test_the_plain_model_of_a_selection(structure, scale):
    (given, points), rng = sampled(structure, scale, 0), np.random.default_rng(0)
    for x in points[-3:]:
        box, indicators = given.box.copy(), given.copies.all_indicators
        box.lower[indicators] = box.upper[indicators] = x[indicators]
        reduction = dissolve(given, Propagator(given).propagate(box))
        assert not reduction.after.disjunctions
        check(given, reduction.after, reduction.forth, reduction.back, [x], rng)
