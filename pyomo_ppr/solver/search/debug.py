"""The debug solution: a known feasible point, which no step may remove while it beats the cutoff.

A good incumbent hides a wrong bound; this shows it, at the step where it arises.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from pyomo_ppr.events import Bounded, Events, Separated, Tightened
from pyomo_ppr.maths.polynomial import Array
from pyomo_ppr.maths.rows import Rows
from pyomo_ppr.model.box import Box
from pyomo_ppr.model.model import Model
from pyomo_ppr.presolve.draft import Reduction
from pyomo_ppr.relaxation.base import Relaxation
from pyomo_ppr.relaxation.outer import Outer
from pyomo_ppr.solver.branching.extremes import optimal_at_a_bound

# The point may itself be feasible only to within rounding, so a box must hold it by the first
# margin to be checked, and miss it by the second to be wrong.
_INSIDE, _OUTSIDE = 1e-13, 1e-6


class DebugSolution:
    """Each check raises `AssertionError`, naming the step."""

    def __init__(self, model: Model, x: Array) -> None:
        self.z = model.lift(x)
        self._n, self._binding = model.n, model.selected(x, model.column_owner)
        costs = np.where(model.cost == 0, 0.0, model.cost * self.z)
        self.value = float(costs.sum()) + model.constant
        self._margin = _OUTSIDE * (1 + abs(self.value)) + 1e-12 * float(np.abs(costs).sum())

    def watch(self, events: Events, relaxation: Relaxation) -> None:
        """Check each step of a search on this relaxation."""
        events.listen(Tightened, lambda event: self.check_box(*event))
        events.listen(Bounded, lambda event: self.check_bound(*event))
        if isinstance(relaxation, Outer):
            columns = relaxation.disjunctions.in_columns(self.z)
            events.listen(Separated, lambda event: self.check_cuts(event.box, event.cuts, columns))

    def _outside(self, box: Box, margin: float, count: int) -> Array:
        z, binding = self.z[:count], self._binding[:count]
        room = margin * (np.abs(z) + (margin == _OUTSIDE))
        return np.flatnonzero(
            binding & ((z < box.lower[:count] - room) | (z > box.upper[:count] + room))
        )

    def is_in(self, box: Box) -> bool:
        return not len(self._outside(box, _INSIDE, self._n))

    def check_feasible(self, step: str, model: Model) -> None:
        """Check that a model which a step has made still has the point."""
        rows, z = Rows.of(model.matrix, model.row_lower, model.row_upper), np.nan_to_num(self.z)
        sizes = 1 + rows.totals(np.abs(rows.values * z[rows.columns]))
        failing = (rows.excess(z) > _OUTSIDE * sizes) & model.selected(z, model.row_owner)
        if failing.any() or len(self._outside(model.box, _OUTSIDE, self._n)):
            raise AssertionError(f"{step} removed the debug solution")

    def check_box(self, step: str, before: Box, after: Box | None, cutoff: float) -> None:
        """Check a box that stands for all that ``before`` holds up to the cutoff."""
        if self.value + self._margin < cutoff and self.is_in(before):
            lost = [-1] if after is None else self._outside(after, _OUTSIDE, self._n).tolist()
            if lost:
                raise AssertionError(f"{step} removed the debug solution, at variable {lost[0]}")

    def check_bound(self, step: str, box: Box | None, bound: float, cutoff: float) -> None:
        """Check a bound on what a box holds up to the cutoff."""
        if self.value + self._margin < min(bound, cutoff) and (box is None or self.is_in(box)):
            raise AssertionError(f"{step} gave {bound}, past the debug solution's {self.value}")

    def check_cuts(self, box: Box, cuts: Rows, columns: Array) -> None:
        """Check cuts that are said to hold on a box, given the point in the LP's columns."""
        if cuts.size and self.is_in(box):
            sizes = cuts.totals(np.abs(cuts.values) * (1 + np.abs(columns[cuts.columns])))
            if (cuts.excess(columns) > _OUTSIDE * sizes).any():
                raise AssertionError("a cut removed the debug solution")


def presolved_point(x: Array, reductions: Sequence[Reduction]) -> Array:
    """Return the debug solution after some reductions, each of which must keep it."""
    for reduction in reductions:
        x = reduction.forth(x)
        DebugSolution(reduction.after, x).check_feasible("presolve", reduction.after)
    model = reductions[-1].after
    # The search skips the inside of a range where one of its ends is as good.
    for v in np.flatnonzero(optimal_at_a_bound(model) & ~model.integer).tolist():
        moved = [np.where(np.arange(model.n) == v, end, x) for end in model.box]
        x = min(moved, key=lambda point: DebugSolution(model, point).value)
    return x
