"""What the solver tells while it runs, and what it may take back."""

import math
from dataclasses import replace

import pytest

from pyomo_ppr.solver import engine
from pyomo_ppr.solver.answers.outcome import Outcome, Status
from pyomo_ppr.solver.decomposition import parts
from tests.solver.decomposition.test_parts import CAMEL, camels
from tests.support import is_optimal, optimise


@pytest.mark.parametrize("error", [TimeoutError, RuntimeError, ValueError, StopIteration])
@pytest.mark.parametrize("stage", ["presolve", "root", "branch", "piecewise", "parts"])
def test_the_callbacks_exception_reaches_the_user(error, stage):
    def callback(progress):
        if progress.stage == stage:
            raise error("mine")

    method = "piecewise" if stage == "piecewise" else "auto"
    with pytest.raises(error, match="mine"):
        optimise(camels(2 if stage == "parts" else 1), callback=callback, method=method)


def test_the_bound_moves_while_a_part_is_solved():
    seen = []
    assert is_optimal(optimise(camels(3), callback=seen.append))
    bounds = [progress.bound for progress in seen if progress.stage == "parts"]
    assert bounds == sorted(bounds) and bounds[-1] <= 3 * CAMEL
    assert len(set(bounds)) > 4


def test_the_incumbent_moves_before_the_last_part_is_solved():
    m, seen = camels(4), []
    for var in (*m.x.values(), *m.y.values()):
        var.value = 2
    optimise(m, callback=seen.append, without=["heuristics"])
    assert len({progress.incumbent for progress in seen if progress.stage == "parts"}) > 2


@pytest.mark.parametrize("liar", ["whole", "part"])
def test_a_milp_solvers_claim_is_withdrawn_across_parts(liar, monkeypatch):
    """The first such solve finds no point, and claims a bound that is far too high."""
    honest, lies = engine.minimise, []

    def minimise(model, settings, clock, start, confirm, *rest):
        if lies or (liar == "part" and len(rest) > 1):
            without = settings.without | (set() if lies else {"heuristics"})
            return honest(model, replace(settings, without=without), clock, start, confirm, *rest)
        lies.append(model)
        return Outcome(Status.NODE_LIMIT, -0.5, proven=-math.inf)

    monkeypatch.setattr(parts.engine, "minimise", minimise)
    results = optimise(camels(2))
    assert lies and is_optimal(results)
    assert results.incumbent_objective == pytest.approx(2 * CAMEL, rel=1e-4)
    assert results.objective_bound <= 2 * CAMEL
