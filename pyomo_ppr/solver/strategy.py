"""Which parts a model gets, from its structure."""

from __future__ import annotations

import math

import numpy as np

from pyomo_ppr import parameters
from pyomo_ppr.bounds.propagation import Propagator
from pyomo_ppr.maths.clock import Clock
from pyomo_ppr.model.box import Box
from pyomo_ppr.model.disjunctions import GLOBAL
from pyomo_ppr.model.model import Model
from pyomo_ppr.relaxation.outer import Outer
from pyomo_ppr.settings import Settings

# What `Settings.without` may name. Without "heuristics", only relaxed points are tried.
PARTS = (
    *("elimination", "coefficients", "probing", "univariate", "squares", "quotients", "parts"),
    *("joint-hull", "rlt", "cones", "cycles", "perspective", "big-m", "milp", "tree"),
    *("tightening", "restarts", "trials", "growth", "enumeration", "lattice", "rays"),
    *("hull", "selections", "symmetry", "integer-cuts", "conflicts"),
    *("eigenvectors", "conic", "links", "rectifiers", "newton"),
    *("heuristics", "nlp", "diving", "sub-milp", "neighbours", "flips"),
    *("interior-point", "multistart", "nlp-diving", "walk", "disjuncts-first", "separation"),
)


def prefers_big_m(model: Model, settings: Settings, clock: Clock) -> bool:
    """Return whether every Disjunct is linear, and their hull adds little to the first bound."""
    local = model.column_owner != GLOBAL
    if not local.any() or local.sum() > len(model.copies.local):
        return False
    if not settings.without.isdisjoint(("big-m", "hull")):
        return False
    hull, big_m = (Outer(model, clock, settings.without | left) for left in (set(), {"hull"}))
    box = Propagator(hull.model, clock).propagate(model.box, rounds=1)
    if box is None or big_m.program(box).rows.size >= hull.program(box).rows.size:
        return False
    tight, loose = (outer.solve(box, None, math.inf, 0).bound for outer in (hull, big_m))
    return tight - loose < parameters.LEAST_HULL_GAIN * abs(tight)


def with_disjuncts_first(model: Model, settings: Settings) -> Model:
    """Return the model with its indicators ranked above other integers, unless the user ranks them.

    Disjuncts decide a design's structure, and the other integers mostly size its units.
    """
    priorities = np.zeros(model.n)
    priorities[model.copies.all_indicators] = 1.0
    free = model.choices & (model.box.widths > 0)
    mixed = priorities[free].any() and not priorities[free].all()
    if not mixed or model.priorities is not None or "disjuncts-first" in settings.without:
        return model
    return model.with_priorities(priorities)


def wants_milp(model: Model, box: Box, settings: Settings) -> bool:
    """Return whether integer choices dominate, which a MILP solver searches faster than we do."""
    if settings.method != "auto" or "milp" in settings.without:
        return settings.method == "piecewise" and "milp" not in settings.without
    free = model.choices & (box.widths[: model.n] > 0)
    choices = np.log2(1 + np.minimum(box.widths[: model.n][free], 3)).sum()
    return bool(choices >= parameters.FEWEST_MILP_INTEGERS)
