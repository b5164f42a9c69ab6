"""Dives by NLPs, the choice of a selection, and the walk over selections."""

import itertools

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.gdp import Disjunction

from pyomo_ppr import parameters
from pyomo_ppr.backends import interior
from pyomo_ppr.backends.written import Written
from pyomo_ppr.bounds.propagation import Propagator
from pyomo_ppr.maths.clock import Clock
from pyomo_ppr.relaxation.relaxed import Relaxed
from pyomo_ppr.settings import Settings
from pyomo_ppr.solver.answers.incumbent import Incumbent
from pyomo_ppr.solver.heuristics.fixing import fix_near
from pyomo_ppr.solver.heuristics.local import LocalSearch
from pyomo_ppr.solver.heuristics.walk import SelectionWalk
from tests.solver.heuristics.test_budgets import worker_and_tools
from tests.structures import numbered, read
from tests.support import least, optimise, quiet

pytestmark = [
    quiet,
    pytest.mark.skipif(not interior.is_available(), reason="POUNCE has no wheel here"),
]


def test_the_earlier_variables_keep_their_wanted_values():
    m = least(
        lambda m: m.b[0], lambda m: sum(m.b.values()) <= 3, b=pyo.Var(range(9), within=pyo.Binary)
    )
    own, *places = numbered(m, *m.b.values())
    propagator = Propagator(own)
    box = fix_near(propagator, propagator.propagate(own.box), np.array(places[::-1]), np.ones(9))
    assert box.lower[places].tolist() == box.upper[places].tolist() == [0] * 6 + [1] * 3


def test_a_large_model_with_integers_gets_a_point_before_presolve(monkeypatch):
    """Each area must be covered by whole modules, so the cheapest is x = 1.5 with two."""
    monkeypatch.setattr(parameters, "LARGE_FOR_DIVING", -1)
    m = least(
        lambda m: sum(m.n[k] + 0.1 * m.x[k] for k in m.x),
        *(lambda m, k=k: m.x[k] ** 2 >= 2.25 for k in range(80)),
        *(lambda m, k=k: m.x[k] <= m.n[k] for k in range(80)),
        x=pyo.Var(range(80), bounds=(0.1, 9)),
        n=pyo.Var(range(80), within=pyo.Integers, bounds=(0, 9)),
    )
    results = optimise(m, solution_limit=1)
    assert results.incumbent_objective == pytest.approx(80 * 2.15)
    assert "heuristics" not in results.extra_info.seconds


COSTS, CAPACITIES = (5, 9, 4, 7, 6), (3, 8, 2, 5, 6)


def units():
    """Five units share a load of 10. Each has a fixed cost, and one of x**2 / its capacity."""
    m = least(
        lambda m: sum(m.cost.values()),
        lambda m: sum(m.x.values()) == 10,
        x=pyo.Var(range(5), bounds=(0, 10)),
        cost=pyo.Var(range(5), bounds=(0, 99)),
    )
    m.unit = Disjunction(
        range(5),
        rule=lambda m, k: [
            [m.cost[k] == COSTS[k] + m.x[k] ** 2 / CAPACITIES[k]],
            [m.x[k] == 0, m.cost[k] == 0],
        ],
    )
    return m


def test_the_walk_goes_from_every_unit_to_the_best_selection():
    chosen = np.array(list(itertools.product((0, 1), repeat=5)))[1:]
    values = chosen @ COSTS + 100 / (chosen @ CAPACITIES)
    worker, tools = worker_and_tools(units())
    walk, relaxed = SelectionWalk(tools), Relaxed(0.0, worker.model.box, worker.model.box.centre())
    walk.run(relaxed)
    assert worker.incumbent.value == pytest.approx(values[-1], rel=1e-6)
    for _ in range(40):
        walk.run(relaxed)
    assert worker.incumbent.value == pytest.approx(values.min(), rel=1e-6)


def test_the_walk_is_scheduled_on_a_nonconvex_gdp(monkeypatch):
    calls = []
    monkeypatch.setattr(SelectionWalk, "run", lambda *_: calls.append(None))
    m = units()
    m.c.add(m.x[0] * m.x[1] == 2)
    optimise(m, without=["diving", "sub-milp", "neighbours", "tightening"], node_limit=20)
    assert calls


def test_newtons_steps_find_a_point_on_a_cascade():
    """Each stage has y = 3x / (1 + 2x), and passes that on as the next one's x."""
    m = least(
        lambda m: m.x[0],
        lambda m: m.x[12] == 0.99,
        *(lambda m, k=k: m.x[k + 1] * (1 + 2 * m.x[k]) == 3 * m.x[k] for k in range(12)),
        x=pyo.Var(range(13), bounds=(0, 1)),
    )
    own, first = numbered(m, m.x[0])
    written = Written(own, own.box.centre(), own.box, Clock())
    end = interior.find_feasible(written.program, written.inwards(own.box.centre()), 60, Clock())
    odds = 99 / 3**12
    assert written.outwards(end)[first] == pytest.approx(odds / (1 + odds), rel=1e-5)


def test_a_long_sum_keeps_the_hessian_sparse():
    m = least(lambda m: pyo.exp(sum(m.x.values())), x=pyo.Var(range(200), bounds=(-0.01, 1)))
    own = read(m)
    program = Written(own, own.box.centre(), own.box, Clock()).program
    assert program.nnz_hess == 1


def test_a_tiny_demand_is_met_without_moving_the_rest():
    m = least(
        lambda m: m.x * m.y + m.z,
        lambda m: m.z + m.w >= 1e-20,
        lambda m: m.x**2 + m.y**2 + m.z == 2,
        **dict.fromkeys("xyzw", (0, 9)),
    )
    own, *places = numbered(m, m.x, m.y, m.z)
    start = np.zeros(own.n)
    start[places] = 1, 1, 0
    incumbent = Incumbent(own, Settings(), lambda _, value: value)
    end = LocalSearch(own, incumbent, Clock()).polish(own.complete(start))
    assert incumbent.fine_violation(start) > 1 >= incumbent.fine_violation(end)
    assert end[places] == pytest.approx([1, 1, 0], abs=1e-4)
