"""Bound a dense multilinear model by the hull of all its terms, which is that of the box's corners.

Multipliers of the rows give a multilinear Lagrangian, whose least corner is a bound. A small LP
over the corners found so far proposes the multipliers.
"""

from __future__ import annotations

import itertools
import math
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from pyomo_ppr.backends.lasting import LastingLp
from pyomo_ppr.backends.program import Program, RowBuffer
from pyomo_ppr.maths.clock import Clock
from pyomo_ppr.maths.polynomial import Array
from pyomo_ppr.maths.rows import Rows
from pyomo_ppr.proof import script
from pyomo_ppr.proof.checker import rules
from pyomo_ppr.proof.checker.arithmetic import Form, combined, finite
from pyomo_ppr.proof.checker.statement import Statement
from pyomo_ppr.proof.checker.system import Row, System
from pyomo_ppr.proof.node import Certificate, Node, Split

_LEAST_DENSITY = 2  # products for each variable; an LP with McCormick's rows suits fewer
_MOST_ROWS, _MOST_DEGREE = 25, 6
_MOST_ENTRIES = 2**25  # of all the tables at one box, if each row takes a round
_ROUNDS, _NEW_CORNERS = 300, 32  # of the LP at one box, and corners that a round may add
_SETTLED = 0.1  # of the gap that is left: the hull's bound is known this closely before a split
_DEAREST = 1e3  # a multiplier, in the objective's size over its row's
_TO_THE_MIDDLE = 0.25  # how far a split moves from the LP's point
_SMALL_TABLE = 9  # atoms, whose table is not worth shrinking


class Dense(NamedTuple):
    """A model that suits `ByCorners`: its variables in a good order, and its rows by number.

    ``cited`` has the terms of a combination that says the objective is at least ``goal``.
    """

    order: list[int]
    rows: dict[int, Row]
    goal: Form
    cited: list[list[Any]]


def dense(statement: Statement) -> Dense | None:
    """Return a model as a dense multilinear one, if that is what it is."""
    system, z = statement.system, statement.objective
    *rows, last = system.rows
    if len(rows) > _MOST_ROWS or any(row.guard for row in rows):
        return None
    if not all(kind in ("one", "variable", "product") for kind, *_ in system.meanings[:z]):
        return None
    kept, cited = dict(enumerate(rows)), [[-1.0, "row", len(rows)]]
    goal = {j: c for j, c in last.form.items() if j != z}
    atoms = [j for _, j in statement.variables.values()]
    # A variable that only stands for the objective is replaced by the one row that holds it.
    for v in [j for j in atoms if j in goal and not finite(system.upper[j] - system.lower[j])]:
        holders = [i for i, row in kept.items() if v in row.form]
        ratio = goal[v] / rows[holders[0]].form[v] if len(holders) == 1 else 0
        if ratio and ratio == float(ratio) and (ratio > 0 or rows[holders[0]].equal):
            goal = combined((1, goal), (-ratio, kept.pop(holders[0]).form))
            cited.append([float(ratio), "row", holders[0]])
            atoms.remove(v)
    terms = [system.atoms[j] for j in set(goal).union(*(row.form for row in kept.values()))]
    order = _order(system, atoms, terms, len(kept)) if set().union(*terms) <= set(atoms) else None
    return None if order is None else Dense(order, kept, goal, cited)


def _order(
    system: System, atoms: list[int], terms: list[tuple[int, ...]], rows: int
) -> list[int] | None:
    """Return the variables so that those of each term are close, if the terms are dense enough."""
    terms = [own for own in terms if len(own) > 1]
    if len(terms) < _LEAST_DENSITY * len(atoms) or not 0 < len(atoms) <= rules.MOST_ATOMS:
        return None
    if any(len(set(own)) < len(own) or len(own) > _MOST_DEGREE for own in terms):
        return None
    if not all(system.upper[j] - system.lower[j] < 1e9 for j in atoms):
        return None
    places = {j: k for k, j in enumerate(atoms)}
    pairs = {(places[a], places[b]) for own in terms for a in own for b in own}
    first, second = np.array(list(pairs)).T
    graph = sparse.csr_matrix((np.ones(len(pairs)), (first, second)), (len(atoms), len(atoms)))

    def width(order: Array) -> int:
        ranks = np.argsort(order)
        return int(np.abs(ranks[first] - ranks[second]).max()) + 1

    best = min(np.arange(len(atoms)), csgraph.reverse_cuthill_mckee(graph, True), key=width)
    entries = (len(atoms) - width(best) + 1) * 2 ** width(best) * (1 + rows)
    fits = width(best) <= rules.WIDEST_TABLE and entries <= _MOST_ENTRIES
    return [atoms[k] for k in best] if fits else None


class ByCorners:
    """A *key* is a set of variables as bits. ``_matrix`` has each row's coefficient on each key."""

    def __init__(self, statement: Statement, model: Dense, widening: float, clock: Clock) -> None:
        system, order, rows = statement.system, model.order, list(model.rows.values())
        self._order, self._model, self._clock = order, model, clock
        self._lost = widening * sum(abs(term[0]) for term in model.cited[1:])
        forms = [*(row.form for row in rows), model.goal]
        self._objective, self._whole = statement.objective, np.array(system.whole)[order]
        self.caps = np.array([float(x) for x in system.upper] + [-float(x) for x in system.lower])
        bits = {j: 1 << k for k, j in enumerate(order)}
        keys: dict[int, int] = {0: 0}
        place = {}
        for j in sorted(set().union(*forms)):
            own = [bits[a] for a in system.atoms[j]]
            for size in range(len(own) + 1):
                for subset in itertools.combinations(own, size):
                    place[j] = keys.setdefault(sum(subset), len(keys))
        self._matrix = np.zeros((len(forms), len(keys)))  # the objective's row is the last
        for i, form in enumerate(forms):
            self._matrix[i, [place[j] for j in form]] = list(map(float, form.values()))
        self._equal = np.array([row.equal for row in rows], bool)
        self._room = widening * np.array([row.soft for row in rows], float)
        self._holds = np.array([[key >> k & 1 for key in keys] for k in range(len(order))], float)
        self._without = [
            np.array([keys[key - bit] for key in keys if key & bit], int) for bit in bits.values()
        ]
        self._table = _Table(list(keys), len(order))
        self._support = np.zeros((1, len(order)))
        self._weights, self._lagrangian = np.ones(1), self._matrix[-1]

    def _range(self) -> tuple[Array, Array]:
        return -self.caps[len(self.caps) // 2 :][self._order], self.caps[self._order]

    def _on_unit_cube(self, matrix: Array, lower: Array, widths: Array) -> Array:
        matrix = matrix.copy()
        for k in np.flatnonzero((lower != 0) | (widths != 1)).tolist():
            own = np.flatnonzero(self._holds[k])
            matrix[:, self._without[k]] += lower[k] * matrix[:, own]
            matrix[:, own] *= widths[k]
        return matrix

    def bound(self, node: Node, goal: float) -> None:
        self.caps = self.caps if node.caps is None else node.caps
        lower, upper = self._range()
        matrix = self._on_unit_cube(self._matrix, lower, upper - lower)
        sizes = self._on_unit_cube(np.abs(self._matrix), np.abs(lower), upper - lower).sum(axis=1)
        # The LP maximises t, which at each corner is at most the objective less multiples of rows.
        program = Program(np.append(np.zeros(len(self._equal)), -1.0))
        dearest = _DEAREST * (sizes[-1] + abs(goal)) / (sizes[:-1] + 1e-100)
        np.asarray(program.upper)[:] = np.append(dearest, 2 * (sizes[-1] + abs(goal)) + 1)
        np.asarray(program.lower)[:] = np.append(-dearest * self._equal, -math.inf)
        np.asarray(program.widest)[:] = np.append(dearest / _DEAREST, sizes[-1] + 1e-100)
        lp, corners, new = LastingLp(program, self._clock), self._support[:0], self._support
        best = -math.inf
        for _ in range(_ROUNDS):
            corners = np.vstack([corners, new])
            self._add(program, matrix @ ((1 - new) @ self._holds == 0).T)
            lp.solve(0, math.inf, False)
            *multipliers, estimate = np.asarray(lp.point).tolist()
            weights = np.append(np.negative(multipliers), 1.0)
            self._lagrangian = weights @ matrix
            values, found = self._table.least(self._lagrangian)
            self._clock.charge(self._table.work)
            # The widening of the rows, and the rounding here and in the checker.
            doubt = self._lost + np.abs(multipliers) @ self._room + 1e-12 * np.abs(weights) @ sizes
            best = max(best, values.min() - doubt)
            node.note(self._certificate(float(values.min() - doubt), multipliers))
            new = found[values < estimate - 1e-9 * sizes[-1]]
            settled = estimate - best <= _SETTLED * (goal - estimate) or not len(new)
            if node.bound >= goal or settled or not lp.finished or self._clock.left <= 0:
                break
        shares = -np.asarray(lp.duals)[: len(corners)]
        if shares.max() > 0:
            self._support, self._weights = corners[shares > 0], shares[shares > 0]

    def _add(self, program: Program, values: Array) -> None:
        entries = np.vstack([values[:-1], np.ones(values.shape[1])]).T
        columns = np.tile(np.arange(entries.shape[1]), (len(entries), 1))
        buffer = RowBuffer()
        rows = Rows.at_least(columns, entries, values[-1])
        buffer.extend(rows._replace(lower=-rows.upper, upper=rows.lower))
        program.extend(buffer, 0)

    def _certificate(self, bound: float, multipliers: list[float]) -> Certificate:
        pairs = zip(multipliers, self._model.rows, strict=True)
        terms = [[y, "row", i] for y, i in pairs if y] + self._model.cited
        return Certificate(
            bound, lambda: script.line("corners", terms, self._order, [self._objective])
        )

    def choose(self, node: Node, goal: float) -> Split | None:
        """Split the variable on which the LP's corners disagree most, where it matters most."""
        lower, upper = self._range()
        mean = self._weights @ self._support / self._weights.sum()
        curvature = self._holds @ (np.abs(self._lagrangian) * (self._holds.sum(axis=0) > 1))
        scores = mean * (1 - mean) * (curvature + 1e-9) * (upper - lower > 1e-9)
        k = int(scores.argmax())
        if not scores[k] > 1e-14:
            return None
        level = float(lower[k] + mean[k] * (upper[k] - lower[k]))
        at = float(level + _TO_THE_MIDDLE * ((lower[k] + upper[k]) / 2 - level))
        below, above = (math.floor(at), math.floor(at) + 1) if self._whole[k] else (at, at)
        return Split(self._order[k], float(below), float(above), level)


class _Table:
    """Finds low corners of a multilinear polynomial, as the checker's rule finds the highest.

    The table has a value for each corner of a window of the variables. It doubles as a variable
    enters, and halves as the oldest leaves, once that is in no term that is yet to come.
    """

    def __init__(self, keys: list[int], count: int) -> None:
        self._count, self._steps, self.work = count, [], 0.0
        reach = [
            max(key for key in [*keys, 1 << k] if key >> k & 1).bit_length() for k in range(count)
        ]
        first = 0
        for k in range(count):
            places = [place for place, key in enumerate(keys) if key >> k == 1]
            rests, half = [(keys[place] - (1 << k)) >> first for place in places], (k - first) // 2
            high = _incidence([rest >> half for rest in rests], k - first - half)
            low = _incidence([rest % (1 << half) for rest in rests], half)
            self.work += 20 + 2 ** (k - first) / 100
            leaving = 0
            while k < count - 1 and k - first >= _SMALL_TABLE and reach[first] <= k + 1:
                first, leaving = first + 1, leaving + 1
            self._steps.append((np.array(places, int), high, low, leaving))

    def least(self, coefficients: Array) -> tuple[Array, Array]:
        """Return the values and the corners that are least in each of some parts of the cube."""
        table = coefficients[:1]
        choices: list[tuple[int, list[Array]]] = []
        for places, (by_high, high), (by_low, low), leaving in self._steps:
            core = np.zeros((by_high.shape[1], by_low.shape[1]))
            core[high, low] = coefficients[places]
            table = np.append(table, table + (by_high @ core @ by_low.T).ravel())
            choices.append((len(table) // 2, []))
            for _ in range(leaving):
                choices[-1][1].append(table[1::2] < table[::2])
                table = np.minimum(table[::2], table[1::2])
        parts = table.reshape(min(_NEW_CORNERS, len(table)), -1)
        index = parts.argmin(axis=1) + np.arange(len(parts)) * parts.shape[1]
        values, corners = table[index], np.zeros((len(index), self._count))
        for k, (top, halvings) in reversed(list(enumerate(choices))):
            for choice in reversed(halvings):
                index = 2 * index + choice[index]
            corners[:, k], index = np.divmod(index, top)
        return values, corners


def _incidence(keys: list[int], count: int) -> tuple[Array, Array]:
    """Return which corners hold each distinct key, and the place of each key among those."""
    distinct, places = np.unique(np.array(keys, int), return_inverse=True)
    return (np.arange(1 << count)[:, None] & distinct == distinct).astype(float), places
