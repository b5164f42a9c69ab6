"""The outer LP: which handlers a model gets, and their rows on a box for other solvers."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from pyomo_ppr import parameters
from pyomo_ppr.backends.program import RowBuffer
from pyomo_ppr.bounds.products import term_ranges
from pyomo_ppr.events import Separated
from pyomo_ppr.maths.clock import Clock
from pyomo_ppr.maths.duality import LinearProgram
from pyomo_ppr.maths.floats import doubles
from pyomo_ppr.maths.polynomial import Array
from pyomo_ppr.maths.rows import NO_ROWS, Rows
from pyomo_ppr.model import tolerance
from pyomo_ppr.model.box import Box
from pyomo_ppr.model.disjunctions import GLOBAL
from pyomo_ppr.model.model import Model
from pyomo_ppr.presolve.tightening import activity_range
from pyomo_ppr.relaxation.cliques import Cliques
from pyomo_ppr.relaxation.handlers import rlt
from pyomo_ppr.relaxation.handlers.base import Handler
from pyomo_ppr.relaxation.handlers.bilinear import Bilinear
from pyomo_ppr.relaxation.handlers.cones import Cones
from pyomo_ppr.relaxation.handlers.cycles import Cycles
from pyomo_ppr.relaxation.handlers.disjunction import Disjunctions
from pyomo_ppr.relaxation.handlers.eigenvectors import Eigenvectors
from pyomo_ppr.relaxation.handlers.function import Functions, locked_sides
from pyomo_ppr.relaxation.handlers.group_hull import GroupHull
from pyomo_ppr.relaxation.handlers.locks import BOTH, Atom, find_locks
from pyomo_ppr.relaxation.handlers.ratios import Ratios
from pyomo_ppr.relaxation.handlers.separators import PoolCuts
from pyomo_ppr.relaxation.handlers.setting import Setting
from pyomo_ppr.relaxation.handlers.signomial import Signomials
from pyomo_ppr.relaxation.implied_bounds import ImpliedBounds
from pyomo_ppr.relaxation.integer_cuts import IntegerCuts
from pyomo_ppr.relaxation.outer_lp import OuterLp
from pyomo_ppr.relaxation.relaxed import COLD, Relaxed, Warm

_INTEGER_CUT = -4  # the origin of such a row
_SIDE_NOISE = 1e-13  # a side that is no larger may be what was left when constants cancelled


class Outer(OuterLp):
    """``model`` has the given one's variables, and may have more rows and terms.

    Attributes:
        nonconvex: The sides of each column that only branching or a grid can make exact, where
            they are not convex by themselves.
    """

    def __init__(self, given: Model, clock: Clock, without: frozenset[str] = frozenset()) -> None:
        products = [] if "rlt" in without else rlt.equation_products(given, clock)
        self._cliques = None if "eigenvectors" in without else Cliques(given, clock)
        if self._cliques:
            products += self._cliques.missing_products(given)
        model = replace(given, rows=[*given.rows, *products]) if products else given
        super().__init__(model, clock)
        box = term_ranges(model, model.box)
        self.take(box)
        setting = Setting(model, box, find_locks(model, box), clock, self.domain, self.z)
        handlers, disjunctions = self._find_handlers(setting, len(given.rows), without)
        # Propagation has put a row in one column into the box, unless it forgave a small miss.
        lengths = np.diff(model.matrix.indptr)
        kept = (lengths > 1) | (lengths == 1) & _misses_small_side(model, box)
        self.assemble(handlers, disjunctions, disjunctions.own_rows(kept), self.nonconvex)

    def _find_handlers(
        self, setting: Setting, own_rows: int, without: frozenset[str]
    ) -> tuple[list[Handler], Disjunctions]:
        model, box, clock = setting.model, setting.box, setting.clock
        clock.check()
        separators: list[Handler] = []
        atoms: dict[int, Atom] = {}
        counted = np.ones(len(model.all_rows), bool)
        counted[own_rows : len(model.rows)] = False  # they follow from the others
        if "cones" not in without:
            cones, signomials, ratios = Cones(setting), Signomials(setting), Ratios(setting)
            atoms = {**cones.atoms, **signomials.atoms, **ratios.atoms}
            counted &= ~cones.covered
            separators += [cones, signomials, ratios]
        same = counted.all() and not atoms
        self.nonconvex = setting.locks if same else find_locks(model, box, atoms, counted)
        clock.check()
        if "cycles" not in without:
            separators.append(Cycles(setting))
        self.eigenvectors = Eigenvectors(setting, self._cliques) if self._cliques else None
        if self.eigenvectors is not None:
            separators.append(self.eigenvectors)
        if "rlt" not in without and (pool := rlt.inequality_products(model, clock)).size:
            setting = setting._replace(locks=setting.locks.copy())
            setting.locks[pool.columns] = BOTH
            separators.append(PoolCuts(setting, pool))
        groups = GroupHull(setting)
        clock.check()
        disjunctions = Disjunctions(setting, "big-m" not in without, "hull" not in without)
        functions = Functions(setting, "perspective" not in without)
        everyone = [Bilinear(setting, groups.terms), functions, groups, disjunctions, *separators]
        return [handler for handler in everyone if handler], disjunctions

    @cached_property
    def convex(self) -> bool:
        """Whether no term or function needs a range to be split."""
        model = self.model
        products = model.table.counts > 1
        sides = locked_sides(model, self.nonconvex)
        curves = all(side.convex(model.box).all() for side in sides)
        return curves and not self.nonconvex[model.n :][products].any()

    @property
    def width(self) -> int:
        """The number of the LP's columns."""
        return self.rows.program.n

    def restore(self, warm: Warm | None) -> None:
        if warm is None:
            warm = COLD.with_cuts(self._tangents(self.domain.box(), parameters.FIRST_TANGENTS))
        self.lp.finished = False
        self.lp.cold = (warm.base or warm).basis is None
        self.rows.restore(warm)

    def add_supports(self, x: Array) -> None:
        cuts = RowBuffer()
        cuts.extend(self._supports(self.domain.box().clip(x)))
        self.rows.program.extend(cuts, 0)

    def with_integer_cuts(self, root: Relaxed, cutoff: float, clock: Clock) -> tuple[float, Warm]:
        """Return a root's bound and warm start after rounds of integer cuts, if those pay."""
        model, program = self.model, self.rows.program
        whole = np.append(model.integer, ~model.table.any(~model.integer))
        whole &= model.column_owner == GLOBAL
        self.take(root.box)
        self.restore(root.warm)
        bounds, warm = [self.optimise(cutoff, 0)], root.warm
        gap = min(cutoff - bounds[0], 1 + abs(bounds[0]))
        implied = ImpliedBounds(model, root.box, cutoff, clock.allot(parameters.IMPLIED_BOUND_WORK))
        while self.has_point and not self.domain.empty and clock.left > 0:
            first, work = program.rows.count, self.clock.work
            self.lp.solve(0, math.inf, False)  # dropping old cuts has left the factors stale
            if not self.lp.finished:
                break
            IntegerCuts(self.lp, whole, model.width, self.rows.fixed).add_to_program(_INTEGER_CUT)
            cuts = RowBuffer()
            cuts.extend(implied.separate(np.array(self.lp.point), np.array(self.lp.scale)))
            program.extend(cuts, _INTEGER_CUT)
            if program.rows.count == first:
                break
            if self.events.detailed:
                self.events.emit(Separated(self.domain.box(), program.rows.block(first)))
            bounds.append(max(self.optimise(cutoff, 1), bounds[-1]))
            clock.charge(self.clock.work - work)
            warm = self.snapshot(True) if self.has_point else warm
            recent = bounds[-1] - bounds[max(len(bounds) - 1 - parameters.CUT_PATIENCE, 0)]
            if len(bounds) > parameters.CUT_PATIENCE and recent < parameters.LEAST_CUT_GAIN * gap:
                break
        paying = bounds[-1] - bounds[0] > parameters.LEAST_CUT_GAIN * gap
        return min(bounds[-1], cutoff), warm if paying else root.warm

    def program(self, box: Box, cuts: Rows = NO_ROWS, cutoff: float = math.inf) -> LinearProgram:
        """Return the LP on a box, without the model's constant, and with a row for any cutoff."""
        self._load(box, cuts)
        self.add_cutoff_row(cutoff)
        return self.rows.program.arrays()

    def _load(self, box: Box, cuts: Rows) -> None:
        self.take(box)
        self.restore(COLD.with_cuts(cuts))
        self.rows.synchronise()

    def first_cuts(self, box: Box, count: int) -> Rows:
        """Return tangents to the convex parts at some points spread over a box."""
        self.take(box)
        return self._tangents(box, count)

    def _tangents(self, box: Box, count: int) -> Rows:
        centre = box.centre()
        reach = parameters.FIRST_TANGENT_REACH * (1 + np.abs(centre))
        lower = np.where(np.isfinite(box.lower), box.lower, centre - reach)
        upper = np.where(np.isfinite(box.upper), box.upper, centre + reach)
        even, shares = np.linspace(lower, upper, count), np.linspace(0, 1, count)[:, None]
        # Over orders of magnitude, a function's slope changes mostly near the small end.
        spread = np.where(lower > 0, np.sqrt(even * lower * (upper / lower) ** shares), even)
        return Rows.stack([self._supports(z) for z in spread])

    def supports(self, box: Box, z: Array) -> Rows:
        """Return tangents to the convex parts at a point, of which the variables are enough."""
        self.take(box)
        return self._supports(z)

    def _supports(self, z: Array) -> Rows:
        own, out = np.asarray(self.z), RowBuffer()
        own[: len(z)], own[len(z) :] = z, np.nan
        for handler in self.handlers:
            handler.supports(out)
        rows = self.rows.homogeniser.apply(out).block(0)
        rows = rows.select(rows.lower > -np.inf)
        if self.events.detailed:
            self.events.emit(Separated(self.domain.box(), rows))
        return rows

    def separate(self, box: Box, columns: Array, scale: Array) -> Rows:
        """Return cuts for a point of the LP that a solver with these column scales would see."""
        self._load(box, NO_ROWS)
        self.separate_into_program(doubles(columns), doubles(scale))
        return self.rows.program.rows.block(self.rows.fixed)

    def conditional(self, box: Box, columns: Array) -> Array:
        """Return an LP's point with each local column at its value within its Disjunct."""
        self.take(box)
        self.read_point(doubles(columns))
        return np.array(self.z)


def _misses_small_side(model: Model, box: Box) -> Array:
    """Mark the rows that the box cannot satisfy, relative to a side that is not zero."""
    least, most = activity_range(model, box)
    side = np.where(most < model.row_lower, model.row_lower, model.row_upper)
    excess = np.maximum(model.row_lower - most, least - model.row_upper)
    return (side != 0) & (excess > tolerance.fine_allowance(np.abs(side), 0.0) + _SIDE_NOISE)
