"""Bracket a model's optimum between a relaxation's bound and a recovered point."""

from __future__ import annotations

from typing import Any

import backend
import pyomo.environ as pyo

import pyomo_ppr


def bracket(model: Any, label: str, **options: Any) -> None:
    """Print the bound, the feasible value and the gap. The model is left as it is."""
    m = pyo.TransformationFactory("gdp.multilinear_ppr").create_using(model, **options)
    pyo.TransformationFactory("gdp.bigm").apply_to(m)
    relaxed = backend.solve(m, 60)
    pyo.TransformationFactory("gdp.multilinear_edge_recovery").apply_to(m, edges="grid")
    found = backend.solve(m, 60).has_point and (point := pyomo_ppr.report(m)).feasible
    print_line(label, relaxed.bound, point.objective if found else None, relaxed.solver)


def optimise(m: Any) -> None:
    """Print the global solver's line, and leave its point in the model."""
    problem = pyo.SolverFactory("ppr").solve(m, time_limit=60).problem
    objective = next(m.component_data_objects(pyo.Objective, active=True))
    bound = problem.upper_bound if objective.sense == pyo.maximize else problem.lower_bound
    print_line("global solver", bound, pyo.value(objective), "ppr")


def print_line(label: str, bound: float, value: float | None, solver: str) -> None:
    if value is None:
        found = "no feasible edge"
    else:
        found = f"feasible {value:9.2f}  gap {abs(bound - value) / abs(value):7.2%}"
    print(f"{label:<32}bound {bound:9.2f}  {found}  ({solver})")
