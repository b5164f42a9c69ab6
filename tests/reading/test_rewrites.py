"""Every rewrite has Pyomo's value, wherever Pyomo has one: at corners, zeros and ties."""

import numpy as np
import pyomo.environ as pyo
import pytest

from pyomo_ppr import PPRError
from pyomo_ppr.bounds.products import objective_floor, term_ranges
from pyomo_ppr.bounds.propagation import Propagator
from pyomo_ppr.functions.steps import Steps
from pyomo_ppr.maths.clock import Clock
from pyomo_ppr.model.box import Box
from pyomo_ppr.reading.problem import Problem
from tests.round_models import Drawing, true_value
from tests.support import quiet


def losses(seed):
    """Yield each point at which the model that was read excludes Pyomo's value, or is far off."""
    drawn = Drawing(seed)
    drawn.m.obj = pyo.Objective(expr=drawn.expression(1 + seed % 3))
    try:
        problem = Problem(drawn.m, Clock())
    except PPRError:
        return
    model = problem.model
    propagator = Propagator(model)
    for place, point in enumerate(drawn.points()):
        level = true_value(drawn.m.obj.expr)
        if level is None or max(point) > 100 or (place % 7 and len(drawn.grids) > 2):
            continue
        lower, upper = model.box.copy()
        for number, var in problem.variables:
            lower[number] = upper[number] = var.value
        box = propagator.propagate(Box(lower, upper), rounds=50)
        if box is None:
            yield point, level, None
            continue
        ranges = term_ranges(model, box.head(model.n))
        costly = model.cost != 0
        ends = np.sort(np.array(ranges)[:, costly] * model.cost[costly], axis=0).sum(axis=1)
        low, high = objective_floor(model, ranges), ends[1] + model.constant
        slack = 1e-9 * max(1.0, abs(level))
        if not low - slack <= level <= high + slack:
            yield point, level, (low, high)
        x = model.complete(problem.start())
        own = model.cost[costly] @ model.lift(x)[costly] + model.constant
        if _is_well_conditioned(model, x) and not abs(own - level) <= 1e3 * slack:
            yield point, level, own


def _is_well_conditioned(model, x):
    """Return whether the last bit of an argument decides no step, and nothing is huge or tiny."""
    for function, arguments, _ in model.curves:
        beside = [function.value(x[arguments] + step) for step in (-1e-9, 1e-9)]
        if isinstance(function, Steps) and not np.array_equal(*beside) and (x % 0.25).any():
            return False
    return bool(((x == 0) | (np.abs(x) > 1e-6) & (np.abs(x) < 1e6)).all())


@quiet
@pytest.mark.parametrize("first", range(0, 400, 50))
def test_no_rewrite_excludes_pyomos_value(first):
    found = {seed: next(losses(seed), None) for seed in range(first, first + 50)}
    assert {seed: loss for seed, loss in found.items() if loss} == {}
