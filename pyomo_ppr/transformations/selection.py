"""Which rows a call transforms, and which earlier transformations it replaces."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

from pyomo.core import Expression, Objective, Var
from pyomo.mpec import Complementarity

from pyomo_ppr.errors import PPRError
from pyomo_ppr.reading.compounds import is_compound, stated
from pyomo_ppr.reading.expressions import ExpressionReader
from pyomo_ppr.reading.multilinear import is_registered
from pyomo_ppr.reading.scopes import Scope, SourceRow, find_scopes, lies_in, read_compound, read_row
from pyomo_ppr.reading.symbols import Symbols
from pyomo_ppr.transformations.record import Record, find_records, is_transformed


class Targets:
    """The ``targets`` and ``terms`` options, as questions about rows."""

    def __init__(self, root: Any, options: Mapping[str, Any]) -> None:
        targets = options.get("targets")
        targets = [root] if targets is None else targets
        for target in targets:
            if not lies_in([target], {id(root)}):
                raise PPRError(
                    f"The target '{target.name}' is not part of '{root.name}'. Name components "
                    "of the model that is being transformed."
                )
        self._whole = {id(t) for t in targets if t.ctype is not Expression}
        self._named = {id(t) for t in targets if t.ctype is Expression}
        self._registered_only = options.get("terms") == "registered"
        self._root = root

    def covers(self, component: Any, scope: Scope) -> bool:
        """Return whether a row is in a target, or in a Disjunct of one."""
        around = [c for s in scope.lineage()[:-1] for c in (s.disjunct, s.disjunction)]
        return lies_in([component, *around], self._whole)

    def reaches(self, component: Any, scope: Scope) -> bool:
        """Return whether any product of a row may be transformed."""
        return self.covers(component, scope) or bool(
            self._named and lies_in([component], {id(self._root)})
        )

    def selector(self, component: Any, scope: Scope) -> Callable[[Any], bool] | None:
        """Return which named expressions of a row count; None if all of the row does."""
        if not self.covers(component, scope):
            return self._is_named
        return self._is_registered if self._registered_only else None

    def _is_named(self, node: Any) -> bool:
        return id(node) in self._named or id(node.parent_component()) in self._named

    def _is_registered(self, node: Any) -> bool:
        return is_registered(node) or self._is_named(node)


def records_to_replace(root: Any, options: Mapping[str, Any]) -> list[Record]:
    """Return the earlier transformations of the same rows."""
    targets = Targets(root, options)
    replaced = []
    for record in find_records(root.model()):
        scopes = {id(scope.disjunct): scope for scope in record.scopes}
        reached = [(c, targets.reaches(c, scopes[id(d)])) for c, d in record.sources()]
        reached = [(c, flag) for c, flag in reached if lies_in([c], {id(root.model())})]
        if all(flag for _, flag in reached) and lies_in([record.block], {id(root)}):
            replaced.append(record)
        elif any(flag for _, flag in reached):
            raise PPRError(
                f"'{next(c for c, flag in reached if flag).name}' was transformed together with "
                f"components outside these targets, by a call on '{record.root.name}'. Repeat "
                "that call's targets, or undo it first with reverse=."
            )
    return replaced


class Selection:
    """The model as it would stand without the ``replaced`` transformations, read on demand."""

    def __init__(
        self,
        root: Any,
        options: Mapping[str, Any],
        replaced: list[Record],
        complementarities: bool = True,
    ) -> None:
        self._complementarities = complementarities
        self._compounds: dict[int, list[SourceRow]] = {}
        self.reader = ExpressionReader(Symbols(), options.get("functions", "keep"))
        self._targets = Targets(root, options)
        self._rows: dict[int, SourceRow] = {}
        self._leaving = {id(block) for record in replaced for _, block in record.blocks()}
        self._objectives = {
            id(objective): old
            for record in replaced
            for objective, old, new in record.objectives
            if objective.expr is new
        }
        ours = {id(block) for record in find_records(root) for _, block in record.blocks()}
        revived = {id(source) for record in replaced for source, _ in record.sources()}
        self.scopes = find_scopes(root, ours, revived)
        for record in replaced:
            self._add_transformed_scopes(record)

    def _add_transformed_scopes(self, record: Record) -> None:
        """Bring back the Disjuncts that Pyomo.GDP has transformed since ``record`` was made."""
        current = {id(scope.disjunct): scope for scope in self.scopes}
        for old in sorted(record.scopes, key=lambda scope: len(scope.lineage())):
            if is_transformed(old.disjunct) and id(old.disjunct) not in current:
                assert old.parent is not None
                parent = current.get(id(old.parent.disjunct), self.scopes[0])
                scope = Scope(old.disjunct, parent, old.disjunction, old.constraints)
                current[id(old.disjunct)] = scope
                self.scopes.append(scope)

    def expression(self, component: Any) -> Any:
        """Return the user's own expression of a row."""
        return self._objectives.get(id(component), stated(component))

    def row(self, component: Any, scope: Scope) -> SourceRow:
        """Return a constraint or an objective, read."""
        if id(component) not in self._rows:
            selected = self._targets.selector(component, scope)
            own = self.expression(component) if component.ctype is Objective else None
            self._rows[id(component)] = read_row(self.reader, component, selected, own)
        return self._rows[id(component)]

    def constraints(self, scope: Scope) -> list[SourceRow]:
        """Return the scope's constraints, read."""
        return [
            row
            for c in scope.constraints
            for row in (self._compound(c, scope) if is_compound(c) else [self.row(c, scope)])
        ]

    def _compound(self, component: Any, scope: Scope) -> list[SourceRow]:
        wanted = self._complementarities or component.ctype is not Complementarity
        if not (wanted and self._targets.covers(component, scope)):
            return []
        if id(component) not in self._compounds:
            selected = self._targets.selector(component, scope)
            self._compounds[id(component)] = read_compound(self.reader, component, selected)
        return self._compounds[id(component)]

    def rows(self, scope: Scope) -> list[SourceRow]:
        """Return the scope's constraints and objectives, read."""
        if scope.disjunct is not None and scope.objectives:
            raise PPRError(
                f"The objective '{scope.objectives[0].name}' is inside a Disjunct. Move it out."
            )
        return [*self.constraints(scope), *(self.row(goal, scope) for goal in scope.objectives)]

    def check_independent(self) -> None:
        """Refuse rows that use the variables of a transformation that is about to go."""
        for item in self.reader.symbols.items if self._leaving else ():
            if getattr(item, "ctype", None) is Var and lies_in([item], self._leaving):
                raise PPRError(
                    f"The model uses '{item.name}', a variable of the transformation that this "
                    "call would remove. Write the product itself in its place."
                )
