"""The best points that differ in their discrete choices, by solving again without those found."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from pyomo_ppr.functions.power import Abs
from pyomo_ppr.maths.clock import Clock
from pyomo_ppr.maths.polynomial import Array, Polynomial, Row
from pyomo_ppr.model.auxiliaries import Applied, Sum
from pyomo_ppr.model.model import Model
from pyomo_ppr.presolve.draft import Draft
from pyomo_ppr.settings import Settings
from pyomo_ppr.solver.answers.outcome import Outcome, Solution, State, Status
from pyomo_ppr.solver.decomposition import parts

_INCUMBENTS_PER_PLACE = 20  # most incumbents only refine the one before
_SAME_POINT = 1e-3  # continuous points that are relatively nearer than this are one


def minimise(
    model: Model,
    settings: Settings,
    clock: Clock,
    start: Array,
    confirm: Callable[[Array], bool],
    notify: Callable[[State], bool],
    choices: Sequence[int],
    value_of: Callable[[Array], float] | None = None,
) -> Outcome:
    """Do as `engine.minimise` does, and fill the pool in the time that is left.

    No two points agree in all the integer variables ``choices``. If there are none, the pool
    holds the distinct points that the search met. The status and the bound are the first solve's.
    """
    size = settings.pool_size
    if size == 1:
        return parts.minimise(model, settings, clock, start, confirm, notify, value_of)
    settings = replace(settings, pool_size=size * _INCUMBENTS_PER_PLACE)
    outcome = parts.minimise(model, settings, clock, start, confirm, notify, value_of)
    pool = _Pool(model, choices)
    pool.add(outcome.solutions)
    if outcome.status is Status.OPTIMAL and len(pool.choices):
        began = clock.elapsed
        _fill(pool, size, outcome, settings, clock, confirm, notify, value_of)
        outcome.seconds["pool"] = clock.elapsed - began
    best = pool.solutions[:size]
    return replace(outcome, solutions=best, bound=min([outcome.bound, *(s.value for s in best)]))


class _Pool:
    """``solutions`` are distinct, and best first."""

    def __init__(self, model: Model, choices: Sequence[int]) -> None:
        self.model = model
        self.choices = np.array([v for v in choices if model.box.widths[v] > 0], int)
        self.solutions: list[Solution] = []

    def add(self, new: list[Solution]) -> None:
        known, self.solutions = sorted([*self.solutions, *new], key=lambda s: s.value), []
        for solution in known:
            if not any(self.same(solution.point, kept.point) for kept in self.solutions):
                self.solutions.append(solution)

    def same(self, x: Array, y: Array) -> bool:
        if len(self.choices):
            return bool((np.abs(x - y)[self.choices] < 0.5).all())
        own = ~self.model.is_auxiliary & ~self.model.integer
        units = np.maximum(np.abs(x), np.minimum(self.model.box.widths, 1.0))
        return bool((np.abs(x - y) <= _SAME_POINT * units)[own].all())


def _fill(
    pool: _Pool,
    size: int,
    first: Outcome,
    settings: Settings,
    clock: Clock,
    confirm: Callable[[Array], bool],
    notify: Callable[[State], bool],
    value_of: Callable[[Array], float] | None,
) -> None:
    """Find the next best choices, one solve for each. The nodes are added to ``first``."""
    n, limit = pool.model.n, settings.node_limit
    model, excluded = pool.model, [first.solutions[0].point]

    own_value = None if value_of is None else lambda x: value_of(x[:n])

    def tell(state: State) -> bool:
        return notify(
            State("pool", first.nodes + state.nodes, first.bound, pool.solutions[0].value)
        )

    while len(excluded) < size and clock.left > 0 and (limit is None or first.nodes < limit):
        model = _without(model, pool.choices, excluded[-1])
        start = np.full(model.n, np.nan)
        others = (s for s in pool.solutions if not any(pool.same(s.point, x) for x in excluded))
        if (runner_up := next(others, None)) is not None:
            start[:n] = runner_up.point
        nodes = None if limit is None else limit - first.nodes
        again = replace(settings, node_limit=nodes, solution_limit=None, debug_point=None)
        outcome = parts.minimise(
            model, again, clock, start, lambda x: confirm(x[:n]), tell, own_value
        )
        first.nodes += outcome.nodes
        pool.add([Solution(value, x[:n]) for value, x in outcome.solutions])
        if not outcome.solutions:
            return
        excluded.append(outcome.solutions[0].point[:n])


def _without(model: Model, choices: Array, x: Array) -> Model:
    """Return the model with a no-good row: the choices are at least 1 away from the point's."""
    draft, distance = Draft(model), 0.0
    row: Polynomial = {}
    for v, level in zip(choices.tolist(), np.round(x[choices]).tolist(), strict=True):
        if level in (draft.lower[v], draft.upper[v]):
            row[v,] = 1.0 if level == draft.lower[v] else -1.0
            distance += row[v,] * level
        else:
            offset = draft.add_auxiliary(Sum({(v,): 1.0, (): -level}))
            draft.integer[offset] = True
            row[draft.add_auxiliary(Applied(Abs(), offset)),] = 1.0
    draft.rows[len(draft.rows)] = Row(row, distance + 1, math.inf)
    return draft.finish().after
