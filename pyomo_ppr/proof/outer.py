"""The writer's LP, whose every row can be cited, and the steps that its multipliers give."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from pyomo_ppr.backends.lasting import LastingLp
from pyomo_ppr.backends.program import Program, RowBuffer
from pyomo_ppr.maths.clock import Clock
from pyomo_ppr.maths.polynomial import Array
from pyomo_ppr.proof import exact, script
from pyomo_ppr.proof.box import Box
from pyomo_ppr.proof.checker.rules import number
from pyomo_ppr.proof.checker.system import Row
from pyomo_ppr.proof.curves import Curve
from pyomo_ppr.proof.layout import OVER, UNDER, Layout
from pyomo_ppr.proof.node import Certificate

BASIC, AT_UPPER = 1, 2  # statuses in a `Program`, whose compiled module keeps its names to itself
_GAIN = 0.02  # of a range, as in `Box`
_VIOLATED = 1e-7  # of a cut's terms: a smaller violation is within the LP's tolerance
_OLDEST = 8  # nodes for which a cut may stay slack
_MOST_PRODUCT_CUTS = 40  # in one round
_FUNCTION_WORK, _CALL_WORK = 40, 30  # of one exact image or line, and of Python around an LP


class Outer:
    """Holds the ``box``, and writes what it infers into ``lines``.

    A cut holds while its guard is 1 and one column is within a range: see ``_scopes``.
    """

    def __init__(self, layout: Layout, clock: Clock) -> None:
        self.layout, self.clock, self.objective = layout, clock, layout.objective
        self.box = Box(layout)
        n = self.n = self.box.n
        self.caps = np.asarray(self.box.caps)
        self.lines: list[str] = []
        self.curves = [Curve(layout.system, j) for j in layout.functions]
        self.box.on_function = self._through_function
        self.program = Program(np.arange(n) == self.objective)
        self.lp = LastingLp(self.program, clock)
        self.point = np.asarray(self.lp.point)
        self._buffer = RowBuffer()
        self.facts = ["", *layout.facts]  # by identity, which starts at 1
        self.program.extend(self.box.rows, 0)
        for _, j, first, second in layout.corners:
            columns = [j, *dict.fromkeys((first % n, second % n))]
            sides = (f'["bound",{cap % n},{-1 if cap < n else 1}]' for cap in (first, second))
            self.append(columns, [0.0] * len(columns), -math.inf, '"product",' + ",".join(sides))
        self._slots: list[tuple[int, Curve, int]] = []
        self._chords: dict[int, tuple[float, float, bool]] = {}
        self._scopes: dict[int, tuple[int, int, float, float]] = {}
        self._root = self.caps.copy()
        self._static = self.program.rows.count
        squares = [(j, p) for j, p, q in layout.products if p == q and layout.sides[j] & UNDER]
        self._squares, self._roots = np.array(squares, int).reshape(-1, 2).T
        self.arguments = sorted({*self._roots.tolist(), *(c.argument for c in self.curves)})
        self._by_rows = _RowProducts(layout) if layout.inequalities else None

    def start(self) -> None:
        """Give a row to each side of a function that is not convex on the propagated box."""
        for curve in self.curves:
            for sign in self._signs(curve):
                if not curve.is_convex(sign, *self.range(curve.argument)):
                    self._slots.append((self.program.rows.count, curve, sign))
                    self.append([curve.column, curve.argument], [0.0, 0.0], -math.inf, "")
        self._static = self.program.rows.count
        self.settle()

    def settle(self) -> None:
        """Take the present box as the one that holds everywhere from now on."""
        self._root = self.caps.copy()
        rows, layout = self.box.rows, self.layout
        for i, by in layout.scaled:
            room = layout.widening * max(map(abs, self.range(by))) * (1 + 1e-15)
            rows.lower[i], rows.upper[i] = -room, room

    def keep(self) -> None:
        """Drop the slack cuts, and make the others stay for good. They must hold everywhere."""
        self.age(2 * _OLDEST + 1)
        self._static, self._scopes = self.program.rows.count, {}

    def add_cut(self, entries: dict[int, float], level: float, proof: str) -> None:
        """Add a row with the step that proves it, at the root."""
        rows = self.layout.system.rows
        form: list[Any] = [[j, c] for j, c in entries.items()] + [[0, -level]]
        self.lines.append(f'["cut",{form},{proof.format(len(rows), len(rows) + 1)}]')
        self.append(list(entries), list(entries.values()), level, f'"row",{len(rows)}')
        rows.append(Row({j: number(c) for j, c in form}))

    def widths(self) -> Array:
        return self.caps[: self.n] + self.caps[self.n :]

    def _signs(self, curve: Curve) -> list[int]:
        sides = self.layout.sides.get(curve.column, 0) if curve.function.name != "floor" else 0
        return [sign for sign, side in ((1, UNDER), (-1, OVER)) if sides & side]

    def range(self, j: int) -> tuple[float, float]:
        return -self.box.caps[self.n + j], self.box.caps[j]

    def _is_on(self, guard: int) -> bool:
        return self.box.caps[self.n + guard] <= -1

    def append(
        self, columns: Sequence[int], values: Sequence[float], level: float, fact: str
    ) -> None:
        buffer = self._buffer
        buffer.clear()
        for j, value in zip(columns, values, strict=True):
            buffer.add(j, value)
        buffer.at_least(level)
        self.program.append(buffer, 0, 0)
        self.facts.append(fact)

    # Propagation.

    def _through_function(self, k: int) -> None:
        curve, box, n = self.curves[k], self.box, self.n
        j, x = curve.column, curve.argument
        lower, upper = self.range(x)
        if curve.guard(lower, upper, self._is_on) is None:
            return
        low, high = curve.image(lower, upper)
        reason = script.KINDS * j + script.IMAGE
        box.cap(j, high, reason, _GAIN)
        box.cap(n + j, -low, reason, _GAIN)
        box.work += _FUNCTION_WORK
        floor, cap = self.range(j)
        for side in (1, -1) if floor > low or cap < high else ():
            if not box.empty:
                end = curve.preimage(side, *self.range(x), floor, cap)
                reason = script.KINDS * j + script.PREIMAGE
                box.cap(n + x if side > 0 else x, -side * end, reason, _GAIN)

    def propagate(self) -> bool:
        """Propagate, write the steps, and return whether any point is left."""
        alive = self.box.propagate()
        if self.box.count:
            self.clock.charge(2 * self.box.count)
            self.lines += script.propagations(self.box, self.layout)
        return alive

    def restore(self, caps: Array) -> None:
        self.box.empty = True
        self.box.propagate()  # which only clears its queue
        self.caps[:], self.box.empty, self.box.count = caps, False, 0

    # The LP.

    def load(self) -> None:
        """Bring the LP to the box."""
        program, caps = self.program, self.box.caps
        self.box.load(program)
        program.lower[self.objective], program.upper[self.objective] = -math.inf, math.inf
        for row, curve, sign in self._slots:
            lower, upper = self.range(curve.argument)
            state = lower, upper, curve.guard(lower, upper, self._is_on) is not None
            if self._chords.get(row) != state:
                self._chords[row] = state
                self._renew(row, curve, sign, *state)
        if self._scopes:
            identities = np.asarray(program.identity)[self._static : program.rows.count].tolist()
            for row, identity in enumerate(identities, self._static):
                if identity in self._scopes:
                    guard, j, lower, upper = self._scopes[identity]
                    if caps[j] > upper or -caps[self.n + j] < lower or not self._is_on(guard):
                        program.set_sides(row, -math.inf, math.inf)
                        del self._scopes[identity]
        self.lp.rescale()
        self.clock.charge(self.box.work + _CALL_WORK)
        self.box.work = 0.0

    def _renew(
        self, row: int, curve: Curve, sign: int, lower: float, upper: float, on: bool
    ) -> None:
        finite = [end for end in (lower, upper) if math.isfinite(end)]
        line = curve.line(sign, sum(finite) / max(len(finite), 1), lower, upper) if on else None
        buffer = self._buffer
        buffer.clear()
        buffer.add(curve.column, sign)
        buffer.add(curve.argument, -line.slope if line else 0.0)
        buffer.at_least(line.level if line else -math.inf)
        self.program.overwrite(row, buffer, 0)
        self.facts[row + 1] = line.fact if line else ""
        self.clock.charge(_FUNCTION_WORK)

    def solve(self, pivots: int = 0) -> float:
        """Return the LP's bound, which is not yet certified."""
        cutoff = self.box.caps[self.objective]
        self.clock.charge(_CALL_WORK)
        return float(self.lp.solve(pivots, cutoff + 1e-8 * abs(cutoff) + 1e-10, False))

    def age(self, nodes: int = 1) -> None:
        """Drop the cuts that have long been slack."""
        program = self.program
        own = slice(self._static, program.rows.count)
        if own.start < own.stop:
            ages = np.asarray(program.age)[own]
            slack = np.asarray(program.status)[self.n :][own] == BASIC
            ages[:] = np.where(slack, ages + nodes, 0)
            ages[np.asarray(program.rows.lower)[own] == -math.inf] = 2 * _OLDEST + 1
            if ages.max() > 2 * _OLDEST:
                for identity in np.asarray(program.identity)[own][ages > _OLDEST].tolist():
                    self._scopes.pop(identity, None)
                program.remove(self._static, _OLDEST)

    def separate(self, point: Array, always: bool = False) -> int:
        """Add the cuts that a point violates, or ``always`` its tangents. Return their number."""
        before = self.program.rows.count
        x = point[self._roots].clip(-1e9, 1e9)
        violated = x * x - point[self._squares] > _VIOLATED * x * x + 1e-11
        for k in np.flatnonzero(violated | always).tolist():
            j, root, a = int(self._squares[k]), int(self._roots[k]), float(x[k])
            self.append([j, root], [1.0, -2 * a], -a * a, f'"square",[[{root},1],[0,{-a!r}]]')
        for curve in self.curves:
            at, level = float(point[curve.argument]), float(point[curve.column])
            excess = curve.value(at) - level
            for sign in self._signs(curve):
                if always or not sign * excess <= _VIOLATED * abs(level) + 1e-11:
                    self._cut(curve, sign, at, math.inf if always else sign * level)
        if self._by_rows is not None and not always:
            for by, side, columns, values, level, fact in self._by_rows.cuts(point, self.caps):
                self.append(columns, values, level, fact)
                lower, upper = self.range(by)
                scope = (lower, math.inf) if side > 0 else (-math.inf, upper)
                self._scopes[len(self.facts) - 1] = (0, by, *scope)
        return int(self.program.rows.count - before)

    def _cut(self, curve: Curve, sign: int, at: float, level: float) -> None:
        x = curve.argument
        local = lower, upper = self.range(x)
        whole = -float(self._root[self.n + x]), float(self._root[x])
        if curve.is_convex(sign, *whole) and curve.guard(*whole, self._is_on) is not None:
            lower, upper = whole
        elif curve.is_convex(-sign, *local) and not curve.is_convex(sign, *local):
            return  # its chord is in the LP
        guard = curve.guard(lower, upper, self._is_on)
        line = None if guard is None else curve.line(sign, curve.tame(at), lower, upper)
        self.clock.charge(2 * _FUNCTION_WORK)
        if guard is None or line is None:
            return
        height = line.level + line.slope * at
        if level == math.inf or height - level > _VIOLATED * abs(level) + 1e-11:
            self.append([curve.column, x], [sign, -line.slope], line.level, line.fact)
            if guard or (lower, upper) != whole:
                self._scopes[len(self.facts) - 1] = guard, x, lower, upper

    # What the multipliers prove.

    def _cited(self) -> tuple[Array, list[str]]:
        duals = np.asarray(self.lp.duals)[: self.program.rows.count]
        used = duals.nonzero()[0]
        identities = np.asarray(self.program.identity)[used].tolist()
        return duals[used], [self.facts[k] for k in identities]

    def conclude(self, target: int, enough: float = math.inf) -> Certificate:
        """Narrow the box by the last LP's multipliers, and return their bound on the objective.

        A bound that needs exact multipliers is taken only if it is ``enough``.
        """
        box, z = self.box, self.objective
        box.combine(self.program, self.lp.duals)
        bound = -box.implied(z) if box.slopes[z] > 0 else -math.inf
        if box.doubts:
            return self._conclude_exactly(target, bound >= enough)
        box.conclude(target, z)
        if target == z and bound > box.caps[z] and not box.empty:
            box.cap(self.n + z, -bound, script.BY_LP, 0.0)
        if not box.count and target != z:
            return Certificate()
        multipliers, facts = self._cited()
        if box.count:
            targets = (np.asarray(box.changed)[: box.count] % self.n).tolist()
            self.clock.charge(2 * len(facts))
            self.lines.append(_combination(multipliers, facts, targets))
            box.count = 0
        return Certificate(bound, partial(_combination, multipliers, facts, [z]))

    def _conclude_exactly(self, target: int, wanted: bool) -> Certificate:
        box, rules, z = self.box, self.layout.rules, self.objective
        cap = target + self.n if box.slopes[target] > 0 else target
        lower, upper = self.range(target)
        gain = box.caps[cap] - box.implied(target)
        narrows = target != z and gain > 0 and not gain < 5 * _GAIN * (upper - lower)
        if not (wanted or narrows or (box.most < 0 and not box.endless)):
            return Certificate()
        multipliers, facts = self._cited()
        self.clock.charge(self.n + 30 * len(facts))
        exact.adopt(rules, self.caps.tolist())
        doubtful = set(np.flatnonzero(box.doubtful).tolist())
        found = exact.repaired(rules, multipliers.tolist(), facts, doubtful)
        if found is None:
            return Certificate()
        rules.conclude(found[1], [target])
        system, step = rules.system, script.combine(found[0], [target])
        if system.empty:
            box.cap(0, 0.0, script.BY_LP, 0.0)
        elif target == z:
            return Certificate(float(system.lower[z]), lambda: step)
        else:
            box.cap(target, float(system.upper[target]), script.BY_LP, 0.0)
            box.cap(self.n + target, -float(system.lower[target]), script.BY_LP, 0.0)
        self.lines += [step] * bool(box.count)
        box.count = 0
        return Certificate()

    def tighten(self, columns: Sequence[int], work: float) -> None:
        """Minimise and maximise some columns over the LP, with the objective at its cutoff."""
        if not columns or self.box.empty:
            return
        program, z, n = self.program, self.objective, self.n
        caps = np.array([[j, n + j] for j in columns]).ravel()
        signs, widths = np.where(caps < n, 1.0, -1.0), self.widths()[caps % n]
        near = self.caps[caps] - np.where(widths < math.inf, 3 * _GAIN * widths, 0.0)
        pending, last = np.ones(len(caps), bool), self.clock.work + work
        program.cost[z], program.upper[z] = 0.0, self.box.caps[z]
        for k, j in enumerate((caps % n).tolist()):
            if self.box.empty or self.clock.left <= 0 or self.clock.work > last:
                break
            if self.lp.finished:  # a bound that a point of the LP comes close to cannot move much
                pending &= signs * self.point[caps % n] < near
            if pending[k]:
                program.cost[j] = -signs[k]
                self.lp.solve(0, math.inf, True)
                self.clock.charge(2 * _CALL_WORK)
                self.conclude(j)
                program.cost[j] = 0.0
                program.lower[j], program.upper[j] = self.range(j)
        program.cost[z] = 1.0


def _combination(multipliers: Array, facts: list[str], targets: list[int]) -> str:
    return script.combine(script.terms(multipliers.tolist(), facts), targets)


class _RowProducts:
    """Inequalities times a bound of a column, where every product has a column (RLT)."""

    def __init__(self, layout: Layout) -> None:
        self._rows, self._by = np.array(layout.inequalities).T
        n, entries = len(layout.whole), []
        for k, (i, by) in enumerate(layout.inequalities):
            row = layout.system.rows[i]
            form = {j: float(c) for j, c in row.form.items()}
            # Rounded up, which only widens the row.
            form[0] = math.nextafter(form.get(0, 0.0) + layout.widening * row.soft, math.inf)
            entries += [(k, j, layout.find(j, by), c) for j, c in form.items()]
        places, plain, times, values = np.array(entries).T
        shape = len(layout.inequalities), n
        self._plain = sparse.csr_matrix((values, (places, plain)), shape)
        self._times = sparse.csr_matrix((values, (places, times)), shape)
        self._sizes, self._n = abs(self._times), n

    def cuts(self, point: Array, caps: Array) -> list[tuple]:
        plain, times = self._plain @ point, self._times @ point
        sizes = self._sizes @ np.abs(point) + 1e-9
        lower, upper = -caps[self._n + self._by], caps[self._by]
        scores = np.concatenate([lower * plain - times, times - upper * plain]) / np.tile(sizes, 2)
        violated = np.flatnonzero((scores > 100 * _VIOLATED) & (scores < math.inf))
        found = []
        for place in violated[np.argsort(-scores[violated])[:_MOST_PRODUCT_CUTS]].tolist():
            k, side = place % len(sizes), 1 if place < len(sizes) else -1
            by, end = int(self._by[k]), float((lower if side > 0 else upper)[k])
            form: dict[int, float] = {}
            magnitude = 0.0
            for matrix, weight in (self._times, side), (self._plain, -side * end):
                own = slice(matrix.indptr[k], matrix.indptr[k + 1])
                for j, c in zip(
                    matrix.indices[own].tolist(), matrix.data[own].tolist(), strict=True
                ):
                    if j in form:  # the two parts may cancel, and leave only their rounding
                        magnitude += abs(weight * c) * max(abs(caps[j]), abs(caps[self._n + j]))
                    form[j] = form.get(j, 0.0) + weight * c
            level = -form.pop(0, 0.0) - 1e-15 * magnitude
            fact = script.fact("product", ["row", int(self._rows[k])], ["bound", by, side, end])
            found.append((by, side, list(form), list(form.values()), level, fact))
        return found
