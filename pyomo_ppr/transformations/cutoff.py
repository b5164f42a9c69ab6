"""The ``cutoff`` option, as a row that bounds may be inferred from but that is never written."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

from pyomo.core import Constraint, Objective, Var, minimize

from pyomo_ppr.errors import PPRError
from pyomo_ppr.maths.clock import Clock
from pyomo_ppr.model.tolerance import TOLERANCE
from pyomo_ppr.reading.scopes import SourceRow
from pyomo_ppr.transformations.record import Record, detached, find_records
from pyomo_ppr.transformations.selection import Selection
from pyomo_ppr.transformations.short_search import Point, ShortSearch

AUTO = "auto"

# A point that we find may beat the true optimum by its tolerance times the rows' duals, and the
# MILP must still hold that optimum. So the row is looser than the point by this share.
_AUTO_ROOM = 1e-4
# The search for a point stops after the first of these amounts of work if it has one, and else
# after the second. The seconds guard against work that is badly estimated.
_ENOUGH_WORK, _MOST_WORK, _MOST_SECONDS = 1.5e5, 5e5, 10.0


def find_point(root: Any, replaced: list[Record]) -> Point | None:
    """Return a good point of the whole model for ``cutoff="auto"``, if one is found quickly."""
    model = root.model()
    if any(part.frozen or part.stand_in for r in find_records(model) for part in r.parts):
        return None  # the Disjuncts' own rows are gone, so no point could be checked
    if len(list(model.component_data_objects(Objective, active=True))) != 1:
        return None
    start = [pair for old in replaced if old.point for pair in old.point.values.items()]
    with detached(model):
        clock = Clock(_MOST_SECONDS, budget=_MOST_WORK)
        return ShortSearch(model, Clock()).search(clock, start, _ENOUGH_WORK)


def cutoff_row(
    selection: Selection, cutoff: float | str | None, point: Point | None
) -> SourceRow | None:
    """Return the row that says that the objective is at least as good as the cutoff.

    For `AUTO` that is the ``point``'s value. With no point, the row has no side.
    """
    if cutoff is None:
        return None
    root = selection.scopes[0]
    if len(root.objectives) != 1:
        raise PPRError(
            f"cutoff needs one active objective, and the model has {len(root.objectives)}. "
            "Activate exactly one, or leave the option out."
        )
    (objective,) = root.objectives
    sense = 1 if objective.sense == minimize else -1
    if isinstance(cutoff, str):
        if point is None:
            return selection.row(objective, root)
        cutoff = sense * (point.value + _AUTO_ROOM * abs(point.value))
    if sense * cutoff == math.inf:
        return None
    if math.isinf(cutoff):
        raise PPRError(
            f"No point of '{objective.name}' can be as good as cutoff={cutoff}. Give the value of "
            "a known point, or leave the option out."
        )
    # The value of a known point may be a little too good, within the tolerance on its rows.
    level = cutoff + sense * TOLERANCE * max(abs(cutoff), 1.0)
    row = selection.row(objective, root)
    return replace(row, upper=level) if sense > 0 else replace(row, lower=level)


def forbid_all(block: Any, cutoff: float | str) -> str:
    """Make a block infeasible, as no point is as good as the cutoff; return the warning."""
    block.nothing = Var(bounds=(0, 0))
    block.past_cutoff = Constraint(expr=block.nothing >= 1)
    if isinstance(cutoff, str):
        return "The model has no feasible point, so the MILP is infeasible."
    return (
        f"No feasible point is as good as cutoff={cutoff:g}, so the MILP is infeasible. The cutoff "
        "itself is a bound on the objective."
    )
