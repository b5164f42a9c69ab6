"""The one way through: read, bound, grid, formulate, write. The model is not changed here."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from pyomo.core import Block, Constraint, NonNegativeIntegers, Var
from pyomo.gdp import Disjunct, Disjunction

from pyomo_ppr.errors import PPRError
from pyomo_ppr.formulations.base import Axis, Formulation, Term
from pyomo_ppr.maths.linear_system import LinearSystem
from pyomo_ppr.maths.polynomial import Monomial, degrees, variables_of
from pyomo_ppr.reading.bounds import BoundFinder, Bounds
from pyomo_ppr.reading.scopes import Scope, SourceRow
from pyomo_ppr.reading.symbols import Symbols
from pyomo_ppr.transformations.assumptions import Assumptions, add_guard
from pyomo_ppr.transformations.grids import Gridder, fits
from pyomo_ppr.transformations.record import Record, is_transformed
from pyomo_ppr.transformations.selection import Selection
from pyomo_ppr.transformations.writer import Plan, ScopeWriter


@dataclass
class Job:
    """One transformation to make, and the earlier ones that it replaces."""

    options: dict[str, Any]
    replaced: list[Record]
    formulate: Callable[[LinearSystem], Formulation]
    recursive: bool = False
    restriction: bool = False
    narrow: Callable[[Any, Any, Axis], None] | None = None  # (disjunct, factor, its axis)


def build(root: Any, job: Job) -> Record:
    """Return the finished transformation, not yet attached to the model."""
    selection = Selection(root, job.options, job.replaced)
    symbols = selection.reader.symbols
    rows = {scope: selection.rows(scope) for scope in selection.scopes}
    selection.check_independent()
    chosen = {
        scope: own
        for scope in selection.scopes
        if (own := [row for row in rows[scope] if _needs_rewriting(row, scope)])
    }
    terms = {s: symbols.terms_of([r.numeric().polynomial for r in chosen[s]]) for s in chosen}
    tighten = job.options["tighten_bounds"]
    loose = None if tighten else _loose_bounds(selection, [t for s in terms for t in terms[s]])
    finder = BoundFinder(symbols, selection.constraints, tighten or loose is not None)
    gridder = Gridder(selection.reader, job.options, root.model())
    plans = [_plan(s, chosen[s], terms[s], symbols, finder, gridder, job) for s in chosen]
    _check_grouping(plans, job.options)
    _add_axes(plans, symbols, gridder, job)

    assumptions = _assumptions(root, plans, selection, finder, job)
    block = Block(concrete=True)
    record = Record(
        root, block, job.options, job.restriction, job.recursive, assumptions, selection.scopes
    )
    block._ppr_record = record
    record.cautions = [loose] if loose else []
    for plan in plans:
        _write(plan, selection, record)
    if job.restriction:
        record.cautions.clear()  # they are about the bound, and a restriction gives none
    if assumptions:
        add_guard(block, assumptions)
    record.nonlinear = [
        row.component
        for scope in selection.scopes
        for row in rows[scope]
        if any(s in symbols.kept for s in symbols.lifts_in([row.polynomial]))
    ]
    return record


def _needs_rewriting(row: SourceRow, scope: Scope) -> bool:
    if row.has_product:
        return True
    # Inside a Disjunct, gdp.hull takes a fixed variable times a free one for a product.
    return scope.disjunct is not None and any(
        monomial and not isinstance(c, float) and c.is_potentially_variable()
        for monomial, c in row.polynomial.items()
    )


def _loose_bounds(selection: Selection, terms: list[Monomial]) -> str | None:
    """Return a caution if the declared bounds are too wide to be used safely."""
    if not terms:
        return None
    symbols = selection.reader.symbols
    factor = BoundFinder(symbols, selection.constraints).loose_factor(selection.scopes[0], terms)
    if factor is None:
        return None
    return (
        f"The bounds of '{symbols.name(factor)}' are so much wider than the constraints allow that "
        "a MILP solver could cut off feasible points, so tighten_bounds=True was used. Pass it, "
        "or narrow the bounds, to silence this."
    )


def _plan(
    scope: Scope,
    rows: list[SourceRow],
    monomials: list[Monomial],
    symbols: Symbols,
    finder: BoundFinder,
    gridder: Gridder,
    job: Job,
) -> Plan:
    factors = variables_of([dict.fromkeys(monomials)])
    bounds = finder.require(scope, factors)
    outer: Bounds = {}
    if scope.disjunct is not None:
        own = [s for s in symbols.reach(row.polynomial for row in rows) if s not in symbols.lifts]
        if missing := [s for s in own if math.inf in map(abs, symbols.declared(s))]:
            found = finder.find(scope.lineage()[-1], missing)
            outer = {s: found[s] for s in missing if math.inf not in map(abs, found[s])}
    terms = [gridder.term(monomial) for monomial in monomials]
    formulation = job.formulate(LinearSystem(len(factors)))
    return Plan(scope, rows, terms, bounds, outer, {}, formulation, job.restriction)


def _check_grouping(plans: list[Plan], options: Mapping[str, Any]) -> None:
    grouping = options.get("grouping", "left")
    long_terms = [t for plan in plans for t in plan.terms if len(t.factors) > 2]
    if long_terms and not any(fits(grouping, term.factors) for term in long_terms):
        counts = sorted({len(term.factors) for term in long_terms})
        raise PPRError(
            f"grouping={grouping!r} fits no term: the terms have {counts} factors. Use each "
            "position of a term once, or 'left', 'right' or 'balanced'."
        )


def _add_axes(plans: list[Plan], symbols: Symbols, gridder: Gridder, job: Job) -> None:
    requests = [gridder.requests([tuple(sorted(t.factors)) for t in plan.terms]) for plan in plans]
    least = [
        {s: gridder.least_intervals(s, plan.bounds[s], r) for s, r in asked.items()}
        for plan, asked in zip(plans, requests, strict=True)
    ]
    # A first check, on counts alone, keeps an absurd grid from being allocated.
    longest = max((n for counts in least for n in counts.values()), default=0)
    if job.narrow is None or longest > job.options["max_weights"]:
        _check_size(plans, least, symbols, job)
    for plan, asked in zip(plans, requests, strict=True):
        plan.axes = {
            s: gridder.axis(s, column, plan.bounds[s], r)
            for column, (s, r) in enumerate(asked.items())
        }
        gridder.apply_encodings(plan.axes)
        if job.narrow is not None:
            for symbol, axis in plan.axes.items():
                job.narrow(plan.scope.disjunct, symbols.source(symbol), axis)
    _check_size(plans, [{s: a.intervals for s, a in p.axes.items()} for p in plans], symbols, job)


def _check_size(
    plans: list[Plan], intervals: list[dict[int, int]], symbols: Symbols, job: Job
) -> None:
    sizes: list[tuple[int, Term]] = [
        (plan.formulation.size(term, counts), term)
        for plan, counts in zip(plans, intervals, strict=True)
        for term in plan.terms
    ]
    total, limit = sum(size for size, _ in sizes), job.options["max_weights"]
    if total > limit:
        size, term = max(sizes, key=lambda pair: pair[0])
        name = "*".join(map(symbols.name, term.factors))
        raise PPRError(
            f"This grid needs {total:,} weights, past the limit of {limit:,}; the largest term, "
            f"{name[:200]}, needs {size:,}. Use fewer partitions, or partition only some "
            "variables, or use gdp.multilinear_recursive, or raise max_weights."
        )


def _assumptions(
    root: Any, plans: list[Plan], selection: Selection, finder: BoundFinder, job: Job
) -> Assumptions:
    reader, symbols = selection.reader, selection.reader.symbols
    assumptions = Assumptions(root)
    for old in job.replaced:
        if any(part.frozen or part.stand_in for part in old.parts):
            assumptions.absorb(old.assumptions)
    assumptions.hold_values(reader.rewriter.held)
    idempotent = [s for s in sorted(reader.algebra.idempotent) if s not in symbols.lifts]
    assumptions.hold_bounds(symbols, idempotent, integrality=True)
    rewritten = {row for plan in plans for row in plan.rows}
    for plan in plans:
        assumptions.hold_bounds(symbols, [*plan.bounds, *plan.outer_bounds], integrality=False)
        # Powers and lifts of integers are exact only while those stay integer.
        counted = [{s for s, d in degrees(t.factors).items() if d > 1} for t in plan.terms]
        whole = [s for s in plan.axes if s in symbols.lifts and symbols.integer[s]]
        exact = symbols.reach([{(*set().union(*counted), *whole): 1.0}])
        assumptions.hold_bounds(symbols, exact, integrality=True)
        for row in plan.rows:
            assumptions.hold_row(row.component, selection.expression(row.component), False)
            if plan.scope.disjunct is None:
                assumptions.hold_fixed(c for monomial, c in row.polynomial.items() if monomial)
            else:
                assumptions.hold_values([*row.polynomial.values(), row.lower, row.upper])
    for row in finder.evidence():
        assumptions.hold_row(row.component, row.component.expr, row not in rewritten)
        assumptions.hold_values([*row.polynomial.values(), row.lower, row.upper])
        assumptions.hold_bounds(symbols, symbols.reach([row.polynomial]), integrality=True)
    return assumptions


def _write(plan: Plan, selection: Selection, record: Record) -> None:
    disjunct = plan.scope.disjunct
    stand_in = is_transformed(disjunct)
    owner = _add_stand_in(record.block, disjunct) if stand_in else disjunct
    block = record.block if disjunct is None else Block(concrete=True)
    writer = ScopeWriter(selection.reader.symbols, plan, block)
    part = writer.write(owner)
    part.stand_in = stand_in
    if disjunct is not None:
        part.blocks.append((owner, block))
        if next(writer.outside.component_objects(), None) is not None:
            part.blocks.append((record.root, writer.outside))
    record.parts.append(part)
    record.cautions += writer.cautions
    if not plan.restriction:  # a restriction that loses points is still a restriction
        record.assumptions.disjunct_rows.append(writer.disjunct_rows(owner))
    for objective, expression in writer.objectives:
        record.objectives.append((objective, selection.expression(objective), expression))
    binaries = block.component("binaries")
    if isinstance(binaries, Var):
        record.assumptions.own_binary = binaries[0]


def _add_stand_in(block: Any, disjunct: Any) -> Any:
    """Return a new Disjunct that is selected exactly when a transformed one is."""
    if block.component("stand_ins") is None:
        block.stand_ins = Block(NonNegativeIntegers)
    pair = block.stand_ins[len(block.stand_ins)]
    pair.on, pair.off = Disjunct(), Disjunct()
    pair.choice = Disjunction(expr=[pair.on, pair.off])
    pair.follow = Constraint(expr=pair.on.binary_indicator_var == disjunct.binary_indicator_var)
    return pair.on
