"""How the times to the first point and the first bound grow with the size of a blending network.

python -m benchmarks.growth --variables 2000 20000
"""

from __future__ import annotations

import argparse
from functools import partial

from benchmarks.processes import isolated
from benchmarks.runners import run_ppr
from benchmarks.solvers import GRACE, measure
from benchmarks.summary import markdown
from examples import instances

_TIMES = ("first_point", "first_bound")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--variables", type=int, nargs="+", default=[2000, 20000])
    parser.add_argument("--limit", type=float, default=60.0, help="seconds a run")
    args = parser.parse_args()
    rows, first = [], None
    for size in args.variables:
        instance = instances.blending(size // 10)
        runner = partial(run_ppr, node_limit=1)
        run = isolated(measure, runner, instance, args.limit, seconds=args.limit + GRACE)
        first = first or run
        times = ["none" if run[key] is None else f"{run[key]:.2f}" for key in _TIMES]
        ratios = [f"{run[k] / first[k]:.1f}" if run[k] and first[k] else "" for k in _TIMES]
        answers = [f"{run[k]:.6g}" if k in run else "none" for k in ("value", "violation", "bound")]
        rows.append([f"{size:,}", *times, *ratios, *answers, f"{run['megabytes']:.0f}"])
    header = (
        *("Variables", "First point (s)", "First bound (s)", "Growth, point", "Growth, bound"),
        *("Value", "Violation", "Root bound", "Peak MB"),
    )
    print(markdown(header, rows))


if __name__ == "__main__":
    main()
