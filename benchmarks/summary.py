"""Judge the runs of ``benchmarks.solvers``, and sum them up as a table and a plot."""

from __future__ import annotations

import math
from collections.abc import Sequence
from pathlib import Path
from statistics import geometric_mean

from benchmarks.runners import ABS_GAP, REL_GAP, Run

# SCIP's and Gurobi's default feasibility tolerance is 1e-6 on their own scaled rows.
FEASIBLE = 1e-5
BEST_SCIP = "scip (better of 2)"


def _sign(run: Run) -> int:
    return 1 if run["sense"] == "min" else -1


def _has_point(run: Run) -> bool:
    return run.get("violation", math.inf) <= FEASIBLE


def _references(runs: Sequence[Run]) -> dict[str, float]:
    """Return each instance's published optimum, or else the best value of any solver."""
    best: dict[str, float] = {}
    for run in filter(_has_point, runs):
        known = best.get(run["instance"], run["value"])
        best[run["instance"]] = min(known, run["value"], key=lambda v: _sign(run) * v)
    return best | {run["instance"]: run["optimum"] for run in runs if run["optimum"] is not None}


def _fault(run: Run, reference: float | None) -> str | None:
    if "violation" in run and not _has_point(run):
        return f"point violates a row by {run['violation']:.1e}"
    if reference is None:
        return None
    size, bound = max(1.0, abs(reference)), run.get("bound")
    if bound is not None and _sign(run) * (bound - reference) > 1e-5 * size:
        return f"bound {bound:.8g} is past {reference:.8g}"
    missed = _sign(run) * (run.get("value", _sign(run) * math.inf) - reference)
    if run["solved"] and missed > 2 * max(REL_GAP * size, ABS_GAP):
        return f"called {run.get('value')} optimal, but {reference:.8g} is feasible"
    return None


def judge(runs: Sequence[Run]) -> dict[str, dict[str, Run]]:
    """Return the runs by solver and instance. A wrong or unsolved run costs the whole limit."""
    references = _references(runs)
    judged: dict[str, dict[str, Run]] = {}
    for run in runs:
        own = judged.setdefault(run["solver"], {})
        if "not_run" in run:
            continue
        reference = references.get(run["instance"])
        fault = _fault(run, reference)
        solved = run["solved"] and fault is None
        near = _has_point(run) and abs(run["value"] - reference) <= max(0.01 * abs(reference), 1e-5)
        cost = min(run["seconds"], run["limit"]) if solved else run["limit"]
        own[run["instance"]] = {**run, "fault": fault, "solved": solved, "near": near, "cost": cost}
    if "scip" in judged and "scip-flower" in judged:
        default, flower = judged.pop("scip"), judged.pop("scip-flower")
        judged[BEST_SCIP] = {
            name: min(run, flower.get(name, run), key=lambda r: (r["cost"], not r["near"]))
            for name, run in default.items()
        }
    return dict(sorted(judged.items(), key=lambda item: not item[0].startswith("ppr")))


def summarise(runs: Sequence[Run]) -> str:
    """Return a Markdown table, then each wrong answer and each instance that was not run."""
    judged = judge(runs)
    ours = judged.get("ppr", {})
    lines = [
        "| Solver | Run | Solved | Wrong | Within 1% | Geometric mean (s) | Shifted by 1 s "
        "| Times slower than ppr | Peak MB |",
        "|---|---|---|---|---|---|---|---|---|",
    ]
    notes = []
    for solver, own in judged.items():
        if not own:
            continue
        costs = [run["cost"] for run in own.values()]
        ratios = [run["cost"] / ours[name]["cost"] for name, run in own.items() if name in ours]
        counts = [
            sum(bool(run[key]) for run in own.values()) for key in ("solved", "fault", "near")
        ]
        cells = [
            solver,
            len(own),
            *counts,
            f"{geometric_mean(costs):.3g}",
            f"{geometric_mean([cost + 1 for cost in costs]) - 1:.3g}",
            f"{geometric_mean(ratios):.3g}" if ratios else "",
            f"{max(run.get('megabytes', 0) for run in own.values()):.0f}",
        ]
        lines.append("| " + " | ".join(map(str, cells)) + " |")
        notes += [f"WRONG: {solver} on {n}: {r['fault']}" for n, r in own.items() if r["fault"]]
    notes += [f"Unsolved by ppr: {name}" for name, run in ours.items() if not run["solved"]]
    notes += [
        f"Failed: {r['solver']} on {r['instance']}: {r['error']}" for r in runs if "error" in r
    ]
    for solver in judged:
        if left := [r for r in runs if r["solver"] == solver and "not_run" in r]:
            names = ", ".join(run["instance"] for run in left)
            notes.append(f"Not run by {solver}, {left[0]['not_run']}: {names}")
    return "\n".join([*lines, "", *notes])


def plot_solved(runs: Sequence[Run], path: Path, title: str = "") -> None:
    """Draw how many instances each solver has solved by each time."""
    from matplotlib.figure import Figure
    from matplotlib.ticker import MaxNLocator

    figure = Figure(figsize=(5.2, 3.4), layout="constrained")
    axes, limit = figure.subplots(), runs[0]["limit"]
    total = len({run["instance"] for run in runs})
    for solver, own in judge(runs).items():
        times = sorted(run["cost"] for run in own.values() if run["solved"])
        counts = [0, *range(1, len(times) + 1), len(times)]
        label = solver if len(own) == total else f"{solver}, run on {len(own)}"
        axes.step([min(times, default=limit), *times, limit], counts, where="post", label=label)
    axes.set(xscale="log", xlabel="seconds", ylabel=f"solved, of {total}", title=title)
    axes.set_ylim(-0.02 * total, 1.04 * total)
    axes.yaxis.set_major_locator(MaxNLocator(integer=True))
    axes.grid(alpha=0.3)
    figure.legend(loc="outside lower center", ncols=3, fontsize="small", frameon=False)
    figure.savefig(path, dpi=110)
