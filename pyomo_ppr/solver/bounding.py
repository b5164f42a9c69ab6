"""Finite bounds for factors that were given none, and the test for an unbounded objective."""

from __future__ import annotations

import math

import numpy as np

from pyomo_ppr.maths.groups import overlapping_cover
from pyomo_ppr.maths.lp import LinearProgram, Status, new_highs, run
from pyomo_ppr.maths.polynomial import Array
from pyomo_ppr.maths.program import Box, Program
from pyomo_ppr.solver.polish import Polisher
from pyomo_ppr.solver.search import Search
from pyomo_ppr.solver.term_hulls import TermHulls
from pyomo_ppr.solver.tree import narrow


def unbounded_factors(program: Program, box: Box) -> Array:
    """Return the factors that lack a bound."""
    return program.factors[~np.isfinite((box.upper - box.lower)[program.factors])]


def bound_factors(search: Search, program: Program, box: Box, polisher: Polisher) -> Box | None:
    """Bound what can be bounded; return None if nothing beats the incumbent.

    The rows come first. Then a local search finds an incumbent, whose objective is one more row.
    Last, the far side of a trial bound is cut off if it provably holds no better point.
    """
    higher = [term for term in program.terms if len(term) > 2]
    hulls = TermHulls(search, program, overlapping_cover(higher, 1))

    def squeeze(box: Box | None, rounds: int) -> Box | None:
        for _ in range(rounds):
            box = box and narrow(search, program, box, 50)
            if box is None or not len(unbounded_factors(program, box)) or search.finished:
                break
            box = hulls.tighten(box, min(0.1 * search.clock.left, 10.0))
        return box and narrow(search, program, box, 50)

    found = squeeze(box, 2)
    rng = np.random.default_rng(0)
    for attempt in range(12):
        if found is None or not len(unbounded_factors(program, found)) or search.finished:
            return found
        lower, upper = found.head(program.n)
        centre = np.clip(0.0, lower, upper)
        reach = 10.0 ** (attempt % 3)
        low = np.where(np.isfinite(lower), lower, centre - reach)
        start = rng.uniform(low, np.where(np.isfinite(upper), upper, centre + reach))
        relaxed = hulls.solve(found, None).point if attempt == 0 else None
        if polisher.polish(start if relaxed is None else relaxed, found):
            found = squeeze(found, 3)

    for v in unbounded_factors(program, found).tolist() if found else ():
        for sign in (1.0, -1.0):
            for size in (1e1, 1e2, 1e3, 1e4, 1e6):
                if found is None or search.finished:
                    return found
                near, far = found if sign > 0 else found[::-1]
                if math.isfinite(far[v]):
                    break
                known = [near[v], 0.0 if search.point is None else search.point[v], 1.0]
                trial = sign * size * max(abs(value) for value in known if math.isfinite(value))
                beyond = found.head(program.width)
                (beyond.lower if sign > 0 else beyond.upper)[v] = trial
                rest = squeeze(beyond, 4)
                if rest is None or hulls.solve(rest, None).bound >= search.cutoff:
                    far[v] = trial
                    found = squeeze(found, 1)
    return found


def has_improving_ray(program: Program, box: Box) -> bool:
    """Return whether the objective falls forever along a direction that keeps every row.

    With the factors bounded, such a direction moves only variables that appear linearly.
    """
    lower, upper = np.zeros(program.width), np.zeros(program.width)
    lower[: program.n] = -1.0 * np.isinf(box.lower[: program.n])
    upper[: program.n] = np.isinf(box.upper[: program.n])
    lower[program.factors] = upper[program.factors] = 0.0
    cost = program.cost * (upper > lower)
    if not (np.where(cost > 0, lower, upper) * cost).any():
        return False
    below, above = (np.where(np.isinf(s), s, 0.0) for s in (program.row_lower, program.row_upper))
    lp = LinearProgram(cost / np.abs(cost).max(), program.matrix, below, above, lower, upper)
    highs = new_highs()
    if not lp.load(highs) or run(highs) != Status.kOptimal or highs.getObjectiveValue() > -1e-9:
        return False
    ray = np.array(highs.getSolution().col_value)
    level, size = program.matrix @ ray, 1e-9 * (abs(program.matrix) @ np.abs(ray))
    return bool(((level >= lp.row_lower - size) & (level <= lp.row_upper + size)).all())
