"""A model's constraints as FBBT takes them: in arrays, with the bounds that each one watches."""

from __future__ import annotations

import numpy as np

from pyomo_ppr.maths.polynomial import Array
from pyomo_ppr.maths.rows import starts_of
from pyomo_ppr.model.disjunctions import GLOBAL
from pyomo_ppr.model.model import Model


class Constraints:
    """They are numbered by kind: rows, terms, functions, and families of copies.

    The numbers of kind k start at ``first[k]``. ``owner`` has the indicator under which each holds.
    The constraints that watch cap c are ``watchers[watch_start[c]:watch_start[c + 1]]``.

    A row is one finite side, Σ ``sizes``·(-cap ``least_at``) <= ``limits``, of the model's row
    ``origin``. The last is the objective. A family has an entry for each Disjunct of its
    disjunction: the indicator, and the copy of the source, or -1.
    """

    def __init__(self, model: Model) -> None:
        self._model, table = model, model.table
        rows, row_owner = self._take_rows()
        uses = [
            (f, a, r) for f, own, results in model.curves for a, r in zip(own, results, strict=True)
        ]
        ranges = {function: function.lines() for function, _, _ in model.curves}
        self.functions = [ranges[function] for function, _, _ in uses]
        self.arguments, self.results = np.array([use[1:] for use in uses], int).reshape(-1, 2).T
        families = self._take_families()
        terms = model.n + np.arange(len(model.terms))
        owners = [row_owner, *(model.column_owner[j] for j in (terms, self.results, self.sources))]
        self.owner = np.concatenate(owners)
        self.first = np.cumsum([0, *map(len, owners)]).tolist()

        functions, own = np.arange(len(uses)), np.arange(len(self.sources))
        copied = self.copies >= 0
        columns = [
            (self.first[1] + table.term_of, table.variables),
            (self.first[1] + terms - model.n, terms),
            (self.first[2] + functions, self.arguments),
            (self.first[2] + functions, self.results),
            (self.first[3] + own, self.sources),
            (self.first[3] + families, self.indicators),
            (self.first[3] + families[copied], self.copies[copied]),
        ]
        watchers, watched = map(np.concatenate, zip(*columns, strict=True))
        caps = np.concatenate([self.least_at, watched, watched + model.width]).astype(int)
        self.watchers = np.concatenate([rows, watchers, watchers])[np.argsort(caps, kind="stable")]
        self.watch_start = starts_of(caps, 2 * model.width)

    def _take_rows(self) -> tuple[Array, Array]:
        """Return the row of each entry, and the owner of each row."""
        model, matrix, row = self._model, self._model.matrix, self._model.row_of_entry
        capped, floored = np.isfinite(model.row_upper), np.isfinite(model.row_lower)
        self.origin = np.concatenate([np.flatnonzero(capped), np.flatnonzero(floored)])
        self.limits = np.concatenate([model.row_upper[capped], -model.row_lower[floored], [np.inf]])
        up, low, costly = capped[row], floored[row], np.flatnonzero(model.cost)
        values = np.concatenate([matrix.data[up], -matrix.data[low], model.cost[costly]])
        columns = np.concatenate([matrix.indices[up], matrix.indices[low], costly])
        self.sizes, self.least_at = np.abs(values), columns + model.width * (values > 0)
        lengths = np.append(np.diff(matrix.indptr)[self.origin], len(costly))
        self.row_start = np.append(0, lengths.cumsum())
        return np.arange(len(lengths)).repeat(lengths), np.append(
            model.row_owner[self.origin], GLOBAL
        )

    def _take_families(self) -> Array:
        """Return the family of each entry."""
        copies, choices = self._model.copies, self._model.disjunctions
        own = zip(
            copies.family.tolist(), copies.indicator.tolist(), copies.local.tolist(), strict=True
        )
        local = {(family, indicator): copy for family, indicator, copy in own}
        entries = [
            (family, indicator, local.get((family, indicator), -1))
            for family, choice in enumerate(copies.disjunction.tolist())
            for indicator in choices[choice].indicators
        ]
        families, self.indicators, self.copies = np.array(entries, int).reshape(-1, 3).T
        self.sources, self.family_start = copies.source, starts_of(families, len(copies.source))
        return families
