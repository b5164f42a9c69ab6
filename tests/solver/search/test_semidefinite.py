"""The semidefinite bound at the root, and that nothing rests on the conic solver."""

import numpy as np
import pyomo.environ as pyo
import pytest

from examples import power_network
from pyomo_ppr.backends import conic
from tests.support import is_optimal, least, optimise, present_point

each_form = pytest.mark.parametrize("form", [power_network.polar, power_network.rectangular])
needs_clarabel = pytest.mark.skipif(not conic.is_available(), reason="Clarabel is not installed")
NO_OBBT = ["tightening", "restarts"]


def rayleigh(unit=1.0):
    """Return a model whose optimum is a sparse matrix's least eigenvalue, and that value."""
    matrix = np.diag([1.0, -2, 0.5, 2, -1]) + 1.5 * np.roll(np.eye(5), 1, 0)
    m = least(None, x=pyo.Var(range(5), bounds=lambda _, i: (-(unit**i), unit**i)))
    x = [m.x[i] / unit**i for i in range(5)]
    m.c.add(sum(own**2 for own in x) == 1)
    m.obj = pyo.Objective(expr=sum(float(c) * x[i] * x[j] for (i, j), c in np.ndenumerate(matrix)))
    return m, np.linalg.eigvalsh(matrix + matrix.T)[0] / 2


@needs_clarabel
@each_form
def test_a_power_network_closes_at_the_root(form):
    """SCIP 10 finds 7234.25."""
    results = optimise(power_network.build(form), node_limit=1)
    assert is_optimal(results)
    assert results.incumbent_objective == pytest.approx(7234.25, rel=1e-5)


@needs_clarabel
@each_form
def test_a_large_network_closes_before_its_first_lp(form, monkeypatch):
    monkeypatch.setattr("pyomo_ppr.parameters.CONIC_FIRST_LINES", 0)
    monkeypatch.setattr("pyomo_ppr.parameters.SMALL_MODEL", 0)
    monkeypatch.setattr("pyomo_ppr.solver.search.worker.Worker.relax", None)
    assert is_optimal(optimise(power_network.build(form)))


@each_form
def test_no_step_removes_the_optimal_dispatch(form):
    m = power_network.build(form)
    optimise(m, node_limit=1)
    debug, fresh = present_point(m), power_network.build(form)
    debug = [(fresh.find_component(var.name), value) for var, value in debug]
    results = optimise(fresh, debug, ["heuristics", *NO_OBBT], node_limit=4)
    assert 0.9 * pyo.value(m.cost) < results.objective_bound <= pyo.value(m.cost) + 1e-3


@needs_clarabel
@pytest.mark.parametrize("unit", [1.0, 30.0, 0.03])
def test_the_root_finds_the_least_eigenvalue_in_any_units(unit):
    m, optimum = rayleigh(unit)
    bound = optimise(m, without=["joint-hull", "heuristics"], node_limit=1).objective_bound
    assert optimum - 1e-3 < bound <= optimum


def test_cuts_alone_serve_without_the_conic_solver(monkeypatch):
    monkeypatch.setattr(conic, "is_available", lambda: False)
    m, optimum = rayleigh()
    gaps = [
        optimum
        - optimise(m, without=["joint-hull", "heuristics", *more], node_limit=1).objective_bound
        for more in ([], ["eigenvectors"])
    ]
    assert 0 <= gaps[0] < 0.25 * gaps[1]


@needs_clarabel
def test_wrong_multipliers_give_no_wrong_bound(monkeypatch):
    solve, rng, calls = conic.solve, np.random.default_rng(0), []

    def wrong(*arguments):
        calls.append(found := solve(*arguments))
        matrices = [own + rng.normal(0, 0.1, own.shape) for own in found.matrices]
        return found._replace(rows=1.1 * found.rows, matrices=matrices)

    monkeypatch.setattr(conic, "solve", wrong)
    m, optimum = rayleigh()
    bound = optimise(m, without=["joint-hull", "heuristics"], node_limit=1).objective_bound
    assert calls and bound <= optimum


def test_rows_with_no_sides_reach_no_local_solver(capfd):
    optimise(power_network.build(power_network.polar), without=["interior-point"], node_limit=1)
    assert capfd.readouterr() == ("", "")
