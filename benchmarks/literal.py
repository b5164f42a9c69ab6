"""The paper's formulations, row for row in plain Pyomo: the baselines, with no code of ours.

They take a multilinear instance (see ``examples/instances.py``) and equal partitions.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable
from typing import Any

import pyomo.environ as pyo

from examples.instances import Instance


def ppr(instance: Instance, partitions: int) -> pyo.ConcreteModel:
    """Section 2: a weight for each vertex of a term, and a binary for each interval."""

    def choose_intervals(m: Any) -> None:
        m.y = pyo.Var(m.x.index_set(), range(partitions), domain=pyo.Binary)
        m.one = pyo.Constraint(m.x.index_set(), rule=lambda m, i: sum(m.y[i, :]) == 1)

    def adjacency(m: Any, term: Any, factors: tuple[int, ...]) -> None:
        for place, i in enumerate(factors):
            for k in range(partitions + 1):
                on_slice = sum(term.weight[s] for s in term.vertices if s[place] == k)
                term.rows.add(on_slice <= sum(m.y[i, j] for j in (k - 1, k) if (i, j) in m.y))

    return _build(instance, partitions, choose_intervals, adjacency)


def binary_per_edge(instance: Instance, partitions: int) -> pyo.ConcreteModel:
    """Section 4, on the whole grid: a binary for each edge, whose ends alone may have weight."""

    def one_edge(m: Any, term: Any, factors: tuple[int, ...]) -> None:
        edges = [
            (s, (*s[:place], s[place] + 1, *s[place + 1 :]))
            for s in term.vertices
            for place in range(len(factors))
            if s[place] < partitions
        ]
        term.z = pyo.Var(range(len(edges)), domain=pyo.Binary)
        term.rows.add(sum(term.z.values()) == 1)
        incident: dict[tuple[int, ...], list[Any]] = {s: [] for s in term.vertices}
        for z, ends in zip(term.z.values(), edges, strict=True):
            for s in ends:
                incident[s].append(z)
        for s in term.vertices:
            term.rows.add(term.weight[s] <= sum(incident[s]))

    return _build(instance, partitions, lambda m: None, one_edge)


def _build(
    instance: Instance,
    partitions: int,
    prepare: Callable[[Any], None],
    restrict: Callable[[Any, Any, tuple[int, ...]], None],
) -> pyo.ConcreteModel:
    bounds = [(v["lb"], v["ub"]) for v in instance["variables"]]
    grid = [[a + (b - a) * k / partitions for k in range(partitions + 1)] for a, b in bounds]
    polynomials = [instance["objective"], *(row["terms"] for row in instance["constraints"])]
    products = list({tuple(f): None for p in polynomials for _, f in p if len(f) > 1})
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(len(bounds)), bounds=lambda _, i: bounds[i])
    prepare(m)
    m.term = pyo.Block(range(len(products)))
    for term, factors in zip(m.term.values(), products, strict=True):
        corners = itertools.product(range(partitions + 1), repeat=len(factors))
        term.vertices = pyo.Set(initialize=list(corners))
        term.weight = pyo.Var(term.vertices, domain=pyo.NonNegativeReals)
        term.w = pyo.Var()
        term.rows = pyo.ConstraintList()
        term.rows.add(sum(term.weight[s] for s in term.vertices) == 1)
        for place, i in enumerate(factors):
            term.rows.add(m.x[i] == sum(grid[i][s[place]] * term.weight[s] for s in term.vertices))
        term.rows.add(
            term.w
            == sum(
                math.prod(grid[i][k] for i, k in zip(factors, s, strict=True)) * term.weight[s]
                for s in term.vertices
            )
        )
        restrict(m, term, factors)

    value = {(): 1, **{(i,): x for i, x in m.x.items()}}
    value |= {factors: term.w for factors, term in zip(products, m.term.values(), strict=True)}
    objective, *bodies = (sum(c * value[tuple(f)] for c, f in p) for p in polynomials)
    m.rows = pyo.ConstraintList()
    for row, body in zip(instance["constraints"], bodies, strict=True):
        m.rows.add((row["lb"], body, row["ub"]))
    m.objective = pyo.Objective(expr=objective, sense=1 if instance["sense"] == "min" else -1)
    return m
