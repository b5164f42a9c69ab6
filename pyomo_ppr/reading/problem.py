"""A Pyomo model as the solver's `Model`, and the way back."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np
from pyomo.common.collections import ComponentMap
from pyomo.common.gc_manager import PauseGC
from pyomo.core import (
    Block,
    BooleanVar,
    Constraint,
    LogicalConstraint,
    SOSConstraint,
)
from pyomo.gdp import Disjunct, Disjunction

from pyomo_ppr.maths import polynomial
from pyomo_ppr.maths.clock import Clock
from pyomo_ppr.maths.polynomial import Array, Row
from pyomo_ppr.model import tolerance
from pyomo_ppr.model.auxiliaries import Sum
from pyomo_ppr.model.disjunctions import GLOBAL
from pyomo_ppr.reading import feasibility
from pyomo_ppr.reading.disjunctions import Builder
from pyomo_ppr.reading.domains import nearest_member
from pyomo_ppr.reading.logic import LogicWriter
from pyomo_ppr.reading.measures import NO_VALUE
from pyomo_ppr.reading.memberships import write_membership
from pyomo_ppr.reading.outline import Branch, Outline
from pyomo_ppr.reading.priorities import Priorities
from pyomo_ppr.reading.scopes import require_block
from pyomo_ppr.reading.statement import OWNER, Rows, Statement
from pyomo_ppr.reading.symbols import Symbols
from pyomo_ppr.reading.walk import associated_binary, evaluate, holding, is_larger, polynomial_value

_PLAINLY_OFF = 1e-3  # of a small row's terms: more than the noise that a solver leaves
_LARGEST_WALKED = 2_000  # nodes of an objective; a larger polynomial is summed the quick way


class Problem:
    """Reads a model or a Block without changing it. Raises `OutOfTimeError` by the clock.

    ``model`` minimises ``sign`` times the user's objective. ``sources`` gives the user's
    Constraint behind each of its rows that has one, and ``variables`` pairs its variables with the
    user's. ``empty`` says that reading alone has shown that there is no feasible point.

    With ``only``, just those top-level components are read. ``symbols`` may give other bounds.
    ``policy`` judges its points, with the model's scaling factors.
    """

    def __init__(
        self,
        model: Any,
        clock: Clock,
        only: Sequence[Any] | None = None,
        symbols: Symbols | None = None,
        feasibility_tolerance: float = tolerance.TOLERANCE,
    ) -> None:
        require_block(model, OWNER)
        self._block = model
        self.policy = feasibility.Policy(model, feasibility_tolerance)
        self.priorities = Priorities(model)
        with PauseGC():
            outline = Outline(model, clock, only)
            self.statement = Statement(outline, symbols or Symbols(), clock, feasibility_tolerance)
            self.objective = self.statement.objective
            self.sign = float(self.objective.component.sense) if self.objective else 1.0
            self._build(clock)

    def _build(self, clock: Clock) -> None:
        statement, symbols = self.statement, self.statement.symbols
        self._builder = builder = Builder(symbols, clock)
        logic = LogicWriter(builder, statement.logic.counted, clock)
        self.sources: dict[int, Any] = {}
        self._forgiven: set[int] = set()  # the ids of constant rows that need only the coarse test
        goal = self.objective.polynomial if self.objective else {}
        objective = builder.polynomial(polynomial.scale(goal, self.sign))
        scopes = [(statement.outline.branches[0].conditions, GLOBAL)]
        for own, indicator in scopes:  # which grows as Disjunctions are met
            for condition in own:
                clock.check()
                ctype, content = condition.ctype, statement.content[id(condition)]
                if isinstance(content, Rows):
                    self._write_compound(condition, content, indicator)
                elif ctype is Constraint:
                    self._write_row(condition, content, indicator)
                elif ctype is LogicalConstraint:
                    logic.require(content, indicator)
                elif ctype is SOSConstraint:
                    content.write(builder, indicator)
                else:
                    scopes += self._write_disjunction(condition, indicator)
        for symbol in statement.variables:  # those that cancel need a value too
            builder.variable(symbol)
        self._gapped = {builder.variable(s): own for s, own in symbols.gapped.items() if own}
        for number, pieces in self._gapped.items():
            write_membership(builder, number, pieces)
        self.model = builder.model(objective)
        numbers = builder.numbers[GLOBAL]
        self.variables = [
            (number, symbols.items[symbol])
            for symbol, number in numbers.items()
            if symbol not in symbols.auxiliaries and symbol not in statement.logic.stand_ins
        ]
        self._booleans = [
            (numbers[formula.node], var)
            for var, formula in statement.logic.booleans.values()
            if formula.node in numbers
        ]
        crossed = self.model.box.lower > self.model.box.upper
        self.empty = bool(builder.empty or crossed.any() or statement.misfixed)

    def _write_row(self, constraint: Any, row: Row, indicator: int) -> None:
        builder = self._builder
        p = builder.polynomial(row.polynomial, indicator)
        if any(p) and row.lower <= row.upper:
            if row.lower > -math.inf or row.upper < math.inf:
                self.sources[len(builder.rows)] = constraint
                builder.rows.append(Row(p, row.lower, row.upper))
        elif any(p):
            if row.lower - row.upper > self.policy.tolerance:
                builder.forbid(indicator)
            else:
                self._write_row(constraint, Row(row.polynomial, row.upper, row.lower), indicator)
        else:
            level = p.get((), 0.0)
            excess = max(row.lower - level, level - row.upper)
            if excess > 0 and self._fails_everywhere(constraint, excess, level):
                builder.forbid(indicator)
            elif excess > 0:
                self._forgiven.add(id(constraint))

    def _fails_everywhere(self, constraint: Any, excess: float, level: float) -> bool:
        """Judge a row with no free variable. The noise of fixed values does not fail a model."""
        policy = self.policy
        if excess > tolerance.allowance(0.0, abs(level), policy.tolerance):
            return not policy.coarse().holds(constraint)
        return (
            max(_PLAINLY_OFF, policy.tolerance) < policy.constraint_violation(constraint) < math.inf
        )

    def _write_compound(self, component: Any, content: Rows, parent: int) -> None:
        builder = self._builder
        for row in content.rows:
            self._write_row(component, row, parent)
        for pair in content.alternatives:
            # Pyomo evaluates both bodies, so both need a value, whichever of them holds.
            bodies = [Sum(builder.polynomial(row.polynomial, parent)) for row in pair]
            indicators = [
                builder.new_binary(partial(_is_lesser, bodies, place, parent)) for place in (0, 1)
            ]
            builder.add_disjunction(indicators, True, parent)
            for row, indicator in zip(pair, indicators, strict=True):
                p = builder.polynomial(row.polynomial, indicator)
                if any(p):
                    builder.rows.append(Row(p, row.lower, row.upper))
                elif p.get((), 0.0) > tolerance.TOLERANCE:
                    builder.forbid(indicator)

    def _write_disjunction(self, disjunction: Any, parent: int) -> list[tuple[list[Any], int]]:
        statement, scopes = self.statement, []
        for branch in statement.outline.choices[id(disjunction)]:
            symbol = statement.indicators[branch]
            indicator = self._builder.indicator(symbol, parent, symbol in statement.shared)
            scopes.append((branch.conditions, indicator))
        self._builder.add_disjunction(
            [indicator for _, indicator in scopes], disjunction.xor, parent
        )
        return scopes

    @property
    def choices(self) -> list[int]:
        """The model's integer variables that are the user's own, Booleans included."""
        own = {number for number, _ in [*self.variables, *self._booleans]}
        return sorted(number for number in own if self.model.integer[number])

    def start(self) -> Array:
        """Return the current values, NaN where there is none."""
        return self.point(())

    def point(self, given: Iterable[tuple[Any, Any]]) -> Array:
        """Return the point of some (variable, value) pairs, and of current values for the rest."""
        levels = {}
        for var, level in given:
            levels[id(var)] = level
            if var.ctype is BooleanVar and associated_binary(var) is not None:
                levels[id(associated_binary(var))] = level
        x = np.full(self.model.n, np.nan)
        for chosen in (lambda var: var.value, lambda var: levels.get(id(var))):
            for number, var in [*self._booleans, *self.variables]:
                if (level := chosen(var)) is not None:
                    x[number] = level
        if np.isnan(x).all():
            return x
        x = self.model.complete(np.where(np.isfinite(x), x, np.nan))
        for number, rule in self._builder.rules:
            x[number] = rule(x)
        x = self.model.complete(x) if self._builder.rules else x
        return np.where(np.isfinite(x), x, np.nan)

    def confirm(self, x: Array) -> bool:
        """Return whether Pyomo finds the point feasible, and the objective defined there."""
        return not math.isnan(self.value(x)) and self.is_feasible(x)

    def value(self, x: Array) -> float:
        """Return Pyomo's value of the minimised objective at a point, or NaN if it has none."""
        if self.objective is None:
            return 0.0
        expression = self.objective.component.expr
        quick = is_larger(expression, _LARGEST_WALKED)
        with holding(self._assignments(x)):
            try:
                level = polynomial_value(expression) if quick else None
                level = float(evaluate(expression) if level is None else level)
            except NO_VALUE:
                return math.nan
        return self.sign * level if math.isfinite(level) else math.nan

    def is_feasible(self, x: Array, fine: bool = True) -> bool:
        """Return whether the user's own conditions hold; unless ``fine``, by the coarse test."""
        own = [number for number, _ in [*self.variables, *self._booleans]]
        moved = np.abs(self._tidy(x)[own] - x[own])
        if not (moved <= tolerance.allowance(np.abs(x[own]), 0.0, self.policy.tolerance)).all():
            return False
        coarse = self.policy.coarse()
        policy = self.policy if fine else coarse
        with holding(self._assignments(x)):
            return all(
                (coarse if id(condition) in self._forgiven else policy).holds(condition)
                for condition in self._selected(x)
            )

    def violated(self, x: Array) -> Any:
        """Return the first of the user's conditions that fails at a point, if one does."""
        with holding(self._assignments(x)):
            return next((c for c in self._selected(x) if not self.policy.holds(c)), None)

    @property
    def forgives(self) -> bool:
        """Whether a row with no free variable may fail at a point that `is_feasible`."""
        return bool(self._forgiven)

    def _selected(self, x: Array) -> Iterator[Any]:
        """Yield the user's conditions that apply at a point."""
        numbers, statement = self._builder.numbers[GLOBAL], self.statement

        def is_on(branch: Branch) -> bool:
            indicator = statement.indicators[branch]
            return indicator is None or x[numbers[indicator]] > 0.5

        scopes = [statement.outline.branches[0].conditions]
        for conditions in scopes:
            for condition in conditions:
                yield condition
                if condition.ctype is Disjunction:
                    choice = statement.outline.choices[id(condition)]
                    scopes += [branch.conditions for branch in choice if is_on(branch)]

    def values(self, x: Array) -> ComponentMap:
        """Return the point as values of the user's Vars and BooleanVars."""
        found = ComponentMap(self._assignments(x))
        for boolean, binary in self._twins:
            if binary in found and boolean not in found:
                found[boolean] = found[binary] > 0.5
        for idle in self.statement.outline.idle:
            for inner in idle.component_data_objects(Disjunct, descend_into=(Block, Disjunct)):
                if not inner.indicator_var.fixed and inner.binary_indicator_var not in found:
                    found[inner.binary_indicator_var], found[inner.indicator_var] = 0.0, False
        return found

    @cached_property
    def _twins(self) -> list[tuple[Any, Any]]:
        """The free BooleanVars and their binaries, which may be all that a model's rows hold."""
        everywhere = (Block, Disjunct)
        booleans = self._block.model().component_data_objects(BooleanVar, descend_into=everywhere)
        pairs = ((var, associated_binary(var)) for var in booleans if not var.fixed)
        return [(var, binary) for var, binary in pairs if binary is not None]

    def _tidy(self, x: Array) -> Array:
        x = self.model.box.clip(np.where(self.model.integer, np.round(x), x)) + 0.0
        for number, pieces in self._gapped.items():
            x[number] = nearest_member(pieces, x[number])
        return x

    def _assignments(self, x: Array) -> list[tuple[Any, Any]]:
        levels = self._tidy(x).tolist()
        pairs: list[tuple[Any, Any]] = [(var, levels[number]) for number, var in self.variables]
        pairs += [(var, levels[number] > 0.5) for number, var in self._booleans]
        # Any other has a fixed binary, or makes no difference to its formula.
        numbers = self._builder.numbers[GLOBAL]
        for var, formula in self.statement.logic.booleans.values():
            if formula.node not in numbers:
                pairs.append((var, formula.positive and not isinstance(formula.node, int)))
        return pairs

    def name(self, variable: int) -> str:
        """Return a short text for one of the model's variables or auxiliaries."""
        symbol = self._builder.origin[variable]
        if symbol is None or symbol in self.statement.logic.stand_ins:
            return "a binary variable of the model's logic"
        return self.statement.symbols.name(symbol)


def _is_lesser(bodies: list[Sum], place: int, parent: int, x: Array) -> float:
    """Return the indicator of one of two alternatives: the one with the lesser body holds."""
    if parent != GLOBAL and x[parent] != 1:
        return float(x[parent])
    excess = bodies[0].value(x) - bodies[1].value(x)
    return excess if math.isnan(excess) else float((excess > 0) == place)
