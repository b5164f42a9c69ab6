"""The course of a solve: a progress table while it runs, and a plot afterwards."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, NamedTuple

from pyomo_ppr.analysis.plots import new_axes
from pyomo_ppr.solver.search import Search


class Progress(NamedTuple):
    """The state at one moment, in the model's own sense. A missing value is None."""

    seconds: float
    stage: str
    nodes: int
    bound: float | None
    incumbent: float | None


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


class Logbook:
    """Keeps the history, and writes a line for each new incumbent or stage, and each second."""

    def __init__(self, sign: float, write: Callable[[str], None]) -> None:
        self.history = History()
        self._sign, self._write = sign, write
        self._shown: Progress | None = None
        write(f"{'seconds':>8} {'stage':<10}{'nodes':>8}{'bound':>17}{'incumbent':>17}{'gap':>10}")

    def note(self, search: Search, final: bool = False) -> None:
        """Take the search's current state."""
        bound, value = (
            self._sign * v + 0.0 if math.isfinite(v) else None for v in (search.bound, search.value)
        )
        now = Progress(search.clock.elapsed, search.stage, search.nodes, bound, value)
        last, shown = self.history[-1] if self.history else None, self._shown
        news = shown is None or (now.stage, value) != (shown.stage, shown.incumbent)
        if (
            final
            or news
            or last is None
            or (bound != last.bound and now.seconds > 1.02 * last.seconds)
        ):
            self.history.append(now)
        if final or news or shown is None or now.seconds > shown.seconds + 1:
            self._shown = now
            share = math.inf if bound is None or not value else abs(value - bound) / abs(value)
            gap = f"{share:.3%}" if share < 10 else "-"
            numbers = "".join(
                f"{'-' if v is None else format(v, '.9g'):>17}" for v in (bound, value)
            )
            self._write(f"{now.seconds:8.2f} {now.stage:<10}{now.nodes:8d}{numbers} {gap:>9}")
