"""The hull of all the terms of large groups at once, by column generation."""

from __future__ import annotations

import contextlib
import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from pyomo_ppr.maths.groups import Group
from pyomo_ppr.maths.lp import Status, least_on_box, new_highs, run, usable_duals
from pyomo_ppr.maths.polynomial import Array, Monomial
from pyomo_ppr.maths.pricing import ControlTensor, clip_to_level
from pyomo_ppr.maths.program import Box, Program
from pyomo_ppr.maths.propagation import term_ranges
from pyomo_ppr.maths.scaling import UnitScaling
from pyomo_ppr.solver.relaxation import Relaxed
from pyomo_ppr.solver.search import Search
from pyomo_ppr.solver.structure import monomials_of

_NEW_COLUMNS = 12  # for each group in each round
_CHEAP_SCAN = 2**15  # up to this many points, a full scan costs no more than a local search


@dataclass
class _Part:
    """A group's place in the master problem. ``rows`` maps its monomials to rows, cost last."""

    variables: Array
    degrees: Array
    columns: Array
    tensor: ControlTensor
    rows: Array


class JointHull:
    """A weight for each control point of each group, generated as needed.

    The master LP has the user's rows, rows that make groups agree on the monomials that they
    share, and a convexity row for each group. Its rows are elastic, so it is always feasible.
    With any duals y, the sum over groups of the least reduced cost is a Lagrangian bound; the
    LP's own objective is never used as one.
    """

    propagation_rounds = 1
    trial_branchings = 0

    def __init__(self, search: Search, program: Program, groups: Sequence[Group]) -> None:
        self._search, self._program = search, program
        members = monomials_of(groups, program)
        owner: dict[Monomial, tuple[int, int]] = {}
        agreements = []
        for g, monomials in enumerate(members):
            for k, monomial in enumerate(monomials):
                if owner.setdefault(monomial, (g, k)) != (g, k):
                    agreements.append((owner[monomial], (g, k)))
        own = len(program.rows) - 1  # the last is the objective, which the master has as its cost
        dense = np.insert(program.matrix.toarray(), [own] * len(agreements), 0.0, axis=0)
        self._lower = np.append(program.row_lower[:own], np.zeros(len(agreements)))
        self._upper = np.append(program.row_upper[:own], np.zeros(len(agreements)))
        self._slack = np.append(
            1e-9 * search.row_unit, np.zeros(len(self._lower) - len(search.row_unit))
        )
        self._parts = []
        for g, (group, monomials) in enumerate(zip(groups, members, strict=True)):
            columns = np.array([program.column[m] for m in monomials])
            rows = dense[:, columns] * [owner[m][0] == g for m in monomials]
            variables, degrees = np.array(list(group.degrees.items())).T
            tensor = ControlTensor(group.degrees, monomials)
            self._parts.append(_Part(variables, degrees, columns, tensor, rows))
        for row, ((first, i), (second, j)) in enumerate(agreements, own):
            self._parts[first].rows[row, i], self._parts[second].rows[row, j] = 1.0, -1.0
        self._plain = np.array([v for v in range(program.n) if (v,) not in owner], int)
        self._plain_rows = dense[:, self._plain]
        self._highs = new_highs(presolve="off", simplex_strategy=4, simplex_scale_strategy=0)

    def tighten(self, box: Box, seconds: float) -> Box | None:
        return box  # `solve` tightens from the reduced costs, which is all that pays here

    def solve(self, box: Box, warm: Any) -> Relaxed:
        master, best = _Master(self, box, warm), Relaxed(-math.inf, box)
        with contextlib.suppress(TimeoutError):
            self._generate_columns(master, best)
        return best if master.weights is None or best.bound == math.inf else master.describe(best)

    def _generate_columns(self, master: _Master, best: Relaxed) -> None:
        """Raise the bound of ``best`` and narrow its box, until more columns would not pay."""
        search = self._search
        for round_number in itertools.count(1):
            if search.clock.left <= 0 or not master.solve():
                break
            if round_number % 10 and master.add_by_descent():
                continue
            bound, slices, added = master.add_by_scan()
            if bound > best.bound:
                best.bound = bound
            if bound >= search.cutoff:
                break
            if search.point is not None:
                best.box = master.clip(best.box, slices, search.cutoff - bound)
            left = min(search.cutoff - master.value, abs(master.value) + search.tolerance)
            settled = not added or master.value - best.bound <= max(
                0.1 * left, 0.02 * search.tolerance
            )
            if master.elastic and (settled or search.point is None):
                if master.proves_infeasible():
                    best.bound = math.inf
                    break
                if settled and master.stiffen():
                    continue
            if settled:
                break


class _Master:
    """The master LP on one box, scaled so that each row varies by about 1 over the box."""

    def __init__(self, hull: JointHull, box: Box, warm: Any) -> None:
        self._parts, self._plain, self._highs = hull._parts, hull._plain, hull._highs
        self._search, self._box = hull._search, box
        ranges = term_ranges(hull._program, box)
        scaling = self._scaling = UnitScaling(box.lower[self._plain], box.upper[self._plain])
        self._shifts = [ranges.lower[part.columns] for part in self._parts]
        level = hull._plain_rows @ scaling.shift
        size = np.abs(hull._plain_rows) @ np.abs(scaling.shift)
        spread = np.abs(hull._plain_rows * scaling.scale).max(axis=1, initial=0.0)
        for part, shift in zip(self._parts, self._shifts, strict=True):
            part.tensor.set_box(box)
            level, size = level + part.rows @ shift, size + np.abs(part.rows) @ np.abs(shift)
            widths = ranges.upper[part.columns] - shift
            spread = np.maximum(spread, np.linalg.norm(part.rows * widths, axis=1))
        slack = hull._slack + 1e-13 * size[:-1]
        self._divisors = np.maximum(spread, 1e-7 * size + np.append(10 * slack, 0.0))
        self._divisors[self._divisors == 0] = 1.0
        self._lower = (hull._lower - level[:-1] - slack) / self._divisors[:-1]
        self._upper = (hull._upper - level[:-1] + slack) / self._divisors[:-1]
        self._offset, self._unit = level[-1] + hull._program.constant, self._divisors[-1]
        self._plain_rows = hull._plain_rows * scaling.scale / self._divisors[:, None]
        self._width = hull._program.width
        self.weights: Array | None = None
        self.value, self.elastic = math.inf, False
        self._load(warm)

    def _load(self, warm: Any) -> None:
        m, groups = len(self._lower), len(self._parts)
        first = np.column_stack([np.arange(groups), np.zeros((groups, 2), int)])
        pool, basis, penalty = warm or (first, None, 20.0)
        self._penalty: float = penalty
        highs, empty = self._highs, np.zeros(0)
        highs.clearModel()
        sides = np.append(self._lower, np.ones(groups)), np.append(self._upper, np.ones(groups))
        highs.addRows(
            m + groups, sides[0].clip(max=1e15), sides[1].clip(-1e15), 0, empty, empty, empty
        )
        cost, upper = np.full(2 * m, self._penalty), np.full(2 * m, np.inf)
        entries = np.arange(2 * m), np.tile(np.arange(m), 2), np.repeat([1.0, -1.0], m)
        highs.addCols(2 * m, cost, np.zeros(2 * m), upper, 2 * m, *entries)
        if len(self._plain):
            plain = sparse.csc_matrix(self._plain_rows[:-1])
            limits = self._scaling.lower, self._scaling.upper
            entries = plain.indptr[:-1], plain.indices, plain.data
            highs.addCols(len(self._plain), self._plain_rows[-1], *limits, plain.nnz, *entries)
        self._pool = np.zeros((0, 3), int)  # (group, a, b) of each generated column
        self._known: set[tuple[int, ...]] = set()
        self._add(pool)
        if basis is not None:
            highs.setBasis(basis)

    def _add(self, points: Array) -> bool:
        fresh = {key: None for key in map(tuple, points.tolist()) if key not in self._known}
        if not fresh:
            return False
        self._known.update(fresh)
        points, m = np.array(list(fresh)), len(self._lower)
        columns = np.zeros((len(points), m + 1))
        for g, (part, shift) in enumerate(zip(self._parts, self._shifts, strict=True)):
            own = points[:, 0] == g
            columns[own] = (
                (part.tensor.values(points[own, 1:]) - shift) @ part.rows.T / self._divisors
            )
        cost, count = columns[:, m].copy(), len(points)
        columns[:, m] = 1.0
        index = np.tile(np.arange(m + 1), (count, 1))
        index[:, m] += points[:, 0]
        entries = np.arange(count) * (m + 1), index.ravel(), columns.ravel()
        self._highs.addCols(
            count, cost, np.zeros(count), np.full(count, np.inf), index.size, *entries
        )
        self._pool = np.vstack([self._pool, points])
        return True

    def solve(self) -> bool:
        """Solve the LP, and return whether that worked."""
        highs, m = self._highs, len(self._lower)
        if run(highs, self._search.clock.left) != Status.kOptimal:
            highs.clearSolver()
            if run(highs, self._search.clock.left) != Status.kOptimal:
                return False
        solution = highs.getSolution()
        primal, duals = np.array(solution.col_value), np.array(solution.row_dual)
        first = 2 * m + len(self._plain)
        self.elastic = bool(primal[: 2 * m].sum() > 1e-8)
        self._plain_values, self.weights = primal[2 * m : first], primal[first:]
        self._reduced = np.array(solution.col_dual[first:])
        self._basis = highs.getBasis()
        self._duals, self._sides = usable_duals(duals[:m], self._lower, self._upper)
        self._convexity = duals[m:]
        self.value = self._offset + self._unit * highs.getObjectiveValue()
        self._price(1.0)
        return True

    def _price(self, cost_weight: float) -> None:
        """Give each tensor the reduced costs of its monomials."""
        self._multipliers = np.append(-self._duals, cost_weight)
        self._origins = []
        for part, shift in zip(self._parts, self._shifts, strict=True):
            coefficients = (self._multipliers / self._divisors) @ part.rows
            part.tensor.set_coefficients(coefficients)
            self._origins.append(coefficients @ shift)

    def _improving(self, g: int, points: Array, values: Array, margin: float) -> Array:
        chosen = points[values - self._origins[g] - self._convexity[g] < -margin]
        return np.column_stack([np.full(len(chosen), g), chosen])

    def add_by_descent(self) -> bool:
        """Add clearly improving columns found by local search, where a scan would cost more."""
        search, found = self._search, []
        margin = 0.05 * min(abs(search.cutoff - self.value), abs(self.value)) / self._unit + 1e-7
        for g, part in enumerate(self._parts):
            if part.tensor.size > _CHEAP_SCAN:
                own = np.flatnonzero(self._pool[: len(self._reduced), 0] == g)
                starts = self._pool[own[np.argsort(self._reduced[own])[: 2 * _NEW_COLUMNS]], 1:]
                found.append(self._improving(g, *part.tensor.descend(starts), margin))
        return bool(found) and self._add(np.vstack(found))

    def add_by_scan(self) -> tuple[float, list[list[Array]], bool]:
        """Price every point. Return the bound, each group's slices, and whether a column came."""
        least, scans = self._scan()
        found = [self._improving(g, *scan[:2], 1e-9) for g, scan in enumerate(scans)]
        slices = [[self._unit * (s - values[0]) for s in own] for _, values, own in scans]
        return self._offset + self._unit * least, slices, self._add(np.vstack(found))

    def _scan(self) -> tuple[float, list[tuple[Array, Array, list[Array]]]]:
        slopes = self._multipliers @ self._plain_rows
        size = np.abs(self._multipliers) @ np.abs(self._plain_rows)
        least = self._sides + least_on_box(slopes, size, self._scaling.lower, self._scaling.upper)
        scans = [part.tensor.scan(_NEW_COLUMNS, self._search.clock.check) for part in self._parts]
        return least + sum(scan[1][0] for scan in scans) - sum(self._origins), scans

    def proves_infeasible(self) -> bool:
        """Return whether the duals, with no objective, are a Farkas proof."""
        self._price(0.0)
        return bool(self._scan()[0] > 1e-7 * np.abs(self._duals).sum())

    def stiffen(self) -> bool:
        """Raise the price of violating a row, unless it is already as high as is safe."""
        if self._penalty > 1e6:
            return False
        self._penalty *= 30
        count = 2 * len(self._lower)
        self._highs.changeColsCost(count, np.arange(count), np.full(count, self._penalty))
        return True

    def clip(self, box: Box, slices: list[list[Array]], room: float) -> Box:
        """Cut off the ends of each range where the Lagrangian rises by more than ``room``."""
        lower, upper = box.head(len(box.lower))
        for part, own in zip(self._parts, slices, strict=True):
            for v, rises in zip(part.variables.tolist(), own, strict=True):
                start, width = self._box.lower[v], self._box.upper[v] - self._box.lower[v]
                low, high = clip_to_level(rises, room)
                lower[v] = min(max(lower[v], start + low * width), upper[v])
                upper[v] = max(
                    min(upper[v], start + high * width) if high < 1 else upper[v], lower[v]
                )
        return Box(lower, upper)

    def describe(self, result: Relaxed) -> Relaxed:
        """Add the last solution: its mean, how widely it spreads, and its heaviest points."""
        assert self.weights is not None
        n, box = self._search.program.n, self._box
        z, result.scores = np.zeros(self._width), np.zeros(n)
        z[self._plain] = self._scaling.shift + self._scaling.scale * self._plain_values
        pool, corners = self._pool[: len(self.weights)], np.zeros((3, n))
        for g, part in enumerate(self._parts):
            own = np.flatnonzero((pool[:, 0] == g) & (self.weights > 1e-9))
            weights, v = self.weights[own], part.variables
            z[part.columns] = weights @ part.tensor.values(pool[own, 1:])
            places = part.tensor.places(pool[own, 1:]) / part.degrees
            # An inner control point is off the curve even when it has all the weight.
            off_curve = weights @ (places * (1 - places)) / np.maximum(part.degrees - 1, 1)
            result.scores[v] += weights @ (places - weights @ places) ** 2 + off_curve
            heaviest = places[np.resize(np.argsort(-weights), len(corners))]
            corners[:, v] = box.lower[v] + heaviest * (box.upper[v] - box.lower[v])
        corners[:, self._plain] = z[self._plain]
        result.point, result.corners = z, list(corners[: int((self.weights > 1e-9).sum())])
        most = 2 * len(self._lower) + 30 * len(self._parts)
        if len(pool) <= most:
            result.warm = pool, self._basis, min(self._penalty, 600.0)
        else:
            kept = np.argsort(self._reduced - self.weights)[: len(self._lower) + most // 3]
            result.warm = pool[kept], None, min(self._penalty, 600.0)
        return result
