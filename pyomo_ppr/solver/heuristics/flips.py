"""Tabu search over the corners of a box, for models in binaries alone."""

from __future__ import annotations

import numpy as np

from pyomo_ppr.model.derivatives import Derivatives
from pyomo_ppr.model.model import Model
from pyomo_ppr.solver import parameters
from pyomo_ppr.solver.branching.splitting import optimal_at_a_bound
from pyomo_ppr.solver.heuristics.base import Heuristic, Tools
from pyomo_ppr.solver.relaxations.base import Relaxed

_PENALTY_STEP = 1.15  # the price of violations rises by this while there are any, and else falls
_WORK, _WORK_PER_ENTRY = 100, 0.012
_SATISFIED = 1e-9


def has_corners_only(model: Model) -> bool:
    """Return whether some corner is optimal, and a flip's effect is exactly its derivative."""
    two_valued = model.integer & (model.box.widths <= 1) | optimal_at_a_bound(model)
    return (
        bool(model.terms) and not model.lifts and model.table.multilinear and bool(two_valued.all())
    )


class Flips(Heuristic):
    """Takes the best flip that is not a recent one, through infeasible points at a moving price."""

    always_first = True

    def __init__(self, tools: Tools) -> None:
        super().__init__(tools)
        self._derivatives = Derivatives(tools.model)

    def run(self, relaxed: Relaxed) -> None:
        assert relaxed.point is not None
        tools, derivatives, n = self.tools, self._derivatives, self.tools.model.n
        (lower, upper), rows, columns = tools.model.box, derivatives.rows, derivatives.columns
        x = np.where(
            relaxed.point[:n] - lower > tools.rng.random(n) * (upper - lower), upper, lower
        )
        in_rows = rows < derivatives.count
        floors, caps = derivatives.lower[rows[in_rows]], derivatives.upper[rows[in_rows]]
        levels, free_at, penalty = derivatives.values(x), np.zeros(n), 0.0
        best, best_value = None, tools.incumbent.value - tools.model.constant
        for step in range(min(parameters.FLIPS_PER_VARIABLE * n, parameters.MOST_FLIPS)):
            tools.clock.charge(
                _WORK + _WORK_PER_ENTRY * (tools.model.matrix.nnz + 4 * len(tools.model.terms))
            )
            if tools.clock.left <= 0:
                break
            effects = derivatives.jacobian(x) * (lower + upper - 2 * x)[columns]
            gains = np.bincount(columns[~in_rows], effects[~in_rows], n)
            now = levels[rows[in_rows]]
            before, after = (
                np.maximum(floors - a, a - caps).clip(0) for a in (now, now + effects[in_rows])
            )
            feasible = before.max(initial=0.0) <= _SATISFIED
            if feasible and levels[-1] < best_value:
                best, best_value = x.copy(), levels[-1]
            penalty = penalty or float(np.abs(gains).mean())
            penalty = min(penalty * _PENALTY_STEP ** (-1 if feasible else 1), 1e100)
            merits = gains + penalty * np.bincount(columns[in_rows], after - before, n)
            v = int(np.where((free_at > step) | (lower == upper), np.inf, merits).argmin())
            free_at[v] = step + 2 + tools.rng.integers(1 + min(n // 4, parameters.LONGEST_TABU))
            x[v] = lower[v] + upper[v] - x[v]
            levels[rows[columns == v]] += effects[columns == v]
        if best is not None:
            tools.incumbent.offer(best)
