"""Check that every instance of some folders ends soon after its time limit.

python -m benchmarks.overruns FOLDER... --limits 1 2 5

A limit shows an overrun only if it happens to fall in a step that is blind to it. So each run also
gives its longest silence: the most CPU time between two looks at the clock, and where those were.
On a busy machine, --cpu counts the limit and the overrun in CPU time too.
The exit status is 1 if any run ended too late.
"""

from __future__ import annotations

import argparse
import contextlib
import gc
import logging
import sys
import time
from pathlib import Path
from types import FrameType, SimpleNamespace
from typing import NamedTuple
from unittest import mock

from benchmarks.processes import RunError, isolated
from benchmarks.runners import solve_ppr
from benchmarks.summary import markdown
from examples import instances
from pyomo_ppr.errors import PPRError
from pyomo_ppr.maths.clock import Clock

ALLOWED = 1.0  # seconds past the limit
PATIENCE = 90.0  # seconds past the limit before a run counts as hung


class Timing(NamedTuple):
    seconds: float
    silence: float
    place: str


class Silences:
    """Records the longest CPU time between two looks at any `Clock`."""

    def __init__(self) -> None:
        self.longest, self.place = 0.0, ""
        self._when, self._where = time.process_time(), "the start"

    def note(self, where: str) -> None:
        now = time.process_time()
        if now - self._when > self.longest:
            self.longest, self.place = now - self._when, f"{self._where} to {where}"
        self._when, self._where = now, where


def _caller(frame: FrameType) -> str:
    while frame.f_back and Path(frame.f_code.co_filename).stem in ("clock", "overruns"):
        frame = frame.f_back
    return f"{Path(frame.f_code.co_filename).stem}:{frame.f_lineno}"


def timed_solve(model: object, limit: float, **options: object) -> Timing:
    """Solve a Pyomo model, and return how long that took and its longest silence."""
    silences, left = Silences(), vars(Clock)["left"].fget

    def watched(clock: Clock) -> float:
        if clock._parent is None:
            silences.note(_caller(sys._getframe()))
        return left(clock)

    watch = Clock()
    # A refusal must come in time too.
    with mock.patch.object(Clock, "left", property(watched)), contextlib.suppress(PPRError):
        solve_ppr(model, time_limit=limit, **options)
    silences.note("the end")
    return Timing(watch.elapsed, silences.longest, silences.place)


def _timed_instance(instance: instances.Instance, limit: float, cpu: bool) -> Timing:
    gc.freeze()  # or a collection during the solve would walk through all the other instances
    timer = SimpleNamespace(perf_counter=time.process_time) if cpu else time
    with mock.patch("pyomo_ppr.maths.clock.time", timer):
        return timed_solve(instances.build_model(instance), limit)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folders", nargs="+")
    parser.add_argument("--limits", type=float, nargs="+", default=[1.0, 2.0, 5.0])
    parser.add_argument("--only", nargs="+", default=["*"], help="instance names, or patterns")
    parser.add_argument("--cpu", action="store_true", help="count CPU time, not wall time")
    args = parser.parse_args()
    logging.disable(logging.WARNING)
    late, runs = [], 0
    for folder in args.folders:
        for instance in instances.named(instances.read_folder(folder), args.only):
            for limit in args.limits:
                try:
                    timing = isolated(
                        _timed_instance, instance, limit, args.cpu, seconds=limit + PATIENCE
                    )
                except RunError as error:
                    timing = Timing(float("inf"), 0.0, str(error))
                past, runs = timing.seconds - limit, runs + 1
                row = [instance["name"], f"{limit:g}", f"{past:+.2f}", f"{timing.silence:.2f}"]
                print(*row, timing.place, flush=True)
                if past > ALLOWED:
                    late.append([*row, timing.place])
    print(f"\n{len(late)} of {runs} runs ended over {ALLOWED:g} s past their limit.")
    if late:
        header = ("Instance", "Limit (s)", "Past it (s)", "Longest silence (CPU s)", "Between")
        sys.exit(markdown(header, late))


if __name__ == "__main__":
    main()
