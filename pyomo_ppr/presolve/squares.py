"""Write a convex quadratic form as a sum of squares, each of which has tangents of its own."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from pyomo_ppr.maths import polynomial
from pyomo_ppr.maths.clock import Clock
from pyomo_ppr.maths.groups import components
from pyomo_ppr.maths.polynomial import Monomial, Polynomial, Row
from pyomo_ppr.maths.quadratics import Squares, as_squares
from pyomo_ppr.model.auxiliaries import Sum
from pyomo_ppr.model.model import Model
from pyomo_ppr.presolve.draft import Draft, Reduction, exact

_NEGLIGIBLE = 1e-8  # a remainder beyond this would show in a row's tolerance


def factor_convex_forms(model: Model, clock: Clock) -> Reduction | None:
    """A form in a row or the objective is replaced if it is convex on the side that binds.

    What is left over from rounding is either convex, and dropped,
    or bounded on the box, and taken off the constant.
    """
    if model.table.multilinear:
        return None
    draft, known = Draft(model), dict[tuple[tuple[int, float], ...], int]()

    def variable_for(line: dict[int, float]) -> int:
        key = tuple(line.items())
        if key not in known:
            auxiliary = Sum({(v,): c for v, c in key})
            known[key] = key[0][0] if len(key) == 1 else draft.add_auxiliary(auxiliary)
        return known[key]

    def rewritten(p: Polynomial, sign: int) -> Polynomial:
        removed: set[Monomial] = set()
        added: list[Polynomial] = []
        for form, (weights, lines, shortfall) in convex_parts(p, sign, model, clock):
            removed.update(form)
            added += [
                {(variable_for(line),) * 2: sign * w}
                for w, line in zip(weights, lines, strict=True)
            ]
            added.append({(): -sign * exact(shortfall)})
        rest = {m: exact(c) if not m else c for m, c in p.items() if m not in removed}
        return polynomial.add([rest, *added]) if added else p

    draft.objective = rewritten(model.objective, 1)
    for k, (p, lower, upper) in draft.rows.items():
        if math.inf in (-lower, upper):
            draft.rows[k] = Row(rewritten(p, 1 if lower == -math.inf else -1), lower, upper)
    return draft.finish() if known else None


def is_mostly_convex(model: Model, clock: Clock) -> bool:
    """Return whether most of the terms lie in convex forms."""
    sided = [(model.objective, 1)]
    sided += [
        (p, 1 if low == -math.inf else -1)
        for p, low, high in model.rows
        if math.inf in (-low, high)
    ]
    forms = (form for p, sign in sided for form, _ in convex_parts(p, sign, model, clock))
    return not model.table.multilinear and 2 * sum(map(len, forms)) > len(model.terms)


def convex_parts(
    p: Polynomial, sign: int, model: Model, clock: Clock
) -> Iterator[tuple[Polynomial, Squares]]:
    """Yield the connected quadratic parts of sign·p that are convex and have cross terms."""
    if not any(len(m) == 2 and m[0] == m[1] and sign * c > 0 for m, c in p.items()):
        return
    sizes = model.box.sizes
    for part in components([m for m, c in p.items() if len(m) == 2 and c]):
        clock.check()
        form = {monomial: sign * float(p[monomial]) for monomial in part}
        squares = as_squares(form, sizes) if len(part) > 2 else None
        if squares is not None:
            reach = max(abs(c) * np.prod(np.minimum(sizes[list(m)], 1.0)) for m, c in form.items())
            if squares.shortfall <= _NEGLIGIBLE * max(reach, 1e-3):
                yield form, squares
