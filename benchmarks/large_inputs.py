"""Models that are large, deep or of high degree, for the time limit and for growth with size."""

from __future__ import annotations

import random
from typing import Any

import pyomo.environ as pyo
from pyomo.core.expr.numeric_expr import MaxExpression
from pyomo.gdp import Disjunct, Disjunction


def open_costs(size: int) -> Any:
    """Each cost has no upper bound but the one that its Disjunction implies."""
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(size + 1), bounds=(0, 3))
    m.cost = pyo.Var(range(size), bounds=(0, None))
    m.choice = Disjunction(
        range(size),
        rule=lambda m, i: [[m.cost[i] == m.x[i] * m.x[i + 1] + 1], [m.cost[i] == 0, m.x[i] <= 1]],
    )
    m.obj = pyo.Objective(expr=sum(m.cost.values()) - 2 * sum(m.x.values()))
    return m


def quotients(size: int) -> Any:
    """The numerators have no upper bound but the one that their rows imply."""
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(size), bounds=(0, None))
    m.y = pyo.Var(range(size), bounds=(1, 4))
    m.ratio = pyo.Constraint(range(size), rule=lambda m, i: m.x[i] / m.y[i] >= 0.5 + i % 7 / 10)
    m.tie = pyo.Constraint(range(size), rule=lambda m, i: m.x[i] - 0.5 * m.x[(i + 1) % size] <= 2)
    m.obj = pyo.Objective(expr=sum(m.x.values()) - sum(m.y.values()))
    return m


def linear_logic(size: int) -> Any:
    """Linear Disjunctions, of which no two neighbours are both on."""
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(size), bounds=(0, 10))
    m.on, m.off = Disjunct(range(size)), Disjunct(range(size))
    for i in range(size):
        m.on[i].high = pyo.Constraint(expr=m.x[i] >= 6)
        m.off[i].low = pyo.Constraint(expr=m.x[i] <= 1 + i % 3)
    m.choice = Disjunction(range(size), rule=lambda m, i: [m.on[i], m.off[i]])
    m.apart = pyo.LogicalConstraint(
        range(size - 1), rule=lambda m, i: m.on[i].indicator_var.implies(m.off[i + 1].indicator_var)
    )
    m.obj = pyo.Objective(expr=-sum(m.x.values()) + 0.01 * m.x[0] * m.x[1])
    return m


def many_rows(size: int) -> Any:
    """Sparse linear rows and one product, whose first LP is a long one."""
    m, rng, columns = pyo.ConcreteModel(), random.Random(0), range(size // 5)
    m.x = pyo.Var(columns, bounds=(0, 10))
    m.rows = pyo.ConstraintList()
    for _ in range(size):
        m.rows.add(sum(rng.uniform(1, 2) * m.x[j] for j in rng.sample(columns, 3)) <= 10)
    m.obj = pyo.Objective(expr=m.x[0] * m.x[1] - sum(m.x.values()))
    return m


def polynomial(degree: int) -> Any:
    """A dense polynomial in one variable."""
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(-1, 1))
    m.obj = pyo.Objective(expr=sum((-1) ** (k // 2) * m.x**k / k for k in range(1, degree + 1)))
    return m


def power(degree: int) -> Any:
    """One high power."""
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(0, 1))
    m.obj = pyo.Objective(expr=m.x**degree - m.x)
    return m


def _beside_a_disjunction() -> Any:
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(bounds=(-1, 2)), pyo.Var(bounds=(-1, 3))
    m.choice = Disjunction(expr=[[m.x <= 0], [m.x >= 1]])
    return m


def nested_sums(depth: int) -> Any:
    """A recurrence written out, which is a multiple of xy."""
    m, level = _beside_a_disjunction(), 0
    for _ in range(depth):
        level = 0.999 * (level + m.x * m.y)
    m.obj = pyo.Objective(expr=level)
    return m


def shared_expressions(depth: int) -> Any:
    """Named Expressions that each use the last one twice, and that all equal xy."""
    m = _beside_a_disjunction()
    m.level = pyo.Expression(range(depth + 1))
    m.level[0] = m.x * m.y
    for k in range(depth):
        m.level[k + 1] = 0.25 * m.level[k] + 0.75 * m.level[k]
    m.obj = pyo.Objective(expr=m.level[depth] * (m.level[depth] + 1))
    return m


def equation_chain(size: int) -> Any:
    """Rows x[i + 1] = x[i], and one row that has them all, under a bilinear objective."""
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(range(size + 1), bounds=(-1, 2)), pyo.Var(range(size + 1), bounds=(-1, 1))
    m.tie = pyo.Constraint(range(size), rule=lambda m, i: m.x[i + 1] == m.x[i])
    m.total = pyo.Constraint(expr=sum(m.x.values()) + sum(m.y.values()) <= 2 * size)
    m.obj = pyo.Objective(expr=sum((1 + i % 5) * m.x[i] * m.y[i] for i in m.x))
    return m


def shared_factor(size: int) -> Any:
    """One variable is in every row, and in every product."""
    m, rng = pyo.ConcreteModel(), random.Random(0)
    m.x, m.y = pyo.Var(range(size), bounds=(0, 4)), pyo.Var(range(size), bounds=(-1, 1))
    m.t = pyo.Var(bounds=(0, 2))
    m.cap = pyo.Constraint(range(size), rule=lambda m, i: m.x[i] + m.t <= rng.uniform(2, 4))
    m.obj = pyo.Objective(expr=sum(rng.uniform(1, 2) * m.t * m.y[i] - m.x[i] for i in m.x))
    return m


def wide_maximum(size: int) -> Any:
    """The least of the greatest of many products."""
    m, rng = pyo.ConcreteModel(), random.Random(0)
    m.x, m.y = pyo.Var(range(size), bounds=(0, 4)), pyo.Var(bounds=(1, 2))
    m.demand = pyo.Constraint(expr=sum(m.x.values()) >= size)
    m.obj = pyo.Objective(expr=MaxExpression([rng.uniform(1, 2) * x * m.y for x in m.x.values()]))
    return m


def long_product(size: int) -> Any:
    """One product of 15 variables for each 100 bilinear terms beside it."""
    m, rng, length = pyo.ConcreteModel(), random.Random(0), size * 15 // 100
    m.x, m.p = pyo.Var(range(size + 1), bounds=(-1, 1)), pyo.Var(range(length), bounds=(0.9, 1))
    m.reliable = pyo.Constraint(expr=pyo.prod(m.p.values()) >= 0.5)
    pairs = sum(rng.uniform(-1, 1) * m.x[i] * m.x[i + 1] for i in range(size))
    m.obj = pyo.Objective(expr=pairs + m.x[0] * m.p[0] + sum(m.p.values()))
    return m


def deep_expression(depth: int) -> Any:
    """A recurrence written out, in a row of a model that the transformations take."""
    m, level = pyo.ConcreteModel(), 0
    m.x, m.y = pyo.Var(bounds=(0, 2)), pyo.Var(bounds=(0, 3))
    for _ in range(depth):
        level = 0.999 * (level + m.x)
    m.row = pyo.Constraint(expr=level + 100 * m.y <= 400)
    m.obj = pyo.Objective(expr=-m.x * m.y)
    return m
