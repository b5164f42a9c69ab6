"""Tighten bounds and coefficients, by propagation and probing; drop what then cannot bind."""

from __future__ import annotations

import math
from collections import defaultdict
from dataclasses import replace

import numpy as np

from pyomo_ppr import parameters
from pyomo_ppr.bounds.probing import probe
from pyomo_ppr.bounds.products import objective_floor, term_ranges
from pyomo_ppr.bounds.propagation import Propagator
from pyomo_ppr.functions.steps import Steps
from pyomo_ppr.maths import polynomial, rounding
from pyomo_ppr.maths.clock import Clock
from pyomo_ppr.maths.polynomial import Array, Polynomial, Row
from pyomo_ppr.model.auxiliaries import Sum
from pyomo_ppr.model.box import Box
from pyomo_ppr.model.disjunctions import GLOBAL
from pyomo_ppr.model.model import Model
from pyomo_ppr.model.tolerance import TOLERANCE
from pyomo_ppr.presolve.draft import (
    Draft,
    Reduction,
    data_noise,
    exact,
    rounded,
    visible_noise,
    with_constant_moved,
)

_LONGEST_ROW = 60  # whose coefficients are tightened, in exact arithmetic
_LEAST_GAIN = 1e-3  # of a coefficient, for it to be changed
_TINY_BOUND = 0.1  # of the tolerance
_TINY_BOUND_GAIN = 1e-4  # of the objective's bound: tiny bounds that give more are kept
_SLIVER = 1e-12  # of a range: a part beyond zero that is no larger is likely to be slack
_EXACT_SCALE = 2**22  # with no more bits on each side of the point, hundreds of terms add exactly


class InfeasibleError(Exception):
    """Presolve has proven that the model has no point."""


def tighten_bounds(model: Model, clock: Clock, cutoff: float = math.inf) -> Reduction:
    """Give the model the box that its rows imply, for the points below the cutoff."""
    box = Propagator(model, clock).propagate(
        model.box, cutoff, rounds=parameters.ROOT_PROPAGATION_ROUNDS
    )
    if box is None:
        raise InfeasibleError
    after = model.with_box(_with_exact_sums(_within(box.head(model.n), model), model))
    return Reduction(model, after, np.arange(model.n), {})


def _within(box: Box, model: Model) -> Box:
    """Undo the slight widening with which propagation mends crossed bounds."""
    plain = ~model.is_auxiliary
    lower, upper = (np.where(plain, model.box.clip(end), end) for end in box)
    return Box(lower, upper)


def _with_exact_sums(box: Box, model: Model) -> Box:
    """Take the slack for rounding off the sums in which it would cross a step or a pole."""
    below, above = -box.lower, box.upper
    sensitive = (below > 0) & (below < _SLIVER * above) | (above > 0) & (above < _SLIVER * below)
    for function, arguments, _ in model.curves:
        sensitive[arguments] |= isinstance(function, Steps)
    for symbol in np.flatnonzero(sensitive & model.is_auxiliary).tolist():
        auxiliary = model.auxiliaries[symbol]
        if not isinstance(auxiliary, Sum) or max(map(len, auxiliary.polynomial), default=0) > 1:
            continue
        lower = max(
            box.lower[symbol], -_exact_maximum(polynomial.scale(auxiliary.polynomial, -1), box)
        )
        upper = min(box.upper[symbol], _exact_maximum(auxiliary.polynomial, box))
        if lower <= upper:
            box.lower[symbol], box.upper[symbol] = lower, upper
    return box


def _exact_maximum(linear: Polynomial, box: Box) -> float:
    """Return the maximum if floats sum it exactly in any order, and otherwise infinity."""
    total = 0
    for monomial, c in linear.items():
        end = float((box.upper if c > 0 else box.lower)[monomial[0]]) if monomial else 1.0
        part = exact(c) * exact(end)
        if not abs(part) < _EXACT_SCALE or (part * _EXACT_SCALE) % 1:
            return math.inf
        total += part
    return float(total)


def tighten_rows(model: Model, clock: Clock, probing: bool = True) -> Reduction | None:
    """Lower each big-M to what its row can reach while its binary lets go of it."""
    work = _Coefficients(model)
    if not work.binaries:
        return None
    box: Box | None = term_ranges(model, model.box)
    assert box is not None
    for binary in work.rows_of:
        clock.check()
        work.tighten(binary, box, box)
    if probing:
        budget = clock.allot(parameters.PROBING_WORK, parameters.PROBING_TIME_SHARE)
        box = probe(model, Propagator(model, budget), box, work.binaries, budget, seen=work.tighten)
        if box is None:
            raise InfeasibleError
    draft = work.draft
    draft.lower, draft.upper = (end.tolist() for end in _within(box.head(model.n), model))
    return draft.finish()


class _Coefficients:
    def __init__(self, model: Model) -> None:
        self._model, self.draft = model, Draft(model)
        lower, upper = model.box
        binary = np.zeros(model.width, bool)
        binary[: model.n] = model.integer & ~model.is_auxiliary & (lower == 0) & (upper == 1)
        row, columns, count = model.row_of_entry, model.matrix.indices, len(model.all_rows)
        # Rows in binaries alone are left to the MILP solver, which has cliques for them.
        mixed = np.bincount(row, ~binary[columns], count) > 0
        short = np.bincount(row, minlength=count) <= _LONGEST_ROW
        one_sided = np.isinf(model.row_lower) != np.isinf(model.row_upper)
        chosen = binary[columns] & (mixed & short & one_sided)[row] & (row < len(model.rows))
        self.rows_of: dict[int, list[int]] = defaultdict(list)
        for k, column in zip(row[chosen].tolist(), columns[chosen].tolist(), strict=True):
            self.rows_of[column].append(k)
        indicators = [indicator for choice in model.disjunctions for indicator in choice.indicators]
        self.binaries = list(dict.fromkeys([*indicators, *self.rows_of]))

    def tighten(self, binary: int, off: Box, on: Box) -> None:
        """Tighten the binary's rows, given boxes that hold at each of its values."""
        for k in self.rows_of.get(binary, ()):
            p, lower, upper = with_constant_moved(self.draft.rows[k])
            sign, side = (1, upper) if lower == -math.inf else (-1, -lower)
            a = sign * p.get((binary,), 0)
            rest = [(self._model.column[m], sign * c) for m, c in p.items() if m != (binary,) and c]
            box, room = (off, side) if a > 0 else (on, side - a)
            ends = [(c, box.upper[j] if c > 0 else box.lower[j]) for j, c in rest]
            if not room - sum(float(c) * end for c, end in ends) > _LEAST_GAIN * abs(a) > 0:
                continue
            # The row is rest <= sides[value of the binary], and one of those is never reached.
            sides = [exact(side), exact(side) - exact(a)]
            others = {m: c for m, c in p.items() if m != (binary,)}
            sides[1] += visible_noise(data_noise(side) + data_noise(a), others, sides[1])
            reach = sum(exact(c) * exact(float(end)) for c, end in ends)
            sides[a < 0] = min(sides[a < 0], exact(rounded(reach, 1)))
            p = {**p, (binary,): sign * (sides[0] - sides[1])}
            ranged = (-math.inf, sides[0]) if sign > 0 else (-sides[0], math.inf)
            self.draft.rows[k] = Row({m: c for m, c in p.items() if c}, *ranged)


def drop_redundant_sides(model: Model, clock: Clock) -> Reduction | None:
    """Drop the sides that the bounds of the plain variables imply, and Disjuncts that are out."""
    unknown = (
        model.is_auxiliary
    )  # a point is clipped to its bounds, but its auxiliaries follow from it
    box = Box(
        np.where(unknown, -np.inf, model.box.lower), np.where(unknown, np.inf, model.box.upper)
    )
    least, most = activity_range(model, term_ranges(model, box))
    count = len(model.rows)
    dead = (
        (model.row_owner != GLOBAL) & (model.box.upper[model.row_owner] < 0.5) if model.n else False
    )
    no_floor = ((least >= model.row_lower) | dead)[:count]
    no_cap = ((most <= model.row_upper) | dead)[:count]
    idle = no_floor & np.isfinite(model.row_lower[:count]) | no_cap & np.isfinite(
        model.row_upper[:count]
    )
    # An equation stays one, which other steps look for.
    idle &= (model.row_lower != model.row_upper)[:count] | (no_floor & no_cap)
    if not idle.any():
        return None
    rows = [
        Row(p, -math.inf if no_floor[k] else low, math.inf if no_cap[k] else high)
        if idle[k]
        else Row(p, low, high)
        for k, (p, low, high) in enumerate(model.rows)
        if not (no_floor[k] and no_cap[k])
    ]
    return Reduction(model, replace(model, rows=rows), np.arange(model.n), {})


def without_tiny_bounds(model: Model, tolerance: float = TOLERANCE) -> Model:
    """Return the model with 0 for each bound such as x >= 1e-8 that any tolerance would swallow.

    Products can magnify such a bound until it decides the optimum. A bound that rests on it would
    then be beaten by points that every solver, and `report`, calls feasible.
    """
    (lower, upper), columns = model.box, model.matrix.indices
    nearest = np.abs(model.box.clip(np.zeros(model.n)))
    limit, units = _TINY_BOUND * min(tolerance, TOLERANCE), np.minimum(model.box.widths, 1.0)
    units = units if model.units is None else np.fmin(units, model.units)
    tiny = (nearest > 0) & (nearest <= limit * units)
    if not tiny.any() or model.auxiliaries:
        return model  # a function or a quotient may need it to keep clear of a pole
    # It stays where it has a visible effect by itself, whatever the other factors are.
    ranges = term_ranges(model, model.box)
    least = np.abs(ranges.clip(np.zeros(model.width)))
    effects = np.abs(model.cost) * least
    np.maximum.at(effects, columns, np.abs(model.matrix.data) * least[columns])
    visible, table = effects > limit, model.table
    tiny &= ~visible[: model.n]
    tiny[table.variables[visible[model.n + table.term_of]]] = False
    ends = np.where(tiny & (lower > 0), 0.0, lower), np.where(tiny & (upper < 0), 0.0, upper)
    loosened = model.with_box(Box(*ends))
    # Under x·y <= 1, only the tiny bound of x holds a maximum of y.
    true, loose = _propagated_floor(model), _propagated_floor(loosened)
    return model if true - loose > _TINY_BOUND_GAIN * max(abs(true), 1.0) else loosened


def _propagated_floor(model: Model) -> float:
    box = Propagator(model).propagate(model.box)
    return -math.inf if box is None else objective_floor(model, box)


def activity_range(model: Model, box: Box) -> tuple[Array, Array]:
    """Return bounds on each row's value, on a box of the variables and terms."""
    matrix, row, count = model.matrix, model.row_of_entry, len(model.all_rows)
    ends = np.array(
        [matrix.data * box.lower[matrix.indices], matrix.data * box.upper[matrix.indices]]
    )
    result = []
    for sign, parts in ((-1, ends.min(axis=0)), (1, ends.max(axis=0))):
        error = rounding.error(np.bincount(row, np.abs(parts), count), np.diff(matrix.indptr))
        exactly = np.bincount(row, (parts != np.round(parts)) | (np.abs(parts) > 1e12), count) == 0
        result.append(np.bincount(row, parts, count) + sign * np.where(exactly, 0.0, error))
    return result[0], result[1]
