"""The answer of `explain`, as data, as text and in a notebook."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

from pyomo.core import Constraint, LogicalConstraint, Objective, SOSConstraint
from pyomo.gdp import Disjunction
from pyomo.mpec import Complementarity

from pyomo_ppr.analysis import tables
from pyomo_ppr.reading.walk import describe

_MOST_NAMED = 3  # undecided members, in the headline
_MOST_INNER_ROWS = 6  # of one Disjunct, that are shown

_KINDS = {
    Constraint: "constraint",
    Complementarity: "complementarity",
    LogicalConstraint: "logic",
    SOSConstraint: "SOS",
    Disjunction: "disjunction",
    Objective: "objective",
}


class Bound(NamedTuple):
    """One end of a variable's range, whether its bounds or its domain give it."""

    variable: Any
    side: Literal["lower", "upper"]
    value: float

    def __str__(self) -> str:
        return f"{self.variable.name} {'>=' if self.side == 'lower' else '<='} {self.value:.12g}"


@dataclass(repr=False)
class Conflict:
    """Components and bounds that are proven not to hold together.

    ``minimal`` says that each of them is shown to be needed. ``feasible`` is False if there is a
    conflict, True if the model has a point, and None if neither could be shown. ``fixed`` lists
    the fixed variables whose values the conflict rests on, and ``undecided`` the members that may
    not be needed.
    """

    feasible: bool | None
    constraints: list[Any] = field(default_factory=list)
    bounds: list[Bound] = field(default_factory=list)
    minimal: bool = False
    fixed: list[Any] = field(default_factory=list)
    undecided: list[Any] = field(default_factory=list)

    def _headline(self) -> str:
        if self.feasible:
            return "The model is feasible, so there is no conflict."
        if self.feasible is None:
            return "Neither a feasible point nor a conflict was found. Try a longer time_limit."
        if self.minimal:
            return "These cannot hold together, and without any one of them the rest can."
        few = 0 < len(self.undecided) <= _MOST_NAMED
        doubtful = " and ".join(map(str, self.undecided)) if few else "some"
        doubt = f"The conflict is not minimal: {doubtful} may not be needed."
        return f"These cannot hold together. {doubt}"

    @property
    def blocks(self) -> dict[str, Conflict]:
        """The members by the name of the Block that holds each, with "" for the model itself.

        Each is only a part of the conflict. A Block comes before those inside it.
        """
        parts: dict[str, Conflict] = defaultdict(lambda: Conflict(self.feasible))
        for component in self.constraints:
            parts[_block_name(component)].constraints.append(component)
        for bound in self.bounds:
            parts[_block_name(bound.variable)].bounds.append(bound)
        for var in self.fixed:
            parts[_block_name(var)].fixed.append(var)
        return dict(sorted(parts.items(), key=lambda item: item[0].split(".")))

    def _rows(self) -> list[tuple[str, str, str]]:
        blocks = self.blocks
        if len(blocks) < 2:
            return self._own_rows()
        rows = []
        for name, part in blocks.items():
            counts = {"constraint": part.constraints, "bound": part.bounds, "given": part.fixed}
            sizes = [
                f"{len(own)} {kind}{'s' * (len(own) > 1)}" for kind, own in counts.items() if own
            ]
            rows += [("BLOCK", name or "(the model)", ", ".join(sizes)), *part._own_rows()]
        return rows

    def _own_rows(self) -> list[tuple[str, str, str]]:
        rows = [row for component in self.constraints for row in _described(component)]
        rows += [("bound", bound.variable.name, str(bound)) for bound in self.bounds]
        for var in self.fixed:
            kind = " (an integer)" if var.is_numeric_type() and var.is_integer() else ""
            rows.append(("given", var.name, f"fixed at {var.value}{kind}"))
        return rows

    def __repr__(self) -> str:
        rows = self._rows()
        return self._headline() + (f"\n\n{tables.as_text(_HEADER, rows)}" if rows else "")

    def _repr_html_(self) -> str:
        rows = self._rows()
        return tables.as_html(_HEADER if rows else (), rows, self._headline())


_HEADER = ("kind", "name", "says")


def _block_name(component: Any) -> str:
    block = component.parent_block()
    return "" if block is None or block.parent_block() is None else block.name


def _described(component: Any) -> Iterator[tuple[str, str, str]]:
    yield _KINDS[component.ctype], component.name, _says(component)
    for disjunct in component.disjuncts if component.ctype is Disjunction else ():
        inner = list(disjunct.component_data_objects(tuple(_KINDS), active=True))
        texts = [_says(row) for row in inner[:_MOST_INNER_ROWS]]
        texts += [f"{len(inner) - len(texts)} more"] * (len(inner) > len(texts))
        indicator = disjunct.indicator_var
        texts += [f"fixed at {indicator.value}"] * indicator.fixed
        yield "- option", disjunct.name, "; ".join(texts) or "nothing"


def _says(component: Any) -> str:
    if component.ctype is Disjunction:
        count = "exactly one" if component.xor else "at least one"
        return f"{count} of {', '.join(disjunct.name for disjunct in component.disjuncts)}"
    if component.ctype is SOSConstraint:
        return f"at most {component.level} adjacent of its members are not zero"
    if component.ctype is Complementarity:
        return " complements ".join(map(describe, component._args))
    text = describe(component.expr)
    return f"{text} has a value" if component.ctype is Objective else text
