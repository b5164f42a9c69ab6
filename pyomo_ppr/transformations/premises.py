"""Collect the `Assumptions` of a transformation that is about to be written."""

from __future__ import annotations

from typing import Any

from pyomo_ppr.maths.polynomial import degrees
from pyomo_ppr.reading.evidence import Evidence
from pyomo_ppr.reading.scopes import SourceRow
from pyomo_ppr.reading.symbols import Symbols
from pyomo_ppr.transformations.assumptions import Assumptions
from pyomo_ppr.transformations.record import Record
from pyomo_ppr.transformations.selection import Selection
from pyomo_ppr.transformations.writer import Plan


def premises(
    root: Any, plans: list[Plan], selection: Selection, evidence: Evidence, replaced: list[Record]
) -> Assumptions:
    """Return all that the plans take for granted."""
    reader, symbols = selection.reader, selection.reader.symbols
    assumptions = Assumptions(root)
    for old in replaced:
        if any(part.frozen or part.stand_in for part in old.parts):
            assumptions.absorb(old.assumptions, old.block)
    assumptions.hold_values(reader.rewriter.held)
    idempotent = [s for s in sorted(reader.algebra.idempotent) if s not in symbols.auxiliaries]
    assumptions.hold_bounds(symbols, idempotent, integrality=True)
    for plan in plans:
        _hold_plan(assumptions, plan, selection)
    rewritten = {id(row.component) for plan in plans for row in plan.content.rows}
    if rewritten:
        assumptions.hold_bounds(symbols, sorted(reader.rewriter.bounded), integrality=True)

    def hold_presence(row: SourceRow) -> None:
        active = id(row.component) not in rewritten
        assumptions.hold_row(row.component, selection.expression(row.component), active)

    for row in [*evidence.rows, *(row for plan in plans for row in plan.additions.premises)]:
        hold_presence(row)
        _hold_data(assumptions, symbols, row)
    for row, members in evidence.domains:
        hold_presence(row)
        assumptions.hold_bounds(symbols, members, integrality=True)
    for disjunction in evidence.disjunctions:
        assumptions.hold_disjunction(disjunction)
    return assumptions


def hold_cutoff(assumptions: Assumptions, selection: Selection, cutoff: SourceRow) -> None:
    """Assume the objective that a cutoff is for, with all its data."""
    assumptions.hold_objective(cutoff.component, selection.expression(cutoff.component))
    _hold_data(assumptions, selection.reader.symbols, cutoff)


def _hold_data(assumptions: Assumptions, symbols: Symbols, row: SourceRow) -> None:
    assumptions.hold_values([*row.polynomial.values(), row.lower, row.upper])
    assumptions.hold_bounds(symbols, symbols.reach([row.polynomial]), integrality=True)


def _hold_plan(assumptions: Assumptions, plan: Plan, selection: Selection) -> None:
    symbols, content = selection.reader.symbols, plan.content
    assumptions.hold_bounds(symbols, [*content.bounds, *plan.outer_bounds], integrality=False)
    # Gathering takes the auxiliaries' coefficients at their values.
    gathered = symbols.auxiliaries_in(before for before, _ in content.changes)
    assumptions.hold_bounds(symbols, gathered, integrality=False)
    # Powers, functions and auxiliaries of integers are exact only while those stay integer.
    counted = [s for t in plan.terms for s, power in degrees(t.factors).items() if power > 1]
    whole = [
        s
        for s in (*plan.axes, *content.open.members)
        if s in symbols.auxiliaries and symbols.integer[s]
    ]
    arguments = [curve.argument for curve in content.curves]
    exact = symbols.reach([{(*counted, *whole, *arguments): 1.0}])
    assumptions.hold_bounds(symbols, [*exact, *plan.additions.members], integrality=True)
    for row in content.rows:
        assumptions.hold_row(row.component, selection.expression(row.component), False)
        if content.scope.disjunct is None:
            assumptions.hold_fixed(c for monomial, c in row.polynomial.items() if monomial)
        else:
            assumptions.hold_values([*row.polynomial.values(), row.lower, row.upper])
