"""The prices of the blocks' copies of the links, in one array, and the bounds that they give."""

from __future__ import annotations

import math

import numpy as np

from pyomo_ppr.maths import rounding
from pyomo_ppr.maths.duality import lower_sum
from pyomo_ppr.maths.polynomial import Array
from pyomo_ppr.model.box import Box
from pyomo_ppr.relaxation.base import Relaxation
from pyomo_ppr.relaxation.outer import Outer
from pyomo_ppr.relaxation.relaxed import Relaxed
from pyomo_ppr.solver.linked.blocks import Block
from pyomo_ppr.solver.linked.links import NO_LINK, SHARED, Links


class Prices:
    """The array goes block by block. The first block is the `SHARED` one, which has every link."""

    def __init__(self, blocks: list[Block]) -> None:
        counts = [len(block.links) for block in blocks]
        self._link = np.concatenate([block.links for block in blocks])
        self._block = np.repeat(np.arange(len(blocks)), counts)
        self._starts, self._count = np.cumsum([0, *counts]), counts[SHARED]
        self._copies = np.bincount(self._link)

    def of(self, block: int, prices: Array) -> Array:
        return prices[self._starts[block] : self._starts[block + 1]]

    def balanced(self, prices: Array) -> Array:
        """Return the prices with the shared block earning what the others pay."""
        others = prices[self._count :]
        return np.append(-np.bincount(self._link[self._count :], others, self._count), others)

    def total(self, floors: Array, prices: Array, box: Box, constant: float) -> float:
        """Return a bound on the whole, given one on each block at `balanced` prices."""
        if floors.max() == math.inf:
            return math.inf
        # A link's prices cancel only to within the rounding of their sum.
        left = rounding.error(np.abs(prices) * box.sizes[self._link], self._copies[self._link])
        return lower_sum(np.concatenate([floors, -left, [constant]]))

    def moved(self, floors: Array, change: Array, box: Box) -> Array:
        """Return bounds on the blocks after a change of their prices."""
        least = np.minimum(change * box.lower[self._link], change * box.upper[self._link])
        sizes = np.abs(floors) + np.bincount(self._block, np.abs(least), len(floors))
        gains = np.bincount(self._block, least, len(floors))
        return floors + gains - rounding.error(sizes, self._count)

    def reach(self, gain: float, box: Box) -> Array:
        """Return how far the prices of a link must all move to be worth so much."""
        widths = box.widths[self._link]
        reach = np.where(widths > 0, gain / widths, 0.0)
        return np.where(self._block == SHARED, reach, reach / self._copies[self._link])

    def from_duals(self, relaxation: Relaxation, root: Relaxed, links: Links) -> Array:
        """Return what each block's rows put on the links in a root's LP.

        At those prices the blocks bound about as well as that LP did, or better.
        """
        prices = np.zeros(len(self._link))
        if not isinstance(relaxation, Outer):
            return prices
        relaxation.take(root.box)
        relaxation.restore(root.warm)
        relaxation.optimise(math.inf, 0)
        model, rows = relaxation.model, relaxation.rows.program.rows.block(0)
        part, link = np.zeros(relaxation.width, int), np.full(relaxation.width, NO_LINK)
        part[: model.n], link[: model.n] = links.part, links.link
        np.maximum.at(part, model.n + model.table.term_of, links.part[model.table.variables])
        row = rows.row_of_entry()
        # The weights of a group's hull lie in the part of the terms that they give.
        weights = rows.columns >= model.width
        of_entries = rows.largest(part[rows.columns]).astype(int)[row]
        np.maximum.at(part, rows.columns[weights], of_entries[weights])
        block = rows.largest(part[rows.columns]).astype(int)[row]
        keys = self._block * self._count + self._link
        wanted = block * self._count + link[rows.columns]
        found = (link[rows.columns] != NO_LINK) & np.isin(wanted, keys)
        pulls = np.nan_to_num(np.asarray(relaxation.lp.duals)[row] * rows.values)
        np.add.at(prices, keys.searchsorted(wanted[found]), pulls[found])
        return self.balanced(prices)
