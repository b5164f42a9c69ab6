"""Local solves of small NLPs by Uno's SQP method, in a third of the interior-point time."""

from __future__ import annotations

import importlib.util
import os
import threading
from typing import Any

import numpy as np

from pyomo_ppr.backends.guards import DeferredSignals, silence_fortran
from pyomo_ppr.backends.nlp import Callbacks, NonlinearProgram
from pyomo_ppr.maths.clock import Clock
from pyomo_ppr.maths.polynomial import Array

_PRIMAL_TOLERANCE, _DUAL_TOLERANCE = 1e-9, 1e-7
_LARGEST = 1e10  # Uno's QP solver can loop for ever on larger numbers, and cannot be interrupted
_FOREVER = 1e9  # seconds

# Uno's Fortran keeps global state: two solves at once corrupt it, and it then ends the process.
_turn = threading.Lock()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=lambda: _turn.release() if _turn.locked() else None)


def is_available() -> bool:
    """Return whether Uno is installed, which it is only where it has wheels."""
    return importlib.util.find_spec("unopy") is not None


def _held(numbers: Array) -> Array:
    return np.fmin(np.fmax(numbers, -_LARGEST), _LARGEST)


def solve(nlp: NonlinearProgram, start: Array, iterations: int, clock: Clock) -> Array | None:
    """Return the last iterate, feasible or not."""
    import unopy  # only models that need it wait for it to load

    silence_fortran(unopy.unopy.__file__)
    signals, own = DeferredSignals(), Callbacks(nlp)
    n, m, cut = own.n, own.m, own.nnz_jac
    # The work of an iteration, fitted to timings: the method keeps dense factors.
    work = 250 + len(nlp.rows) + own.nnz_hess + 0.02 * n * (n + m)

    def objective(u: Array) -> float:
        signals.reclaim()
        return own.objective(u)

    def gradient(u: Array, out: Array) -> None:
        signals.reclaim()
        out[:] = _held(own.gradient(u))

    def constraints(u: Array, out: Array) -> None:
        out[:] = _held(own.constraints(u))

    def jacobian(u: Array, out: Array) -> None:
        signals.reclaim()
        out[:] = _held(own.jacobian(u))

    def hessian(u: Array, objective_weight: float, weights: Array, out: Array) -> None:
        out[:] = _held(own.hessian(u, weights, objective_weight))

    def should_stop(*_iterate: Any) -> bool:
        clock.charge(work)
        return clock.left <= 0 or signals.waiting

    ends = nlp.lower.tolist(), nlp.upper.tolist()
    model = unopy.Model(unopy.PROBLEM_NONLINEAR, n, *ends, unopy.ZERO_BASED_INDEXING)
    model.set_objective(unopy.MINIMIZE, objective, gradient)
    if m:
        sides = nlp.row_lower.tolist(), nlp.row_upper.tolist()
        pattern = nlp.rows[:cut].tolist(), nlp.columns[:cut].tolist()
        model.set_constraints(m, constraints, *sides, cut, *pattern, jacobian)
    first, second = (places.tolist() for places in nlp.hessian_pattern)
    model.set_lagrangian_hessian(len(first), unopy.LOWER_TRIANGLE, first, second, hessian)
    model.set_lagrangian_sign_convention(unopy.MULTIPLIER_POSITIVE)
    model.set_initial_primal_iterate(start.tolist())

    solver = unopy.UnoSolver()
    solver.set_preset("filtersqp")
    options: dict[str, Any] = {
        "logger": "SILENT",
        "max_iterations": iterations,
        "time_limit": max(min(clock.left, _FOREVER), 1e-3),
        "primal_tolerance": _PRIMAL_TOLERANCE,
        "dual_tolerance": _DUAL_TOLERANCE,
        "TR_radius": 1.0,
    }
    for name, value in options.items():
        solver.set_option(name, value)
    solver.set_termination_callback(should_stop)
    with _turn, signals:
        try:
            end = np.array(solver.optimize(model).primal_solution[:n])
        except (RuntimeError, ValueError):
            return None
    return end if np.isfinite(end).all() else None
