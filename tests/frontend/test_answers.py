"""Limits, callbacks, pools and the log."""

import itertools
from types import SimpleNamespace

import pyomo.environ as pyo
import pytest

from examples import instances
from pyomo_ppr.frontend.log import Logbook
from pyomo_ppr.solver.answers.outcome import State
from tests.support import box_product, model, optimise

WEIGHTS, WORTH = (3, 4, 5, 6), (4.1, 5.3, 6.7, 8.2)


def hard():
    return instances.build_model(instances.dense(10, 3, 6, 0, 0.3, equations=True))


def knapsack():
    return model(
        lambda m: pyo.sum_product(WORTH, m.b, index=range(4)) + m.x * m.b[0],
        lambda m: pyo.sum_product(WEIGHTS, m.b, index=range(4)) + m.x**2 <= 12,
        b=pyo.Var(range(4), domain=pyo.Binary),
        x=(0, 1),
    )


def knapsack_values():
    for b in itertools.product((0, 1), repeat=4):
        room = 12 - sum(w for w, on in zip(WEIGHTS, b, strict=True) if on)
        if room >= 0:
            yield sum(w for w, on in zip(WORTH, b, strict=True) if on) + b[0] * min(1, room**0.5)


def test_the_pool_holds_the_best_distinct_points():
    m = knapsack()
    results = optimise(m, pool_size=4, rel_gap=1e-6)
    loader, choices, values = results.solution_loader, set(), []
    for place in loader.get_solution_ids():
        loader.solution(place).load_vars()
        assert pyo.value(m.c[1].body) <= 12 + 1e-5
        choices.add(tuple(b.value for b in m.b.values()))
        values.append(pyo.value(m.obj))
    assert len(choices) == 4
    assert values == pytest.approx(sorted(knapsack_values(), reverse=True)[:4], abs=1e-3)
    assert results.extra_info.pool_objectives == pytest.approx(values)
    with pytest.raises(ValueError, match="no solution 4"):
        loader.solution(4).load_vars()


def test_the_pool_of_general_integers_ends_with_the_choices():
    m = model(
        lambda m: m.x - (m.n - 2.3) ** 2,
        lambda m: m.x * m.n <= 1,
        n=pyo.Var(domain=pyo.Integers, bounds=(1, 4)),
        x=(0, 1),
    )
    expected = sorted((1 / n - (n - 2.3) ** 2 for n in range(1, 5)), reverse=True)
    assert optimise(m, pool_size=9).extra_info.pool_objectives == pytest.approx(expected, abs=1e-3)


def test_the_pool_of_a_continuous_model_has_distinct_points():
    m = box_product()
    m.x.value, m.y.value, m.z.value = 1, 2, 3
    assert optimise(m, pool_size=5).extra_info.pool_objectives == pytest.approx([8, 6])


def test_the_pool_in_the_legacy_interface():
    m = knapsack()
    results = pyo.SolverFactory("ppr").solve(m, pool_size=2, load_solutions=False)
    assert results.solution_loader.get_number_of_solutions() == 2
    m.solutions.load_from(results)
    assert pyo.value(m.obj) == pytest.approx(max(knapsack_values()), abs=1e-2)
    results.solution_loader.solution(1).load_vars()
    assert pyo.value(m.obj) == pytest.approx(sorted(knapsack_values())[-2], abs=1e-2)


@pytest.mark.parametrize("limit", [{"node_limit": 1}, {"solution_limit": 1}])
def test_limits(limit):
    results = optimise(hard(), rel_gap=0, abs_gap=0, **limit)
    assert results.termination_condition.name == "iterationLimit"
    assert results.extra_info.nodes <= 1 or "solution_limit" in limit
    assert results.incumbent_objective is not None or "node_limit" in limit
    assert next(iter(limit)).replace("_", " ") in results.solver_log


def test_a_callback_sees_the_model_s_own_sense_and_can_stop():
    seen = []

    def watch(progress):
        seen.append(progress)
        return progress.incumbent is not None

    m = box_product()
    m.x.value, m.y.value, m.z.value = 1, 2, 3
    results = optimise(m, callback=watch)
    assert results.termination_condition.name == "interrupted"
    assert next(entry.incumbent for entry in seen if entry.incumbent is not None) == 6
    assert results.incumbent_objective <= 8 + 1e-6 <= results.objective_bound + 2e-6


def test_a_callback_s_error_is_the_user_s():
    with pytest.raises(ZeroDivisionError):
        optimise(box_product(), callback=lambda progress: 1 / 0)


def test_the_log_ends_with_a_summary_and_the_history_renders():
    results = optimise(box_product())
    summary = dict(map(str.strip, line.split(":")) for line in results.solver_log.split("\n")[-6:])
    assert list(summary) == ["status", "value", "bound", "gap", "nodes", "time"]
    assert summary["status"] == "optimal"
    assert float(summary["value"]) == pytest.approx(8, rel=1e-4)
    history = results.extra_info.history
    assert history._repr_html_().count("<tr>") == len(str(history).splitlines()) - 1 > 1


def test_stages_that_take_turns_do_not_flood_the_log():
    logbook = Logbook([], SimpleNamespace(elapsed=0.0), None)
    for nodes in range(100):
        logbook.note(State(("branch", "piecewise")[nodes % 2], nodes, 0.0, 5.0 - (nodes > 50)))
    assert [int(line.split()[2]) for line in logbook.lines] == [0, 1, 51]
    assert len(logbook.history) == 3


def test_the_log_of_an_infeasible_model_points_to_explain():
    m = box_product()
    m.c.add(m.x * m.y >= 10)
    assert "pyomo_ppr.explain" in optimise(m).solver_log


@pytest.mark.parametrize("form", ["SOS2", "CC", "INC"])
def test_a_piecewise_component(form):
    m = model(lambda m: m.y * m.z - m.x, lambda m: m.z + m.x <= 5, x=(0, 4), y=pyo.Var(), z=(0, 9))
    m.f = pyo.Piecewise(
        m.y, m.x, pw_pts=[0, 1, 2, 3, 4], f_rule=[0, 2, 1, 6, 0], pw_constr_type="EQ", pw_repn=form
    )
    results = optimise(m)
    assert results.termination_condition.name == "convergenceCriteriaSatisfied"
    assert results.incumbent_objective == pytest.approx(9, rel=1e-4)


def test_sos1_needs_no_bounds():
    m = model(lambda m: 2 * m.x[0] + 3 * m.x[1] - m.x[0] ** 2 - m.x[1] ** 2, x=pyo.Var([0, 1]))
    m.s = pyo.SOSConstraint(var=m.x, sos=1)
    assert optimise(m).incumbent_objective == pytest.approx(2.25, rel=1e-4)
    assert m.x[0].value == pytest.approx(0, abs=1e-6)
