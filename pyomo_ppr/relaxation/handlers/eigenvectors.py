"""Eigenvector cuts: a matrix of products is semidefinite (Sherali and Fraticelli, 2002)."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from pyomo_ppr import parameters
from pyomo_ppr.backends.program import RowBuffer
from pyomo_ppr.maths.polynomial import Array
from pyomo_ppr.maths.semidefinite import Matrices, eigenvectors
from pyomo_ppr.model.disjunctions import GLOBAL
from pyomo_ppr.relaxation.cliques import Cliques, real_matrices
from pyomo_ppr.relaxation.handlers.base import Handler
from pyomo_ppr.relaxation.handlers.locks import BELOW
from pyomo_ppr.relaxation.handlers.setting import Setting

_WORK_PER_STACK, _WORK_PER_SLOT = 150, 0.5
_LEAST_VIOLATION = 1e-6  # of a scaled matrix: the LP solver would not notice a smaller one
_RIVAL = 0.3  # of a matrix's least eigenvalue: the others that reach this get cuts too


class Eigenvectors(Handler):
    """For any vector v, v*·W·v >= 0 is linear in the entries of W, and holds on every box.

    Attributes:
        separating: Whether each round of cuts asks it. A search has it ask only where that pays.
    """

    def __init__(self, setting: Setting, cliques: Cliques) -> None:
        super().__init__(setting)
        self._setting, self._cliques, self.separating = setting, cliques, True
        model, sizes = setting.model, setting.box.sizes
        self._real = real_matrices(model, cliques.real)
        self._complex = cliques.complex_matrices(model, sizes)
        self._units = [stack.units(sizes) for stack in self._complex]
        self.constant = cliques.parallel_rows(model, sizes)
        stacks = [*self._real, *self._complex]
        self._work = sum(_WORK_PER_STACK + _WORK_PER_SLOT * stack.columns.size for stack in stacks)

    @cached_property
    def all_matrices(self) -> list[Matrices]:
        """Return its own, and one for each other square, so that a conic solver knows those too."""
        model, locks = self._setting.model, self._setting.locks
        covered = {v for clique in self._cliques.real for v in clique}
        squares = [
            term[:1]
            for t, term in enumerate(model.terms)
            if term == term[:1] * 2 and term[0] not in covered
            if locks[model.n + t] & BELOW and model.owner[term[0]] == GLOBAL
        ]
        return [*self._real, *self._complex, *real_matrices(model, squares)]

    def separate(self, out: RowBuffer) -> None:
        z = np.asarray(self.z)
        if not self.separating or not np.isfinite(z).all():
            return
        self._setting.clock.charge(self._work)
        widths = self.domain.box().widths
        for stack in self._real:
            out.extend(stack.cuts(*_real_vectors(stack, z, widths)))
        for stack, units in zip(self._complex, self._units, strict=True):
            out.extend(stack.cuts(*_negative_directions(stack.at(z), units)))


def _real_vectors(stack: Matrices, z: Array, widths: Array) -> tuple[Array, Array]:
    """Each cut is the tangent at the point to some (a·x)², where X - x·xᵀ is negative along a."""
    matrices = stack.at(z)
    x, units = matrices[:, 0, 1:], widths[stack.columns[:, 1 : stack.order]]
    errors = matrices[:, 1:, 1:] - x[:, :, None] * x[:, None, :]
    chosen, slopes = _negative_directions(errors, np.where(np.isfinite(units), units, 1 + abs(x)))
    return chosen, np.column_stack([-(slopes * x[chosen]).sum(axis=1), slopes])


def _negative_directions(matrices: Array, units: Array) -> tuple[Array, Array]:
    """Return the matrices that are not semidefinite, each with a few vectors that show it."""
    weights = np.where(units > 0, 1 / units, 0.0)
    scaled = matrices * weights[:, :, None] * weights[:, None, :]
    values, vectors = eigenvectors(scaled)
    values = values[:, : parameters.EIGENVECTORS_PER_CLIQUE]
    chosen, which = np.nonzero((values < -_LEAST_VIOLATION) & (values <= _RIVAL * values[:, :1]))
    return chosen, vectors[chosen, which] * weights[chosen]
