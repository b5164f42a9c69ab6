# cython: wraparound=False
"""The LP of a search: a `Program`, the solver that suits it, and the proof of each bound."""

from typing import Any

import cython
import numpy as np

from pyomo_ppr.backends import scaling
from pyomo_ppr.backends.lp import LpSession, work_by_size
from pyomo_ppr.backends.program import Program
from pyomo_ppr.backends.simplex import Simplex
from pyomo_ppr.maths import duality
from pyomo_ppr.maths.clock import Clock
from pyomo_ppr.maths.floats import COMPILED, grown, ints, new_doubles
from pyomo_ppr.maths.polynomial import Array

if not cython.compiled:
    from pyomo_ppr.maths.floats import clip, error, finite, step_work
    from pyomo_ppr.maths.libm import INFINITY, exp, fabs, log

OPTIMAL, INFEASIBLE, UNBOUNDED, STOPPED = 0, 1, 2, 3
CANCELLED, REACH = duality.CANCELLED, duality.REACH
WIDE, HEADROOM, THINNEST = scaling.WIDE, scaling.HEADROOM, scaling.THINNEST
NOISE = 1e-13  # of the largest scaled multiplier: a smaller one is rounding, and spoils a proof
LARGEST_COLD = 6_000  # columns and rows: from no basis, HiGHS solves a larger LP sooner
PIVOTS_PER_LINE = 8  # past this many for each row and column, our simplex is taken to be cycling
# Where our factors fill in, as a discretised ODE's do, HiGHS takes over for good: once our simplex
# has spent this much work beyond so many times what the same pivots would have cost HiGHS.
MOST_LOST_WORK, SLOWER, SMALLEST_HANDED_OVER = 3e5, 3.0, 2_000
SOLVE_WORK = 2  # of the calls around a solve


class LastingLp:
    """Use it with NumPy's warnings off. ``plain`` and ``units`` are as for `LpSession`.

    Our own simplex goes first if it is compiled, and HiGHS takes each LP that it fails on.

    Attributes:
        bound: What the last solve has proven: inf for an infeasible LP, and -inf after a failure.
        finished: Whether ``point`` is that solve's. For an unbounded LP it lies far out.
        slopes: As in `duality.Proof`.
        duals: The multiplier of each row, or the ray that proves the LP infeasible.
    """

    def __init__(
        self, program: Program, clock: Clock, plain: Array | None = None, units: Array | None = None
    ) -> None:
        n = program.n
        self.program, self.clock, self._hints = program, clock, (plain, units)
        self.simplex: Any = Simplex(program) if COMPILED else None
        self._plain, self._units = (
            ints(np.zeros(n) if plain is None else plain),
            new_doubles(n, 1.0),
        )
        if units is not None:
            np.asarray(self._units)[: len(units)] = np.where(np.isnan(units), 1.0, units)
        self._largest = new_doubles(0)
        self.point, self.slopes, self.scale = new_doubles(n), new_doubles(n), new_doubles(n, 1.0)
        self._sizes, self._counts, self.duals = new_doubles(n), new_doubles(n), new_doubles(0)
        self.bound, self.finished, self.cold, self.by_own = -INFINITY, False, True, False
        self._session: LpSession | None = None
        self._loaded_revision = self._loaded_rows = -1
        self._loaded_basis = np.zeros(0, np.intc)
        self.solves = self.failures = self.iterations = 0
        self._lost_work = 0.0

    def rescale(self) -> None:
        """Do as `column_scales` does, for our simplex and the program as it stands."""
        program, rows, wide = self.program, self.program.rows, False
        if self.simplex is None:
            return
        for j in range(program.n):
            width = program.upper[j] - program.lower[j]
            program.widest[j], self._sizes[j] = INFINITY, width
            if width == INFINITY or (self._plain[j] and width > WIDE):
                program.widest[j], self._sizes[j], wide = 0.0, 0.0, True
            elif width <= THINNEST * fabs(program.lower[j]):
                self._sizes[j] = 0.0
        if not wide:
            return
        if len(self._largest) < rows.count:
            self._largest = new_doubles(2 * rows.count)
        for i in range(rows.count):
            largest = 0.0
            for e in range(rows.start[i], rows.start[i + 1]):
                largest = max(largest, fabs(rows.value[e]) * self._sizes[rows.column[e]])
            self._largest[i] = largest
        for j in range(program.n):
            if program.widest[j] == 0:
                headroom = HEADROOM if finite(program.upper[j] - program.lower[j]) else 1.0
                program.widest[j] = headroom * self._typical(j)

    def _typical(self, j: int) -> float:
        """Return the mean move of a column that would matter as much as the rest of a row."""
        program, total, count = self.program, 0.0, 0
        e = program.head[j]
        while e >= 0:
            others, size = self._largest[program.row_of[e]], fabs(program.rows.value[e])
            if others > 0 and size > 0:
                total, count = total + log(others / size), count + 1
            e = program.following[e]
        return exp(total / count) if count else self._units[j]

    def solve(self, pivots: int, cutoff: float, primal: bool) -> float:
        """Return the bound. Stop after so many ``pivots``, unless that is 0, or past the cutoff.

        ``primal`` says that only the cost has changed since the last solve.
        """
        program = self.program
        self.solves += 1
        self.bound, self.finished = -INFINITY, False
        if len(self.duals) < program.rows.count:
            self.duals = grown(self.duals, 2 * program.rows.count)
        if self._lost_work > MOST_LOST_WORK and self.simplex is not None:
            self.simplex, self._loaded_revision = None, -1
        large = self.cold and program.n + program.rows.count > LARGEST_COLD
        self.by_own = self.simplex is not None and not large and self._by_simplex(pivots, cutoff)
        if not self.by_own:
            self.failures += self.simplex is not None and not large
            self._by_highs(pivots, cutoff, primal)
        self.cold = self.cold and not self.finished
        return self.bound

    def _by_simplex(self, pivots: int, cutoff: float) -> bool:
        """Return whether our simplex has settled the LP, or has used up its pivots or the time."""
        simplex, program = self.simplex, self.program
        lines = program.n + program.rows.count
        last = simplex.iterations + (pivots if pivots else PIVOTS_PER_LINE * lines + 100)
        while True:
            outcome = self._run(last - simplex.iterations, cutoff, False)
            if outcome != STOPPED:
                break
            self._prove(1.0)
            if self.bound >= cutoff or (pivots and simplex.iterations >= last):
                return True
            if simplex.iterations >= last:
                return False
            if self.clock.left <= 0:
                return True
            cutoff = INFINITY  # the multipliers of a perturbed problem fell short of it
        if outcome == INFEASIBLE:
            self._prove(0.0)
            self.bound = INFINITY if self.bound > 0 else -INFINITY
            return self.bound > 0
        if outcome == UNBOUNDED:
            self.finished = self._run(last - simplex.iterations, INFINITY, True) == OPTIMAL
        else:
            self.finished = outcome == OPTIMAL
        if self.finished:
            self._prove(1.0)
            if self.bound == -INFINITY and outcome == OPTIMAL:
                simplex.refine_multipliers()
                self._prove(1.0)
        return self.finished

    def _run(self, pivots: int, cutoff: float, far: bool) -> int:
        simplex, program = self.simplex, self.program
        before = simplex.iterations
        outcome = simplex.solve(pivots, cutoff, far)
        self.iterations += simplex.iterations - before
        for j in range(program.n):
            self.point[j] = clip(simplex.level[j], program.lower[j], program.upper[j])
            self.scale[j] = simplex.scale[j] if program.lower[j] < program.upper[j] else 0.0
        work, lines = (
            SOLVE_WORK + step_work() * simplex.take_steps(),
            program.n + program.rows.count,
        )
        self.clock.charge(work)
        if lines > SMALLEST_HANDED_OVER:
            rival = work_by_size(lines, program.rows.entries, simplex.iterations - before)
            self._lost_work = max(self._lost_work + work - SLOWER * rival, 0.0)
        return outcome

    def _prove(self, weight: float) -> None:
        """Do as `duality.prove` does, with the cost at a ``weight`` of 1, or of 0 for a ray."""
        program, rows, simplex, n = self.program, self.program.rows, self.simplex, self.program.n
        total = lost = magnitude = largest = 0.0
        for c in range(n + rows.count):
            largest = max(largest, fabs(simplex.dual[c]) * simplex.unit[c])
        for j in range(n):
            self.slopes[j] = weight * program.cost[j]
            self._sizes[j], self._counts[j] = fabs(self.slopes[j]), 0.0
        for c in range(rows.count + n):
            term = (
                self._row_term(c, NOISE * largest)
                if c < rows.count
                else self._least(c - rows.count)
            )
            if term != 0:
                # The sum is compensated, so its error does not grow with the number of terms.
                grown_total = total + term
                kept = grown_total - total
                lost += (total - (grown_total - kept)) + (term - kept)
                total, magnitude = grown_total, magnitude + fabs(term)
        self.bound = total + lost - error(magnitude, 1) if finite(magnitude) else -INFINITY

    def _row_term(self, i: int, noise: float) -> float:
        """Take a row's multiple off the slopes, and return that multiple of its side."""
        rows, c = self.program.rows, self.program.n + i
        dual = self.simplex.dual[c]
        side = rows.lower[i] if dual > 0 else rows.upper[i]
        if not (fabs(dual) * self.simplex.unit[c] > noise and finite(side)):
            self.duals[i] = 0.0
            return 0.0
        self.duals[i] = dual
        for e in range(rows.start[i], rows.start[i + 1]):
            j, product = rows.column[e], dual * rows.value[e]
            self.slopes[j] -= product
            self._sizes[j] += fabs(product)
            self._counts[j] += 1
        return dual * side

    def _least(self, j: int) -> float:
        """Do as `duality.least_on_box` does, for one column."""
        slope, size = self.slopes[j], self._sizes[j]
        if size == 0:
            return 0.0
        lower, upper = self.program.lower[j], self.program.upper[j]
        doubt = error(size, self._counts[j])
        if not finite(upper - lower) and fabs(slope) <= CANCELLED * size:
            known = (fabs(lower) if finite(lower) else 0.0) + (
                fabs(upper) if finite(upper) else 0.0
            )
            reach = REACH * (1 + known + fabs(self.point[j]))
            lower, upper, doubt = max(lower, -reach), min(upper, reach), max(doubt, fabs(slope))
        low, high = slope - doubt, slope + doubt
        self.slopes[j] = max(low, 0.0) + min(high, 0.0)
        at_lower = (low if lower > 0 else high) * lower
        at_upper = (low if upper > 0 else high) * upper
        return (
            min(at_lower, at_upper) if at_lower == at_lower and at_upper == at_upper else -INFINITY
        )

    def _by_highs(self, pivots: int, cutoff: float, primal: bool) -> None:
        program, session = self.program, self._synchronised(primal)
        before = session.iterations
        solved = session.solve(pivots or None, primal, cutoff)
        self.iterations += session.iterations - before
        self.bound, self.finished = solved.bound, solved.point is not None
        np.asarray(self.scale)[:] = session.scaling.scale
        duals = session.ray if solved.bound == INFINITY else solved.duals
        np.asarray(self.duals)[: program.rows.count] = 0.0 if duals is None else duals
        np.asarray(self.slopes)[:] = 0.0 if solved.proof is None else solved.proof.slopes
        if self.finished:
            np.asarray(self.point)[:] = solved.point
        basis = session.basis()
        if basis is not None:
            np.asarray(program.status)[: len(basis)] = basis
            program.stale = True
        self._loaded_basis = np.zeros(0, np.intc) if basis is None else np.asarray(ints(basis))

    def _synchronised(self, primal: bool) -> LpSession:
        """Bring HiGHS to the program: in place, if its rows and its scales still serve."""
        program = self.program
        session = self._session = self._session or LpSession(self.clock, *self._hints)
        session.clock = self.clock
        basis = None if self.cold or self.simplex is not None else np.asarray(program.basis())
        lower, upper = np.array(program.lower), np.array(program.upper)
        if self._loaded_revision == program.revision and session.fits(lower, upper):
            if program.rows.count > self._loaded_rows:
                session.add_rows(program.rows.block(self._loaded_rows))
            if not primal:
                session.set_bounds(lower, upper)
            if not np.array_equal(session.lp.cost, program.cost):
                session.set_cost(np.array(program.cost))
            known = len(self._loaded_basis)
            if basis is not None and not (known and (basis[:known] == self._loaded_basis).all()):
                session.set_basis(basis)
        else:
            session.load(program.arrays(), basis)
        self._loaded_revision, self._loaded_rows = program.revision, program.rows.count
        return session
