"""The transformations' options."""

from __future__ import annotations

import numbers
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np
from pyomo.common.collections import ComponentMap
from pyomo.common.config import ConfigDict, ConfigValue
from pyomo.core import Block, Constraint, Expression, Objective, Var
from pyomo.core.base.component import ComponentBase
from pyomo.core.expr import NumericValue
from pyomo.core.expr import value as evaluate
from pyomo.gdp import Disjunct, Disjunction

from pyomo_ppr.formulations.encodings import ENCODINGS
from pyomo_ppr.formulations.recursive import NAMED_GROUPINGS, PRODUCTS, positions_of
from pyomo_ppr.maths.polynomial import Array
from pyomo_ppr.options import count, cutoff_value, flag, one_of
from pyomo_ppr.reading.walk import describe

DEFAULT_PARTITIONS = 2
MAX_WEIGHTS = 2_000_000

_TARGET_TYPES = (Block, Disjunct, Disjunction, Constraint, Objective, Expression)


def _by_variable(given: Any, convert: Callable[[Any], Any], wanted: str) -> ComponentMap:
    """Read a map or a list of pairs; an indexed Var stands for all its members."""
    usage = f"give {wanted}, not {type(given).__name__} {str(given)[:60]}."
    if isinstance(given, str | ComponentBase) or not isinstance(given, Iterable):
        raise ValueError(usage)
    result = ComponentMap()
    for pair in given.items() if isinstance(given, Mapping) else given:
        if not isinstance(pair, tuple | list) or len(pair) != 2:
            raise ValueError(usage)
        var, setting = pair
        is_var = getattr(var, "ctype", None) is Var
        if not (is_var or (isinstance(var, NumericValue) and var.is_potentially_variable())):
            raise ValueError(f"the key '{var}' is not a Var. Use the variable itself as the key.")
        try:
            setting = convert(setting)
        except (TypeError, ValueError) as error:
            raise ValueError(f"for '{describe(var)}', {error}") from None
        for member in var.values() if is_var and var.is_indexed() else [var]:
            result[member] = setting
    return result


def _partitions(given: Any) -> int | ComponentMap:
    if isinstance(given, numbers.Number):
        return count(given)
    return _by_variable(given, count, "an int, a ComponentMap or a list of (Var, int) pairs")


def _points(given: Any) -> Array:
    if isinstance(given, str) or not isinstance(given, Iterable):
        raise ValueError(f"{given!r} is not a list of numbers.")
    points = np.array([evaluate(point) for point in given], float)
    if not len(points) or not np.isfinite(points).all():
        raise ValueError("the breakpoints are empty, NaN or infinite. Give finite numbers.")
    if (np.diff(points) < 0).any():
        raise ValueError("the breakpoints are not sorted. Give them in increasing order.")
    return points


def _breakpoints(given: Any) -> ComponentMap:
    return _by_variable(given, _points, "a ComponentMap or a list of (Var, points) pairs")


def _targets(given: Any) -> list[Any]:
    single = isinstance(given, ComponentBase | str) or not isinstance(given, Iterable)
    targets = [given] if single else list(given)
    for target in targets:
        if getattr(target, "ctype", None) not in _TARGET_TYPES:
            kinds = ", ".join(kind.__name__ for kind in _TARGET_TYPES)
            raise ValueError(f"'{target}' is not a component of one of these kinds: {kinds}.")
    return targets


def _grouping(given: Any) -> Any:
    if isinstance(given, str):
        return one_of(*NAMED_GROUPINGS)(given)
    positions = positions_of(given)
    numbered = len(positions) > 1 and all(isinstance(p, int) for p in positions)
    if not numbered or sorted(positions) != list(range(len(positions))):
        raise ValueError(
            f"{given!r} is not nested pairs that hold each factor position from 0 once. "
            "Write it like ((0, (1, 2)), 3)."
        )
    return given


def _auxiliary_partitions(given: Any) -> int | bool | str:
    if isinstance(given, str):
        return one_of(PRODUCTS)(given)
    return given if isinstance(given, bool) else count(given)


_OPTIONS: dict[str, tuple[Any, Any, str]] = {
    "partitions": (
        DEFAULT_PARTITIONS,
        _partitions,
        "Equal intervals per variable: an int, or a ComponentMap or list of pairs by variable.",
    ),
    "breakpoints": (None, _breakpoints, "Explicit points by variable; wins over partitions."),
    "terms": ("all", one_of("all", "registered"), "Every product, or only Multilinear ones."),
    "functions": ("keep", one_of("keep", "relax"), "Leave other functions, or enclose them too."),
    "targets": (None, _targets, "The components to transform; by default the whole model."),
    "reverse": (None, None, "A token that apply_to returned: undo that call."),
    "tighten_bounds": (False, flag, "Tighten declared bounds too, not only infer missing ones."),
    "cutoff": (None, cutoff_value, "Only points with an objective at least this good matter."),
    "max_weights": (MAX_WEIGHTS, count, "Refuse a grid that needs more weights than this."),
    "encoding": ("cc", one_of(*ENCODINGS), "How SOS-2 is written: " + ", ".join(ENCODINGS) + "."),
    "linking": (False, flag, "Make terms agree on the weights of the variables they share."),
    "strengthen": (False, flag, "Add linking, RLT rows, tangents and cuts from the joint hull."),
    "grouping": ("left", _grouping, "left, right, balanced, or nested factor positions."),
    "edges": ("active", one_of("active", "grid"), "Use the active cell's edges, or the grid's."),
    "auxiliary_partitions": (
        False,
        _auxiliary_partitions,
        "Intervals per auxiliary variable; True follows partitions, 'products' the factors' grids.",
    ),
}
GRID_OPTIONS = (
    "partitions",
    "breakpoints",
    "terms",
    "targets",
    "tighten_bounds",
    "max_weights",
    "functions",
)


def declare(
    *names: str, common: tuple[str, ...] = (*GRID_OPTIONS, "cutoff", "reverse")
) -> ConfigDict:
    """Return a ConfigDict with the common options and the named ones."""
    config = ConfigDict()
    for name in (*common, *names):
        default, domain, description = _OPTIONS[name]
        config.declare(name, ConfigValue(default, domain, description))
    return config


TERM_CONFIG = declare("grouping", "encoding")
COMPARE_CONFIG = declare("encoding", "linking", "grouping", "strengthen", common=GRID_OPTIONS[1:])
