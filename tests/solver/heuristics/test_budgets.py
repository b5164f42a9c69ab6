"""When the heuristics run, for how long, and what the costlier ones gain."""

import math

import numpy as np
import pyomo.environ as pyo
from pyomo.gdp import Disjunction

from pyomo_ppr import parameters
from pyomo_ppr.backends import interior
from pyomo_ppr.maths.clock import Clock
from pyomo_ppr.relaxation.relaxed import Relaxed
from pyomo_ppr.settings import Settings
from pyomo_ppr.solver.heuristics.base import Tools
from pyomo_ppr.solver.heuristics.diving import Diving
from pyomo_ppr.solver.heuristics.flips import Flips
from pyomo_ppr.solver.heuristics.schedule import Schedule
from pyomo_ppr.solver.search.worker import Job, Worker
from tests.structures import read
from tests.support import least, optimise, quiet

pytestmark = quiet


def worker_and_tools(m):
    worker = Worker(Job(read(m), None, Settings()), lambda _, value: value, None, Clock())
    parts = worker.model, worker.incumbent, worker.local, worker.propagator
    return worker, Tools(*parts, None, worker.clock, np.random.default_rng(0))


def max_cut(edges, nodes):
    """Each edge has a weight of 1 or -1."""
    m = least(None, b=pyo.Var(range(nodes), domain=pyo.Binary))
    weights = np.random.default_rng(0).choice([1, -1], len(edges)).tolist()
    cut = [m.b[i] + m.b[j] - 2 * m.b[i] * m.b[j] for i, j in edges]
    m.obj = pyo.Objective(expr=-sum(w * own for w, own in zip(weights, cut, strict=True)))
    return m


def random_cut(nodes=40):
    rng = np.random.default_rng(0)
    return max_cut([(i, j) for i in range(nodes) for j in range(i) if rng.random() < 0.3], nodes)


def test_annealing_cuts_more_of_a_grid_than_tabu_search(monkeypatch):
    edges = [(k, k + 1) for k in range(900) if (k + 1) % 30] + [(k, k + 30) for k in range(870)]

    def cut():
        worker, tools = worker_and_tools(max_cut(edges, 900))
        Flips(tools).run(Relaxed(-math.inf, worker.model.box, worker.model.box.centre()))
        return -worker.incumbent.value

    annealed = cut()
    monkeypatch.setattr(parameters, "SPARSE_SHARE", 0)
    assert annealed > cut() + 10


def test_a_dive_stops_at_its_budget_once_there_is_a_point(monkeypatch):
    def work():
        worker, tools = worker_and_tools(random_cut())
        worker.incumbent.offer(np.zeros(worker.model.n))
        root = worker.relaxation.solve(worker.model.box, None, math.inf, 0)
        return Diving(tools, worker.relaxation).call(root)

    whole = work()
    monkeypatch.setattr(parameters, "DIVE_WORK", 0)
    assert work() < whole


def test_a_long_root_goes_on_seeking_points(monkeypatch):
    calls, search = [], Schedule.search_near

    def noted(schedule, relaxed, work, eager):
        calls.append(eager)
        search(schedule, relaxed, work, eager)

    monkeypatch.setattr(Schedule, "search_near", noted)
    monkeypatch.setattr(parameters, "LONG_ROOT_WORK", 0)
    monkeypatch.setattr(parameters, "ROOT_ROUNDS", 1)
    optimise(random_cut(), node_limit=1, without=["joint-hull", "milp", "flips"])
    assert False in calls


def test_lps_finish_what_the_barrier_method_leaves(monkeypatch):
    """Here that method stays at its start. The optimum has every x at its lower bound."""
    monkeypatch.setattr(interior, "solve", lambda _nlp, start, *_, **__: start)
    m = least(lambda m: sum(map(pyo.exp, m.x.values())), x=pyo.Var(range(300), bounds=(0, 1)))
    m.c.add(sum(m.x.values()) <= 200)
    worker, _ = worker_and_tools(m)
    worker.local.search(worker.model.complete(np.full(worker.model.n, 0.5)))
    assert worker.incumbent.value < 300.01


def test_other_selections_are_sought_while_one_is_searched(monkeypatch):
    m = least(
        lambda m: m.x[0] * m.x[3] * (m.x[0] + m.x[1] + m.x[2]) + m.x[2],
        lambda m: math.prod(m.x.values()) >= 25,
        x=pyo.Var(range(4), bounds=(1, 5)),
    )
    radius = sum(x**2 for x in m.x.values())
    m.d = Disjunction(expr=[[radius == 40], [radius == 41]])
    disjunctive, search = [], Schedule.search_near

    def noted(schedule, relaxed, work, eager):
        disjunctive.append(bool(schedule._tools.model.disjunctions))
        search(schedule, relaxed, work, eager)

    monkeypatch.setattr(Schedule, "search_near", noted)
    optimise(m, without=["tightening", "trials"])
    assert sum(disjunctive) > 5  # the two Disjuncts make only one node with an open one
