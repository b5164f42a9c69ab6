"""A smooth NLP, as the local solvers take it."""

from __future__ import annotations

from typing import Protocol

import numpy as np

from pyomo_ppr.maths.polynomial import Array


class NonlinearProgram(Protocol):
    """Functions of ``u`` in a box: the constraints, and last the objective.

    The Jacobian of them all has its entries at ``rows`` and ``columns``, sorted by row.
    """

    lower: Array
    upper: Array
    row_lower: Array
    row_upper: Array
    rows: Array
    columns: Array

    @property
    def hessian_pattern(self) -> tuple[Array, Array]: ...

    def values(self, u: Array) -> Array: ...

    def jacobian(self, u: Array) -> Array: ...

    def hessian(self, u: Array, weights: Array) -> Array: ...


class Callbacks:
    """A `NonlinearProgram` under the names of Ipopt's interface."""

    def __init__(self, nlp: NonlinearProgram) -> None:
        self._nlp = nlp
        self._cut = int(np.searchsorted(nlp.rows, len(nlp.row_lower)))
        self.x_l, self.x_u, self.g_l, self.g_u = nlp.lower, nlp.upper, nlp.row_lower, nlp.row_upper
        self.n, self.m = len(nlp.lower), len(nlp.row_lower)
        self.nnz_jac, self.nnz_hess = self._cut, len(nlp.hessian_pattern[0])

    def objective(self, u: Array) -> float:
        return float(self._nlp.values(u)[-1])

    def gradient(self, u: Array) -> Array:
        gradient = np.zeros(self.n)
        gradient[self._nlp.columns[self._cut :]] = self._nlp.jacobian(u)[self._cut :]
        return gradient

    def constraints(self, u: Array) -> Array:
        return self._nlp.values(u)[:-1]

    def jacobianstructure(self) -> tuple[Array, Array]:
        return self._nlp.rows[: self._cut], self._nlp.columns[: self._cut]

    def jacobian(self, u: Array) -> Array:
        return self._nlp.jacobian(u)[: self._cut]

    def hessianstructure(self) -> tuple[Array, Array]:
        return self._nlp.hessian_pattern

    def hessian(self, u: Array, weights: Array, objective_weight: float) -> Array:
        return self._nlp.hessian(u, np.append(weights, objective_weight))
