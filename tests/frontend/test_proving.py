"""The ``proof`` option, as a user meets it."""

import math
import pickle
import subprocess
import sys

import pyomo.environ as pyo
import pytest

import pyomo_ppr
from benchmarks.runners import prove
from examples import instances
from pyomo_ppr import PPRError
from pyomo_ppr.frontend import proving
from tests.support import least, optimise

NLP = instances.paper_nlp()


def small():
    return least(lambda m: m.x + m.y, lambda m: m.x * m.y >= 4, x=(0, 9), y=(0, 9))


@pytest.mark.parametrize("workers", [1, 2])
def test_the_legacy_interface_proves_a_maximum(workers, tmp_path):
    m, path = instances.build_model(NLP), str(tmp_path / "nlp.proof")
    results = pyo.SolverFactory("ppr").solve(m, options={"proof": path}, workers=workers)
    theorem = pyomo_ppr.check(path, instances.build_model(NLP))
    assert NLP["optimum"] <= theorem.bound <= NLP["optimum"] * (1 + 1.1e-4)
    assert theorem.bound == results.solver.proof_bound
    assert theorem.objective == pytest.approx(pyo.value(m.objective))
    assert [entry.name for entry in tmp_path.iterdir()] == ["nlp.proof"]


def test_the_results_pickle_and_the_log_names_the_proof():
    results = pickle.loads(pickle.dumps(prove(small(), optimise).results))
    assert results.extra_info.proof_bound == pytest.approx(4, rel=1.1e-4)
    assert "proof: a bound of 3.9996" in results.solver_log
    assert results.extra_info.seconds["proof"] > 0


@pytest.mark.parametrize(
    "change",
    [
        lambda m: m.x.setub(8),
        lambda m: m.c[1].set_value(m.x * m.y >= 3.9),
        lambda m: m.c[1].deactivate(),
        lambda m: m.y.fix(2),
        lambda m: m.obj.set_sense(pyo.maximize),
    ],
)
def test_a_proof_is_refused_for_a_changed_model(change, tmp_path):
    optimise(m := small(), proof=tmp_path / "proof")
    change(m)
    with pytest.raises(PPRError, match="another model"):
        pyomo_ppr.check(tmp_path / "proof", m)


@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize, None])
@pytest.mark.parametrize("row", [lambda m: m.x + m.y <= 3.9, lambda m: m.x >= 10])
def test_infeasibility_is_proven(sense, row):
    m = small()
    m.c.add(row(m))
    m.obj.deactivate() if sense is None else m.obj.set_sense(sense)
    theorem = prove(m, optimise).theorem
    assert theorem.bound == (-math.inf if sense == pyo.maximize else math.inf)
    assert str(theorem).startswith("No point satisfies the model, even")


def test_a_cutoff_that_no_point_meets_is_proven():
    assert prove(small(), optimise, cutoff=3.5).theorem.bound == 3.5


def test_a_search_that_stops_early_proves_the_bound_that_it_has():
    results, theorem, *_ = prove(
        instances.build_model(NLP), optimise, solution_limit=1, rel_gap=0.2
    )
    assert NLP["optimum"] <= results.objective_bound <= theorem.bound
    assert theorem.bound <= results.objective_bound * (1 + 2e-4)


def test_a_second_search_that_meets_its_limit_proves_a_weaker_bound(monkeypatch, caplog):
    monkeypatch.setattr(proving, "_LEAST_WORK", 3000)
    monkeypatch.setattr(proving, "_TIMES_THE_SEARCH", 0)
    results, theorem, *_ = prove(instances.build_model(NLP), optimise, time_limit=None)
    assert results.objective_bound * 1.0002 < theorem.bound < math.inf
    assert "the second search met its limit" in caplog.text


@pytest.mark.parametrize(
    ("build", "options", "reason"),
    [
        (lambda: least(lambda m: -m.x * m.y, x=(1, None), y=(1, 2)), {}, "found no bound"),
        (small, {"time_limit": 0}, "no time"),
    ],
)
def test_with_no_proof_the_solve_still_answers_and_says_why(build, options, reason, caplog):
    results, theorem, *_ = prove(build(), optimise, **options)
    assert theorem is None
    assert reason in results.extra_info.proof_note and reason in caplog.text


@pytest.mark.parametrize("path", ["missing/proof", ".", 3, ""])
def test_a_bad_path_is_refused_before_the_search(path, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(PPRError, match="proof"):
        optimise(small(), proof=path, callback=lambda progress: pytest.fail("it searched"))


def test_nothing_of_it_is_loaded_unless_it_is_asked_for():
    script = (
        "import sys; from tests.frontend.test_proving import optimise, small; optimise(small());"
        "print([name for name in sys.modules if 'gmpy2' in name or 'ppr.proof.' in name])"
    )
    root = instances.Path(instances.__file__).parents[1]
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, cwd=root)
    assert done.stdout.strip() == "[]", done.stderr
