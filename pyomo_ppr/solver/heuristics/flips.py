"""Annealing and tabu search over the corners of a box, for models in binaries alone."""

from __future__ import annotations

import numpy as np

from pyomo_ppr import parameters
from pyomo_ppr.maths.polynomial import Array
from pyomo_ppr.model.derivatives import Derivatives
from pyomo_ppr.model.model import Model
from pyomo_ppr.relaxation.relaxed import Relaxed
from pyomo_ppr.solver.branching.splitting import optimal_at_a_bound
from pyomo_ppr.solver.heuristics.base import Heuristic, Tools

_PENALTY_STEP = 1.15  # the price of violations rises by this while there are any, and else falls
_WORK, _WORK_PER_ENTRY = 60, 0.008
_TIE_BREAK = 1e-6  # of the largest gain: with ties broken by number, the search would cycle
_SATISFIED = 1e-9


def has_corners_only(model: Model) -> bool:
    """Return whether some corner is optimal, and a flip's effect is exactly its derivative."""
    two_valued = model.integer & (model.box.widths <= 1) | optimal_at_a_bound(model)
    return (
        bool(model.terms)
        and not model.auxiliaries
        and model.table.multilinear
        and bool(two_valued.all())
    )


class Flips(Heuristic):
    """Takes the best flip that is not a recent one, through infeasible points at a moving price."""

    always_first = True

    def __init__(self, tools: Tools) -> None:
        super().__init__(tools)
        model = tools.model
        self._derivatives = Derivatives(model)
        self._step_work = _WORK + _WORK_PER_ENTRY * (model.matrix.nnz + 4 * len(model.terms))
        # How many variables, on average, a flip changes the slopes of.
        self._neighbours = sum(len(term) * (len(term) - 1) for term in model.terms) / model.n

    def run(self, relaxed: Relaxed) -> None:
        assert relaxed.point is not None
        tools, derivatives, n = self.tools, self._derivatives, self.tools.model.n
        (lower, upper), rows, columns = tools.model.box, derivatives.rows, derivatives.columns
        x = np.where(
            relaxed.point[:n] - lower > tools.rng.random(n) * (upper - lower), upper, lower
        )
        steps = min(parameters.FLIPS_PER_VARIABLE * n, parameters.MOST_FLIPS)
        if not tools.model.rows and self._neighbours < parameters.SPARSE_SHARE * n:
            x, steps = self._annealed(x, steps), steps // parameters.FLIPS_PER_VARIABLE
        in_rows = rows < derivatives.count
        floors, caps = derivatives.lower[rows[in_rows]], derivatives.upper[rows[in_rows]]
        levels, free_at, penalty = derivatives.values(x), np.zeros(n), 0.0
        best, best_value = None, tools.incumbent.value - tools.model.constant
        for step in range(steps):
            tools.clock.charge(self._step_work)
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
            merits += _TIE_BREAK * np.abs(gains).max() * tools.rng.random(n)
            v = int(np.where((free_at > step) | (lower == upper), np.inf, merits).argmin())
            free_at[v] = step + 2 + tools.rng.integers(1 + min(n // 4, parameters.LONGEST_TABU))
            x[v] = lower[v] + upper[v] - x[v]
            levels[rows[columns == v]] += effects[columns == v]
        if best is not None:
            tools.incumbent.offer(best)

    def _annealed(self, x: Array, steps: int) -> Array:
        """Cool a sparse model with no rows, in which many variables can flip at once."""
        tools, derivatives, n = self.tools, self._derivatives, self.tools.model.n
        ends, share = sum(tools.model.box), 1 / (1 + self._neighbours / 2)
        typical = np.abs(tools.model.cost[n:]).mean() * np.sqrt(self._neighbours)
        for temperature in typical * np.geomspace(*parameters.TEMPERATURES, steps):
            tools.clock.charge(self._step_work)
            if tools.clock.left <= 0:
                break
            gains = np.bincount(derivatives.columns, derivatives.jacobian(x), n) * (ends - 2 * x)
            accepted = gains < temperature * tools.rng.exponential(size=n)
            x = np.where(accepted & (tools.rng.random(n) < share), ends - x, x)
        return x
