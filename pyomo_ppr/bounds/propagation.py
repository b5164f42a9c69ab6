"""Feasibility-based bound tightening (FBBT) through rows, terms, functions and disjunctions.

Pyomo's FBBT writes to the user's variables and walks expression trees; the solver needs a pass
at every node that does neither. Each derived bound is moved outwards by its rounding error.
"""

from __future__ import annotations

import math

import numpy as np

from pyomo_ppr.bounds import products
from pyomo_ppr.bounds.products import HUGE
from pyomo_ppr.maths import rounding
from pyomo_ppr.maths.clock import Clock
from pyomo_ppr.maths.polynomial import Array
from pyomo_ppr.model.box import WHOLE, Box
from pyomo_ppr.model.disjunctions import GLOBAL
from pyomo_ppr.model.model import Model

_CROSSING = 1e-7  # bounds that cross by less, relatively, may hold a point within tolerance
_RUNAWAY = 1e12  # an open range whose finite end is pushed past this is of no use to an LP
_PROGRESS = 0.02  # of a range: a round in which no bound moves by more is the last


class Propagator:
    """Tightens boxes of one model.

    A local variable's bounds are those that hold if its Disjunct is selected. Where there are
    none, the guard becomes 0 and the Disjunct's variables are given the box [0, 0].
    """

    def __init__(self, model: Model, clock: Clock | None = None) -> None:
        self._model, self.clock = model, clock or Clock()
        # The work of a round, fitted to timings.
        self._work = 100 + 0.05 * model.matrix.nnz + 0.2 * len(model.terms) + 80 * len(model.curves)
        width, count, matrix = model.width, model.matrix.shape[0], model.matrix
        # Each finite side is one inequality a·z <= limit, and the objective is the last.
        capped, floored = np.isfinite(model.row_upper), np.isfinite(model.row_lower)
        self._origin = np.concatenate([np.flatnonzero(capped), np.flatnonzero(floored)])
        self._limits = np.concatenate([model.row_upper[capped], -model.row_lower[floored], [0.0]])
        place = np.zeros((2, count), int)
        place[0, capped], place[1, floored] = np.split(np.arange(len(self._origin)), [capped.sum()])
        row, costly = model.row_of_entry, np.flatnonzero(model.cost)
        up, low = capped[row], floored[row]
        last = np.full(len(costly), len(self._origin))
        self._rows = np.concatenate([place[0, row[up]], place[1, row[low]], last])
        values = np.concatenate([matrix.data[up], -matrix.data[low], model.cost[costly]])
        columns = np.concatenate([matrix.indices[up], matrix.indices[low], costly])
        # Bounds are held as caps: first on each column, then on its negative.
        self._sizes = np.abs(values)
        self._least_at, self._capped = (
            columns + width * (values > 0),
            columns + width * (values < 0),
        )
        self._error = rounding.error(1.0, np.bincount(self._rows, minlength=len(self._limits)))
        whole = np.flatnonzero(model.integer)
        self._whole = np.concatenate([whole, whole + width])
        self._row_owner = np.append(model.row_owner[self._origin], GLOBAL)
        self._local = np.flatnonzero(model.column_owner != GLOBAL)
        watched = np.flatnonzero(np.arange(width) < model.n)
        self._watched, self._opposite = (
            np.r_[watched, watched + width],
            np.r_[watched + width, watched],
        )

    def narrow(
        self,
        box: Box,
        cutoff: float = math.inf,
        rounds: int = 20,
        used: Array | None = None,
        settled: Box | None = None,
    ) -> Box | None:
        """Return bounds on variables and terms that keep every feasible point up to the cutoff.

        None means that there is no such point. ``box`` may bound the terms too. The rows that
        tightened something are marked in ``used``. ``settled`` is an earlier result, which
        spares the functions whose bounds have not changed since.
        """
        model, width = self._model, self._model.width
        caps = np.full(2 * width, np.inf)
        caps[: len(box.upper)], caps[width : width + len(box.lower)] = box.upper, -box.lower
        seen = (
            np.full(2 * width, np.nan) if settled is None else np.r_[settled.upper, -settled.lower]
        )
        with np.errstate(all="ignore"):
            limit = cutoff - model.constant + rounding.error(abs(cutoff) + abs(model.constant))
            self._limits[-1] = limit
            for _ in range(rounds):
                before = caps[self._watched]
                if not self._round(caps, seen, used):
                    return None
                if not self._progressed(before, caps) or self.clock.left <= 0:
                    break
        if rounds > 1 and caps.min(initial=0.0) < -_RUNAWAY and self._has_run_away(caps):
            # Under x <= sqrt(x) + 1, a large x only grows. Tangents refute that, but not out here.
            return self.narrow(box, cutoff, 1, used, settled)
        return Box(0.0 - caps[width:], caps[:width])

    def _has_run_away(self, caps: Array) -> bool:
        far = caps[self._watched] < -_RUNAWAY
        return bool((far & (caps[self._opposite] == np.inf)).any())

    def _round(self, caps: Array, seen: Array, used: Array | None) -> bool:
        model, width = self._model, self._model.width
        self.clock.charge(self._work)
        if model.disjunctions:
            self._into_disjuncts(caps)
        if model.curves:
            self._through_functions(caps, seen)
        if model.terms:
            low, high = products.forward(model.table, Box(-caps[width:], caps[:width]))
            uppers, negated = caps[model.n : width], caps[width + model.n :]
            np.minimum(uppers, high, out=uppers)
            np.minimum(negated, -low, out=negated)
        if not self._through_rows(caps, used):
            return False
        if model.terms:
            binding = np.flatnonzero((uppers < high) | (negated < -low))
            if len(binding):
                self._to_factors(caps, binding)
        if model.disjunctions:
            if not self._settle(caps):
                return False
            self._out_of_disjuncts(caps)
        return self._settle(caps)

    def _progressed(self, before: Array, caps: Array) -> bool:
        after = caps[self._watched]
        widths, sizes = after + caps[self._opposite], np.abs(after)
        step = _PROGRESS * np.where(widths < np.inf, widths, 1 + sizes) + 1e-9 * sizes + 1e-12
        return bool((before - after > step).any())

    def _through_rows(self, caps: Array, used: Array | None) -> bool:
        """Bound each entry of each row by the row's side less the other entries."""
        rows, count = self._rows, len(self._limits)
        least = -self._sizes * caps[self._least_at]
        unbounded = least == -np.inf
        least[unbounded] = 0.0
        missing = np.bincount(rows, unbounded, count)
        magnitude = np.bincount(rows, np.abs(least), count) + np.abs(self._limits)
        slack = self._limits - np.bincount(rows, least, count) + self._error * magnitude
        short = (slack < 0) & (missing == 0)
        if short.any():
            failed = short & (slack < -_CROSSING * np.maximum(magnitude, 1.0))
            failed[-1] = short[-1]  # the cutoff has no tolerance
            if used is not None:
                used[self._origin[failed[:-1]]] = True
            if not self._rule_out(caps, self._row_owner[failed]):
                return False
            slack[short] = np.where(failed[short], np.inf, 0.0)
        implied = (slack[rows] + least) / self._sizes
        tighter = np.flatnonzero((implied < caps[self._capped]) & (missing[rows] == unbounded))
        np.minimum.at(caps, self._capped[tighter], implied[tighter])
        if used is not None:
            own = rows[tighter]
            used[self._origin[own[own < count - 1]]] = True
        return True

    def _to_factors(self, caps: Array, terms: Array) -> None:
        width = self._model.width
        ends = -caps[width:], caps[:width]
        box = Box(np.minimum(*ends), np.maximum(*ends))
        factors, low, high = products.backward(self._model.table, box, terms)
        np.fmin.at(caps, factors, high)
        np.fmin.at(caps, factors + width, -low)

    def _through_functions(self, caps: Array, seen: Array) -> None:
        width = self._model.width
        changed = (caps != seen).reshape(2, width).any(axis=0)
        seen[:] = caps
        for function, arguments, results in self._model.curves:
            if not (changed[arguments].any() or changed[results].any()):
                continue
            lower, upper = -caps[arguments + width], caps[arguments]
            low, high = function.image(lower, upper)
            floor, cap = -caps[results + width], caps[results]
            caps[results], caps[results + width] = np.fmin(cap, high), -np.fmax(floor, low)
            start, end = function.domain
            if ((floor > low) | (cap < high) | (lower < start) | (upper > end)).any():
                # An empty preimage would have no tolerance, so the result's crossing decides.
                floor, cap = np.fmin(floor, high), np.fmax(cap, low)
                left, right = function.preimage(lower, upper, floor, cap)
                hole = (left > right) & (floor < high) & (cap > low)
                kept = (left <= right) | hole
                np.fmin.at(caps, arguments[kept], right[kept])
                np.fmin.at(caps, arguments[kept] + width, -left[kept])

    def _into_disjuncts(self, caps: Array) -> None:
        copies, width = self._model.copies, self._model.width
        sources = copies.source[copies.family]
        for side in (caps[:width], caps[width:]):
            side[copies.local] = np.minimum(side[copies.local], side[sources])

    def _out_of_disjuncts(self, caps: Array) -> None:
        """Bound each variable by a selected Disjunct, and by the union of the possible ones."""
        copies, width = self._model.copies, self._model.width
        possible, selected = caps[copies.guard] > 0.5, caps[copies.guard + width] < -0.5
        options = np.bincount(copies.disjunction_of_guard, caps[copies.all_guards] > 0.5)
        present = np.bincount(copies.family, possible, len(copies.source))
        covered = (present == options[copies.disjunction]) & (present > 0)
        for side in (caps[:width], caps[width:]):
            union = np.full(len(copies.source), -np.inf)
            np.maximum.at(union, copies.family[possible], side[copies.local[possible]])
            np.minimum.at(side, copies.source[covered], union[covered])
            sources = copies.source[copies.family[selected]]
            np.minimum.at(side, sources, side[copies.local[selected]])

    def _settle(self, caps: Array) -> bool:
        """Round integer bounds, and mend the crossings that prove nothing."""
        model, width = self._model, self._model.width
        upper, negated = caps[:width], caps[width:]
        caps[self._whole] = np.floor(caps[self._whole] + WHOLE)
        if len(model.denominators):
            self._exclude_zero(upper, negated)
        crossed = np.flatnonzero(~(upper + negated >= 0))
        if len(crossed):
            high, low = -negated[crossed], upper[crossed]
            slight = high - low <= _CROSSING * np.maximum(1.0, np.minimum(abs(high), abs(low)))
            slight &= (high - low < np.inf) & ~np.append(model.integer, np.zeros(width, bool))[
                crossed
            ]
            if not self._rule_out(caps, model.column_owner[crossed[~slight]]):
                return False
            upper[crossed], negated[crossed] = high, -low
        if len(self._local):
            off = self._local[upper[model.column_owner[self._local]] < 0.5]
            upper[off] = negated[off] = 0.0
        np.maximum(caps, -HUGE, out=caps)
        caps[caps > HUGE] = np.inf
        return True

    def _exclude_zero(self, upper: Array, negated: Array) -> None:
        """Move a whole denominator's end off zero, and cross the ends of any that is zero.

        A quotient's equation also holds at 0/0, so nothing else would rule that out.
        """
        below = self._model.denominators
        ends_at_zero, starts_at_zero = upper[below] == 0, negated[below] == 0
        movable = self._model.integer[below] | (ends_at_zero & starts_at_zero)
        upper[below[movable & ends_at_zero]] = -1.0
        negated[below[movable & starts_at_zero]] = -1.0

    def _rule_out(self, caps: Array, owners: Array) -> bool:
        """Set to 0 the guards of what cannot hold; return False if it must hold."""
        if (owners == GLOBAL).any() or (caps[owners + self._model.width] < -0.5).any():
            return False
        caps[owners] = 0.0
        return True
