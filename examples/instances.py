"""Polynomial test instances: read them from JSON, generate them, turn them into models.

An instance is a dict::

    {"name": "example", "sense": "min", "optimum": -1.0,
     "variables": [{"name": "x", "lb": 0.0, "ub": None, "type": "continuous"}, ...],
     "objective": [[2.5, [0, 0, 1]], [-1.0, []]],
     "constraints": [{"terms": [[1.0, [0]]], "lb": None, "ub": 4.0}]}

A term is ``[coefficient, positions in variables]``. ``None`` is no bound, or an unknown
optimum. The other types are ``"binary"`` and ``"integer"``.
"""

from __future__ import annotations

import itertools
import json
import math
import random
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pyomo.environ as pyo

Instance = dict[str, Any]
Terms = list[list[Any]]

_DOMAINS = {"continuous": pyo.Reals, "binary": pyo.Binary, "integer": pyo.Integers}


def read_folder(folder: str | Path) -> list[Instance]:
    """Return the instances of a folder, in name order."""
    paths = sorted(Path(folder).glob("*.json"))
    if not paths:
        raise SystemExit(f"{folder} holds no .json instance")
    return [json.loads(path.read_text(encoding="utf-8-sig")) for path in paths]


def evaluate(terms: Terms, x: Any) -> Any:
    """Sum the terms at ``x``, which holds numbers or any modelling library's variables."""
    return sum(math.prod((x[i] for i in factors), start=c) for c, factors in terms)


def build_model(instance: Instance) -> pyo.ConcreteModel:
    """Return the instance as a Pyomo model with components ``x``, ``rows`` and ``objective``."""
    variables = instance["variables"]
    m = pyo.ConcreteModel(instance["name"])
    m.x = pyo.Var(
        range(len(variables)),
        domain=lambda _, i: _DOMAINS[variables[i]["type"]],
        bounds=lambda _, i: (variables[i]["lb"], variables[i]["ub"]),
    )
    m.rows = pyo.ConstraintList()
    for row in instance["constraints"]:
        body = evaluate(row["terms"], m.x)
        m.rows.add(body == row["lb"] if row["lb"] == row["ub"] else (row["lb"], body, row["ub"]))
    sense = pyo.minimize if instance["sense"] == "min" else pyo.maximize
    m.objective = pyo.Objective(expr=evaluate(instance["objective"], m.x), sense=sense)
    return m


def violation(instance: Instance, x: Sequence[float]) -> float:
    """Return the worst violation at ``x``; a row's is relative to its largest term, if above 1."""

    def outside(value: float, limits: dict[str, Any]) -> float:
        below = 0.0 if limits["lb"] is None else limits["lb"] - value
        return max(0.0, below, 0.0 if limits["ub"] is None else value - limits["ub"])

    worst = 0.0
    for value, variable in zip(x, instance["variables"], strict=True):
        fraction = 0.0 if variable["type"] == "continuous" else abs(value - round(value))
        worst = max(worst, outside(value, variable), fraction)
    for row in instance["constraints"]:
        values = [evaluate([term], x) for term in row["terms"]]
        worst = max(worst, outside(sum(values), row) / max([1.0, *map(abs, values)]))
    return worst


def shift_bounds(instance: Instance, seed: int = 0) -> Instance:
    """Draw lower bounds from U[0.1, 0.2] and upper bounds from U[0.9, 1], as the paper does."""
    rng = random.Random(f"{instance['name']}/{seed}")
    variables = [
        {**variable, "lb": rng.uniform(0.1, 0.2), "ub": rng.uniform(0.9, 1.0)}
        for variable in instance["variables"]
    ]
    return {**instance, "variables": variables, "optimum": None}


def _instance(
    name: str, uppers: Sequence[float], objective: Terms, rows: list[dict[str, Any]]
) -> Instance:
    variables = [
        {"name": f"x{i}", "lb": 0.0, "ub": upper, "type": "continuous"}
        for i, upper in enumerate(uppers)
    ]
    return {
        "name": name,
        "sense": "min",
        "optimum": None,
        "variables": variables,
        "objective": objective,
        "constraints": rows,
    }


def paper_nlp() -> Instance:
    """Return the NLP of the paper, with its optimum."""
    bounds = [(100, 500), (1000, 2000), (1000, 2000)] + [(10, 100)] * 5
    costs = [100, -1, -1, 833, 95, 1, -1, 100]
    return {
        "name": "paper_nlp",
        "sense": "max",
        "optimum": 3.26423692077e10,
        "variables": [
            {"name": f"x{i + 1}", "lb": lower, "ub": upper, "type": "continuous"}
            for i, (lower, upper) in enumerate(bounds)
        ],
        "objective": [[1, [k, k + 1, k + 2, k + 3]] for k in (0, 2, 4)],
        "constraints": [
            {"terms": [[c, [i]] for i, c in enumerate(costs)], "lb": None, "ub": 50000}
        ],
    }


def dense(
    size: int, degree: int, rows: int, seed: int, density: float = 0.5, equations: bool = False
) -> Instance:
    """Return a dense multilinear model on [0, 1]^size whose rows cut off the best corners.

    Every row passes through one interior point. An inequality shares half of its weight
    with the objective, with the opposite sign, so it binds at the optimum.
    """
    rng = random.Random(f"dense/{size}/{degree}/{rows}/{seed}")
    products = [
        list(factors)
        for k in range(1, degree + 1)
        for factors in itertools.combinations(range(size), k)
        if k == 1 or rng.random() < density
    ]
    inside = [rng.uniform(0.2, 0.8) for _ in range(size)]
    objective: Terms = [[rng.uniform(-1, 1), factors] for factors in products]
    constraints = []
    for _ in range(rows):
        pull = 0.0 if equations else 0.5
        terms = [[rng.uniform(-1, 1) - pull * c, factors] for c, factors in objective]
        level = evaluate(terms, inside)
        constraints.append({"terms": terms, "lb": level if equations else None, "ub": level})
    name = f"{'equations' if equations else 'tight'}_{size}_{degree}_{rows}_{seed}"
    return _instance(name, [1.0] * size, objective, constraints)


def _on_windows(name: str, size: int, windows: list[list[int]]) -> Instance:
    rng = random.Random(name)
    products = {
        factors
        for window in windows
        for k in range(1, len(window) + 1)
        for factors in itertools.combinations(window, k)
    }
    objective: Terms = [[rng.uniform(-1, 1), list(factors)] for factors in sorted(products)]
    return _instance(name, [1.0] * size, objective, [])


def chain(size: int, degree: int) -> Instance:
    """Return a multilinear objective with every product of ``degree`` consecutive variables."""
    windows = [list(range(i, i + degree)) for i in range(size - degree + 1)]
    return _on_windows(f"chain_{degree}_{size}", size, windows)


def lattice(side: int, degree: int) -> Instance:
    """Return a multilinear objective on 3 or 4 corners of each square of a square grid."""
    corners = [side * i + j for i in range(side - 1) for j in range(side - 1)]
    windows = [[k, k + 1, k + side, k + side + 1][:degree] for k in corners]
    return _on_windows(f"grid_{degree}_{side * side}", side * side, windows)


def pooling(pools: int, feeds_per_pool: int, products_per_pool: int, seed: int = 0) -> Instance:
    """Return a q-formulation pooling network with three qualities.

    It has ``pools * feeds_per_pool * products_per_pool`` bilinear terms.
    """
    rng = random.Random(f"pooling/{seed}")
    feeds, products = range(3 * feeds_per_pool), range(3 * products_per_pool)
    quality = [[rng.uniform(0.5, 5) for _ in range(3)] for _ in feeds]
    cost = [16 - sum(quality[i]) + rng.uniform(-1, 1) for i in feeds]
    limit = [[rng.uniform(2, 3.5) for _ in range(3)] for _ in products]
    price = [19 - sum(limit[j]) + rng.uniform(-1, 1) for j in products]
    demand = [rng.uniform(50, 150) for _ in products]
    uppers: list[float] = []
    paths: list[tuple[int, int, list[int]]] = []
    rows: list[dict[str, Any]] = []

    def at_most(terms: Terms, level: float) -> None:
        if terms:
            rows.append({"terms": terms, "lb": None, "ub": level})

    inflow: dict[int, Terms] = {j: [] for j in products}
    for _ in range(pools):
        share = {i: len(uppers) + k for k, i in enumerate(rng.sample(feeds, feeds_per_pool))}
        uppers += [1.0] * feeds_per_pool
        flow = {j: len(uppers) + k for k, j in enumerate(rng.sample(products, products_per_pool))}
        uppers += [demand[j] for j in flow]
        paths += [(i, j, [q, y]) for i, q in share.items() for j, y in flow.items()]
        rows.append({"terms": [[1.0, [q]] for q in share.values()], "lb": 1.0, "ub": 1.0})
        at_most([[1.0, [y]] for y in flow.values()], rng.uniform(100, 200))
        for j, y in flow.items():
            inflow[j].append([1.0, [y]])
    for feed in feeds:
        at_most([[1.0, path] for i, _, path in paths if i == feed], rng.uniform(60, 160))
    for product in products:
        at_most(inflow[product], demand[product])
        for k, level in enumerate(limit[product]):
            at_most([[quality[i][k] - level, path] for i, j, path in paths if j == product], 0.0)
    objective: Terms = [[cost[i] - price[j], path] for i, j, path in paths]
    return _instance(f"pooling_{len(paths)}", uppers, objective, rows)
