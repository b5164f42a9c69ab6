"""The domain's stack of changes, and the nogoods that are traced through it."""

import itertools
import math

import numpy as np
import pytest

from pyomo_ppr.bounds.conflicts import Conflicts
from pyomo_ppr.bounds.fbbt import Fbbt
from pyomo_ppr.maths.clock import Clock
from pyomo_ppr.maths.polynomial import Row
from pyomo_ppr.model.box import Box
from pyomo_ppr.model.model import Model
from tests import enumerated
from tests.structures import is_feasible, read
from tests.support import quiet

pytestmark = quiet

DECIDED = -1


def settled(model):
    fbbt = Fbbt(model, Clock())
    fbbt.start_from(model.box, None)
    assert fbbt.propagate(0, 20)
    fbbt.domain.settle()
    return fbbt, fbbt.domain


def binaries(count, *rows):
    rows = [Row({(v,): float(c) for v, c in row.items()}, -math.inf, side) for row, side in rows]
    return Model(Box.of([(0, 1)] * count), np.ones(count, bool), rows, {})


def test_each_change_has_its_reason_and_can_be_undone():
    fbbt, domain = settled(binaries(4, ({0: 1, 1: 1}, 1), ({1: -1, 2: -1}, -1)))
    before = domain.box()
    domain.tighten(0, 1, 1, DECIDED)
    assert fbbt.propagate(0, 5)
    assert [(domain.lower(v), domain.upper(v)) for v in range(4)] == [
        (1, 1),
        (0, 0),
        (1, 1),
        (0, 1),
    ]
    assert list(domain.reasons[: domain.depth]) == [DECIDED, 0, 1]
    changes, after = domain.changes(), domain.box()
    domain.undo(0)
    assert np.array_equal(domain.box(), before)
    domain.apply(*changes)
    assert np.array_equal(domain.box(), after)


def test_a_nogood_leaves_out_the_decisions_that_did_not_matter():
    """x0 and x1 each force one of x2 and x3, which exclude each other only through x4."""
    rows = ({0: 1, 2: -1}, 0), ({1: 1, 3: -1}, 0), ({2: 1, 3: 1, 4: 1}, 2), ({2: 1, 3: 1, 4: -1}, 1)
    model = binaries(6, *rows)
    fbbt, domain = settled(model)
    conflicts = Conflicts(model, fbbt)
    for v in (5, 0, 1):
        domain.tighten(v, 1, 1, DECIDED)
    assert not fbbt.propagate(0, 5)
    conflicts.analyse()
    domain.undo(0)
    domain.tighten(0, 1, 1, DECIDED)
    assert fbbt.propagate(0, 5) and domain.upper(1) == 1
    conflicts.propagate()
    assert (domain.upper(1), domain.upper(5)) == (0, 1)


@pytest.mark.parametrize("kind", ["general", "functions", "disjunctions", "binary"])
def test_no_nogood_holds_at_a_point_below_the_cutoff(kind):
    case, rng = enumerated.draw(kind, 2), np.random.default_rng(0)
    model, cutoff = read(case.m), case.values[len(case.values) // 4]
    fbbt, domain = settled(model)
    conflicts, own = Conflicts(model, fbbt), np.flatnonzero(~model.is_auxiliary)
    for _ in range(60):
        domain.undo(0)
        for v in rng.permutation(own).tolist():
            value = rng.integers(domain.lower(v), domain.upper(v) + 1)
            depth = domain.depth
            domain.tighten(v, value, value, DECIDED)
            fbbt.set_cutoff(cutoff)
            if not fbbt.propagate(depth, 2):
                conflicts.analyse()
                break
    nogoods, x = conflicts.nogoods.block(0), np.zeros(model.n)
    assert nogoods.size
    ranges = [range(int(model.box.lower[v]), int(model.box.upper[v]) + 1) for v in own]
    choices = [choice.indicators for choice in model.disjunctions]
    for x[own] in itertools.product(*ranges):
        if any(x[list(indicators)].sum() != 1 for indicators in choices):
            continue
        z = model.lift(model.complete(x))
        if model.cost @ z + model.constant < cutoff and is_feasible(model, z[: model.n]):
            missed = np.append(z, -z)[nogoods.columns] > nogoods.values
            assert (nogoods.totals(missed * 1.0) > 0).all()
