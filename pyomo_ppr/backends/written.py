"""A model as POUNCE's expressions, which it evaluates and differentiates without calling Python.

Each auxiliary is replaced by what it stands for, so the rows are those that the user wrote.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from pyomo_ppr.backends import interior
from pyomo_ppr.functions import power
from pyomo_ppr.functions.base import Function
from pyomo_ppr.functions.composite import Composite
from pyomo_ppr.functions.formula import Call, Formula, Product
from pyomo_ppr.functions.piecewise import PiecewiseLinear
from pyomo_ppr.maths.polynomial import Array, Monomial, Polynomial, degrees
from pyomo_ppr.model.model import Model

_SHARED_NAMES = (
    *("exp", "log", "log10", "sqrt", "sin", "cos", "tan", "asin", "acos", "atan"),
    *("sinh", "cosh", "tanh", "asinh", "acosh", "atanh", "erf", "xlogx"),
)
_NEAR_ZERO = 1e-3  # within this, three terms of its series give a log mean's ratio to rounding


class InexpressibleError(Exception):
    """A model has a function that POUNCE lacks, such as a step or a user's own."""


class Written:
    """The NLP in the continuous variables of a model, with the integers at their values in ``x``.

    Each variable is measured in its unit, if the model gives one. ``program`` is for
    `interior.solve`, and is None if nothing is left to choose.
    """

    def __init__(self, model: Model, x: Array) -> None:
        self._x = x = model.complete(x)
        moving = ~model.is_auxiliary & ~model.integer & (model.box.widths > 0)
        self._free = free = np.flatnonzero(moving)
        self._units = np.ones(len(free))
        if model.units is not None:
            self._units = np.nan_to_num(model.units[free], nan=1.0)
        expressions = _Expressions(model, free, self._units, x)
        bodies, lower, upper = [], [], []
        for row, binds in zip(model.rows, model.selected(x, model.row_owner), strict=False):
            if binds and type(body := expressions.of(row.polynomial)) is not float:
                bodies.append(body)
                lower.append(float(row.lower))
                upper.append(float(row.upper))
        objective = expressions.of(model.objective)
        self.program: Any = None
        if len(free):
            ends = (end[free] / self._units for end in model.box)
            self.program = interior.library().build_nl_problem(
                len(free), objective, bodies, *ends, g_l=lower, g_u=upper, keep_expressions=False
            )

    def inwards(self, x: Array) -> Array:
        """Return a point of the model as one of the program."""
        return x[self._free] / self._units

    def outwards(self, u: Array) -> Array:
        """Return a point of the program as one of the model, whose auxiliaries are stale."""
        x = self._x.copy()
        x[self._free] = u * self._units
        return x


class _Expressions:
    """Polynomials in the variables ``free``. The others are constants, with their values in ``x``.

    An expression is a float if no free variable is in it.
    """

    def __init__(self, model: Model, free: Array, units: Array, x: Array) -> None:
        self._maker = interior.library().NlExpr
        self._symbols: list[Any] = x.tolist()
        self._monomials: dict[Monomial, Any] = {}
        nodes = self._maker.vars(len(free))
        for v, node, unit in zip(free.tolist(), nodes, units.tolist(), strict=True):
            self._symbols[v] = node if unit == 1 else unit * node
        selected = model.selected(x, model.owner).tolist()
        for symbol, auxiliary in model.auxiliaries.items():
            if not selected[symbol]:
                continue
            above, below = auxiliary.fraction()
            value = self.of(above)
            if below is not None:
                divisor = self.of(below)
                value = math.nan if _is_zero(divisor) else value / divisor
            curve = auxiliary.curve()
            self._symbols[symbol] = value if curve is None else self._applied(curve[0], value)

    def of(self, p: Polynomial) -> Any:
        """Return a polynomial's expression."""
        constant, nodes = 0.0, []
        for monomial, c in p.items():
            term = self._monomials.get(monomial)
            if term is None:
                term = self._monomials[monomial] = self._product(monomial)
            if type(term) is float:
                constant += float(c) * term
            else:
                nodes.append(term if c == 1 else float(c) * term)
        if not nodes:
            return constant
        if constant:
            nodes.append(constant)
        return nodes[0] if len(nodes) == 1 else self._maker.sum(nodes)

    def _product(self, monomial: Monomial) -> Any:
        if len(monomial) == 1:
            return self._symbols[monomial[0]]
        constant, node = 1.0, None
        for v, degree in degrees(monomial).items():
            factor = self._symbols[v]
            if type(factor) is float:
                constant *= math.prod([factor] * degree)
                continue
            factor = factor if degree == 1 else factor**degree
            node = factor if node is None else node * factor
        if node is None or constant == 0:
            return constant
        return node if constant == 1 else constant * node

    def _applied(self, function: Function, x: Any) -> Any:
        maker, name = self._maker, function.name.removeprefix("floored_")
        if type(x) is float:
            return float(function.value(np.array([x]))[0])
        if name in _SHARED_NAMES:
            return getattr(x, name)()
        if isinstance(function, power.Power):
            return x**function.exponent
        if isinstance(function, power.SignedPower):
            size = abs(x) ** function.exponent
            return maker.select(maker.compare("<", x, 0.0), -size, size)
        if isinstance(function, PiecewiseLinear):
            xs, ys = function.xs, function.ys
            slopes = (np.diff(ys) / np.diff(xs)).tolist()
            bends = zip(xs[1:-1], np.diff(slopes).tolist(), strict=True)
            hinges = [bend * maker.max(x - at, 0.0) for at, bend in bends]
            return maker.sum([ys[0] + slopes[0] * (x - xs[0]), *hinges])
        if isinstance(function, Composite):
            return self._formula(function.formula, x)
        if name == "abs":
            return abs(x)
        if name == "positive_part":
            return maker.max(x, 0.0)
        if name == "logistic":
            return 0.5 + 0.5 * (0.5 * x).tanh()
        if name == "log_mean_ratio":
            series = 1 - x**2 / 3 - 4 / 45 * x**4
            return maker.select(maker.compare("<", abs(x), _NEAR_ZERO), series, x / x.atanh())
        raise InexpressibleError(function.name)

    def _formula(self, formula: Formula, x: Any) -> Any:
        results = [x]
        for step in formula:
            if isinstance(step, Call):
                results.append(self._applied(step.function, results[step.argument]))
            elif isinstance(step, Product):
                results.append(results[step.left] * results[step.right])
            else:
                terms = [c * results[k] for c, k in step.terms]
                results.append(self._maker.sum([*terms, step.constant]))
        return results[-1]


def _is_zero(expression: Any) -> bool:
    return type(expression) is float and expression == 0
