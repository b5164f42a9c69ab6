"""Where the writer splits a box: by pseudo-costs, which trials of the best few keep up to date."""

from __future__ import annotations

import math

import numpy as np
from scipy import sparse

from pyomo_ppr.maths.polynomial import Array
from pyomo_ppr.proof import script
from pyomo_ppr.proof.layout import OVER, UNDER
from pyomo_ppr.proof.node import Split
from pyomo_ppr.proof.outer import Outer

_FRACTIONAL, _VIOLATED = 1e-6, 1e-9
_THINNEST = 1e-9  # of its ends: a narrower range is not split
_RELIABLE = 3  # trials of a whole column, after which its pseudo-costs are trusted
_MOST_TRIALS, _SPATIAL_TRIALS, _TRIAL_PIVOTS = 10, 3, 60
_TO_THE_MIDDLE = 0.4  # how far a split moves from the LP's point
_UNPRICED = 0.2  # the weight of a term's violation, beside that of its price in the LP
_WIDEST = 1e3  # times the present range: a wider one at the root counts as this
_OPEN_RANGE = 10  # times a whole range at the root
_SPATIAL_WEIGHT = 0.5  # of a trial's score, against a fractional column's
_BETTER = 1.05  # by which a trial must beat one that was ranked higher
_LEAST_GAIN = 1e-4  # of the gap that is left, so that a side with no gain still has a score
_NEAREST_STEP, _FARTHEST_STEP = 4, 100  # times its finite end: where an open range is split
_FARTHEST = 1e15  # an open range is not split beyond this


def _shares(values: Array) -> Array:
    return values / (values.sum() or 1.0)


class Brancher:
    """``curved`` has the columns inside any nonlinear term, and ``nonconvex`` those to split."""

    def __init__(self, outer: Outer) -> None:
        self._outer, layout, n = outer, outer.layout, outer.n
        system = layout.system
        kinds = [meaning[0] for meaning in system.meanings]
        discrete = [
            j for j in range(1, n) if system.whole[j] and kinds[j] not in ("product", "sum")
        ]
        self._discrete = np.array(discrete, int)
        self._products = np.array(layout.own_products, int).reshape(-1, 3).T
        self._curves = [c for c in outer.curves if kinds[c.column] == "function"]
        self._terms = np.append(self._products[0], [c.column for c in self._curves]).astype(int)
        locks = np.array(layout.locks)[self._terms]
        self._under, self._over = locks & UNDER > 0, locks & OVER > 0
        # A split on a product or on a function's value does less than one on what is inside it.
        inside: list[set[int]] = [set() for _ in range(n)]
        for j in range(1, n):
            if kinds[j] == "product":
                inside[j] = set().union(*(inside[a] for a in system.atoms[j]))
            else:
                inside[j] = inside[system.meanings[j][2]] if kinds[j] == "function" else {j}
        pairs = [(v, k) for k, j in enumerate(self._terms.tolist()) for v in inside[j]]
        columns, terms = np.array(pairs, int).reshape(-1, 2).T
        shape = n, len(self._terms)
        self._inside = sparse.csr_matrix((np.ones(len(pairs)), (columns, terms)), shape)
        self.curved = set(columns.tolist())
        self._free = [j for j in sorted(self.curved) if kinds[j] == "variable"]
        self._own_rows = layout.rows.size
        self._weights = abs(layout.rows.matrix(n)[: self._own_rows]).T.tocsr()
        self._gains, self._counts = np.zeros((2, n)), np.zeros((2, n))

    def settle(self) -> None:
        """Note the root's box, and the sides of the terms for which tangents are enough."""
        outer, system, (terms, p, q) = self._outer, self._outer.layout.system, self._products
        self._root_widths = outer.widths()
        by_column = {curve.column: curve for curve in outer.curves}
        convex = np.zeros((2, len(self._terms)), bool)
        convex[0, : len(p)] = (p == q) & np.array([len(system.atoms[j]) == 2 for j in terms], bool)
        for k, j in enumerate(self._terms.tolist()):
            if curve := by_column.get(j):
                convex[:, k] = [curve.is_convex(s, *outer.range(curve.argument)) for s in (1, -1)]
        self._hard = self._under & ~convex[0], self._over & ~convex[1]
        self.nonconvex = np.flatnonzero(self._inside @ (self._hard[0] | self._hard[1])).tolist()

    def fractional(self, point: Array) -> Array:
        levels = point[self._discrete]
        return self._discrete[np.abs(levels - levels.round()) > _FRACTIONAL]

    def spatial(self, point: Array, convex_too: bool = False) -> Array:
        """Return the columns inside the terms that a point violates, the most promising first."""
        under, over = (self._under, self._over) if convex_too else self._hard
        if not (under.any() or over.any()):
            return np.zeros(0, int)
        outer, n = self._outer, self._outer.n
        _, p, q = self._products
        values = [curve.value(point[curve.argument]) for curve in self._curves]
        true, relaxed = np.append(point[p] * point[q], values), point[self._terms]
        excess = np.nan_to_num(true - relaxed, nan=1e30, posinf=1e30, neginf=-1e30)
        violation = np.abs(excess) * (np.where(excess > 0, under, over) | (true != true))
        violation[violation <= _VIOLATED * (np.abs(relaxed) + 1e-3)] = 0.0
        widths = outer.caps[:n] + outer.caps[n:]
        # A violation counts by its price in the LP, and a little by its size in any case.
        prices = self._weights @ np.abs(np.asarray(outer.lp.duals)[: self._own_rows])
        priced = violation * prices[self._terms]
        spans = np.fmin(self._root_widths[self._terms], 1 + np.abs(relaxed) + violation)
        plain = violation / np.fmax(spans, 1e-9)
        scores = self._inside @ (_shares(priced) + _UNPRICED * _shares(plain))
        narrowed = np.nan_to_num(widths / np.fmin(self._root_widths, _WIDEST * widths + 1))
        scores *= np.where(widths < math.inf, narrowed, _OPEN_RANGE) * self._can_split(widths)
        candidates = np.flatnonzero(scores > 0)
        return candidates[np.argsort(-scores[candidates], kind="stable")]

    def _can_split(self, widths: Array) -> Array:
        caps, n = self._outer.caps, self._outer.n
        nearest = np.maximum(np.maximum(-caps[:n], -caps[n:]), 0.0)
        return (widths > _THINNEST * (nearest + 1e-3)) & (nearest < _FARTHEST)

    def _split_at(self, j: int, level: float) -> Split:
        lower, upper = self._outer.range(j)
        if upper - lower < 1e12:
            at = level + _TO_THE_MIDDLE * ((lower + upper) / 2 - level)
            has_pole = any(c.argument == j and c.function.exponent < 0 for c in self._curves)
            at = 0.0 if has_pole and lower < 0 < upper else at
        elif lower < 0 < upper:
            at = 0.0
        else:  # each split of an open range goes farther out by a factor
            end, sign = (lower, 1) if lower >= 0 else (-upper, -1)
            outwards = max(2 * sign * level, _NEAREST_STEP * end + 1)
            at = sign * min(outwards, _FARTHEST_STEP * (end + 1), (upper - lower) / 2 + end)
        if self._outer.layout.whole[j]:
            below = min(math.floor(at), upper - 1)
            return Split(j, float(below), below + 1.0, level)
        return Split(j, at, at, level)

    def choose(self, bound: float, goal: float) -> Split | None:
        """Return a split, or None if the LP's point is feasible or the box is too small."""
        outer, point = self._outer, self._outer.point.copy()
        if not outer.lp.finished:
            return self._widest()
        if bound == -math.inf:
            return self._towards_a_bound(point)
        room = goal - bound
        floor = _LEAST_GAIN * (room if room < math.inf else 1.0)
        columns = self.fractional(point)
        best, best_score, trials = self._by_pseudo_costs(columns, point, room, floor)
        spatial = self.spatial(point)[: 1 if len(columns) else _SPATIAL_TRIALS].tolist()
        if not (spatial or len(columns)):
            spatial = self.spatial(point, convex_too=True)[:1].tolist()
        trials += [self._split_at(j, float(point[j])) for j in spatial if j not in columns]
        if best is None and len(trials) == 1:
            return trials[0]
        saved, basis = outer.caps.copy(), outer.program.basis()
        for split in trials:
            gains = [min(max(self._try(split, s, saved, basis) - bound, 0.0), room) for s in (0, 1)]
            score = (gains[0] + floor) * (gains[1] + floor)
            if split.column in columns:
                for side in 0, 1:
                    self.learn(split, side, gains[side], 1.0)
            elif len(columns):
                score *= _SPATIAL_WEIGHT
            if score > _BETTER * best_score:
                best, best_score = split, score
            if min(gains) >= room or outer.clock.left <= 0:
                break
        return best or self._unfixed(point)

    def _by_pseudo_costs(
        self, columns: Array, point: Array, room: float, floor: float
    ) -> tuple[Split | None, float, list[Split]]:
        """Return the best split whose pseudo-costs are reliable, its score, and others to try."""
        steps = np.array([point[columns] % 1, 1 - point[columns] % 1])
        typical, counts = self._gains.sum() / (self._counts.sum() or 1.0), self._counts[:, columns]
        estimates = steps * np.where(counts > 0, self._gains[:, columns] / counts, typical or 1.0)
        scores = (np.minimum(estimates, room) + floor).prod(axis=0)
        best, best_score, trials = None, -1.0, []
        for k in np.argsort(-scores, kind="stable")[:_MOST_TRIALS].tolist():
            level = float(point[columns[k]])
            split = Split(int(columns[k]), level // 1, level // 1 + 1, level)
            if counts[:, k].min() < _RELIABLE:
                trials.append(split)
            elif scores[k] > best_score:
                best, best_score = split, scores[k]
        return best, best_score, trials

    def _towards_a_bound(self, point: Array) -> Split | None:
        """Split an open range of a variable, or else whatever lies inside a violated term."""
        widths = self._outer.widths()
        can_split = self._can_split(widths)
        free = [j for j in self._free if widths[j] == math.inf and can_split[j]]
        whole = self.fractional(point).tolist()
        for j in free or whole or self.spatial(point, convex_too=True).tolist():
            return self._split_at(j, float(point[j]))
        return self._widest(endless=True)

    def _try(self, split: Split, side: int, saved: Array, basis: Array) -> float:
        outer, bound = self._outer, math.inf
        outer.box.cap(*split.case(side, outer.n), script.BY_LP, 0.0)
        if outer.box.propagate():
            outer.load()
            bound = outer.solve(_TRIAL_PIVOTS)
            outer.program.set_basis(basis)
        outer.restore(saved)
        return bound

    def learn(self, split: Split, side: int, gain: float, weight: float = 0.5) -> None:
        """Note the gain of a case. A node's own counts less than a trial's, which saw no cuts."""
        step = split.above - split.level if side else split.level - split.below
        if split.below < split.above and step > _FRACTIONAL and math.isfinite(gain):
            self._gains[side, split.column] += weight * max(gain, 0.0) / step
            self._counts[side, split.column] += weight

    def _unfixed(self, point: Array) -> Split | None:
        """Split on a guard or an integer that is whole only within the LP's tolerance."""
        outer = self._outer
        guards = [j for j in set(outer.layout.guards) if point[j] > _FRACTIONAL]
        nearly = [j for j in self._discrete.tolist() if point[j] != round(point[j])]
        for j in sorted(guards) + nearly:
            lower, upper = outer.range(j)
            if lower < upper:
                below = min(float(math.floor(point[j])), upper - 1)
                return Split(j, below, below + 1)
        return None

    def _widest(self, endless: bool = False) -> Split | None:
        """Return a split for a box on which the LP has failed, or has no bound."""
        outer, n = self._outer, self._outer.n
        widths = outer.caps[:n] + outer.caps[n:]
        shares = np.nan_to_num(widths / self._root_widths, nan=1.0) * self._can_split(widths)
        candidates = np.append(self._discrete, sorted(self.curved)).astype(int)
        if not len(candidates) or shares[candidates].max() <= (0 if endless else 1e-6):
            return None
        j = int(candidates[shares[candidates].argmax()])
        lower, upper = outer.range(j)
        return self._split_at(j, (lower + upper) / 2 if upper - lower < math.inf else 0.0)
