"""The outer LP with its integers, and a piecewise relaxation of each term that has a grid.

With no grid this is outer approximation, and exact for products of binaries.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pyomo_ppr import parameters
from pyomo_ppr.formulations.base import Axis, Term
from pyomo_ppr.formulations.ppr import PPR
from pyomo_ppr.maths import refinement, rounding
from pyomo_ppr.maths.duality import LinearProgram
from pyomo_ppr.maths.grid import make_breakpoints
from pyomo_ppr.maths.groups import vertex_cover
from pyomo_ppr.maths.linear_system import LinearSystem
from pyomo_ppr.maths.polynomial import Array, Monomial
from pyomo_ppr.maths.rows import Rows
from pyomo_ppr.model.box import Box
from pyomo_ppr.model.disjunctions import GLOBAL
from pyomo_ppr.relaxation.digits import Digits
from pyomo_ppr.relaxation.handlers.function import locked_sides
from pyomo_ppr.relaxation.handlers.locks import ABOVE, BELOW
from pyomo_ppr.relaxation.homogeniser import Homogeniser
from pyomo_ppr.relaxation.outer import Outer

_THIN = 1e-6  # of its size: a narrower range gets no grid, as a MILP solver could not resolve it
_TINY = 1e-9  # nor does a smaller one, whose entries would be dropped as zeros
_WRONG = 1e-7  # of its size: a term that is off by less is right


class Milp(NamedTuple):
    """Its first columns are the outer LP's."""

    lp: LinearProgram
    integer: Array
    gridded: bool


class Piecewise:
    """``breakpoints`` has the inner ones of each variable. None is removed, so bounds only rise."""

    def __init__(self, outer: Outer, box: Box, breakpoints: dict[int, Array]) -> None:
        self._outer, model = outer, outer.model
        self._model, n = model, model.n
        self._terms = {
            n + t: term
            for t, term in enumerate(model.terms)
            if term[0] != term[-1] and outer.nonconvex[n + t]
        }
        sides = (side.only(~side.convex(box)) for side in locked_sides(model, outer.nonconvex))
        self._curves = {
            result: (side.function, argument)
            for side in sides
            for argument, result in zip(side.arguments.tolist(), side.results.tolist(), strict=True)
        }
        self._points = breakpoints
        widths = box.widths
        self._by_digits = self._take_whole_products(box)
        products = [factors for _, factors in self._wrongable()]
        two_valued = np.flatnonzero((widths[:n] == 0) | model.integer & (widths[:n] <= 1)).tolist()
        few = np.flatnonzero(model.integer & (widths[:n] < parameters.ENUMERATED)).tolist()
        # Enumerated integers make their terms exact, so they are the cover if they can be.
        self.exact = not vertex_cover(products, [*two_valued, *few])
        cover = set(vertex_cover(products, two_valued))
        if self.exact and not cover <= set(few):
            cover = set(few)
        for v in cover.intersection(few):
            self._points[v] = np.arange(box.lower[v], box.upper[v])

    def _take_whole_products(self, box: Box) -> dict[int, tuple[int, int]]:
        """Take out the products of two that have a general integer, which comes first."""
        model, widths, usable = self._model, box.widths, self._can_grid(box)
        taken = {}
        for t, term in enumerate(model.terms):
            column = model.n + t
            wrongable = column in self._terms or column in self._curves
            whole = [v for v in term if model.integer[v] and widths[v] <= parameters.MOST_BY_DIGITS]
            if len(term) == 2 and wrongable and whole and usable[list(term)].all():
                n = min(whole, key=widths.__getitem__)
                if widths[n] > 1:
                    taken[column] = n, sum(term) - n
                    self._terms.pop(column, None)
                    self._curves.pop(column, None)
        return taken

    def _breakpoints(self, box: Box, v: int) -> Array:
        span = float(box.lower[v]), float(box.upper[v])
        return make_breakpoints(
            span, [self._points.get(v, np.zeros(0))], bool(self._model.integer[v])
        )

    def _can_grid(self, box: Box) -> Array:
        widths = box.widths
        return np.isfinite(widths) & (widths > _THIN * box.sizes) & (widths > _TINY)

    def build(self, box: Box, cuts: Rows) -> Milp | None:
        """Return the MILP on a box, or None if its grids are too large."""
        lp, model, usable = self._outer.program(box, cuts), self._model, self._can_grid(box)
        gridded = {v for v, points in self._points.items() if usable[v] and len(points)}
        by_owner: dict[int, list[int]] = defaultdict(list)
        for column, factors in self._wrongable():
            if usable[list(factors)].all() and usable[column] and not gridded.isdisjoint(factors):
                by_owner[int(model.column_owner[column])].append(column)
        for column, factors in self._by_digits.items():
            if usable[list(factors)].all():
                by_owner[int(model.column_owner[column])].append(column)
        integer = np.zeros(len(lp.cost), bool)
        integer[: model.n] = model.integer & (model.owner == GLOBAL)
        for owner, columns in by_owner.items():
            system = self._formulate(box, columns, len(lp.cost))
            if system.width > parameters.MOST_WEIGHTS:
                return None
            extra, binary = system.assemble()
            rows = extra.rows
            if owner != GLOBAL:
                rows = Homogeniser(np.full(len(extra.cost), owner)).block(rows)
            new = slice(len(lp.cost), None)
            ends = np.append(lp.lower, extra.lower[new]), np.append(lp.upper, extra.upper[new])
            lp = LinearProgram(
                np.append(lp.cost, extra.cost[new]), Rows.stack([lp.rows, rows]), *ends
            )
            integer = np.append(integer, binary[new])
        return Milp(lp, integer, bool(gridded))

    def _wrongable(self) -> Iterator[tuple[int, Monomial]]:
        """Yield each column that a grid could tighten, with its factors."""
        yield from self._terms.items()
        yield from ((result, (x, x)) for result, (_, x) in self._curves.items())

    def _formulate(self, box: Box, columns: list[int], width: int) -> LinearSystem:
        factors, system = dict(self._wrongable()), LinearSystem(width)
        digits = Digits(system, box)
        for column in columns:
            if column in self._by_digits:
                digits.add_product(column, *self._by_digits[column])
        columns = [column for column in columns if column in factors]
        axes = {
            v: Axis(v, self._breakpoints(box, v), bool(self._model.integer[v]), "incremental")
            for v in {v: None for column in columns for v in factors[column]}
        }
        formulation, terms = PPR(system), [column for column in columns if column in self._terms]
        results = dict(
            zip(terms, formulation.build([Term(factors[c]) for c in terms], axes), strict=True)
        )
        for column in columns:
            if column in self._curves:
                function, x = self._curves[column]
                if np.isfinite(function.image(box.lower[[x]], box.upper[[x]])).all():
                    results[column] = formulation.enclose(axes[x], function)
        for column, axis in results.items():
            if axis.scale:
                error = rounding.error(abs(axis.offset) + axis.scale, 100)
                entries = np.array([column, axis.column]), np.array([1.0, -axis.scale])
                system.add_row("results", [entries], axis.offset - error, axis.offset + error)
        return system

    def refine(self, box: Box, z: Array, prices: Array) -> bool:
        """Add breakpoints where a point of the MILP is wrong, and return whether there were any."""
        model, usable, errors = self._model, self._can_grid(box), []
        true = model.lift(z)
        for result, (function, x) in self._curves.items():
            true[result] = function.value(z[[x]])[0]
        excess = z - true
        wrong = (np.abs(excess) > _WRONG * np.abs(z)) & model.selected(z, model.column_owner)
        wrong &= self._outer.nonconvex & np.where(excess < 0, BELOW, ABOVE) > 0
        for column, factors in self._wrongable():
            if wrong[column] and usable[column] and usable[list(factors)].all():
                errors.append(
                    (factors, float(min(abs(excess[column]), box.widths[column]) * prices[column]))
                )
        grids = {v: self._breakpoints(box, v) for factors, _ in errors for v in factors}
        whole = {v for v in grids if model.integer[v]}
        finer = refinement.refined(grids, {v: float(z[v]) for v in grids}, errors, whole)
        self._points.update(finer)
        return bool(finer)
