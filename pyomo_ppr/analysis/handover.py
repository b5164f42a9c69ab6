"""Prepares a relaxed copy of a GDP for Pyomo.GDP, which wants bounds on all that Disjuncts hold."""

from __future__ import annotations

import math
from typing import Any

from pyomo.common.collections import ComponentSet
from pyomo.core import Block, Constraint, Suffix
from pyomo.gdp import Disjunct

from pyomo_ppr.reading.inference import BoundFinder
from pyomo_ppr.reading.walk import variables_in
from pyomo_ppr.transformations.record import find_records
from pyomo_ppr.transformations.selection import Selection


def fill_bounds(copy: Any) -> bool:
    """Give the Disjuncts' variables the bounds that the original rows imply, where they have none.

    Return whether all of them are then bounded.
    """
    if not (variables := _unbounded(copy)):
        return True
    selection = Selection(copy, {"functions": "relax"}, list(find_records(copy)))
    symbols, root = selection.reader.symbols, selection.scopes[0]
    finder = BoundFinder(symbols, {s: selection.constraints(s) for s in selection.scopes})
    wanted = [symbols.variable(var) for var in variables]
    found = finder.find({}, {root: wanted}, tighten=False)[root]
    for var, symbol in zip(variables, wanted, strict=True):
        lower, upper = found[symbol]
        if var.lb is None and math.isfinite(lower):
            var.setlb(lower)
        if var.ub is None and math.isfinite(upper):
            var.setub(upper)
    return not any(None in var.bounds for var in variables)


def drop_m_values(copy: Any) -> None:
    """Leave every M to gdp.bigm: the user's were not meant for the relaxation's rows."""
    for suffix in copy.model().component_objects(Suffix, descend_into=(Block, Disjunct)):
        if suffix.local_name == "BigM":
            suffix.clear()


def _unbounded(block: Any) -> ComponentSet:
    found = ComponentSet()
    for disjunct in block.component_data_objects(Disjunct, True, descend_into=(Block, Disjunct)):
        for row in disjunct.component_data_objects(Constraint, active=True):
            found.update(v for v in variables_in(row.expr) if not v.fixed and None in v.bounds)
    return found
