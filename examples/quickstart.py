"""A proven bound, a feasible point, a refined bound and the global optimum of the paper's NLP."""

import backend
import pyomo.environ as pyo

import pyomo_ppr


def paper_nlp() -> pyo.ConcreteModel:
    m = pyo.ConcreteModel()
    bounds = {1: (100, 500), 2: (1000, 2000), 3: (1000, 2000)}
    x = m.x = pyo.Var(range(1, 9), bounds=lambda _, i: bounds.get(i, (10, 100)))
    m.budget = pyo.Constraint(
        expr=100 * x[1] - x[2] - x[3] + 833 * x[4] + 95 * x[5] + x[6] - x[7] + 100 * x[8] <= 50000
    )
    m.objective = pyo.Objective(
        expr=sum(x[i] * x[i + 1] * x[i + 2] * x[i + 3] for i in (1, 3, 5)), sense=pyo.maximize
    )
    return m


m = paper_nlp()
pyo.TransformationFactory("gdp.multilinear_ppr").apply_to(m, partitions=4)
relaxed = backend.solve(m)
print(f"Upper bound     {relaxed.bound:.8e}  (4 partitions, solved by {relaxed.solver})")

pyo.TransformationFactory("gdp.multilinear_edge_recovery").apply_to(m)
recovered = backend.solve(m)
point = pyomo_ppr.report(m)
assert point.feasible
print(f"Feasible value  {point.objective:.8e}  (edge recovery, solved by {recovered.solver})")

m = paper_nlp()
pyo.TransformationFactory("gdp.multilinear_ppr").apply_to(m, partitions=1)
refined = pyomo_ppr.refine(m, rel_gap=1e-4, progress=False)
print(f"Refined bound   {refined.bound:.8e}  ({refined.rounds[-1].variables} columns)")

m = paper_nlp()
results = pyo.SolverFactory("ppr").solve(m)
print(f"Global optimum  {pyo.value(m.objective):.8e}  (at most {results.problem.upper_bound:.8e})")
