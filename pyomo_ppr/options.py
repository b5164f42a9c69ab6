"""Option checking that the transformations and the solver share."""

from __future__ import annotations

import difflib
import math
import numbers
import os
from collections.abc import Callable, Mapping
from typing import Any

from pyomo.common.config import ConfigDict

from pyomo_ppr.errors import PPRError


def parse(config: ConfigDict, given: Mapping[str, Any], owner: str) -> dict[str, Any]:
    """Return the given options, checked against their declarations; None means not given."""
    options = {}
    for name, value in given.items():
        if name not in config:
            near = difflib.get_close_matches(str(name), list(config), 1)
            hint = f"Did you mean '{near[0]}'? " if near else ""
            raise PPRError(
                f"{owner} has no option '{name}'. {hint}Its options are {', '.join(config)}."
            )
        if value is not None:
            domain = config.get(name)._domain
            try:
                options[name] = value if domain is None else domain(value)
            except (TypeError, ValueError) as error:
                inline = owner[0].lower() + owner[1:]
                raise PPRError(f"Bad value for '{name}' in {inline}: {error}") from None
    return options


def count(value: Any, least: int = 1) -> int:
    """Accept a whole number of ``least`` or more."""
    whole = isinstance(value, numbers.Real) and float(value).is_integer()
    if isinstance(value, bool) or not whole or value < least:
        raise ValueError(f"{value!r} is not a whole number of {least} or more.")
    return int(value)


def non_negative(value: Any) -> float:
    """Accept a number of 0 or more."""
    if not float(value) >= 0:
        raise ValueError(f"{value!r} is not a number of 0 or more.")
    return float(value)


def seconds_for(time_limit: Any, owner: str) -> float:
    """Return a function's time limit, which is inf for None."""
    try:
        return math.inf if time_limit is None else non_negative(time_limit)
    except (TypeError, ValueError) as error:
        raise PPRError(f"Bad value for 'time_limit' in {owner}: {error}") from None


def tolerance(value: Any) -> float:
    """Accept a number above 0 and below 1."""
    if not 0 < float(value) < 1:
        raise ValueError(f"{value!r} is not a number above 0 and below 1.")
    return float(value)


def cutoff_value(value: Any) -> float:
    """Accept a number that is not NaN."""
    if not isinstance(value, numbers.Real) or isinstance(value, bool) or math.isnan(value):
        raise ValueError(f"{value!r} is not a number. Give the objective's value at a known point.")
    return float(value)


def cutoff(value: Any) -> float | str:
    """Accept a `cutoff_value`, or "auto"."""
    return value if isinstance(value, str) and value == "auto" else cutoff_value(value)


def file_path(value: Any) -> str:
    """Accept the path of a file, as text or as a `pathlib.Path`."""
    if not isinstance(value, str | os.PathLike) or not os.fspath(value) or "\0" in str(value):
        raise ValueError(f"{value!r} is not the path of a file.")
    return os.path.expanduser(os.fsdecode(value))


def flag(value: Any) -> bool:
    """Accept True or False."""
    if value not in (True, False):
        raise ValueError(f"{value!r} is neither True nor False.")
    return bool(value)


def as_executor(value: Any) -> Any:
    """Accept an Executor, or a Dask Client, which has one."""
    executor = value.get_executor(pure=False) if hasattr(value, "get_executor") else value
    if not hasattr(executor, "submit"):
        raise ValueError(f"{value!r} is not a concurrent.futures.Executor or a Dask Client.")
    return executor


def one_of(*choices: str) -> Callable[[Any], str]:
    """Return a domain that accepts the given words."""

    def choice(value: Any) -> str:
        if not isinstance(value, str) or value not in choices:
            raise ValueError(f"{value!r} is not one of {', '.join(map(repr, choices))}.")
        return value

    return choice
