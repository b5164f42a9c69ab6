"""A relaxed model's grid: reading it, refining it at the solved point, and applying it again."""

from __future__ import annotations

import logging
import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from pyomo.common.collections import ComponentMap
from pyomo.core import TransformationFactory

from pyomo_ppr.maths.polynomial import Array
from pyomo_ppr.maths.refinement import refined
from pyomo_ppr.reading.feasibility import current_value
from pyomo_ppr.reading.symbols import declared_bounds
from pyomo_ppr.transformations.record import Factor, Part, Record

# A term is right if it is within this share of its own size, which is the MILP's tolerance.
_EXACT = 1e-9
_TIGHTENED = (
    "refine turned on tighten_bounds, so the factors' ranges now rest on the rows and on the "
    "values of their mutable Params. To follow such changes, apply the transformation with "
    "tighten_bounds=False, and with the breakpoints of refine's result to keep its grid."
)


def breakpoints_of(records: list[Record]) -> ComponentMap:
    """Return each factor's breakpoints over all its scopes, as the option takes them."""
    grids = ComponentMap()
    for factor in (f for record in records for part in record.parts for f in _factors(part)):
        _add(grids, factor, factor.breakpoints)
    return grids


def finer(record: Record) -> ComponentMap | None:
    """Return breakpoints that cut off the solved point, or None if no more of them would."""
    grids, changed = breakpoints_of([record]), False
    selected = {id(scope.disjunct) for scope in record.scopes if scope.selected}
    for part in record.parts:
        if part.stand_in or id(part.disjunct) in selected:
            factors = {id(f): f for f in _factors(part) if f.var.value is not None}
            found = refined(
                {key: factor.breakpoints for key, factor in factors.items()},
                {key: factor.value for key, factor in factors.items()},
                _errors(part),
                {key for key, factor in factors.items() if factor.var.is_integer()},
            )
            for key, points in found.items():
                _add(grids, factors[key], points)
                changed = True
    return grids if changed else None


def apply_again(record: Record, tighten: bool = False, **changes: Any) -> None:
    """Replace a relaxation by one with ``changes`` to its options, and on ``tighten``-ed bounds.

    The ``record`` then describes the new one, so the token that the user holds still undoes it.
    """
    options = {**record.options, **changes}
    tighten = tighten and not is_tightened(record)
    options["tighten_bounds"] |= tighten
    options.pop("reverse", None)
    with _without(record.cautions):
        token = TransformationFactory(record.name).apply_to(record.root, **options)
    for new in token.reverse_dict["records"]:
        new.assumptions.note = _TIGHTENED if tighten else record.assumptions.note
    if not any(part.frozen for part in record.parts):  # what Pyomo.GDP has copied cannot be undone
        (new,) = token.reverse_dict["records"]
        vars(record).update(vars(new))
        record.block._ppr_record = record


def is_tightened(record: Record) -> bool:
    """Return whether a relaxation's bounds are already all that can be inferred."""
    return bool(record.options["tighten_bounds"]) or record.options.get("cutoff") is not None


def make_exact(records: list[Record]) -> None:
    """Give the variables that stand for terms their true values at the user's point."""
    for part in (part for record in records for part in record.parts):
        for factor in [*_factors(part), *(f for term in part.open_terms for f in term.factors)]:
            if factor.var is not factor.source:
                level = current_value(factor.source)
                factor.var.set_value(level and level / factor.unit, skip_validation=True)
        for product in [*part.products, *part.open_terms]:
            if (true := product.true_value()) is not None:
                position = (true - product.offset) / product.scale if product.scale else 0.0
                product.var.set_value(position, skip_validation=True)


def _factors(part: Part) -> list[Factor]:
    return list({id(f): f for product in part.products for f in product.factors}.values())


def _add(grids: ComponentMap, factor: Factor, points: Array) -> None:
    # With the declared bounds among them, they also serve a call that infers wider ranges.
    ends = declared_bounds(factor.var) if factor.var is factor.source else ()
    known = [*grids.get(factor.source, ()), *filter(math.isfinite, ends)]
    grids[factor.source] = np.union1d(known, points).tolist()


def _errors(part: Part) -> Iterator[tuple[list[int], float]]:
    """Yield each wrong term's factors, and its error as a share of its range."""
    for product in part.products:
        relaxed, true = product.relaxed_value(), product.true_value()
        if relaxed is None or any(factor.var.value is None for factor in product.factors):
            continue
        size = abs(product.scale) or 1.0
        error = size if true is None else abs(relaxed - true)
        if error > _EXACT * abs(relaxed):
            keys = [id(factor) for factor in product.factors]
            yield keys * (1 if product.function is None else 2), error / size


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
