"""The root: find finite bounds, solve, look for points, and tighten for as long as that pays."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from pyomo_ppr import parameters
from pyomo_ppr.bounds.growth import bound_by_growth
from pyomo_ppr.events import Tightened
from pyomo_ppr.maths.clock import Clock
from pyomo_ppr.maths.floats import COMPILED
from pyomo_ppr.model.box import Box
from pyomo_ppr.relaxation.outer import Outer
from pyomo_ppr.relaxation.relaxed import Relaxed
from pyomo_ppr.solver.search.first_lp import grow_first_lp
from pyomo_ppr.solver.search.free_variables import tighten_by_free_variables
from pyomo_ppr.solver.search.node import Node
from pyomo_ppr.solver.search.semidefinite import SemidefiniteRounds
from pyomo_ppr.solver.search.worker import Worker


def solve_root(
    worker: Worker, earlier: Relaxed | None, work: float, progress: Callable[[Relaxed], bool]
) -> Relaxed | None:
    """Return the root's relaxation, or None if it holds nothing below the cutoff.

    ``work`` is the budget for tightening by LPs. ``progress`` is shown each solution, and returns
    whether to stop. An ``earlier`` root is taken up again under the present cutoff.
    """
    model, incumbent = worker.model, worker.incumbent
    root = earlier or Relaxed(
        -math.inf, worker.propagator.propagate(model.box, rounds=0) or model.box
    )
    budget = worker.clock.allot(math.inf, parameters.TIGHTENING_TIME_SHARE)
    semidefinite = SemidefiniteRounds(worker)
    if earlier is None:
        first, root = root, semidefinite.before_first_lp(root)
        if root is first:
            root = grow_first_lp(worker, root, progress)
        if root is not first and progress(root):
            return root
    for number in range(parameters.ROOT_PASSES):
        before = root.box
        if number:
            if work <= 0 or "tightening" in worker.settings.without:
                break
            clock = budget.allot(work)
            box = worker.tighten(root, clock)
            work -= clock.work
            if box is None:
                return None
            root = replace(root, box=box)
        searching = earlier is None and (number < 2 or not incumbent.found and number < 4)
        if (solved := _cut(worker, root, searching, progress)) is None:
            return None
        if progress(solved):
            return solved
        patient = number == 0 and "tightening" not in worker.settings.without
        if (solved := semidefinite.after_lp(solved, patient)) is None:
            return None
        if number == 0 and (solved := tighten_by_free_variables(worker, solved, progress)) is None:
            return None
        root = solved
        if progress(root) or (number and not _has_shrunk(before, root.box, model.factors)):
            break
    return root


def first_node(worker: Worker, root: Relaxed) -> Node:
    """Return the tree's root. It alone gets integer cuts, since a MILP solver finds its own."""
    outer, fractional = worker.relaxation, root.point is not None and worker.model.choices.any()
    wanted = COMPILED and fractional and "integer-cuts" not in worker.settings.without
    if not wanted or not isinstance(outer, Outer):
        return Node(root.bound, warm=root.warm)
    clock = Clock(
        parameters.TIGHTENING_TIME_SHARE * worker.clock.left, None, parameters.INTEGER_CUT_WORK
    )
    bound, warm = outer.with_integer_cuts(root, worker.cutoff(), clock)
    return Node(max(bound, root.bound), warm=warm)


def has_gained(bound: float, tightened_at: float, value: float) -> bool:
    """Return whether the incumbent has improved enough for a root to be tightened again."""
    gap = tightened_at - bound
    return value < tightened_at and (
        gap == math.inf or value - bound < parameters.RESTART_GAP_SHARE * gap
    )


def _cut(
    worker: Worker, root: Relaxed, searching: bool, progress: Callable[[Relaxed], bool]
) -> Relaxed | None:
    """Add cuts for as long as they pay, and look for points after the first few."""
    incumbent, began = worker.incumbent, worker.clock.work
    for burst in range(parameters.ROOT_BURSTS):
        solved = worker.relax(_grown(worker, root.box), root.warm, root.bound)
        if solved is None or progress(solved):
            return solved
        gain, root, improvements = solved.bound - root.bound, solved, incumbent.improvements
        if searching and (burst == 0 or root.final):
            worker.try_points(root)
            searching = not root.final
        elif worker.clock.work - began > parameters.LONG_ROOT_WORK:
            worker.heuristics.search_near(root, worker.clock.work - began, eager=False)
        left = min(incumbent.cutoff - root.bound, abs(root.bound))
        settled = root.final or gain < parameters.LEAST_BURST_GAIN * left
        if progress(root) or (settled and incumbent.improvements == improvements):
            break
    return root


def _grown(worker: Worker, box: Box) -> Box:
    model = worker.model
    if np.isfinite(box.widths[model.factors]).all() or "growth" in worker.settings.without:
        return box
    cutoff = worker.cutoff()
    bounded = bound_by_growth(model, box, cutoff)
    worker.events.emit(Tightened("growth", box, bounded, cutoff))
    return bounded


def _has_shrunk(before: Box, after: Box, factors: np.ndarray) -> bool:
    old, new = (np.minimum(box.widths[factors], 1e12) for box in (before, after))
    open_ = old > 1e-9
    return bool((new[open_] / old[open_]).sum() < (1 - parameters.LEAST_SHRINK) * open_.sum())
