"""The hull of all the terms of large groups at once, by column generation."""

from __future__ import annotations

import contextlib
import itertools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from pyomo_ppr import parameters
from pyomo_ppr.backends.columns import ColumnLp
from pyomo_ppr.bounds.reach import row_reach
from pyomo_ppr.maths.clock import Clock, OutOfTimeError
from pyomo_ppr.maths.groups import Group
from pyomo_ppr.maths.polynomial import Monomial
from pyomo_ppr.model import tolerance
from pyomo_ppr.model.model import Model
from pyomo_ppr.relaxation.base import Relaxation
from pyomo_ppr.relaxation.master import Layout, Master, Part
from pyomo_ppr.relaxation.priced_groups import monomials_of
from pyomo_ppr.relaxation.pricing import ControlTensor
from pyomo_ppr.relaxation.relaxed import Relaxed
from pyomo_ppr.settings import Settings, gap_tolerance

_BY_LP = -2  # the reason, as `Domain` numbers it


def lay_out(model: Model, groups: Sequence[Group]) -> Layout:
    """Return the master LP's rows: the model's, then agreements between groups, then the cost."""
    members = monomials_of(groups, model)
    owner: dict[Monomial, tuple[int, int]] = {}
    agreements = []
    for g, monomials in enumerate(members):
        for k, monomial in enumerate(monomials):
            if owner.setdefault(monomial, (g, k)) != (g, k):
                agreements.append((owner[monomial], (g, k)))
    zeros, slack = np.zeros(len(agreements)), tolerance.data_slack(row_reach(model))
    dense = np.vstack([model.matrix.toarray(), np.zeros((len(zeros), model.width)), model.cost])
    parts = []
    for g, (group, monomials) in enumerate(zip(groups, members, strict=True)):
        columns = np.array([model.column[m] for m in monomials])
        rows = dense[:, columns] * [owner[m][0] == g for m in monomials]
        variables, degrees = np.array(list(group.degrees.items())).T
        parts.append(
            Part(variables, degrees, columns, ControlTensor(group.degrees, monomials), rows)
        )
    for row, ((first, i), (second, j)) in enumerate(agreements, len(model.all_rows)):
        parts[first].rows[row, i], parts[second].rows[row, j] = 1.0, -1.0
    plain = np.array([v for v in range(model.n) if (v,) not in owner], int)
    sides = np.append(model.row_lower - slack, zeros), np.append(model.row_upper + slack, zeros)
    return Layout(model, parts, plain, dense[:, plain], *sides)


class JointHull(Relaxation):
    """A weight for each control point of each group, generated as needed.

    The master LP has the model's rows, rows that make groups agree on the monomials that they
    share, and a convexity row for each group. Its rows are elastic, so it is always feasible.
    With any duals y, the sum over groups of the least reduced cost is a Lagrangian bound; the
    LP's own objective is never used as one.
    """

    def __init__(self, model: Model, groups: Sequence[Group], settings: Settings, clock: Clock):
        super().__init__(model, clock)
        self._settings, self.layout, self._lp = settings, lay_out(model, groups), ColumnLp()
        self._warm: Any = None

    def restore(self, warm: Any) -> None:
        self._warm = warm

    def snapshot(self, whole: bool) -> Any:
        return self._warm

    def optimise(self, cutoff: float, rounds: int) -> float:
        box = self.domain.box()
        master = Master(self.layout, self._lp, box, self._warm, self.clock)
        best = Relaxed(-math.inf, box)
        with contextlib.suppress(OutOfTimeError):
            self._generate_columns(master, best, cutoff)
        lower, upper = best.box
        for v in np.flatnonzero((lower > box.lower) | (upper < box.upper)).tolist():
            self.domain.tighten(v, lower[v], upper[v], _BY_LP)
        self.has_point = master.vertex is not None and best.bound < cutoff
        if self.has_point:
            master.describe(best)
            np.asarray(self.z)[:], np.asarray(self.scores)[:] = best.point, best.scores
            self.corners, self._warm = best.corners, best.warm
        return best.bound

    def _generate_columns(self, master: Master, best: Relaxed, cutoff: float) -> None:
        """Raise the bound of ``best`` and narrow its box, until more columns would not pay."""
        gap = gap_tolerance(self._settings, cutoff)
        for round_number in itertools.count(1):
            if self.clock.left <= 0 or not master.solve():
                break
            if round_number % parameters.SCAN_PERIOD and master.add_by_descent(cutoff):
                continue
            bound, slices, added = master.add_by_scan()
            best.bound = max(best.bound, bound)
            if bound >= cutoff:
                break
            if math.isfinite(cutoff - bound):
                best.box = master.clip(best.box, slices, cutoff - bound)
            left = min(cutoff - master.value, abs(master.value) + gap)
            near = max(parameters.SETTLED_SHARE * left, parameters.SETTLED_TOLERANCES * gap)
            settled = not added or master.value - best.bound <= near
            if master.elastic and (settled or cutoff == math.inf):
                if master.proves_infeasible():
                    best.bound = math.inf
                    break
                if settled and master.stiffen():
                    continue
            if settled:
                break
