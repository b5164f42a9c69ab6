"""A search that is stopped goes on from its file, and its bound is right whatever has changed."""

import itertools
import logging
import os
import pickle
import shutil
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

import numpy as np
import pyomo.environ as pyo
import pytest

from pyomo_ppr import PPRError, check, parameters, report
from pyomo_ppr.model.box import Box
from pyomo_ppr.presolve.chain import Chain
from pyomo_ppr.presolve.draft import Reduction
from pyomo_ppr.solver.checkpoints import file
from pyomo_ppr.solver.linked.turns import LinkedTurns
from pyomo_ppr.solver.search.worker import Worker
from tests import resumable
from tests.resumable import MODELS, selections, spatial
from tests.solver.linked.test_search import design
from tests.solver.linked.test_search import optimum as optimum_of_design
from tests.support import is_optimal, least, on_a_line, optimise

ROOT = Path(__file__).parents[3]


@pytest.fixture
def path(tmp_path):
    return tmp_path / "search.ppr"


@pytest.fixture
def short_steps(monkeypatch):
    """One node to a step, since these searches would otherwise end within their first."""
    monkeypatch.setattr(parameters, "STEP_WORK", 1.0)
    monkeypatch.setattr(parameters, "LONGEST_OVERRUN", 0.0)


def solve(build, path, **options):
    """Solve a new copy of the model, so that only the file can remember, and check the answer."""
    m, optimum = build()
    results = optimise(m, checkpoint=path, **options)
    assert results.objective_bound <= optimum + 1e-6
    if results.incumbent_objective is not None:
        assert report(m).feasible
    if is_optimal(results):
        assert results.incumbent_objective == pytest.approx(optimum, options.get("rel_gap", 2e-4))
    return results


def open_nodes(path):
    searches = [entry["search"] for entry in file.read(path)["entries"].values()]
    trees = [search["tree"] for search in searches if search is not None]
    groups = [group for tree in trees for group in (tree, *tree["selections"])]
    return sum(len(group["nodes"]["bounds"]) for group in groups)


@pytest.mark.parametrize("name", MODELS)
def test_short_calls_add_up_to_one_search(name, path):
    whole = optimise(MODELS[name]()[0]).extra_info.nodes
    limit, calls = max(whole // 5, 2), []
    while len(calls) < 12 and not (calls and is_optimal(calls[-1])):
        calls.append(solve(MODELS[name], path, node_limit=limit))
    assert is_optimal(calls[-1]) and len(calls) > 2
    assert sum(call.extra_info.nodes for call in calls) <= 1.3 * whole + len(calls)
    for before, after in itertools.pairwise(calls):
        assert after.objective_bound >= before.objective_bound
    assert solve(MODELS[name], path).extra_info.nodes == 0
    assert os.listdir(path.parent) == [path.name]


@pytest.mark.parametrize("name", resumable.STORED)
def test_a_file_of_format_1_keeps_opening(name, path):
    shutil.copy(ROOT / "tests" / "data" / "checkpoints" / f"{name}.ppr", path)
    assert open_nodes(path) > 0
    (entry,) = file.read(path)["entries"].values()
    recalled = solve(MODELS[name], path, time_limit=0)
    assert recalled.objective_bound == entry["proven"] > -4
    assert recalled.incumbent_objective is not None
    assert is_optimal(solve(MODELS[name], path))


def test_the_grids_and_the_bound_of_the_milp_search_are_kept(path):
    options = {"method": "piecewise", "without": ["tree"]}

    def stop_above(level):
        return lambda now: now.stage == "piecewise" and now.bound > level

    first = solve(spatial, path, callback=stop_above(-2.3), **options)
    (entry,) = file.read(path)["entries"].values()
    assert entry["search"]["tree"]["breakpoints"] and entry["claimed"] > entry["proven"]
    second = solve(spatial, path, callback=stop_above(first.objective_bound), **options)
    assert second.extra_info.history[1].bound == first.objective_bound < second.objective_bound


def test_the_search_on_links_goes_on(path, monkeypatch):
    def build():
        return design(5), optimum_of_design(5, 0)

    def passes():
        (entry,) = file.read(path)["entries"].values()
        return entry["search"]["tree"]["linked"]["passes"]

    monkeypatch.setattr(LinkedTurns, "_share", lambda *_: 1e9)
    monkeypatch.setattr(parameters, "LINKED_HEAD_START", -1e9)
    solve(build, path, node_limit=3, without=["tightening"])
    before = passes()
    solve(build, path, node_limit=1, without=["tightening"])
    assert passes() >= before > 1
    assert is_optimal(solve(build, path, without=["tightening"]))


def test_the_nodes_that_are_out_with_workers_are_saved(path, monkeypatch, short_steps):
    monkeypatch.setattr(parameters, "PARALLEL_HEAD_START", 0)
    monkeypatch.setattr(parameters, "TASK_WORK", 1e3)
    with ThreadPoolExecutor(2) as executor:
        for _ in range(3):
            solve(spatial, path, workers=2, executor=executor, callback=lambda now: now.nodes > 4)
            (entry,) = file.read(path)["entries"].values()
            tree = entry["search"]["tree"]
            assert min(tree["discarded"], *tree["nodes"]["bounds"]) <= spatial()[1]
    assert is_optimal(solve(spatial, path))


def test_a_tighter_gap_or_a_looser_cutoff_searches_what_was_pruned(path):
    assert solve(spatial, path, cutoff=-2.1).termination_condition.name == "objectiveLimit"
    assert solve(spatial, path, cutoff=-2.07, node_limit=2).objective_bound >= -2.1
    assert is_optimal(solve(spatial, path, rel_gap=0.01))
    results = solve(spatial, path, rel_gap=1e-6)
    assert is_optimal(results) and results.objective_bound > spatial()[1] - 3e-6


def test_a_looser_gap_does_not_spoil_the_tree(path):
    solve(spatial, path, node_limit=8)
    assert is_optimal(solve(spatial, path, rel_gap=0.01))
    rest = solve(spatial, path)
    assert is_optimal(rest) and "root" not in rest.extra_info.seconds


def test_recalled_points_count_towards_no_limit(path):
    values = [solve(spatial, path, solution_limit=1).incumbent_objective for _ in range(2)]
    assert values[1] < values[0] or values[0] == pytest.approx(spatial()[1])
    assert is_optimal(solve(spatial, path))
    assert is_optimal(solve(spatial, path, solution_limit=1))


def test_a_pool_and_an_infeasible_model(path):
    build = MODELS["binaries"]
    solve(build, path, pool_size=3, node_limit=2)
    values = solve(build, path, pool_size=3).extra_info.pool_objectives
    assert values == pytest.approx(optimise(build()[0], pool_size=3).extra_info.pool_objectives)
    m = least(lambda m: m.x, lambda m: m.x * m.y >= 5, lambda m: m.x + m.y <= 4, x=(0, 4), y=(0, 4))
    for _ in range(2):
        results = optimise(m, checkpoint=path.with_name("other"))
        assert results.termination_condition.name == "provenInfeasible"


def change_presolve(monkeypatch, step):
    reshape = Chain.reshape

    def changed(chain):
        reshape(chain)
        chain.apply(step)

    monkeypatch.setattr(Chain, "reshape", changed)


def _keep_one_optimum(sign):
    """Return a reduction that drops half the box, as one for the camels' symmetry might."""

    def step(model, _clock):
        lower, upper = model.box.copy()
        (lower if sign > 0 else upper)[0] = 0.0
        return Reduction(model, replace(model, box=Box(lower, upper)), np.arange(model.n), {})

    return step


def test_the_search_goes_on_in_the_saved_model_if_presolve_keeps_another_optimum(path, monkeypatch):
    with monkeypatch.context() as patch:
        change_presolve(patch, _keep_one_optimum(1))
        solve(spatial, path, node_limit=8)
    change_presolve(monkeypatch, _keep_one_optimum(-1))
    solve(spatial, path, node_limit=2)
    (entry,) = file.read(path)["entries"].values()
    assert entry["search"]["presolved"]["box"][0][0] == 0
    rest = solve(spatial, path)
    assert is_optimal(rest) and "root" not in rest.extra_info.seconds


@pytest.mark.parametrize("without", ["univariate", "selections", "hull"])
def test_other_parts_in_the_second_call(without, path):
    first = solve(selections, path, node_limit=16)
    second = solve(selections, path, without=[without], node_limit=10)
    assert second.objective_bound >= first.objective_bound
    assert second.incumbent_objective <= first.incumbent_objective


@pytest.mark.parametrize("name", ["of_columns", "of_model"])
def test_other_columns_or_other_plain_models_cost_only_time(name, path):
    solve(selections, path, node_limit=16)
    data = file.read(path)
    (entry,) = data["entries"].values()
    tree = entry["search"]["tree"]
    assert tree["selections"]
    if name == "of_columns":
        tree["columns"] = "another"
    for selection in tree["selections"] if name == "of_model" else ():
        selection["model"] = "another"
    file.write(path, data)
    assert is_optimal(solve(selections, path))


def test_an_error_in_the_middle_of_a_step_loses_no_node(path, monkeypatch, short_steps):
    monkeypatch.setattr(parameters, "CHECKPOINT_SECONDS", 0.0)
    monkeypatch.setattr(parameters, "CHECKPOINT_TIME_SHARE", 1e9)
    process, count = Worker.process, itertools.count()

    def failing(worker, node, root):
        if next(count) == 12:
            raise MemoryError
        return process(worker, node, root)

    with monkeypatch.context() as patch, pytest.raises(MemoryError):
        patch.setattr(Worker, "process", failing)
        solve(spatial, path)
    (entry,) = file.read(path)["entries"].values()
    assert entry["search"]["tree"]["nodes"]["bounds"].min() == pytest.approx(entry["proven"], 0.1)
    assert is_optimal(solve(spatial, path))


def test_ctrl_c_in_the_callback_saves_the_tree(path, short_steps):
    def press(now):
        if now.nodes > 5 and not pressed:
            pressed.append(True)
            raise KeyboardInterrupt

    pressed = []
    assert solve(spatial, path, callback=press).termination_condition.name == "interrupted"
    assert open_nodes(path) > 0


_SIGNALLED = """
import os, sys
from pyomo_ppr import parameters
from tests.resumable import optimise, selections
def send(now):
    if now.nodes > 8 and not sent:
        sent.append(os.kill(os.getpid(), int(sys.argv[2])))
sent, parameters.STEP_WORK, parameters.LONGEST_OVERRUN = [], 1.0, 0.0
optimise(selections()[0], checkpoint=sys.argv[1], callback=send)
"""


@pytest.mark.skipif(sys.platform == "win32", reason="a signal ends a process at once there")
def test_sigterm_saves_and_then_ends_the_process(path):
    command = [sys.executable, "-c", _SIGNALLED, str(path), str(int(signal.SIGTERM))]
    environment = {**os.environ, "PYTHONHASHSEED": "7"}
    done = subprocess.run(command, cwd=ROOT, env=environment, timeout=120)
    assert done.returncode == -signal.SIGTERM and open_nodes(path) > 0
    rest = solve(selections, path)
    assert is_optimal(rest) and "root" not in rest.extra_info.seconds


def test_a_program_keeps_its_own_handler_of_sigterm(path, short_steps):
    def send(now):
        if now.nodes > 5 and not sent:
            sent.append(signal.raise_signal(signal.SIGTERM))

    sent, seen = [], []
    before = signal.signal(signal.SIGTERM, lambda *_: seen.append(open_nodes(path)))
    try:
        assert solve(spatial, path, callback=send).termination_condition.name == "interrupted"
    finally:
        signal.signal(signal.SIGTERM, before)
    assert len(seen) == 1 and seen[0] > 0


def test_a_save_that_fails_leaves_the_last_file(path, monkeypatch, caplog):
    solve(spatial, path, node_limit=4)
    before = path.read_bytes()

    def full(_descriptor):
        raise OSError("no space left")

    monkeypatch.setattr(os, "fsync", full)
    with caplog.at_level(logging.WARNING):
        assert is_optimal(solve(spatial, path))
    assert "could not be saved" in caplog.text
    assert path.read_bytes() == before and os.listdir(path.parent) == [path.name]


CHANGES = {
    "bound": lambda m: m.x[0].setub(2.4),
    "domain": lambda m: setattr(m.x[0], "domain", pyo.Integers),
    "fixed": lambda m: m.x[0].fix(0),
    "row": lambda m: m.join.deactivate(),
    "sense": lambda m: m.cost.set_sense(pyo.maximize),
    "last digit": lambda m: m.x[0].setub(np.nextafter(2.5, 3)),
}


@pytest.mark.parametrize("change", CHANGES)
def test_a_file_for_another_model_is_refused_and_left(change, path):
    solve(spatial, path, time_limit=0)
    before, (m, _) = path.read_bytes(), spatial()
    CHANGES[change](m)
    with pytest.raises(PPRError, match="another model"):
        optimise(m, checkpoint=path)
    assert path.read_bytes() == before


def test_functions_tell_models_apart(path):
    optimise(least(lambda m: m.x**1.5 - m.x, x=(0, 4)), checkpoint=path)
    for other in (lambda m: m.x**1.6 - m.x, lambda m: pyo.exp(m.x) - m.x):
        with pytest.raises(PPRError, match="another model"):
            optimise(least(other, x=(0, 4)), checkpoint=path)


def test_a_damaged_file_is_refused_and_left(path):
    solve(spatial, path, node_limit=4)
    whole = path.read_bytes()
    places = [*range(0, 90, 3), *range(90, len(whole), len(whole) // 10), len(whole) - 1]
    damaged = [whole[:k] + bytes([whole[k] ^ 1]) + whole[k + 1 :] for k in places]
    damaged += [b"", whole[:40], whole[:-1], whole + b"\n", pickle.dumps({"model": 1})]
    for content in damaged:
        path.write_bytes(content)
        with pytest.raises(PPRError, match="is damaged"):
            solve(spatial, path)
        assert path.read_bytes() == content
    path.write_bytes(whole.replace(b"checkpoint 1 ", b"checkpoint 2 ", 1))
    with pytest.raises(PPRError, match="needs a later pyomo_ppr"):
        solve(spatial, path)


def test_a_bad_path_is_refused_before_the_search(path):
    for bad in (path / "in no folder", path.parent, 3, ""):
        with pytest.raises(PPRError, match="checkpoint"):
            solve(spatial, bad, callback=pytest.fail)


def test_the_legacy_interface_takes_it_and_its_results_pickle(path):
    m, optimum = spatial()
    solver = pyo.SolverFactory("ppr")
    solver.solve(m, options={"checkpoint": str(path), "node_limit": 4})
    assert open_nodes(path) > 0
    results = pickle.loads(pickle.dumps(solver.solve(m, checkpoint=path)))
    assert results.problem.lower_bound == pytest.approx(optimum, 1e-4)


def test_a_resumed_search_can_write_a_proof(path):
    optimise(on_a_line(), checkpoint=path)
    m, proof = on_a_line(), path.with_name("proof")
    assert optimise(m, checkpoint=path, proof=proof).extra_info.nodes == 0
    assert check(proof, m, quiet=True).bound == pytest.approx(6.25, rel=1e-3)


def test_a_proof_may_not_take_its_place(path):
    solve(spatial, path, node_limit=4)
    saved = path.read_bytes()
    with pytest.raises(PPRError, match="its own file"):
        solve(spatial, path, proof=path)
    assert path.read_bytes() == saved
