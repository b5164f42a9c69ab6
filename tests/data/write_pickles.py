"""Write the pickles that tests/test_compatibility.py opens.

    PYTHONPATH=RELEASE python tests/data/write_pickles.py

RELEASE is a checkout of commit 1cd701f. The files stand for what users of that release have on
their disks, so never write them again with newer code.
"""

import contextlib
import gzip
import pickle
from pathlib import Path

import cloudpickle
import pyomo.environ as pyo
from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.gdp import Disjunct, Disjunction

import pyomo_ppr


def design():
    """A GDP whose optimum is 6.25 + 4 - 0.5 = 9.75, at x = y = 2.5 and z = 2 in ``large``.

    It has a registered term, a quotient, a power, a lifted sum, a mutable Param, and a factor whose
    bound is inferred.
    """
    m = pyo.ConcreteModel("design")
    m.total = pyo.Param(initialize=5, mutable=True)
    m.x, m.y, m.z = pyo.Var(bounds=(1, 4)), pyo.Var(bounds=(1, 4)), pyo.Var(bounds=(1, None))
    m.area = pyomo_ppr.Multilinear(expr=m.x * m.y)
    m.cap = pyo.Constraint(expr=m.z <= 2)
    m.line = pyo.Constraint(expr=m.x + m.y <= m.total)
    m.ratio = pyo.Constraint(expr=m.x / (m.y + m.z) <= 3)
    m.small, m.large = Disjunct(), Disjunct()
    m.small.limit = pyo.Constraint(expr=m.x * m.y <= 3)
    m.large.limit = pyo.Constraint(expr=m.x * m.y >= 4)
    m.size = Disjunction(expr=[m.small, m.large])
    m.profit = pyo.Objective(
        expr=m.area + m.z**2 - 0.5 * m.large.binary_indicator_var, sense=pyo.maximize
    )
    return m


def transformed(name, native=None, solved=False, recovered=False, **options):
    """Return the model at some stage, with the token that undoes the relaxation."""
    m = design()
    token = pyo.TransformationFactory(f"gdp.multilinear_{name}").apply_to(m, **options)
    if native:
        pyo.TransformationFactory(f"gdp.{native}").apply_to(m)
    if solved:
        SolverFactory("highs").solve(m)
    if recovered:
        pyo.TransformationFactory("gdp.multilinear_edge_recovery").apply_to(m)
    return {"model": m, "token": token}


def solved_by(solver, **options):
    m = design()
    return {"model": m, "results": solver.solve(m, **options)}


def contents():
    solved = transformed("ppr", "bigm", solved=True)
    return {
        "ppr": transformed("ppr", linking=True),
        "ppr_log": transformed("ppr", encoding="log", partitions=4),
        "ppr_incremental": transformed("ppr", encoding="incremental", tighten_bounds=True),
        "hull": transformed("hull"),
        "recursive": transformed("recursive", grouping="balanced"),
        "disjunction": transformed("disjunction"),
        "recovery": transformed("edge_recovery", edges="grid"),
        "after_hull": transformed("ppr", "hull"),
        "solved": {**solved, "report": pyomo_ppr.report(solved["model"])},
        "recovered": transformed("ppr", "bigm", solved=True, recovered=True),
        "results": solved_by(SolverFactory("ppr"), load_solutions=False),
        "results_cloudpickle": solved_by(SolverFactory("ppr"), load_solutions=False),
        "results_legacy": solved_by(pyo.SolverFactory("ppr")),
        "comparison": pyomo_ppr.compare(design(), ["ppr", "hull"], (1, 2), progress=False),
    }


def dumps(content, library):
    """Pyomo's lazy options change their class when first pickled, which spoils that attempt."""
    for _ in range(10):
        with contextlib.suppress(pickle.PicklingError):
            return library.dumps(content)
    return library.dumps(content)


def main():
    print("Writing with", Path(pyomo_ppr.__file__).parent)
    for name, content in contents().items():
        data = dumps(content, cloudpickle if name.endswith("cloudpickle") else pickle)
        Path(__file__).with_name(f"{name}.pickle.gz").write_bytes(gzip.compress(data, mtime=0))


if __name__ == "__main__":
    main()
