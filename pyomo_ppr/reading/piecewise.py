"""A use of ``pyomo.contrib.piecewise.PiecewiseLinearFunction``.

A continuous one of one variable is a function of ours. Any other is a tree of conditions, each on
the plane of a simplex's facet, with the linear function of one simplex at each leaf.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from pyomo_ppr.functions.piecewise import PiecewiseLinear
from pyomo_ppr.maths import polynomial, rounding
from pyomo_ppr.maths.polynomial import Array, Polynomial
from pyomo_ppr.reading.algebra import add
from pyomo_ppr.reading.rewrites import NoFormError, Rewriter
from pyomo_ppr.reading.tables import Pieces

_ON_PLANE = 1e-9  # of the domain's size: a vertex that is this near to a plane lies on it
_CONTINUOUS = 1e-12  # of the largest term: a smaller step between two pieces is their rounding
_TRIED_PLANES = 200  # at each level of the tree, spread evenly over the facets


def piecewise(rewriter: Rewriter, function: Any, args: list[Polynomial]) -> Polynomial:
    """Return the function of the arguments."""
    pieces = Pieces.of(function, rewriter.hold)
    if pieces.vertices.shape[2] != len(args) or not np.isfinite(pieces.values).all():
        raise NoFormError("its data are not finite, or do not fit its number of arguments")
    curve = _as_curve(pieces) if len(args) == 1 else None
    if curve is not None:
        return rewriter.apply(curve, args[0])
    return _Tree(rewriter, pieces, args).whole()


def _as_curve(pieces: Pieces) -> PiecewiseLinear | None:
    order = np.argsort(pieces.vertices[:, 0, 0])
    xs, ys = pieces.vertices[order, :, 0], pieces.values[order]
    if not ((xs[:, 0] < xs[:, 1]).all() and (xs[1:, 0] == xs[:-1, 1]).all()):
        return None
    size = float(np.abs(ys).max() + np.abs(np.diff(ys) / np.diff(xs) * xs).max())
    step = float(np.abs(ys[1:, 0] - ys[:-1, 1]).max(initial=0.0))
    if step > _CONTINUOUS * size:
        return None
    x, y = (tuple(np.append(table[:, 0], table[-1, 1]).tolist()) for table in (xs, ys))
    return PiecewiseLinear(x, y, step + rounding.error(size))


class _Tree:
    def __init__(self, rewriter: Rewriter, pieces: Pieces, args: list[Polynomial]) -> None:
        self._rewriter, self._args = rewriter, args
        ones = np.ones((*pieces.vertices.shape[:2], 1))
        corners = np.concatenate([pieces.vertices, ones], axis=2)
        solid = np.linalg.matrix_rank(corners) == corners.shape[1]  # Pyomo passes over the rest
        self._corners, self._values = corners[solid], pieces.values[solid]
        # Each facet's plane is positive inside its simplex: it is the weight of the far vertex.
        planes = np.linalg.inv(self._corners).transpose(0, 2, 1)
        self._linear = np.einsum("sv,svc->sc", self._values, planes)
        self._planes = planes / np.abs(planes[:, :, :-1]).max(axis=2, keepdims=True)
        self._slack = _ON_PLANE * float(np.abs(pieces.vertices).max())

    def whole(self) -> Polynomial:
        """Return the tree, which has no value beyond a facet that bounds the whole domain."""
        points = np.unique(self._corners.reshape(-1, self._corners.shape[2]), axis=0)
        planes = np.unique(self._planes.reshape(-1, points.shape[1]).round(12), axis=0)
        for plane in planes:
            if (points @ plane >= -self._slack).all():
                inside = add([self._affine(plane), {(): self._slack}])
                self._rewriter.require_nonnegative(inside)
        tree = self._branch(np.arange(len(self._corners)))
        if self._rewriter.conditions.taken:
            return tree  # while its branch is idle, its arguments may lie anywhere
        slack = _ON_PLANE * float(np.abs(self._linear).max()) * float(np.abs(points).max())
        span = float(self._values.min()) - slack, float(self._values.max()) + slack
        return self._rewriter.extents.within(tree, span)

    def _branch(self, members: Array) -> Polynomial:
        if len(members) == 1:
            return self._affine(self._linear[members[0]])
        plane, above, below = self._split(members)
        if above.min() > below.min():
            # On a plane Pyomo takes the first simplex, and a condition takes its upper side.
            plane, above, below = -plane, below, above
        conditions = self._rewriter.conditions
        truth = conditions.at_least_zero(self._affine(plane))
        return conditions.choice(truth, self._branch(above), self._branch(below))

    def _split(self, members: Array) -> tuple[Array, Array, Array]:
        """Return the facet's plane that parts the simplices most evenly, and those on each side."""
        planes = self._planes[members].reshape(-1, self._planes.shape[2])
        for step in (-(-len(planes) // _TRIED_PLANES), 1):
            heights = self._corners[members] @ planes[::step].T
            above, below = (heights > self._slack).any(axis=1), (heights < -self._slack).any(axis=1)
            larger = np.maximum(above.sum(axis=0), below.sum(axis=0))
            best = int((larger + above.sum(axis=0) + below.sum(axis=0)).argmin())
            best = best if larger[best] < len(members) else int(larger.argmin())
            if larger[best] < len(members):
                return planes[::step][best], members[above[:, best]], members[below[:, best]]
        raise NoFormError("no facet parts its simplices; first apply a contrib.piecewise method")

    def _affine(self, coefficients: Array) -> Polynomial:
        terms: list[Polynomial] = [*self._args, {(): 1.0}]
        parts = zip(terms, coefficients.tolist(), strict=True)
        return add([polynomial.scale(term, c) for term, c in parts if c])
