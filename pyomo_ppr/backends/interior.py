"""Local solves by POUNCE, a port of Ipopt's interior-point method."""

from __future__ import annotations

import functools
import importlib.util
import os
from types import SimpleNamespace
from typing import Any

import numpy as np

from pyomo_ppr.backends.guards import DeferredSignals
from pyomo_ppr.maths.clock import Clock
from pyomo_ppr.maths.polynomial import Array

# The first factorisation cannot be interrupted, and can cost as much as this many iterations.
_SETUP_ITERATIONS, _SECONDS_PER_WORK = 5, 1e-6
_SETUP_WORK, _ITERATION_WORK, _WORK_PER_ENTRY = 1500, 200, 0.6  # fitted to timings
_METHODS = (
    *("objective", "gradient", "constraints", "jacobian", "hessian"),
    *("jacobianstructure", "hessianstructure"),
)
_OPTIONS = {
    "print_level": 0,
    "solver_selection": "nlp",
    "second_opinion": "single-trajectory",  # another start is worth more than another try
    "feral_num_threads": 1,
    "constr_viol_tol": 1e-7,  # which also limits how far the method moves the bounds out
}


def is_available() -> bool:
    """Return whether POUNCE is installed, which it is only where it has wheels."""
    return importlib.util.find_spec("pounce") is not None


@functools.cache
def library() -> Any:
    """Import POUNCE. It logs to standard error, at the level that it finds in RUST_LOG then."""
    asked = "RUST_LOG" in os.environ
    os.environ.setdefault("RUST_LOG", "off")
    try:
        import pounce
    finally:
        if not asked:
            os.environ.pop("RUST_LOG", None)
    return pounce


def iteration_work(program: Any) -> float:
    """Return the estimated work of one iteration."""
    entries = program.nnz_jac + program.nnz_hess + program.n + program.m
    return float(_ITERATION_WORK + _WORK_PER_ENTRY * entries)


def solve(
    program: Any, start: Array, iterations: int, clock: Clock, adaptive: bool = False
) -> Array | None:
    """Return the last iterate, feasible or not. ``program`` is a `Callbacks`, or POUNCE's own.

    An ``adaptive`` barrier parameter mostly needs fewer iterations than Ipopt's default does.
    """
    work, signals = iteration_work(program), DeferredSignals()
    if clock.left < _SETUP_ITERATIONS * work * _SECONDS_PER_WORK:
        return None
    clock.charge(_SETUP_WORK)

    def may_go_on(**_iterate: Any) -> bool:
        clock.charge(work)
        return clock.left > 0 and not signals.waiting

    methods = {name: getattr(program, name) for name in _METHODS}
    callbacks = SimpleNamespace(intermediate=may_go_on, **methods)
    ends = program.x_l, program.x_u, program.g_l, program.g_u
    problem = library().Problem(program.n, program.m, callbacks, *ends)
    own = {"max_iter": iterations, "mu_strategy": "adaptive" if adaptive else "monotone"}
    for name, value in (_OPTIONS | own).items():
        problem.add_option(name, value)
    with signals:
        end: Array = problem.solve(start)[0]
    return end if np.isfinite(end).all() else None
