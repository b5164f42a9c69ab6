"""Read a program's structure: which groups to form, and which method suits it."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from pyomo_ppr.maths import groups as grouping
from pyomo_ppr.maths.groups import Group
from pyomo_ppr.maths.polynomial import Array, Monomial
from pyomo_ppr.maths.program import Box, Program

_LISTED_POINTS = 256  # a group with more control points than this is priced, not listed
_PRICED_POINTS = 2**24
_OVERLAPPING_POINTS = 2**18
_MOST_PRICED_GROUPS, _MOST_PRICED_ROWS, _MOST_COVERED_VARIABLES = 40, 150, 40


def priced_groups(program: Program) -> list[Group] | None:
    """Return large groups for the joint hull, if the program is dense enough to repay them."""
    terms = program.terms
    if len(terms) < 2 * len(program.factors) + 10 or len(program.rows) > _MOST_PRICED_ROWS:
        return None
    highest = grouping.highest_degrees(terms)
    points = grouping.point_count(highest.values())
    if points <= 2**20:
        return [Group(highest, terms)]
    if grouping.tree_decomposition(terms, _LISTED_POINTS) is not None:
        return None
    if points <= _PRICED_POINTS:
        return [Group(highest, terms)]
    groups = grouping.tree_decomposition(terms, _PRICED_POINTS)
    if groups is None and max(map(len, terms)) > 2 and len(highest) <= _MOST_COVERED_VARIABLES:
        groups = grouping.overlapping_cover(terms, _OVERLAPPING_POINTS)
    return groups if groups is not None and len(groups) <= _MOST_PRICED_GROUPS else None


def listed_groups(terms: Sequence[Monomial]) -> list[Group]:
    """Return small groups that hold at least every term of degree 3 or more."""
    groups = []
    for part in grouping.components(terms):
        higher = [term for term in part if len(term) > 2]
        if higher:
            exact = grouping.tree_decomposition(part, _LISTED_POINTS)
            groups += exact or grouping.overlapping_cover(part, 16)
    return groups


def is_combinatorial(program: Program, box: Box) -> bool:
    """Return whether integer choices dominate, which a MILP solver searches faster than we do."""
    free = program.integer & (box.upper[: program.n] > box.lower[: program.n])
    return bool(np.count_nonzero(free) >= 12)


def implied_integers(program: Program) -> Array:
    """Mark the integers, and each factor that an equation makes a whole sum of integers."""
    integer = program.integer.copy()
    if not integer.any():
        return integer
    factors = set(program.factors.tolist())
    for p, lower, upper in program.rows:
        loose = [m for m in p if not integer[list(m)].all()] if lower == upper else []
        if len(loose) == 1 and len(loose[0]) == 1 and loose[0][0] in factors and p[loose[0]]:
            integer[loose[0][0]] = all((c / p[loose[0]]).is_integer() for c in [lower, *p.values()])
    return integer
