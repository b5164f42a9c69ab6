"""report and compare."""

import csv
import io
import multiprocessing
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import pyomo.environ as pyo
import pytest
from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.gdp import Disjunction

from examples import instances
from pyomo_ppr import PPRError, compare, report
from tests.support import model, on_a_line, recover, relax, snapshot, transformation


def test_report_gives_each_terms_error_and_cell():
    m = on_a_line()
    transformation("ppr").apply_to(m)
    assert not report(m).feasible
    assert "solve the model first" in str(report(m))
    relax(m, partitions=3)
    (term,) = report(m).wrong()
    assert (term.name, term.cell) == ("x*y", {"x": (2, 3), "y": (2, 3)})
    assert (term.relaxed_value, term.true_value, term.error) == pytest.approx((6.5, 6.25, 0.25))
    assert "1 of 1 terms are wrong" in str(report(m))
    assert report(m).to_records()[0]["error"] == term.error
    recover(m)
    assert report(m).wrong() == []


def test_report_judges_logic_sos_sets_and_fixed_variables():
    m = on_a_line()
    assert recover(m, edges="grid") == pytest.approx(6.25)
    m.w = pyo.Var([1, 2, 3], bounds=(0, 1), initialize={1: 1, 2: 0, 3: 1})
    m.adjacent = pyo.SOSConstraint(var=m.w, sos=2)
    assert report(m).violated == "adjacent"
    m.w.set_values({1: 0, 2: 1})
    m.d = Disjunction(expr=[[m.x >= 2], [m.y >= 2]])
    first, second = (disjunct.indicator_var for disjunct in m.d.disjuncts)
    first.value = second.value = True
    assert report(m).violated == "d"
    second.value = False
    m.rule = pyo.LogicalConstraint(expr=first.implies(second))
    assert report(m).violated == "rule"
    first.value, second.value = False, True
    assert report(m).feasible
    m.w[1].fix(-1, skip_validation=True)
    m.adjacent.deactivate()
    assert report(m).violated == "w[1]"


def test_report_needs_no_value_for_a_variable_that_cancels():
    m = model(
        lambda m: m.x * m.y + m.z * m.x - m.x * m.z,
        lambda m: m.x + m.y + m.z * m.y - m.y * m.z == 5,
        **dict.fromkeys("xyz", (1, 4)),
    )
    assert recover(m, edges="grid") == pytest.approx(6.25)
    m.z.value = None
    assert report(m).feasible
    m.c.add(m.x * m.z <= 100)
    assert not report(m).feasible


def test_report_judges_the_original_constraints():
    m = model(
        lambda m: m.x + m.y, lambda m: m.x * m.y <= 4, lambda m: m.x == m.y, x=(0, 4), y=(0, 4)
    )
    relax(m, partitions=1)
    assert (report(m).feasible, report(m).violated) == (False, "c[1]")


def test_compare_fills_every_row_and_leaves_the_model(capsys, tmp_path):
    m = on_a_line()
    before, table = snapshot(m), compare(m, partitions=(1, 3))
    assert snapshot(m) == before
    assert "[12/12]" in capsys.readouterr().err
    assert [run.bound for run in table] == pytest.approx([8.5, 6.5] * 6)
    assert [run.recovered for run in table] == pytest.approx([4, 6] * 6)
    assert (table[1].binaries, table[1].lp_bound) == (6, pytest.approx(8.5))
    assert table[1].gap == pytest.approx(0.5 / 6)
    assert len(str(table).splitlines()) == 14
    figure = table.plot(tmp_path / "gap.png")
    assert len(figure.axes[0].lines) == 6


@pytest.mark.parametrize(
    "solver", ["gurobi_direct", "gurobi_persistent", "appsi_highs", "scip_direct", None]
)
def test_compare_takes_any_solver(solver):
    (run,) = compare(on_a_line(), "ppr", 3, solver=solver or SolverFactory("highs"))
    assert (run.status, run.bound, run.recovered) == (
        "optimal",
        pytest.approx(6.5),
        pytest.approx(6),
    )


def test_a_run_that_is_too_large_is_a_row():
    fits, too_large = compare(on_a_line(), "ppr", (1, 5000))
    assert fits.status == "optimal"
    assert too_large.bound is None
    assert "past the limit" in too_large.status


def test_a_run_that_times_out_gives_its_dual_bound():
    m = instances.build_model(instances.dense(12, 3, 1, 0))
    optimum = pyo.SolverFactory("ppr").solve(m).problem.upper_bound
    (run,) = compare(m, "recursive", 4, time_limit=1)
    assert run.status.startswith("time limit")
    assert run.bound is None or run.bound <= optimum


def test_names_stay_text():
    m = on_a_line()
    m.name = "=<b>1</b>"
    m.add_component("<i>", pyo.Var(bounds=(0, 1)))
    m.obj.set_value(m.obj.expr + m.x * m.component("<i>"))
    table = compare(m, "ppr", 1)
    assert "<b>" not in table._repr_html_()
    (row,) = csv.DictReader(io.StringIO(table.to_csv()))
    assert row["model"].startswith("'")
    assert float(row["bound"]) == table.to_records()[0]["bound"]
    relax(m)
    assert "&lt;i&gt;" in report(m)._repr_html_()


@pytest.mark.parametrize(
    "executor",
    [ThreadPoolExecutor, lambda n: ProcessPoolExecutor(n, multiprocessing.get_context("spawn"))],
)
def test_compare_on_an_executor(executor):
    m = on_a_line()
    m.from_a_lambda = pyo.Constraint(rule=lambda m: m.x >= 1)
    with executor(2) as pool:
        table = compare(m, ["ppr", "hull"], (1, 3), executor=pool)
    assert [run.bound for run in table] == pytest.approx([8.5, 6.5] * 2)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"formulations": "pprr"}, "no formulation 'pprr'"),
        ({"partitions": [0]}, "'partitions'"),
        ({"time_limit": 0}, "time_limit"),
        ({"solver": "no_such_solver"}, "not available"),
        ({"encodng": "log"}, "Did you mean 'encoding'"),
    ],
)
def test_compare_refuses_bad_options_before_any_run(options, message):
    with pytest.raises(PPRError, match=message):
        compare(on_a_line(), **options)
