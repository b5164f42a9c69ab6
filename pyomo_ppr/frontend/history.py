"""The course of a solve, as a table and as a plot."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

from pyomo_ppr.analysis import tables
from pyomo_ppr.analysis.plots import new_axes

_MOST_ROWS = 30  # of a history, that are shown


class Progress(NamedTuple):
    """The state at one moment, in the model's own sense. A missing value is None."""

    seconds: float
    stage: str
    nodes: int
    bound: float | None
    incumbent: float | None

    @property
    def gap(self) -> float:
        """The distance from the incumbent to the bound, over the incumbent's magnitude."""
        if self.bound is None or self.incumbent is None:
            return math.inf
        distance = abs(self.incumbent - self.bound)
        return distance / abs(self.incumbent) if self.incumbent else math.inf if distance else 0.0


def percent(gap: float) -> str:
    """Return a gap as text. One over 1000% says nothing."""
    return f"{gap:.3%}" if gap < 10 else "-"


class History(list[Progress]):
    """The moments at which the bound or the incumbent moved."""

    def plot(self, ax: Any = None) -> Any:
        """Draw the bound and the incumbent against time, and return the Matplotlib axes."""
        ax = ax or new_axes(1)[0]
        for name in ("incumbent", "bound"):
            known = [entry for entry in self if getattr(entry, name) is not None]
            values = [getattr(entry, name) for entry in known]
            ax.step([entry.seconds for entry in known], values, ".-", where="post", label=name)
        ax.set(xlabel="seconds", ylabel="objective")
        ax.legend()
        return ax

    def _table(self) -> tuple[list[str], tables.Rows]:
        step = max(1, math.ceil(len(self) / _MOST_ROWS))
        shown = self[::-step][::-1]
        rows = [(round(e.seconds, 3), *e[1:], percent(e.gap)) for e in shown]
        return [*Progress._fields, "gap"], rows

    def __str__(self) -> str:
        return tables.as_text(*self._table())

    def _repr_html_(self) -> str:
        header, rows = self._table()
        return tables.as_html(header, rows, f"The search, at {len(rows)} of {len(self)} moments")
