"""Disjunctions, as the hull of their Disjuncts' linear relaxations or by big-M."""

from __future__ import annotations

import numpy as np

from pyomo_ppr.maths import rounding
from pyomo_ppr.maths.polynomial import Array
from pyomo_ppr.maths.rows import NO_ROWS, Rows
from pyomo_ppr.model.box import Box
from pyomo_ppr.model.disjunctions import GLOBAL
from pyomo_ppr.solver.handlers.base import Handler, Setting

_SELECTED = 1e-6  # a Disjunct with a smaller share has no point of its own to speak of


class Disjunctions(Handler):
    """In the LP a local column stands for its value times its guard y (Ruiz and Grossmann, 2010).

    A Disjunct's row a·z >= b thus becomes a·z >= b·y, and a variable is the sum of its copies::

        l·y <= copy <= u·y,    L·(1 - Σ y) <= x - Σ copies <= U·(1 - Σ y)

    That is the hull, with no perspective function. A linear disjunction in which each Disjunct
    is one inequality gains too little from it. There, a·x >= b - M·(1 - y), with M from the box
    at hand, and the copies stay out of the LP but for their bounds: x >= L + Σ (l - L)·y.
    Without ``hull``, that holds for every linear disjunction.
    """

    def __init__(
        self, setting: Setting, owners: Array, big_m: bool = True, hull: bool = True
    ) -> None:
        model = self._model = setting.model
        self._owners, self._copies = owners, model.copies
        self._by_big_m = np.zeros(model.n + 1, bool)  # by guard; the last stands for GLOBAL
        if not model.disjunctions:
            return
        if big_m:
            self._choose_big_m(setting.box, hull)
        local = model.column_owner != GLOBAL
        self._absent = np.flatnonzero(local & self._by_big_m[model.column_owner])
        self._present = np.flatnonzero(local & ~self._by_big_m[model.column_owner])
        own = self._present[self._present < model.n]
        # A bound of 0 is the column's own, and needs no row.
        self._bounded = [own[end[own] != 0] for end in setting.box]
        self.watched = np.unique(
            [*np.flatnonzero(local[: model.n]), *self._copies.source, *self._copies.all_guards]
        )
        self._index_links(setting.box)
        rows = Rows.of(model.matrix, model.row_lower, model.row_upper)
        self._big_m = _at_least(rows.select(self._by_big_m[model.row_owner] & (rows.lengths > 1)))
        guards = np.zeros(model.n, bool)
        guards[self._copies.all_guards] = True
        self._repeats = bool(guards[self._copies.root[self._copies.local]].any())

    def __bool__(self) -> bool:
        return bool(self._model.disjunctions)

    def _choose_big_m(self, box: Box, hull: bool) -> None:
        model, copies = self._model, self._copies
        lengths = np.diff(model.matrix.indptr)
        sides = np.isfinite(model.row_lower) * 1 + np.isfinite(model.row_upper)
        load = np.bincount(model.row_owner + 1, sides * (lengths > 1), model.n + 1)[1:]
        plain_copy = np.zeros(model.width, bool)
        plain_copy[copies.local] = np.isfinite(box.widths[copies.source[copies.family]])
        needs_hull = (load > 1) & hull
        needs_hull[model.column_owner[(model.column_owner != GLOBAL) & ~plain_copy]] = True
        needs_hull[[c.parent for c in model.disjunctions if c.parent != GLOBAL]] = True
        for guards, _, parent in model.disjunctions:
            if parent == GLOBAL and not needs_hull[list(guards)].any():
                self._by_big_m[list(guards)] = True

    def _index_links(self, box: Box) -> None:
        """Group the copies that share rows: a family, or one copy if several can be selected."""
        copies, choices = self._copies, self._model.disjunctions
        exclusive = np.array([choice.exclusive for choice in choices])[copies.disjunction]
        sources, shared = copies.source[copies.family], exclusive[copies.family]
        key = np.where(shared, copies.family, len(copies.source) + np.arange(len(shared)))
        hull = ~self._by_big_m[copies.guard]
        sizes = np.array([len(choice.guards) for choice in choices])[copies.disjunction]
        complete = (
            shared & (np.bincount(copies.family, minlength=len(sizes)) == sizes)[copies.family]
        )
        narrower = (box.lower[copies.local] > box.lower[sources]) | (
            box.upper[copies.local] < box.upper[sources]
        )
        private = self._private = hull & shared & self._has_one_use()[sources]
        summed = hull & complete
        ranged = (hull | np.isin(key, key[narrower])) & ~summed
        self._sums = _Links(key, sources, copies.local, copies.guard, summed & ~private)
        self._ranges = _Links(key, sources, copies.local, copies.guard, ranged & ~private)
        self._in_hull = ~self._by_big_m[self._ranges.guards]

    def _has_one_use(self) -> Array:
        """Mark the continuous variables that only one disjunction uses, which need no column."""
        model = self._model
        alone = np.bincount(self._copies.source, minlength=model.width) == 1
        alone[model.matrix.indices] = alone[model.factors] = alone[model.cost != 0] = False
        return alone[: model.n] & ~model.integer & ~model.lifted

    def own_rows(self, rows: Rows, owners: Array) -> Rows:
        """Return those of the model's rows that go into the LP, for `homogenised`."""
        if not self:
            return rows
        kept, local = ~self._by_big_m[owners], owners != GLOBAL
        two_sided = local & np.isfinite(rows.upper - rows.lower) & (rows.upper - rows.lower > 1e-8)
        return Rows.stack(
            [rows.select(kept & ~two_sided), _at_least(rows.select(kept & two_sided))]
        )

    def homogenised(self, rows: Rows) -> Rows:
        """Return rows that hold in their Disjuncts as rows that always do."""
        if not self or not rows.size:
            return rows
        return self.times_guard(rows, self._owners[rows.columns[rows.starts()[:-1]]])

    def times_guard(self, rows: Rows, guards: Array | int) -> Rows:
        """Return the rows with their sides multiplied by their guards, where they have any."""
        owners = np.broadcast_to(guards, rows.size)
        local, floored = owners != GLOBAL, np.isfinite(rows.lower)
        side = np.where(floored, rows.lower, rows.upper)
        # An equation's slack must stay centred on 0. Solvers take it for its middle, and with any
        # other, the row would fail while its Disjunct is off.
        side = np.where(floored & np.isfinite(rows.upper), side / 2 + rows.upper / 2, side)
        side = np.where(local & np.isfinite(side), side, 0.0)
        reach = rounding.up(np.maximum(side - rows.lower, rows.upper - side), 0)
        ranged = local & np.isfinite(reach)
        lower = np.where(ranged, -reach, rows.lower - side)
        upper = np.where(ranged, reach, rows.upper - side)
        result = rows._replace(lower=lower, upper=upper)
        result = result.with_entry(local, owners[local], -side[local])
        return result.merged(int(result.columns.max()) + 1) if self._repeats else result

    def rows(self, box: Box) -> Rows:
        blocks = [self._sums.rows(-1.0, 0.0, 1.0, np.zeros(self._sums.count), equal=True)]
        links = self._ranges
        for sign, end, columns in zip((1.0, -1.0), box, self._bounded, strict=True):
            signs = np.full((len(columns), 1), sign)
            blocks.append(Rows.at_least(columns[:, None], signs, sign * end[columns]))
            outer = end[links.sources]
            own = outer[links.link] - np.where(self._in_hull, 0.0, end[links.copies])
            own = np.where(box.upper[links.guards] < 0.5, 0.0, own)
            blocks.append(links.rows(-1.0 * self._in_hull, own, sign, outer))
        return Rows.stack([*blocks, self._big_m_rows(box)])

    def _big_m_rows(self, box: Box) -> Rows:
        rows = self._big_m
        if not rows.size:
            return NO_ROWS
        guards = self._owners[rows.columns[rows.starts()[:-1]]]
        columns = self._copies.root[rows.columns]
        least = np.minimum(rows.values * box.lower[columns], rows.values * box.upper[columns])
        floor = rows.totals(least) - rounding.error(rows.totals(np.abs(least)), rows.lengths)
        floor = np.where(box.lower[guards] > 0.5, rows.lower, np.minimum(floor, rows.lower))
        relaxed = rows._replace(columns=columns, lower=floor)
        return relaxed.with_entry(np.ones(rows.size, bool), guards, floor - rows.lower)

    def column_bounds(self, box: Box) -> Box:
        """Return the bounds of the LP's columns."""
        if not self:
            return box
        lower, upper = box.copy()
        free = self._present[box.lower[self._owners[self._present]] < 0.5]
        lower[free], upper[free] = np.minimum(lower[free], 0.0), np.maximum(upper[free], 0.0)
        lower[self._absent] = upper[self._absent] = 0.0
        return Box(lower, upper)

    def learned(self, box: Box, columns: Box) -> Box:
        """Return a box with the news of tighter bounds on the LP's columns."""
        tighter = box.meet(columns.head(len(box.lower)))
        if self:
            tighter.lower[self._absent] = box.lower[self._absent]
            tighter.upper[self._absent] = box.upper[self._absent]
        return tighter

    def conditional(self, box: Box, z: Array) -> Array:
        """Return an LP's point with each local column at its value within its Disjunct."""
        if not self:
            return z
        point, share = z.copy(), z[self._owners[self._present]]
        point[self._present] = np.where(share > _SELECTED, z[self._present] / share, 0.0)
        point[self._absent] = z[self._copies.root[self._absent]]
        copies, own = self._copies, self._private
        sources = copies.source[copies.family[own]]
        shares = np.bincount(sources, z[copies.guard[own]], len(z))
        totals = np.bincount(sources, z[copies.local[own]], len(z))
        point = np.where(shares > _SELECTED, totals / shares, point)
        return box.clip(point)

    def in_columns(self, z: Array) -> Array:
        """Return a lifted point as the LP's columns have it."""
        if not self:
            return z
        point = np.where(self._model.selected(z, self._model.column_owner), z, 0.0)
        point[self._absent] = 0.0
        return point


class _Links:
    """Rows in a variable, some of its copies and their guards."""

    def __init__(self, key: Array, sources: Array, copies: Array, guards: Array, chosen: Array):
        order = np.flatnonzero(chosen)[np.argsort(key[chosen], kind="stable")]
        _, first, self.link = np.unique(key[order], return_index=True, return_inverse=True)
        self.sources, self.copies, self.guards = sources[order][first], copies[order], guards[order]
        self.count = len(first)
        rows = np.concatenate([np.arange(self.count), self.link, self.link])
        self._order, self._lengths = np.argsort(rows, kind="stable"), np.bincount(rows)
        self._columns = np.concatenate([self.sources, self.copies, self.guards])[self._order]

    def rows(
        self,
        on_copies: Array | float,
        on_guards: Array | float,
        sign: float,
        level: Array,
        equal: bool = False,
    ) -> Rows:
        """Return sign·(source + on_copies·copies + on_guards·guards) >= sign·level."""
        if not self.count:
            return NO_ROWS
        spread = np.ones(len(self.copies))
        values = np.concatenate([np.ones(self.count), on_copies * spread, on_guards * spread])
        upper = level if equal else np.full(self.count, np.inf)
        rows = Rows(self._lengths, self._columns, sign * values[self._order], sign * level, upper)
        void = ~np.isfinite(rows.totals(rows.values) + level)
        values = np.where(void.repeat(self._lengths), 0.0, rows.values)
        return rows._replace(values=values, lower=np.where(void, -np.inf, rows.lower))


def _at_least(rows: Rows) -> Rows:
    """Return each finite side as a row of its own, a·z >= b."""
    above, below = rows.select(np.isfinite(rows.lower)), rows.select(np.isfinite(rows.upper))
    below = below._replace(values=-below.values, lower=-below.upper)
    both = Rows.stack([above, below])
    return both._replace(upper=np.full(both.size, np.inf))
