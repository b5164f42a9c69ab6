"""Valid rows in a model's own terms, from the solver's root node, for a MILP that the user owns."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from pyomo_ppr import parameters
from pyomo_ppr.backends import conic
from pyomo_ppr.backends.lp import LpSession, Solved, is_affordable
from pyomo_ppr.bounds.products import term_ranges
from pyomo_ppr.maths import rounding
from pyomo_ppr.maths.clock import Clock, OutOfTimeError
from pyomo_ppr.maths.duality import LinearProgram, prove
from pyomo_ppr.maths.polynomial import Array, Monomial, Polynomial, Row
from pyomo_ppr.maths.quadratics import Squares
from pyomo_ppr.maths.rows import NO_ROWS, Rows
from pyomo_ppr.model.box import Box
from pyomo_ppr.model.model import Model
from pyomo_ppr.presolve.reshaping import mark_integers
from pyomo_ppr.presolve.squares import convex_parts, factor_convex_forms
from pyomo_ppr.relaxation.conic_cuts import ConicProgram
from pyomo_ppr.relaxation.handlers.cones import ConeFinder
from pyomo_ppr.relaxation.handlers.function import locked_sides
from pyomo_ppr.relaxation.handlers.locks import ABOVE, BELOW
from pyomo_ppr.relaxation.handlers.rlt import equation_products, inequality_products
from pyomo_ppr.relaxation.hull_cuts import hull_cuts
from pyomo_ppr.relaxation.outer import Outer
from pyomo_ppr.relaxation.priced_groups import priced_groups
from pyomo_ppr.settings import Settings

RLT, TANGENTS, JOINT_HULL, EIGENVECTORS = "RLT", "tangents", "joint hull", "eigenvectors"

_SPREAD = 5  # points across the box at which each convex part gets a tangent
_LEAST_SPREAD = 2  # where there are so many parts that more would keep the LP from being solved
_ROUNDS = 30  # of cuts; each quarters the error of a convex function
_RECENT = 2  # the last rounds' cuts lie around the optimum, and are kept even if they are slack
_SPARE_ENTRIES = 20_000  # the rows of each kind may have this many entries
_ENTRIES_PER_ENTRY = 4  # and this many more for each of the model's
_SPARE_PRODUCTS = 200  # RLT inequalities that are kept although they add nothing to the bound
_MOST_LISTED_TERMS = 300  # beside the joint hull, an outer LP with more takes long and adds little
_NEGLIGIBLE = 1e-7  # an entry this small beside its row's largest is moved into the side
_LEAST_GAIN = 1e-3  # of the bound: eigenvector cuts are dense, so they must add this much
_VIOLATED = 1e-7  # of a convex form's value


@dataclass
class Cuts:
    """Rows by kind. They rest on the box, and on the model's rows at the places ``premises``.

    Attributes:
        carry_hull: Whether they carry the bound of a hull over whole groups, which linking the
            terms could not improve on.
        nonconvex: The sides of each column that cuts cannot make exact, if they are known.
        whole: The variables that the rows make whole numbers, though they may not be declared so.
    """

    rows: dict[str, list[Row]] = field(default_factory=dict)
    premises: set[int] = field(default_factory=set)
    carry_hull: bool = False
    nonconvex: dict[Monomial, int] | None = None
    whole: tuple[int, ...] = ()


def find_cuts(model: Model, clock: Clock, thorough: bool = False) -> Cuts:
    """Return what can be found in time. Only RLT equations and eigenvectors bring new terms.

    ``thorough`` cuts have as many tangents as the solver's own MILP, and may rest on any row.
    """
    cuts = Cuts()
    with contextlib.suppress(OutOfTimeError), np.errstate(all="ignore"):
        if thorough and (marked := mark_integers(model, clock)):
            cuts.whole = tuple(marked.kept[marked.after.integer[: len(marked.kept)]].tolist())
        extended = replace(model, rows=[*model.rows, *_add_rlt(model, clock, cuts)])
        plain = replace(
            model, auxiliaries={s: f for s, f in model.auxiliaries.items() if not f.curve()}
        )
        groups = priced_groups(plain, Settings()) if plain.cost.any() else None
        if groups:
            found = hull_cuts(plain, groups, clock.share(0.8))
            cuts.rows[JOINT_HULL] = as_rows(plain, term_ranges(plain, plain.box), found)
            cuts.carry_hull = bool(cuts.rows[JOINT_HULL])
        curved = bool(model.curves) or not model.table.multilinear
        many_products = len(cuts.rows[RLT]) > _SPARE_PRODUCTS  # the outer LP chooses among them
        if not groups or many_products or (curved and len(model.terms) <= _MOST_LISTED_TERMS):
            _add_from_outer(extended, clock, cuts, thorough)
    perspectives = cuts.rows.get(TANGENTS) and thorough and model.integer.any()
    phasors = cuts.rows.get(EIGENVECTORS) and model.curves  # whose angles the rows may relate
    if perspectives or phasors:
        cuts.premises.update(range(len(model.rows)))
    elif cuts.rows.get(TANGENTS) and ConeFinder(model).cones:
        cuts.premises.update(k for k, row in enumerate(model.rows) if _is_conic(row.polynomial))
    return cuts


def outer_for(model: Model, clock: Clock, thorough: bool) -> Outer:
    """Return the outer LP of a model that has its RLT rows already."""
    outer = Outer(model, clock, frozenset({"rlt"} if thorough else {"rlt", "perspective"}))
    if outer.eigenvectors is not None:
        outer.eigenvectors.separating = False  # until they are found to pay
    return outer


def _nonconvex_sides(outer: Outer) -> dict[Monomial, int]:
    model, sides = outer.model, outer.nonconvex.copy()
    for side in locked_sides(model, outer.nonconvex):
        convex = side.results[side.convex(model.box)]
        sides[convex] &= ABOVE if side.sign > 0 else BELOW
    return dict(zip(model.column, sides.tolist(), strict=True))


def _room(model: Model) -> int:
    return _SPARE_ENTRIES + _ENTRIES_PER_ENTRY * model.matrix.nnz


def _is_conic(p: Polynomial) -> bool:
    return all(len(monomial) in (0, 2) for monomial in p)


def _add_rlt(model: Model, clock: Clock, cuts: Cuts) -> list[Row]:
    equations = [
        Row({monomial: float(c) for monomial, c in p.items()}, lower, upper)
        for p, lower, upper in equation_products(model, clock)
    ]
    extended = replace(model, rows=[*model.rows, *equations]) if equations else model
    pool = inequality_products(extended, clock)
    monomials, rows = list(extended.column), list(equations)
    for columns, values, level in _each(pool):
        rows.append(Row(dict(zip((monomials[c] for c in columns), values, strict=True)), level))
    within = np.cumsum([len(row.polynomial) for row in rows]) <= _room(model)
    rows = cuts.rows[RLT] = rows[: int(within.sum())]
    used = {support for row in rows for support in _supports(row.polynomial)}
    for place, (p, _, _) in enumerate(model.rows if used else ()):
        if frozenset(m for m, c in p.items() if m and c) in used:
            cuts.premises.add(place)
    return rows


def _supports(product: Polynomial) -> Iterator[frozenset[Monomial]]:
    """Yield the variables of a linear row that, times one variable, can have made this one."""
    pairs = [monomial for monomial in product if len(monomial) == 2]
    for y in set(pairs[0]).intersection(*pairs) if pairs else ():
        yield frozenset((b if a == y else a,) for a, b in pairs)


def _each(rows: Rows) -> Iterator[tuple[list[int], list[float], float]]:
    """Yield the columns, the values and the lower side of each row."""
    starts, columns, values = rows.starts().tolist(), rows.columns.tolist(), rows.values.tolist()
    for k, level in enumerate(rows.lower.tolist()):
        yield columns[starts[k] : starts[k + 1]], values[starts[k] : starts[k + 1]], level


def as_rows(model: Model, box: Box, cuts: Rows) -> list[Row]:
    """Return the distinct cuts as polynomials, without the entries that a solver could not see."""
    cuts = cuts.select(np.isfinite(cuts.lower)).merged(model.width)
    spans = np.abs(cuts.values) * box.widths[cuts.columns]
    largest = cuts.largest(np.where(np.isfinite(spans), spans, 0.0)).repeat(cuts.lengths)
    dropped = (spans <= _NEGLIGIBLE * largest) | (cuts.values == 0)
    ends = np.where(cuts.values > 0, box.upper[cuts.columns], box.lower[cuts.columns])
    most = np.where(dropped & (cuts.values != 0), cuts.values * ends, 0.0)
    error = rounding.error(cuts.totals(np.abs(most)) + np.abs(cuts.lower), cuts.lengths)
    cuts = cuts._replace(lower=cuts.lower - cuts.totals(most) - error).select_entries(~dropped)
    monomials = list(model.column)
    distinct = {(tuple(c), tuple(v), level): None for c, v, level in _each(cuts) if len(c) > 1}
    rows = [
        Row(dict(zip((monomials[c] for c in columns), values, strict=True)), level)
        for columns, values, level in distinct
    ]
    within = np.cumsum([len(row.polynomial) for row in rows]) <= _room(model)
    return rows[: int(within.sum())]


class _Forms:
    """Tangent planes to the convex quadratic forms with cross terms."""

    def __init__(self, model: Model, clock: Clock) -> None:
        sided = [(model.objective, 1)]
        for p, lower, upper in model.rows:
            sided += [(p, sign) for sign, side in ((1, upper), (-1, lower)) if np.isfinite(side)]
        self._model = model
        self.parts = [part for p, sign in sided for part in convex_parts(p, sign, model, clock)]

    def tangents(self, z: Array, violated: bool = False) -> Rows:
        rows = Rows.stack([self._tangent(form, squares, z) for form, squares in self.parts])
        if not violated:
            return rows
        return rows.select(rows.excess(z) > _VIOLATED * (1 + np.abs(rows.lower)))

    def _tangent(self, form: Polynomial, squares: Squares, z: Array) -> Rows:
        """Each square (l·x)² is at least 2t·(l·x) - t², for any t."""
        entries = {self._model.column[monomial]: c for monomial, c in form.items()}
        level, magnitude, sizes = -squares.shortfall, 0.0, self._model.box.sizes
        for weight, line in zip(squares.weights, squares.lines, strict=True):
            t = sum(c * z[v] for v, c in line.items())
            level -= weight * t * t
            magnitude += weight * t * t
            for v, c in line.items():
                entries[v] = entries.get(v, 0.0) - 2 * weight * t * c
                magnitude += abs(2 * weight * t * c) * sizes[v]
        level -= rounding.error(magnitude, len(squares.lines))
        columns, values = np.array([list(entries)]), np.array([list(entries.values())])
        return Rows.at_least(columns, values, np.array([level]))


def _add_from_outer(given: Model, clock: Clock, cuts: Cuts, thorough: bool) -> None:
    """Add tangents across the box and around the outer LP's optimum, and its hulls' bound."""
    outer = outer_for(given, clock, thorough)
    model, cuts.nonconvex = outer.model, _nonconvex_sides(outer)
    box, forms = term_ranges(model, model.box), _Forms(model, clock)
    count = _SPREAD
    if thorough:  # a MILP that lacks a tangent has to be solved once more
        sides = max(outer.supports(box, box.centre()).size, 1)
        count = max(min(parameters.TANGENTS_IN_ALL // sides, parameters.MOST_TANGENTS), _SPREAD)
        count = count if sides <= parameters.TANGENTS_IN_ALL else _LEAST_SPREAD
    first = [outer.first_cuts(box, count), forms.tangents(box.centre())]
    if forms.parts and model.cost.any() and (reduced := factor_convex_forms(model, clock)):
        # Square by square, the optimum is found in far fewer rounds than by the forms' planes.
        inner = outer_for(reduced.after, clock, thorough)
        ranges = term_ranges(inner.model, reduced.after.box)
        start = inner.program(ranges, inner.first_cuts(ranges, _SPREAD))
        _, solved, _ = cut_loop(inner, ranges, start, clock)
        if solved.point is not None:
            first.append(forms.tangents(solved.point))
    tangents = Rows.stack(first)
    tangents = tangents.select(np.isfinite(tangents.lower))
    if model.cost.any() and is_affordable(start := outer.program(box, tangents), clock):
        lp, solved, rounds = cut_loop(outer, box, start, clock.share(0.7), forms)
        bound = outer.in_full(solved.bound)
        if solved.duals is not None and len(solved.duals) == lp.rows.size:
            tangents = Rows.stack([worth_keeping(rounds, solved.duals), tangents])
            projected = as_rows(model, box, _projected(lp, solved.duals, model.width))
            cuts.rows[JOINT_HULL] = [*cuts.rows.get(JOINT_HULL, ()), *projected]
            if solved.point is not None:
                binding = lp.rows.select(solved.duals != 0)
                cuts.rows[RLT] = _most_useful(cuts.rows[RLT], model, box, binding, solved.point)
    else:
        bound = -np.inf
    cuts.rows[TANGENTS] = as_rows(model, box, tangents)
    if model.cost.any() and outer.eigenvectors is not None and clock.left > 0:
        cuts.rows[EIGENVECTORS] = as_rows(
            model, box, _semidefinite(outer, box, tangents, bound, clock)
        )


def _semidefinite(outer: Outer, box: Box, tangents: Rows, bound: float, clock: Clock) -> Rows:
    """Return the eigenvector cuts that carry the semidefinite bound, if it beats the LP's."""
    assert outer.eigenvectors is not None
    program = ConicProgram(outer, box, tangents) if conic.is_available() else None
    if program is not None and program.is_practical:
        better, found = program.solve(clock)
    elif bound > -np.inf:
        outer.eigenvectors.separating = True
        lp, solved, rounds = cut_loop(outer, box, outer.program(box, tangents), clock)
        if solved.duals is None or len(solved.duals) != lp.rows.size:
            return NO_ROWS
        better, found = outer.in_full(solved.bound), worth_keeping(rounds, solved.duals)
    else:
        return NO_ROWS
    return found if better - bound > _LEAST_GAIN * abs(better) else NO_ROWS


def _most_useful(rows: list[Row], model: Model, box: Box, binding: Rows, point: Array) -> list[Row]:
    """Return the equations, the rows that an LP's bound rests on, and a few of the tightest."""
    if len(rows) <= _SPARE_PRODUCTS:
        return rows
    block = in_columns(rows, model)
    used = set(_entries(binding))
    needed = np.array([entries in used for entries in _entries(block)])
    needed |= block.lower == block.upper
    spans = block.largest(np.abs(block.values) * box.widths[block.columns])
    slack = np.where(needed, -np.inf, np.nan_to_num(-block.excess(point) / spans))
    kept = np.argsort(slack, kind="stable")[: needed.sum() + _SPARE_PRODUCTS]
    return [rows[k] for k in np.sort(kept)]


def _entries(rows: Rows) -> Iterator[frozenset[tuple[int, float]]]:
    for columns, values, _ in _each(rows):
        yield frozenset(entry for entry in zip(columns, values, strict=True) if entry[1])


def in_columns(rows: list[Row], model: Model) -> Rows:
    """Return rows with no constant as rows of a model's columns."""
    column = model.column
    return Rows.listed(
        [([column[m] for m in p], list(p.values()), lower, upper) for p, lower, upper in rows]
    )


def worth_keeping(rounds: list[Rows], duals: Array) -> Rows:
    """Of an LP's last rows, return those that its bound rests on, and the latest."""
    new = Rows.stack(rounds)
    return Rows.stack([new.select(duals[len(duals) - new.size :] != 0), *rounds[-_RECENT:]])


def cut_loop(
    outer: Outer, box: Box, start: LinearProgram, clock: Clock, forms: _Forms | None = None
) -> tuple[LinearProgram, Solved, list[Rows]]:
    """Return the last LP, its solution, and the cuts of each round, which hold on the whole box."""
    session = LpSession(clock, outer.plain)
    rounds: list[Rows] = []
    session.load(start)
    solved = session.solve()
    while solved.point is not None and len(rounds) < _ROUNDS and clock.left > 0:
        new = outer.separate(box, solved.point, session.scaling.scale)
        new = Rows.stack([new, forms.tangents(solved.point, violated=True) if forms else NO_ROWS])
        if not new.size:
            break
        rounds.append(new)
        session.add_rows(new)
        solved = session.solve()
    return session.lp, solved, rounds


def _projected(lp: LinearProgram, duals: Array, width: int) -> Rows:
    """Return one row in the first ``width`` columns that does the work of those with weights."""
    weighted = lp.rows.totals(lp.rows.columns >= width) > 0
    rows, duals = lp.rows.select(weighted), duals[weighted]
    cost = np.bincount(rows.columns, rows.values * duals.repeat(rows.lengths), len(lp.cost))
    cost[width:] = 0.0
    columns = np.flatnonzero(cost)
    if not len(columns):
        return NO_ROWS
    level = prove(LinearProgram(cost, rows, lp.lower, lp.upper), duals).bound
    return Rows.at_least(columns[None], cost[columns][None], np.array([level]))
