"""Newton's bounds on the states of an implicit scheme, against the scheme solved forwards."""

import numpy as np
import pyomo.environ as pyo
import pytest

from pyomo_ppr.bounds.newton import IntervalNewton
from pyomo_ppr.bounds.propagation import Propagator
from pyomo_ppr.maths.clock import Clock
from tests.structures import numbered
from tests.support import is_optimal, optimise, quiet

pytestmark = quiet
STEPS, STEP = 40, 0.05


def decay(order, bounds):
    """Fit k in x' = -k·x^order, by the trapezoidal rule, to data that miss the curve of k = 2."""
    m = pyo.ConcreteModel()
    m.k, m.x = pyo.Var(bounds=bounds), pyo.Var(range(STEPS + 1), bounds=(0, 1))
    m.x[0].fix(1)
    m.rule = pyo.Constraint(
        range(STEPS),
        rule=lambda m, t: (
            m.x[t + 1] - m.x[t] == -STEP / 2 * m.k * (m.x[t] ** order + m.x[t + 1] ** order)
        ),
    )
    m.obj = pyo.Objective(expr=misfit(m.x, order))
    return m


def misfit(x, order):
    data = forwards(2.0, order)
    return sum((x[t] - data[t] - 0.02 * (-1) ** (t // 8)) ** 2 for t in range(8, STEPS + 1, 8))


def forwards(k, order):
    x, a = [1.0], STEP / 2 * k
    for _ in range(STEPS):
        rest = x[-1] - a * x[-1] ** order
        x.append(rest / (1 + a) if order == 1 else 2 * rest / (1 + (1 + 4 * a * rest) ** 0.5))
    return x


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize("reach", [0.5, 1e-2, 1e-7])
def test_the_bounds_hold_every_trajectory_and_shrink_with_the_parameter(order, reach):
    m = decay(order, (2 - reach, 2 + reach))
    model, k, *states = numbered(m, m.k, *list(m.x.values())[1:])
    model = model.with_box(Propagator(model).propagate(model.box, rounds=1).head(model.n))
    newton = IntervalNewton(model)
    assert newton.free.tolist() == [k]
    box = newton.tighten(model.box, Clock())
    box = newton.tighten(box, Clock())
    curves = np.array([forwards(k, order)[1:] for k in np.linspace(*m.k.bounds, 9)])
    assert (box.lower[states] <= curves).all() and (curves <= box.upper[states]).all()
    assert box.widths[states].max() < 3 * reach + 1e-6


def test_a_box_that_no_trajectory_meets_is_empty():
    m = decay(1, (1.9, 2.1))
    m.x[STEPS].setlb(0.1)
    (model,) = numbered(m)
    box = model.box._replace(lower=model.box.lower.clip(-9), upper=model.box.upper.clip(max=9))
    assert IntervalNewton(model).tighten(box, Clock()) is None


def test_a_fit_closes_at_the_root(monkeypatch):
    monkeypatch.setattr("pyomo_ppr.parameters.TIGHTENING_WORK", 0)
    best = min(misfit(forwards(k, 1), 1) for k in np.linspace(1.5, 2.5, 501))
    results = optimise(decay(1, (0, 10)), without=["restarts"], node_limit=1)
    assert is_optimal(results)
    assert best - 1e-5 < results.objective_bound <= best
    assert not is_optimal(optimise(decay(1, (0, 10)), without=["restarts", "newton"], node_limit=1))
