"""Time to reach a gap as a model's scenarios or periods grow in number.

python -m benchmarks.scenarios --sizes 25 50 100 200 [--periods] [--without links]
"""

from __future__ import annotations

import argparse
import random
import time
from collections.abc import Callable
from typing import Any

import pyomo.environ as pyo

from benchmarks.runners import solve_ppr


def _blend(block: Any, draw: Callable[[float, float], float]) -> Any:
    """Give a Block a pooling problem like Haverly's, and return its cost but for the sweet feed."""
    block.sour, block.sweet = pyo.Var(bounds=(0, 300)), pyo.Var(bounds=(0, 300))
    block.pooled, block.direct = (pyo.Var(range(2), bounds=(0, 300)) for _ in range(2))
    block.quality, block.rows = pyo.Var(bounds=(0.5, 3.5)), pyo.ConstraintList()
    outflow = sum(block.pooled.values())
    block.rows.add(block.sour + block.sweet == outflow)
    sulphur = draw(2.6, 3.4) * block.sour + draw(0.8, 1.2) * block.sweet
    block.rows.add(sulphur == block.quality * outflow)
    cost = 6 * block.sour + 10 * sum(block.direct.values())
    for k, (limit, demand, price) in enumerate([(2.5, 100, 10), (1.5, 200, 15)]):
        made = block.pooled[k] + block.direct[k]
        block.rows.add(block.quality * block.pooled[k] + 2 * block.direct[k] <= limit * made)
        block.rows.add(made <= demand * draw(0.6, 1.4))
        cost -= price * draw(0.9, 1.1) * made
    return cost


def two_stage(count: int) -> Any:
    """The pool's size and a contract for the direct feed are common to all scenarios."""
    m, draw, cost = pyo.ConcreteModel(), random.Random(0).uniform, 0
    m.size, m.contract = pyo.Var(bounds=(0, 300)), pyo.Var(domain=pyo.Binary)
    m.scenario = pyo.Block(range(count))
    for block in m.scenario.values():
        cost += _blend(block, draw) + draw(11, 16) * block.sweet
        block.rows.add(block.sour + block.sweet <= m.size)
        block.rows.add(sum(block.direct.values()) <= 300 * m.contract)
    m.cost = pyo.Objective(expr=8 * m.size**0.6 + 40 * m.contract + cost / count)
    return m


def periods(count: int) -> Any:
    """The sweet feed can be stored from one period to the next."""
    m, draw, cost = pyo.ConcreteModel(), random.Random(0).uniform, 0
    m.stock, m.period = pyo.Var(range(count + 1), bounds=(0, 120)), pyo.Block(range(count))
    m.stock[0].fix(0)
    for t, block in m.period.items():
        block.bought = pyo.Var(bounds=(0, draw(40, 120)))
        cost += _blend(block, draw) + draw(11, 18) * block.bought
        block.rows.add(m.stock[t + 1] == 0.95 * m.stock[t] + block.bought - block.sweet)
    m.cost = pyo.Objective(expr=cost)
    return m


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sizes", type=int, nargs="+", default=[25, 50, 100, 200])
    parser.add_argument("--periods", action="store_true")
    parser.add_argument("--without", nargs="+", default=[])
    parser.add_argument("--gap", type=float, default=0.01)
    parser.add_argument("--time-limit", type=float, default=60)
    parser.add_argument("--workers", type=int, default=1)
    arguments = parser.parse_args()
    options = {"time_limit": arguments.time_limit, "workers": arguments.workers}
    for size in arguments.sizes:
        m, start = (periods if arguments.periods else two_stage)(size), time.process_time()
        results = solve_ppr(m, arguments.without, rel_gap=arguments.gap, **options)
        found = f"value {results.incumbent_objective}, bound {results.objective_bound}"
        seconds = f"{time.process_time() - start:.1f} s of CPU here"
        print(f"{size:5}: {seconds}, {results.timing_info.wall_time:.1f} s in all; {found}")


if __name__ == "__main__":
    main()
