"""An LP that stays in HiGHS between solves, and whose bounds are proven here."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import highspy
import numpy as np

from pyomo_ppr.backends import highs as backend
from pyomo_ppr.backends.highs import Status
from pyomo_ppr.backends.scaling import Scaling, column_scales
from pyomo_ppr.maths.clock import Clock
from pyomo_ppr.maths.duality import LinearProgram, Proof, prove
from pyomo_ppr.maths.polynomial import Array
from pyomo_ppr.maths.rows import Rows

AT_LOWER, BASIC, AT_UPPER = 0, 1, 2
_STATUSES = np.array([highspy.HighsBasisStatus(k) for k in (AT_LOWER, BASIC, AT_UPPER)], object)

_DUAL, _PRIMAL = 1, 4  # HiGHS's simplex strategies
_LONG_SOLVE = 20_000  # entries from which a solve can last long enough to be interrupted
_DENSE_COLUMN = 1000  # entries: in the basis, such a column makes each iteration touch as many rows
_PRESOLVED_ITERATIONS = 0.1  # for each row: a try with presolve that needs more is given up
_MOST_SHRINK = 1e-2  # a range that has shrunk to less of its scale calls for new scales
_FAR = 1e4  # scaled stand-in for an infinite bound, to get a point from an unbounded LP
_ITERATIONS_PER_LINE = 50  # past this many for each row and column, the simplex is cycling
_COLD_ITERATIONS = 2  # for each row: a solve with no basis takes about this many
_FINE_TOLERANCE = 1e-9  # for an LP whose point matters, and not its bound
_NEAR_PRIMAL, _NEAR_DUAL = 1e-5, 1e-2  # scaled infeasibilities at which a solution is still of use
_PAST_CUTOFF = 1e-4  # scaled: a proof loses about this much of an unfinished solve's bound
_UNFINISHED = (Status.kTimeLimit, Status.kIterationLimit, Status.kInterrupt, Status.kObjectiveBound)
_UNBOUNDED = (Status.kUnbounded, Status.kUnboundedOrInfeasible)


def solve_work(lp: LinearProgram, iterations: float) -> float:
    """Return the `Clock`'s work for a solve, fitted to timings."""
    return work_by_size(len(lp.cost) + lp.rows.size, len(lp.rows.values), iterations)


def work_by_size(lines: int, entries: int, iterations: float) -> float:
    """Do as `solve_work` does, for so many columns and rows together, and so many entries."""
    return 300 + 0.15 * entries + iterations * (3 + 0.015 * lines + 0.002 * entries)


def is_affordable(lp: LinearProgram, clock: Clock) -> bool:
    """Return whether a first solve is likely to fit a clock's budget, which cannot stop it."""
    return solve_work(lp, _COLD_ITERATIONS * lp.rows.size) <= clock.budget - clock.work


def as_basis(statuses: Array, width: int) -> highspy.HighsBasis:
    """Return the statuses of the columns and then the rows as HiGHS takes them."""
    basis = highspy.HighsBasis()
    basis.col_status = _STATUSES[statuses[:width]].tolist()
    basis.row_status = _STATUSES[statuses[width:]].tolist()
    basis.valid, basis.alien = True, False
    return basis


class Solved(NamedTuple):
    """``bound`` is proven: inf for an infeasible LP, and -inf after a failure.

    There is a ``point`` if the solve finished. For an ``unbounded`` LP it is one that lies far out.
    """

    bound: float
    point: Array | None = None
    duals: Array | None = None
    proof: Proof | None = None
    unbounded: bool = False


class LpSession:
    """Changes bounds, costs and rows in place. Use it with NumPy's warnings off.

    ``plain`` marks the columns whose wide bounds should not set their scale. ``units`` are as
    for `column_scales`.
    """

    def __init__(
        self, clock: Clock, plain: Array | None = None, units: Array | None = None
    ) -> None:
        self.clock, self._plain, self._units = clock, plain, units
        self.iterations = 0
        self._highs = backend.new_highs(
            presolve="off",
            simplex_scale_strategy=0,
            simplex_dual_edge_weight_strategy=1,  # Devex: exact weights cost a solve to set up
            primal_simplex_bound_perturbation_multiplier=0.0,  # undoing it takes more iterations
            small_matrix_value=1e-12,
        )
        self._watching = self._accepted = self._tries_presolve = False
        self._status = Status.kNotset
        self._last: tuple[Array, Array] | None = None

    def load(self, lp: LinearProgram, basis: Array | None = None) -> None:
        """Replace the program. A ``basis`` has a status for each column, then for each row."""
        self.lp, self._last = lp, None
        self._widths = lp.upper - lp.lower
        self.scaling = Scaling(lp, column_scales(lp, self._plain, self._units))
        rows, self._divisors = self.scaling.rows(lp.rows)
        cost, self._unit = self.scaling.costs(lp.cost)
        scaled = LinearProgram(cost, rows, *self.scaling.bounds(lp.lower, lp.upper))
        self._accepted = backend.load(self._highs, scaled)
        self._tries_presolve = len(rows.columns) >= _DENSE_COLUMN and bool(
            np.bincount(rows.columns).max() >= _DENSE_COLUMN
        )
        if basis is not None:
            self.set_basis(basis)

    def _watch(self, event: Any) -> None:
        event.interrupt(self.clock.left <= 0)

    def set_basis(self, statuses: Array) -> None:
        """Start the next solve from a basis; rows that it does not cover are slack."""
        width, self._tries_presolve = len(self.lp.cost), False
        slack = np.full(width + self.lp.rows.size - len(statuses), BASIC)
        self._highs.setBasis(as_basis(np.concatenate([statuses, slack]), width))

    def basis(self) -> Array | None:
        """Return the basis of the last solve, if that finished."""
        if self._last is None or not self._highs.getNumNz():  # HiGHS then has no factors
            return None
        (u, duals), lp = self._last, self.lp
        status, basic = self._highs.getBasicVariables()
        if status != highspy.HighsStatus.kOk:
            return None
        z = self.scaling.point(u)
        on_upper = (duals < 0) | (lp.rows.lower == -np.inf)
        statuses = AT_UPPER * np.concatenate([lp.upper - z < z - lp.lower, on_upper]).astype(
            np.int8
        )
        statuses[np.where(basic >= 0, basic, len(u) - 1 - basic)] = BASIC
        return statuses

    def fits(self, lower: Array, upper: Array) -> bool:
        """Return whether the present scales serve a box."""
        widths = upper - lower
        similar = (widths >= _MOST_SHRINK * self._widths) & (_MOST_SHRINK * widths <= self._widths)
        constant = (widths == 0) & ((self._widths > 0) | (lower == self.scaling.shift))
        return bool((similar & (self._widths > 0) | constant).all())

    def set_bounds(self, lower: Array, upper: Array) -> None:
        """Change the box, which must leave each constant column as it is."""
        self.lp = self.lp._replace(lower=lower, upper=upper)
        columns, ends = np.arange(len(lower), dtype=np.int32), self.scaling.bounds(lower, upper)
        if self._takes(*ends):
            self._highs.changeColsBounds(len(lower), columns, *ends)

    def set_cost(self, cost: Array) -> None:
        self.lp = self.lp._replace(cost=cost)
        scaled, self._unit = self.scaling.costs(cost)
        if self._takes(scaled):
            self._highs.changeColsCost(len(cost), np.arange(len(cost), dtype=np.int32), scaled)

    def _takes(self, *numbers: Array) -> bool:
        """Return whether HiGHS can be given a change. If not, the next solve loads it all anew."""
        self._accepted &= not backend.has_nan(*numbers)
        return self._accepted

    def add_rows(self, new: Rows) -> None:
        rows, divisors = self.scaling.rows(new)
        self.lp, self._last = self.lp._replace(rows=Rows.stack([self.lp.rows, new])), None
        self._divisors = np.concatenate([self._divisors, divisors])
        if not self._takes(rows.values, rows.lower, rows.upper):
            return
        entries = rows.starts()[:-1], rows.columns, rows.values
        status = self._highs.addRows(rows.size, rows.lower, rows.upper, len(rows.values), *entries)
        self._accepted &= status != highspy.HighsStatus.kError

    def solve(
        self, iterations: int | None = None, primal: bool = False, cutoff: float = math.inf
    ) -> Solved:
        """Solve, or return the bound so far: after ``iterations``, past ``cutoff``, out of time."""
        self._highs.setOptionValue("simplex_strategy", _PRIMAL if primal else _DUAL)
        solved = self._attempt(iterations) if cutoff == math.inf else self._race(iterations, cutoff)
        if solved is None and self.clock.left > 0:
            # A stale basis or stale scales are the usual cause, and the dual simplex leaves a ray.
            self.load(self.lp)
            self._highs.setOptionValue("simplex_strategy", _DUAL)
            solved = self._attempt(iterations)
        return solved or Solved(-math.inf)

    def _race(self, iterations: int | None, cutoff: float) -> Solved | None:
        """Stop once the dual simplex has passed the cutoff, if its duals prove that."""
        scaled = (cutoff - float(self.lp.cost @ self.scaling.shift)) / self._unit
        self._highs.setOptionValue("objective_bound", scaled + _PAST_CUTOFF)
        solved = self._attempt(iterations)
        self._highs.setOptionValue("objective_bound", math.inf)
        if solved is not None and solved.bound < cutoff and self._status == Status.kObjectiveBound:
            return self._attempt(iterations)
        return solved

    def solve_as_given(self, lp: LinearProgram, basis: Any) -> tuple[Array | None, Any]:
        """Return a solution of a program that is scaled already, and a basis for a like one."""
        self.lp = lp
        if not backend.load(self._highs, lp):
            return None, None
        if basis is not None:
            self._highs.setBasis(basis)
        self._highs.setOptionValue("primal_feasibility_tolerance", _FINE_TOLERANCE)
        if self._run(None) != Status.kOptimal:
            return None, None
        return np.array(self._highs.getSolution().col_value), self._highs.getBasis()

    def _attempt(self, iterations: int | None) -> Solved | None:
        if not self._accepted:
            return None
        if self._tries_presolve:
            self._start_from_presolve()
        status = self._run(iterations)
        if status == Status.kInfeasible:
            return Solved(math.inf) if self._proves_infeasible() else None
        if status in _UNBOUNDED:
            return self._far_point(iterations)
        if status == Status.kOptimal or (status == Status.kUnknown and self._is_near_optimum()):
            return self._read(finished=True)
        return self._read(finished=False) if status in _UNFINISHED else None

    def _start_from_presolve(self) -> None:
        """Get a first basis from a short solve with presolve, which can remove a dense column.

        Anything but an optimum is discarded, as it leaves no ray and no duals to prove with.
        """
        self._tries_presolve = False
        self._highs.setOptionValue("presolve", "on")
        status = self._run(math.ceil(_PRESOLVED_ITERATIONS * self.lp.rows.size))
        self._highs.setOptionValue("presolve", "off")
        if status != Status.kOptimal:
            self._highs.clearSolver()

    def _is_near_optimum(self) -> bool:
        """Return whether HiGHS gave up just short of its tolerances, on which no proof relies."""
        info = self._highs.getInfo()
        primal, dual = info.max_primal_infeasibility, info.max_dual_infeasibility
        return 0 <= primal <= _NEAR_PRIMAL and 0 <= dual <= _NEAR_DUAL

    def _run(self, iterations: int | None) -> Status:
        if len(self.lp.rows.values) > _LONG_SOLVE and not self._watching:
            self._watching = True
            self._highs.cbSimplexInterrupt.subscribe(self._watch)
        most = _ITERATIONS_PER_LINE * (len(self.lp.cost) + self.lp.rows.size)
        self._highs.setOptionValue("simplex_iteration_limit", iterations or most)
        status = self._status = backend.run(self._highs, self.clock.left)
        known, steps = self._highs.getInfoValue("simplex_iteration_count")
        steps = max(steps, 0) if known == highspy.HighsStatus.kOk else 0
        self.iterations += steps
        self.clock.charge(solve_work(self.lp, steps))
        self._last = None
        return status

    def _read(self, finished: bool) -> Solved:
        solution = self._highs.getSolution()
        if not solution.dual_valid:
            return Solved(-math.inf)
        u = np.array(solution.col_value)
        duals = self._unit * np.array(solution.row_dual) / self._divisors
        point = np.minimum(np.maximum(self.scaling.point(u), self.lp.lower), self.lp.upper)
        proof = prove(self.lp, duals, point)
        if not finished:
            return Solved(proof.bound, None, duals, proof)
        self._last = u, duals
        return Solved(proof.bound, point, duals, proof)

    def _proves_infeasible(self) -> bool:
        _, found, ray = self._highs.getDualRay() if self._highs.getNumNz() else (None, False, None)
        self.ray = ray / self._divisors if found and np.any(ray) else self._failing_row()
        return prove(self.lp._replace(cost=np.zeros(len(self.lp.cost))), self.ray).bound > 0

    def _failing_row(self) -> Array:
        """Return duals on a row of constants that fails, for which HiGHS gives no ray."""
        rows = self.lp.rows
        moving = rows.totals(np.abs(rows.values) * self.scaling.scale[rows.columns]) > 0
        level = rows.totals(rows.values * self.scaling.shift[rows.columns])
        return ~moving * ((level < rows.lower) * 1.0 - (level > rows.upper))

    def _far_point(self, iterations: int | None) -> Solved | None:
        lower, upper = self.scaling.bounds(self.lp.lower, self.lp.upper)
        columns = np.arange(len(lower), dtype=np.int32)
        near = np.where(lower == -np.inf, -_FAR, lower), np.where(upper == np.inf, _FAR, upper)
        self._highs.changeColsBounds(len(lower), columns, *near)
        status = self._run(iterations)
        solved = None
        if status == Status.kOptimal:
            solved = self._read(finished=True)._replace(unbounded=True)
        elif status == Status.kInfeasible:
            solved = Solved(math.inf if self._proves_infeasible() else -math.inf, unbounded=True)
        self._highs.changeColsBounds(len(lower), columns, lower, upper)
        self._last = None
        return solved
