"""Run one global solver on one instance: one thread, and the same gaps for all."""

from __future__ import annotations

import math
import operator
import re
import sys
import tempfile
import time
from collections.abc import Callable, Sequence
from functools import partial
from numbers import Real
from pathlib import Path
from typing import Any, NamedTuple

import pyomo.environ as pyo
from pyomo.contrib.solver.common.factory import SolverFactory

from benchmarks.reformulate import reformulate
from examples.instances import Instance, Terms, build_model, evaluate, operate, point_of, starts
from examples.journal import Run

REL_GAP, ABS_GAP = 1e-4, 1e-6


def _limits(item: dict[str, Any]) -> tuple[float, float]:
    lower, upper = item["lb"], item["ub"]
    return -math.inf if lower is None else lower, math.inf if upper is None else upper


def _degree(term: list[Any]) -> float:
    """Return the degree of a product of variables, and infinity for any other term."""
    return len(term[1]) if all(isinstance(factor, int) for factor in term[1]) else math.inf


def solve_ppr(
    m: Any, without: Sequence[str] = (), debug_point: Sequence[float] | None = None, **options: Any
) -> Any:
    """Return our results on a model of ``build_model``, whatever the status, and load nothing."""
    import pyomo_ppr  # noqa: F401

    solver = SolverFactory("ppr")
    if without or debug_point is not None:
        from pyomo_ppr.frontend.interface import probed_solver

        pairs = None if debug_point is None else list(zip(m.by_position, debug_point, strict=True))
        solver = probed_solver(debug=pairs, without=without)
    return solver.solve(
        m, load_solutions=False, raise_exception_on_nonoptimal_result=False, **options
    )


class Proven(NamedTuple):
    """A solve's results, and its checked theorem if a proof was written."""

    results: Any
    theorem: Any = None
    checking: float = 0.0  # seconds
    size: int = 0


def prove(m: Any, solve: Callable[..., Any] = solve_ppr, **options: Any) -> Proven:
    """Solve with a proof and check it. Raise AssertionError if it is not as the solve said."""
    import pyomo_ppr

    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "proof.gz")
        results = solve(m, proof=path, **options)
        if results.extra_info.proof_bound is None:
            assert not path.exists(), "there is a proof, but the results deny it"
            return Proven(results)
        start = time.process_time()
        try:
            theorem = pyomo_ppr.check(path, m, quiet=True)
        except pyomo_ppr.PPRError as error:
            raise AssertionError(str(error)) from None
        assert theorem.bound == results.extra_info.proof_bound, "the proof shows another bound"
        return Proven(results, theorem, time.process_time() - start, path.stat().st_size)


def run_ppr(
    instance: Instance, limit: float, big_m: bool = False, proof: bool = False, **options: Any
) -> Run:
    """Time the whole ``solve`` call, which reads the Pyomo model, and the check of any proof."""
    import pyomo_ppr  # noqa: F401

    m = build_model(instance)
    if big_m:
        pyo.TransformationFactory("gdp.bigm").apply_to(m)
    start = time.perf_counter()
    options |= {"time_limit": limit, "rel_gap": REL_GAP, "abs_gap": ABS_GAP}
    results = prove(m, **options).results if proof else solve_ppr(m, **options)
    seconds = time.perf_counter() - start
    point = None
    if results.incumbent_objective is not None:
        results.solution_loader.load_vars()
        point = point_of(m)
    history = results.extra_info.history
    return {
        "solved": results.termination_condition.name == "convergenceCriteriaSatisfied",
        "status": results.termination_condition.name,
        "seconds": seconds,
        "first_point": next((e.seconds for e in history if e.incumbent is not None), None),
        "first_bound": next((e.seconds for e in history if e.bound is not None), None),
        "nodes": results.extra_info.nodes,
        "bound": results.objective_bound,
        "point": point,
    }


def run_release(folder: Path, instance: Instance, limit: float) -> Run:
    """Run the ``pyomo_ppr`` of another checkout, in a process that has imported none yet."""
    sys.path.insert(0, str(folder))
    import pyomo_ppr

    if folder.resolve() not in Path(pyomo_ppr.__file__).resolve().parents:
        raise RuntimeError(f"{pyomo_ppr.__file__} was imported in place of the one in {folder}")
    return run_ppr(instance, limit)


def scip_factor(name: str, *arguments: Any) -> Any:
    """Build a factor as an expression tree, which PySCIPOpt does not multiply out."""
    import pyscipopt

    if all(isinstance(argument, Real) for argument in arguments):
        return operate(name, *arguments)
    first, *rest = arguments
    if name == "pow" and not isinstance(rest[0], Real):
        logarithm = scip_factor("log", first)
        return pyscipopt.exp(rest[0] * logarithm)
    if name == "div" and isinstance(rest[0], Real):
        return first / rest[0]
    first = pyscipopt.scip.buildGenExprObj(first)
    if name == "log10":
        return pyscipopt.log(first) / math.log(10)
    if name in ("sum", "div", "pow", "abs"):
        return operate(name, first, *rest)
    return getattr(pyscipopt, name)(first)


def run_scip(instance: Instance, limit: float, flower: bool = False, gdp: str = "bigm") -> Run:
    """Time ``optimize`` alone, after Pyomo has reformulated any disjunctions."""
    import pyscipopt

    size, given = len(instance["variables"]), starts(instance)
    instance = reformulate(instance, gdp)
    m = pyscipopt.Model()
    m.hideOutput()
    m.setParams({"limits/time": limit, "limits/gap": REL_GAP, "limits/absgap": ABS_GAP})
    if flower:
        m.setParam("separating/flower/scanproduct", True)
    x = [
        m.addVar(lb=v["lb"], ub=v["ub"], vtype=v["type"][0].upper()) for v in instance["variables"]
    ]

    def total(terms: Terms) -> Any:
        polynomial = pyscipopt.quicksum(evaluate([t], x) for t in terms if _degree(t) < math.inf)
        others = [term for term in terms if _degree(term) == math.inf]
        return polynomial + evaluate(others, x, scip_factor) if others else polynomial

    for row in instance["constraints"]:
        m.addCons(pyscipopt.ExprCons(total(row["terms"]), lhs=row["lb"], rhs=row["ub"]))
    objective = total(instance["objective"])
    if any(_degree(term) > 1 for term in instance["objective"]):
        level = m.addVar(lb=None)
        m.addCons(objective <= level if instance["sense"] == "min" else objective >= level)
        objective = level
    m.setObjective(objective, "minimize" if instance["sense"] == "min" else "maximize")
    if given:
        partial_point = m.createPartialSol()
        for position, level in given.items():
            m.setSolVal(partial_point, x[position], level)
        m.addSol(partial_point)
    start = time.perf_counter()
    m.optimize()
    return {
        "seconds": time.perf_counter() - start,
        "solved": m.getStatus() in ("optimal", "gaplimit"),
        "bound": m.getDualbound(),
        "point": [m.getVal(v) for v in x[:size]] if m.getNSols() else None,
    }


def run_gurobi(instance: Instance, limit: float) -> Run:
    """Time ``optimize`` alone, after ``gdp.bigm``. A model past the licence's size is not run."""
    import gurobipy as gp

    size, given = len(instance["variables"]), starts(instance)
    instance = reformulate(instance, "bigm")
    settings = {"TimeLimit": limit, "MIPGap": REL_GAP, "MIPGapAbs": ABS_GAP}
    with gp.Env(params={"OutputFlag": 0, "Threads": 1, **settings}) as env, gp.Model(env=env) as m:
        x = [m.addVar(*_limits(v), vtype=v["type"][0].upper()) for v in instance["variables"]]
        for position, level in given.items():
            x[position].Start = level

        def variable_for(expression: Any) -> Any:
            level = m.addVar(-math.inf)
            m.addConstr(level == expression)
            return level

        def factor(name: str, *arguments: Any) -> Any:
            if name in ("sum", "div") or all(isinstance(a, Real) for a in arguments):
                return operate(name, *arguments)
            if name == "abs":
                return variable_for(gp.abs_(variable_for(arguments[0])))
            if name == "pow":
                return operator.pow(*arguments)
            return getattr(gp.nlfunc, name)(*arguments)

        def total(terms: Terms) -> Any:
            parts = [evaluate([term], x, factor) for term in terms]
            body = gp.quicksum(part for part in parts if not isinstance(part, gp.NLExpr))
            higher = [part for part in parts if isinstance(part, gp.NLExpr)]
            return variable_for(sum(higher) + body) if higher else body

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
            "point": [v.X for v in x[:size]] if m.SolCount else None,
        }


_PEERS: dict[str, Callable[..., Run]] = {
    "scip": run_scip,
    "scip-flower": partial(run_scip, flower=True),
    "scip-hull": partial(run_scip, gdp="hull"),
    "gurobi": run_gurobi,
}
_OURS = re.compile(
    r"ppr(-(?P<method>hull|piecewise))?(?P<bigm>-bigm)?(-workers-(?P<workers>\d+))?"
    r"(?P<proof>-proof)?(-debug)?(-without-(?P<without>.+))?"
)


def find_runner(name: str, release: Path | None = None) -> Callable[..., Run]:
    """Return the function of an instance and a time limit that a solver's name stands for."""
    if name in _PEERS:
        return _PEERS[name]
    if name == "release":
        if release is None or not (release / "pyomo_ppr").is_dir():
            raise ValueError("--release must name a folder that holds pyomo_ppr")
        return partial(run_release, release)
    if not (match := _OURS.fullmatch(name)):
        raise ValueError(f"there is no solver '{name}'; see --help")
    options: dict[str, Any] = {"big_m": bool(match["bigm"])}
    if match["method"]:
        options["method"] = match["method"]
    if match["proof"]:
        options["proof"] = True
    if match["workers"]:
        options["workers"] = int(match["workers"])
    if match["without"]:
        options["without"] = match["without"].split(",")
    return partial(run_ppr, **options)
