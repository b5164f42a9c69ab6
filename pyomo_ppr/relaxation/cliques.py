"""The matrices of products that a model has, on the cliques of a chordal completion of its graph.

If each clique's matrix is semidefinite, they can be completed to one that is (Grone et al., 1984).
So these small matrices bound as well as the one of all the variables would.
"""

from __future__ import annotations

import cmath
import itertools
from collections import defaultdict

import numpy as np

from pyomo_ppr import parameters
from pyomo_ppr.maths import chordal, rounding
from pyomo_ppr.maths.chordal import Clique, Edge
from pyomo_ppr.maths.clock import Clock
from pyomo_ppr.maths.polynomial import Array, Monomial, Row
from pyomo_ppr.maths.rows import Rows
from pyomo_ppr.maths.semidefinite import ONE, Matrices
from pyomo_ppr.model.disjunctions import GLOBAL
from pyomo_ppr.model.model import Model
from pyomo_ppr.presolve.phasors import Line, find_lines, product, waves_of

_SHIFT_STEPS = 8  # roundings in the cosine or the sine of a shift of at most π


class Cliques:
    """It is false if the model has none.

    Attributes:
        real: The variables x of each matrix (1, x)·(1, x)ᵀ.
    """

    def __init__(self, model: Model, clock: Clock) -> None:
        self.real = _real_cliques(model, clock)
        self._waves = waves_of(model)
        lines = find_lines(model, clock)
        lines = [
            line for line in lines if all((f, line.angle) in self._waves for f in ("cos", "sin"))
        ]
        self._networks = [{line[:2]: line._replace(sign=1)} for line in lines if not line.sign]
        between: dict[Edge, Line] = {}
        self._parallel: list[tuple[Line, Line]] = []
        for line in lines:
            if line.sign and between.setdefault(line[:2], line) is not line:
                self._parallel.append((between[line[:2]], line))
        alone = set()
        for clique in chordal.completion(between, parameters.LARGEST_CLIQUE // 2, clock):
            edges = [edge for edge in chordal.edges_of(clique) if edge in between]
            if len(edges) == len(chordal.edges_of(clique)):
                self._networks.append({edge: between[edge] for edge in edges})
            else:
                alone.update(edges)  # presolve has not added the missing lines
        self._networks += [{edge: between[edge]} for edge in sorted(alone)]
        self._lines = lines

    def __bool__(self) -> bool:
        return bool(self.real or self._networks)

    def missing_products(self, model: Model) -> list[Row]:
        """Return rows with no sides, which give the model a column for each entry that it lacks."""
        terms: list[Monomial] = [edge for clique in self.real for edge in chordal.edges_of(clique)]
        for line in self._lines:
            terms += [*self._parts(line), *(product(v, v) for v in line[:2] if v != ONE)]
        return [Row({term: 1.0}) for term in dict.fromkeys(terms) if term not in model.column]

    def _parts(self, line: Line) -> list[Monomial]:
        return [product(*line[:2], self._waves[name, line.angle]) for name in ("cos", "sin")]

    def complex_matrices(self, model: Model, sizes: Array) -> list[Matrices]:
        """Return the matrices V·V* of phasors, given the largest magnitude of each column."""
        by_order = defaultdict(list)
        for network in self._networks:
            ends = sorted({v for edge in network for v in edge})
            slots = [(ONE if v == ONE else model.column[v, v], 1.0 + 0j) for v in ends]
            for edge in itertools.combinations(ends, 2):
                slots += self._slots(model, network[edge])
            by_order[len(ends)].append(slots)
        stacks = []
        for order, own in sorted(by_order.items()):
            above = np.repeat(np.triu_indices(order, 1), 2, axis=1)
            first, second = np.hstack([np.diag_indices(order), above])
            columns = np.array([[column for column, _ in slots] for slots in own])
            weights = np.array([[weight for _, weight in slots] for slots in own])
            stacks.append(Matrices(first, second, columns, weights, np.append(sizes, 1.0)[columns]))
        return stacks

    def _slots(self, model: Model, line: Line) -> list[tuple[int, complex]]:
        """Return V[first]·conj(V[second]) as the weights of a line's two columns."""
        turn = cmath.exp(-1j * line.sign * line.shift)
        cosine, sine = (model.column[term] for term in self._parts(line))
        return [(cosine, turn), (sine, 1j * line.sign * turn)]

    def parallel_rows(self, model: Model, sizes: Array) -> Rows:
        """Return the equations by which two lines between the same ends have the same product."""
        rows = []
        for one, other in self._parallel:
            columns, weights = zip(
                *self._slots(model, one), *self._slots(model, other), strict=True
            )
            slack = rounding.error(sizes[list(columns)].sum(), _SHIFT_STEPS)
            difference = np.array(weights) * [1, 1, -1, -1]
            rows += [(columns, part, -slack, slack) for part in (difference.real, difference.imag)]
        listed = Rows.listed(rows)
        return listed.select_entries(listed.values != 0)


def real_matrices(model: Model, cliques: list[Clique]) -> list[Matrices]:
    """Return the matrices (1, x)·(1, x)ᵀ, in stacks of one size. The first slots are 1 and x."""
    by_order = defaultdict(list)
    for clique in cliques:
        pairs = itertools.combinations_with_replacement((ONE, *sorted(clique)), 2)
        by_order[len(clique) + 1].append([model.column.get(product(*pair), ONE) for pair in pairs])
    stacks = []
    for order, columns in sorted(by_order.items()):
        first, second = np.triu_indices(order)
        stacks.append(Matrices(first, second, np.array(columns), np.ones(np.shape(columns))))
    return stacks


def _real_cliques(model: Model, clock: Clock) -> list[Clique]:
    """Only variables that have a square count: a diagonal that no row limits cuts nothing off."""
    pairs = [term for term in model.terms if len(term) == 2]
    squared = {x for x, y in pairs if x == y and model.owner[x] == GLOBAL}
    edges = [(x, y) for x, y in pairs if x != y and x in squared and y in squared]
    # The two parts of a voltage have the same neighbours, and belong in one clique.
    alike = defaultdict(list)
    for v, near in chordal.neighbours_of(edges).items():
        alike[frozenset(near)].append(v)
    twins = [(own[0], own[1]) for own in alike.values() if len(own) == 2]
    cliques = chordal.completion([*edges, *twins], parameters.LARGEST_CLIQUE, clock)
    products = {edge for clique in cliques for edge in chordal.edges_of(clique)}
    if len(products) > parameters.MOST_CLIQUE_FILL * len(edges) + parameters.SPARE_RLT_PRODUCTS:
        return []
    return cliques
