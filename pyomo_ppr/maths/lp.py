"""Linear programs in arrays: HiGHS solves them, and the bounds are proven here."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, TypeAlias

import highspy
import numpy as np
from scipy import sparse

from pyomo_ppr.maths.polynomial import Array

Status: TypeAlias = highspy.HighsModelStatus


@dataclass
class LinearProgram:
    """min ``cost @ x`` over ``row_lower <= matrix @ x <= row_upper``, ``lower <= x <= upper``."""

    cost: Array
    matrix: sparse.csr_matrix
    row_lower: Array
    row_upper: Array
    lower: Array
    upper: Array
    integer: Array | None = None

    @property
    def has_integers(self) -> bool:
        return self.integer is not None and bool(self.integer.any())

    def load(self, highs: highspy.Highs) -> bool:
        """Replace the model in ``highs``, and return whether it was accepted."""
        (rows, columns), a = self.matrix.shape, self.matrix
        integer = np.zeros(columns, np.int32) if self.integer is None else self.integer
        layout = 2 if a.format == "csr" else 1
        status = highs.passModel(
            *(columns, rows, len(a.data), layout, 1, 0.0, self.cost, self.lower, self.upper),
            *(self.row_lower, self.row_upper, a.indptr, a.indices, a.data, integer),
        )
        return status != highspy.HighsStatus.kError

    def proven_bound(self, duals: Array, cost: Array | None = None) -> tuple[float, Array]:
        """Return the Lagrangian bound that any ``duals`` give, and their reduced costs.

        The bound holds however inexact the duals are, so no solver tolerance enters it.
        """
        cost = self.cost if cost is None else cost
        duals, bound = usable_duals(duals, self.row_lower, self.row_upper)
        a = self.matrix
        products = a.data * np.repeat(duals, np.diff(a.indptr))
        reduced = cost - np.bincount(a.indices, products, len(cost))
        size = np.abs(cost) + np.bincount(a.indices, np.abs(products), len(cost))
        return bound + least_on_box(reduced, size, self.lower, self.upper), reduced

    def proves_infeasible(self, highs: highspy.Highs) -> bool:
        """Check the Farkas ray of a solve that ended as infeasible."""
        _, found, ray = highs.getDualRay()
        if not found or not np.any(ray):
            return False
        ray = ray / np.abs(ray).max()
        return self.proven_bound(ray, np.zeros(len(self.cost)))[0] > 1e-10


def usable_duals(duals: Array, row_lower: Array, row_upper: Array) -> tuple[Array, float]:
    """Zero the duals that are noise or face an infinite side; also return duals · sides."""
    sides = np.where(duals > 0, row_lower, row_upper)
    keep = np.isfinite(sides) & (np.abs(duals) > 1e-13 * np.abs(duals).max(initial=0.0))
    return np.where(keep, duals, 0.0), float(duals[keep] @ sides[keep])


def least_on_box(slopes: Array, size: Array, lower: Array, upper: Array) -> float:
    """Return the least of ``slopes @ x``, where each slope is a sum of magnitude ``size``.

    Towards an infinite bound, a slope that is only cancellation error counts as zero.
    """
    ends = np.where(slopes > 0, lower, upper)
    finite = np.isfinite(ends)
    if (np.abs(slopes[~finite]) > 1e-9 * size[~finite]).any():
        return -np.inf
    return float(slopes[finite] @ ends[finite])


def new_highs(**options: Any) -> highspy.Highs:
    """Return a silent HiGHS instance."""
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    for name, value in options.items():
        highs.setOptionValue(name, value)
    return highs


def run(highs: highspy.Highs, seconds: float = np.inf) -> Status:
    """Solve for at most ``seconds``. HiGHS's own limit counts all the runs of an instance."""
    highs.setOptionValue("time_limit", highs.getRunTime() + max(seconds, 1e-3))
    highs.run()
    return highs.getModelStatus()
