"""How far a point that is feasible within the tolerance is from one that is exactly feasible."""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from pyomo_ppr.backends.lp import LpSession
from pyomo_ppr.maths import rounding
from pyomo_ppr.maths.clock import Clock
from pyomo_ppr.maths.duality import LinearProgram
from pyomo_ppr.maths.polynomial import Array
from pyomo_ppr.maths.rows import Rows
from pyomo_ppr.model.derivatives import Derivatives
from pyomo_ppr.model.model import Model

_NEWTON_STEPS = 100  # at a root of multiplicity k, the way is k times as long as Newton's step
_LEAST_DOUBT = 1e-6  # of a value: beside a double root, floats see no error within 1e-8 of it
_STEEPEST = 1e9  # stands for an infinite slope, as of a root at zero
# Of a row's side. With more rounding than this, x + y = 1 and x + y = 2 would both seem to hold.
_LOUDEST_NOISE = 1e-3
_LONGEST_STEP = 1e6  # in units of the worst row's own step; beyond it the linear rows say nothing


def doubts(model: Model, x: Array, excess: Array, clock: Clock) -> Array | None:
    """Return how far each variable may have to move for the rows to hold exactly.

    ``excess`` bounds by how much each of the model's rows fails: above it is positive, and below
    negative. None means that no small step mends them.
    """
    derivatives = Derivatives(model)
    count, n = derivatives.count, model.n
    slopes = np.nan_to_num(derivatives.jacobian(x)).clip(-_STEEPEST, _STEEPEST)
    entries = slopes, (derivatives.rows, derivatives.columns)
    jacobian = sparse.csr_matrix(entries, (count + 1, n))[:count]
    free = model.is_auxiliary | ~model.integer & (model.box.widths > 0)
    binding = model.selected(x, derivatives.owner)
    jacobian = (sparse.diags(1.0 * binding) @ jacobian @ sparse.diags(1.0 * free)).tocsr()
    jacobian.eliminate_zeros()
    norms = abs(jacobian) @ np.ones(n)

    excess = np.append(excess, np.zeros(count - len(excess)))
    noise = rounding.error(derivatives.magnitudes(x)[:count])
    failing = (excess != 0) & (norms > 0)
    if (np.abs(excess) > noise)[norms == 0].any():
        return None
    sides = np.nan_to_num([derivatives.lower, derivatives.upper], posinf=0.0, neginf=0.0)
    if (noise > _LOUDEST_NOISE * np.abs(sides).max(axis=0).clip(1.0))[failing].any():
        return None
    if not failing.any():
        return np.zeros(n)
    unit = float((np.abs(excess) / norms)[failing].max())
    levels = derivatives.values(x)[:count]
    room_below = np.where(excess < 0, excess, np.maximum(levels - derivatives.lower, 0.0))
    room_above = np.where(excess > 0, -excess, np.maximum(derivatives.upper - levels, 0.0))
    equal = derivatives.lower == derivatives.upper
    lower = np.where(equal, -excess, -room_below) - noise
    upper = np.where(equal, -excess, room_above) + noise

    kept = norms > 0
    rows = Rows.of(sparse.hstack([jacobian, -jacobian]).tocsr(), lower / unit, upper / unit)
    rise, fall = (np.where(model.is_auxiliary, np.inf, gap) for gap in _gaps(model, x))
    caps = np.minimum(np.concatenate([rise, fall]) / unit, _LONGEST_STEP)
    session = LpSession(clock, np.ones(2 * n, bool))
    session.load(LinearProgram(np.ones(2 * n), rows.select(kept), np.zeros(2 * n), caps))
    point = session.solve().point
    if point is None:
        return None
    steps = point[:n] + point[n:]
    reach = _NEWTON_STEPS * unit * max(1.0, steps.max())
    radii = np.maximum(reach, _LEAST_DOUBT * np.maximum(np.abs(x), 1.0))
    # A variable that the step leaves on its bound can stay there.
    radii[~free | (steps == 0) & (np.minimum(rise, fall) == 0)] = 0.0
    tight = np.minimum(room_below, room_above) <= abs(jacobian) @ radii
    links = abs(jacobian[tight | failing]) @ sparse.diags(1.0 * (radii > 0))
    return radii * _connected(links, failing[tight | failing])


def _gaps(model: Model, x: Array) -> tuple[Array, Array]:
    return np.maximum(model.box.upper - x, 0.0), np.maximum(x - model.box.lower, 0.0)


def _connected(links: sparse.csr_matrix, sources: Array) -> Array:
    """Return which columns a chain of rows ties to one of some rows."""
    links.eliminate_zeros()
    graph = sparse.bmat([[None, links], [links.T, None]])
    _, labels = csgraph.connected_components(graph, directed=False)
    count = len(sources)
    return np.isin(labels[count:], labels[:count][sources])
