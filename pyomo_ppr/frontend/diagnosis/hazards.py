"""Denominators that can vanish, and rows whose numbers are hard on floating point."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from pyomo_ppr.maths.polynomial import Array
from pyomo_ppr.model.auxiliaries import Sum
from pyomo_ppr.model.box import Box
from pyomo_ppr.model.disjunctions import GLOBAL
from pyomo_ppr.model.model import Model
from pyomo_ppr.reading.problem import Problem

_NEAR_POLE = 1e-9  # of its range, and at most this: a denominator that gets so near can vanish
_SIZES = (
    1e-4,
    1e6,
)  # of a row's largest term: beyond these, a solver's tolerances lose their sense
_WIDEST_SPREAD = 1e9  # between a row's coefficients: LP solvers drop entries that are smaller
_ZERO = 1e-9  # of its range: a variable that is no larger at the point is at zero


class Denominator(NamedTuple):
    """An expression that is divided by, or whose logarithm is taken, and its proven range."""

    expression: str
    lower: float
    upper: float
    constraints: list[Any]


class ScaledRow(NamedTuple):
    """``size`` is that of the largest term, and ``spread`` the ratio between coefficients.

    Both count the scaling factors that the model has. ``factor`` would bring the size to about 1.
    """

    constraint: Any
    size: float
    spread: float
    factor: float


def vanishing(problem: Problem, box: Box) -> list[int]:
    """Return the model's variables at whose zero something is undefined, and that can reach it."""
    model = problem.model
    poles = [arguments for function, arguments, _ in model.curves if 0.0 in function.undefined]
    own = np.unique(np.concatenate([model.denominators, *poles]))
    near = _NEAR_POLE * np.minimum(box.sizes[own], 1.0)
    reaching = (box.lower[own] <= near) & (box.upper[own] >= -near)
    possible = (model.owner[own] == GLOBAL) | (box.upper[model.owner[own]] > 0.5)
    return list(dict.fromkeys(_unscaled(model, v) for v in own[reaching & possible].tolist()))


def _unscaled(model: Model, v: int) -> int:
    """Return the variable that another is only a multiple of, or else that one."""
    auxiliary = model.auxiliaries.get(v)
    monomials = list(auxiliary.polynomial) if isinstance(auxiliary, Sum) else []
    return monomials[0][0] if len(monomials) == 1 and len(monomials[0]) == 1 else v


def typical_sizes(problem: Problem, box: Box, point: Array) -> Array:
    """Return each variable's size: at the point, or where it is zero there, by its range."""
    ranges = box.sizes[: problem.model.n]
    finite = np.isfinite(ranges)
    telling = np.abs(point) > _ZERO * np.where(finite, ranges, 1.0)
    return np.where(telling, np.abs(point), np.where(finite, ranges, 1.0))


def badly_scaled(problem: Problem, sizes: Array) -> dict[int, ScaledRow]:
    """Return the rows whose terms are all tiny, or some huge, or far apart. The worst is first."""
    model, factors = problem.model, problem.policy.factors
    units = np.ones(model.n)
    for number, var in problem.variables:
        units[number] = 1 / (factors.of(var) or 1.0)
    matrix, terms, scales = model.matrix, model.lift(sizes), model.lift(units)
    found = {}
    for k, constraint in problem.sources.items():
        own = slice(matrix.indptr[k], matrix.indptr[k + 1])
        columns, values = matrix.indices[own], np.abs(matrix.data[own])
        largest = float((values * terms[columns]).max(initial=0.0))
        sides = model.row_lower[k], model.row_upper[k]
        sign_only = len(columns) == 1 and all(side == 0 or math.isinf(side) for side in sides)
        if sign_only or not 0 < largest < math.inf:
            continue
        size, entries = largest * (factors.of(constraint) or 1.0), values * scales[columns]
        spread = float(entries.max() / entries.min())
        if not _SIZES[0] <= size <= _SIZES[1] or spread >= _WIDEST_SPREAD:
            found[k] = ScaledRow(constraint, size, spread, 10.0 ** -round(math.log10(largest)))
    return dict(sorted(found.items(), key=lambda item: -_severity(item[1])))


def _severity(row: ScaledRow) -> float:
    return max(_SIZES[0] / row.size, row.size / _SIZES[1], row.spread / _WIDEST_SPREAD)
