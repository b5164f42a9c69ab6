"""Read every condition of a model once, or refuse the model."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

from pyomo.core import Constraint, LogicalConstraint, Objective, SOSConstraint
from pyomo.core.expr import (
    DivisionExpression,
    Expr_ifExpression,
    PowExpression,
    UnaryFunctionExpression,
)

from pyomo_ppr.errors import PPRError, StaleRelaxationError
from pyomo_ppr.maths.clock import Clock
from pyomo_ppr.maths.polynomial import Polynomial, Row
from pyomo_ppr.model.tolerance import TOLERANCE
from pyomo_ppr.reading import feasibility, walk
from pyomo_ppr.reading.compounds import compound, is_compound
from pyomo_ppr.reading.expressions import ExpressionReader
from pyomo_ppr.reading.outline import Branch, Outline
from pyomo_ppr.reading.propositions import LogicReader
from pyomo_ppr.reading.scopes import SourceRow, read_row, refuse_kept
from pyomo_ppr.reading.sos import OrderedSet
from pyomo_ppr.reading.symbols import Symbols

OWNER = "The ppr solver"

_MOST_REFUSALS = 20  # a message lists no more faults than this


class Goal(NamedTuple):
    """The user's Objective, and its expression in symbols."""

    component: Any
    polynomial: Polynomial


class Rows(NamedTuple):
    """A compound: rows that all hold, and pairs of which one holds."""

    rows: list[Row]
    alternatives: list[tuple[Row, Row]]


class Statement:
    """A model in symbols, at the current values of its Params and fixed variables.

    ``content`` has, by the id of each condition, its `Row`, `Rows`, `Formula` or `OrderedSet`.
    ``indicators`` has the symbol of each Disjunct's indicator, or None if that is fixed at True,
    and ``shared`` those symbols that some condition holds too. ``fixed`` lists the fixed variables
    in use, and ``misfixed`` those that are outside their bounds or domains.
    """

    def __init__(
        self, outline: Outline, symbols: Symbols, clock: Clock, tolerance: float = TOLERANCE
    ) -> None:
        self.outline, self.symbols = outline, symbols
        self._reader = ExpressionReader(symbols, functions="relax", clock=clock, symbolic=False)
        self.logic = LogicReader(self._reader, clock)
        self.content: dict[int, Any] = {}
        self.indicators: dict[Branch, int | None] = {}
        self._sources: list[SourceRow] = []
        self._read_all(clock)
        self.objective = next(
            (Goal(goal, self.content[id(goal)].polynomial) for goal in self.outline.objectives),
            None,
        )
        for boolean in self._reader.booleans.values():
            self.logic.note(boolean)
        fixed = [*self._reader.fixed.values(), *self.logic.fixed]
        self.shared = set(range(len(symbols.items)))
        for branch in self.outline.branches[1:]:
            clock.check()
            binary = branch.disjunct.binary_indicator_var
            if binary.fixed and binary.value is None:
                raise PPRError(f"'{binary.name}' is fixed, but has no value. Give it one.")
            fixed += [binary] * binary.fixed
            self.indicators[branch] = None if binary.fixed else symbols.variable(binary)
        self.fixed = list({id(var): var for var in fixed}.values())
        numeric = (var for var in self.fixed if var.is_numeric_type())
        self.misfixed = [var for var in numeric if feasibility.variable_violation(var) > tolerance]
        made = self.logic.stand_ins
        self.variables = [
            s for s in range(len(symbols.items)) if s not in symbols.auxiliaries and s not in made
        ]

    def _read_all(self, clock: Clock) -> None:
        refusals = dict.fromkeys(self.outline.refusals)
        root, *disjuncts = self.outline.branches
        optional = {id(c): c for branch in disjuncts for c in branch.conditions}
        for component in [*self.outline.objectives, *root.conditions, *optional.values()]:
            clock.check()
            try:
                self.content[id(component)] = self._read(component)
            except StaleRelaxationError:
                raise
            except PPRError as error:
                if id(component) in optional and _is_never_defined(component):
                    self.content[id(component)] = Row({}, 1.0, math.inf)
                else:
                    refusals[str(error)] = None
                if len(refusals) >= _MOST_REFUSALS:
                    break
        try:
            refuse_kept(self.symbols, self._sources, OWNER)
        except PPRError as error:
            refusals[str(error)] = None
        if refusals:
            raise PPRError("\n".join(refusals))

    def _read(self, component: Any) -> Any:
        if component.ctype is LogicalConstraint:
            return self.logic.read(component)
        if component.ctype is SOSConstraint:
            return OrderedSet.read(self._reader, component)
        if is_compound(component):
            constraints, alternatives = compound(component)
            pairs = [(self._row(a), self._row(b)) for a, b in alternatives]
            return Rows(list(map(self._row, constraints)), pairs)
        return self._row(component) if component.ctype in (Constraint, Objective) else None

    def _row(self, component: Any) -> Row:
        self._sources.append(read_row(self._reader, component))
        return self._sources[-1].numeric()


def _is_never_defined(component: Any) -> bool:
    """Return whether sound data leave a Constraint with no value, as log(x) with x fixed at 0.

    In a Disjunct that is no fault: it only keeps the Disjunct from being selected.
    """
    nodes = list(walk.nodes_of(component.expr)) if component.ctype is Constraint else []
    for node in nodes:
        if isinstance(node, Expr_ifExpression):
            return False
        if walk.is_leaf(node) and node.is_fixed() and not _is_number(node):
            return False
    return any(map(_fails, nodes))


def _is_number(expression: Any) -> bool:
    level = feasibility.current_value(expression)
    return level is not None and math.isfinite(level)


def _fails(node: Any) -> bool:
    if isinstance(node, DivisionExpression) and walk.is_fixed(node.args[1]):
        return feasibility.current_value(node.args[1]) == 0
    risky = isinstance(node, UnaryFunctionExpression | PowExpression)
    return risky and walk.is_fixed(node) and not _is_number(node)
