"""After a solve: which terms are still wrong, and by how much."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, field
from typing import Any

from pyomo.common.collections import ComponentSet
from pyomo.core import LogicalConstraint, Objective, SOSConstraint, Var

from pyomo_ppr import options
from pyomo_ppr.analysis import tables
from pyomo_ppr.errors import PPRError
from pyomo_ppr.maths.intervals import Interval
from pyomo_ppr.model.tolerance import TOLERANCE
from pyomo_ppr.reading import feasibility
from pyomo_ppr.reading.compounds import stated
from pyomo_ppr.reading.scopes import find_scopes, lies_in, other_conditions, require_block
from pyomo_ppr.reading.walk import variables_in
from pyomo_ppr.transformations.record import (
    Part,
    Product,
    Record,
    find_records,
    is_transformed,
    still_nonlinear,
)

_HEADER = ("term", "relaxed", "true", "error", "active cell")
_LINES = 25


@dataclass(frozen=True)
class TermReport:
    """One term at the current values. The numbers are None until the model is solved.

    ``error`` is ``abs(relaxed_value - true_value)``. It is None in an unselected Disjunct.
    """

    name: str
    disjunct: str | None
    relaxed_value: float | None
    true_value: float | None
    error: float | None
    cell: dict[str, Interval]


@dataclass(frozen=True, repr=False)
class Report(Sequence[TermReport]):
    """A sequence of `TermReport`, worst first, and the state of the original model.

    ``violation`` is the worst violation of the original constraints, bounds and domains, at the
    component ``violated``. ``objective`` is the original objective's value. ``nonlinear`` names
    the rows that the transformation left nonlinear, and ``cautions`` repeats its warnings.
    ``added`` counts the rows that ``strengthen`` wrote, by kind. If there is a ``cutoff``, the
    relaxation holds only the points that are at least that good.
    """

    terms: list[TermReport]
    nonlinear: list[str]
    objective: float | None
    violation: float
    violated: str | None
    cautions: list[str]
    added: Mapping[str, int] = field(default_factory=dict)
    feasibility_tolerance: float = TOLERANCE
    cutoff: float | None = None

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update({"added": {}, **state})

    def __getitem__(self, index: Any) -> Any:
        return self.terms[index]

    def __len__(self) -> int:
        return len(self.terms)

    @property
    def feasible(self) -> bool:
        """Whether the current values satisfy the original model within the tolerance."""
        return self.violation <= self.feasibility_tolerance

    @property
    def max_error(self) -> float:
        """The largest error of any term."""
        return max((term.error or 0.0 for term in self.terms), default=0.0)

    def wrong(self, tolerance: float = TOLERANCE) -> list[TermReport]:
        """Return the terms whose error is above ``tolerance * max(1, abs(true_value))``."""
        return [
            term
            for term in self.terms
            if (term.error or 0.0) > tolerance * max(1.0, abs(term.true_value or 0.0))
        ]

    def to_records(self) -> list[dict[str, Any]]:
        """Return a dict for each term."""
        return [asdict(term) for term in self.terms]

    def _summary(self) -> str:
        if self.feasible:
            state = "The point is feasible for the original model."
        elif self.violation == math.inf:
            state = f"'{self.violated}' has no value at this point: solve the model first."
        else:
            state = f"The point violates '{self.violated}' by {self.violation:.3g} (relative)."
        judged = any(term.error is not None for term in self.terms)
        counts = f"{len(self.wrong())} of {len(self)} terms are wrong. " if judged else ""
        lines = [counts + state]
        if self.nonlinear:
            lines.append(f"Still nonlinear: {', '.join(self.nonlinear)}")
        if self.added:
            kinds = ", ".join(f"{count} {kind}" for kind, count in self.added.items())
            lines.append(f"Rows that strengthen added: {kinds}.")
        if self.cutoff is not None:
            lines.append(f"The MILP holds only the points at least as good as {self.cutoff:.7g}.")
        return "\n".join(lines + self.cautions)

    def _rows(self) -> tables.Rows:
        return [
            (
                term.name if term.disjunct is None else f"{term.name} in {term.disjunct}",
                *(term.relaxed_value, term.true_value, term.error),
                ", ".join(f"{name} in [{a:.5g}, {b:.5g}]" for name, (a, b) in term.cell.items()),
            )
            for term in self.terms[:_LINES]
        ]

    def __repr__(self) -> str:
        rest = [f"... and {len(self) - _LINES} more terms"] if len(self) > _LINES else []
        table = [tables.as_text(_HEADER, self._rows())] if self.terms else []
        return "\n".join([*table, *rest, self._summary()])

    def _repr_html_(self) -> str:
        return tables.as_html(_HEADER if self.terms else (), self._rows(), self._summary())


def report(model: Any, feasibility_tolerance: float | None = TOLERANCE) -> Report:
    """Judge the current values: by the original model, and term by term if it was transformed."""
    require_block(model, "report")
    policy = feasibility.Policy(model, _checked(feasibility_tolerance))
    records = list(find_records(model))
    selected = {id(scope.disjunct) for r in records for scope in r.scopes if scope.selected}
    terms = [
        _term(product, part, id(part.disjunct) in selected)
        for record in records
        for part in record.parts
        for product in [*part.products, *part.open_terms]
    ]
    terms.sort(key=lambda term: -(term.error or 0.0))
    violations = _violations(model, records, policy)
    violation, culprit = max(violations, key=lambda v: v[0], default=(0.0, None))
    objectives = [expression for _, expression in _objectives(model, records)]
    return Report(
        terms,
        still_nonlinear(records),
        feasibility.value_without_cancelled(objectives[0]) if len(objectives) == 1 else None,
        violation,
        culprit.name if culprit is not None and violation > policy.tolerance else None,
        [caution for record in records for caution in record.cautions],
        dict(sum((Counter(record.added) for record in records), Counter())),
        policy.tolerance,
        next((record.cutoff for record in records if not record.restriction), None),
    )


def _checked(tolerance: Any) -> float:
    try:
        return TOLERANCE if tolerance is None else options.tolerance(tolerance)
    except (TypeError, ValueError) as error:
        raise PPRError(f"Bad value for 'feasibility_tolerance' in report: {error}") from None


def feasible_value(model: Any) -> float | None:
    """Return the original objective at the current values, if they are feasible."""
    records = list(find_records(model))
    violations = _violations(model, records, feasibility.Policy(model))
    if any(violation > TOLERANCE for violation, _ in violations):
        return None
    return feasibility.value_without_cancelled(_objectives(model, records)[0][1])


def _term(product: Product, part: Part, counts: bool) -> TermReport:
    relaxed, true = product.relaxed_value(), product.true_value()
    intervals = {factor.name: factor.active_interval() for factor in product.factors}
    return TermReport(
        product.name,
        None if part.disjunct is None else part.disjunct.name,
        relaxed,
        true,
        abs(relaxed - true) if counts and relaxed is not None and true is not None else None,
        {name: ends for name, ends in intervals.items() if ends is not None},
    )


def _violations(
    model: Any, records: list[Record], policy: feasibility.Policy
) -> Iterator[tuple[float, Any]]:
    ours = {id(block) for record in records for _, block in record.blocks()}
    revived = {id(source) for record in records for source, _ in record.sources()}
    scopes = find_scopes(model, ours, revived)
    scopes += [s for record in records for s in record.scopes if is_transformed(s.disjunct)]
    # A variable's bounds hold wherever it is declared, and whether or not its row is selected.
    variables = ComponentSet(_fresh_variables(model))
    for scope in scopes:
        open_choice = scope.parent is not None and scope.parent.selected
        if open_choice and scope.disjunct.binary_indicator_var.value is None:
            yield math.inf, scope.disjunct.indicator_var
        if scope.disjunct is not None:
            variables.update(_fresh_variables(scope.disjunct))
        for row in scope.constraints:
            variables.update(variables_in(stated(row)))
        if scope.selected:
            for constraint in scope.constraints:
                yield policy.constraint_violation(constraint), constraint
            for condition in other_conditions(model if scope.parent is None else scope.disjunct):
                if not lies_in([condition], ours):
                    yield policy.condition_violation(condition), condition
                    variables.update(_variables_of(condition))
    for objective, expression in _objectives(model, records):
        variables.update(used := list(variables_in(expression)))
        is_set = all(var.value is not None for var in used)
        if is_set and feasibility.current_value(expression) is None:
            yield math.inf, objective
    for var in variables:
        excess = policy.variable_violation(var)
        if excess and not lies_in([var], ours):
            yield excess, var


def _fresh_variables(block: Any) -> Iterator[Any]:
    """A solve leaves a variable that nothing uses stale, and its old value is not of the point."""
    return (var for var in block.component_data_objects(Var, active=True) if not var.stale)


def _variables_of(condition: Any) -> Iterator[Any]:
    if condition.ctype is SOSConstraint:
        yield from condition.get_variables()
    elif condition.ctype is LogicalConstraint:
        yield from (var for var in variables_in(condition.expr) if var.ctype is Var)


def _objectives(model: Any, records: list[Record]) -> list[tuple[Any, Any]]:
    """Return each active objective with the expression that the user gave it."""
    originals = {id(o): old for r in records for o, old, new in r.objectives if o.expr is new}
    objectives = model.component_data_objects(Objective, active=True)
    return [(o, originals.get(id(o), o.expr)) for o in objectives]
