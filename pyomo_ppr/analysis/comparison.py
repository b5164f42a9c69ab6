"""The result of `compare`."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import asdict, astuple, dataclass, fields
from pathlib import Path
from typing import Any

from pyomo_ppr.analysis import tables
from pyomo_ppr.analysis.plots import new_axes

_HEADER = (
    *("formulation", "partitions", "columns", "binaries", "rows", "LP bound", "MILP bound"),
    *("recovered", "gap %", "build s", "solve s", "status"),
)


@dataclass
class Run:
    """One formulation at one partition count. What was not reached is None.

    ``bound`` is the MILP's dual bound, so it is valid after a limit or Ctrl-C too.
    ``recovered`` is the objective at a point that passed the original model's constraints.
    ``gap`` is ``abs(bound - recovered) / abs(recovered)``.
    """

    model: str
    formulation: str
    partitions: int
    variables: int | None = None
    binaries: int | None = None
    constraints: int | None = None
    lp_bound: float | None = None
    bound: float | None = None
    recovered: float | None = None
    gap: float | None = None
    build_time: float | None = None
    solve_time: float | None = None
    status: str = "not run"


class Comparison(Sequence[Run]):
    """A sequence of `Run` that prints as a table."""

    def __init__(self, name: str, runs: list[Run]) -> None:
        self._name, self._runs = name, runs

    def __getitem__(self, index: Any) -> Any:
        return self._runs[index]

    def __len__(self) -> int:
        return len(self._runs)

    def to_records(self) -> list[dict[str, Any]]:
        """Return a dict for each run."""
        return [asdict(run) for run in self._runs]

    def to_csv(self, path: str | Path | None = None) -> str:
        """Return the records as CSV, and write them to ``path`` if one is given."""
        text = tables.as_csv([field.name for field in fields(Run)], list(map(astuple, self._runs)))
        if path is not None:
            Path(path).write_text(text, encoding="utf-8")
        return text

    def plot(self, path: str | Path | None = None) -> Any:
        """Plot the gap against partitions and against time; return the figure, saved to ``path``.

        Gaps are to the best value that any run recovered. A hollow marker is an unfinished run.
        """
        by_partitions, by_time = new_axes(2)
        runs = [run for run in self._runs if run.bound is not None]
        values = [run.recovered for run in runs if run.recovered is not None]
        best = min(values, key=lambda v: abs(v - (runs[0].bound or 0.0)), default=None)
        names = dict.fromkeys(run.formulation for run in runs)
        for k, name in enumerate(names):
            own = [run for run in runs if run.formulation == name]
            bounds = [run.bound or 0.0 for run in own]
            heights = bounds if best is None else [100 * relative_gap(b, best) for b in bounds]
            style = {"color": f"C{k}", "marker": "os^vDP*"[k % 7]}
            for ax, xs in (
                (by_partitions, [run.partitions for run in own]),
                (by_time, [(run.build_time or 0.0) + (run.solve_time or 0.0) for run in own]),
            ):
                ax.plot(xs, heights, label=name, alpha=0.8, **style)
                for x, height, run in zip(xs, heights, own, strict=True):
                    if run.status.startswith(("time limit", "solver limit", "interrupted")):
                        ax.plot(x, height, markerfacecolor="white", **style)
        label = "bound" if best is None else "gap to the best recovered value (%)"
        by_partitions.set(xlabel="partitions", ylabel=label)
        by_partitions.set_xticks(sorted({run.partitions for run in self._runs}))
        by_time.set(xlabel="build and solve (s)", xscale="log")
        if names:
            by_partitions.legend()
        if path is not None:
            by_time.figure.savefig(path, dpi=110)
        return by_time.figure

    def _rows(self) -> tables.Rows:
        def rounded(number: float | None, factor: float = 1.0) -> float | None:
            return None if number is None else round(factor * number, 3)

        return [
            (
                *astuple(r)[1:9],
                rounded(r.gap, 100),
                rounded(r.build_time),
                rounded(r.solve_time),
                r.status,
            )
            for r in self._runs
        ]

    def __repr__(self) -> str:
        return tables.as_text(_HEADER, self._rows())

    def _repr_html_(self) -> str:
        return tables.as_html(_HEADER, self._rows(), self._name)


def relative_gap(bound: float, value: float) -> float:
    """Return the gap over the value, or over the bound where the value is zero."""
    return abs(bound - value) / (abs(value) or abs(bound) or 1.0)
