"""Disjunctions and logical constraints, made algebraic on a clone by Pyomo's big-M."""

from __future__ import annotations

import math
from typing import Any

from pyomo.common.collections import ComponentMap
from pyomo.common.modeling import unique_component_name
from pyomo.core import Block, BooleanVar, ConstraintList, TransformationFactory, Var, VarList
from pyomo.gdp import Disjunct, GDP_Error

from pyomo_ppr.errors import PPRError
from pyomo_ppr.reading.bounds import BoundFinder
from pyomo_ppr.reading.expressions import ExpressionReader
from pyomo_ppr.reading.scopes import Scope, SourceRow, find_scopes, has_logic, read_row
from pyomo_ppr.reading.symbols import Symbols, as_expression, numeric


class Algebraic:
    """``model`` is the user's own if that has no logic, and otherwise a transformed clone."""

    def __init__(self, model: Any) -> None:
        self.model = model
        self._scopes: list[Scope] = []
        self._twins: list[tuple[Any, Any]] | None = None
        if not has_logic(model):
            return
        memo: dict[Any, Any] = {}
        clone = model.model().clone(memo=memo)
        self.model = clone if model is model.model() else memo[id(model)]
        everywhere = (Block, Disjunct)
        originals = model.model().component_data_objects((Var, BooleanVar), descend_into=everywhere)
        self._twins = [(var, memo.get(id(var), var)) for var in originals]
        self._scopes = find_scopes(self.model)
        symbols = Symbols()
        reader = ExpressionReader(symbols)
        rows = {s: [read_row(reader, c) for c in s.constraints] for s in self._scopes}
        refuse_functions(symbols, [row for own in rows.values() for row in own])
        _bound_for_big_m(symbols, rows)
        _multiply_out_quotients(self.model, symbols, rows)
        try:
            TransformationFactory("gdp.bigm").apply_to(self.model, assume_fixed_vars_permanent=True)
        except GDP_Error as error:
            raise PPRError(f"The model's Disjunctions could not be reformulated: {error}") from None

    def disjunct_constraints(self) -> list[Any]:
        """Return the Disjuncts' own constraints, as they were before any rewriting."""
        return [c for s in self._scopes[1:] for c in s.constraints]

    def selected_constraints(self) -> list[Any]:
        """Return the Disjuncts' own constraints that apply at the current values."""
        return [c for s in self._scopes[1:] if s.selected for c in s.constraints]

    def to_original(self, values: ComponentMap) -> ComponentMap:
        """Return values of ``model``'s variables as values of the user's."""
        if self._twins is None:
            return values
        result = ComponentMap()
        for original, twin in self._twins:
            if twin.ctype is Var and twin in values:
                result[original] = values[twin]
            elif twin.ctype is BooleanVar and not twin.fixed:
                binary = twin.get_associated_binary()
                if binary is not None and binary in values:
                    result[original] = values[binary] > 0.5
        return result


def refuse_functions(symbols: Symbols, rows: list[SourceRow]) -> None:
    """Raise for the first function that is not a polynomial or a quotient."""
    for row in rows:
        for symbol in symbols.lifts_in([row.polynomial]):
            if symbol in symbols.kept:
                raise PPRError(
                    f"'{row.component.name}' holds '{symbols.name(symbol)}', and the ppr solver "
                    f"takes no '{symbols.kept[symbol].node.getname()}': only polynomials and "
                    "quotients. Rewrite it, or use gdp.multilinear_ppr with a MINLP solver."
                )


def _bound_for_big_m(symbols: Symbols, rows: dict[Scope, list[SourceRow]]) -> None:
    """Give the clone's variables the bounds that the constraints imply, where they have none."""
    scopes = list(rows)
    inside = symbols.reach(row.polynomial for scope in scopes[1:] for row in rows[scope])
    missing = [
        s for s in inside if s not in symbols.lifts and math.inf in map(abs, symbols.declared(s))
    ]
    if not missing:
        return
    finder = BoundFinder(symbols, rows.__getitem__)
    bounds = finder.find(scopes[0], missing)
    alternatives: dict[int, list[Scope]] = {}
    for scope in scopes[1:]:
        if scope.parent is scopes[0] and scope.disjunction is not None:
            alternatives.setdefault(id(scope.disjunction), []).append(scope)
    for choice in alternatives.values():
        if lacking := [s for s in missing if math.inf in map(abs, bounds[s])]:
            found = [finder.find(scope, lacking) for scope in choice]
            for s in lacking:
                lower, upper = min(f[s][0] for f in found), max(f[s][1] for f in found)
                bounds[s] = max(lower, bounds[s][0]), min(upper, bounds[s][1])
    for s in missing:
        symbols.items[s].bounds = tuple(end if math.isfinite(end) else None for end in bounds[s])


def _multiply_out_quotients(
    model: Any, symbols: Symbols, rows: dict[Scope, list[SourceRow]]
) -> None:
    """Rewrite the Disjuncts' rows that divide by what only constraints keep from zero.

    Big-M evaluates a row where its Disjunct is off too, and there the quotient may not exist.
    """
    root, *scopes = rows
    declared, finder = BoundFinder(symbols, lambda _: []), BoundFinder(symbols, rows.__getitem__)

    def quotients(sources: list[SourceRow]) -> list[int]:
        lifts = symbols.lifts_in(row.polynomial for row in sources)
        return [s for s in lifts if symbols.lifts[s].fraction()[1]]

    def is_safe(row: SourceRow) -> bool:
        try:
            declared.require(root, quotients([row]))
        except PPRError:
            return False
        return True

    for scope in scopes:
        if unsafe := [row for row in rows[scope] if quotients([row]) and not is_safe(row)]:
            bounds = finder.require(scope, quotients(unsafe))
            variables = _attach(model, VarList())
            stand_ins = {s: variables.add() for s in quotients(unsafe)}
            for s, var in stand_ins.items():
                var.bounds = bounds[s]
            _rewrite(_attach(scope.disjunct, ConstraintList()), symbols, unsafe, stand_ins)


def _rewrite(
    target: Any, symbols: Symbols, sources: list[SourceRow], stand_ins: dict[int, Any]
) -> None:
    """Replace the rows by ones in which each quotient is a variable, and define those."""

    def expression_of(symbol: int) -> Any:
        if symbol in stand_ins or symbol not in symbols.lifts:
            return stand_ins.get(symbol, symbols.items[symbol])
        return as_expression(symbols.lifts[symbol].polynomials[0], expression_of)

    for symbol in stand_ins:
        target.add(as_expression(numeric(symbols.definition(symbol)), expression_of) == 0)
    for source in sources:
        p, *sides = source.numeric()
        lower, upper = (side if math.isfinite(side) else None for side in sides)
        target.add((lower, as_expression(p, expression_of), upper))
        source.component.deactivate()


def _attach(block: Any, component: Any) -> Any:
    block.add_component(unique_component_name(block, "_ppr_quotients"), component)
    return component
