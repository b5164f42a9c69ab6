"""Tangent planes to the convex quadratic forms in a program's rows."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pyomo_ppr.maths.envelopes import RowBlock, at_least
from pyomo_ppr.maths.groups import components
from pyomo_ppr.maths.polynomial import Array, Polynomial
from pyomo_ppr.maths.program import Program

_MOST_VARIABLES = 500  # in one form, whose eigenvalues are computed densely


class ConvexForm(NamedTuple):
    """q(x) = xᵀ·matrix·x >= 0 on ``variables``. In a lifted point it is ``weights @ z[terms]``."""

    variables: Array
    matrix: Array
    terms: Array
    weights: Array

    def shortfall(self, z: Array) -> float:
        """Return how far the relaxed value lies below the true one, relative to its size."""
        x = z[self.variables]
        size = np.abs(self.weights) @ np.abs(z[self.terms]) + 1e-300
        return float((x @ self.matrix @ x - self.weights @ z[self.terms]) / size)

    def tangents(self, points: Array, width: int) -> RowBlock:
        """Return q(x) >= q(p) + ∇q(p)·(x - p) for each row p of ``points``."""
        count, halves = len(points), points @ self.matrix
        values = np.hstack([np.tile(self.weights, (count, 1)), -2 * halves])
        columns = np.tile(np.append(self.terms, self.variables), (count, 1))
        return at_least(columns, values, -(halves * points).sum(axis=1), width)


def convex_forms(program: Program) -> list[ConvexForm]:
    """Return the connected quadratic parts that are convex on the side that their row bounds.

    The tangents of single squares are not enough for these, since they have cross terms.
    """
    sided = [(1.0, program.objective)]
    for p, lower, upper in program.rows[:-1]:  # the last row is the objective
        sided += [(sign, p) for sign, side in ((1.0, upper), (-1.0, lower)) if np.isfinite(side)]
    forms = (
        _form(program, {term: sign * p[term] for term in part})
        for sign, p in sided
        if any(len(m) == 2 and m[0] == m[1] and sign * c > 0 for m, c in p.items())
        for part in components([m for m, c in p.items() if len(m) == 2 and c])
        if len(part) > 2
    )
    return [form for form in forms if form is not None]


def _form(program: Program, quadratic: Polynomial) -> ConvexForm | None:
    variables, places = np.unique(np.array(list(quadratic)).ravel(), return_inverse=True)
    if len(variables) > _MOST_VARIABLES:
        return None
    weights, matrix = np.array(list(quadratic.values())), np.zeros((len(variables),) * 2)
    matrix[places[::2], places[1::2]] = weights / 2
    matrix = matrix + matrix.T
    if not (matrix.diagonal() > 0).all():
        return None
    # With a unit diagonal, the test does not depend on the variables' scales.
    roots = np.sqrt(matrix.diagonal())
    if np.linalg.eigvalsh(matrix / np.outer(roots, roots))[0] < -1e-13:
        return None
    return ConvexForm(variables, matrix, np.array([program.column[m] for m in quadratic]), weights)
