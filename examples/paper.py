"""What Tables 1 and 2 share: the paper's NLP, its four relaxations, and its gaps."""

from __future__ import annotations

import argparse
from typing import Any

import backend
import instances
import pyomo.environ as pyo

import pyomo_ppr

NLP = instances.paper_nlp()
OPTIMUM = NLP["optimum"]
RELAXATIONS = {
    "PPR": ("gdp.multilinear_ppr", {}),
    "(a(bc))d": ("gdp.multilinear_recursive", {"grouping": ((0, (1, 2)), 3)}),
    "((ab)c)d": ("gdp.multilinear_recursive", {"grouping": "left"}),
    "a(b(cd))": ("gdp.multilinear_recursive", {"grouping": "right"}),
}
PARTITIONS = (2, 4, 6, 8, 10, 12)


def arguments(description: str) -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--partitions", type=int, nargs="+", choices=PARTITIONS, default=PARTITIONS)
    parser.add_argument("--time-limit", type=float, default=300.0, help="seconds for each MILP")
    return parser.parse_args()


def relaxed(name: str, partitions: int) -> pyo.ConcreteModel:
    """Return the NLP under one of the `RELAXATIONS`, not yet solved."""
    m = instances.build_model(NLP)
    transformation, options = RELAXATIONS[name]
    pyo.TransformationFactory(transformation).apply_to(m, partitions=partitions, **options)
    return m


def recover(m: Any, time_limit: float, **options: Any) -> tuple[float | None, backend.Solved]:
    """Return (OPT - LB) / LB in percent for a recovered point, and leave ``m`` relaxed."""
    recovery = pyo.TransformationFactory("gdp.multilinear_edge_recovery")
    token = recovery.apply_to(m, **options)
    solved = backend.solve(m, time_limit)
    point = pyomo_ppr.report(m)
    recovery.apply_to(m, reverse=token)
    found = solved.has_point and point.feasible
    return 100 * (OPTIMUM - point.objective) / point.objective if found else None, solved


def cell(gap: float | None, solved: backend.Solved) -> str:
    """Format a gap as the paper does. A star marks a MILP that met the time limit."""
    if gap is None:
        return "none"
    return (f"{gap:.0e}" if 1e-7 < gap < 0.005 else f"{abs(gap):.2f}") + "*" * (not solved.finished)
