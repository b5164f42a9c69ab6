"""Judge the runs of ``benchmarks.solvers`` against the known optima and against each other."""

from __future__ import annotations

import math
from collections.abc import Sequence

from benchmarks.runners import ABS_GAP, REL_GAP, Run

# SCIP's and Gurobi's default feasibility tolerance is 1e-6 on their own scaled rows.
FEASIBLE = 1e-5
_ACCURACY = 1e-5  # of a published optimum, relative to it
_INFINITE = 1e19  # SCIP and Gurobi write no bound as 1e20 and 1e100

Judged = dict[str, dict[str, Run]]


def _sign(run: Run) -> int:
    return 1 if run["sense"] == "min" else -1


def _has_point(run: Run) -> bool:
    return run.get("violation", math.inf) <= FEASIBLE


def best_point(runs: Sequence[Run]) -> list[float] | None:
    """Return the most exactly feasible of an instance's points that are within the gap of best."""
    found = [run for run in runs if _has_point(run) and run.get("point")]
    if not found:
        return None
    best = min(_sign(run) * run["value"] for run in found)
    cutoff = best + max(REL_GAP * abs(best), ABS_GAP)
    good = [run for run in found if _sign(run) * run["value"] <= cutoff]
    return min(good, key=lambda run: run["violation"])["point"]


def _references(runs: Sequence[Run]) -> dict[str, float]:
    """Return each instance's optimum, or else the best value that is known or that a run found."""
    best = {run["instance"]: run["feasible"] for run in runs if run.get("feasible") is not None}
    for run in filter(_has_point, runs):
        known = best.get(run["instance"], run["value"])
        best[run["instance"]] = min(known, run["value"], key=lambda v: _sign(run) * v)
    return best | {run["instance"]: run["optimum"] for run in runs if run["optimum"] is not None}


def _fault(run: Run, reference: float | None) -> str | None:
    if "violation" in run and not _has_point(run):
        return f"point violates a row by {run['violation']:.1e}"
    if run.get("error", "").startswith("AssertionError"):
        return run["error"]
    if reference is None:
        return None
    size, bound = max(1.0, abs(reference)), run.get("bound")
    if bound is not None and _sign(run) * (bound - reference) > _ACCURACY * size:
        return f"bound {bound:.8g} is past {reference:.8g}"
    missed = _sign(run) * (run.get("value", _sign(run) * math.inf) - reference)
    if run["solved"] and missed > 2 * max(REL_GAP * size, ABS_GAP):
        return f"called {run.get('value')} optimal, but {reference:.8g} is feasible"
    return None


def _gap(run: Run) -> float:
    """Return the distance from the run's own bound to its own value, over the larger of them."""
    bound = run.get("bound")
    if not _has_point(run) or bound is None or not abs(bound) < _INFINITE:
        return math.inf
    return abs(run["value"] - bound) / max(abs(run["value"]), abs(bound), ABS_GAP)


def _judge_run(run: Run, reference: float | None) -> Run:
    fault, found = _fault(run, reference), _has_point(run)
    solved = run["solved"] and fault is None
    excess = _sign(run) * (run["value"] - reference) if found else math.inf
    return {
        **run,
        "fault": fault,
        "solved": solved,
        "found": found,
        "near": found and excess <= max(0.01 * abs(reference), _ACCURACY),
        "better": found and excess < -REL_GAP * max(1.0, abs(reference)),
        "gap": math.inf if fault else _gap(run),
        "cost": min(run["seconds"], run["limit"]) if solved else run["limit"],
    }


def judge(runs: Sequence[Run]) -> Judged:
    """Return the runs by solver and instance. A wrong or unsolved run costs the whole limit.

    SCIP's settings count as one solver, which has the best of their runs on each instance.
    """
    references = _references(runs)
    judged: Judged = {}
    for run in runs:
        own = judged.setdefault(run["solver"], {})
        if "not_run" not in run:
            own[run["instance"]] = _judge_run(run, references.get(run["instance"]))
    settings = [judged.pop(solver) for solver in list(judged) if solver.startswith("scip")]
    if settings:
        label = "scip" if len(settings) == 1 else f"scip (best of {len(settings)})"
        judged[label] = {
            name: min(
                (own[name] for own in settings if name in own),
                key=lambda run: (run["cost"], run["gap"], not run["near"], bool(run["fault"])),
            )
            for setting in settings
            for name in setting
        }
    return dict(sorted(judged.items(), key=lambda item: (not item[0].startswith("ppr"), item[0])))
