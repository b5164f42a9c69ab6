"""Hold a variable of the solver's model to a domain with gaps."""

from __future__ import annotations

import math
from functools import partial

from pyomo_ppr.maths.polynomial import Array, Polynomial, Row
from pyomo_ppr.reading.disjunctions import Builder
from pyomo_ppr.reading.domains import Piece, nearest_piece


def write_membership(builder: Builder, x: int, pieces: list[Piece]) -> None:
    """Write x = Σ start·b + step·k, with a binary b and a count k of steps for each piece.

    Exactly one b is 1, and a count is 0 unless its b is 1.
    """
    total: Polynomial = {(x,): -1.0}
    choice: Polynomial = {}
    for place, piece in enumerate(pieces):
        chosen = builder.new_binary(partial(_is_chosen, x, pieces, place))
        choice[chosen,], (first, last) = 1.0, piece.steps
        total[chosen,] = piece.span[0] if first == last else piece.start
        if first < last:
            rule = partial(_steps, x, piece, chosen)
            count = builder.new_variable(rule, (min(first, 0.0), max(last, 0.0)), piece.whole)
            total[count,] = piece.step
            for sign, end in ((1.0, first), (-1.0, last)):
                if end and math.isfinite(end):
                    builder.rows.append(Row({(count,): sign, (chosen,): -sign * end}, 0.0))
    builder.rows.append(Row(choice, 1.0, 1.0))
    builder.rows.append(Row({monomial: c for monomial, c in total.items() if c}, 0.0, 0.0))


def _is_chosen(x: int, pieces: list[Piece], place: int, point: Array) -> float:
    return math.nan if math.isnan(point[x]) else float(nearest_piece(pieces, point[x]) == place)


def _steps(x: int, piece: Piece, chosen: int, point: Array) -> float:
    return math.nan if math.isnan(point[x]) else point[chosen] * piece.nearest_step(point[x])
