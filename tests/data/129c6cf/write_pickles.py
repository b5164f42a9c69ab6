"""Write the pickles that tests/test_compatibility_129c6cf.py opens.

    PYTHONPATH=RELEASE python tests/data/129c6cf/write_pickles.py

RELEASE is a checkout of commit 129c6cf. The files stand for what users of that release have on
their disks, so never write them again with newer code.
"""

import gzip
import pickle
from pathlib import Path

import cloudpickle
import pyomo.environ as pyo
from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.gdp import Disjunct, Disjunction

import pyomo_ppr


def plant(lifts=True):
    """A GDP whose optimum is 6.25 + 1 - 0.5 = 6.75, at x = y = 2.5 and z = 1 in ``large``.

    The best of ``small`` is 3 + 1. ``lifts`` adds slack rows with each kind of auxiliary.
    """
    m = pyo.ConcreteModel("plant")
    m.total = pyo.Param(initialize=5, mutable=True)
    m.x, m.y, m.z = pyo.Var(bounds=(1, 4)), pyo.Var(bounds=(1, 4)), pyo.Var(bounds=(0.5, None))
    m.area = pyomo_ppr.Multilinear(expr=m.x * m.y)
    m.cap = pyo.Constraint(expr=m.z <= 2)
    m.line = pyo.Constraint(expr=m.x + m.y <= m.total)
    m.small, m.large = Disjunct(), Disjunct()
    m.small.limit = pyo.Constraint(expr=m.x * m.y <= 3)
    m.large.limit = pyo.Constraint(expr=m.x * m.y >= 4)
    m.size = Disjunction(expr=[m.small, m.large])
    m.profit = pyo.Objective(
        expr=m.area + 2 - m.z + pyo.log(m.z) - 0.5 * m.large.binary_indicator_var,
        sense=pyo.maximize,
    )
    if not lifts:
        return m
    m.ratio = pyo.Constraint(expr=m.x / (m.y + m.z) <= 3)
    m.curves = pyo.Constraint(expr=pyo.exp(m.z) + pyo.sin(m.x) + m.y**0.6 <= 20)
    m.kinks = pyo.Constraint(expr=abs(m.x - m.y) + pyo.floor(m.z) <= 6)
    m.power = pyo.Constraint(expr=m.x**m.z <= 20)
    m.large.root = pyo.Constraint(expr=pyo.sqrt(m.x) <= 3)
    return m


def impossible():
    """xy is at most 4 where x + y <= 4 and x >= 0. The fixed k and the row ``idle`` are beside."""
    m = pyo.ConcreteModel("impossible")
    m.x, m.y, m.k = pyo.Var(bounds=(0, 9)), pyo.Var(bounds=(-9, 9)), pyo.Var(initialize=5)
    m.k.fix()
    m.line = pyo.Constraint(expr=m.x + m.y <= 4)
    m.area = pyo.Constraint(expr=m.x * m.y >= m.k)
    m.idle = pyo.Constraint(expr=m.x - m.y <= 30)
    return m


def transformed(name, lifts=True, **options):
    m = plant(lifts)
    relaxation = pyo.TransformationFactory(f"gdp.multilinear_{name}")
    token = relaxation.apply_to(m, functions="relax", **options)
    return {"model": m, "token": token}


def solved(recovered=False):
    m = transformed("ppr", lifts=False)["model"]
    pyo.TransformationFactory("gdp.bigm").apply_to(m)
    SolverFactory("highs").solve(m)
    if recovered:
        pyo.TransformationFactory("gdp.multilinear_edge_recovery").apply_to(m)
        return {"model": m}
    return {"model": m, "report": pyomo_ppr.report(m)}


def solved_by(solver, **options):
    m = plant()
    m.dual, m.rc = (pyo.Suffix(direction=pyo.Suffix.IMPORT) for _ in range(2))
    return {"model": m, "results": solver.solve(m, pool_size=3, rel_gap=1e-6, **options)}


def refined():
    content = transformed("ppr", partitions=1)
    return {**content, "result": pyomo_ppr.refine(content["model"], progress=False)}


def explained():
    m = impossible()
    return {"model": m, "conflict": pyomo_ppr.explain(m)}


def contents():
    formulations = ["ppr", "ppr+strengthen"]
    return {
        "ppr_strengthened": transformed("ppr", strengthen=True),
        "ppr_tightened": transformed("ppr", tighten_bounds=True, encoding="log"),
        "hull": transformed("hull"),
        "recursive": transformed("recursive", strengthen=True, grouping="balanced"),
        "disjunction": transformed("disjunction", partitions=1),
        "recovery": transformed("edge_recovery", lifts=False, edges="grid"),
        "solved": solved(),
        "recovered": solved(recovered=True),
        "results": solved_by(SolverFactory("ppr"), load_solutions=False),
        "results_cloudpickle": solved_by(SolverFactory("ppr"), load_solutions=False),
        "results_legacy": solved_by(pyo.SolverFactory("ppr")),
        "comparison": pyomo_ppr.compare(plant(False), formulations, (1, 2), progress=False),
        "refinement": refined(),
        "conflict": explained(),
    }


def main():
    print("Writing with", Path(pyomo_ppr.__file__).parent)
    for name, content in contents().items():
        data = (cloudpickle if name.endswith("cloudpickle") else pickle).dumps(content)
        Path(__file__).with_name(f"{name}.pickle.gz").write_bytes(gzip.compress(data, mtime=0))


if __name__ == "__main__":
    main()
