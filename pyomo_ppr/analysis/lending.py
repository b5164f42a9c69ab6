"""Borrows a user's solver object, and gives it back as it was.

Pyomo's interfaces write a solve's options and time limit into the object, and the persistent ones
also into the solver's own model, where they would bind the user's next solve.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from pyomo.common.config import ConfigDict
from pyomo.contrib.solver.common.base import LegacySolverWrapper
from pyomo.core import ConcreteModel
from pyomo.solvers.plugins.solvers.persistent_solver import PersistentSolver


@contextmanager
def borrowed(solver: Any) -> Iterator[dict[str, Any]]:
    """Give a solver copies of its settings for a while. Yield the options that it holds."""
    state = getattr(solver, "__dict__", {})
    settings = {name: held for name, held in state.items() if _is_a_setting(name, held)}
    for name, held in settings.items():
        is_config = isinstance(held, ConfigDict)
        state[name] = held(preserve_implicit=True) if is_config else _copied(held)
    if isinstance(solver, LegacySolverWrapper):
        state["options"] = solver.config.solver_options  # two names for one object
    try:
        yield dict(options_of(solver).items())
    finally:
        try:
            if hasattr(solver, "set_instance") and not isinstance(solver, PersistentSolver):
                solver.set_instance(ConcreteModel())  # the next solve then builds a model anew
        finally:
            state.update(settings)


def options_of(solver: Any) -> Any:
    """Return the mapping in which a solver object keeps its options."""
    config = getattr(solver, "config", None)
    if isinstance(config, ConfigDict) and "solver_options" in config:
        return config.solver_options
    state = getattr(solver, "__dict__", {})
    found = (state.get(name) for name in ("_solver_options", "options", "_options"))
    return next((held for held in found if isinstance(held, dict)), {})


@contextmanager
def holding(solver: Any, model: Any) -> Iterator[None]:
    """Put a model into a legacy persistent solver for a while, and then the user's own again."""
    if not isinstance(solver, PersistentSolver):
        yield
        return
    state = vars(solver)
    before = dict(state)
    state["_solver_model"] = None  # or set_instance would close the user's model
    try:
        solver.set_instance(model)
        yield
    finally:
        state.update({name: held for name, held in before.items() if name.startswith("_")})


def _is_a_setting(name: str, held: Any) -> bool:
    return isinstance(held, dict | ConfigDict) and name.endswith(("config", "options"))


def _copied(options: dict[str, Any]) -> dict[str, Any]:
    twin = type(options)()  # copy.copy would let two of Pyomo's Bunches share their keys
    twin.update(options)
    return twin
