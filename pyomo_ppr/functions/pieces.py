"""A function's domain cut into pieces, on each of which it has one curvature and one trend."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pyomo_ppr.maths.polynomial import Array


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

    def greatest_between(self, of_piece: Array) -> Array:
        """Return the table of the greatest of these sizes over the pieces strictly between two."""
        table = _accumulated(np.maximum, of_piece, 0.0)
        return np.column_stack([np.zeros(len(table)), table[:, :-1]])

    def run(self, lower: Array, upper: Array) -> tuple[Array, Array]:
        """Return where each interval is found in ``runs``."""
        first = self._inner.searchsorted(lower, "right")
        return first, np.maximum(first, self._inner.searchsorted(upper, "left"))

    def knots(self, lower: Array, upper: Array) -> Array:
        """Return a row for each interval: its ends and the edges between, padded with its end."""
        first, last = self.run(lower, upper)
        index = first[:, None] + np.arange((last - first).max() + 2)
        return np.clip(self.edges.take(index, mode="clip"), lower[:, None], upper[:, None])


def _accumulated(best: np.ufunc, at_left_edge: Array, neutral: float) -> Array:
    """Return the table of the best value at the left edges of pieces row + 1 to column."""
    index = np.arange(len(at_left_edge))
    return best.accumulate(np.where(index > index[:, None], at_left_edge, neutral), axis=1)


def _shared(signs: Array) -> Array:
    """Return the table of the sign that pieces row to column share, or else 0."""
    changes = np.cumsum(np.append(0, signs[1:] != signs[:-1]))
    return np.where(changes == changes[:, None], signs, 0).astype(int)
