"""The adaptive piecewise scheme: solve a PPR, refine its grid around the solution, repeat."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
from scipy import sparse

from pyomo_ppr.formulations.base import THINNEST, Axis, Formulation, Term
from pyomo_ppr.formulations.edges import Edges
from pyomo_ppr.formulations.ppr import PPR
from pyomo_ppr.maths.envelopes import Tangents, stack
from pyomo_ppr.maths.grid import interval_holding, make_breakpoints
from pyomo_ppr.maths.groups import vertex_cover
from pyomo_ppr.maths.linear_system import LinearSystem
from pyomo_ppr.maths.lp import LinearProgram
from pyomo_ppr.maths.polynomial import Array
from pyomo_ppr.maths.program import Box, Program
from pyomo_ppr.maths.propagation import term_ranges
from pyomo_ppr.maths.scaling import UnitScaling
from pyomo_ppr.solver.milp import MilpSolver, Outcome, Request
from pyomo_ppr.solver.polish import Polisher
from pyomo_ppr.solver.search import Search
from pyomo_ppr.solver.term_hulls import TermHulls
from pyomo_ppr.solver.tree import narrow

_ENUMERATED = 12  # an integer with no more values than this gets them all as breakpoints
_SHRINK = 8  # a refinement's new interval is this many times narrower than the one it splits
_MOST_WEIGHTS = 300_000
_FINAL_SHARE = 0.4  # of the search's tolerance, at which a MILP is solved in the end


class Piecewise:
    """Partitions a vertex cover of the terms. Breakpoints are only added, so bounds only rise."""

    def __init__(
        self,
        search: Search,
        program: Program,
        hulls: TermHulls,
        polisher: Polisher,
        milp: MilpSolver,
        box: Box,
    ) -> None:
        self._search, self._program, self._hulls = search, program, hulls
        self._polisher, self._milp, self._box = polisher, milp, box
        self._terms = [Term(term) for term in program.terms]
        self._tangents = Tangents(program)
        v = self._tangents.variables
        self._tangent_points = np.linspace(box.lower[v], box.upper[v], 7)[1:-1]
        factors, widths = program.factors.tolist(), box.upper - box.lower
        few = [v for v in factors if program.integer[v] and widths[v] < _ENUMERATED]
        # Enumerated integers make their terms exact, so they are the cover if they can be.
        self._exact = not vertex_cover(program.terms, few)
        self._cover = vertex_cover(program.terms, [v for v in few if widths[v] <= 1])
        if self._exact and not set(self._cover) <= set(few):
            self._cover = few
        self._grid = {v: np.zeros(0) for v in factors}
        for v in set(few).intersection(self._cover):
            self._grid[v] = np.arange(box.lower[v], box.upper[v])
        self._tightened_at, self._recovered = search.value, False

    def run(self, seconds: float = math.inf) -> bool:
        """Refine for ``seconds`` or until the search is finished; return whether more can help."""
        search, n = self._search, self._program.n
        stop = search.clock.elapsed + seconds
        while not search.finished and search.clock.elapsed < stop:
            search.stage = "piecewise"
            if search.value < self._tightened_at - 10 * search.tolerance and not self._tighten():
                search.raise_bound(math.inf)
                break
            if not self._is_well_scaled():
                return False
            axes = self._axes()
            # An early grid is solved loosely: its bound is far from the incumbent in any case.
            gaps = min((search.value - search.bound) / max(search.tolerance, 1e-300), 1e3)
            share = _FINAL_SHARE if self._exact else max(_FINAL_SHARE, 0.02 * gaps)
            left = min(search.clock.left, stop - search.clock.elapsed)
            outcome = self._solve(PPR(LinearSystem(n), linking=True), axes, left, share)
            search.nodes += 1
            if (z := outcome.point) is not None:
                search.offer(z[:n])
                self._polisher.polish(z)
            search.raise_bound(outcome.bound)
            if z is None or not outcome.complete:
                return search.clock.elapsed >= stop
            if search.point is None and not self._recovered:
                self._recover(axes, z)
            self._tangent_points = np.vstack([self._tangent_points, z[self._tangents.variables]])
            if not self._refine(axes, z) and (share == _FINAL_SHARE or search.point is None):
                return False
        return True

    def _is_well_scaled(self) -> bool:
        """Return whether a MILP solver's word can be taken on this box, since we cannot check it.

        Where a row's entries span more than its tolerances do, it has called feasible models
        infeasible. A column that is all but fixed does no such harm.
        """
        program, (lower, upper) = self._program, term_ranges(self._program, self._box)
        width = np.where(np.isfinite(upper - lower), upper - lower, 1.0)
        columns, rows = program.matrix.indices, program.row_of_entry
        entries, largest = np.abs(program.matrix.data) * width[columns], np.zeros(len(program.rows))
        np.maximum.at(largest, rows, entries)
        dwarfed = (width[columns] > 1e-6) & (entries < 1e-8 * largest[rows])
        return not dwarfed[rows < len(program.rows) - 1].any()

    def _tighten(self) -> bool:
        """Tighten the box under a new incumbent; return whether anything is left of it."""
        search, program = self._search, self._program
        self._tightened_at = search.value
        box = narrow(search, program, self._box)
        box = box and self._hulls.tighten(box, min(0.1 * search.clock.left, 5.0))
        box = box and narrow(search, program, box)
        self._box = box or self._box
        return box is not None

    def _axes(self) -> dict[int, Axis]:
        integer, axes = self._program.integer, {}
        for v, points in self._grid.items():
            lower, upper = float(self._box.lower[v]), float(self._box.upper[v])
            breakpoints = make_breakpoints((lower, upper), [points], integer[v])
            place = (0.0, 1.0) if integer[v] else (lower, upper - lower)
            axes[v] = Axis(v, breakpoints, bool(integer[v]), "incremental", *place)
        return axes

    def _solve(
        self, formulation: Formulation, axes: dict[int, Axis], seconds: float, share: float
    ) -> Outcome:
        """Solve to ``share`` of the search's tolerance; the outcome is in the program's terms."""
        search, program = self._search, self._program
        counts = {v: axis.intervals for v, axis in axes.items()}
        if sum(formulation.size(term, counts) for term in self._terms) > _MOST_WEIGHTS:
            return Outcome(-math.inf)
        lp, scaling, place = self._assemble(formulation, axes)
        offset = float(program.cost @ scaling.shift) + program.constant
        # The solver's absolute tolerances must be small beside the gap that is asked for.
        guess = next((v for v in (search.value, search.bound) if math.isfinite(v)), 0.0)
        tolerance = max(search.settings.abs_gap, search.settings.rel_gap * abs(guess))
        largest = np.abs(lp.cost).max(initial=0.0) or 1.0
        unit = min(max(100 * tolerance, 1e-7 * largest), largest)
        lp.cost /= unit
        request = Request(share * tolerance / unit, seconds, (search.cutoff - offset) / unit)
        outcome = self._milp.solve(lp, request)
        if outcome.bound == math.inf and not isinstance(formulation, Edges):
            # Infeasibility is a strong claim, so it must be made with presolve and without.
            if not lp.has_integers:
                return Outcome(-math.inf)  # the tree proves it of an LP, with a ray that it checks
            left = min(seconds, search.clock.left)
            outcome = self._milp.solve(lp, request._replace(second_opinion=True, seconds=left))
        z = None if outcome.point is None else scaling.shift + scaling.scale * outcome.point[place]
        return Outcome(offset + unit * outcome.bound, z, outcome.complete)

    def _assemble(
        self, formulation: Formulation, axes: dict[int, Axis]
    ) -> tuple[LinearProgram, UnitScaling, Array]:
        """Return the MILP, and the scaling and the MILP column of each column of the program."""
        program, n = self._program, self._program.n
        products = formulation.build(self._terms, axes)
        lp = formulation.system.assemble()
        scaling = UnitScaling(*self._box, np.append(program.integer, np.zeros(len(products), bool)))
        scaling.shift[n:] = [product.offset for product in products]
        scaling.scale[n:] = [product.scale for product in products]
        place = np.array([*range(n), *(product.column for product in products)], int)
        own = program.matrix, program.row_lower, np.append(program.row_upper[:-1], np.inf)
        tangents = self._tangents.rows(self._box, self._tangent_points)
        rows = stack([own, tangents], program.width)
        # The formulation takes a very thin product for a constant, so the rows allow for its width.
        slack = 2 * THINNEST * (abs(rows[0]) @ np.abs(scaling.shift))
        matrix, lower, upper, _ = scaling.rows(*rows, slack)
        shape = len(lower), len(lp.cost)
        matrix = sparse.csr_matrix((matrix.data, place[matrix.indices], matrix.indptr), shape)
        blocks = [(matrix, lower, upper), (lp.matrix, lp.row_lower, lp.row_upper)]
        lp.matrix, lp.row_lower, lp.row_upper = stack(blocks, len(lp.cost))
        assert lp.integer is not None
        lp.lower[:n], lp.upper[:n], lp.integer[:n] = (
            scaling.lower[:n],
            scaling.upper[:n],
            program.integer,
        )
        lp.cost[place] = program.cost * scaling.scale
        return lp, scaling, place

    def _recover(self, axes: dict[int, Axis], z: Array) -> None:
        """Look for a feasible point on the grid's edges and those through ``z``, and polish it."""
        self._recovered = True
        through = {
            v: replace(a, breakpoints=make_breakpoints(a.span, [a.breakpoints, z[[v]]], a.integer))
            for v, a in axes.items()
        }
        seconds = min(0.1 * self._search.clock.left, 1.0)
        point = self._solve(Edges(LinearSystem(self._program.n)), through, seconds, 100.0).point
        if point is not None:
            self._polisher.polish(point)

    def _refine(self, axes: dict[int, Axis], z: Array) -> bool:
        """Add a narrow interval around each cover variable of a wrong term."""
        program, n, grid = self._program, self._program.n, self._grid
        error = np.abs(program.lift(z[:n]) - z)[n:] / (1e-3 + np.abs(z[n:]))
        worst = np.zeros(n + 1)
        np.maximum.at(worst, program.bases, error[:, None])
        refined, threshold = False, max(1e-8, 1e-3 * worst.max())
        for v in self._cover:
            axis = axes[v]
            k = interval_holding(axis.breakpoints, z[v])
            reach = (axis.breakpoints[k + 1] - axis.breakpoints[k]) / _SHRINK / 2
            if worst[v] > threshold and reach > 1e-7 * (axis.span[1] - axis.span[0]):
                new = z[v] + (np.array([-1, 0, 1]) if axis.integer else np.array([-reach, reach]))
                distances = np.abs(axis.breakpoints - new[:, None]).min(axis=1)
                grid[v] = np.append(
                    grid[v], new[distances > (0.5 if axis.integer else 0.3 * reach)]
                )
                finer = make_breakpoints(axis.span, [grid[v]], axis.integer)
                refined |= len(finer) > len(axis.breakpoints)
        return refined
