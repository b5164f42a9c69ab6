"""Random models in a few integers, with every point's value."""

import itertools
import math
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo
from pyomo.gdp import Disjunction

KINDS = ["binary", "general", "dense", "functions", "disjunctions", "whole"]


class Enumerated(NamedTuple):
    """``points`` are the feasible ones, best first."""

    m: Any
    points: np.ndarray
    values: np.ndarray

    def pairs(self, rank=0):
        """Return a point as (variable, value) pairs, with its Disjuncts."""
        x = self.points[rank].tolist()
        pairs = list(zip(self.m.x.values(), x, strict=True))
        for choice in self.m.component_data_objects(Disjunction):
            low = x[choice.index()] <= self.m.x[0].lb
            flags = [disjunct.binary_indicator_var for disjunct in choice.disjuncts]
            pairs += zip(flags, (int(low), int(not low)), strict=True)
        return pairs

    def start_at(self, rank):
        """A start that is nearly optimal lets the cutoff narrow the box as far as it ever does."""
        for var, value in self.pairs(rank):
            var.value = value


def draw(kind, seed):
    rng = np.random.default_rng([KINDS.index(kind), seed])
    n, low, high = (9, 0, 1) if kind in ("binary", "dense") else (5, -1 - seed % 2, 3)
    weights = rng.uniform(-1, 5, (2, n))
    costs = {(v,): -weights[:, v].sum() - 2 * rng.normal() for v in range(n)}
    terms = [(0, 1), (2, 3)] if high == 1 else [(0, 1), (2, 3), (1, 4), (2, 2), (0, 3, 4)]
    if kind == "dense":
        terms = [term for k in (2, 3) for term in itertools.combinations(range(n), k)]
    costs |= {term: rng.normal() for term in terms}
    if kind == "whole":
        costs = {term: round(c) or 1 for term, c in costs.items()}
    room, weights = (weights.sum(axis=1) * 0.45 * high).tolist(), weights.tolist()

    def objective(x, library):
        total = sum(c * math.prod(x[v] for v in term) for term, c in costs.items())
        if kind == "functions":
            total += 3 * library.sin(x[0] + 2 * x[1]) + library.exp(x[2] / 2) - 5 / (x[3] + 3)
        return total

    def rows(x):
        return [sum(a * x[v] for v, a in enumerate(weights[k])) <= room[k] for k in range(2)]

    def cases(x, k):
        return [
            [x[k] <= low, x[k + 1] + x[k + 2] <= 3],
            [x[k] >= low + 1, x[k] * x[k + 1] <= 2 + x[4]],
        ]

    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(n), domain=pyo.Integers, bounds=(low, high))
    m.c = pyo.Constraint(range(2), rule=lambda m, k: rows(m.x)[k])
    m.obj = pyo.Objective(expr=objective(m.x, pyo))
    x = np.array(list(itertools.product(range(low, high + 1), repeat=n))).T
    conditions = rows(x)
    if kind == "disjunctions":
        m.d = Disjunction(range(2), rule=lambda m, k: cases(m.x, k))
        conditions += [np.all(cases(x, k), axis=1).any(axis=0) for k in range(2)]
    x = x[:, np.all(conditions, axis=0)]
    values = objective(x, np)
    order = np.argsort(values, kind="stable")
    return Enumerated(m, x.T[order], values[order])
