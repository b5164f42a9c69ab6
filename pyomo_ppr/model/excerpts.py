"""Models in some of the variables of another."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from pyomo_ppr.maths import polynomial
from pyomo_ppr.maths.polynomial import Array, Polynomial, Row
from pyomo_ppr.model.box import Box
from pyomo_ppr.model.disjunctions import GLOBAL, Disjunction
from pyomo_ppr.model.model import Model


class Excerpts:
    """Each excerpt costs its own size, and not the model's."""

    def __init__(self, model: Model) -> None:
        self._model = model
        self._rank = {symbol: k for k, symbol in enumerate(model.auxiliaries)}
        self._place = {choice: k for k, choice in enumerate(model.disjunctions)}
        self._choice = {g: choice for choice in model.disjunctions for g in choice.indicators}

    def needs(self, v: int) -> list[int]:
        """Return the variables without which this one has no meaning."""
        model = self._model
        found = model.auxiliaries[v].parts if v in self._rank else []
        if v in self._choice:
            found = [*found, *self._choice[v].indicators, self._choice[v].parent]
        return [u for u in (*found, int(model.owner[v])) if u not in (v, GLOBAL)]

    def closure(self, variables: Iterable[int]) -> Array:
        """Return the variables with all that they need, in order."""
        found = set(variables)
        waiting = list(found)
        while waiting:
            new = set(self.needs(waiting.pop())) - found
            found |= new
            waiting += new
        return np.array(sorted(found), int)

    def model(self, variables: Array, rows: Iterable[Row], objective: Polynomial) -> Model:
        """Return the model in a `closure` that holds the variables of the rows and objective."""
        model, own = self._model, variables.tolist()
        rename = ({v: k for k, v in enumerate(own)} | {GLOBAL: GLOBAL}).__getitem__
        symbols = sorted(self._rank.keys() & own, key=self._rank.__getitem__)
        choices = dict.fromkeys(self._choice[v] for v in own if v in self._choice)
        return Model(
            Box(model.box.lower[variables], model.box.upper[variables]),
            model.integer[variables],
            [Row(polynomial.renamed(p, rename), lower, upper) for p, lower, upper in rows],
            polynomial.renamed(objective, rename),
            {rename(symbol): model.auxiliaries[symbol].renamed(rename) for symbol in symbols},
            [
                Disjunction(tuple(map(rename, indicators)), exclusive, rename(parent))
                for indicators, exclusive, parent in sorted(choices, key=self._place.__getitem__)
            ],
            np.array([rename(owner) for owner in model.owner[variables].tolist()], int),
            model.units_of(variables),
            model.priorities_of(variables),
        )
