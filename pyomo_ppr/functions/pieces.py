"""A function's domain cut into pieces, on each of which it has one curvature and one trend."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from pyomo_ppr.maths.intervals import Interval
from pyomo_ppr.maths.polynomial import Array

QUARTER = math.pi / 2
# Up to here x / QUARTER is off by far less than one, so the quarter that holds x can be told.
COUNTABLE = 1e12


class Runs(NamedTuple):
    """Square tables of what holds from one piece (the row) to a later one (the column).

    ``least`` and ``most`` bound the function at the edges in between.
    """

    curvature: Array
    trend: Array
    least: Array
    most: Array


class Pieces:
    """Piece i lies between ``edges[i]`` and ``edges[i + 1]``; a sign of 0 means unknown.

    ``least`` and ``most`` bound the function's limits at each inner edge. An infinite one marks
    a pole, across which neither curvature nor trend carries.
    """

    def __init__(
        self, edges: Array, curvatures: Array, trends: Array, least: Array, most: Array
    ) -> None:
        self.edges, self.curvatures, self.trends = edges, curvatures, trends
        self._inner = edges[1:-1]
        lows = _accumulated(np.minimum, np.append(np.inf, least), np.inf)
        highs = _accumulated(np.maximum, np.append(-np.inf, most), -np.inf)
        unbroken = (lows > -np.inf) & (highs < np.inf)
        self.runs = Runs(_shared(curvatures) * unbroken, _shared(trends) * unbroken, lows, highs)

    def run(self, lower: Array, upper: Array) -> tuple[Array, Array]:
        """Return where each interval is found in ``runs``."""
        first = self._inner.searchsorted(lower, "right")
        return first, np.maximum(first, self._inner.searchsorted(upper, "left"))

    def knots(self, lower: Array, upper: Array) -> Array:
        """Return a row for each interval: its ends and the edges between, padded with its end."""
        first, last = self.run(lower, upper)
        index = first[:, None] + np.arange((last - first).max() + 2)
        return np.clip(self.edges.take(index, mode="clip"), lower[:, None], upper[:, None])


class Quarters(Pieces):
    """The pieces of a function with the period of a turn, tabulated for two turns."""

    def __init__(self, curvatures: list[int], trends: list[int], limits: list[Interval]) -> None:
        """Take the signs on each quarter, and the least and greatest limit at its start."""
        least, most = np.array(limits * 2)[1:].T
        edges = QUARTER * np.arange(9)
        super().__init__(edges, np.array(curvatures * 2), np.array(trends * 2), least, most)

    def run(self, lower: Array, upper: Array) -> tuple[Array, Array]:
        first, last = _quarter(lower, 0), _quarter(upper, -1)
        countable = np.maximum(np.abs(lower), np.abs(upper)) <= COUNTABLE
        length = np.where(countable, np.clip(last - first, 0, 4), 4 * (lower != upper))
        return first % 4, first % 4 + length

    def knots(self, lower: Array, upper: Array) -> Array:
        first, last = _quarter(lower, 0), _quarter(upper, -1)
        inner = QUARTER * (first[:, None] + np.arange(1, np.clip((last - first).max(), 0, 9) + 1))
        knots = np.column_stack([lower, inner, upper])
        return np.clip(knots, lower[:, None], upper[:, None])


def _quarter(x: Array, at_zero: int) -> Array:
    """Return the number of the quarter that holds x. Zero is the only float on an edge."""
    x = np.fmin(np.fmax(x, -COUNTABLE), COUNTABLE)
    edge = np.rint(x / QUARTER).astype(np.int64)
    # The tangent is accurate however close the edge is, and its sign tells the side.
    before = (np.tan(x) < 0) == (edge % 2 == 0)
    return np.where(x == 0, at_zero, edge - before)


def _accumulated(best: np.ufunc, at_left_edge: Array, neutral: float) -> Array:
    """Return the table of the best value at the left edges of pieces row + 1 to column."""
    index = np.arange(len(at_left_edge))
    return best.accumulate(np.where(index > index[:, None], at_left_edge, neutral), axis=1)


def _shared(signs: Array) -> Array:
    """Return the table of the sign that pieces row to column share, or else 0."""
    changes = np.cumsum(np.append(0, signs[1:] != signs[:-1]))
    return np.where(changes == changes[:, None], signs, 0).astype(int)
