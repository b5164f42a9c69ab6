"""Proofs that a quadratic form is convex."""

from __future__ import annotations

from fractions import Fraction
from typing import NamedTuple

import numpy as np

from pyomo_ppr.maths import rounding
from pyomo_ppr.maths.polynomial import Array, Polynomial

_MOST_DENSE = 2_500  # variables of a form that is held as a dense matrix
_MOST_EXACT = 12  # variables of a singular form that is tried in exact fractions
_FLAT = 1e-11  # a pivot below this, on a unit diagonal, counts as zero


class Squares(NamedTuple):
    """form(x) >= Σ weights[k]·(lines[k]·x)² - shortfall, with equality up to rounding."""

    weights: list[float]
    lines: list[dict[int, float]]
    shortfall: float = 0.0


def as_matrix(form: Polynomial) -> tuple[Array, Array] | None:
    """Return the variables and the symmetric matrix, unless the form is plainly not convex."""
    variables, places = np.unique(np.array(list(form)).ravel(), return_inverse=True)
    squares = sum(m[0] == m[1] and c > 0 for m, c in form.items())
    if squares < len(variables) or len(variables) > _MOST_DENSE:
        return None
    matrix = np.zeros((len(variables),) * 2)
    matrix[places[::2], places[1::2]] = np.array(list(form.values()), float) / 2
    return variables, matrix + matrix.T


def as_squares(form: Polynomial, sizes: Array) -> Squares | None:
    """Return the form as a sum of squares, or None. ``sizes`` bounds each variable's magnitude."""
    if (found := as_matrix(form)) is None:
        return None
    variables, matrix = found
    roots = np.sqrt(matrix.diagonal())
    unit = matrix / np.outer(roots, roots)
    # Factoring a little less than the form leaves a convex remainder, whatever rounding did.
    margin = rounding.error(4 * len(unit), len(unit))
    try:
        factor = np.linalg.cholesky(unit - margin * np.eye(len(unit))).T * roots
    except np.linalg.LinAlgError:
        exactly = _exact_squares(variables, matrix) if len(unit) <= _MOST_EXACT else None
        return exactly or _singular_squares(variables, matrix, unit, sizes[variables])
    return _checked(variables, matrix, factor, sizes[variables])


def _checked(variables: Array, matrix: Array, factor: Array, sizes: Array) -> Squares | None:
    """Bound what the squares of the rows of ``factor`` can exceed the form by."""
    leading = np.abs(factor).max(axis=1)
    lines, weights = factor / leading[:, None], leading**2
    remainder = matrix - (lines.T * weights) @ lines
    error = rounding.error(np.abs(matrix) + (np.abs(lines.T) * weights) @ np.abs(lines), len(lines))
    roots = np.sqrt(matrix.diagonal())
    spread = (np.abs(remainder - np.diag(remainder.diagonal())) + error) / np.outer(roots, roots)
    # By Gershgorin's circles, the remainder is at least minus this much of each square.
    lacking = np.maximum(spread.sum(axis=1) * roots**2 - remainder.diagonal(), 0.0)
    shortfall = float(rounding.up(lacking[lacking > 0] @ sizes[lacking > 0] ** 2, len(sizes)))
    if not shortfall < np.inf:
        return None
    named = [
        dict(zip(variables[line != 0].tolist(), line[line != 0].tolist(), strict=True))
        for line in lines
    ]
    return Squares(weights.tolist(), named, shortfall)


def _singular_squares(variables: Array, matrix: Array, unit: Array, sizes: Array) -> Squares | None:
    values, vectors = np.linalg.eigh(unit)
    if values[0] < -_FLAT:
        return None
    kept = values > _FLAT
    factor = (vectors[:, kept] * np.sqrt(values[kept])).T * np.sqrt(matrix.diagonal())
    return _checked(variables, matrix, factor, sizes)


def _exact_squares(variables: Array, matrix: Array) -> Squares | None:
    """Return the squares of `eliminate`, if each of their numbers is a float."""
    squares = eliminate(variables, matrix)
    if squares is None or any(float(c) != c for w, line in squares for c in (w, *line.values())):
        return None
    lines = [{v: float(c) for v, c in line.items()} for _, line in squares]
    return Squares([float(weight) for weight, _ in squares], lines)


def eliminate(variables: Array, matrix: Array) -> list[tuple[Fraction, dict[int, Fraction]]] | None:
    """Return the weights and lines whose squares sum to a form exactly, if it is convex."""
    rest = [[Fraction(entry) for entry in row] for row in matrix.tolist()]
    squares = []
    for k in range(len(rest)):
        pivot_row = rest[k]
        pivot = pivot_row[k]
        if not any(pivot_row):
            continue
        if pivot <= 0:
            return None
        line = {v: a / pivot for v, a in zip(variables.tolist(), pivot_row, strict=True) if a}
        squares.append((pivot, line))
        rest = [
            [a - row[k] * b / pivot for a, b in zip(row, pivot_row, strict=True)] for row in rest
        ]
    return squares
