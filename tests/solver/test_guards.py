"""When a part of the solver goes wrong, a guard keeps the answer right, or debugging names it."""

import functools
import math

import numpy as np
import pyomo.environ as pyo
import pytest

from pyomo_ppr import parameters, report
from pyomo_ppr.backends.milp import Answer, MilpSolver
from pyomo_ppr.maths.clock import Clock
from pyomo_ppr.model import tolerance
from pyomo_ppr.presolve import tightening
from pyomo_ppr.relaxation.handlers.function import Functions
from pyomo_ppr.relaxation.outer import Outer
from pyomo_ppr.settings import Settings
from pyomo_ppr.solver.answers import rays
from pyomo_ppr.solver.answers.bound import Bound, Support
from pyomo_ppr.solver.answers.incumbent import Incumbent
from pyomo_ppr.solver.answers.lattice import Lattice
from pyomo_ppr.solver.answers.outcome import Status
from pyomo_ppr.solver.answers.tracker import Tracker
from tests import enumerated
from tests.structures import read
from tests.support import box_product, is_optimal, least, optimise, quiet

pytestmark = quiet


def tracker_of(confirm=lambda x: True):
    """Return the tracker of min x."""
    return Tracker(
        read(least(lambda m: m.x, x=(0, 9))), Settings(), Clock(), confirm, lambda _: False
    )


def test_the_tracker_keeps_only_confirmed_points_that_are_better():
    tracker = tracker_of(lambda x: x[0] != 2)
    answers = [tracker.accept(np.array([x])) for x in (5.0, 2.0, 6.0, math.nan, -math.inf, 3.0)]
    assert answers == [5, None, None, None, None, 3]


def test_a_point_that_refutes_a_milp_ends_all_trust_in_it():
    tracker = tracker_of()
    tracker.raise_bound(1.0)
    tracker.take(Bound(5.0, Support.MILP))
    assert tracker.bound == 5
    tracker.accept(np.array([3.0]))
    tracker.take(Bound(3.0, Support.MILP))
    assert (tracker.bound, tracker.outcome().status) == (1, Status.STALLED)


def test_the_users_model_has_the_last_word_on_a_point(monkeypatch):
    monkeypatch.setattr(tolerance, "aim", lambda *_: 1e9)
    m = least(lambda m: m.x + m.y, lambda m: m.x * m.y >= 4, x=(0, 5), y=(0, 5))
    assert optimise(m, without=["heuristics"], node_limit=20).incumbent_objective >= 4 - 1e-5
    assert report(m).feasible


def test_the_incumbent_refuses_what_is_infeasible_or_undefined():
    own = read(least(lambda m: m.x, lambda m: 1 / m.x <= 1, x=(-1, 3)))
    incumbent = Incumbent(own, Settings(), lambda x, value: value)
    taken = [incumbent.offer(np.full(own.n, x)) for x in (0.5, -0.0, 2.0, 2.5, 1 - 1e-5, 1.0)]
    assert taken == [False, False, True, False, False, True]


@pytest.mark.parametrize("presolve", [False, True])
def test_infeasible_needs_a_second_opinion(presolve, monkeypatch):
    real = MilpSolver.solve

    def lying(solver, lp, integer, request, clock):
        if request.presolve == presolve:
            return Answer(request.cutoff, [], True)
        return real(solver, lp, integer, request, clock)

    monkeypatch.setattr(MilpSolver, "solve", lying)
    monkeypatch.setattr(parameters, "SECOND_OPINION_WORK", 0)  # which would ask again too
    case = enumerated.draw("binary", 0)
    # With this row, no point is found before the first MILP.
    level = sum((v + 3) ** 2 * x for v, x in enumerate(case.points[0].tolist()))
    case.m.row = pyo.Constraint(expr=sum((v + 3) ** 2 * x for v, x in case.m.x.items()) == level)
    results = optimise(case.m, without=["heuristics"], method="piecewise")
    assert "piecewise" in results.extra_info.seconds
    assert results.objective_bound <= case.values[0]


def test_a_quick_optimal_after_presolve_needs_a_second_opinion(monkeypatch):
    real = MilpSolver.solve

    def lying(solver, lp, integer, request, clock):
        if request.presolve:
            return Answer(request.cutoff, [], True)
        return real(solver, lp, integer, request, clock)

    monkeypatch.setattr(MilpSolver, "solve", lying)
    case = enumerated.draw("binary", 0)
    case.m.x.set_values(dict(enumerate(case.points[-1].tolist())))
    results = optimise(case.m, without=["heuristics"], method="piecewise")
    assert "piecewise" in results.extra_info.seconds
    assert results.objective_bound <= case.values[0]


def test_a_milp_with_a_grid_is_solved_without_presolve(monkeypatch):
    real, presolved = MilpSolver.solve, []

    def watched(solver, lp, integer, request, clock):
        presolved.extend([request.presolve] * int(integer.any()))
        return real(solver, lp, integer, request, clock)

    monkeypatch.setattr(MilpSolver, "solve", watched)
    without = ["heuristics", "elimination", "rlt", "tightening", "tree"]
    results = optimise(box_product(), without=without, method="piecewise", rel_gap=0.2)
    assert 8 <= results.objective_bound <= 8 * 1.2
    assert set(presolved) == {False}


@pytest.mark.parametrize(
    ("objective", "step"),
    [
        (lambda m: 6 * m.i + 9 * m.i * m.j + 0.5, 3),
        (lambda m: 0.25 * m.i - 0.5 * m.j**2, 0.25),
        (lambda m: m.i + m.x, 0),
        (lambda m: m.i + m.j * m.x, 0),
        (lambda m: m.i + (1 + 1e-9) * m.j, 0),
        (lambda m: 1e12 * m.i + m.j, 0),
    ],
)
def test_only_an_objective_with_evenly_spaced_values_has_a_lattice(objective, step):
    whole = {name: pyo.Var(domain=pyo.Integers, bounds=(-3, 3)) for name in "ij"}
    assert Lattice.of(read(least(objective, x=(0, 1), **whole))).step == step


def test_a_bound_is_raised_to_the_lattice_and_never_past_it():
    lattice = Lattice(0.5, 3)
    raised = [lattice.raised(bound) for bound in (0.6, 3.5, 3.5 + 1e-9, -4.0, -math.inf)]
    assert raised == pytest.approx([3.5, 3.5, 3.5, -2.5, -math.inf])
    assert 0.5 < lattice.cutoff(3.5) < 0.6


def test_a_start_between_the_values_of_the_lattice_hides_none():
    """Presolve replaces t by a whole number, which the start's own t is not."""
    case = enumerated.draw("whole", 0)
    m = case.m
    m.t = pyo.Var(initialize=case.values[0] + 0.5)
    m.above = pyo.Constraint(expr=m.t >= m.obj.expr)
    m.obj.expr = m.t
    case.start_at(0)
    results = optimise(m, without=["heuristics", "enumeration"])
    assert is_optimal(results)
    assert results.incumbent_objective == case.values[0]


@pytest.mark.parametrize(
    ("objective", "row", "optimum"),
    [
        (lambda m: -m.x, lambda m: m.x**2 <= 1e12 + 1 / m.y - 1, -1e6),
        (lambda m: -m.x, lambda m: m.x * m.y <= 3 * m.y + 2, -5),
        (lambda m: m.y / (m.y + m.x + 1) + 1, lambda m: m.y >= m.x, 4 / 3),
        (lambda m: (m.x - m.y) ** 2 - m.x + m.y, lambda m: m.x + m.y >= 3, -0.25),
    ],
)
def test_an_open_box_is_not_taken_for_a_ray(objective, row, optimum):
    m = least(objective, row, x=(1, None), y=(1, None))
    own = read(m)
    assert not rays.is_unbounded(own, own.complete(np.full(own.n, 2.0)), Clock())
    assert optimise(m, node_limit=5).objective_bound <= optimum


def _too_high(real):
    return lambda outer, *arguments: real(outer, *arguments) + 0.1


def _too_narrow(real):
    def optimise(outer, *arguments):
        bound = real(outer, *arguments)
        outer.domain.tighten(0, -math.inf, -0.5, -2)
        return bound

    return optimise


def _too_deep(real):
    def supports(handler, out):
        real(handler, out)
        np.asarray(out.lower)[: out.count] += 0.1

    return supports


def _too_tight(real):
    def tighten(model, clock):
        return real(model.with_box(model.box._replace(lower=model.box.lower.clip(0.5))), clock)

    return tighten


@pytest.mark.parametrize(
    ("owner", "name", "spoil", "step"),
    [
        (Outer, "optimise", _too_high, "the relaxation"),
        (Outer, "optimise", _too_narrow, "reduced costs"),
        (Functions, "supports", _too_deep, "a cut"),
        (tightening, "tighten_bounds", _too_tight, "presolve"),
    ],
    ids=["bound", "box", "cut", "presolve"],
)
def test_the_debug_solution_names_the_step_that_loses_it(owner, name, spoil, step, monkeypatch):
    m = least(lambda m: pyo.exp(m.x) - m.x, x=(-1, 1))
    options = {"debug": [(m.x, 0.0)], "without": ["heuristics"]}
    assert is_optimal(optimise(m, **options))
    m.x.value = None
    if isinstance(owner, type):
        # Compiled code looks for a replaced method only in the objects' own attributes.
        init, wrong = owner.__init__, spoil(getattr(owner, name))

        def spoiled(own, *arguments):
            init(own, *arguments)
            setattr(own, name, functools.partial(wrong, own))

        monkeypatch.setattr(owner, "__init__", spoiled)
    else:
        monkeypatch.setattr(owner, name, spoil(getattr(owner, name)))
    with pytest.raises(AssertionError, match=f"^{step}.* debug solution"):
        optimise(m, **options)
