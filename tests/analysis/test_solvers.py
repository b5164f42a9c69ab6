"""refine and compare with the user's own solver: its settings, errors, limits and Ctrl-C."""

import os
import signal
import threading
from concurrent.futures import ThreadPoolExecutor

import gurobipy
import pyomo.environ as pyo
import pytest
from pyomo.contrib import appsi
from pyomo.contrib.solver.common.factory import SolverFactory

from examples import instances
from pyomo_ppr import PPRError, compare, refine, report
from pyomo_ppr.analysis import direct
from pyomo_ppr.analysis.solved import Solved
from tests.support import box_product, on_a_line, relax, transformation

HIGHS, GUROBI, SCIP = {"random_seed": 7}, {"Seed": 7}, {"randomization/lpseed": 7}
LEGACY = {
    **dict.fromkeys(["highs", "appsi_highs"], HIGHS),
    **dict.fromkeys(["gurobi", "gurobi_direct", "gurobi_persistent", "appsi_gurobi"], GUROBI),
    **dict.fromkeys(["gurobi_direct_v2", "gurobi_persistent_v2"], GUROBI),
    **dict.fromkeys(["scip_direct", "scip_persistent"], SCIP),
}
NEW = {"highs": HIGHS, "gurobi_direct": GUROBI, "gurobi_persistent": GUROBI, "scip_direct": SCIP}


def relaxed(m, **options):
    transformation("ppr").apply_to(m, **{"partitions": 1, **options})
    return m


def dense():
    """Its relaxation at three partitions takes every solver many nodes."""
    return instances.build_model(instances.dense(6, 3, 2, 1, density=0.8))


def use(solver, **options):
    result = refine(relaxed(on_a_line()), solver, progress=False, **options)
    assert (result.status, result.bound) == ("gap reached", pytest.approx(6.25, rel=1e-3))
    (run,) = compare(on_a_line(), "ppr", 3, solver=solver, progress=False, **options)
    assert run.bound == pytest.approx(6.5, rel=1e-3)


def settings(solver):
    config = getattr(solver, "config", None)
    return dict(getattr(solver, "options", {}).items()), config and config.value()


@pytest.mark.parametrize("name", LEGACY)
def test_a_legacy_solver_keeps_its_settings(name):
    solver = pyo.SolverFactory(name)
    solver.options.update(LEGACY[name])
    if hasattr(solver, "config"):
        solver.config.time_limit = 1234
    before, options = settings(solver), solver.options
    use(solver)
    assert settings(solver) == before
    assert solver.options is options


@pytest.mark.parametrize("name", NEW)
def test_a_new_solver_keeps_its_settings(name):
    solver = SolverFactory(name, time_limit=1234, solver_options=NEW[name])
    before = settings(solver)
    use(solver)
    assert settings(solver) == before


def test_an_appsi_solver_keeps_its_settings():
    solver = appsi.solvers.Highs()
    solver.highs_options, solver.config.time_limit = dict(HIGHS), 1234
    before = settings(solver)
    use(solver)
    assert (settings(solver), solver.highs_options) == (before, HIGHS)


@pytest.mark.parametrize("name", ["highs", "appsi_highs"])
def test_settings_outlive_an_error_and_the_solves_of_mbigm(name, monkeypatch):
    solver = pyo.SolverFactory(name)
    solver.options.update(HIGHS)
    before = settings(solver)
    (run,) = compare(on_a_line(), "disjunction+mbigm", 2, solver=solver, progress=False)
    assert run.bound == pytest.approx(6.25)
    monkeypatch.setattr(solver, "_solve", lambda *_: 1 / 0)
    with pytest.raises(PPRError, match="raised ZeroDivisionError"):
        refine(relaxed(on_a_line()), solver, progress=False)
    assert settings(solver) == before


@pytest.mark.parametrize("name", ["highs", "appsi_highs"])
def test_our_limits_do_not_bind_the_users_next_solve(name):
    solver, m = pyo.SolverFactory(name), relaxed(dense(), partitions=3)
    refine(m, solver, solver_options={"mip_max_nodes": 1}, progress=False)
    assert pyo.check_optimal_termination(solver.solve(m))


def test_a_persistent_solver_keeps_its_instance():
    solver, m = pyo.SolverFactory("gurobi_persistent"), relaxed(on_a_line())
    solver.set_instance(m)
    solver.set_gurobi_param("TimeLimit", 1234)
    use(solver)
    solver.solve()
    assert pyo.value(m.obj) == pytest.approx(8.5)
    assert solver.get_gurobi_param_info("TimeLimit")[2] == 1234


@pytest.mark.parametrize("name", ["gurobi_direct", "gurobi_direct_v2", "appsi_gurobi"])
def test_a_solvers_own_options_count_unless_they_mislead(name):
    solver = pyo.SolverFactory(name)
    solver.options.update({"Cutoff": 100})
    use(solver)
    solver.options["NodeLimit"] = 1
    assert refine(relaxed(dense(), partitions=3), solver, progress=False).status == "solver limit"


@pytest.fixture(scope="module")
def exact_bound():
    return relax(dense(), partitions=3)


@pytest.mark.parametrize(
    ("solver", "options"),
    [
        ("highs", {"mip_max_nodes": 1}),
        ("highs", {"mip_max_improving_sols": 1}),
        ("appsi_highs", {"mip_max_nodes": 1}),
        *((name, {"NodeLimit": 1}) for name in ("gurobi", "gurobi_direct", "gurobi_direct_v2")),
        *((name, {"SolutionLimit": 3}) for name in ("gurobi", "gurobi_direct", "appsi_gurobi")),
        *((name, {"WorkLimit": 0.02}) for name in ("gurobi_direct", "gurobi_direct_v2")),
        ("scip_direct", {"limits/nodes": 1, "separating/maxroundsroot": 0}),
        ("scip_direct", {"limits/restarts": 5, "limits/solutions": 2}),
    ],
)
def test_a_limit_in_the_options_keeps_the_bound(solver, options, exact_bound):
    m = relaxed(dense(), partitions=3)
    result = refine(m, solver, 0, rounds=1, solver_options=options, progress=False)
    assert result.status == "solver limit"
    assert result.bound <= exact_bound + 1e-6


def test_compare_keeps_the_bound_at_a_node_limit(exact_bound):
    (run,) = compare(dense(), "ppr", 3, solver_options={"mip_max_nodes": 1}, progress=False)
    assert run.status == "solver limit"
    assert run.lp_bound - 1e-6 <= run.bound <= exact_bound + 1e-6


def test_an_error_in_a_later_round_keeps_the_bound_and_the_point(monkeypatch):
    real, calls = direct.solve, []

    def outgrown(*args):
        if len(calls) == 2:
            raise gurobipy.GurobiError(10010, "Model too large for size-limited license")
        calls.append(real(*args))
        return calls[-1]

    monkeypatch.setattr(direct, "solve", outgrown)
    m = relaxed(box_product())
    result = refine(m, rel_gap=0, progress=False)
    assert result.status.startswith("failed: The MILP solver raised GurobiError: Model too large")
    assert 8 <= result.bound == result.rounds[1].bound < result.rounds[0].bound
    assert report(m).feasible
    assert report(m).objective == result.value == pytest.approx(8, rel=1e-4)


def test_glpk_is_given_whole_seconds():
    class Glpk:
        """Refuses what glpsol refuses, and leaves the rest to HiGHS."""

        name = "glpk"

        def available(self, _):
            return True

        def solve(self, m, timelimit, **options):
            assert str(timelimit) in {"1", "2", "3"}
            return pyo.SolverFactory("highs").solve(m, **options)

    result = refine(relaxed(on_a_line()), Glpk(), time_limit=2.5, rounds=1, progress=False)
    assert result.bound == pytest.approx(8.5)


@pytest.fixture
def gurobi_takes_ctrl_c(monkeypatch):
    """End each MIP as Gurobi does when it has caught SIGINT. Returns the list of those ended."""
    ended = []

    def stop(model, where):
        if where == gurobipy.GRB.Callback.MIPNODE and model not in ended:
            ended.append(model)
            model.terminate()

    real = gurobipy.Model.optimize
    monkeypatch.setattr(gurobipy.Model, "optimize", lambda model, *_: real(model, stop))
    return ended


@pytest.mark.parametrize("solver", ["gurobi", "gurobi_direct", "gurobi_direct_v2", "appsi_gurobi"])
def test_ctrl_c_that_gurobi_takes_ends_the_work(solver, gurobi_takes_ctrl_c, exact_bound):
    result = refine(relaxed(dense(), partitions=3), solver, progress=False)
    assert (result.status, len(gurobi_takes_ctrl_c)) == ("interrupted", 1)
    assert result.bound <= exact_bound + 1e-6
    table = compare(dense(), "ppr", (3, 4), solver=solver, time_limit=2, progress=False)
    assert ([run.status for run in table], len(gurobi_takes_ctrl_c)) == (["interrupted"] * 2, 2)
    assert table[0].bound <= exact_bound + 1e-6


def test_ctrl_c_in_compare_returns_the_table_so_far(monkeypatch):
    real, calls = direct.solve, []

    def interrupting(*args):
        calls.append(real(*args))
        if calls[-1].bound == pytest.approx(6.5):
            signal.raise_signal(signal.SIGINT)
        return calls[-1]

    monkeypatch.setattr(direct, "solve", interrupting)
    table = compare(on_a_line(), "ppr", (1, 3, 2), progress=False)
    assert [run.status for run in table] == ["optimal", "interrupted", "interrupted"]
    assert [run.bound for run in table] == [pytest.approx(8.5), pytest.approx(6.5), None]
    assert calls[-1].bound == pytest.approx(6.5)


def test_ctrl_c_in_the_search_for_points_is_not_lost(monkeypatch):
    monkeypatch.setattr(
        "pyomo_ppr.analysis.compare.ShortSearch.search",
        lambda *_: signal.raise_signal(signal.SIGINT),
    )
    assert {run.status for run in compare(on_a_line(), progress=False)} == {"interrupted"}


@pytest.mark.skipif(os.name == "nt", reason="needs pthread_kill")
def test_ctrl_c_stops_the_runs_on_an_executor(monkeypatch):
    calls = []

    def endless(_model, _options, request):
        calls.append(signal.pthread_kill(threading.main_thread().ident, signal.SIGINT))
        while request.clock.left > 0:
            threading.Event().wait(0.01)
        return Solved("time limit")

    monkeypatch.setattr(direct, "solve", endless)
    with ThreadPoolExecutor(1) as pool:
        table = compare(on_a_line(), executor=pool, time_limit=5, progress=False)
    assert ({run.status for run in table}, len(calls)) == ({"interrupted"}, 1)


def test_compare_takes_a_dask_client():
    distributed = pytest.importorskip("distributed")
    local = {"processes": False, "protocol": "inproc://", "dashboard_address": None}
    with distributed.Client(n_workers=1, threads_per_worker=1, **local) as client:
        table = compare(on_a_line(), "ppr", (1, 3), executor=client, progress=False)
    assert [run.bound for run in table] == pytest.approx([8.5, 6.5])
    with pytest.raises(PPRError, match="'executor' in compare"):
        compare(on_a_line(), executor="dask")
