"""What a solve writes while it runs, and the summary at its end."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from pyomo_ppr.frontend.history import History, Progress, percent
from pyomo_ppr.maths.clock import Clock
from pyomo_ppr.maths.floats import COMPILED
from pyomo_ppr.model.model import Model
from pyomo_ppr.solver.answers.outcome import State, Status

_LINE_EVERY = 1.0  # seconds, when nothing else is new
_HISTORY_GROWTH = 1.02  # bounds are kept at times this far apart, so a long solve keeps few

_ENDINGS = {
    Status.OPTIMAL: "optimal",
    Status.INFEASIBLE: "infeasible; pyomo_ppr.explain(model) names the constraints in conflict",
    Status.UNBOUNDED: "unbounded",
    Status.CUTOFF: "no point is as good as the cutoff",
    Status.TIME_LIMIT: "stopped at the time limit",
    Status.NODE_LIMIT: "stopped at the node limit",
    Status.SOLUTION_LIMIT: "stopped at the solution limit",
    Status.INTERRUPTED: "interrupted",
    Status.STALLED: "stopped, since what is left cannot be split any further",
}
_INTERPRETED = "core: interpreted, which is slower; reinstall with a C compiler to compile it"


class Logbook:
    """Keeps the history, and writes a line for each new incumbent or stage, and each second."""

    def __init__(
        self, streams: Sequence[Any], clock: Clock, callback: Callable[[Progress], Any] | None
    ) -> None:
        self.history, self.sign = History(), 1.0
        self.lines: list[str] = []
        self._streams, self._clock, self._callback = streams, clock, callback
        self._shown: Progress | None = None
        self._stages: set[str] = set()  # only a first entry is news, since stages take turns

    def write(self, line: str) -> None:
        """Write a line to every stream."""
        self.lines.append(line)
        for stream in self._streams:
            print(line, file=stream, flush=True)

    def begin(self, model: Model) -> None:
        """Write the size of the model as the solver sees it, and the table's head."""
        own = ~model.is_auxiliary
        sizes = {
            "terms": len(model.terms),
            "functions": sum(len(curves.results) for curves in model.curves),
            "disjunctions": len(model.disjunctions),
        }
        self.write(
            f"ppr: {own.sum()} variables ({model.integer[own].sum()} integer), "
            f"{len(model.rows)} rows" + "".join(f", {n} {name}" for name, n in sizes.items() if n)
        )
        self.write("core: compiled" if COMPILED else _INTERPRETED)
        self.write(
            f"{'seconds':>8} {'stage':<10}{'nodes':>8}{'bound':>17}{'incumbent':>17}{'gap':>10}"
        )

    def note(self, state: State) -> bool:
        """Take the search's state, and return whether the user's callback asks to stop."""
        now = self._record(state, final=False)
        return self._callback is not None and bool(self._callback(now))

    def _record(self, state: State, final: bool) -> Progress:
        bound, value = (
            float(self.sign * v + 0.0) if math.isfinite(v) else None
            for v in (state.bound, state.value)
        )
        now = Progress(self._clock.elapsed, state.stage, int(state.nodes), bound, value)
        shown = self._shown
        if shown is None or final or value != shown.incumbent or now.stage not in self._stages:
            self._stages.add(now.stage)
            self.history.append(now)
            self._show(now)
            return now
        last = self.history[-1]
        if bound != last.bound and now.seconds > _HISTORY_GROWTH * last.seconds:
            self.history.append(now)
        if now.seconds > shown.seconds + _LINE_EVERY:
            self._show(now)
        return now

    def _show(self, now: Progress) -> None:
        self._shown = now
        numbers = f"{_number(now.bound):>17}{_number(now.incumbent):>17} {percent(now.gap):>9}"
        self.write(f"{now.seconds:8.2f} {now.stage:<10}{now.nodes:8d}{numbers}")

    def end(
        self, status: Status, state: State, seconds: Mapping[str, float], cause: str = ""
    ) -> None:
        """Write the last state, and the summary. ``cause`` is why there is no bound."""
        now = self._record(state, final=True)
        gap = "-"
        if now.bound is not None and now.incumbent is not None:
            gap = f"{percent(now.gap)} ({abs(now.incumbent - now.bound):.3g} absolute)"
        longest = sorted(seconds.items(), key=lambda item: -item[1])
        spent = ", ".join(f"{stage} {time:.2f}" for stage, time in longest if round(time, 2))
        summary = {
            "status": _ENDINGS[status],
            "value": "no feasible point" if now.incumbent is None else _number(now.incumbent),
            "bound": _number(now.bound),
            **({"cause": cause} if cause else {}),
            "gap": gap,
            "nodes": now.nodes,
            "time": f"{now.seconds:.2f} s" + (f" ({spent})" if spent else ""),
        }
        self.write("")
        for name, text in summary.items():
            self.write(f"{name:>8}: {text}")


def _number(value: float | None) -> str:
    return "-" if value is None else format(value, ".9g")
