"""Convex quadratic forms as sums of squares, whose tangents the LP can then take one by one."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csgraph

from pyomo_ppr.proof import exact, script
from pyomo_ppr.proof.checker.arithmetic import Form, combined, finite
from pyomo_ppr.proof.checker.rules import number
from pyomo_ppr.proof.layout import OVER, UNDER, Layout

_LARGEST = 60  # columns of a form; its proof grows with their cube
_SINGULAR = 1e-10  # of a diagonal entry: a smaller pivot is zero


class Squares(NamedTuple):
    """``form`` is about the sum of the columns ``squares``, each of the sum ``roots``."""

    form: Form
    roots: list[int]
    squares: list[int]


def declare(layout: Layout) -> None:
    """Find each row's convex quadratic parts, and add columns for their squares."""
    system = layout.system
    for row in system.rows[:]:
        crossed = any(len(set(system.atoms[j])) > 1 for j in row.form)
        if not crossed or not any(_root(layout, j) for j in row.form):
            continue
        roots = sorted({root for j in row.form if (root := _root(layout, j))})
        if len(roots) > 10 * _LARGEST:
            continue
        matrix, columns = np.zeros((len(roots), len(roots))), {}
        for a, p in enumerate(roots):
            layout.clock.check()
            for b, q in enumerate(roots[: a + 1]):
                j = layout.find(p, q)
                if j in row.form and (a == b or not _root(layout, j)) and j not in columns:
                    columns[j] = a, b
                    matrix[a, b] = matrix[b, a] = float(row.form[j]) / (1 + (a != b))
        count, labels = csgraph.connected_components(matrix != 0)
        for members in (np.flatnonzero(labels == label) for label in range(count)):
            sign = 1 if matrix[members[0], members[0]] > 0 else -1
            needed = layout.locks[layout.find(roots[members[0]], roots[members[0]]) or 0] & UNDER
            if 1 < len(members) <= _LARGEST and needed:
                factors = _cholesky(sign * matrix[np.ix_(members, members)])
                form = {j: sign * row.form[j] for j, (a, _) in columns.items() if a in members}
                if factors is not None:
                    _add(layout, form, [roots[a] for a in members], factors)


def _root(layout: Layout, j: int) -> int | None:
    """Return the column whose square a column is."""
    atoms = layout.system.atoms[j]
    return layout.system.by_atoms.get(atoms[::2]) if atoms[::2] == atoms[1::2] else None


def _cholesky(matrix: np.ndarray) -> list[np.ndarray] | None:
    """Return vectors whose outer products add up to a semidefinite matrix, or else None."""
    scales, factors = np.sqrt(np.abs(matrix.diagonal())) + 1e-300, []
    rest = matrix / np.outer(scales, scales)
    while (pivot := rest.diagonal().max()) > _SINGULAR:
        vector = rest[rest.diagonal().argmax()] / math.sqrt(pivot)
        vector[np.abs(vector) < 1e-14] = 0.0
        factors.append(vector * scales)
        rest = rest - np.outer(vector, vector)
    return factors if np.abs(rest).max() <= 10 * _SINGULAR else None


def _add(layout: Layout, form: Form, members: list[int], factors: list[np.ndarray]) -> None:
    system, roots, squares = layout.system, [], []
    for a, p in enumerate(members):
        for q in members[: a + 1]:
            layout.term(p, q, relaxed=False)
    for vector in factors:
        entries = [[j, c] for j, c in zip(members, vector.tolist(), strict=True) if c]
        layout.steps.append(script.line("sum", entries))
        roots.append(system.sum({j: number(c) for j, c in entries}, fresh=True))
        layout.add_row(f'"row",{len(system.rows) - 1}', system.rows[-1].form, True, 0.0)
        squares.append(layout.term(roots[-1], roots[-1]))
        layout.sides[squares[-1]] = UNDER
    layout.squares.append(Squares(form, roots, squares))
    # With the squares, the form's own terms need no rows, unless something else holds them.
    for j in form:
        if layout.uses[j] == 1 and layout.locks[j] in (UNDER, OVER) and len(system.atoms[j]) == 2:
            layout.sides[j] = layout.locks[j] = 0


def link(outer: Any) -> None:
    """Prove that each form is at least the sum of its squares, less their rounding on the box."""
    layout, rules = outer.layout, outer.layout.rules
    if layout.squares:
        exact.adopt(rules, outer.caps.tolist())
    for form, roots, squares in layout.squares:
        if layout.clock.left <= 0:
            return
        entries = {j: float(c) for j, c in form.items()} | dict.fromkeys(squares, -1.0)
        cited = [[-1, "expansion", root, root] for root in roots]
        rounded = {j: number(c) for j, c in entries.items()}
        error = rules.system.most(combined((-1, rules.combination(cited)), (-1, rounded)))
        if finite(error):
            terms = [(1.0, script.fact("expansion", root, root)) for root in roots]
            level = -1.01 * abs(float(error)) - 1e-100
            outer.add_cut(entries, level, script.cut_proof([], [(0.0, terms), (None, [])]))
