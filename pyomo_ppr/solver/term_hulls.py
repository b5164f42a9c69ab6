"""An LP that lists the hulls of small groups of terms in full."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np
from scipy import sparse

from pyomo_ppr.maths import bernstein
from pyomo_ppr.maths.convexity import convex_forms
from pyomo_ppr.maths.envelopes import McCormick, RowBlock, Tangents, stack
from pyomo_ppr.maths.groups import Group, overlaps, point_count
from pyomo_ppr.maths.linear_system import LinearSystem
from pyomo_ppr.maths.lp import LinearProgram, Status, new_highs, run
from pyomo_ppr.maths.polynomial import Array, degrees
from pyomo_ppr.maths.program import Box, Program
from pyomo_ppr.maths.scaling import UnitScaling
from pyomo_ppr.maths.tightening import extreme_values
from pyomo_ppr.solver.relaxation import Relaxed
from pyomo_ppr.solver.search import Clock, Search

_TANGENTS = 4  # movable tangents for each power; a fixed count keeps the basis usable
_PLANES = 8  # and for each convex form; they hold on any box, so all nodes share them


class _GroupRows:
    """For each group: Σλ = 1, monomial = Σ λ·(its value at each control point), and agreement."""

    def __init__(self, program: Program, groups: Sequence[Group], clock: Clock) -> None:
        self._clock = clock
        system = LinearSystem(program.width)
        weights = [system.add_columns("weights", point_count(g.degrees.values())) for g in groups]
        for columns in weights:
            system.add_row("convexity", [(columns, 1.0)], 1.0, 1.0)
        for earlier, later, common in overlaps(groups):
            clock.check()
            if sum(common.values()) > 1:
                sides = []
                for k in (earlier, later):
                    axes = tuple((1, d, common.get(v, 0)) for v, d in groups[k].degrees.items())
                    starts, places, values = bernstein.marginal_pattern(axes)
                    split = starts[1:-1]
                    sides.append(
                        zip(
                            np.split(weights[k][places], split),
                            np.split(values, split),
                            strict=True,
                        )
                    )
                for first, (columns, values) in list(zip(*sides, strict=True))[1:]:
                    system.add_row("agreement", [first, (columns, -values)], 0.0, 0.0)
        constant = system.assemble()
        self.constant = constant.matrix, constant.row_lower, constant.row_upper
        self.width = system.width
        self._index_values(program, groups, weights)

    def _index_values(
        self, program: Program, groups: Sequence[Group], weights: list[Array]
    ) -> None:
        """Express each entry as a product of numbers in one table of control values."""
        offsets: dict[tuple[int, int, int], int] = {}
        size = 1  # the table starts with a 1, which pads short terms
        columns, factors = [], []
        depth = program.bases.shape[1]
        for group, own in zip(groups, weights, strict=True):
            self._clock.check()
            places = dict(zip(group.degrees, _places(tuple(group.degrees.values())), strict=True))
            for monomial in [*((v,) for v in group.degrees), *group.terms]:
                lookup = np.zeros((depth, len(own) + 1), np.int32)
                for k, (v, exponent) in enumerate(degrees(monomial).items()):
                    key = group.degrees[v], exponent, v
                    if key not in offsets:
                        offsets[key], size = size, size + group.degrees[v] + 1
                    lookup[k, 1:] = offsets[key] + places[v]
                columns.append(np.append(program.column[monomial], own))
                factors.append(lookup)
        kinds = defaultdict(list)
        for (degree, exponent, v), offset in offsets.items():
            kinds[degree, exponent].append((v, offset))
        self._kinds = {kind: np.array(pairs).T for kind, pairs in kinds.items()}
        self._table_size = size
        self._lengths = np.array([len(c) for c in columns])
        self._starts = np.append(0, np.cumsum(self._lengths)).astype(np.int32)
        self._columns, self._factors = np.concatenate(columns).astype(np.int32), np.hstack(factors)

    def rows(self, box: Box) -> RowBlock:
        """Return the rows that depend on the box, each measured from its first control point."""
        table, heads = np.ones(self._table_size), self._starts[:-1]
        with np.errstate(invalid="ignore"):
            for (degree, exponent), (v, offset) in self._kinds.items():
                values = bernstein.control_values(box.lower[v], box.upper[v], degree, exponent)
                table[offset[:, None] + np.arange(degree + 1)] = values
            values = table[self._factors].prod(axis=0)
            level = values[heads + 1]
            data = np.repeat(level, self._lengths) - values
        data[heads] = 1.0
        void = ~np.logical_and.reduceat(np.isfinite(data), heads)
        data[np.repeat(void, self._lengths)] = 0.0
        matrix = sparse.csr_matrix((data, self._columns, self._starts), (len(heads), self.width))
        return matrix, np.where(void, -np.inf, level), np.where(void, np.inf, level)


@lru_cache(maxsize=64)
def _places(group_degrees: tuple[int, ...]) -> Array:
    return np.indices([d + 1 for d in group_degrees]).reshape(len(group_degrees), -1)


class TermHulls:
    """The lifted rows, the hull of each group, and envelopes for the terms in no group.

    The last row of ``program`` is the objective, which the cutoff bounds. A row of a hull or an
    envelope that would need an infinite bound is left out.
    """

    propagation_rounds = 4
    trial_branchings = 4

    def __init__(self, search: Search, program: Program, groups: Sequence[Group]) -> None:
        self._search, self._program = search, program
        grouped = {term for group in groups for term in group.terms}
        pairs = [
            k
            for k, t in enumerate(program.terms)
            if len(t) == 2 == len(set(t)) and t not in grouped
        ]
        self._products = McCormick(program, np.array(pairs, int)) if pairs else None
        self._tangents = Tangents(program)
        self._forms = convex_forms(program)
        self._planes = [np.zeros((_PLANES, len(form.variables))) for form in self._forms]
        self._groups = _GroupRows(program, groups, search.clock) if groups else None
        self._weights = self._groups.width - program.width if self._groups else 0
        self._highs = new_highs(
            presolve="off", simplex_scale_strategy=0, simplex_dual_edge_weight_strategy=1
        )
        self._magnitudes = abs(program.matrix).T.tocsr()

    def solve(self, box: Box, warm: Any) -> Relaxed:
        search, tangents = self._search, self._tangents
        basis, points = warm or (None, self._first_tangents(box))
        best = Relaxed(-math.inf, box)
        for _ in range(3 if warm else 30):
            result = self._solve_lp(box, points, basis)
            gain = result.bound - best.bound
            best = result if gain >= 0 or best.point is None else best
            z, basis = result.point, result.warm and result.warm[0]
            if z is None or result.bound >= search.cutoff or not len(tangents.terms):
                break
            moved = self._move_planes(z)
            columns = self._program.n + tangents.terms
            short = tangents.shortfall(box, z) > 1e-6 * np.minimum(
                (box.upper - box.lower)[columns], 1e3
            )
            left = min(search.cutoff - result.bound, abs(result.bound))
            if not (moved or short.any()) or gain < 0.03 * left:
                break
            # The tangent farthest from the relaxed point is the one least missed.
            points, x = points.copy(), z[tangents.variables]
            farthest = np.abs(points - x).argmax(axis=0)
            points[farthest[short], short] = x[short]
        return best

    def _move_planes(self, z: Array) -> bool:
        """Replace the oldest plane of each form that ``z`` undercuts; return whether any was."""
        moved = False
        for form, planes in zip(self._forms, self._planes, strict=True):
            if form.shortfall(z) > 1e-7:
                planes[1:], moved = np.vstack([planes[2:], z[form.variables]]), True
        return moved

    def tighten(self, box: Box, seconds: float) -> Box | None:
        lp, scaling, _ = self._linear_program(box, self._first_tangents(box), self._search.cutoff)
        chosen = [v for v in self._program.factors.tolist() if scaling.scale[v] > 1e-9]
        found = extreme_values(lp, chosen, seconds)
        return None if found is None else self._unscaled(box, scaling, found)

    def _first_tangents(self, box: Box) -> Array:
        v, incumbent = self._tangents.variables, self._search.point
        centre = np.clip(0.0 if incumbent is None else incumbent[v], box.lower[v], box.upper[v])
        reach = 100 * (1 + np.abs(centre))
        lower = np.where(np.isfinite(box.lower[v]), box.lower[v], centre - reach)
        upper = np.where(np.isfinite(box.upper[v]), box.upper[v], centre + reach)
        return np.vstack([np.linspace(lower, upper, _TANGENTS + 1)[1:-1], centre])

    def _linear_program(
        self, box: Box, points: Array, cutoff: float
    ) -> tuple[LinearProgram, UnitScaling, Array]:
        program = self._program
        row_upper = np.append(program.row_upper[:-1], cutoff - program.constant)
        blocks = [(program.matrix, program.row_lower, row_upper)]
        if self._products:
            blocks.append(self._products.rows(box))
        if len(self._tangents.terms):
            blocks.append(self._tangents.rows(box, points))
        for form, planes in zip(self._forms, self._planes, strict=True):
            if self._search.point is not None:
                # In a convex model, the planes at a local optimum prove it global.
                planes[0] = self._search.point[form.variables]
            blocks.append(form.tangents(planes, program.width))
        if self._groups:
            blocks += [self._groups.constant, self._groups.rows(box)]
        zeros = np.zeros(self._weights)
        scaling = UnitScaling(np.append(box.lower, zeros), np.append(box.upper, zeros + 1))
        matrix, lower, upper = stack(blocks, len(scaling.scale))
        slack = np.zeros(len(lower))
        slack[: len(self._search.row_unit)] = 1e-9 * self._search.row_unit
        matrix, lower, upper, divisors = scaling.rows(matrix, lower, upper, slack)
        cost = np.append(program.cost, zeros) * scaling.scale
        return (
            LinearProgram(cost, matrix, lower, upper, scaling.lower, scaling.upper),
            scaling,
            divisors,
        )

    def _solve_lp(self, box: Box, points: Array, basis: Any) -> Relaxed:
        program, highs, search = self._program, self._highs, self._search
        lp, scaling, divisors = self._linear_program(box, points, math.inf)
        unit = 1e-2 * np.abs(lp.cost).max(initial=0.0) or 1.0
        lp.cost = lp.cost / unit
        for start in (basis, None) if basis else (None,):
            if not lp.load(highs):
                break
            if start is not None:
                highs.setBasis(start)
            status = run(highs, search.clock.left)
            if status == Status.kInfeasible and lp.proves_infeasible(highs):
                return Relaxed(math.inf, box)
            if status not in (Status.kOptimal, Status.kTimeLimit):
                continue
            solution = highs.getSolution()
            duals = np.array(solution.row_dual) if solution.dual_valid else np.zeros(len(divisors))
            least, reduced = lp.proven_bound(duals)
            bound = unit * least + program.cost @ scaling.shift[: program.width] + program.constant
            if status == Status.kTimeLimit:
                return Relaxed(float(bound), box)  # unfinished duals prove a bound too
            z = (scaling.shift + scaling.scale * solution.col_value)[: program.width]
            z = np.clip(z, *box)
            room = (search.cutoff - bound) / unit
            if 0 < room < math.inf:
                with np.errstate(all="ignore"):
                    lower = np.where(reduced < -1e-7, lp.upper + room / reduced, -np.inf)
                    upper = np.where(reduced > 1e-7, lp.lower + room / reduced, np.inf)
                lower[lower == np.inf], upper[upper == -np.inf] = -np.inf, np.inf
                box = self._unscaled(box, scaling, Box(lower, upper))
            count = len(program.rows)
            prices = np.abs(program.cost) + self._magnitudes @ np.abs(
                unit * duals[:count] / divisors[:count]
            )
            warm = highs.getBasis(), points
            return Relaxed(float(bound), box, z, self._blame(box, z, prices), warm)
        return Relaxed(-math.inf, box)

    def _unscaled(self, box: Box, scaling: UnitScaling, found: Box) -> Box:
        count = self._program.width
        shift, scale = scaling.shift[:count], scaling.scale[:count]
        with np.errstate(invalid="ignore"):
            lower, upper = shift + scale * found.lower[:count], shift + scale * found.upper[:count]
        lower, upper = np.fmax(box.lower, lower), np.fmin(box.upper, upper)
        return Box(np.minimum(lower, upper), np.maximum(lower, upper))

    def _blame(self, box: Box, z: Array, prices: Array) -> Array:
        """Share each term's error, at its dual price, among its factors."""
        program, n = self._program, self._program.n
        error = np.abs(program.lift(z[:n]) - z)[n:]
        error[error < 1e-12 * np.abs(z[n:])] = 0.0
        priced = error * prices[n:]
        relative = error / np.clip((box.upper - box.lower)[n:], 1e-12, 1e12)
        weight = priced / (priced.max(initial=0.0) or 1.0)
        weight += 0.05 * relative / (relative.max(initial=0.0) or 1.0)
        return np.bincount(program.bases.ravel(), np.repeat(weight, program.bases.shape[1]), n + 1)[
            :n
        ]
