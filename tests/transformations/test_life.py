"""A model changes after it is transformed: the relaxation follows, or refuses to be solved."""

import os
import subprocess
import sys
from pathlib import Path

import pyomo.environ as pyo
import pytest
from pyomo.gdp import Disjunction
from pyomo.util.check_units import assert_units_consistent

from pyomo_ppr import PPRError, StaleRelaxationError
from tests.support import (
    RELAXATIONS,
    box_product,
    each_relaxation,
    finish,
    is_valid,
    model,
    optimise,
    recover,
    relax,
    snapshot,
    solve,
    transformation,
)


def with_parameter():
    m = model(None, x=(0, None), y=(0, 4))
    m.price = pyo.Param(initialize=1, mutable=True)
    m.cap = pyo.Param(initialize=4, mutable=True)
    m.limit = pyo.Constraint(expr=m.x <= m.cap)
    m.e = pyo.Expression(expr=m.x * m.y)
    m.obj = pyo.Objective(expr=m.price * m.e, sense=pyo.maximize)
    return m


@each_relaxation
def test_a_mutable_coefficient_and_a_narrower_bound_are_followed(name):
    m = with_parameter()
    assert relax(m, name) == pytest.approx(16)
    m.price = 3
    m.y.setub(2)
    assert solve(m) == pytest.approx(24)


@each_relaxation
@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda m: m.cap.set_value(9), "'cap' has changed"),
        (lambda m: m.y.setub(9), "range of 'y'"),
        (lambda m: m.y.fix(9), "range of 'y'"),
        (lambda m: m.limit.deactivate(), "'limit', which bounds a factor"),
        (lambda m: m.limit.set_value(m.x <= 9), "expression of 'limit'"),
        (lambda m: m.e.set_value(2 * m.x * m.y), "expression of 'e'"),
    ],
)
def test_a_change_that_could_make_the_bound_wrong_stops_the_solve(name, change, message, tmp_path):
    m, solver = with_parameter(), pyo.SolverFactory("highs")
    transformation(name).apply_to(m)
    solver.solve(finish(m))
    change(m)
    with pytest.raises(StaleRelaxationError, match=message):
        solver.solve(m)
    with pytest.raises(StaleRelaxationError, match=message):
        m.write(str(tmp_path / "m.lp"))


@each_relaxation
def test_applying_again_brings_the_relaxation_up_to_date(name):
    m = with_parameter()
    relax(m, name)
    m.cap = 9
    assert relax(m, name) == pytest.approx(36)
    m.more = pyo.Constraint(expr=m.x * m.y * m.y <= 100)
    fresh = with_parameter()
    fresh.cap = 9
    fresh.more = pyo.Constraint(expr=fresh.x * fresh.y * fresh.y <= 100)
    assert relax(m, name, partitions=4) == pytest.approx(relax(fresh, name, partitions=4))


@pytest.mark.parametrize("name", [*RELAXATIONS, "edge_recovery"])
def test_undo_restores_the_model_exactly(name):
    m = box_product()
    m.d = Disjunction(expr=[[m.x * m.y <= 1], [m.y / (1 + m.z) >= 2]])
    m.x.value = m.y.value = m.z.value = 1
    before, t = snapshot(m), transformation(name)
    token = t.apply_to(m)
    assert snapshot(m) != before
    t.apply_to(m, reverse=token)
    assert snapshot(m) == before
    with pytest.raises(PPRError, match="undone or replaced"):
        t.apply_to(m, reverse=token)


def test_undoing_a_recovery_brings_the_relaxation_back():
    m, t = box_product(), transformation("edge_recovery")
    bound = relax(m, partitions=3)
    token = t.apply_to(m)
    assert solve(m) < 8 < bound
    t.apply_to(m, reverse=token)
    assert solve(m) == pytest.approx(bound)


@each_relaxation
def test_deactivated_parts_and_the_users_names_are_left_alone(name):
    m = box_product()
    m._pyomo_ppr = pyo.Var()
    m.off = pyo.Block()
    m.off.c = pyo.Constraint(expr=m._pyomo_ppr * m.x <= 1)
    m.off.deactivate()
    assert is_valid(relax(m, name), 8, m)
    assert m._pyomo_ppr.ctype is pyo.Var
    assert (m.off.active, m.off.c.active) == (False, True)


@each_relaxation
def test_units_stay_consistent(name):
    metre = pyo.units.m
    x, y = (pyo.Var(bounds=(1, 4), units=metre) for _ in range(2))
    rows = lambda m: m.x + m.y == 5 * metre, lambda m: m.x * m.y >= 1 * metre**2
    m = model(lambda m: m.x * m.y, *rows, x=x, y=y)
    assert optimise(m).incumbent_objective == pytest.approx(6.25, rel=1e-4)
    transformation(name).apply_to(m, partitions=3)
    assert_units_consistent(m)
    assert solve(finish(m)) == pytest.approx(6.5)
    assert recover(m) == pytest.approx(6)


def test_every_process_writes_the_same_lp_file(tmp_path):
    script = """
import sys
from tests.differential import build, draw
from tests.support import finish, transformation
for seed, name in zip((5, 294, 541), ("hull", "recursive", "ppr")):
    m = build(draw(seed))
    transformation(name).apply_to(m, **({"linking": True} if name == "ppr" else {}))
    finish(m).write(sys.argv[1], io_options={"symbolic_solver_labels": True})
    print(open(sys.argv[1]).read())
"""
    first, second = (
        subprocess.check_output(
            [sys.executable, "-c", script, str(tmp_path / "m.lp")],
            cwd=Path(__file__).parents[2],
            env={**os.environ, "PYTHONHASHSEED": seed},
        )
        for seed in "12"
    )
    assert b"weights" in first
    assert first == second
