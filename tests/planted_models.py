"""Random models with a planted feasible point, for tests/planted.py.

- ``wide``: 1 to 4 variables, powers from -3 to 9, shifted factors, and equations. Boxes are from
  1e-4 to 1e9 wide, lopsided or far from zero, and integers range over up to 1e7 values.
- ``large``: 20 to 60 variables, of which 12 or more are integers.
- ``functions``: every function that the package takes, nested, up to the ends of its domain.
- ``gdp``: Disjunctions that are nested or not exclusive, with logic and functions.
"""

import math
import random
from fractions import Fraction
from typing import NamedTuple

import pyomo.environ as pyo

from examples import instances
from tests import exact
from tests.random_functions import Piece, constant, draw_function, times

_POWERS = [1] * 8 + [2] * 4 + [3, 3, 4, 5, 6, 7, 8, 9]
_MARGIN = Fraction(1, 10**10)  # of a row's magnitudes, where a value is not exact
_CANDIDATES = 12  # the point is the best of so many, so that a wrong bound is likely to pass it


class Planted(NamedTuple):
    """``point`` is in fractions. ``value`` is one that a feasible point attains or beats."""

    instance: dict
    point: list
    value: float


def _rounded(value, direction):
    """Return the nearest float on one side of a fraction."""
    near = float(value)
    return (
        near
        if direction * (Fraction(near) - value) >= 0
        else math.nextafter(near, direction * math.inf)
    )


def _short(value):
    return float(f"{value:.3g}")


class _Drawing:
    """One attempt at a model. An unlucky one raises ValueError or ArithmeticError."""

    def __init__(self, rng, family):
        self.rng, self.family = rng, family
        self.has_functions = family == "functions" or (family == "gdp" and rng.random() < 0.7)
        self.wild = family == "wide" or (family != "large" and rng.random() < 0.2)
        if family == "large":
            size = rng.randint(20, 60)
            integers = rng.randint(12, size - 4)
            flags = [i < integers for i in range(size)]
        else:
            flags = [rng.random() < 0.25 for _ in range(rng.randint(1 + (family == "gdp"), 4))]
        self.variables = [self.variable(f"x{i}", flag) for i, flag in enumerate(flags)]
        self.size = len(flags)
        self.point = self.sample()
        self.ends = []  # the ends of a tiny segment on which an equation has its root
        self.settled = set()  # variables in an equation, which no later one may move

    def variable(self, name, integer):
        rng = self.rng
        if integer and self.wild:
            width = round(10 ** rng.uniform(0, 7))
        elif integer:
            width = rng.choice([1, 1, 1, 3, 8, 40])
        else:
            width = _short(10 ** (rng.uniform(-4, 9) if self.wild else rng.uniform(-0.5, 2)))
        far = 10 ** rng.uniform(0, 6) if self.wild else rng.uniform(0.1, 3)
        lopsided = -width * 10 ** -rng.uniform(1, 9 if self.wild else 2)
        lower = _short(rng.choice([0, 0, 1, far, -width * rng.random(), lopsided]))
        if integer:
            lower = 0 if width == 1 else round(lower)
        lower, upper = (lower, lower + width) if rng.random() < 0.8 else (-lower - width, -lower)
        kind = "binary" if (lower, upper) == (0, 1) else "integer"
        return {"name": name, "lb": lower, "ub": upper, "type": kind if integer else "continuous"}

    def coordinate(self, variable):
        rng, lower, upper = self.rng, variable["lb"], variable["ub"]
        step = (upper - lower) * 10 ** -rng.uniform(0, 9 if self.wild else 2)
        inside = [rng.uniform(lower, upper) for _ in range(3)]
        value = rng.choice([lower, upper, lower + step, upper - step, rng.uniform(-3, 3), *inside])
        value = value if lower <= value <= upper else inside[0]
        return Fraction(value if variable["type"] == "continuous" else round(value))

    def sample(self):
        return [self.coordinate(variable) for variable in self.variables]

    def plain(self):
        i = self.rng.randrange(self.size)
        return Piece([i], self.variables[i]["lb"], self.variables[i]["ub"])

    def power(self):
        """Return a power of a variable, which may be shifted; a negative one has no pole."""
        rng, base = self.rng, self.plain()
        exponent = rng.choice(_POWERS if self.family == "wide" else [1, 1, 1, 1, 2, 2, 3])
        if rng.random() < 0.2:
            shift = float(self.coordinate(self.variables[base.factors[0]])) + rng.uniform(-1, 1)
            shifted = ["sum", [[1.0, base.factors], [-shift, []]]]
            base = Piece([shifted], base.low - shift, base.high - shift)
        if base.low * base.high > 0 and rng.random() < 0.3:
            exponent = -rng.choice([1, 1, 2, 3])
        if exponent == 1:
            return base
        factor = ["pow", [[1.0, base.factors]], constant(exponent)]
        if exponent < 0 and rng.random() < 0.5:
            factor = ["div", constant(1.0), [[1.0, base.factors * -exponent]]]
        ends = [float(end) ** exponent for end in base[1:]] + [0] * (base.low * base.high < 0)
        return Piece([factor], min(ends), max(ends))

    def term(self, through, function=False):
        """Return a term that is of moderate size on the box, or at the point, or at neither."""
        rng = self.rng
        if function or (self.has_functions and rng.random() < 0.4):
            piece = draw_function(rng, self.plain)
            if rng.random() < 0.3:
                piece = times(piece, self.plain())
        elif rng.random() < (0.6 if self.family == "large" else 0.2):
            piece = self.plain()
        else:
            piece = self.power()
            for _ in range(rng.choice([0, 0, 1, 1, 1, 2])):
                piece = times(piece, self.power() if self.wild else self.plain())
        (first, *others) = piece.factors
        if not others and not isinstance(first, int) and first[0] == "sum":
            piece = times(piece, self.plain())  # alone, Pyomo would see two terms in it
        largest = max(abs(piece.low), abs(piece.high))
        here = float(abs(exact.total([[1, piece.factors]], through))) or largest
        size = rng.choice([largest, largest, here, here, 1] if self.wild else [largest, 1 + here])
        magnitude = 10 ** rng.uniform(*((-2, 3) if self.wild else (-0.5, 1.5)))
        return [_short(rng.choice([-1, 1]) * magnitude / size), piece.factors]

    def terms(self, through, most):
        return [self.term(through) for _ in range(self.rng.randint(1, most))]

    def inequality(self, through):
        """Return a row that holds at a point, often with no slack."""
        rng, terms = self.rng, self.terms(through, 5 if self.family == "large" else 3)
        if self.family == "large" and rng.random() < 0.2:
            terms.append([rng.choice([-1, 1]) * 10.0 ** rng.randint(2, 7), [rng.randrange(12)]])
        points = [through, *self.ends] if through is self.point else [through]
        levels = [exact.total(terms, point) for point in points]
        slack = Fraction(rng.choice([0, 0, 1e-6, 0.01, 0.3])) * abs(levels[0])
        if self.has_functions or self.ends:
            slack += _MARGIN * sum(map(abs, exact.values(terms, through)))
        lower, upper = _rounded(min(levels) - slack, -1), _rounded(max(levels) + slack, 1)
        kind = rng.random()
        return {
            "terms": terms,
            "lb": lower if kind < 0.55 else None,
            "ub": upper if kind > 0.45 else None,
        }

    def equation(self):
        """Return an equation with a float as its side, and move the point onto it; or None.

        The point moves along a variable that the equation holds only linearly. With no such
        variable, a change of sign proves a root right beside the point.
        """
        terms, x = self.terms(self.point, 3), self.point
        used = {i for _, factors in terms for i in exact.variables_of(factors)}
        movable = [
            i
            for i, v in enumerate(self.variables)
            if v["type"] == "continuous" and v["lb"] < x[i] < v["ub"] and i not in self.settled
        ]
        if self.ends or not movable:
            return None
        i = self.rng.choice(movable)
        width = self.variables[i]["ub"] - self.variables[i]["lb"]
        if i not in used:
            size = float(sum(map(abs, exact.values(terms, x)))) or 1.0
            terms.append([_short(size / max(abs(x[i]), 1e-3 * width)), [i]])
        side = float(exact.total(terms, x))
        if i not in used:
            x[i] += (Fraction(side) - exact.total(terms, x)) / Fraction(terms[-1][0])
        else:
            step = abs(x[i]) / 10**12
            ends = [[*x[:i], x[i] + move, *x[i + 1 :]] for move in (-step, step)]
            before, after = (exact.total(terms, end) - Fraction(side) for end in ends)
            if self.settled or self.has_functions or not before * after < 0:
                return None
            self.ends = ends
        self.settled |= used | {i}
        return {"terms": terms, "lb": side, "ub": side}

    def disjunction(self, holds, depth):
        """Return a disjunction. If it ``holds``, the point satisfies a disjunct and selects it."""
        rng, options = self.rng, []
        count, xor = rng.choice([2, 2, 3]), rng.random() < 0.7
        chosen = rng.sample(range(count), 1 if xor else rng.randint(1, 2)) if holds else []
        for k in range(count):
            position = len(self.variables)
            self.variables.append({"name": f"y{position}", "lb": 0, "ub": 1, "type": "binary"})
            self.point.append(Fraction(k in chosen))
            through = self.point if k in chosen else self.sample()
            rows = [self.inequality(through) for _ in range(rng.randint(1, 2))]
            options.append({"indicator": position, "constraints": rows})
            if depth and rng.random() < 0.15:
                options[-1]["disjunctions"] = [self.disjunction(k in chosen, depth - 1)]
        return {"xor": xor, "disjuncts": options}

    def logic(self):
        indicators = range(self.size, len(self.variables))
        for _ in range(self.rng.randint(0, 3)):
            name, flags = self.rng.choice(list(exact.PROPOSITIONS)), self.rng.sample(indicators, 2)
            if exact.PROPOSITIONS[name](*(bool(self.point[i]) for i in flags)):
                yield [name, flags]

    def objective(self, sign):
        """Return the objective, and move the point to where that is good."""
        count = self.size if self.family == "large" else self.rng.randint(1, 4)
        terms = [self.term(self.point, self.has_functions and k == 0) for k in range(count)]

        def cost(point):
            try:
                return sign * instances.evaluate(terms, list(map(float, point)))
            except (ArithmeticError, ValueError):
                return math.inf

        self.point = min([self.point, *(self.sample() for _ in range(_CANDIDATES))], key=cost)
        return terms

    def planted(self, name):
        rng, sign = self.rng, self.rng.choice([1, -1])
        objective = self.objective(sign)
        count = rng.randint(5, self.size // 2) if self.family == "large" else rng.randint(0, 3)
        equations = 0 if self.family == "gdp" else sum(rng.random() < 0.25 for _ in range(count))
        rows = [row for _ in range(equations) if (row := self.equation())]
        rows += [self.inequality(self.point) for _ in range(count - len(rows))]
        instance = {
            "name": name,
            "sense": "min" if sign == 1 else "max",
            "optimum": None,
            "variables": self.variables,
            "objective": objective,
            "constraints": rows,
        }
        if self.family == "gdp":
            instance["disjunctions"] = [self.disjunction(True, 1) for _ in range(rng.randint(1, 2))]
            instance["logic"] = list(self.logic())
            objective += [[rng.uniform(-3, 3), [i]] for i in range(self.size, len(self.variables))]

        points = self.ends or [self.point]
        relaxed = {**instance, "constraints": rows[1:]} if self.ends else instance
        for point in points:
            if not exact.is_witness(relaxed, point):
                raise ValueError("the point left its box or a domain")
        worst = max(sign * exact.total(objective, point) for point in points)
        return Planted(instance, self.point, sign * _rounded(worst, 1))


def draw(family, seed):
    rng = random.Random(f"{family}/{seed}")
    while True:
        try:
            return _Drawing(rng, family).planted(f"{family}_{seed}")
        except (ArithmeticError, ValueError):
            continue


_LOGIC = {
    "nand": lambda *flags: pyo.lnot(pyo.land(*flags)),
    "atmost_one": lambda *flags: pyo.atmost(1, *flags),
}


def proposition(name, flags):
    """Return one of ``exact.PROPOSITIONS`` on BooleanVars."""
    return (_LOGIC.get(name) or getattr(pyo, name))(*flags)


def build(instance):
    """Return the Pyomo model, with the instance's logic as LogicalConstraints."""
    m = instances.build_model(instance)
    if instance.get("logic"):
        m.logic = pyo.LogicalConstraintList()
    for name, flags in instance.get("logic", ()):
        m.logic.add(
            proposition(name, [m.by_position[i].parent_block().indicator_var for i in flags])
        )
    return m
