"""Products of two variables."""

from __future__ import annotations

from collections.abc import Collection

import numpy as np

from pyomo_ppr.maths.polynomial import Monomial
from pyomo_ppr.relaxation.handlers.envelopes import McCormickRows
from pyomo_ppr.relaxation.handlers.setting import Setting


class Bilinear(McCormickRows):
    """McCormick's envelope: (x - a)·(y - b) has a known sign at each corner (a, b) of the box.

    It leaves out the terms that are ``grouped``, but scores every term in several variables.
    """

    def __init__(self, setting: Setting, grouped: Collection[Monomial] = ()) -> None:
        model, table = setting.model, setting.model.table
        products = np.flatnonzero(table.counts > 1)
        own = [t for t in products.tolist() if len(model.terms[t]) == 2]
        pairs = np.array([t for t in own if model.terms[t] not in grouped], int)
        pairs = pairs[setting.locks[model.n + pairs] > 0]
        super().__init__(setting, pairs, setting.locks[model.n + pairs], products)
        factors = table.variables[np.append(table.starts[pairs], table.starts[pairs] + 1)]
        self.watching = np.array([np.tile(np.arange(len(pairs)), 2), factors])
        self._found = len(products) > 0

    def __bool__(self) -> bool:
        return self._found
