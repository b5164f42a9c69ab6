"""Grows a relaxed model's grid where its solution is wrong, until the gap is small."""

from __future__ import annotations

import math
import sys
from collections.abc import Mapping
from typing import Any, NamedTuple

from pyomo.common.collections import ComponentMap
from pyomo.core import Block, Constraint, Objective, TransformationFactory
from pyomo.gdp import Disjunct, GDP_Error

from pyomo_ppr import options, parameters
from pyomo_ppr.analysis import direct, handover, milp, regrid, solved
from pyomo_ppr.analysis.best_point import BestPoint, load, values_of
from pyomo_ppr.analysis.comparison import relative_gap
from pyomo_ppr.analysis.copies import Copy
from pyomo_ppr.analysis.rebuilding import Rebuilder
from pyomo_ppr.analysis.refinement import Refinement, Round
from pyomo_ppr.analysis.report import report
from pyomo_ppr.analysis.solved import Aim, Request, Solved
from pyomo_ppr.analysis.verdict import LONGEST_PROOF, WITHHELD, Known, checked
from pyomo_ppr.errors import PPRError
from pyomo_ppr.interrupts import interruptible
from pyomo_ppr.maths.clock import Clock
from pyomo_ppr.model.tolerance import TOLERANCE
from pyomo_ppr.reading.scopes import has_logic, require_block
from pyomo_ppr.transformations.again import Snapshot, require_relaxations
from pyomo_ppr.transformations.cutoff import AUTO
from pyomo_ppr.transformations.record import Record, require_records

GAP_REACHED, ROUND_LIMIT, STALLED = "gap reached", "round limit", "stalled"
OBJECTIVE_LIMIT = "objective limit"  # no point is better than the cutoff
_BOUNDLESS = solved.UNBOUNDED, solved.EITHER

# A MILP is solved to this share of the gap that is left, since an early grid's bound is far from
# the value in any case; but never more loosely than the next number.
_SHARE_OF_GAP, _LOOSEST = 0.2, 0.02
# The last MILPs may use this share of the wanted gap.
_SHARE_OF_TARGET = 0.3
# A round that closes no more than this share of the gap turns tighten_bounds on.
_SLOW = 0.2
# Cuts have stalled once so many rounds have closed no more than this share of the gap.
_CUT_PATIENCE, _STALLED_CUTS = 3, 0.05
# The first search for points gets this share of the time, up to so many seconds.
_SHARE_FOR_POINTS, _LONGEST_SEARCH = 0.1, 2.0
# If the model has been searched before, it ends with its first point after this much work.
_SECOND_SEARCH_WORK = 1e4
# Likewise for the search after a MILP that has given neither a bound nor a point.
_SHARE_WITH_NO_MILP, _LONGEST_LAST_SEARCH = 0.6, 30.0
_SHARE_FOR_MILP = 0.85  # of the time left, while there is no point: the rest is for a search
# HiGHS's presolve is a risk, which a MILP with fewer columns does not repay.
_LEAST_PRESOLVED = 100
# A MILP stops at this share of the wanted gap, so that rounding cannot leave it just short.
_SHARE_TO_PROVE = 0.99
# Earlier MILPs are kept in case a point refutes a later one's bound.
_KEPT_MILPS = 3


def refine(
    model: Any,
    solver: Any = "highs",
    rel_gap: float = 1e-3,
    time_limit: float | None = 60,
    rounds: int | None = None,
    *,
    solver_options: Mapping[str, Any] | None = None,
    progress: bool = True,
    cutoff: float | str | None = None,
) -> Refinement:
    """Solve a relaxed model, add breakpoints where its solution is wrong, and repeat.

    It stops at ``rel_gap``, after ``rounds`` MILPs, at ``time_limit`` seconds or on Ctrl-C, always
    with a valid bound. The model keeps the MILP that proved it, and holds the best feasible point
    if one was found. ``solver`` is a Pyomo MILP solver or its name. Only points at least as good
    as ``cutoff`` matter: a number, or "auto" for the best point so far. By default it is the one
    that the model was relaxed with. Under a cutoff, each round also adds cuts and tightens bounds.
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
    cutoff = None if cutoff is None else _argument("cutoff", options.cutoff, cutoff)
    _check(model, backend)
    clock = Clock(limit)
    with interruptible(clock):
        work = _Rounds(model, backend, rel_gap, clock, progress, cutoff)
        try:
            status = work.run(most)
        except TimeoutError:
            status = solved.TIME_LIMIT
        finally:
            work.finish()
    if status == solved.TIME_LIMIT and clock.interrupted:
        status = solved.INTERRUPTED
    return work.result(status)


def _argument(name: str, domain: Any, given: Any) -> Any:
    try:
        return domain(given)
    except (TypeError, ValueError) as error:
        raise PPRError(f"Bad value for '{name}' in refine: {error}") from None


def _check(model: Any, backend: milp.Backend) -> None:
    records = require_relaxations(model)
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


def _is_linear(row: Any, visitor: Any) -> bool:
    expression = row.body if row.ctype is Constraint else row.expr
    return visitor.walk_expression(expression).nonlinear is None


class _Proof(NamedTuple):
    """A MILP's bound, with the MILP and its solution."""

    bound: float
    milp: Snapshot
    values: ComponentMap


class _Rounds:
    def __init__(
        self,
        model: Any,
        backend: milp.Backend,
        rel_gap: float,
        clock: Clock,
        progress: bool,
        cutoff: float | str | None,
    ) -> None:
        self._model, self._backend, self._rel_gap = model, backend, rel_gap
        self._clock, self._progress, self._cutoff = clock, progress, cutoff
        sign = int(milp.objective_of(model).sense)
        own = [record.options.get("cutoff") for record in require_records(model)]
        cutoffs = own if cutoff is None else [cutoff]
        self._is_auto = AUTO in cutoffs
        numbers = (sign * c for c in cutoffs if isinstance(c, float))
        self._known = Known(sign, cutoff=min(numbers, default=math.inf))
        self._best = BestPoint(model, self._known, clock, _SHARE_OF_TARGET * rel_gap)
        self._rebuilder = Rebuilder(model, clock)
        self._milp_seconds, self._next_tree = 0.0, parameters.ENCLOSURE_DELAY
        self._proofs: list[_Proof] = []  # the best last
        self._table: list[Round] = []
        # No relative gap closes on an optimum of zero, so values below this count as zero.
        self._zero = TOLERANCE * min(1.0, milp.largest_cost(model))

    @property
    def _proof(self) -> _Proof | None:
        """The best that no point found since has refuted."""
        proofs = reversed(self._proofs)
        return next((p for p in proofs if not self._known.refutes(solved.OPTIMAL, p.bound)), None)

    @property
    def _bound(self) -> float | None:
        return None if (proof := self._proof) is None else self._known.capped(proof.bound)

    @property
    def _value(self) -> float | None:
        return None if self._best.point is None else self._known.sign * self._known.value

    @property
    def _gap(self) -> float | None:
        bound, value = self._bound, self._value
        if bound is None or value is None:
            return None
        return 0.0 if max(abs(bound), abs(value)) <= self._zero else relative_gap(bound, value)

    @property
    def _is_closed(self) -> bool:
        return self._gap is not None and self._gap <= self._rel_gap

    def run(self, most: float) -> str:
        """Do the rounds, and return why they ended."""
        clock, rebuilder, closely, build_time = self._clock, self._rebuilder, False, 0.0
        self._first_points()
        rebuilder.set_cutoff(self._cutoff, self._best.point)
        while True:
            exactly = closely or len(self._table) + 1 >= most
            try:
                answer = self._round(exactly)
            except PPRError as error:
                if not self._table:
                    raise
                return f"failed: {str(error).rstrip('.')}"
            if (status := self._ending(answer, most)) is not None:
                return status
            # Cuts get the first try at the convex terms, for as long as the bound gains by them.
            cutting = rebuilder.can_cut and self._has_gained(_STALLED_CUTS, _CUT_PATIENCE)
            finer = rebuilder.look(everywhere=not cutting, solved=answer.loaded)
            closely = answer.loaded and not (finer or cutting)
            # What is left is within the MILP's tolerances, which shrink with the factors' ranges.
            stuck = closely and exactly
            if stuck and not rebuilder.can_tighten:
                return _stall(self._model)
            if clock.left <= build_time:
                return solved.TIME_LIMIT
            if closely and not stuck:
                continue
            branching = self._by_tree(answer.seconds)
            if self._is_closed:
                return GAP_REACHED
            start, bound = clock.elapsed, self._minimised(self._bound)
            tighten = stuck or not self._has_gained(_SLOW)
            try:
                rebuilder.rebuild(tighten, self._best.point, bound, answer.seconds, branching)
            except PPRError as error:
                return f"{STALLED}: {error}"
            if branching is None:
                build_time = clock.elapsed - start

    def _by_tree(self, seconds: float) -> Clock | None:
        """Let the solver's tree look for the optimum, once the MILPs have taken long enough.

        Return a clock for bounds by branching if it comes near, for they gain nothing otherwise.
        """
        self._milp_seconds += seconds
        if not self._is_auto or self._milp_seconds < self._next_tree:
            return None
        per_second = parameters.REFINE_OBBT_PER_SECOND
        work = max(parameters.ENCLOSURE_WORK, per_second * self._milp_seconds)
        self._next_tree = self._milp_seconds + 2 * work / per_second
        self._best.search(parameters.OPTIMUM_TIME_SHARE * self._clock.left, work, most_nodes=None)
        known = self._known
        if (
            not known.value - known.bound
            <= parameters.ENCLOSURE_REACH * abs(known.value)
            < math.inf
        ):
            return None
        return self._clock.allot(work, parameters.ENCLOSURE_TIME_SHARE)

    def _first_points(self) -> None:
        self._best.offer()
        for record in require_records(self._model):
            if record.point is not None:
                self._best.offer(record.point.values)
        seconds = min(_SHARE_FOR_POINTS * self._clock.left, _LONGEST_SEARCH)
        searched = any(r.point is not None or r.refined for r in require_records(self._model))
        self._best.search(seconds, _SECOND_SEARCH_WORK if searched else math.inf)

    def _ending(self, answer: Solved, most: float) -> str | None:
        """Return the status, if a round was the last."""
        if self._is_closed:
            return GAP_REACHED
        if self._bound is not None and self._minimised(self._bound) >= self._known.cutoff:
            return OBJECTIVE_LIMIT
        hopeful = answer.status in _BOUNDLESS and self._rebuilder.can_bound(self._best.point)
        if answer.status != solved.OPTIMAL and not hopeful:
            return answer.status
        return ROUND_LIMIT if len(self._table) >= most else None

    def _minimised(self, bound: float | None) -> float:
        return -math.inf if bound is None else self._known.sign * bound

    def _has_gained(self, share: float, rounds: int = 1) -> bool:
        """Return whether the last rounds closed a share of the gap, or it is too soon to say."""
        if len(self._table) <= rounds:
            return True
        before, after = self._table[-1 - rounds].bound, self._table[-1].bound
        if before is None or after is None:
            return True
        return abs(after - before) > share * abs(before - (self._value or 0.0))

    def _round(self, exactly: bool) -> Solved:
        """Solve the relaxation, and look for points near its solution."""
        model, records = self._model, require_records(self._model)
        copy = _without_logic(model, records, self._clock) if has_logic(model) else None
        target = model if copy is None else copy.model
        size = milp.size_of(target)
        unsafe = any(record.doubts for record in records)
        large = size.columns >= _LEAST_PRESOLVED
        request = self._request(exactly, presolve=large and not (unsafe or _has_grid(records)))
        answer = checked(self._backend, target, request, self._known, unsafe, self._search_by_tree)
        if answer.status == solved.INTERRUPTED:  # Gurobi and SCIP take Ctrl-C for themselves
            self._clock.interrupted = True
        if answer.loaded and copy is not None:
            copy.send_values_back()
        self._note_bound(answer)
        if answer.loaded:
            self._best.offer()
        if (answer.loaded or answer.status == solved.TIME_LIMIT) and not self._is_closed:
            self._best.search_again()
        elif self._is_auto and self._value is None and answer.status != solved.INFEASIBLE:
            # This MILP leads nowhere, and only a point can give the next one better ranges.
            self._best.search(min(_SHARE_WITH_NO_MILP * self._clock.left, _LONGEST_LAST_SEARCH))
        state = self._bound, self._value, self._gap, self._clock.elapsed
        self._table.append(Round(len(self._table) + 1, size.columns, len(size.discrete), *state))
        if self._progress:
            print(self._table[-1], file=sys.stderr, flush=True)
        return answer

    def _search_by_tree(self) -> None:
        """Look for a point, or a proof that there is none, when the MILP is called infeasible."""
        self._best.search(LONGEST_PROOF, enough=0.0, most_nodes=None)

    def _request(self, exactly: bool, presolve: bool) -> Request:
        """Ask for no more than this round's MILP can give, unless it is to be solved exactly."""
        final_gap, known = _SHARE_OF_TARGET * self._rel_gap, self._known
        clock = self._clock if self._value is not None else self._clock.share(_SHARE_FOR_MILP)
        request = Request(clock, final_gap, presolve=presolve and self._is_auto)
        if exactly:
            return request
        loose = min(_SHARE_OF_GAP * (1.0 if self._gap is None else self._gap), _LOOSEST)
        request = request._replace(gap=max(final_gap, loose))
        if not known.value <= known.cutoff or known.value == math.inf:
            return request
        enough = known.value - _SHARE_TO_PROVE * self._rel_gap * abs(known.value)
        return request._replace(aim=Aim(enough, known.value))

    def _note_bound(self, answer: Solved) -> None:
        """Keep a MILP's bound. It says nothing of the points that are worse than the cutoff."""
        sign, cutoff = self._known.sign, self._known.cutoff
        if answer.status == solved.INFEASIBLE and cutoff == math.inf:
            self._proofs = []
            return
        if self._is_auto and answer.status.startswith(WITHHELD):
            return  # what stands in for its bound is no MILP's, so it is only the best_bound
        claim = math.inf if answer.status == solved.INFEASIBLE else self._minimised(answer.bound)
        level, best = min(claim, cutoff), self._proof
        if level > -math.inf and (best is None or level >= sign * best.bound):
            proof = _Proof(sign * level, Snapshot(self._model), values_of(self._model))
            self._proofs = [*self._proofs, proof][-_KEPT_MILPS:]

    def finish(self) -> None:
        """Leave in the model the MILP that proved the bound, and the best point if there is one."""
        if (proof := self._proof) is not None:
            proof.milp.restore()
            load(proof.values)
        if (point := self._best.point) is not None:
            load(point.values)
            regrid.make_exact(records := require_records(self._model))
            for record in records:
                if record.point is not None and point.value <= record.point.value:
                    record.point = point

    def result(self, status: str) -> Refinement:
        """Return what the rounds have shown."""
        known = self._known
        cutoff = min(known.cutoff, known.value if self._is_auto else math.inf)
        proven = known.sign * known.bound
        searched = -math.inf if known.refutes(solved.OPTIMAL, proven) else known.bound
        best = min(max(self._minimised(self._bound), searched), known.value)
        return Refinement(
            status,
            self._bound,
            self._value,
            self._gap,
            regrid.breakpoints_of(require_records(self._model)),
            self._table,
            cutoff=known.sign * cutoff if math.isfinite(cutoff) else None,
            best_bound=known.sign * best if math.isfinite(best) else self._bound,
        )


def _has_grid(records: list[Record]) -> bool:
    """Return whether any factor is split. HiGHS's presolve has cut off such a MILP's optimum."""
    parts = (part for record in records for part in record.parts)
    return any(len(factor.breakpoints) > 2 for part in parts for factor in part.factors)


def _stall(model: Any) -> str:
    """Return the status for a relaxed point that no breakpoint cuts off."""
    if not (wrong := report(model).wrong()):
        return STALLED
    return (
        f"{STALLED}: '{wrong[0].name}' is wrong within the MILP solver's tolerance of a "
        "breakpoint. Narrow the bounds of its variables"
    )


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
