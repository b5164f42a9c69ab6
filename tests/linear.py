"""Random linear programs, and their optima by SciPy and by exact fractions."""

import itertools
from fractions import Fraction

import numpy as np
from scipy import optimize, sparse

from pyomo_ppr.maths.duality import LinearProgram
from pyomo_ppr.maths.rows import Rows
from tests.structures import point_in, random_box


def program(cost, matrix, row_lower, row_upper, lower, upper):
    sides = np.array(row_lower, float), np.array(row_upper, float)
    rows = Rows.of(sparse.csr_matrix(np.array(matrix, float)), *sides)
    return LinearProgram(
        np.array(cost, float), rows, np.array(lower, float), np.array(upper, float)
    )


def random_program(rng, scale="unit", n=5, m=4):
    """Return a program with an optimum, whose rows are capped, floored and ranged in turn."""
    box, matrix = random_box(rng, n, scale), rng.normal(size=(m, n))
    x = point_in(rng, box, 0.0)
    level, room = matrix @ x, 0.1 * np.abs(matrix) @ np.minimum(box.widths, np.abs(x))
    lower = np.where(np.arange(m) % 3 == 0, -np.inf, level - room)
    upper = np.where(np.arange(m) % 3 == 1, np.inf, level + room)
    slopes = rng.random(n) * (
        np.isfinite(box.lower) - 1.0 * np.isfinite(box.upper) * (rng.random(n) < 0.7)
    )
    duals = rng.random(m) * (np.isfinite(lower) - 1.0 * np.isfinite(upper))
    cost = slopes + duals @ matrix if scale == "open" else rng.normal(size=n)
    return program(cost, matrix, lower, upper, *box)


def by_scipy(lp, integer=None, cost=None):
    """Return SciPy's result, with ``fun`` and ``x``."""
    rows = optimize.LinearConstraint(lp.rows.matrix(len(lp.cost)), lp.rows.lower, lp.rows.upper)
    bounds, options = optimize.Bounds(lp.lower, lp.upper), {"mip_rel_gap": 0}
    cost = lp.cost if cost is None else cost
    return optimize.milp(
        cost, constraints=rows, bounds=bounds, integrality=integer, options=options
    )


def exact_optimum(lp):
    """Return the least value over the vertices of a program in two columns, as a fraction."""
    matrix = np.vstack([lp.rows.matrix(2).toarray(), np.eye(2)]).tolist()
    sides = np.append(lp.rows.lower, lp.lower), np.append(lp.rows.upper, lp.upper)
    planes = [
        (sign * Fraction(a), sign * Fraction(b), sign * Fraction(side))
        for (a, b), *ends in zip(matrix, *sides, strict=True)
        for sign, side in zip((1, -1), ends, strict=True)
        if np.isfinite(side)
    ]
    values = []
    for (a, b, c), (d, e, f) in itertools.combinations(planes, 2):
        if determinant := a * e - b * d:
            x, y = (c * e - b * f) / determinant, (a * f - c * d) / determinant
            if all(p * x + q * y >= r for p, q, r in planes):
                values.append(Fraction(lp.cost[0]) * x + Fraction(lp.cost[1]) * y)
    return min(values)
