"""The adaptive piecewise scheme: solve a PPR, refine its grid around the solution, repeat."""

from __future__ import annotations

import math

import numpy as np
from scipy import sparse

from pyomo_ppr.formulations.base import Axis, Formulation, Term
from pyomo_ppr.formulations.edges import Edges
from pyomo_ppr.formulations.ppr import PPR
from pyomo_ppr.maths.envelopes import Tangents, stack
from pyomo_ppr.maths.grid import interval_holding, make_breakpoints
from pyomo_ppr.maths.groups import vertex_cover
from pyomo_ppr.maths.linear_system import LinearSystem
from pyomo_ppr.maths.lp import LinearProgram
from pyomo_ppr.maths.polynomial import Array
from pyomo_ppr.maths.program import Box, Program
from pyomo_ppr.maths.scaling import UnitScaling
from pyomo_ppr.solver.milp import MilpSolver, Outcome, Request
from pyomo_ppr.solver.polish import Polisher
from pyomo_ppr.solver.search import Search
from pyomo_ppr.solver.term_hulls import TermHulls
from pyomo_ppr.solver.tree import narrow

_ENUMERATED = 12  # an integer with no more values than this gets them all as breakpoints
_SHRINK = 8  # a refinement's new interval is this many times narrower than the one it splits
_MOST_WEIGHTS = 300_000

Grid = dict[int, Array]


class Piecewise:
    """Partitions a vertex cover of the terms. Breakpoints are only added, so bounds only rise."""

    def __init__(
        self,
        search: Search,
        program: Program,
        hulls: TermHulls,
        polisher: Polisher,
        milp: MilpSolver,
    ) -> None:
        self._search, self._program, self._hulls = search, program, hulls
        self._polisher, self._milp = polisher, milp
        self._terms = [Term(term) for term in program.terms]
        self._tangents = Tangents(program)

    def run(self, box: Box, seconds: float = math.inf) -> None:
        """Refine until the search is finished, the time is up, or refining cannot help."""
        search, program = self._search, self._program
        search.stage, stop = "piecewise", search.clock.elapsed + seconds
        factors = program.factors.tolist()
        binary = [v for v in factors if program.integer[v] and box.upper[v] - box.lower[v] <= 1]
        cover = vertex_cover(program.terms, binary)
        grid = {v: np.zeros(0) for v in factors}
        for v in cover:
            if program.integer[v] and box.upper[v] - box.lower[v] < _ENUMERATED:
                grid[v] = np.arange(box.lower[v], box.upper[v])
        v = self._tangents.variables
        points = np.linspace(box.lower[v], box.upper[v], 7)[1:-1]
        tightened_at, recovered = search.value, False
        while not search.finished and search.clock.elapsed < stop:
            if search.value < tightened_at - 10 * search.tolerance:
                tightened_at, narrowed = search.value, self._tighten(box)
                if narrowed is None:
                    search.raise_bound(math.inf)
                    return
                box = narrowed
            left = min(search.clock.left, stop - search.clock.elapsed)
            axes = self._axes(box, grid)
            exact = all(axes[v].enumerated for v in cover)
            share = 0.4 if exact else max(0.4, 0.02 * min(self._gap() / search.tolerance, 1e3))
            outcome = self._solve(PPR, axes, box, points, left, share)
            search.nodes += 1
            search.raise_bound(outcome.bound)
            z = outcome.point
            if z is None or search.finished and not z is not None:
                return
            search.offer(z[: program.n])
            if not search.finished:
                self._polisher.polish(z)
            if search.point is None and not recovered:
                recovered = True
                self._recover(box, axes, z)
            points = np.vstack([points, z[self._tangents.variables]])
            if not self._refine(grid, axes, cover, z) and share <= 0.4:
                return

    def _gap(self) -> float:
        return self._search.value - self._search.bound

    def _tighten(self, box: Box) -> Box | None:
        narrowed = narrow(self._search, self._program, box)
        if narrowed is not None:
            narrowed = self._hulls.tighten(narrowed, min(0.1 * self._search.clock.left, 5.0))
        return None if narrowed is None else narrow(self._search, self._program, narrowed)

    def _axes(self, box: Box, grid: Grid) -> dict[int, Axis]:
        integer, axes = self._program.integer, {}
        for v, points in grid.items():
            lower, upper = float(box.lower[v]), float(box.upper[v])
            breakpoints = make_breakpoints((lower, upper), [points], integer[v])
            place = (0.0, 1.0) if integer[v] else (lower, upper - lower)
            axes[v] = Axis(v, breakpoints, bool(integer[v]), "incremental", *place)
        return axes

    def _solve(
        self,
        kind: type[PPR],
        axes: dict[int, Axis],
        box: Box,
        points: Array,
        seconds: float,
        share: float,
    ) -> Outcome:
        """Solve to ``share`` of the search's tolerance; the outcome is in the program's terms."""
        search, program = self._search, self._program
        system = LinearSystem(program.n)
        formulation: Formulation = PPR(system, linking=True) if kind is PPR else kind(system)
        counts = {v: axis.intervals for v, axis in axes.items()}
        if sum(formulation.size(term, counts) for term in self._terms) > _MOST_WEIGHTS:
            return Outcome(-math.inf)
        products = formulation.build(self._terms, axes)
        own = system.assemble()

        # The program's columns become the system's: variables in place, terms at their products.
        keep = np.append(program.integer, np.zeros(len(products), bool))
        scaling = UnitScaling(*box, keep)
        scaling.shift[program.n :] = [product.offset for product in products]
        scaling.scale[program.n :] = [product.scale for product in products]
        place = np.array([*range(program.n), *(product.column for product in products)], int)
        free_objective = np.append(program.row_upper[:-1], np.inf)
        blocks = [
            (program.matrix, program.row_lower, free_objective),
            self._tangents.rows(box, points),
        ]
        matrix, row_lower, row_upper, _ = scaling.rows(*stack(blocks, program.width))
        moved = sparse.csr_matrix(
            (matrix.data, place[matrix.indices], matrix.indptr), (len(row_lower), system.width)
        )
        rows = stack(
            [(moved, row_lower, row_upper), (own.matrix, own.row_lower, own.row_upper)],
            system.width,
        )
        own.lower[: program.n], own.upper[: program.n] = (
            scaling.lower[: program.n],
            scaling.upper[: program.n],
        )
        assert own.integer is not None
        own.integer[: program.n] = program.integer
        own.cost[place] = program.cost * scaling.scale
        offset = program.cost @ scaling.shift + program.constant

        # The solver's absolute tolerances must be small beside the gap that is asked for.
        guess = search.value if search.point is not None else search.bound
        tolerance = max(
            search.settings.abs_gap,
            search.settings.rel_gap * abs(guess) * math.isfinite(guess)
            if math.isfinite(guess)
            else 0.0,
        )
        largest = np.abs(own.cost).max(initial=0.0) or 1.0
        unit = min(max(100 * tolerance, 1e-7 * largest), largest)
        lp = LinearProgram(own.cost / unit, *rows, own.lower, own.upper, own.integer)
        request = Request(share * tolerance / unit, seconds, (search.cutoff - offset) / unit)
        outcome = self._milp.solve(lp, request)
        if outcome.bound == math.inf and kind is PPR:
            # Infeasibility is a strong claim, and presolve is where it goes wrong.
            left = min(seconds, search.clock.left)
            outcome = self._milp.solve(lp, request._replace(presolve=False, seconds=left))
        z = None if outcome.point is None else scaling.shift + scaling.scale * outcome.point[place]
        return Outcome(offset + unit * outcome.bound, z, outcome.complete)

    def _recover(self, box: Box, axes: dict[int, Axis], z: Array) -> None:
        """Look for a feasible point on the edges of the active cell, and polish it."""
        for v, axis in axes.items():
            k = interval_holding(axis.breakpoints, z[v])
            cell = axis.breakpoints if axis.enumerated else axis.breakpoints[k : k + 2]
            breakpoints = make_breakpoints((cell[0], cell[-1]), [cell, z[v : v + 1]], axis.integer)
            axes = {**axes, v: Axis(v, breakpoints, axis.integer, "cc", axis.offset, axis.scale)}
        seconds = min(0.1 * self._search.clock.left, 2.0)
        no_points = np.zeros((0, len(self._tangents.terms)))
        point = self._solve(Edges, axes, box, no_points, seconds, 100.0).point
        if point is not None:
            self._polisher.polish(point)

    def _refine(self, grid: Grid, axes: dict[int, Axis], cover: list[int], z: Array) -> bool:
        """Add a narrow interval around each cover variable of a wrong term."""
        program, n = self._program, self._program.n
        error = np.abs(program.lift(z[:n]) - z)[n:] / (1e-3 + np.abs(z[n:]))
        worst = np.zeros(n + 1)
        np.maximum.at(worst, program.bases, error[:, None])
        refined = False
        for v in cover:
            axis = axes[v]
            if worst[v] > max(1e-8, 1e-3 * worst.max()) and not axis.enumerated:
                k = interval_holding(axis.breakpoints, z[v])
                reach = (axis.breakpoints[k + 1] - axis.breakpoints[k]) / _SHRINK / 2
                new = [z[v] - 1, z[v], z[v] + 1] if axis.integer else [z[v] - reach, z[v] + reach]
                apart = [p for p in new if np.abs(axis.breakpoints - p).min() > 0.3 * min(reach, 1)]
                if reach > 1e-7 * (axis.span[1] - axis.span[0]):
                    grid[v] = np.append(grid[v], apart)
                    refined |= (
                        make_breakpoints(axis.span, [grid[v]], axis.integer).size
                        > axis.breakpoints.size
                    )
        return refined
