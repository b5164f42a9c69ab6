"""Functions of one variable, the powers among the terms included."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pyomo_ppr.functions.base import Function
from pyomo_ppr.functions.power import Power
from pyomo_ppr.maths.polynomial import Array
from pyomo_ppr.maths.rows import Rows
from pyomo_ppr.model.box import Box
from pyomo_ppr.model.model import Curves, Model
from pyomo_ppr.solver.handlers.base import Handler, Setting, Violations
from pyomo_ppr.solver.handlers.needs import ABOVE, BELOW
from pyomo_ppr.solver.handlers.perspective import Switches

_NOTICEABLE = 1e-10  # of a value: a point that is off by less gets no cut


def all_curves(model: Model) -> list[Curves]:
    """Return the uses of each function, with the terms in one variable as uses of powers."""
    table, curves = model.table, list(model.curves)
    single = table.counts == 1
    for exponent in np.unique(table.degrees[single]).tolist():
        terms = np.flatnonzero(single & (table.degrees == exponent))
        bases = table.variables[table.starts[terms]]
        curves.append(Curves(Power(exponent), bases, model.n + terms))
    return curves


class Side(NamedTuple):
    """Uses of a function in which sign·result must be bounded from below."""

    function: Function
    sign: int
    arguments: Array
    results: Array

    def only(self, chosen: Array) -> Side:
        return Side(self.function, self.sign, self.arguments[chosen], self.results[chosen])

    def convex(self, box: Box) -> Array:
        """Return where tangents alone bound this side."""
        ends = box.lower[self.arguments], box.upper[self.arguments]
        return self.function.curvature(*self.function.clipped(*ends)) == self.sign

    def lines(self, box: Box, at: Array) -> Rows:
        """Return a line for each use, tightest where its argument is ``at``."""
        lower, upper = box.lower[self.arguments], box.upper[self.arguments]
        slope, level = self.function.support(self.sign, lower, upper, at.clip(lower, upper))
        columns, values = np.empty((len(at), 2), int), np.empty((len(at), 2))
        columns[:, 0], columns[:, 1] = self.results, self.arguments
        values[:, 0], values[:, 1] = self.sign, -slope
        return Rows.at_least(columns, values, level)


def needed_sides(model: Model, needs: Array) -> list[Side]:
    """Return the sides of the functions that the model presses against."""
    sides = [
        Side(function, sign, arguments, results).only(needs[results] & side > 0)
        for function, arguments, results in all_curves(model)
        for sign, side in ((1, BELOW), (-1, ABOVE))
    ]
    return [side for side in sides if len(side.results)]


class Functions(Handler):
    """A convex side gets tangents where they are wanted. Any other has a line from the start."""

    def __init__(self, setting: Setting, perspectives: bool = True) -> None:
        self._n, self._curves = setting.model.n, all_curves(setting.model)
        self._sides = needed_sides(setting.model, setting.needs)
        convex = [side.only(side.convex(setting.box)) for side in self._sides]
        self._switches = None
        if perspectives and setting.model.integer.any() and convex:
            arguments = np.concatenate([side.arguments for side in convex])
            results = np.concatenate([side.results for side in convex])
            self._switches = Switches(setting, arguments, results) or None
        crooked = [side.only(~side.convex(setting.box)) for side in self._sides]
        self._crooked = [side for side in crooked if len(side.results)]
        self.watched = np.concatenate([self.watched, *(side.arguments for side in self._crooked)])

    def __bool__(self) -> bool:
        return bool(self._curves)

    def rows(self, box: Box) -> Rows:
        centre = box.centre() if self._crooked else box.lower
        return Rows.stack([side.lines(box, centre[side.arguments]) for side in self._crooked])

    def separate(self, box: Box, z: Array) -> Rows:
        blocks = []
        for side in self._sides:
            x, w = z[side.arguments], z[side.results]
            short = ~(side.sign * (side.function.value(x) - w) <= _NOTICEABLE * np.abs(w))
            if self._switches is not None:
                on = self._switches.while_on(z, side.arguments, side.results)
                x, short = on, short | (on != x)
            if short.any():
                blocks.append(side.only(short).lines(box, x[short]))
        return self._stacked(blocks)

    def supports(self, box: Box, z: Array) -> Rows:
        sides = [
            side.only(side.convex(box) & np.isfinite(z[side.arguments])) for side in self._sides
        ]
        return self._stacked([s.lines(box, z[s.arguments]) for s in sides if len(s.results)])

    def _stacked(self, blocks: list[Rows]) -> Rows:
        lines = Rows.stack(blocks)
        return lines if self._switches is None else self._switches.strengthened(lines)

    def violations(self, z: Array) -> Violations:
        columns = np.concatenate([results for _, _, results in self._curves])
        arguments = np.concatenate([arguments for _, arguments, _ in self._curves])
        values = np.concatenate([f.value(z[own]) for f, own, _ in self._curves])
        return Violations(columns, z[columns] - values, arguments[:, None])
