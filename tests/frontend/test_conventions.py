"""What Pyomo's users expect of any solver."""

import importlib.metadata
import io
import pickle
import signal

import pyomo.environ as pyo
import pytest
import threadpoolctl
from pyomo.common.timing import HierarchicalTimer
from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.core import kernel
from pyomo.gdp import Disjunction

from pyomo_ppr import PPRError, report
from pyomo_ppr.frontend import run
from tests.support import box_product, model, on_a_line, optimise


def legacy(m, **options):
    return pyo.SolverFactory("ppr").solve(m, **options)


def with_logic():
    """The optimum is 9, in the second Disjunct, with `near` true and `far` false."""
    m = model(lambda m: m.x * m.y, x=(0, 3), y=(0, 3))
    m.d = Disjunction(expr=[[m.x + m.y <= 2], [m.x >= 1]])
    m.near, m.far = pyo.BooleanVar(), pyo.BooleanVar()
    m.tie = pyo.LogicalConstraint(expr=m.near.equivalent_to(m.d.disjuncts[1].indicator_var))
    m.one = pyo.LogicalConstraint(expr=m.near.xor(m.far))
    return m


@pytest.mark.parametrize("way", ["new", "legacy", "load_from", "linearised", "pickled"])
def test_every_boolean_gets_its_value(way):
    m = with_logic()
    if way == "linearised":
        pyo.TransformationFactory("gdp.bigm").apply_to(m)
    if way == "load_from":
        m.solutions.load_from(legacy(m, load_solutions=False))
    elif way == "pickled":
        results = SolverFactory("ppr").solve(
            m, load_solutions=False, tee=io.StringIO(), callback=lambda progress: False
        )
        m, results = pickle.loads(pickle.dumps((m, results)))
        results.solution_loader.load_solution()
        assert results.solution_loader.get_reduced_costs()[m.x] == pytest.approx(3)
    else:
        (SolverFactory("ppr").solve if way == "new" else legacy)(m)
    assert (m.near.value, m.far.value) == (True, False)
    assert [d.indicator_var.value for d in m.d.disjuncts] == [False, True]
    assert [d.binary_indicator_var.value for d in m.d.disjuncts] == [0, 1]
    if way != "load_from":
        assert not any(var.stale for var in (m.x, m.y, m.near, m.d.disjuncts[0].indicator_var))


def test_legacy_results_can_be_pickled_and_written():
    results = pickle.loads(pickle.dumps(legacy(with_logic())))
    assert results.problem.number_of_variables == 4
    assert results.problem.number_of_binary_variables == 2
    assert results.problem.number_of_constraints == 2
    for form in ("yaml", "json"):
        results.write(ostream=(text := io.StringIO()), format=form)
        assert "optimal" in text.getvalue()


@pytest.mark.parametrize("feasible", [True, False])
def test_a_solve_makes_old_values_stale_and_clears_import_suffixes(feasible):
    m = on_a_line()
    m.c.add(m.x >= (0 if feasible else 9))
    m.unused = pyo.Var(initialize=1)
    m.slack = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    m.slack[m.c[1]] = 7
    assert not m.unused.stale
    legacy(m)
    assert m.unused.stale and len(m.slack) == 0


def test_the_old_value_of_an_unused_variable_does_not_spoil_the_report():
    m = on_a_line()
    m.unused = pyo.Var(initialize=10)
    m.unused.setlb(80)
    m.x.value = m.y.value = 2.5
    assert report(m).violated == "unused"
    legacy(m)
    assert report(m).feasible
    m.x.setub(2)
    m.x.stale = True
    assert report(m).violated == "x"


def test_no_objective_has_no_value():
    m = model(None, lambda m: m.x * m.x == 2, x=(0, 3))
    results = optimise(m)
    assert (results.incumbent_objective, results.objective_bound) == (None, None)
    m.x.value = None
    m.solutions.load_from(legacy(m, load_solutions=False))
    assert m.x.value == pytest.approx(2**0.5)


def test_the_log_file_and_the_timers(tmp_path, capsys):
    timer = HierarchicalTimer()
    legacy(box_product(), logfile=tmp_path / "log", timer=timer, report_timing=True)
    assert "status: optimal" in (tmp_path / "log").read_text()
    assert timer.get_timers() == ["read", "search"]
    assert "search" in capsys.readouterr().out
    with pytest.raises(PPRError, match="logfile"):
        legacy(box_product(), logfile=tmp_path / "missing" / "log")


def test_ways_to_give_options():
    with pytest.raises(ValueError, match="Both 'options' and 'solver_options'"):
        legacy(box_product(), options={"rel_gap": 1}, solver_options={"abs_gap": 1})
    with pytest.raises(PPRError, match="Did you mean 'rel_gap'"):
        SolverFactory("ppr", relgap=1)
    for options in ("rel_gap", [1]):
        with pytest.raises(PPRError, match="as a dict"):
            legacy(box_product(), options=options)
    solver = pyo.SolverFactory("ppr")
    solver.options["timelimit"] = 0
    assert solver.solve(box_product()).solver.termination_condition == "maxTimeLimit"
    assert solver.solve(box_product(), timelimit=60).solver.termination_condition == "optimal"


@pytest.mark.parametrize(
    ("text", "numbers"), [("0.2.0rc1", (0, 2, 0)), ("1.4.dev3", (1, 4, 0)), (None, (0, 0, 0))]
)
def test_any_version(text, numbers, monkeypatch):
    def installed(name):
        if text is None:
            raise importlib.metadata.PackageNotFoundError(name)
        return text

    monkeypatch.setattr(importlib.metadata, "version", installed)
    assert run.version.__wrapped__() == numbers


def test_blas_keeps_to_the_threads_and_is_given_back():
    def counts():
        pools = threadpoolctl.ThreadpoolController().select(user_api="blas").info()
        return {pool["filepath"]: pool["num_threads"] for pool in pools}

    def look(progress):
        seen.extend(counts().values())
        return progress.nodes > 0

    seen = []
    with threadpoolctl.threadpool_limits(2):
        before = counts()
        optimise(box_product(), threads=1, callback=look)
        assert before.items() <= counts().items()
    assert set(seen) <= {1} and len(seen) >= len(before)


def test_the_time_limit_and_ctrl_c_hold_while_reading(monkeypatch):
    class Alarm(pyo.Param._ComponentDataClass):
        __slots__ = ()

        def __call__(self, exception=True):
            signal.raise_signal(signal.SIGINT)
            return 1.0

    m = box_product()
    m.p = pyo.Param([0], initialize=1, mutable=True)
    m.c.add(m.x * m.p[0] <= 3)
    m.c.add(m.y <= 3)
    with monkeypatch.context() as patch:
        patch.setattr(run, "READING_GRACE", 0.0)
        late = optimise(m, time_limit=0)
    m.p[0].__class__ = Alarm
    for results, ending in [(late, "maxTimeLimit"), (optimise(m), "interrupted")]:
        assert results.termination_condition.name == ending
        assert (results.incumbent_objective, results.objective_bound) == (None, float("inf"))


def test_bad_models():
    blocks = pyo.ConcreteModel()
    blocks.b = pyo.Block([1, 2])
    nan_side = model(lambda m: m.x, x=(0, 1))
    nan_side.p = pyo.Param(initialize=1.0, mutable=True)
    nan_side.c.add(nan_side.x <= nan_side.p)
    nan_side.p = float("nan")
    models = [
        *(None, blocks.b, kernel.block.block(), pyo.AbstractModel(), nan_side),
        model(lambda m: m.x, x=(0, float("nan"))),
        model(lambda m: (10 * m.x) ** 400, x=(0, 1)),
    ]
    for m in models:
        with pytest.raises(PPRError):
            legacy(m)
