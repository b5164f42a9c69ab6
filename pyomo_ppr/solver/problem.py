"""A Pyomo model as a polynomial program, and the way back."""

from __future__ import annotations

import logging
import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from pyomo.common.collections import ComponentMap
from pyomo.core import Block, SOSConstraint, Var, maximize
from pyomo.core.expr import identify_variables
from pyomo.gdp import Disjunct

from pyomo_ppr.errors import PPRError
from pyomo_ppr.maths import polynomial
from pyomo_ppr.maths.groups import point_count
from pyomo_ppr.maths.intervals import uncrossed
from pyomo_ppr.maths.polynomial import Array, Monomial, Polynomial, Row
from pyomo_ppr.maths.program import Box, Program
from pyomo_ppr.model.lifts import Sum
from pyomo_ppr.reading import feasibility
from pyomo_ppr.reading.bounds import BoundFinder, unbounded_error
from pyomo_ppr.reading.expressions import ExpressionReader
from pyomo_ppr.reading.scopes import Scope, SourceRow, find_scopes, other_conditions, read_row
from pyomo_ppr.reading.symbols import Symbols, numeric
from pyomo_ppr.solver.logic import Algebraic, refuse_functions

logger = logging.getLogger("pyomo_ppr")

_MOST_TERM_POINTS = 256  # a term with more control points than this is split


class Problem:
    """Reads a model without changing it. The program always minimises."""

    def __init__(self, model: Any) -> None:
        self._algebraic = Algebraic(model)
        scope = _only_scope(self._algebraic.model)
        self._symbols = symbols = Symbols()
        reader = ExpressionReader(symbols)
        goal = [read_row(reader, objective) for objective in scope.objectives]
        sources = [read_row(reader, constraint) for constraint in scope.constraints]
        refuse_functions(symbols, goal + sources)
        self.sign = -1.0 if goal and scope.objectives[0].sense == maximize else 1.0
        self._constraints = scope.constraints

        objective = polynomial.scale(goal[0].numeric().polynomial, self.sign) if goal else {}
        objective = self._split(objective)
        rows = [Row(self._split(p), low, high) for p, low, high in map(SourceRow.numeric, sources)]
        used = symbols.lifts_in([objective, *(row.polynomial for row in rows)])
        rows += [Row(self._split(numeric(symbols.definition(s))), 0.0, 0.0) for s in used]
        # Splitting made new lifts, which are short enough as they stand.
        lifts = symbols.lifts_in([objective, *(row.polynomial for row in rows)])
        rows += [Row(numeric(symbols.definition(s)), 0.0, 0.0) for s in lifts if s not in used]
        self._lifts = [(s, [numeric(p) for p in symbols.lifts[s].polynomials]) for s in lifts]
        self._variables = [(s, x) for s, x in enumerate(symbols.items) if s not in symbols.lifts]

        box = Box.of(uncrossed(symbols.declared(s)) for s in range(len(symbols.items)))
        crossed = bool((box.lower > box.upper).any())
        self.empty = crossed or _is_fixed_out_of_range(self._algebraic, scope)
        quotients = [s for s in lifts if symbols.lifts[s].fraction()[1]]
        if quotients and not self.empty:
            finder = BoundFinder(symbols, lambda _: sources)
            for s, ends in finder.find(scope, quotients).items():
                box.lower[s], box.upper[s] = ends
        self.program = Program(box, np.array(symbols.integer, bool), rows, objective)

    def _split(self, p: Polynomial) -> Polynomial:
        """Lift the leading factors of any term whose hull would be too large."""
        if max(map(len, p), default=0) <= 8:
            return p
        return polynomial.add({self._shortened(monomial): c} for monomial, c in p.items())

    def _shortened(self, monomial: Monomial) -> Monomial:
        while point_count((counts := polynomial.degrees(monomial)).values()) > _MOST_TERM_POINTS:
            head = tuple(v for v in monomial if v in list(counts)[: min(3, len(counts) - 1)])
            if len(head) < 2 or point_count(polynomial.degrees(head).values()) > _MOST_TERM_POINTS:
                head = monomial[:8]
            lifted = self._symbols.lift(Sum({head: 1.0}))
            monomial = tuple(sorted((*monomial[len(head) :], lifted)))
        return monomial

    def start(self) -> Array:
        """Return the current values, NaN where there is none."""
        x = np.full(self.program.n, np.nan)
        for s, var in self._variables:
            x[s] = np.nan if var.value is None else var.value
        if np.isnan(x).all():
            return x
        return self.complete(np.clip(np.nan_to_num(x), *self.program.box))

    def complete(self, x: Array) -> Array:
        """Return the point with each lift at its true value."""
        x = x.copy()
        for symbol, args in self._lifts:
            parts = [sum(math.prod(x[list(m)], start=c) for m, c in p.items()) for p in args]
            x[symbol] = parts[0] if len(parts) == 1 else np.divide(parts[0], parts[1])
        return x

    def confirm(self, x: Array) -> bool:
        """Return whether Pyomo finds the model's own constraints satisfied at the point."""
        with self._holding(x):
            checked = [*self._constraints, *self._algebraic.selected_constraints()]
            return all(
                feasibility.constraint_violation(c) <= feasibility.TOLERANCE for c in checked
            )

    def values(self, x: Array) -> ComponentMap:
        """Return the point as values of the user's variables, Boolean ones included."""
        found = ComponentMap((var, float(x[s]) + 0.0) for s, var in self._variables)
        return self._algebraic.to_original(found)

    def unbounded_error(self, symbol: int, box: Box) -> PPRError:
        """Return the error for a factor that nothing bounds."""
        ends = zip(box.lower.tolist(), box.upper.tolist(), strict=True)
        return unbounded_error(self._symbols, symbol, dict(enumerate(ends)))

    @contextmanager
    def _holding(self, x: Array) -> Iterator[None]:
        # set_value would also mark the variables as fresh, and move their Boolean twins.
        saved = [(var, var.value) for _, var in self._variables]
        try:
            for symbol, var in self._variables:
                var._value = float(x[symbol])
            yield
        finally:
            for var, value in saved:
                var._value = value


def _only_scope(model: Any) -> Scope:
    """Return the model's constraints and objective, or refuse if they are not the whole of it."""
    for condition in other_conditions(model):
        if condition.ctype is SOSConstraint:
            raise PPRError(
                f"The ppr solver takes no SOS constraint ('{condition.name}'). Use binaries."
            )
        raise PPRError(
            f"The ppr solver takes no {condition.ctype.__name__} ('{condition.name}'). "
            "First apply the Pyomo transformation that turns it into constraints."
        )
    scope, *strays = find_scopes(model)
    if strays:
        raise PPRError(
            f"The Disjunct '{strays[0].disjunct.name}' is in no active Disjunction. "
            "Put it in one, or deactivate it."
        )
    if len(scope.objectives) > 1:
        names = ", ".join(objective.name for objective in scope.objectives)
        raise PPRError(f"The model has several active objectives ({names}). Leave one active.")
    return scope


def _is_fixed_out_of_range(algebraic: Algebraic, scope: Scope) -> bool:
    """Return whether a variable in use is fixed outside its bounds or domain, and say which."""
    variables = algebraic.model.model().component_data_objects(Var, descend_into=(Block, Disjunct))
    wrong = {
        id(var)
        for var in variables
        if var.fixed and feasibility.variable_violation(var) > feasibility.TOLERANCE
    }
    if not wrong:
        return False
    for row in [*scope.objectives, *scope.constraints, *algebraic.disjunct_constraints()]:
        for var in identify_variables(row.expr):
            if id(var) in wrong:
                logger.warning(
                    "The model is infeasible: '%s' is fixed at %s, outside its bounds or domain.",
                    *(var.name, var.value),
                )
                return True
    return False
