"""The search on several workers, some of which fail. The optimum is found by enumeration."""

import functools
import io
import itertools
import logging
import multiprocessing
import os
import pickle
import random
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.gdp import Disjunction

from examples import instances
from pyomo_ppr import PPRError, parameters
from pyomo_ppr.solver.parallel import remote
from pyomo_ppr.solver.parallel.processes import LocalProcesses
from pyomo_ppr.solver.parallel.worker_pool import WorkerPool
from pyomo_ppr.solver.search.worker import Report, Worker
from pyomo_ppr.solver.tree import Tree
from tests.support import model, on_a_line, optimise

ROOT = Path(__file__).parents[3]
SIZE = 12
OPTIMAL = "convergenceCriteriaSatisfied"
# With no heuristic, a node that is lost takes its points with it.
TREE_ALONE = {"method": "hull", "without": ("heuristics", "joint-hull", "rlt", "cycles", "squares")}

posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals")


def data(size):
    rng = random.Random(1)
    pairs = {pair: rng.uniform(-1, 1) for pair in itertools.combinations(range(size), 2)}
    return pairs, [rng.uniform(1, 3) for _ in range(size)]


def knapsack(size=SIZE):
    pairs, weights = data(size)
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(size), domain=pyo.Binary)
    m.full = pyo.Constraint(expr=(size, sum(w * m.x[i] for i, w in enumerate(weights)), size + 0.1))
    m.obj = pyo.Objective(expr=sum(c * m.x[i] * m.x[j] for (i, j), c in pairs.items()))
    return m


@functools.cache
def feasible_points():
    """Return their values and the points, best first."""
    pairs, weights = data(SIZE)
    x = np.array(list(itertools.product((0, 1), repeat=SIZE)))
    x = x[(x @ weights >= SIZE) & (x @ weights <= SIZE + 0.1)]
    values = sum(c * x[:, i] * x[:, j] for (i, j), c in pairs.items())
    return np.sort(values), x[np.argsort(values)].tolist()


def assert_optimal(results):
    optimum = feasible_points()[0][0]
    assert results.termination_condition.name == OPTIMAL
    assert results.incumbent_objective == pytest.approx(optimum, abs=1e-6)
    assert optimum - 1e-3 <= results.objective_bound <= optimum + 1e-9


def solve(**options):
    return optimise(knapsack(), **{"workers": 2, **TREE_ALONE, **options})


class Watch:
    """Counts the nodes that were done elsewhere. The tree waits for a worker if ``patient``."""

    def __init__(self):
        self.nodes, self.patient = 0, True
        self._others = set(multiprocessing.active_children())

    def children(self):
        return list(set(multiprocessing.active_children()) - self._others)

    def once_at_work(self, action):
        """Return a callback that acts once, when a worker has done some nodes."""
        actions = [action]

        def callback(progress):
            if self.nodes and actions:
                actions.pop()()

        return callback


@pytest.fixture
def watch(monkeypatch):
    """Start the workers at once, keep their tasks short, and let no process stay."""
    monkeypatch.setattr(parameters, "PARALLEL_HEAD_START", -1)
    monkeypatch.setattr(parameters, "TASK_WORK", 2e3)
    monkeypatch.setattr(parameters, "STEP_WORK", 100)
    monkeypatch.setattr(parameters, "LONGEST_OVERRUN", 500)
    seen, take, dive = Watch(), Tree._take, Tree.dive

    def counted(tree, task, result):
        seen.nodes += result.report.nodes
        take(tree, task, result)

    def patient(tree, root, *limits):
        deadline = time.monotonic() + 50
        while seen.patient and tree.pool and tree.pool.alive and not tree.pool.ready:
            assert time.monotonic() < deadline, "no worker started"
            tree.exchange(root, 0, 0, 0.1)
        seen.patient = False
        if tree.pool and tree.pool.tasks and seen.nodes < 30:
            tree.exchange(root, 0, 0, 0.5)  # or this process would be done before any reply
        dive(tree, root, *limits)

    monkeypatch.setattr(Tree, "_take", counted)
    monkeypatch.setattr(Tree, "dive", patient)
    yield seen
    assert not seen.children()


class Scripted(Executor):
    """Does each task at once, unless ``fault(order, future)`` returns that it has dealt with it."""

    def __init__(self, fault=lambda order, future: False):
        self.fault, self.orders = fault, []

    def submit(self, function, message):
        future, order = Future(), pickle.loads(message)
        self.orders.append(order)
        if not self.fault(order, future):
            future.set_result(function(message))
        return future


@pytest.fixture
def start_method(request):
    if request.param not in multiprocessing.get_all_start_methods():
        pytest.skip(f"no {request.param} here")
    before = multiprocessing.get_start_method(allow_none=True)
    multiprocessing.set_start_method(request.param, force=True)
    yield
    multiprocessing.set_start_method(before, force=True)


@pytest.mark.parametrize("start_method", ["fork", "spawn"], indirect=True)
def test_local_processes(start_method, watch):
    assert_optimal(solve())
    assert watch.nodes


@pytest.mark.parametrize("method", ["auto", "hull", "piecewise"])
def test_threads_with_every_part_of_the_solver(method, watch):
    m = knapsack()
    best = zip(m.x.values(), feasible_points()[1][0], strict=True)
    watch.patient = method == "hull"
    with ThreadPoolExecutor(3) as threads:
        options = {"method": method, "workers": 3, "executor": threads}
        assert_optimal(optimise(m, debug=best, without=["joint-hull"], **options))
    assert watch.nodes or method != "hull"


def test_threads_take_turns_with_the_nlp_solver(monkeypatch):
    inside, overlaps = set(), []

    unopy = pytest.importorskip("unopy")

    class Solver(unopy.UnoSolver):
        def optimize(self, model):
            overlaps.append(len(inside))
            inside.add(threading.get_ident())
            time.sleep(0.1)
            inside.clear()
            raise RuntimeError

    monkeypatch.setattr(unopy, "UnoSolver", Solver)
    models = [model(lambda m: pyo.sin(m.x * m.y) - m.x, x=(1, 3), y=(1, 3)) for _ in range(3)]
    with ThreadPoolExecutor(3) as threads:
        list(threads.map(functools.partial(optimise, node_limit=1), models))
    assert len(overlaps) >= 3 and not any(overlaps)


def test_the_columns_of_the_joint_hull_travel(watch):
    instance = instances.dense(6, 3, 3, 1, 1.0, equations=True)
    alone = optimise(instances.build_model(instance), workers=1)
    shared = optimise(instances.build_model(instance), workers=2, executor=Scripted())
    assert watch.nodes and shared.termination_condition.name == OPTIMAL
    assert shared.incumbent_objective == pytest.approx(alone.incumbent_objective, rel=2e-4)


def two_hills():
    """In either Disjunct the shares are best all equal, and the second leaves them 3.6."""
    m = model(
        lambda m: (
            m.x[0] * m.x[1] * m.x[2]
            + m.x[1] * m.x[2] * m.x[3]
            + m.x[0] * m.x[3] * m.x[1]
            + m.x[0] * m.x[2] * m.x[3]
        ),
        x=pyo.Var(range(4), bounds=(0, 3)),
    )
    total = sum(m.x.values())
    m.d = Disjunction(expr=[[total <= 3.5, m.x[0] >= 0.5], [total <= 3.6, m.x[0] <= 2]])
    return m, 4 * 0.9**3


def test_nodes_within_a_selection_travel_and_a_refused_point_leaves_no_trace(watch):
    (m, optimum), executor = two_hills(), Scripted()
    results = optimise(m, workers=2, executor=executor, node_limit=30, **TREE_ALONE)
    assert results.incumbent_objective <= optimum + 1e-5 <= results.objective_bound

    def bound_after(order):
        report = pickle.loads(remote.carry_out(pickle.dumps(order))).result.report
        return min([report.discarded, *(node.bound for node in report.open)])

    # The first node of either selection holds a point that beats this. The search minimises.
    sent = ((order, node) for order in executor.orders for node in order.task.nodes)
    order, node = next((o, n) for o, n in sent if n.selection)
    level = -4 * (3.5 / 4) ** 3
    honest = order._replace(task=order.task._replace(nodes=[node]), value=0.0, point=None)
    bound_after(honest._replace(value=(3 * node.bound + level) / 4))
    assert bound_after(honest) <= level


def test_an_easy_model_starts_no_worker(monkeypatch):
    monkeypatch.setattr(LocalProcesses, "__init__", lambda *_: pytest.fail("workers started"))
    executor = Scripted()
    for options in ({}, {"executor": executor}):
        results = optimise(on_a_line(), workers=4, **options)
        assert results.incumbent_objective == pytest.approx(6.25)
    assert not executor.orders


def test_the_search_does_not_wait_for_workers_that_never_start(watch):
    watch.patient, executor = False, Scripted(lambda order, future: True)
    assert_optimal(solve(executor=executor))
    assert len(executor.orders) == 2
    assert not any(order.task.nodes for order in executor.orders)


class Strict(pickle.Unpickler):
    def find_class(self, module, name):
        assert module.split(".")[0] != "pyomo"
        return super().find_class(module, name)


def test_the_model_goes_to_each_worker_once_and_holds_no_pyomo(watch):
    class InTurn(Executor):
        """Three workers, of which one that has just asked for the model gets the next task."""

        def submit(self, function, message):
            order = pickle.loads(message)
            place = asking.pop(0) if order.parcel and asking else next(turns)
            parcels.extend([(place, order.parcel)] if order.parcel else [])
            future = threads[place].submit(function, message)
            if pickle.loads(future.result()).result is None and place not in asking:
                asking.append(place)
            return future

    threads, turns = [ThreadPoolExecutor(1) for _ in range(3)], itertools.cycle(range(3))
    asking, parcels = [], []
    assert_optimal(solve(workers=3, executor=InTurn()))
    assert sorted(place for place, _ in parcels) == [0, 1, 2]
    assert watch.nodes > 20
    Strict(io.BytesIO(parcels[0][1])).load()


def test_spare_workers_look_for_points_during_the_root(watch, monkeypatch):
    search = Worker.search_from
    monkeypatch.setattr(Worker, "try_points", lambda *_, **__: None)
    monkeypatch.setattr(Worker, "search_from", lambda w, x: w._seed and search(w, x))
    instance = instances.dense(6, 3, 2, 0, equations=True)
    options = {"node_limit": 1, "without": ["joint-hull"]}
    alone = optimise(instances.build_model(instance), **options)
    helped = optimise(instances.build_model(instance), workers=2, executor=Scripted(), **options)
    assert alone.incumbent_objective is None
    assert helped.incumbent_objective >= helped.objective_bound


def test_a_milp_gets_its_turn_while_an_executor_has_the_tree(watch, monkeypatch):
    monkeypatch.setattr(parameters, "GRID_HEAD_START", 0)
    monkeypatch.setattr(parameters, "TREE_HEAD_START", 2e4)
    results = solve(executor=Scripted(), method="auto")
    assert_optimal(results)
    assert watch.nodes and "piecewise" in results.extra_info.seconds


def test_a_large_pool_gets_longer_tasks(watch, monkeypatch):
    monkeypatch.setattr(parameters, "TASK_NODES", 1)
    longest = []
    for workers in (2, 1):
        monkeypatch.setattr(parameters, "WORKERS_WITH_SHORT_TASKS", workers)
        executor = Scripted()
        assert_optimal(solve(executor=executor))
        longest.append(max(order.task.work for order in executor.orders if order.task.nodes))
    assert longest[1] == 2 * longest[0]


def test_the_node_limit_counts_the_nodes_elsewhere(watch):
    results = solve(executor=Scripted(), node_limit=30)
    assert watch.nodes and results.extra_info.nodes == 30
    assert results.objective_bound <= feasible_points()[0][0]


def _raises(future):
    future.set_exception(MemoryError())


def _is_refused(future):
    raise RuntimeError("cannot schedule new futures after shutdown")


@pytest.mark.parametrize("every", [1, 3])
@pytest.mark.parametrize("fault", [_raises, _is_refused, Future.cancel, lambda future: None])
def test_a_task_that_fails_or_hangs_loses_no_node(fault, every, watch, monkeypatch, caplog):
    monkeypatch.setattr(parameters, "LATE_TASK_SECONDS", 0.01)
    count = itertools.count()

    def sometimes(order, future):
        strikes = bool(order.task.nodes) and next(count) % every == 0
        if strikes:
            fault(future)
        return strikes

    assert_optimal(solve(executor=Scripted(sometimes)))
    assert next(count) >= 2
    hangs = fault.__name__ == "<lambda>"
    assert ("goes on alone" in caplog.text) == (every == 1 and not hangs)


def test_a_task_that_is_only_late_is_not_counted_twice(watch, monkeypatch):
    monkeypatch.setattr(parameters, "LATE_TASK_SECONDS", 0.0)
    held = []

    def hold(order, future):
        if order.task.nodes and not held:
            held.append((future, remote.carry_out(pickle.dumps(order))))
        return held and held[0][0] is future

    def release(progress):
        if progress.nodes > 20 and not held[0][0].done():
            reply = pickle.loads(held[0][1])
            reply.result.report.nodes = 10**6
            held[0][0].set_result(pickle.dumps(reply))

    results = solve(executor=Scripted(hold), callback=release)
    assert_optimal(results)
    assert held[0][0].done() and results.extra_info.nodes < 10**6


def test_a_worker_with_another_relaxation_is_not_used(watch, monkeypatch, caplog):
    signatures = itertools.count()
    monkeypatch.setattr(remote, "_columns", lambda worker: next(signatures))
    with ThreadPoolExecutor(1) as thread:
        assert_optimal(solve(executor=thread))
    assert not watch.nodes and "install the same pyomo_ppr" in caplog.text


def test_a_point_that_the_model_refuses_prunes_nothing(watch, monkeypatch):
    def false_point(order, future):
        if order.task.nodes:
            value = order.task.nodes[0].bound
            result = remote.Result(Report([], value), [np.zeros(SIZE)], value, 0 * order.costs, 0)
            future.set_result(pickle.dumps(remote.Reply("careless", result)))
        return future.done()

    assert_optimal(solve(executor=Scripted(false_point)))


@posix
@pytest.mark.parametrize("name", ["SIGKILL", "SIGSTOP"])
def test_a_process_that_dies_or_hangs(name, watch, monkeypatch):
    monkeypatch.setattr(parameters, "LATE_TASK_SECONDS", 0.3)
    struck = []

    def strike():
        struck.append(watch.children()[0].pid)
        os.kill(struck[0], getattr(signal, name))

    assert_optimal(solve(workers=3, callback=watch.once_at_work(strike)))
    assert struck


@posix
def test_processes_are_stopped_in_the_middle_of_a_message():
    processes = LocalProcesses(1)
    os.kill(processes.submit(os.getpid).result(), signal.SIGSTOP)
    os.write(processes._result_queue._writer.fileno(), (1000).to_bytes(4, "big") + b"cut short")
    future = processes.submit(len, bytes(10**6))
    killing = threading.Thread(target=processes.kill, daemon=True)
    killing.start()
    killing.join(30)
    assert not killing.is_alive() and future.exception(0)


@pytest.mark.parametrize("ending", ["maxTimeLimit", "interrupted", "error"])
def test_an_end_does_not_wait_for_a_worker_that_hangs(ending, watch, monkeypatch):
    monkeypatch.setattr(parameters, "LATE_TASK_SECONDS", 1e3)
    pools, send = [], WorkerPool.send

    def send_nowhere(pool, task):
        if task.nodes:
            pools.append(pool)
            pool._executor = Scripted(lambda order, future: True)
            pool._own.submit(time.sleep, 1e3)
        send(pool, task)

    def end(progress):
        if pools and ending == "maxTimeLimit":
            pools[0]._worker.clock.allow(0)
        elif pools and ending == "error":
            raise ZeroDivisionError
        elif pools and not pools[0]._worker.clock.interrupted:
            signal.raise_signal(signal.SIGINT)

    monkeypatch.setattr(WorkerPool, "send", send_nowhere)
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        results = solve(callback=end)
    except ZeroDivisionError:
        assert ending == "error"
    else:
        assert results.termination_condition.name == ending
        assert results.objective_bound <= min(pools[0].bound, feasible_points()[0][0])
    finally:
        signal.signal(signal.SIGINT, previous)


SCRIPT = """
import multiprocessing, signal
from tests.solver.parallel.test_parallel import TREE_ALONE, knapsack, optimise, parameters

def tell(progress):
    if progress.nodes > 5 and not told:
        told.append(print(*(child.pid for child in multiprocessing.active_children()), flush=True))

signal.signal(signal.SIGINT, signal.default_int_handler)
parameters.PARALLEL_HEAD_START, told = -1, []
print(optimise(knapsack(30), workers=3, callback=tell, **TREE_ALONE).termination_condition.name)
"""


@posix
@pytest.mark.parametrize("ending", ["Ctrl-C", "killed"])
def test_no_process_outlives_a_script(ending):
    psutil = pytest.importorskip("psutil")
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    command = [sys.executable, "-c", SCRIPT]
    with subprocess.Popen(command, cwd=ROOT, start_new_session=True, **pipes) as script:
        try:
            workers = [psutil.Process(int(pid)) for pid in script.stdout.readline().split()]
            if ending == "Ctrl-C":
                os.killpg(script.pid, signal.SIGINT)  # as a terminal does
            else:
                script.kill()
            output, errors = script.communicate(timeout=50)  # the workers hold these pipes too
        finally:
            script.kill()
    assert len(workers) == 2
    if ending == "Ctrl-C":
        assert (output, errors) == ("interrupted\n", "")
        assert not any(worker.is_running() for worker in workers)


def test_a_script_with_no_main_guard_is_told_so(watch, monkeypatch):
    monkeypatch.setattr(multiprocessing.current_process(), "_inheriting", True, raising=False)
    with pytest.raises(PPRError, match="__main__"):
        solve()


@posix
def test_a_dask_cluster_that_loses_a_worker(watch):
    distributed = pytest.importorskip("distributed")
    options = {"n_workers": 2, "threads_per_worker": 1, "silence_logs": logging.CRITICAL}
    scheduler = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    local = {"host": "127.0.0.1", "dashboard_address": None, "scheduler_kwargs": scheduler}
    with (
        distributed.LocalCluster(**options, **local) as cluster,
        distributed.Client(cluster) as client,
    ):
        pids = client.run(lambda: __import__("pyomo_ppr") and os.getpid())
        kill = watch.once_at_work(lambda: os.kill(min(pids.values()), signal.SIGKILL))
        assert_optimal(solve(executor=client, callback=kill))
        assert watch.nodes > 20
        assert min(pids) not in client.nthreads() or max(pids) not in client.nthreads()
