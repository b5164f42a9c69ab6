"""The multipliers of an LP with semidefinite matrices, by Clarabel. None of them is trusted."""

from __future__ import annotations

import importlib.util
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from pyomo_ppr.backends.highs import is_loadable
from pyomo_ppr.backends.scaling import Scaling, column_scales
from pyomo_ppr.maths.clock import Clock
from pyomo_ppr.maths.duality import LinearProgram
from pyomo_ppr.maths.polynomial import Array
from pyomo_ppr.maths.semidefinite import ONE, Matrices

_EQUATION = 1e-7  # scaled: a row whose sides are this close leaves no interior
_USUAL_ITERATIONS, _ITERATIONS = 25, 60  # a solve that needs more than the second has stalled
_SETUP_WORK = 8e3
# The work of one iteration, fitted to timings: for each entry, and for each cone's dense block.
_WORK_PER_ENTRY, _WORK_PER_CONE_ENTRY, _WORK_PER_CONE_CUBE = 0.4, 0.15, 2e-4


class Multipliers(NamedTuple):
    """One for each of the LP's ``rows``, and for each matrix W a matrix Z, as in trace(Z W) >= 0.

    ``unit`` is the size of the objective, and ``scale`` that of each column.
    """

    rows: Array
    matrices: list[Array]
    unit: float
    scale: Array


def is_available() -> bool:
    return importlib.util.find_spec("clarabel") is not None


def solve_work(lp: LinearProgram, stacks: Sequence[Matrices]) -> float:
    """Return about what a solve costs."""
    return _SETUP_WORK + _USUAL_ITERATIONS * _iteration_work(lp, stacks)


def _iteration_work(lp: LinearProgram, stacks: Sequence[Matrices]) -> float:
    work = _WORK_PER_ENTRY * (len(lp.rows.values) + 2 * len(lp.cost))
    for stack in stacks:
        length = math.comb(_real_order(stack) + 1, 2) if stack.order > 2 else 4
        work += (
            len(stack.columns) * length**2 * (_WORK_PER_CONE_ENTRY + _WORK_PER_CONE_CUBE * length)
        )
    return work


def solve(lp: LinearProgram, stacks: Sequence[Matrices], clock: Clock) -> Multipliers | None:
    """Return the last multipliers that the solver reaches, if they are finite."""
    import clarabel  # few models need it

    if not is_loadable(lp):
        return None
    width, scaling = len(lp.cost), Scaling(lp, column_scales(lp, None, None))
    rows, divisors = scaling.rows(lp.rows)
    cost, unit = scaling.costs(lp.cost)
    lower, upper = scaling.bounds(lp.lower, lp.upper)
    # Each block is G·u + h, which lies in a cone. The columns' bounds count as rows.
    linear = sparse.vstack([rows.matrix(width), sparse.identity(width)], "csr")
    lower, upper = np.append(rows.lower, lower), np.append(rows.upper, upper)
    equal = upper - lower < _EQUATION
    floored, capped = ~equal & np.isfinite(lower), ~equal & np.isfinite(upper)
    blocks = [linear[equal], linear[floored], -linear[capped]]
    offsets = [-(lower + upper)[equal] / 2, -lower[floored], upper[capped]]
    cones: list[Any] = [
        clarabel.ZeroConeT(int(equal.sum())),
        clarabel.NonnegativeConeT(int(floored.sum() + capped.sum())),
    ]
    for stack in stacks:
        entries = _in_cones(stack, width)
        blocks.append(entries[:, :width] @ sparse.diags(scaling.scale))
        offsets.append(entries @ np.append(scaling.shift, 1.0))
        if stack.order == 2:
            cones += [clarabel.SecondOrderConeT(len(_cone_map(stack)))] * len(stack.columns)
        else:
            cones += [clarabel.PSDTriangleConeT(_real_order(stack))] * len(stack.columns)
    matrix, sides = -sparse.vstack(blocks, "csc"), np.concatenate(offsets)
    if not (np.isfinite(matrix.data).all() and np.isfinite(sides).all()):
        return None

    settings = clarabel.DefaultSettings()
    settings.verbose, settings.max_threads, settings.max_iter = False, 1, _ITERATIONS
    settings.chordal_decomposition_enable = settings.presolve_enable = False
    no_squares = sparse.csc_matrix((width, width))
    solver = clarabel.DefaultSolver(no_squares, cost, matrix, sides, cones, settings)
    clock.charge(_SETUP_WORK)
    work = _iteration_work(lp, stacks)

    def is_over(_info: Any) -> bool:
        clock.charge(work)
        return clock.left <= 0

    solver.set_termination_callback(is_over)
    duals = unit * np.array(solver.solve().z)
    if not np.isfinite(duals).all():
        return None

    parts = np.split(duals, np.cumsum([len(offset) for offset in offsets])[:-1])
    of_rows = np.zeros(len(lower))
    of_rows[equal] = parts[0]
    of_rows[floored] += parts[1]
    of_rows[capped] -= parts[2]
    matrices = [_from_cones(stack, part) for stack, part in zip(stacks, parts[3:], strict=True)]
    return Multipliers(of_rows[: rows.size] / divisors, matrices, unit, scaling.scale)


def _real_order(stack: Matrices) -> int:
    return stack.order * (2 if np.iscomplexobj(stack.weights) else 1)


def _cone_map(stack: Matrices) -> Array:
    """Return T, such that Re Σ T[:, a, b]·W[a, b] is in a cone if and only if W is semidefinite.

    That is a second-order cone for two rows. Otherwise it is the triangle of W as Clarabel orders
    it, and a complex W = A + iB stands as the real [[A, -B], [B, A]].
    """
    order, is_complex = stack.order, np.iscomplexobj(stack.weights)
    if order == 2:
        lines = [[[1, 0], [0, 1]], [[1, 0], [0, -1]], [[0, 1], [1, 0]], [[0, -1j], [1j, 0]]]
        return np.array(lines if is_complex else lines[:3])
    columns, rows = np.tril_indices(_real_order(stack))
    factors = np.where(rows == columns, 1.0, math.sqrt(2))
    if is_complex:
        factors = factors * np.where((rows < order) & (columns >= order), 1j, 1.0)
    lines_of = np.arange(len(rows))
    result = np.zeros((len(rows), order, order), factors.dtype)
    result[lines_of, rows % order, columns % order] = factors
    return (result + result.conj().swapaxes(1, 2)) / 2


def _in_cones(stack: Matrices, width: int) -> sparse.csr_matrix:
    """Return the cones' entries as rows in the LP's columns, and a last one for the constant."""
    both_sides = np.where(stack.first == stack.second, 1.0, 2.0)
    of_slots = _cone_map(stack)[:, stack.first, stack.second] * both_sides
    lines, slots = np.nonzero(of_slots)
    values = (of_slots[lines, slots] * stack.weights[:, slots]).real
    count, columns = len(stack.columns), np.where(stack.columns == ONE, width, stack.columns)
    rows = len(of_slots) * np.arange(count)[:, None] + lines
    real = values != 0
    places = rows[real], columns[:, slots][real]
    return sparse.csr_matrix((values[real], places), (count * len(of_slots), width + 1))


def _from_cones(stack: Matrices, duals: Array) -> Array:
    return np.tensordot(duals.reshape(len(stack.columns), -1), _cone_map(stack), 1).conj()
