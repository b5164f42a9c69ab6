"""Finite bounds along chains of rows, such as x[t + 1] <= x[t] + 1, in one pass.

A round of propagation moves one row along a chain, and costs as much as the whole model.
"""

from __future__ import annotations

import math

import numpy as np
from scipy import sparse

from pyomo_ppr.maths import rounding
from pyomo_ppr.maths.polynomial import Array
from pyomo_ppr.model.box import Box
from pyomo_ppr.model.model import Model


def close_chains(model: Model, box: Box, used: Array) -> Box:
    """Return the box with each infinite side replaced that the rows, taken as linear, can bound.

    ``box`` covers the terms too. The rows that gave a bound are marked in ``used``.
    """
    width, count = model.width, model.matrix.shape[0]
    caps = np.concatenate([box.upper, -box.lower])  # on each column, then on its negative
    signed = sparse.vstack([model.matrix, -model.matrix]).tocsr()
    limits = np.concatenate([model.row_upper, -model.row_lower])
    # Row r says Σ sizes·v <= limits[r], where each v is at least -caps[floors].
    floors, sizes = signed.indices + width * (signed.data > 0), np.abs(signed.data)
    rows = np.arange(2 * count).repeat(np.diff(signed.indptr))
    waiting = np.flatnonzero(np.isinf(caps[floors]) & np.isfinite(limits[rows]))
    missing = np.bincount(rows[waiting], minlength=2 * count)
    blocked: dict[int, list[int]] = {}
    for floor, row in zip(floors[waiting].tolist(), rows[waiting].tolist(), strict=True):
        blocked.setdefault(floor, []).append(row)
    opposite = (floors + width) % (2 * width)
    useful = np.bincount(rows, np.isinf(caps[opposite]), 2 * count) > 0
    ready = np.flatnonzero((missing <= 1) & np.isfinite(limits) & useful).tolist()
    while ready:
        row = ready.pop()
        entries = slice(signed.indptr[row], signed.indptr[row + 1])
        least = -sizes[entries] * caps[floors[entries]]
        is_open = np.isinf(least)
        least[is_open] = 0.0
        magnitude = np.abs(least).sum() + abs(limits[row])
        slack = max(limits[row] - least.sum(), -math.inf if is_open.any() else 0.0)
        implied = (slack + rounding.error(magnitude, len(least)) + least) / sizes[entries]
        gains = np.isinf(caps[opposite[entries]]) & (is_open == is_open.any())
        gains &= np.isfinite(implied)
        for cap, level in zip(opposite[entries][gains].tolist(), implied[gains], strict=True):
            caps[cap], used[row % count] = level, True
            for other in blocked.pop(cap, ()):
                missing[other] -= 1
                if missing[other] <= 1:
                    ready.append(other)
    return Box(-caps[width:], caps[:width])
