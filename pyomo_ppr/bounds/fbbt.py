# cython: wraparound=False
"""Feasibility-based bound tightening (FBBT) on a `Domain`, starting from what has changed.

Each derived bound is moved outwards by its rounding error.
"""

from typing import Any

import cython
import numpy as np

from pyomo_ppr.bounds.constraints import Constraints
from pyomo_ppr.bounds.domain import Domain
from pyomo_ppr.maths.clock import Clock
from pyomo_ppr.maths.floats import doubles, ints, new_doubles, new_ints
from pyomo_ppr.model import box as boxes
from pyomo_ppr.model.box import Box
from pyomo_ppr.model.model import Model

if not cython.compiled:
    from pyomo_ppr.maths.floats import error, step_work
    from pyomo_ppr.maths.libm import INFINITY, fabs
    from pyomo_ppr.maths.ranges import factor, power, roots, times

ROWS, TERMS, FUNCTIONS, FAMILIES = range(4)
CROSSING = boxes.CROSSING
RUNAWAY = 1e12  # an open range whose finite end is pushed past this is of no use to an LP
FUNCTION_STEPS = 60  # of work, for the image or the preimage under a function
START_WORK, ARRAY_WORK = 30, 0.02  # of taking a box, and of each of its columns
STEPS_PER_LOOK = 200_000  # of work, between two looks at the clock


class Fbbt:
    """The ``constraints`` are numbered by kind, and those numbers are the domain's reasons.

    Use it with NumPy's warnings off.
    """

    def __init__(self, model: Model, clock: Clock) -> None:
        self.domain, self.clock = Domain(model), clock
        own = self.constraints = Constraints(model)
        self._first, self._owner = ints(own.first), ints(own.owner)
        self._watch_start, self._watchers = ints(own.watch_start), ints(own.watchers)
        self._row_start, self._least_at = ints(own.row_start), ints(own.least_at)
        self._sizes, self._limits = doubles(own.sizes), doubles(own.limits)
        table = model.table
        self._term_start = ints(np.append(table.starts, len(table.variables)))
        self._factors, self._exponents = ints(table.variables), ints(table.exponents)
        longest = int(table.counts.max(initial=0)) + 1
        self._before_low, self._before_high = new_doubles(longest), new_doubles(longest)
        self._arguments, self._results = ints(own.arguments), ints(own.results)
        self._functions = own.functions
        self._family_start, self._sources = ints(own.family_start), ints(own.sources)
        self._copies, self._indicators = ints(own.copies), ints(own.indicators)
        count = own.first[4]
        self._queue, self._queued = new_ints(count), new_ints(count)
        self._head, self._waiting = new_ints(4), new_ints(4)
        self._constant, self._objective = model.constant, own.first[TERMS] - 1
        self._read = self._steps = 0
        self._has_run_away = False

    def set_cutoff(self, cutoff: float) -> None:
        """Keep only the points whose objective is at most this."""
        limit = cutoff - self._constant + error(fabs(cutoff) + fabs(self._constant), 1)
        if limit < INFINITY:
            self._enqueue(self._objective)
        self._limits[self._objective] = limit

    def start_from(self, box: Box, settled: Box | None) -> None:
        """Give the domain a box, as changes to one on which there is nothing to propagate."""
        domain = self.domain
        domain.empty = False
        domain.assign(box if settled is None else settled)
        domain.settle()
        if settled is None:
            self._start_afresh()
        else:
            domain.assign(box)
            self._normalise_changes()
        self.clock.charge(START_WORK + ARRAY_WORK * domain.width)

    def _start_afresh(self) -> None:
        for j in range(self.domain.width):
            self.domain.normalise(j)
        for constraint in range(self._first[4]):
            self._enqueue(constraint)

    def _normalise_changes(self) -> None:
        for k in range(self.domain.depth):
            self.domain.normalise(self.domain.changed[k] % self.domain.width)

    def _enqueue(self, constraint: int) -> None:
        if not self._queued[constraint]:
            kind = 0
            while constraint >= self._first[kind + 1]:
                kind += 1
            size = self._first[kind + 1] - self._first[kind]
            place = (self._head[kind] + self._waiting[kind]) % size
            self._queue[self._first[kind] + place], self._queued[constraint] = constraint, 1
            self._waiting[kind] += 1

    def _dequeue(self, kind: int) -> int:
        constraint = self._queue[self._first[kind] + self._head[kind]]
        self._head[kind] = (self._head[kind] + 1) % (self._first[kind + 1] - self._first[kind])
        self._waiting[kind] -= 1
        self._queued[constraint] = 0
        return constraint

    def _read_changes(self) -> None:
        """Queue the constraints that watch a cap which has changed since the last reading."""
        domain, width = self.domain, self.domain.width
        while self._read < domain.depth:
            cap, reason = domain.changed[self._read], domain.reasons[self._read]
            self._read += 1
            if domain.caps[cap] < -RUNAWAY and cap % width < domain.n:
                self._has_run_away |= domain.caps[(cap + width) % (2 * width)] == INFINITY
            for e in range(self._watch_start[cap], self._watch_start[cap + 1]):
                if self._watchers[e] != reason:
                    self._enqueue(self._watchers[e])
            self._steps += 3 + self._watch_start[cap + 1] - self._watch_start[cap]

    def propagate(self, since: int, rounds: int) -> bool:
        """Follow the domain's changes from a depth on. Return whether any point is left."""
        domain = self.domain
        self._read, first_round = since, -1
        for _ in range(rounds):
            domain.progressed = False
            self._drain(FAMILIES)
            self._drain(FUNCTIONS)
            self._drain(TERMS)
            self._drain(ROWS)
            self._drain(TERMS)
            self._drain(FAMILIES)
            if first_round < 0:
                first_round, self._has_run_away = domain.depth, False
            if domain.empty or not domain.progressed:
                break
            if self._steps > STEPS_PER_LOOK and not self._charge():
                break
        for kind in range(4):
            while self._waiting[kind]:
                self._dequeue(kind)
        if self._has_run_away and not domain.empty and first_round >= 0:
            # Under x <= sqrt(x) + 1, a large x only grows. Tangents refute that, but not out here.
            domain.undo(first_round)
        self.clock.charge(step_work() * self._steps)
        self._steps = 0
        return not domain.empty

    def _charge(self) -> bool:
        self.clock.charge(step_work() * self._steps)
        self._steps = 0
        return self.clock.left > 0

    def _drain(self, kind: int) -> None:
        domain = self.domain
        self._read_changes()
        for _ in range(self._waiting[kind]):
            constraint = self._dequeue(kind)
            if domain.empty or domain.is_off(self._owner[constraint]):
                continue
            if kind == ROWS:
                self._through_row(constraint)
            elif kind == TERMS:
                self._through_term(constraint)
            elif kind == FUNCTIONS:
                self._through_function(constraint)
            else:
                self._through_family(constraint)

    def _through_row(self, row: int) -> None:
        """Bound each entry of a·z <= limit by the limit less the other entries."""
        domain, width, limit = self.domain, self.domain.width, self._limits[row]
        first, stop = self._row_start[row], self._row_start[row + 1]
        if limit == INFINITY:
            return
        total, magnitude, missing = 0.0, fabs(limit), -1
        self._steps += 4 + 2 * (stop - first)
        for e in range(first, stop):
            least = -self._sizes[e] * domain.caps[self._least_at[e]]
            if least > -INFINITY:
                total, magnitude = total + least, magnitude + fabs(least)
            elif missing >= 0:
                return
            else:
                missing = e
        slack = limit - total + error(magnitude, stop - first)
        if missing >= 0:
            first, stop = missing, missing + 1
        elif slack < 0:
            if row == self._objective or slack < -CROSSING * max(magnitude, 1.0):
                domain.rule_out(self._owner[row], row, -1)  # the cutoff has no tolerance
                return
            slack = 0.0
        for e in range(first, stop):
            other = self._least_at[e]
            cap = other + width if other < width else other - width
            least = 0.0 if missing >= 0 else -self._sizes[e] * domain.caps[other]
            if slack + least < self._sizes[e] * domain.caps[cap]:
                domain.cap(cap, (slack + least) / self._sizes[e], row)

    def _through_term(self, constraint: int) -> None:
        """Bound a term by its factors, and them by the term if its own bounds are tighter."""
        domain, term = self.domain, constraint - self._first[TERMS]
        first, stop, column = self._term_start[term], self._term_start[term + 1], domain.n + term
        low = high = 1.0
        for e in range(first, stop):
            self._before_low[e - first], self._before_high[e - first] = low, high
            v = self._factors[e]
            own_low, own_high = power(domain.lower(v), domain.upper(v), self._exponents[e])
            if e > first:
                own_low, own_high = times(low, high, own_low, own_high)
            low, high = own_low, own_high
        domain.tighten(column, low, high, constraint)
        self._steps += 12 * (stop - first)
        floor, cap = domain.lower(column), domain.upper(column)
        if not (floor > low or cap < high):
            return
        after_low = after_high = 1.0
        for e in range(stop - 1, first - 1, -1):
            v, k = self._factors[e], e - first
            lower, upper = domain.lower(v), domain.upper(v)
            low, high = times(self._before_low[k], self._before_high[k], after_low, after_high)
            low, high = factor(floor, cap, low, high)
            low, high = roots(low, high, self._exponents[e], lower, upper)
            domain.tighten(v, low, high, constraint)
            low, high = power(lower, upper, self._exponents[e])
            after_low, after_high = times(after_low, after_high, low, high)
        self._steps += 25 * (stop - first)

    def _through_function(self, constraint: int) -> None:
        domain, k = self.domain, constraint - self._first[FUNCTIONS]
        function, argument, result = self._functions[k], self._arguments[k], self._results[k]
        lower, upper = domain.lower(argument), domain.upper(argument)
        floor, cap = domain.lower(result), domain.upper(result)
        low, high = function.image(lower, upper)
        domain.tighten(result, low, high, constraint)
        self._steps += FUNCTION_STEPS
        if floor > low or cap < high or lower < function.start or upper > function.end:
            # An empty preimage would have no tolerance, so the result's crossing decides.
            floor, cap = min(floor, high), max(cap, low)
            left, right = function.preimage(lower, upper, floor, cap)
            if left <= right or (floor < high and cap > low):
                domain.tighten(argument, left, right, constraint)
            self._steps += 3 * FUNCTION_STEPS

    def _through_family(self, constraint: int) -> None:
        """Bound copies by their source, and it by a selected copy and by the possible ones."""
        domain, family = self.domain, constraint - self._first[FAMILIES]
        source, low, high = self._sources[family], INFINITY, -INFINITY
        first, stop = self._family_start[family], self._family_start[family + 1]
        for e in range(first, stop):
            copy, indicator = self._copies[e], self._indicators[e]
            if copy >= 0:
                domain.tighten(copy, domain.lower(source), domain.upper(source), constraint)
            if domain.is_off(indicator):
                continue
            copy = copy if copy >= 0 else source  # a Disjunct with no copy allows every value
            low, high = min(low, domain.lower(copy)), max(high, domain.upper(copy))
            if domain.lower(indicator) > 0.5:
                domain.tighten(source, domain.lower(copy), domain.upper(copy), constraint)
        if low <= high:
            domain.tighten(source, low, high, constraint)
        self._steps += 10 * (stop - first)

    def rows_used(self, since: int) -> Any:
        """Return the model's rows that have changed a bound from a depth on, or emptied it."""
        reasons = np.asarray(self.domain.reasons)[since : self.domain.depth]
        reasons = np.append(reasons, self.domain.culprit) if self.domain.empty else reasons
        return self.constraints.origin[reasons[(reasons >= 0) & (reasons < self._objective)]]
