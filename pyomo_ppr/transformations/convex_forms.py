"""Give each square of a convex quadratic form a term of its own.

Tangents to the squares close a form in far fewer rounds than planes to the whole of it, and each
has two entries, where a plane has one for each of the form's terms.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pyomo_ppr.maths import polynomial, rounding
from pyomo_ppr.maths.clock import Clock
from pyomo_ppr.maths.intervals import Interval, polynomial_range
from pyomo_ppr.maths.polynomial import Monomial, Polynomial, Row
from pyomo_ppr.maths.quadratics import Squares
from pyomo_ppr.model.auxiliaries import Sum
from pyomo_ppr.model.box import Box
from pyomo_ppr.model.model import Model
from pyomo_ppr.presolve.squares import convex_parts
from pyomo_ppr.reading.symbols import Symbols

CONVEX_FORMS = "convex forms"

_MOST_FILL = 4  # entries of the squares' sums for each term; a sparse form's factor can be dense
_WIDEST = 1e6  # a sum with a wider range would be too much for its weights
_NEGLIGIBLE = 1e-7  # an entry this small beside its row's largest is moved into the side


class Lifted(NamedTuple):
    """A model with squares in place of its convex forms, whose ``terms`` it may no longer have.

    Its last variables are new, and their symbols and ranges are ``sums``. The ``rows`` keep each
    form above its squares, and hold whatever the model's rows say.
    """

    model: Model
    sums: Mapping[int, Interval] = {}
    rows: Sequence[Row] = ()
    terms: Sequence[Monomial] = ()


def lift_forms(model: Model, members: Sequence[int], symbols: Symbols) -> Lifted:
    """Lift the forms of a model whose variables are the symbols ``members``."""
    if model.table.multilinear:
        return Lifted(model)
    lifter = _Lifter(model, members, symbols)
    with np.errstate(all="ignore"):
        objective = lifter.rewritten(model.objective, 1)
        rows = [
            Row(lifter.rewritten(p, 1 if lower == -math.inf else -1), lower, upper)
            if math.inf in (-lower, upper)
            else Row(p, lower, upper)
            for p, lower, upper in model.rows
        ]
    if not lifter.rows:
        return Lifted(model)
    new = {s: lifter.ranges[k] for s, k in lifter.places.items() if k >= model.n}
    lifted = replace(
        model,
        box=Box.of(lifter.ranges),
        integer=np.append(model.integer, np.zeros(len(new), bool)),
        rows=rows,
        objective=objective,
        auxiliaries={**model.auxiliaries, **lifter.sums},
        owner=np.append(model.owner, np.repeat(model.owner[:1], len(new))),
    )
    return Lifted(lifted, new, lifter.rows, lifter.terms)


class _Lifter:
    def __init__(self, model: Model, members: Sequence[int], symbols: Symbols) -> None:
        self._model, self._members, self._symbols = model, members, symbols
        self.places = {symbol: k for k, symbol in enumerate(members)}
        self.ranges: list[Interval] = list(zip(*(end.tolist() for end in model.box), strict=True))
        self.sums: dict[int, Sum] = {}
        self.rows: list[Row] = []
        self.terms: list[Monomial] = []

    def rewritten(self, p: Polynomial, sign: int) -> Polynomial:
        """Return a polynomial with squares for its forms; times the sign, it is no greater."""
        for form, squares in convex_parts(p, sign, self._model, Clock()):
            if not self._pays(form, squares):
                continue
            pairs = zip(squares.weights, squares.lines, strict=True)
            total = polynomial.add({(self._variable(line),) * 2: w} for w, line in pairs)
            link = polynomial.add([form, polynomial.scale(total, -1.0)])
            self.rows.append(self._pruned(link, -squares.shortfall))
            self.terms += form
            rest = {monomial: c for monomial, c in p.items() if monomial not in form}
            shortfall: Polynomial = {(): -sign * squares.shortfall} if squares.shortfall else {}
            p = polynomial.add([rest, polynomial.scale(total, float(sign)), shortfall])
        return p

    def _pays(self, form: Polynomial, squares: Squares) -> bool:
        widths = self._model.box.widths
        spans = (sum(abs(c) * widths[v] for v, c in line.items()) for line in squares.lines)
        sparse = sum(map(len, squares.lines)) <= _MOST_FILL * len(form)
        return sparse and all(span < _WIDEST for span in spans)

    def _variable(self, line: dict[int, float]) -> int:
        """Return the model's variable that equals a line, whose largest entry is 1 or -1."""
        if len(line) == 1:
            return next(iter(line))
        p: Polynomial = {(v,): c for v, c in line.items()}
        symbol = self._symbols.auxiliary(Sum(polynomial.renamed(p, self._members.__getitem__)))
        if symbol not in self.places:
            self.places[symbol] = len(self.places)
            self.sums[self.places[symbol]] = Sum(p)
            self.ranges.append(polynomial_range(p, self.ranges.__getitem__))
        return self.places[symbol]

    def _pruned(self, p: Polynomial, level: float) -> Row:
        """Return the row p >= level, without the entries that a solver could not see."""
        ends = {m: polynomial_range({m: c}, self.ranges.__getitem__) for m, c in p.items()}
        widest = max(upper - lower for lower, upper in ends.values())
        faint = {m for m, (lower, upper) in ends.items() if upper - lower <= _NEGLIGIBLE * widest}
        size = sum(max(-lower, upper) for lower, upper in ends.values())
        level -= sum(ends[m][1] for m in faint) + rounding.error(size, len(p))
        return Row({m: c for m, c in p.items() if m not in faint}, level)
