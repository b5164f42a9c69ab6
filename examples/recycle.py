"""A reactor, a separator and a recycle with a purge, as a flowsheet is usually written.

Only the three decisions have ranges. The flows follow from the balances, and nothing but the cost
keeps the recycle and the reactor from growing. So the relaxation needs a cutoff: the cost of any
design that works, here the one in use.
"""

import backend
import pyomo.environ as pyo

import pyomo_ppr

PRODUCT, INERT_SHARE = 50, 0.04  # kmol/h of B to make from A, and the inert's share of the feed
RECOVERY = 0.97  # of the A that is left, which the separator sends back with all the inert
KNOWN_COST = 800  # k$ a year, of the design in use

m = pyo.ConcreteModel("recycle")
m.temperature = pyo.Var(bounds=(330, 420))  # K
m.purge = pyo.Var(bounds=(0, 1))  # share of the recycle
m.conversion = pyo.Var(bounds=(0, 1))  # of A, in one pass
m.feed = pyo.Var(within=pyo.NonNegativeReals)
m.inlet = pyo.Var(["A", "inert"], within=pyo.NonNegativeReals)
m.overhead = pyo.Var(["A", "inert"], within=pyo.NonNegativeReals)
m.volume = pyo.Var(within=pyo.NonNegativeReals)  # m³
m.rate_constant = pyo.Var()  # kmol/h/m³, at pure A

fed = {"A": (1 - INERT_SHARE) * m.feed, "inert": INERT_SHARE * m.feed}
m.mixer = pyo.Constraint(
    ["A", "inert"], rule=lambda m, c: m.inlet[c] == fed[c] + (1 - m.purge) * m.overhead[c]
)
throughput = m.inlet["A"] + m.inlet["inert"]
m.output = pyo.Constraint(expr=m.conversion * m.inlet["A"] == PRODUCT)
m.arrhenius = pyo.Constraint(expr=m.rate_constant == 2e6 * pyo.exp(-4200 / m.temperature))
m.reactor = pyo.Constraint(
    expr=m.volume * m.rate_constant * (m.inlet["A"] - PRODUCT) / throughput == PRODUCT
)
m.separator = pyo.Constraint(expr=m.overhead["A"] == RECOVERY * (m.inlet["A"] - PRODUCT))
m.inert = pyo.Constraint(expr=m.overhead["inert"] == m.inlet["inert"])
m.cost = pyo.Objective(
    expr=9 * m.feed + 60 * m.volume**0.6 + 0.012 * throughput * (m.temperature - 300)
)

relaxation = pyo.TransformationFactory("gdp.multilinear_ppr")
try:
    relaxation.create_using(m, functions="relax")
except pyomo_ppr.PPRError as error:
    print(f"With no cutoff: {error}")

print("Cost in k$ a year")
for count in (1, 3):
    milp = relaxation.create_using(m, functions="relax", partitions=count, cutoff=KNOWN_COST)
    print(f"partitions={count}, cutoff={KNOWN_COST}: at least {backend.solve(milp).bound:.2f}")

results = pyo.SolverFactory("ppr").solve(m, options={"cutoff": KNOWN_COST})
print(f"global solver: at least {results.problem.lower_bound:.2f}, and {m.cost():.2f} at")
print(
    f"  {m.temperature.value:.0f} K, {m.volume.value:.1f} m3, conversion {m.conversion.value:.2f}, "
    f"purge {m.purge.value:.2f}"
)
