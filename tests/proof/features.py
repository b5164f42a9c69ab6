"""A model for each thing that the checker reads, with its optimum, derived by hand."""

import itertools
import math

import numpy as np
import pyomo.environ as pyo
from pyomo.contrib.piecewise import PiecewiseLinearFunction
from pyomo.core.expr.numeric_expr import MaxExpression, MinExpression
from pyomo.gdp import Disjunct, Disjunction
from pyomo.mpec import Complementarity, complements

import pyomo_ppr
from tests.support import least


def having(m, **components):
    for name, make in components.items():
        m.add_component(name, make(m))
    return m


def nested():
    m = least(lambda m: m.x + m.y, x=(-2, 9), y=(0, 9))
    m.a, m.b, m.off = Disjunct(), Disjunct(), Disjunct()
    m.a.inner = Disjunction(expr=[[pyo.log(m.x) >= 1], [m.x * m.y >= 4, m.x >= 0]])
    m.b.far = pyo.Constraint(expr=m.x + m.y >= 5)
    m.off.deactivate()
    m.d = Disjunction(expr=[m.a, m.b, m.off])
    return m


def inclusive():
    m = least(lambda m: m.x + m.y, x=(0, 9), y=(0, 9))
    m.d = Disjunction(expr=[[m.x >= 1], [m.y >= 2], [m.x >= 7]], xor=False)
    m.two = pyo.LogicalConstraint(expr=pyo.atleast(2, *(d.indicator_var for d in m.d.disjuncts)))
    return m


def never_defined():
    m = least(lambda m: m.x, x=(0, 9), y=(0, 1))
    m.y.fix(0)
    m.d = Disjunction(expr=[[m.x >= pyo.log(m.y)], [m.x >= 4]])
    return m


def ordered(level):
    m = least(
        lambda m: -m.x[0] - 2 * m.x[1] - 1.5 * m.x[2] - 3 * m.x[3],
        x=pyo.Var(range(4), bounds=(0, 1)),
    )
    return having(
        m, sos=lambda m: pyo.SOSConstraint(var=m.x, sos=level, weights={0: 1, 1: 2, 2: 9, 3: 5})
    )


def table(points, function, objective):
    m = least(None, x=(0, 2), y=(0, 2))
    m.f = PiecewiseLinearFunction(points=points, function=function)
    m.obj = pyo.Objective(expr=objective(m))
    return m


def deep():
    m = least(None, x=(1, 2))
    level = m.x
    for _ in range(2000):
        level = -(-level * 1.0001)
    return having(m, obj=lambda m: pyo.Objective(expr=level))


def data():
    m = least(None, x=(0, 9), y=(0, 9))
    m.p = pyo.Param(initialize=np.float32(4), mutable=True)
    m.y.fix(3)
    m.e = pyo.Expression(expr=m.x * pyo.units.m / pyo.sqrt(m.p))
    m.range = pyo.Constraint(expr=pyo.inequality(m.y, m.e, math.inf))
    return having(m, obj=lambda m: pyo.Objective(expr=m.x))


def of(function, x, y=(0, 0)):
    return lambda: least(lambda m: function(m.x, m.y), x=x, y=y)


GRID = list(itertools.product([0, 1, 2], repeat=2))
MODELS = {
    "nested Disjuncts": (nested, math.e),
    "xor=False and logic": (inclusive, 3),
    "a Disjunct with no value": (never_defined, 4),
    "SOS1": (lambda: ordered(1), -3),
    "SOS2": (lambda: ordered(2), -5),
    "complementarity": (
        lambda: having(
            least(lambda m: (m.x - 1) ** 2 + (m.y - 2) ** 2, x=(-5, 5), y=(-5, 5)),
            pair=lambda m: Complementarity(expr=complements(m.x >= 0, m.y >= 0)),
        ),
        1,
    ),
    "mixed complementarity": (
        lambda: having(
            least(lambda m: (m.x - 0.9) ** 2 + (m.y - 2) ** 2, x=(-5, 5), y=(-5, 5)),
            pair=lambda m: Complementarity(expr=complements(pyo.inequality(0, m.x, 1), m.y)),
        ),
        0.81,
    ),
    "a finite domain": (lambda: of(lambda x, y: (x - 2) ** 2, pyo.Var(within={0.5, 3, 7}))(), 1),
    "a domain with a step": (
        lambda: of(lambda x, y: abs(x - 6), pyo.Var(within=pyo.RangeSet(1, 20, 3)))(),
        1,
    ),
    "a table": (lambda: table([0, 1, 2], lambda x: (x - 0.8) ** 2, lambda m: m.f(m.x)), 0.04),
    "a table in two variables": (
        lambda: table(GRID, lambda x, y: (x - 1) ** 2 + (y - 0.5) ** 2, lambda m: m.f(m.x, m.y)),
        0.25,
    ),
    "deep nesting": (deep, 1.0001**2000),
    "Params, units and fixed variables": (data, 6),
    "Expr_if": (of(lambda x, y: pyo.Expr_if(x >= 1, pyo.log(x) + 2, 4 - x), (-3, 3)), 2),
    "max and min": (
        of(lambda x, y: MaxExpression((x, 2 - x, 0.5)) + MinExpression((y, 3)), (-3, 3), (1, 5)),
        2,
    ),
    "floor and ceil": (of(lambda x, y: pyo.floor(x) - pyo.ceil(y), (2, 3), (0, 4)), -2),
    "x**y from zero": (of(lambda x, y: x**y + 1 - x / 2, (0, 1), (1, 2)), 15 / 16),
    "c**x": (of(lambda x, y: 2**x - x, (-3, 3)), (1 + math.log(math.log(2))) / math.log(2)),
    "log_mean": (of(lambda x, y: pyomo_ppr.log_mean(x, y), (1, 3), (2, 5)), 1 / math.log(2)),
    "erf": (of(lambda x, y: 0.4 * x - pyomo_ppr.erf(x), (0, 3)), -0.44280),
    "tan": (of(lambda x, y: pyo.tan(x) - 2 * x, (0, 1.5)), 1 - math.pi / 2),
    "entropy": (of(lambda x, y: x * pyo.log(x), (0, 3)), -1 / math.e),
    "a pole": (of(lambda x, y: x + 1 / x**2, (-1, 3)), 0),
    "no bounds": (of(lambda x, y: pyo.exp(x) + (x - y) ** 2 - x, (None, None), (None, None)), 1),
}
