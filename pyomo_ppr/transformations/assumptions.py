"""What a relaxation takes for granted, and the guard that stops a solve once it is untrue."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import Any

from pyomo.common.collections import ComponentMap, ComponentSet
from pyomo.common.modeling import NOTSET
from pyomo.common.numeric_types import native_types
from pyomo.contrib.solver.solvers.scip import base as scip
from pyomo.core import Constraint, Objective, Param, Var
from pyomo.core.base.param import ScalarParam
from pyomo.core.expr.visitor import identify_mutable_parameters, identify_variables
from pyomo.gdp.disjunct import DisjunctData

from pyomo_ppr.errors import StaleRelaxationError
from pyomo_ppr.maths.intervals import polynomial_range
from pyomo_ppr.reading.expressions import ExpressionReader
from pyomo_ppr.reading.feasibility import current_value
from pyomo_ppr.reading.scopes import enclosing, read_row
from pyomo_ppr.reading.symbols import Symbols, declared_bounds
from pyomo_ppr.transformations.big_m import DisjunctRows


class Assumptions:
    """Facts about the user's model that the written rows rest on."""

    def __init__(self, root: Any) -> None:
        self._root = root
        self._ranges = ComponentMap()
        self._values = ComponentMap()
        self._fixed = ComponentSet()
        self._expressions = ComponentMap()
        self._present = ComponentSet()
        self._active = ComponentSet()
        self.discrete = ComponentSet()
        self.own_binary: Any = None
        self.disjunct_rows: list[DisjunctRows] = []

    def __bool__(self) -> bool:
        return bool(self._ranges or self._expressions or self._values or self._present)

    def absorb(self, other: Assumptions) -> None:
        """Take over the assumptions of rows that an earlier transformation leaves behind."""
        for name in ("_ranges", "_values", "_fixed", "_expressions", "_active", "discrete"):
            getattr(self, name).update(getattr(other, name))
        self.disjunct_rows += [rows for rows in other.disjunct_rows if rows.owner is not None]

    def hold_bounds(self, symbols: Symbols, members: Iterable[int], integrality: bool) -> None:
        """Assume the bounds of variables, and all the data of lifts."""
        for symbol in members:
            lift = symbols.lifts.get(symbol)
            if lift is None:
                var = symbols.items[symbol]
                self._ranges[var] = declared_bounds(var)
                rounded = symbols.integer[symbol] and self._ranges[var] != symbols.declared(symbol)
                if rounded or (integrality and symbols.integer[symbol]):
                    self.discrete.add(var)
            elif lift.polynomials:
                self.hold_values(c for arg in lift.polynomials for c in arg.values())
            else:
                node = symbols.source(symbol)
                self.hold_values([node])
                self._ranges.update((v, declared_bounds(v)) for v in identify_variables(node))

    def hold_values(self, coefficients: Iterable[Any]) -> None:
        """Assume the current values of the Params and fixed variables in the coefficients."""
        for c in coefficients:
            if not isinstance(c, float):
                self.hold_fixed([c])
                fixed = (var for var in identify_variables(c) if var.fixed)
                for leaf in [*fixed, *identify_mutable_parameters(c)]:
                    self._values[leaf] = current_value(leaf)

    def hold_fixed(self, coefficients: Iterable[Any]) -> None:
        """Assume that the variables in the coefficients stay fixed, at any value."""
        for c in coefficients:
            if not isinstance(c, float):
                self._fixed.update(var for var in identify_variables(c) if var.fixed)

    def hold_row(self, component: Any, expression: Any, must_be_active: bool) -> None:
        """Assume that a row, and each named Expression in it, stays as it is."""
        if component.ctype is not Objective:
            self._expressions[component] = expression
            (self._active if must_be_active else self._present).add(component)
        pending = [expression]
        while pending:
            node = pending.pop()
            if node.__class__ in native_types or not node.is_expression_type():
                continue
            if node.is_named_expression_type():
                if node in self._expressions:
                    continue
                self._expressions[node] = node.expr
            pending += node.args

    def check(self) -> None:
        """Raise at the first assumption that no longer holds."""
        change = self._changed_variable() or self._changed_row()
        if change:
            raise StaleRelaxationError(
                f"{change} since the model was transformed, so a solve could give a wrong "
                "answer. Apply the transformation again, or undo the change."
            )
        for rows in self.disjunct_rows:
            rows.check()

    def _changed_variable(self) -> str | None:
        for var, (lower, upper) in self._ranges.items():
            pinned = var.fixed and var.value is not None
            low, high = (var.value, var.value) if pinned else declared_bounds(var)
            slack = 1e-6 * max(abs(low), 1.0) if pinned else 0.0
            if low < lower - slack or high > upper + slack:
                return f"The range of '{var.name}' has gone beyond [{lower:g}, {upper:g}]"
        for var in self._fixed:
            if not var.fixed:
                return f"'{var.name}' has been freed"
        for leaf, level in self._values.items():
            if current_value(leaf) != level:
                return f"The value of '{leaf.name}' has changed"
        # Where our own binaries were relaxed too, the user is asking for the LP bound.
        if self.own_binary is None or self.own_binary.is_integer():
            for var in self.discrete:
                if not var.is_integer() and not var.fixed:
                    return f"'{var.name}' has been made continuous"
        return None

    def _changed_row(self) -> str | None:
        for row in self._present:
            if not self._applies(row, own_flag=False):
                return f"'{row.name}' has been removed, or its block deactivated,"
        inactive = [row for row in self._active if not self._applies(row, own_flag=True)]
        if inactive:
            guards = self._root.model().component_objects(Param, descend_into=True)
            replaced = [g.assumptions._present for g in guards if isinstance(g, Guard)]
            for row in inactive:
                if not any(row in rows for rows in replaced) and not _follows_from_bounds(row):
                    return f"'{row.name}', which bounds a factor, has been deactivated or removed"
        for component, expression in self._expressions.items():
            now = component.expr
            if now is expression or (now.__class__ in native_types and now == expression):
                continue
            if component.ctype is not Constraint or not _says_the_same(component, expression):
                return f"The expression of '{component.name}' has changed"
        return None

    def _applies(self, row: Any, own_flag: bool) -> bool:
        active = row.active or not own_flag
        for outer in enclosing(row.parent_block()):
            if isinstance(outer, DisjunctData):
                # Pyomo.GDP deactivates the Disjuncts that it transforms, and their constraints.
                return active or not outer.active
            if outer is self._root:
                return active
            active = active and outer.active
        return False


# GDPopt's presolve rewrites rows, and moves others into bounds. Neither changes the model.
def _follows_from_bounds(constraint: Any) -> bool:
    symbols = Symbols()
    p, lower, upper = read_row(ExpressionReader(symbols), constraint).numeric()
    low, high = polynomial_range(p, symbols.declared)
    return lower - 1e-12 * abs(lower) <= low and high <= upper + 1e-12 * abs(upper)


def _says_the_same(constraint: Any, expression: Any) -> bool:
    (earlier := Constraint(expr=expression)).construct()
    reader = ExpressionReader(Symbols())
    forms: list[dict[Any, float]] = []
    for p, lower, upper in (read_row(reader, c).numeric() for c in (constraint, earlier)):
        constant = p.pop((), 0.0)
        terms = {monomial: c for monomial, c in p.items() if c}
        forms.append({**terms, "lower": lower - constant, "upper": upper - constant})
    now, then = forms
    return now.keys() == then.keys() and all(
        math.isclose(now[key], then[key], rel_tol=1e-12) for key in now
    )


class Guard(ScalarParam):
    """A mutable Param that checks the assumptions whenever it is evaluated.

    It bounds one trivial row, so every writer and solver interface evaluates it before a solve.
    """

    def __init__(self, assumptions: Assumptions) -> None:
        super().__init__(initialize=0.0, mutable=True)
        self.assumptions = assumptions

    def __call__(self, exception: Any = NOTSET) -> Any:
        self.assumptions.check()
        return super().__call__(exception)


# Pyomo's SCIP interfaces dispatch on exact types, so they must be told that this is a Param.
if ScalarParam in (_handlers := getattr(scip, "_operator_map", {})):
    _handlers[Guard] = _handlers[ScalarParam]


def add_guard(block: Any, assumptions: Assumptions) -> None:
    """Add the guard's row to a block."""
    block.guard = Guard(assumptions)
    block.guard_slack = Var(bounds=(0, 1), initialize=0)
    block.guard_row = Constraint(expr=block.guard_slack >= block.guard)
