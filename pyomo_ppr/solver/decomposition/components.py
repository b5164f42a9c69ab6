"""The connected components of a model, as models of their own."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator
from typing import NamedTuple

import numpy as np

from pyomo_ppr.maths import polynomial
from pyomo_ppr.maths.polynomial import Array, Polynomial, Row
from pyomo_ppr.model.auxiliaries import Auxiliary
from pyomo_ppr.model.box import Box
from pyomo_ppr.model.disjunctions import GLOBAL, Disjunction
from pyomo_ppr.model.model import Model


class Component(NamedTuple):
    """A model in some ``variables`` of another, without the constant of its objective."""

    model: Model
    variables: Array


def labels(model: Model, loose_rows: Collection[int] = (), loose: Collection[int] = ()) -> Array:
    """Number each variable by its component. Those that are only LPs all join component 0.

    The rows ``loose_rows`` join only the factors of each term, and ``loose`` variables nothing.
    """
    leader = list(range(model.n))

    def find(v: int) -> int:
        while leader[v] != v:
            leader[v] = leader[leader[v]]
            v = leader[v]
        return v

    for group in _ties(model, loose_rows):
        first = None
        for v in group:
            if v not in loose:
                first = find(v) if first is None else first
                leader[find(v)] = first
    roots = np.array([find(v) for v in range(model.n)], int)
    hard = np.concatenate([np.flatnonzero(model.integer), model.factors])
    kept = np.unique(roots[hard[model.box.widths[hard] > 0]])
    number = np.zeros(model.n, int)
    number[kept] = np.arange(len(kept))
    return number[roots]


def _ties(model: Model, loose_rows: Collection[int]) -> Iterator[Iterable[int]]:
    yield from model.objective
    for k, row in enumerate(model.rows):
        if k in loose_rows:
            yield from row.polynomial
        else:
            yield [v for monomial in row.polynomial for v in monomial]
    for symbol, auxiliary in model.auxiliaries.items():
        indicator = int(model.owner[symbol])
        yield [symbol, *auxiliary.parts, *([] if indicator == GLOBAL else [indicator])]
    for indicators, _, parent in model.disjunctions:
        yield indicators if parent == GLOBAL else (*indicators, parent)


def split(model: Model, label: Array) -> list[Component]:
    """Return the components that `labels` found, when nothing was loose."""
    order = np.argsort(label, kind="stable")
    groups = np.split(order, np.flatnonzero(np.diff(label[order])) + 1)
    place = np.full(model.n + 1, GLOBAL)  # the last entry maps GLOBAL to itself
    for variables in groups:
        place[variables] = np.arange(len(variables))
    rename, home = place.tolist().__getitem__, label.tolist()

    rows: dict[int, list[Row]] = defaultdict(list)
    for p, lower, upper in model.rows:
        part = next((home[monomial[0]] for monomial in p if monomial), 0)
        rows[part].append(Row(polynomial.renamed(p, rename), lower, upper))
    costs: dict[int, Polynomial] = defaultdict(dict)
    for monomial in filter(None, model.objective):
        costs[home[monomial[0]]][tuple(map(rename, monomial))] = model.objective[monomial]
    auxiliaries: dict[int, dict[int, Auxiliary]] = defaultdict(dict)
    for symbol, auxiliary in model.auxiliaries.items():
        auxiliaries[home[symbol]][rename(symbol)] = auxiliary.renamed(rename)
    choices: dict[int, list[Disjunction]] = defaultdict(list)
    for indicators, exclusive, parent in model.disjunctions:
        renamed = Disjunction(tuple(map(rename, indicators)), exclusive, rename(parent))
        choices[home[indicators[0]]].append(renamed)

    components = []
    for k, own in enumerate(groups):
        box, owner = Box(model.box.lower[own], model.box.upper[own]), place[model.owner[own]]
        inner = Model(
            box,
            model.integer[own],
            rows[k],
            costs[k],
            auxiliaries[k],
            choices[k],
            owner,
            model.units_of(own),
        )
        components.append(Component(inner, own))
    return components
