"""Kinds of model on which global solvers are known to fail, each with an answer derived by hand."""

import itertools
import math

import pyomo.environ as pyo
import pytest
from pyomo.gdp import Disjunction

import pyomo_ppr
from tests.support import (
    each_relaxation,
    finish,
    is_linear,
    is_valid,
    model,
    optimise,
    solve,
    transformation,
)

FREE = (None, None)


def minimum(objective, *rows, **variables):
    return model(objective, *rows, sense=pyo.minimize, **variables)


def binary():
    return pyo.Var(domain=pyo.Binary)


def natural():
    return pyo.Var(domain=pyo.NonNegativeIntegers)


def spectrum(b):
    def power(k):
        real = sum(math.cos(0.7 * k * j) * (b[j] - 0.5) for j in range(8))
        imaginary = sum(math.sin(0.7 * k * j) * (b[j] - 0.5) for j in range(8))
        return real**2 + imaginary**2

    return sum((power(k) - 0.6 * k) ** 2 for k in range(1, 7))


def defined_only_when_selected():
    m = minimum(lambda m: m.c_, h=(300, 400), k=(280, 380), c_=(0, 500))
    drop = m.h - m.k
    m.choice = Disjunction(expr=[[drop >= 5, m.c_ >= 800 / drop + 2 * drop], [m.c_ >= 95]])
    return m


def layout():
    m, areas = pyo.ConcreteModel(), (30, 45, 70)
    m.corner = pyo.Var(range(3), range(2), bounds=(0, 30))
    m.side = pyo.Var(range(3), range(2), bounds=(1, 30))
    m.extent = pyo.Var(range(2), bounds=(0, 30))
    m.area = pyo.Constraint(range(3), rule=lambda m, i: areas[i] / m.side[i, 0] <= m.side[i, 1])
    m.inside = pyo.Constraint(
        range(3), range(2), rule=lambda m, i, d: m.corner[i, d] + m.side[i, d] <= m.extent[d]
    )
    m.apart = Disjunction(
        list(itertools.combinations(range(3), 2)),
        rule=lambda m, i, j: [
            [m.corner[a, d] + m.side[a, d] <= m.corner[b, d]]
            for a, b in ((i, j), (j, i))
            for d in range(2)
        ],
    )
    m.obj = pyo.Objective(expr=2 * sum(m.extent.values()))
    return m


CASES = {
    "only a domain bounds the argument": (
        lambda: model(lambda m: m.t - m.x, lambda m: m.t <= 2 * pyo.log(m.x), x=(None, 5), t=FREE),
        2 * math.log(2) - 2,
    ),
    "a fractional power of a free variable": (
        lambda: model(lambda m: m.q, lambda m: m.q**1.75 <= 128, q=FREE),
        16,
    ),
    "no derivative at the optimum": (
        lambda: minimum(
            lambda m: 2 * pyo.sqrt(m.x) + 3 * m.b + m.x * m.b,
            lambda m: m.x**1.5 + 8 * m.b == 8,
            x=(0, 9),
            b=binary(),
        ),
        3,
    ),
    "signed squares": (
        lambda: minimum(
            lambda m: m.a,
            lambda m: m.a * abs(m.a) == 4 * m.b * abs(m.b),
            lambda m: m.a + m.b == -6,
            a=(-10, 10),
            b=(-10, 10),
        ),
        -4,
    ),
    "a row keeps the denominator from zero": (
        lambda: minimum(
            lambda m: 60 / m.q + m.k, lambda m: m.q * (1 + m.k) == 60, q=(0, 60), k=(0, 2)
        ),
        1,
    ),
    "a positive denominator that intervals cannot see": (
        lambda: minimum(lambda m: -2 / (m.x**2 - m.x * m.y + m.y**2 + 0.25), x=(-2, 2), y=(-2, 2)),
        -8,
    ),
    "high powers outgrow the rest": (
        lambda: minimum(
            lambda m: m.u**8 - 3 * m.u**2 + m.v**6 - 2 * m.v**2 + 2 * m.u * m.v, u=FREE, v=FREE
        ),
        -5,
    ),
    "a binary times an open integer": (
        lambda: model(
            lambda m: 3 * m.n * m.a + 5 * m.k * m.b - 4 * m.a - 4 * m.b,
            lambda m: 2 * m.n * m.a + 3 * m.k * m.b <= 13,
            n=natural(),
            k=natural(),
            a=binary(),
            b=binary(),
        ),
        16,
    ),
    "few binaries, high degree": (
        lambda: minimum(lambda m: spectrum(m.b), b=pyo.Var(range(8), domain=pyo.Binary)),
        min(map(spectrum, itertools.product((0, 1), repeat=8))),
    ),
    "defined only where its Disjunct is on": (defined_only_when_selected, 80),
    # Side by side, the rectangles fill a square.
    "a small convex layout": (layout, 4 * math.sqrt(30 + 45 + 70)),
}


@pytest.mark.parametrize("case", CASES)
def test_the_solver_closes(case):
    build, optimum = CASES[case]
    m = build()
    results = optimise(m)
    assert results.termination_condition.name == "convergenceCriteriaSatisfied"
    assert is_valid(results.objective_bound, optimum, m)
    assert pyo.value(m.obj) == pytest.approx(optimum, rel=2e-4)
    assert pyomo_ppr.report(m).feasible


# A MILP needs finite bounds on each factor, and a denominator that is seen to keep its sign.
NO_MILP = {
    "only a domain bounds the argument",
    "a positive denominator that intervals cannot see",
    "high powers outgrow the rest",
    "a binary times an open integer",
}


@each_relaxation
@pytest.mark.parametrize("case", CASES)
def test_a_relaxation_that_builds_is_valid(case, name):
    build, optimum = CASES[case]
    m = build()
    try:
        transformation(name).apply_to(m, partitions=1, functions="relax")
    except pyomo_ppr.PPRError:
        assert case in NO_MILP
    else:
        assert is_linear(m)
        assert is_valid(solve(finish(m)), optimum, m)


def test_a_function_inside_a_row_that_is_kept_is_left_alone():
    m = minimum(
        lambda m: m.t + m.x * m.y,
        lambda m: pyo.sqrt(m.d**2 + 1) <= m.t,
        d=FREE,
        t=FREE,
        x=(1, 2),
        y=(1, 2),
    )
    transformation("ppr").apply_to(m)
    assert m.c[1].active
    assert m.obj.expr.polynomial_degree() == 1


def test_unbounded_along_a_factor():
    m = minimum(lambda m: 2 * m.x, lambda m: m.x**2 >= 9, x=(None, 5))
    assert optimise(m).termination_condition.name == "unbounded"


def test_a_shared_subexpression_shows_infeasibility():
    m = minimum(lambda m: m.p, p=(1e-5, 20), r=(2, 9), s=(1e-5, 200))
    m.lead = pyo.Expression(expr=7 * m.p - m.s**2 * (m.r + 2))
    m.c.add(m.lead >= 0.5)
    m.c.add(m.lead * (7 * m.p - m.s**2 * m.r) <= -0.5)
    assert optimise(m).termination_condition.name == "provenInfeasible"


def test_a_simulation_gives_a_point():
    m, steps = pyo.ConcreteModel(), range(1, 101)
    m.s, m.e = pyo.Var(steps, bounds=(0, 1)), pyo.Var(steps, bounds=(0, 1))
    m.i, m.u = pyo.Var(steps, bounds=(0, 0.02)), pyo.Var(steps, bounds=(0, 0.8))
    m.c = pyo.ConstraintList()
    s, e, i = 0.999, 0.001, 0
    for t in steps:
        infected = 0.727 * (1 - m.u[t]) * m.s[t] * m.i[t]
        m.c.add(m.s[t] == s - 2 * infected)
        m.c.add(m.e[t] == e + 2 * (infected - 0.3 * m.e[t]))
        m.c.add(m.i[t] == i + 2 * (0.3 * m.e[t] - 0.303 * m.i[t]))
        s, e, i = m.s[t], m.e[t], m.i[t]
    m.obj = pyo.Objective(expr=2 * sum(m.u.values()))
    ipopt = 28.875
    results = optimise(m, node_limit=1)
    assert results.incumbent_objective <= ipopt
    assert results.objective_bound <= ipopt
    assert pyomo_ppr.report(m).feasible
