"""Integer cuts keep every point of a mixed-integer model, which LPs enumerate."""

import itertools
import math

import numpy as np
import pytest
from scipy.optimize import linprog

from pyomo_ppr.maths.clock import Clock
from pyomo_ppr.maths.floats import COMPILED
from pyomo_ppr.maths.polynomial import Row
from pyomo_ppr.model.box import Box
from pyomo_ppr.model.model import Model
from pyomo_ppr.relaxation.implied_bounds import ImpliedBounds
from pyomo_ppr.relaxation.outer import Outer
from pyomo_ppr.relaxation.relaxed import COLD
from tests.support import quiet

pytestmark = [quiet, pytest.mark.skipif(not COMPILED, reason="only the compiled core has them")]

RANGES = [(0, 1), (0, 1), (-1, 1)]  # of the integers; two flows follow


@pytest.mark.parametrize("scale", [1.0, 1e-4, 1e5])
def test_no_cut_removes_a_mixed_integer_point(scale):
    rng, gains = np.random.default_rng(1), 0
    for _ in range(8):
        matrix = np.vstack([rng.integers(-4, 8, (3, 5)), [-3, 0, 0, 1, 0], [0, -4, 0, 0, 1]]) * 1.0
        matrix[:, 3:] /= scale
        sides = np.append(rng.integers(4, 16, 3) / 2, [0, 0])
        cost = np.append(rng.integers(-3, 4, 3), -rng.integers(1, 4, 2) / scale)
        rows = [
            Row({(v,): c for v, c in enumerate(row.tolist()) if c}, -math.inf, side)
            for row, side in zip(matrix, sides.tolist(), strict=True)
        ]
        box = Box.of([*RANGES, (0, 5 * scale), (0, 5 * scale)])
        objective = {(v,): c for v, c in enumerate(cost.tolist())}
        outer = Outer(Model(box, np.arange(5) < 3, rows, objective), Clock())
        root = outer.solve(box, None, math.inf, 0)
        bound, warm = outer.with_integer_cuts(root, math.inf, Clock())
        gains += bound > root.bound + 1e-3
        units, cuts = np.array([1, 1, 1, scale, scale]), warm.cuts
        assert (cuts.upper == math.inf).all() or (cuts.lower == -math.inf).all()
        signs = np.where(cuts.upper == math.inf, 1, -1)
        aims = np.vstack([cost, signs[:, None] * cuts.matrix(5).toarray()]) * units
        floors = [bound, *np.where(signs > 0, cuts.lower, -cuts.upper)]
        for whole in itertools.product(*(range(a, b + 1) for a, b in RANGES)):
            fixed = [*zip(whole, whole, strict=True), (0, 5), (0, 5)]
            for aim, floor in zip(aims, floors, strict=True):
                found = linprog(aim, matrix * units, sides, bounds=fixed)
                assert found.status == 2 or found.fun >= floor - 1e-9 * np.abs(aim).sum()
    assert gains >= 3


def test_a_choice_among_sizes_gets_the_hull_of_its_big_m_rows():
    """Size k needs a stock of 1, 4 or 9 and costs 9, 5 or 2. The least total is 4 + 5."""
    rows = [Row({(k,): 1.0 for k in range(3)}, 1.0, 1.0)]
    rows += [Row({(3,): 1.0, (k,): -float((k + 1) ** 2)}, 0.0, math.inf) for k in range(3)]
    objective = {(0,): 9.0, (1,): 5.0, (2,): 2.0, (3,): 1.0}
    model = Model(Box.of([(0, 1)] * 3 + [(0, 20)]), np.arange(4) < 3, rows, objective)
    root = Outer(model, Clock()).solve(model.box, None, math.inf, 0)
    cuts = ImpliedBounds(model, model.box, math.inf, Clock()).separate(root.point, model.box.widths)
    for k in range(3):
        assert (cuts.excess(np.append(np.eye(3)[k], (k + 1) ** 2)) <= 0).all()
    outer = Outer(model, Clock())
    assert (
        root.bound < 8 and 9 - 1e-6 < outer.solve(model.box, COLD.with_cuts(cuts), 99, 0).bound <= 9
    )
