"""What a model asks of a point, as a tree of its Disjuncts, before any expression is read."""

from __future__ import annotations

import itertools
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

from pyomo.core import (
    Block,
    Constraint,
    LogicalConstraint,
    Objective,
    SortComponents,
    SOSConstraint,
    Suffix,
    Var,
)
from pyomo.core.base.component import ActiveComponent
from pyomo.core.base.indexed_component import IndexedComponent
from pyomo.gdp import Disjunct, Disjunction
from pyomo.mpec import Complementarity

from pyomo_ppr.maths.clock import Clock
from pyomo_ppr.reading.tables import is_piecewise_function

_CONDITIONS = (Constraint, Complementarity, LogicalConstraint, SOSConstraint, Disjunction)
_MOST_NAMES = 5  # of one kind of offender, in a message


@dataclass(eq=False)
class Branch:
    """The active Constraints, logic, SOS sets and Disjunctions of the model or of one Disjunct."""

    disjunct: Any = None
    parent: Branch | None = None
    conditions: list[Any] = field(default_factory=list)


class Outline:
    """A Disjunct is nested where its Disjunction stands, wherever it was declared.

    ``branches`` has the model's own first, and each Disjunct's after its parent's. ``choices``
    holds, by the id of a Disjunction, those of its Disjuncts that can be selected, and ``idle``
    lists the others. ``refusals`` has a sentence for each kind of thing that is not taken.
    ``only`` stands in for the block's own conditions and objective.
    """

    def __init__(self, block: Any, clock: Clock, only: Iterable[Any] | None = None) -> None:
        self.branches = [Branch()]
        self.choices: dict[int, list[Branch]] = {}
        self.idle: list[Any] = []
        self.objectives: list[Any] = []
        self._clock = clock
        self._declared: list[Any] = []
        self._placed: set[int] = set()
        self._offenders: dict[str, list[Any]] = {}
        if only is None:
            self._visit(block, self.branches[0])
        for component in only or ():
            self._place(component, self.branches[0])
        for branch in itertools.islice(self.branches, 1, None):  # they grow as they are visited
            self._visit(branch.disjunct, branch)
        for disjunct in self._declared:
            if id(disjunct) not in self._placed and not _is_off(disjunct):
                self._refuse(
                    "The Disjunct {} is in no active Disjunction. Put it in one, or deactivate it.",
                    disjunct,
                )
        self.refusals = [
            text.format(_names(found[:1]))
            + (f" So too for {_names(found[1:])}." if found[1:] else "")
            for text, found in self._offenders.items()
        ]
        if len(self.objectives) > 1:
            self.refusals.append(
                f"The model has several active objectives ({_names(self.objectives)}). "
                "Leave one active."
            )

    def _visit(self, top: Any, branch: Branch) -> None:
        seen: set[int] = set()  # a Reference shows a component twice
        blocks = [top]
        for block in blocks:
            for component in block.component_objects(active=True, descend_into=False):
                ctype = component.ctype
                passive = ctype in (Var, Suffix) or is_piecewise_function(ctype)
                if passive or not issubclass(ctype, (ActiveComponent, Var)):
                    continue
                for data in _members(component):
                    self._clock.check()
                    if not data.active or id(data) in seen:
                        continue
                    seen.add(id(data))
                    if ctype is Block:
                        blocks.append(data)
                    else:
                        self._place(data, branch)

    def _place(self, data: Any, branch: Branch) -> None:
        if data.ctype in _CONDITIONS:
            branch.conditions.append(data)
            if data.ctype is Disjunction:
                self._open(data, branch)
        elif data.ctype is Disjunct:
            self._declared.append(data)
        elif data.ctype is not Objective:
            self._refuse(
                f"The ppr solver takes no {data.ctype.__name__} ({{}}). "
                "First apply the Pyomo transformation that turns it into constraints.",
                data,
            )
        elif branch.disjunct is None:
            self.objectives.append(data)
        else:
            self._refuse(
                "The objective {} is inside a Disjunct. Move it out, and let each Disjunct "
                "constrain a variable of it.",
                data,
            )

    def _open(self, disjunction: Any, parent: Branch) -> None:
        choice = self.choices[id(disjunction)] = []
        for disjunct in disjunction.disjuncts:
            if id(disjunct) in self._placed:
                self._refuse(
                    "The Disjunct {} is listed more than once in the Disjunctions. Give each place "
                    "a Disjunct of its own, and tie their indicators by a LogicalConstraint.",
                    disjunct,
                )
            elif _is_off(disjunct):
                self.idle.append(disjunct)
            elif disjunct.active or disjunct.transformation_block is not None:
                choice.append(Branch(disjunct, parent))
            else:
                self._refuse(
                    "The Disjunct {} is deactivated, but its indicator_var is not fixed at False. "
                    "Fix it so, or activate the Disjunct.",
                    disjunct,
                )
            self._placed.add(id(disjunct))
        self.branches += choice

    def _refuse(self, template: str, component: Any) -> None:
        self._offenders.setdefault(template, []).append(component)


def _members(component: Any) -> Iterable[Any]:
    if isinstance(component, IndexedComponent):
        return component.values(SortComponents.deterministic)
    return [component]


def _is_off(disjunct: Any) -> bool:
    indicator = disjunct.binary_indicator_var
    return bool(indicator.fixed and indicator.value == 0)


def _names(components: list[Any]) -> str:
    shown = ", ".join(f"'{component.name}'" for component in components[:_MOST_NAMES])
    more = len(components) - _MOST_NAMES
    return f"{shown} and {more} more" if more > 0 else shown
