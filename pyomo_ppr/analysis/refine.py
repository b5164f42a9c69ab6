"""Grows a relaxed model's grid where its solution is wrong, until the gap is small."""

from __future__ import annotations

import math
import sys
from collections.abc import Mapping
from typing import Any

from pyomo.common.collections import ComponentMap
from pyomo.core import Block, Constraint, Objective, TransformationFactory
from pyomo.gdp import Disjunct, GDP_Error

from pyomo_ppr import options
from pyomo_ppr.analysis import direct, handover, milp, regrid, solved
from pyomo_ppr.analysis.comparison import relative_gap
from pyomo_ppr.analysis.copies import Copy, variables_of
from pyomo_ppr.analysis.refinement import Refinement, Round
from pyomo_ppr.analysis.report import feasible_value, report
from pyomo_ppr.analysis.short_search import ShortSearch
from pyomo_ppr.analysis.solved import Request, Solved
from pyomo_ppr.analysis.verdict import Known, checked
from pyomo_ppr.errors import PPRError
from pyomo_ppr.interrupts import interruptible
from pyomo_ppr.maths.clock import Clock
from pyomo_ppr.model.tolerance import TOLERANCE
from pyomo_ppr.options import cutoff_value
from pyomo_ppr.reading.scopes import has_logic, require_block
from pyomo_ppr.transformations.record import (
    Record,
    find_records,
    require_records,
)

GAP_REACHED, ROUND_LIMIT, STALLED = "gap reached", "round limit", "stalled"
OBJECTIVE_LIMIT = "objective limit"  # no point is better than the cutoff

# A MILP is solved to this share of the gap that is left, since an early grid's bound is far from
# the value in any case; but never more loosely than the next number.
_SHARE_OF_GAP, _LOOSEST = 0.2, 0.02
# The last MILPs may use this share of the wanted gap.
_SHARE_OF_TARGET = 0.3
# A round that closes no more than this share of the gap turns tighten_bounds on.
_SLOW = 0.2
# The first search for points gets this share of the time, up to so many seconds. A later one gets
# the same share of the time that has passed.
_SHARE_FOR_POINTS, _LONGEST_SEARCH = 0.1, 2.0


def refine(
    model: Any,
    solver: Any = "highs",
    rel_gap: float = 1e-3,
    time_limit: float | None = 60,
    rounds: int | None = None,
    *,
    solver_options: Mapping[str, Any] | None = None,
    progress: bool = True,
    cutoff: float | None = None,
) -> Refinement:
    """Solve a relaxed model, add breakpoints where its solution is wrong, and repeat.

    It stops at ``rel_gap``, after ``rounds`` MILPs, at ``time_limit`` seconds or on Ctrl-C, always
    with a valid bound. The model keeps the last relaxation, and holds the best feasible point if
    one was found. ``solver`` is a Pyomo MILP solver or its name. Only points at least as good as
    ``cutoff`` matter; by default it is the one that the model was relaxed with.
    """
    require_block(model, "refine")
    rel_gap = _argument("rel_gap", options.non_negative, rel_gap)
    limit = (
        math.inf
        if time_limit is None
        else _argument("time_limit", options.non_negative, time_limit)
    )
    most = math.inf if rounds is None else _argument("rounds", options.count, rounds)
    backend = milp.Backend(solver, {} if solver_options is None else solver_options)
    cutoff = None if cutoff is None else _argument("cutoff", cutoff_value, cutoff)
    _check(model, backend)
    clock = Clock(limit)
    with interruptible(clock):
        for record in require_records(model):
            if cutoff is not None and record.options.get("cutoff") != cutoff:
                regrid.apply_again(record, cutoff=cutoff)
        work = _Rounds(model, backend, rel_gap, clock, progress)
        try:
            status = work.run(most)
        except TimeoutError:
            status = solved.TIME_LIMIT
        finally:
            work.load_best()
    if status == solved.TIME_LIMIT and clock.interrupted:
        status = solved.INTERRUPTED
    breakpoints = regrid.breakpoints_of(require_records(model))
    return Refinement(status, work.bound, work.value, work.gap, breakpoints, work.table)


def _argument(name: str, domain: Any, given: Any) -> Any:
    try:
        return domain(given)
    except (TypeError, ValueError) as error:
        raise PPRError(f"Bad value for '{name}' in refine: {error}") from None


def _check(model: Any, backend: milp.Backend) -> None:
    records = require_records(model)
    if any(record.restriction for record in records):
        raise PPRError(
            f"'{model.name}' holds an edge recovery, which gives no bound. Undo it, or apply a "
            "relaxation again."
        )
    milp.require_objective(model, "refine")
    rows = model.component_data_objects(
        (Constraint, Objective), True, descend_into=(Block, Disjunct)
    )
    visitor = direct.linear_visitor({})
    curved = (row.name for row in rows if not _is_linear(row, visitor))
    if backend.is_linear and (name := next(curved, None)):
        raise PPRError(
            f"'{name}' remains nonlinear, so this is no MILP. Apply the transformation "
            "to the whole model, with functions='relax'."
        )
    for record in records:
        record.assumptions.check()
        if not record.name:
            raise PPRError(
                f"'{model.name}' was relaxed by an earlier release. Apply the transformation again."
            )


def _is_linear(row: Any, visitor: Any) -> bool:
    expression = row.body if row.ctype is Constraint else row.expr
    return visitor.walk_expression(expression).nonlinear is None


class _Rounds:
    def __init__(
        self, model: Any, backend: milp.Backend, rel_gap: float, clock: Clock, progress: bool
    ) -> None:
        self._model, self._backend, self._rel_gap = model, backend, rel_gap
        self._clock, self._progress = clock, progress
        sign = int(milp.objective_of(model).sense)
        cutoffs = (record.options.get("cutoff") for record in require_records(model))
        tightest = min((sign * c for c in cutoffs if c is not None), default=math.inf)
        self._known = Known(sign, cutoff=tightest)
        self._best: ComponentMap | None = None
        self._bounds: list[float] = []
        self.table: list[Round] = []
        # No relative gap closes on an optimum of zero, so values below this count as zero.
        self._zero = TOLERANCE * min(1.0, milp.largest_cost(model))

    def _start_short_search(self) -> None:
        """Give the global solver a copy of the model without its relaxation."""
        self._original = Copy(self._model, self._clock)
        for record in list(find_records(self._original.model)):
            record.detach()
        self._short_search = ShortSearch(self._original.model, self._clock)

    @property
    def bound(self) -> float | None:
        """The best of the rounds' bounds that no point found since has refuted."""
        known = self._known
        standing = [b for b in self._bounds if not known.refutes(solved.OPTIMAL, b)]
        return known.capped(max(standing, key=lambda b: known.sign * b, default=None))

    @property
    def value(self) -> float | None:
        return None if self._best is None else self._known.sign * self._known.value

    @property
    def gap(self) -> float | None:
        bound, value = self.bound, self.value
        if bound is None or value is None:
            return None
        return 0.0 if max(abs(bound), abs(value)) <= self._zero else relative_gap(bound, value)

    def run(self, most: float) -> str:
        """Do the rounds, and return why they ended."""
        clock, closely, build_time = self._clock, False, 0.0
        self._start_short_search()
        self._offer()
        self._search(min(_SHARE_FOR_POINTS * clock.left, _LONGEST_SEARCH))
        while True:
            final_gap = _SHARE_OF_TARGET * self._rel_gap
            loose = min(_SHARE_OF_GAP * (1.0 if self.gap is None else self.gap), _LOOSEST)
            gap = final_gap if closely or len(self.table) + 1 >= most else max(final_gap, loose)
            try:
                answer, grids = self._round(gap)
            except PPRError as error:
                if not self.table:
                    raise
                return f"failed: {str(error).rstrip('.')}"
            if self.gap is not None and self.gap <= self._rel_gap:
                return GAP_REACHED
            if self.bound is not None and self._known.sign * self.bound >= self._known.cutoff:
                return OBJECTIVE_LIMIT
            if answer.status != solved.OPTIMAL:
                return answer.status
            if len(self.table) >= most:
                return ROUND_LIMIT
            closely = not grids
            # What is left is within the MILP's tolerances, which shrink with the factors' ranges.
            stuck = closely and gap == final_gap
            if stuck and not (grids := _untightened(self._model)):
                return _stall(self._model)
            if clock.left <= build_time:
                return solved.TIME_LIMIT
            start = clock.elapsed
            try:
                for record, breakpoints in grids:
                    regrid.apply_again(record, stuck or self._is_slow(), breakpoints=breakpoints)
            except PPRError as error:
                return f"{STALLED}: {error}"
            build_time = clock.elapsed - start

    def _is_slow(self) -> bool:
        """Return whether the last round gained little, as it does on ranges that are too wide."""
        bounds, value = [one.bound for one in self.table[-2:]], self.value
        if len(bounds) < 2 or bounds[0] is None or bounds[1] is None:
            return False
        room = abs(bounds[0] - (0.0 if value is None else value))
        return abs(bounds[1] - bounds[0]) <= _SLOW * room

    def _round(self, gap: float) -> tuple[Solved, list[tuple[Record, ComponentMap]]]:
        """Solve the relaxation, and return the finer grids that its point asks for."""
        model, records = self._model, require_records(self._model)
        copy = _without_logic(model, records, self._clock) if has_logic(model) else None
        target = model if copy is None else copy.model
        size = milp.size_of(target)
        unsafe = any(record.doubts for record in records)
        answer = checked(self._backend, target, Request(self._clock, gap), self._known, unsafe)
        if answer.status == solved.INTERRUPTED:  # Gurobi and SCIP take Ctrl-C for themselves
            self._clock.interrupted = True
        self._note_bound(answer)
        grids = []
        if answer.loaded:
            if copy is not None:
                copy.send_values_back()
            grids = [(record, finer) for record in records if (finer := regrid.finer(record))]
            self._offer()
            if self.gap is None or self.gap > self._rel_gap:
                self._search(_SHARE_FOR_POINTS * self._clock.elapsed)
        state = self.bound, self.value, self.gap, self._clock.elapsed
        self.table.append(Round(len(self.table) + 1, size.columns, len(size.discrete), *state))
        if self._progress:
            print(self.table[-1], file=sys.stderr, flush=True)
        return answer, grids

    def _note_bound(self, answer: Solved) -> None:
        """Keep a MILP's bound. It says nothing of the points that are worse than the cutoff."""
        sign, cutoff = self._known.sign, self._known.cutoff
        if answer.status == solved.INFEASIBLE:
            self._bounds = [] if cutoff == math.inf else [*self._bounds, sign * cutoff]
        elif answer.bound is not None:
            self._bounds.append(sign * min(sign * answer.bound, cutoff))

    def _search(self, seconds: float) -> None:
        """Look for a better point near the model's values, unless there can be none."""
        known = self._known
        if (
            known.value - known.bound
            <= _SHARE_OF_TARGET * self._rel_gap * abs(known.value)
            < math.inf
        ):
            return
        self._original.take_values()
        found = self._short_search.search(Clock(seconds, self._clock))
        known.bound = self._short_search.bound
        if found is not None and found[0] < known.value:
            relaxed = self._values()
            for var in relaxed:
                twin = self._original.twin(var)
                if twin in found[1]:
                    var.set_value(found[1][twin], skip_validation=True)
            self._offer()
            _load(relaxed)

    def _offer(self) -> None:
        """Keep the model's values if they are the best feasible ones so far."""
        if self._known.add(feasible_value(self._model)):
            self._best = self._values()

    def _values(self) -> ComponentMap:
        return ComponentMap((var, var.value) for var in variables_of(self._model))

    def load_best(self) -> None:
        """Put the best feasible point into the model, if there is one."""
        if self._best is not None:
            _load(self._best)
            regrid.make_exact(require_records(self._model))


def _untightened(model: Any) -> list[tuple[Record, ComponentMap]]:
    """Return the relaxations that were made without tighten_bounds, with their grids."""
    records = [r for r in require_records(model) if not regrid.is_tightened(r)]
    return [(record, regrid.breakpoints_of([record])) for record in records]


def _stall(model: Any) -> str:
    """Return the status for a relaxed point that no breakpoint cuts off."""
    if not (wrong := report(model).wrong()):
        return STALLED
    return (
        f"{STALLED}: '{wrong[0].name}' is wrong within the MILP solver's tolerance of a "
        "breakpoint. Narrow the bounds of its variables"
    )


def _load(values: ComponentMap) -> None:
    for var, level in values.items():
        var.set_value(level, skip_validation=True)


def _without_logic(model: Any, records: list[Record], clock: Clock) -> Copy:
    """Return a copy that Pyomo.GDP has made a MILP of."""
    # Big-M gives a Disjunction of cells a useless LP, and suits the user's own Disjuncts better.
    has_cells = any(record.name.endswith("disjunction") for record in records)
    for name in ("hull", "bigm") if has_cells else ("bigm",):
        copy = Copy(model, clock)
        if handover.fill_bounds(copy.model):
            handover.drop_m_values(copy.model)
        try:
            TransformationFactory(f"gdp.{name}").apply_to(copy.model)
        except (GDP_Error, ValueError) as error:  # gdp.hull needs all bounds, and xor=True
            reason = " ".join(str(error).split())
        else:
            return copy
    raise PPRError(f"Pyomo.GDP cannot make a MILP of '{model.name}': {reason}")
