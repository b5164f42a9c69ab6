"""`explain` finds conflicts that are known by construction."""

import pyomo.environ as pyo
import pytest
from pyomo.core.expr import MaxExpression
from pyomo.gdp import Disjunction

from pyomo_ppr import PPRError, explain
from pyomo_ppr.frontend.deletion import DeletionFilter, Verdict
from pyomo_ppr.frontend.explain import _Trials
from pyomo_ppr.frontend.locality import by_locality
from pyomo_ppr.maths.clock import Clock
from pyomo_ppr.reading.problem import Problem
from tests.support import model, on_a_line, optimise, snapshot


def members(conflict):
    assert conflict.feasible is False and conflict.minimal
    return {c.name for c in conflict.constraints} | {str(bound) for bound in conflict.bounds}


def too_much():
    """On x + y <= 4 with x >= 0 or y >= 0, the product is at most 4."""
    rows = (lambda m: m.x + m.y <= 4, lambda m: m.z <= m.x, lambda m: m.x * m.y >= 5)
    return model(lambda m: m.z, *rows, x=(0, 9), y=(-9, 9), z=(0, 1))


def test_rows_and_bounds():
    m = too_much()
    m.c[2].set_value(m.z <= 7)
    before = snapshot(m)
    conflict = explain(m)
    assert snapshot(m) == before
    assert members(conflict) == {"c[1]", "c[3]", "x >= 0"}
    assert conflict.constraints[0] is m.c[1] and conflict.bounds[0].variable is m.x
    assert str(conflict).splitlines()[4].split()[2:] == ["x", "+", "y", "<=", "4"]
    assert "x &gt;= 0" in conflict._repr_html_()


def test_disjunctions_and_logic():
    m = model(None, lambda m: pyo.exp(m.x) <= 20, lambda m: m.y <= 8, x=(0, 9), y=(0, 9))
    m.d = Disjunction(expr=[[m.x >= 4], [m.y >= 1]])
    m.other = Disjunction(expr=[[m.y <= 5], [m.y >= 6]])
    m.Y = pyo.BooleanVar()
    m.needs = pyo.LogicalConstraint(expr=m.d.disjuncts[1].indicator_var.implies(m.Y))
    m.Y.fix(False)
    conflict = explain(m)
    assert members(conflict) == {"c[1]", "d", "needs"}
    assert [var.name for var in conflict.fixed] == ["Y"]
    assert "d_disjuncts[0]" in str(conflict)


def test_a_bound_that_reading_rests_on_is_named():
    m = model(None, lambda m: MaxExpression((m.x, m.y)) - m.x >= 1, x=(5, 9), y=(0, 2))
    assert members(explain(m)) == {"c[1]", "x >= 5", "y <= 2"}


def test_an_objective_that_has_no_value():
    m = model(lambda m: pyo.log(m.x), lambda m: m.x <= -1, x=(-5, 5))
    assert members(explain(m)) == {"obj", "c[1]"}


def test_a_conflict_that_needs_no_bound_however_far_out():
    m = model(None, lambda m: pyo.exp(m.x) <= m.y, lambda m: m.y <= m.x + 0.5, x=(0, 9), y=(0, 9))
    assert members(explain(m)) == {"c[1]", "c[2]"}


def test_a_conflict_in_which_propagation_only_pushes_a_bound_out():
    m = model(None, lambda m: m.x - m.x**0.6 <= 1.13, lambda m: m.x**2 >= 10.3, x=(0, 4))
    assert members(explain(m)) == {"c[1]", "c[2]"}
    m.x.setub(None)
    assert optimise(m).termination_condition.name == "provenInfeasible"


def test_a_member_that_cannot_be_decided_is_named(monkeypatch):
    judge = _Trials._judge

    def unsure(trials, kept, clock, thorough):
        verdict = judge(trials, kept, clock, thorough)
        return verdict if any(member is m.c[2] for member in kept) else Verdict.STUCK

    m = too_much()
    monkeypatch.setattr(_Trials, "_judge", unsure)
    conflict = explain(m)
    assert not conflict.minimal and conflict.undecided == [m.c[2]]
    assert "c[2] may not be needed" in str(conflict)


def test_another_conflict_is_sought_if_the_first_cannot_be_decided(monkeypatch):
    judge = _Trials._judge

    def unsure(trials, kept, clock, thorough):
        alone = [member.name for member in kept] == ["c[3]"]
        return Verdict.STUCK if alone else judge(trials, kept, clock, thorough)

    rows = (lambda m: m.x >= 1, lambda m: m.x <= 0, lambda m: m.y >= 1, lambda m: m.y <= 0)
    m = model(None, *rows, x=pyo.Var(), y=pyo.Var())
    assert members(explain(m)) == {"c[3]", "c[4]"}
    monkeypatch.setattr(_Trials, "_judge", unsure)
    assert members(explain(m)) == {"c[1]", "c[2]"}


def test_one_variable():
    m = model(lambda m: m.n, n=pyo.Var(domain=pyo.Integers, bounds=(0.2, 0.8)))
    assert len(members(explain(m))) == 2
    m.n.bounds = 0, 1
    m.n.fix(3, skip_validation=True)
    assert members(explain(m)) == {"n <= 1"}


def test_a_feasible_model():
    conflict = explain(on_a_line())
    assert conflict.feasible and (conflict.constraints, conflict.bounds) == ([], [])
    assert "feasible" in str(conflict)


def test_with_no_time_the_conflict_is_proven_but_not_minimal():
    m = too_much()
    m.c.add(m.z - m.z >= 1)
    conflict = explain(m, time_limit=0)
    assert (conflict.feasible, conflict.minimal) == (False, False)
    assert any(c is m.c[4] for c in conflict.constraints)
    assert "not minimal" in str(conflict)


def test_bad_input():
    with pytest.raises(PPRError, match="time_limit"):
        explain(on_a_line(), time_limit=-1)
    with pytest.raises(PPRError, match="explain"):
        explain(None)


@pytest.mark.parametrize("undecided", [None, Verdict.LATE, Verdict.STUCK])
def test_the_filter_needs_few_trials_and_keeps_what_it_cannot_decide(undecided):
    culprits, sizes = {17, 500, 998}, []

    def judge(kept, clock, thorough):
        sizes.append(len(kept))
        if not culprits <= set(kept):
            return Verdict.FEASIBLE
        if undecided and 40 not in kept and (undecided is Verdict.STUCK or clock.left < 1e4):
            return undecided
        return Verdict.INFEASIBLE

    members = DeletionFilter(range(1000), judge, Clock())
    members.sweep(1e3)
    members.insist(1e3)
    stuck = undecided is Verdict.STUCK
    assert set(members.kept) == culprits | ({40} if stuck else set())
    assert members.minimal != stuck
    assert len(sizes) < 90 and sum(sizes) < 15_000


def train_of_coolers(count=40):
    """Each unit takes off at most 10 degrees. Units 18 to 20 are asked for 35."""
    m = pyo.ConcreteModel()
    m.unit = pyo.Block(range(count))
    for unit in m.unit.values():
        unit.inlet, unit.outlet, unit.drop = pyo.Var(), pyo.Var(), pyo.Var(bounds=(0, 10))
        unit.duty = pyo.Var()
        unit.balance = pyo.Constraint(expr=unit.outlet == unit.inlet - unit.drop)
        unit.sizing = pyo.Constraint(expr=unit.duty == unit.drop * unit.inlet)
    m.pipe = pyo.Constraint(
        range(count - 1), rule=lambda m, k: m.unit[k + 1].inlet == m.unit[k].outlet
    )
    m.unit[18].hot = pyo.Constraint(expr=m.unit[18].inlet >= 400)
    m.unit[20].cold = pyo.Constraint(expr=m.unit[20].outlet <= 365)
    return m


def test_a_conflict_in_a_flowsheet_needs_few_searches_and_is_grouped_by_block(monkeypatch):
    judge, sizes = _Trials._judge, []

    def counted(trials, kept, clock, thorough):
        sizes.append(len(kept))
        return judge(trials, kept, clock, thorough)

    monkeypatch.setattr(_Trials, "_judge", counted)
    m = train_of_coolers()
    conflict = explain(m)
    assert len(members(conflict)) == 10 and max(sizes) < 15
    assert list(conflict.blocks) == ["", "unit[18]", "unit[19]", "unit[20]"]
    last = conflict.blocks["unit[20]"]
    assert last.constraints == [m.unit[20].balance, m.unit[20].cold]
    assert list(map(str, last.bounds)) == ["unit[20].drop <= 10"]
    assert "unit[20] 2 constraints, 1 bound" in " ".join(str(conflict).split())


def test_neighbours_are_ordered_together():
    m = train_of_coolers()
    problem = Problem(m, Clock())
    order = by_locality(problem, list(m.component_data_objects(pyo.Constraint)))
    places = {component.name: k for k, component in enumerate(order)}
    assert len(places) == 121
    assert all(abs(places[f"pipe[{k}]"] - places[f"unit[{k}].balance"]) < 10 for k in range(39))
