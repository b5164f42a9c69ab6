"""Each reduction against Pyomo's own evaluation, at the corners, zeros and ties of round data."""

import functools
import importlib
import inspect
import itertools
import math
import pkgutil
import random

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.gdp import Disjunction

from pyomo_ppr import presolve
from pyomo_ppr.errors import PPRError
from pyomo_ppr.maths.clock import Clock
from pyomo_ppr.presolve import selection, symmetry, tightening
from pyomo_ppr.presolve.chain import Chain
from pyomo_ppr.reading.problem import Problem
from tests.support import quiet

pytestmark = quiet

MODULES = [
    importlib.import_module(f"{presolve.__name__}.{found.name}")
    for found in pkgutil.iter_modules(presolve.__path__)
]
REDUCTIONS = {
    name: step
    for module in MODULES
    for name, step in inspect.getmembers(module, inspect.isfunction)
    if step.__module__ == module.__name__ and name[0] != "_" and step is not selection.dissolve
    if str(step.__annotations__.get("return")).startswith("Reduction")
}
SEEDS = range(40, 100)
CLOSE = 1e-7
NUMBERS = (1, 1, -1, -1, 2, -2, 3, 0.5, -0.5, 0.1, 0.3, -1.1)
RANGES = [(0, 1), (0, 2), (-1, 1), (-2, 0), (1, 3), (0, None), (0, None), (None, None), (1, 1)]
LEVELS = (-2, -1, 0, 0.5, 1, 2, 3)

# Each shape calls on some reduction. They take three variables, a binary and a number.
SHAPES = [
    *[lambda x, y, z, b, c: x + c * y] * 3,
    lambda x, y, z, b, c: c * x,
    lambda x, y, z, b, c: x * y + c * z,
    lambda x, y, z, b, c: x - 2 * b - y,
    lambda x, y, z, b, c: x + c * y - 10 * b,
    lambda x, y, z, b, c: x * y + 10 * b,
    lambda x, y, z, b, c: x**2 + 2 * x * y + (1 + abs(c)) * y**2,
    lambda x, y, z, b, c: x**2 * y**2 + c * x * y,
    lambda x, y, z, b, c: x * y * z + c * x**6 * y,
    lambda x, y, z, b, c: c / x + y,
    lambda x, y, z, b, c: (2 * x + 1) / (x + c),
    lambda x, y, z, b, c: (c * x + y) / (x + y),
    lambda x, y, z, b, c: z / (x * y),
    lambda x, y, z, b, c: x**3 + c * x * pyo.exp(x),
    lambda x, y, z, b, c: pyo.sqrt(x) * (c - x),
    lambda x, y, z, b, c: x * pyo.log(x) + abs(x - 1),
    lambda x, y, z, b, c: pyo.floor(0.5 * x + y) + c * pyo.ceil(x / 2),
    lambda x, y, z, b, c: pyo.sqrt(x - y) + c * z,
]


def value(expression):
    """Return Pyomo's value, or None where it has none."""
    try:
        found = pyo.value(expression, exception=False)
    except (ZeroDivisionError, ValueError, OverflowError):
        return None
    return found if isinstance(found, int | float) and math.isfinite(found) else None


def levels_of(lower, upper, whole):
    ends = [end for end in (lower, upper) if math.isfinite(end)]
    inside = {level for level in [*LEVELS, *ends] if lower <= level <= upper}
    return sorted(level for level in inside if not (whole and level % 1))


def own_levels(var):
    lower, upper = var.bounds
    return levels_of(
        -math.inf if lower is None else lower,
        math.inf if upper is None else upper,
        var.is_integer(),
    )


def draw(rng):
    """Return a model whose rows are all tight, or nearly, at one point of the grid."""
    m = pyo.ConcreteModel()
    m.x, m.b, m.rows = pyo.Var(range(3)), pyo.Var(within=pyo.Binary), pyo.ConstraintList()
    for var in m.x.values():
        var.domain, var.bounds = rng.choice([pyo.Reals] * 2 + [pyo.Integers]), rng.choice(RANGES)
    if alike := rng.random() < 0.15:
        m.x[1].domain, m.x[1].bounds = m.x[0].domain, m.x[0].bounds
    for var in [*m.x.values(), m.b]:
        var.value = rng.choice(own_levels(var))

    def bodies():
        while True:
            shape, order, c = rng.choice(SHAPES), rng.sample(range(3), 3), rng.choice(NUMBERS)
            orders = [order, [(1, 0, 2)[k] for k in order]][: 1 + alike]
            body = sum(shape(*(m.x[k] for k in own), m.b, c) for own in orders)
            if value(body) is not None:
                yield body

    def row(body):
        level, slack = value(body), rng.choice([0, 0, 1])
        return rng.choice([body == level, body <= level + slack, body >= level - slack])

    drawn = list(itertools.islice(bodies(), rng.randint(1, 3)))
    for body in drawn + [rng.choice([-1, 2]) * drawn[0]] * (rng.random() < 0.2):
        m.rows.add(row(body))
    if rng.random() < 0.15:
        m.choice = Disjunction(expr=[[row(next(bodies()))] for _ in range(2)])
    cost = rng.choice(NUMBERS) * next(bodies())
    if rng.random() < 0.2:
        m.rows.add(row(m.x[0] * m.x[1]))
        cost += m.x[2] * (m.x[0] * m.x[1] - 1)
    m.cost = pyo.Objective(expr=cost)
    return m


def draw_neuron(rng):
    """Return a ReLU as a complementarity, which random rows never form."""
    m = pyo.ConcreteModel()
    m.x, m.b = pyo.Var(range(3), bounds=(-2, 2)), pyo.Var(within=pyo.Binary)
    m.x[0].bounds, m.rows = (0, None), pyo.ConstraintList()
    output, weighted = m.x[0], rng.choice([-1, 1, 2]) * m.x[1] + m.x[2] - m.b
    m.rows.add(output >= weighted)
    m.rows.add(output * (output - weighted) <= rng.choice([0, 0, 1e-6]))
    m.cost = pyo.Objective(expr=rng.choice(NUMBERS) * output + m.x[1])
    return m


def draw_line(rng):
    """Return the power on one line of a network, which random rows never form."""
    m = pyo.ConcreteModel()
    m.x, m.b = pyo.Var(range(3), bounds=(0.5, 2)), pyo.Var(within=pyo.Binary)
    m.x[2].bounds, m.rows = (-1, 1), pyo.ConstraintList()
    power = m.x[0] ** 2 - m.x[0] * m.x[1] * rng.choice([pyo.cos, pyo.sin])(m.x[2])
    m.rows.add(power <= m.b)
    m.cost = pyo.Objective(expr=rng.choice(NUMBERS) * power + m.x[1])
    return m


DRAWINGS = {0: draw_neuron, 1: draw_line}  # by the seed's remainder; the rest are `draw`'s


class Case:
    """A model, and its feasible points on the grid with their values, by Pyomo."""

    def __init__(self, seed):
        self.m = m = DRAWINGS.get(seed % 25, draw)(rng := random.Random(seed))
        self.problem, self.seed = Problem(m, Clock()), seed
        self.disjuncts = m.choice.disjuncts if m.component("choice") else []
        self.variables = [*m.x.values(), m.b, *(d.binary_indicator_var for d in self.disjuncts)]
        choices = [(0, 1), (1, 0)] if self.disjuncts else [()]
        grid = itertools.product(*map(own_levels, self.variables[:4]), choices)
        points = [[*levels, *choice] for *levels, choice in grid]
        rng.shuffle(points)
        judged = ((point, self.cost_at(point, 1e-12)) for point in points)
        feasible = itertools.islice((pair for pair in judged if pair[1] is not None), 8)
        self.feasible = [
            (self.problem.point(zip(self.variables, point, strict=True)), cost)
            for point, cost in feasible
        ]

    def cost_at(self, levels, slack):
        """Return the objective's value, or None if the point is not feasible."""
        for var, level in zip(self.variables, levels, strict=True):
            lower, upper = var.bounds
            inside = (lower is None or level >= lower) and (upper is None or level <= upper)
            if not inside or (var.is_integer() and abs(level - round(level)) > slack):
                return None
            var.set_value(level, skip_validation=True)
        chosen = [d for d in self.disjuncts if d.binary_indicator_var.value]
        if self.disjuncts and len(chosen) != 1:
            return None
        for row in [*self.m.rows.values(), *(r for d in chosen for r in d.constraint.values())]:
            body = value(row.body)
            if body is None or row.has_lb() and body < row.lb - slack * (1 + abs(body)):
                return None
            if row.has_ub() and body > row.ub + slack * (1 + abs(body)):
                return None
        return value(self.m.cost)

    def cost_of(self, x):
        found = self.problem.values(x)
        return self.cost_at([found.get(var, own_levels(var)[0]) for var in self.variables], CLOSE)


@functools.cache
def case_of(seed):
    try:
        return Case(seed)
    except PPRError:
        return None


def model_cost(model, x, slack):
    """Return a model's objective at a point, or None if that misses a bound or a row."""
    z, binding = model.lift(x), model.selected(x, model.owner)
    room = slack * (1 + np.abs(x))
    inside = (model.box.lower - room <= x) & (x <= model.box.upper + room) & np.isfinite(x)
    inside &= ~model.integer | (np.abs(x - x.round()) <= room)
    levels, room = model.matrix @ z, slack * (1 + abs(model.matrix) @ np.abs(z))
    holds = (model.row_lower - room <= levels) & (levels <= model.row_upper + room)
    if not inside[binding].all() or not holds[model.selected(x, model.row_owner)].all():
        return None
    return model.cost @ np.where(model.cost == 0, 0.0, z) + model.constant


def check(case, reductions, feasible):
    after, rng = reductions[-1].after, random.Random(0)
    images = []
    for x, cost in feasible:
        for reduction in reductions:
            x = reduction.forth(x)
        new = model_cost(after, x, CLOSE)
        assert new is not None and new <= cost + CLOSE * (1 + abs(cost)), f"seed {case.seed}"
        images.append(x)
    # The way back must hold for any point of the reduced model, not only for the images.
    given = reductions[0].before.box
    plain = np.flatnonzero(~after.is_auxiliary)
    options = [levels_of(after.box.lower[v], after.box.upper[v], after.integer[v]) for v in plain]
    for _ in range(8 * all(options)):
        x = np.zeros(after.n)
        x[plain] = [rng.choice(own) for own in options]
        images.append(after.complete(x))
    for x in images:
        cost = model_cost(after, x, 1e-13)
        if cost is not None and is_clear_of_jumps(after, x):
            for reduction in reversed(reductions):
                x = reduction.back(x)
            assert (given.clip(x) == x)[~reductions[0].before.is_auxiliary].all()
            assert case.cost_of(x) == pytest.approx(cost, rel=CLOSE, abs=CLOSE), f"seed {case.seed}"


def is_clear_of_jumps(model, x):
    """Leave out bounds that were rounded outwards: beside a step or a pole, that bit decides."""
    distances = np.abs(x - np.round(2 * x) / 2)[~model.is_auxiliary]
    return not model.auxiliaries or not ((distances > 0) & (distances < 1e-6)).any()


def cases(seeds):
    return [case for case in map(case_of, seeds) if case is not None and case.feasible]


@pytest.mark.parametrize("name", REDUCTIONS)
def test_a_reduction_by_itself(name, seeds=SEEDS):
    applied = 0
    for case in cases(seeds):
        first = [] if name == "break_symmetries" else [tightened(case)]
        reduction = REDUCTIONS[name](first[0].after if first else case.problem.model, Clock())
        if reduction is not None:
            check(case, [*first, reduction], case.feasible)
            applied += 1
    assert applied, "no shape has anything for this reduction"


@functools.cache
def tightened(case):
    return tightening.tighten_bounds(case.problem.model, Clock())


def test_the_whole_chain(seeds=SEEDS):
    for case in cases(seeds):
        chain = Chain(case.problem.model, Clock())
        chain.apply(symmetry.break_symmetries)
        chain.simplify()
        chain.reshape()
        check(case, chain.reductions, case.feasible)


def test_the_plain_model_of_a_selection(seeds=SEEDS):
    disjunctive = [case for case in cases(seeds) if case.disjuncts]
    assert disjunctive
    for case in disjunctive:
        model = case.problem.model
        for x, cost in case.feasible[:3]:
            box, indicators = model.box.copy(), model.copies.all_indicators
            box.lower[indicators] = box.upper[indicators] = x[indicators]
            first = selection.dissolve(model, box)
            chain = Chain(first.after, Clock())
            chain.simplify()
            chain.reshape()
            check(case, [first, *chain.reductions], [(x, cost)])
