"""Blend four crude streams through two tanks into three fuels, for the most profit.

A tank's sulphur content is unknown until its feeds are chosen, so its balance is bilinear.
"""

import bracket
import pyomo.environ as pyo

CRUDES = {  # cost in $/t, sulphur in %, supply in t, tank
    "sour": (410, 3.2, 300, "north"),
    "medium": (520, 1.4, 200, "north"),
    "heavy": (455, 2.4, 250, "south"),
    "sweet": (610, 0.5, 180, "south"),
}
FUELS = {"bunker": (490, 2.7, 220), "heating": (560, 1.7, 260), "diesel": (625, 1.0, 150)}
TANKS = {"north": 320, "south": 300}  # throughput in t

m = pyo.ConcreteModel("pooling")
m.feed = pyo.Var(CRUDES, bounds=lambda _, c: (0, CRUDES[c][2]))
m.flow = pyo.Var(TANKS, FUELS, bounds=lambda _, t, f: (0, FUELS[f][2]))
m.sulphur = pyo.Var(TANKS)
m.rows = pyo.ConstraintList()
for tank, throughput in TANKS.items():
    feeds = [crude for crude in CRUDES if CRUDES[crude][3] == tank]
    contents = [CRUDES[crude][1] for crude in feeds]
    m.sulphur[tank].bounds = min(contents), max(contents)
    outflow = sum(m.flow[tank, fuel] for fuel in FUELS)
    m.rows.add(sum(m.feed[crude] for crude in feeds) == outflow)
    m.rows.add(sum(CRUDES[c][1] * m.feed[c] for c in feeds) == m.sulphur[tank] * outflow)
    m.rows.add(outflow <= throughput)
for fuel, (_, most_sulphur, demand) in FUELS.items():
    made = sum(m.flow[tank, fuel] for tank in TANKS)
    m.rows.add(sum(m.sulphur[tank] * m.flow[tank, fuel] for tank in TANKS) <= most_sulphur * made)
    m.rows.add(made <= demand)
m.profit = pyo.Objective(
    expr=sum(FUELS[fuel][0] * m.flow[tank, fuel] for tank, fuel in m.flow)
    - sum(CRUDES[crude][0] * m.feed[crude] for crude in CRUDES),
    sense=pyo.maximize,
)

print("Profit in $")
bracket.bracket(m, "McCormick", partitions=1)
for count in (4, 16):
    # Every product holds a tank's sulphur content, so only those two need a grid.
    bracket.bracket(
        m, f"{count} partitions of sulphur", partitions=[(m.sulphur, count), (m.flow, 1)]
    )
bracket.optimise(m)
for tank in TANKS:
    flows = ", ".join(f"{m.flow[tank, fuel].value:.0f} t to {fuel}" for fuel in FUELS)
    print(f"{tank}: {m.sulphur[tank].value:.2f}% sulphur; {flows}")
