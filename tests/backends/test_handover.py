"""HiGHS takes over an LP on which our simplex proves slow, and goes on from where that was."""

import numpy as np
import pytest
from scipy import optimize, sparse

from pyomo_ppr.backends import lasting
from pyomo_ppr.backends.program import Program
from pyomo_ppr.maths.clock import Clock
from pyomo_ppr.maths.duality import LinearProgram
from pyomo_ppr.maths.floats import COMPILED
from pyomo_ppr.maths.rows import Rows
from tests.support import quiet

pytestmark = [quiet, pytest.mark.skipif(not COMPILED, reason="HiGHS then solves every LP")]


@pytest.mark.parametrize(("slower", "by_own"), [(0.0, False), (1e9, True)])
def test_the_second_solve_is_right_in_either_solver(slower, by_own, monkeypatch):
    for name, value in {"SLOWER": slower, "MOST_LOST_WORK": 0, "SMALLEST_HANDED_OVER": 0}.items():
        monkeypatch.setattr(lasting, name, value)
    rng = np.random.default_rng(0)
    matrix, (first, second) = rng.normal(size=(30, 20)), rng.normal(size=(2, 20))
    rows = Rows.of(sparse.csr_matrix(matrix), np.full(30, -np.inf), np.ones(30))
    program = Program.of(LinearProgram(first, rows, -np.ones(20), np.ones(20)))
    lp = lasting.LastingLp(program, Clock())
    lp.rescale()
    lp.solve(0, np.inf, False)
    np.asarray(program.cost)[:] = second
    expected = optimize.linprog(second, matrix, np.ones(30), bounds=(-1, 1)).fun
    assert expected - 1e-6 < lp.solve(0, np.inf, True) <= expected
    assert lp.by_own == by_own
