"""Draw the set that functions="relax" puts in place of the graph of x·exp(-x).

Each edge of it is found by solving the relaxation with x held at one value.
"""

import sys

import numpy as np
import pyomo.environ as pyo
from matplotlib.figure import Figure

import pyomo_ppr  # noqa: F401

REACH = 4.0


def edges(partitions: int, points: np.ndarray) -> np.ndarray:
    """Return the least and the greatest relaxed value at each point."""
    m = pyo.ConcreteModel()
    m.x, m.w = pyo.Var(bounds=(0, REACH)), pyo.Var()
    m.at, m.sign = (pyo.Param(initialize=1.0, mutable=True) for _ in range(2))
    m.graph = pyo.Constraint(expr=m.w == m.x * pyo.exp(-m.x))
    m.height = pyo.Objective(expr=m.sign * m.w)
    relaxation = pyo.TransformationFactory("gdp.multilinear_ppr")
    relaxation.apply_to(m, partitions=partitions, functions="relax")
    m.hold = pyo.Constraint(expr=m.x == m.at)
    solver, found = pyo.SolverFactory("highs"), []
    for m.sign.value in (1, -1):
        for m.at.value in points.tolist():
            solver.solve(m)
            found.append(m.w.value)
    return np.reshape(found, (2, -1))


figure = Figure(figsize=(10.5, 3.0), layout="constrained")
points, fine = np.linspace(0, REACH, 49), np.linspace(0, REACH, 200)
for ax, partitions in zip(figure.subplots(1, 3, sharey=True), (2, 4, 8), strict=True):
    low, high = edges(partitions, points)
    width, breakpoints = (high - low).max(), np.linspace(0, REACH, partitions + 1)
    ax.fill_between(points, low, high, alpha=0.35, linewidth=0)
    ax.plot(fine, fine * np.exp(-fine), color="black", linewidth=1)
    ax.plot(breakpoints, breakpoints * np.exp(-breakpoints), "o", color="C0", markersize=4)
    ax.set(xlabel="x", title=f"partitions={partitions}: up to {width:.3f} wide")
    print(f"partitions={partitions}: up to {width:.3f} wide")
figure.axes[0].set_ylabel("x·exp(−x)")
path = sys.argv[1] if len(sys.argv) > 1 else "enclosure.png"
figure.savefig(path, dpi=90)
print(f"Wrote {path}")
