"""The solver as Pyomo users meet it."""

import io
import math
import signal
import subprocess
import sys
from pathlib import Path

import pyomo.environ as pyo
import pytest
from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.gdp import Disjunction

from examples import instances
from pyomo_ppr import PPRError
from tests.support import box_product, model, optimise, snapshot


def hard():
    return instances.build_model(instances.dense(16, 4, 8, 0, 0.3, equations=True))


@pytest.mark.parametrize(
    "options",
    [
        {"time_limit": 30, "rel_gap": 1e-6, "abs_gap": 1e-7},
        {"timelimit": 30, "options": {"rel_gap": 1e-6}},
        {"options_string": "timelimit=30 rel_gap=1e-6"},
    ],
)
def test_the_legacy_factory(options):
    m = box_product()
    results = pyo.SolverFactory("ppr").solve(m, **options)
    pyo.assert_optimal_termination(results)
    assert results.problem.lower_bound == pytest.approx(pyo.value(m.obj))
    assert 8 - 1e-9 <= results.problem.upper_bound <= 8 + 1e-5


def test_the_new_factory_prints_progress_and_keeps_a_history(capsys):
    results = SolverFactory("ppr").solve(box_product(), tee=True, time_limit=30)
    assert "incumbent" in capsys.readouterr().out
    history = results.extra_info.history
    bounds = [entry.bound for entry in history if entry.bound is not None]
    assert bounds == sorted(bounds, reverse=True)
    assert (bounds[-1], history[-1].incumbent) == (results.objective_bound, pytest.approx(8))
    assert len(history.plot().lines) == 2


def test_only_values_change_and_only_when_asked():
    m = box_product()
    m.d = Disjunction(expr=[[m.x * m.y <= 1], [m.z <= 1]])
    before = snapshot(m)
    results = pyo.SolverFactory("ppr").solve(m, load_solutions=False)
    assert snapshot(m) == before
    m.solutions.load_from(results)
    assert pyo.value(m.obj) == pytest.approx(6.25, rel=1e-4)
    assert m.d.disjuncts[1].indicator_var.value is True


def test_current_values_are_the_start():
    m = box_product()
    m.x.value, m.y.value, m.z.value = 1, 2, 3
    history = optimise(m).extra_info.history
    assert next(entry.incumbent for entry in history if entry.incumbent is not None) == 6


def test_a_time_limit_leaves_a_bound():
    results = optimise(hard(), time_limit=0.5)
    assert results.termination_condition.name == "maxTimeLimit"
    assert math.isfinite(results.objective_bound)


def test_ctrl_c_returns_what_is_known():
    class Interrupter(io.TextIOBase):
        def write(self, text):
            if "root" in text and not hasattr(self, "sent"):
                self.sent = signal.raise_signal(signal.SIGINT)

    results = optimise(hard(), tee=Interrupter())
    assert results.termination_condition.name == "interrupted"
    assert math.isfinite(results.objective_bound)
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


@pytest.mark.parametrize(
    ("row", "condition"),
    [(lambda m: m.x * m.y <= m.z, "unbounded"), (lambda m: m.x * m.y >= 2, "infeasible")],
)
def test_unbounded_and_infeasible(row, condition):
    m = model(lambda m: m.z, row, x=(0, 1), y=(0, 1), z=(0, None))
    assert pyo.SolverFactory("ppr").solve(m).solver.termination_condition == condition


def test_the_incumbent_bounds_a_free_factor():
    def rosenbrock(m):
        return 100 * (m.y - m.x**2) ** 2 + (1 - m.x) ** 2

    m = model(rosenbrock, x=pyo.Var(), y=pyo.Var(), sense=pyo.minimize)
    assert optimise(m).termination_condition.name == "convergenceCriteriaSatisfied"
    assert (m.x.value, m.y.value) == pytest.approx((1, 1), abs=1e-2)


@pytest.mark.parametrize(
    ("objective", "options", "message"),
    [
        (lambda m: (m.x - 1) ** m.y, {}, "'obj'.*base can be negative"),
        (lambda m: m.x * m.y, {"time_limit": math.nan}, "'time_limit'.*0 or more"),
        (lambda m: m.x * m.y, {"node_limit": 1.5}, "'node_limit'.*whole number"),
        (lambda m: m.x * m.y, {"pool_size": 0}, "'pool_size'.*1 or more"),
        (lambda m: m.x * m.y, {"callback": 3}, "'callback'.*cannot be called"),
        (lambda m: m.x * m.y, {"executor": "dask"}, "'executor'.*Executor"),
        (lambda m: m.x * m.y, {"relgap": 1}, "Did you mean 'rel_gap'"),
        (lambda m: m.x * m.y, {"method": "best"}, "'auto', 'hull', 'piecewise'"),
        (lambda m: m.x * m.y, {"milp_options": {"nothing": 1}}, "HiGHS refuses nothing"),
    ],
)
def test_refusals(objective, options, message):
    with pytest.raises(PPRError, match=message):
        optimise(model(objective, x=(0, 1), y=(0, 1)), **options)


@pytest.mark.parametrize(
    ("arguments", "value"),
    [
        (["--solver=ppr", "--solver-options=rel_gap=1e-6 timelimit=30"], 4),
        (["--solver=gurobi_direct", "--transform=gdp.multilinear_ppr"], 4.5),
    ],
)
def test_from_the_command_line(arguments, value, tmp_path):
    (tmp_path / "line.py").write_text(
        "import pyomo.environ as pyo\n"
        "model = m = pyo.ConcreteModel()\n"
        "m.x = pyo.Var([1, 2], bounds=(0, 3))\n"
        + "m.unused = pyo.Var()\n"
        * (value == 4)
        + "m.c = pyo.Constraint(expr=m.x[1] + m.x[2] <= 4)\n"
        "m.obj = pyo.Objective(expr=m.x[1] * m.x[2], sense=pyo.maximize)\n"
    )
    command = [Path(sys.executable).with_name("pyomo"), "solve", "line.py", *arguments]
    output = subprocess.check_output(command, cwd=tmp_path, text=True)
    printed = output.split("Function Value:")[1].split()[0]
    assert float(printed) == pytest.approx(value, rel=1e-4)
