"""Products of two variables."""

from __future__ import annotations

from collections.abc import Collection

import numpy as np

from pyomo_ppr.maths.polynomial import Array, Monomial
from pyomo_ppr.maths.rows import Rows
from pyomo_ppr.model.box import Box
from pyomo_ppr.solver.handlers.base import Handler, Setting, Violations
from pyomo_ppr.solver.handlers.needs import ABOVE, BELOW


class Bilinear(Handler):
    """McCormick's envelope: (x - a)·(y - b) has a known sign at each corner (a, b) of the box.

    It leaves out the terms that are ``grouped``, but reports on every term in several variables.
    """

    def __init__(self, setting: Setting, grouped: Collection[Monomial] = ()) -> None:
        model, n = setting.model, setting.model.n
        self._table = model.table
        self._terms = np.flatnonzero(model.table.counts > 1)
        self._causes = model.table.block(self._terms).bases
        own = [t for t in self._terms.tolist() if len(model.terms[t]) == 2]
        pairs = np.array([t for t in own if model.terms[t] not in grouped], int)
        below, above = (pairs[setting.needs[n + pairs] & side > 0] for side in (BELOW, ABOVE))
        terms = np.concatenate([below, below, above, above])
        counts = [len(below), len(below), len(above), len(above)]
        x, y = (model.table.variables[model.table.starts[terms] + place] for place in (0, 1))
        self._columns = np.column_stack([n + terms, x, y])
        self._sign = np.repeat([1.0, 1.0, -1.0, -1.0], counts)
        # Places of a and b among the lower bounds followed by the upper ones.
        self._a = x + model.width * np.repeat([0, 1, 0, 1], counts)
        self._b = y + model.width * np.repeat([0, 1, 1, 0], counts)
        self.watched = np.unique([x, y])

    def __bool__(self) -> bool:
        return bool(len(self._terms))

    def rows(self, box: Box) -> Rows:
        ends, sign = np.concatenate(box), self._sign
        a, b = ends[self._a], ends[self._b]
        values = np.empty((len(sign), 3))
        values[:, 0], values[:, 1], values[:, 2] = sign, -sign * b, -sign * a
        return Rows.at_least(self._columns, values, a * values[:, 1])

    def violations(self, z: Array) -> Violations:
        columns = self._table.n + self._terms
        excess = z[columns] - self._table.values(z)[self._terms]
        return Violations(columns, excess, self._causes)
