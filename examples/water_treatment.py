"""Choose a technology for each of two treatment stages, and how much water bypasses it.

Each technology is a Disjunct with its own ranges of flow and removal. Products relaxed inside
the Disjunct use those ranges. The example measures what that gains over relaxing after gdp.bigm.
"""

import bracket
import pyomo.environ as pyo
from pyomo.gdp import Disjunct, Disjunction

WATER, INLET, LIMIT = 100, 400, 45  # t/h, ppm, ppm
STAGES = (1, 2)
TECHNOLOGIES = {  # flow in t/h, share removed, fixed cost, cost of flow times removal
    "settler": ((60, 100), (0.30, 0.50), 40, 1.6),
    "bioreactor": ((30, 80), (0.65, 0.85), 110, 2.4),
    "membrane": ((10, 50), (0.92, 0.99), 150, 4.5),
}

m = pyo.ConcreteModel("water treatment")
m.ppm = pyo.Var(STAGES, bounds=(0, INLET))
m.ppm[2].setub(LIMIT)
m.treated = pyo.Var(STAGES, bounds=(0, WATER))
m.removal = pyo.Var(STAGES, bounds=(0, 1))
m.cost = pyo.Var(STAGES, bounds=(0, 600))
m.unit = Disjunct(STAGES, TECHNOLOGIES)
for (stage, name), unit in m.unit.items():
    flows, removals, fixed, rate = TECHNOLOGIES[name]
    inlet = INLET if stage == 1 else m.ppm[stage - 1]
    cleaned = m.treated[stage] * m.removal[stage]
    unit.flow = pyo.Constraint(expr=(flows[0], m.treated[stage], flows[1]))
    unit.removal = pyo.Constraint(expr=(removals[0], m.removal[stage], removals[1]))
    unit.balance = pyo.Constraint(expr=WATER * m.ppm[stage] == (WATER - cleaned) * inlet)
    unit.cost = pyo.Constraint(expr=m.cost[stage] == fixed + rate * cleaned)
m.choose = Disjunction(STAGES, rule=lambda m, s: [m.unit[s, name] for name in TECHNOLOGIES])
m.no_fouling = pyo.LogicalConstraint(expr=~m.unit[1, "membrane"].indicator_var)
m.total = pyo.Objective(expr=sum(m.cost.values()))

print("Cost in k$ a year")
flattened = pyo.TransformationFactory("gdp.bigm").create_using(m)
for count in (1, 2, 4):
    bracket.bracket(flattened, f"partitions={count}, after gdp.bigm", partitions=count)
    bracket.bracket(m, f"partitions={count}, in the Disjuncts", partitions=count)
bracket.optimise(m)
for (stage, name), unit in m.unit.items():
    if unit.indicator_var.value:
        print(
            f"stage {stage}: {name}, {m.treated[stage].value:.1f} t/h treated, "
            f"{m.ppm[stage].value:.1f} ppm out"
        )
