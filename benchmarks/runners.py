"""Run one global solver on one instance: one thread, and the same gaps for all."""

from __future__ import annotations

import math
import time
from collections.abc import Callable
from functools import partial
from typing import Any

import pyomo.environ as pyo

from examples.instances import Instance, build_model, evaluate

REL_GAP, ABS_GAP = 1e-4, 1e-6

Run = dict[str, Any]


def _limits(item: dict[str, Any]) -> tuple[float, float]:
    lower, upper = item["lb"], item["ub"]
    return -math.inf if lower is None else lower, math.inf if upper is None else upper


def run_ppr(instance: Instance, limit: float, **options: Any) -> Run:
    """Time the whole ``solve`` call, which reads the Pyomo model."""
    from pyomo.contrib.solver.common.factory import SolverFactory

    import pyomo_ppr  # noqa: F401

    m = build_model(instance)
    start = time.perf_counter()
    results = SolverFactory("ppr").solve(
        m,
        time_limit=limit,
        rel_gap=REL_GAP,
        abs_gap=ABS_GAP,
        load_solutions=False,
        raise_exception_on_nonoptimal_result=False,
        **options,
    )
    seconds = time.perf_counter() - start
    point = None
    if results.incumbent_objective is not None:
        results.solution_loader.load_vars()
        point = [pyo.value(x, exception=False) or 0.0 for x in m.x.values()]
    return {
        "solved": results.termination_condition.name == "convergenceCriteriaSatisfied",
        "seconds": seconds,
        "bound": results.objective_bound,
        "point": point,
    }


def run_scip(instance: Instance, limit: float, flower: bool = False) -> Run:
    """Time ``optimize`` alone."""
    import pyscipopt

    m = pyscipopt.Model()
    m.hideOutput()
    m.setParams({"limits/time": limit, "limits/gap": REL_GAP, "limits/absgap": ABS_GAP})
    if flower:
        m.setParam("separating/flower/scanproduct", True)
    x = [
        m.addVar(lb=v["lb"], ub=v["ub"], vtype=v["type"][0].upper()) for v in instance["variables"]
    ]

    def total(terms: Any) -> Any:
        return pyscipopt.quicksum(evaluate([term], x) for term in terms)

    for row in instance["constraints"]:
        m.addCons(pyscipopt.ExprCons(total(row["terms"]), lhs=row["lb"], rhs=row["ub"]))
    objective = total(instance["objective"])
    if objective.degree() > 1:
        level = m.addVar(lb=None)
        m.addCons(objective <= level if instance["sense"] == "min" else objective >= level)
        objective = level
    m.setObjective(objective, "minimize" if instance["sense"] == "min" else "maximize")
    start = time.perf_counter()
    m.optimize()
    return {
        "seconds": time.perf_counter() - start,
        "solved": m.getStatus() in ("optimal", "gaplimit"),
        "bound": m.getDualbound(),
        "point": [m.getVal(v) for v in x] if m.getNSols() else None,
    }


def run_gurobi(instance: Instance, limit: float) -> Run:
    """Time ``optimize`` alone. A model past the licence's size is not run."""
    import gurobipy as gp

    settings = {"TimeLimit": limit, "MIPGap": REL_GAP, "MIPGapAbs": ABS_GAP}
    with gp.Env(params={"OutputFlag": 0, "Threads": 1, **settings}) as env, gp.Model(env=env) as m:
        x = [m.addVar(*_limits(v), vtype=v["type"][0].upper()) for v in instance["variables"]]

        def total(terms: Any) -> Any:
            body = gp.quicksum(evaluate([term], x) for term in terms if len(term[1]) <= 2)
            higher = [term for term in terms if len(term[1]) > 2]
            if not higher:
                return body
            level = m.addVar(-math.inf)
            m.addConstr(level == evaluate(higher, x) + body)
            return level

        for row in instance["constraints"]:
            body, (lower, upper) = total(row["terms"]), _limits(row)
            if lower == upper:
                m.addConstr(body == lower)
                continue
            if lower > -math.inf:
                m.addConstr(body >= lower)
            if upper < math.inf:
                m.addConstr(body <= upper)
        m.setObjective(total(instance["objective"]), 1 if instance["sense"] == "min" else -1)
        start = time.perf_counter()
        try:
            m.optimize()
        except gp.GurobiError as error:
            if error.errno != gp.GRB.Error.SIZE_LIMIT_EXCEEDED:
                raise
            return {"not_run": "too large for the licence"}
        return {
            "seconds": time.perf_counter() - start,
            "solved": m.Status == gp.GRB.OPTIMAL,
            "bound": getattr(m, "ObjBound", None),
            "point": [v.X for v in x] if m.SolCount else None,
        }


RUNNERS: dict[str, Callable[[Instance, float], Run]] = {
    "ppr": run_ppr,
    "scip": run_scip,
    "scip-flower": partial(run_scip, flower=True),
    "gurobi": run_gurobi,
    "ppr-hull": partial(run_ppr, method="hull"),
    "ppr-piecewise": partial(run_ppr, method="piecewise"),
}
