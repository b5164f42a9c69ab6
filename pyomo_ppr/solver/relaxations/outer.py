"""The outer LP: the model's rows in lifted columns, the handlers' rows, and cuts."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pyomo_ppr.backends.lp import BASIC, LpSession, Solved
from pyomo_ppr.bounds.products import term_ranges
from pyomo_ppr.bounds.tightening import extreme_values
from pyomo_ppr.maths import rounding
from pyomo_ppr.maths.clock import Clock
from pyomo_ppr.maths.duality import LinearProgram
from pyomo_ppr.maths.polynomial import Array
from pyomo_ppr.maths.rows import NO_ROWS, Rows
from pyomo_ppr.model import tolerance
from pyomo_ppr.model.box import Box
from pyomo_ppr.model.model import Model
from pyomo_ppr.solver import parameters
from pyomo_ppr.solver.debug import Witness
from pyomo_ppr.solver.handlers import rlt
from pyomo_ppr.solver.handlers.base import Handler, Setting
from pyomo_ppr.solver.handlers.bilinear import Bilinear
from pyomo_ppr.solver.handlers.cones import Cones
from pyomo_ppr.solver.handlers.cycles import Cycles
from pyomo_ppr.solver.handlers.disjunction import Disjunctions
from pyomo_ppr.solver.handlers.function import Functions, needed_sides
from pyomo_ppr.solver.handlers.group_hull import GroupHull
from pyomo_ppr.solver.handlers.needs import ABOVE, BELOW, BOTH, Atom, find_needs
from pyomo_ppr.solver.handlers.ratios import Ratios
from pyomo_ppr.solver.handlers.signomial import Signomials
from pyomo_ppr.solver.presolve.tightening import activity_range
from pyomo_ppr.solver.relaxations.base import Relaxed
from pyomo_ppr.solver.relaxations.blame import blame
from pyomo_ppr.solver.relaxations.slack import DataSlack

_SIDE_NOISE = 1e-13  # a side that is no larger may be what was left when constants cancelled


class Warm(NamedTuple):
    """A basis, and the cuts that it goes with. A cut's age is how many solves it has been slack."""

    basis: Array | None
    cuts: Rows
    ages: Array


COLD = Warm(None, NO_ROWS, np.zeros(0, np.int8))


class Outer:
    """``model`` has the given one's variables, and may have more rows and terms.

    Attributes:
        nonconvex: The sides of each column that only branching or a grid can make exact, where
            they are not convex by themselves.
    """

    propagation_rounds = parameters.NODE_PROPAGATION_ROUNDS
    trial_branchings = parameters.TRIAL_BRANCHINGS

    def __init__(self, given: Model, clock: Clock, without: frozenset[str] = frozenset()) -> None:
        products = [] if "rlt" in without else rlt.equation_products(given, clock)
        model = self.model = replace(given, rows=[*given.rows, *products]) if products else given
        self._clock = clock
        self.witness: Witness | None = None
        self._add_handlers(len(given.rows), clock, without)
        self._slack = DataSlack(model)
        # Propagation has put a row in one column into the box, unless it forgave a small miss.
        lengths = np.diff(model.matrix.indptr)
        self._kept = (lengths > 1) | (lengths == 1) & _misses_small_side(model)
        self._widen(self._slack.widest)
        self._cost = np.append(model.cost, np.zeros(len(self.owners) - model.width))
        self.plain = np.arange(len(self.owners)) < model.n
        self.plain[model.factors] = False
        self._session = LpSession(clock, self.plain, model.units)
        self._blocks: dict[int, tuple[bytes, Rows]] = {}
        self._first = NO_ROWS
        self._loaded: tuple[Rows, Rows] | None = None  # the first rows and the cuts in the session
        self._loaded_basis: Array | None = None

    def _widen(self, slack: Array) -> None:
        """Write the model's own rows with this slack."""
        model, kept = self.model, self._kept
        rows = Rows.of(model.matrix, model.row_lower - slack, model.row_upper + slack)
        own = self.disjunctions.own_rows(rows.select(kept), model.row_owner[kept])
        self._own_rows, self._own_slack = self.disjunctions.homogenised(own), slack

    def _add_handlers(self, own_rows: int, clock: Clock, without: frozenset[str]) -> None:
        model = self.model
        box = term_ranges(model, model.box)
        setting = Setting(model, box, find_needs(model, box), clock)
        clock.check()
        separators: list[Handler] = []
        atoms: dict[int, Atom] = {}
        counted = np.ones(len(model.all_rows), bool)
        counted[own_rows : len(model.rows)] = False  # they follow from the others
        if "cones" not in without:
            cones, signomials, ratios = Cones(model), Signomials(setting), Ratios(setting)
            atoms = {**cones.atoms, **signomials.atoms, **ratios.atoms}
            counted &= ~cones.covered
            separators += [cones, signomials, ratios]
        same = counted.all() and not atoms
        self.nonconvex = setting.needs if same else find_needs(model, box, atoms, counted)
        clock.check()
        if "cycles" not in without:
            separators.append(Cycles(setting))
        if "rlt" not in without and (products := rlt.InequalityProducts(model, clock)):
            setting = setting._replace(needs=setting.needs.copy())
            setting.needs[products.pool.columns] = BOTH
            separators.append(products)
        groups = GroupHull(setting)
        clock.check()
        self.owners = np.concatenate([model.column_owner, groups.owners])
        self.disjunctions = Disjunctions(
            setting, self.owners, "big-m" not in without, "hull" not in without
        )
        functions = Functions(setting, "perspective" not in without)
        everyone = [Bilinear(setting, groups.terms), functions, groups, self.disjunctions]
        self.handlers = [handler for handler in [*everyone, *separators] if handler]

    @cached_property
    def convex(self) -> bool:
        """Whether no term or function needs a range to be split."""
        model = self.model
        products = model.table.counts > 1
        sides = needed_sides(model, self.nonconvex)
        curves = all(side.convex(model.box).all() for side in sides)
        return curves and not self.nonconvex[model.n :][products].any()

    def program(self, box: Box, cuts: Rows = NO_ROWS) -> LinearProgram:
        """Return the LP on a box, without the model's constant."""
        return LinearProgram(
            self._cost, Rows.stack([self._first_rows(box), cuts]), *self._ends(box)
        )

    def _ends(self, box: Box) -> Box:
        ends, extra = self.disjunctions.column_bounds(box), len(self.owners) - self.model.width
        if not extra:
            return ends
        return Box(np.append(ends.lower, np.zeros(extra)), np.append(ends.upper, np.ones(extra)))

    def _first_rows(self, box: Box) -> Rows:
        """Return the rows that every node has: the same object, while their bounds are the same."""
        changed, slack = self._first is NO_ROWS, self._slack.on(box)
        if not np.array_equal(slack, self._own_slack):
            self._widen(slack)
            changed = True
        for k, handler in enumerate(self.handlers):
            key = box.lower[handler.watched].tobytes() + box.upper[handler.watched].tobytes()
            if k not in self._blocks or self._blocks[k][0] != key:
                self._blocks[k] = key, self.disjunctions.homogenised(handler.rows(box))
                changed = True
        if changed:
            self._first = Rows.stack([self._own_rows, *(rows for _, rows in self._blocks.values())])
        return self._first

    def first_cuts(self, box: Box, count: int) -> Rows:
        """Return tangents to the convex parts at some points spread over a box."""
        centre = box.centre()
        reach = parameters.FIRST_TANGENT_REACH * (1 + np.abs(centre))
        lower = np.where(np.isfinite(box.lower), box.lower, centre - reach)
        upper = np.where(np.isfinite(box.upper), box.upper, centre + reach)
        even, shares = np.linspace(lower, upper, count), np.linspace(0, 1, count)[:, None]
        # Over orders of magnitude, a function's slope changes mostly near the small end.
        spread = np.where(lower > 0, np.sqrt(even * lower * (upper / lower) ** shares), even)
        return Rows.stack([self.supports(box, z) for z in spread])

    def supports(self, box: Box, z: Array) -> Rows:
        """Return tangents to the convex parts at a point, of which the variables are enough."""
        rows = Rows.stack([handler.supports(box, z) for handler in self.handlers])
        return self._checked(box, self.disjunctions.homogenised(rows.select(rows.lower > -np.inf)))

    def separate(self, box: Box, columns: Array, scale: Array) -> Rows:
        """Return cuts for a point of the LP that a solver with these column scales would see."""
        z = self.disjunctions.conditional(box, columns[: self.model.width])
        cuts = Rows.stack([handler.separate(box, z) for handler in self.handlers])
        if not cuts.size:
            return cuts
        cuts = self.disjunctions.homogenised(cuts)
        sizes = np.abs(cuts.values)
        visible = cuts.largest(sizes * np.maximum(scale, 1e-7 * np.abs(columns))[cuts.columns])
        self._clock.charge(parameters.SEPARATION_WORK)
        return self._checked(
            box, cuts.select(cuts.excess(columns) > parameters.CUT_DEPTH * visible)
        )

    def _checked(self, box: Box, cuts: Rows) -> Rows:
        if self.witness is not None:
            self.witness.check_cuts(box, cuts, self.disjunctions.in_columns(self.witness.z))
        return cuts

    def with_cuts(self, warm: Warm | None, cuts: Rows) -> Warm:
        """Return a warm start with more cuts, which must hold on the box that it is used for."""
        basis, old, ages = warm or COLD
        return Warm(basis, Rows.stack([old, cuts]), np.append(ages, np.zeros(cuts.size, np.int8)))

    def solve(self, box: Box, warm: Warm | None, cutoff: float, rounds: int) -> Relaxed:
        basis, cuts, ages = warm or self.with_cuts(
            None, self.first_cuts(box, parameters.FIRST_TANGENTS)
        )
        session = self._load(box, basis, cuts)
        enough = self._less_constant(cutoff)
        best, solved, final = -math.inf, session.solve(cutoff=enough), False
        for done in range(rounds + 1):
            bound = self._in_full(solved.bound)
            gain, best = bound - best, max(best, bound)
            if solved.point is None or best >= cutoff or done == rounds:
                break
            if gain < parameters.LEAST_ROUND_GAIN * min(cutoff - best, abs(best)):
                break
            new = self.separate(box, solved.point, session.scaling.scale)
            if final := not new.size:
                break
            before = session.lp
            session.add_rows(new)
            solved = session.solve(cutoff=enough)
            if solved.bound == -math.inf and solved.point is None and self._clock.left > 0:
                # The new cuts are more than the LP solver can hold; a point without them will do.
                session.load(before)
                solved, final = session.solve(), True
                break
            cuts = Rows.stack([cuts, new])
        self._loaded, self._loaded_basis = (self._first, cuts), None
        if solved.point is None or best >= cutoff:
            return Relaxed(best, box, warm=warm)
        relaxed = self._described(
            best, box, solved, cutoff, self._aged(session.basis(), cuts, ages)
        )
        relaxed.final = final
        return relaxed

    def _in_full(self, bound: float) -> float:
        if math.isinf(bound) or not self.model.constant:
            return bound
        return (
            bound + self.model.constant - rounding.error(abs(bound) + abs(self.model.constant), 0)
        )

    def _less_constant(self, cutoff: float) -> float:
        constant = self.model.constant
        return cutoff - constant + rounding.error(abs(cutoff) + abs(constant), 0)

    def _load(self, box: Box, basis: Array | None, cuts: Rows) -> LpSession:
        """Bring the session to a box: in place, if its rows and its scales still serve."""
        session, first, ends = self._session, self._first_rows(box), self._ends(box)
        same = self._loaded is not None and self._loaded[0] is first and self._loaded[1] is cuts
        if same and session.fits(*ends):
            session.set_bounds(*ends)
            if basis is not None and basis is not self._loaded_basis:
                session.set_basis(basis)
        else:
            session.load(LinearProgram(self._cost, Rows.stack([first, cuts]), *ends), basis)
        return session

    def _aged(self, basis: Array | None, cuts: Rows, ages: Array) -> Warm:
        """Return the warm start for the children, without old cuts once there are enough."""
        self._loaded_basis = basis
        ages = np.append(ages, np.zeros(cuts.size - len(ages), np.int8))
        if basis is None or not cuts.size:
            return Warm(basis, cuts, ages)
        slack = basis[-cuts.size :] == BASIC
        ages = (np.minimum(ages, 100) + 1) * slack
        old = ages > parameters.OLDEST_CUT
        if old.sum() < parameters.PURGE_SHARE * (self._first.size + cuts.size):
            return Warm(basis, cuts, ages)
        kept = np.append(np.ones(len(basis) - cuts.size, bool), ~old)
        return Warm(basis[kept], cuts.select(~old), ages[~old])

    def _described(
        self, bound: float, box: Box, solved: Solved, cutoff: float, warm: Warm
    ) -> Relaxed:
        assert solved.point is not None and solved.proof is not None and solved.duals is not None
        lp, width = self._session.lp, self.model.width
        z = self.disjunctions.conditional(box, solved.point[:width])
        products = np.abs(lp.rows.values * solved.duals.repeat(lp.rows.lengths))
        prices = np.abs(lp.cost) + np.bincount(lp.rows.columns, products, len(lp.cost))
        scores = self.scores(box, z, prices)
        narrowed = solved.proof.narrowed(lp.lower, lp.upper, self._less_constant(cutoff))
        return Relaxed(bound, self.disjunctions.learned(box, Box(*narrowed)), z, scores, warm)

    def scores(self, box: Box, z: Array, prices: Array) -> Array:
        """Return how much of a point's error each variable is to blame for."""
        found = [v for handler in self.handlers if (v := handler.violations(z)) is not None]
        scores = blame(self.model, box, z, prices, found, self.nonconvex)
        if scores.any():
            return scores
        return blame(self.model, box, z, prices, found, np.full(len(z), BELOW | ABOVE))

    def try_bounds(self, relaxed: Relaxed, variable: int, lower: float, upper: float) -> float:
        session = self._session
        saved = session.lp.lower, session.lp.upper
        low, high = saved[0].copy(), saved[1].copy()
        low[variable], high[variable] = lower, upper
        session.set_bounds(low, high)
        solved = session.solve(parameters.TRIAL_ITERATIONS)
        session.set_bounds(*saved)
        if self._loaded_basis is not None:
            session.set_basis(self._loaded_basis)
        return self._in_full(solved.bound)

    def below_cutoff(self, relaxed: Relaxed, cutoff: float) -> LinearProgram:
        """Return a relaxation's LP, with a row that keeps the objective within the cutoff."""
        lp = self.program(relaxed.box, (relaxed.warm or COLD).cuts)
        costly = np.flatnonzero(self._cost)
        if cutoff < math.inf and len(costly):
            level = np.array([-self._less_constant(cutoff)])
            row = Rows.at_least(costly[None], -self._cost[costly][None], level)
            lp = lp._replace(rows=Rows.stack([lp.rows, row]))
        return lp

    def tighten(
        self, relaxed: Relaxed, cutoff: float, clock: Clock, columns: list[int] | None = None
    ) -> Box | None:
        box, basis = relaxed.box, (relaxed.warm or COLD).basis
        found = extreme_values(
            self.below_cutoff(relaxed, cutoff),
            self._to_tighten(relaxed) if columns is None else columns,
            basis=basis,
            session=LpSession(clock, self.plain, self.model.units),
            least_gain=parameters.LEAST_TIGHTENING,
        )
        return None if found is None else self.disjunctions.learned(box, found)

    def _to_tighten(self, relaxed: Relaxed) -> list[int]:
        """Return the factors whose bounds matter, those most to blame first."""
        model, widths = self.model, relaxed.box.widths
        wanted = np.zeros(model.n, bool)
        for handler in self.handlers:
            if handler is not self.disjunctions:
                wanted[handler.watched] = True
        wanted &= ~(model.integer & (widths[: model.n] <= 1))
        wanted[model.factors] |= np.isinf(widths[model.factors])
        chosen = np.flatnonzero(
            wanted & (widths[: model.n] > 1e-9 * np.minimum(relaxed.box.sizes[: model.n], 1e9))
        )
        if relaxed.scores is not None:
            chosen = chosen[np.argsort(-relaxed.scores[chosen], kind="stable")]
        return chosen.tolist()


def _misses_small_side(model: Model) -> Array:
    """Mark the rows that the box cannot satisfy, relative to a side that is not zero."""
    least, most = activity_range(model, term_ranges(model, model.box))
    side = np.where(most < model.row_lower, model.row_lower, model.row_upper)
    excess = np.maximum(model.row_lower - most, least - model.row_upper)
    return (side != 0) & (excess > tolerance.fine_allowance(np.abs(side), 0.0) + _SIDE_NOISE)
