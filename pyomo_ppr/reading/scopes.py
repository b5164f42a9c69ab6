"""Split a model into scopes: the model itself, and each Disjunct."""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Iterable, Iterator
from dataclasses import dataclass, field, replace
from typing import Any

from pyomo.common.numeric_types import native_numeric_types
from pyomo.core import Block, Constraint, LogicalConstraint, Objective, SortComponents, Suffix, Var
from pyomo.core.base.block import BlockData
from pyomo.core.base.component import ActiveComponent
from pyomo.core.expr import RangedExpression
from pyomo.core.kernel.base import ICategorizedObject
from pyomo.gdp import Disjunct, Disjunction
from pyomo.mpec import Complementarity

from pyomo_ppr.errors import PPRError
from pyomo_ppr.maths.polynomial import Polynomial, Row
from pyomo_ppr.reading.algebra import difference
from pyomo_ppr.reading.compounds import compound
from pyomo_ppr.reading.expressions import ExpressionReader
from pyomo_ppr.reading.symbols import Symbols, number, numeric
from pyomo_ppr.reading.tables import is_piecewise_function

_MOST_LISTED = 100  # offenders in one message; an indexed constraint can have thousands


@dataclass(eq=False)
class Scope:
    """Constraints that hold together. Those of the ``parent`` hold wherever these do."""

    disjunct: Any = None
    parent: Scope | None = None
    disjunction: Any = None
    constraints: list[Any] = field(default_factory=list)
    objectives: list[Any] = field(default_factory=list)

    def lineage(self) -> list[Scope]:
        """Return this scope and those around it, innermost first."""
        return [self, *(self.parent.lineage() if self.parent else [])]

    @property
    def selected(self) -> bool:
        """Whether the constraints apply at the current values.

        gdp.bigm leaves a nested indicator free while its parent is off, so all of them count.
        """
        indicators = (scope.disjunct.binary_indicator_var for scope in self.lineage()[:-1])
        return all((indicator.value or 0.0) > 0.5 for indicator in indicators)


@dataclass(eq=False)
class SourceRow:
    """A constraint or an objective, read. Its numbers may be Pyomo expressions."""

    component: Any
    polynomial: Polynomial
    lower: Any = -math.inf
    upper: Any = math.inf
    has_product: bool = False

    def numeric(self) -> Row:
        """Return the row at the current values of its coefficients."""
        row = Row(numeric(self.polynomial), number(self.lower), number(self.upper))
        finite = all(map(math.isfinite, row.polynomial.values()))
        if not (finite and row.lower < math.inf and row.upper > -math.inf):
            raise PPRError(
                f"'{self.component.name}' holds a number that is infinite or NaN. Correct its data."
            )
        return row


def require_block(model: Any, caller: str) -> None:
    """Refuse what is not a ConcreteModel or one Block of it."""
    if isinstance(model, ICategorizedObject):
        remedy = "Models of pyomo.kernel are not taken; build it with pyomo.environ."
    elif isinstance(model, Block) and model.is_indexed():
        remedy = f"'{model.name}' is indexed; pass one of its members, or the model."
    elif not isinstance(model, BlockData):
        remedy = f"It was given {'None' if model is None else 'a ' + type(model).__name__}."
    elif not model.parent_component().is_constructed():
        remedy = "For an AbstractModel, call create_instance first."
    else:
        return
    raise PPRError(f"{caller} needs a ConcreteModel or one Block of it. {remedy}")


def find_scopes(
    root: Any, ignored: Collection[int] = (), revived: Collection[int] = ()
) -> list[Scope]:
    """Return the active scopes, the root's first.

    ``ignored`` holds the ids of blocks to pass over, and ``revived`` those of constraints that
    count although they are deactivated.
    """
    require_block(root, "pyomo_ppr")
    scopes = [Scope()]
    seen: set[int] = set()
    holders: dict[int, tuple[Scope, Any]] = {}

    def members(block: Any, ctype: Any, active: bool | None = True) -> Iterator[Any]:
        order = SortComponents.deterministic
        for data in block.component_data_objects(ctype, active, order, descend_into=False):
            if id(data) not in seen and id(data) not in ignored:
                seen.add(id(data))
                yield data

    def visit(block: Any, scope: Scope) -> None:
        constraints = members(block, (Constraint, Complementarity), active=None)
        scope.constraints += [c for c in constraints if c.active or id(c) in revived]
        scope.objectives += members(block, Objective)
        for disjunction in members(block, Disjunction):
            holders.update({id(d): (scope, disjunction) for d in disjunction.disjuncts})
        for child in members(block, Block):
            visit(child, scope)
        for disjunct in members(block, Disjunct):
            scopes.append(Scope(disjunct))
            visit(disjunct, scopes[-1])

    visit(root, scopes[0])
    # A Disjunct is nested where its Disjunction stands, wherever it was declared.
    for scope in scopes[1:]:
        scope.parent, scope.disjunction = holders.get(id(scope.disjunct), (scopes[0], None))
    return scopes


def has_logic(block: Any) -> bool:
    """Return whether a block holds an active Disjunct, Disjunction or logical constraint."""
    logic = block.component_data_objects((Disjunct, Disjunction, LogicalConstraint), active=True)
    return next(logic, None) is not None


def other_conditions(block: Any) -> Iterator[Any]:
    """Yield what restricts a point besides Constraints and bounds, outside the block's Disjuncts.

    That is logic and SOS sets, and whatever awaits a transformation: an Arc, a DerivativeVar.
    """
    known = {Block, Complementarity, Constraint, Disjunct, Objective, Suffix, Var}
    for ctype in sorted(block.collect_ctypes(active=True) - known, key=str):
        if issubclass(ctype, (ActiveComponent, Var)) and not is_piecewise_function(ctype):
            yield from block.component_data_objects(ctype, active=True)


def read_row(
    reader: ExpressionReader,
    component: Any,
    selected: Callable[[Any], bool] | None = None,
    expression: Any = None,
) -> SourceRow:
    """Read a constraint or an objective; ``expression`` stands in for an objective's own."""

    def side(limit: Any, missing: float) -> Any:
        if limit is None or limit.__class__ in native_numeric_types:
            return missing if limit is None else float(limit)
        return reader.read(limit).get((), 0.0)

    if component.ctype is Objective:
        lower, body, upper = None, component.expr if expression is None else expression, None
    else:
        lower, body, upper = _bounded_form(component)
    before = reader.products_seen
    try:
        polynomial = reader.read(0.0 if body is None else body, selected)
        has_product = reader.products_seen > before
        low = side(lower, -math.inf)
        high = low if upper is lower and upper is not None else side(upper, math.inf)
    except PPRError as error:
        raise PPRError(f"'{component.name}' cannot be read. {error}") from None
    return SourceRow(component, polynomial, low, high, has_product)


def read_compound(
    reader: ExpressionReader, component: Any, selected: Callable[[Any], bool] | None = None
) -> list[SourceRow]:
    """Read a compound as rows, all of which must be written since no MILP solver takes it.

    An alternative says that the lesser of two bodies is at most 0. The condition that picks it
    becomes a binary, so the row is exact.
    """
    constraints, alternatives = compound(component)
    rows = [read_row(reader, constraint, selected) for constraint in constraints]
    conditions = reader.rewriter.conditions
    for pair in alternatives:
        a, b = (read_row(reader, constraint, selected).polynomial for constraint in pair)
        lesser = conditions.choice(conditions.at_least_zero(difference(a, b)), b, a)
        rows.append(SourceRow(component, lesser, upper=0.0))
    return [replace(row, component=component, has_product=True) for row in rows]


def _bounded_form(constraint: Any) -> tuple[Any, Any, Any]:
    if isinstance(constraint.expr, RangedExpression):
        return tuple(constraint.expr.args)
    return tuple(constraint.to_bounded_expression())


def refuse_kept(symbols: Symbols, rows: Iterable[SourceRow], caller: str) -> None:
    """Raise one error that lists every operation of the rows that cannot be relaxed."""
    blocked = {s: auxiliary for s, auxiliary in symbols.kept.items() if auxiliary.obstacle}
    offenders = [
        f"'{row.component.name}' holds '{symbols.name(s)}' ({blocked[s].obstacle})"
        for row in (rows if blocked else ())
        for s in symbols.auxiliaries_in([row.polynomial])
        if s in blocked
    ]
    if offenders:
        lines = offenders[:_MOST_LISTED]
        if len(offenders) > _MOST_LISTED:
            lines.append(f"and {len(offenders) - _MOST_LISTED:,} more")
        raise PPRError(f"{caller} cannot take these operations:\n  " + "\n  ".join(lines))


def enclosing(component: Any) -> Iterator[Any]:
    """Yield a component, its container and every block around it."""
    while component is not None:
        yield component
        if component.parent_component() is not component:
            yield component.parent_component()
        component = component.parent_block()


def lies_in(components: Iterable[Any], ids: Collection[int]) -> bool:
    """Return whether any of the components is, or is inside, one whose id is given."""
    return any(id(outer) in ids for c in components for outer in enclosing(c))
