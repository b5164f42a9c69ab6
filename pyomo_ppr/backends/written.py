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
from pyomo_ppr.maths.clock import Clock
from pyomo_ppr.maths.polynomial import Array, Monomial, Polynomial, degrees
from pyomo_ppr.model.auxiliaries import Auxiliary
from pyomo_ppr.model.box import Box
from pyomo_ppr.model.model import Model

_SHARED_NAMES = (
    *("exp", "log", "log10", "sqrt", "sin", "cos", "tan", "asin", "acos", "atan"),
    *("sinh", "cosh", "tanh", "asinh", "acosh", "atanh", "erf", "xlogx"),
)
_LONGEST_INLINED = 100  # terms: a function of a longer sum would fill the Hessian
_FIXED = 1e-12  # of its size: a narrower range is a constant
_NEARLY, _NOISE = 1e-5, 1e-9  # the move of its variables that mends a row, and an excess of no note
_SETUP_WORK, _WORK_PER_ENTRY = 500, 3
_NEAR_ZERO = 1e-3  # within this, three terms of its series give a log mean's ratio to rounding


class InexpressibleError(Exception):
    """A model has a function that POUNCE lacks, such as a step or a user's own."""


class Written:
    """The NLP in the variables that a box leaves free, and in the Disjuncts that ``x`` selects.

    Integers count as continuous. A variable is measured in its step, or else in the model's unit.
    ``program`` is for `interior.solve`, and is None if nothing is left to choose.
    """

    def __init__(
        self, model: Model, x: Array, box: Box, clock: Clock, steps: Array | None = None
    ) -> None:
        clock.charge(_SETUP_WORK + _WORK_PER_ENTRY * model.matrix.nnz)
        self._model, self._x = model, model.complete(box.clip(x))
        selected = model.selected(self._x, model.owner)
        long = [s for s, a in model.auxiliaries.items() if len(a.fraction()[0]) > _LONGEST_INLINED]
        sizes = np.maximum(np.abs(self._x), np.minimum(model.box.widths, 1.0))
        moving = ~model.is_auxiliary & (box.widths > _FIXED * sizes)
        moving[long] = selected[long]
        self._free = free = np.flatnonzero(moving)
        units = model.units if steps is None else steps
        self._units = np.ones(len(free))
        if units is not None:
            self._units = np.where(units[free] > 0, units[free], 1.0)
        expressions = _Expressions(model, free, self._units, self._x)
        rows = [(body, 0.0, 0.0) for body in expressions.equations]
        for row, binds in zip(model.rows, model.selected(x, model.row_owner), strict=False):
            if binds and type(body := expressions.of(row.polynomial)) is not float:
                rows.append((body, float(row.lower), float(row.upper)))
        self.program: Any = None
        if len(free):
            kept = model.is_auxiliary[free]
            self.program = interior.library().build_nl_problem(
                len(free),
                expressions.of(model.objective),
                [row[0] for row in rows],
                x_l=np.where(kept, -np.inf, box.lower[free] / self._units),
                x_u=np.where(kept, np.inf, box.upper[free] / self._units),
                g_l=[row[1] for row in rows],
                g_u=[row[2] for row in rows],
                keep_expressions=False,
            )

    def nearly_holds(self, u: Array) -> bool:
        """Return whether a point of the program is so nearly feasible that it can be mended."""
        program = self.program
        levels = program.constraints(u)
        excess = np.maximum(program.g_l - levels, levels - program.g_u)
        rows, columns = program.jacobianstructure()
        moves = np.abs(program.jacobian(u)) * (1 + np.abs(u[columns]))
        return bool((excess <= _NEARLY * np.bincount(rows, moves, program.m) + _NOISE).all())

    def inwards(self, x: Array) -> Array:
        """Return a point of the model as one of the program."""
        u = self._model.complete(x)[self._free] / self._units
        return np.where(np.isfinite(u), u, 0.0)

    def outwards(self, u: Array) -> Array:
        """Return a point of the program as one of the model."""
        x = self._x.copy()
        x[self._free] = u * self._units
        return self._model.complete(x)


class _Expressions:
    """Polynomials in the variables ``free``. The others are constants, with their values in ``x``.

    An expression is a float if no free variable is in it. ``equations`` are zero where the free
    auxiliaries have their values.
    """

    def __init__(self, model: Model, free: Array, units: Array, x: Array) -> None:
        self._maker = interior.library().NlExpr
        self._symbols: list[Any] = x.tolist()
        self._monomials: dict[Monomial, Any] = {}
        self.equations: list[Any] = []
        nodes = self._maker.vars(len(free))
        for v, node, unit in zip(free.tolist(), nodes, units.tolist(), strict=True):
            self._symbols[v] = node if unit == 1 else unit * node
        selected = model.selected(x, model.owner).tolist()
        for symbol, auxiliary in model.auxiliaries.items():
            if not selected[symbol]:
                continue
            value = self._value_of(auxiliary)
            if type(self._symbols[symbol]) is float:
                self._symbols[symbol] = value
            else:
                self.equations.append(self._symbols[symbol] - value)

    def _value_of(self, auxiliary: Auxiliary) -> Any:
        above, below = auxiliary.fraction()
        value = self.of(above)
        if below is not None:
            divisor = self.of(below)
            value = math.nan if _is_zero(divisor) else value / divisor
        curve = auxiliary.curve()
        return value if curve is None else self._applied(curve[0], value)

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
