"""The order of work in a diagnosis: solve, examine, and try each piece of advice."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from pyomo_ppr.errors import PPRError
from pyomo_ppr.frontend.blas import blas_threads
from pyomo_ppr.frontend.config import READING_GRACE
from pyomo_ppr.frontend.diagnosis.examination import Change, Examination
from pyomo_ppr.frontend.diagnosis.result import Advice, Diagnosis, Trial
from pyomo_ppr.frontend.diagnosis.trials import Trials
from pyomo_ppr.frontend.history import percent
from pyomo_ppr.frontend.search import scaled_model
from pyomo_ppr.interrupts import interruptible
from pyomo_ppr.maths.clock import Clock, OutOfTimeError
from pyomo_ppr.model.model import Model
from pyomo_ppr.options import seconds_for
from pyomo_ppr.reading.problem import Problem
from pyomo_ppr.reading.scopes import require_block
from pyomo_ppr.solver.answers.outcome import Status

_SOLVE_SHARE, _EXAMINATION_SHARE = 0.25, 0.3  # of the time that is left; the trials get the rest
_INFEASIBLE = "The model is infeasible. pyomo_ppr.explain(model) names the constraints in conflict."


def diagnose(model: Any, time_limit: float = 60) -> Diagnosis:
    """Say why a model's gap stays open, and what to do about it.

    The model is solved for a part of the time. Each piece of advice is then tried in a short solve
    of its own, and they are ranked by the gaps that they leave. The model is left as it is.
    """
    require_block(model, "diagnose")
    limit = seconds_for(time_limit, "diagnose")
    if limit == math.inf:
        raise PPRError("diagnose needs a finite 'time_limit', which it shares among its trials.")
    clock, reading = Clock(limit), Clock(limit + READING_GRACE)
    with interruptible(clock, reading), blas_threads(1), np.errstate(all="ignore"):
        try:
            problem = Problem(model, reading)
        except OutOfTimeError:
            return Diagnosis("The time ran out while the model was read. Try a longer time_limit.")
        return Diagnosis(_INFEASIBLE) if problem.empty else _diagnose(problem, clock)


def _diagnose(problem: Problem, clock: Clock) -> Diagnosis:
    model, trials = scaled_model(problem), Trials(problem)
    outcome, solve = trials.first(model, clock.share(_SOLVE_SHARE))
    if outcome.status is Status.INFEASIBLE:
        return Diagnosis(_INFEASIBLE, solve)
    found = Diagnosis(_headline(outcome.status, solve), solve)
    examination = Examination(problem, model, trials.point, trials.value, found)
    examination.run(clock.share(_EXAMINATION_SHARE), with_gap=not solve.closed)
    if not solve.closed and (changes := examination.changes()):
        _try(changes, model, trials, clock, found)
    if not outcome.solutions:
        found.advice.append(Advice("start", "Start from the values of a feasible design", []))
    return found


def _try(
    changes: list[Change], model: Model, trials: Trials, clock: Clock, found: Diagnosis
) -> None:
    """Give each change equally long, and the model as it is too."""
    seconds = clock.left / (len(changes) + 1)
    for advice, changed in changes:
        trial = trials.run(changed, Clock(seconds, clock)) if clock.left > 0 else None
        found.advice.append(advice._replace(trial=trial))
    found.advice.sort(key=lambda advice: trials.merit(advice.trial))
    # The other trials had the missing bounds too, so the best of those comes before them.
    places = [k for k, advice in enumerate(found.advice) if advice.kind == "bound"]
    if places:
        found.advice.insert(0, found.advice.pop(places[0]))
    # What has no bound after the longer solve has none after a shorter one.
    unbounded = found.solve is not None and found.solve.bound is None
    found.baseline = found.solve if unbounded else trials.run(model, Clock(seconds, clock))


def _headline(status: Status, solve: Trial) -> str:
    after = f"After {solve.seconds:.2g} s"
    if solve.closed:
        return f"The model closes in {solve.seconds:.2g} s."
    if status is Status.UNBOUNDED:
        return "The model is unbounded: its objective improves without limit."
    best = "no feasible point" if solve.value is None else f"the best value is {solve.value:.6g}"
    if solve.bound is None:
        return f"{after} there is no bound, and {best}."
    gap = f": a gap of {percent(solve.gap)}" if solve.gap < 10 else ""
    best = best if solve.value is not None else f"there is {best}"
    return f"{after} the bound is {solve.bound:.6g}, and {best}{gap}."
