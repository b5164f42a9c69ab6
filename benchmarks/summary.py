"""Sum up the runs of ``benchmarks.solvers`` as tables and a plot."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from pathlib import Path
from statistics import geometric_mean
from typing import Any

from benchmarks.judging import Judged, judge
from benchmarks.runners import Run

_COLUMNS = (
    *("Solver", "Run", "Solved", "Wrong", "Point", "Within 1%", "Geometric mean (s)"),
    *("Shifted by 1 s", "Times slower than ppr", "The same, shifted", "Peak MB"),
)


def markdown(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> str:
    """Return a table."""
    lines = ["| " + " | ".join(map(str, cells)) + " |" for cells in (header, *rows)]
    return "\n".join([lines[0], "|---" * len(header) + "|", *lines[1:]])


def _mean(runs: Iterable[Run], shift: float) -> float:
    return geometric_mean([run["cost"] + shift for run in runs]) - shift


def _row(solver: str, own: dict[str, Run], ours: dict[str, Run]) -> list[Any]:
    """Return a solver's figures. Its ratios are over the instances that ppr has run too."""
    runs, shared = own.values(), [name for name in own if name in ours]
    counts = [sum(bool(run[key]) for run in runs) for key in ("solved", "fault", "found", "near")]
    means = [f"{_mean(runs, shift):.3g}" for shift in (0, 1)]
    ratios = [
        f"{_mean(map(own.get, shared), shift) / _mean(map(ours.get, shared), shift):.3g}"
        if shared
        else ""
        for shift in (0, 1)
    ]
    peak = max(run.get("megabytes", 0) for run in runs)
    return [solver, len(own), *counts, *means, *ratios, f"{peak:.0f}"]


def _table(title: str, judged: Judged, names: set[str]) -> str:
    kept = {
        solver: {name: run for name, run in own.items() if name in names}
        for solver, own in judged.items()
    }
    rows = [_row(solver, own, kept.get("ppr", {})) for solver, own in kept.items() if own]
    return f"{title}:\n\n{markdown(_COLUMNS, rows)}"


def _open_models(judged: Judged) -> list[str]:
    """Return a table of the instances that ppr leaves open, with SCIP's figures beside ours."""
    left = {name: run for name, run in judged.get("ppr", {}).items() if not run["solved"]}
    if not left:
        return []
    scip = next((own for solver, own in judged.items() if solver.startswith("scip")), {})

    def figures(run: Run | None) -> list[str]:
        if run is None:
            return [""] * 3
        numbers = (run.get("value") if run["found"] else None, run.get("bound"))
        gap = f"{run['gap']:.2%}" if run["gap"] < math.inf else "-"
        return [*("-" if number is None else f"{number:.7g}" for number in numbers), gap]

    header = ("Open for ppr", "Value", "Bound", "Gap", "SCIP's value", "Bound", "Gap")
    rows = [[name, *figures(run), *figures(scip.get(name))] for name, run in left.items()]
    smaller = [run["gap"] < scip[name]["gap"] for name, run in left.items() if name in scip]
    verdict = f"Our gap is smaller than SCIP's on {sum(smaller)} of these {len(smaller)}."
    return [markdown(header, rows)] + [verdict] * bool(smaller)


def _notes(runs: Sequence[Run], judged: Judged) -> list[str]:
    notes = []
    for solver, own in judged.items():
        for name, run in own.items():
            if run["fault"]:
                notes.append(f"WRONG: {solver} on {name}: {run['fault']}")
            elif run["better"]:
                notes.append(f"Better than the optimum: {solver} on {name}: {run['value']:.8g}")
            if run["seconds"] > run["limit"] + max(1.0, 0.05 * run["limit"]):
                notes.append(f"Late: {solver} on {name}: {run['seconds']:.1f} s")
        if left := [r for r in runs if r["solver"] == solver and "not_run" in r]:
            names = ", ".join(run["instance"] for run in left)
            notes.append(f"Not run by {solver}, {left[0]['not_run']}: {names}")
    failed = (run for run in runs if "error" in run)
    return notes + [f"Failed: {r['solver']} on {r['instance']}: {r['error'][:300]}" for r in failed]


def summarise(runs: Sequence[Run]) -> str:
    """Return Markdown tables by set, then the open instances, wrong answers and failures."""
    judged = judge(runs)
    everything = {run["instance"] for run in runs}
    groups: dict[str, set[str]] = {}
    for run in runs:
        groups.setdefault(run["set"], set()).add(run["instance"])
    if len(groups) > 1:
        groups["All"] = everything
    if (licensed := set(judged.get("gurobi", ()))) and licensed != everything:
        groups["Those that Gurobi ran"] = licensed
    tables = [_table(title, judged, names) for title, names in groups.items()]
    return "\n\n".join([*tables, *_open_models(judged), "\n".join(_notes(runs, judged))])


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
