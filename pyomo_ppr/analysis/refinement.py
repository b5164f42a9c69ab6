"""The result of `refine`."""

from __future__ import annotations

from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from pyomo.common.collections import ComponentMap

from pyomo_ppr.analysis import tables
from pyomo_ppr.analysis.plots import new_axes
from pyomo_ppr.transformations.by_variable import name_of

_HEADER = ("round", "columns", "binaries", "bound", "value", "gap %", "seconds")


@dataclass(frozen=True)
class Round:
    """One MILP's size, and the best bound and value after it. ``seconds`` count from the start."""

    round: int
    variables: int
    binaries: int
    bound: float | None
    value: float | None
    gap: float | None
    seconds: float

    def _cells(self) -> tuple[Any, ...]:
        percent = None if self.gap is None else round(100 * self.gap, 4)
        sizes = self.round, self.variables, self.binaries
        return *sizes, self.bound, self.value, percent, round(self.seconds, 2)

    def __str__(self) -> str:
        return ", ".join(map("{} {}".format, _HEADER, map(tables.as_cell, self._cells())))


@dataclass(frozen=True, repr=False)
class Refinement:
    """A proven ``bound``, the best feasible ``value``, and their relative ``gap``, or None.

    The MILP that is left in the model proves ``bound``; ``best_bound`` is the best that is known
    by any means. If there is a ``cutoff``, the MILP holds only the points at least that good.
    ``breakpoints`` are those of the model's relaxation, as the option of that name takes them.
    ``status`` says why the rounds ended.
    """

    status: str
    bound: float | None
    value: float | None
    gap: float | None
    breakpoints: ComponentMap
    rounds: list[Round]
    cutoff: float | None = None
    best_bound: float | None = None

    @property
    def grid(self) -> dict[str, list[float]]:
        """The breakpoints by name: they can be saved as JSON, and given to another instance."""
        return {name_of(key): list(points) for key, points in self.breakpoints.items()}

    def to_records(self) -> list[dict[str, Any]]:
        """Return a dict for each round."""
        return [asdict(one) for one in self.rounds]

    def plot(self, path: str | Path | None = None) -> Any:
        """Plot the bound and the value by round, and the gap by size; return the figure."""
        by_round, by_size = new_axes(2)
        for name, label in (("bound", "proven bound"), ("value", "best feasible value")):
            known = [one for one in self.rounds if getattr(one, name) is not None]
            heights = [getattr(one, name) for one in known]
            by_round.plot([one.round for one in known], heights, marker="o", label=label)
        by_round.set(xlabel="round", ylabel="objective")
        by_round.xaxis.get_major_locator().set_params(integer=True)
        by_round.legend()
        gaps = [(one.variables, 100 * one.gap) for one in self.rounds if one.gap]
        by_size.plot([size for size, _ in gaps], [gap for _, gap in gaps], marker="o")
        by_size.set(xlabel="columns", ylabel="gap (%)", yscale="log" if gaps else "linear")
        if path is not None:
            by_size.figure.savefig(path, dpi=110)
        return by_size.figure

    def _summary(self) -> str:
        gap = "-" if self.gap is None else f"{100 * self.gap:.3g}%"
        bound, value = map(tables.as_cell, (self.bound, self.value))
        summary = f"Bound {bound}, value {value}, gap {gap} ({self.status})."
        if self.cutoff is None:
            return summary
        cutoff = tables.as_cell(self.cutoff)
        return f"{summary} The MILP holds only the points at least as good as the cutoff, {cutoff}."

    def __repr__(self) -> str:
        table = tables.as_text(_HEADER, [one._cells() for one in self.rounds])
        return f"{table}\n{self._summary()}"

    def _repr_html_(self) -> str:
        return tables.as_html(_HEADER, [one._cells() for one in self.rounds], self._summary())
