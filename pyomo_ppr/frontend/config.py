"""The solver's options: declared, checked, and turned into `Settings`."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import fields
from typing import Any

from pyomo.common.config import ConfigValue
from pyomo.contrib.solver.common.config import BranchAndBoundConfig

from pyomo_ppr.options import (
    as_executor,
    count,
    cutoff,
    file_path,
    non_negative,
    one_of,
    parse,
    tolerance,
)
from pyomo_ppr.reading.statement import OWNER
from pyomo_ppr.settings import Settings

READING_GRACE = 0.25  # seconds past the limit: a small model gets a bound even with no time

_LIVE = ("tee", "callback", "executor")  # options whose values may not survive pickling
_ALIASES = {"timelimit": "time_limit"}
_executor = as_executor  # stored results name it


def _function(value: Any) -> Callable[..., Any]:
    if not callable(value):
        raise ValueError(f"{value!r} cannot be called.")
    return value


_OPTIONS: dict[str, tuple[Any, Callable[[Any], Any], str]] = {
    "time_limit": (None, non_negative, "Stop after this many seconds."),
    "rel_gap": (Settings.rel_gap, non_negative, "Stop at this relative gap."),
    "abs_gap": (Settings.abs_gap, non_negative, "Stop at this absolute gap."),
    "feasibility_tolerance": (Settings.feasibility_tolerance, tolerance, "Of each row's terms."),
    "cutoff": (None, cutoff, "Only points at least this good matter."),
    "method": (Settings.method, one_of("auto", "hull", "piecewise"), "auto, hull or piecewise."),
    "milp_solver": (Settings.milp_solver, one_of("highs", "gurobi"), "highs or gurobi."),
    "milp_options": (None, dict, "Options for the MILP solver."),
    "node_limit": (None, lambda value: count(value, 0), "Stop after this many nodes."),
    "solution_limit": (None, count, "Stop after this many improving points."),
    "pool_size": (Settings.pool_size, count, "Keep this many of the best distinct points."),
    "callback": (None, _function, "Sees the progress, and returns True to stop the search."),
    "checkpoint": (None, file_path, "Save the search to this file, and resume from it."),
    "proof": (None, file_path, "Write a proof of the bound to this file."),
    "workers": (Settings.workers, count, "The number of parallel workers."),
    "executor": (None, as_executor, "Where the workers run. By default, in local processes."),
}


class Config(BranchAndBoundConfig):
    """Pyomo's usual options, and ours."""

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        for name, (default, domain, description) in _OPTIONS.items():
            if name in self:
                del self[name]
            self.declare(name, ConfigValue(default, domain, description))


def configure(config: Config, keywords: Mapping[str, Any]) -> Config:
    """Return a copy with ``keywords`` over their ``solver_options`` over the config's own."""
    keywords = dict(keywords)
    layers = [config.solver_options.value(), keywords.pop("solver_options", None) or {}, keywords]
    merged = {
        _ALIASES.get(name, name): value
        for layer in layers
        for name, value in layer.items()
        if value is not None
    }
    return config(value=parse(config, merged, OWNER), preserve_implicit=True)


def settings_of(config: Config, **private: Any) -> Settings:
    """Return what the engine needs of the options."""
    names = (entry.name for entry in fields(Settings) if entry.name in config)
    given = {name: config[name] for name in names if config[name] is not None}
    given["threads"] = config.threads or None  # Pyomo's 0 leaves the choice to the solver
    given.pop("cutoff", None)  # which is in the user's sense
    given.pop("checkpoint", None)  # which is only a path
    return Settings(**given, **private)


def for_the_record(config: Config) -> Config:
    """Return a copy that can be pickled, without streams, callback or executor."""
    record = Config()
    for name, value in config.value().items():
        if name == "solver_options":
            value = {key: entry for key, entry in value.items() if key not in _LIVE}
        if name not in _LIVE and value is not None:
            record[name] = value
    return record
