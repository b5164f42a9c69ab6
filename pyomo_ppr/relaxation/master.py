"""The joint hull's master LP on one box, its pricing, and the bound that its duals prove."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from pyomo_ppr import parameters
from pyomo_ppr.backends.columns import ColumnLp, Vertex
from pyomo_ppr.bounds.products import term_ranges
from pyomo_ppr.maths import rounding
from pyomo_ppr.maths.clock import Clock
from pyomo_ppr.maths.duality import least_on_box
from pyomo_ppr.maths.polynomial import Array
from pyomo_ppr.model.box import Box
from pyomo_ppr.model.model import Model
from pyomo_ppr.relaxation.pricing import ControlTensor, clip_to_level
from pyomo_ppr.relaxation.relaxed import Relaxed

_THINNEST_ROW = 1e-7  # of a row's magnitude: below this, its variation is mostly rounding
_POSITIVE = 1e-9  # a smaller weight, or reduced cost, is none
_CORNERS = 3  # of the heaviest points, which are tried as solutions
_SCAN_WORK = 0.002  # for each point

Scan = tuple[Array, Array, list[Array]]


class Part(NamedTuple):
    """A group's place in the master problem. ``rows`` maps its monomials to rows, cost last."""

    variables: Array
    degrees: Array
    columns: Array
    tensor: ControlTensor
    rows: Array


class Layout(NamedTuple):
    """The groups, the ``plain`` variables that are in none, and the sides of the rows."""

    model: Model
    parts: list[Part]
    plain: Array
    plain_rows: Array
    lower: Array
    upper: Array


class Master:
    """Scaled so that each row varies by about 1 over the box."""

    def __init__(self, layout: Layout, lp: ColumnLp, box: Box, warm: Any, clock: Clock) -> None:
        self._model, self._parts, self._plain = layout.model, layout.parts, layout.plain
        self._lp, self._box, self._clock = lp, box, clock
        ranges = term_ranges(layout.model, box)
        lower, upper, sizes = box.lower[self._plain], box.upper[self._plain], ranges.sizes
        finite = np.isfinite(upper - lower)
        self._shift, self._scale = (
            np.where(finite, lower, 0.0),
            np.where(finite, upper - lower, 1.0),
        )
        self._ends = np.where(finite, 0.0, lower), np.where(finite, 1.0, upper)
        self._shifts = [ranges.lower[part.columns] for part in self._parts]
        level = layout.plain_rows @ self._shift
        size = np.abs(layout.plain_rows) @ np.where(finite, sizes[self._plain], 0.0)
        spread = np.abs(layout.plain_rows * self._scale).max(axis=1, initial=0.0)
        for part, shift in zip(self._parts, self._shifts, strict=True):
            part.tensor.set_box(box)
            level, size = level + part.rows @ shift, size + np.abs(part.rows) @ sizes[part.columns]
            widths = ranges.upper[part.columns] - shift
            spread = np.maximum(spread, np.linalg.norm(part.rows * widths, axis=1))
        slack = np.append(
            np.nan_to_num(layout.upper - layout.lower, posinf=0.0).clip(max=1e-8), 0.0
        )
        self._divisors = np.maximum(spread, _THINNEST_ROW * size + 10 * slack)
        self._divisors[self._divisors == 0] = 1.0
        self._sizes = size / self._divisors
        self._lower = (layout.lower - level[:-1]) / self._divisors[:-1]
        self._upper = (layout.upper - level[:-1]) / self._divisors[:-1]
        self._offset, self._unit = level[-1] + layout.model.constant, self._divisors[-1]
        self._plain_rows = layout.plain_rows * self._scale / self._divisors[:, None]
        # No sum here is longer, and no product deeper.
        self._steps = 2 * layout.model.width + len(size) + 4 * int(layout.model.table.degrees.max())
        self.vertex: Vertex | None = None
        self.value, self.elastic = math.inf, False
        self._load(warm)

    def _load(self, warm: Any) -> None:
        m, groups = len(self._lower), len(self._parts)
        first = np.column_stack([np.arange(groups), np.zeros((groups, 2), int)])
        pool, basis, penalty = warm or (first, None, parameters.FIRST_PENALTY)
        self._penalty: float = penalty
        self._lp.reset(
            np.append(self._lower, np.ones(groups)), np.append(self._upper, np.ones(groups))
        )
        entries = np.tile(np.arange(m), 2)[:, None], np.repeat([1.0, -1.0], m)
        self._lp.add(np.full(2 * m, penalty), np.zeros(2 * m), np.full(2 * m, np.inf), *entries)
        if len(self._plain):
            rows = np.tile(np.arange(m), (len(self._plain), 1))
            self._lp.add(self._plain_rows[-1], *self._ends, rows, self._plain_rows[:-1].T)
        self._first = 2 * m + len(self._plain)  # the column of the first weight
        self._pool = np.zeros((0, 3), int)  # (group, a, b) of each generated column
        self._known: set[tuple[int, ...]] = set()
        self._add(pool)
        if basis is not None:
            self._lp.set_basis(basis)

    def _add(self, points: Array) -> bool:
        fresh = {key: None for key in map(tuple, points.tolist()) if key not in self._known}
        if not fresh:
            return False
        self._known.update(fresh)
        points, m = np.array(list(fresh)), len(self._lower)
        columns = np.zeros((len(points), m + 1))
        for g, (part, shift) in enumerate(zip(self._parts, self._shifts, strict=True)):
            own = points[:, 0] == g
            values = part.tensor.values(points[own, 1:]) - shift
            columns[own] = values @ part.rows.T / self._divisors
        cost, count = columns[:, m].copy(), len(points)
        columns[:, m] = 1.0
        index = np.tile(np.arange(m + 1), (count, 1))
        index[:, m] += points[:, 0]
        self._lp.add(cost, np.zeros(count), np.full(count, np.inf), index, columns)
        self._pool = np.vstack([self._pool, points])
        return True

    def solve(self) -> bool:
        """Solve the LP, and return whether that worked."""
        vertex, m = self._lp.solve(self._clock), len(self._lower)
        if vertex is None:
            return False
        self.vertex, self._basis = vertex, self._lp.basis(vertex)
        self.elastic = bool(vertex.primal[: 2 * m].sum() > 1e-8)
        self._weights, self._reduced = vertex.primal[self._first :], vertex.reduced[self._first :]
        sides = np.where(vertex.duals[:m] > 0, self._lower, self._upper)
        self._duals = np.where(np.isfinite(sides), vertex.duals[:m], 0.0)
        self._sides, self._convexity = np.where(self._duals == 0, 0.0, sides), vertex.duals[m:]
        self.value = self._offset + self._unit * vertex.value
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
        magnitude = np.abs(self._multipliers) @ self._sizes + np.abs(self._duals) @ np.abs(
            self._sides
        )
        self._error = rounding.error(4 * magnitude, self._steps)

    def _improving(self, g: int, points: Array, values: Array, margin: float) -> Array:
        chosen = points[values - self._origins[g] - self._convexity[g] < -margin]
        return np.column_stack([np.full(len(chosen), g), chosen])

    def add_by_descent(self, cutoff: float) -> bool:
        """Add clearly improving columns found by local search, where a scan would cost more."""
        found, gap = [], min(abs(cutoff - self.value), abs(self.value))
        margin = parameters.DESCENT_MARGIN * gap / self._unit + 100 * _POSITIVE
        for g, part in enumerate(self._parts):
            if part.tensor.size > parameters.CHEAP_SCAN:
                own = np.flatnonzero(self._pool[: len(self._reduced), 0] == g)
                best = own[np.argsort(self._reduced[own])[: 2 * parameters.NEW_COLUMNS]]
                found.append(self._improving(g, *part.tensor.descend(self._pool[best, 1:]), margin))
        return bool(found) and self._add(np.vstack(found))

    def add_by_scan(self) -> tuple[float, list[list[Array]], bool]:
        """Price every point. Return the bound, each group's slices, and whether a column came."""
        least, scans = self._scan()
        found = [self._improving(g, *scan[:2], _POSITIVE) for g, scan in enumerate(scans)]
        slices = [[self._unit * (s - values[0]) for s in own] for _, values, own in scans]
        bound = self._offset + self._unit * least - rounding.error(abs(self._model.constant))
        return bound if bound < math.inf else -math.inf, slices, self._add(np.vstack(found))

    def _scan(self) -> tuple[float, list[Scan]]:
        """Return the scaled Lagrangian bound, less its rounding error, and each group's scan."""
        slopes = self._multipliers @ self._plain_rows
        sizes = np.abs(self._multipliers) @ np.abs(self._plain_rows)
        plain, _ = least_on_box(slopes, rounding.error(sizes, len(self._sizes)), sizes, *self._ends)
        scans = [
            part.tensor.scan(parameters.NEW_COLUMNS, self._clock.check) for part in self._parts
        ]
        self._clock.charge(_SCAN_WORK * sum(part.tensor.size for part in self._parts))
        groups = sum(scan[1][0] for scan in scans) - sum(self._origins)
        error = self._error + rounding.error(np.abs(plain).sum(), self._steps)
        return float(self._duals @ self._sides + plain.sum() + groups - error), scans

    def proves_infeasible(self) -> bool:
        """Return whether the duals, with no objective, are a Farkas proof."""
        self._price(0.0)
        return self._scan()[0] > 0

    def stiffen(self) -> bool:
        """Raise the price of violating a row, unless it is already as high as is safe."""
        if self._penalty > parameters.HIGHEST_PENALTY:
            return False
        self._penalty *= parameters.PENALTY_GROWTH
        self._lp.set_first_costs(np.full(2 * len(self._lower), self._penalty))
        return True

    def clip(self, box: Box, slices: list[list[Array]], room: float) -> Box:
        """Cut off the ends of each range where the Lagrangian rises by more than ``room``."""
        lower, upper = box.copy()
        room += self._unit * self._error + rounding.error(abs(self._offset) + room)
        for part, own in zip(self._parts, slices, strict=True):
            for v, rises in zip(part.variables.tolist(), own, strict=True):
                start, end = float(self._box.lower[v]), float(self._box.upper[v])
                low, high = clip_to_level(rises, room)
                error = rounding.error(abs(start) + abs(end))
                lower[v] = min(max(lower[v], start + low * (end - start) - error), upper[v])
                upper[v] = max(min(upper[v], start + high * (end - start) + error), lower[v])
        return Box(lower, upper)

    def describe(self, result: Relaxed) -> Relaxed:
        """Add the last solution: its mean, how widely it spreads, and its heaviest points."""
        assert self.vertex is not None
        n, box = self._model.n, self._box
        z, result.scores = np.zeros(self._model.width), np.zeros(n)
        plain = self.vertex.primal[self._first - len(self._plain) : self._first]
        z[self._plain] = self._shift + self._scale * plain
        pool, corners = self._pool[: len(self._weights)], np.zeros((_CORNERS, n))
        for g, part in enumerate(self._parts):
            own = np.flatnonzero((pool[:, 0] == g) & (self._weights > _POSITIVE))
            weights, v = self._weights[own], part.variables
            z[part.columns] = weights @ part.tensor.values(pool[own, 1:])
            places = part.tensor.places(pool[own, 1:]) / part.degrees
            # An inner control point is off the curve even when it has all the weight.
            off_curve = weights @ (places * (1 - places)) / np.maximum(part.degrees - 1, 1)
            result.scores[v] += weights @ (places - weights @ places) ** 2 + off_curve
            heaviest = places[np.resize(np.argsort(-weights), len(corners))]
            corners[:, v] = box.lower[v] + heaviest * (box.upper[v] - box.lower[v])
        corners[:, self._plain] = z[self._plain]
        result.point, result.corners = z, list(corners[: int((self._weights > _POSITIVE).sum())])
        most = 2 * len(self._lower) + parameters.KEPT_COLUMNS_PER_GROUP * len(self._parts)
        penalty = min(self._penalty, parameters.INHERITED_PENALTY)
        if len(pool) <= most:
            result.warm = pool, self._basis, penalty
        else:
            kept = np.argsort(self._reduced - self._weights)[: len(self._lower) + most // 3]
            result.warm = pool[kept], None, penalty
        return result
