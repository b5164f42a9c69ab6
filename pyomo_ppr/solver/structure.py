"""Read a program's structure: which groups to form, and which method suits it."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from pyomo_ppr.maths import groups as grouping
from pyomo_ppr.maths.convexity import convex_forms
from pyomo_ppr.maths.groups import Group
from pyomo_ppr.maths.polynomial import Array, Monomial
from pyomo_ppr.maths.program import Box, Program

_LISTED_POINTS = 256  # a group with more control points than this is priced, not listed
_CHEAP_POINTS, _PRICED_POINTS, _MOST_POINTS = 2**20, 2**24, 2**30  # a scan takes 2 ns a point
_OVERLAPPING_POINTS = 2**18
_MOST_PRICED_GROUPS, _MOST_PRICED_ROWS, _MOST_COVERED_VARIABLES = 40, 150, 40
_MOST_AGREEMENTS = 100  # with 250 such rows, column generation stalls at the root


def priced_groups(program: Program) -> list[Group] | None:
    """Return large groups for the joint hull, if the program is dense enough to repay them."""
    terms = program.terms
    if len(terms) < 2 * len(program.factors) + 10 or len(program.rows) > _MOST_PRICED_ROWS:
        return None
    if 2 * sum(len(form.terms) for form in convex_forms(program)) > len(terms):
        return None  # tangent planes bound a convex form far better than control points do
    highest = grouping.highest_degrees(terms)
    points, whole = grouping.point_count(highest.values()), [Group(highest, terms)]
    if points <= _CHEAP_POINTS:
        return whole
    if grouping.tree_decomposition(terms, _LISTED_POINTS) is not None:
        return None
    if points <= _PRICED_POINTS:
        return whole
    groups = grouping.tree_decomposition(terms, _PRICED_POINTS)
    if groups is None and max(map(len, terms)) > 2 and len(highest) <= _MOST_COVERED_VARIABLES:
        groups = grouping.overlapping_cover(terms, _OVERLAPPING_POINTS)
    if groups is not None and len(groups) <= _MOST_PRICED_GROUPS:
        members = [monomial for own in monomials_of(groups, program) for monomial in own]
        if len(members) - len(set(members)) <= _MOST_AGREEMENTS:
            return groups
    return whole if points <= _MOST_POINTS and len(terms) >= 8 * len(highest) else None


def monomials_of(groups: Sequence[Group], program: Program) -> list[list[Monomial]]:
    """Return each group's variables and terms, and the terms on which it agrees with others."""
    shared = [t for t in program.terms if len(t) == 2 or t in program.objective]
    members = []
    for degrees, terms in groups:
        held = (t for t in shared if all(t.count(v) <= degrees.get(v, 0) for v in t))
        own = [*((v,) for v in degrees), *terms, *(held if len(groups) > 1 else ())]
        members.append(list(dict.fromkeys(own)))
    return members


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
