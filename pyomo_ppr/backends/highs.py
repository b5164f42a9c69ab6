"""Open, load and run HiGHS, and leave it as others need to find it."""

from __future__ import annotations

import os
import threading
from typing import Any, TypeAlias

import highspy
import numpy as np

from pyomo_ppr.maths.duality import LinearProgram
from pyomo_ppr.maths.polynomial import Array

Highs: TypeAlias = highspy.Highs
Status: TypeAlias = highspy.HighsModelStatus

_BY_ROWS, _MINIMISE = 2, 1
_running = threading.local()
if hasattr(os, "register_at_fork"):
    # A child that is forked from within a callback is not inside any run of its own.
    os.register_at_fork(after_in_child=lambda: vars(_running).clear())


def new_highs(**options: Any) -> Highs:
    """Return a silent instance, on one thread unless the options say otherwise."""
    highs = highspy.Highs()
    for name, value in {"output_flag": False, "threads": 1, **options}.items():
        highs.setOptionValue(name, value)
    return highs


def accepts(name: str, value: Any) -> bool:
    """Return whether HiGHS has this option, and takes this value for it."""
    try:
        return new_highs().setOptionValue(name, value) != highspy.HighsStatus.kError
    except TypeError:
        return False


def release_scheduler() -> None:
    """Let the next run of HiGHS, ours or the user's, start threads of its own.

    HiGHS keeps one scheduler, with the thread count of its first run. Another count then fails,
    and a forked child, which inherits the scheduler without its threads, hangs.
    """
    if getattr(_running, "depth", 0):
        return  # the run whose callback this is still needs it
    try:
        highspy.Highs.resetGlobalScheduler(False)
    except RuntimeError:
        # A child cannot detach threads that it never had. They now count as stopped.
        highspy.Highs.resetGlobalScheduler(False)


def has_nan(*arrays: Any) -> bool:
    """Return whether some numbers must not reach a solver, which may take a NaN for anything."""
    return bool(np.isnan(np.concatenate(arrays, axis=None)).any())


def is_loadable(lp: LinearProgram) -> bool:
    """Return whether a program is free of NaNs."""
    return not has_nan(lp.cost, lp.lower, lp.upper, lp.rows.values, lp.rows.lower, lp.rows.upper)


def load(highs: Highs, lp: LinearProgram, integer: Array | None = None) -> bool:
    """Replace the instance's model, and return whether it was accepted."""
    if not is_loadable(lp):
        return False
    rows, width = lp.rows, len(lp.cost)
    kinds = np.zeros(width, np.int32) if integer is None else integer.astype(np.int32)
    status = highs.passModel(
        *(width, rows.size, len(rows.values), _BY_ROWS, _MINIMISE, 0.0),
        *(lp.cost, lp.lower, lp.upper, rows.lower, rows.upper),
        *(rows.starts(), rows.columns, rows.values, kinds),
    )
    return status != highspy.HighsStatus.kError


def run(highs: Highs, seconds: float = np.inf) -> Status:
    """Solve for at most ``seconds``. HiGHS's own limit counts all the runs of an instance."""
    highs.setOptionValue("time_limit", highs.getRunTime() + max(seconds, 1e-3))
    if getattr(_running, "depth", 0):
        # This run is inside another's callback, and must share its scheduler.
        highs.setOptionValue("threads", 0)
        highs.run()
        highs.setOptionValue("threads", 1)
        return highs.getModelStatus()
    release_scheduler()
    _running.depth = 1
    try:
        highs.run()
    finally:
        _running.depth = 0
        release_scheduler()
    return highs.getModelStatus()
