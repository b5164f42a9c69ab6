"""An expression in one variable as a single function, on a finite span.

Interval arithmetic on a grid of cells proves the signs of the first two derivatives, once. The few
cells where a sign stays unknown are cut until the graph is within rounding of their chords. After
that, every question needs only values at points and a look in these tables.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property, lru_cache

import numpy as np

from pyomo_ppr.functions.base import Function
from pyomo_ppr.functions.formula import Formula, bound, evaluate
from pyomo_ppr.functions.jets import size
from pyomo_ppr.functions.pieces import Pieces
from pyomo_ppr.functions.scalars import Tape
from pyomo_ppr.maths.intervals import Interval
from pyomo_ppr.maths.polynomial import Array

# The first grid is even, and also halves towards both ends and towards zero, where poles just
# outside the span and changes of scale are found.
EVEN_CELLS = 64
HALVINGS = 0.5 ** np.arange(1, 44)
# A round costs about the same for any number of cells up to a few hundred.
CELLS_PER_ROUND = 256
MOST_CUTS = 96
ROUNDS = 3
# A cell is cut no further once its graph is within this share of its values from its chord.
FLAT_ENOUGH = 1e-10
# With more pieces than this, lines cost more than those of the expression's parts.
MOST_PIECES = 60
# Unknown cells are merged only if their second derivatives are within this factor of each other.
ALIKE = 64.0

_CELL = np.dtype(
    [
        (name, float)
        for name in (
            *("start", "stop", "curvature", "trend", "value_error", "slope_error"),
            *("value_size", "value_spread", "slope_spread", "second_size"),
        )
    ]
    + [("defined", bool)]
)


@dataclass(frozen=True)
class Composite(Function):
    """A formula that is defined and bounded on all of ``span``, which is its domain.

    Make one with `composite`.
    """

    formula: Formula
    span: Interval
    cells: Array = field(compare=False, repr=False)
    name = "expression"

    @property
    def domain(self) -> Interval:
        return self.span

    @property
    def breaks(self) -> tuple[float, ...]:
        return tuple(self.pieces.edges[1:-1])

    def value(self, x: Array) -> Array:
        return evaluate(self.formula, x, 0)

    def slope(self, x: Array) -> Array:
        return evaluate(self.formula, x, 1)

    def second(self, x: Array) -> Array:
        return evaluate(self.formula, x, 2)

    def error(self, x: Array, y: Array) -> Array:
        edges, errors, _ = self._errors
        return errors[edges.searchsorted(x)]

    def slope_error(self, x: Array) -> Array:
        edges, _, errors = self._errors
        left, right = edges.searchsorted(x, "left"), edges.searchsorted(x, "right")
        return np.fmin(errors[left], errors[right])

    def scalar(self) -> Tape:
        sags = [self._merged[name] for name in ("second_size", "slope_spread", "value_spread")]
        return Tape(self, [step.on_tape() for step in self.formula], self._errors, sags)

    @cached_property
    def pieces(self) -> Pieces:
        merged = self._merged
        edges = np.append(merged["start"], self.span[1])
        signs = merged["curvature"].astype(int), merged["trend"].astype(int)
        return Pieces(edges, *signs, *self._hull_of_ends(edges[1:-1], edges[1:-1]))

    @cached_property
    def _errors(self) -> tuple[Array, Array, Array]:
        cells = self.cells
        return cells["start"][1:].copy(), cells["value_error"].copy(), cells["slope_error"].copy()

    @cached_property
    def _merged(self) -> Array:
        """The runs of cells with the same signs, as larger cells."""
        cells = self.cells
        known = cells["curvature"] * cells["trend"] != 0
        grade = np.where(known, 0.0, np.floor(np.log(cells["second_size"]) / np.log(ALIKE)))
        kinds = np.array([cells["curvature"], cells["trend"], grade])
        first = np.flatnonzero(np.append(True, (kinds[:, 1:] != kinds[:, :-1]).any(axis=0)))
        merged = cells[first]
        merged["stop"] = np.append(merged["start"][1:], self.span[1])
        merged["second_size"] = np.maximum.reduceat(cells["second_size"], first)
        for spread in ("value_spread", "slope_spread"):
            merged[spread] = np.add.reduceat(cells[spread], first)
        return merged


@lru_cache(maxsize=256)
def composite(formula: Formula, span: Interval) -> Composite | None:
    """Return the formula as one function, or None unless it is proven tame on all of the span."""
    lower, upper = span
    if not 0 < upper - lower < np.inf:
        return None
    with np.errstate(all="ignore"):
        grid = _first_grid(lower, upper)
        if not np.isfinite(evaluate(formula, grid, 0)).all():
            return None
        cells = _examined(formula, grid[:-1], grid[1:])
        for _ in range(ROUNDS):
            cells = _refined(formula, cells)
        if not cells["defined"].all():
            return None
        function = Composite(formula, (float(lower), float(upper)), cells)
        return function if len(function._merged) <= MOST_PIECES else None


def _first_grid(lower: float, upper: float) -> Array:
    steps = (upper - lower) * HALVINGS
    near_zero = [[0.0], steps, -steps] if lower < 0 < upper else []
    even = np.linspace(lower, upper, EVEN_CELLS + 1)
    points = np.concatenate([even, lower + steps, upper - steps, *near_zero])
    return np.unique(points.clip(lower, upper))


def _examined(formula: Formula, start: Array, stop: Array) -> Array:
    jet, defined = bound(formula, start, stop)
    cells = np.empty(len(start), _CELL)
    cells["start"], cells["stop"], cells["defined"] = start, stop, defined
    for name, (low, high) in (("curvature", jet.second), ("trend", jet.slope)):
        cells[name] = np.where(low >= 0, 1, np.where(high <= 0, -1, 0))
    cells["value_size"], cells["value_error"] = size(jet.value), jet.value_error
    for name, column in (
        ("slope_error", jet.slope_error),
        ("value_spread", jet.value[1] - jet.value[0]),
        ("slope_spread", jet.slope[1] - jet.slope[0]),
        ("second_size", size(jet.second)),
    ):
        cells[name] = np.fmin(column, np.inf)  # An unknown bound is infinite.
    return cells


def _refined(formula: Formula, cells: Array) -> Array:
    """Cut the cells that may be undefined, or that have an unknown sign where it matters."""
    width = cells["stop"] - cells["start"]
    unknown = cells["curvature"] * cells["trend"] == 0
    bent = _sag(cells, width) > FLAT_ENOUGH * cells["value_size"]
    # A flat cell among unknown ones still stands between two runs that might be one.
    crowded = np.append(False, unknown[:-1]) & np.append(unknown[1:], False)
    cut = ~cells["defined"] | (unknown & (bent | crowded))
    if not 0 < cut.sum() <= 3 * CELLS_PER_ROUND:
        return cells
    count = int(np.clip(CELLS_PER_ROUND // cut.sum(), 2, MOST_CUTS))
    points = np.linspace(cells["start"][cut], cells["stop"][cut], count + 1, axis=1)
    start, stop = points[:, :-1].ravel(), points[:, 1:].ravel()
    finer = _examined(formula, start[start < stop], stop[start < stop])
    cells = np.concatenate([cells[~cut], finer])
    return cells[cells["start"].argsort()]


def _sag(cells: Array, width: Array) -> Array:
    """Return how far the graph can be from its chord over a width within each cell."""
    smooth = np.fmin(cells["second_size"] * width * width / 8, cells["slope_spread"] * width / 4)
    return np.where(width > 0, np.fmin(smooth, cells["value_spread"]), 0.0)
