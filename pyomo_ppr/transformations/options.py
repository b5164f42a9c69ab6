"""The transformations' options."""

from __future__ import annotations

import numbers
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from pyomo.common.collections import ComponentMap
from pyomo.common.config import ConfigDict, ConfigValue
from pyomo.core import Block, Constraint, Expression, Objective
from pyomo.core.base.component import ComponentBase
from pyomo.core.expr import value as evaluate
from pyomo.gdp import Disjunct, Disjunction

from pyomo_ppr.formulations.encodings import ENCODINGS
from pyomo_ppr.formulations.recursive import NAMED_GROUPINGS, PRODUCTS, positions_of
from pyomo_ppr.maths.polynomial import Array
from pyomo_ppr.options import count, cutoff, flag, one_of
from pyomo_ppr.transformations.by_variable import ByVariable

DEFAULT_PARTITIONS = 2
MAX_WEIGHTS = 2_000_000

_TARGET_TYPES = (Block, Disjunct, Disjunction, Constraint, Objective, Expression)


def _partitions(given: Any) -> int | ByVariable:
    if isinstance(given, numbers.Number):
        return count(given)
    wanted = "an int, a function of the Var, or a map or list of (Var or name, int) pairs"
    return ByVariable.read(given, count, wanted)


def _points(given: Any) -> Array:
    if isinstance(given, str) or not isinstance(given, Iterable):
        raise ValueError(f"{given!r} is not a list of numbers.")
    points = np.array([evaluate(point) for point in given], float)
    if not len(points) or not np.isfinite(points).all():
        raise ValueError("the breakpoints are empty, NaN or infinite. Give finite numbers.")
    if (np.diff(points) < 0).any():
        raise ValueError("the breakpoints are not sorted. Give them in increasing order.")
    return points


def _breakpoints(given: Any) -> ByVariable:
    wanted = "a function of the Var, or a map or list of (Var or name, points) pairs"
    return ByVariable.read(given, _points, wanted)


def as_breakpoints(grids: ComponentMap) -> ByVariable:
    """Return the option for grids that we made ourselves, which need no check."""
    return ByVariable(_points, ComponentMap((key, np.array(own)) for key, own in grids.items()))


def for_model(options: Mapping[str, Any], model: Any) -> dict[str, Any]:
    """Return the options with the names in them looked up in a model."""
    own = dict(options)
    for name, domain in (("partitions", _partitions), ("breakpoints", _breakpoints)):
        # A model that an earlier release pickled holds plain maps.
        if isinstance(own.get(name), ByVariable | ComponentMap):
            setting = domain(own[name])
            assert isinstance(setting, ByVariable)
            own[name] = setting.for_model(model, name)
    return own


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
        "Equal intervals per variable: an int, a function of the Var, or a map by Var or name.",
    ),
    "breakpoints": (None, _breakpoints, "Explicit points by variable; wins over partitions."),
    "terms": ("all", one_of("all", "registered"), "Every product, or only Multilinear ones."),
    "functions": ("keep", one_of("keep", "relax"), "Leave other functions, or enclose them too."),
    "targets": (None, _targets, "The components to transform; by default the whole model."),
    "reverse": (None, None, "A token that apply_to returned: undo that call."),
    "tighten_bounds": (False, flag, "Tighten declared bounds too, not only infer missing ones."),
    "cutoff": (None, cutoff, "Only points at least this good matter; 'auto' finds a point itself."),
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
