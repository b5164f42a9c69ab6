"""The search on links, against enumeration of the design."""

import itertools
import math
from concurrent.futures import Future, ThreadPoolExecutor
from types import SimpleNamespace

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.gdp import Disjunction

from benchmarks import networks, scenarios
from pyomo_ppr import parameters
from pyomo_ppr.backends.milp import HighsMilp
from pyomo_ppr.maths.clock import Clock
from pyomo_ppr.presolve.chain import Chain
from pyomo_ppr.settings import Settings
from pyomo_ppr.solver.linked import dispatch
from pyomo_ppr.solver.linked.links import find_links
from pyomo_ppr.solver.linked.search import LinkedSearch
from pyomo_ppr.solver.search.worker import Job, Worker
from tests.structures import read
from tests.support import is_optimal, optimise, quiet

pytestmark = quiet
FORMS = ["shared", "copies", "disjunctions"]


def data(count, seed):
    return np.random.default_rng(seed).uniform([0.5, 0.5, 0.2], [2, 4, 1], (count, 3)).tolist()


def design(count, seed=0, form="shared"):
    """Each scenario earns a·x·y - c·(x + y), with x + y within its supply and the capacity.

    A permit doubles a.
    """
    m = pyo.ConcreteModel()
    m.capacity, m.permit = pyo.Var(bounds=(0, 4)), pyo.Var(domain=pyo.Binary)
    m.s, earned, capacity = pyo.Block(range(count)), 0, m.capacity
    for s, (a, supply, c) in zip(m.s.values(), data(count, seed), strict=True):
        s.x, s.y, s.gain = (pyo.Var(bounds=(0, most)) for most in (4, 4, 16))
        if form == "copies":
            s.capacity = pyo.Var(bounds=(0, 4))
            s.same, capacity = pyo.Constraint(expr=s.capacity == capacity), s.capacity
        s.rows = pyo.ConstraintList()
        s.rows.add(s.x + s.y <= capacity)
        s.rows.add(s.x + s.y <= supply)
        if form == "disjunctions":
            plain, doubled = s.gain <= a * s.x * s.y, s.gain <= 2 * a * s.x * s.y
            s.mode = Disjunction(expr=[[plain], [doubled]])
            s.rows.add(s.mode.disjuncts[1].binary_indicator_var <= m.permit)
        else:
            s.rows.add(s.gain <= a * s.x * s.y * (1 + m.permit))
        earned += s.gain - c * (s.x + s.y) - 0.4 * capacity**0.6
    m.obj = pyo.Objective(expr=0.5 * m.permit - earned / count + 7)
    return m


def optimum(count, seed):
    """x = y is best, and the earnings are convex in x + y, so that is 0 or at its limit."""
    a, supply, c = np.array(data(count, seed)).T
    values = []
    for capacity, permit in itertools.product([*np.linspace(0, 4, 801), *supply], (0, 1)):
        used = np.minimum(supply, capacity)
        earned = np.maximum(a * (1 + permit) * used**2 / 4 - c * used, 0).mean()
        values.append(0.5 * permit + 0.4 * capacity**0.6 - earned + 7)
    return min(values)


def presolved(m):
    chain = Chain(read(m), Clock())
    chain.simplify()
    chain.reshape()
    return chain.model


def searched(m, pool=None, passes=math.inf):
    """Run the search on the links alone, and return each of its bounds and its value."""
    model, clock = presolved(m), Clock(60)
    job = Job(model, None, Settings(rel_gap=1e-3))
    worker = Worker(job, lambda _, value: value, HighsMilp({}, 1), clock)
    root = worker.relax(model.box, None, -math.inf)
    search, bounds = LinkedSearch(worker, root, find_links(model, clock)), []
    search.dispatcher.pool = pool
    while not search.finished and search.passes < passes and clock.left > 0:
        search.step(1e4)
        bounds.append(search.bound)
    return bounds, worker.incumbent.value


def check(bounds, value, expected):
    assert expected - 0.01 < bounds[-1] and max(bounds) <= expected
    assert expected - 1e-5 < value < expected + 0.01


@pytest.mark.parametrize("form", FORMS)
def test_the_links_and_the_parts_are_found(form):
    links = find_links(presolved(design(7, form=form)), Clock())
    assert (links.size, links.part.max()) == (2, 7)


def test_the_stocks_between_periods_are_links():
    m = scenarios.periods(6)
    links = find_links(presolved(m), Clock())
    assert (links.size, links.part.max()) == (5, 6)
    whole = optimise(m, without=["links"], node_limit=1)
    bounds, _ = searched(m, passes=6)
    assert whole.objective_bound < bounds[-1] < whole.incumbent_objective


def test_a_neural_network_has_no_links():
    m = networks.build("softplus", networks.draw(3, [16, 16], 0))
    assert find_links(presolved(m), Clock()) is None


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("form", FORMS)
def test_against_enumeration(form, seed):
    check(*searched(design(5, seed, form)), optimum(5, seed))


def test_scenarios_that_no_one_design_serves_are_infeasible():
    m = design(5)
    m.large = pyo.Constraint(expr=m.s[0].x * m.s[0].y * (1 - m.permit) >= 0.2)
    m.small = pyo.Constraint(expr=m.s[1].x * m.s[1].y + m.permit >= 0.5 * m.capacity - 0.4)
    m.none = pyo.Constraint(expr=(m.s[1].x + m.s[1].y) ** 2 <= 0.16)
    bounds, value = searched(m)
    assert bounds[-1] == value == math.inf


def test_workers_solve_blocks():
    futures = []
    with ThreadPoolExecutor(2) as executor:

        def submit(*call):
            futures.append(executor.submit(*call))
            futures[-1].result()  # so that the search does not take the batch back
            return futures[-1]

        check(*searched(design(5), SimpleNamespace(size=2, submit=submit)), optimum(5, 0))
    assert futures


@pytest.mark.parametrize("fails", [True, False], ids=["fail", "hang"])
def test_lost_batches_are_solved_here(fails):
    def submit(function, _message):
        assert function is dispatch.carry_out
        future = Future()
        if fails:
            future.set_exception(OSError())
        return future

    check(*searched(design(5), SimpleNamespace(size=2, submit=submit)), optimum(5, 0))


def test_the_solver_closes_scenarios_that_one_tree_cannot(monkeypatch):
    monkeypatch.setattr(parameters, "LINKED_HEAD_START", 0)
    monkeypatch.setattr(parameters, "TIGHTENING_WORK", 0)
    results = optimise(design(24), without=["multistart"], rel_gap=1e-3, node_limit=3000)
    assert is_optimal(results) and "parts" in results.extra_info.seconds
    assert results.objective_bound <= optimum(24, 0) < results.incumbent_objective + 1e-5
