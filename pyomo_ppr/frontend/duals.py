"""Lagrange multipliers at a point, with its discrete choices fixed.

They are the duals of the model's linearisation in a small box around the point. That LP weighs
stationarity against complementarity, so no threshold has to say which rows are active, and it
finds multipliers of the right signs where the active rows are dependent.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import sparse

from pyomo_ppr.backends import highs as backend
from pyomo_ppr.maths.duality import LinearProgram
from pyomo_ppr.maths.polynomial import Array
from pyomo_ppr.maths.rows import Rows
from pyomo_ppr.model.derivatives import Derivatives
from pyomo_ppr.model.model import Model
from pyomo_ppr.model.tolerance import TOLERANCE, allowance

_STEP = 1e-4  # the box's radius, as a share of each variable's size: far above the tolerance
_LEAST_SIZE = 1.0  # that a variable counts as having, unless its whole range is less
_RESIDUAL = 1e-2  # of the forces on a variable or of the objective, that may stay unbalanced
_MOST_DRIFT = 0.2  # of those forces, by which they may change as the point is made exact


class Multipliers(NamedTuple):
    """The rates at which the objective follows the side of each row, and each variable's bound."""

    rows: Array
    variables: Array


class _Linearisation(NamedTuple):
    """``lower <= matrix @ step <= upper``. Variables that are ``steep`` have no derivative.

    ``shortfall`` is what each row lacks, within the tolerance, of holding exactly.
    """

    gradient: Array
    matrix: sparse.csr_matrix
    lower: Array
    upper: Array
    shortfall: Array
    steep: Array


def multipliers(model: Model, x: Array) -> Multipliers | None:
    """Return the multipliers, or None if there are none. A rate that is not finite is NaN."""
    if not model.n:
        return Multipliers(np.zeros(len(model.rows)), np.zeros(0))
    with np.errstate(all="ignore"):
        x = model.complete(x)
        x = np.where(
            np.isfinite(x), x, 0.0
        )  # an auxiliary of a Disjunct that is off may have no value
        derivatives = Derivatives(model)
        local = _linearise(model, derivatives, x)
        size = np.maximum(np.abs(x), np.minimum(model.box.widths, _LEAST_SIZE))
        size = np.where(size > 0, size, 1.0)
        down, up = ((end - x) / size for end in model.box)
        down, up = np.where(down > -TOLERANCE, 0.0, down), np.where(up < TOLERANCE, 0.0, up)
        held = model.integer & ~model.is_auxiliary | local.steep
        if (local.steep & ~model.is_auxiliary & ~model.integer & (down < 0) & (up > 0)).any():
            return None
        # An auxiliary follows its equation, so it needs no limit of its own.
        reach = np.where(held, 0.0, np.where(model.is_auxiliary, np.inf, 1.0))
        ends = np.maximum(down / _STEP, -reach), np.minimum(up / _STEP, reach)
        duals = _solve(local, _STEP * size, *ends)
        if duals is None:
            return None
        reduced = local.gradient - local.matrix.T @ duals
        bounded = held | ((reduced > 0) & (down > -_STEP)) | ((reduced < 0) & (up < _STEP))
        forces = np.abs(local.gradient) + abs(local.matrix).T @ np.abs(duals)
        scale = max(1.0, abs(model.cost @ model.lift(x)))
        forces = np.maximum(forces, scale / size)
        if (~bounded & (np.abs(reduced) > _RESIDUAL * forces)).any():
            return None
        # Where the active rows' gradients vanish, huge multipliers fit a point that is a hair off.
        exact = _linearise(model, derivatives, x + _correction(local, duals != 0, held))
        if exact.matrix.shape == local.matrix.shape:
            drift = (exact.matrix - local.matrix).T @ duals
            if (~bounded & (np.abs(drift) > _MOST_DRIFT * forces)).any():
                return None
        reduced = np.where(local.steep, np.nan, np.where(bounded, reduced, 0.0))
    return Multipliers(duals[: len(model.rows)], reduced)


def _correction(local: _Linearisation, rows: Array, held: Array) -> Array:
    """Return the sum of the shortest steps that would make each of some rows hold exactly."""
    matrix = local.matrix @ sparse.diags(1.0 - held)
    squares = np.asarray(matrix.power(2).sum(axis=1)).ravel()
    return matrix.T @ np.where(rows & (squares > 0), local.shortfall / squares, 0.0)


def _linearise(model: Model, derivatives: Derivatives, x: Array) -> _Linearisation:
    count, rows, columns = derivatives.count, derivatives.rows, derivatives.columns
    binding = model.selected(x, derivatives.owner)
    slopes = np.where(np.append(binding, True)[rows], derivatives.jacobian(x), 0.0)
    steep = np.zeros(model.n, bool)
    steep[columns[~np.isfinite(slopes)]] = True
    slopes[~np.isfinite(slopes)] = 0.0
    matrix = sparse.csr_matrix((slopes, (rows, columns)), (count + 1, model.n))

    levels, magnitudes = derivatives.values(x)[:count], derivatives.magnitudes(x)[:count]
    lower = np.where(binding, derivatives.lower - levels, -np.inf)
    upper = np.where(binding, derivatives.upper - levels, np.inf)
    shortfall = np.maximum(lower, 0.0) + np.minimum(upper, 0.0)
    near = allowance(0.0, np.nan_to_num(magnitudes)) * _STEP
    lower, upper = np.where(lower > -near, 0.0, lower), np.where(upper < near, 0.0, upper)
    equation = binding & (derivatives.lower == derivatives.upper)
    lower[equation] = upper[equation] = 0.0

    gradient = matrix[count].toarray().ravel()
    local = _Linearisation(gradient, matrix[:count], lower, upper, shortfall, steep)
    return _with_kinks(local, model, x, derivatives.root)


def _with_kinks(local: _Linearisation, model: Model, x: Array, root: Array) -> _Linearisation:
    """Replace a function's tangent at a kink by the cone of its two one-sided tangents."""
    row, entries = len(model.all_rows), []
    sides: list[tuple[float, float]] = []
    for function, arguments, results in model.curves:
        binding = model.selected(x, model.owner[results])
        for kink in function.kinks:
            left, right = function.slope(np.array([kink - TOLERANCE, kink + TOLERANCE]))
            for use in np.flatnonzero(binding & (np.abs(x[arguments] - kink) <= TOLERANCE)):
                local.lower[row + use], local.upper[row + use] = -np.inf, np.inf
                for slope in (left, right):
                    entries.append((len(sides), results[use], 1.0))
                    entries.append((len(sides), root[arguments[use]], -slope))
                    sides.append((0.0, np.inf) if right > left else (-np.inf, 0.0))
        row += len(results)
    if not sides:
        return local
    rows, columns, values = zip(*entries, strict=True)
    cones = sparse.csr_matrix((values, (rows, columns)), (len(sides), model.n))
    lower, upper = np.array(sides).T
    return local._replace(
        matrix=sparse.vstack([local.matrix, cones], "csr"),
        lower=np.append(local.lower, lower),
        upper=np.append(local.upper, upper),
        shortfall=np.append(local.shortfall, np.zeros(len(sides))),
    )


def _solve(local: _Linearisation, units: Array, lower: Array, upper: Array) -> Array | None:
    """Return the duals of the LP in steps that are measured in ``units``."""
    units = np.where(lower < upper, units, 0.0)
    rows = Rows.of((local.matrix @ sparse.diags(units)).tocsr(), local.lower, local.upper)
    norms = rows.largest(np.abs(rows.values))
    norms[norms == 0] = 1.0
    scaled = rows._replace(
        values=rows.values / norms.repeat(rows.lengths),
        lower=rows.lower / norms,
        upper=rows.upper / norms,
    )
    cost = local.gradient * units
    unit = np.abs(cost).max() or 1.0
    highs = backend.new_highs(dual_feasibility_tolerance=1e-10, small_matrix_value=1e-12)
    loaded = backend.load(highs, LinearProgram(cost / unit, scaled, lower, upper))
    if not loaded or backend.run(highs) != backend.Status.kOptimal:
        return None
    return unit * np.array(highs.getSolution().row_dual) / norms
