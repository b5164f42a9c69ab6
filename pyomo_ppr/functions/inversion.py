"""The preimage of a range, piece by piece."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from pyomo_ppr.maths.polynomial import Array

if TYPE_CHECKING:
    from pyomo_ppr.functions.base import Function, Pair

# An inverse by formula is moved out by this share of itself, which covers the rounding of 1/p in
# y**(1/p) at any y.
OUTWARD = 2e-13
# A search looks at this many points at once, since a call to NumPy costs more than its points.
SECTIONS = 128
# Four rounds fix 28 bits. An interval that spans every magnitude spends 12 on the exponent.
ROUNDS = 4

_SHARES = np.arange(SECTIONS + 1) / SECTIONS
_SIGN_BIT = np.int64(-(2**63))


def preimage(f: Function, lower: Array, upper: Array, low: Array, high: Array) -> Pair:
    """Return the hull of the points of intervals within the domain that f takes to [low, high]."""
    pieces = f.pieces
    count = len(pieces.trends)
    if count == 1:
        return _on_piece(f, np.full(len(low), pieces.trends[0]), lower, upper, low, high)
    a = np.maximum(lower[:, None], pieces.edges[:-1])
    b = np.minimum(upper[:, None], pieces.edges[1:])
    row, piece = met = np.nonzero(a <= b)
    starts, stops = np.full(a.shape, np.inf), np.full(a.shape, -np.inf)
    found = _on_piece(f, pieces.trends[piece], a[met], b[met], low[row], high[row])
    starts[met], stops[met] = found
    return starts.min(axis=1), stops.max(axis=1)


def _on_piece(f: Function, trend: Array, a: Array, b: Array, low: Array, high: Array) -> Pair:
    left, right = f.ends(a, b)
    left_error, right_error = f.error(a, left), f.error(b, right)
    if not trend.all():
        sag = np.where(trend == 0, f.sag(a, b), 0.0)
        left_error, right_error = left_error + sag, right_error + sag
    left_under, left_over = left + left_error < low, left - left_error > high
    right_under, right_over = right + right_error < low, right - right_error > high
    empty = (a > b) | (low > high) | (left_under & right_under) | (left_over & right_over)
    for point in f.undefined:
        empty |= (a == point) & (b == point)
    movable = ~empty & (trend != 0)
    start = _moved(f, movable & (left_under | left_over), left_under, a, b, low, high)
    stop = _moved(f, movable & (right_under | right_over), right_under, b, a, low, high)
    start[empty], stop[empty] = np.inf, -np.inf
    return start, stop


def _moved(
    f: Function, outside: Array, under: Array, end: Array, other: Array, low: Array, high: Array
) -> Array:
    """Return ends, of which those with values outside the range have moved towards the other."""
    moved = end.copy()
    if not outside.any():
        return moved
    end, other, under = end[outside], other[outside], under[outside]
    sign, target = np.where(under, 1.0, -1.0), np.where(under, low[outside], high[outside])
    lower, upper = np.minimum(end, other), np.maximum(end, other)
    # Aim short of the target, so that the check passes whatever the rounding.
    aim = target - 3 * sign * f.error(np.full(len(target), f.root), target)
    x = f.inverse(aim, lower, upper)
    x = np.where(x == f.root, x, x + np.copysign(OUTWARD * x, end - other))
    x = np.minimum(np.maximum(x, lower), upper)
    unproven = ~_short_of(f, x, sign, target)
    if unproven.any():
        x[unproven] = _search(f, end[unproven], other[unproven], sign[unproven], target[unproven])
    moved[outside] = x
    return moved


def _short_of(f: Function, x: Array, sign: Array, target: Array) -> Array:
    """Return whether sign · f(x) is proven to be at most sign · target."""
    y = f.value(x)
    short = sign * y + f.error(x, y) <= sign * target
    for point in f.undefined:
        short &= x != point
    return short


def _search(f: Function, end: Array, other: Array, sign: Array, target: Array) -> Array:
    """Return the furthest point found from ``end`` that is still short of the target.

    It cuts the floats in between evenly by rank, so that it is as good at any scale.
    """
    rows = np.arange(len(end))
    sign, target = np.repeat(sign, SECTIONS + 1), np.repeat(target, SECTIONS + 1)
    near, far = _ranks(end), _ranks(other)
    for _ in range(ROUNDS):
        half = ((far // 2 - near // 2)[:, None] * _SHARES).astype(np.int64)
        ranks = near[:, None] + half + half
        ranks = np.clip(ranks, np.minimum(near, far)[:, None], np.maximum(near, far)[:, None])
        ranks[:, -1] = far
        short = _short_of(f, _floats(ranks).ravel(), sign, target).reshape(ranks.shape)
        short[:, 0] = True
        last = SECTIONS - short[:, ::-1].argmax(axis=1)
        near, far = ranks[rows, last], ranks[rows, np.minimum(last + 1, SECTIONS)]
    return _floats(near)


def _ranks(x: Array) -> Array:
    """Return integers that are in the order of the floats, with neighbours one apart."""
    bits = x.view(np.int64)
    return np.where(bits < 0, _SIGN_BIT - bits, bits)


def _floats(ranks: Array) -> Array:
    return np.where(ranks < 0, _SIGN_BIT - ranks, ranks).view(np.float64)
