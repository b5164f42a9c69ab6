"""The blocks' known points, and the prices that those suggest (Dantzig and Wolfe, 1960)."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import sparse

from pyomo_ppr.backends.lp import LpSession
from pyomo_ppr.maths.clock import Clock
from pyomo_ppr.maths.duality import LinearProgram
from pyomo_ppr.maths.polynomial import Array
from pyomo_ppr.maths.rows import Rows
from pyomo_ppr.model.box import Box
from pyomo_ppr.solver.linked.blocks import Block

_ALIKE = 1e-7  # of a link's range: points that differ by less are one column
_KEPT_POINTS = 60  # of a block: older ones lie in boxes that the search has left


class Columns:
    """The feasible points of one block: their ``values`` at its links, and their ``costs``."""

    def __init__(self, block: Block, widths: Array) -> None:
        self._block, self._alike = block, _ALIKE * widths[block.links]
        self.values, self.costs = np.zeros((0, len(block.links))), np.zeros(0)
        self.points: list[Array] = []

    def add(self, point: Array) -> None:
        model, point = self._block.model, point.copy()
        point[len(self._block.variables) :] = 0.0
        cost = model.cost @ np.where(model.cost == 0, 0.0, model.lift(point))
        values = point[self._block.copies]
        same = (np.abs(self.values - values) <= self._alike).all(axis=1)
        kept = np.flatnonzero(~same | (self.costs < cost))[-_KEPT_POINTS:]
        self.values = np.vstack([self.values[kept], values])
        self.costs = np.append(self.costs[kept], cost)
        self.points = [*(self.points[k] for k in kept), point]

    def within(self, box: Box) -> tuple[Array, Array]:
        """Return the points that lie in a box of all the links, or can be moved there for nothing.

        They are given by their numbers and their values in the box.
        """
        block = self._block
        lower, upper = box.lower[block.links], box.upper[block.links]
        high_enough = (self.values >= lower) | block.may_rise
        low_enough = (self.values <= upper) | block.may_fall
        inside = np.flatnonzero((high_enough & low_enough).all(axis=1))
        return inside, np.minimum(np.maximum(self.values[inside], lower), upper)

    def best(self, box: Box, prices: Array) -> tuple[float, Array | None]:
        """Return the least value of a point in a box, at its own links' prices, and that point."""
        inside, values = self.within(box)
        if not len(inside):
            return np.inf, None
        totals = self.costs[inside] + values @ prices
        return float(totals.min()), self.points[inside[totals.argmin()]]


class Mixture(NamedTuple):
    """The best weights on each block's points, under which all blocks agree on the links' ``mean``.

    No ``prices`` near the given ones bound by more than ``value``. ``spread`` is how far a link's
    values are from their mean, and ``choice`` is the first block's heaviest point.
    """

    value: float
    prices: Array
    mean: Array
    spread: Array
    choice: Array


def mix(
    blocks: list[Block], columns: list[Columns], box: Box, prices: Array, reach: Array, clock: Clock
) -> Mixture | None:
    """Solve the master LP, in which each price may move by its ``reach`` (Marsten et al., 1975).

    Prices are in one array, block by block. Return None if some block has no point in the box.
    """
    inside, found = zip(*(own.within(box) for own in columns), strict=True)
    if not all(map(len, inside)):
        return None
    links = np.concatenate([block.links for block in blocks])
    # Values and costs count from the box's corner and a block's least, which keeps the LP scaled.
    offsets = [own - box.lower[block.links] for block, own in zip(blocks, found, strict=True)]
    costs = [own.costs[k] for own, k in zip(columns, inside, strict=True)]
    values = sparse.block_diag([sparse.coo_matrix(own.T) for own in offsets], "csr")
    weights, copies = values.shape[1], len(links)
    owners = np.repeat(np.arange(len(blocks)), list(map(len, inside)))
    sums = sparse.csr_matrix((np.ones(weights), (owners, np.arange(weights))))
    means = sparse.csr_matrix((np.ones(copies), (np.arange(copies), links)))
    errors = sparse.identity(copies)
    matrix = sparse.bmat([[values, -means, -errors, errors], [sums, None, None, None]], "csr")
    sides = np.append(np.zeros(copies), np.ones(len(blocks)))
    # A copy that can rise for nothing is never paid for rising.
    rises = np.concatenate([block.may_rise for block in blocks])
    falls = np.concatenate([block.may_fall for block in blocks])
    limits = Box(np.where(rises, 0.0, -np.inf), np.where(falls, 0.0, np.inf))
    least, most = limits.clip(prices - reach), limits.clip(prices + reach)
    cost = [*(own - own.min() for own in costs), 0 * box.widths, most, -least]
    upper = np.concatenate([np.ones(weights), box.widths, *[2 * box.widths[links]] * 2])
    lp = LinearProgram(np.concatenate(cost), Rows.of(matrix, sides, sides), 0 * upper, upper)
    session = LpSession(clock)
    session.load(lp)
    solved = session.solve()
    if solved.point is None or solved.duals is None:
        return None
    weight, mean = solved.point[:weights], solved.point[weights : weights + len(box.lower)]
    spread = np.zeros(len(mean))
    shares = np.split(weight, np.cumsum(list(map(len, inside)))[:-1])
    for k, (block, own, share) in enumerate(zip(blocks, offsets, shares, strict=True)):
        # The first block holds the links' own costs, so it counts as much as the others together.
        spread[block.links] += share @ np.abs(own - mean[block.links]) / (len(blocks) if k else 1)
    value = float(lp.cost @ solved.point) + sum(own.min() for own in costs)
    moved = np.clip(-solved.duals[:copies], least, most)
    moved = np.where(box.widths[links] > 0, moved, prices)
    choice = found[0][shares[0].argmax()]
    return Mixture(value, moved, box.clip(box.lower + mean), spread, choice)
