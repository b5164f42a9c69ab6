"""Local search from a relaxed point, with the integers fixed."""

from __future__ import annotations

import contextlib
import warnings

import numpy as np
from scipy import optimize, sparse

from pyomo_ppr.maths.lp import LinearProgram, Status, new_highs, run
from pyomo_ppr.maths.polynomial import Array
from pyomo_ppr.maths.program import Box
from pyomo_ppr.maths.propagation import propagate
from pyomo_ppr.solver.search import Search

# The most variables and rows: SLSQP is dense, and stops at dependent equations.
_SQP_SIZES = (30, 80), (120, 5)
_PENALTIES = (20.0, 1e3, 3e4)


class Polisher:
    """SLSQP on small models, and successive LPs on the others or where SLSQP fails."""

    def __init__(self, search: Search) -> None:
        self._search = search
        program = self._program = search.program
        n, count = program.n, len(program.rows)
        # The objective is one more row, so one sparse pattern gives every derivative.
        self._rows = sparse.vstack([program.matrix, sparse.csr_matrix(program.cost)], "csr")
        entries = self._rows.tocoo()
        padding = np.full((n, program.bases.shape[1]), n)
        padding[:, 0] = np.arange(n)
        variables = np.vstack([padding, program.bases])[entries.col]
        entry, place = np.nonzero(variables < n)
        self._source = entries.col[entry].astype(int) * padding.shape[1] + place
        self._coefficients = entries.data[entry]
        flat = entries.row[entry].astype(int) * n + variables[entry, place]
        cells, self._cell = np.unique(flat, return_inverse=True)
        self._row, self._column = np.divmod(cells, max(n, 1))
        self._starts = np.searchsorted(self._row, np.arange(count + 2))
        self._calls = 0
        self._highs = new_highs(presolve="off", primal_feasibility_tolerance=1e-9)

    def polish(self, start: Array, box: Box | None = None) -> bool:
        """Search from ``start`` within the box; return whether the incumbent improved."""
        program, search = self._program, self._search
        lower, upper = (box or program.box).head(program.n)
        x = np.clip(start[: program.n], lower, upper)
        if program.integer.any():
            x = np.where(program.integer, np.round(x), x)
            lower[program.integer] = upper[program.integer] = x[program.integer]
            narrowed = propagate(program, Box(lower, upper), rounds=5)
            if narrowed is None:
                return False
            lower, upper = narrowed.head(program.n)
            x = np.clip(x, lower, upper)
        before = search.value
        search.offer(x)
        box = Box(lower, upper)
        step = _steps(x, box)
        free = np.count_nonzero(step)
        if free and search.clock.left > 0:
            with np.errstate(all="ignore"), contextlib.suppress(TimeoutError):
                small = any(free <= n and len(program.rows) <= m for n, m in _SQP_SIZES)
                end = self._sqp(x, box, step) if small and program.terms else None
                if end is not None and search.violation(end) < 1e3:
                    x = end
                # A low first penalty finds better points, a high one finds more: take turns.
                self._calls += 1
                penalties = _PENALTIES[(self._calls + 1) % 2 :]
                for penalty in penalties if x is not end or search.violation(x) > 1 else ():
                    x = self._successive_lps(x, box, penalty)
                    hopeless = self._levels(x)[-1] + program.constant > search.value
                    if search.violation(x) <= 1 or hopeless:
                        break
                search.offer(x)
        return search.value < before

    def _levels(self, x: Array) -> Array:
        self._search.clock.check()
        return self._rows @ self._program.lift(x)

    def _derivatives(self, x: Array, step: Array) -> Array:
        """Return the entries of the Jacobian, per ``step`` of each variable."""
        slopes = self._program.slopes(x)
        slopes = np.concatenate([np.ones(len(x) * slopes.shape[1]), slopes.ravel()])
        entries = np.bincount(self._cell, self._coefficients * slopes[self._source], len(self._row))
        return entries * step[self._column]

    def _row_sizes(self, x: Array, box: Box, step: Array) -> Array:
        sizes = np.zeros(len(self._starts) - 1)
        for point in (x, np.clip(x + 0.1 * step, *box), np.clip(x - 0.13 * step, *box)):
            np.maximum.at(sizes, self._row, np.abs(self._derivatives(point, step)))
        return sizes

    def _sqp(self, x: Array, box: Box, step: Array) -> Array | None:
        program, free = self._program, np.flatnonzero(step)
        sizes = self._row_sizes(x, box, step)
        moving, sizes = sizes[:-1] > 0, np.where(sizes > 0, sizes, 1.0)
        equal = np.flatnonzero(moving & (program.row_lower == program.row_upper))
        moving[equal] = False
        if len(equal) > len(free):
            return None
        above = np.flatnonzero(moving & np.isfinite(program.row_lower))
        below = np.flatnonzero(moving & np.isfinite(program.row_upper))
        cache: dict[tuple[bool, bytes], Array] = {}

        def point(u: Array) -> Array:
            moved = x.copy()
            moved[free] += u * step[free]
            return moved

        def evaluate(u: Array, slopes: bool) -> Array:
            key = slopes, u.tobytes()
            if key not in cache and slopes:
                dense = np.zeros((len(sizes), len(x)))
                dense[self._row, self._column] = self._derivatives(point(u), step)
                cache[key] = dense[:, free] / sizes[:, None]
            elif key not in cache:
                cache[key] = self._levels(point(u)) / sizes
            return cache[key]

        def constraint(kind: str, rows: Array, sign: Array, side: Array) -> dict[str, object]:
            return {
                "type": kind,
                "fun": lambda u: sign * (evaluate(u, False)[rows] - side / sizes[rows]),
                "jac": lambda u: sign[:, None] * evaluate(u, True)[rows],
            }

        constraints = []
        if len(equal):
            constraints.append(
                constraint("eq", equal, np.ones(len(equal)), program.row_lower[equal])
            )
        if len(above) + len(below):
            signs = np.repeat([1.0, -1.0], [len(above), len(below)])
            sides = np.append(program.row_lower[above], program.row_upper[below])
            constraints.append(constraint("ineq", np.append(above, below), signs, sides))
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            result = optimize.minimize(
                lambda u: evaluate(u, False)[-1],
                np.zeros(len(free)),
                jac=lambda u: evaluate(u, True)[-1].copy(),
                bounds=optimize.Bounds(*((end - x)[free] / step[free] for end in box)),
                constraints=constraints,
                method="SLSQP",
                options={"maxiter": 60, "ftol": 1e-13},
            )
        return np.clip(point(result.x), *box) if np.isfinite(result.x).all() else None

    def _successive_lps(self, x: Array, box: Box, penalty: float) -> Array:
        """Minimise an exact penalty function by LPs in a trust region, then restore feasibility."""
        program, search, step = self._program, self._search, _steps(x, box)
        sizes = self._row_sizes(x, box, step)
        sizes[sizes == 0] = 1.0

        def excess(levels: Array) -> float:
            outside = np.maximum(program.row_lower - levels[:-1], levels[:-1] - program.row_upper)
            return float((outside.clip(0) / sizes[:-1]).sum())

        levels, radius = self._levels(x), 0.25
        self._highs.clearModel()
        for _ in range(25):
            move = self._lp_step(x, box, step, levels, sizes, radius, penalty)
            if move is None:
                break
            trial, model = move
            predicted = penalty * excess(levels) - model
            if predicted < 1e-7 * (1e-3 + abs(levels[-1] + program.constant) / sizes[-1]):
                break
            after = self._levels(trial)
            gain = (levels[-1] - after[-1]) / sizes[-1] + penalty * (excess(levels) - excess(after))
            if gain > 0:
                x, levels = trial, after
            radius = min(radius * (2.0 if gain > 0.7 * predicted else 1.0), 4.0)
            radius *= 1.0 if gain > 0.25 * predicted else 0.35
        for _ in range(8):
            left = excess(levels)
            if search.violation(x) <= 0.1 or left > 0.1:
                break
            move = self._lp_step(x, box, step, levels, sizes, min(30 * left, 1.0), 1e5)
            if move is None or not excess(after := self._levels(move[0])) < 0.9 * left:
                break
            x, levels = move[0], after
        return x

    def _lp_step(
        self,
        x: Array,
        box: Box,
        step: Array,
        levels: Array,
        sizes: Array,
        radius: float,
        penalty: float,
    ) -> tuple[Array, float] | None:
        """Return the best point of the linearised model, and its change in objective plus penalty.

        The LP's columns are the move over ``radius``, then a surplus and a deficit for each row.
        """
        program, highs = self._program, self._highs
        n, m, last = program.n, len(program.rows), self._starts[-2]
        entries = self._derivatives(x, step) / sizes[self._row]
        if not (np.isfinite(entries).all() and radius > 0):
            return None
        cost = np.append(np.zeros(n), np.full(2 * m, penalty))
        cost[self._column[last:]] = entries[last:]
        ends = np.repeat(self._starts[1:-1], 2)
        elastic = np.insert(entries[:last], ends, np.tile([1.0, -1.0], m))
        columns = np.insert(self._column[:last], ends, n + np.arange(2 * m))
        starts = self._starts[:-1] + 2 * np.arange(m + 1)
        reach = np.full(n, 1e3 / radius)
        reach[program.factors] = 1.0
        unit = radius * np.where(step > 0, step, np.inf)
        low, high = (np.nan_to_num((end - x) / unit).clip(-reach, reach) for end in box)
        lp = LinearProgram(
            cost,
            sparse.csr_matrix((elastic, columns, starts), (m, n + 2 * m)),
            (program.row_lower - levels[:-1]) / (radius * sizes[:-1]),
            (program.row_upper - levels[:-1]) / (radius * sizes[:-1]),
            np.append(low, np.zeros(2 * m)),
            np.append(high, np.full(2 * m, np.inf)),
        )
        basis = highs.getBasis()
        if not lp.load(highs):
            return None
        if basis.valid:
            highs.setBasis(basis)
        if run(highs, self._search.clock.left) != Status.kOptimal:
            return None
        move = np.array(highs.getSolution().col_value[:n])
        return np.clip(x + radius * step * move, *box), radius * highs.getObjectiveValue()


def _steps(x: Array, box: Box) -> Array:
    """Return a natural length for each variable: its range, unless that dwarfs the values."""
    width, sizes = box.upper - box.lower, np.abs(x)
    typical = np.median(sizes[sizes > 1e-9]) if (sizes > 1e-9).any() else 1.0
    return np.where(width > 1e-12 * sizes, np.minimum(width, 2 * (sizes + typical)), 0.0)
