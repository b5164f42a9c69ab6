"""Pickles that release 129c6cf wrote still open whole, and their models go on working."""

import gzip
import pickle
from pathlib import Path

import pyomo.environ as pyo
import pytest

import pyomo_ppr
from tests.support import finish, is_linear, optimise, recover, solve, transformation

FOLDER = Path(__file__).with_name("data") / "129c6cf"
OPTIMUM, OPTIMUM_OF_SMALL = 6.75, 4.0  # derived in the folder's write_pickles.py
# Pyomo.GDP has not touched these, so they can be replaced and undone.
RELAXED = ["ppr_strengthened", "ppr_tightened", "hull", "recursive", "disjunction"]


def load(name):
    with gzip.open(FOLDER / f"{name}.pickle.gz") as file:
        return pickle.load(file)


@pytest.mark.parametrize("name", [*RELAXED, "solved", "refinement"])
def test_a_relaxed_model_solves_and_reports(name):
    m = pickle.loads(pickle.dumps(load(name)["model"].clone()))
    # 8.5 is McCormick's bound on the area, and the tangents of 2 - z + log(z) stay below 1.5.
    assert OPTIMUM - 1e-6 <= solve(finish(m)) <= 8.5 + 1.5 - 0.5
    outcome = pyomo_ppr.report(m)
    profit = m.x * m.y + 2 - m.z + pyo.log(m.z) - 0.5 * m.large.binary_indicator_var
    assert outcome.objective == pytest.approx(pyo.value(profit))
    assert {"x*y", "log(z)"} <= {term.name for term in outcome}


def test_a_solved_model_recovers_a_point():
    assert 0 < recover(load("solved")["model"]) <= OPTIMUM + 1e-6


@pytest.mark.parametrize("name", ["recovery", "recovered"])
def test_a_restricted_model_gives_a_feasible_point(name):
    m = load(name)["model"]
    assert solve(finish(m)) is not None
    outcome = pyomo_ppr.report(m)
    assert outcome.feasible
    assert 0 < outcome.objective <= OPTIMUM + 1e-6


@pytest.mark.parametrize("name", RELAXED)
def test_refine_goes_on_with_the_stored_options(name):
    result = pyomo_ppr.refine(load(name)["model"], rounds=2, rel_gap=0, progress=False)
    assert result.status == "round limit"
    assert result.value <= OPTIMUM + 1e-5
    assert OPTIMUM - 1e-6 <= result.bound <= result.rounds[0].bound


@pytest.mark.parametrize("name", RELAXED)
def test_a_relaxed_model_is_transformed_again(name):
    m = load(name)["model"]
    m.total = 4  # now x = y = 2, which three partitions hold exactly
    transformation("ppr").apply_to(m, partitions=3, functions="relax")
    assert is_linear(m)
    assert solve(finish(m)) == pytest.approx(4 + 1 - 0.5, abs=0.02)


@pytest.mark.parametrize("name", [*RELAXED, "refinement"])
def test_the_token_undoes_the_relaxation(name):
    content = load(name)
    m = content["model"]
    kind = "ppr" if name == "refinement" else name.split("_")[0]
    transformation(kind).apply_to(m, reverse=content["token"])
    assert m.ratio.active
    assert not is_linear(m)
    assert optimise(m).incumbent_objective == pytest.approx(OPTIMUM, rel=1e-4)


def test_the_global_solver_takes_a_relaxed_model():
    m = load("ppr_strengthened")["model"]
    assert optimise(m).incumbent_objective == pytest.approx(OPTIMUM, rel=1e-4)


def test_components_are_still_mapped():
    m, ppr = load("ppr_strengthened")["model"], transformation("ppr")
    replacements = ppr.get_transformed_constraints(m.large.root)
    assert [ppr.get_src_constraint(row) for row in replacements] == [m.large.root]
    solve(finish(m))
    assert pyo.value(ppr.get_transformed_term(m.area)) == pytest.approx(6.25)


@pytest.mark.parametrize("edit", [lambda m: m.x.setub(9), lambda m: m.cap.deactivate()])
def test_a_stale_relaxation_is_still_noticed(edit):
    m = finish(load("ppr_tightened")["model"])
    edit(m)
    with pytest.raises(pyomo_ppr.StaleRelaxationError):
        solve(m)


def test_a_report():
    content = load("solved")
    stored, fresh = content["report"], pyomo_ppr.report(content["model"])
    assert stored.feasible
    assert stored.objective == pytest.approx(fresh.objective)
    assert len(stored.to_records()) == len(fresh) > len(stored.wrong()) > 0
    assert "log(z)" in str(stored)
    assert "<table" in stored._repr_html_()


def check_history(history):
    assert history[-1].incumbent == pytest.approx(OPTIMUM, rel=1e-4)
    assert history[-1].bound >= OPTIMUM - 1e-6
    assert "<table" in history._repr_html_()
    assert len(history.plot().lines) == 2


def check_pool(m, loader):
    assert loader.get_number_of_solutions() == 2
    loader.solution(loader.get_solution_ids()[1]).load_solution()
    assert m.small.indicator_var.value is True
    assert pyomo_ppr.report(m).feasible
    assert pyo.value(m.profit) <= OPTIMUM_OF_SMALL + 1e-5


@pytest.mark.parametrize("name", ["results", "results_cloudpickle"])
def test_results_of_the_new_interface(name):
    content = load(name)
    m, results = content["model"], content["results"]
    assert results.termination_condition.name == "convergenceCriteriaSatisfied"
    assert results.solver_config.pool_size == 3
    assert results.extra_info.pool_objectives[0] == results.incumbent_objective
    check_history(results.extra_info.history)
    results.display()
    loader = results.solution_loader
    assert m.x.value is None
    loader.load_solution()
    assert pyo.value(m.profit) == pytest.approx(results.incumbent_objective)
    # The area is total**2 / 4, whose slope is total / 2.
    assert loader.get_duals()[m.line] == m.dual[m.line] == pytest.approx(2.5, rel=1e-3)
    assert loader.get_reduced_costs()[m.x] == pytest.approx(0, abs=1e-3)
    check_pool(m, loader)


def test_results_of_the_legacy_interface():
    content = load("results_legacy")
    m, results = content["model"], content["results"]
    assert pyo.check_optimal_termination(results)
    assert results.problem.lower_bound == pytest.approx(OPTIMUM, rel=1e-4)
    assert "optimal" in str(results)
    assert m.dual[m.line] == pytest.approx(2.5, rel=1e-3)
    check_history(results.history)
    check_pool(m, results.solution_loader)


def test_a_comparison():
    comparison = load("comparison")
    runs = [(run.formulation, run.partitions) for run in comparison]
    assert runs == [("ppr", 1), ("ppr", 2), ("ppr+strengthen", 1), ("ppr+strengthen", 2)]
    assert all(run.recovered - 1e-6 <= OPTIMUM <= run.bound + 1e-6 for run in comparison)
    assert comparison[1].bound == comparison.to_records()[1]["bound"]
    assert len(comparison.to_csv().splitlines()) == 5
    assert "ppr+strengthen" in repr(comparison)
    assert "<table" in comparison._repr_html_()
    assert len(comparison.plot().axes) == 2


def test_a_refinement():
    content = load("refinement")
    m, result = content["model"], content["result"]
    assert "gap reached" in repr(result)
    assert result.value == pytest.approx(OPTIMUM, rel=1e-3)
    assert result.to_records()[-1]["bound"] == result.bound >= OPTIMUM - 1e-6
    assert "<table" in result._repr_html_()
    assert len(result.plot().axes) == 2
    transformation("hull").apply_to(m, breakpoints=result.breakpoints, functions="relax")
    assert solve(finish(m)) == pytest.approx(OPTIMUM, rel=5e-3)


def test_a_conflict():
    content = load("conflict")
    m, conflict = content["model"], content["conflict"]
    assert conflict.feasible is False
    assert conflict.minimal
    assert {row.name for row in conflict.constraints} == {"line", "area"}
    assert [(b.variable.name, b.side, b.value) for b in conflict.bounds] == [("x", "lower", 0)]
    assert conflict.fixed[0] is m.k
    assert "area" in str(conflict)
    assert "<table" in conflict._repr_html_()
