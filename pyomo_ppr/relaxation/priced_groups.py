"""The large groups of terms over which the joint hull is taken."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from pyomo_ppr import parameters
from pyomo_ppr.maths import groups as grouping
from pyomo_ppr.maths.groups import Group
from pyomo_ppr.maths.polynomial import Monomial
from pyomo_ppr.model.model import Model
from pyomo_ppr.settings import Settings


def priced_groups(model: Model, settings: Settings) -> list[Group] | None:
    """Return large groups for the joint hull, if the model is dense enough to repay them."""
    terms = model.terms
    fewest = parameters.DENSE_TERMS_PER_FACTOR * len(model.factors) + parameters.DENSE_SPARE_TERMS
    if len(terms) < fewest or len(model.all_rows) > parameters.MOST_PRICED_ROWS:
        return None
    if settings.method == "piecewise" or "joint-hull" in settings.without:
        return None
    if model.curves or model.disjunctions or np.isinf(model.box.widths[model.factors]).any():
        return None
    highest = grouping.highest_degrees(terms)
    if max(highest.values()) > parameters.LISTED_POINTS:
        return None
    points, whole = grouping.point_count(highest.values()), [Group(highest, terms)]
    if points <= parameters.CHEAP_POINTS:
        return whole
    if grouping.tree_decomposition(terms, parameters.LISTED_POINTS) is not None:
        return None
    if points <= parameters.PRICED_POINTS:
        return whole
    groups = grouping.tree_decomposition(terms, parameters.PRICED_POINTS)
    few = len(highest) <= parameters.MOST_COVERED_VARIABLES
    if groups is None and max(map(len, terms)) > 2 and few:
        groups = grouping.overlapping_cover(terms, parameters.OVERLAPPING_POINTS)
    if groups is not None and len(groups) <= parameters.MOST_PRICED_GROUPS:
        members = [monomial for own in monomials_of(groups, model) for monomial in own]
        if len(members) - len(set(members)) <= parameters.MOST_AGREEMENTS:
            return groups
    dense = len(terms) >= parameters.HUGE_TENSOR_TERMS_PER_FACTOR * len(highest)
    return whole if points <= parameters.MOST_POINTS and dense else None


def monomials_of(groups: Sequence[Group], model: Model) -> list[list[Monomial]]:
    """Return each group's variables and terms, and the terms on which it agrees with others."""
    shared = [t for t in model.terms if len(t) == 2 or t in model.objective]
    members = []
    for degrees, terms in groups:
        held = (t for t in shared if all(t.count(v) <= degrees.get(v, 0) for v in t))
        own = [*((v,) for v in degrees), *terms, *(held if len(groups) > 1 else ())]
        members.append(list(dict.fromkeys(own)))
    return members
