"""`diagnose` names the faults that were put into a model, and leaves it as it was."""

import math
from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.gdp import Disjunction

from pyomo_ppr import PPRError, diagnose
from pyomo_ppr.frontend.diagnosis import trials
from pyomo_ppr.frontend.diagnosis.hazards import badly_scaled
from pyomo_ppr.maths.clock import Clock
from pyomo_ppr.reading.problem import Problem
from pyomo_ppr.settings import Settings
from tests.resumable import spatial
from tests.support import least, model, on_a_line, optimise, snapshot


@pytest.fixture(autouse=True)
def _solves_of_one_node(monkeypatch):
    """So that a small model stays open, and no result depends on the machine's speed."""
    without = frozenset({"tightening", "parts"})
    monkeypatch.setattr(
        trials, "_SETTINGS", replace(trials._SETTINGS, node_limit=1, without=without)
    )


def names(components):
    return [component.name for component in components]


def mixer():
    """The second flow has lost its upper bound, and the total's would only follow from it."""
    m = pyo.ConcreteModel()
    m.total = pyo.Var(bounds=(0, None))
    m.flow = pyo.Var(range(3), bounds=(0, 8))
    m.flow[1].setub(None)
    m.quality = pyo.Var(bounds=(0, 1))
    m.mass = pyo.Constraint(expr=m.total == sum(m.flow.values()))
    m.blend = pyo.Constraint(expr=m.quality * m.total == m.flow[0] + m.flow[1] * m.quality**2)
    m.profit = pyo.Objective(
        expr=m.total * (pyo.sin(m.flow[1]) * m.quality - 0.9), sense=pyo.maximize
    )
    return m


def test_the_forgotten_bound_comes_first_and_the_model_is_left_alone():
    m = mixer()
    m.flow[0].value = 3
    before = snapshot(m)
    found = diagnose(m)
    assert snapshot(m) == before
    assert names(found.unbounded) == ["flow[1]", "total"] and found.unbounded[0] is m.flow[1]
    first = found.advice[0]
    assert first.kind == "bound" and first.trial.bound is not None
    assert found.baseline.bound is None or first.trial.gap < found.baseline.gap
    assert "flow[1] <=" in str(found) and "flow[1] &lt;=" in found._repr_html_()


def test_a_bound_that_follows_is_not_missing_but_worth_declaring():
    """Only the sum of the first two rows shows that x <= 2."""
    rows = (lambda m: m.x + m.y <= 3, lambda m: m.x - m.y <= 1, lambda m: m.z <= 2 / 3)
    m = model(lambda m: m.x * m.z, *rows, x=(0, None), y=pyo.Var(), z=(0, 1e4), unused=pyo.Var())
    found = diagnose(m)
    assert found.unbounded == []
    assert list(map(str, found.bounds)) == ["x <= 2", "z <= 0.667"]


def test_a_bound_that_only_the_best_point_gives_is_not_called_implied():
    found = diagnose(least(lambda m: m.x**4 - m.x * m.y, x=pyo.Var(), y=(0, 1)))
    assert names(found.unbounded) == ["x"] and found.bounds == []


def test_a_variable_that_its_disjuncts_bound_is_not_missing():
    m = least(lambda m: m.z, x=pyo.Var(), y=pyo.Var(), z=(0, 9))
    m.d = Disjunction(expr=[[m.x >= 1, m.x <= 2, m.z >= m.x**2], [m.z >= pyo.sin(m.y) + 3]])
    assert names(diagnose(m).unbounded) == ["y"]


def test_the_terms_share_the_gap_as_their_envelopes_do():
    """At the centre, McCormick's envelopes miss each product by 1/4 times its price: 9 to 1."""
    m = least(lambda m: 9 * m.p + m.q, **dict.fromkeys("abuvpq", (0, 1)))
    m.dear = pyo.Constraint(expr=m.p >= m.a * m.b)
    m.cheap = pyo.Constraint(expr=m.q >= m.u * m.v)
    for k, (u, v) in enumerate([(m.a, m.b), (m.u, m.v)]):
        m.add_component(f"sum{k}", pyo.Constraint(expr=u + v + m.p / 1e3 >= 1))
        m.add_component(f"near{k}", pyo.Constraint(expr=(-0.001, u - v, 0.001)))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(trials, "_SETTINGS", Settings(solution_limit=1))
        found = diagnose(m)
    assert [term.expression for term in found.terms] == ["a*b", "u*v"]
    assert found.terms[0].share == pytest.approx(0.9, abs=0.06)
    assert names(found.terms[0].variables) == ["a", "b"]
    assert names(holder.constraint for holder in found.constraints) == ["dear", "cheap"]


def test_advice_is_ranked_by_its_trial_and_drawn():
    m, optimum = spatial()
    m.huge = pyo.Constraint(expr=1e9 * m.x[0] + 1e9 * m.y[1] <= 4e9)
    found = diagnose(m)
    assert [advice.kind for advice in found.advice] == ["narrow", "scale"]
    assert found.advice[0].trial.gap < found.baseline.gap / 2
    assert found.solve.bound <= optimum <= found.solve.value + 1e-9
    gaps, terms = found.plot()
    assert len(gaps.patches) == 3 and len(terms.patches) == len(found.terms) > 0


def test_denominators_that_can_vanish():
    m = least(lambda m: m.z, x=(0, 4), y=(1, 2), z=(-9, 9))
    m.ratio = pyo.Constraint(expr=m.z >= m.y / (3 * m.x) + m.x / m.y - pyo.log(m.x + m.y))
    m.mean = pyo.Constraint(expr=pyo.sin(1 / (m.x - m.y)) <= m.z)
    ((text, lower, upper, users),) = diagnose(m).denominators  # the first row keeps x from zero
    assert text in ("x - y", "- x + y") and lower < 0 < upper and users == [m.mean]


def test_rows_that_are_badly_scaled_until_they_have_factors():
    rows = (lambda m: 1e-8 * m.x * m.y >= 2e-8, lambda m: m.x + 1e-11 * m.y <= 5)
    m = least(lambda m: m.x + m.y, *rows, lambda m: m.x - m.y <= 1, x=(1, 4), y=(1, 4))
    tiny, spread = diagnose(m).badly_scaled
    assert (tiny.constraint, tiny.factor, spread.constraint) == (m.c[1], 1e8, m.c[2])
    m.scaling_factor = pyo.Suffix()
    m.scaling_factor[m.c[1]] = tiny.factor
    assert [row.constraint for row in diagnose(m).badly_scaled] == [m.c[2]]


def test_a_row_that_only_sets_a_variable_to_zero_is_well_scaled():
    m = least(lambda m: m.x * m.y, lambda m: m.x == 0, lambda m: m.x == m.y, x=(0, 9), y=(0, 9))
    found = badly_scaled(Problem(m, Clock()), np.full(2, 1e-9))
    assert [row.constraint for row in found.values()] == [m.c[2]]


def test_models_that_need_no_diagnosis():
    closed = diagnose(least(lambda m: (m.x - 1) ** 2, x=(0, 3)))
    assert closed.solve.closed and closed.advice == [] and "closes" in str(closed)
    assert "explain" in str(diagnose(least(lambda m: m.x, lambda m: m.x**2 >= 10, x=(0, 3))))
    assert diagnose(model(None, lambda m: m.x * m.y >= 1, x=(0, 3), y=(0, 3))).solve.closed
    assert diagnose(pyo.ConcreteModel()).unbounded == []


def test_with_no_time_the_unbounded_are_still_listed():
    assert sorted(names(diagnose(mixer(), time_limit=0).unbounded)) == ["flow[1]", "total"]


def test_names_stay_text():
    m = least(None, x=(0, 1))
    m.add_component("<b>$", pyo.Var())
    m.cost = pyo.Objective(expr=m.x * pyo.sin(m.component("<b>$")) * m.component("<b>$"))
    found = diagnose(m)
    assert "<b>" not in found._repr_html_() and "&lt;b&gt;" in found._repr_html_()
    found.plot()[0].figure.canvas.draw()


def test_bad_input():
    for limit in (-1, "soon", math.inf, None):
        with pytest.raises(PPRError, match="time_limit"):
            diagnose(on_a_line(), time_limit=limit)
    with pytest.raises(PPRError, match="diagnose"):
        diagnose(None)


def cause(m, **options):
    log = optimise(m, **options).solver_log
    return next((line for line in log.splitlines() if "cause:" in line), None)


def test_the_summary_of_a_solve_with_no_bound_names_the_cause():
    m = least(lambda m: m.x * m.y * pyo.sin(m.y), x=(1, 2), y=(0, None))
    assert "'y' has no upper bound" in cause(m, node_limit=2)
    assert "more time" in cause(m, time_limit=0)
    m.y.setub(9)
    assert cause(m, node_limit=2) is None
    pole = least(lambda m: pyo.sin(m.x) / (m.x - m.y), x=(1, 2), y=(1, 2))
    assert "can be zero" in cause(pole, node_limit=1)
    assert "limit 'y'" in cause(least(lambda m: m.x**2 - m.y, x=(1, 2), y=(0, None)))
