"""cutoff="auto", in the relaxations and in refine."""

import math
import pickle
import random

import numpy as np
import pyomo.environ as pyo
import pytest

from pyomo_ppr import PPRError, StaleRelaxationError, refine, report
from pyomo_ppr.analysis import refine as rounds
from pyomo_ppr.analysis import solved
from pyomo_ppr.transformations import cutoff
from tests.analysis.test_refine_cutoff import LEAST, each_sense, wavy
from tests.support import (
    each_relaxation,
    finish,
    least,
    model,
    on_a_line,
    recover,
    solve,
    transformation,
)
from tests.transformations.test_cutoff import hyperbola

RECIPE = {"partitions": 1, "strengthen": True, "functions": "relax", "cutoff": "auto"}


def binaries(m):
    return sum(var.is_binary() for var in m.component_data_objects(pyo.Var))


@each_relaxation
def test_a_relaxation_finds_a_point_and_keeps_the_users_values(name):
    """Only the objective bounds x and y, and the optimum is 4."""
    m = hyperbola()
    m.x.value = 7
    transformation(name).apply_to(m, partitions=1, cutoff="auto")
    assert (m.x.value, m.y.value) == (7, None) and not report(m).cautions
    assert report(m).cutoff == pytest.approx(4, rel=1e-3)
    assert 3.9 < solve(finish(pickle.loads(pickle.dumps(m)))) <= 4 + 1e-7


def test_a_second_call_and_a_recovery_search_the_users_own_model():
    m = on_a_line()
    transformation("ppr").apply_to(m, partitions=1)  # whose optimum, 8.5, would be a wrong cutoff
    transformation("ppr").apply_to(m, partitions=1, cutoff="auto")
    assert 6.25 <= solve(m) < 6.3 and report(m).cutoff == pytest.approx(6.25, rel=1e-3)
    assert recover(m) == pytest.approx(6.25, rel=1e-2)


@each_sense
@pytest.mark.parametrize("inherited", [False, True])
def test_the_milp_that_is_left_proves_the_bound(sign, inherited):
    m = wavy(sign, cutoff="auto") if inherited else wavy(sign)
    result = refine(m, progress=False, **({} if inherited else {"cutoff": "auto"}))
    assert result.status == "gap reached" and result.cutoff == result.value
    assert sign * result.bound <= sign * result.best_bound <= LEAST + 1e-6
    assert "at least as good as the cutoff" in repr(result)
    assert sign * result.bound - 1e-6 <= sign * solve(m, "scip_direct") <= LEAST + 1e-6


def test_a_later_milp_that_proved_less_is_taken_out_again(monkeypatch):
    answers, checked = [], rounds.checked

    def second_runs_out(*arguments):
        answers.append(checked(*arguments))
        return answers[0] if len(answers) == 1 else solved.Solved(solved.TIME_LIMIT)

    monkeypatch.setattr(rounds, "checked", second_runs_out)
    m = on_a_line()
    token = transformation("ppr").apply_to(m, partitions=1)
    result = refine(m, progress=False)
    assert len(result.rounds) == 2 and result.breakpoints[m.x] == [1, 4]
    assert (result.bound, result.cutoff) == (pytest.approx(8.5), None)
    assert result.best_bound == pytest.approx(6.25, rel=1e-3)
    assert solve(m) == pytest.approx(8.5)
    transformation("ppr").apply_to(m, reverse=token)
    assert m.obj.expr.polynomial_degree() == 2


def test_only_under_it_is_a_changed_objective_stale():
    for options in ({}, {"cutoff": "auto"}):
        m = transformation("ppr").create_using(on_a_line(), partitions=1)
        refine(m, progress=False, **options)
        m.obj.set_value(m.x)
        if not options:
            assert solve(m) == pytest.approx(4)
    with pytest.raises(StaleRelaxationError, match="objective"):
        solve(m)


def test_a_row_that_rules_the_point_out_loosens_the_cutoff():
    m = transformation("ppr").create_using(on_a_line(), **RECIPE)
    m.c.add(m.x <= 1.5)
    result = refine(m, progress=False)
    assert result.status == "gap reached"
    assert result.cutoff == pytest.approx(5.25) and result.bound >= 5.25 - 1e-6


def test_with_no_point_there_is_no_cutoff(monkeypatch):
    monkeypatch.setattr(cutoff, "_MOST_WORK", 0)
    m = transformation("ppr").create_using(on_a_line(), partitions=1, cutoff="auto")
    m.x.fix(1)
    assert solve(m) == pytest.approx(4)


def test_a_model_that_is_feasible_only_within_the_tolerance_is_not_ruled_out(monkeypatch):
    """Exact OBBT can prove such a model infeasible, as it is made to here."""
    monkeypatch.setattr("pyomo_ppr.reading.implications.implied_box", lambda *_: None)
    m = transformation("ppr").create_using(on_a_line(), partitions=1, cutoff="auto")
    assert solve(m) >= 6.25


def test_a_constant_over_a_variable_gets_tangents_and_no_binary():
    m = least(lambda m: m.x + m.y, lambda m: 9 / m.x <= m.y, x=(1, 9), y=(1, 9))
    relaxation = transformation("ppr")
    relaxation.apply_to(m, partitions=4, functions="relax", cutoff="auto")
    assert solve(m) == pytest.approx(6, rel=1e-3) and binaries(m) == 0
    assert pyo.value(relaxation.get_transformed_term(9 / m.x)) == pytest.approx(3, rel=0.05)


def test_a_factor_that_the_rows_make_whole_gets_all_its_values_at_once():
    m = model(lambda m: m.x * m.y, lambda m: m.x + m.y <= 9, x=(0, 7), y=(0, 7))
    m.bit = pyo.Var("xy", range(3), within=pyo.Binary)
    for name in "xy":
        m.c.add(m.component(name) == sum(2**k * m.bit[name, k] for k in range(3)))
    transformation("ppr").apply_to(m, partitions=1, cutoff=-1)
    result = refine(m, progress=False)
    assert result.bound == pytest.approx(20, rel=1e-3)
    assert list(range(8)) in result.grid.values()


def test_a_model_with_no_point_or_no_objective():
    m = on_a_line()
    m.c.add(m.x * m.y >= 7)
    result = refine(transformation("ppr").create_using(m, **RECIPE), progress=False)
    assert (result.status, result.bound, result.cutoff) == ("infeasible", None, None)
    m.obj.deactivate()
    with pytest.raises(PPRError, match="cutoff needs one active objective"):
        transformation("ppr").apply_to(m, cutoff="auto")


def test_cuts_close_a_convex_form_with_no_new_binary():
    """The least of a quadratic form on the simplex's whole points, found by enumeration."""
    rng, size, total = random.Random(1), 5, 7
    root = np.array([[rng.uniform(-1, 1) for _ in range(size)] for _ in range(size)])
    form = (root.T @ root + 0.1 * np.eye(size)).tolist()

    def risk(x):
        return sum(form[i][j] * x[i] * x[j] for i in range(size) for j in range(size))

    points = (x for x in np.ndindex(*[total + 1] * size) if sum(x) == total)
    optimum = min(map(risk, points))
    x = pyo.Var(range(size), bounds=(0, total), within=pyo.Integers)
    m = least(lambda m: risk(m.x), lambda m: sum(m.x.values()) == total, x=x)
    transformation("ppr").apply_to(m, **RECIPE)
    result = refine(m, rel_gap=1e-3, progress=False)
    assert result.status == "gap reached" and optimum * 0.998 <= result.bound <= optimum + 1e-9
    assert binaries(m) == 0 and report(m).added["convex forms"] == 1


def test_cuts_at_each_solution_close_a_convex_model_with_no_new_binary():
    """Each of 40 terms is least at the whole number nearest to its centre."""
    centres = [math.sqrt(k) % 1 + k % 3 for k in range(2, 42)]
    x = pyo.Var(range(40), bounds=(0, 4), within=pyo.Integers)
    m = model(lambda m: -sum(pyo.cosh(m.x[k] - c) for k, c in enumerate(centres)), x=x)
    optimum = -sum(math.cosh(round(c) - c) for c in centres)
    transformation("ppr").apply_to(m, partitions=1, functions="relax", cutoff=2 * optimum)
    result = refine(m, rel_gap=3e-4, rounds=8, progress=False)
    assert result.status == "gap reached" and result.bound >= optimum - 1e-9
    assert binaries(m) == 0 and report(m).added["separated"]
