"""Prove the optimum of the paper's NLP, check the proof, and see a changed model refused."""

from pathlib import Path

import instances
import pyomo.environ as pyo

import pyomo_ppr

path = Path("paper_nlp.proof")
m = instances.build_model(instances.paper_nlp())
pyo.SolverFactory("ppr").solve(m, proof=path)
print(f"The solver found {pyo.value(m.objective):.8e}, and wrote {path.stat().st_size} bytes.")

# Whoever has the model and the file can do this, without trusting the solver.
m = instances.build_model(instances.paper_nlp())
theorem = pyomo_ppr.check(path, m)
print(f"Proven bound {theorem.bound:.8e}, with {len(theorem.assumptions)} assumptions.")

m.x[0].setub(600)
try:
    pyomo_ppr.check(path, m)
except pyomo_ppr.PPRError as error:
    print(error)
