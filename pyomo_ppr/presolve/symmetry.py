"""Of the points that differ only by swapping like units, keep the lexicographically largest.

If a permutation g of the variables maps the model onto itself, that point has x >= g(x) in any
one fixed order of the variables. The first pairs that g moves give rows.
"""

from __future__ import annotations

import contextlib
import math
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np

from pyomo_ppr import parameters
from pyomo_ppr.maths import polynomial
from pyomo_ppr.maths.clock import Clock, OutOfTimeError
from pyomo_ppr.maths.polynomial import Array, Polynomial, Row
from pyomo_ppr.maths.rows import Rows
from pyomo_ppr.model.auxiliaries import Auxiliary
from pyomo_ppr.model.disjunctions import GLOBAL
from pyomo_ppr.model.model import Model
from pyomo_ppr.presolve.automorphisms import Graph, fingerprint
from pyomo_ppr.presolve.draft import Reduction, exact, with_constant_moved

_CHECK_WORK_PER_ENTRY = 2
_SKEW_DIGITS = 9  # so that the order in which a row is summed does not decide its sign


@dataclass(frozen=True)
class Ordering(Reduction):
    """``after`` has only the points that no permutation of ``symmetries`` raises in ``order``."""

    order: Array
    symmetries: Sequence[Array]

    def forth(self, x: Array) -> Array:
        x = np.where(self.before.integer, np.round(x), x)
        while True:
            best = max([x, *(x[g] for g in self.symmetries)], key=lambda y: y[self.order].tolist())
            if best is x:
                return x
            x = best


def break_symmetries(model: Model, clock: Clock) -> Reduction | None:
    """Add rows that only one of several equivalent points satisfies."""
    order, found = _order(model), []
    if len(order) < 2:
        return None
    work = parameters.SYMMETRY_WORK + parameters.SYMMETRY_WORK_PER_ENTRY * model.matrix.nnz
    with contextlib.suppress(OutOfTimeError):
        for symmetry in _symmetries(model, order, clock.allot(work, parameters.PROBING_TIME_SHARE)):
            found.append(symmetry)
    if not found:
        return None
    binary = model.integer & (model.box.lower == 0) & (model.box.upper == 1)
    rows = [row for g in found for row in _ordering_rows(model, order, g, binary)]
    after = replace(model, rows=[*model.rows, *rows])
    return Ordering(model, after, np.arange(model.n), {}, order, found)


def _order(model: Model) -> Array:
    """Return the variables that the search splits: integers first, and then the most used."""
    table, curves = model.table, [c.arguments for c in model.curves]
    uses = np.concatenate([model.matrix.indices, table.variables, *curves])
    counts = np.bincount(uses, minlength=model.width)[: model.n]
    split = model.integer.copy()
    split[model.copies.root[model.factors]] = True
    own = np.flatnonzero(split & ~model.is_auxiliary & (model.box.widths > 0) & (counts > 0))
    return own[np.lexsort((-counts[own], ~model.integer[own]))]


def _symmetries(model: Model, order: Array, clock: Clock) -> Iterator[Array]:
    """Yield maps from the first variable to its likes, then from the next with that one held."""
    graph, colours = _graph(model, clock)
    colours = graph.refined(colours)
    while True:
        _, cell, sizes = np.unique(colours[order], return_inverse=True, return_counts=True)
        shared = np.flatnonzero(sizes[cell] > 1)
        if not len(shared):
            return
        leader, *likes = order[cell == cell[shared[0]]].tolist()
        held = graph.singled_out(colours, leader)
        for like in likes:
            image = graph.matching(held, graph.singled_out(colours, like))
            if image is not None and is_symmetry(model, image[: model.n], clock):
                yield image[: model.n]
        colours = held


def _graph(model: Model, clock: Clock) -> tuple[Graph, Array]:
    """Return a graph of the columns and then the rows, with their first colours."""
    n, table, copies = model.n, model.table, model.copies
    local = np.flatnonzero(model.owner != GLOBAL)
    entries, lower, upper = _scaled_rows(model)
    kinds = [
        (model.width + model.row_of_entry, model.matrix.indices, entries),
        (n + table.term_of, table.variables, table.exponents),
        (local, model.owner[local], 0 * local),
        (copies.local, copies.source[copies.family], 0 * copies.local),
        *((results, arguments, 0 * results) for _, arguments, results in model.curves),
    ]
    tails, heads, numbers = map(np.concatenate, zip(*kinds, strict=True))
    kind = np.repeat(np.arange(len(kinds)), [len(own) for own, _, _ in kinds])
    colours = [
        fingerprint(model.cost[:n], *model.box, model.integer, model.is_auxiliary),
        fingerprint(model.cost[n:]),
        fingerprint(lower, upper),
    ]
    return Graph(tails, heads, fingerprint(kind, numbers), clock), np.concatenate(colours)


def _scaled_rows(model: Model) -> tuple[Array, Array, Array]:
    """Return the entries and the sides, in a form that is the same for multiples of a row."""
    row, count = model.row_of_entry, len(model.all_rows)
    rows = Rows.of(model.matrix, model.row_lower, model.row_upper)
    largest = rows.largest(np.abs(model.matrix.data))
    largest = np.where(largest > 0, largest, 1.0)
    entries, lower, upper = rows.values / largest[row], rows.lower / largest, rows.upper / largest
    # The sides choose between a row and its negative, or else the entries do, if they can.
    skew = np.round(np.bincount(row, entries**3, count), _SKEW_DIGITS)
    sign = np.where(lower == -upper, np.sign(skew), np.where(lower > -upper, 1.0, -1.0))
    entries = np.where(sign[row] == 0, np.abs(entries), sign[row] * entries)
    return entries, np.where(sign < 0, -upper, lower), np.where(sign < 0, -lower, upper)


def is_symmetry(model: Model, image: Array, clock: Clock) -> bool:
    """Return whether renaming each variable to its image gives exactly the same model."""
    if not np.array_equal(np.sort(image), np.arange(model.n)):
        return False
    place = np.append(image, GLOBAL)  # the last entry maps GLOBAL to itself
    rename = place.tolist().__getitem__
    if not all(
        np.array_equal(a, a[image]) for a in (*model.box, model.integer, model.is_auxiliary)
    ):
        return False
    if not np.array_equal(place[model.owner], model.owner[image]):
        return False
    moved = image != np.arange(model.n)
    touched = np.append(moved, model.table.any(moved))[model.matrix.indices]
    rows = [model.rows[k] for k in set(model.row_of_entry[touched].tolist()) if k < len(model.rows)]
    clock.charge(
        _CHECK_WORK_PER_ENTRY * (touched.sum() + len(model.auxiliaries) + len(model.objective))
    )
    choices = {(frozenset(own), *rest) for own, *rest in model.disjunctions}
    return (
        _key(polynomial.renamed(model.objective, rename)) == _key(model.objective)
        and _are_same_rows(rows, [Row(polynomial.renamed(p, rename), *s) for p, *s in rows])
        and all(
            _auxiliary_key(auxiliary.renamed(rename))
            == _auxiliary_key(model.auxiliaries[rename(symbol)])
            for symbol, auxiliary in model.auxiliaries.items()
        )
        and all(
            (frozenset(map(rename, indicators)), exclusive, rename(parent)) in choices
            for indicators, exclusive, parent in model.disjunctions
        )
    )


def _are_same_rows(rows: Sequence[Row], others: Sequence[Row]) -> bool:
    """Return whether each row of either list is a multiple of one in the other."""
    left, right = ({(_key(r.polynomial), *r[1:]): r for r in own} for own in (rows, others))
    # Exact division is slow, so it is kept for the rows that have no plain match.
    unmatched = [row for key, row in left.items() if key not in right]
    spare = [row for key, row in right.items() if key not in left]
    return set(map(_monic_key, unmatched)) == set(map(_monic_key, spare))


def _monic_key(row: Row) -> Hashable:
    p, *sides = with_constant_moved(row)
    pivot = Fraction(p[min(m for m, c in p.items() if c)]) if any(p.values()) else Fraction(1)
    ends = (exact(side) / pivot if abs(side) < math.inf else side * pivot for side in sides)
    scaled = _key({monomial: exact(c) / pivot for monomial, c in p.items()})
    return scaled, tuple(ends)[:: 1 if pivot > 0 else -1]


def _key(p: Polynomial) -> Hashable:
    return frozenset(item for item in p.items() if item[1])


def _auxiliary_key(auxiliary: Auxiliary) -> Hashable:
    return type(auxiliary).__name__, auxiliary.curve(), *map(_key, auxiliary.polynomials)


def _ordering_rows(model: Model, order: Array, g: Array, binary: Array) -> Iterator[Row]:
    """Yield rows that x >= x[g] implies, as the two are compared in ``order``."""
    moved = order[g[order] != order].tolist()
    first, second = moved[0], int(g[moved[0]])
    if binary[first] and _exclude_each_other(model, first, second, binary):
        yield Row({(second,): 1.0}, 0.0, 0.0)
    else:
        yield Row({(first,): 1.0, (second,): -1.0}, 0.0, math.inf)
    pairs: list[tuple[int, int]] = []
    for v in moved:
        if not binary[v] or len(pairs) == parameters.ORDERED_PAIRS:
            break
        if (int(g[v]), v) not in pairs:  # that pair is equal wherever this one would decide
            pairs.append((v, int(g[v])))
    if len(pairs) > 1:
        digits: list[Polynomial] = [
            {(v,): 2.0**-k, (w,): -(2.0**-k)} for k, (v, w) in enumerate(pairs)
        ]
        yield Row(polynomial.canonical(polynomial.add(digits)), 0.0, math.inf)


def _exclude_each_other(model: Model, first: int, second: int, binary: Array) -> bool:
    """Return whether a sum of binaries that is at most 1 holds both."""
    matrix, row, count = model.matrix, model.row_of_entry, len(model.all_rows)
    counted = np.append(binary, np.zeros(len(model.terms), bool))[matrix.indices] & (
        matrix.data == 1
    )
    packing = (np.bincount(row, ~counted, count) == 0) & (model.row_upper == 1)
    both = np.bincount(row, np.isin(matrix.indices, [first, second]), count) == 2
    return bool((packing & both).any())
