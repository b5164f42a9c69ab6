"""Local solves, against a published optimum."""

import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pyomo.environ as pyo
import pytest

from pyomo_ppr.backends import nlp
from pyomo_ppr.maths.clock import Clock
from pyomo_ppr.model.derivatives import Derivatives
from pyomo_ppr.solver.heuristics.subproblem import Subproblem
from tests.structures import numbered
from tests.support import is_optimal, least, model, optimise

needs_uno = pytest.mark.skipif(not nlp.is_available(), reason="unopy has no wheel here")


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


@needs_uno
@pytest.mark.parametrize("barrier", [False, True])
def test_each_method_reaches_the_optimum(barrier):
    problem, places = problem_71()
    end = nlp.solve(problem, np.zeros(problem.size), barrier, 100, Clock())
    assert problem.point(end)[places] == pytest.approx([1, 4.743, 3.82115, 1.37941], abs=1e-4)


@needs_uno
def test_a_spent_budget_ends_the_solve():
    problem, _ = problem_71()
    whole, short = Clock(), Clock(budget=1)
    for clock in (whole, short):
        nlp.solve(problem, np.zeros(problem.size), True, 100, clock)
    assert 0 < short.work < whole.work / 3


@needs_uno
@pytest.mark.parametrize("barrier", [False, True])
@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGINT])
def test_a_signal_reaches_its_handler(number, barrier, monkeypatch):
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
            nlp.solve(problem, np.zeros(problem.size), barrier, 100, Clock())
        assert signal.getsignal(number) is handler
    finally:
        signal.signal(number, before)


DENSE_SOLVE = """
import numpy as np
import pyomo.environ as pyo
from pyomo_ppr.backends import nlp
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
nlp.solve(problem, np.zeros(problem.size), False, 3, Clock())
print("done")
"""


@needs_uno
def test_a_growing_workspace_prints_nothing():
    root = Path(__file__).parents[2]
    command = [sys.executable, "-c", DENSE_SOLVE]
    done = subprocess.run(command, cwd=root, capture_output=True, text=True, check=True)
    assert (done.stdout, done.stderr) == ("done\n", "")


def test_the_solver_works_without_uno(monkeypatch):
    monkeypatch.setitem(sys.modules, "unopy", None)
    m = least(lambda m: m.x + 4 * m.y, lambda m: m.x * pyo.sqrt(m.y) == 8, x=(1, 9), y=(0.1, 9))
    results = optimise(m)
    assert is_optimal(results)
    assert results.incumbent_objective == pytest.approx(12, rel=1e-4)
