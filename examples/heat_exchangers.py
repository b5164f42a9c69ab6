"""Design a train of heat exchangers that preheats a feed, at the least cost a year.

The feed passes three hot streams in turn, and steam does the rest. Each exchanger is a Disjunct:
if it is built, its area follows from the log-mean temperature difference, and its cost from
area**0.6. Heat that a hot stream keeps goes to cooling water.
"""

import bracket
import pyomo.environ as pyo
from pyomo.gdp import Disjunct, Disjunction

import pyomo_ppr

FEED, INLET, OUTLET = 30, 300, 450  # kW/K, K, K
STEAM, STEAM_TRANSFER = 480, 1.2  # K, kW/(m² K)
HOT = {  # kW/K, inlet in K, target in K, transfer coefficient in kW/(m² K)
    "naphtha": (10, 355, 320, 0.5),
    "kerosene": (18, 420, 330, 0.6),
    "gas oil": (22, 470, 350, 0.4),
}
APPROACH, LEAST_DUTY = 5, 100  # K, kW
FIXED, AREA_COST = 9, 1.2  # k$ a year: for each exchanger, and per area**0.6
STEAM_COST, WATER_COST = 0.08, 0.015  # k$ a year per kW
UNITS = [*HOT, "steam"]

m = pyo.ConcreteModel("heat exchangers")
m.duty = pyo.Var(UNITS, bounds=(0, FEED * (OUTLET - INLET)))
m.area = pyo.Var(UNITS, bounds=(0, 600))
m.cost = pyo.Var(UNITS, bounds=(0, 100))
m.cold_end = pyo.Var(UNITS, bounds=(APPROACH, STEAM - INLET))  # temperature differences
m.hot_end = pyo.Var(UNITS, bounds=(APPROACH, STEAM - INLET))
m.built, m.absent = Disjunct(UNITS), Disjunct(UNITS)

feed = INLET
for name in UNITS:
    duty, area, cold_end, hot_end = m.duty[name], m.area[name], m.cold_end[name], m.hot_end[name]
    if name in HOT:
        flow, enters, target, transfer = HOT[name]
        leaves = enters - duty / flow
        duty.setub(flow * (enters - target))
    else:
        flow, enters, leaves, transfer = float("inf"), STEAM, STEAM, STEAM_TRANSFER
    built = m.built[name]
    built.worthwhile = pyo.Constraint(expr=duty >= LEAST_DUTY)
    built.cold_end = pyo.Constraint(expr=cold_end == leaves - feed)
    feed = feed + duty / FEED
    built.hot_end = pyo.Constraint(expr=hot_end == enters - feed)
    # area = duty / (transfer * log-mean), and the log-mean is (a - b) / log(a / b). The duty
    # cancels against a - b, which also removes the 0/0 at equal ends.
    spread = 1 / flow - 1 / FEED
    built.size = pyo.Constraint(expr=transfer * spread * area == pyo.log(hot_end / cold_end))
    built.cost = pyo.Constraint(expr=m.cost[name] >= FIXED + AREA_COST * area**0.6)
    m.absent[name].idle = pyo.Constraint(expr=duty == 0)
m.choose = Disjunction(UNITS, rule=lambda m, name: [m.built[name], m.absent[name]])
m.heated = pyo.Constraint(expr=feed == OUTLET)
cooled = sum(flow * (hot - cold) - m.duty[name] for name, (flow, hot, cold, _) in HOT.items())
m.total = pyo.Objective(
    expr=sum(m.cost.values()) + STEAM_COST * m.duty["steam"] + WATER_COST * cooled
)

print("Cost in k$ a year")
relaxed = pyo.TransformationFactory("gdp.multilinear_ppr").create_using(
    m, partitions=1, functions="relax"
)
refined = pyomo_ppr.refine(relaxed, rounds=4, progress=False)
bracket.print_line("a MILP, in 4 rounds", refined.bound, refined.value, "HiGHS")
bracket.optimise(m)
for name in UNITS:
    if m.built[name].indicator_var.value:
        ends = m.hot_end[name].value, m.cold_end[name].value
        log_mean = (ends[0] - ends[1]) / pyo.log(ends[0] / ends[1])
        print(
            f"{name}: {m.duty[name].value:.0f} kW, {m.area[name].value:.0f} m2, "
            f"log-mean difference {log_mean:.1f} K"
        )
