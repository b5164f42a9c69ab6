"""Models on which a release gave a wrong answer, hung, or left HiGHS unusable."""

import math
import multiprocessing
import subprocess
import sys
from pathlib import Path

import pyomo.environ as pyo
import pytest
from pyomo.gdp import Disjunction

import pyomo_ppr
from benchmarks import large_inputs
from benchmarks.runners import solve_ppr
from tests.support import is_valid, model, optimise

CLOSED = "convergenceCriteriaSatisfied"
FREE = (None, None)

each_method = pytest.mark.parametrize("method", ["auto", "hull", "piecewise"])


def minimum(objective, *rows, **variables):
    return model(objective, *rows, sense=pyo.minimize, **variables)


def integer(lower, upper):
    return pyo.Var(domain=pyo.Integers, bounds=(lower, upper))


def big_m(size):
    return minimum(
        lambda m: -m.x * m.y - 100 * m.b,
        lambda m: m.x + size * m.b <= 1 + size,
        x=(0, 10),
        y=(0, 1),
        b=integer(0, 1),
    )


def huge_integer_range():
    return minimum(
        lambda m: -1.57 * m.n,
        lambda m: (
            -0.000183 * m.k**2 * (m.x - 45.8319802) / m.n**3 - 1.4575 * m.x >= -160.397818690585
        ),
        x=(0, 100),
        n=integer(1, 1001),
        k=integer(-10_000, 9_990_000),
    )


def steep_equation():
    return minimum(
        lambda m: 0.001018 * m.x,
        lambda m: 1130000 / m.x**2 <= 14.65257413446314,
        lambda m: 1.84 * m.x**2 - 0.00317 * m.x + 1.07 / m.x**3 == 156089.0564651382,
        x=(1, 1000),
    )


def wide_disjuncts():
    m = minimum(lambda m: m.z - m.x * m.y, x=(0, 10), y=(0, 1e9), z=(0, 1e9))
    m.choice = Disjunction(expr=[[m.x * m.y <= 3, m.z <= 1], [m.x * m.y <= m.z + 1, m.z >= 5]])
    return m


OPTIMA = {
    "a high power on a lopsided box": (lambda: minimum(lambda m: m.x - m.x**5, x=(-1e4, 2)), -30),
    "a cube on a huge box": (
        lambda: minimum(lambda m: m.x - m.x**3, x=(-1e9, 1)),
        -2 / math.sqrt(27),
    ),
    "an objective that spans many orders": (
        lambda: minimum(
            lambda m: 131 / m.x + 0.537 * m.n**4 / m.x**2 + 1.46e-6 * m.x**3 + 4.38e-6 * m.n,
            x=(100, 100.001),
            n=integer(-10_000, 9_990_000),
        ),
        1.31 + 1.46,
    ),
    "a big-M of 1e12": (lambda: big_m(1e12), -101),
    "a big-M of 1e7": (lambda: big_m(1e7), -101),
    "a huge integer range": (huge_integer_range, -1.57 * 1001),
    "a steep equation": (
        steep_equation,
        0.001018 * (0.00317 + math.sqrt(0.00317**2 + 7.36 * 156089.0564651382)) / 3.68,
    ),
    "wide boxes in Disjuncts": (wide_disjuncts, -3),
    "huge bounds on linear variables": (
        lambda: model(
            lambda m: m.z - m.w,
            lambda m: m.z - m.w == m.x * m.y,
            lambda m: m.x + m.y <= 4,
            x=(0, 3),
            y=(0, 3),
            z=(-1e10, 1e10),
            w=(-1e10, 1e10),
        ),
        4,
    ),
}


@each_method
@pytest.mark.parametrize("case", OPTIMA)
def test_the_optimum_at_an_awkward_scale(case, method):
    build, optimum = OPTIMA[case]
    m = build()
    results = optimise(m, method=method)
    assert results.termination_condition.name == CLOSED
    assert is_valid(results.objective_bound, optimum, m)
    assert pyo.value(m.obj) == pytest.approx(optimum, rel=2e-4)


@pytest.mark.parametrize("case", OPTIMA)
def test_no_step_removes_the_optimum_when_heuristics_are_off(case):
    build, optimum = OPTIMA[case]
    m = build()
    results = solve_ppr(m, without=["heuristics"], node_limit=200)
    assert is_valid(results.objective_bound, optimum, m)


@pytest.mark.parametrize(
    ("case", "formulation", "partitions"),
    [
        ("a huge integer range", "ppr", 1),
        ("a steep equation", "hull", 3),
        ("wide boxes in Disjuncts", "ppr", 2),
    ],
)
def test_compare_gives_a_valid_bound_or_none(case, formulation, partitions):
    build, optimum = OPTIMA[case]
    m = build()
    (run,) = pyomo_ppr.compare(m, [formulation], partitions, progress=False)
    assert not run.status.startswith(("infeasible", "failed"))
    assert run.bound is None or is_valid(run.bound, optimum, m)
    assert run.lp_bound is None or is_valid(run.lp_bound, optimum, m)


def test_a_big_m_buys_no_slack_in_a_report():
    m = big_m(1e7)
    m.x.value, m.y.value, m.b.value = 10, 1, 1
    assert not pyomo_ppr.report(m).feasible
    m.x.value = 1
    assert pyomo_ppr.report(m).feasible


def test_a_large_constant_hides_no_improvement():
    def cost(x, y):
        return (x - 7.3) ** 2 * y - x * y

    m = minimum(lambda m: 1e12 + cost(m.x, m.y), x=integer(-20, 20), y=integer(1, 3))
    results = optimise(m, rel_gap=0, abs_gap=0.5)
    best = min(cost(x, y) for x in range(-20, 21) for y in (1, 2, 3))
    assert results.termination_condition.name == CLOSED
    assert cost(m.x.value, m.y.value) <= best + 0.5
    assert results.objective_bound - 1e12 <= best + 1e-3


def test_a_flat_valley_has_no_optimum():
    m = minimum(lambda m: m.x**2 - 2 * m.x * m.y + m.y**2 - m.x, x=FREE, y=FREE)
    results = optimise(m, node_limit=200)
    assert results.termination_condition.name != CLOSED
    assert results.objective_bound == -math.inf


def test_a_shallow_ray_is_unbounded():
    m = minimum(
        lambda m: m.x * m.y + 1e6 * m.z - 1e-4 * m.t, x=(0, 1), y=(0, 1), z=(0, None), t=(0, None)
    )
    assert optimise(m).termination_condition.name == "unbounded"


@pytest.mark.parametrize(
    "options",
    [
        {"solve_relaxation": True},
        {"objective_bound": -1e3},
        {"user_objective_scale": 4},
        {"user_objective_scale": -4},
        {"user_bound_scale": 3},
    ],
    ids=str,
)
def test_a_milp_option_never_changes_what_optimal_means(options):
    m = model(
        lambda m: m.x * m.n + m.y * m.k,
        lambda m: m.x + 2 * m.n + m.y + 3 * m.k <= 12.5,
        x=(0, 5),
        y=(0, 6),
        n=integer(0, 5),
        k=integer(0, 4),
    )
    optimum = 18  # x = 4.5 and n = 4
    try:
        results = optimise(m, method="piecewise", milp_options=options)
    except pyomo_ppr.PPRError as error:
        assert next(iter(options)) in str(error)
    else:
        assert is_valid(results.objective_bound, optimum, m)
        assert results.incumbent_objective == pytest.approx(optimum, rel=2e-4)


@pytest.mark.parametrize(
    ("build", "size", "optimum"),
    [
        (large_inputs.power, 1000, -0.999 * 1000 ** (-1 / 999)),
        (large_inputs.nested_sums, 100, -3 * sum(0.999**k for k in range(1, 101))),
        (large_inputs.shared_expressions, 22, -0.25),
        (large_inputs.polynomial, 200, None),
    ],
)
def test_a_deep_or_high_degree_model_closes(build, size, optimum):
    if optimum is None:
        grid = (step / 500 - 1 for step in range(1001))
        optimum = min(sum((-1) ** (k // 2) * x**k / k for k in range(1, 201)) for x in grid)
    m = build(size)
    results = optimise(m)
    assert results.termination_condition.name == CLOSED
    assert is_valid(results.objective_bound, optimum, m)
    assert results.incumbent_objective == pytest.approx(optimum, rel=2e-4)


def test_an_absurd_degree_is_refused():
    with pytest.raises(pyomo_ppr.PPRError, match="degree"):
        optimise(large_inputs.power(100_000))


@pytest.mark.parametrize(
    "build",
    [
        large_inputs.open_costs,
        large_inputs.quotients,
        large_inputs.linear_logic,
        large_inputs.many_rows,
    ],
)
def test_no_time_at_all_ends_a_large_solve_with_no_claim(build):
    results = optimise(build(400), time_limit=0)
    assert results.termination_condition.name == "maxTimeLimit"
    assert results.objective_bound == -math.inf


# HiGHS's scheduler is global, so each of these needs a process in which it has not started.
PRELUDE = """
import faulthandler, multiprocessing
from concurrent.futures import ProcessPoolExecutor
from functools import partial
import pyomo.environ as pyo, pyomo_ppr
from tests.support import model, on_a_line, optimise, transformation

def forked():
    # A worker that hangs ends itself.
    context, ending = multiprocessing.get_context("fork"), faulthandler.dump_traceback_later
    return ProcessPoolExecutor(1, context, partial(ending, 30, exit=True))

def users_own(threads):
    m = model(lambda m: m.x + m.n, lambda m: m.x + 2 * m.n <= 4.5, x=(0, 1),
              n=pyo.Var(domain=pyo.Integers, bounds=(0, 9)))
    pyo.SolverFactory("highs").solve(m, options={"threads": threads})
    assert abs(m.obj() - 2.5) < 1e-6

def ours(**options):
    assert abs(optimise(on_a_line(), **options).incumbent_objective - 6.25) < 1e-3

def bound_by_lp():
    m = model(lambda m: m.x * m.y, lambda m: m.x + m.y <= 4, lambda m: m.x - m.y <= 1,
              lambda m: m.y - m.x <= 1, lambda m: m.x + m.y >= 0, x=(None, None), y=(None, None))
    transformation("ppr").apply_to(m)
"""
THREADS = """
ours(); users_own(1); ours(method="piecewise", threads=2); users_own(3)
ours(method="piecewise"); bound_by_lp(); users_own(2)
"""
FORK = """
users_own(2)
with forked() as pool:
    (run,) = pyomo_ppr.compare(on_a_line(), ["ppr"], 2, executor=pool, progress=False)
assert abs(run.bound - 6.25) < 1e-6
users_own(2)
with forked() as pool:
    pool.submit(ours, method="piecewise").result()
"""
CAN_FORK = "fork" in multiprocessing.get_all_start_methods()


@pytest.mark.parametrize("use", ["threads", "fork"][: 1 + CAN_FORK])
def test_highs_stays_usable(use):
    script = {"threads": THREADS, "fork": FORK}[use]
    command = [sys.executable, "-c", PRELUDE + script]
    root = Path(__file__).parents[1]
    done = subprocess.run(command, cwd=root, capture_output=True, text=True, timeout=120)
    assert done.returncode == 0, done.stdout + done.stderr


@pytest.mark.parametrize("spelling", range(3))
def test_a_comparison_that_only_rounding_decides_is_refused(spelling):
    """Pyomo finds the sides equal at n = 1, and 1e-20 apart at n = 2."""
    m = pyo.ConcreteModel()
    m.n = pyo.Var(domain=pyo.Integers, bounds=(1, 2))
    more, less = 2 - m.n + 1e-20, 2 - m.n
    branches = [(more <= less, 1, -1), (less < more, -1, 1), (more == less, 1, -1)]
    m.cost = pyo.Objective(expr=pyo.Expr_if(*branches[spelling]))
    with pytest.raises(pyomo_ppr.PPRError, match="'cost'.*differ only by 1e-20"):
        optimise(m)
