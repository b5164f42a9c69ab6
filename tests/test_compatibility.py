"""Pickles that release 1cd701f wrote still open whole, and their models go on working."""

import gzip
import pickle
from pathlib import Path

import pyomo.environ as pyo
import pytest

import pyomo_ppr
from tests.support import finish, is_linear, optimise, recover, solve, transformation

OPTIMUM = 9.75  # derived in tests/data/write_pickles.py
# Pyomo.GDP has not touched these, so they can be replaced and undone.
RELAXED = ["ppr", "ppr_log", "ppr_incremental", "hull", "recursive", "disjunction"]


def load(name):
    with gzip.open(Path(__file__).with_name("data") / f"{name}.pickle.gz") as file:
        return pickle.load(file)


@pytest.mark.parametrize("name", [*RELAXED, "after_hull", "solved"])
def test_a_relaxed_model_solves_reports_and_recovers(name):
    m = pickle.loads(pickle.dumps(load(name)["model"].clone()))
    # Every grid has a breakpoint at x = y = 2.5, which makes the bound exact.
    assert solve(finish(m)) == pytest.approx(OPTIMUM)
    outcome = pyomo_ppr.report(m)
    assert {term.disjunct for term in outcome} > {None}
    profit = m.x * m.y + m.z**2 - 0.5 * m.large.binary_indicator_var
    assert outcome.objective == pytest.approx(pyo.value(profit))
    assert "x*y" in str(outcome)
    assert 0 < recover(m) <= OPTIMUM + 1e-6


@pytest.mark.parametrize("name", ["recovery", "recovered"])
def test_a_restricted_model_gives_a_feasible_point(name):
    m = load(name)["model"]
    solve(finish(m))
    outcome = pyomo_ppr.report(m)
    assert outcome.feasible
    assert 0 < outcome.objective <= OPTIMUM + 1e-6


@pytest.mark.parametrize("name", RELAXED)
def test_a_relaxed_model_is_transformed_again(name):
    m = load(name)["model"]
    m.total = 4  # now x = y = 2, which three partitions hold exactly
    transformation("ppr").apply_to(m, partitions=3)
    assert is_linear(m)
    assert solve(finish(m)) == pytest.approx(4 + 4 - 0.5)


@pytest.mark.parametrize("name", RELAXED)
def test_the_token_undoes_the_relaxation(name):
    content = load(name)
    m = content["model"]
    transformation(name.split("_")[0]).apply_to(m, reverse=content["token"])
    assert m.ratio.active
    assert not is_linear(m)
    assert optimise(m).incumbent_objective == pytest.approx(OPTIMUM, rel=1e-4)


def test_the_global_solver_takes_a_relaxed_model():
    assert optimise(load("ppr")["model"]).incumbent_objective == pytest.approx(OPTIMUM, rel=1e-4)


def test_components_are_still_mapped():
    m, ppr = load("ppr")["model"], transformation("ppr")
    replacements = ppr.get_transformed_constraints(m.large.limit)
    assert [ppr.get_src_constraint(row) for row in replacements] == [m.large.limit]
    solve(finish(m))
    assert pyo.value(ppr.get_transformed_term(m.area)) == pytest.approx(6.25)


@pytest.mark.parametrize("edit", [lambda m: m.x.setub(9), lambda m: m.cap.deactivate()])
def test_a_stale_relaxation_is_still_noticed(edit):
    m = finish(load("ppr")["model"])
    edit(m)
    with pytest.raises(pyomo_ppr.StaleRelaxationError):
        solve(m)


def test_a_report():
    outcome = load("solved")["report"]
    assert outcome.feasible
    assert outcome.objective == pytest.approx(OPTIMUM)
    assert len(outcome.to_records()) == len(outcome) > 0
    assert "x*y" in str(outcome)
    assert "<table" in outcome._repr_html_()


def check_history(history):
    assert history[-1].incumbent == pytest.approx(OPTIMUM, rel=1e-4)
    assert history[-1].bound >= OPTIMUM - 1e-6
    assert len(history.plot().lines) == 2


@pytest.mark.parametrize("name", ["results", "results_cloudpickle"])
def test_results_of_the_new_interface(name):
    content = load(name)
    m, results = content["model"], content["results"]
    assert results.termination_condition.name == "convergenceCriteriaSatisfied"
    assert results.solver_config.method == "auto"
    check_history(results.extra_info.history)
    results.display()
    assert m.x.value is None
    assert results.solution_loader.get_number_of_solutions() == 1
    assert results.solution_loader.get_vars([m.z])[m.z] == pytest.approx(2)
    results.solution_loader.load_solution()
    assert pyo.value(m.profit) == pytest.approx(results.incumbent_objective)
    assert m.large.indicator_var.value is True


def test_results_of_the_legacy_interface():
    results = load("results_legacy")["results"]
    assert pyo.check_optimal_termination(results)
    assert results.problem.lower_bound == pytest.approx(OPTIMUM, rel=1e-4)
    assert "optimal" in str(results)
    check_history(results.history)


def test_a_comparison():
    comparison = load("comparison")
    runs = [(run.formulation, run.partitions) for run in comparison]
    assert runs == [("ppr", 1), ("ppr", 2), ("hull", 1), ("hull", 2)]
    assert comparison[1].bound == comparison.to_records()[1]["bound"] == pytest.approx(OPTIMUM)
    assert len(comparison.to_csv().splitlines()) == 5
    assert "hull" in repr(comparison)
    assert "<table" in comparison._repr_html_()
    assert len(comparison.plot().axes) == 2
