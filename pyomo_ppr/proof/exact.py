"""Exact multipliers, for a combination in which a column with no bound must cancel."""

from __future__ import annotations

import json
import math
from typing import Any

import gmpy2

from pyomo_ppr.proof import script
from pyomo_ppr.proof.checker.arithmetic import Form, combined, exact
from pyomo_ppr.proof.checker.rules import MOST_DIGITS, Rules


def adopt(rules: Rules, caps: list[float]) -> None:
    """Give the checker's rules the writer's box."""
    system, n = rules.system, len(caps) // 2
    ends = [exact(cap) if cap < math.inf else cap for cap in caps]
    system.upper, system.lower = ends[:n], [-end for end in ends[n:]]
    system.saved, system.empty = {}, False


def repaired(
    rules: Rules, multipliers: list[float], facts: list[str], columns: set[int]
) -> tuple[str, Form] | None:
    """Return the text and the form of a nearby combination in which some columns cancel."""
    cited = json.loads(script.terms(multipliers, facts))
    forms = [getattr(rules, f"fact_{name}")(*args)[0] for _, name, *args in cited]
    weights = [exact(y) for y in multipliers]
    # The unknowns are the multipliers' shares of their present values, which start at 1.
    equations: dict[int, Form] = {j: {} for j in columns}
    for k, form in enumerate(forms):
        for j in columns.intersection(form):
            if form[j]:
                equations[j][k] = weights[k] * form[j]
    shares = _nearest_solution(list(equations.values()))
    weights = [y * shares.get(k, 1) for k, y in enumerate(weights)]
    scale = gmpy2.lcm(1, *(y.denominator for y in weights))
    whole = [int(y * scale) for y in weights]
    if any(y.bit_length() > 3 * MOST_DIGITS for y in whole):
        return None
    kept = [k for k, y in enumerate(whole) if y]
    try:
        form = rules.combination([[whole[k], *cited[k][1:]] for k in kept])
    except ValueError:  # a multiplier has changed its sign
        return None
    return script.terms((whole[k] for k in kept), (facts[k] for k in kept)), form


def _nearest_solution(equations: list[Form]) -> dict[int, Any]:
    """Solve homogeneous equations by elimination, with each unknown that is no pivot left at 1."""
    pivots: list[tuple[int, Form]] = []
    for equation in sorted(equations, key=len):
        for k, earlier in pivots:
            if k in equation:
                equation = combined((1, equation), (-equation[k] / earlier[k], earlier))
        if equation:
            pivots.append((max((abs(c), k) for k, c in equation.items())[1], equation))
    shares: dict[int, Any] = {}
    for k, equation in reversed(pivots):
        rest = sum(c * shares.get(other, 1) for other, c in equation.items() if other != k)
        shares[k] = -rest / equation[k]
    return shares
