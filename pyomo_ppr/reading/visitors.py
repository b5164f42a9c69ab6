"""Make our subclasses of Pyomo components known to the visitors that dispatch on exact types."""

from __future__ import annotations

from pyomo.contrib.solver.solvers.scip import base as scip


def visit_as(subclass: type, parent: type) -> None:
    """Have ``subclass`` written as ``parent`` is. Only Pyomo's SCIP interfaces need telling."""
    handlers = getattr(scip, "_operator_map", {})
    if parent in handlers:
        handlers.setdefault(subclass, handlers[parent])
