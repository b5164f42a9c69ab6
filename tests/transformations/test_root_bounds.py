"""Bounds that only the solver's root can infer, with no cutoff."""

import numpy as np
import pyomo.environ as pyo
import pytest

from pyomo_ppr import StaleRelaxationError
from pyomo_ppr.reading import implications
from tests.support import (
    each_relaxation,
    is_optimal,
    is_valid,
    least,
    model,
    optimise,
    relax,
    solve,
    transformation,
)


def return_over_risk(assets, form):
    """C has negative entries, and C⁻¹r > 0, so the best ratio is sqrt(rᵀC⁻¹r)."""
    rng = np.random.default_rng(assets)
    root = rng.normal(size=(assets, assets + 2))
    covariance = 0.04 * root @ root.T / assets + 0.002 * np.eye(assets)
    returns = covariance @ rng.uniform(0.2, 1, assets)
    assert covariance.min() < 0
    m = model(None, lambda m: sum(m.w.values()) == 1, w=pyo.Var(range(assets), bounds=(0, 1)))
    variance = sum(covariance[i, j] * m.w[i] * m.w[j] for i in m.w for j in m.w)
    if form == "variable":
        m.variance = pyo.Var()
        m.risk = pyo.Constraint(expr=m.variance == variance)
        variance = m.variance
    gain = sum(returns[i] * m.w[i] for i in m.w)
    ratio = gain * variance**-0.5 if form == "power" else gain / pyo.sqrt(variance)
    m.obj = pyo.Objective(expr=ratio, sense=pyo.maximize)
    return m, float(np.sqrt(returns @ np.linalg.solve(covariance, returns)))


RISKS = [(3, "quotient"), (5, "variable"), (4, "power"), (8, "quotient")]


@pytest.mark.parametrize(("assets", "form"), RISKS)
def test_return_over_risk_has_a_milp(assets, form):
    m, optimum = return_over_risk(assets, form)
    bound = relax(m, functions="relax", partitions=1)
    assert is_valid(bound, optimum, m)


@pytest.mark.parametrize(("assets", "form"), RISKS)
def test_return_over_risk_closes(assets, form):
    m, optimum = return_over_risk(assets, form)
    results = optimise(m, node_limit=300)
    assert is_optimal(results) and is_valid(results.objective_bound, optimum, m)
    assert results.incumbent_objective == pytest.approx(optimum, rel=2e-4)


@each_relaxation
def test_a_share_of_nonnegative_flows_needs_no_bound_on_them(name):
    m = model(
        lambda m: m.share * m.z,
        lambda m: m.share == m.a / (m.a + m.b),
        lambda m: m.a + m.b >= 1e-3,
        a=(0, 100),
        b=(0, 100),
        z=(0, 2),
        share=(None, None),
    )
    assert relax(m, name, partitions=1) == pytest.approx(2)


def test_shaving_bounds_a_complementary_pair():
    m = model(
        lambda m: m.z,
        lambda m: m.z == m.y + m.a,
        lambda m: m.y * m.z == 0,
        a=(-2, 3),
        y=(0, None),
        z=(0, None),
    )
    assert 3 - 1e-6 <= relax(m) <= 3.1


def test_shaving_proves_the_sign_of_a_denominator():
    """At a small d the product is small too, which its range as a whole does not show."""
    m = model(
        lambda m: m.x / m.d,
        lambda m: m.d * m.x + m.d * m.y >= 2 + m.d * m.d * m.y,
        d=(0, 1),
        x=(0, 4),
        y=(-1, 0),
    )
    assert is_valid(relax(m, partitions=1), 8, m)


def slow_to_tighten():
    """Each pass of OBBT narrows x and y a little, towards the one point (2, 2)."""
    rows = lambda m: m.x * m.y >= 3.99, lambda m: m.x + m.y <= 4
    return least(lambda m: m.x * m.x * m.y, *rows, x=(0, 10), y=(0, 10))


def test_obbt_is_repeated_until_it_stalls():
    assert 7.5 < relax(slow_to_tighten(), partitions=1, tighten_bounds=True) <= 1.9 * 3.99 + 1e-6


def test_the_roots_bounds_rest_on_the_rows():
    m, _ = return_over_risk(3, "quotient")
    transformation("ppr").apply_to(m, functions="relax")
    m.c[1].deactivate()
    with pytest.raises(StaleRelaxationError):
        solve(m)


def test_a_second_call_on_the_same_model_does_not_ask_the_root_again(monkeypatch):
    m = slow_to_tighten()
    transformation("ppr").apply_to(m, tighten_bounds=True)
    monkeypatch.setattr(implications, "implied_box", None)
    assert is_valid(relax(m, partitions=4, tighten_bounds=True), 1.9 * 3.99, m)
