"""The hulls of small groups of terms, listed in full."""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from pyomo_ppr import parameters
from pyomo_ppr.maths import bernstein
from pyomo_ppr.maths import groups as grouping
from pyomo_ppr.maths.groups import Group, overlaps, point_count
from pyomo_ppr.maths.polynomial import Array, Monomial, degrees
from pyomo_ppr.maths.rows import Rows
from pyomo_ppr.relaxation.handlers.envelopes import HullRows
from pyomo_ppr.relaxation.handlers.setting import Setting


def listed_groups(terms: Sequence[Monomial]) -> list[Group]:
    """Return small groups that hold at least every product of three or more, powers aside."""
    groups = []
    low = [t for t in terms if t[0] != t[-1] or len(t) <= parameters.HIGHEST_HULL_POWER]
    for part in grouping.components(low):
        if any(len(term) > 2 and term[0] != term[-1] for term in part):
            exact = grouping.tree_decomposition(part, parameters.LISTED_POINTS)
            groups += exact or grouping.overlapping_cover(part, parameters.COVER_POINTS)
    return groups


class GroupHull(HullRows):
    """A weight λ for each control point of a group's box.

    Σλ = 1, each monomial is Σ λ·(its value at the point), and overlapping groups agree.
    """

    def __init__(self, setting: Setting) -> None:
        super().__init__(setting)
        model, bounded = setting.model, np.isfinite(setting.box.widths)
        # A term in a row with no sides is there only for other handlers' cuts.
        idle = {m for p, lower, upper in model.rows if upper == -lower == np.inf for m in p}
        idle = {m for m in idle if not setting.locks[model.column.get(m, 0)]}
        # A product of two that is unbounded is left to McCormick's rows, some of which still hold.
        terms = [t for t in model.terms if len(t) > 2 or bounded[list(t)].all()]
        groups = listed_groups([t for t in terms if t not in idle])
        self.terms = {term for group in groups for term in group.terms}
        if not groups:
            return
        sizes = [point_count(group.degrees.values()) for group in groups]
        weights = np.split(model.width + np.arange(sum(sizes)), np.cumsum(sizes)[:-1])
        self.owners = np.repeat([model.owner[next(iter(g.degrees))] for g in groups], sizes)
        self.watching = np.array([(g, v) for g, own in enumerate(groups) for v in own.degrees]).T
        ones = np.ones(len(groups))
        blocks = [Rows(np.array(sizes), np.concatenate(weights), np.ones(sum(sizes)), ones, ones)]
        for earlier, later, common in overlaps(groups):
            setting.clock.check()
            if sum(common.values()) > 1:
                pair = [(groups[k], weights[k]) for k in (earlier, later)]
                blocks.append(_agreement(pair, common))
        self.constant = Rows.stack(blocks)
        self._index_values(setting, groups, weights)

    def __bool__(self) -> bool:
        return bool(self.terms)

    def _index_values(self, setting: Setting, groups: list[Group], weights: list[Array]) -> None:
        """Express each entry as a product of numbers in one table of control values."""
        size = 1  # the table starts with a 1, which pads short terms
        columns, factors, steps, axes = [], [], [], []
        first_row, first_axis = [0], [0]
        depth = max(len(set(term)) for term in self.terms)
        for group, own in zip(groups, weights, strict=True):
            setting.clock.check()
            offsets: dict[tuple[int, int], int] = {}
            places = dict(zip(group.degrees, _places(tuple(group.degrees.values())), strict=True))
            for monomial in [*((v,) for v in group.degrees), *group.terms]:
                lookup = np.zeros((depth, len(own) + 1), np.int32)
                for k, (v, exponent) in enumerate(degrees(monomial).items()):
                    if (v, exponent) not in offsets:
                        axes.append((v, group.degrees[v], exponent, size))
                        offsets[v, exponent], size = size, size + group.degrees[v] + 1
                    lookup[k, 1:] = offsets[v, exponent] + places[v]
                columns.append(np.append(setting.model.column[monomial], own))
                factors.append(lookup)
                steps.append(4 * sum(group.degrees[v] for v in set(monomial)))
            first_row.append(len(columns))
            first_axis.append(len(axes))
        rows = first_row, np.cumsum([0, *map(len, columns)]), steps
        self.take(rows, (np.concatenate(columns), np.hstack(factors)), (first_axis, axes), size)


def _agreement(pair: list[tuple[Group, Array]], common: dict[int, int]) -> Rows:
    """Return rows that give two groups the same weights on their shared variables."""
    rows, columns, values = [], [], []
    for sign, (group, weights) in zip((1.0, -1.0), pair, strict=True):
        axes = tuple((1, d, common.get(v, 0)) for v, d in group.degrees.items())
        starts, places, coefficients = bernstein.marginal_pattern(axes)
        first = starts[1]  # the first row follows from the others and the two sums
        rows.append(np.arange(len(starts) - 2).repeat(np.diff(starts[1:])))
        columns.append(weights[places[first:]])
        values.append(sign * coefficients[first:])
    row = np.concatenate(rows)
    order, zeros = np.argsort(row, kind="stable"), np.zeros(row.max() + 1)
    entries = np.concatenate(columns)[order], np.concatenate(values)[order]
    return Rows(np.bincount(row), *entries, zeros, zeros)


@lru_cache(maxsize=64)
def _places(group_degrees: tuple[int, ...]) -> Array:
    return np.indices([d + 1 for d in group_degrees]).reshape(len(group_degrees), -1)
