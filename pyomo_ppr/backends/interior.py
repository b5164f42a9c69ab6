"""Local solves by POUNCE, a port of Ipopt's interior-point method."""

from __future__ import annotations

import enum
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
_SHIFTED_WORK = 2.0
_FEASIBLE = 1e-10
_REGULAR = 0  # the mode of an iteration outside the restoration phase
_METHODS = (
    *("objective", "gradient", "constraints", "jacobian", "hessian"),
    *("jacobianstructure", "hessianstructure"),
)
_REGULARISED = ("perturb_always_cd", "yes")  # since rows that repeat others are common
_OPTIONS = {
    "print_level": 0,
    "solver_selection": "nlp",
    "second_opinion": "single-trajectory",  # another start is worth more than another try
    "feral_num_threads": 1,
    "constr_viol_tol": 1e-7,  # which also limits how far the method moves the bounds out
}


class Style(enum.Enum):
    """Options that send the method along different paths."""

    IPOPT = ()
    # Moving the bounds out gives equations an interior, but blunts the tip of a cone.
    TIGHT = (("bound_relax_factor", 1e-10),)
    # This mostly needs fewer iterations, and its factors stay sparser.
    ADAPTIVE = (("mu_strategy", "adaptive"), _REGULARISED, ("feral_static_pivoting", "yes"))
    # For a model in any units: Ipopt scales down steep rows, but leaves flat ones as they are.
    NORMALISED = (
        *ADAPTIVE,
        ("nlp_scaling_obj_target_gradient", 10.0),
        ("nlp_scaling_constr_target_gradient", 1.0),
    )
    # From a point that is nearly feasible, and is to stay so.
    WARM = (
        *(("bound_push", 1e-6), ("bound_frac", 1e-6), ("mu_init", 1e-4), _REGULARISED),
        ("bound_relax_factor", 0.0),  # a trace flow below zero would be clipped, and miss its rows
    )
    # From a point that misses its rows only in their last digits.
    CLOSE = (
        *WARM,
        *(("bound_push", 1e-9), ("bound_frac", 1e-9), ("slack_bound_push", 1e-9)),
        *(("mu_init", 1e-8), ("nlp_scaling_constr_target_gradient", 1.0)),
    )
    UNDAMPED = (("mu_strategy", "adaptive"), _REGULARISED, ("accept_every_trial_step", "yes"))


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


def solve(program: Any, start: Array, iterations: int, clock: Clock, style: Style) -> Array | None:
    """Return the last iterate, feasible or not. ``program`` is a `Callbacks`, or POUNCE's own."""
    return _run(program, start, iterations, clock, style, False)


def find_feasible(program: Any, start: Array, iterations: int, clock: Clock) -> Array | None:
    """Do as `solve` does, but seek any feasible point, by Newton's steps of least length.

    On the equations of a distillation column a line search creeps. Full steps soon come near a
    solution but do not settle, so the line search takes over from there.
    """
    near = _run(program, start, iterations, clock, Style.UNDAMPED, True)
    return None if near is None else _run(program, near, iterations, clock, Style.WARM, True)


def mend(program: Any, start: Array, iterations: int, clock: Clock) -> Array | None:
    """Return a point close to a nearly feasible one, which holds its rows to more digits."""
    return _run(program, start, iterations, clock, Style.CLOSE, True)


def _run(
    program: Any, start: Array, iterations: int, clock: Clock, style: Style, aimless: bool
) -> Array | None:
    work, signals = iteration_work(program), DeferredSignals()
    if clock.left < _SETUP_ITERATIONS * work * _SECONDS_PER_WORK:
        return None
    clock.charge(_SETUP_WORK)

    def may_go_on(alg_mod: int, inf_pr: float, regularization_size: float, **_others: Any) -> bool:
        # Where the Hessian had to be shifted, it was factorised several times.
        clock.charge(work * (_SHIFTED_WORK if regularization_size > 0 else 1.0))
        arrived = aimless and alg_mod == _REGULAR and inf_pr < _FEASIBLE
        return clock.left > 0 and not signals.waiting and not arrived

    methods = {name: getattr(program, name) for name in _METHODS}
    if aimless:
        diagonal = np.arange(program.n)
        methods["objective"], methods["gradient"] = lambda _: 0.0, np.zeros_like
        methods["hessianstructure"] = lambda: (diagonal, diagonal)
        methods["hessian"] = lambda *_: np.ones(program.n)
    # POUNCE refuses more equations than variables, even if they repeat each other. Variables
    # that stand in no row make up the count.
    equations = np.equal(program.g_l, program.g_u).sum()
    idle = np.zeros(max(equations - np.less(program.x_l, program.x_u).sum(), 0))
    if len(idle):
        methods = _with_idle_variables(methods, program.n)
    callbacks = SimpleNamespace(intermediate=may_go_on, **methods)
    bounds = np.append(program.x_l, idle - 1), np.append(program.x_u, idle + 1)
    problem = library().Problem(
        program.n + len(idle), program.m, callbacks, *bounds, program.g_l, program.g_u
    )
    for name, value in {**_OPTIONS, **dict(style.value), "max_iter": iterations}.items():
        problem.add_option(name, value)
    with signals:
        end: Array = problem.solve(np.append(start, idle))[0][: program.n]
    return end if np.isfinite(end).all() else None


def _with_idle_variables(methods: dict[str, Any], n: int) -> dict[str, Any]:
    """Return the callbacks for points whose entries after the first ``n`` have no effect."""

    def on_own(method: Any) -> Any:
        return lambda x, *others: method(x[:n], *others)

    def gradient(x: Array) -> Array:
        return np.append(methods["gradient"](x[:n]), np.zeros(len(x) - n))

    plain = ("objective", "constraints", "jacobian", "hessian")
    return {**methods, **{name: on_own(methods[name]) for name in plain}, "gradient": gradient}
