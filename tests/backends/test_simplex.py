"""Our simplex against HiGHS, on the LPs that real searches solve and on degenerate ones."""

import functools
import math

import numpy as np
import pytest
from scipy.optimize import Bounds, LinearConstraint, milp
from scipy.sparse import csr_matrix

from examples import instances
from pyomo_ppr.backends.lasting import LastingLp
from pyomo_ppr.backends.program import Program, RowBuffer
from pyomo_ppr.backends.simplex import Simplex
from pyomo_ppr.maths.clock import Clock
from pyomo_ppr.maths.duality import LinearProgram
from pyomo_ppr.maths.rows import Rows
from pyomo_ppr.relaxation.outer import Outer
from tests import enumerated, structures
from tests.support import optimise, quiet

pytestmark = quiet

SEARCHES = {
    "pooling": lambda: instances.build_model(instances.pooling(2, 3, 3)),
    "blending": lambda: instances.build_model(instances.blending(2)),
    "integers": lambda: enumerated.draw("general", 0).m,
    "functions": lambda: enumerated.draw("functions", 1).m,
    "disjunctions": lambda: enumerated.draw("disjunctions", 1).m,
    "ratios": lambda: structures.planted("ratios", "unit"),
}


def by_highs(lp):
    rows = LinearConstraint(lp.rows.matrix(len(lp.cost)), lp.rows.lower, lp.rows.upper)
    found = milp(lp.cost, constraints=rows, bounds=Bounds(lp.lower, lp.upper))
    return {0: found.fun, 2: math.inf, 3: -math.inf}[found.status]


def ours(lp):
    lasting = LastingLp(Program.of(lp), Clock())
    lasting.simplex = Simplex(lasting.program)  # the interpreted core would not use it
    lasting.rescale()
    lasting.solve(0, math.inf, False)
    return lasting


def agrees(bound, optimum):
    return bound == pytest.approx(optimum, rel=1e-5, abs=1e-5)


@functools.cache
def recorded(name):
    """Return each LP that a search finished, with the bound from its warm start."""
    found, init = [], Outer.__init__

    def recording(outer, *arguments):
        def record(method, *given):
            bound = method(outer, *given)
            if outer.lp.finished or outer.lp.bound == math.inf:
                found.append((outer.rows.program.arrays(), outer.lp.bound))
            return bound

        init(outer, *arguments)
        outer.optimise = functools.partial(record, Outer.optimise)
        outer.probe = functools.partial(record, Outer.probe)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Outer, "__init__", recording)
        without = ["heuristics", "milp", "enumeration", "joint-hull", "tightening", "rlt"]
        optimise(SEARCHES[name](), without=without, node_limit=25)
    return found[:60]


@pytest.mark.parametrize("name", SEARCHES)
def test_the_lps_of_a_search_warm_and_cold(name):
    assert recorded(name)
    for lp, warm_bound in recorded(name):
        optimum, cold = by_highs(lp), ours(lp)
        assert cold.by_own
        assert agrees(warm_bound, optimum) and agrees(cold.bound, optimum)


@pytest.mark.parametrize("name", SEARCHES)
def test_a_row_just_past_the_optimum_makes_a_recorded_lp_infeasible(name):
    for lp, bound in recorded(name)[::6]:
        if math.isfinite(bound):
            side = np.array([bound - 0.01 - abs(bound) / 100])
            cut = Rows.of(csr_matrix(lp.cost), np.array([-np.inf]), side)
            solved = ours(lp._replace(rows=Rows.stack([lp.rows, cut])))
            assert (solved.bound, solved.by_own) == (math.inf, True)


def test_small_whole_data_with_ties_repeated_rows_and_open_columns():
    rng, outcomes = np.random.default_rng(0), set()
    for _ in range(150):
        n, m = rng.integers(2, 9), rng.integers(1, 12)
        matrix = rng.integers(-1, 3, (m, n)) * (rng.random((m, n)) < 0.6)
        matrix = np.vstack([matrix, matrix[:2]]).astype(float)
        level = matrix @ rng.integers(0, 2, n) + (rng.random(len(matrix)) < 0.05)
        floors = np.where(rng.random(len(matrix)) < 0.4, level, -np.inf)
        upper = np.where(rng.random(n) < 0.3, np.inf, 1.0)
        cost = rng.integers(-2, 2, n).astype(float)
        lp = LinearProgram(cost, Rows.of(csr_matrix(matrix), floors, level), np.zeros(n), upper)
        if by_highs(lp._replace(cost=0 * cost)) == math.inf:
            optimum = math.inf
        else:
            far = by_highs(lp._replace(upper=upper.clip(max=1e6)))
            optimum = -math.inf if far < -1e4 else far
        assert agrees(ours(lp).bound, optimum)
        outcomes.add(optimum if math.isinf(optimum) else 0)
    assert outcomes == {-math.inf, 0, math.inf}


def test_a_row_keeps_its_identity_and_origin_as_others_go():
    program, rows = Program(np.ones(2)), RowBuffer()
    for level in range(4):
        rows.add(level % 2, 1.0)
        rows.at_least(level)
        program.append(rows, level, 10 + level)
    identities = list(program.identity[:4])
    program.age[1] = 5
    program.remove(0, 1)
    assert list(program.identity[:3]) == [identities[k] for k in (0, 2, 3)]
    assert list(program.origin[:3]) == [10, 12, 13]
    assert program.arrays().rows.lower.tolist() == [0, 2, 3]
