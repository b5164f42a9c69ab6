"""Disjunctions, as the hull of their Disjuncts' linear relaxations or by big-M."""

from __future__ import annotations

import numpy as np

from pyomo_ppr.maths.floats import new_ints
from pyomo_ppr.maths.polynomial import Array
from pyomo_ppr.maths.rows import Rows, starts_of
from pyomo_ppr.model.box import Box
from pyomo_ppr.model.disjunctions import GLOBAL
from pyomo_ppr.relaxation.handlers.envelopes import DisjunctionRows
from pyomo_ppr.relaxation.handlers.setting import Setting

_THINNEST = 1e-8  # a local row whose sides are closer is written as one equation


class Disjunctions(DisjunctionRows):
    """In the LP a local column is its value times its indicator y (Ruiz and Grossmann, 2010).

    A Disjunct's row a·z >= b thus becomes a·z >= b·y, and a variable is the sum of its copies::

        l·y <= copy <= u·y,    L·(1 - Σ y) <= x - Σ copies <= U·(1 - Σ y)

    That is the hull, with no perspective function. A linear disjunction in which each Disjunct
    is one inequality gains too little from it. There, a·x >= b - M·(1 - y), with M from the box
    at hand, and the copies stay out of the LP but for their bounds: x >= L + Σ (l - L)·y.
    Without ``hull``, that holds for every linear disjunction.
    """

    def __init__(self, setting: Setting, big_m: bool = True, hull: bool = True) -> None:
        super().__init__(setting)
        model = self._model = setting.model
        self._by_big_m = np.zeros(model.n + 1, bool)  # by indicator; the last stands for GLOBAL
        self.kinds = new_ints(model.width)
        if not model.disjunctions:
            return
        if big_m:
            self._choose_big_m(setting.box, hull)
        copies, local = model.copies, model.column_owner != GLOBAL
        kinds = local * (1 + self._by_big_m[model.column_owner])
        # A bound of 0 is the column's own, and needs no row.
        floored, capped = (
            np.flatnonzero(((kinds == 1) & (end != 0))[: model.n]) for end in setting.box
        )
        bounded = np.append(floored, capped)
        signs = np.repeat([1, -1], [len(floored), len(capped)])
        sums, ranges, private = self._find_links(setting.box)
        self.constant = sums.equations()
        rows = Rows.of(model.matrix, model.row_lower, model.row_upper)
        rows = _at_least(rows.select(self._by_big_m[model.row_owner] & (rows.lengths > 1)))
        indicators = model.column_owner[rows.columns[rows.starts()[:-1]]]
        rows = rows._replace(columns=copies.root[rows.columns])
        in_hull, starts = ~self._by_big_m[ranges.indicators], starts_of(ranges.link, ranges.count)
        self.take(
            (bounded, signs),
            (ranges.sources, starts, ranges.copies, ranges.indicators, in_hull),
            (rows, indicators),
            (kinds, copies.root),
            (copies.local[private], copies.source[copies.family[private]]),
        )
        first_link, first_row = len(bounded), len(bounded) + ranges.count
        watching = [
            (np.arange(len(bounded)), bounded),
            (first_link + np.arange(ranges.count), ranges.sources),
            (first_link + ranges.link[~in_hull], ranges.copies[~in_hull]),
            (first_link + ranges.link, ranges.indicators),
            (first_row + rows.row_of_entry(), rows.columns),
            (first_row + np.arange(rows.size), indicators),
        ]
        self.watching = np.hstack(watching).astype(int)

    def __bool__(self) -> bool:
        return bool(self._model.disjunctions)

    def _choose_big_m(self, box: Box, hull: bool) -> None:
        model, copies = self._model, self._model.copies
        lengths = np.diff(model.matrix.indptr)
        sides = np.isfinite(model.row_lower) * 1 + np.isfinite(model.row_upper)
        load = np.bincount(model.row_owner + 1, sides * (lengths > 1), model.n + 1)[1:]
        plain_copy = np.zeros(model.width, bool)
        plain_copy[copies.local] = np.isfinite(box.widths[copies.source[copies.family]])
        needs_hull = (load > 1) & hull
        needs_hull[model.column_owner[(model.column_owner != GLOBAL) & ~plain_copy]] = True
        needs_hull[[c.parent for c in model.disjunctions if c.parent != GLOBAL]] = True
        for indicators, _, parent in model.disjunctions:
            if parent == GLOBAL and not needs_hull[list(indicators)].any():
                self._by_big_m[list(indicators)] = True

    def _find_links(self, box: Box) -> tuple[_Links, _Links, Array]:
        """Group the copies that share rows: a family, or one copy if several can be selected.

        Return those that sum to their source, those that bound it, and those that replace it.
        """
        copies, choices = self._model.copies, self._model.disjunctions
        exclusive = np.array([choice.exclusive for choice in choices])[copies.disjunction]
        sources, shared = copies.source[copies.family], exclusive[copies.family]
        key = np.where(shared, copies.family, len(copies.source) + np.arange(len(shared)))
        hull = ~self._by_big_m[copies.indicator]
        sizes = np.array([len(choice.indicators) for choice in choices])[copies.disjunction]
        complete = (
            shared & (np.bincount(copies.family, minlength=len(sizes)) == sizes)[copies.family]
        )
        narrower = (box.lower[copies.local] > box.lower[sources]) | (
            box.upper[copies.local] < box.upper[sources]
        )
        private = hull & shared & self._has_one_use()[sources]
        summed = hull & complete
        ranged = (hull | np.isin(key, key[narrower])) & ~summed
        sums = _Links(key, sources, copies.local, copies.indicator, summed & ~private)
        ranges = _Links(key, sources, copies.local, copies.indicator, ranged & ~private)
        return sums, ranges, np.flatnonzero(private)[np.argsort(sources[private], kind="stable")]

    def _has_one_use(self) -> Array:
        """Mark the continuous variables that only one disjunction uses, which need no column."""
        model = self._model
        alone = np.bincount(model.copies.source, minlength=model.width) == 1
        alone[model.matrix.indices] = alone[model.factors] = alone[model.cost != 0] = False
        return alone[: model.n] & ~model.integer & ~model.is_auxiliary

    def own_rows(self, kept: Array) -> tuple[Rows, Array]:
        """Return those of the ``kept`` rows of the model that go into the LP, and their numbers."""
        model = self._model
        rows = Rows.of(model.matrix, model.row_lower, model.row_upper)
        kept, widths = kept & ~self._by_big_m[model.row_owner], rows.upper - rows.lower
        split = kept & (model.row_owner != GLOBAL) & np.isfinite(widths) & (widths > _THINNEST)
        numbers = np.concatenate([np.flatnonzero(own) for own in (kept & ~split, split, split)])
        return Rows.stack([rows.select(kept & ~split), _at_least(rows.select(split))]), numbers

    def in_columns(self, z: Array) -> Array:
        """Return a lifted point as the LP's columns have it."""
        selected = self._model.selected(z, self._model.column_owner)
        return np.where(selected & (np.asarray(self.kinds) < 2), z, 0.0)


class _Links:
    """Rows in a variable, some of its copies and their indicators."""

    def __init__(self, key: Array, sources: Array, copies: Array, indicators: Array, chosen: Array):
        order = np.flatnonzero(chosen)[np.argsort(key[chosen], kind="stable")]
        _, first, self.link = np.unique(key[order], return_index=True, return_inverse=True)
        self.sources, self.copies, self.indicators = (
            sources[order][first],
            copies[order],
            indicators[order],
        )
        self.count = len(first)

    def equations(self) -> Rows:
        """Return source = Σ copies."""
        rows = np.append(np.arange(self.count), self.link)
        order, zeros = np.argsort(rows, kind="stable"), np.zeros(self.count)
        values = np.repeat([1.0, -1.0], [self.count, len(self.link)])
        columns = np.append(self.sources, self.copies)
        return Rows(np.bincount(rows), columns[order], values[order], zeros, zeros)


def _at_least(rows: Rows) -> Rows:
    """Return each finite side as a row of its own, a·z >= b."""
    above, below = rows.select(np.isfinite(rows.lower)), rows.select(np.isfinite(rows.upper))
    below = below._replace(values=-below.values, lower=-below.upper)
    both = Rows.stack([above, below])
    return both._replace(upper=np.full(both.size, np.inf))
