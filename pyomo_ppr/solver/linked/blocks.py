"""The parts of a linked model, each with its own copies of the links, and a price on each copy."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pyomo_ppr.maths import polynomial
from pyomo_ppr.maths.polynomial import Array, Polynomial, Row
from pyomo_ppr.model.box import Box
from pyomo_ppr.model.disjunctions import GLOBAL
from pyomo_ppr.model.excerpts import Excerpts
from pyomo_ppr.model.model import Model
from pyomo_ppr.solver.linked.links import NO_LINK, SHARED, Links


class Block(NamedTuple):
    """``model`` has some ``variables`` of the whole, and after them the price of each of ``links``.

    Its objective is its share of the whole's, plus each price times that link's variable in
    ``copies``. A price is a variable that each solve fixes, so one relaxation serves all prices.
    ``link_of`` gives the link that each of ``variables`` is. A copy that ``may_rise``, as a
    capacity may, does so at no cost and leaves any point feasible; likewise one that ``may_fall``.
    """

    model: Model
    variables: Array
    link_of: Array
    links: Array
    copies: Array
    may_rise: Array
    may_fall: Array

    def box(self, of_links: Box, prices: Array) -> Box:
        """Return the model's box within bounds on all the links, and at its own links' prices."""
        box, own = self.model.box.copy(), np.flatnonzero(self.link_of != NO_LINK)
        box.lower[own] = np.maximum(box.lower[own], of_links.lower[self.link_of[own]])
        box.upper[own] = np.minimum(box.upper[own], of_links.upper[self.link_of[own]])
        box.lower[len(self.variables) :] = box.upper[len(self.variables) :] = prices
        return box


def split(model: Model, found: Links) -> list[Block]:
    """Return a block for each part, the `SHARED` one first. Their objectives have no constant."""
    home, count = found.part.tolist(), int(found.part.max()) + 1
    rows: list[list[Row]] = [[] for _ in range(count)]
    costs: list[Polynomial] = [{} for _ in range(count)]
    members: list[list[int]] = [[] for _ in range(count)]
    for row in model.rows:
        rows[max((home[v] for m in row.polynomial for v in m), default=SHARED)].append(row)
    for monomial in filter(None, model.objective):
        costs[max(home[v] for v in monomial)][monomial] = model.objective[monomial]
    for v, part in enumerate(home):
        members[part].append(v)
    members[SHARED] += np.flatnonzero(found.link != NO_LINK).tolist()
    # A row on links alone also keeps each part's copies from values that the others cannot follow.
    common = defaultdict(list)
    for row in rows[SHARED]:
        if used := polynomial.variables_of([row.polynomial]):
            common[max(used)].append((set(used), row))
    excerpts, blocks = Excerpts(model), []
    for part in range(count):
        used = polynomial.variables_of([costs[part], *(row.polynomial for row in rows[part])])
        variables = excerpts.closure([*members[part], *used])
        held = set(variables.tolist() if part != SHARED else ())
        rows[part] += [row for v in sorted(held) for own, row in common[v] if own <= held]
        inner = excerpts.model(variables, rows[part], costs[part])
        link_of = found.link[variables]
        links, copies = np.unique(link_of, return_index=True)
        links, copies = links[links != NO_LINK], copies[links != NO_LINK]
        rise, fall = (_unlocked(inner, sign)[copies] for sign in (1, -1))
        blocks.append(Block(_priced(inner, copies), variables, link_of, links, copies, rise, fall))
    return blocks


def _unlocked(model: Model, sign: int) -> Array:
    """Mark the variables that nothing but their bounds keeps from moving in one direction."""
    matrix, row = model.matrix, model.row_of_entry
    sides = np.where(sign * matrix.data > 0, model.row_upper[row], model.row_lower[row])
    free = model.cost == 0
    free[matrix.indices[np.isfinite(sides)]] = False
    free[model.factors] = free[model.copies.source] = False
    return free


def _priced(model: Model, copies: Array) -> Model:
    count, everyone = len(copies), np.arange(model.n + len(copies))
    prices: Polynomial = {(v, model.n + k): 1.0 for k, v in enumerate(copies.tolist())}
    # A variable in no row would be tried only at the ends of its first range, but these move.
    present = [Row({(v,): 1.0}) for v in copies.tolist()]
    lower, upper = model.box
    return replace(
        model,
        box=Box(np.append(lower, [-np.inf] * count), np.append(upper, [np.inf] * count)),
        integer=np.append(model.integer, np.zeros(count, bool)),
        rows=[*model.rows, *present],
        objective={**model.objective, **prices},
        owner=np.append(model.owner, np.full(count, GLOBAL)),
        units=model.units_of(everyone),
        priorities=model.priorities_of(everyone),
    )
