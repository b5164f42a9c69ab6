"""Small random models with whole and round data, whose optima lie on corners, zeros and ties.

Generic floats and an interior point never make a base exactly 0, two arguments of a maximum
equal, or the argument of a step whole. These models do so all the time.
"""

import itertools
import math
import random

import pyomo.environ as pyo
from pyomo.common.numeric_types import native_types
from pyomo.contrib.piecewise import PiecewiseLinearFunction
from pyomo.core.expr import Expr_ifExpression
from pyomo.core.expr.numeric_expr import MaxExpression, MinExpression
from pyomo.mpec import Complementarity, complements

import pyomo_ppr

NUMBERS = (-3, -2, -1, -1, -0.5, 0.1, 0.25, 0.5, 1, 1, 2, 3, 4, 10)
SPANS = ((0, 1), (0, 2), (0, 3), (0, 4), (1, 2), (1, 3), (3, 4), (-1, 1), (-2, 2), (-3, 0), (-1, 3))
EXPONENTS = (-2, -1, -0.5, 0, 0.25, 0.5, 1.5, 2, 2, 3)
FAR = (10, 30, 1e2, 1e3, 1e5, 1e7)  # where an open range is sampled
SMOOTH = (pyo.exp, pyo.log, pyo.sqrt, pyo.sin, pyo.tanh, pyomo_ppr.erf)


def true_value(node):
    """Pyomo's own operations, with only the taken branch of an Expr_if; None if they fail."""

    def walk(node):
        if node.__class__ in native_types or not node.is_expression_type():
            return pyo.value(node)
        if isinstance(node, Expr_ifExpression):
            return walk(node.args[1 if walk(node.args[0]) else 2])
        result = node._apply_operation([walk(arg) for arg in node.args])
        if isinstance(result, complex) or not math.isfinite(result):
            raise ValueError
        return result

    try:
        return float(walk(node))
    except (ValueError, ArithmeticError):
        return None


class Drawing:
    """A model ``m``, its ``variables``, and the ``grids`` on which it is enumerated."""

    def __init__(self, seed):
        self.rng, self.m = random.Random(seed), pyo.ConcreteModel()
        self.variables, self.grids, self.exhaustive = [], [], True
        self.open = self.rng.random() < 0.15
        for place in range(self.rng.choice((1, 2, 2, 2, 3, 3))):
            self._add_variable(f"x{place}")

    def _add_variable(self, name):
        rng, (lower, upper) = self.rng, self.rng.choice(SPANS)
        kind = rng.choices(("real", "integer", "binary", "set", "step"), (9, 5, 3, 1, 1))[0]
        if kind == "set":
            grid = sorted(rng.sample((-2, 0, 0.5, 1, 2, 3, 5), 3))
            var = pyo.Var(domain=pyo.Set(initialize=grid))
        elif kind == "step":
            grid, var = [0, 2, 4], pyo.Var(domain=pyo.RangeSet(0, 4, 2))
        elif kind == "binary":
            grid, var = [0, 1], pyo.Var(domain=pyo.Binary)
        else:
            parts = 1 if kind == "integer" else 4
            grid = [lower + k / parts for k in range(parts * (upper - lower) + 1)]
            if self.open and rng.random() < 0.7:
                grid, upper = [*grid, *FAR], None
            domain = pyo.Integers if kind == "integer" else pyo.Reals
            var = pyo.Var(domain=domain, bounds=(lower, upper))
            self.exhaustive &= kind == "integer" and upper is not None
        self.m.add_component(name, var)
        self.variables.append(var)
        self.grids.append([float(level) for level in grid])

    def number(self):
        return self.rng.choice(NUMBERS)

    def affine(self):
        rng = self.rng
        x, y = rng.choice(self.variables), rng.choice(self.variables)
        forms = [
            lambda: x,
            lambda: x,
            lambda: x - x.lb,
            lambda: (x.ub or 4) - x,
            lambda: x + self.number(),
            lambda: self.number() * x,
            lambda: x + self.number() * y,
            lambda: (x + y) / rng.choice((2, 3, 10)),
            lambda: 0.1 * x + 0.2 * y,
            lambda: (x.ub or 4) - x + 1e-20,
        ]
        return rng.choice(forms)()

    def nonnegative(self, depth):
        """Return what reaches 0 and does not pass it."""
        x = self.rng.choice(self.variables)
        forms = [lambda: x - x.lb, lambda: abs(self.expression(depth))]
        return self.rng.choice(forms + [lambda: x.ub - x] * (x.ub is not None))()

    def condition(self, depth):
        a, c, rng = self.expression(depth), self.rng.choice((0, 0, 1, 2, 0.5)), self.rng
        b = self.affine() if rng.random() < 0.3 else c
        forms = [
            lambda: a >= b,
            lambda: a > b,
            lambda: a <= b,
            lambda: a < b,
            lambda: a == b,
            lambda: pyo.inequality(c, a, c + 1),
            lambda: pyo.land(a >= b, self.affine() <= 1),
            lambda: pyo.lor(a < b, self.affine() >= 2),
        ]
        return rng.choice(forms)()

    def expression(self, depth):
        """Return an expression that holds a variable."""
        if depth <= 0:
            return self.affine()
        rng = self.rng

        def inner():
            return self.expression(depth - rng.choice((1, 1, 2)))

        forms = [
            (3, lambda: inner() + self.number() * inner()),
            (3, lambda: inner() * inner()),
            (1, lambda: inner() / inner()),
            (2, lambda: inner() ** rng.choice(EXPONENTS) + self.affine()),
            (3, lambda: self.nonnegative(depth - 1) ** self.affine()),
            (1, lambda: rng.choice((0.0, 0.5, 2)) ** inner()),
            (3, lambda: rng.choice((pyo.floor, pyo.ceil))(inner())),
            (3, lambda: rng.choice((MaxExpression, MinExpression))((inner(), inner()))),
            (1, lambda: abs(inner())),
            (2, lambda: rng.choice(SMOOTH)(inner())),
            (3, lambda: pyo.Expr_if(self.condition(depth - 2), inner(), inner())),
            (1, lambda: self._guarded(inner())),
            (1, lambda: self._sign(inner())),
            (0.5, lambda: self._log_mean(self.affine(), self.affine())),
            (0.5, lambda: self.number() / (1 + pyo.exp(-inner()))),
            (0.7, lambda: self._piecewise(self.affine())),
        ]
        weights, makers = zip(*forms, strict=True)
        return rng.choices(makers, weights)[0]()

    def _guarded(self, a):
        """Return a function that has no value in the branch that is not taken."""
        forms = [
            (a > 0, a * pyo.log(a)),
            (a >= 1, pyo.log(a)),
            (a >= 0, pyo.sqrt(a)),
            (a >= 0.5, 1 / a),
        ]
        return pyo.Expr_if(*self.rng.choice(forms), self.number())

    def _sign(self, v):
        sign = self.rng.choice((v / abs(v), abs(v) / v))
        return sign * abs(v) ** self.rng.choice((0, 0.5, 2))

    def _log_mean(self, p, q):
        written = (p - q) / pyo.log(p / q), (p - q) / (pyo.log(p) - pyo.log(q))
        return self.rng.choice((*written, pyomo_ppr.log_mean(p, q)))

    def _piecewise(self, a):
        rng, name = self.rng, f"p{len(list(self.m.component_objects()))}"
        if rng.random() < 0.7:
            points = sorted(rng.sample((-4, -1, 0, 0.5, 1, 2, 5), 4))
            table, args = {point: self.number() for point in points}, [a]
        else:
            corners = itertools.product((-3, 1, 4), (-4, 4))
            table, args = {point: self.number() for point in corners}, [a, self.affine()]
        self.m.add_component(name, function := PiecewiseLinearFunction(tabular_data=table))
        return function(*args)

    def points(self):
        """Give the variables the values of each point of the grid in turn."""
        for point in itertools.product(*self.grids):
            for var, level in zip(self.variables, point, strict=True):
                var.set_value(level, skip_validation=True)
            yield point

    def clear(self):
        for var in self.variables:
            var.set_value(None)


class RoundModel(Drawing):
    """``checks`` hold (lower, body, upper), and ``pairs`` the bodies of which one must be 0."""

    def __init__(self, seed):
        super().__init__(seed)
        rng, m = self.rng, self.m
        self.sense = rng.choice((pyo.minimize, pyo.minimize, pyo.maximize))
        self.goal = self.expression(rng.choice((1, 2, 2, 3))) + self.number() * self.affine()
        m.obj = pyo.Objective(expr=self.goal, sense=self.sense)
        m.rows, self.checks, self.pairs = pyo.ConstraintList(), [], []
        for _ in range(rng.choice((0, 0, 1, 1, 2))):
            self._add_row()
        if rng.random() < 0.06:
            a, b = self.affine(), self.affine()
            m.pair = Complementarity(expr=complements(a >= 0, b >= 0))
            self.checks += [(0, a, None), (0, b, None)]
            self.pairs.append((a, b))
        self.clear()

    def _add_row(self):
        """Add a row that is tight at a point of the grid, or else has a round side."""
        rng, body = self.rng, self.expression(self.rng.choice((0, 1, 1, 2)))
        for var, grid in zip(self.variables, self.grids, strict=True):
            var.set_value(rng.choice([x for x in grid if x < FAR[0]]), skip_validation=True)
        side = true_value(body)
        side = self.number() if side is None or abs(side) > 1e6 or rng.random() < 0.15 else side
        sides = [(side, None), (None, side)] * 3 + [(side, side), (side - 1, side)]
        lower, upper = rng.choice([*sides, (self.affine(), self.affine() + 1)])
        self.m.rows.add((lower, body, upper))
        self.checks.append((lower, body, upper))

    def value(self, tolerance=0.0):
        """Return the objective as a minimum at the current values; None if infeasible."""
        for lower, body, upper in self.checks:
            ends = [-math.inf if lower is None else true_value(lower), true_value(body)]
            ends.append(math.inf if upper is None else true_value(upper))
            if None in ends:
                return None
            slack = tolerance * max(1.0, abs(ends[1]), *(abs(v.value) for v in self.variables))
            if not ends[0] - slack <= ends[1] <= ends[2] + slack:
                return None
        if any(min(map(true_value, pair)) > tolerance for pair in self.pairs):
            return None
        level = true_value(self.goal)
        return None if level is None else self.sense * level

    def enumerated(self):
        """Return the least value on the grid, by the largest magnitude that a variable may have."""
        best = dict.fromkeys((FAR[0], FAR[-3], FAR[-1]), math.inf)
        for point in self.points():
            if (level := self.value()) is not None:
                for reach in (reach for reach in best if max(point) <= reach):
                    best[reach] = min(best[reach], level)
        self.clear()
        return list(best.values())
