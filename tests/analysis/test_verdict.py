"""compare does not take a MILP solver at its word."""

import math
import multiprocessing
from concurrent.futures import ProcessPoolExecutor

import pyomo.environ as pyo
import pytest
from pyomo.gdp import Disjunction

from examples import instances
from pyomo_ppr import PPRError, compare, refine
from pyomo_ppr.analysis import direct
from pyomo_ppr.analysis.milp import Backend
from pyomo_ppr.analysis.solved import Request, Solved
from pyomo_ppr.analysis.verdict import Known, checked
from pyomo_ppr.maths.clock import Clock
from pyomo_ppr.transformations.short_search import ShortSearch
from tests.support import model, on_a_line, relax


def one_run(m, name="ppr", partitions=1, **options):
    (run,) = compare(m, name, partitions, progress=False, **options)
    return run


def wide_integers():
    return model(
        lambda m: -1.57 * m.n,
        lambda m: (
            -0.000183 * m.k**2 * (m.x - 45.8319802) / m.n**3 - 1.4575 * m.x >= -160.397818690585
        ),
        sense=pyo.minimize,
        x=(0, 100),
        n=pyo.Var(domain=pyo.Integers, bounds=(1, 1001)),
        k=pyo.Var(domain=pyo.Integers, bounds=(-1e4, 9.99e6)),
    )


def inverse_powers():
    return model(
        lambda m: 0.001018 * m.x,
        lambda m: 1130000 / m.x**2 <= 14.65257413446314,
        lambda m: 1.84 * m.x**2 - 0.00317 * m.x + 1.07 / m.x**3 == 156089.0564651382,
        sense=pyo.minimize,
        x=(1, 1000),
    )


def wide_disjuncts():
    m = model(lambda m: m.z - m.x * m.y, sense=pyo.minimize, x=(0, 10), y=(0, 1e9), z=(0, 1e9))
    m.d = Disjunction(expr=[[m.x * m.y <= 3, m.z <= 1], [m.x * m.y <= m.z + 1, m.z >= 5]])
    return m


@pytest.mark.parametrize("options", [{}, {"presolve": "on"}])
@pytest.mark.parametrize(
    ("build", "name", "partitions", "optimum"),
    [
        (wide_integers, "ppr", 1, -1571.57),
        (inverse_powers, "hull", 3, 0.296502),
        (wide_disjuncts, "ppr", 2, -3),
    ],
)
def test_models_on_which_highs_errs(build, name, partitions, optimum, options):
    run = one_run(build(), name, partitions, solver_options=options)
    assert run.bound <= optimum + 1e-6 * abs(optimum)


class Script:
    """A solver that gives these answers in turn."""

    def __init__(self, *answers):
        self.answers = [Solved(*answer) for answer in answers]

    def solve(self, _model, _request):
        return self.answers.pop(0)


GOOD, WEAKER, FALSE = ("optimal", 4.0), ("optimal", 3.0), ("optimal", 6.0)
EMPTY, FAILED = ("infeasible",), ("failed: error",)


@pytest.mark.parametrize(
    ("answers", "value", "unsafe", "status", "bound"),
    [
        ([GOOD], 5, False, "optimal", 4),
        ([("optimal", 5.000001)], 5, False, "optimal", 5),
        ([GOOD, WEAKER], 5, True, "optimal", 3),
        ([FALSE, GOOD], 5, False, "optimal", 4),
        ([FALSE, FALSE], 5, False, "withheld", 1),
        ([GOOD, FALSE], 5, True, "withheld", 1),
        ([GOOD, FAILED], 5, True, "withheld", 1),
        ([EMPTY, EMPTY], 5, False, "withheld", 1),
        ([EMPTY, EMPTY], math.inf, False, "withheld", 1),
        ([EMPTY, EMPTY], math.inf, True, "withheld", 1),
        ([EMPTY, GOOD], math.inf, False, "optimal", 4),
        ([FAILED, EMPTY], math.inf, False, "withheld", 1),
        ([FAILED, FAILED], math.inf, False, "failed", None),
    ],
)
def test_the_weakest_standing_claim_is_kept(answers, value, unsafe, status, bound):
    script = Script(*answers)
    answer = checked(script, None, Request(Clock()), Known(1, value, 1.0), unsafe)
    assert (answer.status.split(":")[0], answer.bound, script.answers) == (status, bound, [])


def test_infeasible_stands_on_unsafe_numbers_once_it_is_proven():
    known = Known(1, bound=math.inf)
    assert checked(Script(EMPTY, EMPTY), None, Request(Clock()), known, True).status == "infeasible"


@pytest.mark.parametrize(("least", "feasible"), [(6, True), (7, False)])
def test_infeasible_stands_only_once_the_tree_has_proven_it(monkeypatch, least, feasible):
    """The product is at most 6.25. The first, short searches are made to decide nothing."""
    search = ShortSearch.search

    def only_by_tree(self, clock, start=(), enough=math.inf, gap=1e-4, most_nodes=1):
        return None if most_nodes else search(self, clock, start, enough, gap, None)

    monkeypatch.setattr(ShortSearch, "search", only_by_tree)
    monkeypatch.setattr(direct, "solve", lambda *_: Solved("infeasible"))
    m = on_a_line()
    m.least = pyo.Constraint(expr=m.x * m.y >= least)
    assert one_run(m).status.split(":")[0] == ("withheld" if feasible else "infeasible")
    pyo.TransformationFactory("gdp.multilinear_ppr").apply_to(m, partitions=1)
    result = refine(m, progress=False)
    assert (result.status != "infeasible") == (result.value is not None) == feasible
    assert not feasible or result.bound >= 6.25 - 1e-6


def test_a_false_bound_is_caught_with_no_point_from_the_user(monkeypatch):
    monkeypatch.setattr(direct, "solve", lambda *_: Solved("optimal", 6.0))
    run = one_run(on_a_line())
    assert run.status.startswith("withheld")
    assert (run.bound, run.lp_bound) == (pytest.approx(6.25, rel=1e-3), None)


def test_a_solvers_point_is_rounded_before_it_is_kept(monkeypatch):
    def nearly(m, *_):
        m.n.set_value(8 + 3e-14, skip_validation=True)
        m.x.set_value(-1e-12, skip_validation=True)
        return Solved("optimal", 0.0, loaded=True)

    monkeypatch.setattr(direct, "solve", nearly)
    m = model(lambda m: m.n + m.x, n=pyo.Var(domain=pyo.Integers, bounds=(0, 9)), x=(0, 1))
    Backend("highs").solve(m, Request(Clock()))
    assert math.sqrt(8 - m.n.value) == math.sqrt(m.x.value) == 0


def test_sos2_under_gurobi_gives_the_dual_bound():
    instance = instances.dense(6, 3, 2, 1, density=0.8)
    options = {"encoding": "sos2", "solver": "gurobi_direct", "solver_options": {"MIPGap": 0.9}}
    run = one_run(instances.build_model(instance), partitions=2, **options)
    assert run.bound <= relax(instances.build_model(instance), partitions=2) + 1e-6
    assert run.lp_bound == pytest.approx(relax(instances.build_model(instance), partitions=1))


@pytest.mark.parametrize(
    ("solver", "name"),
    [
        *(("highs", name) for name in ("solve_relaxation", "objective_bound", "objective_target")),
        *(("appsi_highs", name) for name in ("user_objective_scale", "user_bound_scale")),
        *(("gurobi_direct", name) for name in ("Cutoff", "BestObjStop", "OptimalityTol")),
        ("highs", "no_such_option"),
    ],
)
def test_options_that_change_what_a_status_means_are_refused(solver, name):
    with pytest.raises(PPRError, match=name):
        one_run(on_a_line(), solver=solver, solver_options={name: 1})


@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="needs fork")
def test_a_forked_worker_does_not_hang():
    m = on_a_line()
    relax(m)
    pyo.SolverFactory("highs").solve(m, options={"threads": 0})
    with ProcessPoolExecutor(1, multiprocessing.get_context("fork")) as pool:
        run = one_run(on_a_line(), partitions=3, executor=pool, solver="appsi_highs")
    assert run.bound == pytest.approx(6.5)


def test_deep_nesting_beside_a_disjunction_is_copied():
    m = model(None, x=(0, 1), y=(0, 1))
    e = m.x
    for _ in range(100):
        e = 0.999 * (e + m.x * m.y)
    m.obj = pyo.Objective(expr=e, sense=pyo.maximize)
    m.d = Disjunction(expr=[[m.x <= 0.5], [m.x >= 0.75]])
    m.x.value = m.y.value = 1
    assert one_run(m).bound == pytest.approx(pyo.value(e))


def test_functions_are_relaxed_for_a_linear_solver_alone():
    def build():
        return model(lambda m: pyo.log(m.x) - m.x * m.y, x=(0.5, 4), y=(0.5, 1))

    optimum = math.log(2) - 1
    coarse, fine = compare(build(), "ppr", (1, 8), progress=False)
    assert coarse.bound > fine.bound >= optimum - 1e-9 >= fine.recovered - 1e-8
    assert "remains nonlinear" in one_run(build(), functions="keep").status
    assert one_run(build(), solver="scip_direct").bound == pytest.approx(optimum, abs=1e-4)


def test_what_is_no_model_is_refused():
    m = pyo.ConcreteModel()
    m.b = pyo.Block([1, 2])
    for given in (None, m.b, pyo.AbstractModel()):
        with pytest.raises(PPRError, match="compare needs a ConcreteModel"):
            compare(given)
