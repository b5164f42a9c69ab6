"""Size a reactor and its feed pump before the feed and the prices are known.

The design is shared by all scenarios, and each has its own operation. The solver finds the three
shared variables by itself, and bounds the scenarios one at a time. The data are made up.
"""

import argparse
import random

import pyomo.environ as pyo

import pyomo_ppr  # noqa: F401


def build(scenarios, seed=0):
    draw = random.Random(seed).uniform
    m = pyo.ConcreteModel("two-stage design")
    m.volume = pyo.Var(bounds=(1, 60))  # m³
    m.pump = pyo.Var(bounds=(0, 14))  # t/h
    m.purifier = pyo.Var(domain=pyo.Binary)  # with one, a second and dirtier feed can be used
    m.scenario = pyo.Block(range(scenarios))
    for s in m.scenario.values():
        supply, rate, price = draw(4, 10), draw(0.6, 1.4), draw(22, 34)
        s.clean, s.dirty = pyo.Var(bounds=(0, supply)), pyo.Var(bounds=(0, 4))  # t/h
        s.conversion = pyo.Var(bounds=(0.3, 0.95))
        feed = s.clean + s.dirty
        s.reactor = pyo.Constraint(expr=feed * s.conversion <= rate * m.volume * (1 - s.conversion))
        s.pumping = pyo.Constraint(expr=feed <= m.pump)
        s.purifying = pyo.Constraint(expr=s.dirty <= 4 * m.purifier)
        costs = 9 * s.clean + draw(3, 8) * s.dirty
        s.margin = pyo.Expression(expr=price * feed * s.conversion - costs)
    capital = 7 * m.volume**0.6 + 6 * m.pump**0.7 + 25 * m.purifier
    margin = sum(s.margin for s in m.scenario.values()) / scenarios
    m.profit = pyo.Objective(expr=margin - capital, sense=pyo.maximize)
    return m


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scenarios", type=int, default=20)
    parser.add_argument("--workers", type=int, default=1)
    arguments = parser.parse_args()
    m = build(arguments.scenarios)
    options = {"rel_gap": 0.01, "workers": arguments.workers}
    bound = pyo.SolverFactory("ppr").solve(m, options=options).problem.upper_bound
    print(f"Expected profit: {pyo.value(m.profit):.1f} $/h, and no more than {bound:.1f}")
    purifier = "a purifier" if m.purifier.value > 0.5 else "no purifier"
    print(f"A reactor of {m.volume.value:.1f} m³, a pump for {m.pump.value:.1f} t/h, {purifier}")
