"""gdp.multilinear_edge_recovery"""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np
from pyomo.common.config import document_class_CONFIG
from pyomo.core import TransformationFactory

from pyomo_ppr.errors import PPRError
from pyomo_ppr.formulations.base import Axis, Formulation
from pyomo_ppr.formulations.edges import Edges
from pyomo_ppr.formulations.recursive import Recursive
from pyomo_ppr.maths.grid import interval_holding
from pyomo_ppr.maths.linear_system import LinearSystem
from pyomo_ppr.reading.feasibility import current_value
from pyomo_ppr.reading.walk import describe, variables_in
from pyomo_ppr.transformations.base import MultilinearTransformation
from pyomo_ppr.transformations.cutoff import AUTO
from pyomo_ppr.transformations.options import DEFAULT_PARTITIONS, GRID_OPTIONS, declare, for_model
from pyomo_ppr.transformations.pipeline import Job
from pyomo_ppr.transformations.record import Factor, Record
from pyomo_ppr.transformations.selection import records_to_replace


@TransformationFactory.register(
    "gdp.multilinear_edge_recovery", doc="Restrict products to grid edges, where they are exact."
)
@document_class_CONFIG(methods=["apply_to", "create_using"])
class EdgeRecoveryTransformation(MultilinearTransformation):
    """Restrict each product to the edges of its grid, so that every solution is feasible.

    On a relaxed model it replaces the relaxation, and inherits its grid and its options. The
    optimum is no bound, and infeasibility says nothing about the original model.
    """

    NAME = "gdp.multilinear_edge_recovery"
    CONFIG = declare("edges", "auxiliary_partitions")

    def _jobs(self, model: Any, given: dict[str, Any]) -> list[Job]:
        replaced = records_to_replace(model, given)
        if "targets" in given or not replaced:
            return [self._job(model, given, replaced)]
        return [self._job(model, given, [record]) for record in replaced]

    def _job(self, model: Any, given: dict[str, Any], replaced: list[Record]) -> Job:
        options = self.CONFIG.value()
        for record in replaced:
            kept = (*GRID_OPTIONS, "cutoff", "grouping")
            options.update({k: v for k, v in record.options.items() if k in kept})
            if options["targets"] is None:
                options["targets"] = [record.root]
        options = for_model({**options, **given}, model.model())
        recursive = any(record.recursive for record in replaced)
        auxiliary = options["auxiliary_partitions"]
        if auxiliary and not recursive:
            raise PPRError(
                "auxiliary_partitions needs a recursive relaxation, and the model has none. "
                "Apply gdp.multilinear_recursive first, or leave the option out."
            )
        if auxiliary is True:
            uniform = isinstance(options["partitions"], int)
            auxiliary = options["partitions"] if uniform else DEFAULT_PARTITIONS

        def formulate(system: LinearSystem) -> Formulation:
            return Recursive(Edges(system), auxiliary or 1) if recursive else Edges(system)

        factors = {
            (id(part.disjunct), id(factor.source)): factor
            for record in replaced
            for part in record.parts
            for product in part.products
            for factor in product.factors
        }
        narrow = partial(_keep_active_interval, factors) if options["edges"] == "active" else None
        job = Job(options, replaced, formulate, recursive, restriction=True, narrow=narrow)
        job.stretches = "breakpoints" not in given and any(old.stretches for old in replaced)
        if options["cutoff"] == AUTO:
            job.point = next((old.point for old in replaced), None)
        return job


def _keep_active_interval(
    relaxed: dict[tuple[int, int], Factor], disjunct: Any, source: Any, axis: Axis
) -> None:
    value = current_value(source)
    if axis.intervals == 1 and (value is not None or axis.enumerated):
        return
    if value is None and all(var.value is not None for var in variables_in(source)):
        value = axis.span[0]  # it has no value here, as in a Disjunct that is not selected
    if value is None:
        raise PPRError(
            f"edges='active' needs a value for '{describe(source)}', and it has none. Solve a "
            "relaxation first, or set the variables' values, or use edges='grid'."
        )
    preferred = None
    factor = relaxed.get((id(disjunct), id(source)))
    if factor is not None and (chosen := factor.active_interval()) is not None:
        preferred = interval_holding(axis.breakpoints, float(np.mean(chosen)))
    k = interval_holding(axis.breakpoints, value, preferred)
    axis.breakpoints = axis.breakpoints[k : k + 2]
