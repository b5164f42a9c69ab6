"""How the error of functions="relax" falls as nested grids are doubled.

python -m benchmarks.enclosures

The error is the largest distance from the graph that the MILP allows, over the intervals' middles.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable
from typing import Any

import numpy as np
import pyomo.environ as pyo

import pyomo_ppr  # noqa: F401
from benchmarks.summary import markdown

PARTITIONS = (4, 8, 16, 32, 64)
FUNCTIONS: dict[str, tuple[Callable[[Any], Any], float, float]] = {
    "exp(x)": (pyo.exp, 0, 2),
    "log(x)": (pyo.log, 1, 4),
    "x^0.6": (lambda x: x**0.6, 1, 4),
    "sin(x)": (pyo.sin, 0, 6),
    "x·log(x)": (lambda x: x * pyo.log(x), 1, 4),
    "exp(-1/x)": (lambda x: pyo.exp(-1 / x), 1, 3),
}


def error(function: Callable[[Any], Any], lower: float, upper: float, partitions: int) -> float:
    m = pyo.ConcreteModel()
    m.x, m.w = pyo.Var(bounds=(lower, upper)), pyo.Var()
    m.at, m.sign = pyo.Param(mutable=True, initialize=lower), pyo.Param(mutable=True, initialize=1)
    m.graph = pyo.Constraint(expr=m.w == function(m.x))
    m.objective = pyo.Objective(expr=m.sign * m.w)
    relaxation = pyo.TransformationFactory("gdp.multilinear_ppr")
    relaxation.apply_to(m, partitions=partitions, functions="relax")
    m.place = pyo.Constraint(expr=m.x == m.at)
    solver, errors = pyo.SolverFactory("highs"), []
    middles = np.linspace(lower, upper, 2 * partitions + 1)[1::2].tolist()
    for m.at.value, m.sign.value in itertools.product(middles, (1, -1)):
        solver.solve(m, options={"mip_rel_gap": 0})
        errors.append(abs(m.w.value - function(m.at.value)))
    return max(errors)


def main() -> None:
    rows = []
    for name, (function, lower, upper) in FUNCTIONS.items():
        errors = [error(function, lower, upper, n) for n in PARTITIONS]
        falls = [f"{coarse / fine:.2f}" for coarse, fine in itertools.pairwise(errors)]
        rows.append([f"{name} on [{lower}, {upper}]", f"{errors[0]:.2g}", *falls])
    steps = [f"Fall to {n}" for n in PARTITIONS[1:]]
    print(markdown(("Function", f"Error at {PARTITIONS[0]} partitions", *steps), rows))


if __name__ == "__main__":
    main()
