"""A relaxed model's grid: reading it, and refining it at the solved point."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np
from pyomo.common.collections import ComponentMap

from pyomo_ppr import parameters
from pyomo_ppr.maths.polynomial import Array
from pyomo_ppr.maths.refinement import refined
from pyomo_ppr.reading.feasibility import current_value
from pyomo_ppr.reading.symbols import declared_bounds
from pyomo_ppr.relaxation.handlers.locks import ABOVE, BELOW, BOTH
from pyomo_ppr.transformations import again
from pyomo_ppr.transformations.record import Factor, Part, Record

# A term is right if it is within this share of its own size, which is the MILP's tolerance.
_EXACT = 1e-9


def breakpoints_of(records: list[Record]) -> ComponentMap:
    """Return each factor's breakpoints over all its scopes, as the option takes them."""
    grids = ComponentMap()
    for factor in (f for record in records for part in record.parts for f in part.factors):
        _add(grids, factor, factor.breakpoints)
    return grids


def grids_of(record: Record) -> ComponentMap:
    """Return the breakpoints to make a relaxation again with.

    Under a cutoff the ranges move in each round, and their old ends would only cost binaries.
    """
    if record.options.get("cutoff") is None:
        return breakpoints_of([record])
    return again.inner_breakpoints(record)


def finer(record: Record, everywhere: bool) -> ComponentMap | None:
    """Return breakpoints that cut off the solved point, or None if no more of them would.

    A term that is wrong on a convex side counts only if they are wanted ``everywhere``.
    """
    grids, changed = grids_of(record), False
    selected = {id(scope.disjunct) for scope in record.scopes if scope.selected}
    for part in record.parts:
        if part.stand_in or id(part.disjunct) in selected:
            factors = {id(f): f for f in part.factors if f.var.value is not None}
            whole = {key for key, f in factors.items() if f.whole or f.var.is_integer()}
            found = refined(
                {key: factor.breakpoints for key, factor in factors.items()},
                {key: factor.value for key, factor in factors.items()},
                _errors(part, everywhere),
                whole,
            )
            for key, points in found.items():
                few = points[-1] - points[0] < parameters.ENUMERATED
                if key in whole and few and record.options.get("cutoff") is not None:
                    # All its values make its terms exact at once, and spare many rounds.
                    points = np.union1d(points, np.arange(math.ceil(points[0]), points[-1]))
                _add(grids, factors[key], points[1:-1])
                changed = True
    return grids if changed else None


def make_exact(records: list[Record]) -> None:
    """Give the variables that stand for terms their true values at the user's point."""
    for part in (part for record in records for part in record.parts):
        for factor in [*part.factors, *(f for term in part.open_terms for f in term.factors)]:
            if factor.var is not factor.source:
                level = current_value(factor.source)
                factor.var.set_value(level and level / factor.unit, skip_validation=True)
        for product in [*part.products, *part.open_terms]:
            if (true := product.true_value()) is not None:
                position = (true - product.offset) / product.scale if product.scale else 0.0
                product.var.set_value(position, skip_validation=True)


def _add(grids: ComponentMap, factor: Factor, points: Array) -> None:
    # With the declared bounds among them, they also serve a call that infers wider ranges.
    ends = declared_bounds(factor.var) if factor.var is factor.source else ()
    known = [*grids.get(factor.source, ()), *filter(math.isfinite, ends)]
    grids[factor.source] = np.union1d(known, points).tolist()


def _errors(part: Part, everywhere: bool) -> Iterator[tuple[list[int], float]]:
    """Yield each wrong term's factors, and its error as a share of its range."""
    for product in part.products:
        relaxed, true = product.relaxed_value(), product.true_value()
        if relaxed is None or any(factor.var.value is None for factor in product.factors):
            continue
        size = abs(product.scale) or 1.0
        error = size if true is None else abs(relaxed - true)
        side = BOTH if true is None or everywhere else BELOW if relaxed < true else ABOVE
        if error > _EXACT * abs(relaxed) and (side == BOTH or side & product.nonconvex):
            keys = [id(factor) for factor in product.factors]
            yield keys * (1 if product.function is None else 2), error / size
