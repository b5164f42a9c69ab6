"""Dispatch three generators on a six-bus AC network, at a cost that is proven least.

The network is written twice, with voltages in polar and in rectangular form. The data are made up,
and are per unit on a base of 100 MVA.
"""

import math

import pyomo.environ as pyo

import pyomo_ppr  # noqa: F401

LOADS = {1: (0, 0), 2: (0.3, 0.1), 3: (0, 0), 4: (0.9, 0.3), 5: (1.1, 0.4), 6: (0.8, 0.25)}
GENERATORS = {1: (2.5, 1400, 300), 2: (1.2, 2100, 500), 3: (1.5, 2900, 200)}  # limit, $/h, $/h
LINES = {  # resistance, reactance, limit on apparent power
    (1, 2): (0.020, 0.10, 0.7),
    (1, 4): (0.025, 0.12, 1.3),
    (2, 3): (0.030, 0.16, 0.6),
    (2, 5): (0.040, 0.15, 1.0),
    (3, 6): (0.015, 0.08, 1.5),
    (4, 5): (0.050, 0.20, 0.4),
    (5, 6): (0.035, 0.14, 0.6),
}
LOWEST, HIGHEST = 0.94, 1.06  # voltage


def polar(m):
    """Return a function for the real and imaginary parts of V[i]·conj(V[j])."""
    m.v = pyo.Var(LOADS, bounds=(LOWEST, HIGHEST), initialize=1)
    m.angle = pyo.Var(LOADS, bounds=(-math.pi / 4, math.pi / 4), initialize=0)
    m.angle[1].fix(0)

    def product(i, j):
        if i == j:
            return m.v[i] ** 2, 0
        size, angle = m.v[i] * m.v[j], m.angle[i] - m.angle[j]
        return size * pyo.cos(angle), size * pyo.sin(angle)

    return product


def rectangular(m):
    """Do as `polar` does."""
    m.e = pyo.Var(LOADS, bounds=(0, HIGHEST), initialize=1)
    m.f = pyo.Var(LOADS, bounds=(-HIGHEST, HIGHEST), initialize=0)
    m.f[1].fix(0)
    m.voltage = pyo.Constraint(
        LOADS, rule=lambda m, i: (LOWEST**2, m.e[i] ** 2 + m.f[i] ** 2, HIGHEST**2)
    )
    return lambda i, j: (m.e[i] * m.e[j] + m.f[i] * m.f[j], m.f[i] * m.e[j] - m.e[i] * m.f[j])


def build(form):
    m = pyo.ConcreteModel("power network")
    product, ends = form(m), [*LINES, *((j, i) for i, j in LINES)]
    m.p, m.q = pyo.Var(ends), pyo.Var(ends)  # what enters a line at its first bus
    m.power = pyo.Var(GENERATORS, bounds=lambda _, i: (0, GENERATORS[i][0]))
    m.reactive = pyo.Var(GENERATORS, bounds=(-0.6, 0.8))
    m.rows = pyo.ConstraintList()
    for i, j in ends:
        r, x, limit = LINES.get((i, j)) or LINES[j, i]
        g, b = r / (r * r + x * x), -x / (r * r + x * x)
        (square, _), (real, imaginary) = product(i, i), product(i, j)
        m.rows.add(m.p[i, j] == g * (square - real) - b * imaginary)
        m.rows.add(m.q[i, j] == -b * (square - real) - g * imaginary)
        m.rows.add(m.p[i, j] ** 2 + m.q[i, j] ** 2 <= limit**2)
    for bus, loads in LOADS.items():
        for made, flow, load in zip((m.power, m.reactive), (m.p, m.q), loads, strict=True):
            leaving = sum(flow[i, j] for i, j in ends if i == bus)
            m.rows.add((made[bus] if bus in GENERATORS else 0) == load + leaving)
    m.cost = pyo.Objective(
        expr=sum(a * m.power[i] + b * m.power[i] ** 2 for i, (_, a, b) in GENERATORS.items())
    )
    return m


if __name__ == "__main__":
    for form in (polar, rectangular):
        m = build(form)
        results = pyo.SolverFactory("ppr").solve(m)
        dispatch = ", ".join(f"{100 * made.value:.0f} MW" for made in m.power.values())
        cost, bound = pyo.value(m.cost), results.problem.lower_bound
        print(f"{form.__name__}: {cost:.0f} $/h, and no less than {bound:.0f}; {dispatch}")
