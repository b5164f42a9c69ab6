"""Disjunctions, and the arrays that tie their local copies to the variables outside."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from pyomo_ppr.maths.polynomial import Array, Polynomial, Row
from pyomo_ppr.model.auxiliaries import Auxiliary

GLOBAL = -1  # the owner of what lies in no Disjunct


class Disjunction(NamedTuple):
    """One of the ``indicators`` is 1, or at least one if it is not ``exclusive``.

    An indicator is the global binary variable that selects a Disjunct. A nested disjunction has the
    indicator of the Disjunct around it as its ``parent``, and while that is 0, so are all its own.
    """

    indicators: tuple[int, ...]
    exclusive: bool = True
    parent: int = GLOBAL

    def rows(self) -> list[Row]:
        """Return this definition as linear rows."""
        total: Polynomial = {(indicator,): 1.0 for indicator in self.indicators}
        total[() if self.parent == GLOBAL else (self.parent,)] = -1.0
        if self.exclusive:
            return [Row(total, 0.0, 0.0)]
        nested = [] if self.parent == GLOBAL else self.indicators
        inside = [
            Row({(indicator,): 1.0, (self.parent,): -1.0}, -np.inf, 0.0) for indicator in nested
        ]
        return [Row(total, 0.0, np.inf), *inside]


class Copies:
    """The local copies, in *families*: the copies of one variable in one disjunction.

    Copy ``k`` is the variable ``local[k]``, belongs to the Disjunct ``indicator[k]``, and is of
    ``family[k]``. Family ``f`` copies ``source[f]`` in the disjunction ``disjunction[f]``.
    """

    def __init__(
        self,
        auxiliaries: Mapping[int, Auxiliary],
        owner: Array,
        disjunctions: Sequence[Disjunction],
    ) -> None:
        holder = {g: k for k, choice in enumerate(disjunctions) for g in choice.indicators}
        families: dict[tuple[int, int], list[int]] = defaultdict(list)
        self.root = np.arange(len(owner))  # the global variable behind each copy
        for symbol, auxiliary in auxiliaries.items() if disjunctions else ():
            source = auxiliary.original()
            if source is not None:
                families[holder[int(owner[symbol])], source].append(symbol)
                self.root[symbol] = self.root[source]
        self.local = np.array([s for members in families.values() for s in members], int)
        self.indicator = owner[self.local]
        self.family = np.repeat(np.arange(len(families)), [len(m) for m in families.values()])
        self.family = self.family.astype(int)
        self.disjunction, self.source = np.array(list(families), int).reshape(-1, 2).T
        self.all_indicators = np.array(list(holder), int)
        self.disjunction_of_indicator = np.array(list(holder.values()), int)
