"""Solve a model with the installed package, and check which core it runs.

python .ci/try_install.py compiled|interpreted
"""

import io
import math
import sys

import pyomo.environ as pyo
from pyomo.contrib.solver.common.factory import SolverFactory

import pyomo_ppr

m = pyo.ConcreteModel()
m.x = pyo.Var([1, 2, 3], bounds=(0, 10))
m.total = pyo.Constraint(expr=sum(m.x.values()) <= 24)
m.volume = pyo.Objective(expr=m.x[1] * m.x[2] * pyo.sqrt(m.x[3]) ** 2, sense=pyo.maximize)
log = io.StringIO()
results = SolverFactory("ppr").solve(m, tee=[log])
assert math.isclose(results.objective_bound, 512, rel_tol=2e-4), log.getvalue()
assert f"core: {sys.argv[1]}" in log.getvalue(), log.getvalue()
print(f"{pyomo_ppr.__file__} works, {sys.argv[1]}")
