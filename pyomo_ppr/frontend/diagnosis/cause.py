"""The likeliest reason why a solve has no finite bound, found in a moment for its summary."""

from __future__ import annotations

import numpy as np

from pyomo_ppr.frontend.diagnosis import hazards
from pyomo_ppr.frontend.diagnosis.open_ranges import WIDEST, OpenRanges, propagated
from pyomo_ppr.maths.clock import Clock
from pyomo_ppr.reading.problem import Problem
from pyomo_ppr.solver.answers.outcome import Outcome, Status

_SECONDS = 0.15  # past the solve's limit
_MOST_NAMED = 3
_MORE = "pyomo_ppr.diagnose(model) says more"


def likeliest_cause(problem: Problem | None, outcome: Outcome) -> str:
    """Return a sentence for a search that has ended with no bound."""
    too_soon = "the search was stopped before its first relaxation gave one; allow it more time"
    begun = "root" in outcome.seconds or outcome.status is Status.UNBOUNDED
    if problem is None or not begun:
        return too_soon
    clock, model = Clock(_SECONDS), problem.model
    value, point = outcome.solutions[0] if outcome.solutions else (np.inf, problem.start())
    box = propagated(problem, model.box, clock, value)
    if box is None:
        return _MORE
    with np.errstate(all="ignore"):
        lacks = OpenRanges(problem, box, point, clock).ranked()
    if lacks:
        first, others = lacks[0], [f"'{lack.variable.name}'" for lack in lacks[1:_MOST_NAMED]]
        also = f" (next: {', '.join(others)})" if others else ""
        return f"'{first.variable.name}' has no {first.missing}{also}; {_MORE}"
    for pole in hazards.vanishing(problem, box)[:1]:
        return f"'{problem.name(pole)}' can be zero, where the model has no value; {_MORE}"
    favoured = np.where(model.cost > 0, -box.lower, box.upper)
    searched = "branch" in outcome.seconds or outcome.status is Status.UNBOUNDED
    for number, var in problem.variables if searched else ():
        if model.cost[number] and favoured[number] > WIDEST:
            return f"nothing was found to limit '{var.name}' in the objective; {_MORE}"
    return _MORE if searched else too_soon
