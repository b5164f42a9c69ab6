"""What a relaxation takes for granted, and the guard that stops a solve once it is untrue."""

from __future__ import annotations

import math
import sys
from collections.abc import Iterable, Sequence
from typing import Any

from pyomo.common.collections import ComponentMap, ComponentSet
from pyomo.common.modeling import NOTSET
from pyomo.common.numeric_types import native_types
from pyomo.core import Constraint, Objective, Param, Var, value
from pyomo.core.base.param import ScalarParam
from pyomo.gdp.disjunct import DisjunctData
from pyomo.mpec import Complementarity

from pyomo_ppr.errors import StaleRelaxationError
from pyomo_ppr.maths.intervals import polynomial_range
from pyomo_ppr.reading.compounds import is_compound, stated
from pyomo_ppr.reading.expressions import ExpressionReader
from pyomo_ppr.reading.feasibility import current_value
from pyomo_ppr.reading.scopes import enclosing, lies_in, read_row
from pyomo_ppr.reading.symbols import Symbols, declared_bounds
from pyomo_ppr.reading.walk import leaves, nodes_of, variables_in
from pyomo_ppr.transformations.big_m import DisjunctRows
from pyomo_ppr.transformations.domains import Widening


class Assumptions:
    """Facts about the user's model that the written rows rest on."""

    _choices: Sequence[tuple[Any, list[Any], bool]] = ()  # (Disjunction, its Disjuncts, xor)
    _objectives: Sequence[tuple[Any, Any, Any]] = ()  # under a cutoff: (it, its expression, sense)
    rewritten: Sequence[tuple[Any, Any, Any]] = ()  # (objective, the user's expression, ours)
    scaled_objective: Any = None  # a positive multiple of it, which stands in during one solve
    widenings: Sequence[Widening] = ()
    note = ""  # ends the error's message, where the user did not ask for these assumptions

    def __init__(self, root: Any) -> None:
        self._root = root
        self._ranges = ComponentMap()
        self._values = ComponentMap()
        self._fixed = ComponentSet()
        self._expressions = ComponentMap()
        self._present = ComponentSet()
        self._active = ComponentSet()
        self._choices = []
        self.discrete = ComponentSet()
        self.own_binary: Any = None
        self.disjunct_rows: list[DisjunctRows] = []

    def __bool__(self) -> bool:
        held = self._ranges, self._expressions, self._values, self._present, self._objectives
        return any(held)

    @property
    def sense(self) -> int:
        """Under a cutoff, 1 if its objective was to be minimised, and else -1."""
        return int(self._objectives[-1][2])

    def absorb(self, other: Assumptions, leaving: Any) -> None:
        """Take over the assumptions of the rows that stay when the block ``leaving`` is removed."""
        for name in ("_ranges", "_values", "_fixed", "_expressions", "_active", "discrete"):
            getattr(self, name).update(getattr(other, name))
        self._choices = [*self._choices, *other._choices]
        self._objectives = [*self._objectives, *other._objectives]
        self.disjunct_rows += [
            rows
            for rows in other.disjunct_rows
            if rows.owner is not None and not lies_in([rows.owner], {id(leaving)})
        ]

    def hold_bounds(self, symbols: Symbols, members: Iterable[int], integrality: bool) -> None:
        """Assume the bounds of variables, and all the data of auxiliaries."""
        for symbol in members:
            auxiliary = symbols.auxiliaries.get(symbol)
            if auxiliary is None:
                var = symbols.items[symbol]
                self._ranges[var] = declared_bounds(var)
                rounded = symbols.integer[symbol] and self._ranges[var] != symbols.declared(symbol)
                if rounded or (integrality and symbols.integer[symbol]):
                    self.discrete.add(var)
            elif auxiliary.polynomials:
                self.hold_values(c for arg in auxiliary.polynomials for c in arg.values())
            else:
                node = symbols.source(symbol)
                self.hold_values([node])
                self._ranges.update((v, declared_bounds(v)) for v in variables_in(node))

    def hold_values(self, coefficients: Iterable[Any]) -> None:
        """Assume the current values of the Params and fixed variables in the coefficients."""
        for c in coefficients:
            if not isinstance(c, float):
                self.hold_fixed([c])
                for leaf in leaves(c):
                    if leaf.fixed if leaf.is_variable_type() else _is_mutable(leaf):
                        self._values[leaf] = current_value(leaf)

    def hold_fixed(self, coefficients: Iterable[Any]) -> None:
        """Assume that the variables in the coefficients stay fixed, at any value."""
        for c in coefficients:
            if not isinstance(c, float):
                self._fixed.update(var for var in variables_in(c) if var.fixed)

    def hold_row(self, component: Any, expression: Any, must_be_active: bool) -> None:
        """Assume that a row, and each named Expression in it, stays as it is."""
        if component.ctype is not Objective:
            self._expressions[component] = expression
            (self._active if must_be_active else self._present).add(component)
        for node in nodes_of(expression, closed=self._expressions):
            if node.is_named_expression_type():
                self._expressions[node] = node.expr

    def hold_objective(self, objective: Any, expression: Any) -> None:
        """Assume that an objective stays the one to optimise, and stays as it is."""
        self._objectives = [*self._objectives, (objective, expression, objective.sense)]
        self.hold_row(objective, expression, must_be_active=True)

    def hold_disjunction(self, disjunction: Any) -> None:
        """Assume that one of its Disjuncts holds, and that those which are off stay off."""
        disjuncts = list(disjunction.disjuncts)
        assert isinstance(self._choices, list)
        self._choices.append((disjunction, disjuncts, bool(disjunction.xor)))
        for disjunct in disjuncts:
            indicator = disjunct.binary_indicator_var
            self._ranges[indicator] = declared_bounds(indicator)
            if not disjunct.active:
                self.hold_values([indicator])

    def check(self) -> None:
        """Raise at the first assumption that no longer holds."""
        change = self._changed_variable() or self._changed_row() or self._changed_choice()
        change = change or self._changed_objective()
        if change:
            raise StaleRelaxationError(
                f"{change} since the model was transformed, so a solve could give a wrong "
                "answer. Apply the transformation again, as pyomo_ppr.update does, or undo the "
                f"change. {self.note}".rstrip()
            )
        for rows in self.disjunct_rows:
            rows.check()

    def _changed_variable(self) -> str | None:
        for widening in self.widenings:
            if widening.changed:
                return f"The domain of '{widening.var.name}' has changed"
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
            replaced = [other._present for other in self._of_all_calls()]
            for row in inactive:
                if not any(row in rows for rows in replaced) and not _follows_from_bounds(row):
                    return f"'{row.name}', which bounds a factor, has been deactivated or removed"
        for component, expression in self._expressions.items():
            now = stated(component)
            if now is expression or _is_same_number(now, expression):
                continue
            if component.ctype is Complementarity and _has_same_parts(now, expression):
                continue
            if component.ctype is not Constraint or not _says_the_same(component, expression):
                return f"The expression of '{component.name}' has changed"
        return None

    def _of_all_calls(self) -> list[Assumptions]:
        guards = self._root.model().component_objects(Param, descend_into=True)
        return [guard.assumptions for guard in guards if isinstance(guard, Guard)]

    def _changed_objective(self) -> str | None:
        for objective, expression, sense in self._objectives:
            ours = [
                new
                for other in (self, *self._of_all_calls())
                for _, old, new in other.rewritten
                if old is expression
            ]
            same = any(objective.expr is e for e in (expression, self.scaled_objective, *ours))
            same = same or _is_same_number(objective.expr, expression)
            if not (same and objective.sense == sense and self._applies(objective, own_flag=True)):
                return (
                    f"The objective '{objective.name}', which the cutoff is for, has been changed, "
                    "deactivated or removed"
                )
        return None

    def _changed_choice(self) -> str | None:
        for disjunction, disjuncts, exclusive in self._choices:
            if not self._applies(disjunction, own_flag=not _is_handed_over(disjuncts)):
                return (
                    f"'{disjunction.name}', which bounds a factor, has been deactivated or removed"
                )
            same = list(map(id, disjunction.disjuncts)) == list(map(id, disjuncts))
            if not same or (exclusive and not disjunction.xor):
                return f"The Disjuncts of '{disjunction.name}', which bounds a factor, have changed"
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


def _is_mutable(leaf: Any) -> bool:
    return bool(leaf.is_parameter_type() and not leaf.is_constant())


def _is_same_number(now: Any, then: Any) -> bool:
    """Return whether both are one constant, of which a clone may hold two copies."""
    plain = all(e.__class__ in native_types or e.is_constant() for e in (now, then))
    return plain and bool(value(now) == value(then))


def _has_same_parts(now: Any, then: Any) -> bool:
    return all(a is b for a, b in zip(now.args, then.args, strict=True))


def _is_handed_over(disjuncts: list[Any]) -> bool:
    """Return whether Pyomo.GDP, and not the user, has deactivated the Disjuncts' Disjunction.

    It either picks a Disjunct, or deactivates them and leaves their indicators free.
    """
    indicators = [(d.active, d.binary_indicator_var) for d in disjuncts]
    return any(v.value == 1 if v.fixed else not active for active, v in indicators)


# GDPopt's presolve rewrites rows, and moves others into bounds. Neither changes the model.
def _follows_from_bounds(constraint: Any) -> bool:
    if is_compound(constraint):
        return False
    symbols = Symbols()
    p, lower, upper = read_row(ExpressionReader(symbols), constraint).numeric()
    low, high = polynomial_range(p, symbols.declared)
    return lower - 1e-12 * abs(lower) <= low and high <= upper + 1e-12 * abs(upper)


def _says_the_same(constraint: Any, expression: Any) -> bool:
    (earlier := Constraint(expr=expression)).construct()
    if is_compound(constraint) or is_compound(earlier):
        return False
    reader = ExpressionReader(Symbols())
    forms: list[dict[Any, float]] = []
    noise = 0.0  # what the rounding of a moved constant leaves on a side
    for p, lower, upper in (read_row(reader, c).numeric() for c in (constraint, earlier)):
        constant = p.pop((), 0.0)
        noise += 4 * math.ulp(constant)
        terms = {monomial: c for monomial, c in p.items() if c}
        forms.append({**terms, "lower": lower - constant, "upper": upper - constant})
    now, then = forms
    return now.keys() == then.keys() and all(
        math.isclose(now[key], then[key], rel_tol=1e-12, abs_tol=noise * isinstance(key, str))
        for key in now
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


def _introduce_guard() -> None:
    """Tell Pyomo's SCIP interfaces, which dispatch on exact types, that a `Guard` is a Param.

    Their table is private and has moved before, so it is sought among the loaded modules.
    """
    for name, module in list(sys.modules.items()):
        if name.startswith("pyomo.") and "scip" in name:
            handlers = getattr(module, "__dict__", {}).get("_operator_map")
            if isinstance(handlers, dict) and ScalarParam in handlers:
                handlers[Guard] = handlers[ScalarParam]


_introduce_guard()


def add_guard(block: Any, assumptions: Assumptions) -> None:
    """Add the guard's row to a block."""
    block.guard = Guard(assumptions)
    block.guard_slack = Var(bounds=(0, 1), initialize=0)
    block.guard_row = Constraint(expr=block.guard_slack >= block.guard)
