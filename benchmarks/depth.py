"""How the time and memory of refine, compare and create_using grow with an expression's depth.

python -m benchmarks.depth --depths 2000 20000
"""

from __future__ import annotations

import argparse
import time
from collections.abc import Callable
from typing import Any

import pyomo.environ as pyo

import pyomo_ppr
from benchmarks.processes import isolated, peak_bytes
from benchmarks.summary import markdown

_RELAXATION = "gdp.multilinear_ppr"


def nested(depth: int) -> Any:
    """Return a model with a nested bilinear objective and a nested linear row."""
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(bounds=(1, 4)), pyo.Var(bounds=(1, 4))
    area, line = m.x * m.y, m.x + m.y
    for _ in range(depth):
        area, line = 0.5 * (area + m.x * m.y), 0.5 * (line + (m.x + m.y))
    m.line = pyo.Constraint(expr=line <= 5)
    m.area = pyo.Objective(expr=area, sense=pyo.maximize)
    return m


def _refine(m: Any) -> None:
    pyo.TransformationFactory(_RELAXATION).apply_to(m, partitions=1)
    pyomo_ppr.refine(m, rounds=2, time_limit=None, progress=False)


_CALLS: dict[str, Callable[[Any], Any]] = {
    "create_using": pyo.TransformationFactory(_RELAXATION).create_using,
    "refine": _refine,
    "compare": lambda m: pyomo_ppr.compare(m, "ppr", 2, progress=False),
}


def _cost(name: str, depth: int) -> tuple[float, float]:
    """Return the CPU seconds of a call, and the megabytes that it and its model add."""
    _CALLS[name](nested(1))  # pays for imports
    before = peak_bytes()
    m, start = nested(depth), time.process_time()
    _CALLS[name](m)
    return time.process_time() - start, (peak_bytes() - before) / 1e6


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--depths", type=int, nargs=2, default=[2000, 20000])
    depths = parser.parse_args().depths
    rows = []
    for name in _CALLS:
        (seconds, size), (more_seconds, larger) = (isolated(_cost, name, n) for n in depths)
        figures = more_seconds, more_seconds / seconds, larger, larger / size
        rows.append([name, *(f"{figure:.1f}" for figure in figures)])
    print(markdown(("Call", "CPU (s)", "Growth, time", "Added MB", "Growth, memory"), rows))


if __name__ == "__main__":
    main()
