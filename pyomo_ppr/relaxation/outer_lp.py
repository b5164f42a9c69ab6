# cython: wraparound=False
"""The outer LP at a node: rounds of cuts, violation scores, reduced costs, probes and OBBT."""

from typing import Any

import cython
import numpy as np

from pyomo_ppr import parameters
from pyomo_ppr.backends.lasting import LastingLp
from pyomo_ppr.backends.program import RowBuffer
from pyomo_ppr.bounds.obbt import Obbt
from pyomo_ppr.events import Separated
from pyomo_ppr.maths.clock import Clock
from pyomo_ppr.maths.floats import ints, new_ints
from pyomo_ppr.relaxation.base import Relaxation
from pyomo_ppr.relaxation.handlers.base import Scores
from pyomo_ppr.relaxation.outer_rows import OuterRows

if not cython.compiled:
    from pyomo_ppr.maths.floats import error, finite, step_work, up
    from pyomo_ppr.maths.libm import INFINITY, fabs

BY_LP, LEFT_OUT = -2, 2  # as for `Domain` and `OuterRows`
CUTOFF_ROW = -3  # its origin
CUT_DEPTH, LEAST_ROUND_GAIN = parameters.CUT_DEPTH, parameters.LEAST_ROUND_GAIN
THINNEST = 1e-7  # of a value: an LP solver sees no smaller change of it
NARROWEST = 1e-9  # of its size: a narrower range is not tightened
STEPS_PER_ENTRY = 4  # of work, for a round of cuts and scores


class OuterLp(Relaxation):
    """`Outer` finds the handlers, and gives them to `assemble`."""

    def assemble(self, handlers: list[Any], disjunctions: Any, own: Any, nonconvex: Any) -> None:
        model = self.model
        self.handlers, self.disjunctions = handlers, disjunctions
        self._has_disjunctions, self._constant = bool(disjunctions), model.constant
        self.rows = OuterRows(model, self.domain, handlers, own, disjunctions.kinds)
        self.plain = np.arange(self.rows.program.n) < model.n
        self.plain[model.factors] = False
        self.lp = LastingLp(self.rows.program, self.clock, self.plain, model.units)
        self._obbt, self._buffer, self._saved = Obbt(self.lp), RowBuffer(), new_ints(0)
        self._violations = Scores(self.domain, self.z, nonconvex)
        self.scores = self._violations.total
        watched = np.zeros(model.width, bool)
        for handler in handlers:
            watched[handler.watching[1]] |= handler is not disjunctions
        self._watched, self._integer = ints(watched), ints(model.integer)
        self.fbbt_rounds = parameters.NODE_PROPAGATION_ROUNDS
        self.strong_candidates = parameters.STRONG_BRANCHING_CANDIDATES

    def in_full(self, bound: float) -> float:
        """Return a bound on the objective, given one on the LP's, which has no constant."""
        if not finite(bound) or self._constant == 0:
            return bound
        return bound + self._constant - error(fabs(bound) + fabs(self._constant), 0)

    def less_constant(self, cutoff: float) -> float:
        return cutoff - self._constant + error(fabs(cutoff) + fabs(self._constant), 0)

    def optimise(self, cutoff: float, rounds: int) -> float:
        lp, program, enough = self.lp, self.rows.program, self.less_constant(cutoff)
        self.rows.synchronise()
        lp.rescale()
        lp.solve(0, enough, False)
        best, self.final = -INFINITY, False
        for done in range(rounds + 1):
            bound = self.in_full(lp.bound)
            gain, best = bound - best, max(best, bound)
            if not lp.finished or best >= cutoff or done == rounds:
                break
            if gain < LEAST_ROUND_GAIN * min(cutoff - best, fabs(best)):
                break
            before = program.rows.count
            self.separate_into_program(lp.point, lp.scale)
            if program.rows.count == before:
                self.final = True
                break
            if lp.solve(0, enough, False) == -INFINITY and not lp.finished and lp.clock.left > 0:
                # The new cuts are more than the LP solver can hold; a point without them will do.
                program.remove(before, -1)
                lp.solve(0, INFINITY, False)
                self.final = True
                break
        self.has_point = lp.finished and best < cutoff
        if self.has_point:
            self._score()
            self._fix_by_reduced_costs(enough)
        return best

    def read_point(self, columns: Any) -> None:
        """Put a point of the LP into ``z``, with each local column as it is within its Disjunct."""
        self.z[:] = columns[: self.domain.width]
        if self._has_disjunctions:
            self.disjunctions.divide_by_indicators()

    def separate_into_program(self, columns: Any, scale: Any) -> None:
        """Add the cuts for a point that a solver with these scales of the columns would see."""
        program, first = self.rows.program, self.rows.program.rows.count
        self.read_point(columns)
        for origin in range(len(self.handlers)):
            handler = self.handlers[origin]
            self._buffer.clear()
            handler.separate(self._buffer)
            cuts = self.rows.homogeniser.apply(self._buffer)
            for k in range(cuts.count):
                level = visible = 0.0
                for e in range(cuts.start[k], cuts.start[k + 1]):
                    j, value = cuts.column[e], cuts.value[e]
                    level += value * columns[j]
                    visible = max(visible, fabs(value) * max(scale[j], THINNEST * fabs(columns[j])))
                if max(cuts.lower[k] - level, level - cuts.upper[k]) > CUT_DEPTH * visible:
                    program.append(cuts, k, origin)
        self.clock.charge(step_work() * STEPS_PER_ENTRY * program.rows.entries)
        if self.events.detailed:
            self.events.emit(Separated(self.domain.box(), program.rows.block(first)))

    def _score(self) -> None:
        lp, rows, scores = self.lp, self.rows.program.rows, self._violations
        self.read_point(lp.point)
        for j in range(self.domain.width):
            scores.prices[j] = fabs(lp.program.cost[j])
        for i in range(rows.count):
            if lp.duals[i] != 0:
                for e in range(rows.start[i], rows.start[i + 1]):
                    if rows.column[e] < self.domain.width:
                        scores.prices[rows.column[e]] += fabs(lp.duals[i] * rows.value[e])
        for any_side in range(2):
            scores.clear()
            scores.any_side = any_side == 1
            for handler in self.handlers:
                handler.score(scores)
            if scores.finish():
                break
        self.clock.charge(step_work() * STEPS_PER_ENTRY * rows.entries)

    def _fix_by_reduced_costs(self, enough: float) -> None:
        lp, program, domain = self.lp, self.rows.program, self.domain
        room = enough - lp.bound + error(fabs(enough) + fabs(lp.bound), 1)
        if not 0 <= room < INFINITY:
            return
        for j in range(domain.width):
            slope = lp.slopes[j]
            if slope != 0 and self.rows.kinds[j] != LEFT_OUT:
                reach = up(room / fabs(slope), 1)
                cap = j if slope > 0 else domain.width + j
                value = up(reach + (program.lower[j] if slope > 0 else -program.upper[j]), 1)
                if value < domain.caps[cap]:
                    domain.cap(cap, value, BY_LP)

    def snapshot(self, whole: bool) -> Any:
        return self.rows.snapshot(whole, parameters.OLDEST_CUT)

    def _save_basis(self) -> int:
        program = self.rows.program
        size = program.n + program.rows.count
        if len(self._saved) < size:
            self._saved = new_ints(2 * size)
        self._saved[:size] = program.status[:size]
        return size

    def probe(self, cutoff: float, pivots: int) -> float:
        size = self._save_basis()
        self.rows.synchronise()
        bound = self.lp.solve(pivots, self.less_constant(cutoff), False)
        self.rows.program.set_basis(self._saved[:size])
        return self.in_full(bound)

    def add_cutoff_row(self, cutoff: float) -> None:
        """Keep the LP's objective within the cutoff."""
        program = self.rows.program
        self._buffer.clear()
        for j in range(self.domain.width):
            if program.cost[j] != 0:
                self._buffer.add(j, program.cost[j])
        if cutoff < INFINITY and self._buffer.entries:
            self._buffer.close(-INFINITY, self.less_constant(cutoff))
            program.append(self._buffer, 0, CUTOFF_ROW)

    def obbt(self, cutoff: float, clock: Clock, columns: Any) -> None:
        lp, obbt, domain = self.lp, self._obbt, self.domain
        self.rows.synchronise()
        lp.rescale()
        if columns is None:
            factors = self.model.factors
            order = np.argsort(-np.asarray(self.scores)[factors], kind="stable")
            self._choose(ints(factors[order]), False)
        else:
            self._choose(ints(columns), True)
        size = self._save_basis()
        self.add_cutoff_row(cutoff)
        lp.clock = clock
        try:
            feasible = obbt.run(parameters.LEAST_TIGHTENING, INFINITY)
        finally:
            lp.clock = self.clock
            lp.program.remove(size - lp.program.n, -1)
            lp.program.set_basis(self._saved[:size])
        if not feasible:
            domain.rule_out(-1, BY_LP, -1)
        for k in range(obbt.count):
            domain.tighten(obbt.columns[k], obbt.floors[2 * k], -obbt.floors[2 * k + 1], BY_LP)

    def _choose(self, columns: Any, all_wanted: bool) -> None:
        """List for OBBT the columns whose bounds matter, and can move."""
        domain, obbt = self.domain, self._obbt
        obbt.count = 0
        for k in range(len(columns)):
            j = columns[k]
            lower, upper = domain.lower(j), domain.upper(j)
            wanted = all_wanted or self._watched[j] or upper - lower == INFINITY
            least = 1.0 if self._integer[j] else NARROWEST * min(max(-lower, upper), 1e9)
            present = self.rows.kinds[j] != LEFT_OUT and not domain.is_off(domain.owner[j])
            if wanted and present and upper - lower > least:
                obbt.columns[obbt.count] = j
                obbt.count += 1
