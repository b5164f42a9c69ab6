"""Feasible means feasible: what buys slack in a row, and what has no value."""

import math

import pyomo.environ as pyo
import pytest
from pyomo.core.expr.numeric_expr import MaxExpression
from pyomo.gdp import Disjunct, Disjunction

from pyomo_ppr import PPRError, report
from pyomo_ppr.reading.walk import polynomial_value
from tests.support import model, on_a_line, transformation


def point(row, x, b=1):
    m = model(None, x=(None, None), y=(0, 2), b=pyo.Var(domain=pyo.Binary))
    m.x.value, m.y.value = x, 1.0
    m.b.set_value(b, skip_validation=True)
    m.c.add(row(m))
    return m


def named(m, expression):
    m.e = pyo.Expression(expr=expression)
    return m.e


@pytest.mark.parametrize("big", [1e7, 1e12, 1e15])
@pytest.mark.parametrize(
    "row",
    [
        lambda m, big: m.x + big * m.b <= 1 + big,
        lambda m, big: m.x <= 1 + big * (1 - m.b),
        lambda m, big: m.x + big <= 1 + big,
        lambda m, big: 2 * (m.x + big * m.b) <= 2 + 2 * big,
        lambda m, big: -(m.x + big * m.b**2) / 4 >= -(1 + big) / 4,
        lambda m, big: named(m, m.x + big * m.b) - big <= 1,
        lambda m, big: m.x - big * (1 - m.b) * m.y <= 1,
        lambda m, big: abs(m.x + big * m.b) <= 1 + big,
        lambda m, big: MaxExpression((m.x + big * m.b, m.y)) <= 1 + big,
    ],
)
def test_exact_terms_buy_no_slack(row, big):
    assert report(point(lambda m: row(m, big), 1.0)).feasible
    assert not report(point(lambda m: row(m, big), 1.001 if big < 1e8 else 100.0)).feasible


def test_a_big_m_does_not_magnify_the_integrality_tolerance():
    assert not report(point(lambda m: m.x <= 1e8 * m.b, 10.0, b=1e-7)).feasible
    assert not report(point(lambda m: m.x + 1e12 * m.b <= 1 + 1e12, 1.001)).feasible


@pytest.mark.parametrize("row", [lambda m: m.x <= 1e6, lambda m: 3 * (m.x * m.y + m.b) <= 3e6 + 3])
def test_continuous_terms_buy_a_millionth(row):
    assert report(point(row, 1e6 + 0.9)).feasible
    assert not report(point(row, 1e6 + 1.1)).feasible


@pytest.mark.parametrize(
    ("body", "x"),
    [
        (lambda m: pyo.log(m.x), 0.0),
        (lambda m: 0.5 * m.y / m.x, 0.0),
        (lambda m: abs(m.x**0.5), -1e-12),
        (lambda m: pyo.exp(m.x), 1e4),
        (lambda m: m.x, math.nan),
    ],
)
def test_a_point_with_no_value_is_not_feasible(body, x):
    assert report(point(lambda m: body(m) >= -1, x)).violation == math.inf


def test_an_objective_with_no_value_is_not_feasible():
    m = point(lambda m: m.x <= 1, -1.0)
    m.obj = pyo.Objective(expr=pyo.sqrt(m.x))
    assert report(m).violated == "obj"


def test_shared_and_deep_expressions_are_walked_once():
    m = point(lambda m: m.x <= 1, 1.0)
    m.e = pyo.Expression(range(3000))
    m.e[0] = m.x
    for k in range(1, 3000):
        m.e[k] = 0.5 * m.e[k - 1] + 0.5 * m.e[k - 1] * m.y
    m.c.add(m.e[2999] >= 1)
    assert report(m).feasible
    m.x.value = 0.9
    assert report(m).violated == "c[2]"


@pytest.mark.parametrize("transformed", [False, True])
@pytest.mark.parametrize("home", ["disjunct", "deactivated"])
def test_a_variable_is_judged_wherever_it_is_declared(home, transformed):
    m = on_a_line()
    m.on, m.off, m.aside = Disjunct(), Disjunct(), pyo.Block()
    m.choice = Disjunction(expr=[m.on, m.off])
    owner = m.on if home == "disjunct" else m.aside
    owner.b = pyo.Var(domain=pyo.Binary)
    m.aside.deactivate()
    m.c.add(m.x + owner.b >= 0)
    if transformed:
        transformation("ppr").apply_to(m)
    m.x.value, m.y.value, owner.b.value = 2, 3, 1
    m.on.indicator_var.value, m.off.indicator_var.value = False, True
    assert report(m).feasible
    owner.b.set_value(7.5, skip_validation=True)
    assert report(m).violated == owner.b.name


def test_a_model_that_was_never_transformed_is_judged():
    m = on_a_line()
    m.x.value, m.y.value = 2, 3
    assert (len(report(m)), report(m).objective) == (0, 6)
    assert str(report(m)) == "The point is feasible for the original model."
    m.y.value = 2
    assert "violates 'c[1]' by 0.5" in str(report(m))


def test_what_is_no_model_is_refused():
    m = pyo.ConcreteModel()
    m.b = pyo.Block([1, 2])
    for given in (None, m.b, pyo.AbstractModel()):
        with pytest.raises(PPRError, match="report needs a ConcreteModel"):
            report(given)


def test_the_quick_value_of_a_polynomial_is_pyomos_or_none():
    m = pyo.ConcreteModel()
    m.x, m.y, m.unset = pyo.Var(initialize=1.5), pyo.Var(initialize=-2), pyo.Var()
    m.p, m.blank = pyo.Param(initialize=3, mutable=True), pyo.Param(mutable=True)
    assert polynomial_value(2 * m.x * m.y * m.x + m.p * m.y - 4 + m.x) == -17.5
    for term in (m.x * m.unset, m.blank * m.x, m.x * (m.y + 1), m.x**2, m.x * 1e308 * m.p):
        assert polynomial_value(m.y + term) is None
