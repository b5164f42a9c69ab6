"""Local solves, against a published optimum."""

import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pyomo.environ as pyo
import pytest

from pyomo_ppr.backends import interior, sqp
from pyomo_ppr.backends.nlp import Callbacks
from pyomo_ppr.maths.clock import Clock
from pyomo_ppr.model.derivatives import Derivatives
from pyomo_ppr.solver.heuristics.subproblem import Subproblem
from tests.structures import numbered
from tests.support import is_optimal, least, model, optimise

needs_uno = pytest.mark.skipif(not sqp.is_available(), reason="unopy has no wheel here")
needs_pounce = pytest.mark.skipif(not interior.is_available(), reason="POUNCE has no wheel here")


def by_sqp(problem, clock):
    return sqp.solve(problem, np.zeros(problem.size), 100, clock)


def by_interior_points(problem, clock):
    return interior.solve(
        Callbacks(problem), np.zeros(problem.size), 100, clock, interior.Style.IPOPT
    )


each_method = pytest.mark.parametrize(
    "solve",
    [pytest.param(by_sqp, marks=needs_uno), pytest.param(by_interior_points, marks=needs_pounce)],
)


def problem_71():
    """Hock and Schittkowski's problem 71 from its usual start, and the places of its variables."""
    m = model(
        lambda m: m.a * m.d * (m.a + m.b + m.c_) + m.c_,
        lambda m: m.a * m.b * m.c_ * m.d >= 25,
        lambda m: m.a**2 + m.b**2 + m.c_**2 + m.d**2 == 40,
        sense=pyo.minimize,
        **dict.fromkeys(("a", "b", "c_", "d"), (1, 5)),
    )
    own, *places = numbered(m, m.a, m.b, m.c_, m.d)
    start = np.zeros(own.n)
    start[places] = 1, 5, 5, 1
    return Subproblem(own, Derivatives(own), own.complete(start), own.box), places


@each_method
def test_each_method_reaches_the_optimum(solve):
    problem, places = problem_71()
    end = solve(problem, Clock())
    assert problem.point(end)[places] == pytest.approx([1, 4.743, 3.82115, 1.37941], abs=1e-4)


@each_method
def test_a_spent_budget_ends_the_solve(solve):
    problem, _ = problem_71()
    whole, short = Clock(), Clock(budget=1)
    for clock in (whole, short):
        solve(problem, clock)
    assert 0 < short.work < 0.7 * whole.work


@each_method
@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGINT])
def test_a_signal_reaches_its_handler(number, solve, monkeypatch):
    problem, _ = problem_71()
    jacobian, calls = problem.jacobian, []

    def signalling(u):
        calls.append(u)
        if len(calls) == 3:
            signal.raise_signal(number)
        return jacobian(u)

    def handler(*_):
        raise SystemExit

    monkeypatch.setattr(problem, "jacobian", signalling)
    before = signal.signal(number, handler)
    try:
        with pytest.raises(SystemExit):
            solve(problem, Clock())
        assert signal.getsignal(number) is handler
    finally:
        signal.signal(number, before)


DENSE_SOLVE = """
import numpy as np
import pyomo.environ as pyo
from pyomo_ppr.backends import sqp
from pyomo_ppr.maths.clock import Clock
from pyomo_ppr.model.derivatives import Derivatives
from pyomo_ppr.solver.heuristics.subproblem import Subproblem
from tests.structures import numbered

m, rng = pyo.ConcreteModel(), np.random.default_rng(0)
m.x = pyo.Var(range(200), bounds=(-1, 1))
m.rows = pyo.ConstraintList()
for _ in range(190):
    a, b, c, d = (m.x[int(k)] for k in rng.choice(200, 4, replace=False))
    m.rows.add(a + 0.7 * b - 0.4 * c + 0.9 * d + 0.1 * a * b == 0.01)
m.cost = pyo.Objective(expr=sum(x**2 for x in m.x.values()))
(own,) = numbered(m)
problem = Subproblem(own, Derivatives(own), np.zeros(own.n), own.box)
sqp.solve(problem, np.zeros(problem.size), 3, Clock())
print("done")
"""


@needs_uno
def test_a_growing_workspace_prints_nothing():
    root = Path(__file__).parents[2]
    command = [sys.executable, "-c", DENSE_SOLVE]
    done = subprocess.run(command, cwd=root, capture_output=True, text=True, check=True)
    assert (done.stdout, done.stderr) == ("done\n", "")


STEEP_SOLVE = """
import os
import numpy as np
from pyomo_ppr.backends import interior
from pyomo_ppr.maths.clock import Clock

pounce = interior.library()
x, y = pounce.NlExpr.vars(2)
program = pounce.build_nl_problem(2, 1e9 * (x - 1) ** 4 + 1e12 * (y - x**2) ** 4)
interior.solve(program, np.array([30.0, -4.0]), 300, Clock(), interior.Style.IPOPT)
print(os.environ.get("RUST_LOG"))
"""


@needs_pounce
def test_a_steep_objective_logs_nothing_and_leaves_the_environment(monkeypatch):
    monkeypatch.delenv("RUST_LOG", raising=False)
    command, root = [sys.executable, "-c", STEEP_SOLVE], Path(__file__).parents[2]
    done = subprocess.run(command, cwd=root, capture_output=True, text=True, check=True)
    assert (done.stdout, done.stderr) == ("None\n", "")


@pytest.mark.parametrize("missing", [["unopy"], ["pounce"], ["unopy", "pounce"]], ids=str)
def test_the_solver_works_without_the_nlp_solvers(missing, monkeypatch):
    for name in missing:
        monkeypatch.setitem(sys.modules, name, None)
    m = least(lambda m: m.x + 4 * m.y, lambda m: m.x * pyo.sqrt(m.y) == 8, x=(1, 9), y=(0.1, 9))
    results = optimise(m)
    assert is_optimal(results)
    assert results.incumbent_objective == pytest.approx(12, rel=1e-4)
