"""The connected components of a model, as models of their own."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator
from typing import NamedTuple

import numpy as np

from pyomo_ppr.maths.polynomial import Array, Polynomial, Row
from pyomo_ppr.maths.union_find import UnionFind
from pyomo_ppr.model.disjunctions import GLOBAL
from pyomo_ppr.model.excerpts import Excerpts
from pyomo_ppr.model.model import Model


class Component(NamedTuple):
    """A model in some ``variables`` of another, without the constant of its objective."""

    model: Model
    variables: Array


def labels(model: Model, loose_rows: Collection[int] = (), loose: Collection[int] = ()) -> Array:
    """Number each variable by its component. Those that are only LPs all join component 0.

    The rows ``loose_rows`` join only the factors of each term, and ``loose`` variables nothing.
    """
    sets = UnionFind()
    for group in _ties(model, loose_rows):
        sets.join(v for v in group if v not in loose)
    roots = np.array([sets.leader(v) for v in range(model.n)], int)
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
    home, excerpts = label.tolist(), Excerpts(model)
    rows: dict[int, list[Row]] = defaultdict(list)
    for row in model.rows:
        rows[next((home[monomial[0]] for monomial in row.polynomial if monomial), 0)].append(row)
    costs: dict[int, Polynomial] = defaultdict(dict)
    for monomial in filter(None, model.objective):
        costs[home[monomial[0]]][monomial] = model.objective[monomial]
    return [Component(excerpts.model(own, rows[k], costs[k]), own) for k, own in enumerate(groups)]
