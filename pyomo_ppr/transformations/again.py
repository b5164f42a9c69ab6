"""Make a relaxation again from its record, and go back to an earlier one."""

from __future__ import annotations

import logging
import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from pyomo.common.collections import ComponentMap
from pyomo.core import TransformationFactory

from pyomo_ppr.errors import PPRError
from pyomo_ppr.reading.symbols import declared_bounds
from pyomo_ppr.transformations.base import swap
from pyomo_ppr.transformations.options import as_breakpoints
from pyomo_ppr.transformations.pipeline import Job
from pyomo_ppr.transformations.record import Record, find_records, require_records


def require_relaxations(model: Any) -> list[Record]:
    """Return a model's records, all of which must be relaxations that can be made again."""
    records = require_records(model)
    if any(record.restriction for record in records):
        raise PPRError(
            f"'{model.name}' holds an edge recovery, which gives no bound. Undo it, or apply a "
            "relaxation again."
        )
    if not all(record.name for record in records):
        raise PPRError(
            f"'{model.name}' was relaxed by an earlier release. Apply the transformation again."
        )
    return records


def job_for(record: Record, grids: ComponentMap | None = None, **changes: Any) -> Job:
    """Return the job that makes a relaxation again, with ``changes`` to its options.

    ``grids`` are breakpoints of our own choice, which take the place of the user's.
    """
    options = {**record.options, **changes}
    if grids is not None:
        options["breakpoints"] = as_breakpoints(grids)
    job: Job = TransformationFactory(record.name).job(record.root, options)
    job.stretches = record.stretches or grids is not None
    job.refined = record.refined or grids is not None
    return job


def run(record: Record, job: Job) -> Record:
    """Replace a relaxation, and return the new one's record.

    That is the given ``record`` if it can be, so that the token which the user holds undoes it.
    """
    with _without(record.cautions):
        token = TransformationFactory(record.name).run(record.root, [job])
    (new,) = token.reverse_dict["records"]
    new.assumptions.note = record.assumptions.note
    if any(part.frozen for part in record.parts):  # what Pyomo.GDP has copied cannot be undone
        return new
    vars(record).update(vars(new))
    record.block._ppr_record = record
    return record


def inner_breakpoints(record: Record) -> ComponentMap:
    """Return each factor's breakpoints, without the ends of its range that were inferred."""
    grids = ComponentMap()
    for factor in (factor for part in record.parts for factor in part.factors):
        ends = declared_bounds(factor.var) if factor.var is factor.source else ()
        known = [*grids.get(factor.source, ()), *filter(math.isfinite, ends)]
        grids[factor.source] = np.union1d(known, factor.breakpoints[1:-1])
    return grids


class Snapshot:
    """The relaxations that a model holds now, which can be put back after they are replaced."""

    def __init__(self, model: Any) -> None:
        self._model = model
        self._states = [(record, dict(vars(record))) for record in find_records(model)]

    def restore(self) -> None:
        """Put them back."""
        present = list(find_records(self._model))
        if [id(r.block) for r in present] == [id(state["block"]) for _, state in self._states]:
            return
        swap(present, [])
        for record, state in self._states:
            vars(record).update(state)
            record.block._ppr_record = record
            record.attach()


@contextmanager
def _without(cautions: list[str]) -> Iterator[None]:
    """Keep warnings that the user has had from being logged at every round."""

    def is_new(entry: Any) -> bool:
        text = entry.getMessage()
        return "will remain nonlinear" not in text and not text.endswith(tuple(cautions))

    logger = logging.getLogger("pyomo_ppr")
    logger.addFilter(is_new)
    try:
        yield
    finally:
        logger.removeFilter(is_new)
