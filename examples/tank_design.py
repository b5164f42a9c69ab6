"""Size a row of identical open tanks, and choose how many, at the least cost.

The volume, count·length·width·depth, has degree 4, and one of its factors is an integer.
"""

import bracket
import pyomo.environ as pyo

VOLUME, PLOT = 2600, 700  # m³, m²
FLOOR, WALL, MIXER = 0.12, 0.045, 14  # k$/m², k$/m² for each m of depth, k$ a tank

m = pyo.ConcreteModel("tank design")
m.count = pyo.Var(domain=pyo.Integers, bounds=(2, 6))
m.length = pyo.Var(bounds=(8, 24))
m.width = pyo.Var(bounds=(4, 10))
m.depth = pyo.Var(bounds=(2.5, 6))
m.floor = pyo.Expression(expr=m.count * m.length * m.width)
m.volume = pyo.Constraint(expr=m.floor * m.depth >= VOLUME)
m.plot = pyo.Constraint(expr=m.floor <= PLOT)
m.plug_flow = pyo.Constraint(expr=m.length / m.width >= 2.5)
# Neighbours share a long wall, and a wall's thickness grows with its depth.
m.walls = pyo.Expression(expr=(m.count + 1) * m.length + 2 * m.count * m.width)
m.cost = pyo.Objective(expr=FLOOR * m.floor + WALL * m.walls * m.depth**2 + MIXER * m.count)

print("Cost in k$")
for count in (1, 2, 4):
    bracket.bracket(m, f"partitions={count}", partitions=count)
bracket.optimise(m)
print(
    f"{m.count.value:.0f} tanks of {m.length.value:.2f} x {m.width.value:.2f} x "
    f"{m.depth.value:.2f} m"
)
