# cython: wraparound=False
"""Our own simplex method, which costs nothing to set up between the LPs of a search.

A vertex is n active constraints, each a column's bound or a row. The dual method brings in a
violated constraint, and the primal one lets go of a constraint whose multiplier has the wrong
sign. So adding a row or changing the cost leaves the factors as they are.

Nothing is scaled in place. Each constraint has a *unit*, taken from the present widths of the
columns, in which it is compared with tolerances and with the others. No result need be trusted:
`LastingLp` proves each bound from the multipliers.
"""

import cython

from pyomo_ppr.backends import scaling
from pyomo_ppr.backends.factors import Factors
from pyomo_ppr.backends.program import Program
from pyomo_ppr.maths.floats import grown, new_doubles, new_ints

if not cython.compiled:
    from pyomo_ppr.maths.floats import clip, finite
    from pyomo_ppr.maths.libm import INFINITY, fabs

AT_LOWER, BASIC, AT_UPPER = 0, 1, 2
OPTIMAL, INFEASIBLE, UNBOUNDED, STOPPED, FAILED = 0, 1, 2, 3, 4

PRIMAL_TOLERANCE = 1e-7  # in a constraint's unit
DUAL_TOLERANCE = 1e-9  # of the largest cost over a column's width
LEAST_PIVOT = 1e-9  # scaled: a smaller entry is taken for zero
SAFE_PIVOT = 0.05  # a long step is cut short if its last pivot is this much below an earlier one
DRIFT = 1e-6  # between a pivot's two computed values, at which the factors are renewed
THINNEST = scaling.THINNEST
NEARLY_EQUAL = 2e-8  # in its unit: a constraint whose sides are this close is an equation
FAR = 1e4  # in units, the stand-in for an infinite bound when a point far out is wanted
PERTURBATION = 1e-6  # of a multiplier, or of the largest cost, once the dual method stalls
STALLED = 15  # pivots in a row with no gain
MOST_UPDATES = 60  # of the factors
MOST_FLIP_PASSES = 24  # of the long-step ratio test
MOST_PHASES = 8  # turns of the dual and the primal method in one solve
MOST_STEPS = 3e7  # of work in one call, after which the caller looks at the clock
OBJECTIVE_PERIOD = 4  # pivots between two looks at the objective


class Simplex:
    """After `solve`, ``level`` has each constraint's value, the point first, and ``dual`` has its
    multiplier. After INFEASIBLE, ``dual`` is a ray.
    """

    def __init__(self, program: Program) -> None:
        n = self.n = program.n
        self._program = program
        self.scale = new_doubles(n, 1.0)
        self._factors = Factors(program, self.scale)
        self._vector, self._row, self._move = new_doubles(n), new_doubles(n), new_doubles(n)
        self._alpha, self._slack = new_doubles(n), new_doubles(n)
        self._candidates, self._pass_of = new_ints(n), new_ints(n)
        self.level, self.dual, self.unit = new_doubles(0), new_doubles(0), new_doubles(0)
        self._low, self._high = new_doubles(0), new_doubles(0)
        self._weight, self._rate, self._touched = new_doubles(0), new_doubles(0), new_ints(0)
        self._blocking = new_ints(0)
        self._size = self._moving = self._pivots_left = self.iterations = self._steps = 0
        self._cost_unit, self._seed = 1.0, 1

    def take_steps(self) -> int:
        """Return the steps of work since the last call."""
        steps = self._steps + self._factors.steps
        self._steps = self._factors.steps = 0
        return steps

    def solve(self, pivots: int, cutoff: float, far: bool) -> int:
        """Go on from the program's basis, for at most so many pivots, or until past the cutoff.

        With ``far``, each infinite bound of a column is replaced by one that is far out.
        """
        self._pivots_left = pivots
        self._prepare(far)
        for _ in range(MOST_PHASES):
            if self._program.stale:
                self._factors.factorise()
            self._find_multipliers()
            self._choose_sides()
            self._find_point()
            wrong_signs = self._most_wrong_sign() >= 0
            if self._most_violated() >= 0:
                outcome = self._dual_method(INFINITY if wrong_signs else cutoff)
            elif wrong_signs:
                outcome = self._primal_method()
            else:
                return OPTIMAL
            if outcome == STOPPED:
                self._find_multipliers()
            if outcome != OPTIMAL:
                return outcome
        return FAILED

    def _prepare(self, far: bool) -> None:
        """Take the sides of the constraints, and find their units."""
        program, rows, n = self._program, self._program.rows, self.n
        self._size = n + rows.count
        if self._size > len(self.level):
            self._make_room(2 * self._size)
        self._cost_unit = 0.0
        for j in range(n):
            low, high = program.lower[j], program.upper[j]
            nearest = clip(0.0, low, high)
            if low < high:
                width = min(high - low, program.widest[j])
                self.scale[j] = clip(width if width < INFINITY else 1.0, 1e-150, 1e150)
                self._cost_unit = max(self._cost_unit, fabs(program.cost[j]) * self.scale[j])
            self.unit[j] = max(self.scale[j], THINNEST * fabs(nearest))
            self._low[j] = nearest - FAR * self.unit[j] if far and low == -INFINITY else low
            self._high[j] = nearest + FAR * self.unit[j] if far and high == INFINITY else high
            self._vector[j], self._move[j] = self.scale[j] if low < high else 0.0, fabs(nearest)
        for i in range(rows.count):
            largest = magnitude = 0.0
            for e in range(rows.start[i], rows.start[i + 1]):
                largest = max(largest, fabs(rows.value[e]) * self._vector[rows.column[e]])
                magnitude += fabs(rows.value[e]) * self._move[rows.column[e]]
            unit = max(largest, THINNEST * magnitude, 1e-100)
            low, high = rows.lower[i], rows.upper[i]
            if high - low < NEARLY_EQUAL * unit:
                low = high = low / 2 + high / 2
            self.unit[n + i], self._low[n + i], self._high[n + i] = unit, low, high
        for j in range(n):
            self._vector[j] = 0.0
        self._cost_unit = self._cost_unit if self._cost_unit > 0 else 1.0
        self._steps += 3 * self._size + rows.entries

    def _make_room(self, size: int) -> None:
        self.level, self.dual = grown(self.level, size), grown(self.dual, size)
        self.unit, self._weight = grown(self.unit, size), grown(self._weight, size)
        self._low, self._high = grown(self._low, size), grown(self._high, size)
        self._rate, self._touched = grown(self._rate, size), grown(self._touched, size)
        self._blocking = new_ints(size)

    def _find_multipliers(self) -> None:
        for j in range(self.n):
            self._vector[j] = self._program.cost[j]
        self._factors.multipliers(self._vector, self._row)
        for c in range(self._size):
            self.dual[c], self._weight[c] = 0.0, 1.0
        for position in range(self.n):
            self.dual[self._factors.active[position]] = self._row[position]

    def refine_multipliers(self) -> None:
        """Take out what the multipliers' rounding errors leave of the cost."""
        program, rows, n = self._program, self._program.rows, self.n
        for j in range(n):
            self._vector[j] = program.cost[j] - self.dual[j]
        for i in range(rows.count):
            if self.dual[n + i] != 0:
                for e in range(rows.start[i], rows.start[i + 1]):
                    self._vector[rows.column[e]] -= self.dual[n + i] * rows.value[e]
        self._factors.multipliers(self._vector, self._row)
        for position in range(n):
            self.dual[self._factors.active[position]] += self._row[position]

    def _choose_sides(self) -> None:
        """Put each active constraint at a side that it has."""
        for position in range(self.n):
            c = self._factors.active[position]
            if self._high[c] == INFINITY:
                self._program.status[c] = AT_LOWER
            elif self._low[c] == -INFINITY:
                self._program.status[c] = AT_UPPER

    def _side(self, c: int) -> float:
        """Return where an active constraint is held. One with no side is parked at 0."""
        side = self._high[c] if self._program.status[c] == AT_UPPER else self._low[c]
        return side if finite(side) else 0.0

    def _sense(self, c: int) -> float:
        """Return the sign that an active constraint's multiplier must have, or 0 if it has none."""
        if self._program.status[c] == AT_UPPER:
            return -1.0
        return 1.0 if self._low[c] > -INFINITY else 0.0

    def _find_point(self) -> None:
        rows, n = self._program.rows, self.n
        for position in range(n):
            self._vector[position] = self._side(self._factors.active[position])
        self._factors.direction(self._vector, self._move)
        for j in range(n):
            self.level[j] = self._move[j]
        for i in range(rows.count):
            level = 0.0
            for e in range(rows.start[i], rows.start[i + 1]):
                level += rows.value[e] * self._move[rows.column[e]]
            self.level[n + i] = level
        self._steps += self._size + rows.entries

    def _most_violated(self) -> int:
        chosen, best = -1, 0.0
        for c in range(self._size):
            excess = max(self._low[c] - self.level[c], self.level[c] - self._high[c])
            if excess > PRIMAL_TOLERANCE * self.unit[c] and self._program.status[c] == BASIC:
                excess /= self.unit[c]
                if excess * excess > best * self._weight[c]:
                    chosen, best = c, excess * excess / self._weight[c]
        self._steps += self._size // 2
        return chosen

    def _wrongness(self, c: int) -> float:
        """Return by how much an active constraint's multiplier has the wrong sign, scaled."""
        if self._low[c] == self._high[c]:
            return 0.0
        sense, size = self._sense(c), self.dual[c] * self.unit[c] / self._cost_unit
        return fabs(size) if sense == 0 else -sense * size

    def _most_wrong_sign(self) -> int:
        chosen, best = -1, 0.0
        for position in range(self.n):
            c = self._factors.active[position]
            wrong = self._wrongness(c) if self.dual[c] != 0 else 0.0
            if wrong > DUAL_TOLERANCE and wrong * wrong > best * self._weight[c]:
                chosen, best = position, wrong * wrong / self._weight[c]
        self._steps += self.n
        return chosen

    def _find_row(self, c: int) -> None:
        """Write a constraint as a sum of the active ones."""
        rows = self._program.rows
        if c < self.n:
            self._vector[c] = 1.0
        else:
            for e in range(rows.start[c - self.n], rows.start[c - self.n + 1]):
                self._vector[rows.column[e]] += rows.value[e]
        self._factors.multipliers(self._vector, self._row)

    def tableau_row(self, column: int) -> None:
        """Put into ``dual`` the multipliers that write a basic column in the active constraints."""
        self._find_row(column)
        for position in range(self.n):
            self.dual[self._factors.active[position]] = self._row[position]

    def _find_rates(self) -> None:
        """Find how each constraint moves as the active ones move by ``_vector``."""
        program, rows, n = self._program, self._program.rows, self.n
        for k in range(self._moving):
            self._rate[self._touched[k]] = 0.0
        self._factors.direction(self._vector, self._move)
        moving = steps = 0
        for j in range(n):
            move = self._move[j]
            if move != 0:
                self._rate[j], self._touched[moving] = move, j
                moving += 1
                e = program.head[j]
                while e >= 0:
                    c = n + program.row_of[e]
                    if self._rate[c] == 0:
                        self._touched[moving] = c
                        moving += 1
                    rate = self._rate[c] + move * rows.value[e]
                    self._rate[c] = rate if rate != 0 else 1e-300  # so that it is listed only once
                    e = program.following[e]
                    steps += 1
        self._moving = moving
        self._steps += 2 * steps + 3 * moving

    def _advance(self, step: float) -> None:
        for k in range(self._moving):
            self.level[self._touched[k]] += step * self._rate[self._touched[k]]

    def _exchange(self, position: int, entering: int, status: int, multiplier: float) -> None:
        """Make a constraint active with a multiplier, in place of the one at a position."""
        leaving = self._factors.active[position]
        if multiplier != 0:
            for other in range(self.n):
                if self._row[other] != 0:
                    self.dual[self._factors.active[other]] -= multiplier * self._row[other]
        self.dual[leaving], self.dual[entering] = 0.0, multiplier
        self._program.status[leaving], self._program.status[entering] = BASIC, status
        self._factors.replace(position, entering, self._row)
        self._steps += self.n

    def _renew(self) -> bool:
        """Factorise anew. Return whether the basis is still the same one."""
        before = 0
        for position in range(self.n):
            before += self._factors.active[position]
        self._factors.factorise()
        for position in range(self.n):
            before -= self._factors.active[position]
        self._find_point()
        return before == 0

    def _random(self) -> float:
        self._seed = (self._seed * 1103515245 + 12345) % 2147483648
        return 0.5 + self._seed / 4294967296.0

    def _make_dual_feasible(self, perturb: bool) -> None:
        """Move each constraint to the side that its multiplier asks for, or shift the costs."""
        flipped = False
        for position in range(self.n):
            c = self._factors.active[position]
            if self._wrongness(c) > DUAL_TOLERANCE:
                if self._high[c] - self._low[c] <= FAR * self.unit[c]:
                    self._program.status[c], flipped = AT_UPPER - self._program.status[c], True
                else:
                    self.dual[c] = 0.0
            if perturb and self._low[c] < self._high[c]:
                size = fabs(self.dual[c]) + 0.1 * self._cost_unit / self.unit[c]
                self.dual[c] += self._sense(c) * PERTURBATION * size * self._random()
        if flipped:
            self._find_point()

    def _dual_method(self, cutoff: float) -> int:
        self._make_dual_feasible(False)
        stalled = 0
        while True:
            c = self._most_violated()
            if c < 0:
                return OPTIMAL
            if self._is_spent() or self._has_passed(cutoff):
                return STOPPED
            self._pivots_left -= 1
            self.iterations += 1
            sign = 1.0 if self.level[c] < self._low[c] else -1.0
            self._find_row(c)
            position = self._dual_ratio_test(c, sign)
            if position < 0 and self._factors.is_fresh():
                self._set_ray(c, sign)
                return INFEASIBLE
            gain = self._dual_pivot(c, sign, position) if position >= 0 else -1.0
            if gain < 0 and self._factors.is_fresh():
                return FAILED
            stalled = stalled + 1 if gain <= DUAL_TOLERANCE else 0
            if stalled == STALLED:
                self._make_dual_feasible(True)
            if (gain < 0 or self._factors.is_worn(MOST_UPDATES)) and not self._renew():
                return OPTIMAL  # which the next phase finds to be untrue, from the mended basis

    def _is_spent(self) -> bool:
        return self._pivots_left <= 0 or self._steps + self._factors.steps > MOST_STEPS

    def _has_passed(self, cutoff: float) -> bool:
        if cutoff == INFINITY or self._pivots_left % OBJECTIVE_PERIOD:
            return False
        objective = 0.0
        for j in range(self.n):
            objective += self._program.cost[j] * self.level[j]
        return objective > cutoff + 10 * PERTURBATION * self._cost_unit

    def _dual_ratio_test(self, c: int, sign: float) -> int:
        """Return the position that leaves as a violated constraint enters, or -1 if none can.

        Each pass takes the multipliers that reach zero first, within the tolerance. Their
        constraints flip to their other sides, for as long as the entering one stays violated.
        """
        count = self._gather_candidates(c, sign)
        excess = max(self._low[c] - self.level[c], self.level[c] - self._high[c]) / self.unit[c]
        chosen, last_pass, largest, left = -1, 0, 0.0, count
        for number in range(1, MOST_FLIP_PASSES + 1):
            if left == 0:
                return (
                    -1 if excess > PRIMAL_TOLERANCE else self._flip_passes(count, last_pass, chosen)
                )
            limit, best = INFINITY, -1
            for k in range(count):
                if self._pass_of[k] == 0:
                    limit = min(limit, (self._slack[k] + DUAL_TOLERANCE) / self._alpha[k])
            for k in range(count):
                if self._pass_of[k] == 0 and self._slack[k] <= limit * self._alpha[k]:
                    other = self._factors.active[self._candidates[k]]
                    width = (self._high[other] - self._low[other]) / self.unit[other]
                    excess -= self._alpha[k] * width
                    self._pass_of[k], left = number, left - 1
                    best = k if best < 0 or self._alpha[k] > self._alpha[best] else best
            if best < 0:
                break
            largest = max(largest, self._alpha[best])
            if self._alpha[best] >= SAFE_PIVOT * min(largest, 1.0):
                chosen, last_pass = self._candidates[best], number
            self._steps += 2 * count
            if excess <= 0:
                break
        return self._flip_passes(count, last_pass, chosen)

    def _gather_candidates(self, c: int, sign: float) -> int:
        count = 0
        for position in range(self.n):
            entry = sign * self._row[position]
            if entry != 0:
                other = self._factors.active[position]
                sense = self._sense(other)
                alpha = (sense * entry if sense != 0 else fabs(entry)) * self.unit[other]
                if alpha > LEAST_PIVOT * self.unit[c] and self._low[other] < self._high[other]:
                    slack = sense * self.dual[other] * self.unit[other] / self._cost_unit
                    self._candidates[count], self._pass_of[count] = position, 0
                    self._alpha[count], self._slack[count] = alpha / self.unit[c], max(slack, 0.0)
                    count += 1
        self._steps += self.n
        return count

    def _flip_passes(self, count: int, last_pass: int, chosen: int) -> int:
        """Flip the constraints of the passes before the last, and return ``chosen``."""
        if last_pass > 1:
            for k in range(count):
                if 0 < self._pass_of[k] < last_pass:
                    other = self._factors.active[self._candidates[k]]
                    self._vector[self._candidates[k]] = -self._side(other)
                    self._program.status[other] = AT_UPPER - self._program.status[other]
                    self._vector[self._candidates[k]] += self._side(other)
            self._find_rates()
            self._advance(1.0)
        return chosen

    def _set_ray(self, c: int, sign: float) -> None:
        for other in range(self._size):
            self.dual[other] = 0.0
        for position in range(self.n):
            self.dual[self._factors.active[position]] = -sign * self._row[position]
        self.dual[c] = sign

    def _dual_pivot(self, c: int, sign: float, position: int) -> float:
        """Return the scaled step of the multipliers, or -1 if the factors have lost accuracy."""
        leaving, pivot = self._factors.active[position], self._row[position]
        self._vector[position] = 1.0
        self._find_rates()
        if not fabs(self._rate[c] - pivot) <= DRIFT * fabs(pivot):
            return -1.0
        self._advance(((self._low[c] if sign > 0 else self._high[c]) - self.level[c]) / pivot)
        # Devex weights: how far the multipliers move for a unit of each constraint's violation.
        reference = self._weight[c] * (self.unit[c] / pivot) ** 2
        for k in range(self._moving):
            other = self._touched[k]
            rate = self._rate[other] / self.unit[other]
            self._weight[other] = max(self._weight[other], rate * rate * reference)
        self._weight[leaving] = max(reference / self.unit[leaving] ** 2, 1.0)
        step = max(sign * self.dual[leaving] / pivot, 0.0)
        self._exchange(position, c, AT_LOWER if sign > 0 else AT_UPPER, sign * step)
        return step * self.unit[c] / self._cost_unit

    def _primal_method(self) -> int:
        stalled = 0
        while True:
            position = self._most_wrong_sign()
            if position < 0:
                return OPTIMAL
            if self._is_spent():
                return STOPPED
            self._pivots_left -= 1
            self.iterations += 1
            leaving = self._factors.active[position]
            sign = -1.0 if self.dual[leaving] > 0 else 1.0
            self._vector[position] = sign * self.unit[leaving]
            self._find_rates()
            c = self._primal_ratio_test(leaving, stalled > STALLED)
            if c < 0:
                return UNBOUNDED
            status = AT_UPPER if self._rate[c] > 0 else AT_LOWER
            step = ((self._high[c] if status else self._low[c]) - self.level[c]) / self._rate[c]
            stalled = stalled + 1 if step <= PRIMAL_TOLERANCE else 0
            if c == leaving:
                self._advance(step)
                self._program.status[c] = status
                continue
            self._find_row(c)
            pivot = self._row[position]
            drifted = not fabs(pivot * sign * self.unit[leaving] / self._rate[c] - 1) <= DRIFT
            if drifted and self._factors.is_fresh():
                return FAILED
            if not drifted:
                self._advance(max(step, 0.0))
                self._update_primal_weights(position, c)
                self._exchange(position, c, status, self.dual[leaving] / pivot)
            if (drifted or self._factors.is_worn(MOST_UPDATES)) and not self._renew():
                return OPTIMAL

    def _primal_ratio_test(self, leaving: int, stalled: bool) -> int:
        """Return the constraint that blocks the move with the largest pivot, by Harris's rule."""
        limit, chosen, best, count = INFINITY, -1, 0.0, 0
        for k in range(self._moving):
            c = self._touched[k]
            room, speed = self._room(c, leaving), fabs(self._rate[c])
            if room < INFINITY and room <= limit * speed:
                limit = min(limit, (room + PRIMAL_TOLERANCE / 2 * self.unit[c]) / speed)
                self._blocking[count] = c
                count += 1
        for k in range(count):
            c = self._blocking[k]
            if self._room(c, leaving) <= limit * fabs(self._rate[c]):
                size = fabs(self._rate[c]) / self.unit[c] * (self._random() if stalled else 1.0)
                if size > best:
                    chosen, best = c, size
        self._steps += 2 * self._moving
        return chosen

    def _room(self, c: int, leaving: int) -> float:
        """Return how far a constraint can go the way that it moves."""
        rate = self._rate[c]
        if fabs(rate) <= LEAST_PIVOT * self.unit[c]:
            return INFINITY
        if self._program.status[c] != BASIC and c != leaving:
            return INFINITY
        return max(self._high[c] - self.level[c] if rate > 0 else self.level[c] - self._low[c], 0.0)

    def _update_primal_weights(self, position: int, entering: int) -> None:
        leaving = self._factors.active[position]
        reference = self._weight[leaving] / (self._row[position] * self.unit[leaving]) ** 2
        for other in range(self.n):
            if self._row[other] != 0:
                c = self._factors.active[other]
                entry = self._row[other] * self.unit[c]
                self._weight[c] = max(self._weight[c], entry * entry * reference)
        self._weight[entering] = max(reference * self.unit[entering] ** 2, 1.0)
