"""A small model of each structure that the solver knows, at any scale, with feasible points."""

import functools
import math
from fractions import Fraction

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.gdp import Disjunct, Disjunction

from pyomo_ppr.maths.clock import Clock
from pyomo_ppr.model.box import Box
from pyomo_ppr.reading.problem import Problem

SCALES = ["unit", "tiny", "huge", "lopsided", "far", "open"]
each_scale = pytest.mark.parametrize("scale", SCALES)


def read(m):
    """Return a Pyomo model as the solver's."""
    return Problem(m, Clock()).model


def numbered(m, *variables):
    """Return the solver's model, followed by its number for each of the variables."""
    problem = Problem(m, Clock())
    numbers = {id(var): number for number, var in problem.variables}
    return problem.model, *(numbers[id(var)] for var in variables)


def random_box(rng, n, scale="unit", positive=False):
    lower = rng.uniform(0.1 if positive else -3, 2, n)
    upper = lower + rng.uniform(0.5, 4, n)
    if scale == "lopsided":
        return Box(
            lower * 10.0 ** rng.integers(-5, 1, n), abs(upper) * 10.0 ** rng.integers(1, 8, n) + 2
        )
    if scale == "far":
        return Box(1e6 + lower, 1e6 + upper)
    if scale == "open":
        upper[rng.random(n) < 0.5] = np.inf
        lower[(rng.random(n) < 0.3) & (not positive)] = -np.inf
    size = {"tiny": 1e-6, "huge": 1e8}.get(scale, 1.0)
    return Box(size * lower, size * upper)


def point_in(rng, box, on_ends=0.4):
    """Return a point that is often on the box's ends, where relaxations are tight."""
    centre, n = box.centre(), len(box.lower)
    lower = np.where(np.isfinite(box.lower), box.lower, centre - 10 ** rng.uniform(0, 4, n))
    upper = np.where(np.isfinite(box.upper), box.upper, centre + 10 ** rng.uniform(0, 4, n))
    ends = np.where(rng.random(n) < 0.5, lower, upper)
    inside = np.minimum(lower + rng.random(n) * (upper - lower), upper)
    return np.where(rng.random(n) < on_ends, ends, inside)


def box_around(rng, model, x):
    """Return a part of the model's box that holds a point, as branching would leave it."""
    box = model.box.copy()
    for end in box:
        other = point_in(rng, model.box)
        cut = np.where(rng.random(model.n) < 0.2, x, other)
        moved = (rng.random(model.n) < 0.6) & ~model.is_auxiliary
        moved &= ~model.integer | (rng.random() < 0.3)  # or few Disjunctions would stay open
        moved &= cut <= x if end is box.lower else cut >= x
        end[moved] = cut[moved]
    return box.rounded(model.integer)


def exactly(p, x):
    """Return a polynomial's value in fractions."""
    return sum(math.prod((Fraction(x[v]) for v in m), start=Fraction(c)) for m, c in p.items())


def is_feasible(model, x):
    """Whether a point whose auxiliaries have their values satisfies the rows, with no tolerance."""
    if not np.isfinite(x[model.selected(x, model.owner)]).all():
        return False
    rows = zip(model.all_rows[: model.conditions], model.selected(x, model.row_owner), strict=False)
    return all(lower <= exactly(p, x) <= upper for (p, lower, upper), binds in rows if binds)


class _Writer:
    """Writes rows in five variables that hold at their present values."""

    def __init__(self, rng, scale, positive):
        self.m = m = pyo.ConcreteModel()
        box = random_box(rng, 5, scale, positive)
        m.x = pyo.Var(range(5))
        for (v, var), level in zip(m.x.items(), point_in(rng, box, 0.0), strict=True):
            # With few digits, sums are exact.
            mantissa, exponent = math.frexp(level)
            short = math.ldexp(round(mantissa * 2**24), exponent - 24)
            var.bounds = min(box.lower[v], short), max(box.upper[v], short)
            var.value = short
        m.c = pyo.ConstraintList()
        self.add = m.c.add

    @staticmethod
    def at_most(expression):
        level = pyo.value(expression)
        return expression <= level + 0.05 * abs(level)

    def equal(self, linear):
        """Add an equation, or the narrowest range that holds it if its side is no float."""
        level = linear([Fraction(var.value) for var in self.m.x.values()])
        near = float(level)
        ends = (
            [near] * 2
            if near == level
            else [math.nextafter(near, e) for e in (-math.inf, math.inf)]
        )
        self.add((ends[0], linear(self.m.x), ends[1]))

    def binary(self, name, value):
        self.m.add_component(name, pyo.Var(domain=pyo.Binary, initialize=value))
        return self.m.component(name)


def _bilinear(w, a, b, c, d, e):
    w.add(w.at_most(a * b - c * d + e))
    w.add(w.at_most(a + 2 * b - c))
    return a * c - b * d + a * d + b * c - 3 * a * a + c * d + 2


def _pooling(w, a, b, c, d, e):
    w.equal(lambda x: x[0] + x[1] + 2 * x[2])
    w.add(w.at_most(a * d - b * e))
    w.add(w.at_most(d + e))
    return a * d + 2 * b * d - c * d + a * e - b * e


def _polynomial(w, a, b, c, d, e):
    w.add(w.at_most(a * b * c - d**3))
    return a * b * c * d - c * d * e + a**2 * b - e**4 + e**3 + b * d


def _steep(w, a, b, c, d, e):
    w.add(w.at_most(a**2 * b**2 - a * b))
    return c**9 * d - a * b * e + (c - e) ** 4


def _functions(w, a, b, c, d, e):
    w.add(w.at_most(abs(a - b) + pyo.atan(c)))
    return pyo.sin(d) + pyo.tanh(a) * e - abs(c) + pyo.exp(-(e**2)) + b * abs(b)


def _logarithms(w, a, b, c, d, e):
    w.add(w.at_most(a * pyo.log(a) - b**0.6))
    return (
        pyo.log(c + d)
        - pyo.log(e)
        + c**2.5
        + d / (1 + d)
        + e**4
        - 3 * e**2
        + b * pyo.exp(-b / b.value)
    )


def _quotients(w, a, b, c, d, e):
    w.add(w.at_most(a / b - 3 / c**2))
    return a / (a + b) + (2 * d + 1) / (d + 3) - e / (c * d) + 1 / e


def _cones(w, a, b, c, d, e):
    w.add(a**2 + 2 * b**2 <= 1.1 * pyo.value((a**2 + 2 * b**2) / (c * d)) * c * d)
    w.add(3 * a**2 + 1 <= 1.1 * pyo.value((3 * a**2 + 1) / e**2) * e**2)
    return pyo.sqrt(a**2 + 4 * d**2 + 2) + c - b + e


def _signomials(w, a, b, c, d, e):
    w.add(w.at_most(c**2 / d))
    return 1 / (a * b) - pyo.sqrt(c * e) - a**0.3 * d**0.6 + b**0.7 * e**0.7


def _ratios(w, a, b, c, d, e):
    w.add(w.at_most(d * pyo.sqrt(2 * (c / d) + 1)))
    return a * pyo.log(a / b) + d * pyo.log(3 * (0.7 * d / b)) - e * pyo.log(1 + c / e)


def _convex(w, a, b, c, d, e):
    w.add(w.at_most(2 * c**2 + c * d + d**2 + d * e + 3 * e**2))
    return a**2 + 2 * a * b + b**2 - c + 0.3 * d**2 - 0.1 * d * e + 0.7 * e**2


def _cycles(w, a, b, c, d, e):
    w.m.u = pyo.Var(range(4), bounds=(0, 1), initialize=0.5)
    u = w.m.u
    w.add(w.at_most(a * u[0] + b))
    return sum((-1) ** (i * j) * u[i] * u[j] for i in range(4) for j in range(i)) + c


def _switched(w, a, b, c, d, e):
    y, z = w.binary("y", 1), w.binary("z", 0)
    a.setlb(0)
    w.add(a <= 2 * a.value * y)
    w.add(b - 50 * max(b.value, b.lb) * z <= b.value)
    w.add(w.at_most(c * y - d * z + e))
    return a**2 - 2 * a.value * a + pyo.exp(a / a.value) + y + z - b


def _integers(w, a, b, c, d, e):
    w.m.n = pyo.Var(range(2), domain=pyo.Integers, bounds=(-3, 6), initialize=2)
    w.m.s = pyo.Var(bounds=(-20, 20), initialize=6)
    n, s = w.m.n, w.m.s
    w.add(s == n[0] + 2 * n[1])
    w.add(w.at_most(n[0] * a - n[1] * b))
    return s * c - n[0] * n[1] - n[1] ** 2 + d * e


def _aliases(w, a, b, c, d, e):
    w.m.t = pyo.Var(initialize=pyo.value(a * d) + 1 + abs(pyo.value(a * d)))
    w.m.twice = pyo.Var(initialize=2 * c.value)
    e.setlb(e.value)
    e.setub(e.value)
    w.m.spare = pyo.Var(bounds=(-2 * abs(c.value), None), initialize=-c.value)
    w.add(w.m.t >= a * d)
    w.add(w.m.spare == c - w.m.twice)
    w.add(w.m.twice == 2 * c)
    w.equal(lambda x: x[1] - 4 * x[3])
    w.add(w.at_most(3 * a))
    w.add(w.at_most(w.m.twice * a + b * e))
    return w.m.t + w.m.spare + c * e - w.m.twice * a


def _quadratic(w, a, b, c, d, e):
    """A cycle of four products, whose completion needs a fifth."""
    w.add(w.at_most(a * b - b * c + a * a - b * b))
    w.add(w.at_most(c * d + d * a - c * c + d * d))
    return a * b + c * d - a * a + b * b + c * c - d * d + e


def _phasors(w, a, b, c, d, e):
    """A ring of four buses, with a phase shift, and two lines between one pair."""
    w.m.t = t = pyo.Var(range(4), bounds=(-1, 2), initialize=0.25)
    v = [a, b, c, d]
    flows = [v[k] * v[k - 1] * pyo.cos(t[k] - t[(k - 1) % 4] + 0.3 * (k == 2)) for k in range(4)]
    w.add(w.at_most(flows[0] - a * a + a * b * pyo.sin(t[0] - t[1] - 0.1)))
    return sum(flows) + b * b - c * c + d * d + a * d * pyo.sin(t[0] - t[3]) + e


def _rectifiers(w, a, b, c, d, e):
    w.m.t = pyo.Var(bounds=(-3, 2), initialize=0.5)
    w.m.z = pyo.Var(bounds=(0, None), initialize=0.5)
    w.m.slack = pyo.Var(bounds=(0, None), initialize=0)
    w.add(w.m.slack == 2 * w.m.z - 2 * w.m.t)
    w.add(w.m.z * w.m.slack <= 0)
    return a * b + c - d + e - w.m.z + w.m.t


def _choose(block, name, own, *others, xor=True, selected=True):
    """Add a Disjunction, of which the present point selects the first Disjunct if any."""
    parts = Disjunct(range(1 + len(others)))
    block.add_component(f"{name}_parts", parts)
    for k, rows in enumerate([own, *others]):
        parts[k].rows = pyo.ConstraintList()
        for row in rows:
            parts[k].rows.add(row)
        parts[k].indicator_var.value = selected and k == 0
    block.add_component(name, Disjunction(expr=list(parts.values()), xor=xor))
    return parts


def _disjunctions(w, a, b, c, d, e):
    first = [w.at_most(a * b - c), w.at_most(pyo.log(d) + e)]
    second = [w.at_most(-a * b * c), c >= c.value, w.at_most(-pyo.sqrt(d))]
    _choose(w.m, "first", first, second, [w.at_most(-e / a)])
    return a + b * c - d - e


def _big_m(w, a, b, c, d, e):
    _choose(w.m, "first", [w.at_most(a + b)], [w.at_most(c - a), b >= b.value])
    _choose(w.m, "second", [w.at_most(d - e)], [w.at_most(e - d)], xor=False)
    return a * d - b + c - e


def _nested(w, a, b, c, d, e):
    outer = _choose(w.m, "outer", [w.at_most(a * a + b)], [w.at_most(-a * c)], xor=False)
    _choose(outer[0], "inner", [w.at_most(b * d)], [w.at_most(-b - e), a <= a.value])
    _choose(outer[1], "inner", [w.at_most(c + d)], [w.at_most(-(c**3))], selected=False)
    return a - b + c * e - d


_SIGNED = [_bilinear, _pooling, _polynomial, _steep, _functions, _convex, _cycles, _integers]
_SIGNED += [_aliases, _big_m, _nested]
_POSITIVE = [_logarithms, _quotients, _cones, _signomials, _ratios, _switched, _disjunctions]
_NETWORKS = [_quadratic, _phasors, _rectifiers]
_STRUCTURES = {write.__name__[1:]: write for write in _SIGNED + _POSITIVE + _NETWORKS}
STRUCTURES = list(_STRUCTURES)
each_structure = pytest.mark.parametrize("structure", STRUCTURES)


def planted(structure, scale, seed=0):
    """Return a Pyomo model whose variables hold a feasible point."""
    write = _STRUCTURES[structure]
    rng = np.random.default_rng([STRUCTURES.index(structure), SCALES.index(scale), seed])
    writer = _Writer(rng, scale, write in _POSITIVE)
    writer.m.obj = pyo.Objective(expr=write(writer, *writer.m.x.values()))
    return writer.m


@functools.cache
def sampled(structure, scale, seed=0, count=8):
    """Return the solver's model, and up to ``count`` feasible points with their auxiliaries."""
    problem, rng = Problem(planted(structure, scale, seed), Clock()), np.random.default_rng(seed)
    model = problem.model
    points = [model.complete(np.nan_to_num(problem.start()))]
    assert is_feasible(model, points[0])
    for _ in range(10 * count):
        moved = (rng.random(model.n) < 0.4) | model.integer & (rng.random() < 0.5)
        x = np.where(moved, point_in(rng, model.box), points[-1])
        x = model.complete(np.where(model.integer, x.round(), x))
        if len(points) < count and moved[~model.is_auxiliary].any() and is_feasible(model, x):
            points.append(x)
    return model, points


def value_at(model, x):
    """Return the objective, and the sum of its terms' magnitudes."""
    parts = [float(exactly({m: c}, x)) for m, c in model.objective.items()]
    return math.fsum(parts), math.fsum(map(abs, parts))


def holds(model, box, x, slack=1e-14):
    """Whether a box has the point, wherever that binds. ``slack`` is for rounding."""
    count = len(box.lower)
    z, binding = model.lift(x)[:count], model.selected(x, model.column_owner)[:count]
    room = slack * np.abs(z)
    return bool(((box.lower - room <= z) & (z <= box.upper + room))[binding].all())
