"""`update`: bring a relaxation up to date with the model's data."""

from __future__ import annotations

from typing import Any

import numpy as np
from pyomo.common.collections import ComponentMap

from pyomo_ppr.reading.scopes import lies_in, require_block
from pyomo_ppr.reading.walk import variables_in
from pyomo_ppr.transformations import again
from pyomo_ppr.transformations.cutoff import AUTO, find_point
from pyomo_ppr.transformations.record import Record


def update(model: Any) -> None:
    """Make a relaxed model follow its changed Params, bounds, fixed variables and rows.

    Each relaxation keeps its options and its grid, which is cut or stretched to the new ranges.
    Inferred bounds, cuts and the point of ``cutoff="auto"`` are found again. The token of the
    first ``apply_to`` still undoes it. If the new data are refused, the model is left as it was.
    """
    require_block(model, "update")
    records, before = again.require_relaxations(model), again.Snapshot(model)
    try:
        for record in records:
            if lies_in([record.block], {id(model)}):  # unless one before it has taken its rows
                _update(record)
    except BaseException:
        before.restore()
        raise


def _update(record: Record) -> None:
    job = again.job_for(record, _kept_grid(record) if record.refined else None)
    job.stretches = True
    if job.options["cutoff"] == AUTO:
        job.point = find_point(record.root, job.replaced)
    again.run(record, job)


def _kept_grid(record: Record) -> ComponentMap:
    """Return refine's grid. The ends of its ranges rested on the old data, so they are left out.

    What is no factor for the present, as a variable that is fixed, keeps the grid that it had.
    """
    grids = ComponentMap(record.options["breakpoints"].keyed)
    for key in [key for key in grids if key.is_expression_type()]:
        if not any(var.fixed for var in variables_in(key)):
            del grids[key]  # each reading makes new expressions, and equal keys would be merged
    grids.update(again.inner_breakpoints(record))
    model = {id(record.root.model())}
    present = (key for key in grids if all(lies_in([var], model) for var in variables_in(key)))
    return ComponentMap((key, np.asarray(grids[key])) for key in present)
