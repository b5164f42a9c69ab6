"""The exact optimum of a piecewise relaxation of a multilinear model, without solving its MILP.

Once the binaries choose a cell of the grid, what remains is an LP: each term in its hull on that
cell. So the MILP's optimum is the least of these LPs, and the same LP on a box of cells bounds all
of them. A best-first search halves one variable's range of intervals at a time.
"""

from __future__ import annotations

import heapq
import itertools
import math
import time
from typing import Any, NamedTuple

import highspy
import numpy as np
from scipy import sparse

TOLERANCE = 1e-7  # a box whose bound is within this of the best cell holds no better one
DIVE_EVERY = 50


class Found(NamedTuple):
    """``bound`` is the MILP's optimum if the search ``finished``, and else a bound on it."""

    bound: float
    finished: bool
    boxes: int
    seconds: float


class BoxLp:
    """The relaxation on a box, as a minimisation. Its columns are x, the products, the weights.

    The recursive form multiplies factors from the left, in lexicographic order. Its auxiliaries
    are not partitioned, so they keep the range that they have on the whole box.
    """

    def __init__(self, instance: dict[str, Any], recursive: bool) -> None:
        self.lower, self.upper = np.array([[v["lb"], v["ub"]] for v in instance["variables"]]).T
        self.n, self.sign = len(self.lower), 1 if instance["sense"] == "min" else -1
        rows = [instance["objective"], *(row["terms"] for row in instance["constraints"])]
        column = {(i,): i for i in range(self.n)}
        factors: dict[int, list[int]] = {}
        for term in (tuple(sorted(term)) for row in rows for _, term in row):
            for length in range(2 if recursive else max(len(term), 2), len(term) + 1):
                product = term[:length]
                parts = [column[product[:-1]], product[-1]] if recursive else list(product)
                factors[column.setdefault(product, len(column))] = parts
        self._members = np.array([[i in term for i in range(self.n)] for term in column])
        ends = np.array([_range(self.lower[list(t)], self.upper[list(t)]) for t in column])
        self._least, self._most = ends.T
        dense = np.zeros((len(rows), len(column) + 1))
        for k, row in enumerate(rows):
            for c, term in row:
                dense[k, column[tuple(sorted(term))] if term else -1] += c
        self._cost, self._offset = self.sign * dense[0, :-1], self.sign * dense[0, -1]
        self._rows = dense[1:, :-1]
        sides = np.array([[row["lb"], row["ub"]] for row in instance["constraints"]], float)
        sides = sides.reshape(-1, 2) - dense[1:, -1:]
        self._sides = np.where(np.isnan(sides), [-np.inf, np.inf], sides)
        self._groups = [
            np.array([[w, *parts] for w, parts in factors.items() if len(parts) == size])
            for size in sorted({len(parts) for parts in factors.values()})
        ]
        self._highs = highspy.Highs()
        for option in (("output_flag", False), ("presolve", "off")):
            self._highs.setOptionValue(*option)
        self._highs.setOptionValue("simplex_scale_strategy", 0)
        self._highs.setOptionValue("simplex_dual_edge_weight_strategy", 1)

    def solve(self, lower: Any, upper: Any, basis: Any, cutoff: float) -> tuple[float, Any, Any]:
        """Return the bound, the error that each variable has a part in, and the basis."""
        highs, count = self._highs, len(self._cost)
        least, most = (
            np.append(lower, self._least[self.n :]),
            np.append(upper, self._most[self.n :]),
        )
        matrix, sides = self._matrix(least, most)
        weights = matrix.shape[1] - count
        highs.passModel(
            *(matrix.shape[1], matrix.shape[0], matrix.nnz, 1, 1, self._offset),
            np.append(self._cost, np.zeros(weights)),
            *(np.append(least, np.zeros(weights)), np.append(most, np.ones(weights))),
            *(sides[:, 0], sides[:, 1], matrix.indptr, matrix.indices, matrix.data),
            np.zeros(matrix.shape[1], np.int32),
        )
        if basis is not None:
            highs.setBasis(basis)
        highs.setOptionValue("objective_bound", cutoff)
        highs.run()
        status = highs.getModelStatus().name
        if status in ("kInfeasible", "kObjectiveBound"):
            return math.inf, None, None
        if status != "kOptimal":
            if basis is None:
                raise RuntimeError(f"HiGHS ended an LP with {status}.")
            return self.solve(lower, upper, None, cutoff)
        solution = highs.getSolution()
        z, duals = np.array(solution.col_value[:count]), solution.row_dual[: len(self._rows)]
        price = np.abs(self._cost - np.array(duals) @ self._rows)
        error = np.abs(z - np.where(self._members, z[: self.n], 1.0).prod(axis=1))
        return highs.getObjectiveValue(), (price * error) @ self._members, highs.getBasis()

    def _matrix(self, least: Any, most: Any) -> tuple[Any, Any]:
        """Return the model's rows, then McCormick's for pairs and weights for longer products."""
        row, column = np.nonzero(self._rows)
        entries, sides = [(row, column, self._rows[row, column])], [self._sides]
        height, width = self._rows.shape
        for group in self._groups:
            count, size = len(group), group.shape[1] - 1
            corners = np.array(list(itertools.product((False, True), repeat=size)))
            vertices = np.where(corners, most[group[:, None, 1:]], least[group[:, None, 1:]])
            if size == 2:
                # (x - a)(y - b) has a known sign at each corner (a, b).
                a, b = vertices[..., 0], vertices[..., 1]
                sign = np.where(corners[:, 0] == corners[:, 1], 1.0, -1.0)
                rows = height + np.arange(4 * count).reshape(count, 4, 1)
                values = sign[:, None] * np.stack([np.ones_like(a), -b, -a], axis=2)
                entries.append((rows, group[:, None, :], values))
                sides.append(np.column_stack([(-sign * a * b).ravel(), np.full(4 * count, np.inf)]))
            else:
                # The weights give the product and each factor, and add up to 1.
                rows = height + np.arange(count * (size + 2)).reshape(count, size + 2)
                weights = width + np.arange(count * len(corners)).reshape(count, -1, 1)
                product = vertices.prod(axis=2, keepdims=True)
                values = np.concatenate([product, vertices, np.ones_like(product)], axis=2)
                entries += [(rows[:, None, :], weights, values), (rows[:, :-1], group, -1.0)]
                sides.append(np.tile(np.eye(size + 2)[-1:].T, (count, 2)))
                width += weights.size
            height += rows.size
        flat = [[part.ravel() for part in np.broadcast_arrays(*entry)] for entry in entries]
        row, column, values = map(np.concatenate, zip(*flat, strict=True))
        return sparse.csc_matrix((values, (row, column)), (height, width)), np.vstack(sides)


def _range(lower: Any, upper: Any) -> tuple[float, float]:
    products = [math.prod(corner) for corner in itertools.product(*zip(lower, upper, strict=True))]
    return min(products), max(products)


def search(instance: dict[str, Any], partitions: int, recursive: bool, seconds: float) -> Found:
    """Return the optimum of PPR, or of the recursive relaxation, on equal intervals."""
    start, lp = time.process_time(), BoxLp(instance, recursive)
    step = (lp.upper - lp.lower) / partitions
    best, boxes, queue = math.inf, itertools.count(1), []

    def visit(first: Any, last: Any, basis: Any) -> Any:
        """Return a box's entry for the queue, unless it is a cell or holds no better one."""
        nonlocal best
        number, ends = next(boxes), (lp.lower + step * first, lp.lower + step * last)
        bound, errors, basis = lp.solve(*ends, basis, best - TOLERANCE)
        if (last - first == 1).all():
            best = min(best, bound)
        elif bound < best - TOLERANCE:
            return bound, number, first, last, errors, basis
        return None

    node, diving = visit(np.zeros(lp.n, int), np.full(lp.n, partitions), None), True
    while node and time.process_time() - start < seconds:
        _, number, first, last, errors, basis = node
        i = np.argmax(np.where(last - first > 1, errors, -1))
        cut, middle = np.arange(lp.n) == i, (first[i] + last[i]) // 2
        halves = (first, np.where(cut, middle, last)), (np.where(cut, middle, first), last)
        children = sorted(filter(None, (visit(*half, basis) for half in halves)))
        # A good cell's value stops most LPs early, so now and then a dive looks for one.
        diving = bool(children) and (diving or best == math.inf or number % DIVE_EVERY == 0)
        node = children.pop(0) if diving else None
        for child in children:
            heapq.heappush(queue, child)
        if node is None and queue and queue[0][0] < best - TOLERANCE:
            node = heapq.heappop(queue)
    bound = min(best, node[0], *(entry[0] for entry in queue[:1])) if node else best
    return Found(lp.sign * bound, node is None, next(boxes) - 1, time.process_time() - start)
