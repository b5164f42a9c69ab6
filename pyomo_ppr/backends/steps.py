"""The LPs of a local search: like in pattern, scaled already, and wanted for their points alone."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from pyomo_ppr.backends.lp import LpSession
from pyomo_ppr.backends.program import Program
from pyomo_ppr.backends.simplex import Simplex
from pyomo_ppr.maths.duality import LinearProgram
from pyomo_ppr.maths.floats import COMPILED, step_work
from pyomo_ppr.maths.polynomial import Array

_LARGEST = 2_500  # columns and rows: HiGHS is faster on a larger LP whose every entry changes
_PIVOTS_PER_LINE = 3  # past this many for each row and column, HiGHS takes over
_OPTIMAL = 0  # as for `Simplex`
_CALL_WORK = 100  # of building one of these LPs


class StepLps:
    """Each solve starts from the basis of the last, and is charged to the session's clock."""

    def __init__(self, session: LpSession) -> None:
        self._session = session
        self._basis: Any = None
        self._own: tuple[Program, Simplex] | None = None

    def solve(self, lp: LinearProgram) -> Array | None:
        """Return an optimal point, if one is found."""
        small = COMPILED and len(lp.cost) + lp.rows.size <= _LARGEST
        point = self._by_simplex(lp) if small else None
        if point is None:
            point, self._basis = self._session.solve_as_given(lp, self._basis)
        return point

    def _by_simplex(self, lp: LinearProgram) -> Array | None:
        if self._own is None:
            program = Program.of(lp)
            np.asarray(program.widest)[:] = 1.0
            self._own = program, Simplex(program)
        program, simplex = self._own
        program.renumber(lp)
        outcome = simplex.solve(_PIVOTS_PER_LINE * (program.n + lp.rows.size) + 50, math.inf, False)
        self._session.clock.charge(_CALL_WORK + step_work() * simplex.take_steps())
        return np.asarray(simplex.level)[: program.n].copy() if outcome == _OPTIMAL else None
