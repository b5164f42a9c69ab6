"""Ranges through terms: from the factors to the term, and back. Call with NumPy's warnings off."""

from __future__ import annotations

import numpy as np

from pyomo_ppr.maths import rounding
from pyomo_ppr.maths.duality import lower_sum
from pyomo_ppr.maths.polynomial import Array
from pyomo_ppr.model.box import Box
from pyomo_ppr.model.model import Model
from pyomo_ppr.model.terms import Block, TermTable

Ranges = tuple[Array, Array]

HUGE = 1e150  # no bound is taken beyond this, so that products of two cannot overflow
_TINY = 1e-75  # a power is widened to zero or to this, so that products cannot underflow
_FEW_FACTORS = 8  # up to here, multiplying one by one takes the fewest calls
_ROOT_STEPS = 400  # the exponent 1/k is rounded, and the base's logarithm magnifies that


def term_ranges(model: Model, box: Box) -> Box:
    """Return the box of the variables followed by each term's range on it."""
    with np.errstate(all="ignore"):
        low, high = forward(model.table, box)
    n = model.n
    return Box(np.concatenate([box.lower[:n], low]), np.concatenate([box.upper[:n], high]))


def objective_floor(model: Model, box: Box) -> float:
    """Return the sum of the least values of the objective's terms, on a box that has them all."""
    costly = np.flatnonzero(model.cost)
    least = np.minimum(
        model.cost[costly] * box.lower[costly], model.cost[costly] * box.upper[costly]
    )
    return lower_sum(np.append(least, model.constant))


def forward(table: TermTable, box: Box) -> Ranges:
    """Return the range of each term."""
    lower, upper, lows, highs = table.padded(box.lower), table.padded(box.upper), [], []
    for _, bases, powers in table.blocks:
        ends = lower[bases.T], upper[bases.T]
        low, high = _product(ends if table.multilinear else _powers(*ends, powers.T))
        steps = 2 * bases.shape[1]
        lows.append(np.minimum(rounding.down(low, steps), HUGE))
        highs.append(np.maximum(rounding.up(high, steps), -HUGE))
    return table.joined(lows), table.joined(highs)


def backward(table: TermTable, box: Box, terms: Array) -> tuple[Array, Array, Array]:
    """Return the factors of some terms, and bounds on them from the terms' own in ``box``."""
    if len(table.blocks) == 1:
        _, bases, powers = table.blocks[0]
        return _backward(table, box, Block(terms, bases[terms], powers[terms]))
    blocks = (table.block(np.intersect1d(terms, block.terms)) for block in table.blocks)
    found = [_backward(table, box, block) for block in blocks]
    factors, low, high = map(np.concatenate, zip(*found, strict=True))
    return factors, low, high


def _backward(table: TermTable, box: Box, block: Block) -> tuple[Array, Array, Array]:
    columns, bases, powers = table.n + block.terms, block.bases.T, block.powers.T
    lower, upper = table.padded(box.lower)[bases], table.padded(box.upper)[bases]
    others = _others((lower, upper) if table.multilinear else _powers(lower, upper, powers))
    low, high = _quotient((box.lower[columns], box.upper[columns]), others)
    low, high = rounding.down(low, 2 * len(bases)), rounding.up(high, 2 * len(bases))
    if not table.multilinear:
        low, high = _roots(low, high, powers, lower, upper)
    real = bases < table.n
    return bases[real], low[real], high[real]


def _powers(lower: Array, upper: Array, powers: Array) -> Ranges:
    at_lower, at_upper = lower**powers, upper**powers
    even = powers % 2 == 0
    low = np.where(even & (lower < 0) & (upper > 0), 0.0, np.minimum(at_lower, at_upper))
    high = np.maximum(at_lower, at_upper)
    falls_below, rises_above = (lower < 0) & ~even, (upper > 0) | even & (lower < 0)
    return _kept_in_range(low, high, falls_below, rises_above)


def _kept_in_range(low: Array, high: Array, falls_below: Array, rises_above: Array) -> Ranges:
    """Widen ranges so that a product of two neither underflows nor overflows."""
    low = np.where(np.abs(low) < _TINY, -_TINY * falls_below, np.minimum(low, HUGE))
    high = np.where(np.abs(high) < _TINY, _TINY * rises_above, np.maximum(high, -HUGE))
    return low, high


def _product(factors: Ranges) -> Ranges:
    """Multiply the rows of ranges."""
    low, high = factors
    if len(low) > _FEW_FACTORS:
        low, high = _running_products(factors)
        return low[-1], high[-1]
    result = low[0], high[0]
    for factor in zip(low[1:], high[1:], strict=True):
        result = _times(result, factor)
    return result


def _others(factors: Ranges) -> Ranges:
    """Return, for each row of ranges, the product of all the other rows."""
    low, high = factors
    depth, others = len(low), (np.ones_like(low), np.ones_like(high))
    if depth > _FEW_FACTORS:
        after = np.ones_like(low), np.ones_like(high)
        others[0][1:], others[1][1:] = _running_products((low[:-1], high[:-1]))
        after[0][-2::-1], after[1][-2::-1] = _running_products((low[:0:-1], high[:0:-1]))
        return _times(others, after)
    for step in range(1, depth):
        turned = (np.arange(depth) + step) % depth
        other = low[turned], high[turned]
        others = other if step == 1 else _times(others, other)
    return others


def _running_products(factors: Ranges) -> Ranges:
    """Return the product of the rows up to each, in steps that double."""
    low, high = (ends.copy() for ends in factors)
    for step in 2 ** np.arange((len(low) - 1).bit_length()):
        later, earlier = (low[step:], high[step:]), (low[:-step], high[:-step])
        # So many factors can underflow, where a product of their signs cannot.
        signs = _times(*((np.sign(a), np.sign(b)) for a, b in (later, earlier)))
        low[step:], high[step:] = _kept_in_range(
            *_times(later, earlier), signs[0] < 0, signs[1] > 0
        )
    return low, high


def _times(a: Ranges, b: Ranges) -> Ranges:
    corners = np.array([a[0] * b[0], a[0] * b[1], a[1] * b[0], a[1] * b[1]])
    corners[np.isnan(corners)] = 0.0  # 0·inf
    return corners.min(axis=0), corners.max(axis=0)


def _quotient(product: Ranges, other: Ranges) -> Ranges:
    """Return a range of x, given those of x·y and of y."""
    low, high = other
    inverse = np.where(high == 0, -np.inf, 1 / high), np.where(low == 0, np.inf, 1 / low)
    lower, upper = _times(product, inverse)
    both_vanish = (low <= 0) & (high >= 0) & (product[0] <= 0) & (product[1] >= 0)
    free = both_vanish | ((low < 0) & (high > 0))
    return np.where(free, -np.inf, lower), np.where(free, np.inf, upper)


def _roots(low: Array, high: Array, powers: Array, lower: Array, upper: Array) -> Ranges:
    """Return the range of x in [lower, upper], given the range of x**power."""
    steps = np.where(powers > 2, _ROOT_STEPS, 1)
    low = rounding.down(np.sign(low) * np.abs(low) ** (1 / powers), steps)
    high = rounding.up(np.sign(high) * np.abs(high) ** (1 / powers), steps)
    even = powers % 2 == 0
    inner, outer = np.maximum(low, 0.0), np.maximum(high, 0.0)
    hole = inner * (1 - 1e-7)  # a side that misses by less may hold a point within tolerance
    return (
        np.where(even, np.where(lower > -hole, inner, -outer), low),
        np.where(even, np.where(upper < hole, -inner, outer), high),
    )
