"""Test instances: read them from JSON, generate them, turn them into models.

An instance is a dict::

    {"name": "example", "sense": "min", "optimum": -1.0,
     "variables": [{"name": "x", "lb": 0.0, "ub": None, "type": "continuous"}, ...],
     "objective": [[2.5, [0, 0, 1]], [-1.0, []]],
     "constraints": [{"terms": [[1.0, [0]]], "lb": None, "ub": 4.0}]}

``None`` is no bound, or an unknown optimum; ``"feasible"`` may then give the best known value.
The other types are ``"binary"`` and ``"integer"``. A variable may have a ``"start"`` value.

A list of terms is their sum, and a term is ``[coefficient, factors]``. A factor is a position in
``variables``, or else ``["sum", A]``, ``["div", A, B]``, ``["pow", A, B]`` or ``[NAME, A]``, where
A and B are lists of terms and NAME is a function such as ``"exp"`` or ``"abs"``.

A GDP also has ``"disjunctions": [{"xor": True, "disjuncts": [...]}]``. A disjunct has
``"constraints"``, perhaps ``"disjunctions"`` of its own, and ``"indicator"``: the position of the
binary that stands for its ``binary_indicator_var``. As in Pyomo, a nested indicator is free while
its parent is off.
"""

from __future__ import annotations

import itertools
import json
import math
import operator
import random
from collections.abc import Callable, Iterator, Sequence
from fnmatch import fnmatchcase
from numbers import Real
from pathlib import Path
from typing import Any

import pyomo.environ as pyo
from pyomo.core.expr.numeric_expr import MaxExpression, MinExpression
from pyomo.gdp import Disjunct, Disjunction

Instance = dict[str, Any]
Terms = list[list[Any]]

_DOMAINS = {"continuous": pyo.Reals, "binary": pyo.Binary, "integer": pyo.Integers}
_OPERATORS = {"sum": lambda a: a, "div": operator.truediv, "abs": abs}


def read_folder(folder: str | Path) -> list[Instance]:
    """Return the instances of a folder, in name order."""
    paths = sorted(Path(folder).glob("*.json"))
    if not paths:
        raise SystemExit(f"{folder} holds no .json instance")
    return [json.loads(path.read_text(encoding="utf-8-sig")) for path in paths]


def named(instances: Sequence[Instance], patterns: Sequence[str]) -> list[Instance]:
    """Return the instances whose names match one of some shell patterns."""
    return [i for i in instances if any(fnmatchcase(i["name"], p) for p in patterns)]


def best_known(instance: Instance) -> float | None:
    """Return the value that no bound may pass: the optimum, or else the best feasible value."""
    return instance.get("feasible") if instance["optimum"] is None else instance["optimum"]


def starts(instance: Instance) -> dict[int, float]:
    """Return the start values that an instance gives, by position."""
    given = enumerate(variable.get("start") for variable in instance["variables"])
    return {position: start for position, start in given if start is not None}


def operate(name: str, *arguments: Any) -> Any:
    """Return a factor such as ``exp`` or ``div`` of numbers, or of Pyomo expressions."""
    if name in _OPERATORS:
        return _OPERATORS[name](*arguments)
    numeric = all(isinstance(argument, Real) for argument in arguments)
    if name == "max":
        return max(arguments) if numeric else MaxExpression(arguments)
    if name == "min":
        return min(arguments) if numeric else MinExpression(arguments)
    if numeric:
        return getattr(math, name)(*arguments)
    return operator.pow(*arguments) if name == "pow" else getattr(pyo, name)(*arguments)


def evaluate(terms: Terms, x: Any, operate: Callable[..., Any] = operate) -> Any:
    """Sum the terms at ``x``, which holds numbers or Pyomo variables.

    The variables of another modelling library need that library's ``operate``.
    """

    def factor(item: Any) -> Any:
        if isinstance(item, int):
            return x[item]
        return operate(item[0], *(evaluate(argument, x, operate) for argument in item[1:]))

    return sum(math.prod(map(factor, factors), start=c) for c, factors in terms)


def disjuncts(part: dict[str, Any]) -> Iterator[dict[str, Any]]:
    """Yield the disjuncts under an instance or a disjunct, at any depth, parents first."""
    for disjunction in part.get("disjunctions", ()):
        for disjunct in disjunction["disjuncts"]:
            yield disjunct
            yield from disjuncts(disjunct)


def _declare_disjunctions(block: Any, part: dict[str, Any]) -> dict[int, Any]:
    """Add empty Disjuncts, indexed by their indicators' positions; return those at any depth."""
    if not part.get("disjunctions"):
        return {}
    groups = part["disjunctions"]
    block.disjunct = Disjunct([d["indicator"] for group in groups for d in group["disjuncts"]])
    block.disjunction = Disjunction(range(len(groups)))
    declared = dict(block.disjunct.items())
    for k, group in enumerate(groups):
        block.disjunction[k] = [block.disjunct[d["indicator"]] for d in group["disjuncts"]]
        block.disjunction[k].xor = group["xor"]
        for disjunct in group["disjuncts"]:
            declared |= _declare_disjunctions(block.disjunct[disjunct["indicator"]], disjunct)
    return declared


def _add_rows(block: Any, part: dict[str, Any], x: Sequence[Any]) -> None:
    block.rows = pyo.ConstraintList()
    for row in part["constraints"]:
        body, lower, upper = evaluate(row["terms"], x), row["lb"], row["ub"]
        if lower is not None and lower == upper and not isinstance(body, Real):
            block.rows.add(body == lower)
        else:
            block.rows.add((lower, body, upper))


def build_model(instance: Instance) -> pyo.ConcreteModel:
    """Return the instance as a Pyomo model with components ``x``, ``rows`` and ``objective``.

    A GDP also has ``disjunct`` and ``disjunction``, and its ``x`` leaves out the indicators. The
    list ``by_position`` holds every variable, in the instance's order.
    """
    variables = instance["variables"]
    m = pyo.ConcreteModel(instance["name"])
    blocks = _declare_disjunctions(m, instance)
    m.x = pyo.Var(
        [i for i in range(len(variables)) if i not in blocks],
        domain=lambda _, i: _DOMAINS[variables[i]["type"]],
        bounds=lambda _, i: (variables[i]["lb"], variables[i]["ub"]),
    )
    m.by_position = [
        blocks[i].binary_indicator_var if i in blocks else m.x[i] for i in range(len(variables))
    ]
    for position, start in starts(instance).items():
        m.by_position[position].set_value(start, skip_validation=True)
    _add_rows(m, instance, m.by_position)
    for disjunct in disjuncts(instance):
        block, limits = blocks[disjunct["indicator"]], variables[disjunct["indicator"]]
        _add_rows(block, disjunct, m.by_position)
        if limits["lb"] is not None and limits["lb"] == limits["ub"]:
            block.indicator_var.fix(bool(limits["lb"]))
    sense = pyo.minimize if instance["sense"] == "min" else pyo.maximize
    m.objective = pyo.Objective(expr=evaluate(instance["objective"], m.by_position), sense=sense)
    return m


def point_of(m: pyo.ConcreteModel) -> list[float]:
    """Return the values in a model of ``build_model``; an unused variable is put in its bounds."""

    def nearest_zero(x: Any) -> float:
        return min(
            max(0.0, -math.inf if x.lb is None else x.lb), math.inf if x.ub is None else x.ub
        )

    return [nearest_zero(x) if x.value is None else x.value for x in m.by_position]


def _outside(value: float, limits: dict[str, Any]) -> float:
    if not math.isfinite(value):
        return math.inf
    below = 0.0 if limits["lb"] is None else limits["lb"] - value
    return max(0.0, below, 0.0 if limits["ub"] is None else value - limits["ub"])


def _violations(part: dict[str, Any], x: Sequence[float]) -> Iterator[float]:
    """Yield the violations of an instance's or a selected disjunct's rows and disjunctions."""
    for row in part["constraints"]:
        values = [evaluate([term], x) for term in row["terms"]]
        yield _outside(sum(values), row) / max([1.0, *map(abs, values)])
    for disjunction in part.get("disjunctions", ()):
        selected = [d for d in disjunction["disjuncts"] if round(x[d["indicator"]])]
        yield _outside(len(selected), {"lb": 1, "ub": 1 if disjunction["xor"] else None})
        for disjunct in selected:
            yield from _violations(disjunct, x)


def violation(instance: Instance, x: Sequence[float]) -> float:
    """Return the worst violation at ``x``; a row's is relative to its largest term, if above 1.

    It is infinite where the objective, or a row that must hold, cannot be evaluated.
    """
    try:
        evaluate(instance["objective"], x)
        worst = max(_violations(instance, x), default=0.0)
        for value, variable in zip(x, instance["variables"], strict=True):
            fraction = 0.0 if variable["type"] == "continuous" else abs(value - round(value))
            worst = max(worst, _outside(value, variable), fraction)
    except (ArithmeticError, ValueError):
        return math.inf
    return worst


def shift_bounds(instance: Instance, seed: int = 0) -> Instance:
    """Draw lower bounds from U[0.1, 0.2] and upper bounds from U[0.9, 1], as the paper does."""
    rng = random.Random(f"{instance['name']}/{seed}")
    variables = [
        {**variable, "lb": rng.uniform(0.1, 0.2), "ub": rng.uniform(0.9, 1.0)}
        for variable in instance["variables"]
    ]
    return {**instance, "variables": variables, "optimum": None, "feasible": None}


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


def blending(sites: int, seed: int = 0) -> Instance:
    """Return a ring of blending sites, with ten variables and three bilinear terms for each.

    A site's pool mixes three feeds, and supplies its own market and the next site's. Each market
    also takes two direct streams, has a limit on sulphur, and must get a least amount, so that
    producing nothing is not feasible.
    """
    rng = random.Random(f"blending/{seed}")
    uppers: list[float] = []
    objective: Terms = []
    rows: list[dict[str, Any]] = []

    def add(terms: Terms, lower: float | None, upper: float | None) -> None:
        rows.append({"terms": terms, "lb": lower, "ub": upper})

    for site in range(sites):
        *feeds, quality, home, away, sweet, sour, sold = range(10 * site, 10 * site + 9)
        spill = sold + 1
        before = 10 * ((site - 1) % sites)
        their_quality, imported = before + quality % 10, before + away % 10
        sulphur = [rng.uniform(0.5, 1.2), rng.uniform(1.5, 2.5), rng.uniform(2.8, 4)]
        demand, limit = rng.uniform(80, 200), rng.uniform(1.5, 2.5)
        uppers += [rng.uniform(60, 150) for _ in feeds] + [4, 200, 200, 40, 60, demand, 20]
        outflows = [home, away, spill]
        add([[1.0, [i]] for i in feeds] + [[-1.0, [j]] for j in outflows], 0.0, 0.0)
        mixed = [[s, [i]] for s, i in zip(sulphur, feeds, strict=True)]
        add(mixed + [[-1.0, [quality, j]] for j in outflows], 0.0, 0.0)
        add([[1.0, [j]] for j in (home, imported, sweet, sour)] + [[-1.0, [sold]]], 0.0, 0.0)
        pooled = [[1.0, [quality, home]], [1.0, [their_quality, imported]]]
        add([*pooled, [0.5, [sweet]], [3.0, [sour]], [-limit, [sold]]], None, 0.0)
        add([[1.0, [sold]]], 0.6 * demand, None)
        objective += [[18 - 3.5 * s + rng.uniform(-1, 1), factors] for s, factors in mixed]
        objective += [[19.0, [sweet]], [8.0, [sour]], [0.3, [away]], [3 * limit - 20, [sold]]]
    return _instance(f"blending_{10 * sites}", uppers, objective, rows)
