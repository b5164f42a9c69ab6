"""The one way through: read, bound, grid, formulate, write. The model is not changed here."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

from pyomo.core import Block, Constraint, NonNegativeIntegers, Objective, Var
from pyomo.gdp import Disjunct, Disjunction
from pyomo.mpec import Complementarity

from pyomo_ppr import parameters
from pyomo_ppr.errors import PPRError
from pyomo_ppr.formulations.base import Axis, Formulation
from pyomo_ppr.maths.clock import Clock
from pyomo_ppr.maths.intervals import polynomial_range
from pyomo_ppr.maths.linear_system import LinearSystem
from pyomo_ppr.maths.polynomial import Monomial
from pyomo_ppr.model.tolerance import TOLERANCE
from pyomo_ppr.reading.implications import Bounds
from pyomo_ppr.reading.inference import BoundFinder, Effort, is_finite
from pyomo_ppr.reading.scopes import Scope, SourceRow, refuse_kept
from pyomo_ppr.reading.symbols import Symbols
from pyomo_ppr.reading.tables import is_piecewise
from pyomo_ppr.reading.walk import variables_in
from pyomo_ppr.transformations import strengthen
from pyomo_ppr.transformations.assumptions import add_guard
from pyomo_ppr.transformations.content import Content, open_caution, with_bounds
from pyomo_ppr.transformations.cutoff import AUTO, cutoff_row, forbid_all
from pyomo_ppr.transformations.domains import widen_domains
from pyomo_ppr.transformations.grids import Gridder, fits
from pyomo_ppr.transformations.pinning import pin_grids
from pyomo_ppr.transformations.premises import hold_cutoff, premises
from pyomo_ppr.transformations.record import Record, is_transformed
from pyomo_ppr.transformations.selection import Selection
from pyomo_ppr.transformations.short_search import Point
from pyomo_ppr.transformations.strengthen import Sequel, Strengthener, Strengthening
from pyomo_ppr.transformations.writer import Plan, ScopeWriter

_LEAST_ENTRY, _LEAST_COST = 1e-9, 1e-7  # HiGHS takes smaller ones for 0
# For the cuts that come with a cutoff: a few seconds, or less where refine is to add to them.
_CUT_WORK, _QUICK_CUT_WORK = 5e6, 1e6
_REMEMBERED = 2  # results of the root: one call asks for at most this many
_FUNCTION_WEIGHTS = 2  # for each interval: its breakpoint's, and the apex of its triangle


@dataclass
class Job:
    """One transformation to make, and the earlier ones that it replaces.

    With a ``tightening`` clock, the bounds go on from those of the one that it replaces; all of
    its work is spent only while one is lacking. With a ``separating`` clock, that one's solution
    is cut off. With a ``branching`` clock, a tree narrows the bounds further.
    """

    options: dict[str, Any]
    replaced: list[Record]
    formulate: Callable[[LinearSystem], Formulation]
    recursive: bool = False
    restriction: bool = False
    narrow: Callable[[Any, Any, Axis], None] | None = None  # (disjunct, factor, its axis)
    point: Point | None = None  # the one that cutoff="auto" stands for
    stretches: bool = False  # whether breakpoints may stop short of their variables' bounds
    refined: bool = False  # whether they are refine's, and not the user's
    tightening: Clock | None = None
    separating: Clock | None = None
    branching: Clock | None = None

    @property
    def has_cutoff(self) -> bool:
        """Whether it is a relaxation under a cutoff. A recovery takes only its bounds from one."""
        return self.options["cutoff"] is not None and not self.restriction


def build(root: Any, job: Job) -> Record:
    """Return the finished transformation, not yet attached to the model."""
    selection = Selection(root, job.options, job.replaced)
    rows = (row for scope in selection.scopes for row in scope.constraints)
    pair = next((row for row in rows if row.ctype is Complementarity), None)
    try:
        return _build(root, job, selection)
    except PPRError as error:
        if pair is None:
            raise
        # Pyomo's own transformations take a Complementarity that has no bounds.
        record = _build(root, job, Selection(root, job.options, job.replaced, False))
        record.cautions.append(
            f"'{pair.name}' and any other Complementarity is left as it is, and no MILP solver "
            f"takes it. {error}"
        )
        return record


def _build(root: Any, job: Job, selection: Selection) -> Record:
    symbols = selection.reader.symbols
    rows = {scope: selection.rows(scope) for scope in selection.scopes}
    everything = [row for own in rows.values() for row in own]
    selection.check_independent()
    refuse_kept(symbols, everything, 'functions="relax"')
    gridder = Gridder(selection.reader, job.options, root.model(), job.stretches)
    contents = [
        Content.of(symbols, scope, own)
        for scope in selection.scopes
        if (own := _to_rewrite(symbols, rows[scope], scope, job))
    ]
    cutoff = cutoff_row(selection, job.options["cutoff"], job.point)
    memory = {key: box for old in job.replaced for key, box in (old.memory or {}).items()}
    constraints = {scope: selection.constraints(scope) for scope in selection.scopes}
    finder = BoundFinder(symbols, constraints, cutoff, memory, _effort(job))
    plans, cautions = _plans(symbols, contents, finder, gridder, selection.scopes[0], job)
    if job.point is not None and finder.infeasible:
        # The point is feasible only within its tolerance, and no exact one is as good.
        return _build(root, replace(job, point=None), selection)
    _check_grouping(plans, job.options)
    strengthening = _strengthen(symbols, rows, plans, job, finder.resumed)
    _add_axes(plans, symbols, gridder, job)
    for plan in plans:
        if plan.additions.carry_hull and all(axis.intervals == 1 for axis in plan.axes.values()):
            plan.formulation.omit_optional_rows()

    assumptions = premises(root, plans, selection, finder.evidence(), job.replaced)
    block = Block(concrete=True)
    if cutoff is not None:
        hold_cutoff(assumptions, selection, cutoff)
    if hopeless := cutoff is not None and finder.infeasible:
        cautions.append(forbid_all(block, job.options["cutoff"]))
    record = Record(
        root, block, job.options, job.restriction, job.recursive, assumptions, selection.scopes
    )
    block._ppr_record = record
    record.cautions, record.strengthening = cautions, strengthening
    record.memory = dict(list(memory.items())[-_REMEMBERED:])
    record.point, record.stretches, record.refined = job.point, job.stretches, job.refined
    record.tightened = None if cutoff is None else finder.tightened()
    wide = [name for plan in plans for name in _write(plan, selection, record)]
    wide += [row.component.name for row in everything if _is_faint(symbols, row)]
    if wide and not hopeless:
        record.add_doubt(wide)
    if job.restriction:  # these are about the bound, and a restriction gives none
        record.cautions, record.doubts = [], ()
    leaving = [widening for old in job.replaced for widening in old.assumptions.widenings]
    assumptions.widenings = widen_domains(symbols, block, leaving)
    assumptions.hold_bounds(symbols, symbols.gapped, integrality=False)
    record.tables = _relaxed_tables(selection, job)
    assumptions.rewritten = record.objectives
    if assumptions:
        add_guard(block, assumptions)
    if symbols.kept:
        record.nonlinear = [
            row.component
            for row in everything
            if any(s in symbols.kept for s in symbols.auxiliaries_in([_live(row).polynomial]))
        ]
    return record


def _effort(job: Job) -> Effort | None:
    """Return the work for the solver's root, if it is refine's choice or is to be quick."""
    is_auto = job.options["cutoff"] == AUTO
    if job.tightening is not None:
        earlier = next((old.tightened for old in job.replaced), None)
        work = job.tightening.budget
        clock = job.tightening.allot(work / parameters.OPEN_OBBT_FACTOR)
        return Effort(clock, job.tightening, earlier, is_auto, job.branching)
    if not is_auto:
        return None
    work = parameters.AUTO_OBBT_WORK
    return Effort(Clock(budget=work), Clock(budget=work * parameters.OPEN_OBBT_FACTOR), None, True)


def _relaxed_tables(selection: Selection, job: Job) -> list[Any]:
    """Return the PiecewiseLinearFunctions that were active, and that no row uses any more."""
    reader = selection.reader
    ours = {id(table) for old in job.replaced for table in old.tables}
    nodes = (kept.node for kept in reader.symbols.kept.values())
    used = {id(node.pw_linear_function) for node in nodes if is_piecewise(node)}
    return [t for key, t in reader.tables.items() if key not in used and (t.active or key in ours)]


def _to_rewrite(symbols: Symbols, rows: list[SourceRow], scope: Scope, job: Job) -> list[SourceRow]:
    chosen = [row for row in rows if row.has_product or _stops_gdp(symbols, row, scope)]
    # A function that cancels still has a domain, which only a feasible point must respect.
    return chosen if job.restriction else list(map(_live, chosen))


def _live(row: SourceRow) -> SourceRow:
    terms = {m: c for m, c in row.polynomial.items() if not isinstance(c, float) or c}
    return row if len(terms) == len(row.polynomial) else replace(row, polynomial=terms)


def _stops_gdp(symbols: Symbols, row: SourceRow, scope: Scope) -> bool:
    """Return whether a Disjunct's row with no product would still stop Pyomo.GDP as it stands."""
    if scope.disjunct is None:
        return False
    # gdp.hull takes a fixed variable times a free one for a product.
    for monomial, c in row.polynomial.items():
        if monomial and not isinstance(c, float) and c.is_potentially_variable():
            return True
    if symbols.auxiliaries_in([row.polynomial]):
        return False
    # gdp.bigm mishandles a side that can never bind in a nested Disjunct.
    if len(scope.lineage()) > 2:
        p, lower, upper = row.numeric()
        least, most = polynomial_range(p, symbols.declared)
        if -math.inf < lower < least or most < upper < math.inf:
            return True
    # It also wants bounds on a variable that cancels.
    unbounded = [v for v in variables_in(row.component.expr) if not v.fixed and None in v.bounds]
    return any((symbols.variable(var),) not in row.polynomial for var in unbounded)


def _is_faint(symbols: Symbols, row: SourceRow) -> bool:
    """Return whether a row that we do not scale has an entry that solvers wrongly take for 0."""
    is_objective = row.component.ctype is Objective
    if row.has_product and not is_objective:
        return False
    least = _LEAST_COST if is_objective else _LEAST_ENTRY
    return any(
        abs(c) * max(map(abs, symbols.declared(monomial[0]))) > TOLERANCE
        for monomial, c in row.polynomial.items()
        if isinstance(c, float) and 0 < abs(c) <= least
        if len(monomial) == 1 and monomial[0] not in symbols.auxiliaries
    )


def _plans(
    symbols: Symbols,
    contents: list[Content],
    finder: BoundFinder,
    gridder: Gridder,
    root: Scope,
    job: Job,
) -> tuple[list[Plan], list[str]]:
    """Bound each scope's factors; return its plan, and any caution about the bounds."""
    required = {content.scope: content.factors for content in contents}
    wanted = {content.scope: [curve.symbol for curve in content.curves] for content in contents}
    missing = {content.scope: _without_bounds(symbols, content) for content in contents}
    wanted[root] = [*wanted.get(root, ()), *(s for own in missing.values() for s in own)]
    tighten = job.options["tighten_bounds"] or job.options["cutoff"] is not None
    found = finder.find(required, wanted, tighten)
    terms = {c.scope: [*c.monomials, *((f.symbol,) for f in c.curves)] for c in contents}
    cautions = []
    loose = None if tighten else finder.loose_factor(terms, found)
    if loose is not None:
        found = finder.find(required, wanted, tighten=True)
        cautions.append(
            f"The bounds of '{symbols.name(loose)}' are so much wider than the constraints allow "
            "that a MILP solver could cut off feasible points, so tighten_bounds=True was used. "
            "Pass it, or narrow the bounds, to silence this."
        )
    plans, relax = [], job.options["functions"] == "relax"
    inferred = finder.known_at_root() if job.has_cutoff else {}
    for draft in contents:
        members = symbols.reach([dict.fromkeys(terms[draft.scope], 1.0)], deep=True)
        bounds = {s: found[draft.scope][s] for s in members}
        content = with_bounds(symbols, draft, bounds, relax, job.restriction, job.has_cutoff)
        if content.rows:
            outer: Bounds = {s: found[root][s] for s in missing[draft.scope]}
            outer = {s: ends for s, ends in outer.items() if is_finite(ends)}
            own = [gridder.term(monomial) for monomial in content.monomials]
            formulation = job.formulate(LinearSystem(len(content.factors)))
            plan = Plan(content, own, outer, {}, formulation, job.restriction)
            plans.append(replace(plan, has_cutoff=job.has_cutoff, inferred=inferred))
    if culprits := [name for plan in plans for name in plan.content.culprits]:
        cautions.append(open_caution(culprits))
    return plans, cautions


def _strengthen(
    symbols: Symbols, rows: dict[Scope, list[SourceRow]], plans: list[Plan], job: Job, resumed: bool
) -> Strengthening | None:
    """Add the solver's cuts. A cutoff asks for the bound of its root, which needs them too."""
    asked = bool(job.options.get("strengthen"))
    if not (asked or job.has_cutoff):
        return None
    earlier = [old.strengthening for old in job.replaced if old.strengthening is not None]
    strengthener = Strengthener(symbols, rows, earlier, _cut_clock(job), asked, job.has_cutoff)
    sequel = None
    if resumed:
        solved = [part for old in job.replaced for part in old.parts] if job.separating else []
        tightened = job.tightening is not None and job.tightening.work > 0
        sequel = Sequel(tightened or job.branching is not None, solved, job.point)
    for plan in plans:
        plan.additions = strengthener.additions(plan.content, plan.inferred, sequel)
        if plan.additions.factors:
            plan.content.bounds.update(plan.additions.factors)
            width = len(plan.content.factors) + len(plan.additions.factors)
            plan.formulation = job.formulate(LinearSystem(width))
    return strengthener.record


def _cut_clock(job: Job) -> Clock:
    if job.separating is not None:
        return job.separating
    if job.options["cutoff"] == AUTO:
        return Clock(strengthen.SECONDS, budget=_QUICK_CUT_WORK)
    return Clock(strengthen.SECONDS) if job.options.get("strengthen") else Clock(budget=_CUT_WORK)


def _without_bounds(symbols: Symbols, content: Content) -> list[int]:
    """Return the variables of a Disjunct's rows that Pyomo.GDP will miss a bound on."""
    if content.scope.disjunct is None:
        return []
    own = symbols.reach(row.polynomial for row in content.rows)
    return [s for s in own if s not in symbols.auxiliaries and not is_finite(symbols.declared(s))]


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
    requests = [gridder.requests(plan.content) for plan in plans]
    least = [
        {s: gridder.least_intervals(s, plan.content.bounds[s], r) for s, r in asked.items()}
        for plan, asked in zip(plans, requests, strict=True)
    ]
    # A first check, on counts alone, keeps an absurd grid from being allocated.
    longest = max((n for counts in least for n in counts.values()), default=0)
    if job.narrow is None or longest > job.options["max_weights"]:
        _check_size(plans, least, symbols, job)
    for plan, asked in zip(plans, requests, strict=True):
        content = plan.content
        plan.axes = {
            s: gridder.axis(s, column, content.bounds[s], r)
            for column, (s, r) in enumerate(asked.items())
        }
        gridder.apply_encodings(content, plan.axes)
        for symbol, span in plan.additions.factors:  # in none of the user's terms, so not split
            plan.axes[symbol] = gridder.axis(symbol, len(plan.axes), span, [1])
        if job.narrow is not None:
            for symbol, axis in plan.axes.items():
                job.narrow(content.scope.disjunct, symbols.source(symbol), axis)
        if job.restriction and content.curves:
            pin_grids(symbols, content, plan.axes)
    _check_size(plans, [{s: a.intervals for s, a in p.axes.items()} for p in plans], symbols, job)


def _check_size(
    plans: list[Plan], intervals: list[dict[int, int]], symbols: Symbols, job: Job
) -> None:
    sizes: list[tuple[int, Monomial]] = []
    for plan, counts in zip(plans, intervals, strict=True):
        sizes += [(plan.formulation.size(term, counts), term.factors) for term in plan.terms]
        sizes += [
            (_FUNCTION_WEIGHTS * counts[c.argument], (c.symbol,)) for c in plan.content.curves
        ]
    total, limit = sum(size for size, _ in sizes), job.options["max_weights"]
    if total > limit:
        size, factors = max(sizes, key=lambda pair: pair[0])
        name = "*".join(map(symbols.name, factors[:100]))
        raise PPRError(
            f"This grid needs {total:,} weights, past the limit of {limit:,}; the largest term, "
            f"{name[:200]}, needs {size:,}. Use fewer partitions, or partition only some "
            "variables, or use gdp.multilinear_recursive, or raise max_weights."
        )


def _write(plan: Plan, selection: Selection, record: Record) -> list[str]:
    """Write one scope; return the names of the rows that span more than solvers hold."""
    disjunct = plan.content.scope.disjunct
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
    if record.strengthening is not None:
        record.strengthening.counts += writer.added
    if not plan.restriction:  # a restriction that loses points is still a restriction
        record.assumptions.disjunct_rows.append(writer.disjunct_rows(owner))
    for objective, expression in writer.objectives:
        record.objectives.append((objective, selection.expression(objective), expression))
    binaries = block.component("binaries")
    if isinstance(binaries, Var):
        record.assumptions.own_binary = binaries[0]
    return writer.wide_rows


def _add_stand_in(block: Any, disjunct: Any) -> Any:
    """Return a new Disjunct that is selected exactly when a transformed one is."""
    if block.component("stand_ins") is None:
        block.stand_ins = Block(NonNegativeIntegers)
    pair = block.stand_ins[len(block.stand_ins)]
    pair.on, pair.off = Disjunct(), Disjunct()
    pair.choice = Disjunction(expr=[pair.on, pair.off])
    pair.follow = Constraint(expr=pair.on.binary_indicator_var == disjunct.binary_indicator_var)
    return pair.on
