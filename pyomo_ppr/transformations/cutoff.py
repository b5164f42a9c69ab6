"""The ``cutoff`` option, as a row that bounds may be inferred from but that is never written."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

from pyomo.core import Constraint, Var, minimize

from pyomo_ppr.errors import PPRError
from pyomo_ppr.model.tolerance import TOLERANCE
from pyomo_ppr.reading.scopes import SourceRow
from pyomo_ppr.transformations.selection import Selection


def cutoff_row(selection: Selection, cutoff: float | None) -> SourceRow | None:
    """Return the row that says that the objective is at least as good as the cutoff."""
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


def forbid_all(block: Any, cutoff: float) -> str:
    """Make a block infeasible, as no point is as good as the cutoff; return the warning."""
    block.nothing = Var(bounds=(0, 0))
    block.past_cutoff = Constraint(expr=block.nothing >= 1)
    return (
        f"No feasible point is as good as cutoff={cutoff:g}, so the MILP is infeasible. The cutoff "
        "itself is a bound on the objective."
    )
